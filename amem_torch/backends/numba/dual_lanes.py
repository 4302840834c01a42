"""`ll` in dual form (see dual.py), with a unit in each lane.

Patterns go in pairs. Half the overlap of two patterns is held in a byte, so that one instruction
adds the updates of a pair to a field. A unit of odd degree has odd overlaps, and for these the
count of its updates is added too.
"""

from typing import Any, NamedTuple

import numpy as np

from amem_torch.backends.numba.unit_lanes import Lanes, empty_lanes, refill
from amem_torch.backends.numba.unit_queue import GROUPS_AT_ONCE, IDLE, TrainingState, finish_unit
from amem_torch.jit import GROUP, Width, inlined, kernel, simd, width_of
from amem_torch.utils.arrays import allocate

_ONE_GROUP = width_of(GROUP)
_CEILING = 2**15 - 1
_FIELDS, _COUNTS, _OVERLAP, _ROWS = 0, 2, 4, 5


class _Arrays(NamedTuple):
    """All are int16, and all but `spread` have the lane as one more, last axis."""

    # (pair, pair, 2): a pattern's half overlaps with the two of a pair, and 0 with itself. A row
    # begins with its own pair, and goes round in the order of the visits.
    gram: np.ndarray
    # (pair, _ROWS): the fields of its patterns, their counts of updates, and their whole overlap.
    # A field lacks the odd parts, and has `_offset`, so that one out of range turns negative.
    pairs: np.ndarray
    learned: np.ndarray  # (2, pair): twice over, a byte a pattern, 2 if its last visit updated
    updates: np.ndarray
    overflow: np.ndarray  # negative once something has left its range
    min_fields: np.ndarray
    spread: np.ndarray  # (pattern, 16): one lane's counts, each repeated


def suits(state: TrainingState, degrees: np.ndarray) -> np.ndarray:
    """Which units to try. An epoch costs P² here, and P k in `primal_lanes`."""
    if state.has_signs or state.load > 280 or state.margin >= 2**14:
        return np.zeros(len(degrees), bool)
    # Past 160 patterns, the Gram matrices outgrow the cache.
    least = (state.load - 24) // 3 if state.load <= 160 else state.load * 3 // 4
    # Wider units would seldom pass the limit on overlaps in `_fill_gram`.
    return (degrees >= least) & (degrees <= min(2500, (6000 // state.load) ** 2))


def train(state: TrainingState, queue: np.ndarray) -> None:
    """Train units of the queue. One stays pending if its fields or overlaps are too large."""
    lanes, pairs = empty_lanes(state, queue), -(-state.load // 2)
    count = len(lanes.units)
    updates, overflow, min_fields = np.zeros((3, count), np.int16)
    arrays = _Arrays(
        gram=allocate(np.int16, pairs, pairs, 2, count),
        pairs=allocate(np.int16, pairs, _ROWS, count),
        learned=allocate(np.int16, 2, pairs, count),
        updates=updates,
        overflow=overflow,
        min_fields=min_fields,
        spread=allocate(np.int16, state.load, GROUP),
    )
    _train(state, queue, lanes, arrays, width_of(count))


@inlined
def _offset(margin: int) -> int:
    """This puts half the margin in the middle of the positive int16."""
    return 2**14 - margin // 2


@inlined
def _half_overlaps(
    first: int, second: int, groups: int, halves: Any, inputs: np.ndarray, width: Width
) -> tuple[Any, Any, Any, Any]:
    """Of each pattern of the pair `first` with each of `second`. `halves` is half the degrees."""
    count, zeros = GROUP * len(width), simd.zeros(np.int16, width)
    step = inputs.shape[1] * count
    a = b = c = d = halves
    for start in range(0, groups, GROUPS_AT_ONCE):
        in_a = in_b = in_c = in_d = zeros
        for group in range(start, min(groups, start + GROUPS_AT_ONCE)):
            simd.keep_rolled()
            own, their = 2 * first * step + group * count, 2 * second * step + group * count
            upper, lower = simd.load(inputs, own, width), simd.load(inputs, own + step, width)
            left, right = simd.load(inputs, their, width), simd.load(inputs, their + step, width)
            in_a = simd.add(in_a, simd.count_by_byte(simd.bit_xor(upper, left)))
            in_b = simd.add(in_b, simd.count_by_byte(simd.bit_xor(upper, right)))
            in_c = simd.add(in_c, simd.count_by_byte(simd.bit_xor(lower, left)))
            in_d = simd.add(in_d, simd.count_by_byte(simd.bit_xor(lower, right)))
        a, b = simd.subtract(a, simd.sum_bytes(in_a)), simd.subtract(b, simd.sum_bytes(in_b))
        c, d = simd.subtract(c, simd.sum_bytes(in_c)), simd.subtract(d, simd.sum_bytes(in_d))
    return a, b, c, d


@inlined
def _as_bytes(low: Any, high: Any) -> Any:
    return simd.bit_or(simd.bit_and(low, 0xFF), simd.shift_left(high, 8))


@inlined
def _fill_gram(
    load: int, groups: int, degrees: Any, inputs: np.ndarray, arrays: _Arrays, width: Width
) -> Any:
    """Compute every lane's overlaps. Return a mask of the lanes in which all are small enough."""
    count, gram, pairs = GROUP * len(width), arrays.gram, len(arrays.gram)
    halves, odd = simd.shift_right(degrees, 1), simd.bit_and(degrees, 1)
    least = most = zeros = simd.zeros(np.int16, width)
    for first in range(pairs):
        for second in range(first, pairs):
            a, b, c, d = _half_overlaps(first, second, groups, halves, inputs, width)
            if first == second:
                a = d = zeros
                if 2 * first + 1 == load:
                    b = c = zeros
                whole = simd.add(simd.add(b, b), odd)
                simd.store(arrays.pairs, (first * _ROWS + _OVERLAP) * count, whole)
            least = simd.minimum(simd.minimum(simd.minimum(a, b), simd.minimum(c, d)), least)
            most = simd.maximum(simd.maximum(simd.maximum(a, b), simd.maximum(c, d)), most)
            ahead = second - first
            place = 2 * count * (first * pairs + ahead)
            mirror = 2 * count * (second * pairs + (pairs - ahead if ahead else 0))
            simd.store(gram, place, _as_bytes(a, b))
            simd.store(gram, place + count, _as_bytes(c, d))
            simd.store(gram, mirror, _as_bytes(a, c))
            simd.store(gram, mirror + count, _as_bytes(b, d))
    # An epoch must not move a field by more than its range, or an overflow could be missed.
    limit = min(128, (_CEILING - GROUP * groups - 2 * pairs) // (4 * pairs))
    return simd.bit_and(simd.greater(least, -limit - 1), simd.less(most, limit))


@inlined
def _run_epoch(load: int, margins: Any, degrees: Any, arrays: _Arrays, width: Width) -> Any:
    """Visit every pattern once, and return a mask of the lanes that made an update.

    A field takes the updates since its last visit only now, so they are all up to date after an
    epoch without any.
    """
    count, zeros, pairs = GROUP * len(width), simd.zeros(np.int16, width), len(arrays.gram)
    gram, table, learned = arrays.gram, arrays.pairs, arrays.learned
    ones, odd = simd.add(zeros, -1), simd.subtract(zeros, simd.bit_and(degrees, 1))
    evens, newest = simd.add(degrees, odd), simd.load(learned, (pairs - 1) * count, width)
    before = updates = simd.load(arrays.updates, 0, width)
    least, last = simd.add(zeros, _CEILING), (pairs - 1) * count
    for pair in range(pairs):
        fields, counts = (pair * _ROWS + _FIELDS) * count, (pair * _ROWS + _COUNTS) * count
        a, b = simd.load(table, fields, width), simd.load(table, fields + count, width)
        row, since = gram[pair], learned[0, pair:]
        for place in range(0, last, count):
            simd.keep_rolled()
            theirs = simd.load(since, place, width)
            a = simd.add(a, simd.dot_bytes(theirs, simd.load(row, 2 * place, width)))
            b = simd.add(b, simd.dot_bytes(theirs, simd.load(row, 2 * place + count, width)))
        a = simd.add(a, simd.dot_bytes(newest, simd.load(row, 2 * last, width)))
        b = simd.add(b, simd.dot_bytes(newest, simd.load(row, 2 * last + count, width)))
        odd_parts = simd.bit_and(updates, odd)
        field_a, field_b = simd.add(a, odd_parts), simd.add(b, odd_parts)
        by_a = simd.select(simd.less(field_a, margins), ones, 0)
        within = simd.load(table, (pair * _ROWS + _OVERLAP) * count, width)
        field_b = simd.add(field_b, simd.bit_and(within, by_a))
        if 2 * pair + 1 == load:
            field_b = simd.add(zeros, _CEILING)
        by_b = simd.select(simd.less(field_b, margins), ones, 0)
        newest = simd.bit_or(simd.bit_and(by_a, 2), simd.bit_and(by_b, 2 << 8))
        simd.store(learned, pair * count, newest)
        simd.store(learned, (pairs + pair) * count, newest)
        simd.store(table, fields, simd.add(a, simd.bit_and(evens, by_a)))
        simd.store(table, fields + count, simd.add(b, simd.bit_and(evens, by_b)))
        of_a, of_b = simd.load(table, counts, width), simd.load(table, counts + count, width)
        simd.store(table, counts, simd.subtract(of_a, by_a))
        simd.store(table, counts + count, simd.subtract(of_b, by_b))
        updates = simd.subtract(updates, simd.add(by_a, by_b))
        least = simd.minimum(least, simd.minimum(field_a, field_b))
    simd.store(arrays.updates, 0, updates)
    simd.store(arrays.min_fields, 0, least)
    simd.store(arrays.overflow, 0, simd.bit_or(simd.load(arrays.overflow, 0, width), least))
    return simd.greater(simd.subtract(updates, before), 0)


@inlined
def _write_unit(state: TrainingState, lane: int, lanes: Lanes, arrays: _Arrays) -> None:
    """Write a lane's weights, the sum of its inputs times their counts, unless it overflowed."""
    unit, degree = simd.at(lanes.units, lane), simd.at(lanes.degrees, lane)
    count, epochs, updates = len(lanes.units), simd.at(lanes.epochs, lane), 0
    zeros = simd.zeros(np.int16, _ONE_GROUP)
    for pattern in range(state.load):
        row = (pattern >> 1) * _ROWS + _COUNTS + (pattern & 1)
        times = simd.at(arrays.pairs, row * count + lane)
        simd.store(arrays.spread, pattern * GROUP, simd.add(zeros, times))
        updates += times
    # An update adds less than 2 × margin + degree to the squared length of the weights.
    too_long = updates * (2 * state.margin + degree) >= _CEILING**2
    if simd.at(arrays.overflow, lane) < 0 or too_long or epochs == _CEILING:
        return
    start, step = simd.at(state.rows, unit), lanes.by_pattern.shape[1] * count
    for slot in range(0, degree, GROUP):
        against, first = zeros, slot // GROUP * count + lane
        for pattern in range(state.load):
            negative = simd.load_mask(lanes.by_pattern, first + pattern * step, _ONE_GROUP)
            spread = simd.load(arrays.spread, pattern * GROUP, _ONE_GROUP)
            against = simd.add(against, simd.select(negative, spread, 0))
        weights = simd.subtract(simd.add(zeros, updates), simd.add(against, against))
        weights = simd.add(simd.zeros(np.int32, _ONE_GROUP), weights)
        simd.store_first(state.weights, start + slot, weights, degree - slot)
    simd.put(state.epochs, unit, epochs)
    finish_unit(state, unit, simd.at(arrays.min_fields, lane) - _offset(state.margin))


@inlined
def _reset(is_new: Any, blank: Any, arrays: _Arrays, width: Width) -> None:
    """Give new lanes `blank` fields. One that has finished has no update left in `learned`."""
    zeros = simd.zeros(np.int16, width)
    for pair in range(len(arrays.pairs)):
        for row in range(_OVERLAP):
            place = (pair * _ROWS + row) * GROUP * len(width)
            old, new = simd.load(arrays.pairs, place, width), blank if row < _COUNTS else zeros
            simd.store(arrays.pairs, place, simd.select(is_new, new, old))
    for array in (arrays.updates, arrays.overflow):
        simd.store(array, 0, simd.select(is_new, zeros, simd.load(array, 0, width)))


@kernel
def _train(
    state: TrainingState, queue: np.ndarray, lanes: Lanes, arrays: _Arrays, width: Width
) -> None:
    count, zeros, busy = GROUP * len(width), simd.zeros(np.int16, width), np.int64(0)
    blank = simd.add(zeros, _offset(state.margin))
    while not state.stopped[0]:
        widest = refill(state, queue, busy, lanes, width)
        if not widest:
            return
        degrees = simd.add(zeros, simd.load(lanes.degrees, 0, width))
        epochs = simd.add(zeros, simd.load(lanes.epochs, 0, width))
        is_new, groups = simd.greater(simd.load(lanes.is_new, 0, width), 0), -(-widest // GROUP)
        _reset(is_new, blank, arrays, width)
        fits = _fill_gram(state.load, groups, degrees, lanes.by_pattern, arrays, width)
        usable = simd.bit_and(fits, simd.greater(degrees, 0))
        simd.store(
            arrays.overflow, 0, simd.select(usable, simd.load(arrays.overflow, 0, width), -1)
        )
        # The idle epochs, summed over the lanes, that cost about as much as new Gram matrices.
        patience = count * (3 * groups + 6)
        while patience > 0:
            in_range = simd.greater(simd.load(arrays.overflow, 0, width), -1)
            allowed = simd.bit_and(in_range, simd.less(epochs, min(state.max_epochs, _CEILING)))
            margins = simd.select(allowed, simd.add(blank, state.margin), -_CEILING - 1)
            changed = _run_epoch(state.load, margins, degrees, arrays, width)
            epochs, busy = simd.select(changed, simd.add(epochs, 1), epochs), simd.as_word(changed)
            patience = patience - count + simd.popcount(busy) if busy else 0
        simd.store(lanes.epochs, 0, simd.add(simd.zeros(np.int32, width), epochs))
        for lane in range(count):
            if simd.at(lanes.units, lane) != IDLE and not (busy >> lane) & 1:
                _write_unit(state, lane, lanes, arrays)

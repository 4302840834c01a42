"""`ll` on the weights themselves, with a unit in each lane. It takes any load, and Dale's law.

A weight w is held as its *term* in the field of the present pattern: 2w + 1 times its input. So an
update adds 2 to every term, and the next pattern negates those whose inputs differ. A weight of 0
that must not fall has the term -1, the largest unsigned integer, where a saturating sum leaves it.
"""

from typing import Any, NamedTuple

import numpy as np

from amem_torch.backends.numba.unit_lanes import Lanes, empty_lanes, refill
from amem_torch.backends.numba.unit_queue import IDLE, TrainingState, finish_unit
from amem_torch.jit import GROUP, Width, inlined, kernel, simd, sums, width_of
from amem_torch.utils.arrays import allocate

# So many terms have a sum that their own type can hold.
_OCTET = 8
# The low bytes of so many such sums add up within 16 bits, and so do the high bytes.
_OCTETS_AT_ONCE = 128
_CEILING = 2**31 - 1


class _Arrays(NamedTuple):
    """Each has the lane as one more, last axis."""

    flips: np.ndarray  # int16 (pattern, octet): the top 8 bits mark the terms to negate, last first
    terms: np.ndarray  # (afferent): -1 past the degree
    clipped: np.ndarray  # (afferent): -1 where the weight has a fixed sign
    free: np.ndarray  # (afferent): -1 where it has none
    step: np.ndarray  # 2 where the terms still lack the last visit's update
    input_sums: np.ndarray  # int32 (pattern): the sum of the terms, less twice the field
    alike: np.ndarray  # int32: the places before the first that needs `clipped` and `free`
    all_clipped: np.ndarray  # int32: 1 if every weight has a fixed sign
    min_fields: np.ndarray  # int32: twice the lowest field


def suits(term_type: Any, state: TrainingState, degrees: np.ndarray) -> np.ndarray:
    """Which units to try: an epoch must leave room to spare in the terms and their sums."""
    room = 4 * state.load + 1
    if np.iinfo(term_type).max // _OCTET < room or state.margin >= _CEILING // 4:
        return np.zeros(len(degrees), bool)
    return degrees <= _CEILING // 4 // room


def train(term_type: Any, state: TrainingState, queue: np.ndarray) -> None:
    """Train units of the queue further. One that outgrows `term_type` stays pending, half done."""
    lanes = empty_lanes(state, queue)
    _, slots, count = lanes.by_slot.shape
    flips = allocate(np.int16, state.load, slots // _OCTET, count)
    by_slot = (*allocate(term_type, 3, slots, count), allocate(term_type, count))
    totals = (allocate(np.int32, state.load, count), *allocate(np.int32, 3, count))
    ceiling = np.iinfo(term_type).max // _OCTET
    arrays = _Arrays(flips, *by_slot, *totals)
    arrays.terms.fill(-1)
    _train(state, queue, lanes, arrays, ceiling, width_of(count))


@inlined
def _last_input(load: int, place: int, lanes: Lanes) -> int:
    """±1: an input in the last pattern, whose terms the lanes hold between epochs."""
    return 1 - 2 * ((simd.at(lanes.by_slot[(load - 1) >> 5], place) >> ((load - 1) & 31)) & 1)


@inlined
def _read_unit(state: TrainingState, lane: int, lanes: Lanes, arrays: _Arrays) -> None:
    """Fill a lane's terms from the weights that its unit has so far."""
    unit, degree = max(0, simd.at(lanes.units, lane)), simd.at(lanes.degrees, lane)
    count, start = len(lanes.units), simd.at(state.rows, unit)
    first_free = _CEILING
    for slot in range(degree):
        source, place = simd.at(state.sources, start + slot), slot * count + lane
        sign = simd.at(state.signs, source)
        odd = 2 * simd.at(state.weights, start + slot) * (sign | 1) + 1
        simd.put(arrays.terms, place, odd * _last_input(state.load, place, lanes))
        simd.put(arrays.clipped, place, -(sign & 1))
        simd.put(arrays.free, place, (sign & 1) - 1)
        if not sign:
            first_free = min(first_free, slot)
    # The terms past the degree behave as clipped ones.
    simd.put(arrays.alike, lane, first_free if state.has_signs or not degree else degree)
    simd.put(arrays.all_clipped, lane, np.int64(first_free == _CEILING))


@inlined
def _write_unit(state: TrainingState, lane: int, lanes: Lanes, arrays: _Arrays) -> None:
    """Write a lane's weights and epochs, and empty it."""
    unit, count = simd.at(lanes.units, lane), len(lanes.units)
    start = simd.at(state.rows, unit)
    for slot in range(simd.at(lanes.degrees, lane)):
        source, place = simd.at(state.sources, start + slot), slot * count + lane
        odd = simd.at(arrays.terms, place) * _last_input(state.load, place, lanes)
        simd.put(state.weights, start + slot, (odd >> 1) * (simd.at(state.signs, source) | 1))
        simd.put(arrays.terms, place, -1)
        simd.put(arrays.clipped, place, 0)
        simd.put(arrays.free, place, 0)
    simd.put(state.epochs, unit, simd.at(lanes.epochs, lane))


@inlined
def _read_inputs(load: int, octets: int, lanes: Lanes, arrays: _Arrays, width: Width) -> None:
    """Fill in `flips` and `input_sums`."""
    count, degrees = GROUP * len(width), simd.load(lanes.degrees, 0, width)
    all_positive = simd.subtract(simd.add(degrees, degrees), _OCTET * octets)
    for pattern in range(load):
        now, before = lanes.by_pattern[pattern], lanes.by_pattern[(pattern or load) - 1]
        total, flips = all_positive, arrays.flips[pattern]
        for place in range(0, (octets + 1) // 2 * count, count):
            inputs = simd.load(now, place, width)
            negative = simd.popcount(inputs)
            total = simd.subtract(total, simd.add(negative, negative))
            # The lowest bit is set because `times_sign` takes no 0.
            both = simd.bit_xor(inputs, simd.load(before, place, width))
            simd.store(flips, 2 * place, simd.bit_or(simd.shift_left(both, _OCTET), 1))
            simd.store(flips, 2 * place + count, simd.bit_or(both, 1))
        simd.store(arrays.input_sums, pattern * count, total)


@inlined
def _visit_octets(
    octets: tuple[int, int],
    row: int,
    step: Any,
    kinds: tuple[bool, bool],
    arrays: _Arrays,
    width: Width,
) -> Any:
    """Add `step` to a range of terms, take them from one pattern to the next, and return their sum.

    `row` is the next one's place in `flips`. `kinds` says whether some weights are clipped, and
    whether some are free.
    """
    count, (clipped, free) = GROUP * len(width), kinds
    wrapped = high = zeros = simd.zeros(arrays.terms, width)
    for octet in range(octets[0], octets[1]):
        total, flips = zeros, simd.load(arrays.flips, row + octet * count, width)
        for rank in range(_OCTET):
            place = (_OCTET * octet + _OCTET - 1 - rank) * count
            term = simd.load(arrays.terms, place, width)
            if clipped and free:
                own_step = simd.bit_and(step, simd.load(arrays.clipped, place, width))
                term = simd.add_unsigned_saturating(term, own_step)
                term = simd.add(term, simd.bit_and(step, simd.load(arrays.free, place, width)))
            else:
                term = simd.add_unsigned_saturating(term, step) if clipped else simd.add(term, step)
            term = simd.times_sign(term, flips)
            simd.store(arrays.terms, place, term)
            total, flips = simd.add(total, term), simd.add(flips, flips)
        wrapped, high = simd.add(wrapped, total), simd.add(high, sums.shift_down(total, 8))
    # The sum may have wrapped round, but not what the low bytes have added to it.
    low = simd.subtract(wrapped, simd.shift_left(high, 8))
    return simd.add(simd.shift_left(simd.add(simd.zeros(np.int32, width), high), 8), low)


@inlined
def _run_epoch(
    state: TrainingState,
    octets: int,
    allowed: Any,
    arrays: _Arrays,
    width: Width,
) -> Any:
    """Visit every pattern once, and return a mask of the lanes that moved a weight."""
    count, zeros = GROUP * len(width), simd.zeros(np.int32, width)
    alike = min(octets, simd.smallest(simd.load(arrays.alike, 0, width)) // _OCTET)
    all_clipped = simd.greater(simd.load(arrays.all_clipped, 0, width), 0)
    stuck_sums = simd.select(all_clipped, simd.subtract(zeros, _OCTET * octets), _CEILING)
    step = simd.load(arrays.step, 0, width)
    changed, stride = simd.zeros(arrays.terms, width), arrays.flips.shape[1] * count
    full_step = simd.select(allowed, simd.add(changed, 2), 0)
    least = simd.add(zeros, _CEILING)
    for pattern in range(state.load):
        input_sums = simd.load(arrays.input_sums, pattern * count, width)
        field, row, first = simd.subtract(zeros, input_sums), pattern * stride, 0
        while first < octets:
            span = (first, min(first + _OCTETS_AT_ONCE, alike if first < alike else octets))
            if first >= alike:
                total = _visit_octets(span, row, step, (True, True), arrays, width)
            elif state.has_signs:
                total = _visit_octets(span, row, step, (True, False), arrays, width)
            else:
                total = _visit_octets(span, row, step, (False, True), arrays, width)
            field, first = simd.add(field, total), span[1]
        # A pattern that can only lower weights moves none once its field is 0.
        needed = simd.select(simd.equal(input_sums, stuck_sums), zeros, 2 * state.margin)
        step = simd.select(simd.less(field, needed), full_step, 0)
        changed, least = simd.bit_or(changed, step), simd.minimum(least, field)
    simd.store(arrays.step, 0, step)
    simd.store(arrays.min_fields, 0, least)
    return simd.greater(changed, 0)


@inlined
def _largest_terms(widest: int, terms: np.ndarray, width: Width) -> Any:
    """int32: in each lane, the largest size of a term."""
    least = most = zeros = simd.zeros(terms, width)
    for slot in range(widest):
        term = simd.load(terms, slot * GROUP * len(width), width)
        least, most = simd.minimum(least, term), simd.maximum(most, term)
    return simd.add(simd.zeros(np.int32, width), simd.maximum(most, simd.subtract(zeros, least)))


@kernel
def _train(
    state: TrainingState,
    queue: np.ndarray,
    lanes: Lanes,
    arrays: _Arrays,
    ceiling: int,
    width: Width,
) -> None:
    count, busy = GROUP * len(width), np.int64(0)
    while not state.stopped[0]:
        widest = refill(state, queue, busy, lanes, width)
        if not widest:
            return
        for lane in range(count):
            if simd.at(lanes.is_new, lane):
                _read_unit(state, lane, lanes, arrays)
        octets = -(-widest // _OCTET)
        _read_inputs(state.load, octets, lanes, arrays, width)
        # An epoch moves a term by at most 2 for each pattern, and for the update that it lacks.
        growth = 2 * (state.load + 1)
        limit = min(ceiling, _CEILING // 4 // widest) - growth
        epochs, fed = simd.load(lanes.epochs, 0, width), simd.load(lanes.degrees, 0, width)
        in_range, patience = simd.greater(fed, 0), 2 * count
        while patience > 0:
            sizes = _largest_terms(widest, arrays.terms, width)
            in_range = simd.bit_and(in_range, simd.less(sizes, limit))
            allowed = simd.bit_and(in_range, simd.less(epochs, state.max_epochs))
            changed = _run_epoch(state, octets, allowed, arrays, width)
            epochs, busy = simd.select(changed, simd.add(epochs, 1), epochs), simd.as_word(changed)
            patience = patience - count + simd.popcount(busy) if busy else 0
        simd.store(lanes.epochs, 0, epochs)
        for lane in range(count):
            unit = simd.at(lanes.units, lane)
            if unit != IDLE and not (busy >> lane) & 1:
                _write_unit(state, lane, lanes, arrays)
                if (simd.as_word(in_range) >> lane) & 1:
                    finish_unit(state, unit, simd.at(arrays.min_fields, lane) >> 1)

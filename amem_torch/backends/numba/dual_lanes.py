"""`ll` in dual form (see dual.py), with a unit in each lane.

All lanes visit the same pattern together, so nothing branches. Patterns go four at a time: their
fields first get the updates of the earlier patterns, and their own updates then go to the earlier
fields, so that half of the symmetric Gram matrix is enough. Lanes that have finished get new units
once they have idled for as long as loading would take.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from amem_torch.backends.numba.primal import PENDING, TrainingState, finish_unit
from amem_torch.jit import GROUP, Width, inlined, kernel, simd, width_of

_ONE_GROUP = width_of(GROUP)
_IDLE = -1
Four = tuple[Any, Any, Any, Any]  # vectors
# A byte can count the bits of 31 groups.
_MOST_AFFERENTS = 31 * GROUP


class _LaneArrays(NamedTuple):
    """The units in training. Every array but `scratch` has the lane as one more, last axis."""

    units: np.ndarray
    degrees: np.ndarray
    epochs: np.ndarray
    overflow: np.ndarray  # negative once a field has left the safe range
    by_slot: np.ndarray  # int16 (16 patterns, slot): set where it differs from the unit
    by_pattern: np.ndarray  # int16 (16 patterns, 16 slots, pattern): the same bits, transposed
    gram: np.ndarray  # (four patterns, each pattern up to their last, the four)
    fields: np.ndarray  # (pattern): plus `offset`, so that one out of range turns negative
    learned: np.ndarray  # (pattern): -1 where this epoch made an update
    counts: np.ndarray  # (pattern)
    scratch: np.ndarray  # one unit's weights


@functools.cache
def lane_count() -> int:
    """As many 16-bit lanes as one register holds."""
    return 32 if simd.cpu_has("avx512bw") else 16


def suits(state: TrainingState, field_type: np.dtype) -> bool:
    """Whether to try this. An epoch costs P², so `dual` wins near capacity or beyond the cache."""
    degree = (state.rows[-1] - state.rows[0]) / (len(state.rows) - 1)
    most = max(32, min(degree / 2, 256 / field_type.itemsize))
    return bool(state.load <= most and degree <= _MOST_AFFERENTS)


def train_units(
    state: TrainingState, planes: np.ndarray, field_type: np.dtype, first: int, last: int
) -> None:
    """Train the units from `first` up to `last`. One that outgrows `field_type` stays PENDING.

    `planes` is int16 (ceil(load / 16), units): each unit's bits in 16 patterns at a time.
    """
    # An epoch must not move a field by more than the type holds, or an overflow could be missed.
    most = min(_MOST_AFFERENTS, np.iinfo(field_type).max // state.load)
    widths = np.diff(state.rows[first : last + 1])
    queue = np.flatnonzero((state.epochs[first:last] == PENDING) & (widths <= most))
    lanes, fours = lane_count(), -(-state.load // 4)
    slots = -(-int(widths[queue].max(initial=0)) // GROUP) * GROUP

    def allocate(*shape: int, dtype: Any = field_type) -> np.ndarray:
        return simd.aligned_zeros(math.prod(shape), np.dtype(dtype)).reshape(shape)

    work = {"units": np.full(lanes, _IDLE), "scratch": allocate(slots)}
    work["degrees"], work["epochs"], work["overflow"] = allocate(3, lanes)
    work["by_slot"], work["by_pattern"] = allocate(2, len(planes), slots, lanes, dtype=np.int16)
    work["fields"], work["learned"], work["counts"] = allocate(3, 4 * fours, lanes)
    work["gram"] = allocate(8 * fours * (fours + 1), lanes)
    _train(state, planes, first + queue, _LaneArrays(**work), width_of(lanes))


@inlined
def _load_unit(
    state: TrainingState, planes: np.ndarray, unit: int, lane: int, offset: int, work: _LaneArrays
) -> None:
    """Put a unit's patterns in a lane, and reset the lane's fields and counts."""
    lanes, start = len(work.units), state.rows[unit]
    degree = state.rows[unit + 1] - start
    for part in range(len(work.by_slot)):
        plane, column = planes[part], work.by_slot[part, 0, lane:]
        own = plane[unit]
        for slot in range(degree):
            simd.put(
                column, slot * lanes, own ^ simd.at(plane, simd.at(state.sources, start + slot))
            )
        for slot in range(degree, work.degrees[lane]):
            simd.put(column, slot * lanes, 0)
    for pattern in range(len(work.fields)):
        # The patterns that pad the last four start at the margin, and never move.
        work.fields[pattern, lane] = offset + state.margin * (pattern >= state.load)
        work.counts[pattern, lane] = 0
    work.units[lane], work.degrees[lane] = unit, degree
    work.epochs[lane] = work.overflow[lane] = 0


@inlined
def _place_of(pattern: int, work: _LaneArrays) -> int:
    """A pattern's offset in `by_pattern`. Each further 16 afferents are 16 vectors on."""
    return ((pattern >> 4) * work.by_pattern.shape[1] + (pattern & 15)) * len(work.units)


@inlined
def _differing(counts: Any, inputs: np.ndarray, place: int, theirs: Any, width: Width) -> Any:
    """Add to `counts`, byte by byte, the bits in which a vector of `inputs` and `theirs` differ."""
    return simd.add(
        counts, simd.count_by_byte(simd.bit_xor(simd.load(inputs, place, width), theirs))
    )


@inlined
def _fill_gram(load: int, groups: int, work: _LaneArrays, width: Width) -> None:
    """Compute every lane's Gram matrix, over `groups` times 16 afferents."""
    lanes, inputs, gram = simd.lanes_of(width), work.by_pattern, work.gram
    step, tile = GROUP * lanes, 0
    for first in range(0, load, GROUP):
        for group in range(groups):
            simd.transpose(work.by_slot, inputs, _place_of(first, work) + group * step, width)
    degrees, zeros = simd.load(work.degrees, 0, width), simd.zeros(np.int16, width)
    for first in range(0, load, 4):
        for other in range(first + 4):
            own, their = _place_of(first, work), _place_of(other, work)
            a = b = c = d = zeros
            for at in range(0, groups * step, step):
                theirs = simd.load(inputs, their + at, width)
                a = _differing(a, inputs, own + at, theirs, width)
                b = _differing(b, inputs, own + at + lanes, theirs, width)
                c = _differing(c, inputs, own + at + 2 * lanes, theirs, width)
                d = _differing(d, inputs, own + at + 3 * lanes, theirs, width)
            for row, counts in enumerate((a, b, c, d)):
                distance = simd.sum_bytes(counts)
                overlap = simd.subtract(degrees, simd.add(distance, distance))
                is_real = max(first + row, other) < load
                simd.store(gram, (tile + row) * lanes, simd.bit_and(overlap, -np.int64(is_real)))
            tile += 4


@inlined
def _plus(fields: Any, gram: np.ndarray, place: int, learned: Any, width: Width) -> Any:
    """Add an entry of the Gram matrix to `fields`, in the lanes that have `learned`."""
    overlaps = simd.load(gram, place * simd.lanes_of(width), width)
    return simd.add(fields, simd.bit_and(overlaps, learned))


@inlined
def _visit(pattern: int, field: Any, margins: Any, work: _LaneArrays, width: Width) -> Any:
    """Count an update in the lanes where a pattern is below the margin, and return -1 in them."""
    place, zeros = pattern * simd.lanes_of(width), simd.zeros(work.fields, width)
    learned = simd.select(simd.less(field, margins), simd.add(zeros, -1), 0)
    simd.store(work.learned, place, learned)
    simd.store(work.counts, place, simd.subtract(simd.load(work.counts, place, width), learned))
    return learned


@inlined
def _load_four(array: np.ndarray, first: int, width: Width) -> Four:
    lanes = simd.lanes_of(width)
    a, b = simd.load(array, first * lanes, width), simd.load(array, (first + 1) * lanes, width)
    c = simd.load(array, (first + 2) * lanes, width)
    return a, b, c, simd.load(array, (first + 3) * lanes, width)


@inlined
def _visit_four(
    first: int, tile: int, four: Four, margins: Any, work: _LaneArrays, width: Width
) -> Four:
    """Visit four patterns, whose fields lack only each other's updates."""
    (a, b, c, d), gram, place = four, work.gram, tile + 4 * first
    for row in range(4):
        simd.store(work.fields, (first + row) * simd.lanes_of(width), four[row])
    by_a = _visit(first, a, margins, work, width)
    b = _plus(b, gram, place + 1, by_a, width)
    by_b = _visit(first + 1, b, margins, work, width)
    c = _plus(_plus(c, gram, place + 2, by_a, width), gram, place + 6, by_b, width)
    by_c = _visit(first + 2, c, margins, work, width)
    d = _plus(_plus(d, gram, place + 3, by_a, width), gram, place + 7, by_b, width)
    d = _plus(d, gram, place + 11, by_c, width)
    simd.store(
        work.overflow, 0, simd.bit_or(simd.load(work.overflow, 0, width), _any_of(a, b, c, d))
    )
    return by_a, by_b, by_c, _visit(first + 3, d, margins, work, width)


@inlined
def _update_earlier(other: int, place: int, learned: Four, work: _LaneArrays, width: Width) -> None:
    """Add the updates of four patterns to the field of the pattern `other`."""
    field = simd.load(work.fields, other * simd.lanes_of(width), width)
    for row in range(4):
        field = _plus(field, work.gram, place + row, learned[row], width)
    simd.store(work.fields, other * simd.lanes_of(width), field)


@inlined
def _update_next(other: int, place: int, four: Four, work: _LaneArrays, width: Width) -> Four:
    """Add the update of the pattern `other` to the fields of the next four."""
    (a, b, c, d), gram = four, work.gram
    learned = simd.load(work.learned, other * simd.lanes_of(width), width)
    a, b = _plus(a, gram, place, learned, width), _plus(b, gram, place + 1, learned, width)
    c, d = _plus(c, gram, place + 2, learned, width), _plus(d, gram, place + 3, learned, width)
    return a, b, c, d


@inlined
def _run_epoch(margins: Any, work: _LaneArrays, width: Width) -> Any:
    """Visit every pattern once, and return -1 in the lanes that made an update."""
    changed, four = simd.zeros(work.fields, width), _load_four(work.fields, 0, width)
    first = tile = np.int64(0)
    while True:
        learned = _visit_four(first, tile, four, margins, work, width)
        changed, first = simd.bit_or(changed, _any_of(*learned)), first + 4
        if first == len(work.fields):
            break
        # The next four are read from the L2 cache while these are still in L1.
        four, next_tile = _load_four(work.fields, first, width), tile + 4 * first
        for other in range(first):
            _update_earlier(other, tile + 4 * other, learned, work, width)
            four = _update_next(other, next_tile + 4 * other, four, work, width)
        tile = next_tile
    for other in range(first):
        _update_earlier(other, tile + 4 * other, learned, work, width)
    return changed


@inlined
def _any_of(a: Any, b: Any, c: Any, d: Any) -> Any:
    return simd.bit_or(simd.bit_or(a, b), simd.bit_or(c, d))


@inlined
def _write_unit(state: TrainingState, lane: int, offset: int, work: _LaneArrays) -> None:
    """Free a lane, and write its unit's weights unless something has overflowed."""
    unit, degree, epochs = work.units[lane], work.degrees[lane], work.epochs[lane]
    lanes, updates, min_field = len(work.units), 0, 2 * offset
    work.units[lane] = _IDLE
    for pattern in range(state.load):
        updates += simd.at(work.counts, pattern * lanes + lane)
        min_field = min(min_field, simd.at(work.fields, pattern * lanes + lane))
    # An update adds less than 2 × margin + degree to the squared length of the weights.
    too_long = updates * (2.0 * state.margin + degree) >= 4.0 * offset * offset
    if min(min_field, work.overflow[lane]) < 0 or too_long or epochs == 2 * offset - 1:
        return
    zeros = simd.zeros(work.counts, _ONE_GROUP)
    for group in range((degree + GROUP - 1) // GROUP):
        against, start = zeros, group * GROUP * lanes + lane
        for pattern in range(state.load):
            count = simd.at(work.counts, pattern * lanes + lane)
            differs = simd.load_mask(work.by_pattern, start + _place_of(pattern, work), _ONE_GROUP)
            against = simd.select(differs, simd.add(against, count), against)
        weights = simd.subtract(simd.add(zeros, updates), simd.add(against, against))
        simd.store(work.scratch, GROUP * group, weights)
    row = state.weights[state.rows[unit] :]
    for slot in range(degree):
        row[slot] = work.scratch[slot]
    finish_unit(state, unit, min_field - offset, epochs)


@kernel
def _train(
    state: TrainingState, planes: np.ndarray, queue: np.ndarray, work: _LaneArrays, width: Width
) -> None:
    """Train the units that `queue` lists, loading the next ones into lanes as these finish."""
    lanes, ceiling = simd.lanes_of(width), np.iinfo(work.fields.dtype).max
    offset, next_unit, busy = ceiling // 2 + 1, 0, 0
    margins = simd.add(simd.zeros(work.fields, width), offset + state.margin)
    while not state.stopped[0]:
        groups, first_new = np.int64(0), next_unit
        for lane in range(lanes):
            if work.units[lane] != _IDLE and not (busy >> lane) & 1:
                _write_unit(state, lane, offset, work)
            if work.units[lane] == _IDLE and next_unit < len(queue):
                _load_unit(state, planes, queue[next_unit], lane, offset, work)
                next_unit += 1
            if work.units[lane] == _IDLE:
                work.overflow[lane] = -1
            else:
                groups = max(groups, (work.degrees[lane] + GROUP - 1) // GROUP)
        if not groups:
            return
        if next_unit > first_new:
            _fill_gram(state.load, groups, work, width)
        idle_budget, epochs = lanes * (2 * groups + 2), simd.load(work.epochs, 0, width)
        while idle_budget > 0:
            in_range = simd.greater(simd.load(work.overflow, 0, width), -1)
            allowed = simd.bit_and(in_range, simd.less(epochs, min(state.max_epochs, ceiling)))
            changed = _run_epoch(simd.select(allowed, margins, -ceiling - 1), work, width)
            epochs, busy = simd.subtract(epochs, changed), simd.as_word(simd.less(changed, 0))
            idle_budget = idle_budget - lanes + simd.popcount(busy) if busy else 0
        simd.store(work.epochs, 0, epochs)

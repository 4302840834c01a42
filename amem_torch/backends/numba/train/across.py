"""`ll` in dual form, with a unit in each lane.

A unit's weights are a sum of its patterns, so training only counts the updates of each, and an
update adds a row of the patterns' Gram matrix to their aligned fields. All lanes visit the same
pattern together, so nothing branches. Patterns go four at a time: they first take up the updates
of the earlier patterns, and then hand their own back, so that half of the symmetric matrix is
enough. Lanes that have finished get new units once their waiting has cost as much as that would.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from amem_torch.backends.numba.train.course import PENDING, Course, finish
from amem_torch.jit import GROUP, Width, inlined, kernel, simd, width_of

# As many 16-bit lanes as one register holds.
_ONE_GROUP = width_of(GROUP)
_IDLE = -1
Four = tuple[Any, Any, Any, Any]  # vectors
# A byte can count the bits of 31 groups.
_MOST_AFFERENTS = 31 * GROUP


class _Lanes(NamedTuple):
    """Every array but `spare` has one more axis, the lane."""

    units: np.ndarray
    degrees: np.ndarray
    passes: np.ndarray
    strays: np.ndarray  # negative once a field has left the safe range
    by_slot: np.ndarray  # int16 (16 patterns, slot): set where it differs from the unit
    by_pattern: np.ndarray  # int16 (16 patterns, 16 slots, pattern): the same bits, turned
    gram: np.ndarray  # (four patterns, each pattern up to their last, the four)
    fields: np.ndarray  # (pattern): raised by `zero`, so that one that strays turns negative
    learned: np.ndarray  # (pattern): -1 where this pass made an update
    counts: np.ndarray  # (pattern)
    spare: np.ndarray  # one unit's weights


def suits(course: Course, field_type: np.dtype) -> bool:
    """A pass costs P², and so loses to `dual` near capacity or once it outgrows the cache."""
    degree = (course.rows[-1] - course.rows[0]) / (len(course.rows) - 1)
    most = max(32, min(degree / 2, 256 / field_type.itemsize))
    return bool(course.load <= most and degree <= _MOST_AFFERENTS)


def train_units(
    course: Course, planes: np.ndarray, field_type: np.dtype, first: int, last: int
) -> None:
    """planes[n, unit] is a unit's nth 16 patterns. One that outgrows `field_type` stays PENDING."""
    # A pass must not move a field by more than the type holds, or it could stray unseen.
    most = min(_MOST_AFFERENTS, np.iinfo(field_type).max // course.load)
    widths = np.diff(course.rows[first : last + 1])
    queue = np.flatnonzero((course.epochs[first:last] == PENDING) & (widths <= most))
    width = width_of(32 if simd.cpu_has("avx512bw") else 16)
    lanes, fours = GROUP * len(width), -(-course.load // 4)
    slots = -(-int(widths[queue].max(initial=0)) // GROUP) * GROUP

    def room(*shape: int, kind: Any = field_type) -> np.ndarray:
        return simd.aligned_zeros(math.prod(shape), np.dtype(kind)).reshape(shape)

    degrees, passes, strays = room(3, lanes)
    by_slot, by_pattern = room(2, len(planes), slots, lanes, kind=np.int16)
    fields, learned, counts = room(3, 4 * fours, lanes)
    units, gram, spare = np.full(lanes, _IDLE), room(8 * fours * (fours + 1), lanes), room(slots)
    held = _Lanes(
        units, degrees, passes, strays, by_slot, by_pattern, gram, fields, learned, counts, spare
    )
    _train(course, planes, first + queue, held, width)


@inlined
def _seat(
    course: Course, planes: np.ndarray, unit: int, lane: int, zero: int, held: _Lanes
) -> None:
    lanes, start = len(held.units), course.rows[unit]
    degree = course.rows[unit + 1] - start
    for part in range(len(held.by_slot)):
        plane, column = planes[part], held.by_slot[part, 0, lane:]
        own = plane[unit]
        for slot in range(degree):
            simd.put(
                column, slot * lanes, own ^ simd.at(plane, simd.at(course.sources, start + slot))
            )
        for slot in range(degree, held.degrees[lane]):
            simd.put(column, slot * lanes, 0)
    for pattern in range(len(held.fields)):
        # The patterns that pad the last four start at the margin, and never move.
        held.fields[pattern, lane] = zero + course.margin * (pattern >= course.load)
        held.counts[pattern, lane] = 0
    held.units[lane], held.degrees[lane], held.passes[lane], held.strays[lane] = unit, degree, 0, 0


@inlined
def _place_of(pattern: int, held: _Lanes) -> int:
    """In `by_pattern`, for the first group. Each further group is 16 vectors on."""
    return ((pattern >> 4) * held.by_pattern.shape[1] + (pattern & 15)) * len(held.units)


@inlined
def _differing(counts: Any, inputs: np.ndarray, place: int, theirs: Any, width: Width) -> Any:
    return simd.add(
        counts, simd.count_by_byte(simd.bit_xor(simd.load(inputs, place, width), theirs))
    )


@inlined
def _fill_gram(load: int, groups: int, held: _Lanes, width: Width) -> None:
    lanes, inputs, gram = simd.lanes_of(width), held.by_pattern, held.gram
    step, tile = GROUP * lanes, 0
    for first in range(0, load, GROUP):
        for group in range(groups):
            simd.transpose(held.by_slot, inputs, _place_of(first, held) + group * step, width)
    degrees, nothing = simd.load(held.degrees, 0, width), simd.zeros(np.int16, width)
    for first in range(0, load, 4):
        for other in range(first + 4):
            own, their = _place_of(first, held), _place_of(other, held)
            a = b = c = d = nothing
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
    overlaps = simd.load(gram, place * simd.lanes_of(width), width)
    return simd.add(fields, simd.bit_and(overlaps, learned))


@inlined
def _visit(pattern: int, field: Any, margins: Any, held: _Lanes, width: Width) -> Any:
    place, nothing = pattern * simd.lanes_of(width), simd.zeros(held.fields, width)
    learned = simd.select(simd.less(field, margins), simd.add(nothing, -1), 0)
    simd.store(held.learned, place, learned)
    simd.store(held.counts, place, simd.subtract(simd.load(held.counts, place, width), learned))
    return learned


@inlined
def _load_four(array: np.ndarray, first: int, width: Width) -> Four:
    lanes = simd.lanes_of(width)
    a, b = simd.load(array, first * lanes, width), simd.load(array, (first + 1) * lanes, width)
    return (
        a,
        b,
        simd.load(array, (first + 2) * lanes, width),
        simd.load(array, (first + 3) * lanes, width),
    )


@inlined
def _decide(first: int, tile: int, four: Four, margins: Any, held: _Lanes, width: Width) -> Four:
    """Visit four patterns, whose fields lack only each other's updates."""
    (a, b, c, d), gram, place = four, held.gram, tile + 4 * first
    for row in range(4):
        simd.store(held.fields, (first + row) * simd.lanes_of(width), four[row])
    by_a = _visit(first, a, margins, held, width)
    b = _plus(b, gram, place + 1, by_a, width)
    by_b = _visit(first + 1, b, margins, held, width)
    c = _plus(_plus(c, gram, place + 2, by_a, width), gram, place + 6, by_b, width)
    by_c = _visit(first + 2, c, margins, held, width)
    d = _plus(_plus(d, gram, place + 3, by_a, width), gram, place + 7, by_b, width)
    d = _plus(d, gram, place + 11, by_c, width)
    simd.store(held.strays, 0, simd.bit_or(simd.load(held.strays, 0, width), _any_of(a, b, c, d)))
    return by_a, by_b, by_c, _visit(first + 3, d, margins, held, width)


@inlined
def _hand_back(other: int, place: int, learned: Four, held: _Lanes, width: Width) -> None:
    field = simd.load(held.fields, other * simd.lanes_of(width), width)
    for row in range(4):
        field = _plus(field, held.gram, place + row, learned[row], width)
    simd.store(held.fields, other * simd.lanes_of(width), field)


@inlined
def _take_up(other: int, place: int, four: Four, held: _Lanes, width: Width) -> Four:
    (a, b, c, d), gram = four, held.gram
    learned = simd.load(held.learned, other * simd.lanes_of(width), width)
    a, b = _plus(a, gram, place, learned, width), _plus(b, gram, place + 1, learned, width)
    return (
        a,
        b,
        _plus(c, gram, place + 2, learned, width),
        _plus(d, gram, place + 3, learned, width),
    )


@inlined
def _make_pass(margins: Any, held: _Lanes, width: Width) -> Any:
    """Returns -1 in the lanes that made an update."""
    changed, four = simd.zeros(held.fields, width), _load_four(held.fields, 0, width)
    first = tile = np.int64(0)
    while True:
        learned = _decide(first, tile, four, margins, held, width)
        changed, first = simd.bit_or(changed, _any_of(*learned)), first + 4
        if first == len(held.fields):
            break
        # The next four are read from the far cache while these are still in the near one.
        four, next_tile = _load_four(held.fields, first, width), tile + 4 * first
        for other in range(first):
            _hand_back(other, tile + 4 * other, learned, held, width)
            four = _take_up(other, next_tile + 4 * other, four, held, width)
        tile = next_tile
    for other in range(first):
        _hand_back(other, tile + 4 * other, learned, held, width)
    return changed


@inlined
def _any_of(a: Any, b: Any, c: Any, d: Any) -> Any:
    return simd.bit_or(simd.bit_or(a, b), simd.bit_or(c, d))


@inlined
def _release(course: Course, lane: int, zero: int, held: _Lanes) -> None:
    """Write a lane's weights, unless something in it has overflowed."""
    unit, degree, passes = held.units[lane], held.degrees[lane], held.passes[lane]
    lanes, updates, lowest = len(held.units), 0, 2 * zero
    held.units[lane] = _IDLE
    for pattern in range(course.load):
        updates += simd.at(held.counts, pattern * lanes + lane)
        lowest = min(lowest, simd.at(held.fields, pattern * lanes + lane))
    # An update adds less than 2 × margin + degree to the squared length of the weights.
    too_long = updates * (2.0 * course.margin + degree) >= 4.0 * zero * zero
    if min(lowest, held.strays[lane]) < 0 or too_long or passes == 2 * zero - 1:
        return
    nothing = simd.zeros(held.counts, _ONE_GROUP)
    for group in range((degree + GROUP - 1) // GROUP):
        against, start = nothing, group * GROUP * lanes + lane
        for pattern in range(course.load):
            count = simd.at(held.counts, pattern * lanes + lane)
            differs = simd.load_mask(held.by_pattern, start + _place_of(pattern, held), _ONE_GROUP)
            against = simd.select(differs, simd.add(against, count), against)
        weights = simd.subtract(simd.add(nothing, updates), simd.add(against, against))
        simd.store(held.spare, GROUP * group, weights)
    row = course.weights[course.rows[unit] :]
    for slot in range(degree):
        row[slot] = held.spare[slot]
    finish(course, unit, lowest - zero, passes)


@kernel
def _train(
    course: Course, planes: np.ndarray, queue: np.ndarray, held: _Lanes, width: Width
) -> None:
    lanes, ceiling = simd.lanes_of(width), np.iinfo(held.fields.dtype).max
    zero, upcoming, busy = ceiling // 2 + 1, 0, 0
    margins = simd.add(simd.zeros(held.fields, width), zero + course.margin)
    while not course.given_up[0]:
        groups, newcomer = np.int64(0), upcoming
        for lane in range(lanes):
            if held.units[lane] != _IDLE and not (busy >> lane) & 1:
                _release(course, lane, zero, held)
            if held.units[lane] == _IDLE and upcoming < len(queue):
                _seat(course, planes, queue[upcoming], lane, zero, held)
                upcoming += 1
            if held.units[lane] == _IDLE:
                held.strays[lane] = -1
            else:
                groups = max(groups, (held.degrees[lane] + GROUP - 1) // GROUP)
        if not groups:
            return
        if upcoming > newcomer:
            _fill_gram(course.load, groups, held, width)
        patience, passes = lanes * (2 * groups + 2), simd.load(held.passes, 0, width)
        while patience > 0:
            is_sound = simd.greater(simd.load(held.strays, 0, width), -1)
            allowed = simd.bit_and(is_sound, simd.less(passes, min(course.cap, ceiling)))
            changed = _make_pass(simd.select(allowed, margins, -ceiling - 1), held, width)
            passes, busy = simd.subtract(passes, changed), simd.as_word(simd.less(changed, 0))
            patience = patience - lanes + simd.popcount(busy) if busy else 0
        simd.store(held.passes, 0, passes)

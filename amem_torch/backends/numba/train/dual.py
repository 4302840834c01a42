"""`ll` and `km` in dual form.

A unit's weights are a sum of its patterns, so training only has to count the updates of each.
Its aligned fields sit in one vector, and an update adds one row of the patterns' Gram matrix.
Each update waits for the last, so four units are trained side by side to fill the gaps.
"""

from typing import Any

import numpy as np

from amem_torch.backends.numba.train.course import PENDING, Course, finish
from amem_torch.jit import GROUP, Width, inlined, kernel, simd, width_of

LANE_CHOICES = (32, 64, 128, 256)
_SEATS = 4
_IDLE = -1
_ONE_GROUP = width_of(GROUP)


@inlined
def _choose_in_order(fields: Any, margin: int, last: int, later: Any, width: Width) -> Any:
    """`ll`: the next pattern below the margin, and whether reaching it begins a new pass."""
    weak = simd.less(fields, margin)
    ahead = simd.bit_and(weak, simd.load_mask(later, last * len(width), width))
    return simd.first_lane(simd.either(ahead, weak)), simd.is_empty(ahead)


@inlined
def _choose(fields: Any, margin: int, last: int, later: Any, width: Width) -> Any:
    """The pattern to learn next, or the lane count if none is left. `later` is None for `km`."""
    if later is None:
        min_margins = min(simd.smallest(fields), margin - 1)
        return simd.first_lane(simd.equal(fields, min_margins)), True
    return _choose_in_order(fields, margin, last, later, width)


@inlined
def _learn(
    fields: Any, seat: int, pattern: int, gram: np.ndarray, counts: np.ndarray, width: Width
) -> Any:
    row = seat * simd.lanes_of(width) + pattern
    simd.put(counts, row, simd.at(counts, row) + 1)
    return simd.add(fields, simd.load(gram, row * simd.lanes_of(width), width))


@inlined
def _advance(
    steps: int,
    margin: int,
    fields: np.ndarray,
    lasts: np.ndarray,
    passes: np.ndarray,
    gram: np.ndarray,
    counts: np.ndarray,
    later: Any,
    width: Width,
) -> None:
    """Update all four seats `steps` times, or until one of them has nothing left to learn."""
    lanes = simd.lanes_of(width)
    a, b = simd.load(fields, 0, width), simd.load(fields, lanes, width)
    c, d = simd.load(fields, 2 * lanes, width), simd.load(fields, 3 * lanes, width)
    last_a, last_b, last_c, last_d = lasts[0], lasts[1], lasts[2], lasts[3]
    new_passes = np.int64(0)  # 16 bits a seat
    for _ in range(steps):
        next_a, new_a = _choose(a, margin, last_a, later, width)
        next_b, new_b = _choose(b, margin, last_b, later, width)
        next_c, new_c = _choose(c, margin, last_c, later, width)
        next_d, new_d = _choose(d, margin, last_d, later, width)
        if (next_a | next_b | next_c | next_d) & lanes:
            break
        last_a, last_b, last_c, last_d = next_a, next_b, next_c, next_d
        new_passes += np.int64(new_a) + (np.int64(new_b) << 16)
        new_passes += (np.int64(new_c) << 32) + (np.int64(new_d) << 48)
        a, b = _learn(a, 0, last_a, gram, counts, width), _learn(b, 1, last_b, gram, counts, width)
        c, d = _learn(c, 2, last_c, gram, counts, width), _learn(d, 3, last_d, gram, counts, width)
    simd.store(fields, 0, a)
    simd.store(fields, lanes, b)
    simd.store(fields, 2 * lanes, c)
    simd.store(fields, 3 * lanes, d)
    lasts[0], lasts[1], lasts[2], lasts[3] = last_a, last_b, last_c, last_d
    for seat in range(_SEATS):
        passes[seat] += (new_passes >> (16 * seat)) & 0xFFFF


@inlined
def _gather_inputs(
    unit: int, afferents: np.ndarray, table: np.ndarray, inputs: np.ndarray, width: Width
) -> None:
    """inputs[group, pattern]: a bit for each of 16 afferents, set where it differs from `unit`."""
    words = table.shape[1]
    own = simd.load_mask(table, unit * words, width)
    for group in range((len(afferents) + GROUP - 1) // GROUP):
        packed = simd.zeros(np.int16, width)
        for slot in range(min(len(afferents), GROUP * group + GROUP) - 1, GROUP * group - 1, -1):
            theirs = simd.load_mask(table, simd.at(afferents, slot) * words, width)
            packed = simd.add(packed, packed)
            packed = simd.select(simd.bit_xor(own, theirs), simd.subtract(packed, -1), packed)
        simd.store(inputs, group * simd.lanes_of(width), packed)


@inlined
def _fill_gram(
    degree: int, load: int, used: Any, inputs: np.ndarray, gram: np.ndarray, width: Width
) -> None:
    lanes, nothing = simd.lanes_of(width), simd.zeros(np.int16, width)
    for pattern in range(load):
        distance = nothing
        for start in range(0, (degree + GROUP - 1) // GROUP * lanes, lanes):
            own = simd.at(inputs, start + pattern)
            differing = simd.bit_xor(simd.load(inputs, start, width), own)
            distance = simd.add(distance, simd.popcount(differing))
        overlap = simd.subtract(simd.add(nothing, degree), simd.add(distance, distance))
        simd.store(gram, pattern * lanes, simd.select(used, overlap, 0))


@inlined
def _write_weights(
    load: int, lanes: int, inputs: np.ndarray, counts: np.ndarray, spare: np.ndarray, row: Any
) -> None:
    updates = 0
    for pattern in range(load):
        updates += simd.at(counts, pattern)
    for group in range((len(row) + GROUP - 1) // GROUP):
        against = simd.zeros(np.int32, _ONE_GROUP)
        for pattern in range(load):
            differs = simd.load_mask(inputs, group * lanes + pattern, _ONE_GROUP)
            against = simd.select(differs, simd.add(against, simd.at(counts, pattern)), against)
        simd.store(spare, GROUP * group, against)
    for slot in range(len(row)):
        row[slot] = updates - 2 * spare[slot]


def later_masks(lanes: int) -> np.ndarray:
    """Row p is the mask of the lanes after p, in 16-bit words."""
    after = np.arange(lanes)[None, :] > np.arange(lanes)[:, None]
    return np.packbits(after, axis=1, bitorder="little").view(np.int16)


@kernel
def train_units(
    course: Course,
    table: np.ndarray,
    later: Any,
    field_type: Any,
    width: Width,
    first: int,
    last: int,
) -> None:
    """`table` is from `by_unit`. A unit whose fields outgrow `field_type` stays PENDING."""
    rows, load, margin, cap = course.rows, course.load, course.margin, course.cap
    lanes, ceiling = simd.lanes_of(width), np.iinfo(field_type).max
    widest = 0
    for unit in range(first, last):
        widest = max(widest, rows[unit + 1] - rows[unit])
    groups = (min(widest, 2**14) + GROUP - 1) // GROUP
    inputs = simd.aligned_zeros(_SEATS * groups * lanes, np.int16).reshape(_SEATS, groups * lanes)
    gram = simd.aligned_zeros(_SEATS * lanes * lanes, np.int16).reshape(_SEATS, lanes * lanes)
    fields = simd.aligned_zeros(_SEATS * lanes, field_type).reshape(_SEATS, lanes)
    counts = np.zeros((_SEATS, lanes), np.int32)
    spare = np.zeros(max(lanes, groups * GROUP), np.int32)
    seated = np.full(_SEATS, _IDLE)
    lasts, passes = np.zeros(_SEATS, np.int64), np.zeros(_SEATS, np.int64)
    for lane in range(lanes):
        spare[lane] = lane
    used = simd.less(simd.load(spare, 0, width), load)
    blank = simd.select(used, simd.zeros(fields, width), margin)

    upcoming = first
    while not course.given_up[0]:
        steps, busy = 2**15 - 1, False
        for seat in range(_SEATS):
            while seated[seat] != _IDLE or upcoming < last:
                if seated[seat] == _IDLE:
                    unit, upcoming = upcoming, upcoming + 1
                    degree = rows[unit + 1] - rows[unit]
                    if course.epochs[unit] != PENDING or not 0 < degree <= groups * GROUP:
                        continue
                    afferents = course.sources[rows[unit] : rows[unit + 1]]
                    _gather_inputs(unit, afferents, table, inputs[seat], width)
                    _fill_gram(degree, load, used, inputs[seat], gram[seat], width)
                    simd.store(fields, seat * lanes, blank)
                    simd.store(counts, seat * lanes, simd.zeros(counts, width))
                    seated[seat], lasts[seat], passes[seat] = unit, lanes - 1, 0
                unit = seated[seat]
                now = simd.load(fields, seat * lanes, width)
                pattern, new_pass = _choose(now, margin, lasts[seat], later, width)
                if pattern == lanes or passes[seat] + new_pass > cap:
                    row = course.weights[rows[unit] : rows[unit + 1]]
                    _write_weights(load, lanes, inputs[seat], counts[seat], spare, row)
                    finish(
                        course, unit, simd.smallest(simd.select(used, now, ceiling)), passes[seat]
                    )
                else:
                    # An update moves a field by at most the degree, and begins at most one pass.
                    room = ceiling - max(simd.largest(now), -simd.smallest(now))
                    safe = room // (rows[unit + 1] - rows[unit])
                    if safe:
                        steps, busy = min(steps, safe, max(1, cap - passes[seat])), True
                        break
                seated[seat] = _IDLE
            if seated[seat] == _IDLE:
                # An empty seat learns a pattern of zeros for ever, so it never stops the others.
                simd.store(fields, seat * lanes, simd.select(used, blank, margin))
                simd.store(gram, seat * lanes * lanes, simd.zeros(gram, width))
                for lane in range(1, load):
                    fields[seat, lane] = margin
        if not busy:
            return
        _advance(steps, margin, fields, lasts, passes, gram, counts, later, width)

"""`ll` and `km` in dual form, with a pattern in each lane.

A unit's weights are a sum of its patterns, so training only has to count the updates of each.
Its aligned fields sit in one vector, and an update adds one row of the patterns' Gram matrix.
Each update waits for the last, so four units are interleaved to fill the gaps; `which` numbers
them. In a full network, `train_full` lets all units share one Gram matrix.
"""

import functools
from typing import Any

import numpy as np

from amem_torch.backends.numba.primal import PENDING, TrainingState, finish_unit
from amem_torch.core.patterns import hamming
from amem_torch.core.weights import is_full
from amem_torch.jit import GROUP, Width, inlined, kernel, simd, width_of

LANE_CHOICES = (32, 64, 128, 256)
_INTERLEAVED = 4
_IDLE = -1
_ONE_GROUP = width_of(GROUP)


@inlined
def _choose_in_order(fields: Any, margin: int, last: int, later: Any, width: Width) -> Any:
    """`ll`: the next pattern below the margin, and whether reaching it begins a new epoch."""
    weak = simd.less(fields, margin)
    ahead = simd.bit_and(weak, simd.load_mask(later, last * len(width), width))
    return simd.first_lane(simd.either(ahead, weak)), simd.is_empty(ahead)


@inlined
def _choose(fields: Any, margin: int, last: int, later: Any, width: Width) -> Any:
    """The pattern to learn next, or the lane count if none is left. `later` is None for `km`."""
    if later is None:
        min_margin = min(simd.smallest(fields), margin - 1)
        return simd.first_lane(simd.equal(fields, min_margin)), True
    return _choose_in_order(fields, margin, last, later, width)


@inlined
def _learn(
    fields: Any, which: int, pattern: int, gram: np.ndarray, counts: np.ndarray, width: Width
) -> Any:
    """Count an update for a pattern, and return the unit's new aligned fields."""
    row = which * simd.lanes_of(width) + pattern
    simd.put(counts, row, simd.at(counts, row) + 1)
    return simd.add(fields, simd.load(gram, row * simd.lanes_of(width), width))


@inlined
def _advance(
    steps: int,
    margin: int,
    fields: np.ndarray,
    lasts: np.ndarray,
    epochs: np.ndarray,
    gram: np.ndarray,
    counts: np.ndarray,
    later: Any,
    width: Width,
) -> None:
    """Update all four units `steps` times, or until one of them has nothing left to learn."""
    lanes = simd.lanes_of(width)
    a, b = simd.load(fields, 0, width), simd.load(fields, lanes, width)
    c, d = simd.load(fields, 2 * lanes, width), simd.load(fields, 3 * lanes, width)
    last_a, last_b, last_c, last_d = lasts[0], lasts[1], lasts[2], lasts[3]
    new_epochs = np.int64(0)  # 16 bits a unit
    for _ in range(steps):
        next_a, new_a = _choose(a, margin, last_a, later, width)
        next_b, new_b = _choose(b, margin, last_b, later, width)
        next_c, new_c = _choose(c, margin, last_c, later, width)
        next_d, new_d = _choose(d, margin, last_d, later, width)
        if (next_a | next_b | next_c | next_d) & lanes:
            break
        last_a, last_b, last_c, last_d = next_a, next_b, next_c, next_d
        new_epochs += np.int64(new_a) + (np.int64(new_b) << 16)
        new_epochs += (np.int64(new_c) << 32) + (np.int64(new_d) << 48)
        a, b = _learn(a, 0, last_a, gram, counts, width), _learn(b, 1, last_b, gram, counts, width)
        c, d = _learn(c, 2, last_c, gram, counts, width), _learn(d, 3, last_d, gram, counts, width)
    simd.store(fields, 0, a)
    simd.store(fields, lanes, b)
    simd.store(fields, 2 * lanes, c)
    simd.store(fields, 3 * lanes, d)
    lasts[0], lasts[1], lasts[2], lasts[3] = last_a, last_b, last_c, last_d
    for which in range(_INTERLEAVED):
        epochs[which] += (new_epochs >> (16 * which)) & 0xFFFF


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
    """Fill `gram`, (load, lanes), with the overlaps of the patterns on one unit's afferents."""
    lanes, zeros = simd.lanes_of(width), simd.zeros(np.int16, width)
    for pattern in range(load):
        distance = zeros
        for start in range(0, (degree + GROUP - 1) // GROUP * lanes, lanes):
            own = simd.at(inputs, start + pattern)
            differing = simd.bit_xor(simd.load(inputs, start, width), own)
            distance = simd.add(distance, simd.popcount(differing))
        overlap = simd.subtract(simd.add(zeros, degree), simd.add(distance, distance))
        simd.store(gram, pattern * lanes, simd.select(used, overlap, 0))


@inlined
def _write_weights(
    load: int, lanes: int, inputs: np.ndarray, counts: np.ndarray, scratch: np.ndarray, row: Any
) -> None:
    """Fill `row`, one unit's weights, with the sum of its patterns times their `counts`."""
    updates = 0
    for pattern in range(load):
        updates += simd.at(counts, pattern)
    for group in range((len(row) + GROUP - 1) // GROUP):
        against = simd.zeros(np.int32, _ONE_GROUP)
        for pattern in range(load):
            differs = simd.load_mask(inputs, group * lanes + pattern, _ONE_GROUP)
            against = simd.select(differs, simd.add(against, simd.at(counts, pattern)), against)
        simd.store(scratch, GROUP * group, against)
    for slot in range(len(row)):
        row[slot] = updates - 2 * scratch[slot]


@functools.cache
def later_masks(lanes: int) -> np.ndarray:
    """Row p is the mask of the lanes after p, in 16-bit words."""
    after = np.arange(lanes)[None, :] > np.arange(lanes)[:, None]
    return np.packbits(after, axis=1, bitorder="little").view(np.int16)


@kernel
def train_units(
    state: TrainingState,
    table: np.ndarray,
    later: Any,
    field_type: Any,
    width: Width,
    first: int,
    last: int,
) -> None:
    """Train the units from `first` up to `last`. One that outgrows `field_type` stays PENDING.

    `table` is the patterns from `by_unit`. `later` is `later_masks` for `ll`, and None for `km`.
    """
    rows, load, margin, max_epochs = state.rows, state.load, state.margin, state.max_epochs
    lanes, ceiling = simd.lanes_of(width), np.iinfo(field_type).max
    widest = 0
    for unit in range(first, last):
        widest = max(widest, rows[unit + 1] - rows[unit])
    groups = (min(widest, 2**14) + GROUP - 1) // GROUP
    inputs = simd.aligned_zeros(_INTERLEAVED * groups * lanes, np.int16).reshape(
        _INTERLEAVED, groups * lanes
    )
    gram = simd.aligned_zeros(_INTERLEAVED * lanes * lanes, np.int16).reshape(
        _INTERLEAVED, lanes * lanes
    )
    fields = simd.aligned_zeros(_INTERLEAVED * lanes, field_type).reshape(_INTERLEAVED, lanes)
    counts = np.zeros((_INTERLEAVED, lanes), np.int32)
    scratch = np.zeros(max(lanes, groups * GROUP), np.int32)
    active = np.full(_INTERLEAVED, _IDLE)
    lasts, epochs = np.zeros(_INTERLEAVED, np.int64), np.zeros(_INTERLEAVED, np.int64)
    for lane in range(lanes):
        scratch[lane] = lane
    used = simd.less(simd.load(scratch, 0, width), load)
    blank = simd.select(used, simd.zeros(fields, width), margin)

    next_unit = first
    while not state.stopped[0]:
        steps, busy = 2**15 - 1, False
        for which in range(_INTERLEAVED):
            while active[which] != _IDLE or next_unit < last:
                if active[which] == _IDLE:
                    unit, next_unit = next_unit, next_unit + 1
                    degree = rows[unit + 1] - rows[unit]
                    if state.epochs[unit] != PENDING or not 0 < degree <= groups * GROUP:
                        continue
                    afferents = state.sources[rows[unit] : rows[unit + 1]]
                    _gather_inputs(unit, afferents, table, inputs[which], width)
                    _fill_gram(degree, load, used, inputs[which], gram[which], width)
                    simd.store(fields, which * lanes, blank)
                    simd.store(counts, which * lanes, simd.zeros(counts, width))
                    active[which], lasts[which], epochs[which] = unit, lanes - 1, 0
                unit = active[which]
                now = simd.load(fields, which * lanes, width)
                pattern, new_epoch = _choose(now, margin, lasts[which], later, width)
                if pattern == lanes or epochs[which] + new_epoch > max_epochs:
                    row = state.weights[rows[unit] : rows[unit + 1]]
                    _write_weights(load, lanes, inputs[which], counts[which], scratch, row)
                    min_margin = simd.smallest(simd.select(used, now, ceiling))
                    finish_unit(state, unit, min_margin, epochs[which])
                else:
                    # An update moves a field by at most the degree, and begins at most one epoch.
                    headroom = ceiling - max(simd.largest(now), -simd.smallest(now))
                    safe = headroom // (rows[unit + 1] - rows[unit])
                    if safe:
                        steps, busy = min(steps, safe, max(1, max_epochs - epochs[which])), True
                        break
                active[which] = _IDLE
            if active[which] == _IDLE:
                # An idle place learns a pattern of zeros for ever, so it never stops the others.
                simd.store(fields, which * lanes, simd.select(used, blank, margin))
                simd.store(gram, which * lanes * lanes, simd.zeros(gram, width))
                for lane in range(1, load):
                    fields[which, lane] = margin
        if not busy:
            return
        _advance(steps, margin, fields, lasts, epochs, gram, counts, later, width)


def suits_full(state: TrainingState, weakest_first: bool) -> bool:
    """Whether to use `train_full`. In a small network, a Gram matrix for each unit is quicker."""
    load, units = state.load, len(state.rows) - 1
    is_large = load > LANE_CHOICES[-1] or (load * units > 50_000 and not weakest_first)
    return is_large and load <= 4 * units and units < 2**15 and is_full(state.rows)


@kernel
def overlaps(packed: np.ndarray, units: int) -> np.ndarray:
    """The int16 (load, load) dot products of packed patterns."""
    gram = np.empty((len(packed), len(packed)), np.int16)
    for pattern in range(len(packed)):
        for other in range(len(packed)):
            gram[pattern, other] = units - 2 * hamming(packed[pattern], packed[other])
    return gram


@inlined
def _add_row(sums: np.ndarray, row: np.ndarray, sign: int) -> None:
    if sign > 0:
        for place in range(len(sums)):
            sums[place] += row[place]
    else:
        for place in range(len(sums)):
            sums[place] -= row[place]


@inlined
def _weakest(sums: np.ndarray, own: np.ndarray) -> int:
    """The first pattern with the lowest aligned field."""
    min_margin, pattern = sums[0] * own[0], 0
    for other in range(len(sums)):
        min_margin = min(min_margin, sums[other] * own[other])
    while sums[pattern] * own[pattern] != min_margin:
        pattern += 1
    return pattern


@kernel
def train_full(
    state: TrainingState,
    bits: np.ndarray,
    gram: np.ndarray,
    weakest_first: bool,
    sum_type: Any,
    first: int,
    last: int,
) -> None:
    """Train the units from `first` up to `last` of a full network. Sums must fit `sum_type`.

    With C the `overlaps` of the whole patterns, and y a unit's own value in each, an update for
    pattern p adds y_p y_q C_pq − 1 to the aligned field of q. So it is enough to sum the rows y_p
    C_p, and to count the updates.
    """
    load, units = bits.shape
    for unit in range(first, last):
        if state.stopped[0] or state.rows[unit] == state.rows[unit + 1]:
            continue
        sums, counts, own = np.zeros(load, sum_type), np.zeros(load, np.int32), bits[:, unit].copy()
        epochs, updates, before = 0, 0, -1
        while updates > before and epochs < state.max_epochs:
            before, start = updates, _weakest(sums, own) if weakest_first else 0
            for pattern in range(start, start + 1 if weakest_first else load):
                if sums[pattern] * own[pattern] - updates < state.margin:
                    _add_row(sums, gram[pattern], own[pattern])
                    counts[pattern] += own[pattern]
                    updates += 1
            epochs += updates > before
        weights = np.zeros(units, np.int32)
        for pattern in range(load):
            count, theirs = counts[pattern], bits[pattern]
            for source in range(units):
                weights[source] += count * theirs[source]
        for edge in range(state.rows[unit], state.rows[unit + 1]):
            state.weights[edge] = weights[state.sources[edge]]
        weakest = _weakest(sums, own)
        finish_unit(state, unit, sums[weakest] * own[weakest] - updates, epochs)

"""`km`, and `ll` where the lanes cannot take it, with a pattern in each lane of a vector.

This is the dual form. A unit's weights are a sum of its inputs, so training only has to count the
updates for each pattern. An update adds a row of the patterns' Gram matrix to the aligned fields.
Clipped weights are no such sum: under Dale's law they are kept, and each row is worked out from
those that move. Each update of `km` waits for the last, so a few units take turns.
"""

from typing import Any, NamedTuple

import numpy as np

from amem_torch.backends.numba.unit_queue import (
    GROUPS_AT_ONCE,
    IDLE,
    TrainingState,
    finish_unit,
    take_unit,
)
from amem_torch.core.patterns import Patterns, hamming
from amem_torch.core.weights import is_full
from amem_torch.jit import GROUP, inlined, kernel, simd, width_of
from amem_torch.utils.arrays import allocate

_WIDTH = width_of(GROUP)
_MOST_TURNS, _CACHE_BYTES = 8, 2**18
# The rows of a larger Gram matrix are worked out at each update. From `overlaps` that is cheap.
_MOST_GRAM_BYTES, _MOST_GRAM_BYTES_IF_FULL = 2**26, 2**22
# Finished units are replaced after so many epochs of `km`.
_EPOCHS_AT_ONCE = 128
NO_OVERLAPS = np.empty((0, 0), np.int16)


class _Arrays(NamedTuple):
    """The units in training, each at its own `turn` on the first axis.

    Copies of the last pattern fill the last vector of patterns.
    """

    units: np.ndarray  # or IDLE
    degrees: np.ndarray
    epochs: np.ndarray
    weakest: np.ndarray  # the least of `keys`
    is_done: np.ndarray  # 1 if idle, or once an epoch has moved no weight
    # (pattern): its aligned field, and below that `index_bits` that hold its index
    keys: np.ndarray
    counts: np.ndarray  # int32 (pattern): of updates
    inputs: np.ndarray  # int16 (16 afferents, pattern)
    gram: np.ndarray  # (pattern, pattern), or only one row unless `keeps_gram`
    weights: np.ndarray  # int32 (afferent), if `is_clipped`
    floors: np.ndarray  # int32 (afferent): the least that a weight may be
    own: np.ndarray  # int16 (pattern): the unit's values
    moved: np.ndarray  # int16 (16 afferents,): a bit for each weight that the update moves
    overlaps: np.ndarray  # see `train`
    is_clipped: bool
    keeps_gram: bool
    index_bits: int


def suits(key_type: Any, state: TrainingState, degrees: np.ndarray) -> np.ndarray:
    """Which units to try. With 64 bits, any."""
    room = int(np.iinfo(key_type).max) >> state.load.bit_length()
    return (degrees < np.iinfo(_overlap_type(key_type)).max) & (2 * state.margin < room)


def _overlap_type(key_type: Any) -> Any:
    return np.int16 if key_type is np.int32 else np.int32


def can_share_overlaps(state: TrainingState) -> bool:
    """Whether the network is full, and of a size at which `overlaps_of` pays."""
    load, units = state.load, len(state.signs)
    pays = load * units > 10_000 and load <= 3 * units and units < 2**15
    return pays and not state.has_signs and is_full(state.rows)


def overlaps_of(bits: np.ndarray) -> np.ndarray:
    """The int16 dot products of the patterns `bits`, padded to whole vectors."""
    packed = Patterns.unpadded(bits[None]).packed[0]
    overlaps = allocate(np.int16, len(bits), -(-len(bits) // GROUP) * GROUP)
    _fill_overlaps(packed, bits.shape[1], overlaps)
    return overlaps


@kernel
def _fill_overlaps(packed: np.ndarray, units: int, overlaps: np.ndarray) -> None:
    for pattern in range(len(packed)):
        for other in range(overlaps.shape[1]):
            distance = hamming(packed[pattern], packed[min(other, len(packed) - 1)])
            overlaps[pattern, other] = units - 2 * distance


def train(
    key_type: Any,
    weakest_first: bool,
    overlaps: np.ndarray,
    state: TrainingState,
    queue: np.ndarray,
) -> None:
    """Train units of the queue from zero. One that outgrows `key_type` stays pending.

    A full network may give its `overlaps_of`, from which each unit's Gram matrix follows quickly.
    """
    padded, overlap_type = -(-state.load // GROUP) * GROUP, _overlap_type(key_type)
    groups = -(-int(state.rows[queue[0] + 1] - state.rows[queue[0]]) // GROUP)
    gram_bytes = padded * padded * np.dtype(overlap_type).itemsize
    fits = gram_bytes <= (_MOST_GRAM_BYTES_IF_FULL if len(overlaps) else _MOST_GRAM_BYTES)
    keeps_gram = fits and not state.has_signs
    turns = min(_MOST_TURNS, -(-_CACHE_BYTES // gram_bytes)) if weakest_first else 1
    arrays = _Arrays(
        units=np.full(turns, IDLE),
        degrees=np.zeros(turns, np.int64),
        epochs=np.zeros(turns, np.int64),
        weakest=np.zeros(turns, np.int64),
        is_done=np.ones(turns, np.int64),
        keys=allocate(key_type, turns, padded),
        counts=np.zeros((turns, padded), np.int32),
        inputs=allocate(np.int16, turns, groups, padded),
        gram=allocate(overlap_type, turns, padded if keeps_gram else 1, padded),
        weights=allocate(np.int32, turns, groups * GROUP),
        floors=allocate(np.int32, turns, groups * GROUP),
        own=np.zeros((turns, padded), np.int16),
        moved=np.full(groups, -1, np.int16),
        overlaps=overlaps,
        is_clipped=state.has_signs,
        keeps_gram=keeps_gram,
        index_bits=state.load.bit_length() if weakest_first else 0,
    )
    _train(state, queue, arrays, weakest_first, np.iinfo(key_type).max)


@inlined
def _values(state: TrainingState, planes: np.ndarray, first: int, unit: int) -> int:
    """A unit's bits in 16 patterns."""
    return simd.at(planes, (first >> 5) * len(state.signs) + unit) >> (first & 31)


@inlined
def _read_unit(state: TrainingState, turn: int, arrays: _Arrays) -> None:
    """Gather a unit's inputs, and set its weights and fields to 0."""
    unit, padded = arrays.units[turn], arrays.keys.shape[1]
    start = simd.at(state.rows, unit)
    degree, inputs = simd.at(state.rows, unit + 1) - start, arrays.inputs[turn]
    zeros = simd.zeros(np.int16, _WIDTH)
    for first in range(0, padded, GROUP):
        own = _values(state, state.planes, first, unit)
        for group in range(-(-degree // GROUP)):
            packed = zeros
            for slot in range(min(degree, GROUP * group + GROUP) - 1, GROUP * group - 1, -1):
                source = simd.at(state.sources, start + slot)
                negative = simd.as_mask(own ^ _values(state, state.signed_planes, first, source))
                doubled = simd.add(packed, packed)
                packed = simd.select(negative, simd.subtract(doubled, -1), doubled)
            simd.store(inputs, group * padded + first, packed)
        values = simd.select(simd.as_mask(own), simd.add(zeros, 1), -1)
        simd.store(arrays.own, turn * padded + first, values)
    for pattern in range(padded):
        simd.put(arrays.keys, turn * padded + pattern, pattern if arrays.index_bits else 0)
        simd.put(arrays.counts, turn * padded + pattern, 0)
    weights, floors = arrays.weights[turn], arrays.floors[turn]
    for slot in range(len(weights) if arrays.is_clipped else 0):
        is_free = slot < degree and not simd.at(state.signs, simd.at(state.sources, start + slot))
        simd.put(weights, slot, 0)
        simd.put(floors, slot, -(2**31) if is_free else 0)
    if arrays.keeps_gram and len(arrays.overlaps):
        for pattern in range(state.load):
            _fill_row_of_full(pattern, turn, arrays.gram[turn, pattern], arrays)
    elif arrays.keeps_gram:
        _fill_gram(degree, state.load, inputs, arrays.gram[turn])
    arrays.degrees[turn] = degree
    arrays.epochs[turn] = arrays.weakest[turn] = arrays.is_done[turn] = 0


@inlined
def _count_differing(counts: Any, theirs: Any, own: int) -> Any:
    return simd.add(counts, simd.count_by_byte(simd.bit_xor(theirs, own)))


@inlined
def _less_twice(overlaps: Any, counts: Any) -> Any:
    """Take off 2 for each input that differs, as counted in bytes."""
    return simd.subtract(overlaps, simd.shift_left(simd.sum_bytes(counts), 1))


@inlined
def _fill_gram(degree: int, load: int, inputs: np.ndarray, gram: np.ndarray) -> None:
    """Four rows at a time, which share the reading of the other patterns."""
    padded, zeros = len(gram), simd.zeros(np.int16, _WIDTH)
    end, step = -(-degree // GROUP) * padded, GROUPS_AT_ONCE * padded
    for row in range(0, load, 4):
        for first in range(0, padded, GROUP):
            a = b = c = d = simd.add(simd.zeros(gram, _WIDTH), degree)
            place = 0
            while place < end:
                in_a = in_b = in_c = in_d = zeros
                stop = min(end, place + step)
                while place < stop:
                    theirs = simd.load(inputs, place + first, _WIDTH)
                    in_a = _count_differing(in_a, theirs, simd.at(inputs, place + row))
                    in_b = _count_differing(in_b, theirs, simd.at(inputs, place + row + 1))
                    in_c = _count_differing(in_c, theirs, simd.at(inputs, place + row + 2))
                    in_d = _count_differing(in_d, theirs, simd.at(inputs, place + row + 3))
                    place += padded
                a, b = _less_twice(a, in_a), _less_twice(b, in_b)
                c, d = _less_twice(c, in_c), _less_twice(d, in_d)
            simd.store(gram, row * padded + first, a)
            simd.store(gram, (row + 1) * padded + first, b)
            simd.store(gram, (row + 2) * padded + first, c)
            simd.store(gram, (row + 3) * padded + first, d)


@inlined
def _move_weights(degree: int, pattern: int, turn: int, arrays: _Arrays) -> int:
    """Update clipped weights, note which moved, and return how many."""
    inputs, weights, floors = arrays.inputs[turn], arrays.weights[turn], arrays.floors[turn]
    total = -(-degree % GROUP)  # the weights past the degree always move, and change no field
    for group in range(-(-degree // GROUP)):
        simd.keep_rolled()
        negative = simd.load_mask(inputs, group * inputs.shape[1] + pattern, _WIDTH)
        old = simd.load(weights, GROUP * group, _WIDTH)
        new = simd.select(negative, simd.add(old, -1), simd.add(old, 1))
        new = simd.maximum(new, simd.load(floors, GROUP * group, _WIDTH))
        simd.store(weights, GROUP * group, new)
        moved = simd.as_word(simd.equal(old, new)) ^ 0xFFFF
        simd.put(arrays.moved, group, moved)
        total += simd.popcount(moved)
    return total


@inlined
def _fill_row(
    degree: int, moving: int, pattern: int, turn: int, row: np.ndarray, arrays: _Arrays
) -> None:
    """What an update for a pattern adds to each field, if it moves `moving` weights."""
    if len(arrays.overlaps):
        _fill_row_of_full(pattern, turn, row, arrays)
        return
    inputs, groups, padded = arrays.inputs[turn], -(-degree // GROUP), len(row)
    for first in range(0, padded, GROUP):
        change = simd.add(simd.zeros(row, _WIDTH), moving)
        for start in range(0, groups, GROUPS_AT_ONCE):
            counts = simd.zeros(np.int16, _WIDTH)
            for group in range(start, min(groups, start + GROUPS_AT_ONCE)):
                theirs = simd.load(inputs, group * padded + first, _WIDTH)
                differing = simd.bit_xor(theirs, simd.at(inputs, group * padded + pattern))
                differing = simd.bit_and(differing, simd.at(arrays.moved, group))
                counts = simd.add(counts, simd.count_by_byte(differing))
            change = _less_twice(change, counts)
        simd.store(row, first, change)


@inlined
def _fill_row_of_full(pattern: int, turn: int, row: np.ndarray, arrays: _Arrays) -> None:
    """Inputs overlap by y_p y_q C_pq − 1, with y the unit's values and C the `overlaps`."""
    own = arrays.own[turn]
    for first in range(0, len(row), GROUP):
        signs = simd.multiply(simd.load(own, first, _WIDTH), simd.at(own, pattern))
        whole = simd.load(arrays.overlaps, pattern * len(row) + first, _WIDTH)
        ones = simd.add(simd.zeros(row, _WIDTH), -1)
        simd.store(row, first, simd.add(ones, simd.multiply(whole, signs)))


@inlined
def _add_row(row: int, turn: int, arrays: _Arrays) -> None:
    """Add a row of `gram`, counted over all turns, to a unit's keys, and find the weakest."""
    keys, padded, zeros = arrays.keys, arrays.keys.shape[1], simd.zeros(arrays.keys, _WIDTH)
    least, first = simd.add(zeros, (1 << (8 * keys.itemsize - 1)) - 1), 0
    while True:
        change = simd.add(zeros, simd.load(arrays.gram, row * padded + first, _WIDTH))
        new = simd.load(keys, turn * padded + first, _WIDTH)
        new = simd.add(new, simd.shift_left(change, arrays.index_bits))
        simd.store(keys, turn * padded + first, new)
        least, first = simd.minimum(least, new), first + GROUP
        if first >= padded:
            break
    simd.put(arrays.weakest, turn, simd.smallest(least))


@inlined
def _update(pattern: int, turn: int, keeps_gram: bool, arrays: _Arrays) -> bool:
    """Count an update and have its row ready. Return whether it moves a weight."""
    place = turn * arrays.counts.shape[1] + pattern
    simd.put(arrays.counts, place, simd.at(arrays.counts, place) + 1)
    if keeps_gram:
        return True
    degree = simd.at(arrays.degrees, turn)
    moving = _move_weights(degree, pattern, turn, arrays) if arrays.is_clipped else degree
    _fill_row(degree, moving, pattern, turn, arrays.gram[turn, 0], arrays)
    return moving > 0


@inlined
def _run_km(epochs: int, margin: int, keeps_gram: bool, arrays: _Arrays) -> None:
    """Up to so many epochs for each unit."""
    least_key, index_mask = margin << arrays.index_bits, (1 << arrays.index_bits) - 1
    for _ in range(epochs):
        busy = False
        for turn in range(len(arrays.units)):
            if not simd.at(arrays.is_done, turn):
                key = simd.at(arrays.weakest, turn)
                if key < least_key and _update(key & index_mask, turn, keeps_gram, arrays):
                    row = turn * arrays.keys.shape[1] + (key & index_mask) if keeps_gram else turn
                    _add_row(row, turn, arrays)
                    simd.put(arrays.epochs, turn, simd.at(arrays.epochs, turn) + 1)
                    busy = True
                else:
                    simd.put(arrays.is_done, turn, 1)
        if not busy:
            return


@inlined
def _run_ll(load: int, margin: int, arrays: _Arrays) -> None:
    """One epoch of the one unit."""
    changed, keys, padded = False, arrays.keys, arrays.keys.shape[1]
    for pattern in range(load):
        if simd.at(keys, pattern) >= margin:
            continue
        row = pattern if arrays.keeps_gram else 0
        changed |= _update(pattern, 0, arrays.keeps_gram, arrays)
        for first in range(0, padded, GROUP):
            change = simd.load(arrays.gram, row * padded + first, _WIDTH)
            simd.store(keys, first, simd.add(simd.load(keys, first, _WIDTH), change))
    least = simd.load(keys, 0, _WIDTH)
    for first in range(GROUP, padded, GROUP):
        least = simd.minimum(least, simd.load(keys, first, _WIDTH))
    arrays.weakest[0] = simd.smallest(least)
    arrays.epochs[0] += changed
    arrays.is_done[0] = not changed


@inlined
def _write_unit(state: TrainingState, turn: int, arrays: _Arrays) -> None:
    unit, inputs, counts = arrays.units[turn], arrays.inputs[turn], arrays.counts[turn]
    start, end = simd.at(state.rows, unit), simd.at(state.rows, unit + 1)
    for edge in range(start, end if arrays.is_clipped else start):
        sign = simd.at(state.signs, simd.at(state.sources, edge)) | 1
        simd.put(state.weights, edge, sign * simd.at(arrays.weights[turn], edge - start))
    for edge in range(end if arrays.is_clipped else start, end, GROUP):
        weights, first = simd.zeros(np.int32, _WIDTH), (edge - start) // GROUP * len(counts)
        for pattern in range(state.load):
            negative, count = simd.load_mask(inputs, first + pattern, _WIDTH), counts[pattern]
            weights = simd.select(negative, simd.subtract(weights, count), simd.add(weights, count))
        simd.store_first(state.weights, edge, weights, end - edge)
    simd.put(state.epochs, unit, arrays.epochs[turn])
    finish_unit(state, unit, arrays.weakest[turn] >> arrays.index_bits)


@inlined
def _safe_updates(turn: int, arrays: _Arrays, ceiling: int) -> int:
    """How many cannot overflow a key. Each moves a field by at most the degree."""
    keys = arrays.keys[turn]
    most = simd.load(keys, 0, _WIDTH)
    for first in range(GROUP, len(keys), GROUP):
        most = simd.maximum(most, simd.load(keys, first, _WIDTH))
    headroom = ceiling - max(simd.largest(most), -arrays.weakest[turn])
    return (headroom >> arrays.index_bits) // arrays.degrees[turn]


@kernel
def _train(
    state: TrainingState, queue: np.ndarray, arrays: _Arrays, weakest_first: bool, ceiling: int
) -> None:
    units, is_done = arrays.units, arrays.is_done
    while not state.stopped[0]:
        epochs, busy = _EPOCHS_AT_ONCE, False
        for turn in range(len(units)):
            if units[turn] != IDLE and (is_done[turn] or arrays.epochs[turn] == state.max_epochs):
                _write_unit(state, turn, arrays)
                is_done[turn] = 1
            if is_done[turn]:
                units[turn] = take_unit(state, queue)
                if units[turn] == IDLE:
                    continue
                _read_unit(state, turn, arrays)
            safe = _safe_updates(turn, arrays, ceiling) // (1 if weakest_first else state.load)
            if not safe:
                units[turn], is_done[turn] = IDLE, 1
            epochs, busy = min(epochs, safe, state.max_epochs - arrays.epochs[turn]), True
        if not busy:
            return
        # With a constant, the usual case is compiled without the other's code in its loop.
        if weakest_first and arrays.keeps_gram:
            _run_km(epochs, state.margin, True, arrays)
        elif weakest_first:
            _run_km(epochs, state.margin, False, arrays)
        elif epochs:
            _run_ll(state.load, state.margin, arrays)

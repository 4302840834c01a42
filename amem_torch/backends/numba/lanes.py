"""Fields and sweeps for up to 64 probes at once.

Each probe has a lane: one bit of an int64 word, and one element of a vector of sums. `words` is
int64 (units,), with a word for each unit.

In a local network the units are cut into tiles, each fed only by itself and the two beside it.
A sweep skips a unit if nothing in those three has flipped in this sweep or the last.
"""

from typing import Any, NamedTuple

import numpy as np

from amem_torch.backends.base import Probes
from amem_torch.backends.numba.prepared import (
    CHUNK,
    MOST_TERMS,
    KernelNetwork,
    Prepared,
    Terms,
    dead_zone_of,
    exact_field,
    for_each_network,
    offset_of,
)
from amem_torch.core.network import Array, Network, on_host
from amem_torch.jit import Width, inlined, kernel, simd, sums, width_of
from amem_torch.utils.threads import for_each

WIDTH_16, WIDTH_32, WIDTH_64 = width_of(16), width_of(32), width_of(64)
_LOOK_AHEAD, _CACHED_TERMS = 4, 40_000
# A flip sets its tile and the two beside it to this in `dirty_tiles`. Each sweep takes off one.
_JUST_FLIPPED = 2


class Blocks(NamedTuple):
    """Probes in blocks of 64 lanes. Each array has a row, or an entry, for each block."""

    running: np.ndarray  # int64: a bit for each lane whose probe has not finished
    changed: np.ndarray  # likewise, for those that the last sweep changed
    dirty_tiles: np.ndarray
    # A row has a word for each unit of the states, and then of whatever else the lanes need.
    words: np.ndarray
    indices: np.ndarray  # flat, with `index_bytes` for each block
    seen: int  # where the words that a sweep reads begin in a row: 0, or a copy if synchronous
    clamps: int  # where the clamp masks begin, or 0 if there are none


def states_and_clamps(probes: Probes) -> tuple[np.ndarray, np.ndarray]:
    """Copies for kernels, as int8 (batch, probes, units). Without a clamp mask, it has 0 probes."""
    states, mask = on_host(probes.states).copy(), probes.clamp_mask
    return states, states[:, :0] if mask is None else on_host(mask).astype(np.int8, "C")


@inlined
def _tile(unit: int, dirty_tiles: np.ndarray, shift: int) -> int:
    """A unit's tile. The last takes the remainder, so none is narrower than a connection's span."""
    return min(unit >> shift, len(dirty_tiles) - 1)


@inlined
def _may_flip(unit: int, dirty_tiles: np.ndarray, shift: int) -> bool:
    return shift < 0 or simd.at(dirty_tiles, _tile(unit, dirty_tiles, shift)) > 0


@inlined
def lowest_bit(word: int) -> int:
    return simd.popcount((word & -word) - 1)


@inlined
def index_bytes(terms: Terms) -> int:
    """The size of the int8 indices of one block (see jit/sums.py), which only tables need."""
    return 16 * (len(terms.starts) + 2 & -4) if sums.are_tables(terms.values) else 0


@inlined
def update_indices(
    terms: Terms, indices: np.ndarray, words: np.ndarray, first: int, last: int
) -> None:
    """Copy the words of these units to the `indices` of their quads, if there are tables."""
    for unit in range(first, last if sums.are_tables(terms.values) else first):
        place, bit = 16 * (unit & -4), 1 << (unit & 3)
        off = simd.bit_and(simd.load(indices, place, WIDTH_64), ~bit)
        is_on = simd.load_mask(words, unit, WIDTH_64)
        simd.store(indices, place, simd.select(is_on, simd.bit_or(off, bit), off))


@inlined
def sum_terms(
    terms: Terms, unit: int, soon: int, words: np.ndarray, indices: np.ndarray, width: Width
) -> Any:
    """In each lane, the sum of the terms of the afferents that are on: int32, or int64 as they are.

    Meanwhile it prefetches for the unit `soon`.
    """
    total = sums.zeros_for(terms.values, simd.zeros(np.int32, width))
    like = sums.zeros_for(terms.values, simd.zeros(np.int16, width))
    start, end = simd.at(terms.starts, unit), simd.at(terms.starts, unit + 1)
    ahead = simd.at(terms.starts, soon) - start
    while start < end:
        span = start, min(end, start + CHUNK), ahead
        part = sums.sum_where(like, terms.values, terms.places, words, indices, span)
        total, start = simd.add(total, part), start + CHUNK
    return total


@inlined
def _signs(
    terms: Terms,
    thresholds: np.ndarray,
    shifts: Any,
    unit: int,
    soon: int,
    words: np.ndarray,
    indices: np.ndarray,
    width: Width,
) -> tuple[int, int]:
    """The masks of the lanes in which a unit surely turns on, and off."""
    start, end = simd.at(terms.starts, unit), simd.at(terms.starts, unit + 1)
    off_below, on_above = simd.at(thresholds, 2 * unit), simd.at(thresholds, 2 * unit + 1)
    total, ahead = simd.zeros(np.int16, width), simd.at(terms.starts, soon) - start
    if shifts is None:
        span = start, end, ahead
        total = sums.sum_where(total, terms.values, terms.places, words, indices, span)
    else:
        shift = simd.at(shifts, 2 * unit + 1)
        if shift:
            off_below, on_above = (off_below >> shift) - (end - start) // CHUNK, on_above >> shift
            if end - start > MOST_TERMS:
                return 0, 0
        while start < end:
            span = start, min(end, start + CHUNK), ahead
            part = sums.sum_where(total, terms.values, terms.places, words, indices, span)
            total, start = simd.add(total, sums.shift_down(part, shift)), start + CHUNK
    on, off = simd.greater(total, on_above), simd.less(total, off_below)
    return simd.as_word(on), simd.as_word(off)


@inlined
def _resolved(
    net: KernelNetwork, shifts: Any, unit: int, words: np.ndarray, word: int, unsure: int
) -> int:
    """A unit's new `word`, with its exact sign in the lanes that rounding has left `unsure`."""
    if shifts is not None and simd.at(shifts, 2 * unit) | simd.at(shifts, 2 * unit + 1):
        while unsure:
            bit, unsure = lowest_bit(unsure), unsure & (unsure - 1)
            field, zone = exact_field(net, unit, words, bit, 1), dead_zone_of(net, unit)
            word = (word | np.int64(field > zone) << bit) & ~(np.int64(field < -zone) << bit)
    return word


@inlined
def read_ahead(terms: Terms, unit: int, length: int) -> None:
    """Prefetch what `sums.sum_where` does not, for a unit of the mean `length` in terms.

    A loop of a fixed length is never mispredicted.
    """
    first = simd.at(terms.starts, unit)
    if not sums.are_tables(terms.values):
        for term in range(first, first + length + 16, 16):
            simd.prefetch(terms.places, term)
            simd.prefetch(terms.values, term)
    else:
        for quad in range(first >> 2, (first + length >> 2) + 16, 16):
            simd.prefetch(terms.places, quad)


@inlined
def _visit(
    net: KernelNetwork,
    terms: Terms,
    shifts: Any,
    blocks: Blocks,
    block: int,
    unit: int,
    soon: int,
    lanes: int,
) -> int:
    """Update a unit in the first `lanes` of a block, and return the mask of those that flipped."""
    words, running = blocks.words[block], simd.at(blocks.running, block)
    seen, indices = words[blocks.seen :], blocks.indices[block * index_bytes(terms) :]
    if lanes <= 16:
        on, off = _signs(terms, net.thresholds, shifts, unit, soon, seen, indices, WIDTH_16)
    elif lanes <= 32:
        on, off = _signs(terms, net.thresholds, shifts, unit, soon, seen, indices, WIDTH_32)
    else:
        on, off = _signs(terms, net.thresholds, shifts, unit, soon, seen, indices, WIDTH_64)
    old = simd.at(words, unit)
    new = _resolved(net, shifts, unit, seen, (old | on) & ~off, running & ~(on | off))
    flips = (new ^ old) & running
    if blocks.clamps:
        flips &= ~simd.at(words, blocks.clamps + unit)
    simd.put(words, unit, old ^ flips)
    update_indices(terms, indices, words, unit, unit + (blocks.seen == 0))
    return flips


@inlined
def sweep(
    net: KernelNetwork,
    terms: Terms,
    shifts: Any,
    order: np.ndarray,
    blocks: Blocks,
    first: int,
    end: int,
) -> tuple[int, int]:
    """Update the units in `order`, in the running lanes from the block `first` up to lane `end`.

    A unit is visited in all these blocks before the next, which reads its terms once, and gives the
    CPU other work while it waits for a result. `shifts` is `Prepared.any_shifts`. It returns the
    number of flips, and that of the visits which were not skipped.
    """
    shift, length, last = terms.tile_shift, len(terms.values) // len(order), (end + 63) >> 6
    is_large, flipped, visited = len(terms.values) > _CACHED_TERMS, 0, 0
    for block in range(first, last):
        indices = blocks.indices[block * index_bytes(terms) :]
        update_indices(terms, indices, blocks.words[block], 0, len(order))
        blocks.changed[block] = 0
    first_tiles = blocks.dirty_tiles[first]  # by which it guesses what to prefetch
    for place in range(len(order)):
        unit = soon = simd.at(order, place)
        if is_large and place + 2 * _LOOK_AHEAD < len(order):
            later = simd.at(order, place + 2 * _LOOK_AHEAD)
            if _may_flip(later, first_tiles, shift):
                simd.prefetch(terms.starts, later)
                simd.prefetch(net.thresholds, 2 * later)
            if _may_flip(simd.at(order, place + _LOOK_AHEAD), first_tiles, shift):
                soon = simd.at(order, place + _LOOK_AHEAD)
                read_ahead(terms, soon, length)
        if last == first + 1 and not _may_flip(unit, first_tiles, shift):
            continue
        for block in range(first, last):
            dirty_tiles = blocks.dirty_tiles[block]
            if not _may_flip(unit, dirty_tiles, shift):
                continue
            flips = _visit(net, terms, shifts, blocks, block, unit, soon, end - 64 * block)
            simd.put(blocks.changed, block, simd.at(blocks.changed, block) | flips)
            flipped, visited = flipped + simd.popcount(flips), visited + 1
            if shift >= 0 and flips:
                tile = _tile(unit, dirty_tiles, shift)
                dirty_tiles[tile - 1] = dirty_tiles[tile] = _JUST_FLIPPED
                dirty_tiles[tile + 1 - len(dirty_tiles)] = _JUST_FLIPPED
    for block in range(first, last):
        for tile in range(blocks.dirty_tiles.shape[1]):
            blocks.dirty_tiles[block, tile] = max(blocks.dirty_tiles[block, tile] - 1, 0)
    return flipped, visited


@inlined
def insert(rows: np.ndarray, chosen: np.ndarray, words: np.ndarray, octets: np.ndarray) -> None:
    """Put the `chosen` of int8 (rows, units) states in lanes 0, 1... of `words`.

    Eight lanes at a time go through the uint8 (units,) `octets`, of which a vector holds more.
    """
    for lane in range(len(chosen)):
        state, bit = rows[chosen[lane]], np.uint8(1 << (lane & 7))
        kept = np.uint8(bit - 1)
        for unit in range(len(octets)):
            octets[unit] = np.uint8(octets[unit] & kept) | (bit if state[unit] > 0 else np.uint8(0))
        if lane & 7 == 7 or lane + 1 == len(chosen):
            for unit in range(len(octets)):
                so_far = words[unit] if lane > 7 else 0
                words[unit] = so_far | np.int64(octets[unit]) << (lane & 56)


@inlined
def extract(
    words: np.ndarray, mask: int, rows: np.ndarray, chosen: np.ndarray, octets: np.ndarray
) -> None:
    """Undo `insert`, for the lanes of a mask."""
    held = -1
    while mask:
        lane, mask = lowest_bit(mask), mask & (mask - 1)
        if lane & 56 != held:
            held = lane & 56
            for unit in range(len(octets)):
                octets[unit] = words[unit] >> held
        state, bit = rows[chosen[lane]], np.uint8(1 << (lane & 7))
        for unit in range(len(octets)):
            state[unit] = 1 if octets[unit] & bit else -1


@inlined
def move(words: np.ndarray, lane: int, others: np.ndarray, other_lane: int) -> None:
    """Copy a lane of `words` to a lane of `others`, which may be the same array."""
    if words.ctypes.data == others.ctypes.data:  # LLVM vectorises this only as a loop of its own
        for unit in range(len(words)):
            words[unit] ^= ((words[unit] >> lane ^ words[unit] >> other_lane) & 1) << other_lane
    else:
        for unit in range(len(words)):
            others[unit] ^= ((words[unit] >> lane ^ others[unit] >> other_lane) & 1) << other_lane


@inlined
def differing(words: np.ndarray, others: np.ndarray) -> int:
    """The mask of the lanes in which two arrays of words differ."""
    lanes = 0
    for unit in range(len(words)):
        lanes |= words[unit] ^ others[unit]
    return lanes


def fields(network: Network, states: Array) -> np.ndarray:
    """The int64 fields of int8 states, both (batch, probes, units)."""
    states, found = np.ascontiguousarray(on_host(states)), np.empty(states.shape, np.int64)

    def fill_member(member: int, prepared: Prepared) -> None:
        net, terms = prepared.net, prepared.terms
        if prepared.rounded is not net.counts:
            wide = net.reals if len(net.reals) else net.counts.astype(np.int64)
            terms = Terms(net.rows, net.sources, wide, terms.tile_shift)

        def fill_group(first: int) -> None:
            group = member, slice(first, first + 32)
            _fill_fields(net, terms, states[group], found[group])

        for_each(fill_group, range(0, states.shape[1], 32))

    for_each_network(fill_member, network, range(len(states)))
    return found


@kernel
def _fill_fields(net: KernelNetwork, terms: Terms, states: np.ndarray, found: np.ndarray) -> None:
    """Write the fields of up to 32 states, (probes, units), to `found`. The `terms` are exact."""
    count, units = states.shape
    words, by_lane = np.zeros(units, np.int64), np.zeros(32, np.int64)
    indices, zeros = simd.aligned_zeros(index_bytes(terms), np.int8), simd.zeros(np.int64, WIDTH_32)
    insert(states, np.arange(count), words, np.zeros(units, np.uint8))
    update_indices(terms, indices, words, 0, units)
    for unit in range(units):
        total = sum_terms(terms, unit, unit, words, indices, WIDTH_32)
        simd.store(by_lane, 0, simd.add(zeros, total))
        offset, dead_zone = offset_of(net, unit), dead_zone_of(net, unit)
        for lane in range(count):
            field = 2 * simd.at(by_lane, lane) - offset
            found[lane, unit] = field if abs(field) > dead_zone else 0

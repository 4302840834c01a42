"""Sweeps of one probe at a time, whose cost follows the number of flips.

Each unit's sum of rounded weights (see prepared.py) is kept, and a flip updates the units that it
feeds: its *efferents*. Where many of them lie in one block of 16 units, a vector updates the block.
Arrays with an entry for each unit are longer than that, by `padded`.
"""

import math
from typing import NamedTuple

import numpy as np

from amem_torch.backends.base import once_per_connectivity
from amem_torch.backends.numba import lanes
from amem_torch.backends.numba.prepared import (
    MOST_TERMS,
    KernelNetwork,
    Prepared,
    Terms,
    dead_zone_of,
    exact_field,
    is_kept,
)
from amem_torch.core.network import Connectivity, efferents
from amem_torch.jit import GROUP, inlined, kernel, simd, sums, width_of

_FEWEST_IN_BLOCK = 5
_BLOCK, _WORD = width_of(GROUP), width_of(64)
_CLAMPED = 2**29
# Rough nanoseconds, which choose a kernel and never a result:
_CALL_COST = 20_000
_FLIP_COST, _LONE_COST, _BLOCK_COST = 16.0, 0.65, 1.8  # a flip, and each of its efferents
_VISIT_COST, _TERM_COST, _TABLE_COST = 12.0, 0.6, 0.3  # a unit in 16 lanes, and each of its terms
_GATHER_COST = 5.0  # to give an efferent its weight, with a share of listing it


class Costs(NamedTuple):
    """Rough nanoseconds in one network."""

    units: int
    visit: float  # to a unit, in 16 lanes
    flip: float
    setup: float  # before any probe can go singly; infinite if none may


class Efferents(NamedTuple):
    """One network's connections, grouped by their source."""

    # int32 (units + 1, 2): where a unit's lone efferents begin, four at a time, and its blocks
    offsets: np.ndarray
    lone: (
        np.ndarray
    )  # (efferents, 2), of 16 bits if they fit: the unit that each feeds, and its weight
    first_units: np.ndarray  # of the blocks
    block_weights: np.ndarray  # int16, 16 for each block. A place without a connection has 0


def costs_of(connectivity: Connectivity, member: int, prepared: Prepared) -> Costs:
    """Weights that are used a second time will be used often, so their setup then counts as 0."""
    if prepared.costs:
        return prepared.costs
    units, connections, values = connectivity.units, len(prepared.rounded), prepared.terms.values
    visit = (
        _VISIT_COST + (_TABLE_COST if values.itemsize == 8 else _TERM_COST) * len(values) / units
    )
    if not is_kept(connections, units) or units > MOST_TERMS:
        return Costs(units, visit, 0.0, math.inf)
    prepared.costs = Costs(units, visit, _flip_cost(connectivity, member), 0.0)
    return prepared.costs._replace(setup=_GATHER_COST * connections)


def is_quicker(costs: Costs, probes: int, sweeps: float, flips: float) -> bool:
    """Whether probes should go singly from the start, given each one's flips for a unit."""
    each = costs.flip * (0.5 + flips) + 3 * sweeps
    return 4 * costs.setup / costs.units + probes * each < sweeps * costs.visit


@inlined
def cost(costs: Costs, probes: int, flips: int, sweeps: float) -> float:
    """To find the probes' sums, and make sweeps of so many flips each."""
    in_lanes = 1.3 * costs.visit * -(-probes // GROUP)
    first_sums = 2 * probes + min(0.5 * costs.flip * probes, in_lanes)
    search = min(0.5 * probes * costs.units, flips * costs.flip) + 0.1 * probes * costs.units
    start = _CALL_COST + costs.setup + costs.units * first_sums
    return start + sweeps * (search + flips * costs.flip)


@once_per_connectivity
def _flip_cost(connectivity: Connectivity, member: int) -> float:
    """Judged by the connections into one block."""
    rows, units = connectivity.rows_of(member), connectivity.units
    first = units // (2 * GROUP) * GROUP
    sources = connectivity.sources[rows[first] : rows[min(first + GROUP, units)]]
    counts = np.bincount(sources)
    costs = np.where(counts < _FEWEST_IN_BLOCK, counts * _LONE_COST, _BLOCK_COST)
    return _FLIP_COST + float(costs.sum() / max(1, len(sources)) * (rows[-1] - rows[0]) / units)


def efferents_of(connectivity: Connectivity, member: int, prepared: Prepared) -> Efferents:
    """The efferents of this network of the batch, which are built at the first call."""
    if prepared.efferents is None:
        offsets, lone, first_units, block_edges = _layout_of(connectivity, member)
        narrow = np.int16 if connectivity.units + 4 < 2**15 else np.int32
        outgoing = Efferents(
            offsets, np.empty(lone.shape, narrow), first_units, np.empty(len(block_edges), np.int16)
        )
        _gather(prepared.rounded, lone, block_edges, outgoing)
        prepared.efferents = outgoing
    return prepared.efferents


@once_per_connectivity
def _layout_of(connectivity: Connectivity, member: int) -> Efferents:
    """Efferents of int32, with each weight's index in place of it, or -1."""
    starts, targets, edges = efferents(connectivity.rows_of(member), connectivity.sources)
    offsets, most = np.zeros((connectivity.units + 1, 2), np.int32), len(edges) // _FEWEST_IN_BLOCK
    lone = np.empty((len(edges) + 3 * connectivity.units, 2), np.int32)
    first_units, block_edges = np.empty(most, np.int32), np.empty(GROUP * most, np.int32)
    _split(starts, targets, edges, Efferents(offsets, lone, first_units, block_edges))
    count, blocks = offsets[-1]
    return Efferents(offsets, lone[:count], first_units[:blocks], block_edges[: GROUP * blocks])


@kernel
def _split(starts: np.ndarray, targets: np.ndarray, edges: np.ndarray, layout: Efferents) -> None:
    """Sort each unit's efferents, whose `targets` ascend, into lone ones and blocks."""
    offsets, pairs, first_units, block_edges = layout
    units, lone, blocks = len(offsets) - 1, 0, 0
    for unit in range(units):
        place, end = starts[unit], starts[unit + 1]
        while place < end:
            first, enough = simd.at(targets, place) & -GROUP, place + _FEWEST_IN_BLOCK - 1
            if enough >= end or simd.at(targets, enough) >= first + GROUP:
                simd.put(pairs, 2 * lone, simd.at(targets, place))
                simd.put(pairs, 2 * lone + 1, simd.at(edges, place))
                place, lone = place + 1, lone + 1
                continue
            simd.store(block_edges, GROUP * blocks, simd.add(simd.zeros(edges, _BLOCK), -1))
            while place < end and simd.at(targets, place) < first + GROUP:
                slot = GROUP * blocks + simd.at(targets, place) - first
                simd.put(block_edges, slot, simd.at(edges, place))
                place += 1
            first_units[blocks], blocks = first, blocks + 1
        while lone & 3:
            pairs[lone, 0], pairs[lone, 1], lone = units + (lone & 3), -1, lone + 1
        offsets[unit + 1, 0], offsets[unit + 1, 1] = lone, blocks


@inlined
def _weight_at(weights: np.ndarray, edge: int) -> int:
    return simd.at(weights, max(edge, 0)) & ~(edge >> 63)


@kernel
def _gather(
    weights: np.ndarray, lone: np.ndarray, block_edges: np.ndarray, outgoing: Efferents
) -> None:
    place = block_place = 0
    while place < len(lone):
        simd.put(outgoing.lone, 2 * place, simd.at(lone, 2 * place))
        simd.put(outgoing.lone, 2 * place + 1, _weight_at(weights, simd.at(lone, 2 * place + 1)))
        place = sums.after(place)
    while block_place < len(block_edges):
        weight = _weight_at(weights, simd.at(block_edges, block_place))
        simd.put(outgoing.block_weights, block_place, weight)
        block_place = sums.after(block_place)


@inlined
def padded(units: int) -> int:
    """Room for whole words of 64 units, and for the units that fill up the lone efferents."""
    return (units + 63) // 64 * 64 + GROUP


@inlined
def add_efferents(outgoing: Efferents, unit: int, sign: int, kept: np.ndarray) -> None:
    """Add a unit's outgoing weights to the `kept` sums, or with a sign of -1 take them away."""
    offsets, lone, first_units, block_weights = outgoing
    four, block = simd.at(offsets, 2 * unit) >> 2, simd.at(offsets, 2 * unit + 1)
    fours, blocks = simd.at(offsets, 2 * unit + 2) >> 2, simd.at(offsets, 2 * unit + 3)
    while four < fours:
        for place in range(4):
            fed, weight = (
                simd.at(lone, 8 * four + 2 * place),
                simd.at(lone, 8 * four + 2 * place + 1),
            )
            simd.put(kept, fed, simd.at(kept, fed) + sign * weight)
        four = sums.after(four)
    while block < blocks:
        fed = simd.at(first_units, block)
        step = simd.multiply(simd.load(block_weights, GROUP * block, _BLOCK), sign)
        simd.store(kept, fed, simd.add(simd.load(kept, fed, _BLOCK), step))
        block = sums.after(block)


@inlined
def add_all_efferents(
    outgoing: Efferents, state: np.ndarray, scratch: np.ndarray, kept: np.ndarray
) -> None:
    """Fill the `kept` sums for a state, by flips from one that is all off."""
    count = 0
    for unit in range(len(state)):
        simd.put(kept, unit, 0)
        simd.put(scratch, count, unit)
        count += simd.at(state, unit) > 0
    for place in range(count):
        add_efferents(outgoing, simd.at(scratch, place), 1, kept)


@kernel
def sums_in_lanes(terms: Terms, states: np.ndarray, probe_ids: np.ndarray) -> np.ndarray:
    """The int32 (probes, padded units) sums of up to 16 of the (probes, units) `states`."""
    units = states.shape[1]
    words, kept = np.empty(units, np.int64), np.zeros((len(probe_ids), padded(units)), np.int32)
    indices, by_lane = (
        simd.aligned_zeros(lanes.index_bytes(terms), np.int8),
        np.empty(GROUP, np.int32),
    )
    lanes.insert(states, probe_ids, words, np.empty(units, np.uint8))
    lanes.update_indices(terms, indices, words, 0, units)
    for unit in range(units):
        simd.store(by_lane, 0, lanes.sum_terms(terms, unit, unit, words, indices, _BLOCK))
        for lane in range(len(probe_ids)):
            kept[lane, unit] = by_lane[lane]
    return kept


@inlined
def field_of(net: KernelNetwork, unit: int, state: np.ndarray) -> int:
    """`exact_field` in a state of ±1. Bit 1 is 0 in +1, and 1 in -1."""
    return exact_field(net, unit, state, 1, 0)


class Probe(NamedTuple):
    """A probe in recall without a temperature.

    A unit's *slack* is its sum, less the threshold at which it might leave its state. So it is
    *unstable* if the signs of its slack and its state differ. It then flips, unless its weights
    were rounded and its exact field says otherwise.
    """

    state: np.ndarray  # int8
    slacks: np.ndarray  # int32
    unstable: np.ndarray  # int64 (words,): a bit for each unit, at the start of a sweep
    due: np.ndarray  # likewise: a bit for each position in the update order, or an earlier flip


@inlined
def _threshold(net: KernelNetwork, unit: int, state: int) -> int:
    is_upper = (state > 0) != (simd.at(net.shifts, 2 * unit) == 0)
    return simd.at(net.thresholds, 2 * unit + is_upper) + is_upper


@inlined
def load(
    net: KernelNetwork, probe: Probe, state: np.ndarray, clamp_mask: np.ndarray, earlier: np.ndarray
) -> None:
    """Take a state, whose sums are in `probe.slacks`. The last two may be empty.

    `earlier` is the state before the last synchronous sweep.
    """
    for word in range(len(probe.due)):
        probe.due[word] = 0
    for unit in range(len(earlier)):
        probe.due[unit >> 6] |= np.int64(state[unit] != earlier[unit]) << (unit & 63)
    for unit in range(len(state)):
        own = simd.at(state, unit)
        simd.put(probe.state, unit, own)
        simd.put(probe.slacks, unit, simd.at(probe.slacks, unit) - _threshold(net, unit, own))
    for unit in range(len(clamp_mask)):
        probe.slacks[unit] += _CLAMPED * clamp_mask[unit] * state[unit]


@inlined
def _is_unstable(probe: Probe, unit: int) -> bool:
    return simd.at(probe.slacks, unit) ^ simd.at(probe.state, unit) < 0


@inlined
def _unstable_from(probe: Probe, first: int, width: tuple[int, ...]) -> int:
    """A bit for each unit of a vector."""
    signs = simd.bit_xor(
        simd.load(probe.slacks, first, width), simd.load(probe.state, first, width)
    )
    return simd.as_word(simd.less(signs, 0))


@inlined
def find_unstable(probe: Probe) -> int:
    """Fill `probe.unstable`, and return how many are."""
    count = 0
    for word in range(len(probe.unstable)):
        probe.unstable[word] = _unstable_from(probe, 64 * word, _WORD)
        count += simd.popcount(probe.unstable[word])
    return count


@inlined
def _flips(net: KernelNetwork, probe: Probe, unit: int) -> bool:
    """Whether an unstable unit flips."""
    if simd.at(net.shifts, 2 * unit) == 0:
        return True
    state = simd.at(probe.state, unit)
    if (simd.at(probe.slacks, unit) + _gap(net, unit, state)) ^ state < 0:
        return True
    return field_of(net, unit, probe.state) * state < -dead_zone_of(net, unit)


@inlined
def _gap(net: KernelNetwork, unit: int, state: int) -> int:
    """What a unit's slack gains when it leaves this state."""
    return _threshold(net, unit, state) - _threshold(net, unit, -state)


@inlined
def _flip(net: KernelNetwork, outgoing: Efferents, probe: Probe, unit: int) -> None:
    state = simd.at(probe.state, unit)
    simd.put(probe.state, unit, -state)
    simd.put(probe.slacks, unit, simd.at(probe.slacks, unit) + _gap(net, unit, state))
    add_efferents(outgoing, unit, -state, probe.slacks)


@inlined
def _make_due(probe: Probe, ranks: np.ndarray, first: int, units: int, position: int) -> None:
    """Mark the units from `first` that have a bit in `units`, if their turn is after `position`."""
    while units:
        rank = simd.at(ranks, first + lanes.lowest_bit(units))
        bit = np.int64(rank > position) << (rank & 63)
        simd.put(probe.due, rank >> 6, simd.at(probe.due, rank >> 6) | bit)
        units &= units - 1


@inlined
def _make_efferents_due(
    outgoing: Efferents, probe: Probe, ranks: np.ndarray, unit: int, position: int
) -> None:
    """`_make_due`, for those of a unit's efferents that are unstable."""
    place, block = simd.at(outgoing.offsets, 2 * unit), simd.at(outgoing.offsets, 2 * unit + 1)
    while place < simd.at(outgoing.offsets, 2 * unit + 2):
        fed, place = simd.at(outgoing.lone, 2 * place), sums.after(place)
        _make_due(probe, ranks, fed, np.int64(_is_unstable(probe, fed)), position)
    while block < simd.at(outgoing.offsets, 2 * unit + 3):
        first, block = simd.at(outgoing.first_units, block), sums.after(block)
        _make_due(probe, ranks, first, _unstable_from(probe, first, _BLOCK), position)


@inlined
def _next_position(probe: Probe, order: np.ndarray, position: int, is_marked: bool) -> int:
    """The next position in the order whose unit may be unstable, or the length of the order."""
    if not is_marked:
        position += 1
        while position < len(order) and not _is_unstable(probe, simd.at(order, position)):
            position += 1
        return position
    for word in range(max(position, 0) >> 6, len(probe.due)):
        bits = simd.at(probe.due, word)
        if bits:
            simd.put(probe.due, word, bits & (bits - 1))
            return 64 * word + lanes.lowest_bit(bits)
    return len(order)


@inlined
def sweep_in_order(
    net: KernelNetwork, outgoing: Efferents, probe: Probe, order: np.ndarray, ranks: np.ndarray
) -> bool:
    """An asynchronous sweep, after `find_unstable`. Return whether any unit flipped.

    Given `ranks`, the inverse of `order`, it visits only the units that are or become unstable.
    If that is empty, it looks at every unit.
    """
    position, changed, is_marked = -1, False, len(ranks) > 0
    for word in range(len(probe.unstable) * is_marked):
        _make_due(probe, ranks, 64 * word, probe.unstable[word], position)
    while True:
        position = _next_position(probe, order, position, is_marked)
        if position == len(order):
            return changed
        unit = simd.at(order, position)
        if not (_is_unstable(probe, unit) and _flips(net, probe, unit)):
            continue
        _flip(net, outgoing, probe, unit)
        changed = True
        if is_marked:
            _make_efferents_due(outgoing, probe, ranks, unit, position)


@inlined
def sweep_together(net: KernelNetwork, outgoing: Efferents, probe: Probe) -> tuple[bool, bool]:
    """A synchronous sweep, after `find_unstable`. `probe.due` has the flips of the last one.

    Return whether any unit flipped, and whether the flips were those same ones.
    """
    changed = differing = 0
    for word in range(len(probe.due)):
        left = flips = probe.unstable[word]
        while left:
            bit = lanes.lowest_bit(left)
            flips ^= np.int64(not _flips(net, probe, 64 * word + bit)) << bit
            left &= left - 1
        changed, differing = changed | flips, differing | flips ^ probe.due[word]
        probe.due[word] = flips
    for word in range(len(probe.due)):
        left = probe.due[word]
        while left:
            _flip(net, outgoing, probe, 64 * word + lanes.lowest_bit(left))
            left &= left - 1
    return changed != 0, differing == 0

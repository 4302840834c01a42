"""Recall without a temperature.

A network's probes are split into groups, which threads share out. A group is swept in lanes, 64
probes at a time. If it has few probes, or once few units flip, it is quicker to take them singly.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from amem_torch.backends.base import Probes, RecallResult, RecallSettings, Stop
from amem_torch.backends.numba import lanes, singly
from amem_torch.backends.numba.prepared import KernelNetwork, Prepared, Terms, for_each_network
from amem_torch.core.network import Network
from amem_torch.core.patterns import count_wrong_bits
from amem_torch.core.rng import permutation
from amem_torch.jit import GROUP, inlined, kernel, simd
from amem_torch.utils.threads import for_each, thread_count

FIXED_POINT, CYCLE, CAP, ABANDONED = (int(stop) for stop in Stop)
NO_LIMIT = -1
_LARGEST_GROUP = 1280
_LARGE_NETWORK = 100_000
_USUAL_SWEEPS, _USUAL_FLIPS = 3.5, 0.35  # a probe's sweeps, and its flips for each unit
# Under an error limit, the worst probes go ahead of the rest after this many sweeps:
_SWEEPS_TOGETHER = 8
# as many as then have this multiple of the wrong bits that are still allowed.
_WORST_FIRST_FACTOR = 1.2
_UNITS_TOGETHER = 5000  # of the blocks that are swept at once
_KEPT_ORDER_ENTRIES = 2**21
_NO_SUMS, _NO_INDICES = np.zeros((0, 0), np.int32), np.zeros(0, np.int64)


class Schedule(NamedTuple):
    """Which sweeps one call of a kernel makes, and in what update order."""

    order_key: np.uint64
    first_sweep: int  # the number of the update order of sweep 0
    synchronous: bool
    start: int  # the sweeps made before this call
    pause: int  # the most that are made by its end
    max_sweeps: int


class KernelTargets(NamedTuple):
    """One network's `RecallTargets`. A probe that reaches a stable target skips its last sweep."""

    patterns: np.ndarray  # int8 (load, units)
    indices: np.ndarray  # (probes,): the pattern of each
    stable: bool  # every pattern is a fixed point
    error_limit: int  # or NO_LIMIT
    wrong_bits: np.ndarray  # under a limit, (probes,): of those finished. All threads share it


_NO_TARGETS = KernelTargets(np.zeros((0, 0), np.int8), _NO_INDICES, False, NO_LIMIT, _NO_INDICES)


class ProbeArrays(NamedTuple):
    """One network's probes and their results, which kernels write in place."""

    states: np.ndarray  # int8 (probes, units)
    clamp_mask: np.ndarray  # the same, or with no rows
    earlier: np.ndarray  # likewise: if synchronous, the states a sweep before they go on singly
    sweeps: np.ndarray  # int32 (probes,)
    stops: np.ndarray  # int8 (probes,): ABANDONED until the probe finishes


def recall(network: Network, probes: Probes, settings: RecallSettings) -> RecallResult:
    """Update each network's probes until they are at rest, in a two-cycle, or at the cap."""
    states, clamp_mask = lanes.states_and_clamps(probes)
    earlier = np.empty_like(states) if settings.synchronous else states[:, :0]
    sweeps, cap = np.zeros(states.shape[:2], np.int32), int(settings.max_sweeps)
    stops, connectivity = np.empty(states.shape[:2], np.int8), network.connectivity
    stops.fill(ABANDONED)
    stable = [] if probes.targets is None else (network.min_margins.min(1) >= 0).tolist()

    def recall_member(member: int, prepared: Prepared) -> None:
        own = ProbeArrays(
            states[member], clamp_mask[member], earlier[member], sweeps[member], stops[member]
        )
        net, targets = prepared.net, _targets_of(probes, stable, member)
        costs = singly.costs_of(connectivity, member, prepared)

        def run_group(probe_ids: np.ndarray) -> None:
            onward, sweeps = schedule, min(cap, _USUAL_SWEEPS)
            if schedule.start or not singly.is_quicker(costs, len(probe_ids), sweeps, _USUAL_FLIPS):
                job = (net, schedule, targets, own, probe_ids, costs)
                if not (made := _sweep_lanes(*job, prepared.terms, prepared.any_shifts)):
                    return
                onward = schedule._replace(start=made)
                probe_ids = probe_ids[own.stops[probe_ids] == ABANDONED]
            outgoing = singly.efferents_of(connectivity, member, prepared)
            _recall_singly(prepared, onward, targets, own, probe_ids, costs, outgoing)

        key, first_sweep = probes.order_keys[member], int(probes.first_sweep)
        schedule = Schedule(key, first_sweep, settings.synchronous, 0, cap, cap)
        groups = _split(net, np.arange(probes.counts[member]))
        if targets.error_limit != NO_LIMIT and cap > _SWEEPS_TOGETHER and not settings.synchronous:
            schedule = schedule._replace(pause=_SWEEPS_TOGETHER)
            for_each(run_group, groups)
            schedule = schedule._replace(start=_SWEEPS_TOGETHER, pause=cap)
            groups = _worst_first(net, targets, own)
        for_each(run_group, groups)

    for_each_network(recall_member, network, probes.counts.nonzero()[0].tolist())
    return RecallResult(states, sweeps, stops)


def _targets_of(probes: Probes, stable: list[bool], member: int) -> KernelTargets:
    """One network's part of `probes.targets`, with empty arrays for what is not given."""
    if (targets := probes.targets) is None:
        return _NO_TARGETS
    own = (targets.patterns[member], targets.indices[member], stable[member])
    if targets.error_limits is None:
        return KernelTargets(*own, NO_LIMIT, _NO_INDICES)
    wrong_bits = np.zeros(probes.counts[member], np.int64)
    return KernelTargets(*own, int(targets.error_limits[member]), wrong_bits)


def _split(net: KernelNetwork, probe_ids: np.ndarray) -> list[np.ndarray]:
    """Groups of a multiple of 32 probes. A large network gets one or more for each thread."""
    if len(probe_ids) <= (32 if len(net.sources) > _LARGE_NETWORK else _LARGEST_GROUP):
        return [probe_ids] * bool(len(probe_ids))
    threads = thread_count() if len(net.sources) > _LARGE_NETWORK else 1
    groups = threads * (1 + len(probe_ids) // (_LARGEST_GROUP * threads))
    size = 32 * -(-len(probe_ids) // (32 * groups))
    return [probe_ids[first : first + size] for first in range(0, len(probe_ids), size)]


def _worst_first(
    net: KernelNetwork, targets: KernelTargets, probes: ProbeArrays
) -> list[np.ndarray]:
    """Groups of the unfinished probes, the worst first, to pass the error limit early."""
    allowed = targets.error_limit - targets.wrong_bits.sum()
    if allowed < 0:
        return []
    probe_ids = np.flatnonzero(probes.stops[: len(targets.wrong_bits)] == ABANDONED)
    each = (probes.states[None], targets.patterns[None], targets.indices[None])
    wrong_bits = count_wrong_bits(*each, np.array([len(targets.wrong_bits)]))[0, probe_ids]
    order = np.argsort(-wrong_bits)
    needed = 1 + np.searchsorted(wrong_bits[order].cumsum(), _WORST_FIRST_FACTOR * allowed)
    if 2 * needed > len(probe_ids):
        return _split(net, probe_ids[order])
    return [probe_ids[order[:needed]], *_split(net, probe_ids[order[needed:]])]


@inlined
def _over_limit(targets: KernelTargets) -> bool:
    """Whether the finished probes have more wrong bits than the error limit."""
    wrong = 0
    for probe in range(len(targets.wrong_bits)):
        wrong += targets.wrong_bits[probe]
    return wrong > targets.error_limit >= 0


@inlined
def _record(
    probes: ProbeArrays, targets: KernelTargets, probe: int, stop: int, sweeps: int
) -> None:
    """Note how a probe ended, and count its wrong bits. Its state must be in `probes`."""
    probes.stops[probe], probes.sweeps[probe] = stop, sweeps
    if targets.error_limit != NO_LIMIT and stop != ABANDONED:
        state, target, wrong = probes.states[probe], targets.patterns[targets.indices[probe]], 0
        for unit in range(len(state)):
            wrong += state[unit] != target[unit]
        targets.wrong_bits[probe] = wrong


class _Group(NamedTuple):
    """The probes that one thread sweeps in lanes."""

    probe_ids: np.ndarray  # the probe in each lane
    blocks: lanes.Blocks
    # Where two more parts of a row of `blocks.words` begin, or 0: if synchronous, the states from
    # before those that are seen; and the targets, if they are stable.
    earlier: int
    targets: int
    order: np.ndarray  # int32 (units,)
    octets: np.ndarray  # uint8 (units,): scratch


@inlined
def _load_lanes(
    group: _Group,
    probes: ProbeArrays,
    targets: KernelTargets,
    probe_ids: np.ndarray,
    target_ids: np.ndarray,
) -> None:
    """Put each probe's state, clamp mask and target in its lane. `target_ids` is scratch."""
    for lane in range(len(probe_ids)):
        group.probe_ids[lane] = probe_ids[lane]
        target_ids[lane] = targets.indices[probe_ids[lane]] if targets.stable else 0
    blocks, parts = group.blocks, (probes.states, probes.clamp_mask, targets.patterns)
    for block in range(len(blocks.running)):
        for part, start in enumerate((0, blocks.clamps, group.targets)):
            chosen = (target_ids if part == 2 else group.probe_ids)[64 * block : 64 * block + 64]
            if start or not part:
                lanes.insert(parts[part], chosen, blocks.words[block, start:], group.octets)
        for tile in range(blocks.dirty_tiles.shape[1]):
            blocks.dirty_tiles[block, tile] = 1
        blocks.running[block] = ~(-2 << min(len(group.probe_ids) - 64 * block - 1, 63))


@inlined
def _lanes_for(count: int) -> int:
    """The lanes that a sweep of so many probes works on: the last block has 16, 32 or 64."""
    return (count + 63) & -64 if (count - 1) & 32 else (count + 15) & -16


@inlined
def _is_running(blocks: lanes.Blocks, lane: int) -> int:
    return (simd.at(blocks.running, lane >> 6) >> (lane & 63)) & 1


@inlined
def _compact(group: _Group, taken: int, left: int) -> None:
    """Move the running probes of the first `taken` lanes into the first `left`, to sweep fewer."""
    blocks, free = group.blocks, 0
    for lane in range(left, taken):
        if not _is_running(blocks, lane):
            continue
        while _is_running(blocks, free):
            free += 1
        block, new_block = lane >> 6, free >> 6
        group.probe_ids[free] = group.probe_ids[lane]
        blocks.running[block] ^= 1 << (lane & 63)
        blocks.running[new_block] ^= 1 << (free & 63)
        lanes.move(blocks.words[block], lane & 63, blocks.words[new_block], free & 63)
        dirty_tiles, new_dirty_tiles = blocks.dirty_tiles[block], blocks.dirty_tiles[new_block]
        for tile in range(len(dirty_tiles)):
            new_dirty_tiles[tile] |= dirty_tiles[tile] > 0


@inlined
def _stop_of(
    lane: int, changed: int, not_cycling: int, off_target: int, sweeps: int, max_sweeps: int
) -> tuple[int, int]:
    """A lane's stop, and its sweeps that changed something, from three masks of lanes."""
    if not (changed >> lane) & 1:
        return FIXED_POINT, sweeps - 1
    if not (not_cycling >> lane) & 1:
        return CYCLE, sweeps
    if sweeps == max_sweeps:
        return CAP, sweeps
    return ABANDONED if (off_target >> lane) & 1 else FIXED_POINT, sweeps


@inlined
def _finish(
    schedule: Schedule,
    targets: KernelTargets,
    probes: ProbeArrays,
    group: _Group,
    block: int,
    sweep: int,
) -> int:
    """Record the probes of a block that stop after this sweep, and return their mask."""
    blocks, words = group.blocks, group.blocks.words[block]
    now, changed = words[: len(group.order)], blocks.changed[block]
    may_cycle = schedule.synchronous and sweep > 1
    not_cycling = lanes.differing(now, words[group.earlier :]) if may_cycle else -1
    off_target = lanes.differing(now, words[group.targets :]) if targets.stable else -1
    going_on = changed & not_cycling & off_target if sweep < schedule.pause else 0
    left = finished = blocks.running[block] & ~going_on
    blocks.running[block] ^= finished
    lanes.extract(now, finished, probes.states, group.probe_ids[64 * block :], group.octets)
    while left:
        lane, left = lanes.lowest_bit(left), left & (left - 1)
        stop, sweeps = _stop_of(lane, changed, not_cycling, off_target, sweep, schedule.max_sweeps)
        _record(probes, targets, group.probe_ids[64 * block + lane], stop, sweeps)
    return finished


@inlined
def _write_states(group: _Group, probes: ProbeArrays) -> None:
    """Copy the states of the running probes back to `probes`, and if synchronous those before."""
    blocks, parts = group.blocks, (probes.states, probes.earlier)
    for block in range(len(blocks.running)):
        for part in range(1 + (blocks.seen > 0)):
            words, chosen = blocks.words[block, part * blocks.seen :], group.probe_ids[64 * block :]
            lanes.extract(words, blocks.running[block], parts[part], chosen, group.octets)


@kernel
def _sweep_lanes(
    net: KernelNetwork,
    schedule: Schedule,
    targets: KernelTargets,
    probes: ProbeArrays,
    probe_ids: np.ndarray,
    costs: singly.Costs,
    terms: Terms,
    shifts: Any,
) -> int:
    """Sweep the listed probes side by side, until they finish or pass the error limit.

    If the rest would be quicker singly, stop and return the sweeps made so far; otherwise 0.
    """
    taken = left = len(probe_ids)
    units, count, sweep = len(net.shifts), (taken + 63) // 64, schedule.start
    is_sync, is_clamped = schedule.synchronous, len(probes.clamp_mask) > 0
    last_part = units * (2 * is_sync + is_clamped + targets.stable)
    blocks = lanes.Blocks(
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.empty((count, units >> terms.tile_shift if terms.tile_shift >= 0 else 0), np.int8),
        np.zeros((count, last_part + units), np.int64),
        simd.aligned_zeros(count * lanes.index_bytes(terms), np.int8),
        units * is_sync,
        units * (1 + 2 * is_sync) * is_clamped,
    )
    order, octets = np.empty(units, np.int32), np.empty(units, np.uint8)
    parts = 2 * blocks.seen, last_part * targets.stable
    group = _Group(np.empty(taken, np.int64), blocks, parts[0], parts[1], order, octets)
    # Scattered afferents must find their words in the cache, but those of quads lie side by side.
    together = count if lanes.index_bytes(terms) else max(1, _UNITS_TOGETHER // units)
    flipped_before = 0
    for unit in range(units):
        order[unit] = unit
    _load_lanes(group, probes, targets, probe_ids, np.empty(taken, np.int64))
    while left and not _over_limit(targets):
        if _lanes_for(left) < _lanes_for(taken):
            _compact(group, taken, left)
            taken = left
        count, before, flipped, visited = (taken + 63) // 64, left, 0, 0
        if not schedule.synchronous:
            permutation(schedule.order_key, schedule.first_sweep + sweep, group.order)
        for block in range(count * schedule.synchronous):
            words = blocks.words[block]
            seen, earlier = words[blocks.seen :], words[group.earlier :]
            for unit in range(len(group.order)):
                earlier[unit], seen[unit] = seen[unit], words[unit]
        for first in range(0, count, together):
            end = min(taken, 64 * (first + together))
            flips, visits = lanes.sweep(net, terms, shifts, order, blocks, first, end)
            flipped, visited = flipped + flips, visited + visits
        sweep += 1
        for block in range(count):
            left -= simd.popcount(_finish(schedule, targets, probes, group, block, sweep))
        # Guess the sweeps to come: as many again, or until probes or flips run out at this rate.
        to_go = min(min(sweep, schedule.max_sweeps - sweep), left / (before - left + 0.01))
        if 0 < 2 * flipped < flipped_before:
            to_go = min(to_go, 0.5 + math.log(flipped) / math.log(flipped_before / flipped))
        flipped_before = flipped
        spent = visited * costs.visit * (0.6 + _lanes_for(taken) / count / 40)
        may_switch = left > 0 and schedule.pause == schedule.max_sweeps
        if may_switch and singly.cost(costs, left, flipped, to_go) < spent * to_go:
            _write_states(group, probes)
            return sweep
    return 0


class _Orders(NamedTuple):
    """The update orders of some sweeps, which probes that go singly share."""

    orders: np.ndarray  # int32 (slots, 2, units): an order, and its inverse, the *ranks*
    # (slots, 2): the sweep, counted from 1, whose order and whose ranks a slot holds
    sweeps: np.ndarray


def _recall_singly(
    prepared: Prepared,
    schedule: Schedule,
    targets: KernelTargets,
    probes: ProbeArrays,
    probe_ids: np.ndarray,
    costs: singly.Costs,
    outgoing: singly.Efferents,
) -> None:
    """Finish the listed probes one after another, or stop once the error limit is passed."""
    is_shared, slots = len(probe_ids) > 1 and not schedule.synchronous, 1
    if is_shared:
        slots = min(schedule.max_sweeps - schedule.start, 1 + _KEPT_ORDER_ENTRIES // costs.units)
    kept = _Orders(np.empty((slots, 2, costs.units), np.int32), np.zeros((slots, 2), np.int64))
    for first in range(0, len(probe_ids), GROUP):
        own, sums = probe_ids[first : first + GROUP], _NO_SUMS
        if 0.5 * costs.flip * len(own) > 1.3 * costs.visit:
            sums = singly.sums_in_lanes(prepared.terms, probes.states, own)
        if not _sweep_singly(
            prepared.net, schedule, targets, probes, own, costs, outgoing, kept, sums
        ):
            return


@inlined
def _slot_of(schedule: Schedule, kept: _Orders, sweep: int, with_ranks: bool) -> int:
    """Where the update order of a sweep, counted from 1, is kept. It is drawn if need be."""
    slot = sweep % len(kept.orders)
    order, ranks = kept.orders[slot, 0], kept.orders[slot, 1]
    if kept.sweeps[slot, 0] != sweep:
        permutation(schedule.order_key, schedule.first_sweep + sweep - 1, order)
        kept.sweeps[slot, 0] = sweep
    if with_ranks and kept.sweeps[slot, 1] != sweep:
        for position in range(len(order)):
            simd.put(ranks, simd.at(order, position), position)
        kept.sweeps[slot, 1] = sweep
    return slot


@kernel
def _sweep_singly(
    net: KernelNetwork,
    schedule: Schedule,
    targets: KernelTargets,
    probes: ProbeArrays,
    probe_ids: np.ndarray,
    costs: singly.Costs,
    outgoing: singly.Efferents,
    kept: _Orders,
    sums: np.ndarray,
) -> bool:
    """The kernel of `_recall_singly`; False if it stops. Any `sums` are those of the probes."""
    units, size = costs.units, singly.padded(costs.units)
    own_state, own_sums = np.zeros(size, np.int8), np.zeros(size, np.int32)
    scratch, masks = np.empty(units, np.int32), np.empty((2, size // 64), np.int64)
    for place in range(len(probe_ids)):
        if _over_limit(targets):
            return False
        number, sweep, stop = probe_ids[place], schedule.start, CAP
        probe = singly.Probe(own_state, sums[place] if len(sums) else own_sums, masks[0], masks[1])
        state = probes.states[number]
        if not len(sums):
            singly.add_all_efferents(outgoing, state, scratch, own_sums)
        clamp_mask = probes.clamp_mask[number] if len(probes.clamp_mask) else state[:0]
        earlier = probes.earlier[number] if schedule.synchronous and sweep else state[:0]
        singly.load(net, probe, state, clamp_mask, earlier)
        while sweep < schedule.max_sweeps and stop == CAP:
            unstable, changed, is_repeat = singly.find_unstable(probe), False, False
            if unstable and schedule.synchronous:
                changed, is_repeat = singly.sweep_together(net, outgoing, probe)
            elif unstable:
                is_sparse = len(probe_ids) > 1 and 2 * unstable * costs.flip < units
                slot = _slot_of(schedule, kept, sweep + 1, is_sparse)
                order, ranks = kept.orders[slot, 0], kept.orders[slot, 1, : units * is_sparse]
                changed = singly.sweep_in_order(net, outgoing, probe, order, ranks)
            sweep, stop = sweep + changed, (CYCLE if is_repeat else CAP) if changed else FIXED_POINT
        for unit in range(units):
            state[unit] = probe.state[unit]
        _record(probes, targets, number, stop, sweep)
    return True

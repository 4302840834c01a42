"""Recall without a temperature.

A network's probes are split into groups, which threads share out. A group is swept in lanes, 64
probes at a time. Once few probes are left or few units flip, it is quicker to finish them singly:
a probe's fields are then kept, so a visit is one test, and a flip updates the units that it feeds.
"""

import itertools
from typing import NamedTuple

import numpy as np

from amem_torch.backends.base import (
    Probes,
    RecallResult,
    RecallSettings,
    Stop,
    once_per_connectivity,
)
from amem_torch.backends.numba import lanes
from amem_torch.core.network import Connectivity, Network, efferents
from amem_torch.core.rng import permutation
from amem_torch.jit import GROUP, inlined, kernel, simd, width_of
from amem_torch.utils.threads import for_each, thread_count

FIXED_POINT, CYCLE, CAP, ABANDONED = (int(stop) for stop in Stop)
NO_LIMIT = -1
_LARGEST_GROUP = 1280
_LARGE_NETWORK = 100_000
# Under an error limit, the worst probes go ahead of the rest after this many sweeps:
_SWEEPS_TOGETHER = 8
# as many as then have this multiple of the wrong bits that are still allowed.
_WORST_FIRST_FACTOR = 1.2
# The costs choose a kernel, never a result. A call's is in nanoseconds, a unit's in connections.
_CALL_COST, _UNIT_COST = 30_000, 12
# Efferents take 12 bytes a connection, so larger networks stay in lanes.
_MOST_CONNECTIONS_SINGLY = 2**22
_KEPT_ORDER_ENTRIES = 2**21
_ONE_GROUP = width_of(GROUP)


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


class ProbeArrays(NamedTuple):
    """One network's probes and their results, which kernels write in place."""

    states: np.ndarray  # int8 (probes, units)
    clamp_mask: np.ndarray  # the same, or with no rows
    sweeps: np.ndarray  # int32 (probes,)
    stops: np.ndarray  # int8 (probes,): ABANDONED until the probe finishes


def recall(network: Network, probes: Probes, settings: RecallSettings) -> RecallResult:
    """Update each network's probes until they are at rest, in a two-cycle, or at the cap."""
    states, clamp_mask = lanes.states_and_clamps(probes)
    sweeps, cap = np.zeros(states.shape[:2], np.int32), int(settings.max_sweeps)
    stops = np.full(states.shape[:2], Stop.ABANDONED, np.int8)

    def recall_member(member: int, net: lanes.KernelNetwork) -> None:
        own = ProbeArrays(states[member], clamp_mask[member], sweeps[member], stops[member])
        targets = _targets_of(network, probes, member)

        def run_groups(schedule: Schedule, groups: list[np.ndarray]) -> None:
            may_switch = schedule.pause == cap and _can_run_singly(net, schedule, own)

            def run_group(probe_ids: np.ndarray) -> None:
                if made := _recall_in_lanes(net, schedule, targets, own, probe_ids, may_switch):
                    left = probe_ids[own.stops[probe_ids] == Stop.ABANDONED]
                    outgoing = _efferents_of(network.connectivity, member)
                    _recall_singly(net, outgoing, schedule._replace(start=made), targets, own, left)

            for_each(run_group, groups)

        key, first_sweep = probes.order_keys[member], int(probes.first_sweep)
        schedule = Schedule(key, first_sweep, settings.synchronous, 0, cap, cap)
        groups = _split(net, np.arange(probes.counts[member]))
        if targets.error_limit != NO_LIMIT and cap > _SWEEPS_TOGETHER and not settings.synchronous:
            run_groups(schedule._replace(pause=_SWEEPS_TOGETHER), groups)
            schedule = schedule._replace(start=_SWEEPS_TOGETHER)
            groups = _worst_first(net, targets, own)
        run_groups(schedule, groups)

    lanes.for_each_network(recall_member, network, np.flatnonzero(probes.counts).tolist())
    return RecallResult(states, sweeps, stops)


def _targets_of(network: Network, probes: Probes, member: int) -> KernelTargets:
    """One network's part of `probes.targets`, with empty arrays for what is not given."""
    targets, empty = probes.targets, np.zeros(0, np.int64)
    if targets is None:
        return KernelTargets(np.zeros((0, 0), np.int8), empty, False, NO_LIMIT, empty)
    stable = bool(network.min_margins[member].min() >= 0)
    own = (targets.patterns[member], targets.indices[member], stable)
    if targets.error_limits is None:
        return KernelTargets(*own, NO_LIMIT, empty)
    wrong_bits = np.zeros(probes.counts[member], np.int64)
    return KernelTargets(*own, int(targets.error_limits[member]), wrong_bits)


def _split(net: lanes.KernelNetwork, probe_ids: np.ndarray) -> list[np.ndarray]:
    """Groups of a multiple of 32 probes. A large network gets one or more for each thread."""
    threads = thread_count() if net.mean_degree * len(net.unit_table) > _LARGE_NETWORK else 1
    groups = threads * (1 + len(probe_ids) // (_LARGEST_GROUP * threads))
    size = 32 * max(1, -(-len(probe_ids) // (32 * groups)))
    return [probe_ids[first : first + size] for first in range(0, len(probe_ids), size)]


def _worst_first(
    net: lanes.KernelNetwork, targets: KernelTargets, probes: ProbeArrays
) -> list[np.ndarray]:
    """Groups of the unfinished probes, the worst first, to pass the error limit early."""
    allowed = targets.error_limit - targets.wrong_bits.sum()
    if allowed < 0:
        return []
    probe_ids = np.flatnonzero(probes.stops[: len(targets.wrong_bits)] == Stop.ABANDONED)
    wanted = targets.patterns[targets.indices[probe_ids]]
    wrong_bits = (probes.states[probe_ids] != wanted).sum(1, np.int32)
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


@inlined
def _cost_in_lanes(net: lanes.KernelNetwork, width: int) -> float:
    """Rough nanoseconds for one visit to a unit, in so many lanes."""
    return (net.mean_degree + _UNIT_COST) * (0.5 + 0.017 * width)


@inlined
def _cost_singly(net: lanes.KernelNetwork, probes: int, flips: int, sweeps: float) -> float:
    """Rough nanoseconds to find the probes' fields, and make sweeps of so many flips each."""
    units, size = len(net.unit_table), net.mean_degree + _UNIT_COST
    start = _CALL_COST + units * (size * (3 + probes / 16) + 3 * probes)
    return start + sweeps * (probes * units + 0.6 * flips * size)


class _ProbeLanes(NamedTuple):
    """A group of probes, each in a lane of a block of 64."""

    probe_ids: np.ndarray  # the probe in each lane
    running: np.ndarray  # int64 (blocks,): a bit for each lane
    dirty_tiles: np.ndarray  # (blocks, tiles)
    # Each block's row has four parts: the states, those a sweep earlier, clamps and targets.
    words: np.ndarray
    cuts: tuple[int, int, int]  # where the last three begin


@inlined
def _load_lanes(group: _ProbeLanes, probes: ProbeArrays, targets: KernelTargets) -> None:
    """Put each probe's state, clamp mask and target in its lane."""
    probe_ids, indices, same_target = group.probe_ids, targets.indices, 0
    for lane in range(len(probe_ids)):
        probe, block, bit = probe_ids[lane], lane >> 6, 1 << (lane & 63)
        group.running[block] |= bit
        words, (first, second, third) = group.words[block], group.cuts
        lanes.insert(probes.states[probe], words[:first], bit)
        if len(probes.clamp_mask):
            lanes.insert(probes.clamp_mask[probe], words[second:third], bit)
        if targets.stable:  # neighbours with one target are inserted together
            same_target, target = same_target | bit, indices[probe]
            if bit < 0 or lane + 1 == len(probe_ids) or indices[probe_ids[lane + 1]] != target:
                lanes.insert(targets.patterns[target], words[third:], same_target)
                same_target = 0


@inlined
def _lanes_for(count: int) -> int:
    """The lanes that a sweep of so many probes works on: the last block has 16, 32 or 64."""
    return (count + 63) & -64 if (count - 1) & 32 else (count + 15) & -16


@inlined
def _is_running(group: _ProbeLanes, lane: int) -> int:
    return (simd.at(group.running, lane >> 6) >> (lane & 63)) & 1


@inlined
def _write_states(group: _ProbeLanes, probes: ProbeArrays) -> None:
    """Copy the states of the running probes back to `probes`."""
    for lane in range(len(group.probe_ids)):
        if _is_running(group, lane):
            now = group.words[lane >> 6][: group.cuts[0]]
            lanes.extract(now, lane & 63, probes.states[group.probe_ids[lane]])


@inlined
def _compact(group: _ProbeLanes, taken: int, left: int) -> None:
    """Move the running probes of the first `taken` lanes into the first `left`, to sweep fewer."""
    free = np.int64(0)
    for lane in range(left, taken):
        if not _is_running(group, lane):
            continue
        while _is_running(group, free):
            free += 1
        block, new_block = lane >> 6, free >> 6
        group.probe_ids[free] = group.probe_ids[lane]
        group.running[block] ^= 1 << (lane & 63)
        group.running[new_block] ^= 1 << (free & 63)
        lanes.move(group.words[block], lane & 63, group.words[new_block], free & 63)
        dirty_tiles, new_dirty_tiles = group.dirty_tiles[block], group.dirty_tiles[new_block]
        for tile in range(len(dirty_tiles)):
            new_dirty_tiles[tile] |= dirty_tiles[tile] > 0


def _recall_in_lanes(
    net: lanes.KernelNetwork,
    schedule: Schedule,
    targets: KernelTargets,
    probes: ProbeArrays,
    probe_ids: np.ndarray,
    may_switch: bool,
) -> int:
    """Sweep the listed probes side by side, until they finish or pass the error limit.

    If the rest would be quicker singly, stop and return the sweeps made so far; otherwise 0.
    """
    units, blocks = len(net.unit_table), -(-len(probe_ids) // 64)
    needed = (True, schedule.synchronous, len(probes.clamp_mask) > 0, targets.stable)
    first, second, third, end = itertools.accumulate(units * part for part in needed)
    dirty_tiles = np.ones((blocks, units >> net.tile_shift if net.tile_shift >= 0 else 0), np.int8)
    running, words = np.zeros(blocks, np.int64), np.zeros((blocks, end), np.int64)
    group = _ProbeLanes(probe_ids.copy(), running, dirty_tiles, words, (first, second, third))
    order = np.arange(units, dtype=np.int32)
    updated = np.empty(units * schedule.synchronous, np.int64)
    return int(_sweep_lanes(net, schedule, targets, probes, group, order, updated, may_switch))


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


@kernel
def _sweep_lanes(
    net: lanes.KernelNetwork,
    schedule: Schedule,
    targets: KernelTargets,
    probes: ProbeArrays,
    group: _ProbeLanes,
    order: np.ndarray,
    updated: np.ndarray,
    may_switch: bool,
) -> int:
    """The kernel of `_recall_in_lanes`. `order` and `updated`, both (units,), are scratch."""
    taken = left = len(group.probe_ids)
    _load_lanes(group, probes, targets)
    sweep = schedule.start
    while left and not _over_limit(targets):
        if _lanes_for(left) < _lanes_for(taken):
            _compact(group, taken, left)
            taken = left
        if not schedule.synchronous:
            permutation(schedule.order_key, schedule.first_sweep + sweep, order)
        sweep, before, flipped, spent = sweep + 1, left, np.int64(0), 0.0
        for block in range((taken + 63) // 64):
            words, (first, second, third) = group.words[block], group.cuts
            now, earlier, clamps = words[:first], words[first:second], words[second:third]
            running, width = group.running[block], min(64, _lanes_for(taken - 64 * block))
            after = updated if schedule.synchronous else now
            for unit in range(len(updated)):
                updated[unit] = now[unit]
            changed, flips, visits = lanes.sweep(
                net, order, now, clamps, after, group.dirty_tiles[block], running, width
            )
            flipped, spent = flipped + flips, spent + visits * _cost_in_lanes(net, width)
            may_cycle = schedule.synchronous and sweep > 1
            not_cycling = lanes.differing(earlier, after) if may_cycle else -1
            off_target = lanes.differing(words[third:], after) if targets.stable else -1
            for unit in range(len(updated)):
                earlier[unit], now[unit] = now[unit], updated[unit]
            unfinished = changed & not_cycling & off_target
            group.running[block] &= unfinished if sweep < schedule.pause else 0
            finished = running ^ group.running[block]
            while finished:
                lane = simd.popcount((finished & -finished) - 1)
                finished, left = finished & (finished - 1), left - 1
                probe = group.probe_ids[64 * block + lane]
                lanes.extract(now, lane, probes.states[probe])
                stop, sweeps = _stop_of(
                    lane, changed, not_cycling, off_target, sweep, schedule.max_sweeps
                )
                _record(probes, targets, probe, stop, sweeps)
        # Guess the sweeps to come: as many again, or until all finish at the present rate.
        to_go = min(sweep, schedule.max_sweeps - sweep, left / (before - left + 0.01))
        if may_switch and _cost_singly(net, left, flipped, to_go) < spent * to_go:
            _write_states(group, probes)
            return sweep
    return 0


class _Efferents(NamedTuple):
    """One network's connections, grouped by their source."""

    offsets: np.ndarray
    fed_units: np.ndarray
    edges: np.ndarray  # counted from the network's first


@once_per_connectivity
def _efferents_of(connectivity: Connectivity, member: int) -> _Efferents:
    return _Efferents(*efferents(connectivity.rows_of(member), connectivity.sources))


def _can_run_singly(net: lanes.KernelNetwork, schedule: Schedule, probes: ProbeArrays) -> bool:
    """Recall must be asynchronous and unclamped, with 32-bit fields that have no dead zone."""
    return (
        not (schedule.synchronous or len(probes.clamp_mask))
        and net.weights.itemsize == 4
        and net.mean_degree * len(net.unit_table) <= _MOST_CONNECTIONS_SINGLY
        and (net.wide_type is None or bool(net.unit_table[:, lanes.MAX_SUM].max() < 2**28))
    )


@inlined
def _sweep_one_probe(
    order: np.ndarray,
    state: np.ndarray,
    fields: np.ndarray,
    outgoing: _Efferents,
    steps: np.ndarray,
) -> bool:
    """Update a state and its fields, both (units,), and return whether any unit flipped."""
    changed = False
    for position in range(len(order)):
        unit = simd.at(order, position)
        if simd.at(fields, unit) * simd.at(state, unit) < 0:
            sign, changed = -simd.at(state, unit), True
            simd.put(state, unit, sign)
            start, end = simd.at(outgoing.offsets, unit), simd.at(outgoing.offsets, unit + 1)
            for place in range(start, end):
                fed = simd.at(outgoing.fed_units, place)
                simd.put(fields, fed, simd.at(fields, fed) + sign * simd.at(steps, place))
    return changed


@kernel
def _recall_singly(
    net: lanes.KernelNetwork,
    outgoing: _Efferents,
    schedule: Schedule,
    targets: KernelTargets,
    probes: ProbeArrays,
    probe_ids: np.ndarray,
) -> None:
    """Finish the listed probes one after another, or stop once the error limit is passed."""
    units, first_edge = probes.states.shape[1], net.unit_table[0, lanes.START]
    steps = np.empty(len(outgoing.edges), np.int32)
    for place in range(len(steps)):
        steps[place] = 2 * simd.at(net.weights, first_edge + simd.at(outgoing.edges, place))
    # The probes share their update orders, so as many as fit are kept.
    kept = min(schedule.max_sweeps - schedule.start, 1 + _KEPT_ORDER_ENTRIES // units)
    orders, numbers = np.empty((kept, units), np.int32), np.zeros(kept, np.int64)
    start_fields, fields = np.empty((units, GROUP), np.int32), np.empty(units, np.int32)

    for place in range(len(probe_ids)):
        if _over_limit(targets):
            return
        if place % GROUP == 0:
            words = np.zeros(units, np.int64)
            for lane in range(min(GROUP, len(probe_ids) - place)):
                lanes.insert(probes.states[probe_ids[place + lane]], words, 1 << lane)
            for unit in range(units):
                on = lanes.sum_weights(simd.zeros(np.int32, _ONE_GROUP), net, unit, words)
                field = simd.subtract(simd.add(on, on), lanes.field_offset(net, unit))
                simd.store(start_fields, unit * GROUP, field)
        for unit in range(units):
            fields[unit] = start_fields[unit, place % GROUP]
        probe, sweep = probe_ids[place], schedule.start
        while sweep < schedule.max_sweeps:
            slot = sweep % kept
            if numbers[slot] != sweep + 1:
                permutation(schedule.order_key, schedule.first_sweep + sweep, orders[slot])
                numbers[slot] = sweep + 1
            if not _sweep_one_probe(orders[slot], probes.states[probe], fields, outgoing, steps):
                break
            sweep += 1
        _record(probes, targets, probe, CAP if sweep == schedule.max_sweeps else FIXED_POINT, sweep)

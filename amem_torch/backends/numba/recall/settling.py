"""Sweep a group of probes of one network side by side, and see how each one ends.

A probe that reaches a stable pattern is spared the sweep that would find it at rest.
"""

from typing import NamedTuple

import numpy as np

from amem_torch.backends.numba.recall import costs, job, lanes, seats
from amem_torch.backends.numba.recall.job import Aims, Table, Timing
from amem_torch.core.rng import permutation
from amem_torch.jit import inlined, kernel, simd


class _Room(NamedTuple):
    seated: seats.Seats
    order: np.ndarray
    updated: np.ndarray  # what a synchronous sweep writes


def settle(
    wiring: lanes.Wiring,
    timing: Timing,
    aims: Aims,
    table: Table,
    riders: np.ndarray,
    may_hand_over: bool,
) -> int:
    """Carry on the probes that `riders` lists, or stop once the quota is passed.

    If they would be quicker one at a time, return the sweeps made so far; otherwise 0.
    """
    units, needed = len(wiring.table), [True, timing.synchronous, len(table.held) > 0, aims.stable]
    room = _Room(
        seats.empty(riders, units, wiring.tile_shift, needed),
        np.arange(units, dtype=np.int32),
        np.empty(units * timing.synchronous, np.int64),
    )
    return int(_settle(wiring, timing, aims, table, room, may_hand_over))


@inlined
def _ending(
    lane: int, changed: int, moved_on: int, away: int, sweeps: int, cap: int
) -> tuple[int, int]:
    """The stop of a lane and its sweeps that changed something, from three masks of lanes."""
    if not (changed >> lane) & 1:
        return job.FIXED_POINT, sweeps - 1
    if not (moved_on >> lane) & 1:
        return job.CYCLE, sweeps
    if sweeps == cap:
        return job.CAP, sweeps
    return job.ABANDONED if (away >> lane) & 1 else job.FIXED_POINT, sweeps


@kernel
def _settle(
    wiring: lanes.Wiring, timing: Timing, aims: Aims, table: Table, room: _Room, may_hand_over: bool
) -> int:
    seated, order, updated = room
    taken = left = len(seated.riders)
    seats.board(seated, table, aims)
    sweep = timing.start
    while left and not job.over_quota(aims):
        if seats.lanes_for(left) < seats.lanes_for(taken):
            seats.close_up(seated, taken, left)
            taken = left
        if not timing.synchronous:
            permutation(timing.key, timing.first_sweep + sweep, order)
        sweep, before, flipped, spent = sweep + 1, left, np.int64(0), 0.0
        for block in range((taken + 63) // 64):
            words, (first, second, third) = seated.words[block], seated.cuts
            now, earlier, held = words[:first], words[first:second], words[second:third]
            running, width = seated.running[block], min(64, seats.lanes_for(taken - 64 * block))
            after = updated if timing.synchronous else now
            for unit in range(len(updated)):
                updated[unit] = now[unit]
            changed, flips, visits = lanes.sweep(
                wiring, order, now, held, after, seated.stirred[block], running, width
            )
            flipped, spent = flipped + flips, spent + visits * costs.in_lanes(wiring, width)
            moved_on = lanes.differing(earlier, after) if timing.synchronous and sweep > 1 else -1
            away = lanes.differing(words[third:], after) if aims.stable else -1
            for unit in range(len(updated)):
                earlier[unit], now[unit] = now[unit], updated[unit]
            seated.running[block] &= changed & moved_on & away if sweep < timing.pause else 0
            leaving = running ^ seated.running[block]
            while leaving:
                lane = simd.popcount((leaving & -leaving) - 1)
                leaving, left = leaving & (leaving - 1), left - 1
                probe = seated.riders[64 * block + lane]
                lanes.extract(now, lane, table.states[probe])
                stop, sweeps = _ending(lane, changed, moved_on, away, sweep, timing.cap)
                job.record(table, aims, probe, stop, sweeps)
        # The rest may take as long again, or end at the present rate.
        to_go = min(sweep, timing.cap - sweep, left / (before - left + 0.01))
        if may_hand_over and costs.singly(wiring, left, flipped, to_go) < spent * to_go:
            seats.alight(seated, table)
            return sweep
    return 0

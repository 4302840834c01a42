"""Split each network's probes into groups, and spread the groups over threads."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from amem_torch.backends.base import Probes, RecallResult, RecallSettings, Stop
from amem_torch.backends.numba.recall import glauber, lanes, settling, singly
from amem_torch.backends.numba.recall.job import NO_QUOTA, Aims, Table, Timing
from amem_torch.core.network import Network, on_host
from amem_torch.utils.threads import for_each, thread_count

_LARGEST_GROUP = 1280
_LARGE_NETWORK = 100_000
# Under a quota, the worst probes go ahead of the rest after this many sweeps:
_SWEEPS_TOGETHER = 8
# as many as then have this multiple of the wrong bits that are still allowed.
_SCOUTS_SPARE = 1.2


def recall(network: Network, probes: Probes, dynamics: RecallSettings) -> RecallResult:
    if dynamics.temperature:
        return glauber.recall(network, probes, dynamics)
    wiring_of, cap = lanes.wirings(network), int(dynamics.max_sweeps)
    states = on_host(probes.states).copy()
    sweeps = np.zeros(states.shape[:2], np.int32)
    stops = np.full(states.shape[:2], Stop.ABANDONED, np.int8)
    held = (
        states[:, :0]
        if probes.clamp_mask is None
        else on_host(probes.clamp_mask).astype(np.int8, "C")
    )

    def recall_member(member: int) -> None:
        key, first_sweep = probes.order_keys[member], int(probes.first_sweep)
        timing = Timing(key, first_sweep, dynamics.synchronous, 0, cap, cap)
        table = Table(states[member], held[member], sweeps[member], stops[member])
        efferents = functools.partial(singly.efferents_of, network.connectivity, member)
        work = _Member(wiring_of(member), _aims(network, probes, member), table, efferents)
        work.settle(timing, np.arange(probes.counts[member]))

    for_each(recall_member, np.flatnonzero(probes.counts).tolist())
    return RecallResult(states, sweeps, stops)


def _aims(network: Network, probes: Probes, member: int) -> Aims:
    goals, nothing = probes.targets, np.zeros(0, np.int64)
    if goals is None:
        return Aims(np.zeros((0, 0), np.int8), nothing, False, NO_QUOTA, nothing)
    stable = bool(network.min_margins[member].min() >= 0)
    aims = (goals.patterns[member], goals.indices[member], stable)
    if goals.error_limits is None:
        return Aims(*aims, NO_QUOTA, nothing)
    return Aims(*aims, int(goals.error_limits[member]), np.zeros(probes.counts[member], np.int64))


@dataclass(frozen=True, eq=False)
class _Member:
    """The recall of one network."""

    wiring: lanes.Wiring
    aims: Aims
    table: Table
    efferents: Callable[[], singly.Efferents]

    def settle(self, timing: Timing, riders: np.ndarray) -> None:
        """Under a quota, a few lost probes end it all, and the worst are the likeliest."""
        scouts = []
        can_pause = timing.cap > _SWEEPS_TOGETHER and not timing.synchronous
        if self.aims.quota != NO_QUOTA and can_pause:
            self._in_groups(timing._replace(pause=_SWEEPS_TOGETHER), self._groups(riders))
            timing = timing._replace(start=_SWEEPS_TOGETHER)
            riders, wrong_bits = self._worst_first(riders)
            spare = self.aims.quota - self.aims.wrong_bits.sum()
            if spare < 0:
                return
            needed = 1 + np.searchsorted(wrong_bits.cumsum(), _SCOUTS_SPARE * spare)
            if 2 * needed <= len(riders):
                scouts, riders = [riders[:needed]], riders[needed:]
        self._in_groups(timing, scouts + self._groups(riders))

    def _worst_first(self, riders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        riders = riders[self.table.stops[riders] == Stop.ABANDONED]
        wrong = self.table.states[riders] != self.aims.patterns[self.aims.targets[riders]]
        wrong_bits = wrong.sum(1, np.int32)
        order = np.argsort(-wrong_bits)
        return riders[order], wrong_bits[order]

    def _groups(self, riders: np.ndarray) -> list[np.ndarray]:
        connections = self.wiring.degree * len(self.wiring.table)
        sharers = thread_count() if connections > _LARGE_NETWORK else 1
        groups = sharers * (1 + len(riders) // (_LARGEST_GROUP * sharers))
        size = 32 * max(1, -(-len(riders) // (32 * groups)))
        return [riders[first : first + size] for first in range(0, len(riders), size)]

    def _in_groups(self, timing: Timing, groups: list[np.ndarray]) -> None:
        may_hand_over = timing.pause == timing.cap and singly.suits(self.wiring, timing, self.table)

        def settle_group(riders: np.ndarray) -> None:
            told = (self.aims, self.table)
            if made := settling.settle(self.wiring, timing, *told, riders, may_hand_over):
                riders = riders[self.table.stops[riders] == Stop.ABANDONED]
                onward = timing._replace(start=made)
                singly.settle(self.wiring, self.efferents(), onward, *told, riders)

        for_each(settle_group, groups)

"""Launches of the recall kernels. Jobs on the same networks share a launch."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import torch
import triton

from amem_torch.backends.base import RecallJob, RecallResult, RecallSettings, RecallTargets, Stop
from amem_torch.backends.triton import recall_kernels
from amem_torch.backends.triton.device import Afferents, field_type, joined, upload, with_warps
from amem_torch.backends.triton.streams import SHUFFLE_ROWS
from amem_torch.core.network import Array, Connectivity

LANES = recall_kernels.LANES.value
# The host looks at synchronous probes only once in this many sweeps.
SWEEPS_PER_ROUND = 8
_WARPS = 8
# A window's units times the afferents read of each in one step: one for every thread.
_GATHER = 32 * _WARPS
_NARROWEST_WINDOW, _WIDEST_WINDOW = 4, 32
_SYNCHRONOUS_WINDOW = 32


def launches(jobs: Sequence[RecallJob]) -> Iterator[list[RecallJob]]:
    """The jobs in order, in runs that can share a launch."""

    def kind(job: RecallJob) -> tuple[object, ...]:
        network, probes = job
        quota = None if probes.targets is None else probes.targets.error_limits
        absent = [part is None for part in (network.biases, probes.clamp_mask, quota)]
        return network.connectivity, network.rounding, probes.first_sweep, absent

    return (list(alike) for _, alike in itertools.groupby(jobs, kind))


def wanted_states(goals: RecallTargets, device: torch.device) -> torch.Tensor:
    """int8 (batch, probes, units): the pattern of each probe."""
    patterns = upload(goals.patterns, device)
    members = torch.arange(len(patterns), device=device)[:, None]
    return patterns[members, upload(goals.indices, device)]


class _Blocks:
    """The probes of a launch, as (blocks, units, lanes), and what both kernels take.

    A block's owner is its network in its job: job * batch + member. Only probes fill blocks.
    """

    def __init__(self, jobs: list[RecallJob], afferents: Afferents) -> None:
        self.device, connectivity = afferents.offsets.device, jobs[0].network.connectivity
        self.batch, self.units = connectivity.batch, connectivity.units
        self.probes = probes = [job.probes for job in jobs]
        counts = np.concatenate([each.counts for each in probes])
        owners, tiers = np.nonzero(np.arange(0, counts.max(), LANES) < counts[:, None])
        self.count, self.owners = len(owners), upload(owners, self.device)
        padding = tiers[:, None] * LANES + np.arange(LANES) >= counts[owners, None]
        self.sweeps = upload(-padding.astype(np.int32), self.device)
        self.sizes = np.bincount(owners // self.batch, minlength=len(jobs)).tolist()
        places = upload(np.stack([owners % self.batch, tiers]), self.device)
        self.places = [tuple(each) for each in places.split(self.sizes, 1)]

        self.states = self._in_lanes([each.states for each in probes])
        held = (
            None
            if probes[0].clamp_mask is None
            else self._in_lanes([each.clamp_mask for each in probes])
        )
        self.targets = self.allowances = None
        goals = [each.targets for each in probes if each.targets]
        if quotas := [each.error_limits for each in goals if each.error_limits is not None]:
            self.targets = self._in_lanes(wanted_states(each, self.device) for each in goals)
            self.allowances = upload(np.concatenate(quotas, dtype=np.int64), self.device)

        weights = joined([upload(job.network.weights, self.device) for job in jobs])
        biases = None
        if jobs[0].network.biases is not None:
            biases = joined([upload(job.network.biases, self.device) for job in jobs])
        self.field = field_type(_largest(weights) * afferents.largest_degree + _largest(biases))
        wired = (afferents.offsets, afferents.sources, weights, biases)
        sizes = (self.batch, self.units, jobs[0].network.rounding)
        self.arguments = (*wired, self.owners, held, self.sweeps, *sizes)

    def _in_lanes(self, tables: Iterable[Array]) -> torch.Tensor:
        shape = (self.count, self.units, LANES)
        blocks = torch.empty(shape, dtype=torch.int8, device=self.device)
        for table, part, places in zip(tables, blocks.split(self.sizes), self.places, strict=True):
            padded = torch.nn.functional.pad(
                upload(table, self.device).to(torch.int8), (0, 0, 0, -table.shape[1] % LANES)
            )
            part.copy_(padded.unflatten(1, (-1, LANES))[places].transpose(1, 2))
        return blocks

    def _by_probe(self, blocks: torch.Tensor) -> Iterator[torch.Tensor]:
        """From (blocks, lanes, ...) to a (batch, probes, ...) table for each job."""
        parts = blocks.split(self.sizes)
        for probes, part, places in zip(self.probes, parts, self.places, strict=True):
            count = probes.states.shape[1]
            padded = part.new_zeros((self.batch, triton.cdiv(count, LANES), *part.shape[1:]))
            padded[places] = part
            yield padded.flatten(1, 2)[:, :count].contiguous()

    def tiling(self, window: int) -> dict[str, object]:
        slots = _GATHER // window
        return {"FIELD": self.field, "WINDOW": window, "SLOTS": slots, **with_warps(_WARPS)}

    def outcomes(self, max_sweeps: int, cycling: torch.Tensor | None = None) -> list[RecallResult]:
        stops = torch.full_like(self.sweeps, Stop.FIXED_POINT, dtype=torch.int8)
        stops.masked_fill_(self.sweeps == max_sweeps, Stop.CAP)
        if cycling is not None:
            stops.masked_fill_(cycling, Stop.CYCLE)
        stops.masked_fill_(self.sweeps < 0, Stop.ABANDONED)
        parts = (self.states.transpose(1, 2), self.sweeps.clamp(min=0), stops)
        return [RecallResult(*tables) for tables in zip(*map(self._by_probe, parts), strict=True)]


def _largest(values: torch.Tensor | None) -> int:
    if values is None or not values.numel():
        return 0
    least, most = torch.stack(values.aminmax()).tolist()
    return max(-least, most)


def _window(connectivity: Connectivity) -> int:
    """About as many units of a random order as pass before one is fed by another of them."""
    mean_degree = max(1, len(connectivity.sources) / (connectivity.batch * connectivity.units))
    independent = triton.next_power_of_2(math.ceil(math.sqrt(2 * connectivity.units / mean_degree)))
    return min(max(independent, _NARROWEST_WINDOW), _WIDEST_WINDOW)


def recall(
    jobs: list[RecallJob], afferents: Afferents, dynamics: RecallSettings
) -> list[RecallResult]:
    """`jobs` is one of `launches`."""
    work = _Blocks(jobs, afferents)
    if dynamics.synchronous:
        return _recall_at_once(work, dynamics.max_sweeps)
    return _recall_in_order(work, dynamics.max_sweeps, _window(jobs[0].network.connectivity))


def _recall_in_order(work: _Blocks, max_sweeps: int, window: int) -> list[RecallResult]:
    keys = upload(np.concatenate([probes.order_keys for probes in work.probes]), work.device)
    orders = work.sweeps.new_empty((work.count, SHUFFLE_ROWS.value, work.units))
    if work.count:
        recall_kernels.sweep_in_order[(work.count,)](
            *work.arguments,
            work.states,
            work.targets,
            work.allowances,
            keys,
            orders,
            work.probes[0].first_sweep,
            max_sweeps,
            **work.tiling(window),
        )
    return work.outcomes(max_sweeps)


def _recall_at_once(work: _Blocks, max_sweeps: int) -> list[RecallResult]:
    even, odd, fresh = work.states, work.states.clone(), work.sweeps.clone()

    def latest() -> torch.Tensor:
        # A probe that has stopped is no longer written, so it rests where its last change put it.
        return odd.where((work.sweeps % 2 == 1)[:, None], even)

    programs = work.count * triton.cdiv(work.units, _SYNCHRONOUS_WINDOW)
    for sweep in range(max_sweeps):
        if sweep % SWEEPS_PER_ROUND == 0:
            running = work.sweeps.minimum(fresh) == sweep
            if sweep and work.targets is not None and work.allowances is not None:
                wrong = (latest() != work.targets).sum(1) * (~running & (work.sweeps >= 0))
                left = work.allowances.index_add(0, work.owners, -wrong.sum(1))
                work.sweeps.masked_fill_(running & (left < 0)[work.owners, None], -1)
            if not (running & (work.sweeps >= 0)).any():
                break
        buffers = (odd, even) if sweep % 2 else (even, odd)
        recall_kernels.sweep_at_once[(programs,)](
            *work.arguments, *buffers, fresh, sweep, **work.tiling(_SYNCHRONOUS_WINDOW)
        )
    work.states = latest()
    return work.outcomes(max_sweeps, cycling=fresh < work.sweeps)

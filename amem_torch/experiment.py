"""A batch of runs, and the memories that it trains."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from amem_torch.backends.base import Backend, Probes, RecallJob, RecallTargets, Stop
from amem_torch.core.corruption import Corruption
from amem_torch.core.geometry import Layout
from amem_torch.core.network import Array, Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.dynamics.base import Dynamics
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology

Columns = dict[str, np.ndarray]


def fits_device(rule: Rule, dynamics: Dynamics) -> bool:
    on_the_host = rule.unit_bias or rule.lesion or rule.inhibitory is not None
    return rule.name in ("ll", "km") and not on_the_host and not dynamics.temperature


@dataclass(frozen=True, eq=False)
class Outcome:
    """How probes ended; each table is (batch, probes), and zero past a network's count."""

    wrong_bits: np.ndarray  # of Stored.bits_judged
    stops: np.ndarray
    sweeps: np.ndarray
    exact: np.ndarray  # came to rest on the very pattern


@dataclass(frozen=True, eq=False)
class Stored:
    """Trained networks with their patterns."""

    network: Network
    patterns: Patterns
    rule: Rule
    dynamics: Dynamics
    backend: Backend
    streams: Streams
    layout: Layout

    @property
    def units(self) -> int:
        return self.network.connectivity.units

    @property
    def bits_judged(self) -> int:
        """Of one probe. At a temperature, its state counts after each of the averaged sweeps."""
        return self.units * (self.dynamics.averaged_sweeps if self.dynamics.temperature else 1)

    def keys(self, purpose: str) -> np.ndarray:
        return self.streams.keys(purpose, self.patterns.loads)

    def failed_units(self) -> np.ndarray:
        return (on_host(self.network.min_margins) < self.network.each("margins")[:, None]).sum(1)

    def damaged(self, damage: Corruption, purpose: str) -> Array:
        """Probes for `attempt`, which may be on the backend's device."""
        return self.backend.corrupt(damage, self.patterns, self.keys(purpose))

    def attempt(
        self,
        states: Array,
        targets: np.ndarray,
        counts: np.ndarray,
        dynamics: Dynamics | None = None,
        quota: np.ndarray | None = None,
        numbers: np.ndarray | None = None,
    ) -> Outcome:
        """Recall from `states`, and compare each end with the pattern that `targets` names."""
        return outcomes([Attempt(self, states, targets, counts, quota, numbers)], dynamics)[0]

    @functools.cached_property
    def stable(self) -> np.ndarray:
        """bool (batch, patterns): which are fixed points."""
        batch, load, _ = self.patterns.bits.shape
        if self.network.min_margins.min() >= 0:
            return np.arange(load) < self.patterns.loads[:, None]
        each = np.tile(np.arange(load), (batch, 1))
        return self.attempt(
            self.patterns.bits, each, self.patterns.loads, Dynamics("sync", 1)
        ).exact


class Attempt(NamedTuple):
    """The arguments of `Stored.attempt`."""

    stored: Stored
    states: Array
    targets: np.ndarray
    counts: np.ndarray
    quota: np.ndarray | None = None
    numbers: np.ndarray | None = None


def outcomes(attempts: Sequence[Attempt], dynamics: Dynamics | None = None) -> list[Outcome]:
    """Of attempts that share a backend and dynamics. A device can make them all at once."""
    if not attempts:
        return []
    backend, dynamics = attempts[0].stored.backend, dynamics or attempts[0].stored.dynamics
    goals = [
        RecallTargets(each.stored.patterns.bits, each.targets, each.quota) for each in attempts
    ]
    jobs = []
    for (stored, states, _, counts, _, numbers), own in zip(attempts, goals, strict=True):
        probes = Probes(states, counts, stored.keys("order"), targets=own, numbers=numbers)
        jobs.append(RecallJob(stored.network, probes))
    tables = []
    for each, own, end in zip(attempts, goals, backend.recall_each(jobs, dynamics), strict=True):
        if dynamics.temperature:
            wrong = _wrong_on_the_way(each, on_host(end.totals))
        else:
            wrong = backend.wrong_bits(end.states, own, each.counts)
        tables += [wrong, end.stops, end.sweeps]
    read = backend.fetch(tables)
    return [_outcome(each.counts, *read[3 * n : 3 * n + 3]) for n, each in enumerate(attempts)]


def _wrong_on_the_way(attempt: Attempt, totals: np.ndarray) -> np.ndarray:
    real = np.arange(totals.shape[1]) < attempt.counts[:, None]
    bits = attempt.stored.patterns.bits
    wanted = np.take_along_axis(bits, (attempt.targets * real)[..., None], 1)
    agreed = np.einsum("bpu,bpu->bp", totals, wanted, dtype=np.int64)
    return (attempt.stored.bits_judged - agreed) // 2 * real


def _outcome(counts: np.ndarray, wrong: np.ndarray, stops: Array, sweeps: Array) -> Outcome:
    real = np.arange(wrong.shape[1]) < counts[:, None]
    exact = real & (wrong == 0) & (stops == Stop.FIXED_POINT)
    return Outcome(wrong, stops * real, sweeps * real, exact)


@dataclass(eq=False)
class Trials:
    """Runs of one setting. They share nothing but the settings, so any batching gives the same."""

    topology: Topology
    source: PatternSampler
    rule: Rule
    dynamics: Dynamics
    backend: Backend
    streams: Streams

    @classmethod
    def joined(cls, parts: Sequence["Trials"]) -> "Trials":
        """One batch of the runs of settings that differ only in how one lattice is wired."""
        if len(parts) == 1:
            return parts[0]
        runs = [run for part in parts for run in part.streams.runs]
        whole = dataclasses.replace(parts[0], streams=Streams(parts[0].streams.seed, runs))
        # Built on copies, so that each part's own network is freed.
        networks = [dataclasses.replace(part).fixed_connectivity for part in parts]
        whole.fixed_connectivity = Connectivity.stack(networks)
        return whole

    @property
    def stays_on_device(self) -> bool:
        """Whether a load can be drawn, learned and recalled without its patterns on the host."""
        keeps = self.backend.draws_on_device and fits_device(self.rule, self.dynamics)
        return keeps and not self.rewires_for_each_load

    @property
    def rewires_for_each_load(self) -> bool:
        return self.topology.sees_patterns and not self.topology.wiring_load

    def same_load(self, load: int) -> np.ndarray:
        return np.full(len(self.streams.runs), load)

    @functools.cached_property
    def fixed_connectivity(self) -> Connectivity:
        others = None
        if load := self.topology.wiring_load:
            others = self.source.draw(self.streams.keys("others"), self.same_load(load))
        return self.topology.build(self.streams, others)

    def store(
        self, loads: np.ndarray, stop_if_unstable: bool = False, unseen: bool = False
    ) -> Stored:
        """Train each run on fresh patterns. A load of 0 leaves a run out.

        `unseen` promises that only the backend will read the patterns' bits.
        """
        keys = self.streams.keys("patterns", loads)
        if unseen and self.stays_on_device:
            patterns = self.backend.draw_patterns(self.source, keys, loads)
        else:
            patterns = self.source.draw(keys, loads)
        if self.rewires_for_each_load:
            connectivity = self.topology.build(self.streams, patterns)
        else:
            connectivity = self.fixed_connectivity
        network = self.rule.train(
            self.backend, connectivity, patterns, self.streams, stop_if_unstable
        )
        context = (self.rule, self.dynamics, self.backend, self.streams, self.topology.layout)
        return Stored(network, patterns, *context)

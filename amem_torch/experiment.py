"""The one pipeline: wire, fit and recall a batch of runs. Sweeps and `Memory` both go through it.

    connectivity = topology.build(streams, patterns)
    network = rule.train(backend, connectivity, patterns, streams)
    result = dynamics.run(backend, network, probes)

A metric takes an `Experiment` and turns these steps into columns.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from amem_torch.backends.base import (
    Backend,
    Probes,
    RecallJob,
    RecallResult,
    RecallTargets,
    RunSize,
    Stop,
)
from amem_torch.core.network import Array, Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.core.weights import stack_networks, with_margins
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology
from amem_torch.utils.threads import for_each, thread_count

Result = TypeVar("Result")

# Where each thread takes a chunk, one this small stays in cache and outweighs Python's overhead.
_CACHED_CONNECTIONS, _MOST_RUNS_PER_THREAD = 800_000, 16


@dataclass(frozen=True, eq=False)
class Scores:
    """How near probes ended to their patterns: (runs, probes), and zero past a run's count."""

    wrong_bits: np.ndarray  # out of Experiment.bits_scored
    stops: np.ndarray
    sweeps: np.ndarray
    exact: np.ndarray  # came to rest on the very pattern
    result: RecallResult  # as the dynamics gave it, and so perhaps on a device


@dataclass(eq=False)
class Experiment:
    """A batch of runs of one setting, and as much as has been built and trained for them.

    Runs share nothing but the setting, so any division into batches gives the same results.
    """

    topology: Topology
    rule: Rule
    dynamics: Dynamics
    backend: Backend
    streams: Streams  # the seed, and which runs these are
    sampler: PatternSampler  # where fresh patterns come from
    connectivity: Connectivity | None = None  # before any lesion; `wire` fills it in
    stored: Patterns | None = None
    trained: Network | None = None

    @property
    def runs(self) -> int:
        return len(self.streams.runs)

    @property
    def units(self) -> int:
        return self.sampler.units

    @property
    def patterns(self) -> Patterns:
        """The patterns that were stored."""
        if self.stored is None:
            raise AmemError("this memory holds no patterns: call fit() first")
        return self.stored

    @property
    def network(self) -> Network:
        """The weights that were learned."""
        if self.trained is None:
            raise AmemError("this memory has no weights yet: call fit() first")
        return self.trained

    @property
    def connections(self) -> Connectivity:
        """The connectivity in use: what any lesion has left."""
        return self.trained.connectivity if self.trained else self.wire()

    @property
    def rewires(self) -> bool:
        """Whether the wiring is chosen anew for each set of patterns."""
        return self.topology.sees_patterns and not self.topology.wiring_load

    @property
    def stays_on_device(self) -> bool:
        """Whether patterns can be drawn, learned and recalled without being on the host."""
        in_kernels = self.dynamics.follows_sign and not self.dynamics.temperature
        able = self.backend.draws_on_device and self.rule.trains_on_device
        return able and in_kernels and not self.rewires

    def keys(self, purpose: str) -> np.ndarray:
        """uint64 (runs,): the keys of a random stream that is new for each load."""
        return self.streams.keys(purpose, self.patterns.loads)

    # Wiring and training

    def wire(self) -> Connectivity:
        """The connectivity of each run, which is built at the first call."""
        if self.connectivity is None:
            others = None
            if load := self.topology.wiring_load:
                others = self.sampler.draw(self.streams.keys("others"), np.full(self.runs, load))
            self.connectivity = self.topology.build(self.streams, others)
        return self.connectivity

    def fit(self, patterns: Patterns, stop_if_unstable: bool = False) -> "Experiment":
        """A copy that has learned these patterns.

        With `stop_if_unstable`, a run may be left half trained once it has an unstable pattern.
        """
        connectivity = self.topology.build(self.streams, patterns) if self.rewires else self.wire()
        may_stop = stop_if_unstable and self.dynamics.follows_sign
        network = self.rule.train(self.backend, connectivity, patterns, self.streams, may_stop)
        return self._holding(connectivity, patterns, network)

    def draw(self, loads: int | np.ndarray, on_device: bool = False) -> Patterns:
        """Fresh patterns: so many for all runs or for each, where 0 leaves a run out.

        With `on_device` they may stay there, and then only the backend can read their bits.
        """
        loads = np.full(self.runs, loads, np.int64)
        keys = self.streams.keys("patterns", loads)
        if on_device and self.stays_on_device:
            return self.backend.draw_patterns(self.sampler, keys, loads)
        return self.sampler.draw(keys, loads)

    def anew(self) -> "Experiment":
        """A copy on the same arrays, without anything that was worked out from their values."""
        stored = self.stored and Patterns(self.stored.bits, self.stored.loads)
        return self._holding(self.connectivity, stored, self.trained)

    def unfitted(self) -> "Experiment":
        """A copy without patterns or weights, and without wiring that was chosen for them."""
        connectivity = None if self.rewires else self.connectivity
        return self._holding(connectivity, None, None)

    def _holding(
        self, connectivity: Connectivity | None, stored: Patterns | None, trained: Network | None
    ) -> "Experiment":
        """The same setting and runs. `replace` takes several times as long."""
        setting = (self.topology, self.rule, self.dynamics, self.backend, self.streams)
        return Experiment(*setting, self.sampler, connectivity, stored, trained)

    def with_margins(self) -> "Experiment":
        """A copy whose `min_margins` come from its weights and patterns, if it has both."""
        if self.stored is None or self.trained is None:
            return self
        network = self.trained
        measured = with_margins(network.connectivity, self.stored, network.weights, network.biases)
        network = replace(network, min_margins=measured.min_margins)
        return self._holding(self.connectivity, self.stored, network)

    def failed_units(self) -> np.ndarray:
        """(runs,): how many units have an aligned field below what the rule asks for."""
        required = self.network.each("margins")[:, None]
        return (on_host(self.network.min_margins) < required).sum(1)

    # Recall

    def probes(
        self,
        states: Array,
        counts: np.ndarray,
        targets: np.ndarray | None = None,
        error_limits: np.ndarray | None = None,
        numbers: np.ndarray | None = None,
    ) -> Probes:
        """The probes of a metric. `Probes` and `RecallTargets` give the shapes of the arguments."""
        wanted = (
            None if targets is None else RecallTargets(self.patterns.bits, targets, error_limits)
        )
        return Probes(states, counts, self.keys("order"), targets=wanted, numbers=numbers)

    def recall(self, probes: Probes) -> RecallResult:
        """Run the dynamics from each probe."""
        return self.dynamics.run(self.backend, self.network, probes)

    def score(self, probes: Probes) -> Scores:
        """Recall probes that have targets, and compare each end with its target."""
        return score_each([(self, probes)])[0]

    @property
    def bits_scored(self) -> int:
        """Of one probe. At a temperature, its state counts after each of the averaged sweeps."""
        dynamics = self.dynamics
        return self.network.connectivity.units * (
            dynamics.averaged_sweeps if dynamics.temperature else 1
        )

    def scored_states(self, probes: Probes, result: RecallResult) -> Iterator[np.ndarray]:
        """The ends of a recall; or at a temperature, its states after each averaged sweep.

        Backends keep only the sum of those, so the same recall is made again in steps.
        """
        dynamics = self.dynamics
        if not dynamics.temperature:
            yield self.backend.fetch([result.states])[0]
            return
        unscored = dynamics.max_sweeps - dynamics.averaged_sweeps
        yield from self.replay(probes, [unscored + 1, *[1] * (dynamics.averaged_sweeps - 1)])

    def replay(self, probes: Probes, steps: Iterable[int]) -> Iterator[np.ndarray]:
        """One recall made in steps of so many sweeps: its states after each, on the host."""
        dynamics = self.dynamics
        for sweeps in steps:
            if dynamics.max_sweeps != sweeps:
                dynamics = replace(dynamics, max_sweeps=sweeps)
            step = dynamics.run(self.backend, self.network, probes)
            (states,) = self.backend.fetch([step.states])
            probes = replace(probes, states=states, first_sweep=probes.first_sweep + sweeps)
            yield states

    def periods(self, probes: Probes, result: RecallResult) -> np.ndarray:
        """(runs, probes), for a result of `recall`: 1 at rest, more in a cycle, 0 at the cap."""
        return self.dynamics.periods(self.backend, RecallJob(self.network, probes), result)

    def synchronous(self, max_sweeps: int) -> "Experiment":
        """A copy that updates all units at once, without noise."""
        return replace(self, dynamics=self.dynamics.as_synchronous(max_sweeps))

    @functools.cached_property
    def stable(self) -> np.ndarray:
        """bool (runs, patterns): which patterns are fixed points of the dynamics."""
        bits, loads = self.patterns.bits, self.patterns.loads
        each = np.tile(np.arange(bits.shape[1]), (self.runs, 1))
        if self.dynamics.follows_sign and self.network.min_margins.min() >= 0:
            return each < loads[:, None]
        return self.synchronous(1).score(self.probes(bits, loads, each)).exact

    # Chunks

    def members(self, first: int, last: int) -> "Experiment":
        """The runs in this range, as a batch of their own."""
        stored = self.stored
        if stored is not None:
            # Patterns that all runs share are a read-only view, which kernels do not take.
            bits = np.require(stored.bits[first:last], requirements=["C", "W"])
            stored = Patterns(bits, stored.loads[first:last])
        return replace(
            self,
            streams=Streams(self.streams.seed, self.streams.runs[first:last]),
            connectivity=self.connectivity and self.connectivity.members(first, last),
            stored=stored,
            trained=self.trained and self.trained.members(first, last),
        )

    @staticmethod
    def stack(parts: Sequence["Experiment"]) -> "Experiment":
        """One batch of the parts' runs, wiring and weights, with the setting of the first."""
        first = replace(parts[0], stored=None)
        if len(parts) == 1:
            return first
        streams = Streams(first.streams.seed, [run for part in parts for run in part.streams.runs])
        trained = first.trained and stack_networks([part.network for part in parts])
        if trained and not first.rule.lesion:
            connectivity = trained.connectivity
        else:
            connectivity = Connectivity.stack([part.wire() for part in parts])
        return replace(first, streams=streams, connectivity=connectivity, trained=trained)

    def bytes_per_run(
        self, load: int, probes_per_pattern: int = 1, searches: bool = False
    ) -> float:
        """A generous estimate of one run's peak memory. A search goes up to about 2k patterns."""
        units, connections = self.topology.units, self.topology.connections
        most = max(load, 2 * connections / units if searches else 0)
        counts = (units, connections, most, most * probes_per_pattern)
        costs = (self.rule.bytes_per_connection, self.dynamics.bytes_per_state)
        return self.backend.bytes_per_run(RunSize(*counts, *costs, searches, self.stays_on_device))

    def chunk_size(self, bytes_per_run: float, memory_gb: float, per_thread: bool) -> int:
        """How many runs go through together. `per_thread` sizes chunks to run side by side."""
        fits = memory_gb * 1e9 / bytes_per_run
        if per_thread and self.backend.shares_threads:
            cached = _CACHED_CONNECTIONS / max(1, self.topology.connections)
            fits = min(min(fits, self.runs) / thread_count(), cached, _MOST_RUNS_PER_THREAD)
        return max(1, int(fits))

    def map_chunks(
        self,
        function: Callable[["Experiment", slice], Result],
        estimate: Callable[[], float],
        memory_gb: float,
        per_thread: bool = False,
    ) -> list[Result]:
        """function(chunk, its slice of the runs), for chunks that fit the memory budget.

        `estimate` gives the bytes of one run.
        """
        if self.runs == 1:
            return [function(self, slice(0, 1))]
        bytes_per_run = estimate()
        size, results = self.chunk_size(bytes_per_run, memory_gb, per_thread), {}

        def run(first: int) -> None:
            last = min(first + size, self.runs)
            results[first] = function(self.members(first, last), slice(first, last))

        firsts = range(0, self.runs, size)
        if per_thread and fits_one_thread(self.backend, bytes_per_run * size, memory_gb):
            for_each(run, firsts)
        else:
            for first in firsts:
                run(first)
        return [results[first] for first in firsts]


def fits_one_thread(backend: Backend, chunk_bytes: float, memory_gb: float) -> bool:
    """Whether such chunks can run side by side. A larger one has all the threads to itself."""
    return backend.shares_threads and chunk_bytes <= memory_gb * 1e9 / thread_count()


def score_each(jobs: Sequence[tuple[Experiment, Probes]]) -> list[Scores]:
    """`Experiment.score` for experiments with one backend and dynamics. It waits only once."""
    if not jobs:
        return []
    backend, dynamics = jobs[0][0].backend, jobs[0][0].dynamics
    results = dynamics.run_each(backend, [RecallJob(each.network, probes) for each, probes in jobs])
    tables = []
    for (experiment, probes), result in zip(jobs, results, strict=True):
        assert probes.targets is not None
        if dynamics.temperature:
            indices = (probes.targets.indices * probes.is_real)[..., None]
            wanted = np.take_along_axis(experiment.patterns.bits, indices, 1)
            agreed = np.einsum("bpu,bpu->bp", on_host(result.totals), wanted, dtype=np.int64)
            wrong_bits = (experiment.bits_scored - agreed) // 2 * probes.is_real
        else:
            wrong_bits = backend.wrong_bits(result.states, probes.targets, probes.counts)
        tables += [wrong_bits, result.stops, result.sweeps]
    fetched, scores = backend.fetch(tables), []
    for index, (_, probes) in enumerate(jobs):
        (wrong_bits, stops, sweeps), is_real = fetched[3 * index : 3 * index + 3], probes.is_real
        exact = is_real & (wrong_bits == 0) & (stops == Stop.FIXED_POINT.value)
        scores.append(Scores(wrong_bits, stops * is_real, sweeps * is_real, exact, results[index]))
    return scores

"""Effective Capacity: the highest load at which noisy copies of the patterns are restored."""

import functools
import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from amem_torch.backends.base import Probes, Stop
from amem_torch.core.components import key
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.geometry import wiring_columns
from amem_torch.core.patterns import Patterns
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError, warn
from amem_torch.experiment import Experiment, Scores, score_each
from amem_torch.metrics.base import Column, Columns, Metric
from amem_torch.metrics.overlap import OverlapMetric, centred_after_recall, most_wrong_bits
from amem_torch.topologies.base import Topology
from amem_torch.utils.checks import check_positive, one_of

# The search on random patterns ends at this many times k, which no useful setting reaches.
_HIGHEST_MULTIPLE = 32


@dataclass(frozen=True, kw_only=True)
class Capacity(Metric):
    """A search for the highest load that passes. Its name is also that of its random stream."""

    searches = True
    noise_kind: ClassVar[NoiseKind]
    noise_share: ClassVar[float]

    search: str = key(
        "binary", "how the highest load is sought", one_of("binary", "linear"), kind="text"
    )

    def error_limits(self, fitted: Experiment) -> np.ndarray | None:
        """(runs,): the most wrong bits with which a load can pass, if there is such a number."""
        raise NotImplementedError

    def restored(self, fitted: Experiment, probes: Probes, scores: Scores) -> np.ndarray:
        """bool (runs,): whether these scores pass."""
        raise NotImplementedError

    def corruption(self, patterns: Patterns) -> Corruption:
        """One probe for each pattern, redrawn while it is nearer to another."""
        return Corruption.once_each(patterns, self.noise_kind, self.noise_share, avoid_others=True)

    def load_in(self, row: dict[str, Any]) -> int:
        return max(1, row[self.name])

    def example_probes(self, experiment: Experiment) -> np.ndarray:
        patterns = experiment.patterns
        return self.corruption(patterns).apply(patterns, experiment.keys(self.name))

    def measure(self, experiment: Experiment) -> Columns:
        """Search in every run at once. Wiring that sees patterns is reported at the load found.

        Each load has patterns of its own. So a device may try loads before the search asks for
        them, and the search takes the same steps all the same.
        """
        searches = self.load_searches(experiment)
        at_once = experiment.backend.loads_at_once(len(searches))
        at_once = at_once if experiment.stays_on_device else 1
        failed_units, of_wiring = np.zeros(len(searches), np.int64), Columns()

        def advance(coming: np.ndarray) -> None:
            tried = self._fit_each(experiment, coming)
            for fitted, passes in zip(tried, self._passes(tried), strict=True):
                loads = fitted.patterns.loads
                wanted = (loads > 0) & (loads == [search.next_load() for search in searches])
                for run in np.flatnonzero(wanted):
                    searches[run].record(int(loads[run]), passes[run])
                np.copyto(failed_units, fitted.failed_units(), where=wanted & passes)
                if experiment.rewires:
                    layout = experiment.topology.layout
                    for column, values in wiring_columns(fitted.connections, layout).items():
                        kept = of_wiring.get(column, 0.0)
                        of_wiring[column] = np.where(passes | (loads == 1), values, kept)

        while (coming := np.array([each.coming_loads(at_once) for each in searches]).T).any():
            advance(coming)
        return of_wiring | {
            self.name: np.array([search.passed for search in searches]),
            f"{self.name}_lower_bound": np.array([int(s.passed == s.limit) for s in searches]),
            f"{self.name}_failed_units": failed_units,
        }

    def load_searches(self, experiment: Experiment) -> list["LoadSearch"]:
        """A search for each run, which starts from its k."""
        if experiment.rewires:
            degrees = [experiment.topology.neighbourhood] * experiment.runs
        else:
            degrees = experiment.wire().mean_degrees.tolist()
        pool, linear = experiment.sampler.pool, self.search == "linear"
        limits = [_HIGHEST_MULTIPLE * k if pool is None else len(pool) for k in degrees]
        return [LoadSearch(k, limit, linear) for k, limit in zip(degrees, limits, strict=True)]

    def _fit_each(self, experiment: Experiment, coming: np.ndarray) -> list[Experiment]:
        """Fit each row of (tries, runs) loads. Only the first, which is surely needed, may fail."""
        tried: list[Experiment] = []
        for loads in coming[coming.any(1)]:
            try:
                patterns = experiment.draw(loads, on_device=True)
                tried.append(experiment.fit(patterns, self.needs_rest))
            except AmemError:
                if not tried:
                    raise
        fetched = experiment.backend.fetch([each.network.min_margins for each in tried])
        for each, min_margins in zip(tried, fetched, strict=True):
            if min_margins is not each.network.min_margins:
                each.trained = replace(each.network, min_margins=min_margins)
        return tried

    def _probes(self, fitted: Experiment) -> Probes | None:
        """The probes of the runs that can still pass, with each run's limit of wrong bits."""
        counts = fitted.patterns.loads
        if self.needs_rest and fitted.dynamics.follows_sign:
            # No probe can come to rest on a pattern that is not a fixed point.
            counts = counts * (fitted.network.min_margins.min(1) >= 0)
            if not counts.any():
                return None
        corruption = replace(self.corruption(fitted.patterns), counts=counts)
        states = fitted.backend.corrupt(corruption, fitted.patterns, fitted.keys(self.name))
        return fitted.probes(states, counts, corruption.targets, self.error_limits(fitted))

    def _passes(self, tried: list[Experiment]) -> np.ndarray:
        """bool (tries, runs): whether each load is restored."""
        passes = np.zeros((len(tried), tried[0].runs), bool)
        jobs = {row: (each, p) for row, each in enumerate(tried) if (p := self._probes(each))}
        for row, scores in zip(jobs, score_each([*jobs.values()]), strict=True):
            fitted, probes = jobs[row]
            passes[row] = self.restored(fitted, probes, scores) & (probes.counts > 0)
        return passes


def _columns(name: str, meaning: str, label: str) -> dict[str, Column]:
    return {
        name: Column(meaning, label, headline=True, is_capacity=True),
        f"{name}_lower_bound": Column("1 if the search ran out of patterns"),
        f"{name}_failed_units": Column("the units that failed at the load found", is_fault=True),
    }


@dataclass(frozen=True, kw_only=True)
class EffectiveCapacity(OverlapMetric, Capacity):
    """The most patterns that come back nearly right, after 30% of their bits are flipped.

    This is the measure of the paper on scaling.
    """

    name = "ec"
    noise_kind = NoiseKind.FLIP
    noise_share = 0.3
    columns: ClassVar[dict[str, Column]] = _columns(
        name,
        "the most patterns that come back to the target overlap, after 30% of their bits flip",
        "Effective Capacity",
    )

    target: float = key(
        0.95,
        "the mean overlap that passes",
        functools.partial(check_positive, most=1),
        axis="Target overlap",
    )

    @property
    def pass_mark(self) -> float:
        return self.target

    def check_fits(self, topology: Topology, dynamics: Dynamics) -> None:
        super().check_fits(topology, dynamics)
        if self.target <= (at_start := 1 - 2 * self.noise_share):
            warn(
                f"probes start at an overlap of {at_start:g}, so a network without weights can "
                f"pass {self} at target={self.target}"
            )

    def error_limits(self, fitted: Experiment) -> np.ndarray | None:
        if self.centred:
            return None
        loads, bits = fitted.patterns.loads.tolist(), fitted.bits_scored
        return np.array([most_wrong_bits(self.target, load * bits) for load in loads], np.int64)

    def restored(self, fitted: Experiment, probes: Probes, scores: Scores) -> np.ndarray:
        if self.centred:
            overlaps = centred_after_recall(fitted, probes, scores.result)
            return np.array([*map(math.fsum, overlaps.tolist())]) >= self.target * probes.counts
        finished = (scores.stops != Stop.ABANDONED).all(1)
        return finished & (scores.wrong_bits.sum(1) <= self.error_limits(fitted))


@dataclass(frozen=True, kw_only=True)
class Ec100(Capacity):
    """The most patterns that all come back exactly, after 60% of their bits are redrawn.

    This is EC-100, from Calcraft, Adams and Davey's paper on images.
    """

    name = "ec100"
    needs_rest = True
    noise_kind = NoiseKind.REDRAW
    noise_share = 0.6
    columns: ClassVar[dict[str, Column]] = _columns(
        name,
        "capacity: the most patterns that all come back exactly, after 60% of bits are redrawn",
        "Effective Capacity (EC-100)",
    )

    def error_limits(self, fitted: Experiment) -> np.ndarray:
        return np.zeros_like(fitted.patterns.loads)

    def restored(self, fitted: Experiment, probes: Probes, scores: Scores) -> np.ndarray:
        return scores.exact.sum(1) == probes.counts


@dataclass
class LoadSearch:
    """Bisects between 0 and k + 1, doubling the top whenever it passes; or counts up from 1."""

    top: int
    limit: int
    linear: bool
    passed: int = 0
    failed: int | None = None

    def next_load(self) -> int:
        """The load to try now, or 0 once the search is over."""
        if self.passed == self.limit or self.failed == self.passed + 1:
            return 0
        if self.linear:
            return self.passed + 1
        return (self.passed + (self.failed or min(self.top, self.limit) + 1)) // 2

    def record(self, load: int, passes: bool) -> None:
        """Take the result of trying a load."""
        if passes:
            self.passed = load
            self.top *= 2 if load == self.top else 1
        else:
            self.failed = load

    def coming_loads(self, count: int) -> list[int]:
        """The next load, the two that may follow it, and so on; 0 where there are no more."""
        loads: list[int] = []
        futures = deque([self])
        while futures and len(loads) < count:
            future = futures.popleft()
            if load := future.next_load():
                loads.append(load)
                for passes in (True, False) if len(loads) < count else ():
                    futures.append(replace(future))
                    futures[-1].record(load, passes)
        return loads + [0] * (count - len(loads))

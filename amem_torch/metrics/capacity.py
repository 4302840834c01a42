"""Effective Capacity: the highest load at which damaged patterns are restored."""

import functools
from collections import deque
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar

import numpy as np

from amem_torch.backends.base import Stop
from amem_torch.core.components import key
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.patterns import Patterns
from amem_torch.core.wiring import wiring_columns
from amem_torch.errors import AmemError
from amem_torch.experiment import Attempt, Columns, Stored, Trials, outcomes
from amem_torch.metrics.base import Capacity, Column, capacity_columns
from amem_torch.utils.checks import check_positive

# The search on random patterns ends at this many times k, which no useful setting reaches.
_HIGHEST_MULTIPLE = 32


@dataclass(frozen=True)
class RecallCriterion:
    """What a load must do to pass. `name` is that of its columns and its random stream."""

    name: str
    noise_kind: NoiseKind
    share: float
    target: float | None = None  # the mean overlap; None asks for every pattern exactly

    def damage(self, patterns: Patterns) -> Corruption:
        return Corruption.once_each(patterns, self.noise_kind, self.share, avoid_others=True)


@dataclass
class LoadSearch:
    """Bisects between 0 and k + 1, doubling the top whenever it passes; or counts up from 1."""

    top: int
    limit: int
    linear: bool
    passed: int = 0
    failed: int | None = None

    def next_load(self) -> int:
        """0 once the search is over."""
        if self.passed == self.limit or self.failed == self.passed + 1:
            return 0
        if self.linear:
            return self.passed + 1
        return (self.passed + (self.failed or min(self.top, self.limit) + 1)) // 2

    def record(self, load: int, passes: bool) -> None:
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


def _store_each(trials: Trials, coming: np.ndarray, demand: RecallCriterion) -> list[Stored]:
    """For each row of loads. Only the first is sure to be needed, so only it may fail."""
    tried: list[Stored] = []
    for loads in coming[coming.any(1)]:
        try:
            tried.append(trials.store(loads, stop_if_unstable=demand.target is None, unseen=True))
        except AmemError:
            if not tried:
                raise
    fields = trials.backend.fetch([stored.network.min_margins for stored in tried])
    return [
        replace(stored, network=replace(stored.network, min_margins=min_margins))
        for stored, min_margins in zip(tried, fields, strict=True)
    ]


def _attempt(stored: Stored, demand: RecallCriterion) -> Attempt | None:
    """None if every run is lost already."""
    counts = stored.patterns.loads
    allowed = np.zeros_like(counts)
    if demand.target is None:
        # No probe can come to rest on a pattern that is not a fixed point.
        counts = counts * (stored.network.min_margins.min(1) >= 0)
        if not counts.any():
            return None
    else:
        wrong_share = (1 - Fraction(str(demand.target))) / 2
        allowed[:] = [int(wrong_share * int(load) * stored.bits_judged) for load in counts]
    damage = replace(demand.damage(stored.patterns), counts=counts)
    return Attempt(stored, stored.damaged(damage, demand.name), damage.targets, counts, allowed)


def _passes(tried: list[Stored], demand: RecallCriterion) -> np.ndarray:
    """bool (len(tried), runs)"""
    passes = np.zeros((len(tried), len(tried[0].patterns.loads)), bool)
    made = {row: found for row, stored in enumerate(tried) if (found := _attempt(stored, demand))}
    for (row, attempt), outcome in zip(made.items(), outcomes([*made.values()]), strict=True):
        if demand.target is None:
            restored = outcome.exact.sum(1) == attempt.counts
        else:
            finished = (outcome.stops != Stop.ABANDONED).all(1)
            restored = finished & (outcome.wrong_bits.sum(1) <= attempt.quota)
        passes[row] = restored & (attempt.counts > 0)
    return passes


def load_searches(trials: Trials, linear: bool = False) -> list[LoadSearch]:
    pool = trials.source.pool
    if trials.rewires_for_each_load:
        degrees = trials.same_load(trials.topology.neighbourhood).tolist()
    else:
        degrees = trials.fixed_connectivity.mean_degrees.tolist()
    return [
        LoadSearch(k, _HIGHEST_MULTIPLE * k if pool is None else len(pool), linear) for k in degrees
    ]


def effective_capacity(trials: Trials, demand: RecallCriterion, linear: bool = False) -> Columns:
    """Wiring that follows the patterns is reported at the load found.

    Each load has patterns of its own. So a device may try loads before the search asks for them,
    and the search takes the same steps all the same.
    """
    searches, name = load_searches(trials, linear), demand.name
    at_once = trials.backend.loads_at_once(len(searches)) if trials.stays_on_device else 1
    failed_units, of_wiring = trials.same_load(0), Columns()

    def advance(coming: np.ndarray) -> None:
        tried = _store_each(trials, coming, demand)
        for stored, passes in zip(tried, _passes(tried, demand), strict=True):
            loads = stored.patterns.loads
            asked = (loads > 0) & (loads == [search.next_load() for search in searches])
            for run in np.flatnonzero(asked):
                searches[run].record(int(loads[run]), passes[run])
            np.copyto(failed_units, stored.failed_units(), where=asked & passes)
            if trials.rewires_for_each_load:
                for column, values in wiring_columns(
                    stored.network.connectivity, stored.layout
                ).items():
                    kept = of_wiring.get(column, 0.0)
                    of_wiring[column] = np.where(passes | (loads == 1), values, kept)

    while (coming := np.stack([search.coming_loads(at_once) for search in searches], 1)).any():
        advance(coming)
    columns = {
        name: np.array([search.passed for search in searches]),
        f"{name}_lower_bound": np.array([int(s.passed == s.limit) for s in searches]),
        f"{name}_failed_units": failed_units,
    }
    return columns | of_wiring


# MERGED Effective Capacity, as in the paper on scaling.
@dataclass(frozen=True, kw_only=True)
class EffectiveCapacity(Capacity):
    """The most patterns that come back nearly right, after 30% of their bits are flipped."""

    name = "ec"
    columns: ClassVar[dict[str, Column]] = capacity_columns(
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

    def demand(self) -> RecallCriterion:
        return RecallCriterion(self.name, NoiseKind.FLIP, 0.3, self.target)


# MERGED EC-100, the Effective Capacity of Calcraft, Adams and Davey's paper on images.
@dataclass(frozen=True, kw_only=True)
class Ec100(Capacity):
    """The most patterns that all come back exactly, after 60% of their bits are redrawn."""

    name = "ec100"
    needs_rest = True
    columns: ClassVar[dict[str, Column]] = capacity_columns(
        name,
        "capacity: the most patterns that all come back exactly, with about 30% of bits flipped",
        "Effective Capacity (EC-100)",
    )

    def demand(self) -> RecallCriterion:
        return RecallCriterion(self.name, NoiseKind.REDRAW, 0.6)

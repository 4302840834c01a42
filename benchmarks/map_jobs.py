"""The jobs of the speed map: what is drawn, how its cost is bounded, and its arrays."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.stats import qmc

from amem_torch import topologies

JOBS = 64
# The default rule has two shares of the eight.
RULES = ("ll", "ll", "km", "sll", "skm", "hebb", "pseudoinverse", "storkey")
PERCEPTRONS = ("ll", "km", "sll", "skm")
WIRINGS = ("local", "random", "uneven local", "uneven random")
# Half of the jobs have one of these. `known` is the share of each probe's bits that is held.
KEYS: dict[str, Any] = {
    "inhibitory": 0.2,
    "unit_bias": True,
    "lesion": 0.2,
    "known": 0.3,
    "sync": True,
    "temperature": 0.3,
}
# The ends of the log-uniform ranges. A load is a share of the rule's capacity.
UNITS, DEGREES, LOADS, PROBES, NOISE = (100, 20_000), (8, 1000), (0.02, 1.5), (1, 1000), (0.05, 0.3)
# In patterns for each afferent: Cover's bound, the rank, and Hebb's in a very sparse network.
CAPACITIES = dict.fromkeys(PERCEPTRONS, 2.0) | {"pseudoinverse": 1, "hebb": 0.64, "storkey": 0.64}
THRESHOLD, MOST_EPOCHS = 10, 200
# The most multiply-adds that plain C should need for a fit, and for a recall.
BUDGET = 5e9
_DEGREE_SPREAD = 0.5  # uneven degrees are log-normal, with this sigma


@dataclass(frozen=True)
class Job:
    """One network to fit, and probes to recall on it."""

    rule: str
    wiring: str
    key: str  # of KEYS, or ""
    units: int
    k: int
    load: float
    probes: int
    noise: float  # the chance that a probe's bit is flipped
    seed: int

    @property
    def patterns(self) -> int:
        capacity = CAPACITIES[self.rule] / (2 if self.key == "inhibitory" else 1)
        return max(2, round(self.load * capacity * self.k))

    @property
    def is_full(self) -> bool:
        return self.k == self.units - 1 and "uneven" not in self.wiring

    @property
    def max_epochs(self) -> int:
        """It binds only near and past capacity. `km` and `skm` make one update a pass."""
        return MOST_EPOCHS * (self.patterns if "km" in self.rule else 1)

    @property
    def fit_cost(self) -> float:
        """An estimate of plain C's multiply-adds, where a vector of them counts as a few."""
        load, k = self.patterns, self.k
        if self.rule == "pseudoinverse":
            systems = 1 if self.is_full and load < k else self.units
            return (systems * min(load, k) / 4 + self.units) * load * k
        passes = {"hebb": 0.25, "storkey": 4}.get(self.rule, MOST_EPOCHS)
        if self.rule in PERCEPTRONS and self._crowding < 1:
            passes = min(passes, THRESHOLD / (1 - math.sqrt(self._crowding)) ** 3)
        return self.units * k * load * passes * (load / 2 if "km" in self.rule else 1)

    @property
    def probe_cost(self) -> float:
        """The same for one probe, which may never settle unless the load is light."""
        settles = self._crowding < 0.1 and self.key != "temperature"
        return self.units * (self.k + 10) * (10 if settles else 100)

    @property
    def _crowding(self) -> float:
        """The load on the units that have the fewest afferents."""
        return self.load * (2 if "uneven" in self.wiring else 1)

    def scaled(self, factor: float) -> "Job":
        """With N and k times this, within their ranges. A ring needs an even k."""
        units = max(UNITS[0], round(self.units * factor))
        k = max(DEGREES[0], 2 * round(self.k * factor / 2))
        return replace(self, units=units, k=min(k, units - 1))

    def within_budget(self) -> "Job":
        """Shrink N and k by one factor until the fit is within BUDGET, and then the probes."""
        smaller = (self.scaled(0.95**step) for step in itertools.count())
        job = next(each for each in smaller if each.fit_cost <= BUDGET)
        return replace(job, probes=max(1, min(job.probes, int(BUDGET / job.probe_cost))))

    def topology(self) -> Any:
        """What `Memory` takes: a built-in topology, or for uneven degrees a sparse matrix."""
        symmetric, is_random = self.rule in ("sll", "skm"), "random" in self.wiring
        if self.is_full:
            return topologies.full(n=self.units)
        if "uneven" not in self.wiring:
            in_pairs = symmetric and is_random
            return topologies.ring(
                n=self.units, k=self.k, rewire=int(is_random), symmetric=in_pairs
            )
        # With the connections that run back, a symmetric network has about twice as many.
        rng, others, mean = self._rng("wiring"), self.units - 1, self.k / (1 + symmetric)
        sizes = rng.lognormal(math.log(mean) - _DEGREE_SPREAD**2 / 2, _DEGREE_SPREAD, self.units)
        degrees = np.clip(sizes.round().astype(int), 2, others)
        if is_random:
            steps = [1 + rng.choice(others, degree, replace=False) for degree in degrees]
        else:
            nearest = np.arange(2, others + 2) // 2 * (-1) ** np.arange(others)
            steps = [np.arange(1, d + 1) if symmetric else nearest[:d] for d in degrees]
        targets = np.repeat(np.arange(self.units), degrees)
        ends = ((targets + np.concatenate(steps)) % self.units, targets)
        matrix = scipy.sparse.csr_array((np.ones(len(targets), bool), ends), (self.units,) * 2)
        return matrix + matrix.T if symmetric else matrix

    def memory_keys(self) -> dict[str, Any]:
        """The other arguments of `Memory`."""
        keys: dict[str, Any] = {"rule": self.rule, "seed": self.seed}
        if self.rule in PERCEPTRONS:
            keys |= {"threshold": THRESHOLD, "max_epochs": self.max_epochs}
        if self.rule == "storkey":
            keys["rate"] = "n"  # at 1/k it can diverge
        if self.key == "sync":
            keys["dynamics"] = "sync"
        elif self.key not in ("", "known"):
            keys[self.key] = KEYS[self.key]
        return keys

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Random int8 patterns, damaged copies of them in turn, and any mask of known bits."""
        rng, shape = self._rng("patterns"), (self.probes, self.units)
        patterns = rng.choice(np.array([-1, 1], np.int8), (self.patterns, self.units))
        flipped, known = rng.random(shape, np.float32) < self.noise, None
        if self.key == "known":
            known = rng.random(shape, np.float32) < KEYS["known"]
            flipped &= ~known
        probes = patterns[np.arange(self.probes) % self.patterns]
        return patterns, np.where(flipped, -probes, probes), known

    def _rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])


def draw_jobs(seed: int) -> list[Job]:
    """A scrambled Sobol sequence, which spreads the jobs evenly over each range and each pair."""
    points, jobs = qmc.Sobol(8, seed=seed).random(JOBS), []
    others = itertools.cycle(key for key in KEYS if key != "inhibitory")
    under_dale = 0
    for number, (rule_at, *sizes, wiring_at, key_at) in enumerate(points):
        rule, wiring = RULES[int(rule_at * len(RULES))], WIRINGS[int(wiring_at * len(WIRINGS))]
        ranges = zip((UNITS, DEGREES, LOADS, PROBES, NOISE), sizes, strict=True)
        units, k, load, probes, noise = (low * (high / low) ** at for (low, high), at in ranges)
        if key_at < 0.5:
            key = ""
        elif rule in ("ll", "km") and under_dale < JOBS // 2 // len(KEYS):
            key, under_dale = "inhibitory", under_dale + 1
        else:
            key = next(others)
        counts = (round(units), round(k), load, round(probes), noise)
        jobs.append(Job(rule, wiring, key, *counts, seed * JOBS + number).within_budget())
    return jobs

"""Training, from `Memory(...)` to the end of `fit`, beside a few lines of NumPy for each rule."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from amem_torch import AmemWarning, Memory, topologies
from amem_torch.topologies.base import Topology
from amem_torch.utils.lazy import LazyModule
from benchmarks.timing import heading, require_equal, row, timed
from benchmarks.workloads import WORKLOADS

# It comes with the `bench` extra, which the other parts can do without.
threadpoolctl = LazyModule("threadpoolctl")


def _hebb(patterns: np.ndarray) -> np.ndarray:
    weights = patterns.T @ patterns
    np.fill_diagonal(weights, 0)
    return weights


def _pseudoinverse(patterns: np.ndarray) -> np.ndarray:
    projection = np.linalg.pinv(patterns) @ patterns
    projection /= 1 - projection.diagonal()[:, None]
    np.fill_diagonal(projection, 0)
    return projection


def _storkey(patterns: np.ndarray) -> np.ndarray:
    units = patterns.shape[1]
    weights = np.zeros((units, units))
    for pattern in patterns:
        fields = np.outer(weights @ pattern, pattern)
        weights += (np.outer(pattern, pattern) - fields - fields.T + 2 * weights) / (units - 1)
        np.fill_diagonal(weights, 0)
    return weights


class Case(NamedTuple):
    title: str
    rule: str
    topology: Callable[[], Topology]
    load: int
    by_numpy: Callable[[np.ndarray], np.ndarray] | None = None


_FULL = functools.partial(topologies.full, 1000)
_GAUSSIAN = functools.partial(topologies.gaussian, side=60, k=40, sigma=8)
_DESIGNED = functools.partial(topologies.designed, side=60, k=40, budget=7)
CASES = [
    Case("full, N=1000", "hebb", _FULL, 100, _hebb),
    Case("full, N=1000", "pseudoinverse", _FULL, 100, _pseudoinverse),
    Case("full, N=1000", "storkey", _FULL, 100, _storkey),
    Case("60×60 Gaussian, k=40", "pseudoinverse", _GAUSSIAN, 17),
    Case("full, N=1000", "ll", _FULL, 1000),
    Case("60×60 `designed`, k=40", "ll", _DESIGNED, 70),
]


def _time(case: Case) -> None:
    patterns = _random(case.load, case.topology().units)

    def fit() -> Memory:
        with warnings.catch_warnings(action="ignore", category=AmemWarning):
            return Memory(case.topology(), case.rule, backend="cpu").fit(patterns)

    fit()  # compiles, or loads, the kernels
    ours, memory = timed(fit)
    title = f"`{case.rule}`, {case.title}, P={case.load}"
    if case.by_numpy is None:
        row(title, ours, "", "")
        return
    theirs, weights = timed(functools.partial(case.by_numpy, patterns))
    difference = abs(weights - memory.weights(dense=True).numpy()).max()
    require_equal(difference <= 1e-9, f"the weights of {title} in NumPy")
    row(title, ours, theirs, ours / theirs)


def main() -> None:
    columns = ["Job", "Ours", "NumPy", "Ours over NumPy"]
    heading("Seconds from `Memory(...)` to the end of `fit`", columns)
    for case in CASES:
        _time(case)


def _random(load: int, units: int) -> np.ndarray:
    return np.random.default_rng(0).choice([-1.0, 1.0], (load, units))


def _near_duplicates(load: int, units: int) -> np.ndarray:
    """Copies of five patterns, each with one bit in a hundred flipped."""
    flipped = np.random.default_rng(1).random((load, units)) < 0.01
    return np.resize(_random(5, units), (load, units)) * np.where(flipped, -1, 1)


def _faces(load: int, units: int) -> np.ndarray:
    """Of 60×60 pixels, or an even sample of those."""
    return WORKLOADS["faces"].experiment().draw(load).of(0)[:, :: 3600 // units] / 1.0


_RING = functools.partial(topologies.ring, rewire=1)
NEARLY_SINGULAR = [
    ("random", _random, 100, "full, N=100", functools.partial(topologies.full, 100)),
    ("random", _random, 402, "full, N=400", functools.partial(topologies.full, 400)),
    ("random", _random, 40, "60×60 Gaussian, k=40", _GAUSSIAN),
    ("random", _random, 200, "random, N=1000, k=200", functools.partial(_RING, 1000, 200)),
    ("near duplicates", _near_duplicates, 100, "full, N=1000", _FULL),
    ("near duplicates", _near_duplicates, 30, "60×60 Gaussian, k=40", _GAUSSIAN),
    ("faces", _faces, 40, "full, N=100", functools.partial(topologies.full, 100)),
    ("faces", _faces, 30, "60×60 Gaussian, k=40", _GAUSSIAN),
]


def _by_lstsq(patterns: np.ndarray, afferents: np.ndarray) -> np.ndarray:
    """(units, k) weights, from as many afferents."""
    solved = (
        np.linalg.lstsq(patterns[:, sources], patterns[:, unit], rcond=1e-10)
        for unit, sources in enumerate(afferents)
    )
    return np.array([solution for solution, *_ in solved])


def _time_lstsq(title: str, patterns: np.ndarray, topology: Topology) -> None:
    memory = Memory(topology, "pseudoinverse", backend="cpu", threads=1)
    fit = functools.partial(memory.fit, patterns)
    with warnings.catch_warnings(action="ignore", category=AmemWarning):
        fit()
        ours, _ = timed(fit)
    weights = memory.weights().coalesce()
    afferents = weights.indices()[1].reshape(memory.units, -1).numpy()
    with threadpoolctl.threadpool_limits(1):
        theirs, expected = timed(functools.partial(_by_lstsq, patterns, afferents))
    equal = np.allclose(weights.values().numpy(), expected.ravel(), rtol=1e-6, atol=1e-6)
    require_equal(equal, f"the weights of {title} by lstsq")
    row(title, ours, theirs, ours / theirs)


def nearly_singular() -> None:
    columns = ["Patterns and network", "Ours", "`lstsq` for each unit", "Ours over `lstsq`"]
    heading("Seconds for `pseudoinverse` on nearly dependent patterns, on one thread", columns)
    for kind, draw, load, wiring, build in NEARLY_SINGULAR:
        topology = build()
        _time_lstsq(f"{kind}, P={load}; {wiring}", draw(load, topology.units), topology)

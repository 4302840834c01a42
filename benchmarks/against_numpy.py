"""Training, from `Memory(...)` to the end of `fit`, beside a few lines of NumPy for each rule."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from amem_torch import AmemWarning, Memory, topologies
from amem_torch.topologies.base import Topology
from benchmarks.timing import heading, require_equal, row, timed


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
    patterns = np.random.default_rng(0).choice([-1.0, 1.0], (case.load, case.topology().units))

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

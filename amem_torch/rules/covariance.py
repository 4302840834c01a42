"""The covariance rule of Tsodyks and Feigelman, for sparse patterns.

With η and V the patterns and the state as 0 and 1, and f the patterns' mean,
J_ij = Σ (η_i − f)(η_j − f) / (k f (1 − f)) and h_i = Σ_j J_ij (V_j − f) − (½ − f).
In ±1 states, those are weights J/2 and a bias (½ − f)(Σ_j J_ij − 1).
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from amem_torch.core.network import FIXED_POINT, Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns
from amem_torch.core.weights import with_margins
from amem_torch.errors import AmemError
from amem_torch.jit import kernel
from amem_torch.rules.base import Rule, TrainingProblem
from amem_torch.rules.hebb import Hebb

# A field and its bias must fit 64 bits in fixed point.
_LARGEST_FIELD = 2**21


@dataclass(frozen=True, kw_only=True)
class Covariance(Rule):
    """Hebb's rule about the patterns' mean activity, with a bias to match: for sparse patterns."""

    name = "covariance"
    bytes_per_connection = 64

    def check(self) -> None:
        super().check()
        if self.unit_bias:
            raise AmemError(
                f"unit_bias=true learns a bias, but {self} sets each unit's bias itself, "
                "from the patterns' mean; leave unit_bias out"
            )

    def learn(self, problem: TrainingProblem) -> Network:
        connectivity, patterns = problem.connectivity, problem.patterns
        counts = on_host(Hebb().learn(problem).weights)
        weights = np.zeros(len(counts), np.int64)
        for member, mean in _means(patterns).items():
            if abs(mean) == 1:
                raise AmemError(
                    f"{self} divides by f(1 − f), where f is the share of bits that are on, "
                    f"but every bit of these patterns is {'on' if mean > 0 else 'off'}"
                )
            rows, bits = connectivity.rows_of(member), patterns.of(member)
            divisor = 2 * problem.degrees[member] * (1 - mean) * (1 + mean)
            terms = (bits.sum(0), mean, len(bits) * mean * mean, divisor)
            if _centre(rows, connectivity.sources, counts, *terms, weights) > _LARGEST_FIELD:
                raise AmemError(
                    f"{self} overflows: the share of bits on, {(1 + mean) / 2:.9g}, is too extreme"
                )
        return _with_biases(connectivity, patterns, weights)

    def lesioned(
        self, network: Network, patterns: Patterns, share: float, keys: np.ndarray
    ) -> Network:
        """A cut connection leaves the sum over J_ij (V_j − f), and so leaves the bias too."""
        cut = super().lesioned(network, patterns, share, keys)
        after = _with_biases(cut.connectivity, patterns, cut.weights)
        return dataclasses.replace(cut, biases=after.biases, min_margins=after.min_margins)


def _means(patterns: Patterns) -> dict[int, float]:
    """2f − 1, for each network that has patterns."""
    members = patterns.loaded
    return {each: int(patterns.of(each).sum()) / patterns.of(each).size for each in members}


@kernel
def _centre(
    rows: np.ndarray,
    sources: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
    mean: float,
    offset: float,
    divisor: float,
    weights: np.ndarray,
) -> float:
    """Turn one network's Hebb `counts` into `weights`. Returns the largest possible field."""
    largest = 0.0
    for unit in range(len(sums)):
        size = 0.0
        for edge in range(rows[unit], rows[unit + 1]):
            half = (counts[edge] - mean * (sums[unit] + sums[sources[edge]]) + offset) / divisor
            weights[edge], size = np.rint(half * FIXED_POINT), size + abs(half)
        largest = max(largest, size)
    return largest


def _with_biases(connectivity: Connectivity, patterns: Patterns, weights: np.ndarray) -> Network:
    """The network of these fixed-point weights, with the biases that go with them."""
    is_fed = np.diff(connectivity.offsets) > 0
    totals = np.zeros((connectivity.batch, connectivity.units), np.int64)
    totals.reshape(-1)[is_fed] = np.add.reduceat(weights, connectivity.offsets[:-1][is_fed])
    biases = np.zeros_like(totals)
    for member, mean in _means(patterns).items():
        biases[member] = np.rint(mean * (FIXED_POINT // 2 - totals[member]))
    return with_margins(connectivity, patterns, weights, biases)

"""Storkey's rule, in fixed point.

For each pattern, w_ij gains rate × (ξ_i ξ_j − ξ_i h_ji − h_ij ξ_j), where h_ij is the field of i
without j's part.
"""

import math
from dataclasses import dataclass

import numpy as np

from amem_torch.core.network import FIXED_POINT, Connectivity, Network, on_device
from amem_torch.core.patterns import Patterns
from amem_torch.core.weights import with_margins
from amem_torch.errors import AmemError
from amem_torch.jit import inlined, kernel, simd
from amem_torch.rules.base import EdgeTensors, Rule, TrainingProblem, rate_key
from amem_torch.utils.lazy import torch
from amem_torch.utils.threads import for_each


@dataclass(frozen=True, kw_only=True)
class Storkey(Rule):
    """Storkey's rule: Hebb's, less what the weights so far already give."""

    name = "storkey"
    bytes_per_connection = 64

    rate: str = rate_key()

    def learn(self, problem: TrainingProblem) -> Network:
        connectivity, inverse_rates = problem.connectivity, problem.inverse_rates(self.rate)
        ceiling = 2**60 // (int(connectivity.degrees.max()) + 1)
        try:
            if problem.backend.uses_cpu_kernels:
                return _train_on_cpu(connectivity, problem.patterns, inverse_rates, ceiling)
            return _train_in_torch(problem, inverse_rates, ceiling)
        except OverflowError:
            raise AmemError(f"{self} diverges on this network at rate=k; take rate=n") from None


def _train_in_torch(problem: TrainingProblem, inverse_rates: np.ndarray, ceiling: int) -> Network:
    """The definition. Raises OverflowError if a weight passes `ceiling`."""
    connectivity, device = problem.connectivity, problem.backend.device
    edges = EdgeTensors(problem)
    divisors = on_device(np.repeat(inverse_rates, connectivity.connections), device)
    reverse, weights = on_device(connectivity.reverse, device), torch.zeros_like(edges.targets)
    for pattern in edges.patterns:
        products = edges.products(pattern).long()
        aligned = edges.sum_by_unit(weights * products)
        step = products * (FIXED_POINT - aligned[edges.targets] - aligned[edges.sources])
        step += products.abs() * (weights + weights[reverse] * (reverse >= 0))
        weights += step.sign() * ((step.abs() + divisors // 2) // divisors)
        if (weights.abs() > ceiling).any():
            raise OverflowError
    return edges.network(weights)


def _train_on_cpu(
    connectivity: Connectivity, patterns: Patterns, inverse_rates: np.ndarray, ceiling: int
) -> Network:
    """The same weights, in one pass over the connections for each pattern.

    Where both exist, w_ij and w_ji take equal steps, so only one of them is worked out. The pass
    that learns one pattern also sums the fields of the next.
    """
    weights = np.zeros(len(connectivity.sources), np.int64)

    def train_member(member: int) -> None:
        rows = connectivity.rows_of(member)
        back = connectivity.reverse[rows[0] : rows[-1]]
        kept = np.flatnonzero(back < np.arange(rows[0], rows[-1]))
        edges, is_paired, learned = rows[0] + kept, back[kept] >= 0, np.zeros(len(kept), np.int64)
        wired = (np.searchsorted(edges, rows), connectivity.sources[edges], is_paired.view(np.int8))
        if not _learn(*wired, patterns.of(member), inverse_rates[member], ceiling, learned):
            raise OverflowError
        weights[edges], weights[back[kept[is_paired]]] = learned, learned[is_paired]

    for_each(train_member, np.flatnonzero(patterns.loads).tolist())
    return with_margins(connectivity, patterns, weights)


@inlined
def _rounded_quotient(step: int, divisor: int) -> int:
    """Rounded half away from zero. Below 2⁵⁰, a product in floating point gives exactly that."""
    if np.uint64(step + 2**50) < np.uint64(2**51):
        return int((step + math.copysign(divisor // 2 + 0.5, step)) * (1 / divisor))
    return (abs(step) + divisor // 2) // divisor * (1 if step > 0 else -1)


@kernel
def _learn(
    rows: np.ndarray,
    sources: np.ndarray,
    is_paired: np.ndarray,
    bits: np.ndarray,
    divisor: int,
    ceiling: int,
    weights: np.ndarray,
) -> bool:
    """Train one network; False on overflow. A connection that `is_paired` is its reverse too."""
    load, units = bits.shape
    fields, next_fields = np.zeros(units, np.int64), np.zeros(units, np.int64)
    for pattern in range(load):
        now, following = bits[pattern], bits[(pattern + 1) % load]
        for unit in range(units):
            own, lack = now[unit], now[unit] * FIXED_POINT - fields[unit]
            own_next, next_field = following[unit], 0
            for edge in range(rows[unit], rows[unit + 1]):
                source, weight = simd.at(sources, edge), simd.at(weights, edge)
                step = lack * simd.at(now, source) - own * simd.at(fields, source) + weight
                paired = simd.at(is_paired, edge)
                weight += _rounded_quotient(step + weight if paired else step, divisor)
                if np.uint64(weight + ceiling) > np.uint64(2 * ceiling):
                    return False
                simd.put(weights, edge, weight)
                next_field += weight * simd.at(following, source)
                if paired:
                    simd.put(next_fields, source, simd.at(next_fields, source) + weight * own_next)
            next_fields[unit] += next_field
        for unit in range(units):
            fields[unit], next_fields[unit] = next_fields[unit], 0
    return True

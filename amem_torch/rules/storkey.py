"""Storkey's rule, in fixed point.

For each pattern, w_ij gains rate × (ξ_i ξ_j − ξ_i h_ji − h_ij ξ_j), where h_ij is the field of i
without j's part.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from amem_torch.core.network import FIXED_POINT, Connectivity, Network, on_device
from amem_torch.core.patterns import Patterns
from amem_torch.core.weights import with_margins
from amem_torch.errors import AmemError
from amem_torch.jit import FOUR_LANES, ONE_LANE, Lanes, inlined, kernel, reals
from amem_torch.rules.base import EdgeTensors, Rule, TrainingProblem, rate_key
from amem_torch.utils.lazy import torch
from amem_torch.utils.threads import for_each

# Below this, a step times a reciprocal that errs upwards rounds as the exact quotient does.
_LARGEST_STEP, _UPWARDS = 2.0**49, 1 + 2.0**-51
_ROUNDER = 1.5 * 2**52  # a sum with this has no bits left for a fraction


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
    """The same weights. Where both exist, w_ij and w_ji are equal, so one stands for the other."""
    weights, reverse = np.zeros(len(connectivity.sources), np.int64), connectivity.reverse

    def train_member(member: int) -> None:
        rows, bits = connectivity.rows_of(member), patterns.of(member)
        edges, divisor = slice(rows[0], rows[-1]), inverse_rates[member]
        copies = (reverse[edges] >= 0).view(np.int8) + np.int8(1)
        net = (rows - rows[0], connectivity.sources[edges], copies, weights[edges])
        fields, pairs = np.zeros(len(rows) - 1), np.empty((len(rows) - 1, 2))
        scratch = (weights[edges].view(float), fields, pairs)
        # A unit's weights of this size still add up exactly in floating point.
        learned = _learn_in_floats(*net, bits, divisor, float(ceiling >> 7), *scratch)
        if learned < len(bits) and not _learn_in_integers(*net, bits[learned:], divisor, ceiling):
            raise OverflowError

    for_each(train_member, patterns.loaded)
    return with_margins(connectivity, patterns, weights)


@kernel
def _learn_in_floats(
    rows: np.ndarray,
    sources: np.ndarray,
    copies: np.ndarray,
    weights: np.ndarray,
    bits: np.ndarray,
    divisor: int,
    ceiling: float,
    floats: np.ndarray,
    fields: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Learn for as long as floats hold every integer exactly. Returns the number of patterns.

    `copies` is 2 for a connection that has a reverse, else 1. `floats` is the memory of `weights`.
    The pass that learns one pattern also sums the `fields` of the next.
    """
    rate, bound, learned = 1 / divisor * _UPWARDS, 0.0, 0  # no weight is larger than `bound`
    while learned < len(bits):
        now, following = bits[learned], bits[min(learned + 1, len(bits) - 1)]
        strongest = 0.0
        for unit in range(len(fields)):
            # The offset gives this number the sign of the unit's state.
            pairs[unit, 0] = fields[unit] + now[unit] * _LARGEST_STEP
            pairs[unit, 1], strongest = following[unit], max(strongest, abs(fields[unit]))
        if not _is_exact(bound, strongest, rate, ceiling):
            bound = 0.0
            for edge in range(len(floats)):
                bound = max(bound, abs(floats[edge]))
            if not _is_exact(bound, strongest, rate, ceiling):
                break
        for unit in range(len(fields)):
            own = float(now[unit])
            factors = own, FIXED_POINT - own * fields[unit] + _LARGEST_STEP, rate
            edges, degree = slice(rows[unit], rows[unit + 1]), rows[unit + 1] - rows[unit]
            arrays = sources[edges], copies[edges], floats[edges], pairs
            most = reals.total(_update(arrays, 0, degree >> 2, factors, FOUR_LANES))
            fields[unit] = most + _update(arrays, degree & -4, degree, factors, ONE_LANE)
        bound, learned = bound + _largest_step(bound, strongest) * rate + 1, learned + 1
    for edge in range(len(floats)):
        weights[edge] = floats[edge]
    return learned


@inlined
def _largest_step(weight: float, field: float) -> float:
    return FIXED_POINT + 2 * field + 2 * weight


@inlined
def _is_exact(weight: float, field: float, rate: float, ceiling: float) -> bool:
    """Whether floats can learn one more pattern, given the largest weight and field."""
    step = _largest_step(weight, field)
    return step < _LARGEST_STEP and weight + step * rate + 1 < ceiling


@inlined
def _update(arrays: Any, first: int, last: int, factors: Any, lanes: Lanes) -> Any:
    """Step vectors first..last of a unit's connections. Returns their share of its next field."""
    sources, copies, weights, pairs = arrays
    own, lack = reals.full(factors[0], lanes), reals.full(factors[1], lanes)
    rate, rounder = reals.full(factors[2], lanes), reals.full(_ROUNDER, lanes)
    next_field = reals.full(0.0, lanes)
    for at in range(first, last):
        field, following = reals.gather_pairs(pairs, reals.at(sources, at, lanes))
        weight = reals.at(weights, at, lanes)
        kept = weight * reals.of_integers(reals.at(copies, at, lanes))
        step = own * (reals.copysign(lack, field) - field) + kept
        weight = (step * rate + rounder) + (weight - rounder)
        reals.put(weights, at, weight)
        next_field = next_field + weight * following
    return next_field


@kernel
def _learn_in_integers(
    rows: np.ndarray,
    sources: np.ndarray,
    copies: np.ndarray,
    weights: np.ndarray,
    bits: np.ndarray,
    divisor: int,
    ceiling: int,
) -> bool:
    """Go on with weights that have outgrown floats. Returns False if one passes `ceiling`."""
    for pattern in range(len(bits)):
        now, fields = bits[pattern], np.zeros(len(rows) - 1, np.int64)
        for unit in range(len(fields)):
            for edge in range(rows[unit], rows[unit + 1]):
                fields[unit] += weights[edge] * now[sources[edge]]
        for unit in range(len(fields)):
            lack = now[unit] * FIXED_POINT - fields[unit]
            for edge in range(rows[unit], rows[unit + 1]):
                step = lack * now[sources[edge]] - now[unit] * fields[sources[edge]]
                step += copies[edge] * weights[edge]
                weights[edge] += (abs(step) + divisor // 2) // divisor * (1 if step > 0 else -1)
                if abs(weights[edge]) > ceiling:
                    return False
    return True

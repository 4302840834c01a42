"""The pseudoinverse and dreaming rules, in which each unit's weights solve a linear system.

With X the patterns on a unit's afferents and ξ its own, w = gain · Xᵀ(ridge · I + slope · XXᵀ)⁻¹ξ.
That is solved over the patterns or over the afferents, whichever are fewer, on the CPU for every
backend. On a full network the units' systems differ by one column, so one solution serves all.
Without a ridge a system may be singular or nearly so, and is then left to Gram-Schmidt, which also
finds its rank.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from amem_torch.core.components import key
from amem_torch.core.linalg import eliminate, factorise, least_norm, substitute, subtract_products
from amem_torch.core.network import FIXED_POINT, Connectivity, Network
from amem_torch.core.patterns import Patterns, hamming, pack
from amem_torch.core.weights import is_full, with_margins
from amem_torch.jit import kernel
from amem_torch.rules.base import Rule, TrainingProblem
from amem_torch.utils.checks import between
from amem_torch.utils.threads import for_each, for_spans

_UNSOLVED = -1
# Without a ridge, anything smaller than these could cost a weight its ninth decimal.
_LEAST_PIVOT, _LEAST_DIVISOR = 1e-2, 1e-4


class System(NamedTuple):
    """The coefficients of one network's linear systems."""

    ridge: float
    slope: float
    gain: float


class _Workspace(NamedTuple):
    """One network, and where its results go."""

    rows: np.ndarray
    sources: np.ndarray
    bits: np.ndarray  # (units, patterns)
    weights: np.ndarray
    ranks: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Pseudoinverse(Rule):
    """Each unit takes the least-norm, least-squares solution of Σ_j w_ij ξ_j = ξ_i.

    This is the rule of Dekhtyarenko's paper.
    """

    name = "pseudoinverse"
    bytes_per_connection = 64

    def learn(self, problem: TrainingProblem) -> Network:
        systems = [System(ridge=0.0, slope=1.0, gain=1.0)] * problem.connectivity.batch
        return solve(problem.connectivity, problem.patterns, systems)


@dataclass(frozen=True, kw_only=True)
class Dreaming(Rule):
    """Hebb's rule after sleep, which takes it towards the pseudoinverse.

    With t the sleep, w = (1 + t)/k · Xᵀ(I + t XXᵀ/k)⁻¹ξ. On a full network that is the kernel of
    Fachechi, Agliari and Barra (2019), up to a positive factor for each unit.
    """

    name = "dreaming"
    bytes_per_connection = 64

    # Beyond a million, rounding error would outweigh what is left of the way to the pseudoinverse.
    sleep: float = key(10, "the time asleep; 0 is Hebb's rule", between(0, 1e6), axis="Sleep t")

    def learn(self, problem: TrainingProblem) -> Network:
        sleep = float(self.sleep)
        systems = [System(1.0, sleep / k, (1 + sleep) / k) for k in problem.degrees.tolist()]
        return dataclasses.replace(
            solve(problem.connectivity, problem.patterns, systems), ranks=None
        )


def solve(connectivity: Connectivity, patterns: Patterns, systems: Sequence[System]) -> Network:
    """Fixed-point weights, from one system a network. Ranks have a meaning only without a ridge."""
    weights = np.zeros(len(connectivity.sources), np.int64)
    ranks = np.zeros((connectivity.batch, connectivity.units), np.int64)

    def solve_member(member: int) -> None:
        rows, bits, system = connectivity.rows_of(member), patterns.of(member), systems[member]
        units = _Workspace(rows, connectivity.sources, bits.T.copy(), weights, ranks[member])
        degrees = np.diff(rows)
        units.ranks[degrees > 0] = _UNSOLVED
        cost = degrees.mean() * len(bits)
        if is_full(rows):
            _solve_together(units, bits, system)
        else:
            for_spans(lambda *span: _solve_each(units, system, *span), connectivity.units, cost)
        if len(left := np.flatnonzero(units.ranks == _UNSOLVED)):
            for_spans(lambda a, b: _solve_any_rank(units, left[a:b]), len(left), cost)

    for_each(solve_member, np.flatnonzero(patterns.loads).tolist())
    return dataclasses.replace(with_margins(connectivity, patterns, weights), ranks=ranks)


def _solve_together(units: _Workspace, bits: np.ndarray, system: System) -> None:
    """Solve a full network: row i is row i of YᵀY over a divisor, by Sherman and Morrison."""
    over_patterns = len(bits) < len(units.bits) or not system.slope
    vectors, right = (bits, bits) if over_patterns else (units.bits, np.eye(len(units.bits)))
    table = np.empty((len(vectors), len(vectors) + len(units.bits)))
    table[:, len(vectors) :] = right
    if _factor(vectors, system, table):
        factor, rank = table[:, len(vectors) :].copy(), len(vectors) - (not over_patterns)
    else:
        factor, over_patterns = factorise(bits / 1.0)[1], True
        rank = len(factor)
    diagonal = np.zeros(len(units.bits))
    for row in factor:
        diagonal += row * row
    divisors = 1 - system.slope * diagonal if over_patterns else -system.slope * diagonal
    safe = (divisors > _LEAST_DIVISOR) | (system.ridge > 0) | (not over_patterns)
    chosen = np.flatnonzero(safe & (units.ranks == _UNSOLVED))
    scales = system.gain / divisors[chosen]
    for_spans(
        lambda a, b: _write_rows(units, factor, chosen[a:b], scales[a:b]),
        len(chosen),
        factor.size / 16,
    )
    units.ranks[chosen] = rank


@kernel
def _factor(vectors: np.ndarray, system: System, table: np.ndarray) -> bool:
    """Put the system of these ±1 vectors on the left of `table`, and eliminate."""
    size, length = vectors.shape
    packed = np.empty((size, (length + 63) // 64), np.int64)
    for row in range(size):
        pack(vectors[row], packed[row])
    for row in range(size):
        for other in range(row, size):
            table[row, other] = system.slope * (length - 2 * hamming(packed[row], packed[other]))
        table[row, row] += system.ridge
    return eliminate(table, 0.0 if system.ridge else _LEAST_PIVOT)


@kernel
def _write_rows(
    units: _Workspace, factor: np.ndarray, chosen: np.ndarray, scales: np.ndarray
) -> None:
    """Write the weights of the chosen units of a full network."""
    negated = np.empty(factor.shape[1])
    for place, unit in enumerate(chosen):
        negated[:] = 0
        subtract_products(factor, len(factor), unit, 0, negated)
        for edge in range(units.rows[unit], units.rows[unit + 1]):
            weight = -negated[units.sources[edge]] * scales[place]
            units.weights[edge] = np.rint(weight * FIXED_POINT)


@kernel
def _solve_each(units: _Workspace, system: System, first: int, last: int) -> None:
    """Solve units first..last by Cholesky's method, and leave the nearly singular unsolved."""
    load = units.bits.shape[1]
    for unit in range(first, last):
        start, degree = units.rows[unit], units.rows[unit + 1] - units.rows[unit]
        own, size, over_patterns = units.bits[unit], min(load, degree), load <= degree
        vectors = np.empty((size, max(load, degree)), np.int8)
        table, amounts = np.zeros((size, size + 1)), np.empty(size)
        for slot in range(degree):
            theirs = units.bits[units.sources[start + slot]]
            for pattern in range(load):
                if over_patterns:
                    vectors[pattern, slot], table[pattern, size] = theirs[pattern], own[pattern]
                else:
                    vectors[slot, pattern] = theirs[pattern]
                    table[slot, size] += theirs[pattern] * own[pattern]
        if not _factor(vectors, system, table):
            continue
        substitute(table, amounts)
        solution = amounts
        if over_patterns:
            solution = np.zeros(degree)
            for pattern in range(load):
                for slot in range(degree):
                    solution[slot] += amounts[pattern] * vectors[pattern, slot]
        for slot in range(degree):
            units.weights[start + slot] = np.rint(solution[slot] * system.gain * FIXED_POINT)
        units.ranks[unit] = size


@kernel
def _solve_any_rank(units: _Workspace, chosen: np.ndarray) -> None:
    """Solve the chosen units by Gram-Schmidt."""
    load = units.bits.shape[1]
    for unit in chosen:
        start, degree = units.rows[unit], units.rows[unit + 1] - units.rows[unit]
        inputs, targets = np.empty((load, degree)), np.empty(load)
        for pattern in range(load):
            targets[pattern] = units.bits[unit, pattern]
            for slot in range(degree):
                inputs[pattern, slot] = units.bits[units.sources[start + slot], pattern]
        solution, units.ranks[unit] = least_norm(inputs, targets)
        for slot in range(degree):
            units.weights[start + slot] = np.rint(solution[slot] * FIXED_POINT)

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
from typing import Any, NamedTuple

import numpy as np

from amem_torch.core import linalg
from amem_torch.core.components import key
from amem_torch.core.network import FIXED_POINT, Connectivity, Network
from amem_torch.core.patterns import Patterns
from amem_torch.core.weights import is_full, with_margins
from amem_torch.jit import FOUR_LANES, ONE_LANE, Lanes, inlined, kernel, reals, simd, width_of
from amem_torch.rules.base import Rule, TrainingProblem
from amem_torch.utils.checks import between
from amem_torch.utils.threads import for_each, for_spans

_UNSOLVED = -1
# Without a ridge, anything smaller than these could cost a weight its ninth decimal.
_LEAST_PIVOT, _LEAST_DIVISOR = 1e-2, 1e-4
# Units are solved side by side, unless a unit's table would have more entries than this.
_LARGEST_CHOLESKY, _LARGEST_ANY_RANK = 2**16, 2**23
_BLOCK = 8  # units of a full network that share one reading of its factor
_EIGHT_SLOTS, _WORD_OF_SLOTS = (0,) * 8, width_of(64)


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
    words: np.ndarray  # the same, packed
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
        by_unit, degrees, load = bits.T.copy(), rows[1:] - rows[:-1], len(bits)
        units = _Workspace(
            rows, connectivity.sources, by_unit, _packed(by_unit), weights, ranks[member]
        )
        units.ranks[degrees > 0] = _UNSOLVED
        if is_full(rows):
            _solve_together(units, bits, system)
        else:
            is_small = min(load, degrees.max()) ** 2 <= _LARGEST_CHOLESKY
            _solve_unsolved(_solve_each, units, FOUR_LANES if is_small else ONE_LANE, system)
        is_small = load * degrees.max() <= _LARGEST_ANY_RANK
        _solve_unsolved(_solve_any_rank, units, FOUR_LANES if is_small else ONE_LANE)

    for_each(solve_member, patterns.loaded)
    return dataclasses.replace(with_margins(connectivity, patterns, weights), ranks=ranks)


def _packed(vectors: np.ndarray) -> np.ndarray:
    """int64 (count, words), from ±1 `vectors` (count, length)."""
    return Patterns.unpadded(vectors[None]).packed[0]


def _solve_unsolved(solver: Any, units: _Workspace, lanes: Lanes, *arguments: Any) -> None:
    """Give a kernel the unsolved units, in order of degree so that those side by side are alike."""
    left = (units.ranks == _UNSOLVED).nonzero()[0]
    if not len(left):
        return
    degrees, size = (units.rows[1:] - units.rows[:-1])[left], len(lanes)
    left = left[degrees.astype(np.uint16).argsort(kind="stable")]  # NumPy's radix sort
    for_spans(
        lambda a, b: solver(units, left[a * size : b * size], lanes, *arguments),
        -(-len(left) // size),
        int(degrees.sum()) / len(left) * units.bits.shape[1],
    )


def _solve_together(units: _Workspace, bits: np.ndarray, system: System) -> None:
    """Solve a full network: row i is row i of YᵀY over a divisor, by Sherman and Morrison."""
    over_patterns = len(bits) < len(units.bits) or not system.slope
    vectors, right = (bits, bits) if over_patterns else (units.bits, np.eye(len(units.bits)))
    size, length = vectors.shape
    table = np.zeros((size + 1, size + len(units.bits), 1))
    table[:size, size:, 0] = right
    if _factor(_packed(vectors)[..., None], np.array([[size], [length]]), system, table, ONE_LANE):
        factor, rank = table[:size, size:, 0].copy(), size - (not over_patterns)
    else:
        factor, over_patterns = linalg.orthonormal_basis(bits), True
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
def _factor(
    packed: np.ndarray, shapes: np.ndarray, system: System, table: np.ndarray, lanes: Lanes
) -> int:
    """Put the systems of ±1 vectors on the left of `table`, and return what `eliminate` does.

    `packed` is (vectors, words, lanes). `shapes` (2, lanes) has their numbers and their lengths.
    """
    size, lengths = len(table) - 1, reals.at(shapes, 1, lanes)
    for row in range(size):
        for other in range(row, size):
            differing = simd.bit_and(lengths, 0)
            for word in range(packed.shape[1]):
                pair = reals.at(packed[row], word, lanes), reals.at(packed[other], word, lanes)
                differing = simd.add(differing, simd.popcount(simd.bit_xor(pair[0], pair[1])))
            overlaps = reals.of_integers(simd.subtract(lengths, simd.add(differing, differing)))
            reals.put(table[row], other, reals.full(system.slope, lanes) * overlaps)
    least_pivots = np.empty(len(lanes), np.float64)
    for lane in range(len(lanes)):
        diagonal = system.slope * shapes[1, lane] + system.ridge
        least_pivots[lane] = 0.0 if system.ridge else _LEAST_PIVOT * diagonal
        for column in range(size):
            table[column, column, lane] = diagonal
            for row in range(column if column >= shapes[0, lane] else 0):
                table[row, column, lane] = 0
    return linalg.eliminate(table, least_pivots, lanes)


@kernel
def _write_rows(
    units: _Workspace, factor: np.ndarray, chosen: np.ndarray, scales: np.ndarray
) -> None:
    """Write the weights of the chosen units of a full network, a block of them at a time."""
    rows, sources, weights = units.rows, units.sources, units.weights
    for first in range(0, len(chosen), _BLOCK):
        block = chosen[first : first + _BLOCK]
        negated = np.zeros((len(block) + 1, factor.shape[1]), np.float64)
        for row in range(0, len(factor) - 3, 4):
            for place in range(0, len(block), 2):
                pair = block[place], block[min(place + 1, len(block) - 1)]
                linalg.subtract_fours(factor[row:], 4, pair, 0, negated[place:], ONE_LANE)
        for place in range(len(block)):
            unit, own, scale = block[place], negated[place], scales[first + place]
            linalg.subtract_rest(factor, len(factor), unit, 0, own, ONE_LANE)
            for edge in range(rows[unit], rows[unit + 1]):
                weights[edge] = np.rint(-own[sources[edge]] * scale * FIXED_POINT)


@inlined
def _most_afferents(rows: np.ndarray, group: np.ndarray) -> int:
    most = 0
    for lane in range(len(group)):
        most = max(most, rows[group[lane] + 1] - rows[group[lane]])
    return most


@kernel
def _solve_each(units: _Workspace, chosen: np.ndarray, lanes: Lanes, system: System) -> None:
    """Solve the chosen units by Cholesky's method, and leave the nearly singular unsolved."""
    rows, load, signs = units.rows, units.bits.shape[1], np.empty((256, 8), np.float64)
    for byte in range(256):
        for bit in range(8):
            signs[byte, bit] = 2 * (byte >> bit & 1) - 1
    most = _most_afferents(rows, chosen)
    by_slot, solution = np.empty(most + 64, np.int32), np.empty(most + 32, np.float64)
    for first in range(0, len(chosen), len(lanes)):
        group = chosen[first : first + len(lanes)]
        most = _most_afferents(rows, group)
        size, words = min(load, most), (max(load, most) + 63) >> 6
        packed = np.zeros((size, words, len(lanes)), np.int64)
        table = np.zeros((size + 1, size + 1, len(lanes)), np.float64)
        shapes = np.zeros((2, len(lanes)), np.int64)
        for lane in range(len(group)):
            degree = rows[group[lane] + 1] - rows[group[lane]]
            shapes[0, lane], shapes[1, lane] = min(load, degree), max(load, degree)
            _set_up(units, group[lane], lane, packed, table, by_slot)
        solved = _factor(packed, shapes, system, table, lanes)
        amounts = table[size][:size]
        linalg.substitute(table, amounts, lanes)
        for lane in range(len(group)):
            if not solved >> lane & 1:
                continue
            own = units.weights[rows[group[lane]] : rows[group[lane] + 1]]
            if load <= len(own):
                _combine(packed, amounts, lane, signs, solution[: len(own)])
            for slot in range(len(own)):
                weight = solution[slot] if load <= len(own) else amounts[slot, lane]
                simd.put(own, slot, np.int64(np.rint(weight * system.gain * FIXED_POINT)))
            units.ranks[group[lane]] = shapes[0, lane]


@inlined
def _set_up(
    units: _Workspace,
    unit: int,
    lane: int,
    packed: np.ndarray,
    table: np.ndarray,
    by_slot: np.ndarray,
) -> None:
    """Give a lane the unit's vectors in `packed`, and its right-hand side in `table`.

    The vectors are the patterns on its afferents, or its afferents in the patterns if fewer.
    """
    afferents, words = units.sources[units.rows[unit] : units.rows[unit + 1]], units.words
    load, right = units.bits.shape[1], len(table) - 1
    if load > len(afferents):
        for slot in range(len(afferents)):
            differing = 0
            for word in range(words.shape[1]):
                packed[slot, word, lane] = theirs = words[afferents[slot], word]
                differing += simd.popcount(theirs ^ words[unit, word])
            table[slot, right, lane] = load - 2 * differing
        return
    for pattern in range(load):
        table[pattern, right, lane] = units.bits[unit, pattern]
    simd.store(by_slot, len(afferents), simd.zeros(by_slot, _WORD_OF_SLOTS))
    for first in range(0, load, 32):  # transpose the bits, 32 patterns at a time
        count = min(32, load - first)
        for slot in range(len(afferents)):
            theirs = simd.at(words, simd.at(afferents, slot) * words.shape[1] + (first >> 6))
            simd.put(by_slot, slot, theirs >> (first & 32) << (32 - count))
        for word in range((len(afferents) + 63) >> 6):
            vector = simd.load(by_slot, 64 * word, _WORD_OF_SLOTS)
            for bit in range(count):
                packed[first + count - 1 - bit, word, lane] = simd.as_word(simd.less(vector, 0))
                vector = simd.add(vector, vector)


@inlined
def _combine(
    packed: np.ndarray, amounts: np.ndarray, lane: int, signs: np.ndarray, total: np.ndarray
) -> None:
    """Sum a lane's vectors, each times its amount, 32 entries at a time. `total` has room."""
    for part in range((len(total) + 31) >> 5):
        a = b = c = d = reals.full(0.0, _EIGHT_SLOTS)
        for row in range(len(amounts)):
            bits = packed[row, part >> 1, lane] >> 32 * (part & 1)
            amount = reals.full(amounts[row, lane], _EIGHT_SLOTS)
            a = a + amount * reals.at(signs, bits & 255, _EIGHT_SLOTS)
            b = b + amount * reals.at(signs, bits >> 8 & 255, _EIGHT_SLOTS)
            c = c + amount * reals.at(signs, bits >> 16 & 255, _EIGHT_SLOTS)
            d = d + amount * reals.at(signs, bits >> 24 & 255, _EIGHT_SLOTS)
        reals.put(total, 4 * part, a)
        reals.put(total, 4 * part + 1, b)
        reals.put(total, 4 * part + 2, c)
        reals.put(total, 4 * part + 3, d)


@kernel
def _solve_any_rank(units: _Workspace, chosen: np.ndarray, lanes: Lanes) -> None:
    """Solve the chosen units by Gram-Schmidt."""
    rows, sources, bits, weights = units.rows, units.sources, units.bits, units.weights
    load = bits.shape[1]
    for first in range(0, len(chosen), len(lanes)):
        group = chosen[first : first + len(lanes)]
        inputs = np.zeros((load, _most_afferents(rows, group), len(lanes)), np.float64)
        targets, degrees = np.zeros((load, len(lanes)), np.float64), np.zeros(len(lanes), np.int64)
        for lane in range(len(group)):
            unit = group[lane]
            degrees[lane] = rows[unit + 1] - rows[unit]
            for pattern in range(load):
                targets[pattern, lane] = bits[unit, pattern]
                for slot in range(degrees[lane]):
                    inputs[pattern, slot, lane] = bits[sources[rows[unit] + slot], pattern]
        solution, ranks = linalg.least_norm(inputs, degrees, targets, lanes)
        for lane in range(len(group)):
            units.ranks[group[lane]] = ranks[lane]
            for slot in range(degrees[lane]):
                weights[rows[group[lane]] + slot] = np.rint(solution[slot, lane] * FIXED_POINT)

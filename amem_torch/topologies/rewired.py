"""Nearest-neighbour lattices, and two ways to rewire them.

`ring` and `torus` rewire at random (Watts and Strogatz, 1998), in time O(N k). `systematic` is
Dekhtyarenko's rewiring, guided by the patterns, in time O(N² P) and memory O(N (k + P)).
"""

import functools
from dataclasses import dataclass

import numpy as np

from amem_torch.core.components import key
from amem_torch.core.linalg import orthonormal_basis
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import below, draw, uniform
from amem_torch.errors import AmemError
from amem_torch.jit import inlined, kernel, simd
from amem_torch.topologies.lattices import (
    PatternGuided,
    Regular,
    rewire_key,
    symmetric_key,
    wrapped_once,
)
from amem_torch.topologies.shuffle import from_pairs
from amem_torch.utils.checks import one_of
from amem_torch.utils.threads import for_spans

# A score is a strength, rounded so that equal strengths tie, above random bits that break ties.
_STRENGTH_STEPS = 2.0**30
_TIE_BITS = 20


@dataclass(frozen=True, kw_only=True)
class Rewired(Regular):
    """The k nearest units, each then moved at random with probability `rewire`."""

    rewire: float = rewire_key()
    symmetric: bool = symmetric_key()

    def check(self) -> None:
        super().check()
        self.check_even_k()
        if self.symmetric and not self._has_paired_steps():
            raise AmemError(
                f"k={self.k} cannot be symmetric on a {self.layout}: "
                "the k nearest units must come in opposite pairs, so take an even k"
            )

    @property
    def is_symmetric(self) -> bool:
        return self.symmetric if self.rewire else self._has_paired_steps()

    def _has_paired_steps(self) -> bool:
        """Whether the opposite of each step to the k nearest units is among those steps."""
        size, steps = (self.layout.height, self.layout.width), self.layout.nearest(self.k)
        return {*map(tuple, steps % size)} == {*map(tuple, -steps % size)}

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        if not self.symmetric:
            return _build_rewired(self, keys, self.rewire)
        units, networks = self.units, []
        local = _build_rewired(self, keys[:1]).sources.reshape(units, self.k)
        for stream in keys:
            ends = _rewire_pairs(stream, local, float(self.rewire))
            pairs = np.concatenate([ends @ [units, 1], ends @ [1, units]])
            networks.append(from_pairs(units, pairs))
        return Connectivity.stack(networks)


@dataclass(frozen=True, kw_only=True)
class Ring(Rewired):
    """The k nearest units on a ring, some then moved at random."""

    name = "ring"

    side: None = None


@dataclass(frozen=True, kw_only=True)
class Torus(Rewired):
    """The k nearest units on a torus, some then moved at random."""

    name = "torus"

    n: None = None


@dataclass(frozen=True, kw_only=True)
class Systematic(PatternGuided):
    """A lattice whose weakest afferents are swapped for the strongest absent ones."""

    name = "systematic"

    rewire: float = rewire_key()
    guide: str = key(
        "projection",
        "the matrix of the patterns that rates a connection",
        one_of("projection", "covariance"),
        kind="text",
    )

    def check(self) -> None:
        super().check()
        self.check_even_k()

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        connectivity = _build_rewired(self, keys)
        afferents = connectivity.sources.reshape(len(keys), self.units, self.k)
        for run in patterns.loaded:
            # The guide is factor.T @ factor, of which one row at a time is formed.
            factor = patterns.of(run) / 1.0
            factor = orthonormal_basis(factor) if self.guide == "projection" else factor / 64
            swaps = float(self.rewire) * self.k
            swap = functools.partial(_swap_weakest, keys[run], factor, swaps, afferents[run])
            for_spans(swap, self.units, factor.size / 16)
        return connectivity


def _build_rewired(topology: Regular, keys: np.ndarray, rewire: float = 0) -> Connectivity:
    """One network for each key: the k nearest units, each moved with probability `rewire`."""
    steps = np.ascontiguousarray(topology.layout.nearest(topology.k).T)
    return topology.fill(_fill_rewired, keys, steps, float(rewire))


@inlined
def _rewire_crowded(
    stream: np.uint64, rewire: float, row: np.ndarray, taken: np.ndarray, free: np.ndarray
) -> None:
    """Rewire one unit's `row` (k,) from a list of the free units, as random tries would fail."""
    count = 0
    for unit in range(len(taken)):
        if not taken[unit]:
            free[count] = unit
            count += 1
    for slot in range(len(row) if count else 0):
        if uniform(stream, slot) < rewire:
            place = below(stream, len(row) + slot, count)
            taken[row[slot]] = False
            row[slot], free[place] = free[place], row[slot]


@inlined
def _rewire_by_trial(
    stream: np.uint64, rewire: float, row: np.ndarray, taken: np.ndarray, moved: np.ndarray
) -> None:
    """Rewire one unit's `row` (k,), with random tries until one finds a free unit."""
    count = 0
    for slot in range(len(row)):  # listed first, as a branch on each would be mispredicted
        simd.put(moved, count, slot)
        count += rewire == 1 or uniform(stream, slot) < rewire
    done, counter = 0, len(row)
    while done < count:
        source = below(stream, counter, len(taken))
        counter += 1
        if not taken[np.uint64(source)]:
            slot = simd.at(moved, done)
            taken[np.uint64(simd.at(row, slot))] = False
            taken[np.uint64(source)] = True
            simd.put(row, slot, source)
            done += 1


@inlined
def _mark(taken: np.ndarray, unit: int, row: np.ndarray, value: bool) -> None:
    taken[unit] = value
    for slot in range(len(row)):
        taken[np.uint64(simd.at(row, slot))] = value


@kernel
def _fill_rewired(
    key: np.uint64,
    first: int,
    last: int,
    afferents: np.ndarray,
    height: int,
    width: int,
    steps: np.ndarray,
    rewire: float,
) -> None:
    """Fill rows first:last of `afferents` (units, k) from the (2, k) `steps`, then rewire them."""
    units, k = afferents.shape
    taken = np.zeros(units, np.bool_)
    is_crowded = 2 * k > units or k == units - 1
    listed = np.empty(units if is_crowded else k, np.int32)  # free units, or slots that move
    for unit in range(first, last):
        row, y, x = afferents[unit], unit // width, unit % width
        for slot in range(k):
            down = wrapped_once(y + simd.at(steps, slot), height)
            across = wrapped_once(x + simd.at(steps, k + slot), width)
            simd.put(row, slot, np.int32(down) * width + across)
        if rewire == 0:
            continue
        stream = draw(key, unit)
        _mark(taken, unit, row, True)
        if is_crowded:
            _rewire_crowded(stream, rewire, row, taken, listed)
        else:
            _rewire_by_trial(stream, rewire, row, taken, listed)
        _mark(taken, unit, row, False)


@inlined
def _pair_code(first: int, second: int) -> np.int64:
    """One integer for an unordered pair of units."""
    return (np.int64(min(first, second)) << 32) | max(first, second)


@kernel
def _rewire_pairs(key: np.uint64, local: np.ndarray, rewire: float) -> np.ndarray:
    """Rewire the symmetric lattice `local` (units, k), and return the (pairs, 2) ends.

    The nearest pairs go first. Each keeps one end and may move the other.
    """
    units, k = local.shape
    ends = np.empty((units * k // 2, 2), np.int64)
    joined, count = {np.int64(-1)}, 0
    for slot in range(k):
        for unit in range(units):
            if _pair_code(unit, local[unit, slot]) not in joined:
                joined.add(_pair_code(unit, local[unit, slot]))
                ends[count, 0], ends[count, 1] = unit, local[unit, slot]
                count += 1
    degrees = np.full(units, k)
    for pair in range(count):
        kept, stream = ends[pair, 0], draw(key, pair)
        if uniform(stream, 0) < rewire and degrees[kept] < units - 1:
            other, counter = kept, 1
            while other == kept or _pair_code(kept, other) in joined:
                other = below(stream, counter, units)
                counter += 1
            joined.remove(_pair_code(kept, ends[pair, 1]))
            joined.add(_pair_code(kept, other))
            degrees[ends[pair, 1]] -= 1
            degrees[other] += 1
            ends[pair, 1] = other
    return ends


@kernel
def _swap_weakest(
    key: np.uint64, factor: np.ndarray, swaps: float, afferents: np.ndarray, first: int, last: int
) -> None:
    """In rows first:last of `afferents` (units, k), replace weak sources by stronger absent ones.

    The strengths are abs(factor.T @ factor), where `factor` is (rank, units). A unit makes at most
    `swaps` swaps; a fraction is the probability of one more.
    """
    units = factor.shape[1]
    guide, scores = np.empty(units), np.empty(units, np.int64)
    for unit in range(first, last):
        stream, row = draw(key, unit), afferents[unit]
        count = int(swaps) + (uniform(stream, units) < swaps - int(swaps))
        if count == 0:
            continue
        guide[:] = 0
        for axis in range(len(factor)):
            own, others = factor[axis, unit], factor[axis]
            for other in range(units):
                guide[other] += own * others[other]
        for other in range(units):
            strength = np.int64(abs(guide[other]) * _STRENGTH_STEPS + 0.5)
            tie_break = np.int64(draw(stream, other) >> np.uint64(64 - _TIE_BITS))
            scores[other] = (strength << _TIE_BITS) | tie_break
        present = scores[row]
        scores[unit] = -1
        for source in row:
            scores[source] = -1

        best, best_scores = np.zeros(count, np.int32), np.full(count, -1)
        for other in range(units):
            if scores[other] > best_scores[-1]:
                place = count - 1
                while place > 0 and best_scores[place - 1] < scores[other]:
                    best[place], best_scores[place] = best[place - 1], best_scores[place - 1]
                    place -= 1
                best[place], best_scores[place] = other, scores[other]
        for place in range(count):
            slot = np.argmin(present)
            if best_scores[place] >> _TIE_BITS <= present[slot] >> _TIE_BITS:
                break
            row[slot], present[slot] = best[place], best_scores[place]

"""Dekhtyarenko's rewiring, guided by the patterns. Time O(N² P), memory O(N (k + P))."""

import functools
from dataclasses import dataclass

import numpy as np

from amem_torch.core.components import key
from amem_torch.core.geometry import Lattice
from amem_torch.core.linalg import factorise
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import draw, uniform
from amem_torch.jit import kernel
from amem_torch.topologies.base import Topology
from amem_torch.topologies.lattices import PatternGuided, rewire_key
from amem_torch.topologies.rewired import build_rewired
from amem_torch.utils.checks import one_of
from amem_torch.utils.threads import for_spans

# A score is a strength, rounded so that equal strengths tie, above random bits that break ties.
_STRENGTH_STEPS = 2.0**30
_TIE_BITS = 20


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
        projecting = self.guide == "projection"
        return _build_systematic(self.layout, self.k, keys, patterns, self.rewire, projecting)


def systematic(
    n: int | None = None,
    *,
    side: int | None = None,
    k: int,
    rewire: float,
    guide: str = "projection",
    seed: int = 0,
) -> Topology:
    """A lattice in which `fit` swaps the weakest afferents for the strongest absent ones.

    Args:
        side, n: The side of a square torus, or else the number of units on a ring.
        k: The afferents (inputs) of each unit.
        rewire: The share of each unit's afferents to swap.
        guide: "projection" or "covariance": the matrix that rates a connection.
        seed: With the same seed, a sweep makes the same networks.

    Example:
        >>> systematic(400, k=20, rewire=0.5).sees_patterns
        True

    Time grows with the patterns and the square of the units.
    """
    return Systematic(n=n, side=side, k=k, rewire=rewire, guide=guide, seed=seed)


def _build_systematic(
    lattice: Lattice, k: int, keys: np.ndarray, patterns: Patterns, rewire: float, projecting: bool
) -> Connectivity:
    """One network for each key: a local lattice, rewired for that run's patterns."""
    connectivity = build_rewired(lattice, k, keys)
    afferents = connectivity.sources.reshape(len(keys), connectivity.units, k)
    for member in np.flatnonzero(patterns.loads).tolist():
        # The guide is factor.T @ factor, of which one row at a time is formed.
        factor = patterns.of(member) / 1.0
        factor = factorise(factor)[1] if projecting else factor / 64
        swaps = float(rewire) * k
        swap = functools.partial(_swap_weakest, keys[member], factor, swaps, afferents[member])
        for_spans(swap, connectivity.units, factor.size / 16)
    return connectivity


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

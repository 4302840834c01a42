"""Nearest-neighbour lattices, rewired at random (Watts and Strogatz, 1998). Cost: O(N k)."""

from dataclasses import dataclass

import numpy as np

from amem_torch.core.geometry import Lattice
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import below, draw, uniform
from amem_torch.errors import AmemError
from amem_torch.jit import inlined, kernel
from amem_torch.topologies.base import Topology
from amem_torch.topologies.lattices import Regular, fill_regular, rewire_key, symmetric_key, unit_at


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
        return build_rewired(self.layout, self.k, keys, self.rewire, self.symmetric)


@dataclass(frozen=True, kw_only=True)
class Ring(Rewired):
    """The k nearest units on a ring, some then moved at random."""

    name = "ring"

    side: None = None


def ring(n: int, k: int, rewire: float = 0, symmetric: bool = False, seed: int = 0) -> Topology:
    """The k nearest units on a ring, each then moved at random with probability `rewire`.

    Args:
        n: The number of units, on a ring.
        k: The afferents (inputs) of each unit.
        rewire: The chance that an afferent moves to a random unit.
        symmetric: Treat connections in pairs, so that each has one running back.
        seed: With the same seed, a sweep makes the same networks.

    Example:
        >>> ring(n=500, k=38, rewire=0.4).units
        500

    Building it takes time and memory in proportion to the connections.
    """
    return Ring(n=n, k=k, rewire=rewire, symmetric=symmetric, seed=seed)


@dataclass(frozen=True, kw_only=True)
class Torus(Rewired):
    """The k nearest units on a torus, some then moved at random."""

    name = "torus"

    n: None = None


def torus(side: int, k: int, rewire: float = 0, symmetric: bool = False, seed: int = 0) -> Topology:
    """The k nearest units on a torus, each then moved at random with probability `rewire`.

    Args:
        side: The side of a square torus.
        k: The afferents (inputs) of each unit.
        rewire: The chance that an afferent moves to a random unit.
        symmetric: Treat connections in pairs, so that each has one running back.
        seed: With the same seed, a sweep makes the same networks.

    Example:
        >>> torus(side=60, k=40, rewire=0.1).units
        3600

    Building it takes time and memory in proportion to the connections.
    """
    return Torus(side=side, k=k, rewire=rewire, symmetric=symmetric, seed=seed)


def build_rewired(
    lattice: Lattice, k: int, keys: np.ndarray, rewire: float = 0, symmetric: bool = False
) -> Connectivity:
    """One network for each key: the k nearest units, each moved with probability `rewire`."""
    geometry = (lattice.nearest(k), lattice.height, lattice.width)
    if not symmetric:
        return fill_regular(_fill_rewired, lattice, k, keys, *geometry, float(rewire))
    local = fill_regular(_fill_rewired, lattice, k, keys[:1], *geometry, 0.0).sources.reshape(-1, k)
    networks = []
    for key in keys:
        ends = _rewire_pairs(key, local, float(rewire))
        pairs = np.sort(np.concatenate([ends @ [len(local), 1], ends @ [1, len(local)]]))
        degrees = np.bincount(pairs // len(local), minlength=len(local))
        networks.append(Connectivity.from_degrees(len(local), degrees, pairs % len(local)))
    return Connectivity.stack(networks)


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


@kernel
def _fill_rewired(
    key: np.uint64,
    first: int,
    last: int,
    afferents: np.ndarray,
    steps: np.ndarray,
    height: int,
    width: int,
    rewire: float,
) -> None:
    """Fill rows first:last of `afferents` (units, k) from the (k, 2) `steps`, then rewire them."""
    units, k = afferents.shape
    taken = np.zeros(units, np.bool_)
    free = np.empty(units if 2 * k > units else 0, np.int32)
    for unit in range(first, last):
        row, (y, x) = afferents[unit], divmod(unit, width)
        for slot in range(k):
            row[slot] = unit_at(y + steps[slot, 0], x + steps[slot, 1], height, width)
        if rewire == 0:
            continue
        stream, counter = draw(key, unit), k
        taken[unit] = True
        for source in row:
            taken[source] = True
        if len(free):
            _rewire_crowded(stream, rewire, row, taken, free)
        else:
            for slot in range(k):
                if uniform(stream, slot) < rewire:
                    source = unit
                    while taken[source]:
                        source = below(stream, counter, units)
                        counter += 1
                    taken[row[slot]], taken[source], row[slot] = False, True, source
        taken[unit] = False
        for source in row:
            taken[source] = False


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

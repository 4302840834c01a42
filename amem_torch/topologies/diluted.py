"""Hopfield's full network, and its random dilution as in Davey, Christianson and Adams."""

from dataclasses import dataclass

import numpy as np

from amem_torch.core.components import required
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import uniform
from amem_torch.jit import inlined, kernel
from amem_torch.topologies.base import Topology
from amem_torch.topologies.lattices import OnLattice, symmetric_key
from amem_torch.utils.checks import check_fraction


@dataclass(frozen=True, kw_only=True)
class Full(OnLattice):
    """Every unit feeds every other."""

    name = "full"

    @property
    def connections(self) -> float:
        return self.units * (self.units - 1)

    @property
    def is_symmetric(self) -> bool:
        return True

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        return _build_diluted(self.units, keys)


def full(n: int | None = None, *, side: int | None = None, seed: int = 0) -> Topology:
    """Every unit feeds every other.

    Args:
        side, n: The side of a square torus, or else the number of units on a ring.
        seed: With the same seed, a sweep makes the same networks.

    Example:
        >>> full(100).connections
        9900

    Time and memory grow with the square of the units.
    """
    return Full(n=n, side=side, seed=seed)


@dataclass(frozen=True, kw_only=True)
class Diluted(OnLattice):
    """A full network, less connections removed at random."""

    name = "diluted"

    dilution: float = required(
        "the chance that a connection is removed", check_fraction, axis="Dilution", appeal=1
    )
    symmetric: bool = symmetric_key()

    @property
    def connections(self) -> float:
        return self.units * ((self.units - 1) * (1 - self.dilution))

    @property
    def is_symmetric(self) -> bool:
        return self.symmetric or not self.dilution

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        return _build_diluted(self.units, keys, self.dilution, self.symmetric)


def diluted(
    n: int | None = None,
    *,
    side: int | None = None,
    dilution: float,
    symmetric: bool = False,
    seed: int = 0,
) -> Topology:
    """A full network in which each connection, or pair, is removed with probability `dilution`.

    Args:
        side, n: The side of a square torus, or else the number of units on a ring.
        dilution: From 0, the full network, to 1.
        symmetric: Treat connections in pairs, so that each has one running back.
        seed: With the same seed, a sweep makes the same networks.

    Example:
        >>> diluted(100, dilution=0.5).connections
        4950.0

    Time grows with the square of the units, and memory with the connections.
    """
    return Diluted(n=n, side=side, dilution=dilution, symmetric=symmetric, seed=seed)


def _build_diluted(
    units: int, keys: np.ndarray, dilution: float = 0, symmetric: bool = False
) -> Connectivity:
    """One network for each key. Time O(N²), memory O(connections)."""
    if not dilution:
        slots = np.arange(units - 1, dtype=np.int32)
        afferents = np.empty((len(keys), units, units - 1), np.int32)
        np.add(slots, slots >= np.arange(units, dtype=np.int32)[:, None], out=afferents)
        return Connectivity.regular(afferents)
    settings = (float(dilution), symmetric)
    return Connectivity.stack(
        [
            Connectivity.from_degrees(units, *_surviving_connections(key, units, *settings))
            for key in keys
        ]
    )


@inlined
def _survives(key: np.uint64, target: int, source: int, dilution: float, symmetric: bool) -> bool:
    """Whether a connection is kept. If symmetric, both directions share one draw."""
    if symmetric:
        target, source = min(target, source), max(target, source)
    return (target != source) & (uniform(key, (target << 32) | source) >= dilution)


@kernel
def _surviving_connections(
    key: np.uint64, units: int, dilution: float, symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """One network's in-degrees (units,) and sources (connections,)."""
    degrees = np.zeros(units, np.int64)
    for target in range(units):
        for source in range(units):
            degrees[target] += _survives(key, target, source, dilution, symmetric)
    sources, count = np.empty(degrees.sum() + 1, np.int32), 0
    for target in range(units):
        for source in range(units):
            sources[count] = source
            count += _survives(key, target, source, dilution, symmetric)
    return degrees, sources[:count]

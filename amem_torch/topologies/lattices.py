"""What the topologies on a ring or a torus share, and the two that ignore distance."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from amem_torch.core.components import key, required
from amem_torch.core.geometry import Lattice
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import uniform
from amem_torch.errors import AmemError
from amem_torch.jit import inlined, kernel, simd
from amem_torch.topologies.base import Topology
from amem_torch.utils.checks import (
    check_flag,
    check_fraction,
    check_network_size,
    check_positive,
    whole,
)
from amem_torch.utils.threads import for_each, spans


# Keys that several topologies declare.
def rewire_key() -> Any:
    return key(0, "the share of afferents moved", check_fraction, axis="Rewiring p", appeal=1)


def symmetric_key() -> Any:
    return key(False, "every connection has one running back", check_flag, kind="flag")


def budget_key() -> Any:
    return required("the mean wiring length", check_positive, axis="Wiring budget", appeal=1)


@dataclass(frozen=True, kw_only=True)
class OnLattice(Topology):
    """A topology on a ring of `n` units or a torus of `side` × `side`."""

    n: int | None = key(None, "the number of units, on a ring", whole(2, 2**62), axis="Units N")
    side: int | None = key(
        None, "the side of a square torus", whole(2, 2**62), axis="Side of the torus"
    )

    def check(self) -> None:
        super().check()
        if (self.n is None) == (self.side is None):
            raise AmemError("give either n, for a ring, or side, for a torus, but not both")
        self.check_degree()
        check_network_size(self.units, self.connections)

    def check_degree(self) -> None:
        """Refuse more afferents than there are units."""

    @property
    def layout(self) -> Lattice:
        side = int(self.side or 0)
        return Lattice(side, side) if self.n is None else Lattice(1, int(self.n))

    @property
    def units(self) -> int:
        return self.layout.units


@dataclass(frozen=True, kw_only=True)
class Regular(OnLattice):
    """A topology on a lattice in which every unit has k afferents."""

    k: int = required("the afferents (inputs) of each unit", whole(1), axis="Afferents k")

    def check_degree(self) -> None:
        if self.k >= self.units:
            raise AmemError(
                f"k={self.k} must be below the {self.units} units; topology=full connects them all"
            )

    @property
    def connections(self) -> float:
        return self.units * self.k

    @property
    def neighbourhood(self) -> int:
        return self.k

    @property
    def kth_distance(self) -> float:
        """The distance to the kth nearest unit."""
        return float(self.layout.nearest_lengths(self.k)[-1])

    def fill(self, fill_rows: Callable[..., None], keys: np.ndarray, *more: Any) -> Connectivity:
        """Build one network for each key, on several threads.

        fill_rows(key, first, last, afferents, height, width, *more) writes rows first:last of one
        network's int32 (units, k) table.
        """
        afferents = np.empty((len(keys), self.units, self.k), np.int32)
        arguments = (self.layout.height, self.layout.width, *more)
        for_each(
            lambda task: fill_rows(keys[task[0]], *task[1], afferents[task[0]], *arguments),
            list(itertools.product(range(len(keys)), spans(self.units, self.k))),
        )
        return Connectivity.regular(afferents)

    def refuse_as_too_small(self, name: str, least: float) -> None:
        """Raise the error for a length scale, the key `name`, that is below `least`."""
        raise AmemError(
            f"{name}={getattr(self, name)} is too small to give k={self.k} distinct afferents on a "
            f"{self.layout}; it must be at least {math.ceil(least * 100) / 100}"
        )

    def check_even_k(self) -> None:
        if self.layout.is_ring and self.k % 2 and self.k != self.units - 1:
            raise AmemError(f"k={self.k} must be even on a ring: half go to each side")

    def check_budget(self, budget: float) -> None:
        """Refuse a mean length below that of the nearest units or above that of random ones."""
        least = float(self.layout.nearest_lengths(self.k).mean())
        most = self.layout.random_wiring()
        if budget < least:
            raise AmemError(
                f"budget={budget} is below the minimum of {math.ceil(least * 1e3) / 1e3}, "
                f"the mean length of the k={self.k} nearest connections"
            )
        if budget > most:
            raise AmemError(
                f"budget={budget} is above the maximum of {math.floor(most * 1e3) / 1e3}, "
                f"the mean length of random connections on a {self.layout}"
            )


@dataclass(frozen=True, kw_only=True)
class PatternGuided(Regular):
    """Wiring that is chosen from the patterns, and so anew for each load."""

    sees_patterns = True

    wired_for: int | None = key(
        None,
        "wire once for this many other patterns, not for those stored",
        whole(1),
        axis="Patterns wired for",
    )

    @property
    def wiring_load(self) -> int | None:
        return self.wired_for


@inlined
def wrapped_once(index: int, size: int) -> int:
    """index % size if it is within one size of the range, and otherwise still out of range."""
    index += size & (index >> 63)
    return index - (size & ((size - 1 - index) >> 63))


@inlined
def _wrap(index: int, size: int) -> int:
    """index % size, mostly without a division."""
    index = wrapped_once(index, size)
    return index if 0 <= index < size else index % size


@inlined
def unit_at(row: int, column: int, height: int, width: int) -> int:
    """The index of the unit at a row and column, which wrap around the lattice."""
    return _wrap(row, height) * width + _wrap(column, width)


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
        return _all_to_all(self.units, len(keys))


@dataclass(frozen=True, kw_only=True)
class Diluted(OnLattice):
    """A full network, less connections removed at random.

    This is the dilution of Davey, Christianson and Adams. Time O(N²), memory O(connections).
    """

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
        if not self.dilution:
            return _all_to_all(self.units, len(keys))
        return Connectivity.stack([self._network(key) for key in keys])

    def _network(self, key: np.uint64) -> Connectivity:
        degrees = np.empty(self.units, np.int64)
        room = int(self.connections + 2 * math.sqrt(self.connections))  # nearly always enough
        while True:
            sources = np.empty(room + 1, np.int32)
            count = _fill_diluted(key, float(self.dilution), self.symmetric, degrees, sources)
            if count <= room:
                return Connectivity.from_degrees(self.units, degrees, sources[:count])
            room = count


def _all_to_all(units: int, runs: int) -> Connectivity:
    slots = np.arange(units - 1, dtype=np.int32)
    afferents = np.empty((runs, units, units - 1), np.int32)
    np.add(slots, slots >= np.arange(units, dtype=np.int32)[:, None], out=afferents[:1])
    afferents[1:] = afferents[:1]
    return Connectivity.regular(afferents)


@inlined
def _survives(key: np.uint64, target: int, source: int, dilution: float, symmetric: bool) -> bool:
    """Whether a connection is kept. If symmetric, both directions share one draw."""
    if symmetric:
        target, source = min(target, source), max(target, source)
    return (target != source) & (uniform(key, (target << 32) | source) >= dilution)


@kernel
def _fill_diluted(
    key: np.uint64, dilution: float, symmetric: bool, degrees: np.ndarray, sources: np.ndarray
) -> int:
    """Write a network's in-degrees and as many sources as fit before the last. Return the count."""
    count, last = 0, len(sources) - 1
    for target in range(len(degrees)):
        before = count
        for source in range(len(degrees)):
            simd.put(sources, min(count, last), source)
            count += _survives(key, target, source, dilution, symmetric)
        degrees[target] = count - before
    return count

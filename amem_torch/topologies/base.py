"""What every topology is. A new one needs `units`, `connections` and `generate`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from amem_torch.core.components import Component, switch
from amem_torch.core.geometry import Layout
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import Streams
from amem_torch.errors import AmemError, NoPositions
from amem_torch.topologies.shuffle import shuffled
from amem_torch.utils.checks import check_seed, one_of


@dataclass(frozen=True, kw_only=True)
class Topology(Component):
    """A recipe for the connections of each run: which units feed which, and where they are."""

    group = "topology"
    package = "amem_torch.topologies"
    # The wiring is chosen from the patterns, and so anew for each load.
    sees_patterns: ClassVar[bool] = False

    seed: int = 0  # of a Memory; a sweep has its own
    shuffle: str = switch(
        "none",
        "a null network that keeps the degrees, the lengths too, or (all) only their number",
        one_of("none", "degrees", "lengths", "all"),
        kind="text",
    )

    def check(self) -> None:
        check_seed(self.seed)

    def check_shuffle(self) -> None:
        """Refuse a null network that cannot be made. Unlike `check`, this may read a file."""
        if self.shuffle == "lengths" and self.layout is None:
            raise NoPositions(f"shuffle=lengths needs positions, and {self} has none")
        if self.shuffle != "none" and self.connections == self.units * (self.units - 1):
            raise AmemError(
                f"shuffle={self.shuffle} has nothing to move: {self} joins every pair of units"
            )

    @property
    def units(self) -> int:
        """The number of units."""
        raise NotImplementedError

    @property
    def connections(self) -> float:
        """The expected number of connections in one network."""
        raise NotImplementedError

    @property
    def layout(self) -> Layout:
        """Where the units are, if that is known."""
        return None

    @property
    def labels(self) -> Sequence[Hashable]:
        """The node of each unit."""
        return range(self.units)

    @property
    def names(self) -> list[str] | None:
        """What the units are called, beside their labels."""
        return None

    @property
    def neighbourhood(self) -> int:
        """The k of the lattice against which the column `rewired` counts, or 0."""
        return 0

    @property
    def is_symmetric(self) -> bool:
        """Whether every connection is sure to have one running back."""
        return False

    @property
    def wiring_load(self) -> int | None:
        """For wiring that sees patterns: choose it once, for this many that are never stored."""
        return None

    def candidates(self) -> list["Topology"]:
        """The topologies that this one stands for the best of, if it is a search."""
        return []

    def pinned(self) -> "Topology":
        """The same topology, made independent of any file that it was read from."""
        return self

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        """One network for each of the uint64 (runs,) keys. Only `sees_patterns` gets `patterns`."""
        raise NotImplementedError

    def build(self, streams: Streams, patterns: Patterns | None = None) -> Connectivity:
        """The connectivity of each run: generated, and then shuffled if that was asked for."""
        if self.sees_patterns and patterns is None:
            raise AmemError(f"{self.name} wiring is chosen from the patterns: call fit() first")
        connectivity = self.generate(streams.keys("topology"), patterns)  # type: ignore[arg-type]
        if self.shuffle == "none":
            return connectivity
        return shuffled(connectivity, self.layout, self.shuffle, streams.keys("shuffle"))

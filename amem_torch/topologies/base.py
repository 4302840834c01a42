"""What every topology is: a recipe for connections, which makes a network for each run."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from amem_torch.core.components import Component, Factory, switch
from amem_torch.core.geometry import Layout
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import Streams
from amem_torch.errors import AmemError, NoPositions
from amem_torch.topologies.shuffle import shuffled
from amem_torch.utils.checks import check_seed, one_of


@dataclass(frozen=True, kw_only=True)
class Topology(Component):
    group = "topology"
    package = "amem_torch.topologies"
    sees_patterns: ClassVar[bool] = False

    seed: int = 0  # of a Memory; a sweep has its own
    shuffle: str = switch(
        "none",
        "a null network that keeps the degrees, the lengths too, or (all) only their number",
        one_of("none", "degrees", "lengths", "all"),
        kind="text",
    )

    @classmethod
    def option(cls, given: Any) -> Factory:
        """Also from a topology, whose keys become the defaults, or from a graph or a matrix."""
        if isinstance(given, str) or callable(given):
            return super().option(given)
        if isinstance(given, Topology):
            keys = given.declared()

            def changed(values: Mapping[str, Any]) -> Topology:
                chosen: Any = {name: values.get(name) for name in keys}
                return dataclasses.replace(given, **chosen)

            return Factory(given.name, keys, {name: getattr(given, name) for name in keys}, changed)
        from amem_torch.topologies.graphs import GivenGraph

        return GivenGraph.option_of(given)

    def check(self) -> None:
        check_seed(self.seed)

    def check_shuffle(self) -> None:
        """Apart from `check`, since it may have to read a file."""
        if self.shuffle == "lengths" and self.layout is None:
            raise NoPositions(f"shuffle=lengths needs positions, and {self} has none")
        if self.shuffle != "none" and self.connections == self.units * (self.units - 1):
            raise AmemError(
                f"shuffle={self.shuffle} has nothing to move: {self} joins every pair of units"
            )

    @property
    def units(self) -> int:
        raise NotImplementedError

    @property
    def connections(self) -> float:
        """The expected number."""
        raise NotImplementedError

    @property
    def layout(self) -> Layout:
        return None

    @property
    def labels(self) -> Sequence[Hashable]:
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
        """A topology that stands for the best of several names them here."""
        return []

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        """One network for each key of a random stream. Only `sees_patterns` gets any patterns."""
        raise NotImplementedError

    def build(self, streams: Streams, patterns: Patterns | None = None) -> Connectivity:
        if self.sees_patterns and patterns is None:
            raise AmemError(f"{self.name} wiring is chosen from the patterns: call fit() first")
        connectivity = self.generate(streams.keys("topology"), patterns)  # type: ignore[arg-type]
        if self.shuffle == "none":
            return connectivity
        return shuffled(connectivity, self.layout, self.shuffle, streams.keys("shuffle"))

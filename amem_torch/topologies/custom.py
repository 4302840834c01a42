"""A user's topology: a function that gives a networkx graph or an adjacency matrix."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from amem_torch import io
from amem_torch.core.custom import Custom
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.errors import AmemError
from amem_torch.topologies.base import Topology
from amem_torch.topologies.graphs import FixedGraph
from amem_torch.topologies.shuffle import from_pairs


@dataclass(frozen=True, kw_only=True)
class CustomTopology(Custom, FixedGraph):
    """One sample graph gives the sizes. Each run then gets a graph from a seed of its own."""

    supplied = ("seed",)

    def _graph(self, seed: int) -> io.GraphData:
        result = self.call(**({"seed": seed} if self.function.takes("seed") else {}))
        try:
            return io.graph_data(result, source=str(self))
        except AmemError as error:
            self.refuse(f"returned no usable graph: {error}")

    @functools.cached_property
    def _sample(self) -> io.GraphData:
        sample = self._graph(0)
        if not self.function.takes("seed"):
            again = self._graph(0)
            arrays = ("offsets", "sources", "positions")
            if not all(np.array_equal(getattr(sample, a), getattr(again, a)) for a in arrays):
                self.refuse("gives another graph each time, so it must take a `seed`")
        return sample

    @property
    def data(self) -> io.GraphData:
        return self._sample

    @property
    def labels(self) -> Sequence[Hashable]:
        return _in_order(self._sample.labels)

    @property
    def names(self) -> None:
        return None

    def pinned(self) -> Topology:
        return self

    def counts(self) -> dict[str, Any]:
        return {}

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        # Every library takes a seed of 31 bits.
        return Connectivity.stack([self._connectivity(self._graph(int(key) >> 33)) for key in keys])

    def _connectivity(self, graph: io.GraphData) -> Connectivity:
        """One run's graph, with its units in the order of their labels."""
        if len(graph.labels) != self.units:
            sizes = f"{self.units} units for one seed and {len(graph.labels)} for another"
            self.refuse(f"gave {sizes}; every run needs as many")
        unit_of = {label: unit for unit, label in enumerate(_in_order(graph.labels))}
        units = np.array([unit_of[label] for label in graph.labels])
        pairs = np.repeat(units, np.diff(graph.offsets)) * self.units + units[graph.sources]
        positions = None if graph.positions is None else graph.positions[None, np.argsort(units)]
        return replace(from_pairs(self.units, pairs), positions=positions)


def _in_order(labels: list[Any]) -> list[Hashable]:
    try:
        return sorted(labels)
    except TypeError:
        return labels

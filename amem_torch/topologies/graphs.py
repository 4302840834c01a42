"""Topologies that are one fixed graph: given in Python, read from a file, or the worm's.

docs/files.md lists the forms of file. data/README.md has the worm's source and licence.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from amem_torch import io
from amem_torch.core.components import Factory, Key
from amem_torch.core.geometry import Layout
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.errors import AmemError
from amem_torch.io import GraphData, GraphKeys, graph_data
from amem_torch.topologies.base import Topology
from amem_torch.utils.files import content_hash, read_once

_WORM_CONNECTIONS = str(Path(__file__).parent / "data" / "worm_connections.csv")
_WORM_POSITIONS = str(Path(__file__).parent / "data" / "worm_positions.csv")
_read_graph = read_once(io.read_graph)


@dataclass(frozen=True, kw_only=True)
class FixedGraph(Topology):
    """Every run has the same graph, unless it is shuffled."""

    @property
    def data(self) -> GraphData:
        """The graph, which a subclass reads only once."""
        raise NotImplementedError

    @property
    def units(self) -> int:
        return len(self.data.labels)

    @property
    def connections(self) -> float:
        return len(self.data.sources)

    @property
    def layout(self) -> Layout:
        return self.data.positions

    @property
    def labels(self) -> Sequence[Hashable]:
        return self.data.labels

    @property
    def names(self) -> list[str] | None:
        return self.data.names

    @property
    def is_symmetric(self) -> bool:
        return self.data.is_symmetric()

    def hashes(self) -> dict[str, str]:
        data = self.data
        return {"graph_hash": content_hash(data.offsets, data.sources, data.positions)}

    def pinned(self) -> Topology:
        kept: Any = {"seed": self.seed, "shuffle": self.shuffle}
        return GivenGraph(given=self.data, called=self.name, **kept)

    def counts(self) -> dict[str, Any]:
        return {"graph_units": self.units, "graph_connections": self.connections}

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        connectivity = Connectivity(self.units, self.data.offsets, self.data.sources)
        return Connectivity.stack([connectivity] * len(keys))


@dataclass(frozen=True, kw_only=True)
class GivenGraph(FixedGraph):
    """A networkx graph or an adjacency matrix."""

    name = "graph"

    given: GraphData
    called: str = name  # the topology that it came from

    def check(self) -> None:
        super().check()
        object.__setattr__(self, "name", self.called)

    @classmethod
    def wraps(cls, given: Any) -> bool:
        return not (isinstance(given, str) or callable(given))

    @classmethod
    def factory_for(cls, given: Any) -> Factory:
        def build(values: Mapping[str, Any]) -> GivenGraph:
            chosen = {name: values.get(name, off) for name, off in reading.items()}
            return cls.pick(values, given=graph_data(given, **chosen))

        reading = {"transpose": False, "position_column": None}
        keys = cls.declared() | {"transpose": Key("column feeds row", kind="flag", off=False)}
        keys["position_column"] = GraphKeys.declared()["position_column"]
        return Factory(cls.name, keys, cls.defaults() | reading, build)

    @property
    def data(self) -> GraphData:
        return self.given

    def __repr__(self) -> str:
        return f"GivenGraph({self.given.description()})"


@dataclass(frozen=True, kw_only=True)
class GraphFile(GraphKeys, FixedGraph):
    """A graph from a file: a table of connections, a matrix, GraphML and others."""

    name = "file"

    def check(self) -> None:
        FixedGraph.check(self)
        GraphKeys.check(self)
        if self.graph is None:
            raise AmemError("topology=file needs graph=PATH")

    @property
    def data(self) -> GraphData:
        options = {k: v for k, v in self.settings().items() if k not in FixedGraph.declared()}
        return _read_graph(options.pop("graph"), **options)

    def reading(self) -> str:
        return f"Read {self.graph}: {self.data.description()}"


@dataclass(frozen=True, kw_only=True)
class Worm(FixedGraph):
    """The 302 neurons of the worm C. elegans, with gap junctions both ways."""

    name = "worm"

    @property
    def data(self) -> GraphData:
        return _read_graph(_WORM_CONNECTIONS, positions=_WORM_POSITIONS)

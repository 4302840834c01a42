"""What the topologies that are one fixed graph share, and a graph given in Python."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from amem_torch.basics.choices import Key, Option
from amem_torch.basics.geometry import Layout
from amem_torch.basics.reads import content_hash
from amem_torch.readers import GraphData, graph_data
from amem_torch.topologies.base import Topology

if TYPE_CHECKING:
    from amem_torch.engine.network import Network
    from amem_torch.patterns.batch import Patterns


@dataclass(frozen=True, kw_only=True)
class OneGraph(Topology):
    def read(self) -> GraphData:
        raise NotImplementedError

    @property
    def data(self) -> GraphData:
        return self.read()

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

    def counts(self) -> dict[str, Any]:
        return {"graph_units": self.units, "graph_connections": self.connections}

    def generate(self, keys: np.ndarray, patterns: "Patterns") -> "Network":
        from amem_torch.engine.network import Network

        network = Network(self.units, self.data.offsets, self.data.sources)
        return Network.stack([network] * len(keys))


@dataclass(frozen=True, kw_only=True)
class GivenGraph(OneGraph):
    """A networkx graph or an adjacency matrix."""

    name = "graph"

    given: GraphData
    called: str = name  # the topology that it came from

    def check(self) -> None:
        super().check()
        object.__setattr__(self, "name", self.called)

    @classmethod
    def option_of(cls, graph: Any) -> Option:
        def make(values: Mapping[str, Any]) -> GivenGraph:
            transpose = values.get("transpose", False)
            return cls.pick(values, given=graph_data(graph, transpose=transpose))

        keys = cls.declared() | {"transpose": Key("column feeds row", kind="flag", off=False)}
        return Option(cls.name, keys, cls.defaults() | {"transpose": False}, make)

    def read(self) -> GraphData:
        return self.given

    def __repr__(self) -> str:
        return f"GivenGraph({self.given.description()})"

"""Convert a memory's network to a networkx graph, and read back what that holds."""

from typing import Any

import networkx as nx
import numpy as np

from amem_torch.core.geometry import Lattice
from amem_torch.experiment import Experiment
from amem_torch.io.graphs.objects import OUR_MARK
from amem_torch.utils.checks import is_number

_AXES = "xyz"


class _Attributes(dict[str, Any]):
    """A node's attributes. GraphML and GEXF hold no tuples, so `pos` comes from x, y and z."""

    def __missing__(self, name: str) -> tuple[float, ...]:
        if name not in self:
            raise KeyError(name)
        return tuple(self[axis] for axis in _AXES if axis in self)

    def __contains__(self, name: object) -> bool:
        has = super().__contains__
        return has(name) or (name == "pos" and has("x") and has("y"))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


class PlacedGraph(nx.DiGraph):
    """A directed graph whose nodes have a `pos` if they have coordinates."""

    node_attr_dict_factory = _Attributes


def to_networkx(experiment: Experiment) -> nx.DiGraph:
    """One network, with its weights, biases, names and positions."""
    connectivity, topology = experiment.connections, experiment.topology
    labels, graph = topology.labels, PlacedGraph(written_by=OUR_MARK)
    layout = topology.layout if connectivity.positions is None else connectivity.positions[0]
    layout = _drawing_positions(layout) if isinstance(layout, Lattice) else layout
    of_nodes: dict[str, Any] = {"name": topology.names} if topology.names else {}
    if layout is not None and layout.shape[1] in (2, 3):
        of_nodes |= dict(zip(_AXES, layout.T.tolist(), strict=False))
    elif layout is not None:
        of_nodes["pos"] = [",".join(map(repr, place)) for place in layout.tolist()]
    ends = zip(connectivity.sources.tolist(), connectivity.target_rows().tolist(), strict=True)
    edges: list[Any] = [(labels[source], labels[target]) for source, target in ends]
    if network := experiment.trained:
        weights, biases = network.values()
        # Mark edges of weight 0, so that they survive reloading: GEXF drops a graph's attributes.
        marks = ({"weight": w} if w else {"weight": w, "connected": True} for w in weights.tolist())
        edges = [(*edge, mark) for edge, mark in zip(edges, marks, strict=True)]
        of_nodes |= {} if network.biases is None else {"bias": biases[0].tolist()}
        graph.graph["rate"] = float(network.each("rates")[0])
    for unit, label in enumerate(labels):
        graph.add_node(label, **{name: values[unit] for name, values in of_nodes.items()})
    graph.add_edges_from(edges)
    return graph


def _drawing_positions(lattice: Lattice) -> np.ndarray:
    """(units, 2): a torus as a grid, and a ring as a circle."""
    rows, columns = np.divmod(np.arange(lattice.units), lattice.width)
    if not lattice.is_ring:
        return np.stack([columns, rows], axis=1)
    turns = 2 * np.pi * columns / lattice.width
    return np.stack([np.cos(turns), np.sin(turns)], axis=1) * lattice.width / (2 * np.pi)


def biases_in(graph: nx.Graph) -> list[float] | None:
    """The `bias` of each node, if every node has one."""
    biases = [bias for _, bias in graph.nodes(data="bias")]
    return biases if all(map(is_number, biases)) else None


def rate_in(graph: nx.Graph) -> float:
    """The factor that takes the weights of a graph of ours to the units of a temperature."""
    return graph.graph.get("rate", 1.0) if graph.graph.get("written_by") == OUR_MARK else 1.0

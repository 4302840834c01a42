"""Helpers for the tests that read graph files.

A `Memory` does not show a file's weights, so the tests of those call `io.read_graph`.
"""

import numpy as np
import pytest

from amem_torch import AmemError, Memory
from amem_torch.io import read_graph

STRICT = pytest.mark.filterwarnings("error::amem_torch.AmemWarning")


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def network(folder, content, name="g.txt", **keys):
    return Memory(written(folder / name, content), **keys).to_networkx()


def positions(graph):
    """The coordinates of each node, or None."""
    return [list(node["pos"]) for node in graph.nodes.values() if "pos" in node] or None


def read(folder, content, name="g.txt", **keys):
    return read_graph(written(folder / name, content), **keys)


def refusal(folder, content, name="g.txt", **keys):
    with pytest.raises(AmemError) as caught:
        Memory(written(folder / name, content), **keys)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def connections(data):
    """The weight, or None, of each (sender, receiver)."""
    receivers = np.repeat(np.arange(len(data.labels)), np.diff(data.offsets))
    weights = [None] * len(receivers) if data.weights is None else data.weights.tolist()
    listed = zip(data.sources, receivers, weights, strict=True)
    return {(data.labels[u], data.labels[v]): weight for u, v, weight in listed}


def dense(data):
    matrix = np.zeros((len(data.labels),) * 2)
    receivers = np.repeat(np.arange(len(data.labels)), np.diff(data.offsets))
    matrix[data.sources, receivers] = data.weights
    return matrix.tolist()

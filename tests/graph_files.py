"""Helpers for the tests that read graph files."""

import numpy as np
import pytest

from amem_torch import AmemError
from amem_torch.io import read_graph

STRICT = pytest.mark.filterwarnings("error::amem_torch.AmemWarning")


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, name="g.txt", **keys):
    return read_graph(written(folder / name, content), **keys)


def refusal(folder, content, name="g.txt", **keys):
    with pytest.raises(AmemError) as caught:
        read(folder, content, name, **keys)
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

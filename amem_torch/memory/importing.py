"""Weights from outside: a matrix, a batch of them, or a networkx graph."""

import dataclasses
from typing import Any

import numpy as np

from amem_torch import io
from amem_torch.core.network import Connectivity
from amem_torch.errors import AmemError
from amem_torch.io.arrays import without_tensors
from amem_torch.memory import learning
from amem_torch.memory.contents import Contents
from amem_torch.rules.base import Rule


def graphs_of(weights: Any) -> tuple[list[io.GraphData], bool]:
    """The connections and weights of each w[i, j], and whether there is an axis of networks."""
    if not hasattr(weights, "shape"):
        weights = np.asarray(without_tensors(weights))
    batched = len(weights.shape) == 3
    matrices = [weights[index] for index in range(weights.shape[0])] if batched else [weights]
    graphs = [io.graph_data(each, transpose=True, source="weights") for each in matrices]
    if "32" in str(getattr(weights, "dtype", "")) and "float" in str(weights.dtype):
        # Whether weights are multiples of one step is judged at the precision that they had.
        graphs = [dataclasses.replace(g, weights=g.weights.astype(np.float32)) for g in graphs]  # type: ignore
    return graphs, batched


def with_weights(
    contents: Contents, graphs: list[io.GraphData], biases: Any, patterns: Any
) -> Contents:
    topology, units = contents.topology, contents.topology.units
    for key in (
        contents.rule.settings().keys() & Rule.declared().keys() | topology.settings().keys()
    ):
        raise AmemError(
            f"{key} does not apply to weights that are given; for a lesion, call lesion()"
        )
    networks = [Connectivity(units, graph.offsets, graph.sources) for graph in graphs]
    contents = dataclasses.replace(contents, connectivity=Connectivity.stack(networks))
    if biases is not None:
        biases = np.asarray(without_tensors(biases))
        if biases.shape not in ((units,), (len(graphs), units)) or biases.dtype.kind not in "iuf":
            raise AmemError(f"biases must be {units} numbers, but they have shape {biases.shape}")
        if not np.isfinite(biases).all():
            raise AmemError("biases hold NaN or infinity")
        biases = np.broadcast_to(biases, (len(graphs), units))
    weights = np.concatenate([graph.weights for graph in graphs])  # type: ignore[misc]
    return learning.adopted(contents, weights, biases, patterns)

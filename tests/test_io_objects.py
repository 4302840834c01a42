"""Adjacency matrices and networkx graphs that are given in Python."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from graph_files import STRICT, dense

from amem_torch import AmemError, AmemWarning, Memory
from amem_torch.io import graph_data

pytestmark = STRICT

MATRIX = np.array([[0, 2, -3], [0, 0, 4], [5, 0, 0]])


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        np.ndarray.tolist,
        scipy.sparse.csc_array,
        scipy.sparse.lil_matrix,
        lambda m: pd.DataFrame(m)[[2, 0, 1]],
        lambda m: torch.tensor(m, dtype=torch.bfloat16, requires_grad=True),
        lambda m: torch.tensor(m).to_sparse(),
        lambda m: torch.tensor(m).to_sparse(1),
        lambda m: torch.tensor(m).float().to_sparse_csr(),
        lambda m: nx.from_numpy_array(m, create_using=nx.DiGraph),
    ],
)
def test_row_feeds_column(convert):
    assert dense(graph_data(convert(MATRIX))) == MATRIX.tolist()
    assert dense(graph_data(convert(MATRIX), transpose=True)) == MATRIX.T.tolist()


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_parallel_weights_add_up(kind):
    rng = np.random.default_rng(0)
    graph, expected = kind(), np.zeros((8, 8))
    graph.add_nodes_from(range(8))
    for u, v, weight in rng.integers(0, 8, (60, 3)).tolist():
        graph.add_edge(u, v, weight=weight)
        expected[u, v] += weight * (u != v)
    with pytest.warns(AmemWarning, match="^mine: dropped .* and .*added up"):
        data = graph_data(graph, source="mine")
    expected = expected if graph.is_directed() else expected + expected.T
    assert (dense(data), len(data.sources)) == (expected.tolist(), np.count_nonzero(expected))


def test_zero_is_no_connection_unless_marked():
    graph = nx.DiGraph([(0, 1, {"weight": 1}), (1, 2, {"weight": 0}), (2, 0, {"weight": 0})])
    assert set(Memory(graph).to_networkx().edges) == {(0, 1)}
    graph.edges[1, 2]["connected"] = True
    assert set(Memory(graph).to_networkx().edges) == {(0, 1), (1, 2)}
    graph.graph["written_by"] = "amem-torch"
    assert set(Memory(graph).to_networkx().edges) == {(0, 1), (1, 2), (2, 0)}


def test_description():
    assert graph_data(MATRIX).description() == (
        "adjacency matrix of 3 units and 4 connections, directed (row feeds column), "
        "with no positions"
    )
    assert "symmetric" in graph_data(nx.path_graph(3)).description()
    assert "directed" in graph_data(nx.cycle_graph(3, nx.DiGraph)).description()


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([[0, np.nan], [1, 0]], "NaN in row 1, column 2"),
        (scipy.sparse.coo_array([[0, 1], [np.inf, 0]]), "infinity in row 2, column 1"),
        ([[0, 1], [1]], "differ in length"),
        ([["a", "b"], ["c", "d"]], "real numbers"),
        (np.zeros((2, 2)), "no edges"),
        (np.ones((2, 2, 2)), "must be square"),
        (None, "got NoneType"),
    ],
)
def test_refusals(graph, message):
    with pytest.raises(AmemError, match=message):
        Memory(graph)

"""Graphs from networkx, and from arrays: adjacency matrices, or one edge a row."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.arrays import as_array, check_array_bytes, without_tensors
from amem_torch.io.files import columns_named, listed, quoted
from amem_torch.io.graphs.edges import EDGE_LIST, MATRIX, Edges, GraphData, connect
from amem_torch.io.graphs.keys import EDGE_KEYS, IF_EDGES, NO_COLUMN, GraphKeys
from amem_torch.io.graphs.positions import node_positions
from amem_torch.io.text import LARGEST_EXACT_FLOAT, TRUTH, finite_number, is_true
from amem_torch.utils.checks import check_network_size

# The `written_by` of a graph from `to_networkx()`, whose edges of weight 0 are connections.
OUR_MARK = "amem-torch"
NOT_SQUARE = "an adjacency matrix must be square, but this has shape"
NAME_ATTRIBUTES = ("name", "Name", "label", "Label")


def graph_data(
    graph: Any, *, transpose: bool = False, position_column: Any = None, source: str = "graph"
) -> GraphData:
    """Convert a networkx graph, or a matrix in which row feeds column. Warnings name `source`."""
    if not isinstance(transpose, bool | np.bool_):
        raise AmemError(f"transpose must be true or false, not {quoted(transpose)}")
    # Whoever holds a networkx graph has imported networkx, which is slow to import.
    networkx = sys.modules.get("networkx")
    if networkx and isinstance(graph, networkx.Graph):
        edges = networkx_edges(graph, source, position=position_column)
    elif position_column:
        raise AmemError("position_column does not apply to a matrix")
    else:
        edges = matrix_edges(graph)
    return connect(edges, source, None, transpose)


def networkx_edges(graph: Any, source: str, weight: str = "weight", position: Any = None) -> Edges:
    """`weight` is the attribute of the weights, and `position` names those of the places."""
    # GraphML states once the value of an attribute that nodes or edges leave out.
    node_defaults = graph.graph.get("node_default", {})
    default_weight = graph.graph.get("edge_default", {}).get(weight)
    index = {node: number for number, node in enumerate(graph)}
    links = list(graph.edges(data=True))
    ends = np.array([index[node] for edge in links for node in edge[:2]], np.int64)
    given = (attributes.get(weight, default_weight) for _, _, attributes in links)
    numbers = [finite_number(TRUTH.get(w.lower(), w) if isinstance(w, str) else w) for w in given]
    weights = np.array(numbers, np.float64)
    keeps_zero = np.full(len(links), graph.graph.get("written_by") == OUR_MARK)
    for zero in np.flatnonzero(weights == 0):
        keeps_zero[zero] |= is_true(links[zero][2].get("connected"))
    nodes = [{**node_defaults, **attributes} for _, attributes in graph.nodes(data=True)]
    edges = Edges("networkx graph", list(graph), ends[0::2], ends[1::2], weights)
    edges.both_ways, edges.keeps_zero = not graph.is_directed(), keeps_zero
    edges.positions, placing = node_positions(nodes, source, position)
    used = {*placing, *NAME_ATTRIBUTES, weight, "connected", "id"}
    names = {name for held in (*nodes, *(edge[2] for edge in links)) for name in held} - used
    edges.ignored = [f"the attributes {listed(sorted(map(str, names)))}"] if names else []
    return edges


def array_keys(shape: tuple[int, ...], given: GraphKeys) -> GraphKeys:
    """The keys that read an array: a square matrix, or on request one edge a row."""
    given = replace(given, graph_directed=given.graph_directed is not False)
    if given.form != "edges":
        if len(shape) == 2 and not is_square(shape) and not given.form:
            raise AmemError(f"{NOT_SQUARE} {shape}; {IF_EDGES}")
        given.allow(("graph_form",) if given.form == "matrix" else (), "an array that is a matrix")
        return replace(given, graph_form="matrix", transpose=bool(given.transpose))
    given.allow(("graph_form", *EDGE_KEYS[:3]), "an array of edges")
    if len(shape) != 2 or min(shape) < 1:
        raise AmemError(f"a list of edges needs rows of numbers, not shape {shape}")
    width = shape[not _is_sideways(shape)]
    if width > 3 and not given.source_column:
        raise AmemError(f"has {width} columns; give source_column and target_column")
    source, target = given.source_column or 1, given.target_column or 2
    is_third = width == 3 and "3" not in (str(source), str(target))
    found = replace(given, graph_form="edges", source_column=source, target_column=target)
    return replace(found, weight_column=given.weight_column or (3 if is_third else NO_COLUMN))


def array_edges(array: Any, keys: GraphKeys) -> Edges:
    """The edges in an array, by the keys of `array_keys`."""
    if keys.graph_form == "matrix":
        return matrix_edges(array)
    check_array_bytes(tuple(array.shape), 8)
    array = np.asarray(without_tensors(array))
    table, noun = (array.T, "row") if _is_sideways(array.shape) else (array, "column")
    used = [n for k in EDGE_KEYS if (n := keys.column(k, [], table.shape[1])) is not None]
    ends, kind = table[:, used[:2]], array.dtype.kind
    is_exact = kind == "f" and ((ends == ends.round()) & (abs(ends) < LARGEST_EXACT_FLOAT)).all()
    if kind not in "iu" and not is_exact:
        raise AmemError("the ends of its edges must be whole numbers, stored exactly")
    labels, units = np.unique(ends.ravel(), return_inverse=True)
    weights = table[:, used[2]].astype(float) if used[2:] else np.full(len(table), np.nan)
    weights[np.isinf(weights)] = np.nan
    edges = Edges(EDGE_LIST, list(map(int, labels.tolist())), units[0::2], units[1::2], weights)
    edges.reading = [f"{noun} {used[0] + 1} feeds {noun} {used[1] + 1}"]
    edges.reading += [f"weights from {noun} {column + 1}" for column in used[2:]]
    edges.ignored = columns_named([n for n in range(table.shape[1]) if n not in used])
    return edges


def matrix_edges(matrix: Any) -> Edges:
    """The edges of an adjacency matrix. A sparse one is never made dense."""
    if not hasattr(matrix, "shape") and not isinstance(matrix, list | tuple):
        kind = type(matrix).__name__
        raise AmemError(f"expected a networkx graph or an adjacency matrix, got {kind}")
    matrix = matrix if hasattr(matrix, "shape") else as_array(matrix, "the matrix")
    shape = tuple(matrix.shape)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise AmemError(f"{NOT_SQUARE} {shape}")
    check_network_size(shape[0], 0)
    labels = list(range(shape[0]))
    if hasattr(matrix, "iloc"):
        labels = matrix.index.tolist()
        if len(set(labels)) < len(labels) or set(labels) != set(matrix.columns.tolist()):
            raise AmemError("the matrix's rows and columns must name the same units, each once")
        matrix = matrix[labels].to_numpy()
    rows, columns, values = _entries(matrix)
    if values.dtype.kind not in "biuf":
        raise AmemError(f"an adjacency matrix must hold real numbers, not {values.dtype}")
    weights = values.astype(np.float64)
    if not np.isfinite(weights).all():
        bad = np.argmin(np.isfinite(weights))
        raise AmemError(
            f"the matrix holds {'NaN' if np.isnan(weights[bad]) else 'infinity'} in row "
            f"{rows[bad] + 1}, column {columns[bad] + 1}; write 0 where there is no connection"
        )
    return Edges(MATRIX, labels, rows, columns, weights)


def is_square(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[0] == shape[1] > 1


def _is_sideways(shape: tuple[int, ...]) -> bool:
    """PyTorch Geometric lists the senders in one row and the receivers in another."""
    return shape[0] == 2 and shape[1] > 3


def _entries(matrix: Any) -> tuple[Any, Any, Any]:
    """The rows, columns and values of the entries that are not 0."""
    if hasattr(matrix, "tocoo"):
        check_network_size(matrix.shape[0], matrix.nnz)
        sparse = matrix.tocoo(copy=True)
        sparse.sum_duplicates()
        rows, columns, values = sparse.row, sparse.col, sparse.data
    elif hasattr(matrix, "detach") and "sparse" in str(matrix.layout):
        sparse = matrix.detach().cpu().to_sparse_coo().coalesce()
        if sparse.dense_dim():
            return _entries(sparse.to_dense())
        (rows, columns), values = sparse.indices().numpy(), without_tensors(sparse.values())
    else:
        dense = as_array(matrix, "the matrix")
        # The indices of the entries take far more memory than the matrix.
        check_network_size(len(dense), int(np.count_nonzero(dense)))
        rows, columns = np.nonzero(dense != 0)
        return rows, columns, dense[rows, columns]
    stored = values != 0
    return rows[stored], columns[stored], values[stored]

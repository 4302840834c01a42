"""Graphs from networkx, and from arrays: adjacency matrices, or one edge a row."""

import re
import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.arrays import check_array_bytes, without_tensors
from amem_torch.io.files import quoted, warn
from amem_torch.io.graphs.edges import (
    COLUMN_KEYS,
    EDGE_LIST,
    LARGEST_EXACT_FLOAT,
    MATRIX,
    ROW_FEEDS_COLUMN,
    Edges,
    GraphData,
    GraphOptions,
    connect,
)
from amem_torch.io.graphs.headings import column_named
from amem_torch.io.text import finite_number, is_true
from amem_torch.utils.checks import check_network_size

# Covers "1,2", "(1, 2)", "[1. 2.]" and Graphviz's "1,2!".
COORDINATE = re.compile(r"[^\s,;()\[\]!]+")
NUMPY_WRAPPER = re.compile(r"np\.\w+|array")

# The `written_by` of a graph from `to_networkx()`, whose edges of weight 0 are connections.
OUR_MARK = "amem-torch"


def graph_data(graph: Any, *, transpose: bool = False, source: str = "graph") -> GraphData:
    """Convert a networkx graph, or a square matrix in which row feeds column.

    An undirected edge runs both ways. `source` names the graph in warnings.
    """
    if not isinstance(transpose, bool | np.bool_):
        raise AmemError(f"transpose must be true or false, not {quoted(transpose)}")
    # Whoever holds a networkx graph has imported networkx, which is slow to import.
    networkx = sys.modules.get("networkx")
    if networkx and isinstance(graph, networkx.Graph):
        edges = networkx_edges(graph, list(graph), source)
    else:
        edges = matrix_edges(graph)
    return connect(edges, source, transpose=transpose)


def networkx_edges(
    graph: Any,
    labels: list[Hashable],
    source: str,
    form: str = "networkx graph",
    weight: str = "weight",
) -> Edges:
    # GraphML states once the value of an attribute that nodes or edges leave out.
    node_defaults = graph.graph.get("node_default", {})
    default_weight = graph.graph.get("edge_default", {}).get(weight)
    index = {node: number for number, node in enumerate(graph)}
    listed = list(graph.edges(data=True))
    ends = np.array([index[node] for edge in listed for node in edge[:2]], np.int64)
    given = (attributes.get(weight, default_weight) for _, _, attributes in listed)
    weights = np.array([None if w is None else finite_number(w) for w in given], np.float64)
    keeps_zero = np.full(len(listed), graph.graph.get("written_by") == OUR_MARK)
    for zero in np.flatnonzero(weights == 0):
        keeps_zero[zero] |= is_true(listed[zero][2].get("connected"))
    nodes = ({**node_defaults, **attributes} for _, attributes in graph.nodes(data=True))
    return Edges(
        form,
        labels,
        ends[0::2],
        ends[1::2],
        weights,
        both_ways=not graph.is_directed(),
        keeps_zero=keeps_zero,
        positions=node_positions(nodes, source),
    )


def array_edges(array: Any, options: GraphOptions) -> Edges:
    """The edges in a file's array: a square matrix, or on request one edge a row."""
    shape = tuple(array.shape)
    if options.form == "edges":
        check_array_bytes(shape, 8)
        return _listed_edges(np.asarray(without_tensors(array)), options)
    if len(shape) == 2 and not is_square(shape) and not options.form:
        raise AmemError(
            f"an adjacency matrix must be square, but this has shape {shape}; "
            "if it lists edges, give graph_form=edges"
        )
    options.refuse(COLUMN_KEYS, "an adjacency matrix")
    return matrix_edges(array)


def matrix_edges(matrix: Any) -> Edges:
    """The edges of an adjacency matrix. A sparse one is never made dense."""
    if not hasattr(matrix, "shape"):
        if not isinstance(matrix, list | tuple):
            kind = type(matrix).__name__
            raise AmemError(f"expected a networkx graph or an adjacency matrix, got {kind}")
        try:
            matrix = np.asarray(without_tensors(matrix))
        except ValueError:
            raise AmemError("the rows of the adjacency matrix differ in length") from None
    shape = tuple(matrix.shape)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise AmemError(f"an adjacency matrix must be square, but this has shape {shape}")
    check_network_size(shape[0], 0)
    labels: list[Hashable] = list(range(shape[0]))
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
    return Edges(MATRIX, labels, rows, columns, weights, reading=[ROW_FEEDS_COLUMN])


def node_positions(nodes: Iterable[Mapping[Any, Any]], source: str) -> NDArray[np.float64] | None:
    """(nodes, axes), from the attributes that drawing programs write."""
    given = [_coordinates(attributes) for attributes in nodes]
    if not any(given):
        return None
    numbers = [[finite_number(value) for value in values] for values in given]
    lacking = sum(not position or None in position for position in numbers)
    if lacking:
        warn(source, f"{lacking} of {len(given)} nodes have no usable position, so none is used")
        return None
    if len(set(map(len, numbers))) > 1:
        warn(source, "the positions differ in their number of coordinates, so none is used")
        return None
    return np.array(numbers, dtype=np.float64)


def is_square(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[0] == shape[1] > 1


def _listed_edges(array: np.ndarray, options: GraphOptions) -> Edges:
    if array.ndim != 2 or min(array.shape) < 1 or array.dtype.kind not in "iuf":
        raise AmemError(f"a list of edges needs rows of numbers, not shape {array.shape}")
    # PyTorch Geometric lists the senders in one row and the receivers in another.
    is_sideways = len(array) == 2 and array.shape[1] > 3
    table, noun = (array.T, "row") if is_sideways else (array, "column")
    width = table.shape[1]
    if width > 3 and not options.source_column:
        raise AmemError(f"has {width} columns; give source_column and target_column")
    sender = column_named("source_column", options.source_column or 1, [], width)
    receiver = column_named("target_column", options.target_column or 2, [], width)
    ends = table[:, [sender, receiver]]
    is_float = ends.dtype.kind == "f"
    if is_float and not ((ends == ends.round()) & (abs(ends) < LARGEST_EXACT_FLOAT)).all():
        raise AmemError("the ends of its edges must be whole numbers, stored exactly")
    labels, units = np.unique(ends.ravel(), return_inverse=True)
    reading = [f"{noun} {sender + 1} feeds {noun} {receiver + 1}"]
    weights = np.full(len(table), np.nan)
    if options.weight_column or (width == 3 and 2 not in (sender, receiver)):
        column = column_named("weight_column", options.weight_column or 3, [], width)
        weights = np.where(np.isfinite(table[:, column]), table[:, column], np.nan).astype(float)
        reading.append(f"weights from {noun} {column + 1}")
    names = [int(label) for label in labels.tolist()]
    return Edges(EDGE_LIST, list(names), units[0::2], units[1::2], weights, reading=reading)


def _entries(matrix: Any) -> tuple[Any, Any, Any]:
    """The rows, columns and values of the entries that are not 0."""
    if hasattr(matrix, "tocoo"):
        sparse = matrix.tocoo(copy=True)
        sparse.sum_duplicates()
        rows, columns, values = sparse.row, sparse.col, sparse.data
    elif hasattr(matrix, "detach") and "sparse" in str(matrix.layout):
        sparse = matrix.detach().cpu().to_sparse_coo().coalesce()
        if sparse.dense_dim():
            return _entries(sparse.to_dense())
        (rows, columns), values = sparse.indices().numpy(), without_tensors(sparse.values())
    else:
        if np.ma.is_masked(matrix):
            raise AmemError("some values of the matrix are masked; fill them first")
        dense = np.asarray(without_tensors(matrix))
        dense = np.array(dense.tolist()) if dense.dtype == object else dense
        rows, columns = np.nonzero(dense != 0)
        return rows, columns, dense[rows, columns]
    stored = values != 0
    return rows[stored], columns[stored], values[stored]


def _coordinates(attributes: Mapping[Any, Any]) -> list[Any]:
    position = attributes.get("pos")
    if isinstance(position, str):
        return COORDINATE.findall(NUMPY_WRAPPER.sub("", position))
    if position is not None and not isinstance(position, Mapping):
        try:
            return list(position)
        except TypeError:
            return [position]
    drawn = attributes.get("viz")
    drawn = drawn.get("position") if isinstance(drawn, Mapping) else None
    for holder in (position, attributes, attributes.get("graphics"), drawn):
        if isinstance(holder, Mapping):
            for axes in ("xyz", "XYZ"):
                if axes[0] in holder and axes[1] in holder:
                    return [holder[axis] for axis in axes if axis in holder]
    return []

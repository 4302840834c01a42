"""Graphs in memory: networkx graphs with their positions, and adjacency matrices."""

import re
import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.arrays import without_tensors
from amem_torch.io.files import quoted, warn
from amem_torch.io.graphs.edges import MATRIX, ROW_FEEDS_COLUMN, Edges, GraphData, connect
from amem_torch.io.text import finite_number
from amem_torch.utils.checks import check_network_size

# Positions of a graph's nodes, from the attributes that drawing programs write.
# Covers "1,2", "(1, 2)", "[1. 2.]" and Graphviz's "1,2!".
COORDINATE = re.compile(r"[^\s,;()\[\]!]+")
NUMPY_WRAPPER = re.compile(r"np\.\w+|array")


def node_positions(nodes: Iterable[Mapping[Any, Any]], source: str) -> NDArray[np.float64] | None:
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


# Graphs in memory: networkx graphs and adjacency matrices.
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
    certain = np.full(len(listed), graph.graph.get("written_by") == OUR_MARK)
    for zero in np.flatnonzero(weights == 0):
        certain[zero] |= is_true(listed[zero][2].get("connected"))
    nodes = ({**node_defaults, **attributes} for _, attributes in graph.nodes(data=True))
    return Edges(
        form,
        labels,
        ends[0::2],
        ends[1::2],
        weights,
        both_ways=not graph.is_directed(),
        certain=certain,
        positions=node_positions(nodes, source),
    )


def is_true(value: object) -> bool:
    return str(value).casefold() in ("true", "1", "1.0")


def matrix_edges(matrix: Any) -> Edges:
    """A sparse matrix is never made dense."""
    if not hasattr(matrix, "shape"):
        matrix = _as_array(matrix)
    shape = tuple(matrix.shape)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise AmemError(f"an adjacency matrix must be square, but this has shape {shape}")
    check_network_size(shape[0], 0)
    labels: list[Hashable] = list(range(shape[0]))
    if hasattr(matrix, "iloc"):
        labels, matrix = _frame_labels(matrix)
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


def _as_array(values: Any) -> Any:
    if not isinstance(values, list | tuple):
        raise AmemError(
            f"expected a networkx graph or an adjacency matrix, got {type(values).__name__}"
        )
    try:
        return np.asarray(without_tensors(values))
    except ValueError:
        raise AmemError("the rows of the adjacency matrix differ in length") from None


def _frame_labels(frame: Any) -> tuple[list[Hashable], Any]:
    """A pandas frame's labels, and its values with the columns in the order of the rows."""
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    if len(set(rows)) < len(rows) or set(rows) != set(columns):
        raise AmemError("the matrix's rows and columns must name the same units, each once")
    return rows, frame[rows].to_numpy()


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

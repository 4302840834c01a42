"""Graphs in array files: a square matrix, or on request one edge a row."""

import io
import re
from typing import Any

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.arrays import check_array_bytes, without_tensors
from amem_torch.io.files import reported_as
from amem_torch.io.graphs.edges import EDGE_LIST, Edges
from amem_torch.io.graphs.headings import column_named
from amem_torch.io.graphs.labels import LARGEST_EXACT_FLOAT
from amem_torch.io.graphs.objects import matrix_edges
from amem_torch.io.graphs.options import COLUMN_KEYS, GraphOptions
from amem_torch.utils.checks import check_network_size
from amem_torch.utils.lazy import scipy


def is_square(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[0] == shape[1] > 1


def graph_in_array(array: Any, options: GraphOptions) -> Edges:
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


def matrix_market_edges(text: str) -> Edges:
    # Some collections start the banner with one % instead of two.
    data = (re.sub(r"^\s*%+", "%%", text, count=1).rstrip() + "\n").encode()
    with reported_as("is not a valid Matrix Market file"):
        rows, columns, entries, layout, field, _ = scipy.io.mminfo(io.BytesIO(data))
        check_network_size(max(rows, columns), entries)
        check_array_bytes((rows, columns) if layout == "array" else (entries,), 8)
        edges = matrix_edges(scipy.io.mmread(io.BytesIO(data)))
    if field == "pattern":
        edges.weights = np.full(len(edges.weights), np.nan)
    return edges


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
    if (
        ends.dtype.kind == "f"
        and not ((ends == ends.round()) & (abs(ends) < LARGEST_EXACT_FLOAT)).all()
    ):
        raise AmemError("the ends of its edges must be whole numbers, stored exactly")
    labels, units = np.unique(ends.ravel(), return_inverse=True)
    reading, weights = (
        [f"{noun} {sender + 1} feeds {noun} {receiver + 1}"],
        np.full(len(table), np.nan),
    )
    if options.weight_column or (width == 3 and 2 not in (sender, receiver)):
        column = column_named("weight_column", options.weight_column or 3, [], width)
        weights = np.where(np.isfinite(table[:, column]), table[:, column], np.nan).astype(float)
        reading.append(f"weights from {noun} {column + 1}")
    names = [int(label) for label in labels.tolist()]
    return Edges(EDGE_LIST, list(names), units[0::2], units[1::2], weights, reading=reading)

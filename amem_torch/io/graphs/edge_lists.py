"""Edge lists: one directed edge a row, as sender, receiver and perhaps a weight and a type."""

from dataclasses import replace

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.delimiters import SPACES
from amem_torch.io.files import counted, warn
from amem_torch.io.graphs.edge_cells import Cells
from amem_torch.io.graphs.edge_layout import find_layout
from amem_torch.io.graphs.edge_types import apply_types
from amem_torch.io.graphs.edge_weights import warn_of_points
from amem_torch.io.graphs.edges import EDGE_LIST, Edges
from amem_torch.io.graphs.labels import number_units, warn_of_letter_case
from amem_torch.io.graphs.options import GraphOptions
from amem_torch.io.graphs.validation import warn_if_not_edge_list, warn_of_zeros
from amem_torch.io.rows import TextTable


def table_edges(table: TextTable, options: GraphOptions, source: str) -> Edges:
    """`source` names the file in warnings."""
    layout = find_layout(table, options, source)
    cells = Cells(table, layout, as_numbers=True)
    if cells.needs_spelling():
        cells = Cells(table, layout, as_numbers=False)
    if not cells.count:
        raise AmemError("the graph has no edges")
    names, ends = list(cells.ends.index), cells.ends.codes()
    if table.has_hash_word and any(name.startswith("#") for name in names):
        raise AmemError("labels that start with # cannot be told from comments; put them in quotes")
    certain = np.zeros(cells.count, bool)
    certain[cells.connected] = True
    weights = cells.weights()
    if table.delimiter == ";":
        warn_of_points(cells.weight_texts.index, source)
    has_weights = not np.isnan(weights).all()
    if options.weight_column and not has_weights:
        raise AmemError(f"weight_column={options.weight_column} holds no numbers")
    reading = [f"{layout.name(layout.ends[0])} feeds {layout.name(layout.ends[1])}"]
    if layout.weight is not None and has_weights:
        reading.append(f"weights from {layout.name(layout.weight)}")
    if titles := layout.titles:
        reading.append(f"{counted(titles, 'row')} of titles skipped")
    edges = Edges(
        EDGE_LIST, list(names), ends[0::2], ends[1::2], weights, certain=certain, reading=reading
    )
    if layout.type is not None:
        edges = apply_types(edges, list(cells.types.index), cells.types.codes(), source)
        edges = _without_unused_labels(edges)
    edges.labels, numbers = number_units([str(name) for name in edges.labels])
    edges.senders, edges.receivers = numbers[edges.senders], numbers[edges.receivers]
    if row := cells.first_long_row:
        warn(
            source,
            f"line {row.line} has {len(row.cells)} cells where others have {layout.width}; "
            "if a name or a number holds the delimiter, put it in quotes",
        )
    if not (layout.header or options.source_column or layout.type):
        warn_if_not_edge_list(
            edges, table.head[layout.skipped :], table.delimiter == SPACES, source
        )
    is_named = layout.header or options.weight_column or "{" in "".join(table.head[-1].cells)
    if layout.weight is not None and not is_named:
        warn_of_zeros(edges, layout.name(layout.weight), source)
    warn_of_letter_case(edges.labels, source)
    return edges


def _without_unused_labels(edges: Edges) -> Edges:
    used = np.zeros(len(edges.labels), bool)
    used[edges.senders] = used[edges.receivers] = True
    labels = [label for label, is_used in zip(edges.labels, used, strict=True) if is_used]
    unit = np.cumsum(used) - 1
    return replace(
        edges, labels=labels, senders=unit[edges.senders], receivers=unit[edges.receivers]
    )

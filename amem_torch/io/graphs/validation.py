"""Warnings where what was left out of a graph, or the graph itself, suggests another reading."""

import re
from collections.abc import Mapping

import numpy as np

from amem_torch.io.files import counted, quoted, warn
from amem_torch.io.graphs.edges import MATRIX, Edges, GraphData
from amem_torch.io.graphs.headings import named_ends
from amem_torch.io.graphs.options import NO_COLUMN, WHICH_ENDS, GraphOptions
from amem_torch.io.tables import SPACES, TextTable, cell_at
from amem_torch.io.text import is_number, is_whole, parse_number
from amem_torch.utils.lazy import scipy

PANDAS_HEADERS = (["0", "1"], ["0", "1", "2"], ["0", "1", "2", "3"])
UNDIRECTED = re.compile(
    r"\b(un-?|non-?|not |bi)direct|\bsym(metric(al)?)?\b|both (ways|directions)|reciprocal"
    r"|\bdirected\W+(false|no|0)\b",
    re.IGNORECASE,
)
WHICH_DIRECTION = "give graph_directed=false if each runs both ways, or else graph_directed=true"
# A smaller graph has no loop too often by chance.
FEWEST_WITHOUT_A_LOOP = 10


def check_direction(graph: GraphData, given: GraphOptions, remarks: Mapping[int, str]) -> None:
    """Warn if a graph whose file has no sign for it seems to list each two-way connection once.

    `remarks` are the file's comments and titles, by line.
    """
    source, units = str(given.graph), len(graph.labels)
    line = next((line for line, text in remarks.items() if UNDIRECTED.search(text)), None)
    if line and not graph.is_symmetric():
        said = f"line {line} says {quoted(remarks[line].strip())}"
        return warn(source, f"{said}, but the connections were read one way; {WHICH_DIRECTION}")
    is_confirmed = graph.form == MATRIX and given.transpose is not None
    if is_confirmed or len(graph.sources) < FEWEST_WITHOUT_A_LOOP or np.diff(graph.offsets).all():
        return
    entries = np.ones(len(graph.sources), bool), graph.sources, graph.offsets
    matrix = scipy.sparse.csr_array(entries, shape=(units, units))
    if scipy.sparse.csgraph.connected_components(matrix, connection="strong")[0] == units:
        how = "only one triangle is filled" if graph.form == MATRIX else "each is listed one way"
        warn(source, f"its connections form no loop, as when {how}; {WHICH_DIRECTION}")


def check_edge_list(
    edges: Edges, table: TextTable, given: GraphOptions, found: GraphOptions
) -> None:
    """Warn of doubts that only the whole list shows. `found` are the keys that it was read with."""
    source = str(given.graph)
    rows = [row.cells for row in table.head if row.line > (found.graph_skip or 0)]
    header = rows.pop(0) if found.graph_header and rows else []
    if rows and not given.weight_column:
        _check_zeros(edges, header, rows, found)
    if not rows or given.source_column or named_ends(header) or edges.kinds is not None:
        return
    units, count, first = len(edges.labels), len(edges.weights), rows[0]
    sent, received = (np.bincount(end, minlength=units) for end in (edges.senders, edges.receivers))
    is_lone = (sent + received)[[edges.senders[0], edges.receivers[0]]] == 1
    # Some collections start with the numbers of units and of edges.
    is_sizes = count > 3 and first[-1] == str(count - 1) and first[0].isdecimal()
    is_sizes = is_sizes and 0 <= units - int(first[0]) <= 2
    is_sizes = is_sizes and (is_lone[1] or len(first) != len(rows[-1]))
    is_pandas = len(rows) > 1 and first in PANDAS_HEADERS
    is_pandas = is_pandas and (is_lone.all() or (table.delimiter != SPACES and _is_odd_first(rows)))
    if (is_pandas or is_sizes) and given.graph_header is None and not header:
        warn(
            source,
            f"the first row, {quoted(' '.join(first))}, was read as an edge but may be a header; "
            "give graph_header=true or graph_header=false",
        )
    elif count > 3 and len(first) > 2 and not (sent * received).any():
        ends = f"columns {found.source_column} and {found.target_column}"
        warn(source, f"no unit in {ends} both sends and receives; if need be, {WHICH_ENDS}")


def _check_zeros(
    edges: Edges, header: list[str], rows: list[list[str]], found: GraphOptions
) -> None:
    """A row of weight 0 is no connection, so it matters which column holds the weights."""
    source, how = str(found.graph), f"to confirm it, or weight_column={NO_COLUMN}"
    if found.weight_column != NO_COLUMN:
        zeros = np.count_nonzero((edges.weights == 0) & ~np.asarray(edges.keeps_zero))
        if zeros and not header and "{" not in "".join(rows[-1]):
            column = found.weight_column
            left_out = f"left out {counted(zeros, 'row')} with 0 in column {column}"
            warn(source, f"{left_out}, taken as the weight; give weight_column={column} {how}")
        return
    for column, heading in enumerate(header):
        cells = [cell_at(row, column + len(row) - len(header)) for row in rows]
        count = sum(parse_number(cell) == 0 for cell in cells)
        is_end = column + len(rows[0]) - len(header) + 1 in (
            found.source_column,
            found.target_column,
        )
        if not is_end and all(map(is_number, cells)) and max(len(cells) / 4, 1) < count:
            return warn(
                source,
                f"rows with 0 under {quoted(heading)} were read as connections; if it holds the "
                f"weights give weight_column={quoted(heading)}, or else weight_column={NO_COLUMN}",
            )


def _is_odd_first(rows: list[list[str]]) -> bool:
    """Whether 0,1 is an odd first edge. A list in order goes on from unit 0 or 1."""
    weights = [cells[2] for cells in rows[1:] if cells[2:]]
    has_odd_weight = bool(rows[0][2:]) and not any(map(is_whole, weights))
    return has_odd_weight or rows[1][0] not in ("0", "1")

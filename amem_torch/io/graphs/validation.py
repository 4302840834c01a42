"""Warnings of doubts that only the whole graph can show, once it has been parsed."""

import re
from collections.abc import Mapping

import numpy as np

from amem_torch.io.files import counted, quoted, warn
from amem_torch.io.graphs.edges import MATRIX, Edges, GraphData
from amem_torch.io.graphs.options import GraphOptions
from amem_torch.io.tables import SPACES, TextTable
from amem_torch.io.text import is_whole
from amem_torch.utils.lazy import scipy

PANDAS_HEADERS = (["0", "1"], ["0", "1", "2"], ["0", "1", "2", "3"])
WHICH_DIRECTION = "give graph_directed=false if each runs both ways, or else graph_directed=true"
# Words in a comment or a title, the key that confirms the usual reading, and the advice.
REMARKS = {
    r"\b(un-?|non-?|not |bi)direct|\bsym(metric)?\b|both ways|\bdirected\W+(false|no|0)\b": (
        "graph_directed",
        f"the connections were read one way; {WHICH_DIRECTION}",
    ),
    r"\brows?\W+(are |the )*(post|target|receiv)|\bcol\w*\W+(are |the )*(pre|source|send)": (
        "transpose",
        "row was read as feeding column; give transpose=true or false",
    ),
    r"^% *bip\b": ("source_column", "both columns number one set of units; number them apart"),
}
# A smaller graph has no loop too often by chance.
FEWEST_WITHOUT_A_LOOP = 10


def check_direction(graph: GraphData, given: GraphOptions, remarks: Mapping[int, str]) -> None:
    """Warn if connections may run otherwise than was read. `remarks` are comments, by line."""
    source, units = str(given.graph), len(graph.labels)
    for words, (key, advice) in REMARKS.items():
        line = next((n for n, text in remarks.items() if re.search(words, text.lower())), None)
        if line and getattr(given, key) is None and not graph.is_symmetric():
            return warn(source, f"line {line} says {quoted(remarks[line].strip())}, but {advice}")
    is_confirmed = given.graph_directed or (graph.form == MATRIX and given.transpose is not None)
    if is_confirmed or len(graph.sources) < FEWEST_WITHOUT_A_LOOP or np.diff(graph.offsets).all():
        return
    entries = np.ones(len(graph.sources), bool), graph.sources, graph.offsets
    matrix = scipy.sparse.csr_array(entries, shape=(units, units))
    if scipy.sparse.csgraph.connected_components(matrix, connection="strong")[0] == units:
        how = "only one triangle is filled" if graph.form == MATRIX else "each is listed one way"
        warn(source, f"its connections form no loop, as when {how}; {WHICH_DIRECTION}")


def check_unheaded(
    edges: Edges, table: TextTable, given: GraphOptions, found: GraphOptions
) -> None:
    """Warn if an edge list that was read without a header has one, or has no weights after all."""
    rows = [row.cells for row in table.head if row.line > (found.graph_skip or 0)]
    if not rows or not len(edges.weights):
        return
    zeros = np.count_nonzero((edges.weights == 0) & ~np.asarray(edges.keeps_zero))
    if zeros and not given.weight_column and "{" not in "".join(rows[-1]):
        said = f"left out {counted(zeros, 'row')} with 0 in column {found.weight_column}"
        how = f"give weight_column={found.weight_column} to confirm it, or weight_column=none"
        warn(str(given.graph), f"{said}, taken as the weight; {how}")
    if given.graph_header is None and not given.source_column and _is_header(edges, rows, table):
        said = f"the first row, {quoted(' '.join(rows[0]))}, was read as an edge"
        warn(str(given.graph), f"{said} but may be a header; give graph_header=true or false")


def _is_header(edges: Edges, rows: list[list[str]], table: TextTable) -> bool:
    """Whether a first row of numbers gives the graph's size, or numbers the columns."""
    first, count = rows[0], len(edges.weights)
    is_lone = np.bincount(np.r_[edges.senders, edges.receivers]) == 1
    is_sender_lone, is_receiver_lone = is_lone[edges.senders[0]], is_lone[edges.receivers[0]]
    is_size = count > 3 and first[-1] == str(count - 1) and first[0].isdecimal()
    if is_size and 0 <= len(edges.labels) - int(first[0]) <= 2:
        return is_receiver_lone or len(first) != len(rows[-1])
    if len(rows) < 2 or first not in PANDAS_HEADERS:
        return False
    has_odd_weight = first[2:] and not any(is_whole(cells[2]) for cells in rows[1:] if cells[2:])
    # A list in order goes on from unit 0 or 1.
    is_odd = table.delimiter != SPACES and (has_odd_weight or rows[1][0] not in ("0", "1"))
    return bool(is_odd or (is_sender_lone and is_receiver_lone))

"""What only the whole parsed graph can show: which labels are units, and doubts that remain."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, listed, quoted, warn
from amem_torch.io.graphs.edges import MATRIX, Edges, GraphData
from amem_torch.io.graphs.keys import GraphKeys
from amem_torch.io.tables import SPACES, TextTable
from amem_torch.io.text import is_number, is_whole, whole_label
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

SPREADSHEET_ERROR = re.compile(r"#N/A|#NV|#[A-Z/0]+[!?]")
MISSING = re.compile(r"|N/?A|n/a|<NA>|[Nn]a[Nn]|None|null|NULL|\\N|missing|\?|-")
LIST_MARK = re.compile("[,;|]")
LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")


def check_direction(graph: GraphData, given: GraphKeys, remarks: Mapping[int, str]) -> None:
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


def check_unheaded(edges: Edges, table: TextTable, given: GraphKeys, found: GraphKeys) -> None:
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


def with_units(edges: Edges, table: TextTable, keys: GraphKeys) -> Edges:
    """Edges between a table's texts, as edges between its units.

    If all labels are whole numbers they become integers, by which all but a matrix is sorted.
    """
    if not all(map(str.isdecimal, edges.labels)):
        _check_odd_labels(edges, table, keys)
        edges = _with_spellings(_without_missing(edges, table, keys), keys)
    integers = list(takewhile(lambda number: number is not None, map(whole_label, edges.labels)))
    if len(integers) < len(edges.labels):
        return edges
    if edges.form == MATRIX:
        return replace(edges, labels=integers) if len(set(integers)) == len(integers) else edges
    return edges.relabelled(sorted(set[Any](integers)), integers)


def _located(label: str, table: TextTable) -> str:
    lines = (f"line {row.line}: " for row in table.rows() if label in row.cells)
    return next(lines, "") + quoted(label)


def _check_odd_labels(edges: Edges, table: TextTable, keys: GraphKeys) -> None:
    """Stop or warn at a label that is rather attributes, a list of units, or part of a footnote."""
    names, source = edges.labels, str(keys.graph)
    units, are_numbers = set(names), all(map(is_number, names[:-2]))
    for number, name in enumerate(names):
        if name.startswith("{") and name.endswith("}"):
            raise AmemError(f"{_located(name, table)} is no unit; write one edge a row")
        parts = {part.strip(" '\"") for part in LIST_MARK.split(name.strip("[]"))}
        is_odd = name.endswith(":") or (are_numbers and name[:1].isalpha())
        is_note = is_odd and number >= len(names) - 2 > 1 and not MISSING.fullmatch(name)
        if not keys.form and (is_note or (name not in parts and parts <= units)):
            doubt = "may be a footnote" if is_note else "lists other units"
            said = f"{_located(name, table)} was read as a unit, but {doubt}"
            return warn(source, f"{said}; mend the line, or confirm it with graph_form")


def _without_missing(edges: Edges, table: TextTable, keys: GraphKeys) -> Edges:
    names = edges.labels
    errors = list(filter(SPREADSHEET_ERROR.fullmatch, names))
    missing = errors + list(filter(MISSING.fullmatch, names))
    if not missing or (keys.graph_missing == "keep" and not errors):
        return edges
    if keys.graph_missing == "drop":
        units = [name for name in edges.labels if name not in missing]
        kept = edges.relabelled(units, edges.labels)
        rows = counted(len(edges.weights) - len(kept.weights), "edge")
        return replace(kept, ignored=[*edges.ignored, f"{rows} of {listed(missing)} (no unit)"])
    found, how = _located(missing[0], table), "graph_missing=drop leaves its edges out"
    if errors:
        raise AmemError(f"{found} is a spreadsheet's error, not a unit; {how}")
    kept_by = "graph_missing=keep confirms it"
    warn(str(keys.graph), f"{found} was read as a unit, but may mean none; {how}, and {kept_by}")
    return edges


def _with_spellings(edges: Edges, keys: GraphKeys) -> Edges:
    spellings = defaultdict(list)
    for label in edges.labels:
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".,;")
        # Single letters are often meant to differ, as a and A.
        spellings[LEADING_ZEROS.sub("", plain) if plain[1:] else label].append(label)
    alike = [name for same in spellings.values() if same[1:] for name in same]
    if alike and keys.graph_spellings == "merge":
        first = {name: same[0] for same in spellings.values() for name in same}
        units = [same[0] for same in spellings.values()]
        edges = edges.relabelled(units, [first[name] for name in edges.labels])
        edges.reading.append(f"like spellings merged: {listed(alike)}")
    elif alike and not keys.graph_spellings:
        said = f"{listed(alike)} differ only in case, spacing, punctuation or leading zeros"
        warn(str(keys.graph), f"{said}, and are separate units; give graph_spellings=merge or keep")
    return edges

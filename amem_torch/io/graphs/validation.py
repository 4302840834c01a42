"""Checks that a table whose header names no source and target really is an edge list."""

from collections import Counter

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, quoted, warn
from amem_torch.io.graphs.edges import Edges
from amem_torch.io.graphs.options import IF_EDGES, WHICH_ENDS
from amem_torch.io.rows import TextRow, counts_up
from amem_torch.io.text import is_number, is_whole

PANDAS_HEADERS = (["0", "1"], ["0", "1", "2"], ["0", "1", "2", "3"])
ROW_NUMBERS = "column 1 may only number the rows"


def refuse_prose(head: list[TextRow]) -> None:
    rows = [row.cells for row in head[len(head) // 2 :] if "{" not in "".join(row.cells[2:3])]
    widths = Counter(map(len, rows))
    if len(rows) > 5 and 2 * widths[1] > len(rows):
        raise AmemError("is no table: most of its lines hold a single word or cell")
    if len(widths) > 2 and 2 * sum(len(cells) > 4 for cells in rows) > len(rows):
        raise AmemError(
            f"is no table: its lines have {min(widths)} to {max(widths)} words; {IF_EDGES}"
        )


def refuse_other_tables(rows: list[TextRow], ends: tuple[int, int]) -> None:
    widths = {len(row.cells) for row in rows}
    cells = (cell for row in rows for cell in row.cells)
    if len(widths) > 1 and max(widths) > 3 and all(cell.isdecimal() for cell in cells):
        raise AmemError(
            "looks like an adjacency list; write one edge a row, as source and target, "
            f"or {IF_EDGES}"
        )
    full = [row.cells for row in rows if len(row.cells) > max(ends)]
    senders, receivers = ([cells[end] for cells in full] for end in ends)
    if len(full) < 2:
        return
    are_names = len(set(senders)) == len(senders) and not any(map(is_number, senders))
    has_coordinates = are_names and min(widths) > 2 and all(map(is_number, receivers))
    if has_coordinates or _are_measures(receivers, senders) or _are_measures(senders, receivers):
        raise AmemError(
            "looks like positions, which go in positions=, or other measurements; "
            f"if each row is an edge, {WHICH_ENDS}"
        )


def refuse_other_ends(rows: list[TextRow], source: str) -> None:
    """Without a header, the ends are taken from the first two columns."""
    columns = list(zip(*(row.cells for row in rows), strict=False))
    if len(columns) < 3:
        return
    first, second, third = columns[:3]
    words = {cell for cell in third if cell and not is_number(cell)}
    if set(first).isdisjoint(second) and not words.isdisjoint(first + second):
        raise AmemError(f"column 3 names units too, so the ends are not clear; {WHICH_ENDS}")
    of_words = sum(not any(map(is_number, column)) for column in columns[2:])
    if of_words > 2 and set(first).isdisjoint(second) and not third[0].startswith("{"):
        raise AmemError(f"has {len(columns)} columns and no header; {WHICH_ENDS}")
    # A ring's senders count up as well, but its receivers follow them.
    if not counts_up(list(first)) or counts_up([first[0], *second[:-1]]):
        return
    if all(map(is_whole, third)) and len(set(third)) > 1:
        if len(columns) > 3:
            raise AmemError(f"{ROW_NUMBERS}; {WHICH_ENDS}")
        warn(source, f"{ROW_NUMBERS}, but was read as the source; to settle it, {WHICH_ENDS}")
    elif not any(map(is_number, second + third)):
        raise AmemError(f"{ROW_NUMBERS}; {WHICH_ENDS}")


def warn_if_not_edge_list(edges: Edges, rows: list[TextRow], is_spaced: bool, source: str) -> None:
    """Warn if a table without a header looks like something else. `rows` are its first edges."""
    units, count = len(edges.labels), len(edges.weights)
    sent, received = (np.bincount(end, minlength=units) for end in (edges.senders, edges.receivers))
    first, uses = rows[0].cells, sent + received
    is_sender_lone, is_receiver_lone = uses[edges.senders[0]] == 1, uses[edges.receivers[0]] == 1
    # Some collections start with the numbers of units and of edges.
    is_sizes = count > 3 and first[-1] == str(count - 1) and first[0].isdecimal()
    is_sizes = is_sizes and 0 <= units - int(first[0]) <= 2
    is_sizes = is_sizes and (is_receiver_lone or len(first) != len(rows[-1].cells))
    is_pandas = len(rows) > 1 and first in PANDAS_HEADERS
    is_lone = is_sender_lone and is_receiver_lone
    is_pandas = is_pandas and (is_lone or (not is_spaced and _stands_apart(rows)))
    if is_pandas or is_sizes:
        warn(
            source,
            f"the first row, {quoted(' '.join(first))}, was read as an edge but may be a "
            "header; if so start it with #, and if not give source_column=1 target_column=2",
        )
    elif count > 3 and len(first) > 2 and not (sent * received).any():
        warn(
            source, f"no unit in columns 1 and 2 both sends and receives; if need be, {WHICH_ENDS}"
        )


def warn_of_zeros(edges: Edges, column: str, source: str) -> None:
    """A column without a heading may hold a time or a class as well as a weight."""
    if zeros := np.count_nonzero((edges.weights == 0) & ~np.asarray(edges.certain)):
        warn(
            source,
            f"left out {counted(zeros, 'row')} with 0 in {column}, taken as the weight; "
            "give weight_column to confirm it, or add a header",
        )


def _are_measures(cells: list[str], other_end: list[str]) -> bool:
    """Labels such as 1.2 would return at the other end."""
    if not all(map(is_number, cells)) or all(map(is_whole, cells)):
        return False
    return 2 * len(set(cells) & set(other_end)) < len(set(cells))


def _stands_apart(rows: list[TextRow]) -> bool:
    """Whether 0,1 is an odd first edge. A list in order goes on from unit 0 or 1."""
    weights = [row.cells[2] for row in rows[1:] if row.cells[2:]]
    has_odd_weight = bool(rows[0].cells[2:]) and not any(map(is_whole, weights))
    return has_odd_weight or rows[1].cells[0] not in ("0", "1")

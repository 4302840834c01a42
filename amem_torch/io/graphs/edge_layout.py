"""Whether a table is an edge list, where its edges begin, and which columns hold what."""

import re
from collections import Counter
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.files import listed, quoted, warn
from amem_torch.io.graphs.edges import IF_EDGES, WHICH_ENDS, Edges, GraphOptions
from amem_torch.io.graphs.headings import (
    NAMELESS_PAIR,
    column_named,
    named_ends,
    plain_names,
    type_column,
    unnamed_ends,
    weight_column,
)
from amem_torch.io.tables import SPACES, TextRow, TextTable, counts_up, usual_width
from amem_torch.io.text import is_number, is_whole

PANDAS_HEADERS = (["0", "1"], ["0", "1", "2"], ["0", "1", "2", "3"])
ROW_NUMBERS = "column 1 may only number the rows"

ARROWS = ("->", "→")
PANDAS_INDEXED_HEADER = ["", "0", "1"]
# How far to look for a first row's words, to tell an edge from a heading.
ROWS_SEARCHED = 200_000
# The line below the header of a table from Markdown or a database.
RULED_LINE = re.compile(r"[-=:+]*(--|==)[-=:+]*")


class EdgeLayout(NamedTuple):
    """The edges start below `skipped` rows. Columns count from 0, past the table's margin."""

    skipped: int
    titles: int
    header: list[str]
    width: int
    ends: tuple[int, int]
    weight: int | None
    type: int | None
    connected: int | None


def find_layout(table: TextTable, options: GraphOptions, source: str) -> EdgeLayout:
    head = [TextRow(row.line, without_arrow(row.cells)) for row in table.head]
    skipped, header = _named_header(table, head, options) or _other_header(table, head, options)
    titles = max(skipped - bool(header), 0)
    if header and head[skipped:] and _belongs_to_header(head[skipped].cells):
        skipped += 1
    body = head[skipped:]
    width = max(len(header), usual_width(body or head), 2)
    if not header and table.delimiter == SPACES:
        # A weight or a note may be on some rows only.
        width = max(width, 3)
    weight = weight_column(header) if header else None
    if header[:3] == PANDAS_INDEXED_HEADER and weight is None:
        weight = 3
    if options.weight_column:
        weight = column_named("weight_column", options.weight_column, header, width)
    ends = _end_columns(header, body, width, weight, options)
    if weight in ends and not options.weight_column:
        weight = None
    if ends[0] == ends[1] or weight in ends:
        raise AmemError("source_column, target_column and weight_column must differ")
    if not options.form and not named_ends(header):
        _refuse_other_tables(body, ends)
    if not header and not options.source_column:
        _check_first_columns(body, source)
    kind = type_column(header, body, {*ends, weight})
    if weight is None and not header and ends in ((0, 1), (1, 0)):
        weight = 3 if kind == 2 else 2
    names = plain_names(header)
    connected = names.index("connected") if "connected" in names else None
    return EdgeLayout(skipped, titles, header, width, ends, weight, kind, connected)


def warn_if_not_edge_list(edges: Edges, table: TextTable, layout: EdgeLayout, source: str) -> None:
    """Warn if a table without a header looks like something else."""
    rows, is_spaced = table.head[layout.skipped :], table.delimiter == SPACES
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
    is_pandas = is_pandas and (is_lone or (not is_spaced and _is_odd_first_edge(rows)))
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


def without_arrow(cells: list[str]) -> list[str]:
    return [cells[0], *cells[2:]] if len(cells) > 2 and cells[1] in ARROWS else cells


def _named_header(
    table: TextTable, head: list[TextRow], options: GraphOptions
) -> tuple[int, list[str]] | None:
    """The number of rows above the first edge, and the header, if that names the ends."""
    given = (options.source_column, options.target_column, options.weight_column)
    wanted = plain_names([name for name in given if isinstance(name, str) and not name.isdecimal()])
    width = usual_width(head)
    starts_with_edge = head[0].cells[1:] and all(map(is_number, head[0].cells[:2]))
    for index, row in enumerate([] if starts_with_edge else head):
        pairs = named_ends(row.cells)
        if wanted and set(wanted) <= set(plain_names(row.cells)):
            return index + 1, _with_index_heading(table, row, head[index + 1 :])
        if row.cells[:3] == PANDAS_INDEXED_HEADER and width > 2:
            return index + 1, row.cells
        if pairs and max(pairs[0]) < width and not _names_units(row, pairs[0], head):
            return index + 1, _with_index_heading(table, row, head[index + 1 :])
    comment = table.last_comment()
    if len(comment) == width:
        is_wanted = wanted and set(wanted) <= set(plain_names(comment))
        if is_wanted or named_ends(comment) not in ([], [(0, 1)]):
            return 0, comment
    return (0, []) if starts_with_edge else None


def _with_index_heading(table: TextTable, header: TextRow, rows: list[TextRow]) -> list[str]:
    """The header, with an empty heading for the quoted row numbers that R writes."""
    is_short = all(len(row.cells) == len(header.cells) + 1 for row in rows)
    if not (is_short and counts_up([row.cells[0] for row in rows])):
        return header.cells
    if not any(line.startswith('"1"') for line in table.first_lines):
        raise AmemError(
            f"line {header.line}: the header is one name short, so the first column could be "
            "a row number; name every column"
        )
    return ["", *header.cells]


def _names_units(header: TextRow, ends: tuple[int, int], head: list[TextRow]) -> bool:
    """Whether a row such as "start end" is an edge, since other edges share its words."""
    words = {header.cells[end] for end in ends}
    later = (
        row for row in head if row.cells != header.cells and len(row.cells) == len(header.cells)
    )
    return any(words.intersection(row.cells) for row in later)


def _other_header(
    table: TextTable, head: list[TextRow], options: GraphOptions
) -> tuple[int, list[str]]:
    """As `_named_header`, for a header that names no ends, or for none."""
    if not options.form:
        _refuse_prose(head)
    rows = islice(table.rows(), ROWS_SEARCHED)
    uses = Counter(chain.from_iterable(without_arrow(row.cells)[:2] for row in rows))
    width = usual_width(head)
    count = 0
    while count < len(head) - 1 and _is_heading(head[count], head[count + 1 :], width, uses):
        count += 1
    if len(head) == 1 and width > 3 and all(cell[:1].isalpha() for cell in head[0].cells if cell):
        raise AmemError("the graph has no edges, only a header")
    _refuse_ambiguous_row(head[count], head[count + 1 :], uses)
    if count > 1 and _belongs_to_header(head[count - 1].cells):
        count -= 1
    is_header = count > 0 and len(head[count - 1].cells) == width
    return count, head[count - 1].cells if is_header else []


def _refuse_prose(head: list[TextRow]) -> None:
    rows = [row.cells for row in head[len(head) // 2 :] if "{" not in "".join(row.cells[2:3])]
    widths = Counter(map(len, rows))
    if len(rows) > 5 and 2 * widths[1] > len(rows):
        raise AmemError("is no table: most of its lines hold a single word or cell")
    if len(widths) > 2 and 2 * sum(len(cells) > 4 for cells in rows) > len(rows):
        raise AmemError(
            f"is no table: its lines have {min(widths)} to {max(widths)} words; {IF_EDGES}"
        )


def _is_heading(row: TextRow, later: list[TextRow], width: int, uses: Counter[str]) -> bool:
    cells = row.cells
    if len(cells) == 1 or not cells[0]:
        return not any(map(is_number, cells[1:])) and all(uses[cell] <= 1 for cell in cells if cell)
    if any(uses[cell] > 1 and not is_number(cell) for cell in cells[:2]):
        return False
    if any(map(is_number, cells[:2])):
        return not is_number(cells[0]) and len(cells) > width
    if len(cells) > width:
        return True
    if NAMELESS_PAIR.fullmatch(" ".join(plain_names(cells[:2]))):
        return all(
            _label_template(label) != _label_template(cells[0])
            for label in uses
            if label not in cells
        )
    # A word on top of a column of numbers.
    for column, cell in enumerate(cells):
        below = [other.cells[column] for other in later if len(other.cells) > column]
        numbers = [is_number(value) for value in below]
        if not is_number(cell) and any(numbers) and all(numbers[numbers.index(True) :]):
            return True
    return False


def _label_template(label: str) -> str:
    """What n1 and n27, or a and b, have in common."""
    return "?" if len(label) == 1 and label.isalpha() else re.sub(r"\d+", "0", label)


def _refuse_ambiguous_row(row: TextRow, later: list[TextRow], uses: Counter[str]) -> None:
    """Stop if a first row of words that occur nowhere else could as well be a header."""
    words = [cell for cell in row.cells[:2] if not is_number(cell)]
    if not later or not words or any(uses[word] > 1 for word in words):
        return
    others = [cell for cell in uses if cell not in words]
    if len(words) == 1:
        is_ambiguous = all(map(is_number, others))
    else:
        templates = set(map(_label_template, others))
        has_lone_pairs = any(all(uses[cell] == 1 for cell in other.cells[:2]) for other in later)
        has_weight = any(map(is_number, row.cells[2:]))
        is_ambiguous = not (
            has_lone_pairs
            or has_weight
            or all(_label_template(word) in templates for word in words)
        )
    if is_ambiguous:
        raise AmemError(
            f"line {row.line}: {quoted(' '.join(row.cells))} could be an edge or a heading; "
            "start a heading with #, put the header 'source' and 'target' above the first edge, "
            "or name two headings with source_column and target_column"
        )


def _belongs_to_header(cells: list[str]) -> bool:
    """Whether a row below the header is a rule, or gives units of measure for a few columns."""
    is_note = cells[:2] == ["", ""] and not any(map(is_number, cells))
    return (is_note and sum(map(bool, cells)) < 2) or bool(RULED_LINE.fullmatch("".join(cells)))


def _end_columns(
    header: list[str], body: list[TextRow], width: int, weight: int | None, options: GraphOptions
) -> tuple[int, int]:
    if options.source_column and options.target_column:
        return (
            column_named("source_column", options.source_column, header, width),
            column_named("target_column", options.target_column, header, width),
        )
    if len(pairs := named_ends(header)) > 1:
        names = listed(header[column] for pair in pairs for column in pair)
        raise AmemError(f"the header names several pairs of ends ({names}); {WHICH_ENDS}")
    if pairs:
        return pairs[0]
    if header[:3] == PANDAS_INDEXED_HEADER:
        return 1, 2
    if not header:
        return 0, 1
    return unnamed_ends(header, {weight, type_column(header, body, {0, 1})} if width > 2 else set())


def _refuse_other_tables(rows: list[TextRow], ends: tuple[int, int]) -> None:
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
    if (
        has_coordinates
        or _are_measurements(receivers, senders)
        or _are_measurements(senders, receivers)
    ):
        raise AmemError(
            "looks like positions, which go in positions=, or other measurements; "
            f"if each row is an edge, {WHICH_ENDS}"
        )


def _are_measurements(cells: list[str], other_end: list[str]) -> bool:
    """Whether a column holds fractions that, unlike labels, seldom occur at the other end."""
    if not all(map(is_number, cells)) or all(map(is_whole, cells)):
        return False
    return 2 * len(set(cells) & set(other_end)) < len(set(cells))


def _check_first_columns(rows: list[TextRow], source: str) -> None:
    """Stop or warn if the first two columns of a table without a header may not be the ends."""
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


def _is_odd_first_edge(rows: list[TextRow]) -> bool:
    """Whether 0,1 is an odd first edge. A list in order goes on from unit 0 or 1."""
    weights = [row.cells[2] for row in rows[1:] if row.cells[2:]]
    has_odd_weight = bool(rows[0].cells[2:]) and not any(map(is_whole, weights))
    return has_odd_weight or rows[1].cells[0] not in ("0", "1")

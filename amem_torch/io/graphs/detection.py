"""The detector: looks at the start of a table, and gives every key that its parser needs.

All guessing about graph tables is done here and in edge_detection.py. A key that the user gave
is never changed, and silences the doubts that it settles.
"""

import re
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, quoted
from amem_torch.io.graphs import headings
from amem_torch.io.graphs.edge_detection import Sample, adjacency_keys, edge_list_keys
from amem_torch.io.graphs.headings import RECEIVING, SENDING, has_word, named_ends, words_of
from amem_torch.io.graphs.keys import EDGE_KEYS, IF_EDGES, NO_COLUMN, TABLE_KEYS, GraphKeys
from amem_torch.io.graphs.parsing import is_numbering, is_value
from amem_torch.io.tables import SPACES, TextRow, TextTable, cell_at, counts_up, is_total
from amem_torch.io.text import LONGEST_LINE, is_number, is_whole, parse_number

MOST_HEADING_ROWS, MOST_NAME_COLUMNS = 10, 4
CELLS_JUDGED = 60
# Sender, receiver and weight; a few lists add a time or a sign.
USUAL_COLUMNS, MOST_COLUMNS = 3, 8
COULD_BE_BOTH = "could be a list of edges or an adjacency matrix"
WHICH_FORM = "give graph_form=edges or graph_form=matrix"

# As KONECT and SNAP write it.
DECLARED_UNDIRECTED = re.compile(r"\s*(%\s*sym|#\s*Undirected graph)\b", re.IGNORECASE)


def detect(table: TextTable, given: GraphKeys, suffix: str) -> tuple[GraphKeys, list[str]]:
    """The keys that read the table, and a warning for each other likely reading."""
    if (longest := max(map(len, table.first_lines))) > LONGEST_LINE:
        raise AmemError(f"is no table: a line has {longest:,} characters")
    sample, form = Sample(table, given), given.form
    # networkx dates an adjacency list in its second line.
    is_marked = suffix == ".adjlist" or cell_at(table.first_lines, 1).startswith("# GMT ")
    if form == "adjacency" or (not form and (is_marked or _lists_neighbours(sample))):
        given.allow(("graph_form", *TABLE_KEYS), "an adjacency list")
        keys = adjacency_keys(sample)
    elif form != "edges" and (layout := _find_matrix(sample)):
        given.allow(("graph_form", *TABLE_KEYS, "name_column"), "an adjacency matrix")
        keys = _matrix_keys(sample, layout)
    elif form == "matrix":
        raise AmemError("is no matrix: it holds no block of numbers")
    else:
        given.allow(("graph_form", *TABLE_KEYS, *EDGE_KEYS), "an edge list")
        keys = edge_list_keys(sample)
    if given.graph_directed is None:
        above = table.first_lines[: sample.head[0].line - 1]
        keys["graph_directed"] = not any(map(DECLARED_UNDIRECTED.match, above))
    return replace(given, **keys), sample.doubts


def _lists_neighbours(sample: Sample) -> bool:
    """Whether each row starts with a unit of its own, and goes on with any number of others."""
    rows = [row.cells for row in sample.many]
    if len(rows) > 1 and all(re.fullmatch(r"[^:]+:( .*)?", cells[0]) for cells in rows):
        return True
    senders, fed = {cells[0] for cells in rows}, {cell for cells in rows for cell in cells[1:]}
    widths = {len(cells) for cells in rows if cells[0] in fed}  # and so not those of titles
    is_distinct = all("" not in cells and len({*cells[1:]}) == len(cells) - 1 for cells in rows)
    further = [cell for cells in rows for cell in cells[2:]]
    if len(senders) < len(rows) or len(widths) < 2 or not is_distinct or not further:
        return False
    have_rows = fed <= senders
    if any(map(is_number, further)):
        # Two or three numbers a row are as likely edges, of which some have a weight.
        are_ids = all(cell.isdecimal() for cells in rows for cell in cells)
        return are_ids and widths != {2, 3} and (have_rows or (len(widths) > 2 and max(widths) > 3))
    return have_rows or 2 * sum(cell in senders for cell in further) > len(further) > 2


class _Matrix(NamedTuple):
    """A matrix lies below `skipped` rows, with any names in column `start`, counted from 1."""

    skipped: int
    start: int
    header: list[str]


def _matrix_keys(sample: Sample, layout: _Matrix) -> dict[str, Any]:
    given, start = sample.given, sample.margin + layout.start
    if given.transpose is None and layout.header and layout.start:
        _refuse_reversed_axes(sample.head, layout)
    keys = sample.table_keys(layout.skipped - bool(layout.header), bool(layout.header))
    keys["name_column"] = given.name_column or start or NO_COLUMN
    return keys | {"graph_form": "matrix", "transpose": bool(given.transpose)}


def _find_matrix(sample: Sample) -> _Matrix | None:
    """Where the table's matrix lies, or None if the table may list edges."""
    layout = _named_matrix(sample.head)
    # pandas heads an edge list with 0, 1, 2 as well.
    if layout and not (len(layout.header) <= USUAL_COLUMNS and is_numbering(layout.header)):
        return layout
    top, *below = (row.cells for row in sample.head)
    names = {cells[-1] for cells in below if is_value(cells[0]) and not is_number(cells[-1])}
    if len(names) == len(below) > 2 and names <= set(top):
        return _Matrix(1, len(below[0]), top[: len(below[0]) - 1])
    layout = layout or _plain_matrix(sample)
    if layout and sample.given.graph_header and not layout.header and below[layout.skipped :]:
        header = sample.head[layout.skipped].cells[layout.start :]
        layout = _Matrix(layout.skipped + 1, layout.start, header)
    if sample.given.form:
        return layout or (_Matrix(0, 0, []) if sample.given.name_column else None)
    return layout if layout and _is_matrix(sample, layout) else None


def _named_matrix(head: list[TextRow]) -> _Matrix | None:
    """A block of numbers whose header is repeated down a column, as the names of its rows."""
    for index, row in enumerate(head[:MOST_HEADING_ROWS]):
        below = [other for other in head[index + 1 :] if not is_total(other.cells)]
        span = max((other.span for other in below), default=0)
        for column in range(MOST_NAME_COLUMNS):
            # R, and any table with spaces, has no cell above the names of the rows.
            lacks_corner = column == 0 and span == row.span + 1
            corner, *header = ["", *row.cells] if lacks_corner else row.cells[column:] or [""]
            names = [name for other in below for name in other.cells[column:][:1] if name]
            # The last column of a wide table may hold remarks.
            judged = min(len(header) - 1, CELLS_JUDGED) if len(header) > 3 else CELLS_JUDGED
            numeric = sum(_holds_values(other, column + 1, judged) for other in below)
            if 2 * numeric > len(below) and _name_the_same(corner, header, names):
                return _Matrix(index + 1, column + 1, header)
    return None


def _holds_values(row: TextRow, start: int, count: int = CELLS_JUDGED) -> bool:
    return all(map(is_value, row.cells[start : start + count]))


def _name_the_same(corner: str, header: list[str], names: list[str]) -> bool:
    distinct = set(header) - {""}
    shared = distinct.intersection(names)
    fewest = 3 if corner and names and is_number(names[0]) else 2
    if is_number(corner) or len(shared) < fewest:
        return False
    # The first row and column of a symmetric matrix agree too, without being names.
    if all(map(is_number, shared)):
        return len(shared) == len(names) and all(map(is_whole, shared))
    return 2 * len(shared) > min(len(distinct), len(names))


def _plain_matrix(sample: Sample) -> _Matrix | None:
    """A block of numbers, perhaps with a header, or a column of names, that it does not repeat."""
    head, first = sample.head, _first_row_of_numbers(sample)
    if first is None:
        return None
    labels = [row.cells[0] for row in head[first:]]
    width = max(len(row.cells) for row in head[first:])
    header = head[first - 1].cells if first else []
    has_names = not any(is_value(label) for label in labels if label != "x")
    is_numbered = counts_up(labels) and _count_rows(sample, first, width) == width - 1 > 3
    if len(header) == width - 1 > 1 and (has_names or is_numbering(header)):
        return _Matrix(first, 1, header)
    if len(header) < max(width, 2) or (sample.table.delimiter == SPACES and len(header) > width):
        return _Matrix(first, int(has_names or is_numbered), [])
    start = int(has_names or not header[0])
    return _Matrix(first, start, header[start:])


def _first_row_of_numbers(sample: Sample) -> int | None:
    head = sample.head
    numeric = [row.span > 1 and _holds_values(row, 1) for row in head]
    if True not in numeric[:MOST_HEADING_ROWS] or 2 * sum(numeric) < len(head):
        return None
    first = numeric.index(True)
    width = max(len(row.cells) for row in head[first:])
    rows_have_names = not is_value(head[-1].cells[0])
    # A title such as "Subject 12", with or without empty cells after it.
    while first < len(head) - 1 and len(head[first].cells) < min(width, 3):
        if rows_have_names or is_value(head[first].cells[0]):
            break
        first += 1
    top = head[first].cells
    numbers = top if top[0] else top[1:]
    diagonal = {parse_number(cell_at(row.cells, n)) for n, row in enumerate(head[first + 1 :])}
    are_ids = diagonal == {0} and len(set(top)) == len(top) > 3 and all(map(str.isdecimal, top))
    if first == len(head) - 1 or not (are_ids or is_numbering(numbers)):
        return first
    heads_a_square = _count_rows(sample, first + 1, len(numbers)) == len(numbers)
    return first + (heads_a_square or rows_have_names or not top[0])


def _count_rows(sample: Sample, skipped: int, expected: int) -> int:
    """The number of rows, counted only far enough to tell a square table from a long one."""
    return sum(1 for _ in islice(sample.rows(), skipped, skipped + 2 * expected + 1))


def _is_matrix(sample: Sample, layout: _Matrix) -> bool:
    head, header = sample.head, layout.header
    above = [sample.header_in_comment(), *(row.cells for row in head[: layout.skipped])]
    if any(named_ends(cells[:CELLS_JUDGED]) for cells in above):
        return False
    body = [row.cells[layout.start :] for row in head[layout.skipped :]]
    width = len(header) or max(map(len, body))
    rows = _count_rows(sample, layout.skipped, width)
    # Where zeros are left empty, so may the last columns be.
    span = min(row.span for row in head[layout.skipped :]) - layout.start
    ends_in_gaps = not header and width < rows == span and any("" in cells for cells in body)
    has_names = bool(layout.start and not header)
    if rows != width and not ends_in_gaps:
        if not header:
            _refuse_not_square(body, rows, has_names)
        return False
    if has_names and _could_be_edges(whole := [row.cells for row in head[layout.skipped :]]):
        return _is_square_matrix(sample, whole, width + 1)
    if has_names:
        # Two or three numbers after a name are as likely a position.
        return width > USUAL_COLUMNS
    heads_ends = headings.are_nameless_ends(header)
    if width < 2 or (heads_ends and not (width > 2 and is_numbering(header))):
        return False
    return ends_in_gaps or _is_square_matrix(sample, body, width)


def _refuse_not_square(body: list[list[str]], rows: int, has_names: bool) -> None:
    """Stop at a block of numbers that is neither square nor much like a list of edges."""
    width = max(map(len, body))
    values = {parse_number(cell) for cells in body for cell in cells[:CELLS_JUDGED]}
    are_bits = values <= {-1, 0, 1} and rows > 2
    if width + has_names <= USUAL_COLUMNS and not (are_bits and width == USUAL_COLUMNS):
        return
    if width <= MOST_COLUMNS and not are_bits:
        is_long_or_ragged = rows > 2 * width or len(set(map(len, body))) > 1
        if has_names or _are_distinct_edges(body) or (is_long_or_ragged and _start_with_ids(body)):
            return
    count = f"over {2 * width} rows" if rows > 2 * width else counted(rows, "row")
    raise AmemError(
        f"looks like patterns or an adjacency matrix, but is not square "
        f"({count} of {width} values); {IF_EDGES}; "
        "if a row or a column holds its names, give graph_header=true or name_column=1"
    )


def _start_with_ids(body: list[list[str]]) -> bool:
    return all(len(cells) > 1 and all(map(is_whole, cells[:2])) for cells in body)


def _are_distinct_edges(body: list[list[str]]) -> bool:
    edges = {tuple(cells[:2]) for cells in body if cells[:1] != cells[1:2]}
    return _start_with_ids(body) and len(edges) == len(body)


def _could_be_edges(body: list[list[str]]) -> bool:
    others = {parse_number(cell) for cells in body for cell in cells[2:CELLS_JUDGED]}
    return _are_distinct_edges(body) and 0 not in others and len(body[0]) <= MOST_COLUMNS


def _is_square_matrix(sample: Sample, body: list[list[str]], width: int) -> bool:
    could_be_edges = _could_be_edges(body)
    ends = [parse_number(cell_at(cells, n)) for cells in body for n in (0, 1)]
    if width > USUAL_COLUMNS and not could_be_edges:
        if width <= MOST_COLUMNS and counts_up([cell_at(cells, 0) for cells in body]):
            sample.doubts.append(f"{COULD_BE_BOTH}, and was read as a matrix; {WHICH_FORM}")
        return True
    if None in ends:
        return width == USUAL_COLUMNS and any("" in cells for cells in body)
    if not _start_with_ids(body) or (width == USUAL_COLUMNS and set(ends) <= {0, 1}):
        return True
    if not could_be_edges:
        raise AmemError(f"{COULD_BE_BOTH}; {WHICH_FORM}")
    if width > 2:
        sample.doubts.append(f"{COULD_BE_BOTH}, and was read as edges; {WHICH_FORM}")
    return False


def _refuse_reversed_axes(head: list[TextRow], layout: _Matrix) -> None:
    """Stop if the words round the matrix say that the columns send."""
    above = [cell for row in head[: layout.skipped - 1] for cell in row.cells[layout.start :]]
    beside = [cell for row in head[layout.skipped :] for cell in row.cells[: layout.start - 1]]
    hints = [cell for cell in above if has_word(SENDING, cell) and " " not in cell]
    hints += [cell for cell in beside if has_word(RECEIVING, cell) and " " not in cell]
    for corner in (cell for cell in head[layout.skipped - 1].cells if cell not in layout.header):
        # Its first word for an end is that of the rows, but "links to" speaks of the columns.
        word = re.search(rf"\b({SENDING}|{RECEIVING})\b", words_of(corner))
        if word and has_word(RECEIVING, word[0]) and not (word.start() and word[0] == "to"):
            hints.append(corner)
    if hints:
        how = "give transpose=true if so, or transpose=false if row feeds column"
        raise AmemError(f"the heading {quoted(hints[0])} suggests that column feeds row; {how}")

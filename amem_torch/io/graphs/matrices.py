"""Adjacency matrices in tables. A table that could as well list edges is refused."""

from collections.abc import Hashable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, listed, quoted, warn
from amem_torch.io.graphs.edge_lists import TextColumn, parse_weights, warn_of_points
from amem_torch.io.graphs.edges import (
    IF_EDGES,
    MATRIX,
    ROW_FEEDS_COLUMN,
    Edges,
    GraphOptions,
    number_units,
    warn_of_letter_case,
)
from amem_torch.io.graphs.headings import (
    NAMELESS_PAIR,
    RECEIVING,
    SENDING,
    has_word,
    named_ends,
    plain_names,
    words_of,
)
from amem_torch.io.tables import SPACES, TextRow, TextTable, cell_at, counts_up, is_total
from amem_torch.io.text import is_number, is_whole, parse_number

MOST_HEADING_ROWS, MOST_NAME_COLUMNS = 10, 4
CELLS_JUDGED = 60
TRUTH = {"true": "1", "false": "0"}
NO_VALUE = {"nan", "na", "inf", "-", "x", "–", "—"}
ZEROS = {"", "0", "0.0", f"{0:.18e}"}

# Sender, receiver and weight; a few lists add a time or a sign.
USUAL_COLUMNS, MOST_COLUMNS = 3, 8
COULD_BE_BOTH = "could be a list of edges or an adjacency matrix"
WHICH_FORM = "give graph_form=edges or graph_form=matrix"


class MatrixLayout(NamedTuple):
    """A matrix starts below `skipped` rows, at column `start`. `header` may be empty."""

    skipped: int
    start: int
    header: list[str]


def find_matrix(table: TextTable, options: GraphOptions, source: str) -> MatrixLayout | None:
    """Where the table's matrix lies, or None if the table may list edges."""
    layout = _named_layout(table.head)
    # pandas heads an edge list with 0, 1, 2 as well.
    if layout and not (len(layout.header) <= USUAL_COLUMNS and _is_numbering(layout.header)):
        return layout
    top, *below = (row.cells for row in table.head)
    names = {cells[-1] for cells in below if is_number(cells[0]) and not is_number(cells[-1])}
    if len(names) == len(below) > 2 and names <= set(top):
        raise AmemError("the names of the matrix's rows are in the last column; put them first")
    layout = layout or _plain_layout(table)
    return layout if layout and (options.form or _is_matrix(table, layout, source)) else None


def read_matrix(
    table: TextTable, layout: MatrixLayout, options: GraphOptions, source: str
) -> Edges:
    """The edges of the matrix that `find_matrix` found. `source` names the file in warnings."""
    _refuse_reversed_axes(table.head, layout, options)
    header = layout.header
    # Totals, and names repeated on the far side, are no part of the matrix.
    ignored = {n for n, name in enumerate(header) if not name or is_total([name])}
    rows: list[_MatrixRow] = []
    texts = TextColumn()
    for name, row in _value_rows(table, layout):
        filled = [n for n, cell in enumerate(row.cells) if cell not in ZEROS and n not in ignored]
        texts.add_all(row.cells[n] for n in filled)
        span = len(row.cells) + row.blanks
        rows.append(_MatrixRow(row.line, name, np.array(filled, np.int32), span, "" in row.cells))
    _check_shape(rows, header, is_spaced=table.delimiter == SPACES)

    names = [row.name for row in rows] if layout.start else []
    labels, column_units = _labels_and_columns(names, header, ignored, len(rows), source)
    senders = np.repeat(np.arange(len(rows)), [len(row.filled) for row in rows])
    columns = np.concatenate([row.filled for row in rows])
    receivers, codes, spellings = column_units[columns], texts.codes(), list(texts.index)
    weights = parse_weights([TRUTH.get(text.casefold(), text) for text in spellings])[codes]
    for bad in np.flatnonzero(np.isnan(weights)):
        text = spellings[codes[bad]]
        if senders[bad] != receivers[bad] or text.casefold() not in NO_VALUE:
            raise AmemError(
                f"line {rows[senders[bad]].line}, column "
                f"{table.margin + layout.start + columns[bad] + 1}: found {quoted(text)} "
                "in the matrix; write 0 where there is no connection"
            )
    if table.delimiter == ";":
        warn_of_points(spellings, source)
    kept = ~np.isnan(weights) & (weights != 0)
    warn_of_letter_case(labels, source)
    ends = senders[kept], receivers[kept]
    return Edges(MATRIX, labels, *ends, weights[kept], reading=[ROW_FEEDS_COLUMN])


def _named_layout(head: list[TextRow]) -> MatrixLayout | None:
    """A block of numbers whose header is repeated down a column, as the names of its rows."""
    for index, row in enumerate(head[:MOST_HEADING_ROWS]):
        below = [other for other in head[index + 1 :] if not is_total(other.cells)]
        span = max((len(other.cells) + other.blanks for other in below), default=0)
        for column in range(MOST_NAME_COLUMNS):
            # R, and any table with spaces, has no cell above the names of the rows.
            lacks_corner = column == 0 and span == len(row.cells) + row.blanks + 1
            corner, *header = ["", *row.cells] if lacks_corner else row.cells[column:] or [""]
            names = [name for other in below for name in other.cells[column:][:1] if name]
            # The last column of a wide table may hold remarks.
            judged = min(len(header) - 1, CELLS_JUDGED) if len(header) > 3 else CELLS_JUDGED
            numeric = sum(_holds_values(other, column + 1, judged) for other in below)
            if 2 * numeric > len(below) and _name_the_same(corner, header, names):
                return MatrixLayout(index + 1, column + 1, header)
    return None


def _holds_values(row: TextRow, start: int, count: int = CELLS_JUDGED) -> bool:
    return all(map(_is_value, row.cells[start : start + count]))


def _is_value(cell: str) -> bool:
    return not cell or is_number(cell) or cell.casefold() in NO_VALUE or cell.casefold() in TRUTH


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


def _is_numbering(names: list[str]) -> bool:
    """Whether the names are only 0, 1, 2 or V1, V2, V3."""
    numbers = [name.lstrip("VXvx") for name in names]
    return counts_up(numbers) or numbers in (["0", "1"], ["1", "2"])


def _plain_layout(table: TextTable) -> MatrixLayout | None:
    """A block of numbers, perhaps with a header, or a column of names, that it does not repeat."""
    head = table.head
    first = _first_row_of_numbers(table)
    if first is None:
        return None
    labels = [row.cells[0] for row in head[first:]]
    width = max(len(row.cells) for row in head[first:])
    header = head[first - 1].cells if first else []
    has_names = not any(_is_value(label) for label in labels if label != "x")
    is_numbered = counts_up(labels) and _count_rows(table, first, width) == width - 1 > 3
    if len(header) == width - 1 > 1 and (has_names or _is_numbering(header)):
        return MatrixLayout(first, 1, header)
    if len(header) < max(width, 2) or (table.delimiter == SPACES and len(header) > width):
        return MatrixLayout(first, int(has_names or is_numbered), [])
    start = int(has_names or not header[0])
    return MatrixLayout(first, start, header[start:])


def _first_row_of_numbers(table: TextTable) -> int | None:
    head = table.head
    numeric = [len(row.cells) + row.blanks > 1 and _holds_values(row, 1) for row in head]
    if True not in numeric[:MOST_HEADING_ROWS] or 2 * sum(numeric) < len(head):
        return None
    first = numeric.index(True)
    width = max(len(row.cells) for row in head[first:])
    rows_have_names = not _is_value(head[-1].cells[0])
    # A title such as "Subject 12", with or without empty cells after it.
    while first < len(head) - 1 and len(head[first].cells) < min(width, 3):
        if rows_have_names or _is_value(head[first].cells[0]):
            break
        first += 1
    top = head[first].cells
    numbers = top if top[0] else top[1:]
    if first == len(head) - 1 or not _is_numbering(numbers):
        return first
    heads_a_square = _count_rows(table, first + 1, len(numbers)) == len(numbers)
    return first + (heads_a_square or rows_have_names or not top[0])


def _count_rows(table: TextTable, skipped: int, expected: int) -> int:
    """The number of rows, counted only far enough to tell a square table from a long one."""
    return sum(1 for _ in islice(table.rows(), skipped, skipped + 2 * expected + 1))


def _is_matrix(table: TextTable, layout: MatrixLayout, source: str) -> bool:
    head, header = table.head, layout.header
    if any(named_ends(row.cells[:CELLS_JUDGED]) for row in head[: layout.skipped]):
        return False
    body = [row.cells[layout.start :] for row in head[layout.skipped :]]
    width = len(header) or max(map(len, body))
    rows = _count_rows(table, layout.skipped, width)
    # Where zeros are left empty, so may the last columns be.
    span = min(len(row.cells) + row.blanks for row in head[layout.skipped :]) - layout.start
    ends_in_gaps = not header and width < rows == span and any("" in cells for cells in body)
    has_names = bool(layout.start and not header)
    if rows != width and not ends_in_gaps:
        if not header:
            _refuse_not_square(body, rows, has_names)
        return False
    if has_names:
        # Two or three numbers after a name are as likely a position.
        return width > USUAL_COLUMNS
    if width < 2 or NAMELESS_PAIR.fullmatch(" ".join(plain_names(header[:2]))):
        return False
    return ends_in_gaps or _is_square_matrix(body, width, source)


def _refuse_not_square(body: list[list[str]], rows: int, has_names: bool) -> None:
    """Stop at a block of numbers that is neither square nor much like a list of edges."""
    width = max(map(len, body))
    values = {parse_number(cell) for cells in body for cell in cells[:CELLS_JUDGED]}
    are_bits = values <= {-1, 0, 1} and rows > 2
    is_ragged = len(set(map(len, body))) > 1 and _starts_with_ids(body)
    if width + has_names <= USUAL_COLUMNS and not (are_bits and width == USUAL_COLUMNS):
        return
    if width <= MOST_COLUMNS and not are_bits:
        is_long = rows > 2 * width and _starts_with_ids(body)
        is_narrow = width <= USUAL_COLUMNS + 1 and _are_distinct_edges(body)
        if has_names or is_ragged or is_long or is_narrow:
            return
    count = f"over {2 * width} rows" if rows > 2 * width else counted(rows, "row")
    raise AmemError(
        f"looks like patterns or an adjacency matrix, but is not square "
        f"({count} of {width} values); {IF_EDGES}"
    )


def _starts_with_ids(body: list[list[str]]) -> bool:
    return all(len(cells) > 1 and all(map(is_whole, cells[:2])) for cells in body)


def _are_distinct_edges(body: list[list[str]]) -> bool:
    if not _starts_with_ids(body):
        return False
    return len({(cells[0], cells[1]) for cells in body if cells[0] != cells[1]}) == len(body)


def _is_square_matrix(body: list[list[str]], width: int, source: str) -> bool:
    others = {parse_number(cell) for cells in body for cell in cells[2:CELLS_JUDGED]}
    could_be_edges = _are_distinct_edges(body) and 0 not in others
    if width > USUAL_COLUMNS:
        has_diagonal = any(parse_number(cell_at(row, n)) for n, row in enumerate(body))
        if could_be_edges and has_diagonal and width <= MOST_COLUMNS:
            raise AmemError(f"{COULD_BE_BOTH}; {WHICH_FORM}")
        return True
    ends = [parse_number(cell) for cells in body for cell in [*cells, "", ""][:2]]
    if None in ends:
        return width == USUAL_COLUMNS and any("" in cells for cells in body)
    if not _starts_with_ids(body) or (width == USUAL_COLUMNS and set(ends) <= {0, 1}):
        return True
    if not could_be_edges:
        raise AmemError(f"{COULD_BE_BOTH}; {WHICH_FORM}")
    if width == USUAL_COLUMNS:
        warn(source, f"{COULD_BE_BOTH}, and was read as edges; {WHICH_FORM}")
    return False


def _refuse_reversed_axes(head: list[TextRow], layout: MatrixLayout, options: GraphOptions) -> None:
    """Stop if the words round the matrix say that the columns send."""
    if options.transpose is not None or not (layout.header and layout.start):
        return
    above = [cell for row in head[: layout.skipped - 1] for cell in row.cells[layout.start :]]
    beside = [cell for row in head[layout.skipped :] for cell in row.cells[: layout.start - 1]]
    header = head[layout.skipped - 1].cells
    corner = [words_of(cell).partition(" ")[0] for cell in header[: -len(layout.header)]]
    hints = [cell for cell in above if has_word(SENDING, cell) and " " not in cell]
    hints += [cell for cell in beside + corner if has_word(RECEIVING, cell) and " " not in cell]
    if hints:
        raise AmemError(
            f"the heading {quoted(hints[0])} suggests that column feeds row; "
            "give transpose=true if so, or transpose=false if row feeds column"
        )


class _MatrixRow(NamedTuple):
    """`filled` are the columns that hold a value, of `span` in all."""

    line: int
    name: str
    filled: NDArray[np.int32]
    span: int
    has_gaps: bool


def _value_rows(table: TextTable, layout: MatrixLayout) -> Iterator[tuple[str, TextRow]]:
    """Each row's name, and its values."""
    header = layout.header
    for row in islice(table.rows(), layout.skipped, None):
        name, cells = "".join(row.cells[: layout.start][-1:]), row.cells[layout.start :]
        repeats_header = bool(header) and cells[: len(header)] == header
        is_note = not name and not any(map(is_number, cells))
        if layout.start and (is_total([name]) or is_note):
            continue
        # Under a header of numbers, a row of values can look the same.
        if repeats_header and not all(map(is_number, header)):
            continue
        if header and not any(map(is_number, cells[len(header) :])):
            cells = cells[: len(header)]
        if len(cells) > len(header) > 0:
            raise _uneven_error(row.line, len(cells), len(header))
        yield (
            name,
            TextRow(row.line, cells, len(row.cells) + row.blanks - layout.start - len(cells)),
        )


def _uneven_error(line: int, found: int, width: int) -> AmemError:
    return AmemError(f"line {line} has {counted(found, 'value')}, but the matrix needs {width}")


def _check_shape(rows: list[_MatrixRow], header: list[str], is_spaced: bool) -> None:
    width = len(header) or len(rows)
    span = max((row.span for row in rows), default=0)
    if not header:
        # Empty cells at the end are stray delimiters only if no zero is left empty.
        is_exact = is_spaced or any(row.has_gaps for row in rows)
        is_wider = any(row.filled.max(initial=0) >= width for row in rows)
        if is_wider or span < width or (is_exact and span > width):
            raise _not_square_error(len(rows), span)
    if not rows:
        raise _not_square_error(0, width)
    if short := next((row for row in rows if row.span < width), None):
        raise _uneven_error(short.line, short.span, width)


def _not_square_error(rows: int, columns: int) -> AmemError:
    return AmemError(
        f"an adjacency matrix must be square, but this has {counted(rows, 'row')} "
        f"and {counted(columns, 'column')}"
    )


def _labels_and_columns(
    row_names: list[str], header: list[str], ignored: set[int], rows: int, source: str
) -> tuple[list[Hashable], NDArray[np.intp]]:
    """The labels, and the unit of each column. Row i is unit i."""
    column_names = [name for n, name in enumerate(header) if n not in ignored]
    for names in (row_names, column_names):
        if "" in names:
            raise AmemError("a row of the matrix has no name")
        if len(set(names)) < len(names):
            twice = next(name for n, name in enumerate(names) if name in names[:n])
            raise AmemError(f"the matrix names {quoted(twice)} twice")
    names = row_names or column_names or [str(number) for number in range(rows)]
    if row_names and column_names and _match_by_name(row_names, column_names):
        names = list(dict.fromkeys(row_names + column_names))
        if len(names) > min(rows, len(column_names)):
            lone = sorted(set(row_names) ^ set(column_names))
            warn(source, f"no row or no column for {counted(len(lone), 'unit')}: {listed(lone)}")
        unit = {name: number for number, name in enumerate(names)}
        columns = np.array([unit.get(name, 0) for name in header])
    elif header and len(column_names) != rows:
        raise _not_square_error(rows, len(column_names))
    else:
        columns = np.cumsum([n not in ignored for n in range(len(header or names))]) - 1
        if column_names and _is_numbering(names) and not _is_numbering(column_names):
            names = column_names
    integers, numbers = number_units(names)
    labels = [integers[number] for number in numbers] if len(integers) == len(names) else names
    return list(labels), columns


def _match_by_name(rows: list[str], columns: list[str]) -> bool:
    """Whether columns go with rows by their names, rather than by their order."""
    if set(rows) == set(columns):
        return True
    # R turns the heading "left V1" into left.V1, and 7a into X7a.
    plain_rows, plain_columns = (
        [n.removeprefix("x") for n in plain_names(s)] for s in (rows, columns)
    )
    if plain_rows == plain_columns or _is_numbering(rows) or _is_numbering(columns):
        return False
    if set(rows).isdisjoint(columns):
        raise AmemError("the matrix's rows and columns name different units")
    return True

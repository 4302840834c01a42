"""Adjacency matrices, in tables and in array files."""

import io
import re
from collections.abc import Hashable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.arrays import check_array_bytes, without_tensors
from amem_torch.io.files import counted, listed, quoted, reported_as, warn
from amem_torch.io.graphs.edge_lists import Words, parse_weights, warn_of_points
from amem_torch.io.graphs.edges import (
    COLUMN_KEYS,
    EDGE_LIST,
    LARGEST_EXACT_FLOAT,
    MATRIX,
    ROW_FEEDS_COLUMN,
    Edges,
    GraphOptions,
    number_units,
    warn_of_letter_case,
)
from amem_torch.io.graphs.headings import (
    RECEIVING,
    SENDING,
    column_named,
    has_word,
    plain_names,
    words_of,
)
from amem_torch.io.graphs.objects import matrix_edges
from amem_torch.io.tables import SPACES, TextRow, TextTable, counts_up, is_total
from amem_torch.io.text import is_number, is_whole
from amem_torch.utils.checks import check_network_size
from amem_torch.utils.lazy import scipy

# Where in a table a matrix would lie, among titles and the names of its rows and columns.
MOST_HEADING_ROWS, MOST_NAME_COLUMNS = 10, 4
CELLS_JUDGED = 60
TRUTH = {"true": "1", "false": "0"}
NO_VALUE = {"nan", "na", "inf", "-", "x", "–", "—"}


class Frame(NamedTuple):
    """A matrix starts below `skipped` rows, at column `start`. `header` names its columns."""

    skipped: int
    start: int
    header: list[str] | None


def named_frame(head: list[TextRow]) -> Frame | None:
    """A row of names that return down a column, with numbers between them."""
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
                return Frame(index + 1, column + 1, header)
    return None


def plain_frame(table: TextTable) -> Frame | None:
    """A block of numbers, perhaps with a header, or a column of names, that it does not repeat."""
    head = table.head
    first = _first_row_of_numbers(table)
    if first is None:
        return None
    labels = [row.cells[0] for row in head[first:]]
    width = max(len(row.cells) for row in head[first:])
    header = head[first - 1].cells if first else []
    has_names = not any(_is_value(label) for label in labels if label != "x")
    is_numbered = counts_up(labels) and count_rows(table, first, width) == width - 1 > 3
    if len(header) == width - 1 > 1 and (has_names or is_numbering(header)):
        return Frame(first, 1, header)
    if len(header) < max(width, 2) or (table.delimiter == " " and len(header) > width):
        return Frame(first, int(has_names or is_numbered), None)
    start = int(has_names or not header[0])
    return Frame(first, start, header[start:])


def count_rows(table: TextTable, skipped: int, expected: int) -> int:
    """Counted only as far as tells a square table from a long one."""
    return sum(1 for _ in islice(table.rows(), skipped, skipped + 2 * expected + 1))


def is_numbering(names: list[str]) -> bool:
    """Whether the names are only 0, 1, 2 or V1, V2, V3."""
    numbers = [name.lstrip("VXvx") for name in names]
    return counts_up(numbers) or numbers in (["0", "1"], ["1", "2"])


def _is_value(cell: str) -> bool:
    return not cell or is_number(cell) or cell.casefold() in NO_VALUE or cell.casefold() in TRUTH


def _holds_values(row: TextRow, start: int, count: int = CELLS_JUDGED) -> bool:
    return all(map(_is_value, row.cells[start : start + count]))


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
    if first == len(head) - 1 or not is_numbering(numbers):
        return first
    heads_a_square = count_rows(table, first + 1, len(numbers)) == len(numbers)
    return first + (heads_a_square or rows_have_names or not top[0])


# Adjacency matrices in tables, with or without the names of their rows and columns.
ZEROS = {"", "0", "0.0", f"{0:.18e}"}


class _MatrixRow(NamedTuple):
    """`filled` are the columns that hold a value, of `span` in all."""

    line: int
    name: str
    filled: NDArray[np.int32]
    span: int
    has_gaps: bool


def matrix_in_table(table: TextTable, frame: Frame, options: GraphOptions, source: str) -> Edges:
    _refuse_reversed_axes(table.head, frame, options)
    header = frame.header or []
    # Totals, and names repeated on the far side, are no part of the matrix.
    ignored = {n for n, name in enumerate(header) if not name or is_total([name])}
    rows: list[_MatrixRow] = []
    texts = Words()
    for name, row in _rows(table, frame):
        filled = [n for n, cell in enumerate(row.cells) if cell not in ZEROS and n not in ignored]
        texts.add_all(row.cells[n] for n in filled)
        span = len(row.cells) + row.blanks
        rows.append(_MatrixRow(row.line, name, np.array(filled, np.int32), span, "" in row.cells))
    _check_shape(rows, header, is_spaced=table.delimiter == SPACES)

    names = [row.name for row in rows] if frame.start else None
    labels, column_units = _units(names, frame.header, ignored, len(rows), source)
    senders = np.repeat(np.arange(len(rows)), [len(row.filled) for row in rows])
    columns = np.concatenate([row.filled for row in rows])
    receivers, codes, spellings = column_units[columns], texts.codes(), list(texts.index)
    weights = parse_weights([TRUTH.get(text.casefold(), text) for text in spellings])[codes]
    for bad in np.flatnonzero(np.isnan(weights)):
        text = spellings[codes[bad]]
        if senders[bad] != receivers[bad] or text.casefold() not in NO_VALUE:
            raise AmemError(
                f"line {rows[senders[bad]].line}, column "
                f"{table.margin + frame.start + columns[bad] + 1}: found {quoted(text)} "
                "in the matrix; write 0 where there is no connection"
            )
    if table.delimiter == ";":
        warn_of_points(spellings, source)
    kept = ~np.isnan(weights) & (weights != 0)
    warn_of_letter_case(labels, source)
    ends = senders[kept], receivers[kept]
    return Edges(MATRIX, labels, *ends, weights[kept], reading=[ROW_FEEDS_COLUMN])


def _rows(table: TextTable, frame: Frame) -> Iterator[tuple[str, TextRow]]:
    """Each row's name, and its values."""
    header = frame.header or []
    for row in islice(table.rows(), frame.skipped, None):
        name, cells = "".join(row.cells[: frame.start][-1:]), row.cells[frame.start :]
        repeats_header = bool(header) and cells[: len(header)] == header
        is_note = not name and not any(map(is_number, cells))
        if frame.start and (is_total([name]) or is_note):
            continue
        # Under a header of numbers, a row of values can look the same.
        if repeats_header and not all(map(is_number, header)):
            continue
        if header and not any(map(is_number, cells[len(header) :])):
            cells = cells[: len(header)]
        if len(cells) > len(header) > 0:
            raise _uneven(row.line, len(cells), len(header))
        yield name, TextRow(row.line, cells, len(row.cells) + row.blanks - frame.start - len(cells))


def _check_shape(rows: list[_MatrixRow], header: list[str], is_spaced: bool) -> None:
    width = len(header) or len(rows)
    span = max((row.span for row in rows), default=0)
    if not header:
        # Empty cells at the end are stray delimiters only if no zero is left empty.
        is_exact = is_spaced or any(row.has_gaps for row in rows)
        is_wider = any(row.filled.max(initial=0) >= width for row in rows)
        if is_wider or span < width or (is_exact and span > width):
            raise _not_square(len(rows), span)
    if not rows:
        raise _not_square(0, width)
    if short := next((row for row in rows if row.span < width), None):
        raise _uneven(short.line, short.span, width)


def _uneven(line: int, found: int, width: int) -> AmemError:
    return AmemError(f"line {line} has {counted(found, 'value')}, but the matrix needs {width}")


def _not_square(rows: int, columns: int) -> AmemError:
    return AmemError(
        f"an adjacency matrix must be square, but this has {counted(rows, 'row')} "
        f"and {counted(columns, 'column')}"
    )


def _refuse_reversed_axes(head: list[TextRow], frame: Frame, options: GraphOptions) -> None:
    """Stop if the words round the matrix say that the columns send."""
    if options.transpose is not None or not (frame.header and frame.start):
        return
    above = [cell for row in head[: frame.skipped - 1] for cell in row.cells[frame.start :]]
    beside = [cell for row in head[frame.skipped :] for cell in row.cells[: frame.start - 1]]
    header = head[frame.skipped - 1].cells
    corner = [words_of(cell).partition(" ")[0] for cell in header[: -len(frame.header)]]
    hints = [cell for cell in above if has_word(SENDING, cell) and " " not in cell]
    hints += [cell for cell in beside + corner if has_word(RECEIVING, cell) and " " not in cell]
    if hints:
        raise AmemError(
            f"the heading {quoted(hints[0])} suggests that column feeds row; "
            "give transpose=true if so, or transpose=false if row feeds column"
        )


def _units(
    row_names: list[str] | None, header: list[str] | None, ignored: set[int], rows: int, source: str
) -> tuple[list[Hashable], NDArray[np.intp]]:
    """The labels, and the unit of each column. Row i is unit i."""
    column_names = [name for n, name in enumerate(header or []) if n not in ignored]
    for names in (row_names or [], column_names):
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
        columns = np.array([unit.get(name, 0) for name in header or []])
    elif header and len(column_names) != rows:
        raise _not_square(rows, len(column_names))
    else:
        columns = np.cumsum([n not in ignored for n in range(len(header or names))]) - 1
        if column_names and is_numbering(names) and not is_numbering(column_names):
            names = column_names
    integers, numbers = number_units(names)
    labels = [integers[number] for number in numbers] if len(integers) == len(names) else names
    return list(labels), columns


def _match_by_name(rows: list[str], columns: list[str]) -> bool:
    """Otherwise the columns are in the order of the rows."""
    if set(rows) == set(columns):
        return True
    # R turns the heading "left V1" into left.V1, and 7a into X7a.
    plain_rows, plain_columns = (
        [n.removeprefix("x") for n in plain_names(s)] for s in (rows, columns)
    )
    if plain_rows == plain_columns or is_numbering(rows) or is_numbering(columns):
        return False
    if set(rows).isdisjoint(columns):
        raise AmemError("the matrix's rows and columns name different units")
    return True


# Graphs in array files: a square matrix, or on request one edge a row.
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

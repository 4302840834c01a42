"""Adjacency matrices in tables, with or without the names of their rows and columns."""

from collections.abc import Hashable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.delimiters import SPACES
from amem_torch.io.files import counted, listed, quoted, warn
from amem_torch.io.graphs.edge_cells import Words
from amem_torch.io.graphs.edge_weights import parse_weights, warn_of_points
from amem_torch.io.graphs.edges import MATRIX, ROW_FEEDS_COLUMN, Edges
from amem_torch.io.graphs.headings import RECEIVING, SENDING, has_word, plain_names, words_of
from amem_torch.io.graphs.labels import number_units, warn_of_letter_case
from amem_torch.io.graphs.matrix_frames import NO_VALUE, TRUTH, Frame, is_numbering
from amem_torch.io.graphs.options import GraphOptions
from amem_torch.io.rows import TextRow, TextTable, is_total
from amem_torch.io.text import is_number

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

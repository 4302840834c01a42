"""The parser of adjacency matrices in tables. It guesses nothing."""

import sys
from collections.abc import Iterator
from itertools import chain, islice, starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import columns_named, counted, lines_named, listed, quoted, warn
from amem_torch.io.graphs.edges import MATRIX, Edges
from amem_torch.io.graphs.headings import plain_names
from amem_torch.io.graphs.options import GraphOptions
from amem_torch.io.tables import HEAD_ROWS, SPACES, TextRow, TextTable, cell_at, counts_up, is_total
from amem_torch.io.text import TRUTH, is_number, parse_numbers, warn_of_points

NO_VALUE = {"nan", "na", "inf", "-", "x", "–", "—"}
ZEROS = {"", "0", "0.0", f"{0:.18e}"}
# What pandas and R call their totals. A unit may be called so too.
SUM_LABELS = ("all", "sum")


def parse_matrix(table: TextTable, options: GraphOptions) -> Edges:
    """The edges of a matrix, between the texts of its names. Row feeds column."""
    source, (lines, start) = str(options.graph), _rows_with_names_first(table, options)
    top, *below = head = list(islice(lines, HEAD_ROWS))
    has_names = start > 0 and any(cell_at(row.cells, start - 1) for row in below)
    header = _column_names(top, below, start) if options.graph_header else []
    # Totals, and names repeated on the far side, are no part of the matrix.
    unused = {n for n, name in enumerate(header) if not name or is_total([name])}
    last = [cell_at(row.cells, start + len(header) - 1) for row in below]
    if header and any(last) and not any(map(is_value, filter(None, last))):
        unused.add(len(header) - 1)  # a column of remarks
    rows, texts, skipped, remarks = list[_Row](), list[str](), list[int](), set[int]()
    for row in chain(below if header else head, lines):
        name, cells = cell_at(row.cells, start - 1) if has_names else "", row.cells[start:]
        is_note = has_names and (is_total([name]) or not (name or any(map(is_number, cells))))
        # Under a header of numbers, a row of values can look the same.
        if is_note or (cells[: len(header)] == header and not all(map(is_number, header))):
            skipped.append(row.line)
            continue
        if header and len(cells) > len(header):
            if any(map(is_number, cells[len(header) :])):
                raise _uneven_error(row.line, len(cells), len(header))
            remarks.update(range(len(header), len(cells)))
            cells = cells[: len(header)]
        filled = [n for n, cell in enumerate(cells) if cell not in ZEROS and n not in unused]
        texts += (sys.intern(cells[n]) for n in filled)
        rows.append(_Row(row.line, name, np.array(filled, np.int32), row.span - start, "" in cells))
    _check_shape(rows, header, is_spaced=table.delimiter == SPACES)

    names = [row.name for row in rows] if has_names else []
    labels, column_units = _labels_and_columns(names, header, unused, len(rows))
    senders = np.repeat(np.arange(len(rows)), [len(row.filled) for row in rows])
    columns = np.concatenate([row.filled for row in rows])
    receivers = column_units[columns]
    weights = parse_numbers([TRUTH.get(text.casefold(), text) for text in texts])
    for bad in np.flatnonzero(np.isnan(weights)):
        if senders[bad] != receivers[bad] or texts[bad].casefold() not in NO_VALUE:
            raise AmemError(
                f"line {rows[senders[bad]].line}, column {start + columns[bad] + 1}: found "
                f"{quoted(texts[bad])} in the matrix; write 0 where there is no connection"
            )
    if table.delimiter == ";":
        warn_of_points(texts, source)
    edges = Edges(MATRIX, list(labels), senders, receivers, weights)
    left = [n for n in range(start - 1) if any(cell_at(row.cells, n) for row in below)]
    right = [start + n for n in sorted(unused | remarks)]
    edges.ignored = columns_named(left + right, [""] * start + header)
    edges.ignored += lines_named(skipped, "headings or totals")
    edges = _without_totals(edges.only(~np.isnan(weights) & (weights != 0)), source)
    lone = sorted(set(map(str, edges.labels)) - ({*names} & {*header}))
    if lone and has_names and header and len(labels) > min(len(rows), len(header) - len(unused)):
        warn(source, f"no row or no column for {counted(len(lone), 'unit')}: {listed(lone)}")
    return edges


def is_value(cell: str) -> bool:
    return not cell or is_number(cell) or cell.casefold() in NO_VALUE or cell.casefold() in TRUTH


def is_numbering(names: list[str]) -> bool:
    """Whether the names are only 0, 1, 2 or V1, V2, V3."""
    numbers = [name.lstrip("VXvx") for name in names]
    return counts_up(numbers) or numbers in (["0", "1"], ["1", "2"])


class _Row(NamedTuple):
    """`filled` are the columns that hold a value, of `span` in all."""

    line: int
    name: str
    filled: NDArray[np.int32]
    span: int
    has_gaps: bool


def _rows_with_names_first(
    table: TextTable, options: GraphOptions
) -> tuple[Iterator[TextRow], int]:
    """The rows, and the column of their first value. Names on the right are moved to the left."""
    top, *below = islice(table.rows_below(options.graph_skip or 0), HEAD_ROWS)
    rows, n = table.rows_below(top.line - 1), options.column("name_column", top.cells, top.span + 1)
    if n and not any(row.cells[n + 1 :] for row in below):
        moved = ((r.line, [cell_at(r.cells, n), *r.cells[:n], *r.cells[n + 1 :]]) for r in rows)
        return starmap(TextRow, moved), 1
    return rows, 0 if n is None else n + 1


def _column_names(top: TextRow, below: list[TextRow], start: int) -> list[str]:
    """R, and any table with spaces, has no cell above the names of the rows."""
    corner = cell_at(top.cells, start - 1) if start else ""
    is_short = any(len(row.cells) == len(top.cells) + 1 for row in below)
    names_a_row = any(corner == cell_at(row.cells, start - 1) for row in below)
    lacks_corner = corner and (is_short or (names_a_row and below[0].span == top.span + 1))
    return top.cells[start - bool(lacks_corner) :]


def _without_totals(edges: Edges, source: str) -> Edges:
    """Without a last unit whose row and column are the sums of the others."""

    def is_sum(ends: NDArray[np.integer], others: NDArray[np.integer]) -> bool:
        signed = np.where(ends == last, -edges.weights, edges.weights)
        rest, size = np.bincount(others, signed), np.bincount(others, abs(signed))
        return bool((abs(rest) <= size / 1000).all())

    last, name = len(edges.labels) - 1, str(edges.labels[-1])
    if last < 2 or is_number(name):
        return edges
    sums = is_sum(edges.senders, edges.receivers), is_sum(edges.receivers, edges.senders)
    if name.casefold() not in SUM_LABELS and not all(sums):
        return edges
    if any(sums):
        edges.ignored.append(f"{quoted(name)} (totals)")
        return edges.relabelled(edges.labels[:-1], edges.labels)
    warn(source, f"{quoted(name)} was read as a unit; if it holds totals or means, delete it")
    return edges


def _uneven_error(line: int, found: int, width: int) -> AmemError:
    return AmemError(f"line {line} has {counted(found, 'value')}, but the matrix needs {width}")


def _check_shape(rows: list[_Row], header: list[str], is_spaced: bool) -> None:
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
    found = f"{counted(rows, 'row')} and {counted(columns, 'column')}"
    return AmemError(f"an adjacency matrix must be square, but this has {found}")


def _labels_and_columns(
    row_names: list[str], header: list[str], ignored: set[int], rows: int
) -> tuple[list[str], NDArray[np.intp]]:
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
        unit = {name: number for number, name in enumerate(names)}
        columns = np.array([unit.get(name, 0) for name in header])
    elif header and len(column_names) != rows:
        raise _not_square_error(rows, len(column_names))
    else:
        columns = np.cumsum([n not in ignored for n in range(len(header or names))]) - 1
        if column_names and is_numbering(names) and not is_numbering(column_names):
            names = column_names
    return names, columns


def _match_by_name(rows: list[str], columns: list[str]) -> bool:
    """Whether columns go with rows by their names, rather than by their order."""
    if set(rows) == set(columns):
        return True
    # R turns the heading "left V1" into left.V1, and 7a into X7a.
    plain = [[name.removeprefix("x") for name in plain_names(names)] for names in (rows, columns)]
    if plain[0] == plain[1] or is_numbering(rows) or is_numbering(columns):
        return False
    if set(rows).isdisjoint(columns):
        raise AmemError("the matrix's rows and columns name different units")
    return True

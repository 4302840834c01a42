"""A table of positions: 2 or 3 coordinates a row, perhaps beside the unit's name."""

import re
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, listed, quoted
from amem_torch.io.graphs.edge_weights import parse_weights
from amem_torch.io.graphs.headings import words_of
from amem_torch.io.graphs.positions import COORDINATE
from amem_torch.io.rows import TextRow, TextTable, is_total, usual_width
from amem_torch.io.text import is_number, is_whole

NAME_HEADING = re.compile(r"|unnamed 0|(.* )?(id|name|label|index|node|unit|neuron|cell|region)")
POINT_HEADING = re.compile(r"(.* )?pos(ition)?")
POINT = re.compile(r"[(\[]\s*[-+.\deE]+([,\s]+[-+.\deE]+){1,2}\s*[)\]]")
PANDAS_HEADERS = (["", "0", "1"], ["", "0", "1", "2"])
ADD_HEADER = "add a header such as name,x,y or x,y,z"


def positions_in_table(table: TextTable) -> tuple[list[list[str]], NDArray[np.float64]]:
    """The columns that may name the units, and the coordinates."""
    head = [_opened_up(row) for row in table.head]
    width = usual_width(head) if head else 0
    skipped = _rows_above(head, width)
    header = _header(table, skipped, width)
    headings = [row.cells for row in table.head[:skipped]]
    rows = [
        _opened_up(row)
        for row in islice(table.rows(), skipped, None)
        if row.cells not in headings and not is_total(row.cells)
    ]
    if not rows:
        raise AmemError("holds no positions")
    axes = _named_axes(header)
    needed = max(axes) + 1 if axes else width
    if uneven := next((row for row in rows if not needed <= len(row.cells) <= width), None):
        raise AmemError(
            f"line {uneven.line} has {counted(len(uneven.cells), 'cell')}, but others have {width}"
        )
    columns = [["".join(row.cells[n : n + 1]) for row in rows] for n in range(width)]
    axes = axes or _unnamed_axes(columns, header)
    texts = [row.cells[axis] for row in rows for axis in axes]
    places = parse_weights(texts, "coordinate").reshape(len(rows), len(axes))
    if len(bad := np.flatnonzero(np.isnan(places))):
        line = rows[bad[0] // len(axes)].line
        raise AmemError(f"line {line}: {quoted(texts[bad[0]])} is no coordinate")
    may_name = [
        n < min(axes) or not header or NAME_HEADING.fullmatch(words_of(header[n]))
        for n in range(width)
    ]
    return [columns[n] for n in range(width) if may_name[n] and n not in axes], places


def _opened_up(row: TextRow) -> TextRow:
    """With a cell such as "[1 2 3]" as its numbers."""
    parts = (COORDINATE.findall(cell) if POINT.fullmatch(cell) else [cell] for cell in row.cells)
    return TextRow(row.line, [cell for part in parts for cell in part])


def _rows_above(head: list[TextRow], width: int) -> int:
    """The number of titles and headers."""
    for index, row in enumerate(head):
        numbers = sum(map(is_number, row.cells))
        is_title = len(row.cells) != width and not any(map(is_number, row.cells[:2]))
        if numbers >= 2 and not is_title and row.cells not in PANDAS_HEADERS:
            return index
        if numbers and row.cells[0] and len(row.cells) >= max(3, width - 1) and not is_title:
            raise AmemError(f"line {row.line}: {quoted(' '.join(row.cells))} is no position")
    raise AmemError("holds no positions: expected 2 or 3 numbers a row, perhaps after a name")


def _header(table: TextTable, skipped: int, width: int) -> list[str]:
    """A heading for each column, or none."""
    header = table.head[skipped - 1].cells if skipped else table.last_comment()
    points = [n for n, cell in enumerate(header) if POINT_HEADING.fullmatch(words_of(cell))]
    if len(points) == 1 and width - len(header) in (1, 2):
        axes = "xyz"[: width - len(header) + 1]
        header = [*header[: points[0]], *axes, *header[points[0] + 1 :]]
    # R gives the names of the rows no heading.
    if len(header) == width - 1 and _named_axes(header):
        header = ["", *header]
    return header if len(header) == width and (skipped or _named_axes(header)) else []


def _named_axes(header: list[str]) -> list[int]:
    words = [words_of(cell).split() for cell in header]
    found = [
        [n for n, heading in enumerate(words) if heading == [axis]]
        or [n for n, heading in enumerate(words) if axis in heading]
        for axis in "xyz"
    ]
    if not (found[0] and found[1]):
        return []
    if max(map(len, found)) > 1:
        raise AmemError(f"the header ({listed(header)}) names several positions; keep one")
    return [columns[0] for columns in found if columns]


def _unnamed_axes(columns: list[list[str]], header: list[str]) -> list[int]:
    axes = [n for n, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) > len(cells)]
    first_row, first_column = [cells[0] for cells in columns], columns[0]
    if header:
        axes = [n for n in axes if not NAME_HEADING.fullmatch(words_of(header[n]))]
    elif first_row in (["0", "1"], ["0", "1", "2"]) and not all(map(is_whole, first_column)):
        raise AmemError(f"its first row could be a position or a header; {ADD_HEADER}")
    elif len(axes) > 2 and axes[0] == 0 and _are_ids(first_column):
        if len(axes) == 3:
            raise AmemError(f"its first column could be the unit or x; {ADD_HEADER}")
        del axes[0]
    if len(axes) not in (2, 3):
        raise AmemError(f"has {counted(len(axes), 'column')} of numbers, not 2 or 3; {ADD_HEADER}")
    return axes


def _are_ids(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cell.isdecimal() for cell in cells)

"""Where in a table a matrix would lie, among titles and the names of its rows and columns."""

from itertools import islice
from typing import NamedTuple

from amem_torch.io.rows import TextRow, TextTable, counts_up, is_total
from amem_torch.io.text import is_number, is_whole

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

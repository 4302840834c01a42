"""Patterns in text: drawn in characters, or as the rows of a table."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import quoted
from amem_torch.io.patterns.layouts import value_columns
from amem_torch.io.patterns.pattern_set import Found, RequestedSize, blocks_of, square_side
from amem_torch.io.patterns.signs import (
    ALLOWED_VALUES,
    HOW_TO_BINARISE,
    OTHER_NUMBER,
    WORD,
    are_grey,
    code,
    has_digit,
    levels,
)
from amem_torch.io.tables import HEAD_ROWS, TextRow, TextTable, counts_up, is_total, usual_width
from amem_torch.io.text import Text, is_number
from amem_torch.utils.checks import check_pattern_size

# Patterns drawn in characters: one for the ink, and another or spaces for the ground.
# From light to heavy. Of two characters, the heavier is the ink.
GROUND_ONLY, EITHER, INK_ONLY = ".·_-−░□○⬜", "0oO", "1+*xX$%&@#●■▓█⬛"
WEIGHTS = GROUND_ONLY + EITHER + INK_ONLY
SAMPLE_LINES = 2000
ONE_CHARACTER_CELLS = re.compile(r"(?:[^,;\t]?[,;\t])+[^,;\t]?")
TABLE_ROW = re.compile(r"([^#%/,;\s]+[,;\s]+)?(-?[01][.0]*[,;\s]+-?[01].*|[01]{4,})")
OTHER_INK = re.compile(r"([^`/%\d])\1{2,}")
RULE = re.compile(r"\s*([-=_~])\1{2,}\s*")


class Pens(NamedTuple):
    ink: str
    ground: str

    def drew(self, line: str) -> bool:
        return bool(line.strip()) and set("".join(line.split())) <= set(self)


def read_drawing(text: Text, size: RequestedSize) -> Found | None:
    """None if the text is no drawing."""
    sample = _lines(next(text.blocks(), ""), SAMPLE_LINES)
    pens = _pens([line for line in sample if line.strip()])
    if pens is None:
        return None
    rows = {}
    for number, line in enumerate(_lines(text.whole()), start=1):
        if pens.drew(line):
            rows[number] = line
        elif _is_mistyped(line, pens):
            raise AmemError(
                f"line {number}: {quoted(line.strip())} is neither a title nor drawn in "
                f"{quoted(pens.ink)} and {quoted(pens.ground)}"
            )
    cells = _on_spaces(list(rows.values()), size) if pens.ground == " " else _on_marks(rows)
    values = np.array([[cell == pens.ink for cell in row] for row in cells])
    note = f"{quoted(pens.ink)} is on"
    return Found(values, "drawing", blocks_of(list(rows)), [note], is_drawn=True)


def _lines(text: str, most: int | None = None) -> list[str]:
    """A spreadsheet's cells of one character each are joined, with a space for an empty one."""
    lines = text.split("\n")[:most]
    cells = [re.sub(r"(?<=[,;]) (?=[^,;])", "", line) for line in lines]
    are_cells = [bool(ONE_CHARACTER_CELLS.fullmatch(line)) for line in cells]
    if sum(are_cells) * 2 <= sum(bool(line.strip()) for line in lines):
        return lines
    return [
        "".join(cell or " " for cell in re.split("[,;\t]", row)) if is_cells else line
        for line, row, is_cells in zip(lines, cells, are_cells, strict=True)
    ]


def _pens(lines: list[str]) -> Pens | None:
    alphabets = Counter[str]()
    for line in lines:
        if (marks := set("".join(line.split()))) <= set(WEIGHTS) and len(marks) <= 2:
            alphabets["".join(sorted(marks, key=WEIGHTS.index))] += len(line.strip())
    by_use = [alphabet for alphabet, _ in alphabets.most_common()]
    pair = next((alphabet for alphabet in by_use if len(alphabet) == 2), None)
    if pair:
        pens = Pens(pair[1], pair[0])
    else:
        ink = next((mark for mark in by_use if mark not in GROUND_ONLY), ".")
        ground = next((mark for mark in by_use if mark in GROUND_ONLY), " ")
        # Stripes have no line that holds both, but neither have letters between ruled lines.
        inked = {line.rstrip() for line in lines if set(line.strip()) <= {ink, " "}}
        pens = Pens(ink, ground if len(inked) == 1 else " ")
    if pens.ink in GROUND_ONLY + "0" or pens.ground in INK_ONLY:
        return None
    if pens.ink == "1" and pens.ground not in ".·_":
        return None
    # Comments and ruled lines around a table of numbers are no drawing.
    drawn = sum(pens.drew(line) and not _is_numbers(line) for line in lines)
    others = [line for line in lines if not pens.drew(line) and not RULE.fullmatch(line)]
    has_table = any(TABLE_ROW.fullmatch(line[:80].strip()) for line in others[-3:])
    return pens if drawn > len(others) and not has_table else None


def _is_numbers(line: str) -> bool:
    return all(map(is_number, line.split()))


def _is_mistyped(line: str, pens: Pens) -> bool:
    marks = "".join(line.split())
    strays = [mark for mark in marks if mark not in pens]
    is_comment = re.fullmatch(r"\s*#+ +\w[\w :]*", line)
    if OTHER_INK.fullmatch(marks) and not RULE.fullmatch(marks):
        return True
    return len(marks) - len(strays) >= max(2, len(strays)) and not is_comment


def _on_marks(rows: dict[int, str]) -> list[str]:
    cells = {number: "".join(line.split()) for number, line in rows.items()}
    width = Counter(map(len, cells.values())).most_common(1)[0][0]
    for number, line in rows.items():
        if 1 < len(line.split()) < len(cells[number]):
            raise AmemError(
                f"line {number}: {quoted(line.strip())} has gaps; "
                "draw each pattern below the last, with a blank line between"
            )
        if len(cells[number]) != width:
            raise AmemError(
                f"line {number} has {len(cells[number])} characters, but other rows have {width}"
            )
    return list(cells.values())


def _on_spaces(lines: list[str], size: RequestedSize) -> list[str]:
    """Editors strip and add spaces at the ends, so the size asked for has the first word."""
    lines = [line.expandtabs() for line in lines]
    left = min(len(line) - len(line.lstrip()) for line in lines)
    right = max(len(line.rstrip()) for line in lines)
    asked = size.picture[1] if size.picture else None
    is_padded = len(set(map(len, lines))) == 1 and len({len(line.rstrip()) for line in lines}) > 1
    is_spaced = not any(line[left + 1 :: 2].strip() for line in lines)
    if asked and right <= asked <= right + max(left, 2):
        columns = range(asked)
    elif asked and is_spaced and right - left == 2 * asked - 1:
        columns = range(left, right, 2)
    elif is_padded and asked != right - left:
        columns = range(len(lines[0]))
    else:
        columns = range(left, right)
    check_pattern_size(len(lines), len(columns))
    return [line.ljust(columns.stop)[columns.start : columns.stop : columns.step] for line in lines]


# Pattern tables: CSV, TSV and plain text, with their titles, headers and packed digits.
PACKED_DIGITS = re.compile(r"[01]{2,}")
NUMBERED_HEADING = re.compile(r"(\D*)(\d{1,9})")
MOST_TITLE_LINES = 3
SHORT_PANDAS_HEADERS = (["", "0"], ["", "0", "1"])


class Titles:
    """Rows that are no values. They are faults, unless each heads one of several equal grids."""

    def __init__(self, headings: list[TextRow]) -> None:
        self._headings = headings
        self.faults: dict[int, AmemError] = {}

    def admit(self, row: TextRow, width: int, fault: AmemError) -> None:
        is_short = len(row.cells) == 1 and len(row.cells[0]) * 2 <= width
        words = [cell for cell in row.cells if code(cell) == WORD]
        is_worded = any(sum(map(str.isalpha, word)) * 2 >= len(word) for word in words)
        is_too_many = all(row.line - back in self.faults for back in range(1, MOST_TITLE_LINES + 1))
        if is_too_many or not (is_short or (is_worded and _is_heading(row, width))):
            raise next(iter(self.faults.values()), fault)
        self.faults[row.line] = fault

    def check(self, lines: list[int]) -> None:
        if not self.faults:
            return
        first_fault = self.faults[min(self.faults)]
        if not lines or max(self.faults) > lines[-1]:
            raise first_fault
        blocks = blocks_of(lines)
        titles = [*(row.line for row in self._headings), *self.faults]
        titled = set(np.searchsorted([block.line for block in blocks], titles))
        are_equal = len(blocks) > 1 and len({block.height for block in blocks}) == 1
        if not are_equal or titled != set(range(len(blocks))):
            raise first_fault


def read_table(table: TextTable, form: str, units: int | None) -> Found:
    """The table's values as a matrix: -1, 0 and 1, or grey levels."""
    rows: Iterator[TextRow] = (row for row in table.rows() if not _is_decoration(row))
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise AmemError("holds no patterns")
    headings, head = _split_off_headings(head)
    titles = Titles(headings)
    if (column := _packed_column(head)) is not None:
        has_names = usual_width(head) > 1
        headings, rows = [], _unpacked(chain(head, rows), head, column, titles)
        head = list(islice(rows, HEAD_ROWS))

    width = usual_width(head)
    header = _header(headings, width)
    full_rows = [row for row in head if len(row.cells) == width]
    index = [row.cells[0] for row in full_rows]
    if header in SHORT_PANDAS_HEADERS and len(index) > 2 and set(index) <= {"0", "1"}:
        raise AmemError(f"line {headings[-1].line}, column 1: found no value, but {ALLOWED_VALUES}")
    sample = np.stack([levels(row.cells) for row in full_rows])
    columns = value_columns(header, full_rows, units, are_grey(sample))
    if column is None:
        has_names = any(any(row.cells[: columns.start] + row.cells[columns.stop :]) for row in head)
    has_levels = _has_levels(sample[:, columns], units)
    repeated = [row.cells for row in headings if _is_heading(row, width)]
    body = (row for row in chain(head, rows) if row.cells not in repeated)
    values, lines = _body(body, width, columns, has_levels, titles)
    if titles.faults and has_names:
        # A title as wide as the grid was taken for a header, and its words for labels.
        raise titles.faults[min(titles.faults)]
    # pandas heads a single unnamed column with 0.
    has_one_too_many = units and len(values) > 1 and (len(values) - 1) % units == 0 and units > 1
    if values.shape[1] == 1 and not header and has_one_too_many and head[0].cells == ["0"]:
        values, lines = values[1:], lines[1:]
    doubts = _header_doubts(header[columns])
    if len(values) == 1 and columns.start and not (header or units):
        doubts.append(f"{quoted(head[0].cells[0])}, which starts its only row, was left out")
    return Found(
        values,
        form,
        blocks_of(lines),
        notes=["labels left out"] if has_names else [],
        doubts=doubts,
        has_titles=bool(titles.faults),
        has_header=bool(header),
        has_labels=has_names,
    )


def _is_decoration(row: TextRow) -> bool:
    return is_total(row.cells) or (len(row.cells) == 1 and bool(RULE.fullmatch(row.cells[0])))


def _is_heading(row: TextRow, width: int) -> bool:
    """Whether the row is a title or a header, as opposed to a pattern, even a mistyped one."""
    if row.cells in SHORT_PANDAS_HEADERS and len(row.cells) == width:
        return True
    codes = [code(cell) for cell in row.cells]
    words = codes.count(WORD)
    numbers = [cell for cell, kind in zip(row.cells, codes, strict=True) if kind < WORD]
    if counts_up(numbers):
        return True
    if len(row.cells) != width:
        return words > 0 and sum(kind <= 1 for kind in codes) * 2 <= len(codes)
    return words > len(numbers)


def _split_off_headings(head: list[TextRow]) -> tuple[list[TextRow], list[TextRow]]:
    width = usual_width(head)
    for index, row in enumerate(head):
        if not _is_heading(row, width):
            return head[:index], head[index:]
    last = head[-1]
    raise AmemError(
        f"holds no patterns: line {last.line} has {quoted(last.cells[-1])}, but {ALLOWED_VALUES}"
    )


def _packed_column(rows: list[TextRow]) -> int | None:
    """The column of digits like 0110, if the table is that and at most a label."""
    if usual_width(rows) > 2:
        return None
    digits = [0, 0]
    for column in (0, 1):
        cells = [row.cells[column] for row in rows if len(row.cells) > column]
        packed = list(filter(PACKED_DIGITS.fullmatch, cells))
        if len(packed) * 2 >= len(rows):
            digits[column] = sum(map(len, packed))
    if digits[0] == digits[1] > 0:
        raise AmemError(f"line {rows[0].line}: two groups of digits; write each pattern as one")
    return digits.index(max(digits)) if any(digits) else None


def _unpacked(
    rows: Iterable[TextRow], head: list[TextRow], column: int, titles: Titles
) -> Iterator[TextRow]:
    cells = (row.cells[: column + 1][-1] for row in head)
    width = max(map(len, filter(PACKED_DIGITS.fullmatch, cells)))
    for row in rows:
        digits = row.cells[: column + 1][-1]
        if len(row.cells) <= 2 and PACKED_DIGITS.fullmatch(digits):
            yield TextRow(row.line, list(digits))
        else:
            found = quoted(" ".join(row.cells))
            fault = AmemError(f"line {row.line}: expected digits like 0110, found {found}")
            titles.admit(row, width, fault)


def _header(headings: list[TextRow], width: int) -> list[str]:
    for row in reversed(headings):
        if len(row.cells) == width:
            return row.cells
        if len(row.cells) > width > 2 and all(map(has_digit, row.cells[width - 2 :])):
            raise AmemError(f"line {row.line}: column {quoted(row.cells[width])} has no values")
        # R, and pandas with spaces, leave out the heading of the index.
        if len(row.cells) == width - 1 and len(row.cells) > 1 and all(map(has_digit, row.cells)):
            return ["", *row.cells]
    return []


def _header_doubts(headings: list[str]) -> list[str]:
    """Sorting by name puts p10 before p2, and scrambles a picture."""
    matches = [match for heading in headings if (match := NUMBERED_HEADING.fullmatch(heading))]
    if len(matches) < len(headings) or len({match[1] for match in matches}) != 1:
        return []
    return [
        f"column {quoted(before[0])} stands before {quoted(after[0])}; "
        "units follow the order of the columns, not their numbers"
        for before, after in pairwise(matches)
        if int(before[2]) > int(after[2])
    ][:1]


def _has_levels(sample: NDArray[np.float32], units: int | None) -> bool:
    """Whether numbers other than bits may be grey levels or classes, rather than faults."""
    rows, width = sample.shape
    may_have_classes = units is None and square_side(width - 1)
    if may_have_classes and ((sample[:, [0, -1]] > 1).sum(axis=0) > 1).any():
        return True
    return are_grey(sample) and bool(
        units or may_have_classes or square_side(width) or rows >= width
    )


def _body(
    rows: Iterable[TextRow], width: int, columns: slice, has_levels: bool, titles: Titles
) -> tuple[NDArray[Any], list[int]]:
    """The values, and the line of each row."""
    values, lines = [], []
    for row in rows:
        try:
            values.append(_values(row, width, columns, has_levels))
            lines.append(row.line)
        except AmemError as fault:
            titles.admit(row, width, fault)
    titles.check(lines)
    return np.stack(values), lines


def _values(row: TextRow, width: int, columns: slice, has_levels: bool) -> NDArray[Any]:
    if not columns.stop <= len(row.cells) <= width:
        raise AmemError(f"line {row.line} has {len(row.cells)} values, but other rows have {width}")
    cells = row.cells[columns]
    values = levels(cells) if has_levels else np.fromiter(map(code, cells), np.int8, len(cells))
    is_bad = np.isnan(values) if has_levels else values > 1
    if not is_bad.any():
        return values
    index = int(is_bad.argmax())
    cell = cells[index]
    rule = "grey levels must be numbers" if has_levels else ALLOWED_VALUES
    if not has_levels and (code(cell) == OTHER_NUMBER or cell.casefold() == "nan"):
        rule += f"; {HOW_TO_BINARISE}"
    raise AmemError(
        f"line {row.line}, column {columns.start + index + 1}: found "
        f"{quoted(cell) if cell else 'no value'}, but {rule}"
    )

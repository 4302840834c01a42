"""The parser: a file's patterns, from keys that are all set. What does not fit them is refused."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, chain, islice, pairwise, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import columns_named, counted, lines_named, quoted
from amem_torch.io.patterns.keys import Request, size_key
from amem_torch.io.patterns.signs import ALLOWED_VALUES, HOW_TO_BINARISE
from amem_torch.io.tables import HEAD_ROWS, TextRow, TextTable, counts_up, is_total, usual_width
from amem_torch.io.text import finite_number, parse_number
from amem_torch.utils.checks import check_pattern_size

RULED_LINE = re.compile(r"\s*([-=_~])\1{2,}\s*")
REPEATED_SYMBOL = re.compile(r"([^`/%\d])\1{2,}")
COMMENT = re.compile(r"\s*#+ +\w[\w :]*")
PACKED_DIGITS = re.compile(r"[01]{2,}")
SHORT_HEADERS = (["", "0"], ["", "0", "1"])  # from pandas
MOST_TITLE_LINES = 3

# A table's cell is coded as its value -1, 0 or 1, or as one of these.
OTHER_NUMBER, WORD, MISSING = 2, 3, 4
WORD_CODES = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero"], 1),
    **dict.fromkeys(["false", "falsch", "faux", "falso"], 0),
    **dict.fromkeys(["", "nan", "na", "n/a", "null", "none", "?", "-", "inf", "-inf"], MISSING),
    **dict.fromkeys(["#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"], MISSING),
}
LARGEST_LEVEL = float(np.finfo(np.float32).max)


@dataclass
class Cells:
    """A file's values before they are divided into patterns: the `columns` out of `width`.

    `blocks` has the first line and the height of each run of rows, and `titles` the lines of text
    that divide them.
    """

    values: NDArray[Any]
    kind: str
    width: int
    columns: range
    blocks: dict[int, int] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    has_labels: bool = False
    header: list[str] = field(default_factory=list)
    titles: list[TextRow] = field(default_factory=list)

    @property
    def height(self) -> int:
        """The commonest height of a block."""
        return Counter(self.blocks.values() or [len(self.values)]).most_common(1)[0][0]

    @property
    def is_divided(self) -> bool:
        """Whether the blocks are sure to be patterns, and not groups of them."""
        return len(self.blocks) > 1 and (bool(self.titles) or self.kind == "drawing")

    def keep_columns(self, keys: Request) -> None:
        if (columns := keys.columns) and columns != self.columns:
            keys.check_columns(self.width)
            self.values = self.values[:, columns.start - self.columns.start :][:, : len(columns)]
            self.columns = columns

    def left_out(self) -> list[str]:
        """The lines and columns that are in no pattern."""
        others = [*range(self.columns.start), *range(self.columns.stop, self.width)]
        return self.ignored + columns_named(others, self.header)


def parse_array(array: NDArray[Any], kind: str, keys: Request) -> Cells:
    """The array with two or three axes. A single colour channel is dropped."""
    keys.check_absent("data_(separator|skip|header)=.*|data_values=(digits|..)", "an array")
    if array.ndim > 2:
        keys.check_absent("data_columns=.*", "an array of grids")
    if array.size == 0 or not 1 <= array.ndim <= 4:
        raise AmemError(f"holds no patterns: its array is empty or of odd shape, {array.shape}")
    if array.ndim == 4:
        axes = (1, 3, 2) if kind == formats.MATLAB else (1, 3)
        if (axis := next((axis for axis in axes if array.shape[axis] == 1), None)) is None:
            advice = "save them in grey, as (patterns, height, width)"
            raise AmemError(f"an array of shape {array.shape} may hold colour pictures; {advice}")
        array = array.squeeze(axis)
    return Cells(np.atleast_2d(array), kind, array.shape[-1], range(array.shape[-1]))


def parse_table(table: TextTable, kind: str, keys: Request) -> Cells:
    skip, columns = keys.data_skip or 0, keys.columns
    unused = dict.fromkeys(range(1, min(skip, len(table.first_lines)) + 1), "a preamble")
    above = list(takewhile(lambda row: row.line <= skip, table.rows()))
    rows = (row for row in table_rows(table, unused) if row.line > skip)
    head = list(islice(rows, HEAD_ROWS))
    header = head[0].cells if keys.data_header else []
    while header and (head[0].cells is header or is_heading(head[0], usual_width(head))):
        above.append(head.pop(0))
        unused[above[-1].line] = "the header"
        if not head:
            raise AmemError(f"holds no patterns below its header on line {above[-1].line}")
    width, length = usual_width(head), len(columns)
    keys.check_columns(width)
    if keys.data_values == "digits":
        sizes = [len(cell) for row in head if (cell := _packed(row, columns, width))]
        if not sizes:
            raise AmemError("data_values=digits needs one column of digits like 0110")
        length = max(sizes, key=lambda size: size * sizes.count(size))
    repeated = [row.cells for row in above if is_heading(row, width)]

    parsed, lines = [], []
    # The rows without values, by the number of rows above them: all titles, or else an error.
    titles: dict[int, list[TextRow]] = {}
    first_error = None
    for row in chain(head, rows):
        try:
            parsed.append(_row_values(row, width, columns, length, keys.data_values))
            lines.append(row.line)
        except AmemError as error:
            if row.cells in repeated:
                unused[row.line] = "a repeated heading"
                continue
            unused[row.line] = "titles or classes"
            is_first = not lines and keys.data_values != "grey" and is_heading(row, 0)
            advice = f"; give data_skip={row.line} if the line is a title" if is_first else ""
            first_error = first_error or AmemError(f"{error}{advice}")
            titles.setdefault(len(lines), []).append(row)
            if len(titles[len(lines)]) > MOST_TITLE_LINES or not _is_title(row, length):
                raise first_error from None
    has_labels = any(any(r.cells[: columns.start] + r.cells[columns.stop : width]) for r in head)
    if first_error:
        count, marks = len(lines), {*titles, *([0] if above else [])}
        starts = range(0, count, min(titles.keys() - {0}, default=count or 1))
        is_each_titled = marks - {count} == set(starts) or marks - {0} == {*starts[1:], count}
        is_one_grid = marks - {0} == {count} and count * length == keys.units
        # A title as wide as the grid would pass for a header, and its words for those of labels.
        is_regular = is_each_titled and count % starts.step == 0 and not (header and has_labels)
        if not is_regular or starts.step == 1 or not (starts[1:] or is_one_grid):
            raise first_error
    blocks = {lines[start]: starts.step for start in starts} if titles else _blocks_of(lines)
    ignored = _unused_lines(table, set(lines), unused)
    ends = [line for line in lines if line in table.comments]
    ignored += [f"the ends of {phrase}" for phrase in lines_named(ends, "comments")]
    cells = Cells(np.stack(parsed), kind, width, columns, blocks, ignored, has_labels)
    cells.header = ["", *header] if header and len(header) == width - 1 else header
    cells.titles = list(chain(*titles.values()))
    return cells


def parse_drawing(table: TextTable, keys: Request) -> Cells:
    keys.check_absent("data_header=.*", "a drawing")
    rows, (off, on) = drawn_rows(table, keys), tuple(keys.symbols)
    if keys.delimiter and not any(keys.delimiter in line for line in table.lines()):
        raise AmemError(f"data_separator does not apply: no line has {quoted(keys.delimiter)}")
    if off == " ":
        step = 2 if keys.delimiter == " " else 1
        starts = {mark.start() % step for row in rows.values() for mark in re.finditer(r"\S", row)}
        if len(starts) > 1:
            raise AmemError("data_separator=space does not apply: its characters are not spaced")
        cells = [line.rstrip()[min(starts) :: step] for line in rows.values()]
        width = max(keys.columns.stop, *map(len, cells))
    else:
        cells = ["".join(line.split()) for line in rows.values()]
        width = Counter(map(len, cells)).most_common(1)[0][0]
        for (number, line), row in zip(rows.items(), cells, strict=True):
            if 1 < len(line.split()) < len(row):
                advice = "draw each pattern below the last, with a blank line between"
                raise AmemError(f"line {number}: {quoted(line.strip())} has gaps; {advice}")
            if len(row) != width:
                raise AmemError(f"line {number} has {len(row)} characters, but others have {width}")
    check_pattern_size(len(cells), width)
    values = np.array([[cell == on for cell in row.ljust(width)] for row in cells])
    ignored = _unused_lines(table, set(rows), {})
    return Cells(values, "drawing", width, range(width), _blocks_of(list(rows)), ignored)


def drawn_rows(table: TextTable, keys: Request) -> dict[int, str]:
    """A drawing's rows by their lines. Other lines must be titles, comments or ruled."""
    rows, pair = {}, f"{quoted(keys.symbols[1])} and {quoted(keys.symbols[0])}"
    lines = enumerate(drawing_lines(table.lines(), keys.delimiter), start=1)
    for number, line in islice(lines, keys.data_skip, None):
        marks = "".join(line.split())
        others = sum(mark not in keys.symbols for mark in marks)
        is_near = len(marks) - others >= max(2, others) and not COMMENT.fullmatch(line)
        if marks and not others:
            rows[number] = line.expandtabs()
        elif is_near or (REPEATED_SYMBOL.fullmatch(marks) and not RULED_LINE.fullmatch(marks)):
            found = quoted(line.strip())
            raise AmemError(f"line {number}: {found} is neither a title nor drawn in {pair}")
    if not rows:
        raise AmemError(f"no line is drawn in {pair}")
    return rows


def divided(cells: Cells, keys: Request) -> NDArray[Any]:
    """The values as (patterns, units), or as (patterns, height, width) if they are grids."""
    values, form, units = cells.values, keys.data_form, keys.units or 0
    if values.ndim == 3 and form in ("grids", "pages"):
        values = values.transpose(2, 0, 1) if form == "pages" else values
        return values.reshape(len(values), -1) if 1 in values.shape[1:] else values
    if values.ndim == 3 or form == "pages":
        raise AmemError(f"data_form={form} does not apply to values of shape {values.shape}")
    rows, width = values.shape
    if form == "grids":
        if not are_grids(cells, units):
            raise grids_error(cells, units)
        return values.reshape((-1, units // width, width) if 1 < width < units else (-1, units))
    values = values.T if form == "columns" else values
    run = cells.height * width if cells.titles else values.size
    if run % units or (form != "flat" and values.shape[1] != units):
        raise AmemError(f"shape {(rows, width)} does not fit {units} units as data_form={form}")
    return values.reshape(-1, units)


def are_grids(cells: Cells, units: int) -> bool:
    """Whether the rows are grids of this size, with breaks missing or else with stray ones."""
    rows, width = cells.values.shape
    breaks = {*accumulate(cells.blocks.values()), rows}
    ends = set(range(units // width, rows + 1, units // width)) if units % width == 0 else set()
    is_loose = not cells.is_divided and (breaks < ends or ends < breaks)
    return rows in ends and (breaks == ends or is_loose)


def grids_error(cells: Cells, units: int) -> AmemError:
    height, width = cells.height, cells.values.shape[1]
    if line := next((line for line, rows in cells.blocks.items() if rows != height), None):
        advice = "; draw an empty row with dots as the ground" if cells.kind == "drawing" else ""
        found = counted(cells.blocks[line], "row")
        return AmemError(f"line {line}: the grid has {found}, but others have {height}{advice}")
    grids = f"{counted(len(cells.blocks) or 1, 'grid')} of {height} x {width}"
    advice = f"give {size_key(height * width)}"
    return AmemError(f"holds {grids}, which do not fit {units} units; {advice}")


def table_rows(table: TextTable, unused: dict[int, str]) -> Iterator[TextRow]:
    """The rows, less totals and ruled lines, which are put into `unused`."""
    for row in table.rows():
        if is_total(row.cells):
            unused[row.line] = "totals"
        elif len(row.cells) == 1 and RULED_LINE.fullmatch(row.cells[0]):
            unused[row.line] = "ruled"
        else:
            yield row


def drawing_lines(lines: Iterable[str], delimiter: str | None) -> Iterator[str]:
    """The lines, with a spreadsheet's one-character cells joined, and empty ones as spaces."""
    for line in lines:
        cells = [cell.strip() or " " for cell in line.split(delimiter or "\n")]
        is_cells = delimiter != " " and len(cells) > 1 and max(map(len, cells)) == 1
        yield "".join(cells) if is_cells else line


def is_heading(row: TextRow, width: int) -> bool:
    """Whether the row is a title or a header, as opposed to a pattern, even a mistyped one."""
    codes = [cell_code(cell) for cell in row.cells]
    words = codes.count(WORD)
    numbers = [cell for cell, kind in zip(row.cells, codes, strict=True) if kind < WORD]
    if counts_up(numbers):
        return True
    if len(row.cells) != width:
        return words > 0 and sum(kind <= 1 for kind in codes) * 2 <= len(codes)
    return words > len(numbers) or row.cells in SHORT_HEADERS


@lru_cache(maxsize=1024)
def cell_code(cell: str) -> int:
    number = parse_number(cell)
    if number is None:
        return WORD_CODES.get(cell.casefold(), WORD)
    return int(number) if number in (-1, 0, 1) else OTHER_NUMBER


@lru_cache(maxsize=1024)
def grey_level(cell: str) -> float:
    """The cell's number, or NaN."""
    number = finite_number(cell)
    return np.nan if number is None or abs(number) > LARGEST_LEVEL else number


def _unused_lines(table: TextTable, used: set[int], kinds: dict[int, str]) -> list[str]:
    """Every line with any text that gave no values, by its kind."""
    found: dict[str, list[int]] = {}
    for number, line in enumerate(table.lines(), start=1):
        if number not in used and line.strip(' \t",;|'):
            found.setdefault(kinds.get(number, "comments or titles"), []).append(number)
    return [phrase for kind, numbers in found.items() for phrase in lines_named(numbers, kind)]


def _blocks_of(lines: list[int]) -> dict[int, int]:
    """{first line: height} of each run of adjacent lines. Double-spaced text is one run."""
    gaps = np.diff(lines)
    starts = [0, *(np.flatnonzero(gaps > gaps.min(initial=lines[-1])) + 1).tolist()]
    return {lines[start]: stop - start for start, stop in pairwise([*starts, len(lines)])}


def _is_title(row: TextRow, length: int) -> bool:
    is_short = len(row.cells) == 1 and len(row.cells[0]) * 2 <= length
    words = [cell for cell in row.cells if cell_code(cell) == WORD]
    is_worded = any(sum(map(str.isalpha, word)) * 2 >= len(word) for word in words)
    return is_short or (is_worded and is_heading(row, length))


def _packed(row: TextRow, columns: range, width: int) -> str:
    """The row's digits like 0110, or ""."""
    cell = row.cells[: columns.stop][-1]
    fits = len(columns) == 1 and len(row.cells) <= max(width, 2)
    return cell if fits and PACKED_DIGITS.fullmatch(cell) else ""


def _row_values(row: TextRow, width: int, columns: range, length: int, kind: Any) -> NDArray[Any]:
    cells, count = row.cells[columns.start : columns.stop], len(row.cells)
    if kind == "digits":
        if not (cells := list(_packed(row, columns, width))):
            found = quoted(" ".join(row.cells))
            raise AmemError(f"line {row.line}: expected digits like 0110, found {found}")
        count, width = len(cells), length
    if len(cells) != length or count > width:
        raise AmemError(f"line {row.line} has {count} values, but other rows have {width}")
    parse, dtype = (grey_level, np.float32) if kind == "grey" else (cell_code, np.int8)
    values: NDArray[Any] = np.fromiter(map(parse, cells), dtype, length)
    is_bad = np.isnan(values) if kind == "grey" else values > 1
    if not is_bad.any():
        return values
    cell, column = cells[is_bad.argmax()], columns[is_bad.argmax()] + 1
    rule = "grey levels must be numbers" if kind == "grey" else ALLOWED_VALUES
    if kind != "grey" and (cell_code(cell) == OTHER_NUMBER or cell.casefold() == "nan"):
        rule += f"; give data_columns or data_values=grey, or {HOW_TO_BINARISE}"
    found = quoted(cell) if cell else "no value"
    raise AmemError(f"line {row.line}, column {column}: found {found}, but {rule}")

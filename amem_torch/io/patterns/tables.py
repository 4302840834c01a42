"""Patterns in text: drawn in characters, or as the rows of a table."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import InputFile, quoted
from amem_torch.io.patterns.layouts import may_hold_class_numbers
from amem_torch.io.patterns.pattern_set import RawPatterns, RequestedSize, blocks_of, square_side
from amem_torch.io.patterns.signs import ALLOWED_VALUES, HOW_TO_BINARISE, are_grey
from amem_torch.io.tables import HEAD_ROWS, TextRow, TextTable, counts_up, is_total, usual_width
from amem_torch.io.text import finite_number, is_number, parse_number, text_blocks
from amem_torch.utils.checks import check_pattern_size

# The characters of drawings, from light to heavy. Of two, the heavier is on.
OFF_ONLY, EITHER, ON_ONLY = ".·_-−░□○⬜", "0oO", "1+*xX$%&@#●■▓█⬛"
SYMBOLS = OFF_ONLY + EITHER + ON_ONLY
SAMPLE_LINES = 2000
ONE_CHARACTER_CELLS = re.compile(r"(?:[^,;\t]?[,;\t])+[^,;\t]?")
TABLE_ROW = re.compile(r"([^#%/,;\s]+[,;\s]+)?(-?[01][.0]*[,;\s]+-?[01].*|[01]{4,})")
REPEATED_SYMBOL = re.compile(r"([^`/%\d])\1{2,}")
RULED_LINE = re.compile(r"\s*([-=_~])\1{2,}\s*")

PACKED_DIGITS = re.compile(r"[01]{2,}")
NUMBERED_HEADING = re.compile(r"(\D*)(\d{1,9})")
MOST_TITLE_LINES = 3
SHORT_PANDAS_HEADERS = (["", "0"], ["", "0", "1"])
LABEL_HEADING = re.compile(
    r"|unnamed: ?\d+|(\w+[ _.])?(label|class|name|id|index|target|category)s?|idx|row|pattern|file",
    re.IGNORECASE,
)

# A table's cell is coded as its value -1, 0 or 1, or as one of these.
OTHER_NUMBER, WORD, MISSING = 2, 3, 4
TRUTH_WORDS = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero"], 1),
    **dict.fromkeys(["false", "falsch", "faux", "falso"], 0),
}
MISSING_WORDS = {
    *["", "nan", "na", "n/a", "null", "none", "?", "-", "inf", "-inf"],
    *["#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"],
}
LARGEST_LEVEL = float(np.finfo(np.float32).max)


def read_table(table: TextTable, form: str, units: int | None) -> RawPatterns:
    """The table's values as a matrix: -1, 0 and 1, or grey levels."""
    rows: Iterator[TextRow] = (
        row
        for row in table.rows()
        if not (is_total(row.cells) or (len(row.cells) == 1 and RULED_LINE.fullmatch(row.cells[0])))
    )
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise AmemError("holds no patterns")
    headings, head = _split_off_headings(head)
    heading_lines = [row.line for row in headings]
    # Rows that hold no values are errors, unless each turns out to be the title of a grid.
    titles: dict[int, AmemError] = {}
    if (column := _packed_column(head)) is not None:
        has_labels = usual_width(head) > 1
        headings, rows = [], _unpacked(chain(head, rows), head, column, titles)
        head = list(islice(rows, HEAD_ROWS))

    width = usual_width(head)
    header = _header(headings, width)
    full_rows = [row for row in head if len(row.cells) == width]
    index = [row.cells[0] for row in full_rows]
    if header in SHORT_PANDAS_HEADERS and len(index) > 2 and set(index) <= {"0", "1"}:
        raise AmemError(f"line {headings[-1].line}, column 1: found no value, but {ALLOWED_VALUES}")
    sample = np.stack([np.fromiter(map(_grey_level, row.cells), np.float32) for row in full_rows])
    columns = _value_columns(header, full_rows, units, are_grey(sample))
    if column is None:
        outside = (row.cells[: columns.start] + row.cells[columns.stop :] for row in head)
        has_labels = any(map(any, outside))
    has_levels = _has_levels(sample[:, columns], units)
    repeated = [row.cells for row in headings if _is_heading(row, width)]
    parsed, lines = [], []
    for row in (row for row in chain(head, rows) if row.cells not in repeated):
        try:
            parsed.append(_row_values(row, width, columns, has_levels))
            lines.append(row.line)
        except AmemError as error:
            _add_title(titles, row, width, error)
    # With labels, a title as wide as the grid was taken for a header, and its words for labels.
    if titles and (has_labels or not _titles_head_grids([*heading_lines, *titles], lines)):
        raise titles[min(titles)]
    values = np.stack(parsed)
    # pandas heads a single unnamed column with 0.
    has_one_too_many = units and len(values) > 1 and (len(values) - 1) % units == 0 and units > 1
    if values.shape[1] == 1 and not header and has_one_too_many and head[0].cells == ["0"]:
        values, lines = values[1:], lines[1:]
    warnings = _order_warnings(header[columns])
    if len(values) == 1 and columns.start and not (header or units):
        warnings.append(f"{quoted(head[0].cells[0])}, which starts its only row, was left out")
    return RawPatterns(
        values,
        form,
        blocks_of(lines),
        notes=["labels left out"] if has_labels else [],
        warnings=warnings,
        has_titles=bool(titles),
        has_header=bool(header),
        has_labels=has_labels,
    )


def read_drawing(file: InputFile, size: RequestedSize) -> RawPatterns | None:
    """Patterns drawn in two characters, or in one and spaces. None for any other text."""
    sample = _drawing_lines(next(text_blocks(file), ""), SAMPLE_LINES)
    symbols = _drawing_symbols([line for line in sample if line.strip()])
    if symbols is None:
        return None
    (off, on), rows = symbols, {}
    for number, line in enumerate(_drawing_lines("".join(text_blocks(file))), start=1):
        if _is_drawn(line, symbols):
            rows[number] = line
        elif _is_mistyped(line, symbols):
            raise AmemError(
                f"line {number}: {quoted(line.strip())} is neither a title nor drawn in "
                f"{quoted(on)} and {quoted(off)}"
            )
    cells = _rows_on_spaces(list(rows.values()), size) if off == " " else _rows_on_symbols(rows)
    values = np.array([[cell == on for cell in row] for row in cells])
    note = f"{quoted(on)} is on"
    return RawPatterns(values, "drawing", blocks_of(list(rows)), [note], is_drawn=True)


def _split_off_headings(head: list[TextRow]) -> tuple[list[TextRow], list[TextRow]]:
    width = usual_width(head)
    for index, row in enumerate(head):
        if not _is_heading(row, width):
            return head[:index], head[index:]
    last = head[-1]
    raise AmemError(
        f"holds no patterns: line {last.line} has {quoted(last.cells[-1])}, but {ALLOWED_VALUES}"
    )


def _is_heading(row: TextRow, width: int) -> bool:
    """Whether the row is a title or a header, as opposed to a pattern, even a mistyped one."""
    if row.cells in SHORT_PANDAS_HEADERS and len(row.cells) == width:
        return True
    codes = [_cell_code(cell) for cell in row.cells]
    words = codes.count(WORD)
    numbers = [cell for cell, kind in zip(row.cells, codes, strict=True) if kind < WORD]
    if counts_up(numbers):
        return True
    if len(row.cells) != width:
        return words > 0 and sum(kind <= 1 for kind in codes) * 2 <= len(codes)
    return words > len(numbers)


@lru_cache(maxsize=1024)
def _cell_code(cell: str) -> int:
    number = parse_number(cell)
    if number is None:
        word = cell.casefold()
        return MISSING if word in MISSING_WORDS else TRUTH_WORDS.get(word, WORD)
    return int(number) if number in (-1, 0, 1) else OTHER_NUMBER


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
    rows: Iterable[TextRow], head: list[TextRow], column: int, titles: dict[int, AmemError]
) -> Iterator[TextRow]:
    cells = (row.cells[: column + 1][-1] for row in head)
    width = max(map(len, filter(PACKED_DIGITS.fullmatch, cells)))
    for row in rows:
        digits = row.cells[: column + 1][-1]
        if len(row.cells) <= 2 and PACKED_DIGITS.fullmatch(digits):
            yield TextRow(row.line, list(digits))
        else:
            found = quoted(" ".join(row.cells))
            error = AmemError(f"line {row.line}: expected digits like 0110, found {found}")
            _add_title(titles, row, width, error)


def _add_title(titles: dict[int, AmemError], row: TextRow, width: int, error: AmemError) -> None:
    """Store `error` under the row's line if the row may be a title, or raise the first error."""
    is_short = len(row.cells) == 1 and len(row.cells[0]) * 2 <= width
    words = [cell for cell in row.cells if _cell_code(cell) == WORD]
    is_worded = any(sum(map(str.isalpha, word)) * 2 >= len(word) for word in words)
    is_too_many = all(row.line - back in titles for back in range(1, MOST_TITLE_LINES + 1))
    if is_too_many or not (is_short or (is_worded and _is_heading(row, width))):
        raise next(iter(titles.values()), error)
    titles[row.line] = error


def _header(headings: list[TextRow], width: int) -> list[str]:
    for row in reversed(headings):
        if len(row.cells) == width:
            return row.cells
        if len(row.cells) > width > 2 and all(map(_has_digit, row.cells[width - 2 :])):
            raise AmemError(f"line {row.line}: column {quoted(row.cells[width])} has no values")
        # R, and pandas with spaces, leave out the heading of the index.
        if len(row.cells) == width - 1 and len(row.cells) > 1 and all(map(_has_digit, row.cells)):
            return ["", *row.cells]
    return []


def _has_digit(cell: str) -> bool:
    return any(character.isdigit() for character in cell)


@lru_cache(maxsize=1024)
def _grey_level(cell: str) -> float:
    """The cell's number, or NaN."""
    number = finite_number(cell)
    return np.nan if number is None or abs(number) > LARGEST_LEVEL else number


def _value_columns(
    header: list[str], rows: list[TextRow], units: int | None, is_grey: bool
) -> slice:
    """The columns that remain once labels are trimmed from both sides."""

    def holds_labels(column: int, width: int) -> bool:
        cells = [row.cells[column] for row in rows]
        codes = {_cell_code(cell) for cell in cells}
        if codes == {MISSING}:
            return not any(cells) and not (header and _has_digit(header[column]))
        if header and LABEL_HEADING.fullmatch(header[column]):
            return True
        if width == units:
            return False
        # One odd cell among bits is a typing error, so a label column needs more evidence.
        if WORD in codes and min(codes) > 1 and (rows[1:] or width - 1 == units or column == 0):
            return True
        if counts_up(cells) or (width - 1 == units and max(codes) > 1 and not is_grey):
            return True
        numbered = sum(map(_has_digit, header))
        if header and not _has_digit(header[column]) and numbered >= max(3, len(header) - 2):
            if max(codes) <= 1 and units is None:
                raise AmemError(
                    f"column {quoted(header[column])} could be a unit or a label; "
                    "give the number of units, or call the column 'label'"
                )
            return True
        return False

    start, stop = 0, len(rows[0].cells)
    while stop - start > 1 and holds_labels(start, stop - start):
        start += 1
    while stop - start > 1 and holds_labels(stop - 1, stop - start):
        stop -= 1
    return slice(start, stop)


def _has_levels(sample: NDArray[np.float32], units: int | None) -> bool:
    """Whether numbers other than bits may be grey levels or classes, rather than mistakes."""
    rows, width = sample.shape
    if units is None and square_side(width - 1):
        return may_hold_class_numbers(sample)
    return are_grey(sample) and bool(units or square_side(width) or rows >= width)


def _row_values(row: TextRow, width: int, columns: slice, has_levels: bool) -> NDArray[Any]:
    if not columns.stop <= len(row.cells) <= width:
        raise AmemError(f"line {row.line} has {len(row.cells)} values, but other rows have {width}")
    cells = row.cells[columns]
    parse, dtype = (_grey_level, np.float32) if has_levels else (_cell_code, np.int8)
    values: NDArray[Any] = np.fromiter(map(parse, cells), dtype, len(cells))
    is_bad = np.isnan(values) if has_levels else values > 1
    if not is_bad.any():
        return values
    index = int(is_bad.argmax())
    cell = cells[index]
    rule = "grey levels must be numbers" if has_levels else ALLOWED_VALUES
    if not has_levels and (_cell_code(cell) == OTHER_NUMBER or cell.casefold() == "nan"):
        rule += f"; {HOW_TO_BINARISE}"
    raise AmemError(
        f"line {row.line}, column {columns.start + index + 1}: found "
        f"{quoted(cell) if cell else 'no value'}, but {rule}"
    )


def _titles_head_grids(titles: list[int], lines: list[int]) -> bool:
    """Whether the rows on `lines` form equal grids, each below one of the lines in `titles`."""
    blocks = blocks_of(lines) if lines else {}
    are_equal = len(blocks) > 1 and len(set(blocks.values())) == 1
    return are_equal and set(np.searchsorted(list(blocks), titles)) == set(range(len(blocks)))


def _order_warnings(headings: list[str]) -> list[str]:
    """A warning if numbered headings are out of order, as when p10 is sorted before p2."""
    matches = [match for heading in headings if (match := NUMBERED_HEADING.fullmatch(heading))]
    if len(matches) < len(headings) or len({match[1] for match in matches}) != 1:
        return []
    return [
        f"column {quoted(before[0])} stands before {quoted(after[0])}; "
        "units follow the order of the columns, not their numbers"
        for before, after in pairwise(matches)
        if int(before[2]) > int(after[2])
    ][:1]


def _drawing_lines(text: str, most: int | None = None) -> list[str]:
    """The lines, with a spreadsheet's one-character cells joined, and empty ones as spaces."""
    lines = text.split("\n")[:most]
    cells = [re.sub(r"(?<=[,;]) (?=[^,;])", "", line) for line in lines]
    are_cells = [bool(ONE_CHARACTER_CELLS.fullmatch(line)) for line in cells]
    if sum(are_cells) * 2 <= sum(bool(line.strip()) for line in lines):
        return lines
    return [
        "".join(cell or " " for cell in re.split("[,;\t]", row)) if is_cells else line
        for line, row, is_cells in zip(lines, cells, are_cells, strict=True)
    ]


def _drawing_symbols(lines: list[str]) -> tuple[str, str] | None:
    """The characters for off and on, or None if the lines are no drawing."""
    alphabets = Counter[str]()
    for line in lines:
        if (marks := set("".join(line.split()))) <= set(SYMBOLS) and len(marks) <= 2:
            alphabets["".join(sorted(marks, key=SYMBOLS.index))] += len(line.strip())
    by_use = [alphabet for alphabet, _ in alphabets.most_common()]
    if pair := next((alphabet for alphabet in by_use if len(alphabet) == 2), None):
        off, on = pair[0], pair[1]
    else:
        on = next((mark for mark in by_use if mark not in OFF_ONLY), ".")
        # Stripes have no line that holds both, but neither have letters between ruled lines.
        filled = {line.rstrip() for line in lines if set(line.strip()) <= {on, " "}}
        off = next((mark for mark in by_use if mark in OFF_ONLY), " ") if len(filled) == 1 else " "
    if on in OFF_ONLY + "0" or off in ON_ONLY or (on == "1" and off not in ".·_"):
        return None
    # Comments and ruled lines around a table of numbers are no drawing.
    drawn = {line for line in lines if _is_drawn(line, (off, on))}
    count = sum(line in drawn and not all(map(is_number, line.split())) for line in lines)
    others = [line for line in lines if line not in drawn and not RULED_LINE.fullmatch(line)]
    has_table = any(TABLE_ROW.fullmatch(line[:80].strip()) for line in others[-3:])
    return (off, on) if count > len(others) and not has_table else None


def _is_drawn(line: str, symbols: tuple[str, str]) -> bool:
    return bool(line.strip()) and set("".join(line.split())) <= set(symbols)


def _is_mistyped(line: str, symbols: tuple[str, str]) -> bool:
    marks = "".join(line.split())
    others = [mark for mark in marks if mark not in symbols]
    is_comment = re.fullmatch(r"\s*#+ +\w[\w :]*", line)
    if REPEATED_SYMBOL.fullmatch(marks) and not RULED_LINE.fullmatch(marks):
        return True
    return len(marks) - len(others) >= max(2, len(others)) and not is_comment


def _rows_on_spaces(lines: list[str], size: RequestedSize) -> list[str]:
    """Rows of one width. Editors strip and add spaces, so a requested size takes precedence."""
    lines = [line.expandtabs() for line in lines]
    left = min(len(line) - len(line.lstrip()) for line in lines)
    right = max(len(line.rstrip()) for line in lines)
    requested = size.picture[1] if size.picture else None
    is_padded = len(set(map(len, lines))) == 1 and len({len(line.rstrip()) for line in lines}) > 1
    is_spaced = not any(line[left + 1 :: 2].strip() for line in lines)
    if requested and right <= requested <= right + max(left, 2):
        columns = range(requested)
    elif requested and is_spaced and right - left == 2 * requested - 1:
        columns = range(left, right, 2)
    elif is_padded and requested != right - left:
        columns = range(len(lines[0]))
    else:
        columns = range(left, right)
    check_pattern_size(len(lines), len(columns))
    return [line.ljust(columns.stop)[columns.start : columns.stop : columns.step] for line in lines]


def _rows_on_symbols(rows: dict[int, str]) -> list[str]:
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

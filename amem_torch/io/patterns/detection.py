"""The detector: every guess about a file of patterns, as the keys that a user did not give.

The keys of the text come from its first lines. The form comes from the values that they give.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice, pairwise, product, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io import formats, tables
from amem_torch.io.files import counted, quoted
from amem_torch.io.patterns import parsing
from amem_torch.io.patterns.keys import Request, size_key, span_of
from amem_torch.io.patterns.parsing import MISSING, PACKED_DIGITS, WORD, Cells, cell_code
from amem_torch.io.patterns.pattern_set import WIDEST_ASPECT, is_picture_shaped, square_side
from amem_torch.io.patterns.signs import ALLOWED_VALUES, HOW_TO_BINARISE, are_grey
from amem_torch.io.tables import HEAD_ROWS, TextRow, TextTable, counts_up, usual_width
from amem_torch.io.text import is_number

Reading = tuple[str, int]  # data_form, and the units of a pattern

# The characters of drawings, from light to heavy. Of two, the heavier is on.
OFF_ONLY, EITHER, ON_ONLY = ".·_-−░□○⬜", "0oO", "1+*xX$%&@#●■▓█⬛"
SYMBOLS = OFF_ONLY + EITHER + ON_ONLY
SAMPLE_LINES = 2000
ONE_CHARACTER_CELLS = re.compile(r"(?:[^,;\t]?([,;\t]) ?)+[^,;\t]?")
TABLE_ROW = re.compile(r"([^#%/,;\s]+[,;\s]+)?(-?[01][.0]*[,;\s]+-?[01].*|[01]{4,})")
NUMBERED_HEADING = re.compile(r"(\D*)(\d{1,9})")
LABEL_HEADING = re.compile(
    r"|unnamed: ?\d+|(\w+[ _.])?(label|class|name|id|index|target|category)s?|idx|row|pattern|file",
    re.IGNORECASE,
)
MOST_CLASSES = 100
WIDEST_LETTER = 16


class Detector:
    """Fills in the `keys` for one file. `doubts` name the other readings, and the keys for each."""

    def __init__(self, given: Request) -> None:
        self.given = self.keys = given
        self.doubts: list[str] = []
        self.size_line: TextRow | None = None

    def _found(self, **keys: Any) -> None:
        unset = {name: value for name, value in keys.items() if getattr(self.given, name) is None}
        self.keys = replace(self.keys, **unset)

    def _doubt(self, doubt: str, keys: str) -> None:
        self.doubts.append(f"{doubt}; give {keys} to confirm this reading")

    def detect_text(self, table: TextTable) -> None:
        """The keys of a drawing, or else those of a table."""
        given, lines = self.given, table.first_lines[self.given.data_skip :][:SAMPLE_LINES]
        marks = [match[1] for line in lines if (match := ONE_CHARACTER_CELLS.fullmatch(line))]
        mark = marks[-1] if len(marks) * 2 > sum(bool(line.strip()) for line in lines) else ""
        sample = parsing.drawing_lines(lines, given.delimiter or mark)
        if not (symbols := given.symbols if given.data_values else _drawing_symbols(sample)):
            self._found(data_separator=tables.separator_name(table.delimiter))
            return self.detect_table(table)
        self._found(data_values=symbols, data_separator=tables.separator_name(mark) or None)
        if symbols[0] == " " and not given.columns:
            self._detect_margins(list(parsing.drawn_rows(table, self.keys).values()))

    def _detect_margins(self, lines: list[str]) -> None:
        """Editors strip and add spaces, so a requested size takes precedence."""
        left = min(len(line) - len(line.lstrip()) for line in lines)
        ends = {len(line.rstrip()) for line in lines}
        right, width = max(ends), (self.given.picture or (0, 0))[1]
        is_spaced = not any(line[left + 1 :: 2].strip() for line in lines)
        if self.given.delimiter == " " or (is_spaced and right - left == 2 * width - 1 > 1):
            self._found(data_separator="space")
            left, right = left // 2, (right + 1) // 2
        elif right <= width <= right + max(left, 2):
            left, right = 0, width
        elif len(set(map(len, lines))) == 1 < len(ends) and width != right - left:
            left, right = 0, len(lines[0])
        self._found(data_columns=span_of(range(left, right)))

    def detect_table(self, table: TextTable) -> None:
        given, units = self.given, self.given.units
        below = (row for row in parsing.table_rows(table, {}) if row.line > (given.data_skip or 0))
        head = list(islice(below, HEAD_ROWS))
        above = list(takewhile(lambda row: parsing.is_heading(row, usual_width(head)), head))
        if not (rows := head[len(above) :]):
            found = f"line {head[-1].line} has {quoted(head[-1].cells[-1])}" if head else "no rows"
            advice = f"{ALLOWED_VALUES} (or give data_separator)"
            raise AmemError(f"holds no patterns: {found}; {advice}")
        packed = _packed_column(rows) if given.data_values in (None, "digits") else None
        header = _header(above, rows)
        if given.data_header and not header:
            header = above[-1] if above else rows.pop(0) if len(rows) > 1 else rows[0]
        elif given.data_skip is None and _may_give_size(rows, packed):
            header, self.size_line = None, rows.pop(0)
        elif not header and rows[0].cells == ["0"] and packed is given.data_header is None:
            # pandas heads a single unnamed column with 0.
            count = len(rows) - 1 + sum(1 for _ in below)
            header = rows.pop(0) if units and 1 < units <= count and count % units == 0 else None
            if not units and square_side(count):
                self._doubt(f"line {rows[0].line} could be a header", "data_header=false")
        self._found(data_skip=(header or rows[0]).line - 1, data_header=bool(header))
        if packed is not None and given.columns in (range(0), range(packed, packed + 1)):
            self._found(data_values="digits", data_columns=str(packed + 1))
        else:
            self._detect_columns(table, header, rows)
        for number, line in enumerate(table.lines() if given.data_skip is None else (), start=1):
            cells = re.split(r"[\s,;|]+", line) if re.match(r"[#%]\w", line) else []
            if sum(map(is_number, cells)) >= len(self.keys.columns) > 2:
                doubt = f"line {number} was taken for a comment, but could be a pattern"
                return self._doubt(doubt, f"data_skip={self.keys.data_skip}")

    def _detect_columns(self, table: TextTable, head: TextRow | None, rows: list[TextRow]) -> None:
        """The columns of values, which remain once labels are trimmed from both sides."""
        units, width = self.given.units, usual_width(rows)
        cells = list(zip(*(row.cells for row in rows if len(row.cells) == width), strict=True))
        names = [""] * (width - len(head.cells)) + head.cells if head else table.last_comment()
        if len(names) != width or not (head or _are_numbered(names)):
            names = []
        if head and names in parsing.SHORT_HEADERS and rows[2:] and set(cells[0]) <= {"0", "1"}:
            raise AmemError(f"line {head.line}, column 1: found no value, but {ALLOWED_VALUES}")
        sample = np.array([list(map(parsing.grey_level, column)) for column in cells]).T
        kept = self.given.columns or range(width)
        if not self.given.columns:
            # A column goes for being one too many only once the plain labels have gone.
            for may_spare, end in product((False, not are_grey(sample)), (0, -1)):
                while kept[1:] and self._are_labels(cells, names, kept, kept[end], may_spare):
                    kept = kept[:-1] if end else kept[1:]
            # Between spaces, a title can have as many words as there are columns.
            is_title = names and table.delimiter == " " and not _are_numbered(names)
            lost_bits = is_title and np.isin(np.delete(sample, kept, 1), (-1, 0, 1)).all(0).any()
            if not units and (lost_bits or (kept.start and not names and len(sample) == 1)):
                self._doubt("a column of labels could be a unit", f"data_columns={span_of(kept)}")
            if disorder := _out_of_order(names[kept.start : kept.stop]):
                self._doubt(disorder, f"data_columns={span_of(kept)}")
        sample = sample[:, kept.start : kept.stop]
        has_levels = are_grey(sample) or _has_classes(sample, self.given)
        self._found(data_columns=span_of(kept), data_values="grey" if has_levels else "bits")

    def _are_labels(
        self, table: list[Any], names: list[str], kept: range, column: int, may_spare: bool
    ) -> bool:
        cells, width, units = list(table[column]), len(kept), self.given.units
        codes = set(map(cell_code, cells))
        if codes == {MISSING}:
            return not any(cells) and not (names and _has_digit(names[column]))
        if names and LABEL_HEADING.fullmatch(names[column]):
            return True
        if width == units:
            return False
        # One odd cell among bits is a typing error, so a label column needs more evidence.
        if WORD in codes and min(codes) > 1 and (cells[1:] or width - 1 == units or column == 0):
            return True
        if counts_up(cells) or (may_spare and width - 1 == units and max(codes) > 1):
            return True
        is_odd = _are_numbered(names) and not _has_digit(names[column])
        if is_odd and max(codes) <= 1 and units is None:
            name = quoted(names[column])
            raise AmemError(f"column {name} could be a unit or a label; give n or data_columns")
        return is_odd

    def detect_form(self, cells: Cells) -> None:
        given, values = self.given, cells.values
        find = _readings_of_stack if values.ndim == 3 else _readings
        (form, units), *others = find(cells, given, self._declared_units(cells))
        shape, keys = _described(values, form, units)
        for other, its_keys in (_described(values, *reading) for reading in others[:1]):
            self._doubt(f"was read as shape {shape}, but is {other} with {its_keys}", keys)
        is_open = not (given.units or given.data_form)
        ends = {cell_code(row.cells[0]) for row in cells.titles}
        if is_open and ends and max(ends) <= 1 and cells.titles[-1].line > max(cells.blocks):
            self._doubt(f"line {cells.titles[-1].line} could be a value, and not a class", keys)
        if form == "rows" and values.shape[1:] == (units + 1,) and _has_classes(values, given):
            self._detect_classes(cells)
        is_row = form in ("rows", "flat") and is_open and not given.data_values
        if is_row and not square_side(units) and are_grey(values):
            cause = f"holds numbers other than bits in {counted(cells.width, 'column')}"
            advice = f"give n={units} if a row is a grey picture, or data_form"
            raise AmemError(f"{cause}; {advice}, or {HOW_TO_BINARISE}")
        self._found(data_form=form, units=units)

    def detect_values(self, patterns: NDArray[Any]) -> None:
        if self.keys.data_values in (None, "grey"):
            self._found(data_values="grey" if are_grey(patterns) else "bits")

    def _declared_units(self, cells: Cells) -> list[int]:
        """The sizes of a grid that a first line such as `5 7 26` allows, the squarest first."""
        if not (row := self.size_line) or cells.titles:
            return []
        (rows, width), sizes = cells.values.shape, [int(cell) for cell in row.cells]
        if math.prod(sizes) not in (rows, rows * width):
            raise AmemError(
                f"line {row.line}: {quoted(' '.join(row.cells))} is neither a pattern nor the size "
                f"of the {rows} rows of {width} below it; give data_skip={row.line} to leave it out"
            )
        heights = Counter(sizes) - Counter([width]) if len(sizes) > 2 and width in sizes else []
        by_shape = sorted(heights, key=lambda height: (abs(height - width), -height))
        fitting = (height * width for height in by_shape if is_picture_shaped(height, width))
        return [units for units in fitting if parsing.are_grids(cells, units)]

    def _detect_classes(self, cells: Cells) -> None:
        """MNIST has the class first, and others last. A picture's corner is mostly 0."""
        ends, is_grey = cells.values[:, [0, -1]].T, are_grey(cells.values[:, 1:-1])
        first, last = np.isin(ends, range(-1, MOST_CLASSES)).all(1) & (is_grey | (ends.max(1) > 1))
        if not first and not last:
            cause = f"neither end holds whole numbers below {MOST_CLASSES}, as a label would"
            raise AmemError(f"has a column too many, but {cause}; give data_columns")
        is_either = first and last and ends[1].any()
        end, kept, other = "first", span_of(cells.columns[1:]), span_of(cells.columns[:-1])
        if not first or (is_either and not ends[0].any()):
            end, kept, other = "last", other, kept
        if is_either or not self.given.units:
            other = other if is_either else span_of(cells.columns)
            doubt = f"the {end} column was left out as labels (else give data_columns={other})"
            self._doubt(doubt, f"data_columns={kept}")
        self._found(data_columns=kept)


def _readings_of_stack(cells: Cells, given: Request, _: list[int]) -> list[Reading]:
    """The likely readings of three axes, the likeliest first."""
    count, height, width = shape = cells.values.shape
    sizes = {"grids": height * width, "pages": count * height}
    looks_last = count == height != width and height > 2 and not given.data_form
    if cells.kind == formats.MATLAB and not given.data_form:
        fitting = [form for form, size in sizes.items() if size == given.units]
        forms, looks_last = fitting or sorted(sizes, reverse=looks_last), False
    else:
        is_either = looks_last and not given.units
        forms = ["grids", "pages"] if is_either else [given.data_form or "grids"]
    grid = shape[:2] if forms[0] == "pages" else shape[1:]
    is_grey = given.data_values == "grey" if given.data_values else are_grey(cells.values)
    can_be_fitted = given.picture and is_picture_shaped(*grid) and is_grey and not looks_last
    if given.units not in (None, math.prod(grid)) and not can_be_fitted:
        keys = ", or ".join(_described(cells.values, *reading)[1] for reading in sizes.items())
        raise AmemError(f"shape {shape} does not fit {given.units} units; give {keys}")
    return [(form, given.units or sizes.get(form, 1)) for form in forms]


def _readings(cells: Cells, given: Request, declared: list[int]) -> list[Reading]:
    """The likely readings of two axes, the likeliest first."""
    values, height, units = cells.values, cells.height, given.units
    rows, width = values.shape
    by_row, by_column = ("rows", width - _has_classes(values, given)), ("columns", rows)
    blocks, whole = ("grids", height * width), ("grids", rows * width)
    grids = [("grids", size) for size in declared] or [blocks]
    flat = ("flat", units or (height if cells.titles else rows) * width)
    if form := given.data_form:
        return [(form, units or dict([by_row, by_column, grids[0], flat]).get(form, 1))]
    is_drawn, is_matlab = cells.kind == "drawing", cells.kind == formats.MATLAB
    is_even = len(cells.blocks) > 1 and set(cells.blocks.values()) == {height}
    is_shaped, is_divided = is_picture_shaped(height, width), cells.is_divided
    if width == 1 and units != 1:
        likely = [(flat, True), (("flat", height), is_even and units != rows)]
    elif units:
        is_run = (given.picture or (0, 0))[1] == width and not cells.has_labels
        is_run &= is_matlab or rows != units or len(cells.blocks) > 1  # else it may be transposed
        are_grids = (is_run or ("grids", units) in (*grids, blocks, whole)) and width < units
        is_odd = (rows, width) != given.picture and (given.picture or width > WIDEST_ASPECT * rows)
        likely = [
            (by_row, by_row[1] == units and not (is_drawn and is_divided and is_shaped)),
            (by_column, is_matlab and rows == units),
            (("grids", units), are_grids and parsing.are_grids(cells, units)),
            (flat, rows == 1 and width % units == 0 and by_row[1] != units),
            (by_row, whole[1] == units and bool(is_odd) and not is_divided),
        ]
    elif declared or is_divided:
        return grids
    else:
        is_plain = not (cells.header or cells.has_labels)
        is_letter = is_shaped and width <= WIDEST_LETTER and not square_side(width)
        are_alike = is_even and is_plain and height > 2 and (height == width or is_letter)
        is_broken = len(cells.blocks) > 1 and max(cells.blocks.values()) <= WIDEST_ASPECT * width
        is_figure = is_drawn and (rows > width or is_shaped)
        is_square = rows == width == by_row[1]
        likely = [
            (blocks, are_alike and (height > width or _look_like_pictures(values, height))),
            (whole, is_figure or (is_square and not square_side(width) and are_grey(values))),
            (("grids", width * width), is_figure and rows % width == 0),
            (by_row, not is_figure),
            (by_column, is_matlab and rows > 1),
            (blocks, is_broken and is_plain and (rows > width or (is_even and is_shaped))),
            (whole, is_square and is_plain and rows > 2),
        ]
    if readings := [reading for reading, is_likely in likely if is_likely]:
        return list(dict.fromkeys(readings))
    if len(cells.blocks) > 1 and (is_divided or is_shaped):
        raise parsing.grids_error(cells, units or 0)
    shape, keys = _described(values, *_readings(cells, Request(), declared)[0])
    fault, other = f"does not fit {units} units", "say what it holds with data_form or data_columns"
    if rows == units:
        fault, other = "looks transposed", "data_form=columns if each column is a pattern"
    raise AmemError(f"shape {values.shape} {fault}; give {keys} for shape {shape}, or {other}")


def _described(values: NDArray[Any], form: str, units: int) -> tuple[str, str]:
    """The (patterns, units) that a reading gives, and the keys that ask for it."""
    is_by_axis = form == "rows" or values.ndim == 3
    count = (
        values.shape[-1 if form == "pages" else 0] if is_by_axis else math.ceil(values.size / units)
    )
    size = f"n={units}" if form == "columns" else size_key(units)
    return str((count, units)), f"{size} data_form={form}"


def _look_like_pictures(values: NDArray[Any], height: int) -> bool:
    """The rows of pictures repeat, or resemble the next. A set of patterns does neither."""
    on = values > 0
    grids = on.reshape(-1, height, on.shape[1])
    is_smooth = (grids[:, 1:] != grids[:, :-1]).mean() < on.mean() * (1 - on.mean())
    return are_grey(values) or is_smooth or len(np.unique(on, axis=0)) <= 0.75 * len(on)


def _has_classes(values: NDArray[Any], given: Request) -> bool:
    """Whether each row is a pattern and a class. One odd number among bits is a typing error."""
    units = values.shape[1] - 1
    fits = units == given.units if given.units else units > 0 and square_side(units)
    if given.columns or values.dtype.kind not in "iuf" or not fits:
        return False
    return are_grey(values) or bool(((values[:, [0, -1]] > 1).sum(axis=0) > 1).any())


def _drawing_symbols(sample: Iterable[str]) -> str:
    """The characters for off and on, or "" if the lines are no drawing."""
    lines, alphabets = [line for line in sample if line.strip()], Counter[str]()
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
        return ""
    # Comments and ruled lines around a table of numbers are no drawing.
    drawn = {line for line in lines if set("".join(line.split())) <= {off, on}}
    count = sum(line in drawn and not all(map(is_number, line.split())) for line in lines)
    others = [line for line in lines if not (line in drawn or parsing.RULED_LINE.fullmatch(line))]
    has_table = any(TABLE_ROW.fullmatch(line[:80].strip()) for line in others[-3:])
    return off + on if count > len(others) and not has_table else ""


def _packed_column(rows: list[TextRow]) -> int | None:
    """The column of digits like 0110, if the table is that and at most a few labels."""
    width = usual_width(rows)
    digits = [0] * max(width, 2)
    for column in range(len(digits) if width <= 4 else 0):
        cells = [row.cells[column] for row in rows if len(row.cells) > column]
        packed = [c for c in cells if PACKED_DIGITS.fullmatch(c) and (width <= 2 or len(c) > 3)]
        if len(packed) * 2 >= len(rows):
            digits[column] = sum(map(len, packed))
    if any(digits) and digits.count(max(digits)) > 1:
        raise AmemError(f"line {rows[0].line}: two groups of digits; write each pattern as one")
    return digits.index(max(digits)) if any(digits) else None


def _may_give_size(rows: list[TextRow], packed: int | None) -> bool:
    """Whether the first row is a few whole numbers that cannot be a row like the others."""
    cells = rows[0].cells
    if len(cells) > 3 or not rows[1:] or not all(re.fullmatch(r"[1-9]\d{0,8}", c) for c in cells):
        return False
    if packed is not None and len(cells) <= usual_width(rows[1:]):
        return not PACKED_DIGITS.fullmatch(cells[: packed + 1][-1]) and set(cells) != {"1"}
    if len(cells) != usual_width(rows[1:]):
        return set(cells) != {"1"}
    are_bits = all(cell_code(cell) <= 1 for row in rows[1:] for cell in row.cells)
    return are_bits and len(cells) - cells.count("1") >= min(2, len(cells))


def _header(above: list[TextRow], rows: list[TextRow]) -> TextRow | None:
    """The last heading that has a name for each column."""
    width = usual_width(rows)
    index = [row.cells[0] for row in rows if len(row.cells) == width]
    is_index = index in (["0"], ["1"], ["0", "1"]) or max(map(cell_code, index)) > 1
    for row in reversed(above):
        cells = row.cells
        if len(cells) > width > 2 and all(map(_has_digit, cells[width - 2 :])):
            raise AmemError(f"line {row.line}: column {quoted(cells[width])} has no values")
        # R, and pandas with spaces, leave out the heading of the index.
        is_numbered = _are_numbered(cells) or all(map(_has_digit, cells))
        if len(cells) == width or (len(cells) == width - 1 > 1 and is_index and is_numbered):
            return row
    return None


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _are_numbered(names: list[str]) -> bool:
    return sum(map(_has_digit, names)) >= max(3, len(names) - 2)


def _out_of_order(names: list[str]) -> str | None:
    """A doubt if numbered headings are out of order, as when p10 is sorted before p2."""
    matches = [match for name in names if (match := NUMBERED_HEADING.fullmatch(name))]
    is_one_series = len(matches) == len(names) and len({match[1] for match in matches}) == 1
    for before, after in pairwise(matches if is_one_series else []):
        if int(before[2]) > int(after[2]):
            order = f"{quoted(before[0])} stands before {quoted(after[0])}"
            return f"column {order}, and so does its unit"
    return None

"""Tables of text cells, from delimited text or from a sheet of a workbook."""

import csv
import io
import re
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, compress, dropwhile, filterfalse, islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import README_STEM, InputFile, PartSelector, reported_as, unpack
from amem_torch.io.text import TRUTH, is_number, normalised, text_blocks
from amem_torch.utils.lazy import openpyxl

# The comma is last because it also occurs inside numbers and names.
DELIMITERS = "\t;|,"
SPACES = " "
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": SPACES}
SAMPLE_LINES = 40
SAMPLE_CHARACTERS = 2000
# A spreadsheet error such as #DIV/0! is a bad cell, not a comment.
COMMENT_OR_BLANK = re.compile(r'\s*($|#(?!N/A|[A-Z/0]+[!?])|%|//|"# |```)')
TRAILING_COMMENT = re.compile(r"\s+#(\s.*)?$")
QUOTED_OR_ATTRIBUTES = re.compile(r'"[^"]*"|\{[^{}]*\}?')
VALUES_WITHOUT_MARKS = re.compile(r"\d\s+-?\d|\b[01]{3}|^[-.\d]+$")  # 1 0, 0110 or 1
DECIMAL_COMMA = re.compile(r"[^\w,]?\d+,\d+([eE][+-]?\d+)?")

# A layout is decided from this many rows, so that a long file with bad values fails early.
HEAD_ROWS = 50

TOTAL_LABELS = ("total", "totals", "grand total")
EXCEL_DELIMITER_LINE = re.compile(r'\s*"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
SPACED_CELL = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|“([^”]*)”|(\{.*\}|\S+)""")
SPACED_MARKS = re.compile("[\"'“{]")


def open_file(
    path: Path, selector: PartSelector, separator: str | None = None
) -> tuple[InputFile, "TextTable | None"]:
    """The unpacked file with its format, and its table if it is delimited text or a workbook."""
    file = unpack(path, selector)
    file.format = file.format or _unmarked_format(file)
    if file.format == formats.TEXT:
        delimiter = SEPARATORS.get(separator or "", separator)
        return file, TextTable(lambda: text_blocks(file), delimiter)
    return file, _read_sheet(file, selector) if file.format == formats.WORKBOOK else None


def check_separator(key: str, value: Any) -> None:
    if not (isinstance(value, str) and re.fullmatch(r'[^\w"\n\r]', SEPARATORS.get(value, value))):
        raise AmemError(f"{key}={value} must be {', '.join(SEPARATORS)} or one mark such as |")


def separator_name(delimiter: str) -> str:
    return next((name for name, mark in SEPARATORS.items() if mark == delimiter), delimiter)


class TextRow(NamedTuple):
    """A row's stripped `cells`, less the empty ones at its end, which `blanks` counts."""

    line: int
    cells: list[str]
    blanks: int = 0

    @property
    def span(self) -> int:
        return len(self.cells) + self.blanks

    @property
    def indent(self) -> int:
        """The number of empty cells at its start."""
        return next((n for n, cell in enumerate(self.cells) if cell), 0)


class TextTable:
    """A text's rows, without comments or blank rows. Only the `head` is kept in memory."""

    def __init__(self, blocks: Callable[[], Iterator[str]], delimiter: str | None = None) -> None:
        self._blocks = blocks
        start = next(blocks(), "")
        self.first_lines = start.split("\n")
        declared = EXCEL_DELIMITER_LINE.match(start)
        self._declaring_line = declared[0].count("\n") if declared else 0
        stated = delimiter or (declared[1] if declared else None)
        self.delimiter = stated or _find_delimiter(self.first_lines)
        self.comments: dict[int, str] = {}  # by line, as far as the rows have been read

    @cached_property
    def head(self) -> list[TextRow]:
        return list(islice(self.rows(), HEAD_ROWS))

    def lines(self) -> Iterator[str]:
        """Every line, with the comments and the blank ones."""
        for block in self._blocks():
            yield from block.removesuffix("\n").split("\n")

    def rows(self, take_block: Callable[[str], bool] = lambda _: False) -> Iterator[TextRow]:
        """Past the head, each block goes to `take_block`, and is skipped if that returns True."""
        blocks, waiting = self._blocks(), deque[str]()
        number = count = 0

        def next_line() -> str | None:
            nonlocal number
            if not waiting and (block := next(blocks, None)) is not None:
                waiting.extend(block.removesuffix("\n").split("\n"))
            number += 1
            return waiting.popleft() if waiting else None

        for block in blocks:
            if count >= HEAD_ROWS and take_block(block):
                number += block.count("\n")
                continue
            waiting.extend(block.removesuffix("\n").split("\n"))
            while waiting:
                line = next_line() or ""
                if number == self._declaring_line or COMMENT_OR_BLANK.match(line):
                    if line.strip() and number != self._declaring_line:
                        self.comments[number] = line
                elif (row := self._split(number, line, iter(next_line, None))).cells:
                    count += 1
                    yield row

    def rows_below(self, line: int, *take_block: Callable[[str], bool]) -> Iterator[TextRow]:
        return dropwhile(lambda row: row.line <= line, self.rows(*take_block))

    def last_comment(self) -> list[str]:
        """The cells of the comment right above the first row, where NumPy puts a header."""
        comments = list(filter(str.strip, takewhile(COMMENT_OR_BLANK.match, self.first_lines)))
        text = comments[-1].lstrip("#%/ ") if comments else ""
        return [] if re.search('["#]', text) else self._split(0, text, iter(())).cells

    def _split(self, number: int, line: str, remaining: Iterator[str]) -> TextRow:
        if "#" in line and '"' not in line and (comment := TRAILING_COMMENT.search(line)):
            line, self.comments[number] = line[: comment.start()], comment[0]
        if self.delimiter == SPACES and SPACED_MARKS.search(line):
            cells = ["".join(groups).replace('""', '"') for groups in SPACED_CELL.findall(line)]
        elif self.delimiter == SPACES:
            cells = line.split()
        elif '"' in line:
            cells = _split_quoted(number, line, remaining, self.delimiter)
        else:
            cells = line.split(self.delimiter)
        cells, span = [cell.strip() for cell in cells], len(cells)
        while cells and not cells[-1]:
            cells.pop()
        return TextRow(number, cells, span - len(cells))


def is_total(cells: list[str]) -> bool:
    return cells[0].casefold().removesuffix(":") in TOTAL_LABELS


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., far enough to tell."""
    if len(cells) < 3 or cells[0] not in ("0", "1"):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, start=int(cells[0])))


def usual_width(rows: Iterable[TextRow]) -> int:
    """The commonest number of cells; in a tie the later rows win, as titles come first."""
    return Counter(reversed([len(row.cells) for row in rows])).most_common(1)[0][0]


def cell_at(cells: Sequence[str], column: int) -> str:
    """The cell, or "" past the end of the row."""
    return cells[column] if column < len(cells) else ""


def _read_sheet(file: InputFile, selector: PartSelector) -> TextTable:
    """A sheet of an Excel workbook, as the table that its CSV would be."""
    errors = reported_as("the Excel workbook is damaged")
    with file.seekable() as stream, errors, warnings.catch_warnings():
        # These are about styles and extensions, which do not affect the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(stream, read_only=True)
        values = {sheet.title: chain.from_iterable(_sheet_rows(sheet)) for sheet in book.worksheets}
        filled = [name for name in values if any(value is not None for value in values[name])]
        likely = [*filterfalse(README_STEM.fullmatch, filled)]
        name = selector.select(list(values), "sheets", likely or filled)
        rows = list(_sheet_rows(book[name]))
        is_formula = [_is_formula(value) for row in rows for value in row]
        if any(is_formula):
            results = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            rows = list(_sheet_rows(results[name]))
            if all(result is None for result in compress(chain(*rows), is_formula)):
                advice = "open it in a spreadsheet and save it"
                raise AmemError(f"its formulas have no stored results; {advice}")
    text, width = io.StringIO(), max(map(len, rows), default=0)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([*row, *[None] * (width - len(row))] for row in rows)
    return TextTable(lambda: iter([normalised(text.getvalue())]), delimiter=",")


def _sheet_rows(sheet: Any) -> Any:
    # Some programs state a sheet's size wrongly, and rows beyond it would be lost.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _unmarked_format(file: InputFile) -> str:
    """The format of a file whose first bytes are those of no binary format."""
    if file.suffix in formats.NEVER_TEXT:
        raise AmemError(f"is no {formats.NEVER_TEXT[file.suffix]}, or is cut short")
    with file.open() as stream:
        # MATLAB 4 has no mark, and FSL and others write text under the same suffix.
        if file.suffix == ".mat" and b"\0\0" in stream.read(20):
            return formats.MATLAB
    return formats.text_format(next(text_blocks(file), ""), file.suffix)


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter, judged from the last lines, which are clear of titles."""
    last = islice(filterfalse(COMMENT_OR_BLANK.match, reversed(lines)), SAMPLE_LINES)
    starts = (TRAILING_COMMENT.sub("", line[:SAMPLE_CHARACTERS]) for line in last)
    sample = [QUOTED_OR_ATTRIBUTES.sub("_", start).strip() for start in starts]
    for delimiter in DELIMITERS:
        containing = [line for line in sample if delimiter in line]
        in_most = len(containing) * 2 > len(sample)
        in_later_half = len(containing) * 2 == len(sample) > 0 and delimiter in sample[0]
        if not (in_most or in_later_half):
            continue
        if delimiter == "," and all(map(_commas_are_decimal, containing)):
            break
        if delimiter == "\t" and not _is_grid_of_tabs(lines):
            if any(_tab_is_padding(line, sample) for line in sample):
                continue
            if _mixes_tabs_and_spaces(sample):
                break
        return delimiter
    if lone := next((mark for mark in ";|," if sample and _is_lone_row(sample, mark)), None):
        return lone
    # In an adjacency list, most rows may hold a single unit.
    marks = [mark for mark in DELIMITERS if sum(mark in line for line in sample) > 1]
    return marks[0] if marks and all(len(line.split()) == 1 for line in sample) else SPACES


def _is_lone_row(sample: list[str], mark: str) -> bool:
    """Whether the last line is a row of values, with only a few titles above it."""
    cells = [cell.strip().casefold() for cell in sample[0].split(mark)]
    values = [cell for cell in cells if is_number(cell) or cell in TRUTH]
    are_titles = not any(VALUES_WITHOUT_MARKS.search(line) for line in sample if mark not in line)
    return len(values) > 3 and " " not in "".join(cells) and are_titles and len(sample) <= 4


def _commas_are_decimal(line: str) -> bool:
    """Whether spaces separate the cells, as in "1,0 -1,0" or "a b 0,5"."""
    words = line.split()[:-1] if len(line) == SAMPLE_CHARACTERS else line.split()
    return len(words) > 1 and all(DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)


def _is_grid_of_tabs(lines: list[str]) -> bool:
    """Whether runs of tabs are the empty cells of a square table, and no padding."""
    first = islice(filterfalse(COMMENT_OR_BLANK.match, lines), SAMPLE_LINES)
    rows = [line.split("\t") for line in first]
    gaps = {tuple(map(bool, row)) for row in rows}
    is_even = len(set(map(len, rows))) == 1 and len(rows[0]) >= len(rows)
    has_corner = not rows[0][0] and all(rows[0][1:])
    return is_even and (has_corner or (len(gaps) > 2 and (not rows[0][0] or len(rows[0]) > 4)))


def _tab_is_padding(line: str, sample: list[str]) -> bool:
    """Whether tabs merely align cells that commas, semicolons or spaces separate."""
    if re.search(r"[,;]\t", line):
        return all(re.search(r"[,;]", other) for other in sample)
    if "\t\t" in line and " " not in line and len({len(other.split()) for other in sample}) == 1:
        return True
    return bool(re.fullmatch(r"[-+.\d\s]+", line) and re.search(r"\d +[-+\d]", line))


def _mixes_tabs_and_spaces(sample: list[str]) -> bool:
    """Whether rows that differ at their tabs agree at their spaces. The sample runs backwards."""
    words = {word for line in sample if "\t" in line for word in line.split()}
    rows = list(sample)
    # A title has no tab, and shares no word with the rows.
    while "\t" not in rows[-1] and words.isdisjoint(rows[-1].split()[:2]):
        rows.pop()
    tabs, widths = {row.count("\t") for row in rows}, {len(row.split()) for row in rows}
    return len(tabs) > 1 and len(widths) == 1


def _split_quoted(number: int, first: str, remaining: Iterator[str], delimiter: str) -> list[str]:
    def lines() -> Iterator[str]:
        # The CSV reader asks for another line only while a quoted cell is open.
        yield first
        yield from (f" {line}" for line in remaining)
        raise AmemError(f"line {number}: a quotation mark is never closed")

    try:
        return next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise AmemError(f"line {number}: {error}; check the quotation marks") from None

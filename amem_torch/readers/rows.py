"""Splitting of delimited text into rows of cells, for pattern tables and edge lists alike."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from amem_torch.errors import AmemError

# The comma is last because it also occurs inside numbers and names.
DELIMITERS = "\t;|,"
SPACES = " "
SAMPLE_LINES = 40
SAMPLE_CHARACTERS = 2000

# A spreadsheet error such as #DIV/0! is a bad cell, not a comment.
COMMENT_OR_BLANK = re.compile(r'\s*($|#(?!N/A|[A-Z/0]+[!?])|%|//|"# |```)')
TOTAL_LABELS = ("total", "totals", "grand total")
TRAILING_COMMENT = re.compile(r"\s+#(\s.*)?$")
EXCEL_DELIMITER_LINE = re.compile(r'\s*"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
QUOTED_OR_ATTRIBUTES = re.compile(r'"[^"]*"|\{[^{}]*\}?')
SPACED_CELL = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|“([^”]*)”|(\{.*\}|\S+)""")
SPACED_MARKS = re.compile("[\"'“{]")
DECIMAL_COMMA = re.compile(r"[^\w,]?\d+,\d+([eE][+-]?\d+)?")


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(text: str) -> Iterator[Row]:
    """Rows without comments, blank rows, padding or empty cells at the end."""
    lines = text.split("\n")
    declared = EXCEL_DELIMITER_LINE.match(text)
    if declared:
        lines[declared[0].count("\n") - 1] = ""
    delimiter = declared[1] if declared else _find_delimiter(lines)
    remaining = enumerate(lines, start=1)
    for number, line in remaining:
        if not _has_content(line):
            continue
        if "#" in line and '"' not in line:
            line = TRAILING_COMMENT.sub("", line)
        if delimiter == SPACES:
            cells = _split_at_spaces(line)
        elif '"' in line:
            cells = _split_quoted(number, line, remaining, delimiter)
        else:
            cells = line.split(delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def is_total(cells: list[str]) -> bool:
    return cells[0].casefold().removesuffix(":") in TOTAL_LABELS


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., far enough to tell."""
    if len(cells) < 3 or cells[0] not in ("0", "1"):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, start=int(cells[0])))


def usual_width(rows: Iterable[Row]) -> int:
    """The commonest number of cells; in a tie the later rows win, as titles come first."""
    return Counter(reversed([len(row.cells) for row in rows])).most_common(1)[0][0]


def _has_content(line: str) -> bool:
    return not COMMENT_OR_BLANK.match(line)


def _find_delimiter(lines: list[str]) -> str:
    """Judged from the last lines, which are clear of titles."""
    sample: list[str] = []
    for line in filter(_has_content, reversed(lines)):
        start = TRAILING_COMMENT.sub("", line[:SAMPLE_CHARACTERS])
        sample.append(QUOTED_OR_ATTRIBUTES.sub("_", start).strip())
        if len(sample) == SAMPLE_LINES:
            break
    for delimiter in DELIMITERS:
        holders = [line for line in sample if delimiter in line]
        in_most = len(holders) * 2 > len(sample)
        in_later_half = len(holders) * 2 == len(sample) > 0 and delimiter in sample[0]
        if not (in_most or in_later_half):
            continue
        if delimiter == "," and all(map(_commas_are_decimal, holders)):
            break
        if delimiter == "\t" and any(_tab_is_padding(line, sample) for line in sample):
            continue
        return delimiter
    return SPACES


def _commas_are_decimal(line: str) -> bool:
    """Whether spaces separate the cells, as in "1,0 -1,0" or "a b 0,5"."""
    words = line.split()
    if len(line) == SAMPLE_CHARACTERS:
        words.pop()
    return len(words) > 1 and all(DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)


def _tab_is_padding(line: str, sample: list[str]) -> bool:
    """Whether tabs merely align cells that commas, semicolons or spaces separate."""
    if re.search(r"[,;]\t", line):
        return all(re.search(r"[,;]", other) for other in sample)
    if "\t\t" in line and " " not in line and len({len(other.split()) for other in sample}) == 1:
        return True
    return bool(re.fullmatch(r"[-+.\d\s]+", line) and re.search(r"\d +[-+\d]", line))


def _split_at_spaces(line: str) -> list[str]:
    if not SPACED_MARKS.search(line):
        return line.split()
    return ["".join(groups).replace('""', '"') for groups in SPACED_CELL.findall(line)]


def _split_quoted(
    number: int, first: str, remaining: Iterator[tuple[int, str]], delimiter: str
) -> list[str]:
    def lines() -> Iterator[str]:
        # The CSV reader asks for another line only while a quoted cell is open.
        yield first
        yield from (f" {line}" for _, line in remaining)
        raise AmemError(f"line {number}: a quotation mark is never closed")

    try:
        return next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise AmemError(f"line {number}: {error}; check the quotation marks") from None

"""Splitting of delimited text into rows of cells, for pattern tables and edge lists alike."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice, takewhile
from typing import NamedTuple

from amem_torch.errors import AmemError
from amem_torch.io.delimiters import (
    COMMENT_OR_BLANK,
    SPACES,
    TRAILING_COMMENT,
    find_delimiter,
    has_content,
)

# A layout is settled from this many rows, so that a long file with bad values fails early.
HEAD_ROWS = 50

TOTAL_LABELS = ("total", "totals", "grand total")
EXCEL_DELIMITER_LINE = re.compile(r'\s*"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
SPACED_CELL = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|“([^”]*)”|(\{.*\}|\S+)""")
SPACED_MARKS = re.compile("[\"'“{]")


class TextRow(NamedTuple):
    """`cells` lack padding and empty cells at the end, of which there were `blanks`."""

    line: int
    cells: list[str]
    blanks: int = 0


class TextTable:
    """Rows without comments or blank rows. They can be read again and again, and are not held."""

    def __init__(self, blocks: Callable[[], Iterator[str]], delimiter: str | None = None) -> None:
        self._blocks = blocks
        start = next(blocks(), "")
        self._first_lines = start.split("\n")
        declared = EXCEL_DELIMITER_LINE.match(start)
        self._declaring_line = declared[0].count("\n") if declared else 0
        self.delimiter = declared[1] if declared else delimiter or find_delimiter(self._first_lines)
        self.has_hash_word = False
        self.margin = 0
        self.longest_line = max(map(len, self._first_lines))

    @cached_property
    def head(self) -> list[TextRow]:
        return list(islice(self.rows(), HEAD_ROWS))

    def rows(self, take_block: Callable[[str], bool] = lambda _: False) -> Iterator[TextRow]:
        """`take_block` is offered each block past the head, and says if it read it in our place."""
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
                if number == self._declaring_line or not has_content(line):
                    self.has_hash_word |= bool(re.match(r"#\w", line))
                elif (row := self._split(number, line, iter(next_line, None))).cells:
                    count += 1
                    yield self._past_margin(row) if self.margin else row

    def skip_margin(self, columns: int) -> None:
        """From now on, leave out this many columns on the left, which must be empty."""
        self.margin = columns
        self.head = [self._past_margin(row) for row in self.head]

    def last_comment(self) -> list[str]:
        """The cells of the comment right above the first row, where NumPy puts a header."""
        comments = list(filter(str.strip, takewhile(COMMENT_OR_BLANK.match, self._first_lines)))
        if not comments or '"' in comments[-1]:
            return []
        return self._split(0, comments[-1].lstrip("#%/ "), iter(())).cells

    def starts_line_with(self, text: str) -> bool:
        return any(line.startswith(text) for line in self._first_lines)

    def _past_margin(self, row: TextRow) -> TextRow:
        if any(row.cells[: self.margin]):
            raise AmemError(f"line {row.line} starts to the left of the rows above it")
        return row._replace(cells=row.cells[self.margin :])

    def _split(self, number: int, line: str, remaining: Iterator[str]) -> TextRow:
        if "#" in line and '"' not in line:
            line = TRAILING_COMMENT.sub("", line)
        if self.delimiter == SPACES:
            cells = _split_at_spaces(line)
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


def _split_at_spaces(line: str) -> list[str]:
    if not SPACED_MARKS.search(line):
        return line.split()
    return ["".join(groups).replace('""', '"') for groups in SPACED_CELL.findall(line)]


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

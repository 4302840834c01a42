"""The result of reading patterns, and what is known of a file on the way to it."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from amem_torch.io.files import counted

# The result of reading patterns.
Grid = tuple[int, int]
MOST_NAMED = 5


@dataclass(frozen=True)
class PatternSet:
    """`bits` is (patterns, units) of -1/+1; `grid` is (height, width) where that is known.

    `form` is the kind of input, and `reading` the choices made in it, such as which end of a
    row is its label.
    """

    bits: NDArray[np.int8]
    names: list[str]
    grid: Grid | None
    form: str = "patterns"
    reading: tuple[str, ...] = ()

    def description(self) -> str:
        """One line that says what was read."""
        count, units = self.bits.shape
        size = f"{self.grid[0]} x {self.grid[1]} = " if self.grid else ""
        line = f"{self.form}: {counted(count, 'pattern')} of {size}{counted(units, 'unit')}"
        return f"{line} ({'; '.join(self.reading)})" if self.reading else line

    def flaws(self) -> list[str]:
        """Blank and identical patterns, which are recalled too easily to mean anything."""
        is_blank = self.bits.min(axis=1) == self.bits.max(axis=1)
        blank = [self.names[row] for row in np.flatnonzero(is_blank)]
        first_rows: dict[bytes, int] = {}
        copies = []
        for row in np.flatnonzero(~is_blank):
            first = first_rows.setdefault(np.packbits(self.bits[row] > 0).tobytes(), int(row))
            if first != row:
                copies.append(f"{self.names[row]} = {self.names[first]}")
        kinds = {"blank (all on or all off)": blank, "identical to an earlier one": copies}
        return [
            f"{len(names):,} of {counted(len(self.names), 'pattern')} "
            f"{'is' if len(names) == 1 else 'are'} {kind}: {_first_few(names)}"
            for kind, names in kinds.items()
            if names
        ]


def _first_few(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + ", ..." * (len(names) > MOST_NAMED)


def numbered(name: str, count: int) -> list[str]:
    """Names for the rows or frames of one file."""
    return [name] if count == 1 else [f"{name}#{number}" for number in range(1, count + 1)]


# What is known of one file's values before they are cut into patterns.
SMALLEST_SIDE = 3
WIDEST_ASPECT = 3


class RequestedSize(NamedTuple):
    """What the caller asked for, if anything."""

    units: int | None = None
    grid: Grid | None = None

    @property
    def picture(self) -> Grid | None:
        """The grid to fit a picture to."""
        side = math.isqrt(self.units or 0)
        return self.grid or ((side, side) if side * side == self.units else None)


class RowBlock(NamedTuple):
    """Rows of a text that follow each other without a blank line, title or comment."""

    line: int
    height: int


@dataclass
class Found:
    """`notes` are choices that the description states; `doubts` are those worth a warning."""

    values: NDArray[Any]
    form: str
    blocks: list[RowBlock] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    is_drawn: bool = False
    has_titles: bool = False
    has_header: bool = False
    has_labels: bool = False


def blocks_of(lines: list[int]) -> list[RowBlock]:
    """From the rows' line numbers. Text that is double-spaced throughout is one block."""
    gaps = [after - before for before, after in pairwise(lines)]
    spacing = min(gaps, default=1)
    starts = [0, *(row for row, gap in enumerate(gaps, start=1) if gap > spacing)]
    return [RowBlock(lines[start], stop - start) for start, stop in pairwise([*starts, len(lines)])]


def square_side(units: int) -> int | None:
    """The side of the square picture that so many values could well be."""
    side = math.isqrt(units)
    return side if side >= SMALLEST_SIDE and side * side == units else None


def is_picture_shaped(height: int, width: int) -> bool:
    short, long = sorted((height, width))
    return height == width > 1 or SMALLEST_SIDE <= short <= long <= WIDEST_ASPECT * short


def size_key(height: int, width: int) -> str:
    """The setting that asks for patterns of this size."""
    side = math.isqrt(height * width)
    return f"side={side}" if side * side == height * width else f"n={height * width}"

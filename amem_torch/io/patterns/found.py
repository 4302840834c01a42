"""What is known of one file's values before they are cut into patterns."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from numpy.typing import NDArray

from amem_torch.io.patterns.pattern_set import Grid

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

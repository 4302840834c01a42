"""The result of reading patterns, and the types and sizes that their readers share."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from amem_torch.io.files import counted

Grid = tuple[int, int]

SMALLEST_SIDE = 3
WIDEST_ASPECT = 3


@dataclass(frozen=True)
class PatternSet:
    """Patterns as `bits` of -1/+1, (patterns, units). `grid` is (height, width), if known.

    `form` is the kind of input, and `reading` the choices made in it, such as which end of a
    row is its label. `arguments` are the keys that read the same again without a guess, and
    `ignored` names the parts of the input that are in no pattern.
    """

    bits: NDArray[np.int8]
    names: list[str]
    grid: Grid | None
    form: str = "patterns"
    reading: tuple[str, ...] = ()
    arguments: dict[str, object] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()

    def description(self) -> str:
        """One line that says what was read."""
        count, units = self.bits.shape
        size = f"{self.grid[0]} x {self.grid[1]} = " if self.grid else ""
        line = f"{self.form}: {counted(count, 'pattern')} of {size}{counted(units, 'unit')}"
        return f"{line} ({'; '.join(self.reading)})" if self.reading else line


@dataclass
class RawPatterns:
    """One file's values, before they are divided into patterns and binarised.

    `blocks` is what `blocks_of` gives. `notes` go into the description of the result.
    """

    values: NDArray[Any]
    form: str
    blocks: dict[int, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_drawn: bool = False
    has_titles: bool = False
    has_header: bool = False
    has_labels: bool = False


class RequestedSize(NamedTuple):
    """What the caller asked for, if anything."""

    units: int | None = None
    grid: Grid | None = None

    @property
    def picture(self) -> Grid | None:
        """The grid to fit a picture to."""
        side = math.isqrt(self.units or 0)
        return self.grid or ((side, side) if side * side == self.units else None)


def numbered(name: str, count: int) -> list[str]:
    """Names for the rows or frames of one file."""
    return [name] if count == 1 else [f"{name}#{number}" for number in range(1, count + 1)]


def blocks_of(lines: list[int]) -> dict[int, int]:
    """{first line: height} of each run of adjacent lines. Double-spaced text is one run."""
    gaps = [after - before for before, after in pairwise(lines)]
    spacing = min(gaps, default=1)
    starts = [0, *(row for row, gap in enumerate(gaps, start=1) if gap > spacing)]
    return {lines[start]: stop - start for start, stop in pairwise([*starts, len(lines)])}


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

"""The result of reading patterns, and the shapes that a picture may have."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from amem_torch.io.files import counted, ignoring
from amem_torch.io.patterns.keys import Grid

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
        choices = f" ({'; '.join(self.reading)})" if self.reading else ""
        return line + choices + ignoring(self.ignored)


def numbered(name: str, count: int) -> list[str]:
    """Names for the rows or frames of one file."""
    return [name] if count == 1 else [f"{name}#{number}" for number in range(1, count + 1)]


def square_side(units: int) -> int | None:
    """The side of the square picture that so many values could well be."""
    side = math.isqrt(units)
    return side if side >= SMALLEST_SIDE and side * side == units else None


def is_picture_shaped(height: int, width: int) -> bool:
    short, long = sorted((height, width))
    return height == width > 1 or SMALLEST_SIDE <= short <= long <= WIDEST_ASPECT * short

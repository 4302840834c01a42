"""The result of reading patterns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Grid = tuple[int, int]


@dataclass(frozen=True)
class PatternSet:
    """`bits` is (patterns, units) of -1/+1; `grid` is (height, width) where that is known."""

    bits: NDArray[np.int8]
    names: list[str]
    grid: Grid | None


def numbered(name: str, count: int) -> list[str]:
    """Names for the rows or frames of one file."""
    return [name] if count == 1 else [f"{name}#{number}" for number in range(1, count + 1)]

"""Where units sit: on a ring or a square torus, with distances that wrap."""

import functools
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Lattice:
    """A ring (one row) or a torus. Unit i sits at row i // width and column i % width."""

    height: int
    width: int

    @property
    def units(self) -> int:
        return self.height * self.width

    @property
    def is_ring(self) -> bool:
        return self.height == 1

    def __str__(self) -> str:
        return f"ring of {self.width}" if self.is_ring else f"{self.height}x{self.width} torus"

    def lengths(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The Euclidean lengths of these row and column steps, taken the short way round."""
        rows, columns = rows % self.height, columns % self.width
        rows = np.minimum(rows, self.height - rows)
        columns = np.minimum(columns, self.width - columns)
        return np.sqrt(rows * rows + columns * columns)

    @functools.lru_cache(maxsize=16)  # noqa: B019 - a lattice is two integers
    def nearest(self, count: int) -> np.ndarray:
        """The (count, 2) row and column steps to the nearest units, nearest first.

        Among equally distant units, a step comes with its opposite and then its quarter turns.
        """
        reach = count if self.is_ring else int(np.sqrt(count)) + 1
        axes = [
            np.arange(max(-reach, -((size - 1) // 2)), min(reach, size // 2) + 1)
            for size in (self.height, self.width)
        ]
        rows, columns = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
        opposite = (rows < 0) | ((rows == 0) & (columns < 0))
        down, across = np.where(opposite, -rows, rows), np.where(opposite, -columns, columns)
        turned = across <= 0
        family = np.where(turned, -across, down)
        order = np.lexsort((opposite, turned, family, rows * rows + columns * columns))
        return np.stack([rows, columns], axis=1)[order[1 : count + 1]]

    def nearest_lengths(self, count: int) -> np.ndarray:
        """The (count,) distances to the nearest units, in rising order."""
        return self.lengths(*self.nearest(count).T)

    @functools.lru_cache(maxsize=16)  # noqa: B019
    def random_wiring(self) -> float:
        """The mean distance between two different units."""
        lengths = self.lengths(np.arange(self.height)[:, None], np.arange(self.width)[None, :])
        return float(lengths.sum() / (self.units - 1))


# A lattice, an array of (units, dimensions) positions, or nothing known.
Layout = Lattice | np.ndarray | None

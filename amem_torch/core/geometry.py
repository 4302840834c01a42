"""Where units sit, on a ring, a torus or anywhere, and how long their connections are."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from amem_torch.core.network import Connectivity
from amem_torch.errors import AmemError
from amem_torch.jit import inlined, kernel, simd

_LENGTHS_AT_ONCE = 128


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


def coordinates(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The positions (units, dimensions), and the length after which each axis wraps."""
    if isinstance(layout, Lattice):
        sizes = np.array([layout.width] if layout.is_ring else [layout.height, layout.width])
        return np.indices(tuple(sizes), float).reshape(len(sizes), -1).T.copy(), sizes.astype(float)
    if layout is None:
        raise AmemError("the units have no positions")
    return np.ascontiguousarray(layout), np.full(layout.shape[1], np.inf)


def total_wiring(connectivity: Connectivity, layout: Layout) -> np.ndarray:
    """The summed length of each network's connections, (batch,). NaN without positions."""
    rows, sources = map(connectivity.rows_of, range(connectivity.batch)), connectivity.sources
    if connectivity.positions is not None:
        spaces = zip(rows, map(coordinates, connectivity.positions), strict=True)
        return np.array([_total_length(each, sources, *space) for each, space in spaces])
    if layout is None:
        return np.full(connectivity.batch, np.nan)
    if isinstance(layout, Lattice):
        sizes = layout.height, layout.width, np.empty(_LENGTHS_AT_ONCE)
        return np.array([_total_on_lattice(each, sources, *sizes) for each in rows])
    return np.array([_total_length(each, sources, *coordinates(layout)) for each in rows])


def mean_wiring(connectivity: Connectivity, layout: Layout) -> np.ndarray:
    """The mean length of each network's connections, (batch,). NaN without positions."""
    return total_wiring(connectivity, layout) / np.maximum(connectivity.connections, 1)


def wiring_columns(connectivity: Connectivity, layout: Layout) -> dict[str, np.ndarray]:
    """The result columns `wiring` and, for null networks, `moved`; each is (batch,)."""
    moved = {} if connectivity.moved is None else {"moved": connectivity.moved}
    return {"wiring": mean_wiring(connectivity, layout)} | moved


def random_wiring(layout: Layout) -> float:
    """The mean distance between two units. Of many positions, 2000 evenly spaced ones are used."""
    if layout is None:
        return math.nan
    if isinstance(layout, Lattice):
        return layout.random_wiring()
    starts = layout[:: -(-len(layout) // 2000)]
    sums = [np.sqrt(((layout - start) ** 2).sum(1)).sum() for start in starts]
    return math.fsum(sums) / (len(starts) * (len(layout) - 1))


@inlined
def distance(positions: np.ndarray, periods: np.ndarray, unit: int, other: int) -> float:
    """The Euclidean distance between two units, on axes that wrap after `periods`."""
    square = 0.0
    for axis in range(len(periods)):
        apart = abs(positions[unit, axis] - positions[np.uint32(other), axis])
        square += min(apart, periods[axis] - apart) ** 2
    return math.sqrt(square)


@kernel
def _total_length(
    rows: np.ndarray, sources: np.ndarray, positions: np.ndarray, periods: np.ndarray
) -> float:
    total = 0.0
    for unit in range(len(positions)):
        for edge in range(rows[unit], rows[unit + 1]):
            total += distance(positions, periods, unit, sources[edge])
    return total


@kernel
def _total_on_lattice(
    rows: np.ndarray, sources: np.ndarray, height: int, width: int, lengths: np.ndarray
) -> float:
    """`_total_length` without a table of positions. The lengths are found in vectors."""
    total, per_row = 0.0, 1 / width
    for unit in range(height * width):
        y, x, end = unit // width, unit % width, rows[unit + 1]
        for start in range(rows[unit], end, len(lengths)):
            count = min(end - start, len(lengths))
            for index in range(count):
                source = np.int32(simd.at(sources, start + index))
                row = np.float64(np.int32((source + 0.5) * per_row))
                down, across = abs(row - y), abs(source - row * width - x)
                down, across = min(down, height - down), min(across, width - across)
                lengths[index] = math.sqrt(down * down + across * across)
            for index in range(count):
                total += lengths[index]
    return total

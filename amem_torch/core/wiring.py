"""Measures wiring length: the distance between the two ends of each connection."""

import math

import numpy as np

from amem_torch.core.geometry import Lattice, Layout
from amem_torch.core.network import Connectivity
from amem_torch.errors import AmemError
from amem_torch.jit import inlined, kernel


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
    if connectivity.positions is not None:
        spaces = list(map(coordinates, connectivity.positions))
    elif layout is None:
        return np.full(connectivity.batch, np.nan)
    else:
        spaces = [coordinates(layout)] * connectivity.batch
    return np.array(
        [
            _total_length(connectivity.rows_of(b), connectivity.sources, *space)
            for b, space in enumerate(spaces)
        ]
    )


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

"""Patterns from a file or a folder of any supported kind."""

import math
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.files import existing_path, naming, quoted, warn
from amem_torch.io.patterns.data_files import read_data_files, read_values
from amem_torch.io.patterns.folders import Kind, kind_of, pattern_files
from amem_torch.io.patterns.found import RequestedSize, is_picture_shaped, square_side
from amem_torch.io.patterns.pattern_set import Grid, PatternSet
from amem_torch.io.patterns.pictures import read_pictures
from amem_torch.io.patterns.thresholds import METHODS


def read_patterns(
    path: str | Path,
    *,
    units: int | None = None,
    grid: Grid | None = None,
    binarise: str = "otsu",
    data_array: str | None = None,
) -> PatternSet:
    """Read pictures, drawings, tables or arrays; docs/files.md lists what is accepted."""
    if binarise not in METHODS:
        raise AmemError(f"binarise must be {' or '.join(METHODS)}, not {quoted(binarise)}")
    if units is not None and not is_positive_integer(units):
        raise AmemError(f"units must be a positive whole number, not {quoted(units)}")
    if grid is not None:
        grid = _checked_grid(grid, units)
        units = grid[0] * grid[1]
    source = existing_path(path)
    files = pattern_files(source)
    if kind_of(next(iter(files.values()))) is not Kind.PICTURE:
        patterns = read_data_files(source, files, RequestedSize(units, grid), binarise, data_array)
    elif data_array is None:
        patterns = read_pictures(source, files, RequestedSize(units, grid), binarise)
    else:
        raise AmemError(f"{source}: data_array does not apply to pictures")
    for flaw in patterns.flaws():
        warn(source, flaw)
    return patterns


def own_grid(path: str | Path, data_array: str | None = None) -> Grid | None:
    """The (height, width) of the first file's patterns, or None for pictures, which fit any.

    A row of a table is a square if its length allows, and else has a height of 1.
    """
    files = pattern_files(existing_path(path))
    first = next(iter(files.values()))
    if kind_of(first) is Kind.PICTURE:
        return None
    with naming(first):
        found = read_values(first, RequestedSize(), data_array)
    shape = found.values.shape
    is_one_grid = len(shape) == 2 and is_picture_shaped(*shape) and not square_side(shape[1])
    if len(files) > 1 and is_one_grid and not found.has_labels:
        return shape[0], shape[1]
    for doubt in found.doubts:
        warn(first, doubt)
    shape = shape[1:]
    units = math.prod(shape)
    return (shape[0], shape[1]) if len(shape) == 2 else RequestedSize(units).picture or (1, units)


def is_positive_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def _checked_grid(grid: Any, units: int | None) -> Grid:
    if np.shape(grid) != (2,) or not all(map(is_positive_integer, grid)):
        raise AmemError(f"grid must be a positive (height, width), not {quoted(grid)}")
    height, width = map(int, grid)
    if units not in (None, height * width):
        raise AmemError(f"a grid of {height} x {width} has {height * width} units, not {units}")
    return height, width

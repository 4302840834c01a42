"""Patterns from the files that are no pictures: tables, drawings and arrays."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.arrays import LOADERS, check_array_bytes, read_array, without_tensors
from amem_torch.io.content import PartSelector, checked_choice
from amem_torch.io.files import counted, naming, reported_as, warn
from amem_torch.io.opening import Opened, open_file
from amem_torch.io.patterns.drawings import read_drawing
from amem_torch.io.patterns.found import (
    Found,
    RequestedSize,
    is_picture_shaped,
    size_key,
    square_side,
)
from amem_torch.io.patterns.grey import are_grey, cut
from amem_torch.io.patterns.layouts import arranged
from amem_torch.io.patterns.pattern_set import Grid, PatternSet, numbered
from amem_torch.io.patterns.signs import to_signs
from amem_torch.io.patterns.tables import read_table
from amem_torch.io.rows import TextTable
from amem_torch.utils.checks import check_pattern_size

GREY = "grey levels"


def read_data_files(
    source: Path, files: dict[str, Path], size: RequestedSize, binarise: str, data_array: str | None
) -> PatternSet:
    parts: list[NDArray[np.int8]] = []
    names: list[str] = []
    notes: list[str] = []
    doubts: dict[str, Path] = {}
    grid = size.grid
    for name, path in files.items():
        with naming(path):
            found = read_values(path, size, data_array)
            bits, own_grid = _as_signs(found, size, binarise)
            if parts and bits.shape[1] != parts[0].shape[1]:
                raise AmemError(
                    f"has {bits.shape[1]} units, but {names[0]} has {parts[0].shape[1]}"
                )
            if grid and own_grid and own_grid != grid:
                raise AmemError(f"holds grids of shape {own_grid}, but {grid} is expected")
            grid = grid or own_grid
            parts.append(bits)
            names += numbered(name, len(bits))
            check_pattern_size(len(names), bits.shape[1])
        notes += found.notes
        doubts |= {doubt: path for doubt in found.doubts if doubt not in doubts}
    for doubt, path in doubts.items():
        warn(path, doubt)
    if not size.units and not grid and not doubts:
        _warn_if_each_file_is_a_grid(source, parts)
    if binarise != "otsu" and not any(note.startswith(GREY) for note in notes):
        warn(source, f"binarise={binarise} has no effect, as the values are bits already")
    form = found.form if len(files) == 1 else counted(len(files), "file")
    return PatternSet(np.concatenate(parts), names, grid, form, tuple(dict.fromkeys(notes)))


def read_values(path: Path, size: RequestedSize, data_array: str | None) -> Found:
    """With `values` as (patterns, units) or (patterns, height, width), not yet binarised."""
    choice = checked_choice("data_array", data_array, preferred="patterns")
    file = open_file(path, choice)
    found = _array(file, choice) if file.format in LOADERS else _text(file, size)
    choice.check_used()
    found.notes[:0] = [choice.taken] if choice.taken else []
    found.values = arranged(found, size)
    return found


def _text(file: Opened, size: RequestedSize) -> Found:
    if file.table and file.format != formats.TEXT:
        return read_table(file.table, file.format, size.units)
    table = file.table
    if file.format == formats.PICTURE:
        # A row that is labelled P1 starts as a PBM picture does.
        with file.content.open() as stream:
            if stream.read(1) != b"P" or file.content.suffix not in (
                ".txt",
                ".dat",
                ".tsv",
                ".csv",
            ):
                raise AmemError("holds a picture; unpack it, or give it a picture's suffix")
        table = TextTable(file.text.blocks)
    if table is None:
        raise formats.not_read(file.format, "patterns")
    return read_drawing(file.text, size) or read_table(table, "table", size.units)


def _array(file: Opened, choice: PartSelector) -> Found:
    def fits(shape: tuple[int, ...]) -> bool:
        """Vectors and scalars beside a matrix are its labels and settings."""
        return len(shape) - (shape.count(1) if file.format == formats.MATLAB else 0) > 1

    array = read_array(file.content, choice, fits)
    # A sparse or broadcast array can be far larger than its file.
    check_array_bytes(tuple(array.shape), array.dtype.itemsize)
    with reported_as("its tensor cannot be read as an array"):
        return Found(np.asarray(without_tensors(array)), file.format)


def _as_signs(
    found: Found, size: RequestedSize, binarise: str
) -> tuple[NDArray[np.int8], Grid | None]:
    values: NDArray[Any] = found.values
    units = math.prod(values.shape[1:])
    grid = (values.shape[1], values.shape[2]) if values.ndim == 3 else None
    if not are_grey(values):
        return to_signs(values.reshape(-1, units), units).bits, grid
    check_pattern_size(len(values), size.units or units)
    found.notes.append(f"{GREY} cut by {binarise}, high is on")
    if grid and size.picture and size.picture != grid:
        found.notes.append(f"resized from {grid[0]} x {grid[1]}")
        return cut(values, size.picture, binarise), size.picture
    side = square_side(units)
    return cut(values, None, binarise), grid or size.grid or ((side, side) if side else None)


def _warn_if_each_file_is_a_grid(source: Path, parts: list[NDArray[np.int8]]) -> None:
    height, width = parts[0].shape
    if len(parts) > 1 and len(set(map(len, parts))) == 1 and is_picture_shaped(height, width):
        warn(
            source,
            "each row was read as a pattern, but each file could be one grid "
            f"({size_key(height, width)}); give {size_key(1, width)} to confirm it",
        )

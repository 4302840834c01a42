"""Divide a file's values into patterns: as rows, as grids, or along one long row."""

from collections import Counter
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import counted
from amem_torch.io.patterns.pattern_set import (
    SMALLEST_SIDE,
    WIDEST_ASPECT,
    RawPatterns,
    RequestedSize,
    is_picture_shaped,
    size_key,
    square_side,
)
from amem_torch.io.patterns.signs import HOW_TO_BINARISE, are_grey, rows_and_units

MOST_CLASSES = 100
HOW_TO_MARK_LABELS = "head the column of labels 'label'"
WIDEST_LETTER = 16


def arranged(raw: RawPatterns, size: RequestedSize) -> NDArray[Any]:
    """The values as (patterns, units), or as (patterns, height, width) if they are grids."""
    values, units = raw.values, size.units
    if values.size == 0 or not 1 <= values.ndim <= 4:
        rows_and_units(values.shape, units, "patterns")  # raises
    if values.ndim > 2:
        return _arrange_pictures(raw, size)
    if values.ndim == 1 or (values.shape[1] == 1 and units != 1):
        _column_to_rows(raw, units)
    return _arrange_by_shape(raw) if units is None else _arrange_by_size(raw, units, size)


def may_hold_class_numbers(values: NDArray[Any]) -> bool:
    """Whether an end column may hold classes. One odd number among bits is a typing error."""
    if values.dtype.kind not in "iuf":
        return False
    return are_grey(values) or bool(((values[:, [0, -1]] > 1).sum(axis=0) > 1).any())


def _arrange_pictures(raw: RawPatterns, size: RequestedSize) -> NDArray[Any]:
    """An array with a grid for each pattern, and perhaps a single colour channel."""
    values, is_matlab = raw.values, raw.form == formats.MATLAB
    if values.ndim == 4:
        axes = [axis for axis in ((1, 3, 2) if is_matlab else (1, 3)) if values.shape[axis] == 1]
        if not axes:
            raise AmemError(
                f"an array of shape {values.shape} may hold colour pictures; "
                "save them in grey, as (patterns, height, width)"
            )
        values = values.squeeze(axes[0])
    count, height, width = values.shape
    fits_first, fits_last = height * width == size.units, count * height == size.units
    looks_last = count == height != width and height > 2
    if size.units:
        is_ambiguous = is_matlab and fits_first and fits_last
    else:
        is_ambiguous = looks_last or (is_matlab and (height != width or count == width))
    if is_matlab and not fits_first and (fits_last or looks_last):
        raw.notes.append("patterns along the last axis")
        values, looks_last = values.transpose(2, 0, 1), False
    elif is_ambiguous:
        raw.warnings.append(
            f"an array of shape {values.shape} was read as {counted(count, 'pattern')}; "
            "if they lie along the last axis, move it to the front"
        )
    count, height, width = values.shape
    can_be_fitted = size.picture and is_picture_shaped(height, width) and not looks_last
    if size.units not in (None, height * width) and not (can_be_fitted and are_grey(values)):
        raise AmemError(
            f"shape {values.shape} does not fit {size.units} units; "
            f"give {size_key(height, width)} for {counted(count, 'grid')} of {height} x {width}"
        )
    return values.reshape(count, -1) if 1 in (height, width) else values


def _column_to_rows(raw: RawPatterns, units: int | None) -> None:
    """Turn a single column into one row, or into a row for each of its blocks."""
    length = _common_height(raw)
    is_divided = raw.has_titles or (length is not None and length == units)
    if length and not is_divided and units != raw.values.size:
        raw.warnings.append(f"its blocks of {length} values were joined, but could be patterns")
    raw.values = raw.values.reshape(len(raw.blocks) if is_divided else 1, -1)
    raw.blocks, raw.has_titles = {}, False


def _common_height(raw: RawPatterns) -> int | None:
    heights = set(raw.blocks.values())
    return heights.pop() if len(raw.blocks) > 1 and len(heights) == 1 else None


def _arrange_by_shape(raw: RawPatterns) -> NDArray[Any]:
    values = raw.values
    rows, width = values.shape
    height = _common_height(raw)
    if raw.has_titles or (raw.is_drawn and len(raw.blocks) > 1):
        if not height:
            raise _grids_error(raw, None)
        return _stacked(raw, height)
    if height and _blocks_look_like_grids(raw, height):
        if square_side(width):
            raw.warnings.append(
                f"its blocks were read as grids; give side={width} to confirm it, "
                f"or {size_key(1, width)} if each row is a pattern"
            )
        return _stacked(raw, height)
    if raw.is_drawn and rows > width and rows % width == 0:
        raw.warnings.append(f"was read as one grid; give side={width} if it holds several")
    if raw.is_drawn and (rows > width or is_picture_shaped(rows, width)):
        return values[None]
    if (side := square_side(width - 1)) and may_hold_class_numbers(values):
        raw.warnings.append(
            f"its {width} columns were read as a label and {side} x {side} pixels; "
            f"give side={side} to confirm it, or n={width} if there is no label"
        )
        return _without_class_numbers(raw)
    if are_grey(values) and not square_side(width):
        if rows == width:
            return values[None]
        raise AmemError(
            f"holds numbers other than bits in {counted(width, 'column')}; "
            f"give n={width} if each row is a grey picture, or {HOW_TO_BINARISE}"
        )
    if other := _other_reading(raw):
        raw.warnings.append(
            f"each row was read as a pattern, but {other}; give {size_key(1, width)} to confirm it"
        )
    return values


def _grids_error(raw: RawPatterns, units: int | None) -> AmemError:
    height, width = _usual_height(raw), raw.values.shape[1]
    if line := next((line for line, rows in raw.blocks.items() if rows != height), None):
        advice = "; draw an empty row with dots as the ground" if raw.is_drawn else ""
        return AmemError(
            f"line {line}: the grid has {counted(raw.blocks[line], 'row')}, "
            f"but others have {height}{advice}"
        )
    return AmemError(
        f"holds {counted(len(raw.blocks), 'grid')} of {height} x {width}, "
        f"which do not fit {units} units; give {size_key(height, width)}"
    )


def _usual_height(raw: RawPatterns) -> int:
    heights = Counter(raw.blocks.values()).most_common(1)
    return heights[0][0] if heights else len(raw.values)


def _stacked(raw: RawPatterns, height: int) -> NDArray[Any]:
    if not raw.is_drawn:
        raw.notes.append("stacked grids")
    return raw.values.reshape(-1, height, raw.values.shape[1])


def _blocks_look_like_grids(raw: RawPatterns, height: int) -> bool:
    """False for groups of patterns, which have long rows, often of a square length."""
    width = raw.values.shape[1]
    if raw.has_header or raw.has_labels or height < SMALLEST_SIDE:
        return False
    is_narrow = width <= WIDEST_LETTER and not square_side(width)
    return height == width or (is_narrow and is_picture_shaped(height, width))


def _without_class_numbers(raw: RawPatterns) -> NDArray[Any]:
    """Rows that are one number too long, without the end that holds their class.

    MNIST has it first, and others last. A picture's corner, unlike a class, is mostly 0.
    """
    first, last = raw.values[:, 0], raw.values[:, -1]
    may_be_first, may_be_last = (
        np.isin(end, range(-1, MOST_CLASSES)).all() for end in (first, last)
    )
    if not may_be_first and not may_be_last:
        raise AmemError(
            f"has {raw.values.shape[1]} columns, but neither end holds whole numbers "
            f"below {MOST_CLASSES}, as a label would; {HOW_TO_MARK_LABELS}"
        )
    is_last = not may_be_first or (may_be_last and last.any() and not first.any())
    end = "last" if is_last else "first"
    raw.notes.append(f"labels in the {end} column")
    is_no_corner = np.count_nonzero(last) * 2 > len(last) and last.min() < last.max()
    if may_be_first and may_be_last and (is_last or is_no_corner):
        raw.warnings.append(
            f"either end could hold the labels, and the {end} column was left out; "
            f"to settle it, {HOW_TO_MARK_LABELS}"
        )
    return raw.values[:, :-1] if is_last else raw.values[:, 1:]


def _other_reading(raw: RawPatterns) -> str | None:
    rows, width = raw.values.shape
    if raw.has_labels:
        return None
    height = max(raw.blocks.values(), default=rows)
    could_be_grids = rows > width or (_common_height(raw) and is_picture_shaped(height, width))
    if len(raw.blocks) > 1 and height <= WIDEST_ASPECT * width and could_be_grids:
        return f"the blocks of rows could be grids ({size_key(height, width)})"
    if rows == width > 2 and not raw.has_header:
        return f"the square could be one grid (side={width})"
    if raw.form == formats.MATLAB and rows > width and not square_side(width):
        return "MATLAB programs often keep one in each column (then save the transpose)"
    return None


def _arrange_by_size(raw: RawPatterns, units: int, size: RequestedSize) -> NDArray[Any]:
    values = raw.values
    rows, width = values.shape
    height = _common_height(raw)
    is_drawn_grids = raw.is_drawn and len(raw.blocks) > 1
    if width == units and not (is_drawn_grids and is_picture_shaped(height or 0, width)):
        return values
    if height and height * width == units:
        return _stacked(raw, height)
    if is_drawn_grids or raw.has_titles:
        raise _grids_error(raw, units)
    if rows * width == units:
        if (rows, width) != size.grid and square_side(width) and width > WIDEST_ASPECT * rows:
            raw.warnings.append(
                f"its {rows} rows were read as one pattern; "
                f"give {size_key(1, width)} if each row is a pattern"
            )
        return values[None]
    if width == units + 1 and may_hold_class_numbers(values):
        return _without_class_numbers(raw)
    if rows == 1 and width % units == 0:
        raw.notes.append(f"one long row of {width:,} values")
        return values.reshape(-1, units)
    if size.picture and size.picture[1] == width and _divides_into(raw, size.picture[0]):
        return _stacked(raw, size.picture[0])
    if len(raw.blocks) > 1 and is_picture_shaped(_usual_height(raw), width):
        raise _grids_error(raw, units)
    raise _shape_error(raw, units)


def _divides_into(raw: RawPatterns, height: int) -> bool:
    """Whether the rows are grids of this height, with breaks missing or else with stray ones."""
    rows, width = raw.values.shape
    breaks = set(accumulate(raw.blocks.values())) | {rows}
    ends = set(range(height, rows + 1, height))
    could_be_transposed = rows == height * width and len(breaks) == 1
    if rows % height or raw.has_labels or could_be_transposed:
        return False
    return breaks <= ends or ends <= breaks


def _shape_error(raw: RawPatterns, units: int) -> AmemError:
    rows, width = shape = raw.values.shape
    if rows == units:
        grids = ", or blank lines between grids" if width * width == units and raw.blocks else ""
        return AmemError(
            f"shape {shape} looks transposed; expected {shape[::-1]}, one pattern a row{grids}"
        )
    if raw.is_drawn and is_picture_shaped(rows, width):
        advice = f"{size_key(rows, width)} for one grid"
    elif square_side(width - 1) and may_hold_class_numbers(raw.values):
        advice = f"{size_key(1, width - 1)} for a label and a picture in each row"
    else:
        advice = f"{size_key(1, width)} for a pattern in each row"
    return AmemError(f"shape {shape} does not fit {units} units; give {advice}")

"""How a file's values divide into patterns, and which of its columns are labels."""

import re
from collections import Counter
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import counted, quoted
from amem_torch.io.patterns.pattern_set import (
    SMALLEST_SIDE,
    WIDEST_ASPECT,
    Found,
    RequestedSize,
    is_picture_shaped,
    size_key,
    square_side,
)
from amem_torch.io.patterns.signs import (
    HOW_TO_BINARISE,
    MISSING,
    WORD,
    are_grey,
    code,
    has_digit,
    rows_and_units,
)
from amem_torch.io.tables import TextRow, counts_up

# Which columns of a table hold labels, and no units.
LABEL_HEADING = re.compile(
    r"|unnamed: ?\d+|(\w+[ _.])?(label|class|name|id|index|target|category)s?|idx|row|pattern|file",
    re.IGNORECASE,
)
MOST_CLASSES = 100
HOW_TO_MARK_LABELS = "head the column of labels 'label'"


def value_columns(
    header: list[str], rows: list[TextRow], units: int | None, is_grey: bool
) -> slice:
    """The columns that remain once labels are trimmed from both sides."""
    start, stop = 0, len(rows[0].cells)

    def holds_labels(column: int) -> bool:
        width = stop - start
        return width > 1 and _holds_labels(column, header, rows, width, units, is_grey)

    while holds_labels(start):
        start += 1
    while holds_labels(stop - 1):
        stop -= 1
    return slice(start, stop)


def _holds_labels(
    column: int,
    header: list[str],
    rows: list[TextRow],
    width: int,
    units: int | None,
    is_grey: bool,
) -> bool:
    cells = [row.cells[column] for row in rows]
    codes = {code(cell) for cell in cells}
    if codes == {MISSING}:
        return not any(cells) and not (header and has_digit(header[column]))
    if header and LABEL_HEADING.fullmatch(header[column]):
        return True
    if width == units:
        return False
    # One odd cell among bits is a typing error, so a label column needs more evidence.
    if WORD in codes and min(codes) > 1 and (len(rows) > 1 or width - 1 == units or column == 0):
        return True
    if counts_up(cells) or (width - 1 == units and max(codes) > 1 and not is_grey):
        return True
    numbered = sum(map(has_digit, header))
    if header and not has_digit(header[column]) and numbered >= max(3, len(header) - 2):
        if max(codes) <= 1 and units is None:
            raise AmemError(
                f"column {quoted(header[column])} could be a unit or a label; "
                "give the number of units, or call the column 'label'"
            )
        return True
    return False


def without_class_numbers(found: Found) -> NDArray[Any]:
    """Rows that are one number too long, without the end that holds their class.

    MNIST has it first, and others last. A picture's corner, unlike a class, is mostly 0.
    """
    first, last = found.values[:, 0], found.values[:, -1]
    may_be_first, may_be_last = _could_be_classes(first), _could_be_classes(last)
    if not may_be_first and not may_be_last:
        raise AmemError(
            f"has {found.values.shape[1]} columns, but neither end holds whole numbers "
            f"below {MOST_CLASSES}, as a label would; {HOW_TO_MARK_LABELS}"
        )
    is_last = not may_be_first or (may_be_last and last.any() and not first.any())
    found.notes.append(f"labels in the {'last' if is_last else 'first'} column")
    is_no_corner = np.count_nonzero(last) * 2 > len(last) and last.min() < last.max()
    if may_be_first and may_be_last and (is_last or is_no_corner):
        found.doubts.append(
            f"either end could hold the labels, and the {'last' if is_last else 'first'} "
            f"column was left out; to settle it, {HOW_TO_MARK_LABELS}"
        )
    return found.values[:, :-1] if is_last else found.values[:, 1:]


def _could_be_classes(column: NDArray[Any]) -> bool:
    return bool(np.isin(column, np.arange(-1, MOST_CLASSES)).all())


# How a file's values divide into patterns: as rows, as grids, or along one long row.
WIDEST_LETTER = 16


def arranged(found: Found, size: RequestedSize) -> NDArray[Any]:
    """The values as (patterns, units), or as (patterns, height, width) if they are grids."""
    values, units = found.values, size.units
    if values.size == 0 or not 1 <= values.ndim <= 4:
        rows_and_units(values.shape, units, "patterns")
    if values.ndim > 2:
        return _pictures(found, size)
    if values.ndim == 1 or (values.shape[1] == 1 and units != 1):
        _lay_column_flat(found, units)
    return _at_own_size(found) if units is None else _at_size(found, units, size)


def _lay_column_flat(found: Found, units: int | None) -> None:
    length = _common_height(found)
    is_divided = found.has_titles or (length is not None and length == units)
    if length and not is_divided and units != found.values.size:
        found.doubts.append(f"its blocks of {length} values were joined, but could be patterns")
    found.values = found.values.reshape(len(found.blocks) if is_divided else 1, -1)
    found.blocks, found.has_titles = [], False


def _at_size(found: Found, units: int, size: RequestedSize) -> NDArray[Any]:
    values = found.values
    rows, width = values.shape
    height = _common_height(found)
    is_drawn_grids = found.is_drawn and len(found.blocks) > 1
    if width == units and not (is_drawn_grids and is_picture_shaped(height or 0, width)):
        return values
    if height and height * width == units:
        return _stacked(found, height)
    if is_drawn_grids or found.has_titles:
        raise _wrong_grids(found, units)
    if rows * width == units:
        if (rows, width) != size.grid and square_side(width) and width > WIDEST_ASPECT * rows:
            found.doubts.append(
                f"its {rows} rows were read as one pattern; "
                f"give {size_key(1, width)} if each row is a pattern"
            )
        return values[None]
    if width == units + 1 and _may_hold_class_numbers(values):
        return without_class_numbers(found)
    if rows == 1 and width % units == 0:
        found.notes.append(f"one long row of {width:,} values")
        return values.reshape(-1, units)
    if size.picture and size.picture[1] == width and _divides_into(found, size.picture[0]):
        return _stacked(found, size.picture[0])
    if len(found.blocks) > 1 and is_picture_shaped(_usual_height(found), width):
        raise _wrong_grids(found, units)
    raise _wrong_shape(found, units)


def _divides_into(found: Found, height: int) -> bool:
    """Whether the rows are grids of this height, with breaks missing or else with stray ones."""
    rows, width = found.values.shape
    breaks = set(accumulate(block.height for block in found.blocks)) | {rows}
    ends = set(range(height, rows + 1, height))
    could_be_transposed = rows == height * width and len(breaks) == 1
    if rows % height or found.has_labels or could_be_transposed:
        return False
    return breaks <= ends or ends <= breaks


def _at_own_size(found: Found) -> NDArray[Any]:
    values = found.values
    rows, width = values.shape
    height = _common_height(found)
    if found.has_titles or (found.is_drawn and len(found.blocks) > 1):
        if not height:
            raise _wrong_grids(found, None)
        return _stacked(found, height)
    if height and _blocks_look_like_grids(found, height):
        if square_side(width):
            found.doubts.append(
                f"its blocks were read as grids; give side={width} to confirm it, "
                f"or {size_key(1, width)} if each row is a pattern"
            )
        return _stacked(found, height)
    if found.is_drawn and rows > width and rows % width == 0:
        found.doubts.append(f"was read as one grid; give side={width} if it holds several")
    if found.is_drawn and (rows > width or is_picture_shaped(rows, width)):
        return values[None]
    if (side := square_side(width - 1)) and _may_hold_class_numbers(values):
        found.doubts.append(
            f"its {width} columns were read as a label and {side} x {side} pixels; "
            f"give side={side} to confirm it, or n={width} if there is no label"
        )
        return without_class_numbers(found)
    if are_grey(values) and not square_side(width):
        if rows == width:
            return values[None]
        raise AmemError(
            f"holds numbers other than bits in {counted(width, 'column')}; "
            f"give n={width} if each row is a grey picture, or {HOW_TO_BINARISE}"
        )
    if other := _other_reading(found):
        found.doubts.append(
            f"each row was read as a pattern, but {other}; give {size_key(1, width)} to confirm it"
        )
    return values


def _blocks_look_like_grids(found: Found, height: int) -> bool:
    """Rather than groups of patterns, which have long rows, often of a square length."""
    width = found.values.shape[1]
    if found.has_header or found.has_labels or height < SMALLEST_SIDE:
        return False
    is_narrow = width <= WIDEST_LETTER and not square_side(width)
    return height == width or (is_narrow and is_picture_shaped(height, width))


def _other_reading(found: Found) -> str | None:
    rows, width = found.values.shape
    if found.has_labels:
        return None
    height = max((block.height for block in found.blocks), default=rows)
    could_be_grids = rows > width or (_common_height(found) and is_picture_shaped(height, width))
    if len(found.blocks) > 1 and height <= WIDEST_ASPECT * width and could_be_grids:
        return f"the blocks of rows could be grids ({size_key(height, width)})"
    if rows == width > 2 and not found.has_header:
        return f"the square could be one grid (side={width})"
    if found.form == formats.MATLAB and rows > width and not square_side(width):
        return "MATLAB programs often keep one in each column (then save the transpose)"
    return None


def _pictures(found: Found, size: RequestedSize) -> NDArray[Any]:
    """An array with a grid for each pattern, and perhaps a single colour channel."""
    values, is_matlab = found.values, found.form == formats.MATLAB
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
        is_in_doubt = is_matlab and fits_first and fits_last
    else:
        is_in_doubt = looks_last or (is_matlab and (height != width or count == width))
    if is_matlab and not fits_first and (fits_last or looks_last):
        found.notes.append("patterns along the last axis")
        values, looks_last = values.transpose(2, 0, 1), False
    elif is_in_doubt:
        found.doubts.append(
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


def _stacked(found: Found, height: int) -> NDArray[Any]:
    if not found.is_drawn:
        found.notes.append("stacked grids")
    return found.values.reshape(-1, height, found.values.shape[1])


def _common_height(found: Found) -> int | None:
    heights = {block.height for block in found.blocks}
    return heights.pop() if len(found.blocks) > 1 and len(heights) == 1 else None


def _usual_height(found: Found) -> int:
    heights = Counter(block.height for block in found.blocks).most_common(1)
    return heights[0][0] if heights else len(found.values)


def _may_hold_class_numbers(values: NDArray[Any]) -> bool:
    """Among bits, one odd number at an end is more likely a typing error."""
    if values.dtype.kind not in "iuf":
        return False
    return are_grey(values) or bool(((values[:, [0, -1]] > 1).sum(axis=0) > 1).any())


def _wrong_grids(found: Found, units: int | None) -> AmemError:
    height, width = _usual_height(found), found.values.shape[1]
    if odd := next((block for block in found.blocks if block.height != height), None):
        advice = "; draw an empty row with dots as the ground" if found.is_drawn else ""
        return AmemError(
            f"line {odd.line}: the grid has {counted(odd.height, 'row')}, "
            f"but others have {height}{advice}"
        )
    return AmemError(
        f"holds {counted(len(found.blocks), 'grid')} of {height} x {width}, "
        f"which do not fit {units} units; give {size_key(height, width)}"
    )


def _wrong_shape(found: Found, units: int) -> AmemError:
    rows, width = shape = found.values.shape
    if rows == units:
        grids = ", or blank lines between grids" if width * width == units and found.blocks else ""
        return AmemError(
            f"shape {shape} looks transposed; expected {shape[::-1]}, one pattern a row{grids}"
        )
    if found.is_drawn and is_picture_shaped(rows, width):
        advice = f"{size_key(rows, width)} for one grid"
    elif square_side(width - 1) and _may_hold_class_numbers(found.values):
        advice = f"{size_key(1, width - 1)} for a label and a picture in each row"
    else:
        advice = f"{size_key(1, width)} for a pattern in each row"
    return AmemError(f"shape {shape} does not fit {units} units; give {advice}")

"""Convert arrays of bits, and grey levels, to -1 and +1."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from amem_torch.errors import AmemError
from amem_torch.io.arrays import as_array
from amem_torch.io.patterns.keys import Grid
from amem_torch.jit import kernel
from amem_torch.utils.checks import check_pattern_size

Coding = Literal["signs", "binary", "bool", "ones"]

ALLOWED_VALUES = "values must be -1/+1, 0/1 or true/false"
HOW_TO_BINARISE = "binarise first, e.g. `x > threshold`, or `x < 128` for grey values (dark is on)"

Grey = NDArray[np.float32]  # from 0 (black) to 1 (white)
Mask = NDArray[np.bool_]

# Mistakes in a table of bits, such as an index and a class, fill fewer columns than this.
FEWEST_GREY_COLUMNS = 3
SAMPLE_VALUES = 2**20
_FLOAT32 = np.dtype(np.float32)
_ONE = np.float32(1).view(np.uint32)


@dataclass(frozen=True)
class Signs:
    """`bits` is (patterns, units); `coding` and `shape` say how the values were given."""

    bits: NDArray[np.int8]
    coding: Coding
    shape: tuple[int, ...]


def to_signs(
    values: Any, units: int | None = None, what: str = "patterns", may_compile: bool = False
) -> Signs:
    """Copy -1/+1, 0/1 or boolean values into rows of -1/+1. `what` names them in errors.

    With `may_compile`, a kernel reads torch's default type. That is faster once Numba is loaded.
    """
    # A sparse or broadcast input can be far larger than the memory that it takes.
    given = tuple(values.shape) if hasattr(values, "shape") else None
    rows = None if given is None else _checked_rows(given, units, what)
    array = as_array(values, what)
    if array.dtype.kind not in "biuf":
        got = "text" if array.dtype.kind in "US" else f"{type(values).__name__} of {array.dtype}"
        raise AmemError(f"{what}: got {got}, but {ALLOWED_VALUES}")
    if rows is None or array.shape != given:
        rows = _checked_rows(array.shape, units, what)
    if may_compile and array.dtype == _FLOAT32 and array.flags.carray:
        bits = np.empty(rows, np.int8)
        are_signs, are_binary = _read_floats(array.ravel(), bits.ravel())
        if are_signs:
            return Signs(bits, "ones" if are_binary else "signs", array.shape)
        if are_binary:
            return Signs(bits, "binary", array.shape)
    bits, coding = _decoded(array, what)
    return Signs(bits.reshape(rows), coding, array.shape)


@kernel
def _read_floats(values: np.ndarray, bits: np.ndarray) -> tuple[bool, bool]:
    """Write float32 `values` to `bits`, and say whether all are ±1, and whether all are 0 or 1."""
    words, beyond_signs, beyond_binary = values.view(np.uint32), np.uint32(0), np.uint32(0)
    for place in range(len(words)):
        from_one = np.uint32(words[place] ^ _ONE)
        beyond_signs = np.uint32(beyond_signs | from_one << 1)
        beyond_binary = np.uint32(beyond_binary | min(words[place], from_one))
        bits[place] = -1 if from_one else 1
    return beyond_signs == 0, beyond_binary == 0


def _checked_rows(shape: tuple[int, ...], units: int | None, what: str) -> tuple[int, int]:
    rows = rows_and_units(shape, units, what)
    check_pattern_size(*rows)
    return rows


def signs_of(on: NDArray[np.bool_]) -> NDArray[np.int8]:
    bits = on.astype(np.int8, order="C")
    bits *= 2
    bits -= 1
    return bits


@functools.lru_cache(maxsize=256)
def rows_and_units(shape: tuple[int, ...], units: int | None, what: str) -> tuple[int, int]:
    """The (patterns, units) shape that an array of this shape stands for."""
    size = math.prod(shape)
    if size == 0:
        raise AmemError(f"{what}: empty, of shape {shape}")
    has_one_channel = len(shape) == 4 and 1 in (shape[1], shape[3])
    if units is None:
        if has_one_channel:
            return shape[0], size // shape[0]
        if len(shape) in (1, 2):
            return size // shape[-1], shape[-1]
        raise AmemError(f"{what}: expected shape (units,) or (patterns, units), got {shape}")
    if len(shape) in (1, 2) and size == units:
        return 1, units
    is_batch = len(shape) in (2, 3) or has_one_channel
    if is_batch and size == shape[0] * units:
        return shape[0], units
    if len(shape) == 2 and shape[0] == units:
        fault, expected = "looks transposed", f"{shape[::-1]}, one pattern a row"
    else:
        fault = f"does not fit {units} units"
        expected = f"({units},), (patterns, {units}) or grids of {units} values"
    raise AmemError(f"{what}: shape {shape} {fault}; expected {expected}")


def dark_pixels(grey: Grey, grid: Grid | None, method: str) -> Mask:
    """Which pixels are dark, after resizing the picture to `grid` if that is given."""
    if grid and grey.shape != grid:
        grey = np.asarray(Image.fromarray(grey).resize(grid[::-1], Image.Resampling.BOX))
    if grey.min() == grey.max():
        return grey < 0.5
    return _below_median(grey) if method == "median" else _below_otsu(grey)


def are_grey(values: NDArray[Any]) -> bool:
    """Whether the values are levels, as opposed to bits, even mistyped or partly unknown ones."""
    if values.dtype.kind not in "iuf" or values.size == 0:
        return False
    rows = values[: max(1, SAMPLE_VALUES * len(values) // values.size)]
    rows = np.nan_to_num(rows.reshape(len(rows), -1).astype(np.float64))
    is_one = np.abs(rows) == 1
    is_other = (rows != 0) & ~is_one
    # These are codes: 1 and 2 for off and on, or a half for unknown.
    if np.isin(rows[is_other], (0.5, 2)).all():
        return False
    if np.count_nonzero(is_other.any(axis=0)) < FEWEST_GREY_COLUMNS:
        return bool(not is_one.any() and is_other.sum() > 1)
    # Where white is 1, much of the ink may be.
    share = 10 if np.abs(rows).max() <= 1 else 1
    return bool(is_other.sum() * share > is_one.sum())


def binarised(pictures: NDArray[Any], grid: Grid | None, binarise: str) -> NDArray[np.int8]:
    """Each array of grey levels as a row of signs, resized to any `grid`. High is on."""
    low, high = min(0.0, float(pictures.min())), float(pictures.max())
    if not np.isfinite([low, high]).all():
        raise AmemError("some grey levels are NaN or infinite")
    shades = ((high - picture.astype(np.float64)) / (high - low or 1) for picture in pictures)
    masks = [dark_pixels(shade.astype(np.float32), grid, binarise).ravel() for shade in shades]
    return signs_of(np.stack(masks))


def _decoded(array: NDArray[Any], what: str) -> tuple[NDArray[np.int8], Coding]:
    """The values as -1 and +1, and how they were written. Valid ones are read only twice."""
    if array.dtype.kind == "b":
        return signs_of(array), "bool"
    on = np.equal(array, 1, order="C")
    other = array.item(on.argmin())
    if other == 1:
        return on.view(np.int8), "ones"
    if other in (0, -1):
        bits = on.view(np.int8)
        bits -= (array == other).view(np.int8)
        if np.count_nonzero(bits) == bits.size:
            return bits, "signs" if other else "binary"
    if np.isin(array, (-1, 0, 1)).all():
        advice = "binarise first, e.g. `x > 0` or `x >= 0`"
        raise AmemError(f"{what}: found both -1 and 0, so 0 could be on or off; {advice}")
    if np.isnan(array).any():
        raise AmemError(f"{what}: found NaN; fill the gaps and {HOW_TO_BINARISE}")
    others = f"others occur (range {array.min():g} to {array.max():g})"
    raise AmemError(f"{what}: {ALLOWED_VALUES}, but {others}; {HOW_TO_BINARISE}")


def _below_otsu(grey: Grey) -> Mask:
    """Otsu's method on the exact levels, since bins could merge two close tones."""
    levels, counts = np.unique(grey, return_counts=True)
    centred = levels.astype(np.float64) - grey.mean(dtype=np.float64)
    dark_counts = np.cumsum(counts, dtype=np.float64)[:-1]
    dark_sums = np.cumsum(centred * counts)[:-1]
    between_class_variance = dark_sums**2 / (dark_counts * (grey.size - dark_counts))
    return grey <= levels[np.argmax(between_class_variance)]


def _below_median(grey: Grey) -> Mask:
    upper_median = np.quantile(grey, 0.5, method="higher")
    # In a mostly black picture nothing is darker than the median.
    return grey < upper_median if upper_median > grey.min() else grey == upper_median

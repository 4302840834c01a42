"""Tensors, arrays and nested lists as rows of -1 and +1."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.arrays import without_tensors
from amem_torch.utils.checks import check_pattern_size

Coding = Literal["signs", "binary", "bool", "ones"]

ALLOWED_VALUES = "values must be -1/+1, 0/1 or true/false"
HOW_TO_BINARISE = "binarise first, e.g. `x > threshold`, or `x < 128` for grey values (dark is on)"


@dataclass(frozen=True)
class Signs:
    """`bits` is (patterns, units); `coding` and `shape` say how the values were given."""

    bits: NDArray[np.int8]
    coding: Coding
    shape: tuple[int, ...]


def to_signs(values: Any, units: int | None = None, what: str = "patterns") -> Signs:
    """Copy -1/+1, 0/1 or boolean values into rows of -1/+1. `what` names them in errors."""
    if hasattr(values, "shape"):
        # A sparse or broadcast input can be far larger than the memory that it takes.
        check_pattern_size(*rows_and_units(tuple(values.shape), units, what))
    array = _as_array(values, what)
    shape = rows_and_units(array.shape, units, what)
    check_pattern_size(*shape)
    coding = _coding(array, what)
    return Signs(signs_of(array > 0).reshape(shape), coding, array.shape)


def signs_of(on: NDArray[np.bool_]) -> NDArray[np.int8]:
    bits = on.astype(np.int8, order="C")
    bits *= 2
    bits -= 1
    return bits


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
        raise AmemError(
            f"{what}: shape {shape} looks transposed; expected {shape[::-1]}, one pattern a row"
        )
    raise AmemError(
        f"{what}: shape {shape} does not fit {units} units; expected ({units},), "
        f"(patterns, {units}) or grids of {units} values"
    )


def _as_array(values: Any, what: str) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise AmemError(f"{what}: some values are masked; fill them first")
    try:
        array = np.asarray(without_tensors(values))
        if array.dtype == object and array.ndim > 0:
            array = np.array(array.tolist())
    except ValueError:
        raise AmemError(f"{what}: the rows differ in length") from None
    except (TypeError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise AmemError(f"{what}: cannot be read as an array ({cause})") from error
    if array.dtype.kind in "US":
        raise AmemError(f"{what}: got text, but {ALLOWED_VALUES}")
    if array.dtype.kind not in "biuf":
        raise AmemError(f"{what}: got {type(values).__name__} of {array.dtype}; {ALLOWED_VALUES}")
    return array


def _coding(array: NDArray[Any], what: str) -> Coding:
    if array.dtype == bool:
        return "bool"
    low, high = array.min(), array.max()
    if np.isnan(low):
        raise AmemError(f"{what}: found NaN; fill the gaps and {HOW_TO_BINARISE}")
    if low >= -1 and high <= 1:
        ones, zeros, negatives = (np.count_nonzero(array == value) for value in (1, 0, -1))
        if ones == array.size:
            return "ones"
        if ones + zeros == array.size:
            return "binary"
        if ones + negatives == array.size:
            return "signs"
        if ones + zeros + negatives == array.size:
            raise AmemError(
                f"{what}: found both -1 and 0, so 0 could be on or off; "
                "binarise first, e.g. `x > 0` or `x >= 0`"
            )
    raise AmemError(
        f"{what}: {ALLOWED_VALUES}, but others occur (range {low:g} to {high:g}); {HOW_TO_BINARISE}"
    )

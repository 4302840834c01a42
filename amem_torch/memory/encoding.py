"""Answer in the form in which the user asked."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset

from amem_torch import io
from amem_torch.errors import AmemError
from amem_torch.io.arrays import without_tensors


@dataclass(frozen=True, eq=False)
class Given:
    """Patterns or probes as rows of -1 and +1, and how they were written."""

    bits: np.ndarray
    off: int  # -1, or 0 for 0/1 and boolean values
    shape: tuple[int, ...]
    dtype: torch.dtype
    axes: tuple[int, ...]  # the leading part of `shape`, which counts the rows

    @classmethod
    def of(cls, values: Any, units: int | None, what: str, usual_off: int = -1) -> "Given":
        """`values` may be a path. Values that are all 1 are taken to be coded as `usual_off`."""
        if isinstance(values, str | os.PathLike):
            bits = io.read_patterns(os.fspath(values), units=units).bits
            return cls(bits, usual_off, bits.shape, torch.get_default_dtype(), bits.shape[:1])
        values = _gathered(values, what)
        shape = _shape_of(values)
        axes = _leading_axes(shape, units) if units else None
        rows = _flattened(values, units) if units and axes and len(axes) > 1 else values
        signs = io.to_signs(rows, units, what)
        off = {"signs": -1, "ones": usual_off}.get(signs.coding, 0)
        name = str(getattr(values, "dtype", "int64")).removeprefix("torch.")
        dtype = torch.bool if signs.coding == "bool" else getattr(torch, name, None)
        if not isinstance(dtype, torch.dtype) or (off and not dtype.is_signed):
            dtype = torch.int64
        return cls(signs.bits, off, shape, dtype, (len(signs.bits),) if axes is None else axes)

    @property
    def row_shape(self) -> tuple[int, ...]:
        """Of one pattern or probe, as it was written."""
        return self.shape[len(self.axes) :]

    def for_one_network(self) -> "Given":
        """There, (P, 1, N) is P pictures of one row each."""
        are_rows = len(self.axes) > 1 and math.prod(self.axes[1:]) == 1
        return replace(self, axes=self.axes[:1]) if are_rows else self

    def by_run(self, runs: int, what: str) -> np.ndarray:
        """(runs, rows, units), from values whose first axis is the runs, or 1 for all alike."""
        first = self.axes[0] if self.axes else 1
        if first not in (1, runs):
            raise AmemError(
                f"{what}: shape {self.shape} does not fit {runs} networks; the first axis must be "
                f"{runs}, or 1 for all alike, as in {what}[None]"
            )
        rows = self.bits.reshape(first, -1, self.bits.shape[1])
        return np.broadcast_to(rows, (runs, *rows.shape[1:]))

    def like(self, states: torch.Tensor, shape: tuple[int, ...] | None = None) -> torch.Tensor:
        """Recode signs, and give them the user's shape."""
        coded = states if self.off else states.clamp(min=0)
        return coded.to(self.dtype).reshape(self.shape if shape is None else shape)


def _gathered(values: Any, what: str) -> Any:
    """All that a DataLoader or a Dataset holds. Of (input, label) pairs, the inputs."""
    loader = DataLoader(values, batch_size=256) if isinstance(values, Dataset) else values
    if not isinstance(loader, DataLoader):
        return values
    batches = [each[0] if isinstance(each, list | tuple) else each for each in loader]
    if not batches or not all(isinstance(each, torch.Tensor) for each in batches):
        raise AmemError(f"{what}: the loader must give tensors, or pairs that begin with one")
    if len({each.shape[1:] for each in batches}) > 1:
        raise AmemError(f"{what}: the loader's batches differ in shape")
    return torch.stack(batches) if loader.batch_sampler is None else torch.cat(batches)


def _shape_of(values: Any) -> tuple[int, ...]:
    if hasattr(values, "shape"):
        return tuple(values.shape)
    is_nested = isinstance(values, list | tuple)
    return (len(values), *(_shape_of(values[0]) if values else ())) if is_nested else ()


def _leading_axes(shape: tuple[int, ...], units: int) -> tuple[int, ...] | None:
    """Those before the units, which may be a row, a picture, or a picture with one channel."""
    for size in (1, 2, 3):
        if len(shape) >= size and math.prod(shape[-size:]) == units:
            if size == 3 and 1 not in (shape[-3], shape[-1]):
                return None
            has_channel = size == 2 and len(shape) > 3 and shape[-3] == 1
            return shape[: -size - has_channel]
    return None


def _flattened(values: Any, units: int) -> Any:
    if not hasattr(values, "shape"):
        return [row for part in values for row in _rows(part, units)]
    dense = values.to_dense() if isinstance(values, torch.Tensor) else values
    return dense.reshape(-1, units)


def _rows(values: Any, units: int) -> list[Any]:
    if math.prod(_shape_of(values)) <= units:
        return [np.ravel(without_tensors(values))]
    return [row for part in values for row in _rows(part, units)]

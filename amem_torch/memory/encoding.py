"""Convert a user's patterns or probes to rows of ±1, and restore their shape and type on output."""

import functools
import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset

from amem_torch import io
from amem_torch.core.patterns import Patterns
from amem_torch.errors import AmemError
from amem_torch.io.arrays import without_tensors
from amem_torch.memory.state import for_each_run

# NumPy converts faster than torch, and has these of its types.
_SHARED = ("bool", "uint8", "int8", "int16", "int32", "int64", "float16", "float32", "float64")
_IN_NUMPY = {getattr(torch, name): np.dtype(name) for name in _SHARED}
_IN_TORCH = {theirs: ours for ours, theirs in _IN_NUMPY.items()}


@dataclass(frozen=True, eq=False)
class EncodedPatterns:
    """Patterns or probes as int8 (rows, units) `bits` of ±1, and the form in which they came."""

    bits: np.ndarray
    off: int  # -1, or 0 for 0/1 and boolean values
    shape: tuple[int, ...]
    dtype: torch.dtype
    axes: tuple[int, ...]  # the leading part of `shape`, which counts the rows

    @classmethod
    def of(
        cls, values: Any, units: int | None, what: str, usual_off: int = -1
    ) -> "EncodedPatterns":
        """From a tensor, an array, lists, a DataLoader or a path. `what` names them in errors.

        Values that are all 1 do not show how an off bit is written, which is then `usual_off`.
        """
        if isinstance(values, torch.Tensor):
            shape, dtype = tuple(values.shape), values.dtype
        else:
            if isinstance(values, str | os.PathLike):
                bits = io.read_patterns(os.fspath(values), units=units).bits
                return cls(bits, usual_off, bits.shape, torch.get_default_dtype(), bits.shape[:1])
            values = _gathered(values, what)
            shape, dtype = _shape_of(values), _torch_type(values)
        axes = _leading_axes(shape, units) if units else None
        rows = _flattened(values, units) if units and axes and len(axes) > 1 else values
        signs = io.to_signs(rows, units, what, may_compile=True)
        off = -1 if signs.coding == "signs" else usual_off if signs.coding == "ones" else 0
        dtype = torch.bool if signs.coding == "bool" else dtype
        if not isinstance(dtype, torch.dtype) or (off and not dtype.is_signed):
            dtype = torch.int64
        return cls(signs.bits, off, shape, dtype, (len(signs.bits),) if axes is None else axes)

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The shape of one pattern or probe, as it was given."""
        return self.shape[len(self.axes) :]

    def for_one_network(self) -> "EncodedPatterns":
        """Read (P, 1, N) as P pictures of one row each, since there is no axis of networks."""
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
        return for_each_run(self.bits.reshape(first, -1, self.bits.shape[1]), runs)

    def as_patterns(self, runs: int, batched: bool) -> Patterns:
        """What each network is to store, from (P, N) for all alike or (runs, P, N)."""
        if len(self.axes) > 1 + batched:
            expected = "(runs, patterns, units)" if batched else "(patterns, units)"
            raise AmemError(f"patterns: shape {self.shape} has more axes than {expected}")
        if len(self.axes) == 1 and len(self.shape) == 4 and 1 < runs == self.shape[0]:
            raise AmemError(
                f"patterns: shape {self.shape} could be {runs} pictures for all networks, or one "
                "for each; give (patterns, units) or (runs, patterns, units)"
            )
        if len(self.axes) == 2:
            return Patterns.unpadded(self.by_run(runs, "patterns"))
        return Patterns.unpadded(for_each_run(self.bits[None], runs))

    def decode(self, states: np.ndarray, shape: tuple[int, ...], device: Any) -> torch.Tensor:
        """int8 states of ±1 in the user's coding and type, in this shape and on this device."""
        coded = (states if self.off else (states > 0).view(np.int8)).reshape(shape)
        if str(device) == "cpu" and self.dtype in _IN_NUMPY:
            return torch.from_numpy(coded.astype(_IN_NUMPY[self.dtype], copy=False))
        return torch.from_numpy(coded).to(device).to(self.dtype)


def _torch_type(values: Any) -> Any:
    """The type in torch that has the name of these values' type, if there is one."""
    dtype: Any = getattr(values, "dtype", torch.int64)
    if isinstance(dtype, torch.dtype):
        return dtype
    known = _IN_TORCH.get(dtype) if isinstance(dtype, np.dtype) else None
    return known or getattr(torch, str(dtype), None)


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


@functools.lru_cache(maxsize=256)
def _leading_axes(shape: tuple[int, ...], units: int) -> tuple[int, ...] | None:
    """The axes before the units, which may be a row, a picture, or a picture with one channel."""
    for size in (1, 2, 3):
        if len(shape) >= size and math.prod(shape[-size:]) == units:
            if size == 3 and 1 not in (shape[-3], shape[-1]):
                return None
            has_channel = size == 2 and len(shape) > 3 and shape[-3] == 1
            return shape[: -size - has_channel]
    return None


def _flattened(values: Any, units: int) -> Any:
    """As (rows, units)."""
    if not hasattr(values, "shape"):
        return [row for part in values for row in _rows(part, units)]
    dense = values.to_dense() if isinstance(values, torch.Tensor) else values
    return dense.reshape(-1, units)


def _rows(values: Any, units: int) -> list[Any]:
    if math.prod(_shape_of(values)) <= units:
        return [np.ravel(without_tensors(values))]
    return [row for part in values for row in _rows(part, units)]

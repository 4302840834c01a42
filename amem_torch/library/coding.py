"""Answer in the form in which the user asked."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from amem_torch import readers


@dataclass(frozen=True, eq=False)
class Given:
    """Patterns or probes as rows of -1 and +1, and how they were written."""

    bits: np.ndarray
    off: int  # -1, or 0 for 0/1 and boolean values
    shape: tuple[int, ...]
    dtype: torch.dtype

    @classmethod
    def of(cls, values: Any, units: int | None, what: str, usual_off: int = -1) -> "Given":
        """`values` may be a path. Values that are all 1 are taken to be coded as `usual_off`."""
        if isinstance(values, str | os.PathLike):
            bits = readers.read_patterns(os.fspath(values), units=units).bits
            return cls(bits, usual_off, bits.shape, torch.get_default_dtype())
        signs = readers.to_signs(values, units, what)
        off = {"signs": -1, "ones": usual_off}.get(signs.coding, 0)
        name = str(getattr(values, "dtype", "int64")).removeprefix("torch.")
        dtype = torch.bool if signs.coding == "bool" else getattr(torch, name, None)
        if not isinstance(dtype, torch.dtype) or (off and not dtype.is_signed):
            dtype = torch.int64
        return cls(signs.bits, off, signs.shape, dtype)

    def like(self, states: torch.Tensor) -> torch.Tensor:
        """Recode (..., count, units) signs, keeping any leading dimensions."""
        return states.clamp(min=self.off).to(self.dtype).reshape(*states.shape[:-2], *self.shape)

"""Arrays for vector kernels."""

import ctypes
import math
from typing import Any

import numpy as np


def allocate(dtype: Any, *shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + 64, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))  # `buffer.ctypes` is slow
    return np.ndarray(shape, dtype, buffer, -address % 64)

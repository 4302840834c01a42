"""Numbers that are grey levels, as in MNIST: high is on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.patterns.pattern_set import Grid
from amem_torch.io.patterns.signs import signs_of
from amem_torch.io.patterns.thresholds import dark_pixels, resized

# Faults in a table of bits, such as an index and a class, fill fewer columns than this.
FEWEST_GREY_COLUMNS = 3
SAMPLE_VALUES = 2**20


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


def cut(pictures: NDArray[Any], grid: Grid | None, binarise: str) -> NDArray[np.int8]:
    """Each picture as a row of signs, first fitted to `grid` if that is given."""
    low, high = min(0.0, float(pictures.min())), float(pictures.max())
    if not np.isfinite([low, high]).all():
        raise AmemError("some grey levels are NaN or infinite")
    rows = []
    for picture in pictures:
        shade = ((high - picture.astype(np.float64)) / (high - low or 1)).astype(np.float32)
        rows.append(dark_pixels(resized(shade, grid) if grid else shade, binarise).ravel())
    return signs_of(np.stack(rows))

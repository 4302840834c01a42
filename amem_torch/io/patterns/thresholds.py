"""A grey picture (0 black, 1 white), fitted to a grid and cut into dark and light."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from amem_torch.io.patterns.pattern_set import Grid

Grey = NDArray[np.float32]
Mask = NDArray[np.bool_]


def resized(grey: Grey, grid: Grid) -> Grey:
    if grey.shape == grid:
        return grey
    return np.asarray(Image.fromarray(grey).resize(grid[::-1], Image.Resampling.BOX))


def dark_pixels(grey: Grey, method: str) -> Mask:
    if grey.min() == grey.max():
        return grey < 0.5
    return METHODS[method](grey)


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


METHODS: dict[str, Callable[[Grey], Mask]] = {"otsu": _below_otsu, "median": _below_median}

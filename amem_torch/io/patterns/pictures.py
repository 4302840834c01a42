"""Pictures as patterns: fitted to one grid and cut into dark (on) and light (off)."""

from pathlib import Path

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.files import naming
from amem_torch.io.patterns.found import RequestedSize
from amem_torch.io.patterns.frames import count_frames, map_frames
from amem_torch.io.patterns.pattern_set import Grid, PatternSet, numbered
from amem_torch.io.patterns.signs import signs_of
from amem_torch.io.patterns.thresholds import Grey, Mask, dark_pixels, resized
from amem_torch.utils.checks import check_pattern_size


def read_pictures(
    source: Path, files: dict[str, Path], size: RequestedSize, binarise: str
) -> PatternSet:
    """Read `files`, given by name. `source` is the file or folder that they come from."""
    units, grid = size.units, size.picture
    with naming(source):
        check_pattern_size(len(files), units or 1)
    names = [label for name, path in files.items() for label in numbered(name, count_frames(path))]
    with naming(source):
        check_pattern_size(len(names), units or 1)
    shared_shape = grid

    def to_mask(grey: Grey) -> Mask:
        nonlocal shared_shape
        if grid is not None:
            return dark_pixels(resized(grey, grid), binarise)
        height, width = grey.shape
        shared_shape = shared_shape or (height, width)
        _check_own_size((height, width), shared_shape, units, names[0])
        check_pattern_size(len(names), grey.size)
        return dark_pixels(grey, binarise)

    masks = [mask for path in files.values() for mask in map_frames(path, to_mask)]
    bits = signs_of(np.stack(masks)).reshape(len(names), -1)
    return PatternSet(bits, names, shared_shape, "pictures", (f"cut by {binarise}",))


def _check_own_size(shape: Grid, first_shape: Grid, units: int | None, first_name: str) -> None:
    height, width = shape
    size = f"the picture is {width} wide and {height} high"
    if units is not None and height * width != units:
        raise AmemError(
            f"{size}, and {units} units do not form a square to fit it to; "
            f"give a grid, a square number of units, or {height * width} units"
        )
    if shape != first_shape:
        raise AmemError(
            f"{size}, but {first_name} is {first_shape[1]} wide and {first_shape[0]} high; "
            "give a grid or a square number of units to fit them to"
        )

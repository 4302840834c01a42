"""The public helpers for pictures: read them, damage them, and draw them."""

import math
import os
from pathlib import Path
from typing import Any

import torch

from amem_torch import io
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import Streams
from amem_torch.errors import AmemError
from amem_torch.memory.encoding import EncodedPatterns
from amem_torch.patterns import shapes as figures
from amem_torch.patterns import sheets
from amem_torch.utils.checks import check_fraction, check_known, check_seed, check_whole
from amem_torch.utils.files import write_atomically


def read_patterns(
    path: str | os.PathLike[str],
    side: int | None = None,
    binarise: str = "otsu",
    *,
    n: int | None = None,
    data_array: str | None = None,
    **layout: Any,
) -> torch.Tensor:
    """A file or a folder of pictures as (patterns, units) of ±1.

    Args:
        path: Pictures, drawn letters, a table or an array.
        side, n: The side of a square to fit pictures to, or else the bits in a pattern.
        binarise: Where grey is cut into on and off: "otsu" or "median".
        data_array: Which array, in a file that holds several.
        layout: `data_form`, `data_values`, `data_separator`, `data_skip`, `data_header` and
            `data_columns`, where the file leaves them in doubt. See docs/files.md.

    Example:
        >>> _ = Path("two.txt").write_text("1 0 1 0\\n1 1 0 0\\n")
        >>> read_patterns("two.txt").tolist()
        [[1.0, -1.0, 1.0, -1.0], [1.0, 1.0, -1.0, -1.0]]
    """
    for key, size in (("side", side), ("n", n)):
        check_whole(key, 1 if size is None else size, 1)
    for key in layout:
        check_known(key, io.PatternKeys.declared(), of="read_patterns")
    options = {"binarise": binarise, "data_array": data_array, **layout}
    grid = (side, side) if side else None
    found = io.read_patterns(os.fspath(path), units=n, grid=grid, **options)
    return torch.tensor(found.bits, dtype=torch.get_default_dtype())


def shapes(side: int = 60, seed: int = 0) -> torch.Tensor:
    """132 bold figures as (132, side * side) of ±1.

    Args:
        side: Of each picture.
        seed: Sweeps use the set of seed 0.

    Example:
        >>> shapes(side=20).shape
        torch.Size([132, 400])
    """
    return torch.tensor(figures.shapes(side, seed), dtype=torch.get_default_dtype())


def _with_grid(
    values: Any, what: str, units: int | None = None
) -> tuple[EncodedPatterns, tuple[int, int]]:
    """The encoded values and their (height, width). Without `units`, (P, H, W) are pictures."""
    shape = tuple(getattr(values, "shape", ()))
    are_pictures = len(shape) == 3 or (len(shape) == 4 and shape[1] == 1)
    if units is None and len(shape) > 3 and not are_pictures:
        raise AmemError(f"{what}: shape {shape} needs units=, to say which axes are a pattern")
    given = EncodedPatterns.of(
        values, units or (math.prod(shape[-2:]) if are_pictures else None), what
    )
    own = [size for size in given.row_shape if size > 1]
    return given, (own[0], own[1]) if len(own) == 2 else sheets.grid_for(given.bits.shape[1])


def damage(
    patterns: Any, noise: float = 0, patch: float = 0, seed: int = 0, *, units: int | None = None
) -> torch.Tensor:
    """Damaged copies of patterns, in the same shape and coding.

    Args:
        patterns: (P, N), or pictures as (P, H, W) or (P, 1, H, W).
        noise: The exact share of each pattern's bits to flip.
        patch: The share to redraw at random, as one square; without a grid, as a run of bits.
        seed: Decides which bits.
        units: The bits in a pattern. Give it for other leading axes, as in (runs, P, N), which
            would otherwise be taken for pictures.

    Example:
        >>> int((damage(torch.ones(1, 100), noise=0.3) < 0).sum())
        30
    """
    check_fraction("noise", noise)
    check_fraction("patch", patch)
    check_seed(seed)
    given, grid = _with_grid(patterns, "patterns", units)
    states, units = given.bits[None], given.bits.shape[1]
    width = grid[1] if math.prod(grid) == units else units
    for noise_kind, share in ((NoiseKind.FLIP, noise), (NoiseKind.PATCH, patch)):
        batch, keys = Patterns.unpadded(states), Streams(seed, [0]).keys(noise_kind.name)
        states = Corruption.once_each(batch, noise_kind, share, width=width).apply(batch, keys)
    return given.decode(states[0], given.shape, getattr(patterns, "device", "cpu"))


def save_sheet(path: str | os.PathLike[str], /, **rows: Any) -> None:
    """Write a PNG with a captioned row of pictures for each argument.

    Args:
        path: The file to write.
        rows: Patterns of one shape, under the names that become the captions.

    Example:
        >>> save_sheet("sheet.png", original=shapes()[:4], damaged=damage(shapes()[:4], 0.3))
    """
    read = {caption: _with_grid(values, caption) for caption, values in rows.items()}
    shapes_given = {caption: given.bits.shape for caption, (given, _) in read.items()}
    if len(set(shapes_given.values())) != 1:
        raise AmemError(f"a sheet needs rows of one shape, but got {shapes_given}")
    page = sheets.sheet(
        {c: given.bits for c, (given, _) in read.items()}, next(iter(read.values()))[1]
    )
    write_atomically(Path(path), sheets.as_png(page))

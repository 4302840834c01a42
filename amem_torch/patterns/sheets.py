"""Draws patterns and states as pictures, in which on is black."""

import io
import math
from collections.abc import Mapping, Sequence

import numpy as np
from PIL import Image

from amem_torch.utils.lazy import ImageDraw, ImageFont

# Sizes in pixels, and the pictures in a row.
_TILE, _GAP, _CAPTION, _COLUMNS = 120, 8, 92, 8
_BACKGROUND = 225


def grid_for(units: int) -> tuple[int, int]:
    """The (height, width) of the squarest grid that holds the units."""
    width = math.isqrt(units - 1) + 1
    return -(-units // width), width


def sheet(rows: Mapping[str, np.ndarray], grid: tuple[int, int]) -> Image.Image:
    """A contact sheet with a captioned row for each (count, units) array. Long rows wrap."""
    count = len(next(iter(rows.values())))
    across, down = (size + _GAP for size in _tile(np.zeros(0), grid).size)
    band = len(rows) * down + 2 * _GAP
    size = (_CAPTION + min(count, _COLUMNS) * across, -(-count // _COLUMNS) * band - _GAP)
    page = Image.new("L", size, _BACKGROUND)
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(16)
    for line, (caption, states) in enumerate(rows.items()):
        for index, state in enumerate(states):
            top = index // _COLUMNS * band + line * down + _GAP
            page.paste(_tile(state, grid), (_CAPTION + index % _COLUMNS * across, top))
            if index % _COLUMNS == 0:
                pen.text((_GAP, top + down // 2 - 14), caption, fill=0, font=font)
    return page


def _tile(state: np.ndarray, grid: tuple[int, int]) -> Image.Image:
    """One state (units,) as an enlarged picture: +1 is black, -1 white and 0 grey."""
    shades = np.full(grid[0] * grid[1], _BACKGROUND, np.uint8)
    shades[: len(state)] = np.select([state > 0, state < 0], [0, 255], 150)
    zoom = max(1, round(_TILE / max(grid)))
    return Image.fromarray(shades.reshape(grid).repeat(zoom, 0).repeat(zoom, 1))


def as_png(picture: Image.Image) -> bytes:
    """The bytes of a PNG file."""
    content = io.BytesIO()
    picture.save(content, "PNG")
    return content.getvalue()


def as_gif(frames: Sequence[Image.Image]) -> bytes:
    """The bytes of a looping GIF that pauses on its last frame."""
    content, pauses = io.BytesIO(), [400] * (len(frames) - 1) + [2000]
    duration = pauses if len(frames) > 1 else pauses[0]
    frames[0].save(
        content, "GIF", save_all=True, append_images=frames[1:], duration=duration, loop=0
    )
    return content.getvalue()

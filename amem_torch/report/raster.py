"""Turn a Matplotlib figure into a PNG file, in a fraction of the time of `savefig`.

Most of a small plot's time goes to its *frame*: the axes, ticks, grid and labels. That seldom
changes as a sweep fills in, so the pixels of the last few frames are kept.
"""

import functools
import struct
import threading
import zlib
from collections.abc import Hashable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Bbox

_FRAMES_KEPT = 8
_PAD_INCHES = 0.05
# The frames that were used last, each with the place of its axes.
_frames: dict[Hashable, tuple[Any, Any]] = {}
_drawing = threading.Lock()


def as_png(figure: Figure, dpi: int) -> bytes:
    """The bytes of a PNG file. The figure is of no further use."""
    figure.set_dpi(dpi)
    with _drawing:
        if _is_plain(figure):
            _draw_on_frame(canvas := _SharedCanvas(figure))
        else:
            (canvas := FigureCanvasAgg(figure)).draw()  # type: ignore[assignment]
        return _encoded(np.asarray(canvas.get_renderer().buffer_rgba()), dpi)


def _is_plain(figure: Figure) -> bool:
    """Whether it is one panel, whose margins can be measured in one pass."""
    if len(figure.axes) > 1 or figure.legends:
        return False
    return not figure.axes[0].xaxis.majorTicks[0].label1.get_rotation()


class _SharedCanvas(FigureCanvasAgg):
    """Figures outlive their use until cycles are collected, so none has pixels of its own."""

    def get_renderer(self) -> RendererAgg:
        return _renderer(*self.get_width_height(), self.figure.dpi)


_renderer = functools.lru_cache(maxsize=2)(RendererAgg)


def _draw_on_frame(canvas: FigureCanvasAgg) -> None:
    """Draw a figure of one panel: its frame, which may be at hand, and then its content."""
    figure, renderer = canvas.figure, canvas.get_renderer()
    (axes,) = figure.axes
    figure.set_layout_engine("none")
    plotted = {*axes.patches, *axes.collections, *axes.lines, axes.get_legend()}
    content = [*(artist for artist in axes.get_children() if artist in plotted), *figure.texts]
    key = _fixed_frame(figure, axes)
    if key in _frames:
        pixels, place = _frames.pop(key)
        renderer.restore_region(pixels)
        axes.set_position(place)
    else:
        _fit_margins(figure, axes, renderer)
        for artist in content:
            artist.set_visible(False)
        renderer.clear()
        figure.draw(renderer)
        pixels, place = renderer.copy_from_bbox(figure.bbox), axes.get_position()
    _frames[key] = pixels, place
    if len(_frames) > _FRAMES_KEPT:
        del _frames[next(iter(_frames))]
    for artist in sorted(content, key=lambda artist: artist.get_zorder()):
        artist.set_visible(True)
        artist.draw(renderer)


def _fixed_frame(figure: Figure, axes: Axes) -> Hashable:
    """Keep the ticks from following the layout, and return all that the frame depends on."""
    axes.set_position((0.08, 0.11, 0.91, 0.88))  # about right, for the number of ticks
    found: list[Any] = [*figure.bbox.size, figure.dpi, axes.get_title(), *axes.viewLim.extents]
    found += [tuple(text.get_window_extent().intervaly) for text in figure.texts]
    for axis in (axes.xaxis, axes.yaxis):
        places, formatter = axis.get_majorticklocs(), axis.get_major_formatter()
        axis.set_major_locator(FixedLocator(places.tolist()))
        found += [axis.get_label_text(), *axis.get_transform().transform(places)]
        found += [*formatter.format_ticks(places.tolist()), formatter.get_offset()]
    style: Any = matplotlib.rcParams
    # To read the backend would import pyplot.
    return *found, repr([style[name] for name in style if name != "backend"])


def _fit_margins(figure: Figure, axes: Axes, renderer: RendererAgg) -> None:
    """Let the axes fill what their labels, and a title above or a note below them, leave free."""
    free = figure.bbox.frozen()
    for text in figure.texts:
        if (extent := text.get_window_extent(renderer)).y0 > figure.bbox.height / 2:
            free.y1 = extent.y0
        else:
            free.y0 = extent.y1
    labelled: Any = axes.get_tightbbox(renderer, bbox_extra_artists=[], for_layout_only=True)
    margins = axes.bbox.get_points() - labelled.get_points()
    inside = free.padded(-_PAD_INCHES * figure.dpi).get_points() + margins
    axes.set_position(Bbox(inside / figure.bbox.size))


def _encoded(pixels: np.ndarray, dpi: int) -> bytes:
    """A PNG of (height, width, 4) bytes, with each row as its difference from the one above.

    Pillow tries every filter on every row, which takes three times as long.
    """
    height, width, _ = pixels.shape
    rows, filtered = pixels.reshape(height, -1), np.empty((height, 1 + 4 * width), np.uint8)
    filtered[:, 0], filtered[0, 1:] = 2, rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    per_metre = round(dpi / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(filtered.data, 1),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each))
        for each in chunks
    )

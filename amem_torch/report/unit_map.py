"""A picture of each unit's errors: against its inputs, and at its place."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from amem_torch.report.drawing import STYLE

_NAMED = 10
_WRONG = "Share of recalls wrong"


@matplotlib.rc_context(STYLE)
def unit_map_png(
    title: str,
    names: Sequence[str],
    errors: np.ndarray,
    inputs: np.ndarray,
    places: np.ndarray | None,
) -> bytes:
    figure = Figure((10, 4 if places is None else 7), layout="constrained")
    figure.suptitle(title)
    rows: Any = [["inputs", "worst"]] if places is None else [["map", "map"], ["inputs", "worst"]]
    axes = figure.subplot_mosaic(rows)
    size = float(np.clip(8000 / len(errors), 0.5, 30))
    axes["inputs"].scatter(inputs, errors, size, alpha=0.6, linewidths=0)
    axes["inputs"].set(xlabel="Inputs of the unit", ylabel=_WRONG)
    worst = np.argsort(-errors, kind="stable")[:_NAMED][::-1]
    axes["worst"].barh(range(len(worst)), errors[worst])
    captions = [f"{names[unit][:24]} ({inputs[unit]:.0f} in)" for unit in worst]
    axes["worst"].set_yticks(range(len(worst)), captions, fontsize=8)
    axes["worst"].set_xlabel(_WRONG)
    if places is not None:
        _draw_places(axes["map"], places, errors, size)
    figure.savefig(content := io.BytesIO(), format="png", dpi=150, metadata={"Software": None})
    return content.getvalue()


def _draw_places(axes: Axes, places: np.ndarray, errors: np.ndarray, size: float) -> None:
    """On the two coordinates that spread the most, with the worst units on top."""
    places = np.pad(places, ((0, 0), (0, max(0, 2 - places.shape[1]))))
    across, up = np.argsort(-np.ptp(places, axis=0), kind="stable")[:2]
    order = np.argsort(errors, kind="stable")
    style: Any = {"cmap": "YlOrRd", "vmin": 0, "edgecolors": "0.4", "linewidths": size / 100}
    dots = axes.scatter(places[order, across], places[order, up], size, errors[order], **style)
    axes.set(xlabel=f"Coordinate {across + 1}", ylabel=f"Coordinate {up + 1}")
    axes.figure.colorbar(dots, label=_WRONG)

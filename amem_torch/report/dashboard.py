"""Write a result folder's TensorBoard files. Import this through lazy.py.

Each series is one TensorBoard run, with the swept key as its step. HParams needs a run for each
point as well, which server.py keeps out of the other tabs.
"""

import math
import os
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from amem_torch.report import events, plots
from amem_torch.report.curves import CurveGrouping, as_label, label, main_measures, safe_name
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import Row, measures_in
from amem_torch.results.statistics import Summary
from amem_torch.utils.files import read_file

_WIRING_SCALE = 100
# The browser holds steps and settings as doubles, which have every whole number up to this.
_LARGEST_EXACT = 2**53


def write_views(
    folder: ResultFolder, planned: Mapping[str, Row] | None = None, kind: str = "png"
) -> None:
    """Rebuild the plots and the dashboard of a folder from its rows.

    Args:
        folder: The results so far.
        planned: The settings of a running sweep's points, by id, which decide the axes.
        kind: "pdf" or "svg" writes each plot in that format as well as in PNG.
    """
    with folder.lock:
        folder.read_parts()
        if summaries := folder.summaries():
            points = {summary.point: summary.settings for summary in summaries}
            grouping = CurveGrouping(list(({**(planned or {})} | points).values()))
            plot_files = plots.write_plots(grouping, folder)
            write_dashboard(grouping, summaries, folder.path, plot_files)
            if kind != "png":
                plots.write_plots(grouping, folder, kind)


def write_dashboard(
    grouping: CurveGrouping, summaries: Sequence[Summary], folder: Path, plot_files: Sequence[Path]
) -> None:
    """Write the curves, their intervals, the pictures and the table of points as events."""
    runs: dict[str, list[bytes]] = defaultdict(list)
    bands = []
    pairs, headlines = grouping.plottable_pairs(summaries), main_measures(summaries)
    others = [name for name in measures_in(s.estimates for s in summaries) if name not in headlines]
    for y, x in pairs + [(y, x) for y in others for x in grouping.axes]:
        curves = grouping.curves(summaries, y, x)
        places = {dot.x for dots in curves.values() for dot in dots}
        unit, steps = _steps(x, places | {point[x] for point in grouping.points if x in point})
        tag = f"{y}/by_{x or 'setting'}{unit}"
        tag = tag if y in headlines else f"~other/{tag}"  # a tilde sorts last on the page
        for series, dots in curves.items():
            found = {steps[dot.x]: dot.y for dot in dots}
            run = runs[safe_name(series)]
            run += events.scalars(tag, {step: each.mean for step, each in found.items()})
            for prefix, side in (("~low", -1), ("~high", 1)) if y in headlines else ():
                ends = {s: e.mean + side * e.error for s, e in found.items() if e.error >= 0}
                run += events.scalars(f"{prefix}/{tag}", ends)
        if y in headlines:
            bands.append((tag, f"~low/{tag}", f"~high/{tag}"))

    runs["overview"] = [events.band_charts("Mean and 95% interval", bands)]
    for path in sorted(plot_files):
        # A digit sorts first on the page.
        runs["overview"].append(events.picture(f"95% intervals/{path.stem}", path.read_bytes()))
    pictures = folder / "pictures"
    drawn = set(os.listdir(pictures) if pictures.is_dir() else ())
    for summary in summaries:
        name = safe_name(label(summary.settings, grouping.varying) or summary.settings["topology"])
        for kind in ("afferents", "recall"):
            if (file := f"{summary.point}-{kind}.png") in drawn:
                content = read_file(f"{pictures}/{file}")
                runs["overview"].append(events.picture(f"pictures/{kind}/{name}", content))
        runs[f"{events.POINT_RUNS}/{name}"] = _hparams_row(summary, headlines)
    events.write_runs(folder / "tensorboard", runs)


def _steps(x: str | None, places: Collection[float]) -> tuple[str, dict[float, int]]:
    """The ending of a tag that states its scale, and a whole step for each place on the axis.

    Values that no scale can turn into different steps are numbered in order.
    """
    scale = _WIRING_SCALE if x == "wiring" else _step_scale(places)
    steps = {place: round(place * scale) for place in places}
    are_apart = x == "wiring" or len(set(steps.values())) == len(steps)
    if are_apart and all(abs(step) <= _LARGEST_EXACT for step in steps.values()):
        return f"_x{scale}" if scale > 1 else "", steps
    return "_rank", {place: rank for rank, place in enumerate(sorted(places), 1)}


def _step_scale(values: Collection[float]) -> int:
    """The least power of ten that makes the values whole."""
    for scale in (10**power for power in range(9)):
        if all(
            math.isclose(value * scale, round(value * scale), rel_tol=1e-12) for value in values
        ):
            return scale
    return 10**9


def _hparams_row(summary: Summary, shown: Sequence[str]) -> list[bytes]:
    """One point's row in the HParams tab, with the means of those measures that it has."""
    settings = {key: _hparam(value) for key, value in summary.settings.items()}
    found = ((name, summary.estimates[name]) for name in shown if name in summary.estimates)
    means = (events.scalars(f"~hparams/{name}", {0: each.mean})[0] for name, each in found)
    return [events.trial(summary.point, settings), *means]


def _hparam(value: Any) -> bool | float | str:
    """The value itself if a browser can hold it exactly, and otherwise its text."""
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if isinstance(value, int) and abs(value) <= _LARGEST_EXACT else as_label(value)

"""Which plots results get, and their files."""

import io
import itertools
import math
import os
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from amem_torch.errors import AmemError
from amem_torch.report.curves import Chart, axes_in, headlines_in, safe_name
from amem_torch.report.figures import Experiment
from amem_torch.report.panels import Curves, HeatMap, Panel, automatic, chosen, panels_of, plot_name
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import KEYS, as_text, column_named, keys_in, measures_in, order_of
from amem_torch.results.statistics import Summary
from amem_torch.utils.checks import is_number
from amem_torch.utils.files import write_atomically
from amem_torch.utils.lazy import pd

# Users' names may hold dollar signs. Journals want TrueType fonts, and text that stays text.
STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
STYLE |= {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "amem"}
_MARKERS, _DASHES = "os^Dv<>", ("--", ":", "-.")
_MOST_INSIDE, _LEGEND_ROWS, _MOST_IN_LEGEND = 6, 18, 54
_MOST_TICKS = 12
_UNDATED = {"png": "Software", "pdf": "CreationDate", "svg": "Date"}


@matplotlib.rc_context(STYLE)
def save(figure: Figure, path: Path) -> Path:
    content, kind = io.BytesIO(), path.suffix[1:]
    figure.savefig(content, format=kind, dpi=200, metadata={_UNDATED[kind]: None})
    write_atomically(path, content.getvalue(), durable=False)
    return path


def write_plots(
    chart: Chart,
    summaries: Sequence[Summary],
    folder: Path,
    experiments: Sequence[Experiment],
    kind: str = "png",
) -> list[Path]:
    written = [
        save(draw(panels), folder / f"{name}.{kind}")
        for name, panels in automatic(chart, summaries).items()
    ]
    # A sweep that has grown along another key would leave its older plots behind.
    keys, measures = axes_in(chart.points), headlines_in(summaries)
    ours = {plot_name(x, y) for y in measures for x in (*keys, *measures, None)}
    ours |= {plot_name(x, y, colour) for colour in measures for x in keys for y in keys}
    for path in folder.glob(f"*_vs_*.{kind}"):
        if kind == "png" and path.stem in ours and path not in written:
            path.unlink(missing_ok=True)
    for each in experiments:
        if each.figure.get("panels"):
            panels = panels_of(each.figure, each.summaries, each.name)
        else:
            own = Chart([summary.settings for summary in each.summaries])
            asked = [{"x": x, "y": y} for y, x in own.views(each.summaries)]
            panels = panels_of({**each.figure, "panels": asked}, each.summaries, each.name)
        if panels:
            figure = draw(panels, as_text(each.figure.get("title", each.name)))
            written.append(save(figure, folder / f"{safe_name(each.name)}.{kind}"))
    return written


class _Plot(Figure):
    """Keeps our style when it is saved, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def plot_results(
    results: "str | os.PathLike[str] | pd.DataFrame",
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    *,
    colour: str | None = None,
    title: str = "",
) -> Figure:
    """Plot means with their 95% intervals, and return the Matplotlib figure. Nothing is written.

    Args:
        results: A result folder, or any rows of the frame from `run_sweep` or `read_results`.
        x: A key or a measure. By default, the swept key with the most values.
        y: A measure, or several for a panel each. By default, the main ones that vary.
        colour: A measure, for a heat map over the keys `x` and `y`.
        title: Goes above the panels.

    Example:
        >>> from amem_torch import run_sweep
        >>> frame = run_sweep(side=10, k=12, sigma=[2, 4], runs=3, out="outputs/mine")
        >>> figure = plot_results(frame, x="wiring", y="ec100")
        >>> figure.axes[0].get_xlabel()
        'Mean wiring length'
    """
    if isinstance(results, str | os.PathLike):
        summaries = ResultFolder.with_results(Path(results)).summaries()
    else:
        summaries = _summaries_of(results)
    return draw(chosen(summaries, x, [y] if isinstance(y, str) else y or [], colour), title, _Plot)


def _summaries_of(frame: Any) -> list[Summary]:
    if not {"point", "topology"} <= set(getattr(frame, "columns", ())) or frame.empty:
        raise AmemError("results must be a folder, or one or more whole rows from run_sweep()")
    by_point = defaultdict(list)
    for cells, known in zip(frame.to_dict("records"), frame.notna().to_numpy(), strict=True):
        row = {
            name: v for (name, v), is_known in zip(cells.items(), known, strict=True) if is_known
        }
        notes = {name for name in measures_in([row]) if not isinstance(row[name], int | float)}
        by_point[row["point"]].append({name: row[name] for name in row.keys() - notes})
    summaries = [Summary.of(rows) for rows in by_point.values()]
    keys = keys_in(summary.settings for summary in summaries)
    return sorted(summaries, key=lambda summary: order_of(summary.settings, keys))


@matplotlib.rc_context(STYLE)
def draw(panels: Sequence[Panel], title: str = "", kind: type[Figure] = Figure) -> Figure:
    """Panels of one measure share its scale, and a series looks the same in all."""
    across = 2 if len(panels) == 4 else min(len(panels), max(3, math.isqrt(len(panels))))
    down, looks = -(-len(panels) // across), _looks(panels)
    width = max([4.8, *(0.22 * len(p.places) for p in panels if isinstance(p, Curves))])
    most = max((len({*p.curves, *p.levels}) for p in panels if isinstance(p, Curves)), default=0)
    outside = len(looks) if most > _MOST_INSIDE and len(looks) <= _MOST_IN_LEGEND else 0
    columns = -(-outside // _LEGEND_ROWS)
    room = columns * (0.6 + 0.065 * max(map(len, looks), default=0))
    below = max((len(n) for p in panels if isinstance(p, Curves) for n in p.places), default=0)
    size = (1.6 + width * across + room, 0.5 + (3.9 + 0.035 * min(below, 80)) * down)
    figure = kind(size, layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(title, int(11 * size[0])), fontsize=11)
    firsts: dict[Any, Axes] = {}
    for place, panel in enumerate(panels, 1):
        is_map = isinstance(panel, HeatMap)
        height = (panel.y, is_map and place)
        span = (
            panel.x,
            panel.y,
            panel.log_x,
            (is_map or bool(getattr(panel, "places", ()))) and place,
        )
        shared = {"sharey": firsts.get(height), "sharex": firsts.get(span)}
        axes = figure.add_subplot(down, across, place, **shared)
        firsts = {height: axes, span: axes} | firsts
        if isinstance(panel, HeatMap):
            _heat_map(axes, panel, _scale(panel.colour, panels))
        elif isinstance(panel, Curves):
            _curves(axes, panel, looks, in_legend=most <= _MOST_INSIDE)
        _theory(axes, panel)
        axes.set(xlabel=_label(panel.x or ""), ylabel=_label(panel.y))
        if panel.title:
            axes.set_title(textwrap.fill(panel.title, 60), fontsize=10)
        if axes.get_legend_handles_labels()[1]:
            axes.legend(fontsize=8, framealpha=0.8, loc="upper right" if is_map else "best")
    if outside:
        handles = [Line2D([], [], markersize=4, **look) for look in looks.values()]
        figure.legend(handles, looks, loc="outside right center", fontsize=8, ncols=columns)
    elif most > _MOST_INSIDE:
        first, *_, last = looks
        figure.supxlabel(f"{len(looks)} series, from {first} (dark) to {last} (light)", fontsize=8)
    return figure


def _label(name: str) -> str:
    return (KEYS[name].axis if name in KEYS else column_named(name).label) or name


def _looks(panels: Sequence[Panel]) -> dict[str, dict[str, Any]]:
    drawn = (panel for panel in panels if isinstance(panel, Curves))
    names = list(dict.fromkeys(name for p in drawn for name in (*p.curves, *p.levels)))
    colours: Any = matplotlib.colormaps["tab10"](range(len(names)))
    if len(names) > 10:
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.92, len(names)))
    return {
        name: {"color": tuple(colour), "marker": marker}
        for name, colour, marker in zip(names, colours, itertools.cycle(_MARKERS))
    }


def _curves(axes: Axes, panel: Curves, looks: dict[str, dict[str, Any]], in_legend: bool) -> None:
    in_legend &= len({*looks} - {""}) > 1
    for number, (name, dots) in enumerate(panel.curves.items()):
        style: Any = {"markersize": 4, "capsize": 2, "linewidth": 1.3, **looks[name]}
        across = np.array([dot.x for dot in dots], float)
        if panel.places:
            across += 0.5 * ((number + 0.5) / len(panel.curves) - 0.5)
            style |= {"linestyle": "none", "markersize": 6}
        means, errors = [dot.y.mean for dot in dots], [dot.y.error for dot in dots]
        axes.errorbar(across, means, errors, label=_in_legend(name) if in_legend else None, **style)
    for name, level in panel.levels.items():
        colour, label = looks[name]["color"], _in_legend(name) if in_legend else None
        axes.axhline(level.mean, color=colour, linewidth=1.3, label=label)
        if level.error > 0:
            axes.axhspan(level.mean - level.error, level.mean + level.error, fc=colour, alpha=0.15)
    if panel.published:
        names, xs, ys = zip(*panel.published, strict=True)
        star: Any = {"s": 130, "marker": "*", "edgecolors": "black", "zorder": 5}
        axes.scatter(xs, ys, c=[looks[name]["color"] for name in names], **star)
        axes.scatter([], [], c="white", label="published", **star)
    axes.grid(alpha=0.25)
    places = [dot.x for dots in panel.curves.values() for dot in dots]
    if panel.places:
        _name_places(axes.xaxis, panel.places)
        axes.set_xlim(-0.6, len(panel.places) - 0.4)
    elif panel.log_x:
        _logarithmic(axes, places)
    elif all(isinstance(place, int) for place in places) and max(places) - min(places) > 1:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _in_legend(name: str) -> str:
    """Matplotlib leaves out a label that starts with an underscore."""
    return f" {name}" if name.startswith("_") else name


def _name_places(axis: Axis, names: Sequence[str]) -> None:
    is_crowded = isinstance(axis, XAxis) and len(names) * max(map(len, names)) > 60
    slant: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(range(len(names)), names, fontsize=8, **slant)


def _logarithmic(axes: Axes, places: Sequence[float]) -> None:
    """A point at 0 stays in sight, on a stretch that is linear."""
    sizes = [abs(place) for place in places if place] or [1]
    if min(places) > 0:
        axes.set_xscale("log")
        is_wide = max(sizes) > 1000 * min(sizes)
        axes.xaxis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 5)))
    else:
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(min(sizes))), linscale=0.5)
    # The default labels are TeX, which STYLE would print raw.
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.xaxis.set_minor_locator(NullLocator())


def _scale(colour: str, panels: Sequence[Panel]) -> Normalize:
    maps = (panel for panel in panels if isinstance(panel, HeatMap) and panel.colour == colour)
    values = [value for panel in maps for value in panel.cells.values()]
    return Normalize(min(values), max(values))


def _edges(values: Sequence[Any], is_log: bool) -> np.ndarray:
    """Each cell reaches halfway to its neighbours."""
    if not all(map(is_number, values)):
        return np.arange(len(values) + 1) - 0.5
    if is_log and min(values) > 0:
        return np.exp(_edges(np.log(values).tolist(), False))
    if len(values) == 1:
        return values[0] + np.array([-0.5, 0.5]) * (abs(values[0]) or 1)
    padded = np.array([2 * values[0] - values[1], *values, 2 * values[-1] - values[-2]], float)
    return (padded[1:] + padded[:-1]) / 2


def _heat_map(axes: Axes, panel: HeatMap, scale: Normalize) -> None:
    xs, ys = (
        sorted(set(values), key=lambda value: (isinstance(value, str), value))
        for values in zip(*panel.cells, strict=True)
    )
    grid = [[panel.cells.get((x, y), math.nan) for x in xs] for y in ys]
    across, up = _edges(xs, panel.log_x), _edges(ys, False)
    # An edge in the cell's own colour closes the seams that PDF viewers show.
    mesh = axes.pcolormesh(across, up, grid, norm=scale, edgecolors="face", linewidth=0.2)
    axes.figure.colorbar(mesh, ax=axes, label=_label(panel.colour))
    if panel.log_x and all(map(is_number, xs)):
        _logarithmic(axes, xs)
    for axis, values in ((axes.xaxis, xs), (axes.yaxis, ys)):
        if not all(map(is_number, values)):
            _name_places(axis, [as_text(value) for value in values])
        elif min(np.diff(values), default=math.inf) * _MOST_TICKS > values[-1] - values[0]:
            axis.set_ticks(values, [f"{value:g}" for value in values])
    axes.set(xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))


def _theory(axes: Axes, panel: Panel) -> None:
    halo = [withStroke(linewidth=3.5, foreground="white")] if isinstance(panel, HeatMap) else []
    for (name, xs, ys), dashes in zip(panel.theory, itertools.cycle(_DASHES)):
        axes.plot(xs, ys, dashes, color="black", linewidth=1.5, label=name, path_effects=halo)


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

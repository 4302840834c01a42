"""Draw plots with Matplotlib. Error bars are 95% intervals. Import this through lazy.py."""

import io
import itertools
import math
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from amem_torch.errors import AmemError
from amem_torch.report.curves import (
    CurveGrouping,
    as_label,
    axes_in,
    grouped,
    is_plottable,
    main_measures,
    safe_name,
)
from amem_torch.report.figures import (
    Panel,
    default_plots,
    figures_in,
    panels_of,
    plot_name,
    requested_panels,
)
from amem_torch.report.raster import as_png
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import KEYS, as_text, column_named, measures_in
from amem_torch.results.statistics import Summary, in_order
from amem_torch.utils.files import write_atomically
from amem_torch.utils.lazy import pd

# Users' names may hold dollar signs. Journals want TrueType fonts, and text that stays text.
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
_STYLE |= {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "amem"}
_MARKERS, _DASHES = "os^Dv<>", ("--", ":", "-.")
_MAX_SERIES_INSIDE, _LEGEND_ROWS, _MAX_SERIES_IN_LEGEND = 6, 18, 54
_MAX_TICKS = 12
# Left out, so that the same rows give the same bytes.
_VARYING_METADATA = {"pdf": "CreationDate", "svg": "Date"}

_WORST_UNITS_SHOWN = 10
_ERROR_LABEL = "Share of recalls wrong"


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
    ys = [y] if isinstance(y, str) else y or []
    return draw(requested_panels(summaries, x, ys, colour), title)


def _summaries_of(frame: Any) -> list[Summary]:
    """Summarise each point of a pandas frame of runs, ignoring columns of text."""
    if not {"point", "topology"} <= set(getattr(frame, "columns", ())) or frame.empty:
        raise AmemError("results must be a folder, or one or more whole rows from run_sweep()")
    rows = []
    for cells, known in zip(frame.to_dict("records"), frame.notna().to_numpy(), strict=True):
        row = dict(itertools.compress(cells.items(), known))
        notes = {name for name in measures_in([row]) if not isinstance(row[name], int | float)}
        rows.append({name: row[name] for name in row.keys() - notes})
    return in_order([Summary.of(runs) for runs in grouped(rows, lambda r: r["point"]).values()])


class _StyledFigure(Figure):
    """A figure that keeps our style when saved, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def write_plots(grouping: CurveGrouping, folder: ResultFolder, kind: str = "png") -> list[Path]:
    """Write the default plots and each experiment's figure, and return their paths."""
    summaries = folder.summaries()
    written = [
        save(draw(panels), folder.path / f"{name}.{kind}")
        for name, panels in default_plots(grouping, summaries).items()
    ]
    # A sweep that has grown along another key would leave its older plots behind.
    keys, measures = axes_in(grouping.points), main_measures(summaries)
    default_names = {plot_name(x, y) for y in measures for x in (*keys, *measures, None)}
    default_names |= {plot_name(x, y, colour) for colour in measures for x in keys for y in keys}
    for path in folder.path.glob(f"*_vs_*.{kind}"):
        if kind == "png" and path.stem in default_names and path not in written:
            path.unlink(missing_ok=True)
    for name, (spec, own) in figures_in(folder).items():
        if panels := panels_of(spec, own, name):
            figure = draw(panels, as_text(spec.get("title", name)))
            written.append(save(figure, folder.path / f"{safe_name(name)}.{kind}"))
    return written


@matplotlib.rc_context(_STYLE)
def save(figure: Figure, path: Path) -> Path:
    """Write the figure atomically, in the format that the path's suffix names."""
    content, kind = io.BytesIO(), path.suffix[1:]
    if kind == "png":
        content.write(as_png(figure, dpi=200))
    else:
        figure.savefig(content, format=kind, dpi=200, metadata={_VARYING_METADATA[kind]: None})
    write_atomically(path, content.getvalue(), durable=False)
    return path


@matplotlib.rc_context(_STYLE)
def draw(panels: Sequence[Panel], title: str = "") -> Figure:
    """Draw the panels in a grid. Panels of one measure share its scale."""
    across = 2 if len(panels) == 4 else min(len(panels), max(3, math.isqrt(len(panels))))
    down, styles = -(-len(panels) // across), _series_styles(panels)
    is_crowded = any(len({*p.curves, *p.baselines}) > _MAX_SERIES_INSIDE for p in panels)
    # A crowded figure has one legend beside its panels, or only a note if that would be too long.
    has_legend = is_crowded and len(styles) <= _MAX_SERIES_IN_LEGEND
    columns = -(-len(styles) // _LEGEND_ROWS) if has_legend else 0
    legend_width = columns * (0.6 + 0.065 * max(map(len, styles), default=0))
    width = max(4.8, *(0.22 * len(panel.categories) for panel in panels))
    longest = max((len(name) for panel in panels for name in panel.categories), default=0)
    size = (1.6 + width * across + legend_width, 0.5 + (3.9 + 0.035 * min(longest, 80)) * down)
    figure = _StyledFigure(size, layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(title, int(11 * size[0])), fontsize=11)
    firsts: dict[Any, Axes] = {}
    for place, panel in enumerate(panels, 1):
        # A heat map shares no axis, and a panel of categories does not share its x.
        is_map = bool(panel.colour)
        y_group = (panel.y, is_map and place)
        x_group = (panel.x, panel.y, panel.log_x, (is_map or bool(panel.categories)) and place)
        shared = {"sharey": firsts.get(y_group), "sharex": firsts.get(x_group)}
        axes = figure.add_subplot(down, across, place, **shared)
        firsts = {y_group: axes, x_group: axes} | firsts
        if is_map:
            means = [v for p in panels if p.colour == panel.colour for v in p.cells.values()]
            _draw_heat_map(axes, panel, Normalize(min(means), max(means)))
        else:
            _draw_curves(axes, panel, styles, is_crowded)
        _draw_theory(axes, panel)
        axes.set(xlabel=_axis_label(panel.x or ""), ylabel=_axis_label(panel.y))
        if panel.title:
            axes.set_title(textwrap.fill(panel.title, 60), fontsize=10)
        if axes.get_legend_handles_labels()[1]:
            axes.legend(fontsize=8, framealpha=0.8, loc="upper right" if is_map else "best")
    if has_legend:
        handles = [Line2D([], [], markersize=4, **style) for style in styles.values()]
        figure.legend(handles, styles, loc="outside right center", fontsize=8, ncols=columns)
    elif is_crowded:
        first, *_, last = styles
        figure.supxlabel(f"{len(styles)} series, from {first} (dark) to {last} (light)", fontsize=8)
    return figure


def _axis_label(name: str) -> str:
    return (KEYS[name].axis if name in KEYS else column_named(name).label) or name


def _series_styles(panels: Sequence[Panel]) -> dict[str, dict[str, Any]]:
    """A colour and a marker for each series, the same in all panels."""
    names = list(dict.fromkeys(name for p in panels for name in (*p.curves, *p.baselines)))
    colours: Any = matplotlib.colormaps["tab10"](range(len(names)))
    if len(names) > 10:
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.92, len(names)))
    return {
        name: {"color": tuple(colour), "marker": marker}
        for name, colour, marker in zip(names, colours, itertools.cycle(_MARKERS))
    }


def _draw_curves(
    axes: Axes, panel: Panel, styles: dict[str, dict[str, Any]], is_crowded: bool
) -> None:
    """Draw a panel's curves, baselines and published values, and set up its x axis."""
    in_legend = not is_crowded and len({*styles} - {""}) > 1
    # Matplotlib would leave out a label that starts with an underscore.
    labels = {name: " " * name.startswith("_") + name for name in styles if in_legend}
    tables = {}
    for number, (name, dots) in enumerate(panel.curves.items()):
        shift = 0.5 * ((number + 0.5) / len(panel.curves) - 0.5) if panel.categories else 0
        tables[name] = np.array([(dot.x + shift, dot.y.mean, dot.y.error) for dot in dots], float)
    form: Any = {"markersize": 4, "capsize": 2, "linewidth": 1.3}
    form |= {"linestyle": "none", "markersize": 6} if panel.categories else {}
    if is_crowded:
        _draw_together(axes, list(tables.values()), [styles[name] for name in tables], form)
    else:
        for name, table in tables.items():
            across, means, errors = table.T
            axes.errorbar(across, means, errors, label=labels.get(name), **form, **styles[name])
    for name, level in panel.baselines.items():
        colour = styles[name]["color"]
        axes.axhline(level.mean, color=colour, linewidth=1.3, label=labels.get(name))
        if level.error > 0:
            axes.axhspan(level.mean - level.error, level.mean + level.error, fc=colour, alpha=0.15)
    if panel.published:
        names, xs, ys = zip(*panel.published, strict=True)
        star: Any = {"s": 130, "marker": "*", "edgecolors": "black", "zorder": 5}
        axes.scatter(xs, ys, c=[styles[name]["color"] for name in names], **star)
        axes.scatter([], [], c="white", label="published", **star)
    axes.grid(alpha=0.25)
    places = [dot.x for dots in panel.curves.values() for dot in dots]
    if panel.categories:
        _label_categories(axes.xaxis, panel.categories)
        axes.set_xlim(-0.6, len(panel.categories) - 0.4)
    elif panel.log_x:
        _use_log_x(axes, places)
    elif all(isinstance(place, int) for place in places) and max(places) - min(places) > 1:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _draw_together(
    axes: Axes, tables: list[np.ndarray], styles: list[dict[str, Any]], form: dict[str, Any]
) -> None:
    """What `errorbar` draws of each (dots, 3) table of x, mean and error, in a few artists."""
    owners = np.repeat(range(len(tables)), [len(table) for table in tables])
    colours, markers = (np.array([s[key] for s in styles])[owners] for key in ("color", "marker"))
    xs, means, errors = np.concatenate(tables).T
    ends = np.column_stack([xs, means - errors, xs, means + errors]).reshape(-1, 2, 2)
    lines, tints = list(ends), list(colours)
    for table, style in zip(tables, styles, strict=True):
        if len(table) > 1 and "linestyle" not in form:
            lines.append(table[:, :2])
            tints.append(style["color"])
    axes.add_collection(LineCollection(lines, colors=tints, linewidths=form["linewidth"]))
    dots: Any = {"linewidths": 1, "zorder": 2}
    caps = ends.reshape(-1, 2)
    axes.scatter(
        caps[:, 0], caps[:, 1], (2 * form["capsize"]) ** 2, colours.repeat(2, 0), marker="_", **dots
    )
    for marker in dict.fromkeys(markers.tolist()):
        own, size = markers == marker, form["markersize"] ** 2
        axes.scatter(xs[own], means[own], size, colours[own], marker=marker, **dots)


def _label_categories(axis: Axis, names: Sequence[str]) -> None:
    """Put names at 0, 1, 2, ... on the axis, slanted if they are crowded."""
    is_crowded = isinstance(axis, XAxis) and len(names) * max(map(len, names)) > 60
    slant: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(range(len(names)), names, fontsize=8, **slant)


def _use_log_x(axes: Axes, places: Sequence[float]) -> None:
    """Make the x axis logarithmic, with a linear stretch around 0 if any x is 0 or less."""
    sizes = [abs(place) for place in places if place] or [1]
    if min(places) > 0:
        axes.set_xscale("log")
        is_wide = max(sizes) > 1000 * min(sizes)
        axes.xaxis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 5)))
    else:
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(min(sizes))), linscale=0.5)
    # The default labels are TeX, which _STYLE would print raw.
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.xaxis.set_minor_locator(NullLocator())


def _cell_edges(values: Sequence[Any], is_log: bool) -> np.ndarray:
    """The len(values) + 1 edges of cells that each reach halfway to their neighbours."""
    if not all(map(is_plottable, values)):
        return np.arange(len(values) + 1) - 0.5
    if is_log and min(values) > 0:
        return np.exp(_cell_edges(list(map(math.log, values)), False))
    if len(values) == 1:
        return values[0] + np.array([-0.5, 0.5]) * (abs(values[0]) or 1)
    padded = np.array([2 * values[0] - values[1], *values, 2 * values[-1] - values[-2]], float)
    return (padded[1:] + padded[:-1]) / 2


def _draw_heat_map(axes: Axes, panel: Panel, scale: Normalize) -> None:
    """Draw the cells at their true x and y, with a colour bar."""
    xs, ys = (
        sorted(set(values), key=lambda value: (isinstance(value, str), value))
        for values in zip(*panel.cells, strict=True)
    )
    grid = [[panel.cells.get((x, y), math.nan) for x in xs] for y in ys]
    across, up = _cell_edges(xs, panel.log_x), _cell_edges(ys, False)
    # An edge in the cell's own colour closes the seams that PDF viewers show.
    mesh = axes.pcolormesh(across, up, grid, norm=scale, edgecolors="face", linewidth=0.2)
    axes.figure.colorbar(mesh, ax=axes, label=_axis_label(panel.colour))
    if panel.log_x and all(map(is_plottable, xs)):
        _use_log_x(axes, xs)
    for axis, values in ((axes.xaxis, xs), (axes.yaxis, ys)):
        if not all(map(is_plottable, values)):
            _label_categories(axis, [as_label(value) for value in values])
        elif min(np.diff(values), default=math.inf) * _MAX_TICKS > values[-1] - values[0]:
            axis.set_ticks(values, [f"{value:g}" for value in values])
    axes.set(xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))


def _draw_theory(axes: Axes, panel: Panel) -> None:
    halo = [withStroke(linewidth=3.5, foreground="white")] if panel.colour else []
    for (name, xs, ys), dashes in zip(panel.theory, itertools.cycle(_DASHES)):
        axes.plot(xs, ys, dashes, color="black", linewidth=1.5, label=name, path_effects=halo)


@matplotlib.rc_context(_STYLE)
def unit_map_png(
    title: str,
    names: Sequence[str],
    errors: np.ndarray,
    inputs: np.ndarray,
    places: np.ndarray | None,
) -> bytes:
    """A PNG of how often each unit is wrong: by its inputs, by rank, and by position.

    Args:
        title: Goes above the panels.
        names: One for each unit.
        errors: (units,), the share of recalls in which each unit ends wrong.
        inputs: (units,), the in-degrees.
        places: (units, dimensions), or None if the units have no positions.
    """
    figure = Figure((10, 4 if places is None else 7), layout="constrained")
    figure.suptitle(title)
    rows: Any = [["inputs", "worst"]] if places is None else [["map", "map"], ["inputs", "worst"]]
    axes = figure.subplot_mosaic(rows)
    size = float(np.clip(8000 / len(errors), 0.5, 30))
    axes["inputs"].scatter(inputs, errors, size, alpha=0.6, linewidths=0)
    axes["inputs"].set(xlabel="Inputs of the unit", ylabel=_ERROR_LABEL)
    worst = np.argsort(-errors, kind="stable")[:_WORST_UNITS_SHOWN][::-1]
    axes["worst"].barh(range(len(worst)), errors[worst])
    captions = [f"{names[unit][:24]} ({inputs[unit]:.0f} in)" for unit in worst]
    axes["worst"].set_yticks(range(len(worst)), captions, fontsize=8)
    axes["worst"].set_xlabel(_ERROR_LABEL)
    if places is not None:
        _draw_unit_positions(axes["map"], places, errors, size)
    return as_png(figure, dpi=150)


def _draw_unit_positions(axes: Axes, places: np.ndarray, errors: np.ndarray, size: float) -> None:
    """Scatter the units on their two widest coordinates, with the worst on top."""
    places = np.pad(places, ((0, 0), (0, max(0, 2 - places.shape[1]))))
    across, up = np.argsort(-np.ptp(places, axis=0), kind="stable")[:2]
    order = np.argsort(errors, kind="stable")
    style: Any = {"cmap": "YlOrRd", "vmin": 0, "edgecolors": "0.4", "linewidths": size / 100}
    dots = axes.scatter(places[order, across], places[order, up], size, errors[order], **style)
    axes.set(xlabel=f"Coordinate {across + 1}", ylabel=f"Coordinate {up + 1}")
    axes.figure.colorbar(dots, label=_ERROR_LABEL)

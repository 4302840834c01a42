"""Check the `figure` section of a config, and work out the data of each panel of a plot.

plots.py draws the panels.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from amem_torch.core.components import CONF
from amem_torch.errors import AmemError, warn
from amem_torch.report.curves import (
    CurveGrouping,
    Dot,
    as_label,
    axes_in,
    grouped,
    is_plottable,
    main_measures,
    safe_name,
)
from amem_torch.report.papers import published_values
from amem_torch.report.papers.theory import TheoryLine, theory_lines
from amem_torch.report.text import CONCLUSIONS
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import (
    COLUMNS,
    FLAGS_GIVING_WAY,
    KEYS,
    Row,
    as_text,
    column_named,
    key_named,
    keys_in,
    measures_in,
    with_off_values,
)
from amem_torch.results.statistics import Estimate, Summary
from amem_torch.utils.checks import check_choice, check_flag, check_known

FigureSpec = Mapping[str, Any]

_TEXT = (str, int, float)
_FIGURE_FIELDS: dict[str, Any] = {"title": _TEXT, "along": (list, str), "split": str}
_FIGURE_FIELDS |= {"rename": dict, "log_x": bool, "panels": list}
_FIGURE_FIELDS |= {"conclusion": str, "conclusion_keys": dict}
_PANEL_FIELDS = {"x": str, "y": str, "colour": str, "where": dict, "title": _TEXT, "log_x": bool}
_TYPE_NAMES = {_TEXT: "text", str: "one name", dict: "a mapping such as {a: b}"}
_MAX_HEAT_MAPS = 12


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _with_off_keys(point: Row, names: Iterable[str | None]) -> Row:
    """The point, with the off value of each of these keys that it leaves out."""
    return with_off_values(point, [n for n in names if n in KEYS and KEYS[n].off is not None])


def _matches_where(point: Row, where: Mapping[str, Any] | None) -> bool:
    """Whether the point passes a panel's `where` filter.

    A list allows any of its values, and null allows the points that lack the key.
    """
    if not where:
        return True
    point = _with_off_keys(point, where)
    return all(
        as_text(point.get(key)) in map(as_text, _as_list(wanted) or [None])
        for key, wanted in where.items()
    )


def check_figure(
    spec: Any, points: Sequence[Row], measures: Collection[str] | None, as_written: bool = True
) -> None:
    """Refuse a `figure` that is malformed, or that names unknown keys or measures.

    Args:
        spec: The `figure` section.
        points: The planned points.
        measures: What the metrics give, or None if a user's metric may give anything.
        as_written: Also refuse empty panels. False once the command line has changed keys.
    """
    try:
        _check_fields(spec, _FIGURE_FIELDS, "a figure")
        keys = {*(KEYS.keys() - FLAGS_GIVING_WAY if measures is None else KEYS), *keys_in(points)}
        for name in (*_as_list(spec.get("along")), *_as_list(spec.get("split"))):
            check_known(str(name), keys, "a sweep")
        if "conclusion" in spec:
            check_choice("conclusion", spec["conclusion"], CONCLUSIONS)
        for panel in spec.get("panels") or ():
            _check_panel(panel, keys, measures is None)
            shown = [point for point in points if _matches_where(point, panel.get("where"))]
            if as_written:
                _check_not_empty(panel, shown, keys, measures)
    except AmemError as error:
        raise AmemError(f"in `figure`, {error}") from None


def _check_fields(given: Any, kinds: Mapping[str, Any], what: str) -> None:
    """Refuse `given` unless it is a mapping with only these fields, of these types."""
    if not isinstance(given, dict):
        raise AmemError(f"{what} must be a mapping with any of {', '.join(kinds)}, not {given}")
    for name, value in given.items():
        check_known(str(name), kinds, what)
        if value is not None and kinds[name] is bool:
            check_flag(name, value)
        elif value is not None and not isinstance(value, kinds[name]):
            raise AmemError(f"{name}={value} must be {_TYPE_NAMES.get(kinds[name], 'a list')}")


def _check_panel(panel: Any, keys: Collection[str], has_custom_measures: bool) -> None:
    """Refuse a panel whose fields or names are wrong, whatever the points."""
    _check_fields(panel, _PANEL_FIELDS, "a panel")
    for name in panel.get("where") or ():
        check_known(str(name), keys, "a sweep")
    x, y, colour = (panel.get(role) for role in ("x", "y", "colour"))
    if not y:
        raise AmemError("a panel needs a y, as in {x: sigma, y: ec100}")
    _check_roles(x, y, colour, keys, None if has_custom_measures else COLUMNS)


def _check_roles(
    x: str | None,
    y: str | None,
    colour: str | None,
    keys: Collection[str],
    measures: Collection[str] | None,
) -> None:
    """Refuse x, y and colour unless they make curves of a measure, or a map over two keys."""
    for name in filter(None, (x, y, colour)):
        if measures is not None:
            check_known(name, [*keys, *measures], "these results")
    if colour and not (x in keys and y in keys and x != y):
        raise AmemError(f"colour={colour} makes a heat map, whose x and y must be two keys")
    if colour in keys:
        raise AmemError(f"colour={colour} is a key, but a heat map's colour must be a measure")
    if not colour and y in keys:
        raise AmemError(f"y={y} is a key; take a measure, or add colour=MEASURE for a heat map")


def _check_not_empty(
    panel: FigureSpec,
    points: Sequence[Row],
    keys: Collection[str],
    measures: Collection[str] | None,
) -> None:
    """Refuse a panel that its points cannot fill."""
    if not points:
        raise AmemError(f"no point is where {panel['where']}")
    for name in filter(None, map(panel.get, ("x", "y", "colour"))):
        if name in keys and all(_matches_where(point, {name: None}) for point in points):
            raise AmemError(f"no point of the panel has the key {name}")
        if name not in keys and measures is not None and name not in measures:
            raise AmemError(f"no metric of the experiment measures {name}")
    places = [point[panel["x"]] for point in points if panel.get("x") in point]
    if panel.get("log_x") and not (panel.get("x") and all(map(is_plottable, places))):
        raise AmemError("log_x needs an x that is a number")


def figures_in(folder: ResultFolder) -> dict[str, tuple[FigureSpec, list[Summary]]]:
    """Each experiment's `figure`, from the manifest or else from conf/, and its results."""
    summaries = folder.summaries()
    named = {summary.experiment for summary in summaries}
    built_in = (path for path in (CONF / "experiment").glob("*.yaml") if path.stem in named)
    figures = {path.stem: yaml.safe_load(path.read_bytes()).get("figure") for path in built_in}
    sweeps = [sweep for sweep in folder.manifest()["sweeps"] if sweep.get("figure")]
    figures |= {sweep["config"]["experiment"]: sweep["figure"] for sweep in sweeps}

    def belongs(summary: Summary, name: str) -> bool:
        # A point that an earlier sweep measured bears that sweep's name, or none.
        configs = (sweep["config"] for sweep in sweeps if sweep["config"]["experiment"] == name)
        return summary.experiment == name or any(_in_sweep(summary.settings, c) for c in configs)

    own = {name: [s for s in summaries if belongs(s, name)] for name in figures if name}
    return {name: (figures[name], own[name]) for name in own if figures[name] and own[name]}


def _in_sweep(point: Row, config: Mapping[str, Any]) -> bool:
    """Whether a sweep includes the point. `config` lists the values that each key took."""
    settings = _with_off_keys(point, config).items()
    return all(value in config.get(key, [key_named(key).off]) for key, value in settings)


@dataclass(frozen=True)
class Panel:
    """Curves of the measure `y` against `x`, or a heat map of the measure `colour` over both."""

    x: str | None
    y: str
    title: str
    log_x: bool
    theory: Sequence[TheoryLine]
    curves: dict[str, list[Dot]] = field(default_factory=dict)  # by series
    categories: Sequence[str] = ()  # the names along an x axis that is not a number
    baselines: dict[str, Estimate] = field(default_factory=dict)  # of points without the key x
    published: Sequence[tuple[str, float, float]] = ()  # series, x and y
    colour: str = ""
    cells: dict[tuple[Any, Any], float] = field(default_factory=dict)  # a heat map's means


def panels_of(
    figure: FigureSpec, summaries: Sequence[Summary], experiment: str = ""
) -> list[Panel]:
    """The panels that a `figure` section asks for, without those that have nothing to show.

    The name of an experiment adds its published values and any lines from theory, and gives it
    the default curves if it lists no panels.
    """
    specs = figure.get("panels") or []
    if experiment and not specs:
        grouping = CurveGrouping([summary.settings for summary in summaries])
        specs = [{"x": x, "y": y} for y, x in grouping.plottable_pairs(summaries)]
    split, rename = figure.get("split"), figure.get("rename") or {}
    groups = grouped(summaries, lambda s: split and _with_off_keys(s.settings, [split]).get(split))
    panels: list[Panel] = []
    for value, group in groups.items():
        setting = f"{split}={as_text(value)}"
        heading = as_label(
            rename.get(setting, setting if isinstance(value, int | float) else value)
        )
        for spec in specs:
            named = [spec.get("x"), spec["y"]]
            shown = [
                summary
                for summary in group
                if _matches_where(summary.settings, spec.get("where"))
                and (spec.get("colour") or spec["y"]) in summary.estimates
            ]
            if any(name in KEYS and KEYS[name].off is not None for name in named):
                shown = [replace(s, settings=_with_off_keys(s.settings, named)) for s in shown]
            shown = _drawable(shown, [*named, spec.get("colour")])
            title = _joined(heading, as_text(spec.get("title")))
            make = _heat_maps if spec.get("colour") else _curve_panels
            panels += make({**figure, **spec, "title": title}, shown, experiment) if shown else []
    return panels


def _drawable(summaries: list[Summary], names: Sequence[str | None]) -> list[Summary]:
    """The points at which those of `names` that are measures fit on an axis."""
    for name in filter(None, names):
        found = {s.point: s.estimates[name] for s in summaries if name in s.estimates}
        reach = {point: abs(e.mean) + (e.error if e.error > 0 else 0) for point, e in found.items()}
        if huge := {point for point, size in reach.items() if not is_plottable(size)}:
            warn(
                f"plots leave out the points at which {name} is too large to draw; see summary.csv"
            )
            summaries = [summary for summary in summaries if summary.point not in huge]
    return summaries


def _joined(*titles: str) -> str:
    return ", ".join(filter(None, titles))


def _panel(spec: FigureSpec, summaries: Sequence[Summary], experiment: str, **data: Any) -> Panel:
    """A panel of this `data`, with the axes and title of `spec` and any lines from theory."""
    x, y, points = spec.get("x"), spec["y"], [summary.settings for summary in summaries]
    theory = theory_lines(x, y, points) if experiment and x else []
    return Panel(x, y, spec["title"], bool(spec.get("log_x")), theory, **data)


def _heat_maps(spec: FigureSpec, summaries: Sequence[Summary], experiment: str) -> list[Panel]:
    """A heat map for each setting of the other keys, so that no cell averages over them."""
    x, y, colour = spec["x"], spec["y"], spec["colour"]
    summaries = [summary for summary in summaries if {x, y} <= summary.settings.keys()]
    grouping = CurveGrouping([summary.settings for summary in summaries], rename=spec.get("rename"))
    others, panels = grouping.keys_except(x, y), []
    for group in grouped(summaries, lambda s: tuple(map(s.settings.get, others))).values():
        title = _joined(spec["title"], grouping.name(group[0].settings, others))
        cells = {(s.settings[x], s.settings[y]): s.estimates[colour].mean for s in group}
        titled = {**spec, "title": title}
        panels.append(_panel(titled, group, experiment, colour=colour, cells=cells))
    return panels


def _curve_panels(spec: FigureSpec, summaries: Sequence[Summary], experiment: str) -> list[Panel]:
    """One panel of curves, or none if no point has both x and y."""
    x, y, points = spec.get("x"), spec["y"], [summary.settings for summary in summaries]
    is_key = x in keys_in(points)
    along = [x] if x and is_key else _as_list(spec.get("along"))
    grouping = CurveGrouping(points, along, spec.get("rename"))
    categories: list[str] = []
    if x is None or (is_key and not all(is_plottable(p[x]) for p in points if x in p)):
        curves, categories = _by_category(grouping, summaries, y, x)
    else:
        curves = grouping.curves(summaries, y, x)
    lacking = [summary for summary in summaries if is_key and x not in summary.settings]
    baselines = {grouping.series(summary): summary.estimates[y] for summary in lacking}
    published = [
        (name, dot.x, float(value.expected))
        for value in published_values(experiment)
        for name, dots in curves.items()
        for dot in dots
        if value.ours.measure == y and dot.summary.matches(value.ours.where or {})
    ]
    data = {"categories": categories, "baselines": baselines, "published": published}
    return [_panel(spec, summaries, experiment, curves=curves, **data)] if curves else []


def _by_category(
    grouping: CurveGrouping, summaries: Sequence[Summary], y: str, x: str | None
) -> tuple[dict[str, list[Dot]], list[str]]:
    """Curves over an axis of names, and the names: the values of `x`, or else the points."""
    categories: dict[Any, str] = {}
    curves = defaultdict(list)
    for summary in (summary for summary in summaries if x is None or x in summary.settings):
        point = summary.settings
        name = grouping.name(point, [x] if x else grouping.varying) or point["topology"]
        category = point[x] if x else summary.point
        categories[category] = name.removeprefix(f"{x}=")
        dot = Dot(list(categories).index(category), summary.estimates[y], summary)
        curves[grouping.name(point, grouping.keys_except(x)) if x else ""].append(dot)
    return curves, list(categories.values())


def plot_name(x: str | None, y: str, colour: str | None = None) -> str:
    """The file name of a plot, without its suffix."""
    return safe_name(f"{colour}_vs_{x}_and_{y}" if colour else f"{y}_vs_{x or 'setting'}")


def default_plots(grouping: CurveGrouping, summaries: Sequence[Summary]) -> dict[str, list[Panel]]:
    """The plots that every sweep gets, by name. A measure that never changes gets none."""
    plots = {}
    for y, x in grouping.plottable_pairs(summaries):
        curves = grouping.curves(summaries, y, x).values()
        shown = [dot.summary for dots in curves for dot in dots]
        if y == "wiring" and x and all(len({dot.y.mean for dot in dots}) == 1 for dots in curves):
            continue  # a key such as the load, which leaves the networks as they are
        if all(_varies(name, summaries) for name in (x, y) if name in shown[0].estimates):
            spec = {"along": grouping.axes, "panels": [{"x": x, "y": y}]}
            plots[plot_name(x, y)] = panels_of(spec, shown)
    for x in grouping.axes:
        own = [summary for summary in summaries if grouping.axis(summary.settings) == x]
        points = [summary.settings for summary in own]
        others = [key for key in axes_in(points) if key != x and _form_a_grid(x, key, points)]
        for colour in (name for name in main_measures(own) if others and _varies(name, own)):
            maps = panels_of({"panels": [{"x": x, "y": others[0], "colour": colour}]}, own)
            if len(maps) <= _MAX_HEAT_MAPS:
                plots[plot_name(x, others[0], colour)] = maps
    return {name: panels for name, panels in plots.items() if panels}


def _varies(measure: str, summaries: Sequence[Summary]) -> bool:
    """Whether a measure is worth a plot: its mean changes, or it is a capacity."""
    means = {s.estimates[measure].mean for s in summaries if measure in s.estimates}
    return len(means) > 1 or column_named(measure).is_capacity


def _form_a_grid(x: str, y: str, points: Sequence[Row]) -> bool:
    """Whether two keys make a grid, and one does not just follow the other."""
    cells = {(point[x], point[y]) for point in points if y in point}
    return len(cells) > max(len({x for x, _ in cells}), len({y for _, y in cells}))


def requested_panels(
    summaries: Sequence[Summary], x: str | None, ys: Sequence[str], colour: str | None
) -> list[Panel]:
    """The panels for a user's x, y and colour, with defaults for any that is not given."""
    grouping = CurveGrouping([summary.settings for summary in summaries])
    keys, measures = keys_in(grouping.points), measures_in(s.estimates for s in summaries)
    if colour and not (x and ys):
        raise AmemError(f"colour={colour} makes a heat map, which needs a key each for x and y")
    plotted = [name for name in main_measures(summaries) if name != x]
    ys = ys or [name for name in plotted if _varies(name, summaries)] or plotted
    for y in ys:
        _check_roles(x, y, colour, keys, measures)
    across: list[str | None] = [x] if x else [*grouping.axes] or [None]
    specs = [{"x": each, "y": y, "colour": colour} for y in ys for each in across]
    if not (panels := panels_of({"panels": specs}, summaries)):
        raise AmemError(f"no point has both x={x} and y={','.join(ys)}")
    return panels

"""What each panel of a figure shows. Nothing here draws."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from amem_torch import papers
from amem_torch.errors import AmemError
from amem_torch.report.curves import Chart, Dot, axes_in, headlines_in, safe_name
from amem_torch.report.figures import Spec, as_list, check_roles, is_where, with_keys
from amem_torch.results.schema import Row, as_text, column_named, keys_in, measures_in
from amem_torch.results.statistics import Estimate, Summary
from amem_torch.utils.checks import is_number

Line = tuple[str, Sequence[float], Sequence[float]]
_MOST_MAPS = 12


@dataclass(frozen=True, kw_only=True)
class Panel:
    x: str | None
    y: str
    title: str = ""
    log_x: bool = False
    theory: Sequence[Line] = ()


@dataclass(frozen=True, kw_only=True)
class Curves(Panel):
    curves: dict[str, list[Dot]]
    places: Sequence[str] = ()  # the names along an axis that is not a number
    levels: dict[str, Estimate] = field(default_factory=dict)  # of points that lack the key x
    published: Sequence[tuple[str, float, float]] = ()  # series, x and y


@dataclass(frozen=True, kw_only=True)
class HeatMap(Panel):
    colour: str
    cells: dict[tuple[Any, Any], float]


def panels_of(spec: Spec, summaries: Sequence[Summary], experiment: str = "") -> list[Panel]:
    """A panel with nothing to show is left out."""
    split, shares = spec.get("split"), defaultdict(list)
    for summary in summaries:
        shares[with_keys(summary.settings, [split]).get(split or "")].append(summary)
    panels: list[Panel] = []
    for value, share in shares.items():
        heading = _heading(spec, value)
        for asked in spec["panels"]:
            named = [asked.get("x"), asked["y"]]
            shown = [
                dataclasses.replace(summary, settings=with_keys(summary.settings, named))
                for summary in share
                if is_where(summary.settings, asked.get("where"))
                and (asked.get("colour") or asked["y"]) in summary.estimates
            ]
            title = _joined(heading, as_text(asked.get("title")))
            make = _heat_maps if asked.get("colour") else _curves
            panels += make({**spec, **asked, "title": title}, shown, experiment) if shown else []
    return panels


def _heading(spec: Spec, value: Any) -> str:
    named = f"{spec.get('split')}={as_text(value)}"
    plain = named if isinstance(value, int | float) else value
    return as_text((spec.get("rename") or {}).get(named, plain))


def _joined(*titles: str) -> str:
    return ", ".join(filter(None, titles))


def _common(asked: Spec, points: list[Row], experiment: str) -> dict[str, Any]:
    x, y = asked.get("x"), asked["y"]
    theory = papers.theory_lines(experiment, x, y, points) if experiment and x else []
    return {"x": x, "y": y, "log_x": bool(asked.get("log_x")), "theory": theory}


def _heat_maps(asked: Spec, summaries: Sequence[Summary], experiment: str) -> list[Panel]:
    """One for each setting of the other keys, so that no cell is an average over them."""
    x, y, colour = asked["x"], asked["y"], asked["colour"]
    summaries = [summary for summary in summaries if {x, y} <= summary.settings.keys()]
    chart = Chart([summary.settings for summary in summaries], rename=asked.get("rename"))
    others, shares = chart.apart_from(x, y), defaultdict(list)
    for summary in summaries:
        shares[tuple(summary.settings.get(key) for key in others)].append(summary)
    return [
        HeatMap(
            title=_joined(asked["title"], chart.name(share[0].settings, others)),
            colour=colour,
            cells={(s.settings[x], s.settings[y]): s.estimates[colour].mean for s in share},
            **_common(asked, [summary.settings for summary in share], experiment),
        )
        for share in shares.values()
    ]


def _curves(asked: Spec, summaries: Sequence[Summary], experiment: str) -> list[Panel]:
    x, y, points = asked.get("x"), asked["y"], [summary.settings for summary in summaries]
    is_key = x in keys_in(points)
    chart = Chart(points, [x] if x and is_key else as_list(asked.get("along")), asked.get("rename"))
    places: list[str] = []
    if x is None or (is_key and not all(is_number(p[x]) for p in points if x in p)):
        curves, places = _side_by_side(chart, summaries, y, x)
    else:
        curves = chart.curves(summaries, y, x)
    lacking = [summary for summary in summaries if is_key and x not in summary.settings]
    panel = Curves(
        title=asked["title"],
        curves=curves,
        places=places,
        levels={chart.series(summary.settings): summary.estimates[y] for summary in lacking},
        published=[
            (name, dot.x, value.paper)
            for value in papers.published_values(experiment)
            for name, dots in curves.items()
            for dot in dots
            if value.measure == y and dot.summary.matches(value.where or {})
        ],
        **_common(asked, points, experiment),
    )
    return [panel] if curves else []


def _side_by_side(
    chart: Chart, summaries: Sequence[Summary], y: str, x: str | None
) -> tuple[dict[str, list[Dot]], list[str]]:
    """A place for each value of `x` or, without one, for each point."""
    places: dict[Any, str] = {}
    curves = defaultdict(list)
    for summary in (summary for summary in summaries if x is None or x in summary.settings):
        point = summary.settings
        name = chart.name(point, [x] if x else chart.varying) or point["topology"]
        place = point[x] if x else summary.point
        places[place] = name.removeprefix(f"{x}=")
        dot = Dot(list(places).index(place), summary.estimates[y], summary)
        curves[chart.name(point, chart.apart_from(x)) if x else ""].append(dot)
    return curves, list(places.values())


def plot_name(x: str | None, y: str, colour: str | None = None) -> str:
    return safe_name(f"{colour}_vs_{x}_and_{y}" if colour else f"{y}_vs_{x or 'setting'}")


def automatic(chart: Chart, summaries: Sequence[Summary]) -> dict[str, list[Panel]]:
    """The plots that a sweep gets unasked, by name. A measure that never changes gets none."""
    plots = {}
    for y, x in chart.views(summaries):
        curves = chart.curves(summaries, y, x).values()
        shown = [dot.summary for dots in curves for dot in dots]
        if y == "wiring" and x and all(len({dot.y.mean for dot in dots}) == 1 for dots in curves):
            continue  # a key such as the load, which leaves the networks as they are
        if all(_varies(name, summaries) for name in (x, y) if name in shown[0].estimates):
            spec = {"along": chart.axes, "panels": [{"x": x, "y": y}]}
            plots[plot_name(x, y)] = panels_of(spec, shown)
    for x in chart.axes:
        own = [summary for summary in summaries if chart.axis(summary.settings) == x]
        points = [summary.settings for summary in own]
        others = [key for key in axes_in(points) if key != x and _crosses(x, key, points)]
        for colour in (name for name in headlines_in(own) if others and _varies(name, own)):
            maps = panels_of({"panels": [{"x": x, "y": others[0], "colour": colour}]}, own)
            if len(maps) <= _MOST_MAPS:
                plots[plot_name(x, others[0], colour)] = maps
    return {name: panels for name, panels in plots.items() if panels}


def _varies(measure: str, summaries: Sequence[Summary]) -> bool:
    """A capacity is the answer that was asked for, even where it is level."""
    means = {s.estimates[measure].mean for s in summaries if measure in s.estimates}
    return len(means) > 1 or column_named(measure).is_capacity


def _crosses(x: str, y: str, points: Sequence[Row]) -> bool:
    """Whether two keys make a grid, and one does not just follow the other."""
    cells = {(point[x], point[y]) for point in points if y in point}
    return len(cells) > max(len({x for x, _ in cells}), len({y for _, y in cells}))


def chosen(
    summaries: Sequence[Summary], x: str | None, ys: Sequence[str], colour: str | None
) -> list[Panel]:
    """The panels that a user asks for. Whatever is not given follows from the sweep."""
    chart = Chart([summary.settings for summary in summaries])
    keys, measures = keys_in(chart.points), measures_in(s.estimates for s in summaries)
    if colour and not (x and ys):
        raise AmemError(f"colour={colour} makes a heat map, which needs a key each for x and y")
    headlines = [name for name in headlines_in(summaries) if name != x]
    ys = ys or [name for name in headlines if _varies(name, summaries)] or headlines
    for y in ys:
        check_roles(x, y, colour, keys, measures)
    across: list[str | None] = [x] if x else [*chart.axes] or [None]
    asked = [{"x": each, "y": y, "colour": colour} for y in ys for each in across]
    if not (panels := panels_of({"panels": asked}, summaries)):
        raise AmemError(f"no point has both x={x} and y={','.join(ys)}")
    return panels

"""Check the `figure` section of an experiment's config, and find the points that it shows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import yaml

from amem_torch.core.components import CONF
from amem_torch.errors import AmemError
from amem_torch.report.conclusions import check_conclusion
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import (
    COLUMNS,
    KEYS,
    Row,
    as_text,
    key_named,
    keys_in,
    with_off_values,
)
from amem_torch.results.statistics import Summary
from amem_torch.utils.checks import check_flag, check_known, is_number

FigureSpec = Mapping[str, Any]

_TEXT = (str, int, float)
_FIGURE_FIELDS: dict[str, Any] = {
    "title": _TEXT,
    "along": (list, str),
    "split": str,
    "rename": dict,
    "log_x": bool,
}
_FIGURE_FIELDS |= {"panels": list, "conclusion": str, "conclusion_keys": dict}
_PANEL_FIELDS = {"x": str, "y": str, "colour": str, "where": dict, "title": _TEXT, "log_x": bool}
_TYPE_NAMES = {_TEXT: "text", str: "one name", dict: "a mapping such as {a: b}"}


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def with_off_keys(point: Row, names: Iterable[str | None]) -> Row:
    """The point, with the off value of each of these keys that it leaves out."""
    return with_off_values(point, [n for n in names if n in KEYS and KEYS[n].off is not None])


def matches_where(point: Row, where: Mapping[str, Any] | None) -> bool:
    """Whether the point passes a panel's `where` filter.

    A list allows any of its values, and null allows the points that lack the key.
    """
    where = where or {}
    point = with_off_keys(point, where)
    return all(
        as_text(point.get(key)) in map(as_text, as_list(wanted) or [None])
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
        keys = {*KEYS, *keys_in(points)}
        for name in (*as_list(spec.get("along")), *as_list(spec.get("split"))):
            check_known(str(name), keys, "a sweep")
        if "conclusion" in spec:
            check_conclusion(spec["conclusion"])
        for panel in spec.get("panels") or ():
            _check_panel(panel, keys, measures is None)
            shown = [point for point in points if matches_where(point, panel.get("where"))]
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
    check_roles(x, y, colour, keys, None if has_custom_measures else COLUMNS)


def check_roles(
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
        if name in keys and all(matches_where(point, {name: None}) for point in points):
            raise AmemError(f"no point of the panel has the key {name}")
        if name not in keys and measures is not None and name not in measures:
            raise AmemError(f"no metric of the experiment measures {name}")
    places = [point[panel["x"]] for point in points if panel.get("x") in point]
    if panel.get("log_x") and not (panel.get("x") and all(map(is_number, places))):
        raise AmemError("log_x needs an x that is a number")


@dataclass(frozen=True)
class ExperimentFigure:
    """An experiment's name, its `figure` section, and the results of its points."""

    name: str
    figure: FigureSpec
    summaries: list[Summary]


def figures_in(folder: ResultFolder) -> list[ExperimentFigure]:
    """The figure of each experiment in the folder, from the manifest or else from conf/."""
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

    found = (
        ExperimentFigure(name, figure, [summary for summary in summaries if belongs(summary, name)])
        for name, figure in figures.items()
        if name and figure
    )
    return [experiment for experiment in found if experiment.summaries]


def _in_sweep(point: Row, config: Mapping[str, Any]) -> bool:
    """Whether a sweep includes the point. `config` lists the values that each key took."""
    settings = with_off_keys(point, config).items()
    return all(value in config.get(key, [key_named(key).off]) for key, value in settings)

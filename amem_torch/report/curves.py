"""Group the points of a sweep into curves: which key is the x axis, and which name the series.

A point is one setting of every key. A measure is a column that a metric fills.
"""

import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from amem_torch.core.names import GIVING_WAY
from amem_torch.metrics.base import Metric
from amem_torch.results.schema import (
    CAPACITIES,
    GROUPS,
    OWN_KEYS,
    Row,
    as_text,
    column_named,
    group_of,
    key_named,
    keys_in,
    measures_in,
    own_keys,
    switched_on,
    with_off_values,
)
from amem_torch.results.statistics import Estimate, Summary
from amem_torch.utils.checks import is_number

_MAX_NAME_BYTES = 120
# Matplotlib's arithmetic on an axis overflows well before the largest float.
_LARGEST_PLOTTED = 1e150
_Item = TypeVar("_Item")
# Each of these keys is named only if it differs between points that agree in the keys beside it.
_EXPLAINED_BY: dict[str, Sequence[str]] = {
    **{group: [] for group in GROUPS},
    **{f"{group}_hash": [group] for group in GROUPS},
    "graph_hash": ["graph"],
    "data_hash": ["patterns", "data", "binarise", "smoothness", "topology", "n", "side", "graph"],
    OWN_KEYS: [OWN_KEYS],
}


def grouped(items: Iterable[_Item], by: Callable[[_Item], Any]) -> dict[Any, list[_Item]]:
    """The items for each value of `by`, in the order in which they come."""
    groups = defaultdict(list)
    for item in items:
        groups[by(item)].append(item)
    return dict(groups)


def main_measures(summaries: Sequence[Summary]) -> list[str]:
    """The measures that are plotted and printed by default, in column order."""
    names = measures_in(summary.estimates for summary in summaries)
    return [n for n in names if column_named(n).headline or is_users_measure(n, summaries)]


def is_users_measure(name: str, summaries: Sequence[Summary]) -> bool:
    """Whether a measure has the name of a column of ours, at a point where no metric gives that."""

    def is_ours(point: Row) -> bool:
        chosen = map(Metric.built_in().get, str(point.get("metric")).split("+"))
        return any(metric and name in metric.columns for metric in chosen)

    measured = (summary.settings for summary in summaries if name in summary.estimates)
    return name in GIVING_WAY and not all(map(is_ours, measured))


def is_plottable(value: Any) -> bool:
    """Whether a value has a place on a numeric axis. Any other is shown as a name."""
    return (type(value) in (int, float) or is_number(value)) and abs(value) <= _LARGEST_PLOTTED


def as_label(value: Any) -> str:
    """A value as text. Text with a line break or another control code is quoted and escaped."""
    text = as_text(value)
    return text if text.isprintable() else repr(text)


def axes_in(points: Sequence[Row]) -> list[str]:
    """The numeric keys that can be an x axis, the preferred ones first."""

    def is_numeric(key: str) -> bool:
        values = [point[key] for point in points if key in point]
        # A set takes True for 1.
        return bool not in map(type, values) and all(map(is_plottable, set(values)))

    own = {name for point in points for name in own_keys(point)}
    keys = [k for k in keys_in(points) if (key_named(k).axis or k in own) and is_numeric(k)]
    return sorted(keys, key=lambda key: -key_named(key).appeal)


def varying_keys(points: Sequence[Row]) -> list[str]:
    """The keys whose values tell the points apart, in column order."""

    switches = switched_on(points)
    points = [with_off_values(point, switches) for point in points]
    custom = {name for point in points for name in own_keys(point)}

    def varies(key: str) -> bool:
        if len({point.get(key) for point in points}) == 1:
            return False
        if key in _EXPLAINED_BY:
            others = _EXPLAINED_BY[key]
        elif len({point[key] for point in points if key in point}) > 1:
            return True
        else:
            # A point may lack a key just because one of its components does not have it.
            can_be_of_dynamics = key in custom or group_of(key) == "dynamics"
            others = [group for group in GROUPS if group != "dynamics" or can_be_of_dynamics]
        alike = grouped(points, lambda point: tuple(map(point.get, others))).values()
        return any(len({point.get(key) for point in group}) > 1 for group in alike)

    return list(filter(varies, keys_in(points)))


def label(point: Row, keys: Collection[str]) -> str:
    """The point's values of `keys`, as in "rule=ll sigma=8"."""
    return " ".join(f"{key}={as_label(point[key])}" for key in keys if key in point)


def safe_name(name: str) -> str:
    """`name` as a short file name that any system takes. Different names stay different."""
    safe = re.sub(r"[^\w=+., ()%-]|^\.|[. ]$", "_", name)
    safe = safe.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    return safe if safe == name else f"{safe}-{zlib.crc32(ascii(name).encode()):08x}"


class Dot(NamedTuple):
    """One point of a sweep on a curve: its x, and the mean and interval of the measure."""

    x: float
    y: Estimate
    summary: Summary


class CurveGrouping:
    """Chooses an x axis for each topology, and a series for each point.

    Args:
        points: All that are planned, so that plots keep their form while a sweep fills them in.
        along: The keys that may be an axis. By default, any numeric key that is swept.
        rename: Other names for series, or for one key=value in their names.
    """

    def __init__(
        self,
        points: Sequence[Row],
        along: Sequence[str] = (),
        rename: Mapping[str, str] | None = None,
    ) -> None:
        switches = switched_on(points)
        points = [with_off_values(point, switches) for point in points]
        self.points, self.varying = points, varying_keys(points)
        self._rename = {as_text(old): as_text(new) for old, new in (rename or {}).items()}
        self._series_of: dict[str, str] = {}  # by point id
        self._axis_of: dict[str, str | None] = {}
        for topology, own in grouped(points, lambda point: point["topology"]).items():
            counts = {key: len({p[key] for p in own if key in p}) for key in along or axes_in(own)}
            swept = [key for key, count in counts.items() if count > (0 if along else 1)]
            self._axis_of[topology] = max(swept, key=counts.__getitem__, default=None)
        self.axes = [key for key in axes_in(points) if key in self._axis_of.values()]

    def axis(self, point: Row) -> str | None:
        """The key that is the x axis of this point's curve, if it has one."""
        key = self._axis_of[point["topology"]]
        return key if key in point else None

    def series(self, summary: Summary) -> str:
        """The name of the curve that the point lies on."""
        if summary.point not in self._series_of:
            point = summary.settings
            name = self.name(point, self.keys_except(self.axis(point))) or point["topology"]
            self._series_of[summary.point] = name
        return self._series_of[summary.point]

    def keys_except(self, *axes: str | None) -> list[str]:
        return [key for key in self.varying if key not in axes]

    def name(self, point: Row, keys: Collection[str]) -> str:
        """The point's label over `keys`, after renaming."""
        parts = [label(point, [key]) for key in keys if key in point]
        renamed = " ".join(filter(None, (self._rename.get(part, part) for part in parts)))
        return self._rename.get(" ".join(parts), renamed)

    def curves(self, summaries: Sequence[Summary], y: str, x: str | None) -> dict[str, list[Dot]]:
        """The dots of measure `y` in each series, in order of `x`.

        `x` is an axis key, a measure, or None for the points that lie along no axis.
        """
        curves = defaultdict(list)
        for dot in self._dots(summaries, y, x):
            curves[self.series(dot.summary)].append(dot)
        return {name: sorted(dots, key=lambda dot: dot.x) for name, dots in curves.items()}

    def _dots(self, summaries: Sequence[Summary], y: str, x: str | None) -> Iterator[Dot]:
        for summary in (summary for summary in summaries if y in summary.estimates):
            if x in summary.estimates:
                yield Dot(summary.estimates[x].mean, summary.estimates[y], summary)
            elif x == self.axis(summary.settings):
                yield Dot(summary.settings[x] if x else 0, summary.estimates[y], summary)

    def plottable_pairs(self, summaries: Sequence[Summary]) -> list[tuple[str, str | None]]:
        """The (y, x) pairs that give at least one curve."""
        pairs = [(y, x) for y in main_measures(summaries) for x in (*self.axes, None)]
        pairs += [(y, "wiring") for y in CAPACITIES]
        return [pair for pair in pairs if any(self._dots(summaries, *pair))]

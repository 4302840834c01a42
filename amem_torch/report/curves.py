"""Group the points of a sweep into curves: which key is the x axis, and which name the series.

A point is one setting of every key. A measure is a column that a metric fills.
"""

import re
import zlib
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from amem_torch.results.schema import (
    CAPACITIES,
    GROUPS,
    OWN_KEYS,
    Row,
    as_text,
    column_named,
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


def main_measures(summaries: Sequence[Summary]) -> list[str]:
    """The measures that are plotted and printed by default, in column order."""
    names = measures_in(summary.estimates for summary in summaries)
    return [name for name in names if column_named(name).headline]


def axes_in(points: Sequence[Row]) -> list[str]:
    """The numeric keys that can be an x axis, the preferred ones first."""

    def is_numeric(key: str) -> bool:
        return all(is_number(point[key]) for point in points if key in point)

    own = {name for point in points for name in own_keys(point)}
    keys = [k for k in keys_in(points) if (key_named(k).axis or k in own) and is_numeric(k)]
    return sorted(keys, key=lambda key: -key_named(key).appeal)


def varying_keys(points: Sequence[Row]) -> list[str]:
    """The keys whose values tell the points apart, in column order."""

    def varies(key: str, within: Sequence[str] = ()) -> bool:
        seen = defaultdict(set)
        for point in points:
            seen[tuple(point.get(other) for other in within)].add(point.get(key))
        return any(len(values) > 1 for values in seen.values())

    # A key may differ just because one component has it and another does not, so it is compared
    # among points with the same components. async and sync have the same keys, and count as one.
    choices = ["dynamics_hash" if group == "dynamics" else group for group in GROUPS]
    switches = switched_on(points)
    points = [with_off_values(point, switches) for point in points]
    contexts: dict[str, Sequence[str]] = dict.fromkeys(GROUPS, ())
    contexts |= {"data_hash": (*choices, "data", "binarise", "smoothness", "n", "side", "graph")}
    contexts |= {"graph_hash": ("graph",)}
    contexts |= {f"{group}_hash": (group,) for group in GROUPS} | {OWN_KEYS: (OWN_KEYS,)}
    return [
        key
        for key in keys_in(points)
        if varies(key, contexts.get(key, choices))
        or (key not in contexts and len({p[key] for p in points if key in p}) > 1)
    ]


def label(point: Row, keys: Collection[str]) -> str:
    """The point's values of `keys`, as in "rule=ll sigma=8"."""
    return " ".join(f"{key}={as_text(point[key])}" for key in keys if key in point)


def safe_name(name: str) -> str:
    """`name` as a short file name that any system takes. Different names stay different."""
    safe = re.sub(r"[^\w=+., ()%-]|^\.|[. ]$", "_", name)
    safe = safe.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    return safe if safe == name else f"{safe}-{zlib.crc32(ascii(name).encode()):08x}"


@dataclass(frozen=True)
class Dot:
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
        self._axis_of: dict[str, str | None] = {}
        for topology in {point["topology"] for point in points}:
            own = [point for point in points if point["topology"] == topology]
            counts = {key: len({p[key] for p in own if key in p}) for key in along or axes_in(own)}
            swept = [key for key, count in counts.items() if count > (0 if along else 1)]
            self._axis_of[topology] = max(swept, key=counts.__getitem__, default=None)
        self.axes = [key for key in axes_in(points) if key in self._axis_of.values()]

    def axis(self, point: Row) -> str | None:
        """The key that is the x axis of this point's curve, if it has one."""
        key = self._axis_of[point["topology"]]
        return key if key in point else None

    def series(self, point: Row) -> str:
        """The name of the curve that the point lies on."""
        return self.name(point, self.keys_except(self.axis(point))) or point["topology"]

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
        for summary in summaries:
            axis = self.axis(summary.settings)
            if y in summary.estimates and (x == axis or x in summary.estimates):
                place = summary.settings[axis] if axis else 0
                if x in summary.estimates:
                    place = summary.estimates[x].mean
                curves[self.series(summary.settings)].append(
                    Dot(place, summary.estimates[y], summary)
                )
        return {name: sorted(dots, key=lambda dot: dot.x) for name, dots in curves.items()}

    def plottable_pairs(self, summaries: Sequence[Summary]) -> list[tuple[str, str | None]]:
        """The (y, x) pairs that give at least one curve."""
        pairs = [(y, x) for y in main_measures(summaries) for x in (*self.axes, None)]
        pairs += [(y, "wiring") for y in CAPACITIES]
        return [pair for pair in pairs if self.curves(summaries, *pair)]

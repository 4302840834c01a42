"""Arrange points into curves: which key goes along the axis, and what tells the series apart."""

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


def headlines_in(summaries: Sequence[Summary]) -> list[str]:
    """The measures that are plotted and printed."""
    names = measures_in(summary.estimates for summary in summaries)
    return [name for name in names if column_named(name).headline]


def axes_in(points: Sequence[Row]) -> list[str]:
    """The keys that can be an axis, the most appealing first."""

    def is_numeric(key: str) -> bool:
        return all(is_number(point[key]) for point in points if key in point)

    own = {name for point in points for name in own_keys(point)}
    keys = [k for k in keys_in(points) if (key_named(k).axis or k in own) and is_numeric(k)]
    return sorted(keys, key=lambda key: -key_named(key).appeal)


def varying_keys(points: Sequence[Row]) -> list[str]:
    """The keys that tell the points apart."""

    def varies(key: str, within: Sequence[str] = ()) -> bool:
        seen = defaultdict(set)
        for point in points:
            seen[tuple(point.get(other) for other in within)].add(point.get(key))
        return any(len(values) > 1 for values in seen.values())

    # A key may differ just because one choice uses it and another does not.
    choices, switches = tuple(GROUPS), switched_on(points)
    points = [with_off_values(point, switches) for point in points]
    contexts: dict[str, Sequence[str]] = dict.fromkeys(choices, ())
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
    return " ".join(f"{key}={as_text(point[key])}" for key in keys if key in point)


@dataclass(frozen=True)
class Dot:
    x: float
    y: Estimate
    summary: Summary


class Chart:
    """Decided from all the planned points, so that it holds still while a sweep fills it in."""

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
        key = self._axis_of[point["topology"]]
        return key if key in point else None

    def series(self, point: Row) -> str:
        return self.name(point, self.apart_from(self.axis(point))) or point["topology"]

    def apart_from(self, *axes: str | None) -> list[str]:
        return [key for key in self.varying if key not in axes]

    def name(self, point: Row, keys: Collection[str]) -> str:
        """A new name may be for the whole label, or for one key=value in it."""
        parts = [label(point, [key]) for key in keys if key in point]
        renamed = " ".join(filter(None, (self._rename.get(part, part) for part in parts)))
        return self._rename.get(" ".join(parts), renamed)

    def curves(self, summaries: Sequence[Summary], y: str, x: str | None) -> dict[str, list[Dot]]:
        """`x` is an axis key, a measure, or None for the points that lie along no axis."""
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

    def views(self, summaries: Sequence[Summary]) -> list[tuple[str, str | None]]:
        """The (y, x) pairs worth drawing."""
        pairs = [(y, x) for y in headlines_in(summaries) for x in (*self.axes, None)]
        pairs += [(y, "wiring") for y in CAPACITIES]
        return [pair for pair in pairs if self.curves(summaries, *pair)]


_LONGEST = 120


def safe_name(name: str) -> str:
    """One short name on any system, and plain text on any page. Different texts stay different."""
    safe = re.sub(r"[^\w=+., ()%-]|^\.|[. ]$", "_", name)
    safe = safe.encode()[:_LONGEST].decode(errors="ignore")
    return safe if safe == name else f"{safe}-{zlib.crc32(ascii(name).encode()):08x}"

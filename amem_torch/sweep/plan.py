"""Turn a request into points, and refuse a wrong one before anything runs."""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amem_torch.errors import AmemError, AmemWarning, NoPositions
from amem_torch.metrics.base import COMMON_COLUMNS
from amem_torch.report.figures import check_figure
from amem_torch.results.schema import (
    CAPACITIES,
    GROUPS,
    HASHES,
    KEYS,
    OWN_KEYS,
    Row,
    as_text,
    group_of,
    keys_in,
    point_id,
    switched_on,
    with_off_values,
)
from amem_torch.sweep.arguments import Grid, from_text, single
from amem_torch.sweep.configs import defaults, is_interpolated, resolve
from amem_torch.sweep.grid import Draft, Expander
from amem_torch.sweep.options import RUN_KEYS, Options
from amem_torch.sweep.points import Point
from amem_torch.sweep.request import CONSTANT, Request, read_request
from amem_torch.utils.checks import check_known, check_positive
from amem_torch.utils.files import forget_reads

POINT_KEYS = tuple(key for key in KEYS if key not in (*HASHES, OWN_KEYS))


@dataclass(frozen=True)
class Plan:
    points: dict[str, Point]  # by id
    options: Options
    out: Path
    experiment: str | None
    figure: dict[str, Any] | None  # how the experiment is drawn
    capacity: float | None  # the capacity for which to name the cheapest network
    hydra_overrides: list[str]

    def values(self) -> dict[str, list[Any]]:
        return _values(list(self.points.values()))

    def description(self) -> dict[str, Any]:
        """The composed configuration, with every value that each key takes."""
        extras = {"experiment": self.experiment, "hydra": self.hydra_overrides}
        figure = {"figure": self.figure} if self.figure else {}
        return {"config": self.values() | vars(self.options) | extras} | figure


def make_plan(arguments: Sequence[str], keywords: Mapping[str, Any] | None = None) -> Plan:
    return plan_for(read_request(arguments, keywords))


def plan_for(request: Request) -> Plan:
    forget_reads()
    expander, given = Expander(request.configs), request.given
    given |= _implied_choices(given)
    grids = [_joined(_joined(request.filed, line), given) for line in request.lines]
    options = [o for grid in grids for group in expander.options(grid).values() for o in group]
    known = {*POINT_KEYS, *RUN_KEYS, *(key for option in options for key in option.arguments)}
    for grid in grids:
        constants = {k[1:]: grid.pop(k) for k in list(grid) if k.startswith(CONSTANT)}
        grid |= {key: values for key, values in constants.items() if key in known - grid.keys()}
        for key in grid:
            check_known(key, known)
    for line in request.lines:
        for key in line.keys() & RUN_KEYS:
            raise AmemError(f"{key} is one for the whole experiment, so it cannot be in `sweeps`")

    drafts = [draft for grid in grids for draft in expander.drafts(grid)]
    _check_all_used(request, drafts)
    points = {point_id(point): point for point in _checked(drafts, request)}
    if "load" in given and not any("load" in point for point in points.values()):
        _warn_unless_said(drafts, given["load"])
    chosen = _run_settings(request, list(points.values()))
    if (capacity := chosen["capacity"]) is not None:
        check_positive("capacity", capacity)
        if not any(m.searches for p in points.values() for m in p.metrics):
            raise AmemError(f"capacity={capacity} needs metric={' or metric='.join(CAPACITIES)}")
    if request.figure is not None:
        as_written = request.given.keys() <= set(RUN_KEYS)
        check_figure(request.figure, list(points.values()), _measures(points), as_written)
    out = Path(chosen["out"] or _default_out(request, points))
    extras = (request.experiment, request.figure, capacity, request.for_launcher)
    return Plan(points, Options.pick(chosen), out, *extras)


def _implied_choices(given: Grid) -> Grid:
    """graph=PATH goes without saying topology=file."""
    return {
        group: [name]
        for group, kind in GROUPS.items()
        for name, choice in kind.built_in().items()
        for key, declared in choice.declared().items()
        if declared.picks_choice and key in given and group not in given
    }


def _checked(drafts: list[Draft], request: Request) -> list[Point]:
    """An experiment on the user's graph does without the nulls that the graph cannot have."""
    points, left_out = [], None
    for draft in drafts:
        try:
            points.append(Point(draft))
        except NoPositions as error:
            left_out = error
    if left_out and (not points or "shuffle" in request.given):
        raise left_out
    if left_out:
        warnings.warn(f"{left_out}, so those points are left out", AmemWarning, stacklevel=1)
    return points


def _values(points: Sequence[Row]) -> dict[str, list[Any]]:
    switches = switched_on(points)
    points = [with_off_values(point, switches) for point in points]
    return {key: list(dict.fromkeys(p[key] for p in points if key in p)) for key in keys_in(points)}


def _measures(points: Mapping[str, Point]) -> set[str] | None:
    """None if a user's metric may bring any."""
    declared = [metric.columns for point in points.values() for metric in point.metrics]
    return set(COMMON_COLUMNS).union(*declared) if all(declared) else None


def _joined(below: Grid, above: Grid) -> Grid:
    """Later keys replace earlier ones, and a size of one kind replaces the other."""
    if above.keys() & {"n", "side"}:
        below = {key: values for key, values in below.items() if key not in ("n", "side")}
    return below | above


def _check_all_used(request: Request, drafts: list[Draft]) -> None:
    """Giving a key to a sweep that ignores it would silently answer another question."""
    used = {*GROUPS, *RUN_KEYS, *(key for draft in drafts for key in draft.values)}
    filed = request.filed | {key: v for line in request.lines for key, v in line.items()}
    # A file's keys go with its choices, when the command line replaces those.
    replaced = request.given.keys() & GROUPS.keys()
    filed = {k: v for k, v in filed.items() if group_of(k) not in replaced and v != [None]}
    for key, values in (filed | request.given).items():
        if (
            key not in used
            and key[0] != CONSTANT
            and not (key in ("n", "side") and values == [None])
        ):
            group = group_of(key) or "rule"
            names = (option.name for draft in drafts for option in draft.options[group])
            message = (
                f"{_said(key, values)} is not used by {group}={','.join(dict.fromkeys(names))}"
            )
            if group in ("topology", "patterns"):
                raise AmemError(message)
            warnings.warn(message, AmemWarning, stacklevel=1)


def _warn_unless_said(drafts: list[Draft], loads: list[Any]) -> None:
    if any("load" in draft.values for draft in drafts):
        message = f"{_said('load', loads)} is not used, as the wiring does not see the patterns"
        warnings.warn(message, AmemWarning, stacklevel=1)


def _said(key: str, values: list[Any]) -> str:
    return f"{key}={','.join(map(as_text, values))}"


def _run_settings(request: Request, points: Sequence[Row]) -> Row:
    """These may refer to each other, and to any key that has one value in the whole sweep."""
    asked = request.filed | request.given
    chosen = {key: single(asked, key, defaults()[key]) for key in RUN_KEYS}
    chosen["experiment"] = request.experiment
    context = {key: values[0] for key, values in _values(points).items() if len(values) == 1}
    context |= {key[1:]: values[0] for key, values in asked.items() if key[0] == CONSTANT}
    for key, value in chosen.items():
        if not is_interpolated(value) or (key == "out" and os.path.exists(value)):
            continue
        try:
            chosen[key] = from_text(key, as_text(resolve(key, value, context | chosen)))[0]
        except AmemError as error:
            if key != "out":
                raise
            warnings.warn(f"{error}; the folder is named as written", AmemWarning, stacklevel=1)
    return chosen


def _default_out(request: Request, points: dict[str, Point]) -> str:
    """The same command always gets the same folder, so that it resumes."""
    if request.experiment and request.given.keys() <= set(RUN_KEYS):
        return f"outputs/{request.experiment}"
    digest = hashlib.sha256(json.dumps(sorted(points)).encode()).hexdigest()[:6]
    name = request.experiment or next(iter(points.values()))["topology"].replace("<lambda>", "f")
    return f"outputs/{name}-{digest}"

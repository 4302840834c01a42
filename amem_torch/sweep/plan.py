"""Turn a request into points, and refuse a wrong one before anything runs."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from amem_torch.core.names import taken_by
from amem_torch.errors import AmemError, NoPositions, warn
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
    own_keys,
    point_id,
    switched_on,
    with_off_values,
)
from amem_torch.sweep.arguments import (
    RUN_KEYS,
    Grid,
    Options,
    Request,
    from_text,
    read_request,
    single,
)
from amem_torch.sweep.configs import defaults, is_interpolated, resolve
from amem_torch.sweep.points import SIZE_KEYS, Choices, Point, choices_in, expand
from amem_torch.utils.checks import check_flag, check_known, check_positive
from amem_torch.utils.files import forget_reads, printable

POINT_KEYS = tuple(key for key in KEYS if key not in (*HASHES, OWN_KEYS))


@dataclass(frozen=True)
class Plan:
    """A whole sweep, checked: what to measure, how, and where the rows go."""

    points: dict[str, Point]  # by id
    options: Options
    out: Path
    experiment: str | None
    figure: dict[str, Any] | None  # how the experiment is drawn
    capacity: float | None  # the capacity for which to name the cheapest network
    hydra_overrides: list[str]  # for the launcher
    recheck: bool  # whether to check stored runs of a user's functions
    # For each shallow hash whose stored rows this sweep goes on from, the code's full hash.
    continues: dict[str, str] = field(default_factory=dict)

    def values(self) -> dict[str, list[Any]]:
        """Every value that each key takes."""
        return _values(list(self.points.values()))

    def description(self) -> dict[str, Any]:
        """What the result folder's manifest records of this sweep."""
        extras = {"experiment": self.experiment, "hydra": self.hydra_overrides}
        notes = {"figure": self.figure, "continues": self.continues}
        config = self.values() | vars(self.options) | extras
        return {"config": config} | {name: note for name, note in notes.items() if note}


def make_plan(arguments: Sequence[str], keywords: Mapping[str, Any] | None = None) -> Plan:
    """The plan for the arguments of a command, or of `run_sweep`. It writes nothing."""
    request = read_request(arguments, keywords)
    forget_reads()
    grids, choices = _grids_and_choices(request)
    if taken := taken_by(each for found in choices for group in found.values() for each in group):
        # Only now is it known whose keys these are, which decides how their values are read.
        request = read_request(arguments, keywords, taken)
        grids, choices = _grids_and_choices(request)
    given = request.given
    _check_keys(request, grids, choices)
    settings = [each for pair in zip(grids, choices, strict=True) for each in expand(*pair)]
    _check_all_used(request, settings)
    points = _by_id(_points(settings, "shuffle" in given))
    takes_load = "load" in given and any("load" in values for _, values in settings)
    if takes_load and not any("load" in point for point in points.values()):
        warn(f"{_said('load', given['load'])} is not used, as the wiring does not see the patterns")

    chosen = _run_settings(request, list(points.values()))
    check_flag("recheck", chosen["recheck"])
    if (capacity := chosen["capacity"]) is not None:
        check_positive("capacity", capacity)
        if not any(m.searches for p in points.values() for m in p.metrics):
            raise AmemError(f"capacity={capacity} needs metric={' or metric='.join(CAPACITIES)}")
    if request.figure is not None:
        as_written = given.keys() <= request.run_keys
        check_figure(request.figure, list(points.values()), _measures(points), as_written)
    out = Path(chosen["out"] or _default_out(request, points))
    experiment = request.experiment and printable(request.experiment)
    extras = (experiment, request.figure, capacity, request.hydra_overrides, chosen["recheck"])
    return Plan(points, Options.pick(chosen), out, *extras)


def _grids_and_choices(request: Request) -> tuple[list[Grid], list[Choices]]:
    """The keys and the choices of each line of the request."""
    request.given |= _implied_choices(request.given)
    grids = [_joined(_joined(request.in_files, line), request.given) for line in request.lines]
    return grids, choices_in(grids, request.configs)


def _implied_choices(given: Grid) -> Grid:
    """The choices that a key implies, as graph=PATH implies topology=file."""
    return {
        group: [name]
        for group, kind in GROUPS.items()
        for name, choice in kind.built_in().items()
        for key, declared in choice.declared().items()
        if declared.picks_choice and key in given and group not in given
    }


def _joined(below: Grid, above: Grid) -> Grid:
    """Later keys replace earlier ones, and `n` and `side` replace each other."""
    if above.keys() & SIZE_KEYS:
        below = {key: values for key, values in below.items() if key not in SIZE_KEYS}
    return below | above


def _check_keys(request: Request, grids: list[Grid], choices: list[Choices]) -> None:
    """Refuse unknown keys. Each grid gains the constants that a user's function takes."""
    factories = [factory for each in choices for group in each.values() for factory in group]
    known = {*POINT_KEYS, *RUN_KEYS, *(key for factory in factories for key in factory.arguments)}
    for grid in grids:
        grid |= {key: v for key, v in request.constants.items() if key in known - grid.keys()}
        for key in grid:
            check_known(key, known)
    for line in request.lines:
        for key in line.keys() & request.run_keys:
            raise AmemError(f"{key} is one for the whole experiment, so it cannot be in `sweeps`")


def _check_all_used(request: Request, settings: list[tuple[Choices, Row]]) -> None:
    """Refuse, or warn of, a key that no point takes. To ignore it would answer another question."""
    used = {*GROUPS, *RUN_KEYS, *(key for _, values in settings for key in values)}
    in_files = request.in_files | {key: v for line in request.lines for key, v in line.items()}
    # A file's keys go with its choices, when the command line replaces those.
    replaced = request.given.keys() & GROUPS.keys()
    in_files = {k: v for k, v in in_files.items() if group_of(k) not in replaced and v != [None]}
    for key, values in (in_files | request.given).items():
        if key in used or (key in SIZE_KEYS and values == [None]):
            continue
        group = group_of(key) or "rule"
        names = dict.fromkeys(each.name for choices, _ in settings for each in choices[group])
        message = f"{_said(key, values)} is not used by {group}={','.join(names)}"
        if group in ("topology", "patterns"):
            raise AmemError(message)
        warn(message)


def _said(key: str, values: list[Any]) -> str:
    return f"{key}={','.join(map(as_text, values))}"


def _points(settings: list[tuple[Choices, Row]], shuffle_was_given: bool) -> list[Point]:
    """An experiment's `shuffle=lengths` is left out for a graph that has no positions."""
    points, left_out = [], None
    for choices, values in settings:
        try:
            points.append(Point(choices, values))
        except NoPositions as error:
            left_out = error
    if left_out and (not points or shuffle_was_given):
        raise left_out
    if left_out:
        warn(f"{left_out}, so those points are left out")
    return points


def _by_id(points: Sequence[Point]) -> dict[str, Point]:
    """An id is made of the values as text, so it cannot tell "1" from 1."""
    found: dict[str, Point] = {}
    for point in points:
        other = found.get(name := point_id(point), point)
        for key in (key for key in own_keys(point) if point[key] != other[key]):
            raise AmemError(
                f"{key}={other[key]!r} and {key}={point[key]!r} are written alike, so they would "
                "be one point; give only one of them"
            )
        found[name] = point
    return found


def _values(points: Sequence[Row]) -> dict[str, list[Any]]:
    switches = switched_on(points)
    points = [with_off_values(point, switches) for point in points]
    return {key: list(dict.fromkeys(p[key] for p in points if key in p)) for key in keys_in(points)}


def _measures(points: Mapping[str, Point]) -> set[str] | None:
    """The columns that will be measured, or None if a user's metric may bring any."""
    declared = [metric.columns for point in points.values() for metric in point.metrics]
    return set(COMMON_COLUMNS).union(*declared) if all(declared) else None


def _run_settings(request: Request, points: Sequence[Row]) -> Row:
    """The RUN_KEYS. They may refer to each other, and to any key that is not swept."""
    asked = {k: v for k, v in (request.in_files | request.given).items() if k in request.run_keys}
    chosen = {key: single(asked, key, defaults()[key]) for key in RUN_KEYS}
    chosen["experiment"] = request.experiment
    context = {key: values[0] for key, values in _values(points).items() if len(values) == 1}
    context |= {key: values[0] for key, values in request.constants.items()}
    for key, value in chosen.items():
        if not is_interpolated(value) or (key == "out" and os.path.exists(value)):
            continue
        try:
            chosen[key] = from_text(key, as_text(resolve(key, value, context | chosen)))[0]
        except AmemError as error:
            if key != "out":
                raise
            warn(f"{error}; the folder is named as written")
    return chosen


def _default_out(request: Request, points: dict[str, Point]) -> str:
    """The same command always gets the same folder, so that it resumes."""
    if request.experiment and request.given.keys() <= request.run_keys:
        return f"outputs/{request.experiment}"
    ids = sorted({point_id(point | point.shallow_hashes()) for point in points.values()})
    digest = hashlib.sha256(json.dumps(ids).encode()).hexdigest()[:6]
    name = request.experiment or next(iter(points.values()))["topology"].replace("<lambda>", "f")
    return f"outputs/{name}-{digest}"

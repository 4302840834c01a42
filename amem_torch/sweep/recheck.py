"""Make stored runs of a user's functions again, before a sweep trusts the rest of them.

No hash sees all that a function depends on. If a run comes out differently, or a file that the runs
read has changed, the sweep's rows get a new *version* of the hashes, as in h0123456789ab-2, and so
new point ids. A row cannot say which of its functions has changed, so they all get the number.
"""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from amem_torch.core.opened import file_hash
from amem_torch.errors import AmemError, UserCodeError, note, warn
from amem_torch.report.curves import grouped
from amem_torch.results.folder import ResultFolder
from amem_torch.results.rows import CODE_HASHES
from amem_torch.results.schema import COLUMNS, GROUPS, Row, as_text, measures_in, own_keys, point_id
from amem_torch.results.statistics import Summary
from amem_torch.sweep.launch import Launcher
from amem_torch.sweep.limits import check_memory
from amem_torch.sweep.plan import Plan
from amem_torch.sweep.points import Point
from amem_torch.sweep.runner import Task, run_tasks

# The hashes of all the user's functions in a point, as (column, hash).
Code = tuple[tuple[str, str], ...]

# Of one kind of point, so many settings of the user's arguments are checked at most.
_MOST_SAMPLES = 10
# A user's sums of floats may round differently on another machine, or in another chunk.
_TOLERANCE = 1e-6


class Sample(NamedTuple):
    """A stored run, and the point that can make it again."""

    point: Point
    row: Row
    is_planned: bool  # whether the sweep has the point


def rechecked(plan: Plan, folder: ResultFolder, cluster: Launcher | None) -> Plan:
    """The plan, with ids under which the folder holds only what the functions give today.

    The runs are made in this process, or else as jobs on the `cluster`.
    """
    planned = grouped(plan.points.values(), _code_of)
    if not any(planned):
        return plan
    chosen, continues = {}, {}
    for code, points in planned.items():
        chosen[code] = _version_to_use(plan, folder, cluster, points) if code else code
        if _numbered(chosen[code], 1) != code:
            continues[_text(chosen[code])] = _text(code)
    points = [point.with_hashes(dict(chosen[_code_of(point)])) for point in plan.points.values()]
    return replace(plan, points={point_id(point): point for point in points}, continues=continues)


def check_workers(plan: Plan, folder: ResultFolder, tasks: Sequence[Task]) -> list[str]:
    """A line for each function whose rows from a launcher are not those that this process makes.

    One that does not even repeat itself here only gets a warning.
    """
    made, faults = ResultFolder(folder.path), []
    for task in (task for task in tasks if task.first.functions):
        made.remember([folder.rows[point][run] for point in task.points for run in task.runs])
    for code, points in grouped(plan.points.values(), _code_of).items():
        samples = _samples(made, points, code)
        if not (difference := _difference(plan, None, samples)):
            continue
        if not _repeats_itself(plan, samples):
            warn(f"{_names(points[0])} is not deterministic: {difference}")
            continue
        faults.append(
            f"{_names(points[0])} gives other rows in a worker than here: {difference}. A worker "
            "imports its modules anew, so pass what differs as an argument, or take no launcher; "
            f"recheck=false takes the workers' rows, which are under {_text(code)}"
        )
    return faults


# Versions


def _code_of(row: Row) -> Code:
    return tuple((column, row[column]) for column in CODE_HASHES if column in row)


def _numbered(code: Code, version: int) -> Code:
    suffix = f"-{version}" if version > 1 else ""
    return tuple((column, digest.partition("-")[0] + suffix) for column, digest in code)


def _version_of(code: Code) -> int:
    number = code[0][1].partition("-")[2]
    return int(number) if number.isdecimal() else 1


def _text(code: Code) -> str:
    return " ".join(f"{column}={digest}" for column, digest in code)


def _names(point: Point) -> str:
    return " with ".join(map(str, point.functions))


def _stored_versions(folder: ResultFolder, point: Point) -> list[Code]:
    """The hashes under which the folder has rows of this point's code, the newest first."""
    code, shallow = _code_of(point), _code_of(point.shallow_hashes())
    stored = {_code_of(summary.settings) for summary in folder.summaries()}
    versions = [each for each in stored if _numbered(each, 1) == code]
    # Once a sweep has gone on from rows with a shallow hash, they are those of its code alone.
    heirs = {
        sweep.get("continues", {}).get(_text(shallow)) for sweep in folder.manifest()["sweeps"]
    }
    inherits = shallow in stored - {code} and heirs <= {None, _text(code)}
    return sorted(versions, key=_version_of, reverse=True) + ([shallow] if inherits else [])


def _version_to_use(
    plan: Plan, folder: ResultFolder, cluster: Launcher | None, points: list[Point]
) -> Code:
    """The newest version whose stored runs come out the same, or else one without such runs."""
    first, code = points[0], _code_of(points[0])
    versions, differences = _stored_versions(folder, first), {}
    for chosen in versions:
        samples = _samples(folder, points, chosen)
        if plan.recheck and (
            difference := _changed_file(folder, chosen) or _difference(plan, cluster, samples)
        ):
            differences[chosen] = difference
        elif samples:
            break
    else:
        newest = next((each for each in versions if _numbered(each, 1) == code), None)
        chosen = _numbered(code, _version_of(newest) + (newest in differences)) if newest else code
    if differences:
        old, difference = next(iter(differences.items()))
        warn(
            f"the rows of {_names(first)} in {folder.path} are out of date: {difference}. "
            "Something that it uses differs, or it is not deterministic (recheck=false skips this "
            f"check). They are kept under {_text(old)}, apart from this sweep's under "
            f"{_text(chosen)}"
        )
    elif not versions and any(_is_namesake(first, each.settings) for each in folder.summaries()):
        warn(
            f"{folder.path} holds rows of another version of {_names(first)}. They are kept, "
            f"apart from this sweep's under {_text(chosen)}"
        )
    return chosen


def _changed_file(folder: ResultFolder, code: Code) -> str | None:
    """In words, a file that is not as it was when the rows of this version read it."""
    opened = folder.read_opened(dict(code))
    changed = (path for path, digest in opened if file_hash(path) not in (digest, None))
    return next((f"it reads {path}, which has changed" for path in changed), None)


def _is_namesake(point: Point, stored: Row) -> bool:
    """Whether a stored point has functions of the same names, and no others."""
    columns = dict(_code_of(point)).keys()
    same_names = all(stored.get(each.group) == point[each.group] for each in point.functions)
    return same_names and dict(_code_of(stored)).keys() == columns


# The runs to make again


def _kind(row: Row) -> tuple[object, ...]:
    """Points of one kind differ only in the values of keys, so one can be made from another."""
    return tuple(row.get(key) for key in (*GROUPS, "graph_hash", "data_hash"))


def _arguments(row: Row) -> tuple[tuple[str, str], ...]:
    return tuple((key, as_text(row.get(key))) for key in own_keys(row))


def _samples(folder: ResultFolder, points: list[Point], code: Code) -> list[Sample]:
    """A run stored under `code` for each kind of point, and each setting of the user's arguments.

    Points that are not planned count too, or one curve could join old rows and new.
    """
    stored = [summary for summary in folder.summaries() if _code_of(summary.settings) == code]
    by_kind, found = grouped(stored, lambda summary: _kind(summary.settings)), []
    for kind, planned in grouped(points, _kind).items():
        alike = by_kind.get(kind, [])
        by_id = {point_id(point | dict(code)): point for point in planned}
        wanted = set(map(_arguments, planned))
        by_arguments = grouped(alike, lambda summary: _arguments(summary.settings))
        groups = [group for given, group in by_arguments.items() if given in wanted] or [alike]
        for group in groups[:: math.ceil(len(groups) / _MOST_SAMPLES)]:
            if own := [summary for summary in group if summary.point in by_id]:
                row = _least_typical(folder, own)
                found.append(Sample(by_id[row["point"]].with_hashes(dict(code)), row, True))
            elif other := next(_rebuilt(folder, planned[0], group), None):
                found.append(other)
    return found


def _rebuilt(folder: ResultFolder, like: Point, summaries: list[Summary]) -> Iterator[Sample]:
    """A sample of each stored point that can be made from the planned one, `like`."""
    for summary in summaries:
        with suppress(AmemError):
            hashes = dict(_code_of(summary.settings))
            point = like.with_settings(summary.settings).with_hashes(hashes)
            if point_id(point) == summary.point:
                yield Sample(point, _least_typical(folder, [summary]), False)


def _least_typical(folder: ResultFolder, summaries: list[Summary]) -> Row:
    """The run farthest from its point's means, which other code is the least likely to repeat."""

    def distance(row: Row, summary: Summary) -> float:
        varying = {n: found for n, found in summary.estimates.items() if found.sd > 0 and n in row}
        return sum(abs(row[name] - found.mean) / found.sd for name, found in varying.items())

    runs = ((row, each) for each in summaries for _, row in sorted(folder.rows[each.point].items()))
    return max(runs, key=lambda run: distance(*run))[0]


# Making them again


def _difference(plan: Plan, cluster: Launcher | None, samples: list[Sample]) -> str | None:
    """In words, the first way in which the samples come out differently now."""
    if not samples:
        return None
    names = _names(samples[0].point)
    note(f"checking {names} against {len(samples)} of its stored runs")
    made, failures = _make(plan, cluster, samples)
    for _, row, is_planned in samples:
        name, run = row["point"], row["run"]
        if name in failures:
            reason, _, trace = failures[name].partition("\n")
            if not is_planned:
                return f"point {name} now fails: {reason}"
            raise UserCodeError(
                f"the stored rows of {names} cannot be checked, as a run fails: {reason}; "
                "recheck=false takes them unchecked",
                trace,
            )
        now = made[name][run]
        for column in measures_in([row, now]):
            if not _agree(column, row, now):
                before, after = (as_text(each.get(column)) or "empty" for each in (row, now))
                return f"in run {run} of point {name}, {column} was {before} and is now {after}"
    return None


def _repeats_itself(plan: Plan, samples: list[Sample]) -> bool:
    """Whether the samples come out the same twice in this process."""
    made, failures = _make(plan, None, samples)
    if failures:
        return False
    again = [each._replace(row=made[each.row["point"]][each.row["run"]]) for each in samples]
    return not _difference(plan, None, again)


def _agree(column: str, stored: Row, now: Row) -> bool:
    if column in stored and column in now:
        return math.isclose(stored[column], now[column], rel_tol=_TOLERANCE)
    # Our metrics gain columns, and a person may add one. Those of a user's metric must be the same.
    return column in COLUMNS or "metric_hash" not in now


def _make(
    plan: Plan, cluster: Launcher | None, samples: list[Sample]
) -> tuple[dict[str, dict[int, Row]], dict[str, str]]:
    """The samples' rows, made again in a folder of their own, and why any point failed."""
    tasks = [Task({row["point"]: point}, [row["run"]]) for point, row, _ in samples]
    if cluster:
        # The jobs must see it, and their logs stay.
        (home := plan.out / "launcher").mkdir(exist_ok=True)
        scratch = _empty_folder(tempfile.mkdtemp(prefix="recheck-", dir=home))
        failures = replace(cluster, plan=replace(plan, out=scratch.path)).run(tasks)
        return ResultFolder.open(scratch.path).rows, failures
    try:
        check_memory(plan, tasks)
    except AmemError as error:
        raise AmemError(f"{error}; recheck=false takes its stored rows unchecked") from None
    with tempfile.TemporaryDirectory() as path:
        scratch = _empty_folder(path)
        return scratch.rows, run_tasks(tasks, plan.options, scratch, scratch.remember)


def _empty_folder(path: str) -> ResultFolder:
    folder = ResultFolder(Path(path))
    folder.parts.mkdir()
    return folder

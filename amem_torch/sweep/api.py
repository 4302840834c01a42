"""Run a sweep: `run_sweep` for Python, and `execute`, which it shares with the commands."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from amem_torch.backends.selection import get_backend
from amem_torch.errors import AmemError
from amem_torch.report.curves import label, varying_keys
from amem_torch.results.folder import ResultFolder
from amem_torch.results.rows import columns_of
from amem_torch.results.schema import Row, as_text, own_keys
from amem_torch.sweep.arguments import split_flags
from amem_torch.sweep.launch import launcher_of
from amem_torch.sweep.limits import check_memory
from amem_torch.sweep.pictures import write_unit_map
from amem_torch.sweep.plan import Plan, make_plan
from amem_torch.sweep.progress import Progress
from amem_torch.sweep.recheck import check_workers, rechecked
from amem_torch.sweep.runner import missing_tasks, run_tasks
from amem_torch.utils.files import printable
from amem_torch.utils.lazy import pd


def run_sweep(*overrides: str, **keys: Any) -> "pd.DataFrame":
    """Measure memories over a grid of settings, as `amem-sweep` does and with the same files.

    Args:
        overrides: Arguments as on the command line, such as "hydra/launcher=joblib".
        keys: The keys of a sweep; a list sweeps one. `topology`, `rule`, `dynamics` and `metric`
            may be your own functions. `topology` may also be one of `amem_torch.topologies`, a
            graph or a matrix; `rule` one of `amem_torch.rules`; and `patterns` a tensor.

    Returns:
        This sweep's rows of runs.csv, one for each point and run. `frame.attrs["out"]` is the
        folder. Runs that the folder already holds are not made again.

    Raises:
        AmemError: For a wrong setting, before anything runs. Also at the end if a point failed;
            the other points' rows are then in the folder.

    Example:
        >>> frame = run_sweep(side=10, k=12, sigma=[2, 4], runs=3, out="outputs/mine")
        >>> frame.groupby("sigma").size().tolist()
        [3, 3]
    """
    if "--cfg" in split_flags(overrides)[0]:
        raise AmemError("--cfg is only for amem-sweep")
    plan = make_plan(overrides, keys)
    plan, folder, failures = execute(plan)
    if failures:
        (line, trace), *others = failures
        more = f" {len(others)} more failed." if others else ""
        error = AmemError(f"{line.rstrip('.')}.{more} Finished runs are kept in {plan.out}")
        if trace:
            error.add_note(trace)
        raise error
    rows = folder.all_rows(plan.points)
    # A stored "1" without its mark of text reads as a number.
    rows = [row | {key: plan.points[row["point"]][key] for key in own_keys(row)} for row in rows]
    frame = _frame([row for row in rows if row["run"] < plan.options.runs], folder)
    folder.keep()
    return frame


def read_results(folder: str | os.PathLike[str]) -> "pd.DataFrame":
    """Every row of a result folder, also of a sweep that is still running.

    Args:
        folder: The `out` of a sweep, or its runs.csv. Nothing is written, and no code that the
            rows name is imported.

    Example:
        >>> _ = run_sweep(side=10, k=12, sigma=[2, 4], runs=3, out="outputs/mine")
        >>> read_results("outputs/mine")["run"].tolist()
        [0, 1, 2, 0, 1, 2]
    """
    found = ResultFolder.with_results(Path(folder))
    frame = _frame(found.all_rows(), found)
    found.keep()
    return frame


def _frame(rows: Sequence[Row], folder: ResultFolder) -> "pd.DataFrame":
    def as_stored(value: Any) -> Any:
        """The file has 1 for 1.0, and a fresh frame should equal a resumed one."""
        is_whole = isinstance(value, float) and as_text(value).lstrip("-").isdigit()
        return int(value) if is_whole else value

    stored = [{name: as_stored(value) for name, value in row.items()} for row in rows]
    frame = pd.DataFrame(stored, columns=columns_of(rows))
    frame.attrs["out"] = str(folder.path)
    return frame


def execute(plan: Plan) -> tuple[Plan, ResultFolder, list[tuple[str, str]]]:
    """Make the runs that the folder lacks.

    Returns the plan with the ids that its points have there, the folder, and for each failed point
    a line and any traceback of a user's function.
    """
    for point in plan.points.values():
        point.check_measures()
    launcher, folder = launcher_of(plan), ResultFolder.open(plan.out)
    options = plan.options
    named = (options.backend, options.device) != ("auto", "auto")
    # A cluster's login node need not have the device or the memory that its workers have.
    runs_here = launcher is None or launcher.workers
    if named and runs_here:
        get_backend(options.backend, options.device)
    plan = rechecked(plan, folder, None if runs_here else launcher)
    tasks = missing_tasks(plan, folder)
    if tasks and runs_here:
        check_memory(plan, tasks)
    for line in dict.fromkeys(line for point in plan.points.values() for line in point.readings()):
        print(printable(line), flush=True)
    folder.record_sweep(plan.description())

    progress, failures = Progress(plan, folder), {}
    try:
        if tasks and launcher:
            with progress.watching():
                failures = launcher.run(tasks)
        elif tasks:
            failures = run_tasks(tasks, options, folder, progress.add)
    except BaseException as error:
        with suppress(OSError):
            progress.close()
        if isinstance(error, KeyboardInterrupt):
            kept = f"{progress.finished()} finished runs are kept in {plan.out}"
            raise KeyboardInterrupt(f"{kept}; the same command carries on") from None
        raise
    progress.finish()
    if tasks and not failures:
        write_unit_map(plan, folder)
    runs = range(options.runs)
    unfinished = {point: why for point, why in failures.items() if folder.missing(point, runs)}
    reports = _failure_reports(plan, unfinished)
    if launcher and runs_here and plan.recheck:
        finished = [task for task in tasks if not failures.keys() & task.points]
        reports += [(line, "") for line in check_workers(plan, folder, finished)]
    return plan, folder, reports


def _failure_reports(plan: Plan, failures: dict[str, str]) -> list[tuple[str, str]]:
    """A traceback that several points share is given only with the first."""
    keys = varying_keys(list(plan.points.values())) or ["topology"]
    reports, shown = [], set()
    for point, reason in failures.items():
        line, _, trace = reason.partition("\n")
        named = label(plan.points[point], keys) or str(plan.points[point].topology)
        reports.append((f"the point {named} failed: {line}", "" if trace in shown else trace))
        shown.add(trace)
    return reports

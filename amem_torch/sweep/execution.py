"""Carry out a plan, for the command and for Python alike."""

from contextlib import suppress

from amem_torch.backends.selection import get_backend
from amem_torch.report.curves import label, varying_keys
from amem_torch.results.folder import ResultFolder
from amem_torch.sweep.launch import launch, launcher_of
from amem_torch.sweep.plan import Plan
from amem_torch.sweep.progress import Progress
from amem_torch.sweep.room import check_room
from amem_torch.sweep.runner import run_tasks
from amem_torch.sweep.tasks import missing_tasks
from amem_torch.sweep.unit_map import write_unit_map


def execute(plan: Plan) -> tuple[ResultFolder, dict[str, str]]:
    """Run what is missing. Returns the folder, and why each unfinished point failed."""
    launcher, folder = launcher_of(plan), ResultFolder.open(plan.out)
    tasks, options = missing_tasks(plan, folder), plan.options
    named = (options.backend, options.device) != ("auto", "auto")
    # A cluster's login node need not have the device or the memory that its workers have.
    runs_here = launcher is None or launcher.workers
    if named and runs_here:
        get_backend(options.backend, options.device)
    if tasks and runs_here:
        check_room(plan, tasks)
    for line in dict.fromkeys(line for point in plan.points.values() for line in point.readings()):
        print(line, flush=True)
    folder.record_sweep(plan.description())

    progress, failures = Progress(plan, folder), {}
    try:
        if tasks and launcher:
            with progress.watching():
                failures = launch(plan, tasks, launcher)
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
    return folder, {point: why for point, why in failures.items() if folder.missing(point, runs)}


def failure_reports(plan: Plan, failures: dict[str, str]) -> list[tuple[str, str]]:
    """A line for each failed point, and the traceback of a user's function the first time."""
    keys = varying_keys(list(plan.points.values())) or ["topology"]
    reports, shown = [], set()
    for point, reason in failures.items():
        line, _, trace = reason.partition("\n")
        named = label(plan.points[point], keys) or str(plan.points[point].topology)
        reports.append((f"the point {named} failed: {line}", "" if trace in shown else trace))
        shown.add(trace)
    return reports

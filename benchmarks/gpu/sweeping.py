"""A sweep in this thread, from its plan to its stored rows, in any version of amem_torch."""

import importlib
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar

from amem_torch.results.folder import ResultFolder
from benchmarks.gpu.meter import Counts

Rows = list[dict[str, Any]]
Result = TypeVar("Result")


def sweep_of(arguments: list[str], package: str = "amem_torch.sweep") -> Callable[[], Rows]:
    """What is returned runs it afresh, with its pictures but without the plots."""
    plans, tasks, runner = (
        importlib.import_module(f"{package}.{name}") for name in ("plan", "tasks", "runner")
    )
    home = tempfile.TemporaryDirectory()
    plan = plans.make_plan([*arguments, "device=cpu", "threads=1", f"out={home.name}"])

    def run() -> Rows:
        rows: Rows = []
        folder = ResultFolder.open(plan.out / tempfile.mkdtemp(dir=home.name))
        folder.record_sweep(plan.description())
        work = tasks.missing_tasks(plan, folder)
        if failures := runner.run_tasks(work, plan.options, folder, rows.extend):
            raise RuntimeError(failures)
        return sorted(rows, key=lambda row: (row["point"], row["run"]))

    return run


def warm_and_least(counted: Callable[[], tuple[Counts, Result]]) -> tuple[Counts, Result]:
    """Of three runs, the one with the least host time. The first also loads compiled code."""
    return min((counted() for _ in range(3)), key=lambda found: found[0].host_seconds)

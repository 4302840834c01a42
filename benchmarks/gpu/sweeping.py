"""Run a sweep in this thread, from its plan to its stored rows."""

import tempfile
from collections.abc import Callable
from typing import Any

from amem_torch.results.folder import ResultFolder
from amem_torch.sweep.plan import make_plan
from amem_torch.sweep.runner import run_tasks
from amem_torch.sweep.tasks import missing_tasks

Rows = list[dict[str, Any]]


def sweep_of(arguments: list[str]) -> Callable[[], Rows]:
    """Return a function that runs the sweep afresh, with its pictures but without the plots."""
    home = tempfile.TemporaryDirectory()
    plan = make_plan([*arguments, "device=cpu", "threads=1", f"out={home.name}"])

    def run() -> Rows:
        rows: Rows = []
        folder = ResultFolder.open(plan.out / tempfile.mkdtemp(dir=home.name))
        folder.record_sweep(plan.description())
        if failures := run_tasks(missing_tasks(plan, folder), plan.options, folder, rows.extend):
            raise RuntimeError(failures)
        return sorted(rows, key=lambda row: (row["point"], row["run"]))

    return run

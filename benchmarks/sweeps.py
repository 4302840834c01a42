"""The measuring of a sweep, without its plots and dashboard."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import Row
from amem_torch.sweep.plan import Plan
from amem_torch.sweep.runner import missing_tasks, run_tasks


def rows_of(plan: Plan, **options: Any) -> list[Row]:
    """Build, measure and store a plan's runs in a new folder, with changes to its `options`."""
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as path:
        folder = ResultFolder(Path(path))
        folder.parts.mkdir()
        tasks = [replace(task, illustrate=False) for task in missing_tasks(plan, folder)]
        if failures := run_tasks(tasks, replace(plan.options, **options), folder, rows.extend):
            raise RuntimeError(failures)
    return sorted(rows, key=lambda row: (row["point"], row["run"]))

"""Sweeps from Python."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from amem_torch.errors import AmemError
from amem_torch.results.folder import ResultFolder
from amem_torch.results.rows import columns_of
from amem_torch.results.schema import Row, as_text
from amem_torch.sweep.execution import execute, failure_reports
from amem_torch.sweep.plan import make_plan

if TYPE_CHECKING:
    import pandas as pd


def run_sweep(*overrides: str, **keys: Any) -> "pd.DataFrame":
    """Measure memories over a grid of settings, as `amem-sweep` does and with the same files.

    Args:
        overrides: Arguments as on the command line, such as "hydra/launcher=joblib".
        keys: The keys of a sweep; a list sweeps one. `topology`, `rule` and `metric` may be your
            own functions, `topology` also a graph or a matrix, and `patterns` a tensor.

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
    plan = make_plan(overrides, keys)
    folder, failures = execute(plan)
    if failures:
        (line, trace), *others = failure_reports(plan, failures)
        more = f" {len(others)} more failed." if others else ""
        error = AmemError(f"{line.rstrip('.')}.{more} Finished runs are kept in {plan.out}")
        if trace:
            error.add_note(trace)
        raise error
    rows = [row for row in folder.all_rows() if row["point"] in plan.points]
    return _frame([row for row in rows if row["run"] < plan.options.runs], folder)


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
    return _frame(found.all_rows(), found)


def _frame(rows: Sequence[Row], folder: ResultFolder) -> "pd.DataFrame":
    import pandas as pd

    def as_stored(value: Any) -> Any:
        """The file has 1 for 1.0, and a fresh frame should equal a resumed one."""
        return (
            int(value)
            if isinstance(value, float) and as_text(value).lstrip("-").isdigit()
            else value
        )

    stored = [{name: as_stored(value) for name, value in row.items()} for row in rows]
    frame = pd.DataFrame(stored, columns=columns_of(rows))
    frame.attrs["out"] = str(folder.path)
    return frame

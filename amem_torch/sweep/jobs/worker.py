"""One job, in whichever process a launcher has started for it."""

import os
import sys
import traceback
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle

from amem_torch.errors import AmemWarning
from amem_torch.jit import stopwatch
from amem_torch.results.folder import ResultFolder
from amem_torch.sweep.jobs.desk import JobFolder
from amem_torch.sweep.runner import reason_for, run_tasks
from amem_torch.utils.files import forget_reads


@dataclass(frozen=True)
class Worker:
    """Hydra's task function."""

    desk: JobFolder

    def __call__(self, config: Any) -> None:
        job, request = config.job, self.desk.read("request")
        os.chdir(request["cwd"])
        sys.path += [folder for folder in request["path"] if folder not in sys.path]
        for name, value in request["environment"].items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value
        stopwatch.on_change = lambda compiling: self._show_compiling(job, compiling)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", AmemWarning)
            try:
                failures = self._run(job)
            except Exception as error:
                traceback.print_exc()
                failures = dict.fromkeys(self.desk.shares()[job], reason_for(error))
        self.desk.end(job, failures, [str(warning.message) for warning in caught])

    def _run(self, job: int) -> dict[str, str]:
        """It looks at what is stored first, so a requeued job carries on."""
        forget_reads()
        options, tasks = cloudpickle.loads(self.desk.order(job).read_bytes())
        folder = ResultFolder(self.desk.path.parents[1])
        folder.read_parts({point for task in tasks for point in task.points})
        for task in tasks:
            task.first.check_unchanged()
        return run_tasks([task.remaining(folder) for task in tasks], options, folder, list)

    def _show_compiling(self, job: int, compiling: bool) -> None:
        sign = self.desk.path / f"compiling-{job}"
        with suppress(OSError):
            sign.touch() if compiling else sign.unlink()

"""Runs Hydra's launcher, as a process of its own.

Hydra, its plugins and their worker pools all keep global state, which must not become that of the
program that asked for a sweep. `hydra.main` is avoided: its parser fails on Python 3.14.
"""

import _thread
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
from hydra.core.global_hydra import GlobalHydra

from amem_torch.core.components import CONF
from amem_torch.sweep.jobs.desk import JobFolder
from amem_torch.sweep.jobs.slurm import Queue
from amem_torch.sweep.jobs.worker import Worker

# Held from sbatch until its answer is on the desk, so that Slurm has no job that we do not know.
_submitting = threading.Lock()


def _stop_with_the_command() -> None:
    """The command holds our input open while it lives. Local workers stop too; Slurm's go on."""
    os.read(0, 1)
    with _submitting:
        if sys.platform == "win32":
            _thread.interrupt_main()
        else:
            os.killpg(0, signal.SIGINT)


def _take_over_waiting(desk: JobFolder, on_slurm: bool) -> None:
    """The plugin would give up on all jobs at the first that dies, so it is shown none."""
    import submitit

    map_array = submitit.AutoExecutor.map_array

    def locally(*arguments: Any) -> list[Any]:
        jobs = map_array(*arguments)
        while not all(job.done() for job in jobs):
            time.sleep(0.1)
        return []

    def through_slurm(*arguments: Any) -> list[Any]:
        earlier_batches = Queue(desk)  # with hydra.sweeper.max_batch_size
        while earlier_batches.unfinished():
            time.sleep(1)
        with _submitting:
            ids = [job.job_id for job in map_array(*arguments)]
            desk.write("slurm", desk.read("slurm", []) + ids)
        return []

    replacement = through_slurm if on_slurm else locally
    mock.patch.object(submitit.AutoExecutor, "map_array", replacement).start()


def submit(desk: JobFolder) -> None:
    request = desk.read("request")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell has it ignored
    threading.Thread(target=_stop_with_the_command, daemon=True).start()
    os.environ["AMEM_LAUNCH_FOLDER"] = str(desk.path)
    try:
        if request["launcher"] in ("submitit_local", "submitit_slurm"):
            _take_over_waiting(desk, request["launcher"] == "submitit_slurm")
        overrides = [f"job=range({len(desk.shares())})", *request["overrides"]]
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            GlobalHydra.instance().hydra.multirun("launch", Worker(desk), overrides)  # type: ignore
    except Exception as error:
        desk.write("fault", f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}")
        raise


if __name__ == "__main__":
    submit(JobFolder(Path(sys.argv[1])))

"""What runs outside the command under a launcher: the process that submits jobs, and each job.

They and the command talk through a `JobFolder`. Submitting has a process of its own because Hydra,
its plugins and their pools keep global state, which must not become that of the calling program.
"""

import _thread
import functools
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import cloudpickle
import hydra
from hydra.core.global_hydra import GlobalHydra

from amem_torch.core.components import CONF
from amem_torch.errors import AmemError, AmemWarning, warn_once
from amem_torch.jit import stopwatch
from amem_torch.results.folder import ResultFolder
from amem_torch.sweep.runner import reason_for, run_tasks
from amem_torch.utils.files import forget_reads, write_atomically
from amem_torch.utils.lazy import submitit

Share = dict[str, list[int]]  # the runs of each point that one job is to make

LOCAL, SLURM = "submitit_local", "submitit_slurm"
_ENDED_STATES = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
_ENDED_STATES |= {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT", "GONE"}
# In seconds. Questions get rarer as a launch gets older, to spare the scheduler.
_SHORTEST_GAP, _LONGEST_GAP = 2.0, 30.0
# Submitit and Slurm fill in %j and the like, and Hydra ${key}. A job's script is lines of UTF-8.
_MISREAD = re.compile(r"[%\\\n\ud800-\udfff]|\$\{")
# Held from sbatch until its answer is written down, so that Slurm has no job that we do not know.
_submitting = threading.Lock()


@dataclass(frozen=True)
class JobFolder:
    """out/launcher/<time>/: the files of one launch.

    request.json   the launcher, its overrides, and the folders and environment of the command
    shares.json    the `Share` of each job
    job-N.pickle   its options and tasks
    slurm.json     the Slurm id of each job, once submitted
    compiling-N    exists while the job compiles kernels
    ended-N.json   its failures and warnings
    fault.json     why submitting failed
    """

    path: Path

    @classmethod
    def new(cls, home: Path) -> "JobFolder":
        return cls(Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=home)))

    @property
    def plain_path(self) -> Path:
        """Its path or, if submitit or Slurm would misread that, the place for a link to it."""
        above = next(p for p in (self.path, *self.path.parents) if not _MISREAD.search(str(p)))
        return above if above == self.path else above / f".amem-{self.path.name}"

    def make_link(self) -> Path:
        """Make `plain_path` lead here, and return it."""
        if (link := self.plain_path) != self.path:
            try:
                link.symlink_to(self.path)
            except OSError as error:
                raise AmemError(
                    f"submitit misreads the name {self.path}, and a link to it cannot be made in "
                    f"{link.parent} ({error.strerror}); take an out with a plainer name"
                ) from None
        return link

    def remove_link(self) -> None:
        """Remove any link to the folder, once all its jobs have ended."""
        if self.plain_path.is_symlink() and len(self.numbered("ended")) == len(self.shares()):
            self.plain_path.unlink(missing_ok=True)

    def write(self, name: str, content: Any) -> None:
        write_atomically(self.path / f"{name}.json", json.dumps(content).encode())

    def read(self, name: str, default: Any = None) -> Any:
        try:
            return json.loads((self.path / f"{name}.json").read_bytes())
        except FileNotFoundError:
            return default

    def numbered(self, kind: str) -> set[int]:
        """The jobs that have left a file of this kind."""
        parts = (name.partition(".")[0].partition("-") for name in os.listdir(self.path))
        return {int(number) for name, _, number in parts if name == kind and number.isdecimal()}

    def tasks_file(self, job: int) -> Path:
        return self.path / f"job-{job}.pickle"

    def shares(self) -> list[Share]:
        return self.read("shares", [])

    def end(self, job: int, failures: dict[str, str], warnings: list[str]) -> None:
        self.write(f"ended-{job}", {"failures": failures, "warnings": warnings})

    def set_compiling(self, job: int, compiling: bool) -> None:
        marker = self.path / f"compiling-{job}"
        with suppress(OSError):
            marker.touch() if compiling else marker.unlink()

    def give_up(self, job: int, reason: str) -> None:
        """Mark a job as ended that died, or never started."""
        self.end(job, dict.fromkeys(self.shares()[job], f"{reason}; see {self.path}"), [])


def run_job(jobs: JobFolder, config: Any) -> None:
    """Hydra's task function: make those runs of job number `config.job` that are not yet stored."""
    job, request = config.job, jobs.read("request")
    os.chdir(request["cwd"])
    sys.path += [folder for folder in request["path"] if folder not in sys.path]
    for name, value in request["environment"].items():
        os.environ.pop(name, None)
        if value is not None:
            os.environ[name] = value
    stopwatch.on_change = functools.partial(jobs.set_compiling, job)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", AmemWarning)
        try:
            forget_reads()
            options, tasks = cloudpickle.loads(jobs.tasks_file(job).read_bytes())
            folder = ResultFolder(jobs.path.parents[1])
            folder.read_parts({point for task in tasks for point in task.points})
            for task in tasks:
                task.first.check_unchanged()
            failures = run_tasks([task.remaining(folder) for task in tasks], options, folder, list)
        except Exception as error:
            traceback.print_exc()
            failures = dict.fromkeys(jobs.shares()[job], reason_for(error))
    jobs.end(job, failures, [str(warning.message) for warning in caught])


def submit(path: str) -> None:
    """Hand the jobs of this folder to Hydra. `hydra.main` would fail on Python 3.14."""
    jobs = JobFolder(Path(path))
    request = jobs.read("request")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell has it ignored
    threading.Thread(target=_stop_with_the_command, daemon=True).start()
    os.environ["AMEM_LAUNCH_FOLDER"] = request["folder"]
    try:
        if request["launcher"] in (LOCAL, SLURM):
            _take_over_waiting(jobs, request["launcher"] == SLURM)
        overrides = [f"job=range({len(jobs.shares())})", *request["overrides"]]
        task = functools.partial(run_job, jobs)
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            GlobalHydra.instance().hydra.multirun("launch", task, overrides)  # type: ignore
    except Exception as error:
        jobs.write("fault", f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}")
        raise


def _stop_with_the_command() -> None:
    """The command holds our input open while it lives. Local workers stop too; Slurm's go on."""
    os.read(0, 1)
    with _submitting:
        if sys.platform == "win32":
            _thread.interrupt_main()
        else:
            os.killpg(0, signal.SIGINT)


def _take_over_waiting(jobs: JobFolder, on_slurm: bool) -> None:
    """Hide the jobs from Hydra's plugin, which would give up on all at the first that dies."""
    map_array = submitit.AutoExecutor.map_array

    def locally(*arguments: Any) -> list[Any]:
        started = map_array(*arguments)
        while not all(job.done() for job in started):
            time.sleep(0.1)
        return []

    def through_slurm(*arguments: Any) -> list[Any]:
        with _submitting:
            jobs.write("slurm", [job.job_id for job in map_array(*arguments)])
        return []

    replacement = through_slurm if on_slurm else locally
    mock.patch.object(submitit.AutoExecutor, "map_array", replacement).start()


class SlurmQueue:
    """Follows one launch, and marks each job that Slurm has lost as ended.

    It asks squeue. Submitit asks sacct, and so waits for ever on a cluster that keeps no accounts.
    """

    def __init__(self, folder: JobFolder) -> None:
        self.folder, self.ids = folder, dict(enumerate(folder.read("slurm", [])))
        self.suspects: set[int] = set()
        self.started = self.due = time.monotonic()

    def unfinished(self) -> set[int]:
        """The jobs that have not ended. Slurm is asked only when a question is due."""
        jobs = self.ids.keys() - self.folder.numbered("ended")
        if jobs and time.monotonic() >= self.due:
            states = _slurm_states([self.ids[job] for job in jobs]) or {}
            ended = {job for job in jobs if states.get(self.ids[job]) in _ENDED_STATES}
            # Only when seen twice: a requeue passes through these states, and files arrive late.
            for job in (ended & self.suspects) - self.folder.numbered("ended"):
                state = states[self.ids[job]].lower().replace("_", " ")
                self.folder.give_up(job, f"its Slurm job {self.ids[job]} ended early ({state})")
            jobs, self.suspects = jobs - (ended & self.suspects), ended - self.suspects
            gap = min(max(_SHORTEST_GAP, (time.monotonic() - self.started) / 10), _LONGEST_GAP)
            self.due = time.monotonic() + gap
        return jobs

    def alive(self) -> set[int]:
        """Those unfinished, once no job is in doubt."""
        jobs = self.unfinished()
        while self.suspects & jobs:
            time.sleep(_SHORTEST_GAP / 4)
            jobs = self.unfinished()
        return jobs


def _slurm_states(ids: list[str]) -> dict[str, str] | None:
    """The state of each of these jobs, or None if Slurm does not answer."""
    # A user's SQUEUE_PARTITION and the like would hide jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    arrays = ",".join(sorted({job.partition("_")[0] for job in ids}))
    command = ["squeue", "--noheader", "--array", "--all", "--states=all", "--format=%i %T"]
    try:
        done = subprocess.run(
            [*command, f"--jobs={arrays}"],
            env=environment,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
        answered, fault = not done.returncode or "Invalid job id" in done.stderr, done.stderr
    except (OSError, subprocess.TimeoutExpired) as error:
        answered, fault = False, str(error)
    if not answered:
        warn_once("squeue", f"squeue failed, so jobs count as alive until it answers: {fault}")
        return None
    found = dict(line.partition(" ")[::2] for line in done.stdout.splitlines())
    return {job: found.get(job, "GONE").strip() for job in ids}

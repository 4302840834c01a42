"""Hand tasks to one of Hydra's launchers. Each job stores its own rows in the result folder."""

import dataclasses
import importlib.util
import os
import site
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from unittest import mock

import cloudpickle
import hydra
from hydra.errors import HydraException
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException

from amem_torch.backends.selection import get_backend
from amem_torch.core.components import CONF
from amem_torch.errors import AmemError, note, warn
from amem_torch.jit import stopwatch
from amem_torch.sweep.arguments import Options, grammar_with_asserts
from amem_torch.sweep.configs import isolated_hydra
from amem_torch.sweep.jobs import LOCAL, SLURM, JobFolder, Share, SlurmQueue
from amem_torch.sweep.plan import Plan
from amem_torch.sweep.points import Point
from amem_torch.sweep.runner import Task
from amem_torch.utils.files import locked
from amem_torch.utils.machine import available_cores

_CONNECTIONS_PER_JOB = 20_000_000
# Slurm's default MaxArraySize.
_MOST_JOBS = 1000
_SLURM_PAUSE = 1.0
_SUBMIT = "import sys; from amem_torch.sweep.jobs import submit; submit(sys.argv[1])"


@dataclasses.dataclass(frozen=True)
class Launcher:
    """Runs a plan's tasks as jobs."""

    plan: Plan
    name: str
    workers: int | None  # how many share this machine; None on a cluster
    # What a job must set, or with None unset, because its launcher got it wrong.
    environment: dict[str, str | None] = dataclasses.field(default_factory=dict)

    def run(self, tasks: list[Task]) -> dict[str, str]:
        """Submit the runs that no living job has, and wait. Returns why any point failed."""
        home, on_slurm = self.plan.out.resolve() / "launcher", self.name == SLURM
        home.mkdir(exist_ok=True)
        wanted = _share_of(tasks)
        with locked(home / ".lock") if on_slurm else nullcontext():
            awaited = _still_on_slurm(home, wanted) if on_slurm else {}
            if tasks := _not_taken(tasks, awaited):
                folder = self._write_jobs(home, tasks)
                _submit(folder)
                awaited[folder] = set(range(len(folder.shares())))
        if on_slurm:
            _wait_for_slurm(awaited)
        for each in awaited:
            each.remove_link()
        ends = [each.read(f"ended-{job}") for each, jobs in awaited.items() for job in sorted(jobs)]
        for message in dict.fromkeys(message for end in ends for message in end["warnings"]):
            warn(message)
        failures = {point: why for end in ends for point, why in end["failures"].items()}
        return {point: failures[point] for point in wanted if point in failures}

    def _write_jobs(self, home: Path, tasks: list[Task]) -> JobFolder:
        folder, jobs, options = JobFolder.new(home), self._share_out(tasks), self.plan.options
        if self.workers:
            threads = options.threads or max(1, available_cores() // min(self.workers, len(jobs)))
            options = dataclasses.replace(options, threads=threads)
        for number, job in enumerate(jobs):
            folder.tasks_file(number).write_bytes(cloudpickle.dumps((options, job)))
        folder.write("shares", [_share_of(job) for job in jobs])
        request = {"launcher": self.name, "overrides": self.plan.hydra_overrides}
        # The tasks may hold a user's functions, which can be found only from the same folders.
        places = {"cwd": os.getcwd(), "path": list(map(str, sys.path))}
        places["folder"] = str(folder.path if self.name == "joblib" else folder.make_link())
        folder.write("request", request | places | {"environment": self.environment})
        return folder

    def _share_out(self, tasks: list[Task]) -> list[list[Task]]:
        """Split the tasks by runs, and deal the pieces to jobs."""
        pieces_each, pieces = -(-(self.workers or 1) // len(tasks)), []
        for task in tasks:
            affordable = max(1, int(_CONNECTIONS_PER_JOB / max(1, task.first.topology.connections)))
            even = -(-len(task.runs) // pieces_each)
            pieces += task.split(self.plan.options.runs_per_job or min(affordable, even))
        # Submitit starts all its local jobs at once.
        most = self.workers * (1 if self.name == LOCAL else 8) if self.workers else _MOST_JOBS
        return [pieces[start::most] for start in range(min(most, len(pieces)))]


def launcher_of(plan: Plan) -> Launcher | None:
    """Check the hydra.* overrides. None means that no launcher was asked for."""
    if not plan.hydra_overrides:
        return None
    for extra in ("joblib", "submitit"):
        asked = any(f"launcher={extra}" in override for override in plan.hydra_overrides)
        if asked and importlib.util.find_spec(extra) is None:
            raise AmemError(f"this launcher needs the `{extra}` extra: pip install '.[{extra}]'")
    try:
        with isolated_hydra(), grammar_with_asserts(), mock.patch.dict(BaseContainer._resolvers):
            hydra.initialize_config_dir(str(CONF), version_base="1.3")
            config = hydra.compose("launch", plan.hydra_overrides, return_hydra_config=True).hydra
    except (HydraException, OmegaConfBaseException) as error:
        raise AmemError(str(error).strip().partition("\n")[0]) from None
    name, cores = config.runtime.choices["hydra/launcher"], available_cores()
    if name == "joblib":
        asked = config.launcher.n_jobs
        if asked == 0:
            raise AmemError("hydra.launcher.n_jobs=0 leaves no workers")
        return Launcher(plan, name, asked if asked > 0 else max(1, cores + 1 + asked))
    if name == LOCAL:
        gpus = _visible_gpus(config.launcher.gpus_per_node)
        # Each job would take a share of the one GPU's memory.
        workers = 1 if gpus != "" and _takes_a_gpu(plan.options) else cores
        return Launcher(plan, name, workers, {"CUDA_VISIBLE_DEVICES": gpus})
    return None if name == "basic" else Launcher(plan, name, None)


def _visible_gpus(count: int | None) -> str | None:
    """The first `count` of our GPUs. Submitit would show none, or the machine's first."""
    ours = os.environ.get("CUDA_VISIBLE_DEVICES")
    if count is None:
        return ours
    return ",".join(map(str, range(count)) if ours is None else ours.split(",")[:count])


def _takes_a_gpu(options: Options) -> bool:
    return str(get_backend(options.backend, options.device).device) != "cpu"


def _share_of(tasks: list[Task]) -> Share:
    share: Share = defaultdict(list)
    for task in tasks:
        for point in task.points:
            share[point] += task.runs
    return share


def _still_on_slurm(home: Path, wanted: Share) -> dict[JobFolder, set[int]]:
    """The living jobs of earlier commands that have runs which this one wants."""
    found, runs = {}, {point: set(runs) for point, runs in wanted.items()}
    for folder in (JobFolder(path.parent) for path in sorted(home.glob("*/slurm.json"))):
        jobs = {
            job
            for job, share in enumerate(folder.shares())
            if any(not runs[point].isdisjoint(share[point]) for point in share.keys() & runs.keys())
        }
        if jobs and (jobs := jobs & SlurmQueue(folder).alive()):
            found[folder] = jobs
    return found


def _not_taken(tasks: list[Task], jobs: dict[JobFolder, set[int]]) -> list[Task]:
    """The tasks without the runs that these jobs have."""
    taken: dict[str, set[int]] = defaultdict(set)
    for folder, numbers in jobs.items():
        shares = folder.shares()
        for point, runs in (item for number in numbers for item in shares[number].items()):
            taken[point].update(runs)
    left = []
    for task in tasks:
        alike: dict[tuple[int, ...], dict[str, Point]] = defaultdict(dict)
        for name, each in task.points.items():
            alike[tuple(run for run in task.runs if run not in taken[name])][name] = each
        left += [dataclasses.replace(task, points=p, runs=[*r]) for r, p in alike.items() if r]
    return left


def _submitters_environment() -> dict[str, str]:
    # Hydra needs its asserts. And if we are in a Slurm job, its cores are not the new jobs'.
    dropped = ("PYTHONOPTIMIZE", "SLURM_CPU", "SRUN_CPU")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(dropped)}
    package_home = str(Path(__file__).parents[2])
    if package_home not in site.getsitepackages():
        folders = (package_home, environment.get("PYTHONPATH"))
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    return environment


def _submit(folder: JobFolder) -> None:
    """Returns when each job has either ended or been taken by Slurm."""
    command = [sys.executable, "-P", "-c", _SUBMIT, str(folder.path)]
    with (folder.path / "log.txt").open("wb") as log:
        submitter = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stderr=log,
            env=_submitters_environment(),
            start_new_session=True,
        )
    try:
        _wait([folder], lambda: submitter.poll() is None, 0.1)
    finally:
        with suppress(subprocess.TimeoutExpired):
            submitter.communicate(timeout=10)  # closing its input stops it
    unsubmitted = set(range(len(folder.read("slurm", [])), len(folder.shares())))
    for job in unsubmitted - folder.numbered("ended"):
        folder.give_up(job, folder.read("fault", "its job ended early"))


def _wait_for_slurm(awaited: dict[JobFolder, set[int]]) -> None:
    queues = [(SlurmQueue(folder), jobs) for folder, jobs in awaited.items()]
    ids = [queue.ids[job] for queue, jobs in queues for job in jobs & queue.ids.keys()]
    if arrays := ", ".join(sorted({job.partition("_")[0] for job in ids})):
        note(f"waiting for Slurm job {arrays}, which goes on if this command is stopped")

    def any_left() -> bool:
        return any(jobs & queue.unfinished() for queue, jobs in queues)

    _wait(list(awaited), any_left, _SLURM_PAUSE)


def _wait(folders: list[JobFolder], is_busy: Callable[[], bool], pause: float) -> None:
    """Sleep while `is_busy`. The jobs' compiling counts as ours, so it is announced and timed."""
    compiling = False
    try:
        while is_busy():
            seen = any(each.numbered("compiling") - each.numbered("ended") for each in folders)
            if seen != compiling:
                compiling = seen
                stopwatch.start() if compiling else stopwatch.stop()
            time.sleep(pause)
    finally:
        if compiling:
            stopwatch.stop()

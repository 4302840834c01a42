"""Hand tasks to one of Hydra's launchers. Workers store their own rows in the shared folder."""

import dataclasses
import importlib.util
import os
import site
import subprocess
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import cloudpickle
import hydra
from hydra.errors import HydraException
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException

from amem_torch.backends.selection import get_backend
from amem_torch.core.components import CONF
from amem_torch.errors import AmemError, AmemWarning, note
from amem_torch.jit import stopwatch
from amem_torch.sweep.configs import own_hydra
from amem_torch.sweep.grammar import whole_grammar
from amem_torch.sweep.jobs.desk import JobFolder, Share
from amem_torch.sweep.jobs.slurm import Queue
from amem_torch.sweep.options import Options
from amem_torch.sweep.plan import Plan
from amem_torch.sweep.points import Point
from amem_torch.sweep.tasks import Task
from amem_torch.utils.files import locked
from amem_torch.utils.machine import available_cores

_CONNECTIONS_A_JOB = 20_000_000
# Slurm's default MaxArraySize.
_MOST_JOBS = 1000
_LOCAL, _SLURM = "submitit_local", "submitit_slurm"
_SLURM_PAUSE = 1.0


class Launcher(NamedTuple):
    name: str
    workers: int | None  # how many share this machine; None on a cluster
    # What a worker must set, or with None unset, because its launcher got it wrong.
    environment: dict[str, str | None]


def launcher_of(plan: Plan) -> Launcher | None:
    """Check the hydra.* overrides. None means that no launcher was asked for."""
    if not plan.hydra_overrides:
        return None
    for extra in ("joblib", "submitit"):
        asked = any(f"launcher={extra}" in override for override in plan.hydra_overrides)
        if asked and importlib.util.find_spec(extra) is None:
            raise AmemError(f"this launcher needs the `{extra}` extra: pip install '.[{extra}]'")
    try:
        with own_hydra(), whole_grammar(), mock.patch.dict(BaseContainer._resolvers):
            hydra.initialize_config_dir(str(CONF), version_base="1.3")
            config = hydra.compose("launch", plan.hydra_overrides, return_hydra_config=True).hydra
    except (HydraException, OmegaConfBaseException) as error:
        raise AmemError(str(error).strip().partition("\n")[0]) from None
    name, cores = config.runtime.choices["hydra/launcher"], available_cores()
    if name == "joblib":
        asked = config.launcher.n_jobs
        if asked == 0:
            raise AmemError("hydra.launcher.n_jobs=0 leaves no workers")
        return Launcher(name, asked if asked > 0 else max(1, cores + 1 + asked), {})
    if name == _LOCAL:
        gpus = _visible_gpus(config.launcher.gpus_per_node)
        # Each job would take a share of the one GPU's memory.
        workers = 1 if gpus != "" and _takes_a_gpu(plan.options) else cores
        return Launcher(name, workers, {"CUDA_VISIBLE_DEVICES": gpus})
    return None if name == "basic" else Launcher(name, None, {})


def _visible_gpus(count: int | None) -> str | None:
    """Submitit shows its workers none, or else the machine's first, whichever are ours."""
    ours = os.environ.get("CUDA_VISIBLE_DEVICES")
    if count is None:
        return ours
    return ",".join(map(str, range(count)) if ours is None else ours.split(",")[:count])


def _takes_a_gpu(options: Options) -> bool:
    return str(get_backend(options.backend, options.device).device) != "cpu"


def share_out(tasks: list[Task], options: Options, launcher: Launcher) -> list[list[Task]]:
    """Split points by runs, and deal the pieces to jobs."""
    pieces_each = -(-(launcher.workers or 1) // len(tasks))
    pieces = []
    for task in tasks:
        affordable = max(1, int(_CONNECTIONS_A_JOB / max(1, task.first.topology.connections)))
        pieces += task.split(
            options.runs_per_job or min(affordable, -(-len(task.runs) // pieces_each))
        )
    most = _MOST_JOBS
    if launcher.workers:
        # Submitit starts all its local jobs at once.
        most = launcher.workers * (1 if launcher.name == _LOCAL else 8)
    return [pieces[start::most] for start in range(min(most, len(pieces)))]


def launch(plan: Plan, tasks: list[Task], launcher: Launcher) -> dict[str, str]:
    """Wait for every job that has runs of these tasks. Returns why each failed point failed."""
    home, on_slurm = plan.out.resolve() / "launcher", launcher.name == _SLURM
    home.mkdir(exist_ok=True)
    wanted = _share_of(tasks)
    with locked(home / ".lock") if on_slurm else nullcontext():
        awaited = _still_on_slurm(home, wanted) if on_slurm else {}
        if tasks := _not_taken(tasks, awaited):
            desk = _prepare(home, plan, tasks, launcher)
            _submit(desk)
            awaited[desk] = set(range(len(desk.shares())))
    if on_slurm:
        _wait_for_slurm(awaited)
    reports = [desk.read(f"ended-{job}") for desk, jobs in awaited.items() for job in sorted(jobs)]
    for message in dict.fromkeys(message for report in reports for message in report["warnings"]):
        warnings.warn(message, AmemWarning, stacklevel=1)
    failures = {point: why for report in reports for point, why in report["failures"].items()}
    return {point: failures[point] for point in wanted if point in failures}


def _share_of(tasks: list[Task]) -> Share:
    share: Share = defaultdict(list)
    for task in tasks:
        for point in task.points:
            share[point] += task.runs
    return share


def _still_on_slurm(home: Path, wanted: Share) -> dict[JobFolder, set[int]]:
    """The living jobs of earlier commands that have runs which this one wants."""
    found, runs = {}, {point: set(runs) for point, runs in wanted.items()}
    for desk in (JobFolder(path.parent) for path in sorted(home.glob("*/slurm.json"))):
        jobs = {
            job
            for job, share in enumerate(desk.shares())
            if any(not runs[point].isdisjoint(share[point]) for point in share.keys() & runs.keys())
        }
        if jobs and (jobs := jobs & Queue(desk).alive()):
            found[desk] = jobs
    return found


def _not_taken(tasks: list[Task], jobs: dict[JobFolder, set[int]]) -> list[Task]:
    taken: dict[str, set[int]] = defaultdict(set)
    for desk, numbers in jobs.items():
        shares = desk.shares()
        for point, runs in (item for number in numbers for item in shares[number].items()):
            taken[point].update(runs)
    left = []
    for task in tasks:
        alike: dict[tuple[int, ...], dict[str, Point]] = defaultdict(dict)
        for name, settings in task.points.items():
            alike[tuple(run for run in task.runs if run not in taken[name])][name] = settings
        left += [dataclasses.replace(task, points=p, runs=[*r]) for r, p in alike.items() if r]
    return left


def _prepare(home: Path, plan: Plan, tasks: list[Task], launcher: Launcher) -> JobFolder:
    desk, jobs, options = (
        JobFolder.new(home),
        share_out(tasks, plan.options, launcher),
        plan.options,
    )
    if launcher.workers:
        busy = min(launcher.workers, len(jobs))
        threads = options.threads or max(1, available_cores() // busy)
        options = dataclasses.replace(options, threads=threads)
    for number, job in enumerate(jobs):
        desk.order(number).write_bytes(cloudpickle.dumps((options, job)))
    desk.write("shares", [_share_of(job) for job in jobs])
    request = {"launcher": launcher.name, "overrides": plan.hydra_overrides}
    # The tasks may hold a user's functions, which can be found only from the same folders.
    places = {"cwd": os.getcwd(), "path": list(map(str, sys.path))}
    desk.write("request", request | places | {"environment": launcher.environment})
    return desk


def _submitters_environment() -> dict[str, str]:
    # Hydra needs its asserts. And if we are in a Slurm job, its cores are not the new jobs'.
    dropped = ("PYTHONOPTIMIZE", "SLURM_CPU", "SRUN_CPU")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(dropped)}
    package_home = str(Path(__file__).parents[2])
    if package_home not in site.getsitepackages():
        folders = (package_home, environment.get("PYTHONPATH"))
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    return environment


def _submit(desk: JobFolder) -> None:
    """Returns when each job has either ended or been taken by Slurm."""
    command = [sys.executable, "-P", "-m", "amem_torch.sweep.jobs.submitter", str(desk.path)]
    with (desk.path / "log.txt").open("wb") as log:
        submitter = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stderr=log,
            env=_submitters_environment(),
            start_new_session=True,
        )
    try:
        _wait([desk], lambda: submitter.poll() is None, 0.1)
    finally:
        with suppress(subprocess.TimeoutExpired):
            submitter.communicate(timeout=10)  # closing its input stops it
    unsubmitted = set(range(len(desk.read("slurm", [])), len(desk.shares())))
    for job in unsubmitted - desk.numbered("ended"):
        desk.give_up(job, desk.read("fault", "its job ended early"))


def _wait_for_slurm(awaited: dict[JobFolder, set[int]]) -> None:
    queues = [(Queue(desk), jobs) for desk, jobs in awaited.items()]
    ids = [queue.ids[job] for queue, jobs in queues for job in jobs & queue.ids.keys()]
    if arrays := ", ".join(sorted({job.partition("_")[0] for job in ids})):
        note(f"waiting for Slurm job {arrays}, which goes on if this command is stopped")

    def any_left() -> bool:
        return any(jobs & queue.unfinished() for queue, jobs in queues)

    _wait(list(awaited), any_left, _SLURM_PAUSE)


def _wait(desks: list[JobFolder], is_busy: Callable[[], bool], pause: float) -> None:
    """Meanwhile the workers' compiling counts as ours, so that it is said and timed."""
    compiling = False
    try:
        while is_busy():
            seen = any(desk.numbered("compiling") - desk.numbered("ended") for desk in desks)
            if seen != compiling:
                compiling = seen
                stopwatch.start() if compiling else stopwatch.stop()
            time.sleep(pause)
    finally:
        if compiling:
            stopwatch.stop()

"""Measure runs in this process, in chunks that fit the memory budget, and store their rows."""

import itertools
import math
import traceback
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from amem_torch.backends.base import Backend
from amem_torch.backends.selection import get_backend
from amem_torch.core.custom import Custom
from amem_torch.core.geometry import Lattice
from amem_torch.errors import AmemError
from amem_torch.experiment import Experiment, fits_one_thread
from amem_torch.memory import module
from amem_torch.metrics.base import Columns, Metric
from amem_torch.metrics.evaluation import bytes_per_run, evaluate
from amem_torch.metrics.successive_halving import as_overrides
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import (
    BOOKKEEPING,
    FLAGS_GIVING_WAY,
    KEYS,
    Row,
    own_keys,
    point_id,
    taken_in,
)
from amem_torch.sweep.arguments import Options
from amem_torch.sweep.pictures import illustrate
from amem_torch.sweep.plan import Plan
from amem_torch.sweep.points import Point
from amem_torch.utils.threads import as_finished, use_threads

_PACKAGE = str(Path(__file__).parents[1])
_MOST_ILLUSTRATED = 8
# Enough to fill a device. More would only put off the storing of rows.
_MOST_RUNS_JOINED = 256


@dataclass(frozen=True)
class Task:
    """Runs of points that differ only in keys such as `noise`, and so share their training."""

    points: dict[str, Point]  # by id
    runs: list[int]
    experiment_name: str | None = None  # for the column `experiment`
    illustrate: bool = False  # whether its first run gets pictures
    taken: frozenset[str] = frozenset()  # names of ours that any point of the sweep has as a key

    @property
    def first(self) -> Point:
        return next(iter(self.points.values()))

    @property
    def variants(self) -> list[list[Metric]]:
        """The metrics of each point."""
        return [point.metrics for point in self.points.values()]

    def bytes_per_run(self, backend: Backend) -> float:
        """An estimate of one run's peak memory."""
        experiment = self.first.experiment(self.runs, backend)
        return bytes_per_run(experiment, self.variants, self.first.load)

    def split(self, size: int) -> list["Task"]:
        """Tasks of at most so many runs."""
        starts = range(0, len(self.runs), size)
        return [replace(self, runs=self.runs[start : start + size]) for start in starts]

    def remaining(self, folder: ResultFolder) -> "Task":
        """The task without the runs that the folder holds for all its points."""
        runs = {run for point in self.points for run in folder.missing(point, self.runs)}
        return replace(self, runs=sorted(runs))


def missing_tasks(plan: Plan, folder: ResultFolder) -> list[Task]:
    """The runs of the plan that the folder lacks."""
    groups: dict[str, dict[str, Point]] = defaultdict(dict)
    for name, point in plan.points.items():
        declared = (item for metric in point.metrics for item in metric.declared().items())
        shared = [key for key, kind in declared if kind.shares_training]
        groups[point_id(point | dict.fromkeys({*shared} - {*own_keys(point)}))][name] = point
    every, runs = -(-len(groups) // _MOST_ILLUSTRATED), list(range(plan.options.runs))
    taken = taken_in(plan.points.values())
    tasks = [
        Task(points, runs, plan.experiment, index % every == 0, taken).remaining(folder)
        for index, points in enumerate(groups.values())
    ]
    return [task for task in tasks if task.runs]


def run_tasks(
    tasks: Sequence[Task], options: Options, folder: ResultFolder, on_rows: Callable[..., object]
) -> dict[str, str]:
    """Measure and store the tasks, and call `on_rows` with the rows of each finished chunk.

    Returns why each failed point failed. A storage error stops everything and is raised.
    """
    backend = get_backend(options.backend, options.device)
    failures: dict[str, str] = {}

    def store(chunk: Task, rows: list[Row]) -> list[Row]:
        for function in chunk.first.functions:
            folder.store_opened(chunk.first, dict(function.opened))
        for point in chunk.points:
            folder.store([row for row in rows if row["point"] == point])
        if chunk.illustrate and chunk.runs[0] == 0:
            # A few probes of one network would leave a device all but idle.
            illustrate(chunk.first, rows[0], get_backend("cpu"), folder.pictures)
        return rows

    def run_batch(batch: list[Task]) -> list[Row]:
        if not (batch := [chunk for chunk in batch if not failures.keys() & chunk.points.keys()]):
            return []
        try:
            measured = zip(batch, measure(batch, backend), strict=True)
            return [row for chunk, rows in measured for row in store(chunk, rows)]
        except OSError:
            raise
        except Exception as error:
            if len(batch) == 1:
                failures.update(dict.fromkeys(batch[0].points, reason_for(error)))
                return []
        # One point's fault must not cost the others their rows.
        return [row for chunk in batch for row in run_batch([chunk])]

    with use_threads(options.threads):
        chunks = [chunk for task in tasks for chunk in _chunks(task, options, backend)]
        sizes = (chunk.bytes_per_run(backend) * len(chunk.runs) for chunk in chunks)
        fits = [fits_one_thread(backend, size, options.memory_gb) for size in sizes]
        # Small chunks run side by side. A large one has all the threads, or the device.
        small = [[chunk] for chunk, fit in zip(chunks, fits, strict=True) if fit]
        for rows in as_finished(run_batch, small):
            on_rows(rows)
        large = [chunk for chunk, fit in zip(chunks, fits, strict=True) if not fit]
        for batch in _batches(large, options, backend):
            on_rows(run_batch(batch))
    return failures


def measure(tasks: Sequence[Task], backend: Backend) -> list[list[Row]]:
    """The rows of each task. Several must be of one `_batch_kind`, and go through as one batch."""
    point = tasks[0].first
    parts = [task.first.best_experiment(task.runs, backend) for task in tasks]
    # Stacking wires copies, so that each part's own connectivity is freed.
    experiment = Experiment.stack([replace(part) for part in parts])
    # The lambda puts off loading torch until a user's metric needs a Memory.
    tables = evaluate(experiment, tasks[0].variants, point.load, lambda e: module.memory_of(e))
    # A column of ours that has the name of a user's argument is left out.
    ours = {name for metric in point.metrics for name in metric.columns}
    tables = [{n: t[n] for n in t.keys() - (ours & {*point, *tasks[0].taken})} for t in tables]
    if taken := tables[0].keys() & {*point, *(KEYS.keys() - FLAGS_GIVING_WAY), *BOOKKEEPING}:
        raise AmemError(f"metric={point['metric']} returned {min(taken)}, which is a key's name")
    starts = itertools.accumulate((len(task.runs) for task in tasks[:-1]), initial=0)
    return [_rows(*each, tables) for each in zip(tasks, parts, starts, strict=True)]


def _rows(task: Task, experiment: Experiment, start: int, tables: list[Columns]) -> list[Row]:
    """A row for each point and run of the task, whose runs begin at `start` in the tables."""
    point = task.first
    notes = point.counts() | ({"experiment": task.experiment_name} if task.experiment_name else {})
    if experiment.topology is not point.topology:
        notes["chosen"] = as_overrides(experiment.topology, point.topology)
    return [
        {**settings, "run": run, "point": name} | notes | _values(table, index)
        for (name, settings), table in zip(task.points.items(), tables, strict=True)
        for index, run in enumerate(task.runs, start)
    ]


def _values(columns: Columns, index: int) -> Row:
    values = {name: column[index].item() for name, column in columns.items()}
    return {name: value for name, value in values.items() if not math.isnan(value)}


def reason_for(error: Exception) -> str:
    """Why a point failed: one line, and then the traceback if a user's function is at fault."""
    line = str(error).partition("\n")[0]
    if not isinstance(error, AmemError):
        frames = traceback.extract_tb(error.__traceback__)
        last = [frame for frame in frames if frame.filename.startswith(_PACKAGE)][-1]
        line = f"{type(error).__name__}: {line} ({Path(last.filename).name}, line {last.lineno})"
    return f"{line}\n{getattr(error, 'trace', '')}".strip()


def _chunks(task: Task, options: Options, backend: Backend) -> list[Task]:
    experiment, size = task.first.experiment(task.runs, backend), task.bytes_per_run(backend)
    fitting = experiment.chunk_size(size, options.memory_gb, per_thread=True)
    return task.split(options.batch or fitting)


def _batches(chunks: list[Task], options: Options, backend: Backend) -> list[list[Task]]:
    """On a device, chunks of several points go together, as far as the budget allows."""

    def fits(batch: list[Task]) -> bool:
        runs = sum(len(chunk.runs) for chunk in batch)
        if options.batch:
            return runs <= options.batch
        sizes = (chunk.bytes_per_run(backend) * len(chunk.runs) for chunk in batch)
        return runs <= _MOST_RUNS_JOINED and sum(sizes) <= options.memory_gb * 1e9

    batches: list[list[Task]] = []
    latest: dict[Hashable, list[Task]] = {}
    for chunk in chunks:
        kind = None if backend.shares_threads else _batch_kind(chunk)
        if kind is not None and kind in latest and fits([*latest[kind], chunk]):
            latest[kind].append(chunk)
        else:
            latest[kind] = [chunk]
            batches.append(latest[kind])
    return batches


def _batch_kind(task: Task) -> Hashable | None:
    """Tasks of one kind differ only in how one lattice is wired, so they can share a batch.

    None for a task that cannot, or that recalls nothing and so has nothing to gain.
    """
    point, topology = task.first, task.first.topology
    if topology.sees_patterns or not isinstance(topology.layout, Lattice):
        return None
    # A user's metric is handed a Memory, which has one topology.
    if any(isinstance(component, Custom) for component in point.components):
        return None
    if not any(metric.recalls for metric in point.metrics):
        return None
    wiring = {"topology", *topology.declared()}
    rest = [{key: each[key] for key in each.keys() - wiring} for each in task.points.values()]
    lattice = (topology.layout, topology.neighbourhood, topology.shuffle == "none")
    return lattice, tuple(frozenset(settings.items()) for settings in rest)

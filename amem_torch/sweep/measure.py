"""Turn tasks into rows."""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

from amem_torch.backends.base import Backend
from amem_torch.core.custom import Custom
from amem_torch.core.geometry import Lattice
from amem_torch.errors import AmemError
from amem_torch.experiment import Experiment
from amem_torch.memory import module
from amem_torch.metrics import successive_halving
from amem_torch.metrics.base import Columns
from amem_torch.metrics.evaluation import evaluate
from amem_torch.results.schema import BOOKKEEPING, KEYS, Row
from amem_torch.sweep.points import Point
from amem_torch.sweep.tasks import Task


def experiment_of(point: Point, runs: list[int], backend: Backend) -> Experiment:
    """The runs of a point, on the best candidate if its topology is a search."""
    experiment = point.experiment(runs, backend)
    return replace(experiment, topology=successive_halving.best_topology(experiment))


def batch_kind(task: Task) -> Hashable | None:
    """Tasks of one kind differ only in how one lattice is wired, so they can share a batch.

    None for a task that cannot, or that recalls nothing and so has nothing to gain.
    """
    point, topology = task.first, task.first.topology
    if topology.sees_patterns or not isinstance(topology.layout, Lattice):
        return None
    # A user's metric is handed a Memory, which has one topology.
    if any(isinstance(choice, Custom) for choice in point.choices):
        return None
    if not any(metric.recalls for metric in point.metrics):
        return None
    wiring = {"topology", *topology.declared()}
    rest = [{key: each[key] for key in each.keys() - wiring} for each in task.points.values()]
    lattice = (topology.layout, topology.neighbourhood, topology.shuffle == "none")
    return lattice, tuple(frozenset(settings.items()) for settings in rest)


def measure(tasks: Sequence[Task], backend: Backend) -> list[list[Row]]:
    """The rows of each task. Several must be of one `batch_kind`, and go through as one batch."""
    point = tasks[0].first
    parts = [experiment_of(task.first, task.runs, backend) for task in tasks]
    # Stacking wires copies, so that each part's own connectivity is freed.
    experiment = Experiment.stack([replace(part) for part in parts])
    tables = evaluate(experiment, tasks[0].variants, point.load, lambda e: module.memory_of(e))
    if taken := tables[0].keys() & {*point, *KEYS, *BOOKKEEPING}:
        raise AmemError(f"metric={point['metric']} returned {min(taken)}, which is a key's name")
    starts = itertools.accumulate((len(task.runs) for task in tasks[:-1]), initial=0)
    return [_rows(*each, tables) for each in zip(tasks, parts, starts, strict=True)]


def _rows(task: Task, experiment: Experiment, start: int, tables: list[Columns]) -> list[Row]:
    """A row for each point and run of the task, whose runs begin at `start` in the tables."""
    point = task.first
    notes = point.counts() | ({"experiment": task.experiment} if task.experiment else {})
    if experiment.topology is not point.topology:
        notes["chosen"] = successive_halving.as_overrides(experiment.topology, point.topology)
    return [
        {**settings, "run": run, "point": name} | notes | _values(table, index)
        for (name, settings), table in zip(task.points.items(), tables, strict=True)
        for index, run in enumerate(task.runs, start)
    ]


def _values(columns: Columns, index: int) -> Row:
    values = {name: column[index].item() for name, column in columns.items()}
    return {name: value for name, value in values.items() if not math.isnan(value)}

"""Turn tasks into rows."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any

from amem_torch.backends.base import Backend
from amem_torch.core.custom import Custom
from amem_torch.core.geometry import Lattice
from amem_torch.core.rng import Streams
from amem_torch.errors import AmemError
from amem_torch.experiment import Columns, Stored, Trials
from amem_torch.metrics import evaluation, successive_halving
from amem_torch.results.schema import BOOKKEEPING, KEYS, Row
from amem_torch.sweep.points import Point
from amem_torch.sweep.tasks import Task


def trials_of(point: Point, runs: list[int], backend: Backend) -> Trials:
    source, streams = point.patterns.source(point.topology.units), Streams(point["seed"], runs)
    trials = Trials(point.topology, source, point.rule, point.dynamics, backend, streams)
    trials.topology = successive_halving.winner(trials)
    return trials


def _as_memory(trials: Trials, stored: Stored) -> Any:
    from amem_torch.memory.module import Memory

    return Memory._holding(trials, stored)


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


def measure(task: Task, backend: Backend) -> list[Row]:
    return measure_together([task], backend)[0]


def measure_together(tasks: Sequence[Task], backend: Backend) -> list[list[Row]]:
    """The rows of each task. Several must be of one `batch_kind`."""
    point = tasks[0].first
    parts = [trials_of(task.first, task.runs, backend) for task in tasks]
    trials = Trials.joined(parts)
    stored = trials.store(trials.same_load(point.load)) if point.load else None
    variants = [each.metrics for each in tasks[0].points.values()]
    tables = evaluation.measure(evaluation.Subject(trials, stored, _as_memory), variants)
    if taken := tables[0].keys() & {*point, *KEYS, *BOOKKEEPING}:
        raise AmemError(f"metric={point['metric']} returned {min(taken)}, which is a key's name")
    starts = itertools.accumulate((len(task.runs) for task in tasks[:-1]), initial=0)
    return [_rows(*each, tables) for each in zip(tasks, parts, starts, strict=True)]


def _rows(task: Task, trials: Trials, start: int, tables: list[Columns]) -> list[Row]:
    point = task.first
    notes = point.counts() | ({"experiment": task.experiment} if task.experiment else {})
    if trials.topology is not point.topology:
        notes["chosen"] = successive_halving.as_overrides(trials.topology, point.topology)
    return [
        {**settings, "run": run, "point": name} | notes | _values(table, index)
        for (name, settings), table in zip(task.points.items(), tables, strict=True)
        for index, run in enumerate(task.runs, start)
    ]


def _values(columns: Columns, index: int) -> Row:
    values = {name: column[index].item() for name, column in columns.items()}
    return {name: value for name, value in values.items() if not math.isnan(value)}

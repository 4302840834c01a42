"""The runs that a folder still lacks, as pieces of work."""

from collections import defaultdict
from dataclasses import dataclass, replace

from amem_torch.backends.base import Backend
from amem_torch.metrics.base import Metric
from amem_torch.metrics.evaluation import bytes_per_run
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import own_keys, point_id
from amem_torch.sweep.plan import Plan
from amem_torch.sweep.points import Point

MOST_PICTURES = 8


@dataclass(frozen=True)
class Task:
    """Runs of points that differ only in keys such as `noise`, and so share their training."""

    points: dict[str, Point]  # by id
    runs: list[int]
    experiment: str | None = None
    illustrate: bool = False

    @property
    def first(self) -> Point:
        return next(iter(self.points.values()))

    @property
    def variants(self) -> list[list[Metric]]:
        """The metrics of each point."""
        return [point.metrics for point in self.points.values()]

    def bytes_per_run(self, backend: Backend) -> float:
        """An estimate of one run's peak memory."""
        return bytes_per_run(
            self.first.experiment(self.runs, backend), self.variants, self.first.load
        )

    def split(self, size: int) -> list["Task"]:
        starts = range(0, len(self.runs), size)
        return [replace(self, runs=self.runs[start : start + size]) for start in starts]

    def remaining(self, folder: ResultFolder) -> "Task":
        runs = {run for point in self.points for run in folder.missing(point, self.runs)}
        return replace(self, runs=sorted(runs))


def missing_tasks(plan: Plan, folder: ResultFolder) -> list[Task]:
    families: dict[str, dict[str, Point]] = defaultdict(dict)
    for name, point in plan.points.items():
        declared = (item for metric in point.metrics for item in metric.declared().items())
        shared = [key for key, kind in declared if kind.shares_training]
        families[point_id(point | dict.fromkeys({*shared} - {*own_keys(point)}))][name] = point
    every, runs = -(-len(families) // MOST_PICTURES), list(range(plan.options.runs))
    tasks = [
        Task(points, runs, plan.experiment, illustrate=index % every == 0).remaining(folder)
        for index, points in enumerate(families.values())
    ]
    return [task for task in tasks if task.runs]

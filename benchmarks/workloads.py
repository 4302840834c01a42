"""The settings that are timed, and the two ways of measuring each."""

import dataclasses
import functools
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from amem_torch.backends.selection import get_backend
from amem_torch.experiment import Trials
from amem_torch.metrics.base import Capacity
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import Row
from amem_torch.sweep.measure import trials_of
from amem_torch.sweep.plan import Plan, make_plan
from amem_torch.sweep.points import Point
from amem_torch.sweep.runner import run_tasks
from amem_torch.sweep.tasks import Task
from benchmarks import plain


@dataclass(frozen=True)
class Workload:
    title: str
    overrides: str
    runs: int
    load: int  # at which training and recall are timed alone

    @functools.cached_property
    def plan(self) -> Plan:
        return make_plan([*self.overrides.split(), f"runs={self.runs}"])

    @property
    def point(self) -> Point:
        return next(iter(self.plan.points.values()))

    def trials(self) -> Trials:
        return trials_of(self.point, list(range(self.runs)), get_backend("cpu"))

    def by_plain_c(self, own_orders: bool = False) -> list[float]:
        if self.point["metric"] == "radius":
            return plain.radius(self.trials(), self.point["load"], own_orders)
        return plain.capacity(self.trials(), cast(Capacity, self.point.metrics[0]), own_orders)

    def by_engine(self, backend: str, device: str, threads: int | None) -> list[float]:
        """As a sweep runs it, from building the networks to storing the rows."""
        options = dataclasses.replace(
            self.plan.options, backend=backend, device=device, threads=threads
        )
        rows: list[Row] = []
        with tempfile.TemporaryDirectory() as path:
            folder = ResultFolder(Path(path))
            folder.parts.mkdir()
            task = Task(self.plan.points, list(range(self.runs)))
            if failures := run_tasks([task], options, folder, rows.extend):
                raise RuntimeError(failures)
        return [row[self.point["metric"]] for row in sorted(rows, key=lambda row: row["run"])]


_FULL = "topology=full n=100 rate=n load=30 metric=radius"
WORKLOADS = {
    "torus": Workload("EC-100, 60×60 Gaussian, k=40", "sigma=8", 8, 17),
    "ring": Workload("EC, ring, N=2000, k=100", "topology=ring n=2000 k=100 metric=ec", 8, 18),
    "random": Workload(
        "EC, random ring, N=5000, k=250", "topology=ring n=5000 k=250 rewire=1 metric=ec", 2, 90
    ),
    "radius": Workload(
        "R, N=500, k=38, P=12, p=0.4",
        "topology=ring n=500 k=38 rewire=0.4 rate=n load=12 metric=radius",
        16,
        12,
    ),
    "large": Workload(
        "R, N=20,000, k=100, P=30", "topology=ring n=20000 k=100 load=30 metric=radius", 1, 30
    ),
    "sll": Workload("R, sll, N=100, P=30", f"{_FULL} rule=sll", 32, 30),
    "km": Workload("R, km, N=100, P=30", f"{_FULL} rule=km", 32, 30),
    "faces": Workload("EC-100, faces, σ=8", "sigma=8 patterns=faces", 8, 30),
}

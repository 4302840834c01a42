"""The settings that are timed, and the two ways of measuring each."""

import functools
from dataclasses import dataclass, field
from typing import Any

from amem_torch.backends.selection import get_backend
from amem_torch.experiment import Experiment
from amem_torch.metrics.capacity import Capacity
from amem_torch.sweep.plan import Plan, make_plan
from amem_torch.sweep.points import Point
from benchmarks import plain
from benchmarks.sweeps import rows_of


@dataclass(frozen=True)
class Workload:
    """One point of a sweep."""

    title: str
    topology: str
    topology_keys: dict[str, float]
    metric: str
    runs: int
    load: int = 0  # of the radius, and at which training and recall are timed alone
    rule_keys: dict[str, str] = field(default_factory=dict)
    patterns: str = "random"

    @property
    def metric_keys(self) -> dict[str, int]:
        return {"load": self.load} if self.metric == "radius" else {}

    @property
    def sweep_keys(self) -> dict[str, Any]:
        """The arguments of `run_sweep`."""
        chosen = {name: getattr(self, name) for name in ("topology", "metric", "patterns", "runs")}
        return chosen | self.topology_keys | self.rule_keys | self.metric_keys

    @functools.cached_property
    def plan(self) -> Plan:
        return make_plan([], self.sweep_keys)

    @property
    def point(self) -> Point:
        return next(iter(self.plan.points.values()))

    def experiment(self, run: int = 0) -> Experiment:
        """One run on the cpu backend, before anything is built."""
        return self.point.experiment([run], get_backend("cpu"))

    def by_plain_c(self, own_orders: bool = False) -> list[float]:
        """The measure of each run. With `own_orders`, no two probes share an update order."""
        runs, metric = map(self.experiment, range(self.runs)), self.point.metrics[0]
        if isinstance(metric, Capacity):
            return [plain.capacity(run, metric, own_orders) for run in runs]
        return [plain.radius(run, self.load, own_orders) for run in runs]

    def by_backend(self, backend: str, device: str, threads: int | None) -> list[float]:
        """The same as a sweep finds it, from building the networks to storing the rows."""
        rows = rows_of(self.plan, backend=backend, device=device, threads=threads)
        return [row[self.metric] for row in rows]


_TORUS: dict[str, float] = {"side": 60, "k": 40, "sigma": 8}
WORKLOADS = {
    "torus": Workload("EC-100, 60×60 Gaussian, k=40", "gaussian", _TORUS, "ec100", runs=8, load=17),
    "ring": Workload(
        "EC, ring, N=2000, k=100", "ring", {"n": 2000, "k": 100}, "ec", runs=8, load=18
    ),
    "random": Workload(
        "EC, random ring, N=5000, k=250",
        "ring",
        {"n": 5000, "k": 250, "rewire": 1},
        "ec",
        runs=2,
        load=90,
    ),
    "radius": Workload(
        "R, N=500, k=38, P=12, p=0.4",
        "ring",
        {"n": 500, "k": 38, "rewire": 0.4},
        "radius",
        runs=16,
        load=12,
        rule_keys={"rate": "n"},
    ),
    "large": Workload(
        "R, N=20,000, k=100, P=30", "ring", {"n": 20_000, "k": 100}, "radius", runs=1, load=30
    ),
    **{
        rule: Workload(
            f"R, {rule}, N=100, P=30",
            "full",
            {"n": 100},
            "radius",
            runs=32,
            load=30,
            rule_keys={"rule": rule, "rate": "n"},
        )
        for rule in ("sll", "km")
    },
    "faces": Workload(
        "EC-100, faces, σ=8", "gaussian", _TORUS, "ec100", runs=8, load=30, patterns="faces"
    ),
}

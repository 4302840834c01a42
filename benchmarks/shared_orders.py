"""Does one update order for all of a network's probes move EC or R?"""

import dataclasses

from amem_torch.results.statistics import Estimate
from benchmarks.timing import heading, row
from benchmarks.workloads import WORKLOADS, Workload

_CASES = [
    Workload(
        "EC-100, 30×30 Gaussian, k=30", "gaussian", {"side": 30, "k": 30, "sigma": 8}, "ec100", 150
    ),
    Workload("EC, ring, N=250, k=100", "ring", {"n": 250, "k": 100}, "ec", runs=60),
    dataclasses.replace(WORKLOADS["sll"], runs=60),
    Workload(
        "R, ring, N=200, k=30, P=10, p=0.2",
        "ring",
        {"n": 200, "k": 30, "rewire": 0.2},
        "radius",
        runs=60,
        load=10,
    ),
]


def main() -> None:
    columns = ["Measure", "Runs", "Shared order", "An order for each probe", "Paired difference"]
    heading("The same networks, patterns and probes", columns)
    for case in _CASES:
        shared, own = case.by_backend("cpu", "cpu", None), case.by_plain_c(own_orders=True)
        differences = [first - second for first, second in zip(shared, own, strict=True)]
        row(case.title, case.runs, *map(Estimate.of, (shared, own, differences)))

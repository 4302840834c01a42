"""What the default sweep asks of a GPU, counted without one. It says nothing of a GPU's time."""

import statistics
from typing import Any

from amem_torch.backends.selection import has_triton
from amem_torch.sweep.plan import make_plan
from amem_torch.utils.lazy import LazyModule
from benchmarks.sweeps import rows_of
from benchmarks.timing import heading, require_equal, row

# It imports Triton, which the other benchmarks can do without.
stand_ins = LazyModule("benchmarks.gpu_stand_ins")

SWEEP = ["topology=gaussian", "sigma=8,20,23"]


def _counted() -> tuple[Any, list[dict[str, Any]]]:
    """The counts and the rows of one sweep."""
    plan = make_plan(SWEEP)
    with stand_ins.standing_in() as counts:
        rows = rows_of(plan, backend="triton", device="cpu", threads=1)
    return counts, rows


def main() -> None:
    if not has_triton():
        print("\nThe GPU's counts need the `triton` extra.")
        return
    # The least host time of three, as the first also loads compiled code.
    counts, rows = min((_counted() for _ in range(3)), key=lambda found: found[0].host_seconds)
    require_equal(rows == rows_of(make_plan(SWEEP), backend="cpu"), "triton's host code and cpu")
    recalls = counts.launches["sweep_in_order"]
    heading(f"{' '.join(SWEEP)} on triton, counted without a GPU", ["", "Count"])
    row("Recall programs in the median launch", round(statistics.median(recalls)))
    row("Recall launches", len(recalls))
    row("All launches", sum(map(len, counts.launches.values())))
    row("Calls of torch", counts.operations)
    row("Uploaded, MB", counts.uploaded / 1e6)
    row("Blocking reads", counts.reads)
    row("Host CPU time, s", counts.host_seconds)

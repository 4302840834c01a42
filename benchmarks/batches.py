"""A batch from Python beside the measuring of the same sweep."""

import torch

from amem_torch import Memory, damage, topologies
from amem_torch.sweep.plan import make_plan
from benchmarks.sweeps import rows_of
from benchmarks.timing import heading, require_equal, row, timed

RUNS, LOAD, NOISES = 200, 10, [0.1, 0.2, 0.3, 0.35, 0.4]
WIRING = topologies.gaussian(side=20, k=40, sigma=8)


def _by_sweep() -> list[float]:
    keys = {"topology": WIRING, "metric": "recall", "load": LOAD, "noise": NOISES, "runs": RUNS}
    rows = rows_of(make_plan([], keys), backend="cpu")
    return [each["overlap"] for each in sorted(rows, key=lambda each: (each["run"], each["noise"]))]


def main() -> None:
    generator = torch.Generator().manual_seed(0)
    patterns = torch.randint(2, (RUNS, LOAD, WIRING.units), generator=generator) * 2.0 - 1
    probes = torch.stack([damage(patterns, noise, units=WIRING.units) for noise in NOISES], 1)
    sweep, wanted = timed(_by_sweep)
    measured, found = timed(
        lambda: Memory(WIRING, runs=RUNS).measure("recall", load=LOAD, noise=NOISES)
    )
    require_equal(found["overlap"].flatten().tolist() == wanted, "the batch and the sweep")
    recalled, _ = timed(lambda: Memory(WIRING, runs=RUNS).fit(patterns).recall(probes))
    heading("200 networks of 400 units at five noise levels", ["Way", "Seconds", "Over the sweep"])
    row("The sweep, without its plots", sweep, 1.0)
    row("`Memory(...).measure`", measured, measured / sweep)
    row("`Memory(...).fit(patterns).recall(probes)`", recalled, recalled / sweep)

"""The command line: it runs the parts that are named, or all."""

import argparse
import platform
from collections.abc import Callable

from amem_torch.utils.machine import available_cores
from benchmarks import (
    against_c,
    against_dwave,
    against_hopfieldkit,
    against_numpy,
    against_revision,
    batches,
    connectome,
    gpu_counts,
    loop,
    reading,
    recall,
    robustness,
    scale,
    shared_orders,
    torch_backend,
    training,
)
from benchmarks.timing import cpu_name
from benchmarks.workloads import WORKLOADS

SECTIONS: dict[str, Callable[..., None]] = {
    "revision": against_revision.main,
    "rules": against_numpy.main,
    "training": training.main,
    "recall": recall.main,
    "lstsq": against_numpy.nearly_singular,
    "batches": batches.main,
    "reading": reading.main,
    "connectome": connectome.main,
    "hopfieldkit": against_hopfieldkit.main,
    "dwave": against_dwave.main,
    "threads": scale.threads,
    "units": scale.units,
    "commands": scale.commands,
    "torch": torch_backend.main,
    "gpu-counts": gpu_counts.main,
    "orders": shared_orders.main,
    "points": robustness.many_points,
    "kills": robustness.kills,
    "loop": loop.main,
}
EVERY_PART = [*WORKLOADS, *SECTIONS]

parser = argparse.ArgumentParser(
    "python -m benchmarks", description="Print the tables of docs/speed.md."
)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(EVERY_PART)}; by default all")
parser.add_argument(
    "--all-torch",
    action="store_true",
    help="the workloads on the torch backend too, which is slow on a CPU",
)
parser.add_argument(
    "--revision",
    default=against_revision.LAST_RELEASE,
    help="the git revision that `revision` and `torch` compare with; by default the last release",
)
options = parser.parse_args()
parts = options.parts or EVERY_PART
if unknown := set(parts) - set(EVERY_PART):
    parser.error(f"unknown part: {', '.join(sorted(unknown))}")

print(f"{cpu_name()}, {available_cores()} cores, Python {platform.python_version()}")
if workloads := [part for part in parts if part in WORKLOADS]:
    against_c.main(workloads, options.all_torch)
for part in parts:
    if part in ("revision", "torch"):
        SECTIONS[part](options.revision)
    elif part in SECTIONS:
        SECTIONS[part]()

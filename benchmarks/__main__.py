import argparse
import platform

from amem_torch.utils.threads import available_cores
from benchmarks import (
    against_c,
    against_dwave,
    against_hopfieldkit,
    against_release,
    batches,
    connectome,
    gpu_counts,
    reading,
    robustness,
    rules,
    scale,
    shared_orders,
)
from benchmarks.workloads import WORKLOADS

SECTIONS = {
    "release": against_release.measures,
    "release-units": against_release.million_units,
    "release-sweep": against_release.default_sweep,
    "rules": rules.main,
    "batches": batches.main,
    "reading": reading.main,
    "connectome": connectome.main,
    "hopfieldkit": against_hopfieldkit.main,
    "dwave": against_dwave.main,
    "threads": scale.threads,
    "units": scale.units,
    "commands": scale.commands,
    "gpu-counts": gpu_counts.main,
    "orders": shared_orders.main,
    "points": robustness.many_points,
    "kills": robustness.kills,
}
EVERY_PART = [*WORKLOADS, *SECTIONS]

parser = argparse.ArgumentParser(description="Print the tables of docs/speed.md.")
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(EVERY_PART)}; by default all")
parser.add_argument(
    "--all-torch",
    action="store_true",
    help="the workloads on the torch backend too: hours on a CPU",
)
options = parser.parse_args()
parts = options.parts or EVERY_PART
if unknown := set(parts) - set(EVERY_PART):
    parser.error(f"unknown part: {', '.join(sorted(unknown))}")

print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}")
if workloads := [part for part in parts if part in WORKLOADS]:
    against_c.main(workloads, options.all_torch)
for part in parts:
    if part in SECTIONS:
        SECTIONS[part]()

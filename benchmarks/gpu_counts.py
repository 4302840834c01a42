"""What the default sweep asks of a GPU, counted without one. It says nothing of a GPU's time."""

import importlib.util
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from benchmarks.against_release import RELEASE, both_trees
from benchmarks.timing import heading, require_equal, row

if TYPE_CHECKING:
    from benchmarks.gpu.meter import Counts

SWEEP = ["topology=gaussian", "sigma=8,20,23"]


def _of_release() -> "tuple[Counts, list[dict[str, Any]]]":
    from benchmarks.gpu.meter import Counts

    release, here = both_trees()
    with tempfile.TemporaryDirectory() as folder:
        # The release's own `benchmarks` must not hide this one.
        shutil.copytree(Path(here["cwd"], "benchmarks"), Path(folder, "benchmarks"))
        command = [sys.executable, "-m", "benchmarks.gpu.release", *SWEEP]
        counts, rows = json.loads(subprocess.check_output(command, cwd=folder, env=release["env"]))
    return Counts(**counts), rows


def _figures(counts: "Counts") -> dict[str, Any]:
    recalls = counts.launches["sweep_in_order"]
    return {
        "Recall programs in the median launch": round(statistics.median(recalls)),
        "Recall launches": len(recalls),
        "All launches": sum(map(len, counts.launches.values())),
        "Calls of torch": counts.operations,
        "Uploaded, MB": counts.uploaded / 1e6,
        "Blocking reads": counts.reads,
        "Host CPU time, s": counts.host_seconds,
    }


def main() -> None:
    if importlib.util.find_spec("triton") is None:
        print("\nThe GPU's counts need the `triton` extra.")
        return
    from benchmarks.gpu.stand_ins import standing_in
    from benchmarks.gpu.sweeping import sweep_of, warm_and_least

    def counted() -> "tuple[Counts, list[dict[str, Any]]]":
        run = sweep_of([*SWEEP, "backend=triton"])
        with standing_in() as counts:
            rows = run()
        return counts, rows

    counts, rows = warm_and_least(counted)
    require_equal(rows == sweep_of([*SWEEP, "backend=cpu"])(), "triton's host code and cpu")
    earlier, earlier_rows = _of_release()
    capacities = [[each["ec100"] for each in table] for table in (rows, earlier_rows)]
    require_equal(capacities[0] == capacities[1], f"this tree and {RELEASE}")
    heading(f"{' '.join(SWEEP)} on triton, counted without a GPU", ["", "Now", RELEASE])
    for (name, now), then in zip(_figures(counts).items(), _figures(earlier).values(), strict=True):
        row(name, now, then)
    print(f"\nHost CPU time: {counts.host_seconds / earlier.host_seconds:.2f} of the release's.")

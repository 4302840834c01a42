"""How time and memory grow with threads and with units, and how long commands take to answer."""

import dataclasses
import functools
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import heading, require_equal, row, timed

SWEEP = [sys.executable, str(Path(__file__).parents[1] / "scripts" / "sweep.py")]
REFUSED = "sigma=0"


def threads() -> None:
    from benchmarks.workloads import WORKLOADS

    heading(
        "One thread over two, in five alternating pairs", ["Workload", "Runs", "Median", "Range"]
    )
    for name, runs in (("random", 6), ("large", 4), ("large", 1)):
        workload, ratios = dataclasses.replace(WORKLOADS[name], runs=runs), []
        for _ in range(5):
            marks = [time.perf_counter()]
            for count in (1, 2):
                workload.by_engine("cpu", "cpu", count)
                marks.append(time.perf_counter())
            ratios.append((marks[1] - marks[0]) / (marks[2] - marks[1]))
        row(
            workload.title,
            runs,
            statistics.median(ratios),
            f"{min(ratios):.2f} to {max(ratios):.2f}",
        )


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not count the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _ring(units: int, rewire: float) -> list[float]:
    import numpy as np

    from amem_torch import Memory, damage, topologies

    def job(size: int) -> tuple[int, float]:
        patterns = np.random.default_rng(0).integers(0, 2, (20, size), np.int8)
        memory = Memory(topologies.ring(size, 100, rewire)).fit(patterns)
        result = memory.recall(damage(patterns, noise=0.3))
        return int(result.sweeps.max()), float((result.states.numpy() == patterns).mean())

    job(1000)
    before = _peak_megabytes()
    start = time.perf_counter()
    sweeps, right = job(units)
    return [
        time.perf_counter() - start,
        _peak_megabytes(),
        _peak_megabytes() - before,
        sweeps,
        right,
    ]


def units() -> None:
    columns = ["N", "Rewired", "Seconds", "Peak MB", "MB beyond start-up", "Sweeps", "Bits right"]
    heading("Build, train and recall a ring: k=100, 20 patterns, 30% flipped", columns)
    for rewire in (0, 1):
        for size in (10_000, 100_000, 1_000_000):
            command = [sys.executable, "-m", "benchmarks.scale", str(size), str(rewire)]
            found = [
                json.loads(subprocess.check_output(command)) for _ in range(1 if size > 1e5 else 3)
            ]
            seconds, peak, extra, sweeps, right = map(statistics.median, zip(*found, strict=True))
            row(f"{size:,}", rewire, seconds, round(peak), round(extra), sweeps, f"{right:.1%}")


def _sweep(*arguments: str, fresh_cache: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"} if fresh_cache else {}
        command = [*SWEEP, *arguments, f"out={folder}/out"]
        ended = subprocess.run(command, env=os.environ | cache, capture_output=True, check=False)
    require_equal(ended.returncode == (2 if REFUSED in arguments else 0), f"status of {arguments}")


def commands() -> None:
    heading("Whole commands", ["amem-sweep", "Seconds"])
    main_job = ("topology=gaussian", "sigma=8,20,23")
    for arguments in (("--help",), (REFUSED,), main_job):
        row(f"`{' '.join(arguments)}`", timed(functools.partial(_sweep, *arguments))[0])
    row("The same, compiling its kernels", timed(lambda: _sweep(*main_job, fresh_cache=True))[0])


if __name__ == "__main__":
    print(json.dumps(_ring(int(sys.argv[1]), float(sys.argv[2]))))

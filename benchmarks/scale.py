"""How time and memory grow with threads and with units, and how long commands take to answer."""

import dataclasses
import functools
import os
import statistics
import tempfile
import time

from benchmarks.timing import ROOT, SWEEP, heading, row, timed, usage_of
from benchmarks.worker import fresh_ring
from benchmarks.workloads import WORKLOADS

REFUSED = "sigma=0"


def threads() -> None:
    heading(
        "One thread over two, in five alternating pairs", ["Workload", "Runs", "Median", "Range"]
    )
    for name, runs in (("random", 6), ("large", 4), ("large", 1)):
        workload, ratios = dataclasses.replace(WORKLOADS[name], runs=runs), []
        for _ in range(5):
            marks = [time.perf_counter()]
            for count in (1, 2):
                workload.by_backend("cpu", "cpu", count)
                marks.append(time.perf_counter())
            ratios.append((marks[1] - marks[0]) / (marks[2] - marks[1]))
        row(
            workload.title,
            runs,
            statistics.median(ratios),
            f"{min(ratios):.2f} to {max(ratios):.2f}",
        )


def _ring(size: int, rewire: float) -> list[float]:
    start_up, (seconds, peak, result) = fresh_ring(ROOT, size, rewire)
    return [seconds, peak, peak - start_up.peak_megabytes, result["sweeps"], result["right"]]


def units() -> None:
    columns = ["N", "Rewired", "Seconds", "Peak MB", "MB beyond start-up", "Sweeps", "Bits right"]
    heading("Build, train and recall a ring: k=100, 20 patterns, 30% flipped", columns)
    for rewire in (0, 1):
        for size in (10_000, 100_000, 1_000_000):
            found = [_ring(size, rewire) for _ in range(1 if size > 1e5 else 3)]
            seconds, peak, extra, sweeps, right = map(statistics.median, zip(*found, strict=True))
            row(f"{size:,}", rewire, seconds, round(peak), round(extra), sweeps, f"{right:.1%}")


def _sweep(*arguments: str, fresh_cache: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"} if fresh_cache else {}
        command = [*SWEEP, *arguments, f"out={folder}/out"]
        usage_of(command, 2 if REFUSED in arguments else 0, env=os.environ | cache)


def commands() -> None:
    heading("Whole commands", ["amem-sweep", "Seconds"])
    main_job = ("topology=gaussian", "sigma=8,20,23")
    for arguments in (("--help",), (REFUSED,), main_job):
        row(f"`{' '.join(arguments)}`", timed(functools.partial(_sweep, *arguments))[0])
    row("The same, compiling its kernels", timed(lambda: _sweep(*main_job, fresh_cache=True))[0])

"""`run_sweep` in a loop, as an optimiser calls it: a new tiny point each time."""

import contextlib
import io
import multiprocessing
import random
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from amem_torch import run_sweep
from benchmarks.timing import heading, require_equal, row

_CALLS = 202
_RANGES = {"sigma": (2, 6), "threshold": (1, 10)}
# By title: the keys that change, and whether all calls share a folder.
_LOOPS = {
    "One key, one folder": (["sigma"], True),
    "Two keys, one folder": (["sigma", "threshold"], True),
    "One key, a new folder each time": (["sigma"], False),
}


def _resident_megabytes() -> float:
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().split("VmRSS:")[1].split()[0]) * 1024 / 1e6


def _calls(keys: list[str], shares_folder: bool) -> list[tuple[float, float]]:
    """The seconds of each call, and the memory after it."""
    choices, found = random.Random(0), []
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        for call in range(_CALLS):
            point = {key: choices.uniform(*_RANGES[key]) for key in keys}
            out = Path(folder, "all" if shares_folder else str(call))
            start = time.perf_counter()
            run_sweep(side=10, k=12, runs=3, threads=1, out=out, **point)
            found.append((time.perf_counter() - start, _resident_megabytes()))
        lines = (out / "runs.csv").read_text().count("\n")
        require_equal(lines == 1 + 3 * (_CALLS if shares_folder else 1), "runs.csv lacks rows")
    return found


def main() -> None:
    columns = ["Loop", "2nd call", "200th", "Median, 2 to 6", "Median, 198 to 202", "Mean, 2 on"]
    heading("Seconds for a call of `run_sweep`", [*columns, "MB after 2, 20, 100 and 200"])
    for title, loop in _LOOPS.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, megabytes = zip(*process.submit(_calls, *loop).result(), strict=True)
        medians = map(statistics.median, (seconds[1:6], seconds[197:]))
        memory = ", ".join(f"{megabytes[call - 1]:.0f}" for call in (2, 20, 100, 200))
        row(title, seconds[1], seconds[199], *medians, statistics.mean(seconds[1:]), memory)

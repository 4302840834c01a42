"""Stopwatches and Markdown tables."""

import json
import platform
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
SWEEP = [sys.executable, str(ROOT / "scripts" / "sweep.py")]
_REPEATS, _ENOUGH_SECONDS = 5, 12.0
# A child's peak memory starts at its parent's, so a bare Python stands between them.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
ended = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL)
seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([seconds, used.ru_utime + used.ru_stime, peak / 1e6]))
sys.exit(ended.returncode)
"""


class Usage(NamedTuple):
    """What a command took, from start to exit."""

    seconds: float
    cpu_seconds: float
    peak_megabytes: float


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The median of five calls, or of as many as pass twelve seconds; and the last result."""
    seconds: list[float] = []
    while len(seconds) < _REPEATS and sum(seconds) < _ENOUGH_SECONDS:
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def usage_of(command: Sequence[str], status: int = 0, **options: Any) -> Usage:
    """Run a command, which must exit with this `status`. `options` go to `subprocess.run`."""
    launcher = [sys.executable, "-I", "-c", _LAUNCHER]
    ended = subprocess.run([*launcher, *command], capture_output=True, text=True, **options)
    if ended.returncode != status:
        raise SystemExit(f"{ended.stderr}{' '.join(command)} exited with {ended.returncode}")
    return Usage(*json.loads(ended.stdout))


def cpu_name() -> str:
    """The processor's model, or its architecture where the system does not say."""
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return named[1] if named else platform.processor() or platform.machine()


def row(*cells: object) -> None:
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def heading(title: str, columns: Sequence[str]) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def require_equal(equal: Any, what: str) -> None:
    if not equal:
        raise SystemExit(f"the results differ: {what}")

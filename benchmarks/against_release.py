"""This tree side by side with the first release, each in processes of its own.

A *job* is a function that does its own imports, prepares, and returns the work to be timed: a
function without arguments whose result fits JSON. Its source is run in both trees.
"""

import contextlib
import functools
import inspect
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from amem_torch.utils.threads import available_cores
from benchmarks.timing import heading, require_equal, row
from benchmarks.workloads import WORKLOADS

RELEASE = "00078fc"
Job = Callable[..., Callable[[], Any]]
TARGETS: dict[str, dict[str, str]] = {"native": {}}
if platform.machine() in ("x86_64", "AMD64"):
    TARGETS["AVX2"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+bmi,+popcnt"}
_ROOT = Path(__file__).parents[1]
_REPEATS, _ENOUGH_SECONDS = 5, 20.0
_WORKER = """
import json, sys, time
replies, sys.stdout = sys.stdout, sys.stderr
for line in sys.stdin:
    source, name, arguments = json.loads(line)
    exec("from __future__ import annotations\\n" + source, names := {})
    work = names[name](*arguments)
    start = time.perf_counter()
    result = work()
    print(json.dumps([time.perf_counter() - start, result]), file=replies, flush=True)
"""


class Timed(NamedTuple):
    seconds: float
    result: Any


@functools.cache
def _unpacked() -> tempfile.TemporaryDirectory[str]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"commit {RELEASE} is not here: this part needs a full clone")
    folder = tempfile.TemporaryDirectory()
    subprocess.run(["tar", "-xf", "-"], cwd=folder.name, input=archive.stdout, check=True)
    return folder


def both_trees(target: str = "native", **variables: str) -> list[dict[str, Any]]:
    """The arguments that make a subprocess run the release, and then this tree."""
    environment = os.environ | TARGETS[target] | variables
    trees = (_unpacked().name, str(_ROOT))
    return [
        {"cwd": tree, "env": environment | {"PYTHONPATH": tree}, "text": True} for tree in trees
    ]


def _call(worker: subprocess.Popen[str], job: Job, arguments: tuple[Any, ...]) -> Timed:
    assert worker.stdin and worker.stdout
    print(
        json.dumps([inspect.getsource(job), job.__name__, arguments]), file=worker.stdin, flush=True
    )
    if not (reply := worker.stdout.readline()):
        raise SystemExit(f"{job.__name__}{arguments} failed")
    return Timed(*json.loads(reply))


def _in_turns(calls: list[Callable[[], Timed]]) -> list[Timed]:
    """Medians of five turns, or of as many as pass twenty seconds; and the last results."""
    turns: list[list[Timed]] = []
    while (
        len(turns) < _REPEATS and sum(t.seconds for each in turns for t in each) < _ENOUGH_SECONDS
    ):
        turns.append([call() for call in calls])
    sides = zip(*turns, strict=True)
    return [Timed(statistics.median(t.seconds for t in side), side[-1].result) for side in sides]


@contextlib.contextmanager
def side_by_side(target: str = "native") -> Iterator[Callable[..., list[Timed]]]:
    """Gives compare(job, *arguments), which returns the release's timing and then this tree's.

    Each side first makes an untimed call, to compile: with `warm_up`'s arguments, if given.
    """
    command, pipes = [sys.executable, "-c", _WORKER], subprocess.PIPE
    with contextlib.ExitStack() as stack:
        workers = [
            stack.enter_context(subprocess.Popen(command, stdin=pipes, stdout=pipes, **place))
            for place in both_trees(target)
        ]

        def compare(job: Job, *arguments: Any, warm_up: tuple[Any, ...] = ()) -> list[Timed]:
            for worker in workers:
                _call(worker, job, warm_up or arguments)
            return _in_turns([functools.partial(_call, each, job, arguments) for each in workers])

        yield compare


def _whole_measure(name: str, threads: int) -> Callable[[], Any]:
    import dataclasses
    import tempfile
    from pathlib import Path

    # Each tree's own copy, which knows where that tree keeps things.
    from benchmarks.workloads import WORKLOADS, ResultFolder, Task, run_tasks

    plan, runs = WORKLOADS[name].plan, list(range(WORKLOADS[name].runs))
    options = dataclasses.replace(plan.options, backend="cpu", device="cpu", threads=threads)

    def work() -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = []
        with tempfile.TemporaryDirectory() as path:
            folder = ResultFolder(Path(path))
            folder.parts.mkdir()
            if failures := run_tasks([Task(plan.points, runs)], options, folder, rows.extend):
                raise RuntimeError(failures)
        return sorted(rows, key=lambda row: row["run"])

    return work


def measures() -> None:
    counts = sorted({1, available_cores()})
    for target in TARGETS:
        columns = [f"{side}, {n} threads" for n in counts for side in (RELEASE, "Now", "Ratio")]
        heading(f"Seconds for a whole measure, {target}", ["Workload", *columns])
        ratios: dict[int, list[float]] = {threads: [] for threads in counts}
        with side_by_side(target) as compare:
            for name, workload in WORKLOADS.items():
                cells = []
                for threads in counts:
                    then, now = compare(_whole_measure, name, threads, warm_up=(name, counts[-1]))
                    pairs = zip(then.result, now.result, strict=True)
                    same = all(old.items() <= new.items() for old, new in pairs)
                    require_equal(same, f"the rows of {name} in {RELEASE}")
                    ratios[threads].append(then.seconds / now.seconds)
                    cells += [then.seconds, now.seconds, ratios[threads][-1]]
                row(workload.title, *cells)
        means = [("", "", statistics.geometric_mean(each)) for each in ratios.values()]
        row("Geometric mean", *(cell for cells in means for cell in cells))


def million_units() -> None:
    columns = [f"{side}, {what}" for what in ("seconds", "peak MB") for side in (RELEASE, "Now")]
    heading("Build, train and recall a ring of a million units", ["Rewired", *columns])
    for rewire in ("0", "1"):
        command = [sys.executable, "-m", "benchmarks.scale", "1000000", rewire]
        for place in both_trees():  # compiling would count towards the peak
            subprocess.check_output([*command[:3], "10000", rewire], **place)
        then, now = (
            json.loads(subprocess.check_output(command, **place)) for place in both_trees()
        )
        require_equal(then[3:] == now[3:], f"a million units in {RELEASE}")
        row(rewire, then[0], now[0], round(then[1]), round(now[1]))


def _default_sweep(side: int, target: str, first_run: bool) -> Timed:
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"} if first_run else {}
        command = [sys.executable, "scripts/sweep.py", "topology=gaussian", "sigma=8,20,23"]
        place, start = both_trees(target, **cache)[side], time.perf_counter()
        subprocess.run([*command, f"out={folder}/out"], capture_output=True, check=True, **place)
        return Timed(time.perf_counter() - start, None)


def default_sweep() -> None:
    heading("Seconds for the default sweep, start to exit", ["Run", RELEASE, "Now", "Ratio"])
    for target in TARGETS:
        for side in (0, 1):
            _default_sweep(side, target, first_run=False)
        for title, first_run in (("compiled already", False), ("the first, which compiles", True)):
            sides = [functools.partial(_default_sweep, side, target, first_run) for side in (0, 1)]
            then, now = _in_turns(list(sides))
            row(f"{target}, {title}", then.seconds, now.seconds, then.seconds / now.seconds)

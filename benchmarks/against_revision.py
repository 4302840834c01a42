"""The working tree beside a git revision, in processes that take turns."""

import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import worker
from benchmarks.timing import ROOT, heading, require_equal, row, usage_of
from benchmarks.worker import Reply, environment_for, fresh_ring, worker_in
from benchmarks.workloads import WORKLOADS, Workload

LAST_RELEASE = "4ee209f"
RING_UNITS = 1_000_000
_FEWEST_PAIRS, _MOST_PAIRS, _ENOUGH_SECONDS = 3, 25, 8.0

Pair = tuple[Reply, Reply]  # the revision's, and the working tree's


def unpack(revision: str, folder: Path) -> None:
    archive = subprocess.run(["git", "archive", revision], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"git cannot find the revision {revision}; this part needs a full clone")
    folder.mkdir()
    subprocess.run(["tar", "-xf", "-"], cwd=folder, input=archive.stdout, check=True)


def pairs_of(what: str, old: Callable[[], Reply], new: Callable[[], Reply]) -> list[Pair]:
    """Call both sides in turns, changing who goes first, and stop unless their results agree."""
    pairs: list[Pair] = []
    end = time.monotonic() + _ENOUGH_SECONDS
    while len(pairs) < _FEWEST_PAIRS or (len(pairs) < _MOST_PAIRS and time.monotonic() < end):
        if len(pairs) % 2:
            now, then = new(), old()
        else:
            then, now = old(), new()
        for name, values in then.result.items():  # compared as text, so that NaN equals NaN
            same = json.dumps(values) == json.dumps(now.result.get(name))
            require_equal(same, f"{name} of {what}")
        pairs.append((then, now))
    return pairs


def _print_row(title: str, pairs: list[Pair], quantity: str = "seconds") -> float:
    """Print both medians and the ratios within the pairs, and return the median ratio."""
    then, now = np.array([[getattr(reply, quantity) for reply in pair] for pair in pairs]).T
    ratios = now / then
    medians = (f"{np.median(side):.4g}" for side in (then, now))
    spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
    row(title, *medians, f"{np.median(ratios):.3f}", spread, len(pairs))
    return float(np.median(ratios))


def _measure_keys(workload: Workload, folder: Path) -> dict[str, Any]:
    """The arguments of `worker.measure`. Patterns that are not random go to a file in `folder`."""
    patterns_file = None
    if (pool := workload.experiment().sampler.pool) is not None:
        np.save(patterns_file := str(folder / f"{workload.patterns}.npy"), pool)
    return {
        "topology": workload.topology,
        "topology_keys": workload.topology_keys,
        "memory_keys": workload.rule_keys | {"runs": workload.runs},
        "metric": workload.metric,
        "metric_keys": workload.metric_keys,
        "patterns_file": patterns_file,
    }


def _workloads(trees: Sequence[Path], columns: list[str], folder: Path) -> None:
    jobs: dict[str, tuple[Callable[..., Any], list[dict[str, Any]]]] = {
        "`Memory(...).measure`": (
            worker.measure,
            [_measure_keys(workload, folder) for workload in WORKLOADS.values()],
        ),
        "`run_sweep`, with its files and plots": (
            worker.sweep,
            [workload.sweep_keys for workload in WORKLOADS.values()],
        ),
    }

    def warm_up(call: Callable[..., Reply]) -> None:
        for job, cases in jobs.values():
            for keys in cases:
                call(job, **keys)

    with worker_in(trees[0]) as old, worker_in(trees[1]) as new:
        with ThreadPoolExecutor() as both:
            list(both.map(warm_up, (old, new)))
        for title, (job, cases) in jobs.items():
            heading(f"Seconds for {title}", ["Workload", *columns])
            ratios = []
            for workload, keys in zip(WORKLOADS.values(), cases, strict=True):
                sides = (functools.partial(call, job, **keys) for call in (old, new))
                ratios.append(_print_row(workload.title, pairs_of(workload.title, *sides)))
            row("Geometric mean", "", "", f"{statistics.geometric_mean(ratios):.3f}", "", "")


def _ring(tree: Path, rewire: float) -> Reply:
    return fresh_ring(tree, RING_UNITS, rewire)[1]


def _help(tree: Path) -> Reply:
    command = [sys.executable, "scripts/sweep.py", "--help"]
    used = usage_of(command, cwd=tree, env=environment_for(tree))
    return Reply(used.seconds, used.peak_megabytes, {})


def _processes(trees: Sequence[Path], columns: list[str]) -> None:
    jobs: dict[str, Callable[[Path], Reply]] = {
        f"A ring of {RING_UNITS:,} units, `rewire={rewire}`": functools.partial(
            _ring, rewire=rewire
        )
        for rewire in (0, 1)
    }
    jobs["`scripts/sweep.py --help`"] = _help
    heading("In a new process each time", ["Job", *columns])
    for title, job in jobs.items():
        with ThreadPoolExecutor() as both:  # compiling would count towards the time and the peak
            list(both.map(job, trees))
        pairs = pairs_of(title, *(functools.partial(job, tree) for tree in trees))
        _print_row(f"{title}: seconds", pairs)
        _print_row(f"{title}: peak MB", pairs, "peak_megabytes")


def main(revision: str) -> None:
    """Print the tables. A ratio below 1 means that the working tree is faster or smaller."""
    columns = [revision, "Working tree", "Ratio", "Range", "Pairs"]
    with tempfile.TemporaryDirectory() as folder:
        trees = (Path(folder, "revision"), ROOT)
        unpack(revision, trees[0])
        # Both sides must start from bytecode, whatever each tree and the environment hold.
        bytecode = {"PYTHONPYCACHEPREFIX": f"{folder}/bytecode", "PYTHONDONTWRITEBYTECODE": ""}
        with mock.patch.dict(os.environ, bytecode):
            _workloads(trees, columns, Path(folder))
            _processes(trees, columns)

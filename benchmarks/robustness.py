"""Sweeps that are killed, and sweeps of very many points."""

import contextlib
import io
import random
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

from amem_torch.cli.sweep import sweep
from amem_torch.results.folder import ResultFolder
from amem_torch.sweep import runner
from benchmarks.timing import SWEEP, heading, require_equal, row


def kills() -> None:
    """Kill a sweep at random moments, and check that it resumes to the same runs.csv."""
    arguments, moments = ["side=30", "k=30", "sigma=4,8,12", "runs=1000"], random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        whole, broken, kept = Path(folder, "whole"), Path(folder, "broken"), []
        subprocess.run([*SWEEP, *arguments, f"out={whole}"], capture_output=True, check=True)
        for _ in range(20):
            parts = len(list(broken.glob("parts/*.csv"))) + moments.randrange(8)
            child = subprocess.Popen(
                [*SWEEP, *arguments, f"out={broken}"], stderr=subprocess.DEVNULL
            )
            while len(list(broken.glob("parts/*.csv"))) < parts and child.poll() is None:
                time.sleep(0.005)
            time.sleep(moments.uniform(0, 0.4))
            child.kill()
            require_equal(child.wait() < 0, "the sweep ended before it was killed")
            kept.append(sum(map(len, ResultFolder.open(broken).rows.values())))
        subprocess.run([*SWEEP, *arguments, f"out={broken}"], capture_output=True, check=True)
        equal = (whole / "runs.csv").read_bytes() == (broken / "runs.csv").read_bytes()
        require_equal(equal and kept == sorted(kept), "the killed sweep")
    print(f"\nKilled 20 times, with these runs of 3000 kept: {kept}. runs.csv is identical.")


def _bookkeeping_seconds(points: int) -> float:
    """All of a sweep but the measuring, which a second pass replays from the first."""
    answers, measure = {}, runner.measure
    arguments = ["side=6", "k=8", f"sigma=range(2,{points + 2})", "runs=3"]

    def remembered(tasks: Any, backend: Any) -> Any:
        key = tuple((*task.points, *task.runs) for task in tasks)
        if key not in answers:
            answers[key] = measure(tasks, backend)
        return answers[key]

    quiet = io.StringIO()
    with mock.patch.object(runner, "measure", remembered):
        for _ in range(2):
            with tempfile.TemporaryDirectory() as out:
                start = time.perf_counter()
                with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
                    sweep([*arguments, f"out={out}"])
                seconds = time.perf_counter() - start
    return seconds


def many_points() -> None:
    heading("Planning, storing and reporting", ["Points", "Milliseconds a point"])
    for points in (125, 500, 2000):
        row(points, 1000 * _bookkeeping_seconds(points) / points)

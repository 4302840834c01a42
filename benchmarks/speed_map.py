"""The speed map: `Memory.fit` and `Memory.recall` beside plain C, on one thread, in random jobs.

Both sides have their wiring beforehand, and a first call of ours, which may compile, is not timed.
We take and give float32 tensors, and C int8 arrays. A time is the least CPU time of a few calls.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure

from amem_torch import AmemWarning, Memory, topologies
from benchmarks.map_jobs import JOBS, RULES, Job, draw_jobs
from benchmarks.map_plain import PlainFit, PlainRecall
from benchmarks.timing import cpu_name, heading, require_equal, row

STAGES = ("fit", "recall")
# Plain C's seconds above which a cell counts, and above which a fit is long.
COUNTED, LONG = 0.0005, 0.1
_MOST_CALLS, _ENOUGH_SECONDS = 20, 0.25


class Cell(NamedTuple):
    """One stage of one job, and the seconds that each side took."""

    job: Job
    stage: str
    plain: float
    ours: float

    @property
    def ratio(self) -> float:
        return self.plain / self.ours


def least_time(work: Callable[[], Any], calls: int = _MOST_CALLS) -> tuple[float, Any]:
    """The least CPU seconds of so many calls, or of fewer if they are long; and the last result."""
    seconds: list[float] = []
    while len(seconds) < calls and sum(seconds) < _ENOUGH_SECONDS:
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def cells_of(job: Job, stages: Sequence[str]) -> Iterator[Cell]:
    """Time these stages, and stop unless both sides give the same weights and final states."""
    memory = Memory(job.topology(), threads=1, **job.memory_keys())
    patterns, probes, known = job.arrays()
    stored, starts = torch.from_numpy(patterns).float(), torch.from_numpy(probes).float()
    mask = None if known is None else torch.from_numpy(known)
    plain_fit = PlainFit(job, memory, patterns)
    memory.fit(stored)
    if "fit" in stages:
        plain, learned = least_time(plain_fit.run)
        ours, _ = least_time(lambda: memory.fit(stored))
        require_equal(plain_fit.agrees(memory, *learned), f"the weights of {job}")
        yield Cell(job, "fit", plain, ours)
    if "recall" in stages:
        memory.recall(starts, known=mask)
        plain, states = least_time(PlainRecall(job, memory, probes, known).run)
        ours, found = least_time(lambda: memory.recall(starts, known=mask))
        require_equal(np.array_equal(found.states.numpy(), states), f"the final states of {job}")
        yield Cell(job, "recall", plain, ours)


def print_smallest_calls() -> None:
    """What a call costs when there is next to nothing to do."""
    pattern = torch.ones(1, 16)
    memory = Memory(topologies.ring(n=16, k=4), threads=1)
    calls: dict[str, Callable[[], Any]] = {
        "fit": lambda: memory.fit(pattern),
        "recall": lambda: memory.recall(pattern),
        "memory(probes)": lambda: memory(pattern),
        "measure": lambda: memory.measure("stability"),
    }
    heading("The smallest calls: N=16, k=4, one pattern", ["Call", "Microseconds"])
    for name, work in calls.items():
        work()
        row(name, round(1e6 * least_time(work, 200)[0]))


def print_summary(cells: Sequence[Cell]) -> None:
    counted = [cell for cell in cells if cell.plain > COUNTED]
    groups = {"all": counted}
    groups |= {stage: [cell for cell in counted if cell.stage == stage] for stage in STAGES}
    groups[f"fit, over {LONG} s"] = [cell for cell in groups["fit"] if cell.plain > LONG]
    for rule in dict.fromkeys(RULES):
        groups[f"fit, {rule}"] = [cell for cell in groups["fit"] if cell.job.rule == rule]
    title = f"Plain C's time over ours, where C takes over {1e3 * COUNTED} ms"
    heading(title, ["Cells", "Count", "Least", "Geometric mean"])
    for name, group in groups.items():
        if ratios := [cell.ratio for cell in group]:
            row(name, len(ratios), min(ratios), statistics.geometric_mean(ratios))


def plot(cells: Sequence[Cell], path: Path) -> None:
    """Each cell's ratio against plain C's time."""
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    panels = figure.subplots(1, len(STAGES), sharex=True, sharey=True)
    for axes, stage in zip(panels, STAGES, strict=True):
        for rule, marker in zip(dict.fromkeys(RULES), "osD^v<>", strict=True):
            own = [cell for cell in cells if (cell.stage, cell.job.rule) == (stage, rule)]
            axes.plot([c.plain for c in own], [c.ratio for c in own], marker, label=rule, alpha=0.8)
        axes.set(xscale="log", yscale="log", title=f"Memory.{stage}", xlabel="Plain C's seconds")
        axes.axhline(1, color="black", linewidth=0.8)
        axes.axvline(COUNTED, color="grey", linewidth=0.8, linestyle=":")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_formatter("{x:g}×")
        axes.grid(axis="y", alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Plain C's time over ours, on one thread")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", title="Rule")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)


def run_on_tree(tree: Path) -> int:
    """Run this command again, with these benchmarks and the package of another tree."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "benchmarks").symlink_to(Path(__file__).resolve().parent)
        paths = {"PYTHONPATH": os.pathsep.join([folder, str(tree.resolve())])}
        command = [sys.executable, "-P", "-m", "benchmarks.speed_map", *sys.argv[1:], "--tree="]
        return subprocess.run(command, env=os.environ | paths).returncode


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed_map", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="which jobs are drawn")
    parser.add_argument(
        "--jobs", type=int, nargs="*", choices=range(JOBS), metavar="N", help="only these rows"
    )
    parser.add_argument("--only", choices=STAGES, help="time only this stage")
    parser.add_argument("--plot", type=Path, help="draw the ratios in this file")
    parser.add_argument("--tree", help="time the amem_torch in this folder, such as a worktree")
    options = parser.parse_args()
    if options.tree:
        sys.exit(run_on_tree(Path(options.tree)))

    warnings.simplefilter("ignore", AmemWarning)  # some loads are past capacity
    jobs, stages, cells = draw_jobs(options.seed), [options.only] if options.only else STAGES, []
    columns = ["Job", "Rule", "Wiring", "Key", "N", "k", "P", "Probes"]
    columns += [each for stage in stages for each in (f"{stage}: C, ms", "Ours, ms", "Ratio")]
    heading(f"Seed {options.seed}, on one thread of {cpu_name()}", columns)
    for number in range(JOBS) if options.jobs is None else options.jobs:
        job = jobs[number]
        cells += (own := list(cells_of(job, stages)))
        setting = (job.rule, "full" if job.is_full else job.wiring, job.key, job.units, job.k)
        figures = [each for c in own for each in (1e3 * c.plain, 1e3 * c.ours, c.ratio)]
        rounded = [round(each) if each >= 100 else each for each in figures]
        row(number, *setting, job.patterns, job.probes, *rounded)
    print_summary(cells)
    print_smallest_calls()
    if options.plot:
        plot(cells, options.plot)


if __name__ == "__main__":
    main()

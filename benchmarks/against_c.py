"""Plain C and every backend, on the same networks and patterns, with the results checked equal."""

import statistics

import numpy as np
import torch

from amem_torch.backends.base import Probes
from amem_torch.backends.selection import get_backend
from amem_torch.core.network import on_host
from amem_torch.metrics.capacity import Ec100
from amem_torch.utils.machine import available_cores
from amem_torch.utils.threads import use_threads
from benchmarks.plain import PlainMemory
from benchmarks.timing import heading, require_equal, row, timed
from benchmarks.workloads import WORKLOADS, Workload

# title: (backend, device, threads)
BACKENDS = {
    "cpu, 1 thread": ("cpu", "cpu", 1),
    f"cpu, {available_cores()} threads": ("cpu", "cpu", available_cores()),
}
if torch.cuda.is_available():
    BACKENDS["torch, GPU"] = ("torch", "cuda", available_cores())
    if get_backend().name == "triton":
        BACKENDS["triton, GPU"] = ("triton", "cuda", available_cores())


def _stages(workload: Workload) -> tuple[list[float], list[float]]:
    """Seconds to train the first run at one load, and to recall one probe of each pattern."""
    run = workload.experiment()
    fitted = run.fit(run.draw(workload.load))
    connectivity, patterns, keys = fitted.connections, fitted.patterns, fitted.keys("order")
    starts = Ec100().example_probes(fitted)
    probes = Probes(torch.from_numpy(starts), patterns.loads, keys)
    training, memory = timed(lambda: PlainMemory(connectivity, patterns.bits[0], run.rule))
    recall, ends = timed(lambda: memory.recall(starts[0], keys[0]))

    def on_backend(title: str) -> tuple[float, float]:
        name, device, threads = BACKENDS[title]
        backend = get_backend(name, device)
        with use_threads(threads):
            train, weights = timed(
                lambda: on_host(run.rule.train(backend, connectivity, patterns).weights)
            )
            settle, states = timed(
                lambda: on_host(run.dynamics.run(backend, fitted.network, probes).states)
            )
        require_equal(np.array_equal(weights, memory.weights), f"{title} weights, {workload.title}")
        require_equal(np.array_equal(states[0], ends), f"{title} states, {workload.title}")
        return train, settle

    trainings, recalls = zip(*map(on_backend, BACKENDS), strict=True)
    return [training, *trainings], [recall, *recalls]


def _whole(workload: Workload) -> list[float]:
    """Seconds a run."""
    plain, expected = timed(workload.by_plain_c)

    def on_backend(title: str) -> float:
        seconds, found = timed(lambda: workload.by_backend(*BACKENDS[title]))
        equal = np.allclose(found, expected, rtol=0, atol=1e-12)
        require_equal(equal, f"{title}, {workload.title}")
        return seconds / workload.runs

    return [plain / workload.runs, *map(on_backend, BACKENDS)]


def main(names: list[str], with_torch: bool) -> None:
    if with_torch:
        BACKENDS["torch"] = ("torch", "cpu", available_cores())
    ratios = ["C / cpu, 1 thread", "C / cpu, all threads"]
    heading("Seconds a run", ["Workload", "Stage", "Plain C", *BACKENDS, *ratios])
    gains: list[list[float]] = []
    for name in names:
        workload = WORKLOADS[name]
        workload.by_backend("cpu", "cpu", None)  # compiles, or loads, the kernels
        stages = (*_stages(workload), _whole(workload))
        titles = (f"{workload.title}; {workload.runs} run{'s' * (workload.runs > 1)}", "", "")
        labels = (f"train, P={workload.load}", "recall", "**whole**")
        for title, stage, seconds in zip(titles, labels, stages, strict=True):
            found = [seconds[0] / ours for ours in seconds[1:3]]
            row(title, stage, *seconds, *(f"{ratio:.0f}×" for ratio in found))
        gains.append(found)
    for title, each in zip(ratios, zip(*gains, strict=True), strict=True):
        mean = statistics.geometric_mean(each)
        print(f"\n{title}, whole: {mean:.0f}× as a geometric mean, and at least {min(each):.0f}×.")

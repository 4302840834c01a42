"""On one thread: `ll` under Dale's law beside plain `ll`, and at a high load beside plain C."""

import functools

import numpy as np

from amem_torch import topologies
from amem_torch.backends.selection import get_backend
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.core.transforms import draw_signs
from amem_torch.rules.perceptron import DEFAULT_EPOCHS, LocalLearning
from amem_torch.utils.threads import use_threads
from benchmarks.plain import PlainMemory
from benchmarks.timing import heading, require_equal, row, timed

# (N, k, P). Dale's law halves the capacity, and the first three are within what it leaves.
DALE_SIZES = ((3600, 40, 10), (2000, 100, 18), (1000, 250, 60), (3600, 40, 17))
HIGH_LOAD = (1000, 400, 300)
INHIBITORY = 0.2
_STREAMS = Streams(0, [0])


def _problem(units: int, k: int, load: int) -> tuple[Connectivity, Patterns]:
    patterns = PatternSampler(units).draw(_STREAMS.keys("patterns"), np.array([load]))
    return topologies.ring(n=units, k=k, rewire=1).build(_STREAMS), patterns


def _fit(
    rule: LocalLearning, connectivity: Connectivity, patterns: Patterns
) -> tuple[float, Network]:
    work = functools.partial(rule.train, get_backend("cpu"), connectivity, patterns, _STREAMS)
    with use_threads(1):
        work()  # compiles, or loads, the kernels
        return timed(work)


def _count_updates(
    rule: LocalLearning, connectivity: Connectivity, patterns: Patterns, trained: Network
) -> int:
    """The updates that move a weight, by training again in NumPy."""
    bits, sources = patterns.of(0), connectivity.sources.reshape(connectivity.units, -1)
    signs = np.zeros(connectivity.units, np.int8)
    if rule.inhibitory is not None:
        signs = draw_signs(_STREAMS.keys("inhibitory"), connectivity.units, rule.inhibitory)[0]
    weights, busy = np.zeros(sources.shape, np.int32), np.arange(len(sources))
    inputs, margin, updates = bits[:, sources] * bits[:, :, None], rule.margin(sources.shape[1]), 0
    for _ in range(DEFAULT_EPOCHS):
        own, own_signs, moves = weights[busy], signs[sources[busy]], np.zeros(len(busy), int)
        for pattern in inputs[:, busy]:
            new = own + pattern * ((own * pattern).sum(1) < margin)[:, None]
            new *= new * own_signs >= 0
            own, moves = new, moves + (new != own).any(1)
        weights[busy], busy, updates = own, busy[moves > 0], updates + int(moves.sum())
    require_equal(np.array_equal(weights.ravel(), trained.weights), f"{rule} and NumPy")
    return updates


def main() -> None:
    columns = ["N", "k", "P", "`ll`, ms", "ns an update", "Dale's law, ms", "ns an update", "Ratio"]
    heading(f"`ll`, without and with inhibitory={INHIBITORY}", columns)
    for sizes in DALE_SIZES:
        problem, cells = _problem(*sizes), []
        for rule in (LocalLearning(), LocalLearning(inhibitory=INHIBITORY)):
            seconds, network = _fit(rule, *problem)
            cells += [1e3 * seconds, 1e9 * seconds / _count_updates(rule, *problem, network)]
        row(*sizes, *cells, cells[3] / cells[1])

    heading("`ll` at a high load, in seconds", ["N", "k", "P", "Plain C", "Ours", "C over ours"])
    connectivity, patterns = _problem(*HIGH_LOAD)
    ours, network = _fit(LocalLearning(), connectivity, patterns)
    plain, memory = timed(lambda: PlainMemory(connectivity, patterns.of(0), LocalLearning()))
    require_equal(np.array_equal(network.weights, memory.weights), "the weights at a high load")
    row(*HIGH_LOAD, plain, ours, plain / ours)

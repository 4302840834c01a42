"""On one thread: recall on real weights beside counts, and the work of its kernels in a cycle."""

import functools
import warnings

import numba
import numpy as np
import torch

from amem_torch import AmemWarning, Memory, damage, topologies
from benchmarks.timing import heading, require_equal, row, timed

# title: (N, k, rewire, P)
NETWORKS = {
    "Local, N=2000, k=100": (2000, 100, 0, 18),
    "Random, N=3600, k=40": (3600, 40, 1, 10),
    "Random, N=5000, k=250": (5000, 250, 1, 60),
    "Nearly full, N=1001, k=998": (1001, 998, 0, 200),
}
PROBES, NOISE = (1, 16, 200), 0.2
_CYCLES_PER_PRODUCT, _PRODUCTS, _SWEEPS = 3, 10**8, 20


def _seconds(memory: Memory, probes: torch.Tensor, **keys: int) -> tuple[float, torch.Tensor]:
    work = functools.partial(memory, probes, **keys)
    work(), work()  # these compile, and build what is kept
    return timed(work)


def _real_beside_counts() -> None:
    """Each unit's counts are scaled by a real number of its own, which changes no state."""
    heading(
        "Time on real weights over that on counts", ["Network", *(f"{n} probes" for n in PROBES)]
    )
    random = torch.Generator().manual_seed(0)
    for title, (units, k, rewire, load) in NETWORKS.items():
        patterns = torch.randint(2, (load, units), generator=random).float()
        counts = Memory(topologies.ring(units, k, rewire), threads=1).fit(patterns)
        scales = 1 + torch.rand(units, 1, generator=random, dtype=torch.float64)
        reals = Memory.from_weights(counts.weights(dense=True) * scales, patterns, threads=1)
        assert reals.state_dict()["edge_weights"].dtype == torch.int64
        ratios = []
        for count in PROBES:
            probes = damage(patterns[torch.arange(count) % load], noise=NOISE)
            (whole, expected), (real, found) = (_seconds(each, probes) for each in (counts, reals))
            require_equal(torch.equal(found, expected), f"{title}, {count} probes")
            ratios.append(real / whole)
        row(title, *ratios)


@numba.njit
def _square(number: int, times: int) -> int:
    for _ in range(times):
        number *= number
    return number


def _work_in_a_cycle() -> None:
    """Probes that never settle, on random weights. The clock is timed by a chain of products."""
    hertz = _CYCLES_PER_PRODUCT * _PRODUCTS / timed(lambda: _square(3, _PRODUCTS))[0]
    title = f"Connections × probes in a cycle, at {hertz / 1e9:.2f} GHz"
    heading(title, ["Network", "16 probes", "256 probes"])
    rng = np.random.default_rng(0)
    for title, (units, k, rewire, _) in NETWORKS.items():
        memory = Memory(topologies.ring(units, k, rewire), "hebb", threads=1).fit(np.ones(units))
        memory.get_buffer("edge_weights").copy_(torch.tensor(rng.integers(-50, 51, units * k)))
        starts = torch.tensor(rng.integers(0, 2, (256, units), np.int8))
        seconds = {n: _seconds(memory, starts[:n], max_sweeps=_SWEEPS)[0] for n in (16, 256)}
        require_equal(memory.recall(starts, max_sweeps=_SWEEPS).sweeps.min() == _SWEEPS, title)
        row(title, *(n * units * k * _SWEEPS / (each * hertz) for n, each in seconds.items()))


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=AmemWarning):
        _real_beside_counts()
        _work_in_a_cycle()

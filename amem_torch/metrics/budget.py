"""How much memory runs take, and so how many go through together."""

from collections.abc import Sequence

from amem_torch.engine.backends.base import Backend, Size
from amem_torch.engine.dynamics import Dynamics
from amem_torch.kernels.threads import thread_count
from amem_torch.metrics.base import Capacity, Metric
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology

# Where threads share the work, chunks this small stay in cache and outweigh Python's overhead.
_CACHED_CONNECTIONS = 800_000


def size_of(
    topology: Topology, rule: Rule, dynamics: Dynamics, metrics: Sequence[Metric], load: int
) -> Size:
    units, connections = topology.units, topology.connections
    searches = any(isinstance(metric, Capacity) for metric in metrics)
    most = max(load, 2 * connections / units if searches else 0)
    probes = most * max((metric.probes_a_pattern for metric in metrics), default=1)
    return Size(units, connections, most, probes, rule, dynamics, searches)


def chunk_size(size: Size, backend: Backend, memory_gb: float, runs: int, variants: int = 1) -> int:
    """How many of `runs` to measure at once."""
    fits = memory_gb * 1e9 / backend.bytes_a_run(size) / variants
    if backend.shares_threads:
        cached = _CACHED_CONNECTIONS / max(1, size.connections)
        fits = min(fits / thread_count(), cached, runs / thread_count(), 16)
    return max(1, int(fits))

"""What metrics are asked about, and the asking."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from amem_torch.backends.base import Backend, RunSize
from amem_torch.core.network import Connectivity
from amem_torch.core.wiring import wiring_columns
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Columns, Stored, Trials, fits_device
from amem_torch.metrics.base import Capacity, Metric
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology
from amem_torch.utils.threads import thread_count


@dataclass(frozen=True, eq=False)
class Subject:
    trials: Trials
    held: Stored | None  # the networks with their patterns, where a load is given
    as_memory: Callable[[Trials, Stored], Any]  # for a user's metric
    wired: Connectivity | None = None  # the connections, if not those of `held` or of `trials`

    @property
    def stored(self) -> Stored:
        if self.held is None:
            raise AmemError("this memory holds no patterns: call fit() first")
        return self.held

    @property
    def connectivity(self) -> Connectivity:
        return (
            self.held.network.connectivity
            if self.held
            else self.wired or self.trials.fixed_connectivity
        )


def measure(subject: Subject, variants: Sequence[Sequence[Metric]]) -> list[Columns]:
    """The columns of each variant: a list of metrics, which differ only in keys such as noise."""
    common: Columns = {}
    if subject.held or subject.wired or not subject.trials.rewires_for_each_load:
        common = wiring_columns(subject.connectivity, subject.trials.topology.layout)
    if subject.held:
        common["failed_units"] = subject.held.failed_units()
    tables: list[Columns] = [{} for _ in variants]
    # Last come the user's metrics, which may not take another's column.
    for alike in sorted(zip(*variants, strict=True), key=lambda alike: not alike[0].columns):
        for table, found in zip(tables, alike[0].measure_each(alike, subject), strict=True):
            if not alike[0].columns and (taken := found.keys() & (table.keys() | common.keys())):
                raise AmemError(f"{alike[0]} returned {min(taken)}, a column that the row has")
            table |= found
    return [table | common for table in tables]


# MERGED Refuse a question that has no meaning, or a setting that no chosen metric would feel.
def check_question(
    topology: Topology, rule: Rule, dynamics: Dynamics, metrics: Sequence[Metric]
) -> None:
    for metric in metrics:
        metric.check_fits(topology, dynamics)
    asked = f"metric={','.join(metric.name for metric in metrics)}"
    if dynamics.temperature and not any(metric.recalls for metric in metrics):
        raise AmemError(
            f"temperature={dynamics.temperature} is not used by {asked}, which recalls nothing"
        )
    if not any(metric.trains for metric in metrics):
        for key in sorted(rule.settings().keys() & Rule.declared().keys()):
            raise AmemError(
                f"{key}={getattr(rule, key)} is not used by {asked}, which trains nothing; "
                "add metric=stability"
            )


# MERGED How much memory runs take, and so how many go through together.
# Where threads share the work, chunks this small stay in cache and outweigh Python's overhead.
_CACHED_CONNECTIONS = 800_000


def size_of(
    topology: Topology, rule: Rule, dynamics: Dynamics, metrics: Sequence[Metric], load: int
) -> RunSize:
    units, connections = topology.units, topology.connections
    searches = any(isinstance(metric, Capacity) for metric in metrics)
    most = max(load, 2 * connections / units if searches else 0)
    probes = most * max((metric.probes_per_pattern for metric in metrics), default=1)
    return RunSize(
        units,
        connections,
        most,
        probes,
        rule.bytes_per_connection,
        3,
        searches,
        fits_device(rule, dynamics),
    )


def chunk_size(
    size: RunSize, backend: Backend, memory_gb: float, runs: int, variants: int = 1
) -> int:
    """How many of `runs` to measure at once."""
    fits = memory_gb * 1e9 / backend.bytes_per_run(size) / variants
    if backend.shares_threads:
        cached = _CACHED_CONNECTIONS / max(1, size.connections)
        fits = min(fits / thread_count(), cached, runs / thread_count(), 16)
    return max(1, int(fits))

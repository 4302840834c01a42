"""What every metric is: the columns that it gives, and how it gets them from an `Experiment`.

A new metric needs `columns` and `measure`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from amem_torch.core.components import Component, key
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Experiment
from amem_torch.topologies.base import Topology
from amem_torch.utils.checks import whole

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Column:
    """What a column of results means, and how it is shown."""

    meaning: str
    label: str | None = None  # for an axis
    headline: bool = False  # plotted, and printed in the closing table
    is_capacity: bool = False
    is_fault: bool = False  # printed when it is not 0


# What rows hold beside their metrics' own columns.
COMMON_COLUMNS = {
    "wiring": Column("the mean length of a connection", "Mean wiring length", headline=True),
    "failed_units": Column("the units that could not learn every pattern", is_fault=True),
    "moved": Column("the share of connections that shuffling moved", "Share moved", is_fault=True),
    "coherence": Column("the share of neighbouring pixels that agree, in smooth", "Coherence"),
}


@dataclass(frozen=True, kw_only=True)
class Metric(Component):
    group = "metric"
    package = "amem_torch.metrics"
    columns: ClassVar[dict[str, Column]] = {}
    searches: ClassVar[bool] = False  # it chooses its own loads, and trains anew at each
    trains: ClassVar[bool] = True
    recalls: ClassVar[bool] = True
    needs_rest: ClassVar[bool] = False  # it asks whether probes come to rest on their patterns
    probes_per_pattern: ClassVar[int] = 1  # the most that it recalls at once

    @property
    def pass_mark(self) -> float | None:
        """The overlap that counts as restored. None if it takes no overlap, or `needs_rest`."""
        return None

    def check_fits(self, topology: Topology, dynamics: Dynamics) -> None:
        """Refuse a setting in which this metric has no meaning."""
        if self.needs_rest and dynamics.temperature:
            able = [n for n, m in Metric.built_in().items() if m.recalls and not m.needs_rest]
            raise AmemError(
                f"{self} needs probes that come exactly to rest, and at "
                f"temperature={dynamics.temperature} none does; take metric={' or '.join(able)}"
            )

    def measure(self, experiment: Experiment) -> Columns:
        """A (runs,) array for each column. Unless the metric `searches`, the runs are fitted."""
        raise NotImplementedError

    @classmethod
    def measure_each(cls, variants: Sequence[Self], experiment: Experiment) -> list[Columns]:
        """`measure` for metrics that differ only in keys that share their training."""
        found = {variant: variant.measure(experiment) for variant in dict.fromkeys(variants)}
        return [found[variant] for variant in variants]

    def load_in(self, row: dict[str, Any]) -> int:
        """How many patterns the pictures of this row should hold."""
        return row.get("load", 1)

    def example_probes(self, experiment: Experiment) -> np.ndarray:
        """int8 (runs, load, units): each pattern with noise, for the dashboard's pictures."""
        patterns = experiment.patterns
        corruption = Corruption.once_each(patterns, NoiseKind.FLIP, getattr(self, "noise", 0.3))
        return corruption.apply(patterns, experiment.keys("noise"))


@dataclass(frozen=True, kw_only=True)
class AtLoad(Metric):
    """A measure of networks that hold a given number of patterns."""

    load: int = key(10, "the number of patterns stored", whole(1), axis="Patterns stored", appeal=1)

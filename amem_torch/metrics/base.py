"""What every metric is: the columns that it gives, and how it gets them from a batch of runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from amem_torch.core.components import Component, key
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Columns, Stored
from amem_torch.topologies.base import Topology
from amem_torch.utils.checks import check_fraction, one_of, whole

if TYPE_CHECKING:
    from amem_torch.metrics.capacity import RecallCriterion
    from amem_torch.metrics.evaluation import Subject


@dataclass(frozen=True)
class Column:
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
    trains: ClassVar[bool] = True
    recalls: ClassVar[bool] = True
    needs_rest: ClassVar[bool] = False  # it asks whether probes come to rest on their patterns
    probes_per_pattern: ClassVar[int] = 1  # the most that it recalls at once

    def check_fits(self, topology: Topology, dynamics: Dynamics) -> None:
        if self.needs_rest and dynamics.temperature:
            able = [n for n, m in Metric.built_in().items() if m.recalls and not m.needs_rest]
            raise AmemError(
                f"{self} needs probes that come exactly to rest, and at "
                f"temperature={dynamics.temperature} none does; take metric={' or '.join(able)}"
            )

    def measure(self, subject: "Subject") -> Columns:
        """A value for each run, in each column."""
        raise NotImplementedError

    @classmethod
    def measure_each(cls, variants: Sequence[Self], subject: "Subject") -> list["Columns"]:
        """`variants` differ only in keys that share their training."""
        found = {variant: variant.measure(subject) for variant in dict.fromkeys(variants)}
        return [found[variant] for variant in variants]

    def load_in(self, row: dict[str, Any]) -> int:
        """How many patterns the pictures of this row should hold."""
        return row.get("load", 1)

    def probes(self, stored: Stored) -> np.ndarray:
        """Damaged patterns, for the pictures."""
        damage = Corruption.once_each(stored.patterns, NoiseKind.FLIP, getattr(self, "noise", 0.3))
        return damage.apply(stored.patterns, stored.keys("noise"))


def noise_key() -> Any:
    axis: Any = {"axis": "Share of bits flipped", "appeal": 2}
    return key(0.3, "the share of bits flipped", check_fraction, shares_training=True, **axis)


@dataclass(frozen=True, kw_only=True)
class AtLoad(Metric):
    """A measure of networks that hold a given number of patterns."""

    load: int = key(10, "the number of patterns stored", whole(1), axis="Patterns stored", appeal=1)


@dataclass(frozen=True, kw_only=True)
class Capacity(Metric):
    """A search for the highest load that meets a demand. It trains anew at each load."""

    search: str = key(
        "binary", "how the highest load is sought", one_of("binary", "linear"), kind="text"
    )

    def demand(self) -> "RecallCriterion":
        raise NotImplementedError

    def measure(self, subject: "Subject") -> Columns:
        from amem_torch.metrics.capacity import effective_capacity

        return effective_capacity(subject.trials, self.demand(), self.search == "linear")

    def load_in(self, row: dict[str, Any]) -> int:
        return max(1, row[self.name])

    def probes(self, stored: Stored) -> np.ndarray:
        demand = self.demand()
        return demand.damage(stored.patterns).apply(stored.patterns, stored.keys(demand.name))


def capacity_columns(name: str, meaning: str, label: str) -> dict[str, Column]:
    return {
        name: Column(meaning, label, headline=True, is_capacity=True),
        f"{name}_lower_bound": Column("1 if the search ran out of patterns"),
        f"{name}_failed_units": Column("the units that failed at the load found", is_fault=True),
    }

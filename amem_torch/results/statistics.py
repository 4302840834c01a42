"""Means, standard deviations and 95% intervals over the runs of each point."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from amem_torch.results.rows import to_csv
from amem_torch.results.schema import Row, keys_in, measures_in, settings_of
from amem_torch.utils.lazy import scipy

# Squares of larger values could overflow. To divide by a power of two loses nothing.
_HUGE = 2.0**480


@functools.cache
def _t_quantile(degrees_of_freedom: int) -> float:
    return float(scipy.special.stdtrit(degrees_of_freedom, 0.975))


@dataclass(frozen=True)
class Estimate:
    """A mean over runs, with its 95% interval and standard deviation.

    `error` is half the width of the Student t interval. It and `sd` are NaN for one run.
    """

    mean: float
    error: float
    sd: float = math.nan

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate":
        if max(map(abs, values)) > _HUGE:
            small = cls.of([value / _HUGE for value in values])
            return cls(small.mean * _HUGE, small.error * _HUGE, small.sd * _HUGE)
        count, mean = len(values), math.fsum(values) / len(values)
        if count == 1:
            return cls(mean, math.nan)
        sd = math.sqrt(math.fsum((value - mean) ** 2 for value in values) / (count - 1))
        return cls(mean, _t_quantile(count - 1) * sd / math.sqrt(count), sd)

    def __sub__(self, other: "Estimate") -> "Estimate":
        """Errors add as if independent; points that share a seed are in fact a little closer."""
        return Estimate(self.mean - other.mean, math.hypot(self.error, other.error))

    def __str__(self) -> str:
        size = abs(self.mean)
        digits = 3 if size < 2 else 2 if size < 20 else 1 if size < 1000 else 0
        form = ".3e" if size >= 1e15 or self.error >= 1e15 else f".{digits}f"
        spread = "" if math.isnan(self.error) else f" ± {self.error:{form}}"
        return f"{self.mean:{form}}{spread}"


@dataclass(frozen=True)
class Summary:
    """One point of a sweep: its id, its settings, and an estimate of each measure over its runs."""

    point: str
    settings: Row
    runs: int
    estimates: dict[str, Estimate]
    experiment: str | None = None
    chosen: str | None = None  # the best candidate, if the topology is a search

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Summary":
        """Summarise the rows of one point."""
        estimates = {
            name: Estimate.of([row[name] for row in rows if name in row])
            for name in measures_in(rows)
        }
        first = rows[0]
        notes = first.get("experiment"), first.get("chosen")
        return cls(first["point"], settings_of(first), len(rows), estimates, *notes)

    def matches(self, wanted: Row) -> bool:
        return all(self.settings.get(key) == value for key, value in wanted.items())


def in_order(summaries: Sequence[Summary]) -> list[Summary]:
    """Sorted by each key in turn: points that lack it, then numbers, then text."""
    keys = keys_in(summary.settings for summary in summaries)

    def place(row: Row) -> list[tuple[int, Any]]:
        return [(1 + isinstance(row[k], str), row[k]) if k in row else (0, 0) for k in keys]

    return sorted(summaries, key=lambda summary: place(summary.settings))


def summary_csv(summaries: Sequence[Summary]) -> bytes:
    """The content of summary.csv: for each point, each measure's mean, sd and interval."""
    rows = []
    for summary in summaries:
        row = summary.settings | {"point": summary.point, "runs": summary.runs}
        row |= {"chosen": summary.chosen} if summary.chosen else {}
        for name, found in summary.estimates.items():
            row[f"{name}_mean"], row[f"{name}_sd"] = found.mean, found.sd
            row[f"{name}_low"] = found.mean - found.error
            row[f"{name}_high"] = found.mean + found.error
        rows.append(row)
    measures = measures_in(summary.estimates for summary in summaries)
    parts = ("mean", "sd", "low", "high")
    return to_csv(rows, ["runs", *(f"{name}_{part}" for name in measures for part in parts)])

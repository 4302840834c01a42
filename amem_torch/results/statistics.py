"""Means, standard deviations and 95% intervals over the runs of each point."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from amem_torch.results.rows import to_csv
from amem_torch.results.schema import Row, measures_in, settings_of
from amem_torch.utils.lazy import scipy


@functools.cache
def _student(degrees_of_freedom: int) -> float:
    return float(scipy.special.stdtrit(degrees_of_freedom, 0.975))


@dataclass(frozen=True)
class Estimate:
    """`error` is half the width of the Student t interval; it and `sd` are NaN for one run."""

    mean: float
    error: float
    sd: float = math.nan

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate":
        count, mean = len(values), math.fsum(values) / len(values)
        if count == 1:
            return cls(mean, math.nan)
        sd = math.sqrt(math.fsum((value - mean) ** 2 for value in values) / (count - 1))
        return cls(mean, _student(count - 1) * sd / math.sqrt(count), sd)

    def __str__(self) -> str:
        size = abs(self.mean)
        digits = 3 if size < 2 else 2 if size < 20 else 1 if size < 1000 else 0
        spread = "" if math.isnan(self.error) else f" ± {self.error:.{digits}f}"
        return f"{self.mean:.{digits}f}{spread}"


@dataclass(frozen=True)
class Summary:
    point: str
    settings: Row
    runs: int
    estimates: dict[str, Estimate]
    experiment: str | None = None
    chosen: str | None = None

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Summary":
        estimates = {
            name: Estimate.of([row[name] for row in rows if name in row])
            for name in measures_in(rows)
        }
        first = rows[0]
        notes = first.get("experiment"), first.get("chosen")
        return cls(first["point"], settings_of(first), len(rows), estimates, *notes)

    def matches(self, wanted: Row) -> bool:
        return all(self.settings.get(key) == value for key, value in wanted.items())


def summary_csv(summaries: Sequence[Summary]) -> bytes:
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

"""The two kinds of finding in a paper, and the rule by which our result is judged against each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from amem_torch.results.schema import Row, switched_on, with_off_values
from amem_torch.results.statistics import Estimate, Summary

RULE = """\
- A number **agrees** if the paper's value is within √2 times our 95% half-interval, plus half its
  last printed digit. The √2 allows the paper a sampling error as large as ours. Otherwise it is
  **close** if within 10% of the paper's value, and beyond that it **differs**.
- A claim in words is first put as a bound on a quantity. It **holds** if our whole interval is
  inside the bound, **fails** if the whole interval is outside, and is otherwise **unclear**.
  A quantity shown without an interval is read from the means, or is the same in every run."""


class NotRun(LookupError):
    """The results lack a point that a finding needs."""


@dataclass(frozen=True)
class Results:
    """Looks up the results of one experiment by the settings of its points."""

    by_experiment: Mapping[str, Sequence[Summary]]
    experiment: str

    def of(self, experiment: str) -> "Results":
        """The results of another experiment."""
        return Results(self.by_experiment, experiment)

    def points(self, **where: Any) -> list[Summary]:
        """The points that have these settings. Raises NotRun if there are none."""

        def matches(summary: Summary) -> bool:
            settings = with_off_values(summary.settings, switched_on([where]))
            return all(settings.get(key) == value for key, value in where.items())

        found = list(filter(matches, self.by_experiment.get(self.experiment, ())))
        if not found:
            raise NotRun(where)
        return found

    def at(self, measure: str, **where: Any) -> Estimate:
        """The measure at the point that has these settings."""
        return self.curve(measure, "seed", **where).popitem()[1]

    def curve(self, measure: str, key: str, **where: Any) -> dict[float, Estimate]:
        """The measure at each value of `key`, among the points that have these settings."""
        points = self.points(**where)
        if not all(measure in point.estimates and key in point.settings for point in points):
            raise NotRun(measure)
        return {point.settings[key]: point.estimates[measure] for point in points}

    def best(self, measure: str, **where: Any) -> Summary:
        """The point with the highest mean, among those that have these settings."""
        return max(self.points(**where), key=lambda point: point.estimates[measure].mean)


def ratio(first: Estimate, second: Estimate) -> Estimate:
    """`first` divided by `second`, with their errors taken as independent."""
    if not second.mean:
        raise NotRun("a ratio to zero")
    mean = first.mean / second.mean
    return Estimate(mean, math.hypot(first.error, mean * second.error) / abs(second.mean))


def no_interval(number: float) -> Estimate:
    return Estimate(number, math.nan)


def _error(estimate: Estimate) -> float:
    return 0 if math.isnan(estimate.error) else estimate.error


@dataclass(frozen=True)
class PublishedValue:
    """A number as a paper prints it, and where to find ours.

    Ours is `measure` at the point `where`, or else what `derive` computes, which is not plotted.
    `cause` is the likely reason, should the two differ.
    """

    experiment: str
    text: str
    printed: str
    measure: str = ""
    where: Row | None = None
    derive: Callable[[Results], Estimate] | None = None
    cause: str = ""

    @property
    def value(self) -> float:
        return float(self.printed)

    @property
    def expected(self) -> str:
        return self.printed

    def estimate(self, results: Results) -> Estimate:
        return self.derive(results) if self.derive else results.at(self.measure, **self.where or {})

    def verdict(self, estimate: Estimate) -> str:
        """One of "agrees", "close" and "differs", by RULE."""
        rounding = 0.5 * 10 ** -len(self.printed.partition(".")[2])
        miss = abs(estimate.mean - self.value)
        if miss <= math.sqrt(2) * _error(estimate) + rounding:
            return "agrees"
        return "close" if miss <= 0.1 * self.value else "differs"


@dataclass(frozen=True)
class Claim:
    """A statement in a paper, put as bounds on the quantity that `estimate` computes."""

    experiment: str
    text: str
    estimate: Callable[[Results], Estimate]
    least: float = -math.inf
    most: float = math.inf
    cause: str = ""

    @property
    def expected(self) -> str:
        if math.isinf(self.most):
            return f"≥ {self.least:g}"
        return f"≤ {self.most:g}" if math.isinf(self.least) else f"{self.least:g} to {self.most:g}"

    def verdict(self, estimate: Estimate) -> str:
        """One of "holds", "fails" and "unclear", by RULE."""
        low, high = estimate.mean - _error(estimate), estimate.mean + _error(estimate)
        if self.least <= low and high <= self.most:
            return "holds"
        return "fails" if high < self.least or low > self.most else "unclear"


Finding = PublishedValue | Claim


def linear_fit(curve: Mapping[float, Estimate]) -> tuple[Estimate, Estimate]:
    """The least-squares slope through the means, and their correlation with the key."""
    xs, count = list(curve), len(curve)
    across = [x - sum(xs) / count for x in xs]
    middle = sum(found.mean for found in curve.values()) / count
    up = [found.mean - middle for found in curve.values()]
    width, height = math.hypot(*across), math.hypot(*up)
    if not width or not height:
        raise NotRun("a line")
    product = sum(x * y for x, y in zip(across, up, strict=True))
    errors = [x * found.error for x, found in zip(across, curve.values(), strict=True)]
    slope = Estimate(product / width**2, math.hypot(*errors) / width**2)
    return slope, no_interval(product / width / height)

"""The two kinds of finding in a paper, how ours is read from the results, and how it is judged."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from amem_torch.results.schema import Row, switched_on, with_off_values
from amem_torch.results.statistics import Estimate, Summary

Results = Mapping[str, Sequence[Summary]]  # by experiment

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
class Quantity:
    """A formula over the results of an experiment, such as `at("ec", k=50) - at("ec", k=20)`.

    `compute(results, experiment)` evaluates it, or raises NotRun. `measure` and `where` are set if
    it is just one measure at one point.
    """

    compute: Callable[[Results, str], Any]
    measure: str = ""
    where: Row | None = None

    def of(self, experiment: str) -> "Quantity":
        """The same formula, over another experiment than the finding's."""
        return Quantity(lambda results, _: self.compute(results, experiment))

    def __sub__(self, other: "Quantity") -> "Quantity":
        return derived(operator.sub, self, other)

    def __truediv__(self, other: "Quantity | int") -> "Quantity":
        if isinstance(other, int):
            return derived(lambda own: _ratio(own, Estimate(other, 0)), self)
        return derived(_ratio, self, other)


def derived(function: Callable[..., Any], *inputs: Quantity) -> Quantity:
    """`function` of the values of `inputs`."""
    return Quantity(lambda *context: function(*(each.compute(*context) for each in inputs)))


def points(**where: Any) -> Quantity:
    """The list of summaries of the points that have these settings."""

    def matches(summary: Summary) -> bool:
        settings = with_off_values(summary.settings, switched_on([where]))
        return all(settings.get(key) == value for key, value in where.items())

    def find(results: Results, experiment: str) -> list[Summary]:
        if not (found := list(filter(matches, results.get(experiment, ())))):
            raise NotRun(where)
        return found

    return Quantity(find)


def curve(measure: str, key: str, **where: Any) -> Quantity:
    """The estimates of a measure by the value of `key`, among the points with these settings."""

    def by_key(found: Sequence[Summary]) -> dict[float, Estimate]:
        if not all(measure in point.estimates and key in point.settings for point in found):
            raise NotRun(measure)
        return {point.settings[key]: point.estimates[measure] for point in found}

    return derived(by_key, points(**where))


def at(measure: str, **where: Any) -> Quantity:
    """The measure at the point that has these settings."""
    last = derived(lambda found: found.popitem()[1], curve(measure, "seed", **where))
    return replace(last, measure=measure, where=where)


def peak(measure: str, read: str = "", **where: Any) -> Quantity:
    """The highest mean among the points with these settings, or the key or measure `read` there."""

    def at_best(found: Sequence[Summary]) -> Estimate:
        best = max(found, key=lambda point: point.estimates[measure].mean)
        if read in best.settings:
            return no_interval(best.settings[read])
        return best.estimates[read or measure]

    return derived(at_best, points(**where))


def _ratio(first: Estimate, second: Estimate) -> Estimate:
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
    """A number as a paper prints it. `cause` is the likely reason, should ours differ.

    If ours is one measure at one point, the experiment's plot marks the paper's, unless `plotted`
    is false.
    """

    experiment: str
    text: str
    expected: str
    ours: Quantity
    cause: str = ""
    plotted: bool = True

    def verdict(self, estimate: Estimate) -> str:
        """One of "agrees", "close" and "differs", by RULE."""
        value, rounding = float(self.expected), 0.5 * 10 ** -len(self.expected.partition(".")[2])
        miss = abs(estimate.mean - value)
        if miss <= math.sqrt(2) * _error(estimate) + rounding:
            return "agrees"
        return "close" if miss <= 0.1 * value else "differs"


@dataclass(frozen=True)
class Claim:
    """A statement in a paper, put as bounds on a quantity of ours."""

    experiment: str
    text: str
    ours: Quantity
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

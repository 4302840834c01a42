"""Refuse a measure that a *blank* state, with all units off or all on, would pass.

Patterns with a share f of their bits on have the plain overlap |1 - 2f| with a blank state. So a
network that only ever goes blank seems to restore patterns that are mostly off, or mostly on.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from amem_torch.core.patterns import PatternSampler
from amem_torch.errors import AmemError, warn
from amem_torch.metrics.base import Metric

# The share of the patterns that a blank state may pass without a refusal, and without a warning.
# Even if its mean overlap is too low, it passes the small loads of a search by luck of the draw.
_MOST_PASSED, _MOST_PASSED_QUIETLY = 1 / 3, 1 / 20
# From this mean overlap on, a blank state looks more like a recall than like a failure.
_MISLEADING_OVERLAP = 0.5
_REMEDY = "take centred=true, under which a blank state scores 0"


@dataclass(frozen=True, eq=False)
class BlankOverlaps:
    """How near patterns are to a blank state. Of several sets, the nearest set counts."""

    units: int
    on: np.ndarray  # (sets, kinds of pattern): how many bits are on
    weights: np.ndarray  # (kinds of pattern,): how common each is

    @classmethod
    def of(cls, bits: np.ndarray) -> "BlankOverlaps":
        """For ±1 patterns of shape (patterns, units) or (sets, patterns, units)."""
        on = np.atleast_2d(bits.sum(-1, dtype=np.int64) + bits.shape[-1]) // 2
        return cls(bits.shape[-1], on, np.ones(on.shape[1]))

    @classmethod
    def drawn_by(cls, sampler: PatternSampler) -> "BlankOverlaps":
        """For the patterns that a sampler draws."""
        if sampler.pool is not None:
            return cls.of(sampler.pool)
        return cls(sampler.units, *_binomial(sampler.units, sampler.bias))

    @property
    def mean(self) -> float:
        """The mean plain overlap with the nearer blank state, without the rounding of its sum."""
        return round(self._mean_of(abs(2 * self.on - self.units)) / self.units, 9)

    def share_reaching(self, overlap: float) -> float:
        """The share of the patterns with which a blank state has at least this overlap."""
        least = float(Fraction(str(overlap)) * self.units)
        return self._mean_of(abs(2 * self.on - self.units) >= least)

    def _mean_of(self, values: np.ndarray) -> float:
        return float((values * self.weights).sum(1).max() / self.weights.sum())


@functools.lru_cache(maxsize=16)
def _binomial(units: int, bias: float) -> tuple[np.ndarray, np.ndarray]:
    """The likely counts of bits on, and their relative probabilities. SciPy is slow to load."""
    reach = 4 * units**0.5  # at least 8 standard deviations
    on = np.arange(max(0, int(units * bias - reach)), min(units, int(units * bias + reach)) + 1)
    steps = np.log((units - on[:-1]) / on[1:]) + np.log(bias) - np.log1p(-bias)
    logs = np.concatenate([[0], np.cumsum(steps)])
    return on[None], np.exp(logs - logs.max())


def check_blank_states(metrics: Sequence[Metric], blank: BlankOverlaps) -> None:
    """Refuse a capacity or a radius that a blank state would pass, and warn where it comes near."""
    for metric in metrics:
        if metric.needs_rest:
            _check_exact(metric, blank.share_reaching(1))
        elif getattr(metric, "centred", False):
            if (share := blank.share_reaching(1)) >= _MOST_PASSED_QUIETLY:
                warn(
                    f"{share:.0%} of these patterns are blank (all off or all on), and under "
                    "centred=true they score 0 even if they are restored"
                )
        elif metric.pass_mark is not None:
            _check_plain(metric, metric.pass_mark, blank)


def _check_exact(metric: Metric, share: float) -> None:
    fault = (
        f"{share:.0%} of these patterns are blank (all off or all on), so a network that only goes "
        f"blank passes {metric} on them; centred=true does not change exact recall, so take "
        "patterns with some bits on and some off"
    )
    if share > _MOST_PASSED:
        raise AmemError(fault)
    if share >= _MOST_PASSED_QUIETLY:
        warn(fault)


def _check_plain(metric: Metric, mark: float, blank: BlankOverlaps) -> None:
    # A mark of 0 or less asks for no recall, with any patterns and either overlap.
    share = blank.share_reaching(mark) if mark > 0 else 0
    fault = (
        f"a blank state (all off or all on) has a mean overlap of {blank.mean:.3g} with these "
        "patterns"
    ) + (f", and reaches {mark} with {share:.0%} of them" if share >= _MOST_PASSED_QUIETLY else "")
    if metric.searches and (blank.mean >= mark or share > _MOST_PASSED):
        raise AmemError(f"{fault}, so it would pass {metric}; {_REMEDY}")
    if share >= _MOST_PASSED_QUIETLY or (not metric.searches and blank.mean >= _MISLEADING_OVERLAP):
        warn(f"{fault}; {_REMEDY}")

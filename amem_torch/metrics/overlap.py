"""The centred overlap, and the metrics that can take it in place of the plain one."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from amem_torch.backends.base import Probes, RecallResult
from amem_torch.core.components import switch
from amem_torch.experiment import Experiment
from amem_torch.metrics.base import Metric
from amem_torch.utils.checks import check_flag


@dataclass(frozen=True, kw_only=True)
class OverlapMetric(Metric):
    """A metric whose columns or pass mark are overlaps."""

    centred: bool = switch(
        False,
        "take overlaps as correlations, in which a blank state scores 0",
        check_flag,
        kind="flag",
    )


def centred_overlap(
    states: np.ndarray, patterns: np.ndarray, counted: np.ndarray | bool = True
) -> np.ndarray:
    """Pearson's correlation of ±1 arrays along their last axis, and 0 where either is constant.

    Only the units that are `counted` take part. All three arguments broadcast.
    """
    state_on, pattern_on = (states > 0) & counted, (patterns > 0) & counted
    units = (np.ones(states.shape[-1], bool) & counted).sum(-1)
    in_state, in_pattern = state_on.sum(-1), pattern_on.sum(-1)
    covariance = units * (state_on & pattern_on).sum(-1) - in_state * in_pattern
    # The counts are exact, so every backend gives the same number, and equal states give 1.
    variances = 1.0 * (in_state * (units - in_state)) * (in_pattern * (units - in_pattern))
    return covariance / np.sqrt(np.maximum(variances, 1))


def centred_after_recall(
    experiment: Experiment, probes: Probes, result: RecallResult, counted: np.ndarray | bool = True
) -> np.ndarray:
    """(runs, probes): the centred overlap of each probe's end with its target; 0 on padding."""
    assert probes.targets is not None
    (patterns,) = experiment.backend.fetch([probes.targets.patterns])
    wanted = np.take_along_axis(patterns, (probes.targets.indices * probes.is_real)[..., None], 1)
    ends = experiment.scored_states(probes, result)
    overlaps = [centred_overlap(states, wanted, counted) for states in ends]
    return sum(overlaps) / len(overlaps) * probes.is_real


@functools.lru_cache(maxsize=1024, typed=True)
def most_wrong_bits(overlap: float, bits: int) -> int:
    """How many of these bits may be wrong at this plain overlap, which is taken as a decimal."""
    return math.floor((1 - Fraction(str(overlap))) / 2 * bits)


def exact_means(values: np.ndarray) -> np.ndarray:
    """The means along the last axis, summed exactly."""
    flat, size = values.ravel().data, values.shape[-1]
    sums = [math.fsum(flat[first : first + size]) for first in range(0, len(flat), size)]
    return np.reshape(sums, values.shape[:-1]) / size

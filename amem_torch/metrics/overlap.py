"""The centred overlap, and the metrics that can take it in place of the plain one."""

import math
from dataclasses import dataclass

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


def exact_means(values: np.ndarray) -> np.ndarray:
    """The means along the last axis, summed exactly."""
    rows = values.reshape(-1, values.shape[-1]).tolist()
    return np.reshape([math.fsum(row) / len(row) for row in rows], values.shape[:-1])

"""Recall from noisy copies of the patterns: over the whole network, and unit by unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from amem_torch.backends.base import Probes, Stop
from amem_torch.core.components import key, switch
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.experiment import Experiment
from amem_torch.metrics.base import AtLoad, Column, Columns
from amem_torch.metrics.overlap import (
    OverlapMetric,
    centred_after_recall,
    exact_means,
    most_wrong_bits,
)
from amem_torch.utils.checks import between, check_fraction, whole


def _noise_key() -> Any:
    axis: Any = {"axis": "Share of bits flipped", "appeal": 2}
    return key(0.3, "the share of bits flipped", check_fraction, shares_training=True, **axis)


@dataclass(frozen=True, kw_only=True)
class RecallFromNoise(OverlapMetric, AtLoad):
    """How well patterns come back after some of their bits are flipped."""

    name = "recall"
    columns: ClassVar[dict[str, Column]] = {
        "overlap": Column(
            "the match with the pattern: 1 is exact; for sparse patterns, take centred=true",
            "Overlap after recall",
            True,
        ),
        "exact": Column("the share of probes that come back exactly", "Share restored", True),
        "retrieved": Column(
            "the share of probes whose overlap reaches the criterion", "Share retrieved", True
        ),
        "sweeps": Column("the passes over the units that changed a state"),
        "unsettled": Column("the share of probes that ended in a cycle or at the cap"),
        "cycling": Column("the share that ended in a cycle, which only synchronous recall finds"),
        "capped": Column("the share that reached max_sweeps, neither at rest nor in a cycle"),
    }

    noise: float = _noise_key()
    criterion: float = switch(
        0.9, "the overlap that counts as retrieved", between(-1, 1), axis="Criterion"
    )

    @property
    def pass_mark(self) -> float:
        return self.criterion

    @classmethod
    def measure_each(cls, variants: Sequence[Self], experiment: Experiment) -> list[Columns]:
        """All the levels of noise are recalled together."""
        probes = _noisy_probes(experiment, [each.noise for each in variants])
        scores, criterion = experiment.score(probes), variants[0].criterion
        by_level = (experiment.runs, len(variants), -1)

        def mean(counts: np.ndarray) -> np.ndarray:
            return counts.reshape(by_level).mean(2)

        if variants[0].centred:
            overlaps = centred_after_recall(experiment, probes, scores.result)
            overlap = exact_means(overlaps.reshape(by_level))
            table = {"overlap": overlap, "retrieved": mean(overlaps >= criterion)}
        else:
            bits = experiment.bits_scored
            allowed = most_wrong_bits(criterion, bits)
            table = {
                "overlap": 1 - 2 * mean(scores.wrong_bits) / bits,
                "retrieved": mean(scores.wrong_bits <= allowed),
            }
        if not experiment.dynamics.temperature:
            table["exact"], table["sweeps"] = mean(scores.exact), mean(scores.sweeps)
            table["unsettled"] = mean(scores.stops != Stop.FIXED_POINT)
            periods = experiment.periods(probes, scores.result)
            table["cycling"], table["capped"] = mean(periods > 1), mean(periods == 0)
        return [{name: table[name][:, level] for name in table} for level in range(len(variants))]


@dataclass(frozen=True, kw_only=True)
class UnitErrors(OverlapMetric, AtLoad):
    """Recall among the units that have enough inputs, and a map of which units go wrong."""

    name = "unit_errors"
    columns: ClassVar[dict[str, Column]] = {
        "overlap_fed": Column(
            "the overlap among the units with at least min_inputs inputs",
            "Overlap among well-fed units",
            headline=True,
        ),
        "fed": Column("the share of units that have that many"),
    }

    noise: float = _noise_key()
    min_inputs: int = key(5, "the inputs that a unit needs to count", whole(0), axis="Least inputs")

    @property
    def pass_mark(self) -> float:
        return 1

    def by_unit(self, experiment: Experiment) -> np.ndarray:
        """(runs, units): how often each unit ends wrong, for the probes of metric=recall."""
        result = experiment.recall(_noisy_probes(experiment, [self.noise]))
        summed = result.states if result.totals is None else result.totals
        (ends,), bits = experiment.backend.fetch([summed]), experiment.patterns.bits
        return (1 - (ends * bits).mean(1) * bits.shape[2] / experiment.bits_scored) / 2

    def measure(self, experiment: Experiment) -> Columns:
        fed = experiment.connections.degrees.reshape(experiment.runs, -1) >= self.min_inputs
        if self.centred:
            probes = _noisy_probes(experiment, [self.noise])
            ended = experiment.recall(probes)
            overlap = exact_means(centred_after_recall(experiment, probes, ended, fed[:, None]))
        else:
            overlap = 1 - 2 * (self.by_unit(experiment) * fed).sum(1) / np.maximum(fed.sum(1), 1)
        return {"overlap_fed": np.where(fed.any(1), overlap, np.nan), "fed": fed.mean(1)}


def _noisy_probes(experiment: Experiment, noises: Sequence[float]) -> Probes:
    """For each share in turn, every pattern with exactly that share of its bits flipped."""
    patterns, keys = experiment.patterns, experiment.keys("noise")
    levels = [Corruption.once_each(patterns, NoiseKind.FLIP, noise) for noise in noises]
    states = np.concatenate([each.apply(patterns, keys) for each in levels], axis=1)
    targets = np.concatenate([each.targets for each in levels], axis=1)
    # At a temperature, a probe's random stream follows from its pattern and its flips, and not
    # from its place among the others.
    load = patterns.bits.shape[1]
    numbers = np.concatenate([each.amounts[0] * load + each.targets[0] for each in levels])
    return experiment.probes(states, patterns.loads * len(noises), targets, numbers=numbers)

"""Recall against noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, Self

import numpy as np

from amem_torch.backends.base import Probes, Stop
from amem_torch.core.components import key, switch
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.experiment import Columns, Stored
from amem_torch.metrics.base import AtLoad, Column, noise_key
from amem_torch.metrics.evaluation import Subject
from amem_torch.utils.checks import between, whole


@dataclass(frozen=True, kw_only=True)
class RecallFromNoise(AtLoad):
    """How well patterns come back after some of their bits are flipped."""

    name = "recall"
    columns: ClassVar[dict[str, Column]] = {
        "overlap": Column(
            "the match with the pattern: 1 is exact, and 0 is chance", "Overlap after recall", True
        ),
        "exact": Column("the share of probes that come back exactly", "Share restored", True),
        "retrieved": Column(
            "the share of probes whose overlap reaches the criterion", "Share retrieved", True
        ),
        "sweeps": Column("the passes over the units that changed a state"),
        "unsettled": Column("the share of probes that ended in a cycle or at the cap"),
    }

    noise: float = noise_key()
    criterion: float = switch(
        0.9, "the overlap that counts as retrieved", between(-1, 1), axis="Criterion"
    )

    @classmethod
    def measure_each(cls, variants: Sequence[Self], subject: Subject) -> list["Columns"]:
        noises = [variant.noise for variant in variants]
        return recall_by_noise(subject.stored, noises, variants[0].criterion)


# MERGED Recall unit by unit, for networks in which units differ, such as a real brain's.
@dataclass(frozen=True, kw_only=True)
class UnitErrors(AtLoad):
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

    noise: float = noise_key()
    min_inputs: int = key(5, "the inputs that a unit needs to count", whole(0), axis="Least inputs")

    def by_unit(self, stored: Stored) -> np.ndarray:
        return errors_by_unit(stored, self.noise)

    def measure(self, subject: Subject) -> Columns:
        errors = self.by_unit(subject.stored)
        fed = subject.connectivity.degrees.reshape(errors.shape) >= self.min_inputs
        counts = np.where(fed.any(1), fed.sum(1), np.nan)
        return {"overlap_fed": 1 - 2 * (errors * fed).sum(1) / counts, "fed": fed.mean(1)}


# MERGED Recall against noise.
def recall_by_noise(
    stored: Stored, noises: Sequence[float], criterion: float = 0.9
) -> list[Columns]:
    """Flip exactly each share of every pattern's bits; all levels are recalled together."""
    patterns, keys = stored.patterns, stored.keys("noise")
    batch, load, _ = patterns.bits.shape
    damages = [Corruption.once_each(patterns, NoiseKind.FLIP, noise) for noise in noises]
    states = np.concatenate([damage.apply(patterns, keys) for damage in damages], axis=1)

    def mean(values: np.ndarray) -> np.ndarray:
        return values.reshape(batch, len(noises), load).mean(2)

    targets = np.concatenate([damage.targets for damage in damages], axis=1)
    # A probe's noise follows from its pattern and its damage, not from its place among the others.
    numbers = np.concatenate([each.amounts[0] * load + each.targets[0] for each in damages])
    outcome = stored.attempt(states, targets, patterns.loads * len(noises), numbers=numbers)
    allowed = math.floor((1 - Fraction(str(criterion))) / 2 * stored.bits_judged)
    table = {
        "overlap": 1 - 2 * mean(outcome.wrong_bits) / stored.bits_judged,
        "retrieved": mean(outcome.wrong_bits <= allowed),
    }
    if not stored.dynamics.temperature:
        table["exact"], table["sweeps"] = mean(outcome.exact), mean(outcome.sweeps)
        table["unsettled"] = mean(outcome.stops != Stop.FIXED_POINT)
    return [{name: table[name][:, level] for name in table} for level in range(len(noises))]


def errors_by_unit(stored: Stored, noise: float) -> np.ndarray:
    """(batch, units): how often each unit ends wrong, for the probes of `recall_by_noise`."""
    patterns, dynamics = stored.patterns, stored.dynamics
    damage = Corruption.once_each(patterns, NoiseKind.FLIP, noise)
    states = damage.apply(patterns, stored.keys("noise"))
    numbers = damage.amounts[0] * patterns.bits.shape[1] + damage.targets[0]
    probes = Probes(states, patterns.loads, stored.keys("order"), numbers=numbers)
    recalled = stored.backend.recall(stored.network, probes, dynamics)
    (ends,) = stored.backend.fetch([recalled.totals if dynamics.temperature else recalled.states])
    return (1 - (ends * patterns.bits).mean(1) * stored.units / stored.bits_judged) / 2

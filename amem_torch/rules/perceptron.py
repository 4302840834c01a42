"""The four perceptron rules of Davey, Adams and Hunt: LL, SLL, KM and SKM.

They start from zero and add ξ_i ξ_j × rate to existing connections, until every aligned field
ξ_i h_i reaches the threshold. Weights are whole update counts, so all arithmetic is exact.
Davey, Christianson and Adams call the first two NSL and SL. KM comes near the largest margin.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from amem_torch.backends.base import PerceptronSettings
from amem_torch.core.components import key
from amem_torch.core.network import Network
from amem_torch.errors import AmemError
from amem_torch.rules.base import Rule, TrainingProblem, rate_key
from amem_torch.utils.checks import check_positive, whole

DEFAULT_EPOCHS = 1000


@functools.lru_cache(maxsize=256)
def _in_counts(decimal: str, inverse_rate: int) -> int:
    return math.ceil(Fraction(decimal) * inverse_rate)


@dataclass(frozen=True, kw_only=True)
class Perceptron(Rule):
    """What the four share. The backend does their training."""

    weakest_first: ClassVar[bool] = False
    bytes_per_connection = 24

    threshold: float = key(
        10, "the aligned field to reach", check_positive, axis="Learning threshold T"
    )
    rate: str = rate_key()
    max_epochs: int | None = key(None, "the most passes of training", whole(1), axis="Epoch cap")

    @property
    def trains_on_device(self) -> bool:
        on_host = self.needs_symmetry or self.unit_bias or self.lesion
        return not on_host and self.inhibitory is None

    def margin(self, inverse_rate: int) -> int:
        """The threshold in update counts."""
        return _in_counts(str(self.threshold), inverse_rate)

    def epoch_cap(self, load: int) -> int:
        """The most epochs of training for so many patterns."""
        # Learning the weakest first makes one update a pass, where the others make up to `load`.
        return self.max_epochs or DEFAULT_EPOCHS * (load if self.weakest_first else 1)

    def check_load(self, load: int) -> None:
        # An update moves a weight by 1, and a pass updates a unit and its partner once a pattern.
        if 2 * self.epoch_cap(load) * (1 if self.weakest_first else load) >= 2**31:
            raise AmemError(
                f"max_epochs={self.epoch_cap(load)} with {load} patterns could overflow "
                "the 32-bit weights; lower it"
            )

    def _margins(self, problem: TrainingProblem) -> np.ndarray:
        """(batch,): each network's threshold in update counts."""
        return np.array([self.margin(each) for each in problem.inverse_rates(self.rate).tolist()])

    def learn(self, problem: TrainingProblem) -> Network:
        loads = problem.patterns.loads.tolist()
        self.check_load(max(loads))
        caps = np.array([self.epoch_cap(load) for load in loads])
        variant = (self.weakest_first, self.needs_symmetry, problem.signs)
        settings = PerceptronSettings(
            problem.patterns, self._margins(problem), caps, *variant, problem.stop_if_unstable
        )
        return problem.backend.train_perceptrons(problem.connectivity, settings)

    def scaled(self, network: Network, problem: TrainingProblem) -> Network:
        rates = 1 / problem.inverse_rates(self.rate)
        return dataclasses.replace(network, rates=rates, margins=self._margins(problem))


@dataclass(frozen=True, kw_only=True)
class LocalLearning(Perceptron):
    """Local learning: for each pattern in order, every unit below the threshold updates."""

    name = "ll"
    obeys_dale = True


@dataclass(frozen=True, kw_only=True)
class SymmetricLocalLearning(Perceptron):
    """Symmetric local learning: units take turns, and w_ji changes with w_ij."""

    name = "sll"
    bytes_per_connection = 64
    needs_symmetry = True


@dataclass(frozen=True, kw_only=True)
class KrauthMezard(Perceptron):
    """Krauth–Mézard: each unit learns its weakest pattern, the first on a tie."""

    name = "km"
    weakest_first = True
    obeys_dale = True


@dataclass(frozen=True, kw_only=True)
class SymmetricKrauthMezard(Perceptron):
    """Symmetric Krauth–Mézard: units take turns, and w_ji changes with w_ij."""

    name = "skm"
    weakest_first = True
    needs_symmetry = True

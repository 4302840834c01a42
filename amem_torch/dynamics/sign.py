"""Hopfield's dynamics: a unit takes the sign of its field, and a zero field keeps its state.

At a temperature this is Glauber's dynamics. Each backend runs all of it in its own kernels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from amem_torch.backends.base import Backend, Probes, RecallJob, RecallResult, RecallSettings, Stop
from amem_torch.core.network import Network, on_host
from amem_torch.dynamics import cycles
from amem_torch.dynamics.base import Dynamics


@dataclass(frozen=True, kw_only=True)
class SignDynamics(Dynamics):
    follows_sign = True
    bytes_per_state = 3
    synchronous: ClassVar[bool]

    @property
    def for_backend(self) -> RecallSettings:
        return RecallSettings(self.synchronous, self.max_sweeps, self.temperature)

    def as_synchronous(self, max_sweeps: int) -> Dynamics:
        return Synchronous(max_sweeps=max_sweeps)

    def run(self, backend: Backend, network: Network, probes: Probes) -> RecallResult:
        return backend.recall(network, probes, self.for_backend)

    def run_each(self, backend: Backend, jobs: Sequence[RecallJob]) -> list[RecallResult]:
        return backend.recall_each(jobs, self.for_backend)

    def periods(self, backend: Backend, job: RecallJob, result: RecallResult) -> np.ndarray:
        return cycles.short_periods(on_host(result.stops))


@dataclass(frozen=True, kw_only=True)
class Asynchronous(SignDynamics):
    """Units take the sign of their fields one by one, in a new random order each sweep."""

    name = "async"
    synchronous = False


@dataclass(frozen=True, kw_only=True)
class Synchronous(SignDynamics):
    """All units take the sign of their fields at once."""

    name = "sync"
    synchronous = True

    def periods(self, backend: Backend, job: RecallJob, result: RecallResult) -> np.ndarray:
        """The kernels see no cycle longer than two, so probes at the cap are run again."""
        periods, (network, probes) = super().periods(backend, job, result), job
        capped = (on_host(result.stops) == Stop.CAP.value) & probes.is_real
        if capped.any() and not self.temperature:
            again = cycles.only(probes, capped)
            _, found = cycles.recall_with_periods(backend, network, again, self.max_sweeps)
            periods[capped] = found[again.is_real]
        return periods

    def run_with_periods(self, backend: Backend, job: RecallJob) -> tuple[RecallResult, np.ndarray]:
        """On the host, it costs little to watch for cycles from the start."""
        if self.temperature or backend.name != "cpu":
            return super().run_with_periods(backend, job)
        return cycles.recall_with_periods(backend, *job, self.max_sweeps)

"""Hopfield's dynamics: a unit takes the sign of its field, and a zero field keeps its state.

At a temperature this is Glauber's dynamics. Each backend runs all of it in its own kernels.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from amem_torch.backends.base import Backend, Probes, RecallJob, RecallResult, RecallSettings, Stop
from amem_torch.core.network import Network, on_host
from amem_torch.dynamics.base import Dynamics, iterate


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
        stops = on_host(result.stops)
        return (stops == Stop.FIXED_POINT) + 2 * (stops == Stop.CYCLE).astype(np.int64)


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
        capped = (on_host(result.stops) == Stop.CAP) & probes.is_real
        if self.temperature or not capped.any():
            return periods
        counts, runs = capped.sum(1), np.arange(len(capped))[:, None]
        chosen = runs, np.argsort(~capped, axis=1, kind="stable")[:, : counts.max()]
        clamp_mask = None if probes.clamp_mask is None else on_host(probes.clamp_mask)[chosen]
        again = Probes(on_host(probes.states)[chosen], counts, probes.order_keys, clamp_mask)

        def sweep(states: np.ndarray) -> np.ndarray:
            onward = dataclasses.replace(again, states=states)
            return on_host(backend.recall(network, onward, RecallSettings(True, 1)).states)

        periods[capped] = on_host(iterate(sweep, again, self.max_sweeps).periods)[again.is_real]
        return periods

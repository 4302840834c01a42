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
from amem_torch.dynamics.base import Dynamics

_PERIODS = np.array([{Stop.FIXED_POINT: 1, Stop.CYCLE: 2}.get(stop, 0) for stop in Stop], np.int64)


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
        return _PERIODS.take(on_host(result.stops), mode="clip")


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
        """The kernels see no cycle longer than two, so probes at the cap are run again.

        One that has been in any state twice ends in its cycle, so only its last state is watched.
        """
        periods, (network, probes) = super().periods(backend, job, result), job
        capped = (on_host(result.stops) == Stop.CAP.value) & probes.is_real
        if self.temperature or not capped.any():
            return periods
        counts, runs = capped.sum(1), np.arange(len(capped))[:, None]
        chosen = runs, np.argsort(~capped, axis=1, kind="stable")[:, : counts.max()]
        clamp_mask = None if probes.clamp_mask is None else on_host(probes.clamp_mask)[chosen]
        again = Probes(on_host(probes.states)[chosen], counts, probes.order_keys, clamp_mask)
        ends, is_real = on_host(result.states)[chosen], again.is_real
        # The first two sweeps after which each probe was at its end. The cap is such a sweep.
        first, second = np.full((2, *is_real.shape), self.max_sweeps)
        for done in range(self.max_sweeps):
            if done:
                after = backend.recall(network, again, RecallSettings(True, 1))
                again = dataclasses.replace(again, states=on_host(after.states))
            if (at_end := (again.states == ends).all(2) & is_real).any():
                second[at_end & (first < done) & (second > done)] = done
                first[at_end & (first > done)] = done
                if (second[is_real] <= done).all():
                    break
        periods[capped] = (second - first)[is_real]
        return periods

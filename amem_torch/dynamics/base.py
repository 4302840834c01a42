"""What every dynamics is: how states are updated in recall, until they repeat or reach a cap.

A new dynamics needs only `step`. The backend computes its fields, and `run` repeats it.
"""

import dataclasses
import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from amem_torch.backends.base import Backend, Probes, RecallJob, RecallResult, RecallSettings, Stop
from amem_torch.core.components import Component, key, switch
from amem_torch.core.network import Network, on_device, on_host
from amem_torch.errors import AmemError
from amem_torch.io.arrays import without_tensors
from amem_torch.utils.checks import between, whole
from amem_torch.utils.lazy import torch


@dataclass(frozen=True, kw_only=True)
class Dynamics(Component):
    group = "dynamics"
    package = "amem_torch.dynamics"
    # A unit takes the sign of its field. Only then is a pattern a fixed point exactly when none of
    # its aligned fields is negative, which lets training and recall end early.
    follows_sign: ClassVar[bool] = False
    # The most that recall holds for one unit of one probe.
    bytes_per_state: ClassVar[int] = 64

    max_sweeps: int = key(100, "the most passes over the units", whole(1), axis="Sweep cap")
    temperature: float = switch(
        0, "the noise in each update", between(0, 1e9), axis="Temperature", appeal=1
    )

    def check(self) -> None:
        if self.temperature and not self.follows_sign:
            raise AmemError(
                f"temperature={self.temperature} is for dynamics=async or sync, "
                f"and {self} is deterministic; take temperature=0"
            )

    @property
    def averaged_sweeps(self) -> int:
        """At a temperature, how many of the last sweeps the states are averaged over."""
        return RecallSettings(max_sweeps=self.max_sweeps).averaged_sweeps

    def as_synchronous(self, max_sweeps: int) -> "Dynamics":
        """The form of this dynamics that updates all units at once, without noise."""
        return dataclasses.replace(self, max_sweeps=max_sweeps)

    def step(self, states: "torch.Tensor", fields: "torch.Tensor") -> "torch.Tensor":
        """The next states, as ±1 or booleans. It must be deterministic, and treat each probe alone.

        Args:
            states: float64 (runs, probes, units), of ±1.
            fields: The same shape: Σ_j w_ij s_j + b_i, of the weights times the rule's rate.
        """
        self.refuse("must define step(states, fields)")

    def run(self, backend: Backend, network: Network, probes: Probes) -> RecallResult:
        """Update each probe until its state repeats, or `max_sweeps` times."""
        return iterate(
            lambda states: self.sweep(backend, network, probes, states), probes, self.max_sweeps
        )

    def run_each(self, backend: Backend, jobs: Sequence[RecallJob]) -> list[RecallResult]:
        """`run` for several jobs."""
        return [self.run(backend, *job) for job in jobs]

    def periods(self, backend: Backend, job: RecallJob, result: RecallResult) -> np.ndarray:
        """int64 (runs, probes), for a result of `run`: 1 at rest, more in a cycle, 0 at the cap."""
        return on_host(result.periods)

    def run_with_periods(self, backend: Backend, job: RecallJob) -> tuple[RecallResult, np.ndarray]:
        """What `run` gives, on the host; and its `periods`."""
        result = self.run(backend, *job)
        if backend.name != "cpu":
            given = {name: array for name, array in vars(result).items() if array is not None}
            fetched = backend.fetch(list(given.values()))
            result = RecallResult(**dict(zip(given, fetched, strict=True)))
        return result, self.periods(backend, job, result)

    def sweep(
        self, backend: Backend, network: Network, probes: Probes, states: np.ndarray
    ) -> np.ndarray:
        """One checked `step` from int8 (runs, probes, units) states. Clamped units stay."""
        fields = on_device(backend.fields(network, states), backend.device).double()
        fields *= on_device(network.scales, backend.device)[:, None, None]
        with torch.no_grad():
            result = self.step(on_device(states, backend.device).double(), fields)
        if not hasattr(result, "shape"):
            self.refuse(f"returned {type(result).__name__}, not a tensor of states")
        if tuple(result.shape) != states.shape:
            shape = tuple(result.shape)
            self.refuse(f"returned states of shape {shape}, not (runs, probes, N) = {states.shape}")
        values = np.asarray(without_tensors(result))
        is_on = values == 1
        if values.dtype != bool:
            is_wrong = ~is_on & (values != -1) & probes.is_real[..., None]
            if is_wrong.any():
                self.refuse(f"returned {values[is_wrong][0]} as a state; give -1 or 1, or booleans")
        updated = is_on.view(np.int8) * np.int8(2) - np.int8(1)
        if probes.clamp_mask is None:
            return updated
        return np.where(on_host(probes.clamp_mask), states, updated)


def iterate(
    sweep: Callable[[np.ndarray], np.ndarray], probes: Probes, max_sweeps: int
) -> RecallResult:
    """Apply a deterministic `sweep` to int8 (runs, probes, units) states until each one repeats.

    A probe stops at once at a fixed point or in a two-cycle. In a longer cycle, its state and its
    count of sweeps are those that `max_sweeps` would give.
    """
    states = np.where(on_host(probes.states) > 0, np.int8(1), np.int8(-1))
    periods = np.zeros(states.shape[:2], np.int64)
    last_sweeps = np.where(probes.is_real, max_sweeps, -1)
    # For each probe, the sweep after which it was in each state, by the state's hash.
    visited: dict[int, dict[bytes, int]] = defaultdict(dict)
    for done in range(max_sweeps + 1):
        watched = (periods == 0) & probes.is_real
        packed = np.packbits(states[watched] > 0, axis=1)
        for probe, bits in zip(np.flatnonzero(watched).tolist(), packed, strict=True):
            digest = hashlib.blake2b(bits.tobytes(), digest_size=16).digest()
            if period := done - visited[probe].setdefault(digest, done):
                periods.flat[probe] = period
                last_sweeps.flat[probe] = done + (period > 2) * ((max_sweeps - done) % period)
                del visited[probe]
        if not (moving := last_sweeps > done).any():
            break
        states = np.where(moving[..., None], sweep(states), states)
    sweeps = np.select([periods == 1, periods == 2], [last_sweeps - 1, last_sweeps], max_sweeps)
    stops = np.select([periods == 1, periods > 1], [Stop.FIXED_POINT, Stop.CYCLE], Stop.CAP)
    return RecallResult(states, sweeps.astype(np.int32), stops.astype(np.int8), periods=periods)

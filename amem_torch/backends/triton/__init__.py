"""The `triton` backend: kernels that keep a measure on a CUDA device, from patterns to verdict."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch

from amem_torch.backends.base import (
    Backend,
    PerceptronSettings,
    Probes,
    RecallJob,
    RecallResult,
    RecallSettings,
    RecallTargets,
    RunSize,
)
from amem_torch.backends.torch import AssistedTorch
from amem_torch.backends.triton import drawing, recall, training
from amem_torch.backends.triton.device import (
    Afferents,
    download,
    is_interpreted,
    launching_on,
    upload,
)
from amem_torch.core.corruption import Corruption
from amem_torch.core.network import Array, Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.errors import AmemError

Uploaded = TypeVar("Uploaded")

# A search tries up to three of its steps at once, while that makes at most this many networks:
# several recall programs for each multiprocessor of a large device.
_LOADS_OF_STEPS = (7, 3, 1)
_ENOUGH_NETWORKS = 1024


def _on_host(patterns: Patterns) -> Patterns:
    return Patterns(on_host(patterns.bits), patterns.loads)


class TritonBackend(Backend):
    """What it has no kernel for goes to the `assistant`, or else to torch on the same device."""

    name = "triton"
    draws_on_device = True

    def __init__(self, device: torch.device, assistant: Backend | None = None) -> None:
        if device.type != "cuda" and not is_interpreted():
            raise AmemError(
                f"backend=triton needs a CUDA device, not device={device}; take backend=auto"
            )
        self.device, self.assistant = device, assistant
        self._fallback = assistant or AssistedTorch(device)
        self.uses_cpu_kernels = assistant is not None
        # A measure trains and recalls many times on one network, which is uploaded only once.
        self._uploaded: WeakKeyDictionary[Connectivity, dict[object, Any]] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.device, self.assistant)

    def _once(self, make: Callable[..., Uploaded], connectivity: Connectivity) -> Uploaded:
        made = self._uploaded.setdefault(connectivity, {})
        if make not in made:
            made[make] = make(connectivity, self.device)
        return made[make]

    def train_perceptrons(self, connectivity: Connectivity, lesson: PerceptronSettings) -> Network:
        if not training.suits(lesson):
            lesson = dataclasses.replace(lesson, patterns=_on_host(lesson.patterns))
            return self._fallback.train_perceptrons(connectivity, lesson)
        with launching_on(self.device):
            groups = self._once(training.rows_by_words, connectivity)
            return training.train(
                connectivity, self._once(Afferents.of, connectivity), groups, lesson
            )

    def recall(self, network: Network, probes: Probes, dynamics: RecallSettings) -> RecallResult:
        if dynamics.temperature:
            return self._fallback.recall(network, probes, dynamics)
        return self.recall_each([RecallJob(network, probes)], dynamics)[0]

    def recall_each(
        self, jobs: Sequence[RecallJob], dynamics: RecallSettings
    ) -> list[RecallResult]:
        if dynamics.temperature:
            return super().recall_each(jobs, dynamics)
        found = []
        with launching_on(self.device):
            for alike in recall.launches(jobs):
                afferents = self._once(Afferents.of, alike[0].network.connectivity)
                found += recall.recall(alike, afferents, dynamics)
        return found

    def fields(self, network: Network, states: Array) -> Array:
        return self._fallback.fields(network, states)

    def draw_patterns(
        self, source: PatternSampler, keys: np.ndarray, loads: np.ndarray
    ) -> Patterns:
        if source.pool is not None:
            bits: Array = upload(source.draw(keys, loads).bits, self.device)
            return Patterns(bits, loads)
        with launching_on(self.device):
            return drawing.random_patterns(keys, loads, source.units, source.bias, self.device)

    def corrupt(self, damage: Corruption, patterns: Patterns, keys: np.ndarray) -> Array:
        if not drawing.suits(damage, patterns.bits.shape[2]):
            return super().corrupt(damage, _on_host(patterns), keys)
        with launching_on(self.device):
            return drawing.damaged(damage, upload(patterns.bits, self.device), patterns.loads, keys)

    def wrong_bits(self, states: Array, goals: RecallTargets, counts: np.ndarray) -> Array:
        differs = upload(states, self.device) != recall.wanted_states(goals, self.device)
        real = np.arange(differs.shape[1]) < counts[:, None]
        return differs.sum(2, dtype=torch.int32).long() * upload(real, self.device)

    def fetch(self, arrays: Sequence[Array]) -> list[np.ndarray]:
        tensors = [array for array in arrays if not isinstance(array, np.ndarray)]
        read = iter(download(tensors) if tensors else ())
        return [array if isinstance(array, np.ndarray) else next(read) for array in arrays]

    def loads_at_once(self, runs: int) -> int:
        return next((n for n in _LOADS_OF_STEPS if n * runs <= _ENOUGH_NETWORKS), 1)

    def bytes_per_run(self, size: RunSize) -> float:
        if not size.on_device:
            return self._fallback.bytes_per_run(size) + self._kernel_bytes(size, 1)
        return self._kernel_bytes(size, max(_LOADS_OF_STEPS) if size.searches else 1)

    @staticmethod
    def _kernel_bytes(size: RunSize, loads: int) -> float:
        """The network, and for each load its weights twice, its fields and its probes."""
        probes = max(size.load, min(size.probes, 2**26 / size.units)) + recall.LANES
        # A search seldom passes half of its highest load, so it is never there with all at once.
        in_flight = probes * (loads + 1) / 2
        each_load = 8 * size.connections + 16 * size.units
        connectivity = 4 * size.connections + 12 * size.units
        return connectivity + loads * each_load + size.units * (7 * in_flight + 6 * probes)

"""The `triton` backend: kernels that draw, train and recall without leaving a CUDA device."""

import dataclasses
from collections.abc import Sequence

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
from amem_torch.backends.numba import NumbaBackend
from amem_torch.backends.torch import TorchBackend
from amem_torch.backends.triton import drawing, recall, training
from amem_torch.backends.triton.device import download, is_interpreted, launching_on, upload
from amem_torch.core.corruption import Corruption
from amem_torch.core.network import Array, Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.errors import AmemError

# A search tries up to three of its steps at once, while that makes at most this many networks:
# several recall programs for each multiprocessor of a large device.
_LOADS_OF_STEPS = (7, 3, 1)
_ENOUGH_NETWORKS = 1024


def _host_patterns(patterns: Patterns) -> Patterns:
    return Patterns(on_host(patterns.bits), patterns.loads)


class TritonBackend(Backend):
    """Work without a kernel runs in torch on `device`, or with `uses_cpu_kernels` on the CPU."""

    name = "triton"
    draws_on_device = True

    def __init__(self, device: torch.device, uses_cpu_kernels: bool = False) -> None:
        if device.type != "cuda" and not is_interpreted():
            raise AmemError(
                f"backend=triton needs a CUDA device, not device={device}; take backend=auto"
            )
        self.device, self.uses_cpu_kernels = device, uses_cpu_kernels
        self._fallback = NumbaBackend() if uses_cpu_kernels else TorchBackend(device)

    def train_perceptrons(
        self, connectivity: Connectivity, settings: PerceptronSettings
    ) -> Network:
        if not training.suits(settings):
            settings = dataclasses.replace(settings, patterns=_host_patterns(settings.patterns))
            return self._fallback.train_perceptrons(connectivity, settings)
        with launching_on(self.device):
            return training.train(connectivity, settings, self.device)

    def recall(self, network: Network, probes: Probes, settings: RecallSettings) -> RecallResult:
        return self.recall_each([RecallJob(network, probes)], settings)[0]

    def recall_each(
        self, jobs: Sequence[RecallJob], settings: RecallSettings
    ) -> list[RecallResult]:
        if settings.temperature:
            return self._fallback.recall_each(jobs, settings)
        with launching_on(self.device):
            return recall.recall(jobs, settings, self.device)

    def fields(self, network: Network, states: Array) -> Array:
        return self._fallback.fields(network, states)

    def draw_patterns(
        self, sampler: PatternSampler, keys: np.ndarray, loads: np.ndarray
    ) -> Patterns:
        if sampler.pool is not None:
            bits: Array = upload(sampler.draw(keys, loads).bits, self.device)
            return Patterns(bits, loads)
        with launching_on(self.device):
            return drawing.random_patterns(keys, loads, sampler.units, sampler.bias, self.device)

    def corrupt(self, corruption: Corruption, patterns: Patterns, keys: np.ndarray) -> Array:
        if not drawing.suits(corruption, patterns.bits.shape[2]):
            return super().corrupt(corruption, _host_patterns(patterns), keys)
        with launching_on(self.device):
            return drawing.corrupted(corruption, patterns, keys, self.device)

    def wrong_bits(self, states: Array, targets: RecallTargets, counts: np.ndarray) -> Array:
        differs = upload(states, self.device) != recall.target_states(targets, self.device)
        real = np.arange(differs.shape[1]) < counts[:, None]
        return differs.sum(2, dtype=torch.int32).long() * upload(real, self.device)

    def fetch(self, arrays: Sequence[Array]) -> list[np.ndarray]:
        read = download([array for array in arrays if not isinstance(array, np.ndarray)])
        return [array if isinstance(array, np.ndarray) else next(read) for array in arrays]

    def loads_at_once(self, runs: int) -> int:
        return next((n for n in _LOADS_OF_STEPS if n * runs <= _ENOUGH_NETWORKS), 1)

    def bytes_per_run(self, size: RunSize) -> float:
        """The device holds the network, and each load's weights (twice) and probes."""
        loads = max(_LOADS_OF_STEPS) if size.searches and size.on_device else 1
        probes = max(size.load, min(size.probes, 2**26 / size.units)) + recall.LANES.value
        # A search seldom passes half of its highest load, so it is never there with all at once.
        in_flight = probes * (loads + 1) / 2
        each_load = 8 * size.connections + 16 * size.units
        connectivity = 4 * size.connections + 12 * size.units
        kernels = connectivity + loads * each_load + size.units * (7 * in_flight + 6 * probes)
        return kernels if size.on_device else kernels + self._fallback.bytes_per_run(size)

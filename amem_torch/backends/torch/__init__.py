"""The `torch` backend: batched tensor operations on any device."""

from dataclasses import replace

import torch

from amem_torch.backends.base import (
    Backend,
    PerceptronSettings,
    Probes,
    RecallResult,
    RecallSettings,
    RunSize,
)
from amem_torch.backends.numba import NumbaBackend
from amem_torch.backends.torch import recall, symmetric, training
from amem_torch.core.network import Array, Connectivity, Network, on_device

# The aligned field of a pattern that is only padding.
_NO_PATTERN = 2**62


class TorchBackend(Backend):
    """Runs everything on `device`, or with `uses_cpu_kernels` leaves the slow rules to the CPU."""

    name = "torch"

    def __init__(self, device: torch.device, uses_cpu_kernels: bool = False) -> None:
        self.device, self.uses_cpu_kernels = device, uses_cpu_kernels

    def train_perceptrons(
        self, connectivity: Connectivity, settings: PerceptronSettings
    ) -> Network:
        # Units that take turns cost tens of thousands of tensor operations a network.
        if self.uses_cpu_kernels and settings.symmetric:
            return NumbaBackend().train_perceptrons(connectivity, settings)
        train = symmetric.train if settings.symmetric else training.train
        weights, epochs = train(connectivity, settings, self.device)
        network = Network(connectivity, weights, None, epochs)
        return replace(network, min_margins=self._min_margins(network, settings.patterns.bits))

    def _min_margins(self, network: Network, patterns: Array) -> torch.Tensor:
        """int64 (batch, units): each unit's lowest aligned field."""
        bits = on_device(patterns, self.device)
        aligned = self.fields(network, bits).mul_(bits)
        return aligned.masked_fill_(bits == 0, _NO_PATTERN).amin(1)

    def recall(self, network: Network, probes: Probes, settings: RecallSettings) -> RecallResult:
        run = recall.recall_noisy if settings.temperature else recall.recall
        return run(network, probes, settings, self.device)

    def fields(self, network: Network, states: Array) -> Array:
        return recall.fields(network, states, self.device)

    def bytes_per_run(self, size: RunSize) -> float:
        columns = min(max(size.load, size.probes), recall.probes_at_once(size.units))
        tables = recall.BYTES_PER_ENTRY * size.units * columns
        return size.connections * (64 + 4 * size.load) + 4 * size.state_bytes + tables

"""The `torch` backend: batched tensor operations on any device."""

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
from amem_torch.backends.torch import recall, training
from amem_torch.core.network import Array, Connectivity, Network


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
        return training.train(connectivity, settings, self.device)

    def recall(self, network: Network, probes: Probes, settings: RecallSettings) -> RecallResult:
        run = recall.recall_noisy if settings.temperature else recall.recall
        return run(network, probes, settings, self.device)

    def fields(self, network: Network, states: Array) -> Array:
        return recall.fields(network, states, self.device)

    def bytes_per_run(self, size: RunSize) -> float:
        return size.connections * (64 + 4 * size.load) + 4 * size.state_bytes

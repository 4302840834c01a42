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
from amem_torch.backends.torch import recall, training
from amem_torch.core.network import Array, Connectivity, Network


class TorchBackend(Backend):
    name = "torch"

    def __init__(self, device: torch.device) -> None:
        self.device = device

    def train_perceptrons(self, connectivity: Connectivity, lesson: PerceptronSettings) -> Network:
        return training.train(connectivity, lesson, self.device)

    def recall(self, network: Network, probes: Probes, dynamics: RecallSettings) -> RecallResult:
        return recall.recall(network, probes, dynamics, self.device)

    def fields(self, network: Network, states: Array) -> Array:
        return recall.fields(network, states, self.device)


# MERGED The `torch` backend as it is handed out: with its memory needs, and perhaps an assistant.
class AssistedTorch(TorchBackend):
    """The `assistant` takes what torch would do slowly. Without one, all runs on the device."""

    shares_threads = False

    def __init__(self, device: torch.device, assistant: Backend | None = None) -> None:
        super().__init__(device)
        self.assistant, self.uses_cpu_kernels = assistant, assistant is not None

    def train_perceptrons(self, connectivity: Connectivity, lesson: PerceptronSettings) -> Network:
        # Units that take turns cost tens of thousands of tensor operations a network.
        if self.assistant and lesson.symmetric:
            return self.assistant.train_perceptrons(connectivity, lesson)
        return super().train_perceptrons(connectivity, lesson)

    def bytes_per_run(self, size: RunSize) -> float:
        return size.connections * (64 + 4 * size.load) + 4 * size.state_bytes

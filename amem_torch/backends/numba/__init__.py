"""The `cpu` backend: compiled, vectorised and threaded kernels."""

from amem_torch.backends.base import (
    Backend,
    PerceptronSettings,
    Probes,
    RecallResult,
    RecallSettings,
)
from amem_torch.backends.numba import fields, recall, train
from amem_torch.core.network import Array, Connectivity, Network, on_host


class NumbaBackend(Backend):
    name = "cpu"
    device = "cpu"
    shares_threads = uses_cpu_kernels = True

    def fields(self, network: Network, states: Array) -> Array:
        return fields.fields(network, on_host(states))

    def train_perceptrons(self, connectivity: Connectivity, lesson: PerceptronSettings) -> Network:
        return train.train(connectivity, lesson)

    def recall(self, network: Network, probes: Probes, dynamics: RecallSettings) -> RecallResult:
        return recall.recall(network, probes, dynamics)

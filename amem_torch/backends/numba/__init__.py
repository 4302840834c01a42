"""The `cpu` backend: Numba kernels, vectorised and spread over threads."""

from amem_torch.backends.base import Backend, Probes, RecallResult, RecallSettings
from amem_torch.backends.numba import glauber, lanes, recall, training
from amem_torch.core.network import Network


class NumbaBackend(Backend):
    """Works on NumPy arrays and returns them, so it never loads torch."""

    name = "cpu"
    device = "cpu"
    shares_threads = uses_cpu_kernels = True
    train_perceptrons = staticmethod(training.train)
    fields = staticmethod(lanes.fields)

    def recall(self, network: Network, probes: Probes, settings: RecallSettings) -> RecallResult:
        run = glauber.recall if settings.temperature else recall.recall
        return run(network, probes, settings)

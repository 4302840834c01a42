"""The `cpu` backend: Numba kernels, vectorised and spread over threads."""

from amem_torch.backends.base import Backend, Probes, RecallResult, RecallSettings, RunSize
from amem_torch.backends.numba import glauber, lanes, prepared, recall, training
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

    def bytes_per_run(self, size: RunSize) -> float:
        is_kept = prepared.is_kept(size.connections, size.units)
        return super().bytes_per_run(size) + is_kept * prepared.KEPT_BYTES * size.connections

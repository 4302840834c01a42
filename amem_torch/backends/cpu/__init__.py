"""The `cpu` backend: compiled, vectorised and threaded kernels."""

import numpy as np
import torch

from amem_torch.backends.base import Backend, Lesson, Probes, Recalled
from amem_torch.backends.cpu import lanes, settling, training
from amem_torch.network import Network, Trained
from amem_torch.settings import Dynamics
from amem_torch.threads import for_each, thread_count

_LARGEST_GROUP = 512


class CpuBackend(Backend):
    name = "cpu"
    device = torch.device("cpu")

    def train_perceptrons(self, network: Network, lesson: Lesson) -> Trained:
        return training.train(network, lesson)

    def recall(self, trained: Trained, probes: Probes, dynamics: Dynamics) -> Recalled:
        network, weights, quota = trained.network, trained.weights.cpu().numpy(), probes.quota
        states = probes.states.cpu().numpy().copy()
        sweeps, stops = np.zeros(states.shape[:2], np.int32), np.zeros(states.shape[:2], np.int8)
        no_rows = states[:, :0]
        held = no_rows if probes.held is None else probes.held.cpu().numpy().astype(np.int8, "C")
        targets = quota.targets if quota else no_rows
        timing = (probes.first_sweep, int(dynamics.max_sweeps), dynamics.synchronous)

        def recall_member(member: int) -> None:
            count = int(probes.counts[member])
            table = lanes.describe_units(network.rows_of(member), weights, trained.rounding)
            wired = (table, network.sources, weights, probes.order_keys[member])
            # Small groups reach a verdict on the quota soonest; large ones pack closest.
            size = 64 if quota else min(_LARGEST_GROUP, 64 * -(-count // (64 * thread_count())))
            tally = np.zeros(-(-count // size), np.int64)
            allowed = int(quota.wrong_bits[member]) if quota else 0

            def recall_group(group: int) -> None:
                part = member, slice(group * size, min(count, (group + 1) * size))
                watch = (held[part], targets[part], allowed, tally, group)
                settling.settle(*wired, *timing, *watch, states[part], sweeps[part], stops[part])

            for_each(recall_group, range(len(tally)))

        for_each(recall_member, np.flatnonzero(probes.counts).tolist())
        return Recalled(*map(torch.from_numpy, (states, sweeps, stops)))

"""Each kernel's work, done by the cpu backend from the kernel's own arguments.

Triton's interpreter would take days over a real sweep. The tests hold the kernels to the same
plain loops as the cpu backend.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np

from amem_torch.backends import triton as triton_backend
from amem_torch.backends.base import PerceptronSettings, Probes, RecallTargets, Stop
from amem_torch.backends.numba import NumbaBackend
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.dynamics.base import Dynamics
from benchmarks.gpu.meter import Counts, counting


def draw_patterns(*arguments: Any, **_: Any) -> None:
    keys, loads, bar, bits, units, _ = arguments
    bits[:] = PatternSampler(units, bar[0] / 2**53).draw(keys.view(np.uint64), loads).bits


def damage_patterns(*arguments: Any, **_: Any) -> None:
    keys, stored, loads, counts, recipes, probes, units, _, _, redraws, inverts = arguments
    bits = np.unpackbits(stored.view(np.uint8), 2, units, "little").view(np.int8) * 2 - 1
    targets, amounts, numbers = np.ascontiguousarray(recipes.transpose(2, 0, 1))
    noise_kind = NoiseKind.FLIP if inverts else NoiseKind.REDRAW
    damage = Corruption(noise_kind, targets, amounts, numbers, counts, avoid_others=redraws > 0)
    states = damage.apply(Patterns(bits, loads), keys.view(np.uint64))
    probes.view(np.uint8)[..., : -(-units // 8)] = np.packbits(states > 0, 2, "little")


def train_units(*arguments: Any, WEAKEST_FIRST: bool, **_: Any) -> None:
    rows, offsets, sources, signs, loads, margins, caps = arguments[:7]
    weights, min_margins, epochs, lost, units, _ = arguments[7:]
    connectivity = Connectivity(units, offsets, sources)
    patterns = Patterns(np.ascontiguousarray(signs.transpose(0, 2, 1)), loads)
    lesson = PerceptronSettings(
        patterns, margins, caps, WEAKEST_FIRST, False, None, lost is not None
    )
    network = NumbaBackend().train_perceptrons(connectivity, lesson)
    taught = np.zeros(min_margins.shape, bool)
    taught.flat[rows[loads[rows // units] > 0]] = True
    np.copyto(weights, network.weights, where=np.repeat(taught, connectivity.degrees))
    np.copyto(min_margins, network.min_margins, where=taught)
    np.copyto(epochs, network.epochs[:, None], where=taught)


def sweep_in_order(*arguments: Any, **_: Any) -> None:
    offsets, sources, weights, biases, owners, held, sweeps, batch, units, _ = arguments[:10]
    states, targets, allowances, keys, _, first_sweep, max_sweeps = arguments[10:]
    networks, dynamics = Connectivity(units, offsets, sources), Dynamics("async", max_sweeps)
    for owner in np.unique(owners).tolist():
        job, member = divmod(owner, batch)
        blocks, lanes = np.nonzero((owners == owner)[:, None] & (sweeps == 0))
        own = slice(owner, owner + 1)
        first, last = networks.rows_of(member)[[0, -1]] + job * len(sources)
        bias = None if biases is None else biases[own]
        # The kernel is not told which patterns are stable, so neither is its stand-in.
        unknown = np.full((1, units), -1)
        network = Network(networks.member(member), weights[first:last], unknown, None, biases=bias)
        goals = None
        if targets is not None:
            each = np.arange(len(lanes))[None]
            goals = RecallTargets(targets[blocks, :, lanes][None], each, allowances[own])
        probes = Probes(
            states[blocks, :, lanes][None],
            np.array([len(lanes)]),
            keys[own].view(np.uint64),
            None if held is None else held[blocks, :, lanes][None] != 0,
            first_sweep,
            goals,
        )
        recalled = NumbaBackend().recall(network, probes, dynamics)
        states[blocks, :, lanes] = recalled.states[0]
        sweeps[blocks, lanes] = np.where(recalled.stops == Stop.ABANDONED, -1, recalled.sweeps)[0]


@contextmanager
def standing_in() -> Iterator[Counts]:
    """Within this, `backend=triton device=cpu` works, for asynchronous dynamics."""
    kernels = (draw_patterns, damage_patterns, train_units, sweep_in_order)
    with (
        mock.patch.object(triton_backend, "is_interpreted", lambda: True),
        counting({kernel.__name__: kernel for kernel in kernels}) as counts,
    ):
        yield counts

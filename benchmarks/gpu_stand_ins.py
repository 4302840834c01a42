"""Run the triton backend's host code without a GPU, and count its traffic with the device.

CPU tensors play the device. Triton's interpreter would take days over a real sweep, so the cpu
backend does each kernel's work from the kernel's own arguments. The tests hold both to the same
plain loops.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np
import torch
import triton
from torch.overrides import TorchFunctionMode

from amem_torch.backends import triton as triton_backend
from amem_torch.backends.base import PerceptronSettings, Probes, RecallSettings, RecallTargets, Stop
from amem_torch.backends.numba import NumbaBackend
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import Patterns, PatternSampler

# What has to wait for a real device. So does indexing by a mask.
_READS = {"cpu", "item", "tolist", "nonzero", "unique", "masked_select", "equal"}
_READS |= {"__bool__", "__int__", "__float__", "__index__"}


@dataclass
class Counts:
    """What the host asked of the device."""

    uploaded: int = 0  # bytes
    reads: int = 0
    operations: int = 0  # calls of torch
    launches: dict[str, list[int]] = field(default_factory=dict)  # the programs of each, by kernel
    host_seconds: float = 0  # CPU time outside kernels and calls of torch


class _Meter(TorchFunctionMode):
    """Counts calls of torch, and replaces each launch with its kernel's stand-in."""

    def __init__(self, stand_ins: dict[str, Callable[..., None]]) -> None:
        super().__init__()
        self.counts, self.stand_ins, self.is_on_device = Counts(), stand_ins, False

    def _on_device(self, work: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        self.is_on_device, start = True, time.process_time()
        try:
            return work(*arguments, **options)
        finally:
            self.counts.host_seconds -= time.process_time() - start
            self.is_on_device = False

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        name, options = function.__name__, options or {}
        if self.is_on_device or name == "__get__":
            return function(*arguments, **options)
        self.counts.operations += 1
        self.counts.reads += name in _READS or (name.endswith("etitem__") and _masks(arguments[1]))
        result = self._on_device(function, *arguments, **options)
        if name in ("tensor", "as_tensor"):
            self.counts.uploaded += result.nbytes
        return result

    def from_numpy(self, array: np.ndarray, real: Any = torch.from_numpy) -> torch.Tensor:
        self.counts.uploaded += array.nbytes * (not self.is_on_device)
        return real(array)

    def launch(self, name: str, programs: int, arguments: Any, options: Any) -> None:
        def run() -> None:
            arrays = [each.numpy() if torch.is_tensor(each) else each for each in arguments]
            self.stand_ins[name](*arrays, **options)

        self.counts.launches.setdefault(name, []).append(programs)
        self._on_device(run)


def _masks(index: Any) -> bool:
    parts = index if isinstance(index, tuple) else [index]
    return any(torch.is_tensor(part) and part.dtype == torch.bool for part in parts)


@contextmanager
def _counting(stand_ins: dict[str, Callable[..., None]]) -> Iterator[Counts]:
    """Count in this thread. A stand-in gets its kernel's arguments, with tensors as arrays."""
    meter = _Meter(stand_ins)

    def run(kernel: Any, *arguments: Any, grid: Any, warmup: bool, **options: Any) -> None:
        meter.launch(kernel.fn.__name__, grid[0], arguments, options)

    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(triton.JITFunction, "run", run))
        stack.enter_context(mock.patch.object(torch, "from_numpy", meter.from_numpy))
        # Idle threads of torch would spin on the host's clock.
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        stack.enter_context(meter)
        start = time.process_time()
        yield meter.counts
        meter.counts.host_seconds += time.process_time() - start


def draw_patterns(*arguments: Any, **_: Any) -> None:
    keys, loads, threshold, bits, units, _ = arguments
    bits[:] = PatternSampler(units, threshold[0] / 2**53).draw(keys.view(np.uint64), loads).bits


def corrupt_patterns(*arguments: Any, **_: Any) -> None:
    keys, stored, loads, counts, specs, probes, units, _, _, redraws, inverts = arguments
    bits = np.unpackbits(stored.view(np.uint8), 2, units, "little").view(np.int8) * 2 - 1
    targets, amounts, numbers = np.ascontiguousarray(specs.transpose(2, 0, 1))
    noise_kind = NoiseKind.FLIP if inverts else NoiseKind.REDRAW
    corruption = Corruption(noise_kind, targets, amounts, numbers, counts, avoid_others=redraws > 0)
    states = corruption.apply(Patterns(bits, loads), keys.view(np.uint64))
    probes.view(np.uint8)[..., : -(-units // 8)] = np.packbits(states > 0, 2, "little")


def train_units(*arguments: Any, WEAKEST_FIRST: bool, **_: Any) -> None:
    rows, offsets, sources, signs, loads, margins, caps = arguments[:7]
    weights, min_margins, epochs, unstable, units, _ = arguments[7:]
    connectivity = Connectivity(units, offsets, sources)
    patterns = Patterns(np.ascontiguousarray(signs.transpose(0, 2, 1)), loads)
    settings = PerceptronSettings(
        patterns, margins, caps, WEAKEST_FIRST, False, None, unstable is not None
    )
    network = NumbaBackend().train_perceptrons(connectivity, settings)
    trained = np.zeros(min_margins.shape, bool)
    trained.flat[rows[loads[rows // units] > 0]] = True
    np.copyto(weights, network.weights, where=np.repeat(trained, connectivity.degrees))
    np.copyto(min_margins, network.min_margins, where=trained)
    np.copyto(epochs, network.epochs[:, None], where=trained)


def sweep_in_order(*arguments: Any, **_: Any) -> None:
    offsets, sources, weights, biases, network_ids, clamp_mask, sweeps = arguments[:7]
    batch, units, _, states, targets, errors_left, keys, _, first_sweep, max_sweeps = arguments[7:]
    networks = Connectivity(units, offsets, sources)
    settings = RecallSettings(max_sweeps=max_sweeps)
    for network_id in np.unique(network_ids).tolist():
        job, member = divmod(network_id, batch)
        blocks, lanes = np.nonzero((network_ids == network_id)[:, None] & (sweeps == 0))
        own = slice(network_id, network_id + 1)
        first, last = networks.rows_of(member)[[0, -1]] + job * len(sources)
        bias = None if biases is None else biases[own]
        # The kernel is not told which patterns are stable, so neither is its stand-in.
        unknown = np.full((1, units), -1)
        network = Network(networks.member(member), weights[first:last], unknown, None, biases=bias)
        own_targets = None
        if targets is not None:
            each = np.arange(len(lanes))[None]
            own_targets = RecallTargets(targets[blocks, :, lanes][None], each, errors_left[own])
        probes = Probes(
            states[blocks, :, lanes][None],
            np.array([len(lanes)]),
            keys[own].view(np.uint64),
            None if clamp_mask is None else clamp_mask[blocks, :, lanes][None] != 0,
            first_sweep,
            own_targets,
        )
        recalled = NumbaBackend().recall(network, probes, settings)
        states[blocks, :, lanes] = recalled.states[0]
        sweeps[blocks, lanes] = np.where(recalled.stops == Stop.ABANDONED, -1, recalled.sweeps)[0]


@contextmanager
def standing_in() -> Iterator[Counts]:
    """Make `backend=triton device=cpu` work, for asynchronous dynamics, and yield its counts."""
    kernels = (draw_patterns, corrupt_patterns, train_units, sweep_in_order)
    with (
        mock.patch.object(triton_backend, "is_interpreted", lambda: True),
        _counting({kernel.__name__: kernel for kernel in kernels}) as counts,
    ):
        yield counts

"""Recall at a temperature. No probe comes to rest, so each keeps one lane from start to end.

Before each sweep, its noise is turned into an integer bound for each unit and lane. A unit turns
on if the weights of the afferents that are on add up to more.
"""

from typing import NamedTuple

import numpy as np

from amem_torch.backends import thermal_noise
from amem_torch.backends.base import Probes, RecallResult, RecallSettings, Stop
from amem_torch.backends.numba import lanes
from amem_torch.core.network import Network
from amem_torch.core.rng import permutation
from amem_torch.jit import inlined, kernel, simd, width_of
from amem_torch.utils.threads import for_each

_LANES = 32
_WIDTH = width_of(_LANES)
_LOOK_AHEAD = 6


class _NoisySchedule(NamedTuple):
    """One network's sweeps, and the size of their noise."""

    order_key: np.uint64
    spread: np.float32  # T / 2, in weight steps
    first_sweep: int
    sweeps: int
    averaged: int  # the last sweeps, whose states are summed
    synchronous: bool


@inlined
def _set_bounds(
    offsets: np.ndarray, spread: np.float32, logits: np.ndarray, bounds: np.ndarray
) -> None:
    """Turn one sweep's `logits` into `bounds`, both (units, lanes)."""
    real, highest = offsets.dtype.type, min(np.iinfo(bounds.dtype).max, 2**62)
    for unit in range(len(bounds)):
        offset, drawn, row = offsets[unit], logits[unit], bounds[unit]
        for lane in range(len(row)):
            bound = np.floor((np.floor(spread * drawn[lane]) + offset) * real(0.5))
            row[lane] = min(max(bound, real(-highest - 1)), real(highest))


@inlined
def _sweep(
    net: lanes.KernelNetwork,
    order: np.ndarray,
    bounds: np.ndarray,
    seen: np.ndarray,
    clamps: np.ndarray,
    words: np.ndarray,
) -> None:
    """Update the units in `order`. It reads `seen`: `words` itself, or a copy if synchronous."""
    for place in range(len(order)):
        soon, unit = simd.at(order, min(place + _LOOK_AHEAD, len(order) - 1)), simd.at(order, place)
        lanes.read_ahead(net, soon)
        total = lanes.sum_weights(simd.zeros(bounds, _WIDTH), net, unit, seen)
        word = simd.as_word(simd.greater(total, simd.load(bounds, unit * _LANES, _WIDTH)))
        simd.put(words, unit, word ^ (word ^ simd.at(words, unit)) & simd.at(clamps, unit))


@kernel
def _run_sweeps(
    net: lanes.KernelNetwork,
    schedule: _NoisySchedule,
    numbers: np.ndarray,  # (32,): each lane's stream of noise
    states: np.ndarray,  # int8 (probes, units)
    clamp_mask: np.ndarray,  # the same, or with no rows
    totals: np.ndarray,  # int32 (probes, units)
    offsets: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """Make all the sweeps of up to 32 probes, and write their `states` and `totals`.

    `offsets` (units,) and `bounds` (units, lanes) are scratch, of the narrowest float and integer
    types that hold sums of weights exactly.
    """
    units = len(bounds)
    order, times_on = np.arange(units, dtype=np.int32), np.zeros(bounds.shape, np.int32)
    words, clamps = np.zeros(units, np.int64), np.zeros(units, np.int64)
    for unit in range(units):
        offsets[unit] = lanes.field_offset(net, unit)
    for lane in range(len(states)):
        lanes.insert(states[lane], words, 1 << lane)
    for lane in range(len(clamp_mask)):
        lanes.insert(clamp_mask[lane], clamps, 1 << lane)
    for done in range(schedule.sweeps):
        sweep = schedule.first_sweep + done
        if not schedule.synchronous:
            permutation(schedule.order_key, sweep, order)
        logits = thermal_noise.logits(schedule.order_key, numbers, sweep, units)
        _set_bounds(offsets, schedule.spread, logits, bounds)
        _sweep(net, order, bounds, words.copy() if schedule.synchronous else words, clamps, words)
        if done >= schedule.sweeps - schedule.averaged:
            for unit in range(units):
                so_far = simd.load(times_on, unit * _LANES, _WIDTH)
                on = simd.load_mask(words, unit, _WIDTH)
                simd.store(times_on, unit * _LANES, simd.select(on, simd.add(so_far, 1), so_far))
    for lane in range(len(states)):
        lanes.extract(words, lane, states[lane])
        for unit in range(units):
            totals[lane, unit] = 2 * times_on[unit, lane] - schedule.averaged


def recall(network: Network, probes: Probes, settings: RecallSettings) -> RecallResult:
    """Make `max_sweeps` noisy sweeps of every probe, and sum its last states."""
    states, clamp_mask = lanes.states_and_clamps(probes)
    totals, units = np.zeros(states.shape, np.int32), states.shape[2]
    spreads = thermal_noise.spreads(network, settings.temperature)
    counts = (int(probes.first_sweep), int(settings.max_sweeps), int(settings.averaged_sweeps))

    def recall_member(member: int, net: lanes.KernelNetwork) -> None:
        count, key = int(probes.counts[member]), probes.order_keys[member]
        schedule = _NoisySchedule(key, spreads[member], *counts, settings.synchronous)
        real = np.float32 if net.wide_type is None else np.float64

        def recall_group(first: int) -> None:
            part = member, slice(first, min(count, first + _LANES))
            numbers = np.resize(probes.noise_numbers[part[1]], _LANES)
            scratch = np.empty(units, real), np.empty((units, _LANES), net.sum_type)
            arrays = (states[part], clamp_mask[part], totals[part])
            _run_sweeps(net, schedule, numbers, *arrays, *scratch)

        for_each(recall_group, range(0, count, _LANES))

    lanes.for_each_network(recall_member, network, np.flatnonzero(probes.counts).tolist())
    sweeps = np.full(states.shape[:2], settings.max_sweeps, np.int32)
    return RecallResult(states, sweeps, np.full(sweeps.shape, Stop.CAP, np.int8), totals)

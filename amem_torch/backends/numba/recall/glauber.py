"""Recall at a temperature. No probe comes to rest, so each keeps one lane from start to end.

Before each sweep, its noise is turned into a whole bound for each unit and lane. A unit turns on
if the weights of the afferents that are on add up to more.
"""

from typing import NamedTuple

import numpy as np

from amem_torch.backends import thermal_noise
from amem_torch.backends.base import Probes, RecallResult, RecallSettings, Stop
from amem_torch.backends.numba.recall import lanes
from amem_torch.core.network import Network, on_host
from amem_torch.core.rng import permutation
from amem_torch.jit import inlined, kernel, simd, width_of
from amem_torch.utils.threads import for_each

_LANES = 32
_WIDTH = width_of(_LANES)
_LOOK_AHEAD = 6


class _Heat(NamedTuple):
    key: np.uint64
    spread: np.float32
    first_sweep: int
    sweeps: int
    averaged: int
    synchronous: bool


class _Group(NamedTuple):
    """A row for each probe, but `numbers` has one for each lane."""

    numbers: np.ndarray
    states: np.ndarray
    held: np.ndarray  # may have no rows
    totals: np.ndarray


@inlined
def _set_bounds(
    middles: np.ndarray, spread: np.float32, logits: np.ndarray, bounds: np.ndarray
) -> None:
    real, highest = middles.dtype.type, min(np.iinfo(bounds.dtype).max, 2**62)
    for unit in range(len(bounds)):
        middle, drawn, row = middles[unit], logits[unit], bounds[unit]
        for lane in range(len(row)):
            bound = np.floor((np.floor(spread * drawn[lane]) + middle) * real(0.5))
            row[lane] = min(max(bound, real(-highest - 1)), real(highest))


@inlined
def _sweep(
    wiring: lanes.Wiring,
    order: np.ndarray,
    bounds: np.ndarray,
    seen: np.ndarray,
    held: np.ndarray,
    words: np.ndarray,
) -> None:
    for turn in range(len(order)):
        soon, unit = simd.at(order, min(turn + _LOOK_AHEAD, len(order) - 1)), simd.at(order, turn)
        lanes.read_ahead(wiring, soon)
        total = lanes.sum_weights(simd.zeros(bounds, _WIDTH), wiring, unit, seen)
        word = simd.as_word(simd.greater(total, simd.load(bounds, unit * _LANES, _WIDTH)))
        simd.put(words, unit, word ^ (word ^ simd.at(words, unit)) & simd.at(held, unit))


@kernel
def _run(
    wiring: lanes.Wiring, heat: _Heat, group: _Group, middles: np.ndarray, bounds: np.ndarray
) -> None:
    """The last two are scratch, of the narrowest types that hold sums of weights exactly."""
    units = len(bounds)
    order, times_on = np.arange(units, dtype=np.int32), np.zeros(bounds.shape, np.int32)
    words, held = np.zeros(units, np.int64), np.zeros(units, np.int64)
    for unit in range(units):
        middles[unit] = lanes.middle(wiring, unit)
    for lane in range(len(group.states)):
        lanes.insert(group.states[lane], words, 1 << lane)
    for lane in range(len(group.held)):
        lanes.insert(group.held[lane], held, 1 << lane)
    for done in range(heat.sweeps):
        sweep = heat.first_sweep + done
        if not heat.synchronous:
            permutation(heat.key, sweep, order)
        logits = thermal_noise.logits(heat.key, group.numbers, sweep, units)
        _set_bounds(middles, heat.spread, logits, bounds)
        _sweep(wiring, order, bounds, words.copy() if heat.synchronous else words, held, words)
        if done >= heat.sweeps - heat.averaged:
            for unit in range(units):
                so_far = simd.load(times_on, unit * _LANES, _WIDTH)
                on = simd.load_mask(words, unit, _WIDTH)
                simd.store(times_on, unit * _LANES, simd.select(on, simd.add(so_far, 1), so_far))
    for lane in range(len(group.states)):
        lanes.extract(words, lane, group.states[lane])
        for unit in range(units):
            group.totals[lane, unit] = 2 * times_on[unit, lane] - heat.averaged


def recall(network: Network, probes: Probes, dynamics: RecallSettings) -> RecallResult:
    states = on_host(probes.states).copy()
    held = (
        states[:, :0]
        if probes.clamp_mask is None
        else on_host(probes.clamp_mask).astype(np.int8, "C")
    )
    totals, units = np.zeros(states.shape, np.int32), states.shape[2]
    spreads, averaged = (
        thermal_noise.spreads(network, dynamics.temperature),
        int(dynamics.averaged_sweeps),
    )
    timing = (int(probes.first_sweep), int(dynamics.max_sweeps), averaged, dynamics.synchronous)
    wiring_of = lanes.wirings(network)

    def recall_member(member: int) -> None:
        count, wiring = int(probes.counts[member]), wiring_of(member)
        heat = _Heat(probes.order_keys[member], spreads[member], *timing)
        real, whole = (np.float32, np.int16) if wiring.wide is None else (float, wiring.wide.dtype)

        def recall_group(first: int) -> None:
            part = member, slice(first, min(count, first + _LANES))
            numbers = np.resize(probes.noise_numbers[part[1]], _LANES)
            group = _Group(numbers, states[part], held[part], totals[part])
            _run(wiring, heat, group, np.empty(units, real), np.empty((units, _LANES), whole))

        for_each(recall_group, range(0, count, _LANES))

    for_each(recall_member, np.flatnonzero(probes.counts).tolist())
    sweeps = np.full(states.shape[:2], dynamics.max_sweeps, np.int32)
    return RecallResult(states, sweeps, np.full(sweeps.shape, Stop.CAP, np.int8), totals)

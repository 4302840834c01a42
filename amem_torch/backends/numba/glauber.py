"""Recall at a temperature. No probe comes to rest, so each keeps one lane from start to end.

Before each sweep, its noise is turned into an integer bound for each unit and probe. A unit turns
on if the weights of the afferents that are on add up to more. A few probes go singly instead.
"""

from typing import NamedTuple

import numpy as np

from amem_torch.backends import thermal_noise
from amem_torch.backends.base import Probes, RecallResult, RecallSettings, Stop
from amem_torch.backends.numba import lanes, singly
from amem_torch.backends.numba.prepared import (
    KernelNetwork,
    Prepared,
    Terms,
    exact_field,
    for_each_network,
    offset_of,
)
from amem_torch.core.network import Network
from amem_torch.core.rng import permutation
from amem_torch.jit import inlined, kernel, simd
from amem_torch.utils.threads import for_each

_LANES = 32
_LOOK_AHEAD = 4
_LARGEST_BOUND = 2.0**30
_FLIPS = 0.15  # a guess at the share of units that flip in a sweep


class _NoisySchedule(NamedTuple):
    """One network's sweeps, and the size of their noise."""

    order_key: np.uint64
    spread: np.float32  # T / 2, in weight steps
    first_sweep: int
    sweeps: int
    averaged: int  # the last sweeps, whose states are summed
    synchronous: bool


class _Units(NamedTuple):
    """A field is about (the sum of rounded weights) / scale - offset. Each is (units,)."""

    offsets: np.ndarray
    scales: np.ndarray
    errors: np.ndarray  # the most by which rounding moves that sum or its bound


@kernel
def _describe(net: KernelNetwork, units: _Units) -> None:
    for unit in range(len(net.shifts)):
        shift, degree = net.shifts[unit, 0], net.rows[unit + 1] - net.rows[unit]
        units.offsets[unit], units.scales[unit] = offset_of(net, unit), 0.5 / (1 << shift)
        units.errors[unit] = degree // 2 + 3 if shift else 0


@inlined
def _bound(units: _Units, unit: int, noise: np.float32) -> np.int32:
    bound = np.floor((np.floor(noise) + units.offsets[unit]) * units.scales[unit])
    return np.int32(min(max(bound, -_LARGEST_BOUND), _LARGEST_BOUND))


@inlined
def _is_above(field: int, noise: np.float32) -> bool:
    return field > int(min(max(np.floor(noise), -(2.0**62)), 2.0**62))


@inlined
def _new_word(
    net: KernelNetwork,
    terms: Terms,
    units: _Units,
    unit: int,
    soon: int,
    seen: np.ndarray,
    indices: np.ndarray,
    spread: np.float32,
    logits: np.ndarray,
    bounds: np.ndarray,
) -> int:
    """A unit's next state in each lane, from its rows of `logits` (units, probes) and `bounds`."""
    bound, error = simd.load(bounds, unit * _LANES, lanes.WIDTH_32), units.errors[unit]
    excess = simd.subtract(lanes.sum_terms(terms, unit, soon, seen, indices, lanes.WIDTH_32), bound)
    word = simd.as_word(simd.greater(excess, error))
    if error:
        unsure = simd.bit_and(simd.greater(excess, -error), simd.less(excess, error + 1))
        left = simd.as_word(unsure) & (1 << logits.shape[1]) - 1
        while left:
            lane, left = lanes.lowest_bit(left), left & (left - 1)
            field = exact_field(net, unit, seen, lane, 1)
            word |= np.int64(_is_above(field, spread * logits[unit, lane])) << lane
    return word


@kernel
def _sweep_lanes(
    net: KernelNetwork,
    units: _Units,
    schedule: _NoisySchedule,
    numbers: np.ndarray,  # (probes,): each one's stream of noise
    states: np.ndarray,  # int8 (probes, units)
    clamp_mask: np.ndarray,  # the same, or with no rows
    totals: np.ndarray,  # int32 (probes, units)
    terms: Terms,
) -> None:
    """Make all the sweeps of up to _LANES probes, and write their `states` and `totals`."""
    count, size = states.shape
    order, length = np.arange(size, dtype=np.int32), len(terms.values) // size
    bounds, times_on = np.zeros((size, _LANES), np.int32), np.zeros((size, _LANES), np.int32)
    words, clamps = np.zeros(size, np.int64), np.zeros(size, np.int64)
    indices = simd.aligned_zeros(lanes.index_bytes(terms), np.int8)
    each, octets = np.arange(count), np.zeros(size, np.uint8)
    lanes.insert(states, each, words, octets)
    lanes.insert(clamp_mask, each[: len(clamp_mask)], clamps, octets)
    for done in range(schedule.sweeps):
        sweep, seen = schedule.first_sweep + done, words.copy() if schedule.synchronous else words
        if not schedule.synchronous:
            permutation(schedule.order_key, sweep, order)
        logits = thermal_noise.logits(schedule.order_key, numbers, sweep, size)
        for unit in range(size):
            drawn, row = logits[unit], bounds[unit]
            for lane in range(count):
                row[lane] = _bound(units, unit, schedule.spread * drawn[lane])
        lanes.update_indices(terms, indices, words, 0, size)
        for place in range(size):
            unit, soon = simd.at(order, place), simd.at(order, min(place + _LOOK_AHEAD, size - 1))
            lanes.read_ahead(terms, soon, length)
            word = _new_word(
                net, terms, units, unit, soon, seen, indices, schedule.spread, logits, bounds
            )
            simd.put(words, unit, word ^ (word ^ simd.at(words, unit)) & simd.at(clamps, unit))
            lanes.update_indices(terms, indices, seen, unit, unit + 1)
        for unit in range(size if done >= schedule.sweeps - schedule.averaged else 0):
            so_far = simd.load(times_on, unit * _LANES, lanes.WIDTH_32)
            on = simd.load_mask(words, unit, lanes.WIDTH_32)
            simd.store(times_on, unit * _LANES, simd.select(on, simd.add(so_far, 1), so_far))
    lanes.extract(words, (1 << count) - 1, states, each, octets)
    for lane in range(count):
        for unit in range(size):
            totals[lane, unit] = 2 * times_on[unit, lane] - schedule.averaged


@kernel
def _sweep_singly(
    net: KernelNetwork,
    units: _Units,
    schedule: _NoisySchedule,
    numbers: np.ndarray,
    states: np.ndarray,
    clamp_mask: np.ndarray,
    totals: np.ndarray,
    outgoing: singly.Efferents,
) -> None:
    """As `_sweep_lanes`, with each probe's sums kept."""
    count, size = states.shape
    order, flips = np.arange(size, dtype=np.int32), np.empty(size, np.int32)
    kept_sums = np.zeros((count, singly.padded(size)), np.int32)
    for probe in range(count):
        singly.add_all_efferents(outgoing, states[probe], flips, kept_sums[probe])
    for done in range(schedule.sweeps):
        sweep = schedule.first_sweep + done
        if not schedule.synchronous:
            permutation(schedule.order_key, sweep, order)
        logits = thermal_noise.logits(schedule.order_key, numbers, sweep, size)
        for probe in range(count):
            state, own, waiting = states[probe], kept_sums[probe], 0
            for place in range(size):
                unit = simd.at(order, place)
                noise, error = schedule.spread * logits[unit, probe], units.errors[unit]
                excess = simd.at(own, unit) - _bound(units, unit, noise)
                is_on = excess > 0
                if error and abs(excess) <= error:
                    is_on = _is_above(singly.field_of(net, unit, state), noise)
                if is_on != (state[unit] > 0) and not (len(clamp_mask) and clamp_mask[probe, unit]):
                    flips[waiting], waiting = unit, waiting + 1
                while waiting and (place + 1 == size or not schedule.synchronous):
                    waiting -= 1
                    unit = simd.at(flips, waiting)
                    state[unit] = -state[unit]
                    singly.add_efferents(outgoing, unit, simd.at(state, unit), own)
            for unit in range(size if done >= schedule.sweeps - schedule.averaged else 0):
                totals[probe, unit] += state[unit]


def recall(network: Network, probes: Probes, settings: RecallSettings) -> RecallResult:
    """Make `max_sweeps` noisy sweeps of every probe, and sum its last states."""
    states, clamp_mask = lanes.states_and_clamps(probes)
    totals, size = np.zeros(states.shape, np.int32), states.shape[2]
    spreads = thermal_noise.spreads(network, settings.temperature)
    counts = (int(probes.first_sweep), int(settings.max_sweeps), int(settings.averaged_sweeps))
    connectivity = network.connectivity

    def recall_member(member: int, prepared: Prepared) -> None:
        count, key = int(probes.counts[member]), probes.order_keys[member]
        schedule = _NoisySchedule(key, spreads[member], *counts, settings.synchronous)
        units = _Units(np.empty(size), np.empty(size), np.empty(size, np.int64))
        _describe(prepared.net, units)
        costs = singly.costs_of(connectivity, member, prepared)

        def recall_group(first: int) -> None:
            part = member, slice(first, min(count, first + _LANES))
            numbers = np.ascontiguousarray(probes.noise_numbers[part[1]], np.int64)
            arrays = (numbers, states[part], clamp_mask[part], totals[part])
            if singly.is_quicker(costs, len(numbers), schedule.sweeps, _FLIPS * schedule.sweeps):
                outgoing = singly.efferents_of(connectivity, member, prepared)
                _sweep_singly(prepared.net, units, schedule, *arrays, outgoing)
            else:
                _sweep_lanes(prepared.net, units, schedule, *arrays, prepared.terms)

        for_each(recall_group, range(0, count, _LANES))

    for_each_network(recall_member, network, np.flatnonzero(probes.counts).tolist())
    sweeps = np.full(states.shape[:2], settings.max_sweeps, np.int32)
    return RecallResult(states, sweeps, np.full(sweeps.shape, Stop.CAP, np.int8), totals)

"""Synchronous recall that finds cycles of any period, where the kernels see none longer than two.

This is the baby-step giant-step method. Recall is made in *strides* of several sweeps, and the
states between them are kept. A probe at the cap then goes on for less than a stride, a sweep at a
time. If its cycle had closed by the cap, it meets a state that was kept.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from amem_torch.backends.base import Backend, Probes, RecallResult, RecallSettings, Stop
from amem_torch.core.network import Network, on_host

_MOST_STRIDES = 16  # each keeps a bit for every unit of every probe
_PERIODS = np.array([{Stop.FIXED_POINT: 1, Stop.CYCLE: 2}.get(stop, 0) for stop in Stop], np.int64)


def short_periods(stops: np.ndarray) -> np.ndarray:
    """1 at rest, 2 in a two-cycle, and otherwise 0."""
    return _PERIODS.take(stops, mode="clip")


def only(probes: Probes, wanted: np.ndarray) -> Probes:
    """Those probes that are `wanted` (runs, probes), in their order and on the host."""
    counts, runs = wanted.sum(1), np.arange(len(wanted))[:, None]
    chosen = runs, np.argsort(~wanted, axis=1, kind="stable")[:, : counts.max()]
    clamp_mask = None if probes.clamp_mask is None else on_host(probes.clamp_mask)[chosen]
    return Probes(on_host(probes.states)[chosen], counts, probes.order_keys, clamp_mask)


def recall_with_periods(
    backend: Backend, network: Network, probes: Probes, cap: int
) -> tuple[RecallResult, np.ndarray]:
    """What the backend's own recall gives, on the host; and each probe's period."""

    def run(given: Probes, sweeps: int) -> list[np.ndarray]:
        result = backend.recall(network, given, RecallSettings(True, sweeps))
        return backend.fetch([result.states, result.sweeps, result.stops])

    def run_only(starts: np.ndarray, wanted: np.ndarray, sweeps: int) -> list[np.ndarray]:
        given = only(replace(probes, states=starts), wanted)
        return [each[given.is_real] for each in run(given, sweeps)]

    stride = max(2, -(-cap // min(math.isqrt(cap), _MOST_STRIDES)))
    times = [0, *range(cap % stride or stride, cap + 1, stride)]
    starts, (states, sweeps, stops) = on_host(probes.states), run(probes, times[1])
    capped, kept = (stops == Stop.CAP.value) & probes.is_real, []
    for done, until in pairwise(times[1:]):
        if not capped.any():
            break
        kept.append(_packed(states))
        states[capped], made, stops[capped] = run_only(states, capped, until - done)
        sweeps[capped] = done + made
        # A two-cycle that closes on the first sweep of a stride is seen only on the second.
        if (unsure := capped & (stops == Stop.CYCLE.value) & (sweeps == done + 2)).any():
            states[unsure], sweeps[unsure], _ = run_only(starts, unsure, cap)
        capped &= stops == Stop.CAP.value
    periods = short_periods(stops)
    if capped.any():
        trail = np.stack([_packed(starts), *kept, _packed(states)])[:, capped]
        ends, ages = only(replace(probes, states=states), capped), cap - np.array(times)[:, None]
        in_doubt = np.zeros_like(capped)
        periods[capped], in_doubt[capped] = _cycles_met(run, ends, trail, ages, stride)
        for period in np.unique(periods[in_doubt]).tolist():
            late = in_doubt & (periods == period)
            earlier = run_only(starts, late, cap - period)[0] if period < cap else starts[late]
            periods[late] *= (earlier == states[late]).all(1)
    return RecallResult(states, sweeps, stops), periods


def _cycles_met(
    run: Callable[[Probes, int], list[np.ndarray]],
    ends: Probes,
    trail: np.ndarray,
    ages: np.ndarray,
    stride: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each real probe's period or 0, and whether its cycle may have closed only after the cap.

    `trail` (times, real probes, bytes) has their packed states at `ages` (times, 1) sweeps before
    the cap, from the start to the end.
    """
    is_real, too_long = ends.is_real, ages.max() + 1
    periods, in_cycle_for = np.full(trail.shape[1], too_long), np.zeros(trail.shape[1], np.int64)
    for ahead in range(stride):
        ends = replace(ends, states=run(ends, 1)[0]) if ahead else ends
        meets = (trail == _packed(ends.states)[is_real]).all(2) & (ages + ahead > 0)
        periods = np.minimum(periods, np.where(meets, ages + ahead, too_long).min(0))
        in_cycle_for = np.maximum(in_cycle_for, (meets * ages).max(0))
    periods[periods == too_long] = 0
    return periods, in_cycle_for < periods


def _packed(states: np.ndarray) -> np.ndarray:
    return np.packbits(states > 0, axis=2)

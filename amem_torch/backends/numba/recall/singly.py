"""Asynchronous recall of one probe at a time, for when few probes are left or few units flip.

The probe's fields are kept, so a visit is one test, and a flip updates the units that it feeds.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from amem_torch.backends.numba.recall import job, lanes
from amem_torch.core.network import Connectivity, efferents
from amem_torch.core.rng import permutation
from amem_torch.jit import GROUP, inlined, kernel, simd, width_of

# Efferents take 12 bytes a connection, which larger networks are spared.
_MOST_CONNECTIONS = 2**22
_KEPT_TURNS = 2**21
_ONE_GROUP = width_of(GROUP)


class Efferents(NamedTuple):
    offsets: np.ndarray
    targets: np.ndarray
    edges: np.ndarray  # counted from the network's first


_known: WeakKeyDictionary[Connectivity, dict[int, Efferents]] = WeakKeyDictionary()


def efferents_of(connectivity: Connectivity, member: int) -> Efferents:
    """Kept as long as the network, on which a measure recalls many times."""
    known = _known.setdefault(connectivity, {})
    if member not in known:
        known[member] = Efferents(*efferents(connectivity.rows_of(member), connectivity.sources))
    return known[member]


def suits(wiring: lanes.Wiring, timing: job.Timing, table: job.Table) -> bool:
    """Fields must fit 32 bits, and have no dead zone."""
    return (
        not (timing.synchronous or len(table.held))
        and wiring.weights.itemsize == 4
        and wiring.degree * len(wiring.table) <= _MOST_CONNECTIONS
        and (wiring.wide is None or bool(wiring.table[:, lanes.REACH].max() < 2**28))
    )


@inlined
def _sweep(
    order: np.ndarray, state: np.ndarray, fields: np.ndarray, feeds: Efferents, steps: np.ndarray
) -> bool:
    changed = False
    for turn in range(len(order)):
        unit = simd.at(order, turn)
        if simd.at(fields, unit) * simd.at(state, unit) < 0:
            sign, changed = -simd.at(state, unit), True
            simd.put(state, unit, sign)
            for place in range(simd.at(feeds.offsets, unit), simd.at(feeds.offsets, unit + 1)):
                target = simd.at(feeds.targets, place)
                simd.put(fields, target, simd.at(fields, target) + sign * simd.at(steps, place))
    return changed


@kernel
def settle(
    wiring: lanes.Wiring,
    feeds: Efferents,
    timing: job.Timing,
    aims: job.Aims,
    table: job.Table,
    riders: np.ndarray,
) -> None:
    """Finish the probes that `riders` lists, in that order, or stop once the quota is passed."""
    units, first_edge = table.states.shape[1], wiring.table[0, lanes.START]
    steps = np.empty(len(feeds.edges), np.int32)
    for place in range(len(steps)):
        steps[place] = 2 * simd.at(wiring.weights, first_edge + simd.at(feeds.edges, place))
    # The probes share their update orders, so as many as fit are kept.
    kept = min(timing.cap - timing.start, 1 + _KEPT_TURNS // units)
    orders, numbers = np.empty((kept, units), np.int32), np.zeros(kept, np.int64)
    start_fields, fields = np.empty((units, GROUP), np.int32), np.empty(units, np.int32)

    for place in range(len(riders)):
        if job.over_quota(aims):
            return
        if place % GROUP == 0:
            words = np.zeros(units, np.int64)
            for lane in range(min(GROUP, len(riders) - place)):
                lanes.insert(table.states[riders[place + lane]], words, 1 << lane)
            for unit in range(units):
                on = lanes.sum_weights(simd.zeros(np.int32, _ONE_GROUP), wiring, unit, words)
                field = simd.subtract(simd.add(on, on), lanes.middle(wiring, unit))
                simd.store(start_fields, unit * GROUP, field)
        for unit in range(units):
            fields[unit] = start_fields[unit, place % GROUP]
        probe, sweep = riders[place], timing.start
        while sweep < timing.cap:
            slot = sweep % kept
            if numbers[slot] != sweep + 1:
                permutation(timing.key, timing.first_sweep + sweep, orders[slot])
                numbers[slot] = sweep + 1
            if not _sweep(orders[slot], table.states[probe], fields, feeds, steps):
                break
            sweep += 1
        job.record(table, aims, probe, job.CAP if sweep == timing.cap else job.FIXED_POINT, sweep)

"""Loads units into the lanes of a vector, for the two kernels of `ll` that train one in each.

All lanes visit the same pattern together, so nothing branches. A lane is *busy* until an epoch
leaves it unchanged. Those that have finished get new units once they have idled for about as long
as loading would take.
"""

import functools
from typing import NamedTuple

import numpy as np

from amem_torch.backends.numba.unit_queue import IDLE, TrainingState, take_unit
from amem_torch.jit import GROUP, Width, inlined, simd
from amem_torch.utils.arrays import allocate


class Lanes(NamedTuple):
    """The units in training. The lane is the last axis of every array."""

    units: np.ndarray  # or IDLE
    degrees: np.ndarray
    epochs: np.ndarray
    is_new: np.ndarray  # 1 where the last `refill` emptied the lane, or put a unit in it
    by_slot: np.ndarray  # int32 (32 patterns, afferent): the inputs, and 0 past the degree
    by_pattern: np.ndarray  # int16 (pattern, 16 afferents): the same bits


@functools.cache
def lane_count() -> int:
    """As many 16-bit lanes as one register holds."""
    return 32 if simd.cpu_has("avx512bw") else 16


def empty_lanes(state: TrainingState, queue: np.ndarray) -> Lanes:
    """Room for any unit of the queue, whose first is the widest."""
    lanes, words = lane_count(), len(state.planes)
    groups = -(-int(state.rows[queue[0] + 1] - state.rows[queue[0]]) // GROUP)
    by_slot = allocate(np.int32, words, groups * GROUP, lanes)
    # An odd length of row spreads the patterns over the sets of the cache.
    by_pattern = allocate(np.int16, 32 * words, groups | 1, lanes)
    degrees, epochs, is_new = np.zeros((3, lanes), np.int32)
    return Lanes(np.full(lanes, IDLE), degrees, epochs, is_new, by_slot, by_pattern)


@inlined
def refill(state: TrainingState, queue: np.ndarray, busy: int, lanes: Lanes, width: Width) -> int:
    """Load new units into the lanes whose bits are not in `busy`, and return the widest degree."""
    count, (words, slots, _) = GROUP * len(width), lanes.by_slot.shape
    for lane in range(count):
        is_new = not (busy >> lane) & 1
        simd.put(lanes.is_new, lane, np.int64(is_new))
        if not is_new:
            continue
        unit, start, degree = take_unit(state, queue), 0, 0
        if unit != IDLE:
            start = simd.at(state.rows, unit)
            degree = simd.at(state.rows, unit + 1) - start
            simd.put(lanes.epochs, lane, simd.at(state.epochs, unit))
        for word in range(words):
            plane, column = word * len(state.signs), word * slots * count + lane
            own = simd.at(state.planes, plane + max(unit, 0))
            for slot in range(degree):
                theirs = simd.at(state.signed_planes, plane + simd.at(state.sources, start + slot))
                simd.put(lanes.by_slot, column + slot * count, own ^ theirs)
            for slot in range(degree, simd.at(lanes.degrees, lane)):
                simd.put(lanes.by_slot, column + slot * count, 0)
        simd.put(lanes.units, lane, unit)
        simd.put(lanes.degrees, lane, degree)
    widest = simd.largest(simd.load(lanes.degrees, 0, width))
    step = lanes.by_pattern.shape[1] * count
    for first in range(0, state.load, GROUP):
        for slot in range(0, widest, GROUP):
            block, place = lanes.by_slot[first >> 5, slot:], first * step + slot // GROUP * count
            simd.transpose(block, first & 31, lanes.by_pattern, place, step, width)
    return widest

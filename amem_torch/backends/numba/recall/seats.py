"""Where a group's probes sit: each has a lane in a block of 64.

As probes finish, the last ones move into their seats, so that fewer and narrower blocks are left.
"""

import itertools
from typing import NamedTuple

import numpy as np

from amem_torch.backends.numba.recall import job, lanes
from amem_torch.jit import inlined, simd


class Seats(NamedTuple):
    riders: np.ndarray  # the probe in each seat
    running: np.ndarray  # a bit for each seat
    stirred: np.ndarray  # (blocks, tiles)
    # A block's words have four parts: the states, those a sweep earlier, held bits and goals.
    words: np.ndarray
    cuts: tuple[int, int, int]  # where the last three begin


def empty(riders: np.ndarray, units: int, tile_shift: int, needed: list[bool]) -> Seats:
    """`needed` says which of the four parts are; the others are empty."""
    blocks = -(-len(riders) // 64)
    first, second, third, end = itertools.accumulate(units * each for each in needed)
    stirred = np.ones((blocks, units >> tile_shift if tile_shift >= 0 else 0), np.int8)
    words = np.zeros((blocks, end), np.int64)
    return Seats(riders.copy(), np.zeros(blocks, np.int64), stirred, words, (first, second, third))


@inlined
def board(seats: Seats, table: job.Table, aims: job.Aims) -> None:
    riders, alike = seats.riders, 0
    for seat in range(len(riders)):
        probe, block, bit = riders[seat], seat >> 6, 1 << (seat & 63)
        seats.running[block] |= bit
        words, (first, second, third) = seats.words[block], seats.cuts
        lanes.insert(table.states[probe], words[:first], bit)
        if len(table.held):
            lanes.insert(table.held[probe], words[second:third], bit)
        if aims.stable:  # neighbours with one goal get it together
            alike, target = alike | bit, aims.targets[probe]
            if bit < 0 or seat + 1 == len(riders) or aims.targets[riders[seat + 1]] != target:
                lanes.insert(aims.patterns[target], words[third:], alike)
                alike = 0


@inlined
def lanes_for(count: int) -> int:
    """The lanes that a sweep of so many seats works on: the last block has 16, 32 or 64."""
    return (count + 63) & -64 if (count - 1) & 32 else (count + 15) & -16


@inlined
def _is_running(seats: Seats, seat: int) -> int:
    return (simd.at(seats.running, seat >> 6) >> (seat & 63)) & 1


@inlined
def alight(seats: Seats, table: job.Table) -> None:
    """Write the states of the running probes to the table."""
    for seat in range(len(seats.riders)):
        if _is_running(seats, seat):
            now = seats.words[seat >> 6][: seats.cuts[0]]
            lanes.extract(now, seat & 63, table.states[seats.riders[seat]])


@inlined
def close_up(seats: Seats, taken: int, left: int) -> None:
    """Move the probes that still run, of the first `taken` seats, into the first `left`."""
    free = np.int64(0)
    for seat in range(left, taken):
        if not _is_running(seats, seat):
            continue
        while _is_running(seats, free):
            free += 1
        block, new_block = seat >> 6, free >> 6
        seats.riders[free] = seats.riders[seat]
        seats.running[block] ^= 1 << (seat & 63)
        seats.running[new_block] ^= 1 << (free & 63)
        lanes.move(seats.words[block], seat & 63, seats.words[new_block], free & 63)
        stirred, new_stirred = seats.stirred[block], seats.stirred[new_block]
        for tile in range(len(stirred)):
            new_stirred[tile] |= stirred[tile] > 0

"""One sweep of up to 64 probes at once: a unit's state is a word with a bit for each probe.

In a local network the units are cut into tiles, each fed only by itself and the two beside it.
A unit is skipped if nothing in those three has flipped in this sweep or the last.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from amem_torch.core.network import Network, on_host
from amem_torch.jit import inlined, kernel, simd, width_of

# The columns of the table that describe_units() fills.
START, END, OFF_BELOW, ON_ABOVE, REACH = range(5)
_QUARTER, _HALF, _FULL = width_of(16), width_of(32), width_of(64)
_LOOK_AHEAD, _CACHED_CONNECTIONS = 8, 60_000
_FEWEST_TILES = 16
# A tile's memory of a flip: it fades by one each sweep.
JUST_FLIPPED = 2


class Wiring(NamedTuple):
    """One network. Its connections lie among those of the whole batch."""

    table: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    degree: int  # the mean, rounded down
    tile_shift: int
    # An empty array of the type for sums beyond 16 bits. If there are none, no code is made for it.
    wide: np.ndarray | None


def wirings(network: Network) -> Callable[[int], Wiring]:
    """A function from a member of the batch to its wiring."""
    connectivity, weights = network.connectivity, on_host(network.weights)
    biases = on_host(network.biases_or_zeros())

    def wiring_of(member: int) -> Wiring:
        rows = connectivity.rows_of(member)
        for kind in (weights.dtype, np.dtype(np.int64)):
            table = np.empty((connectivity.units, 5), kind)
            reach = describe_units(rows, weights, biases[member], network.rounding, table)
            if max(reach, rows[-1]) <= np.iinfo(kind).max:
                break
        wide = None if reach < 2**15 else np.empty(0, kind)
        degree, shift = (
            int(rows[-1] - rows[0]) // connectivity.units,
            tile_shift(rows, connectivity.sources),
        )
        return Wiring(table, connectivity.sources, weights, degree, shift, wide)

    return wiring_of


@kernel
def describe_units(
    rows: np.ndarray, weights: np.ndarray, biases: np.ndarray, rounding: int, table: np.ndarray
) -> int:
    """A field is 2 * (the weights of the afferents that are on) - (all weights) + the bias.

    So a unit compares that first sum with two bounds. REACH is the most that the sum can be, and
    the largest is returned.
    """
    largest = 0
    for unit in range(len(table)):
        total = size = 0
        for edge in range(rows[unit], rows[unit + 1]):
            total += simd.at(weights, edge)
            size += abs(simd.at(weights, edge))
        total -= biases[unit]
        size += abs(biases[unit])
        dead_zone = rounding * (rows[unit + 1] - rows[unit])
        table[unit, START], table[unit, END] = rows[unit], rows[unit + 1]
        table[unit, OFF_BELOW] = (total - dead_zone + 1) >> 1
        table[unit, ON_ABOVE] = (total + dead_zone) >> 1
        table[unit, REACH] = reach = (size + abs(total)) // 2 + dead_zone
        largest = max(largest, reach)
    return largest


@kernel
def tile_shift(rows: np.ndarray, sources: np.ndarray) -> int:
    """log2 of the tile size, or -1 if connections reach too far for tiles to help."""
    units, shift = len(rows) - 1, 4
    for unit in range(units):
        span = 0
        for edge in range(rows[unit], rows[unit + 1]):
            apart = abs(simd.at(sources, edge) - unit)
            span = max(span, min(apart, units - apart))
        while 1 << shift < span:
            shift += 1
        if units >> shift < _FEWEST_TILES:
            return -1
    return shift


@inlined
def _tile(unit: int, stirred: np.ndarray, shift: int) -> int:
    """The last tile takes the remainder, so that none is narrower than a connection is long."""
    return min(unit >> shift, len(stirred) - 1)


@inlined
def _may_flip(unit: int, stirred: np.ndarray, shift: int) -> bool:
    return shift < 0 or simd.at(stirred, _tile(unit, stirred, shift)) > 0


@inlined
def sum_weights(like: Any, wiring: Wiring, unit: int, words: np.ndarray) -> Any:
    """In each lane, the weights of the afferents that are on, in the type of the vector `like`."""
    start, end = simd.at(wiring.table, 5 * unit + START), simd.at(wiring.table, 5 * unit + END)
    return simd.sum_where(like, wiring.weights, wiring.sources, words, start, end)


@inlined
def middle(wiring: Wiring, unit: int) -> int:
    """Twice that sum, less this, is the unit's field."""
    return simd.at(wiring.table, 5 * unit + OFF_BELOW) + simd.at(wiring.table, 5 * unit + ON_ABOVE)


@inlined
def _respond(nothing: Any, wiring: Wiring, unit: int, words: np.ndarray) -> int:
    """The unit's new word. `nothing` is a zero vector wide enough for its sums."""
    total = sum_weights(nothing, wiring, unit, words)
    on = simd.as_word(simd.greater(total, simd.at(wiring.table, 5 * unit + ON_ABOVE)))
    off = simd.as_word(simd.less(total, simd.at(wiring.table, 5 * unit + OFF_BELOW)))
    return (simd.at(words, unit) | on) & ~off


@inlined
def _new_word(wiring: Wiring, unit: int, words: np.ndarray, lanes: int, wide: Any) -> int:
    if wide is not None and simd.at(wiring.table, 5 * unit + REACH) >= 2**15:
        if lanes <= 32:
            return _respond(simd.zeros(wide, _HALF), wiring, unit, words)
        return _respond(simd.zeros(wide, _FULL), wiring, unit, words)
    if lanes <= 16:
        return _respond(simd.zeros(np.int16, _QUARTER), wiring, unit, words)
    if lanes <= 32:
        return _respond(simd.zeros(np.int16, _HALF), wiring, unit, words)
    return _respond(simd.zeros(np.int16, _FULL), wiring, unit, words)


@inlined
def read_ahead(wiring: Wiring, unit: int) -> None:
    """As many connections as the mean unit has: a loop of one length is never mispredicted."""
    first = simd.at(wiring.table, 5 * unit + START)
    for edge in range(first, first + wiring.degree + 16, 16):
        simd.prefetch(wiring.sources, edge)
        simd.prefetch(wiring.weights, edge)


@inlined
def sweep(
    wiring: Wiring,
    order: np.ndarray,
    words: np.ndarray,
    held: np.ndarray,
    updated: np.ndarray,
    stirred: np.ndarray,
    running: int,
    lanes: int,
) -> tuple[int, int, int]:
    """Read `words` and write `updated`: the same array, or a copy.

    Return the changed lanes, the number of flips, and the number of units that were not skipped.
    """
    table, shift = wiring.table, wiring.tile_shift
    reads_ahead = wiring.degree * len(table) > _CACHED_CONNECTIONS
    changed = flipped = visited = 0
    for turn in range(len(order)):
        if reads_ahead and turn + 2 * _LOOK_AHEAD < len(order):
            soon, later = simd.at(order, turn + _LOOK_AHEAD), simd.at(order, turn + 2 * _LOOK_AHEAD)
            if _may_flip(later, stirred, shift):
                simd.prefetch(table, 5 * later)
            if _may_flip(soon, stirred, shift):
                read_ahead(wiring, soon)
        unit = simd.at(order, turn)
        if not _may_flip(unit, stirred, shift):
            continue
        flips = (
            _new_word(wiring, unit, words, lanes, wiring.wide) ^ simd.at(words, unit)
        ) & running
        if len(held):
            flips &= ~simd.at(held, unit)
        simd.put(updated, unit, simd.at(words, unit) ^ flips)
        changed, flipped, visited = changed | flips, flipped + simd.popcount(flips), visited + 1
        if shift >= 0 and flips:
            tile = _tile(unit, stirred, shift)
            stirred[tile - 1] = stirred[tile] = stirred[tile + 1 - len(stirred)] = JUST_FLIPPED
    for tile in range(len(stirred)):
        stirred[tile] = max(stirred[tile] - 1, 0)
    return changed, flipped, visited


@inlined
def insert(state: np.ndarray, words: np.ndarray, mask: int) -> None:
    """Put a state in every lane of the mask. They must be empty."""
    for unit in range(len(words)):
        words[unit] |= mask if state[unit] > 0 else 0


@inlined
def extract(words: np.ndarray, lane: int, state: np.ndarray) -> None:
    for unit in range(len(words)):
        state[unit] = 2 * ((words[unit] >> lane) & 1) - 1


@inlined
def move(words: np.ndarray, lane: int, others: np.ndarray, other_lane: int) -> None:
    if words.ctypes.data == others.ctypes.data:  # LLVM vectorises this only as a loop of its own
        for unit in range(len(words)):
            words[unit] ^= ((words[unit] >> lane ^ words[unit] >> other_lane) & 1) << other_lane
    else:
        for unit in range(len(words)):
            others[unit] ^= ((words[unit] >> lane ^ others[unit] >> other_lane) & 1) << other_lane


@inlined
def differing(words: np.ndarray, others: np.ndarray) -> int:
    lanes = 0
    for unit in range(len(words)):
        lanes |= words[unit] ^ others[unit]
    return lanes

"""Fields and sweeps for up to 64 probes at once.

Each probe has a lane: one bit of an int64 word, and one element of a vector of sums. `words` is
int64 (units,), with a word for each unit.

In a local network the units are cut into tiles, each fed only by itself and the two beside it.
A sweep skips a unit if nothing in those three has flipped in this sweep or the last.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from amem_torch.backends.base import Probes
from amem_torch.core.network import Array, Network, on_host
from amem_torch.jit import inlined, kernel, simd, sums, width_of
from amem_torch.utils.threads import for_each

# The columns of `unit_table`.
START, END, OFF_BELOW, ON_ABOVE, MAX_SUM = range(5)
_WIDTH_16, _WIDTH_32, _WIDTH_64 = width_of(16), width_of(32), width_of(64)
_LOOK_AHEAD, _CACHED_CONNECTIONS = 8, 60_000
_FEWEST_TILES = 16
# A flip sets its tile and the two beside it to this in `dirty_tiles`. Each sweep takes off one.
_JUST_FLIPPED = 2


class KernelNetwork(NamedTuple):
    """One network of a batch, in the form that the recall kernels take."""

    unit_table: np.ndarray  # (units, 5), from `describe_units`
    sources: np.ndarray  # (connections,), of the whole batch
    weights: np.ndarray  # likewise
    mean_degree: int  # rounded down
    tile_shift: int  # see `tile_shift`
    # An empty array of the type for sums beyond 16 bits. If there are none, no code is made for it.
    wide_type: np.ndarray | None

    @property
    def sum_type(self) -> np.dtype:
        """The narrowest integers that hold any sum of one unit's weights."""
        return np.dtype(np.int16) if self.wide_type is None else self.wide_type.dtype


def for_each_network(
    function: Callable[[int, KernelNetwork], None], network: Network, members: Iterable[int]
) -> None:
    """Call function(member, its KernelNetwork) for these members of the batch, in parallel."""
    sources, weights = network.connectivity.sources, np.ascontiguousarray(on_host(network.weights))
    units, biases = network.connectivity.units, on_host(network.biases_or_zeros())

    def run(member: int) -> None:
        rows = network.connectivity.rows_of(member)
        for dtype in (weights.dtype, np.dtype(np.int64)):
            table = np.empty((units, 5), dtype)
            max_sum = describe_units(rows, weights, biases[member], network.rounding, table)
            if max(max_sum, rows[-1]) <= np.iinfo(dtype).max:
                break
        wide_type = None if max_sum < 2**15 else np.empty(0, dtype)
        mean_degree, shift = int(rows[-1] - rows[0]) // units, tile_shift(rows, sources)
        function(member, KernelNetwork(table, sources, weights, mean_degree, shift, wide_type))

    for_each(run, members)


def states_and_clamps(probes: Probes) -> tuple[np.ndarray, np.ndarray]:
    """Copies for kernels, as int8 (batch, probes, units). Without a clamp mask, it has 0 probes."""
    states, mask = on_host(probes.states).copy(), probes.clamp_mask
    return states, states[:, :0] if mask is None else on_host(mask).astype(np.int8, "C")


@kernel
def describe_units(
    rows: np.ndarray, weights: np.ndarray, biases: np.ndarray, rounding: int, unit_table: np.ndarray
) -> int:
    """Fill `unit_table` with each unit's span of connections and its thresholds.

    A field is 2 * (the weights of the afferents that are on) - (all weights) + the bias. So a unit
    compares that first sum with OFF_BELOW and ON_ABOVE. MAX_SUM bounds the size of the sum, and the
    largest of these is returned.
    """
    largest = 0
    for unit in range(len(unit_table)):
        total = size = 0
        for edge in range(rows[unit], rows[unit + 1]):
            total += simd.at(weights, edge)
            size += abs(simd.at(weights, edge))
        total -= biases[unit]
        size += abs(biases[unit])
        dead_zone = rounding * (rows[unit + 1] - rows[unit])
        unit_table[unit, START], unit_table[unit, END] = rows[unit], rows[unit + 1]
        unit_table[unit, OFF_BELOW] = (total - dead_zone + 1) >> 1
        unit_table[unit, ON_ABOVE] = (total + dead_zone) >> 1
        unit_table[unit, MAX_SUM] = max_sum = (size + abs(total)) // 2 + dead_zone
        largest = max(largest, max_sum)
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
def _tile(unit: int, dirty_tiles: np.ndarray, shift: int) -> int:
    """A unit's tile. The last takes the remainder, so none is narrower than a connection's span."""
    return min(unit >> shift, len(dirty_tiles) - 1)


@inlined
def _may_flip(unit: int, dirty_tiles: np.ndarray, shift: int) -> bool:
    return shift < 0 or simd.at(dirty_tiles, _tile(unit, dirty_tiles, shift)) > 0


@inlined
def sum_weights(like: Any, net: KernelNetwork, unit: int, words: np.ndarray) -> Any:
    """In each lane, sum the weights of the afferents that are on, as a vector typed as `like`."""
    start, end = simd.at(net.unit_table, 5 * unit + START), simd.at(net.unit_table, 5 * unit + END)
    return sums.sum_where(like, net.weights, net.sources, words, start, end)


@inlined
def field_offset(net: KernelNetwork, unit: int) -> int:
    """A unit's field is twice its `sum_weights`, less this."""
    table = net.unit_table
    return simd.at(table, 5 * unit + OFF_BELOW) + simd.at(table, 5 * unit + ON_ABOVE)


@inlined
def _threshold(zeros: Any, net: KernelNetwork, unit: int, words: np.ndarray) -> int:
    """The unit's new word: the sign of its field in each lane. `zeros` gives the sums' type."""
    total = sum_weights(zeros, net, unit, words)
    on = simd.as_word(simd.greater(total, simd.at(net.unit_table, 5 * unit + ON_ABOVE)))
    off = simd.as_word(simd.less(total, simd.at(net.unit_table, 5 * unit + OFF_BELOW)))
    return (simd.at(words, unit) | on) & ~off


@inlined
def _new_word(net: KernelNetwork, unit: int, words: np.ndarray, lanes: int, wide_type: Any) -> int:
    """`_threshold`, with the narrowest vector that holds so many lanes of the unit's sums."""
    if wide_type is not None and simd.at(net.unit_table, 5 * unit + MAX_SUM) >= 2**15:
        if lanes <= 32:
            return _threshold(simd.zeros(wide_type, _WIDTH_32), net, unit, words)
        return _threshold(simd.zeros(wide_type, _WIDTH_64), net, unit, words)
    if lanes <= 16:
        return _threshold(simd.zeros(np.int16, _WIDTH_16), net, unit, words)
    if lanes <= 32:
        return _threshold(simd.zeros(np.int16, _WIDTH_32), net, unit, words)
    return _threshold(simd.zeros(np.int16, _WIDTH_64), net, unit, words)


@inlined
def read_ahead(net: KernelNetwork, unit: int) -> None:
    """Prefetch a unit's connections, as many as the mean: a fixed loop is never mispredicted."""
    first = simd.at(net.unit_table, 5 * unit + START)
    for edge in range(first, first + net.mean_degree + 16, 16):
        simd.prefetch(net.sources, edge)
        simd.prefetch(net.weights, edge)


@inlined
def sweep(
    net: KernelNetwork,
    order: np.ndarray,
    words: np.ndarray,
    clamp_words: np.ndarray,
    updated: np.ndarray,
    dirty_tiles: np.ndarray,
    running: int,
    lanes: int,
) -> tuple[int, int, int]:
    """Update the units in `order`, in the lanes of the mask `running`.

    It reads `words` and writes `updated`: the same array, or a copy for a synchronous sweep.
    `clamp_words` may be empty. It returns the mask of the lanes that changed, the number of flips,
    and the number of units that were not skipped.
    """
    unit_table, shift = net.unit_table, net.tile_shift
    reads_ahead = net.mean_degree * len(unit_table) > _CACHED_CONNECTIONS
    changed = flipped = visited = 0
    for place in range(len(order)):
        if reads_ahead and place + 2 * _LOOK_AHEAD < len(order):
            soon = simd.at(order, place + _LOOK_AHEAD)
            later = simd.at(order, place + 2 * _LOOK_AHEAD)
            if _may_flip(later, dirty_tiles, shift):
                simd.prefetch(unit_table, 5 * later)
            if _may_flip(soon, dirty_tiles, shift):
                read_ahead(net, soon)
        unit = simd.at(order, place)
        if not _may_flip(unit, dirty_tiles, shift):
            continue
        word = _new_word(net, unit, words, lanes, net.wide_type)
        flips = (word ^ simd.at(words, unit)) & running
        if len(clamp_words):
            flips &= ~simd.at(clamp_words, unit)
        simd.put(updated, unit, simd.at(words, unit) ^ flips)
        changed, flipped, visited = changed | flips, flipped + simd.popcount(flips), visited + 1
        if shift >= 0 and flips:
            tile = _tile(unit, dirty_tiles, shift)
            dirty_tiles[tile - 1] = dirty_tiles[tile] = _JUST_FLIPPED
            dirty_tiles[tile + 1 - len(dirty_tiles)] = _JUST_FLIPPED
    for tile in range(len(dirty_tiles)):
        dirty_tiles[tile] = max(dirty_tiles[tile] - 1, 0)
    return changed, flipped, visited


@inlined
def insert(state: np.ndarray, words: np.ndarray, mask: int) -> None:
    """Put an int8 (units,) state in every lane of the mask. They must be empty."""
    for unit in range(len(words)):
        words[unit] |= mask if state[unit] > 0 else 0


@inlined
def extract(words: np.ndarray, lane: int, state: np.ndarray) -> None:
    """Copy one lane to an int8 (units,) state."""
    for unit in range(len(words)):
        state[unit] = 2 * ((words[unit] >> lane) & 1) - 1


@inlined
def move(words: np.ndarray, lane: int, others: np.ndarray, other_lane: int) -> None:
    """Copy a lane of `words` to a lane of `others`, which may be the same array."""
    if words.ctypes.data == others.ctypes.data:  # LLVM vectorises this only as a loop of its own
        for unit in range(len(words)):
            words[unit] ^= ((words[unit] >> lane ^ words[unit] >> other_lane) & 1) << other_lane
    else:
        for unit in range(len(words)):
            others[unit] ^= ((words[unit] >> lane ^ others[unit] >> other_lane) & 1) << other_lane


@inlined
def differing(words: np.ndarray, others: np.ndarray) -> int:
    """The mask of the lanes in which two arrays of words differ."""
    lanes = 0
    for unit in range(len(words)):
        lanes |= words[unit] ^ others[unit]
    return lanes


def fields(network: Network, states: Array) -> np.ndarray:
    """The int64 fields of int8 states, both (batch, probes, units)."""
    states, found = np.ascontiguousarray(on_host(states)), np.empty(states.shape, np.int64)

    def fill_member(member: int, net: KernelNetwork) -> None:
        def fill_group(first: int) -> None:
            group, scratch = (member, slice(first, first + 32)), np.empty(32, net.sum_type)
            _fill_fields(net, network.rounding, states[group], scratch, found[group])

        for_each(fill_group, range(0, states.shape[1], 32))

    for_each_network(fill_member, network, range(len(states)))
    return found


@kernel
def _fill_fields(
    net: KernelNetwork, rounding: int, states: np.ndarray, scratch: np.ndarray, found: np.ndarray
) -> None:
    """Write the fields of up to 32 states, (probes, units), to `found`."""
    words = np.zeros(states.shape[1], np.int64)
    for lane in range(len(states)):
        insert(states[lane], words, 1 << lane)
    for unit in range(len(words)):
        simd.store(scratch, 0, sum_weights(simd.zeros(scratch, _WIDTH_32), net, unit, words))
        offset = field_offset(net, unit)
        dead_zone = rounding * (net.unit_table[unit, END] - net.unit_table[unit, START])
        for lane in range(len(states)):
            field = 2 * simd.at(scratch, lane) - offset
            found[lane, unit] = field if abs(field) > dead_zone else 0

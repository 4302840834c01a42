"""A network in the form that the recall kernels take.

A field is 2 * (the weights of the afferents that are on) - (all weights) + the bias. So a unit
compares that first sum with two thresholds. Kernels add up 16-bit integers, a *chunk* of a unit's
connections at a time. Weights that are too large for that are rounded, and the thresholds move
apart by all that rounding can do. Only a sum between them is worked out exactly, by `exact_field`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from amem_torch.backends.base import once_per_connectivity
from amem_torch.core.network import Connectivity, Network, on_host
from amem_torch.jit import inlined, kernel, simd, sums
from amem_torch.utils.threads import for_each

CHUNK = 128
MOST_TERMS = 2**20  # of a unit. With more, the chunks' rounding errors could outgrow 16 bits
_LARGEST_SHORT, _LARGEST_SUM = 2**15 - 3, 2**27
_MOST_UNITS = 2**16  # that 16 bits can number
KEPT_BYTES = 32  # for a connection, in all the forms that are kept
_FEWEST_TILES = 16
_NO_COUNTS, _NO_REALS = np.empty(0, np.int32), np.empty(0, np.int64)


class KernelNetwork(NamedTuple):
    """One network of a batch. Its type is the same for all weights, so kernels compile once."""

    rows: np.ndarray  # (units + 1,): offsets into the next three
    sources: np.ndarray
    counts: np.ndarray  # the weights if they are int32, or else empty
    reals: np.ndarray  # likewise for int64, which are in fixed point
    biases: np.ndarray  # (units,), or empty if there are none
    # int32 (units, 2): a unit turns off if its sum of rounded weights is below the first, and on if
    # it is above the second.
    thresholds: np.ndarray
    shifts: np.ndarray  # int8 (units, 2): the bits that its weights lose, and then its chunks' sums


class Terms(NamedTuple):
    """A network's rounded weights or their tables, for `sums.sum_where`."""

    starts: np.ndarray  # (units + 1,): offsets into `values`
    places: np.ndarray
    values: np.ndarray
    tile_shift: int  # see `tile_shift`


@dataclass(eq=False)
class Prepared:
    """All that is kept of a network for as long as its weights stay the same."""

    net: KernelNetwork
    terms: Terms
    rounded: np.ndarray  # int32 (connections,): `net.counts` itself, if none needs rounding
    any_shifts: np.ndarray | None  # `net.shifts`. If all are 0, no code is made for them
    # See singly.py.
    costs: Any = None
    efferents: Any = None


@dataclass(eq=False)
class _Wiring:
    """What is kept of one network's connections, under the names that they have above."""

    rows: np.ndarray
    sources: np.ndarray
    tile_shift: int
    starts: np.ndarray
    places: np.ndarray
    slots: np.ndarray | None = None  # if it is to have tables: each connection's index among them
    last: Prepared | None = None


def is_kept(connections: float, units: int) -> bool:
    """Whether a network of this size may have quicker forms, which are then kept."""
    return bool(connections <= (2**25 if units <= _MOST_UNITS else 2**22))


def for_each_network(
    function: Callable[[int, Prepared], None], network: Network, members: Iterable[int]
) -> None:
    """Call function(member, its Prepared) for these members of the batch, in parallel."""
    connectivity, weights = network.connectivity, np.ascontiguousarray(on_host(network.weights))
    biases = None if network.biases is None else np.ascontiguousarray(on_host(network.biases))

    def run(member: int) -> None:
        wiring = _wiring_of(connectivity, member)
        first = connectivity.offsets[member * connectivity.units]
        own = weights[first : first + len(wiring.sources)]
        own_biases = _NO_REALS if biases is None else biases[member]
        # A user can write to a memory's weights unseen, so they are compared with a copy.
        if not is_kept(len(weights), connectivity.batch * connectivity.units):
            prepared = _prepare(wiring, own, own_biases)
        elif (last := wiring.last) and _holds(last.net, own, own_biases):
            prepared = last
        else:
            prepared = wiring.last = _prepare(wiring, own.copy(), own_biases.copy())
        function(member, prepared)

    for_each(run, members)


@once_per_connectivity
def _wiring_of(connectivity: Connectivity, member: int) -> _Wiring:
    own = connectivity.member(member)
    rows, sources = own.offsets, own.sources
    given = (rows, sources, tile_shift(rows, sources))
    if own.units > _MOST_UNITS or not is_kept(len(sources), own.units):
        return _Wiring(*given, rows, sources)
    starts, (places, slots) = np.zeros_like(rows), np.empty((2, len(sources)), np.int32)
    if _number_quads(rows, sources, sums.fewest_in_quad(), starts, places, slots):
        return _Wiring(*given, starts, places[: starts[-1] // 4], slots)
    return _Wiring(*given, rows, sources.astype(np.uint16))


def _holds(net: KernelNetwork, weights: np.ndarray, biases: np.ndarray) -> bool:
    same_biases = net.biases.tobytes() == biases.tobytes()
    return same_biases and _are_equal(net.counts if weights.itemsize == 4 else net.reals, weights)


def _prepare(wiring: _Wiring, weights: np.ndarray, biases: np.ndarray) -> Prepared:
    rows, starts, slots, exact = wiring.rows, wiring.starts, wiring.slots, weights
    counts, reals = (weights, _NO_REALS) if weights.itemsize == 4 else (_NO_COUNTS, weights)
    thresholds, shifts = (
        np.empty((len(rows) - 1, 2), np.int32),
        np.empty((len(rows) - 1, 2), np.int8),
    )
    net = KernelNetwork(rows, wiring.sources, counts, reals, biases, thresholds, shifts)
    if slots is not None:
        exact = np.zeros(starts[-1], weights.dtype)
        _scatter(weights, slots, exact)
    values, rounded = exact, weights
    if weights is reals or not _describe_units(net, starts, exact, _NO_COUNTS):
        values = np.empty(len(exact), np.int32)
        _describe_units(net, starts, exact, values)
        rounded = values if slots is None else values[slots]
    if slots is not None:
        # Unlike Numba, NumPy asks for large pages of memory. Tables start on a cache line.
        by_quad, room = values, np.empty(len(values) + 7, np.uint64)
        values = room[-room.ctypes.data % 64 // 8 :][: len(by_quad)]
        _fill_tables(by_quad, values)
    elif wiring.places.itemsize == 2:
        values = values.astype(np.int16)
    terms = Terms(starts, wiring.places, values, wiring.tile_shift)
    return Prepared(net, terms, rounded, shifts if shifts.any() else None)


@kernel
def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    if len(first) != len(second):
        return False
    differing = first.dtype.type(0)
    for place in range(len(first)):
        differing = first.dtype.type(differing | (first[place] ^ second[place]))
    return bool(differing == 0)


@kernel
def _number_quads(
    rows: np.ndarray,
    sources: np.ndarray,
    fewest_in_quad: float,
    starts: np.ndarray,
    places: np.ndarray,
    slots: np.ndarray,
) -> bool:
    """Fill in the last three for a `_Wiring` with tables, unless the quads are too empty."""
    # For each quad, its number among the tables when it last fed a unit, plus 1.
    latest, count = np.zeros(len(rows) // 4 + 1, np.int32), 0
    for unit in range(len(rows) - 1):
        first = count
        for edge in range(rows[unit], rows[unit + 1]):
            source = simd.at(sources, edge)
            number = simd.at(latest, source >> 2)
            simd.put(places, count, 16 * (source & -4))
            count += number <= first
            number = count if number <= first else number
            simd.put(latest, source >> 2, number)
            simd.put(slots, edge, 4 * number - 4 + (source & 3))
        starts[unit + 1] = 4 * count
        if count > 1000 + 1.2 * rows[unit + 1] / fewest_in_quad:  # the rest is hardly fuller
            return False
    return count * fewest_in_quad < len(sources)


@kernel
def _scatter(weights: np.ndarray, slots: np.ndarray, by_quad: np.ndarray) -> None:
    for edge in range(len(weights)):
        simd.put(by_quad, simd.at(slots, edge), simd.at(weights, edge))


@kernel
def _fill_tables(by_quad: np.ndarray, tables: np.ndarray) -> None:
    for first in range(0, len(by_quad), 4):
        sums.store_table(tables, by_quad, first)


@kernel
def tile_shift(rows: np.ndarray, sources: np.ndarray) -> int:
    """log2 of the tile size (see lanes.py), or -1 if connections reach too far for tiles."""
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
def _range_of(weights: np.ndarray, first: int, last: int) -> tuple[int, int]:
    """The least and the most that a subset of these weights adds up to."""
    total = most = 0
    for edge in range(first, last):
        total += simd.at(weights, edge)
        most += max(simd.at(weights, edge), 0)
    return total - most, most


@kernel
def _describe_units(
    net: KernelNetwork, starts: np.ndarray, weights: np.ndarray, rounded: np.ndarray
) -> bool:
    """Fill the `thresholds` and `shifts` of `net`, and the `rounded` weights.

    `weights` are in the order of the terms. `rounded` may be empty.
    If it then turns out to be needed, return False.
    """
    thresholds, shifts = net.thresholds, net.shifts
    for unit in range(len(shifts)):
        first, last = starts[unit], starts[unit + 1]
        least = most = widest = shift = 0
        for start in range(first, last, CHUNK):
            low, high = _range_of(weights, start, min(last, start + CHUNK))
            least, most, widest = least + low, most + high, max(widest, max(high, -low))
        while widest >> shift > _LARGEST_SHORT - CHUNK or (most - least) >> shift > _LARGEST_SUM:
            shift += 1
        offset, dead_zone = least + most - bias_of(net, unit), dead_zone_of(net, unit)
        off_below, on_above = (offset - dead_zone + 1) >> 1, (offset + dead_zone) >> 1
        if len(rounded):
            error = excess = 0
            for edge in range(first, last):
                weight = (simd.at(weights, edge) + (1 << shift >> 1)) >> shift
                simd.put(rounded, edge, weight)
                error += simd.at(weights, edge) - (weight << shift)
                excess += max(simd.at(weights, edge) - (weight << shift), 0)
            off_below = -((excess - off_below) >> shift)
            on_above = (on_above + excess - error) >> shift
            least, most = _range_of(rounded, first, last)
        elif shift:
            return False
        thresholds[unit, 0] = min(max(off_below, least - 1), most + 1)
        thresholds[unit, 1] = min(max(on_above, least - 1), most + 1)
        # Each chunk's sum is rounded down, so the whole may be lower by one for each.
        room, chunk_shift = _LARGEST_SHORT - 2 * (min(last - first, MOST_TERMS) // CHUNK + 1), 0
        while max(most, -least) >> chunk_shift > room:
            chunk_shift += 1
        shifts[unit, 0], shifts[unit, 1] = shift, chunk_shift
    return True


@inlined
def bias_of(net: KernelNetwork, unit: int) -> int:
    return simd.at(net.biases, unit) if len(net.biases) else 0


@inlined
def dead_zone_of(net: KernelNetwork, unit: int) -> int:
    """A field no larger than this is zero; see `Network.rounding`."""
    return simd.at(net.rows, unit + 1) - simd.at(net.rows, unit) if len(net.reals) else 0


@inlined
def offset_of(net: KernelNetwork, unit: int) -> int:
    """A unit's field is twice the weights of the afferents that are on, less this."""
    first, last = simd.at(net.rows, unit), simd.at(net.rows, unit + 1)
    low, high = (
        _range_of(net.reals, first, last) if len(net.reals) else _range_of(net.counts, first, last)
    )
    return low + high - bias_of(net, unit)


@inlined
def exact_field(net: KernelNetwork, unit: int, states: np.ndarray, bit: int, on: int) -> int:
    """A unit's field, where an afferent is on if that bit of its entry of `states` equals `on`."""
    field, edge, last = bias_of(net, unit), simd.at(net.rows, unit), simd.at(net.rows, unit + 1)
    while edge < last:
        weight = simd.at(net.reals, edge) if len(net.reals) else simd.at(net.counts, edge)
        is_off = ((simd.at(states, simd.at(net.sources, edge)) >> bit) ^ on) & 1
        field, edge = field + weight * (1 - 2 * is_off), sums.after(edge)
    return field

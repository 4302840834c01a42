"""One sweep of up to 64 probes at once: a unit's state is a word with a bit for each probe."""

from typing import Any

import numpy as np

from amem_torch import simd
from amem_torch.compiled import inlined, kernel
from amem_torch.simd import Width

# The columns of the table that describe_units() fills.
START, END, OFF_BELOW, ON_ABOVE, REACH = range(5)
_HALF, _FULL = simd.width_of(32), simd.width_of(64)
_LOOK_AHEAD = 4


@kernel
def describe_units(rows: np.ndarray, weights: np.ndarray, rounding: int) -> np.ndarray:
    """A field is 2 * (the weights of the afferents that are on) - (all weights).

    So a unit compares that first sum with two bounds. REACH is the most that the sum can be.
    """
    table = np.empty((len(rows) - 1, 5), np.int64)
    for unit in range(len(table)):
        total = size = 0
        for edge in range(rows[unit], rows[unit + 1]):
            total += simd.at(weights, edge)
            size += abs(simd.at(weights, edge))
        dead_zone = rounding * (rows[unit + 1] - rows[unit])
        table[unit, START], table[unit, END] = rows[unit], rows[unit + 1]
        table[unit, OFF_BELOW] = (total - dead_zone + 1) >> 1
        table[unit, ON_ABOVE] = (total + dead_zone) >> 1
        table[unit, REACH] = (size + abs(total)) // 2 + dead_zone
    return table


@inlined
def _add_if_on(
    total: Any, edge: int, sources: np.ndarray, weights: np.ndarray, words: np.ndarray, width: Width
) -> Any:
    on = simd.load_mask(words, simd.at(sources, edge), width)
    return simd.select(on, simd.add(total, simd.at(weights, edge)), total)


@inlined
def _respond(
    even: Any,
    unit: int,
    table: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    words: np.ndarray,
    width: Width,
) -> int:
    """The unit's new word. `even` is a zero vector wide enough for its sums."""
    start, end = simd.at(table, 5 * unit + START), simd.at(table, 5 * unit + END)
    odd, edge = even, start
    while edge + 4 <= end:
        even = _add_if_on(even, edge, sources, weights, words, width)
        odd = _add_if_on(odd, edge + 1, sources, weights, words, width)
        even = _add_if_on(even, edge + 2, sources, weights, words, width)
        odd = _add_if_on(odd, edge + 3, sources, weights, words, width)
        edge += 4
    while edge < end:
        even = _add_if_on(even, edge, sources, weights, words, width)
        edge += 1
    total = simd.add(even, odd)
    on = simd.as_word(simd.greater(total, simd.at(table, 5 * unit + ON_ABOVE)))
    off = simd.as_word(simd.less(total, simd.at(table, 5 * unit + OFF_BELOW)))
    return (simd.at(words, unit) | on) & ~off


@inlined
def _sweep(
    table: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    words: np.ndarray,
    held: np.ndarray,
    updated: np.ndarray,
    width: Width,
) -> int:
    changed = 0
    for turn in range(len(order)):
        if turn + 2 * _LOOK_AHEAD < len(order):
            simd.prefetch(table, 5 * simd.at(order, turn + 2 * _LOOK_AHEAD))
            soon = 5 * simd.at(order, turn + _LOOK_AHEAD)
            for edge in range(simd.at(table, soon + START), simd.at(table, soon + END), 16):
                simd.prefetch(sources, edge)
                simd.prefetch(weights, edge)
        unit = simd.at(order, turn)
        reach = simd.at(table, 5 * unit + REACH)
        if reach < 2**15:
            word = _respond(
                simd.zeros(np.int16, width), unit, table, sources, weights, words, width
            )
        elif reach < 2**31:
            word = _respond(
                simd.zeros(np.int32, width), unit, table, sources, weights, words, width
            )
        else:
            word = _respond(
                simd.zeros(np.int64, width), unit, table, sources, weights, words, width
            )
        flips = word ^ simd.at(words, unit)
        if len(held):
            flips &= ~simd.at(held, unit)
        simd.put(updated, unit, simd.at(words, unit) ^ flips)
        changed |= flips
    return changed


@kernel
def sweep(
    table: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    words: np.ndarray,
    held: np.ndarray,
    updated: np.ndarray,
    lanes: int,
) -> int:
    """Read `words`, write `updated` (the same array if asynchronous); return the changed lanes."""
    if lanes <= 32:
        return _sweep(table, sources, weights, order, words, held, updated, _HALF)
    return _sweep(table, sources, weights, order, words, held, updated, _FULL)


@inlined
def insert(state: np.ndarray, words: np.ndarray, lane: int) -> None:
    for unit in range(len(words)):
        words[unit] |= np.int64(state[unit] > 0) << lane


@inlined
def extract(words: np.ndarray, lane: int, state: np.ndarray) -> None:
    for unit in range(len(words)):
        state[unit] = 2 * ((words[unit] >> lane) & 1) - 1

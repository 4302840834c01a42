"""`sll` and `skm`, in which units depend on each other and so take turns."""

from typing import Any

import numpy as np

from amem_torch.jit import inlined, kernel, simd, width_of

_WIDTH = width_of(16)
_LANES = 16
# The dense kernel does units² / 16 steps a pattern, the sparse one about two a connection.
DENSE_ADVANTAGE = 16


@kernel
def sll_dense(
    rows: np.ndarray,
    sources: np.ndarray,
    bits: np.ndarray,
    margin: int,
    cap: int,
    field_type: Any,
    weights: np.ndarray,
) -> int:
    """`sll` on a square matrix. Returns -1 once a field might outgrow `field_type`.

    Within one pattern, a neighbour's update adds exactly 1 to a unit's aligned field. So the
    turns are settled by counting bits, and then the matrix is updated in one pass.
    """
    load, units = bits.shape
    words = (units + 63) // 64
    padded = (units + _LANES - 1) // _LANES * _LANES
    matrix = simd.aligned_zeros(units * padded, field_type)
    signs = simd.aligned_zeros(load * padded, field_type).reshape(load, padded)
    fields = simd.aligned_zeros(padded, field_type)
    own_turn = simd.aligned_zeros(padded, field_type)
    linked, updated = np.zeros((units, words), np.int64), np.zeros(words, np.int64)
    linked_groups = linked.view(np.int16)
    for unit in range(units):
        for pattern in range(load):
            signs[pattern, unit] = bits[pattern, unit]
        for edge in range(rows[unit], rows[unit + 1]):
            # Both ways, even for a one-way connection, as fields are summed down the columns.
            linked[unit, sources[edge] >> 6] |= 1 << (sources[edge] & 63)
            linked[sources[edge], unit >> 6] |= 1 << (unit & 63)

    passes, changed = 0, True
    while changed and passes < cap:
        for unit in range(units):
            # No field exceeds its weights' absolute sum, and a pattern moves each by at most 2.
            reach = 2 * load * (rows[unit + 1] - rows[unit])
            for place in range(unit * padded, unit * padded + padded):
                reach += abs(simd.at(matrix, place))
            if reach > np.iinfo(field_type).max and rows[unit + 1] > rows[unit]:
                return -1
        changed = False
        for pattern in range(load):
            now, following = signs[pattern], signs[(pattern + 1) % load]
            for own_word in range(words):
                latest = np.int64(0)
                for unit in range(64 * own_word, min(units, 64 * own_word + 64)):
                    lack = margin - simd.at(fields, unit) * simd.at(now, unit)
                    for word in range(own_word):
                        lack -= simd.popcount(simd.at(linked, unit * words + word) & updated[word])
                    gained = simd.popcount(simd.at(linked, unit * words + own_word) & latest)
                    learns = np.int64((gained < lack) & (rows[unit + 1] > rows[unit]))
                    latest |= learns << (unit & 63)
                    simd.put(own_turn, unit, learns * simd.at(now, unit))
                updated[own_word] = latest
                changed |= latest != 0
            for start in range(0, padded, _LANES):
                theirs, their_turn = (
                    simd.load(now, start, _WIDTH),
                    simd.load(own_turn, start, _WIDTH),
                )
                field = simd.zeros(fields, _WIDTH)
                for unit in range(units):
                    step = simd.add(
                        simd.multiply(theirs, simd.at(own_turn, unit)),
                        simd.multiply(their_turn, simd.at(now, unit)),
                    )
                    mask = simd.load_mask(linked_groups, unit * words * 4 + start // _LANES, _WIDTH)
                    row = simd.load(matrix, unit * padded + start, _WIDTH)
                    row = simd.select(mask, simd.add(row, step), row)
                    simd.store(matrix, unit * padded + start, row)
                    field = simd.add(field, simd.multiply(row, simd.at(following, unit)))
                simd.store(fields, start, field)
        passes += changed
    for unit in range(units):
        for edge in range(rows[unit], rows[unit + 1]):
            weights[edge] = matrix[unit * padded + sources[edge]]
    return passes


@inlined
def _update_both_ways(
    unit: int,
    state: np.ndarray,
    rows: np.ndarray,
    sources: np.ndarray,
    reverse: np.ndarray,
    weights: np.ndarray,
) -> None:
    for edge in range(rows[unit], rows[unit + 1]):
        weight = simd.at(weights, edge) + state[unit] * simd.at(state, simd.at(sources, edge))
        simd.put(weights, edge, weight)
        back = simd.at(reverse, edge)
        simd.put(weights, edge if back < 0 else back, weight)


@inlined
def _aligned(
    unit: int, state: np.ndarray, rows: np.ndarray, sources: np.ndarray, weights: np.ndarray
) -> int:
    field = 0
    for edge in range(rows[unit], rows[unit + 1]):
        field += simd.at(weights, edge) * simd.at(state, simd.at(sources, edge))
    return field * state[unit]


@kernel
def sll_sparse(
    rows: np.ndarray,
    sources: np.ndarray,
    reverse: np.ndarray,
    bits: np.ndarray,
    margin: int,
    cap: int,
    weights: np.ndarray,
) -> int:
    passes, changed = 0, True
    while changed and passes < cap:
        changed = False
        for pattern in range(len(bits)):
            state = bits[pattern]
            for unit in range(len(state)):
                if rows[unit + 1] > rows[unit] and (
                    _aligned(unit, state, rows, sources, weights) < margin
                ):
                    _update_both_ways(unit, state, rows, sources, reverse, weights)
                    changed = True
        passes += changed
    return passes


@kernel
def skm(
    rows: np.ndarray,
    sources: np.ndarray,
    reverse: np.ndarray,
    bits: np.ndarray,
    margin: int,
    cap: int,
    field_type: type,
    weights: np.ndarray,
) -> int:
    """Each unit's fields, a lane a pattern, are summed afresh when its turn comes."""
    load, units = bits.shape
    padded = (load + _LANES - 1) // _LANES * _LANES
    signs = simd.aligned_zeros(units * padded, np.int32)
    fields = simd.aligned_zeros(padded, field_type)
    for pattern in range(load):
        for unit in range(units):
            signs[unit * padded + pattern] = bits[pattern, unit]
    passes, changed = 0, True
    while changed and passes < cap:
        changed = False
        for unit in range(units):
            for start in range(0, padded, _LANES):
                field = nothing = simd.zeros(fields, _WIDTH)
                for edge in range(rows[unit], rows[unit + 1]):
                    theirs = simd.load(signs, simd.at(sources, edge) * padded + start, _WIDTH)
                    term = simd.multiply(simd.add(nothing, theirs), simd.at(weights, edge))
                    field = simd.add(field, term)
                own = simd.load(signs, unit * padded + start, _WIDTH)
                simd.store(fields, start, simd.multiply(field, own))
            weakest = np.argmin(fields[:load])
            if fields[weakest] < margin and rows[unit + 1] > rows[unit]:
                _update_both_ways(unit, bits[weakest], rows, sources, reverse, weights)
                changed = True
        passes += changed
    return passes

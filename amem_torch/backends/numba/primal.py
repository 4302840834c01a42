"""The perceptron rules on the weights themselves, and the state that training kernels share.

`train_units` does `ll` and `km` for any unit. In `sll` and `skm` units depend on each other, so
they take turns. `bits` is one network's patterns, as int8 (load, units).
"""

from typing import Any, NamedTuple

import numpy as np

from amem_torch.jit import inlined, kernel, simd, width_of

PENDING = -1
_LANES = 16
_WIDTH = width_of(_LANES)


class TrainingState(NamedTuple):
    """One network in training. Each kernel of `ll` and `km` trains the PENDING units it can."""

    rows: np.ndarray  # (units + 1,): offsets into `sources` and `weights`
    sources: np.ndarray  # (connections,), of the whole batch
    load: int
    margin: int
    max_epochs: int
    stop_if_unstable: bool
    stopped: np.ndarray  # bool (1,), which all threads share
    weights: np.ndarray  # int32, like `sources`
    min_margins: np.ndarray  # (units,)
    epochs: np.ndarray  # (units,): PENDING until a unit is trained


@inlined
def finish_unit(state: TrainingState, unit: int, min_margin: int, epochs: int) -> None:
    """Record a trained unit. If it is unstable, that may stop the network's training."""
    state.min_margins[unit], state.epochs[unit] = min_margin, epochs
    if state.stop_if_unstable and min_margin < 0:
        state.stopped[0] = True


@inlined
def _field(row: np.ndarray, inputs: np.ndarray) -> int:
    field = 0
    for slot in range(len(row)):
        field += np.int64(row[slot]) * inputs[slot]
    return field


@inlined
def _weakest(row: np.ndarray, inputs: np.ndarray) -> tuple[int, int]:
    """The first pattern of lowest aligned field, and that field. `inputs` is (load, degree)."""
    chosen, min_margin = 0, _field(row, inputs[0])
    for pattern in range(1, len(inputs)):
        field = _field(row, inputs[pattern])
        if field < min_margin:
            chosen, min_margin = pattern, field
    return chosen, min_margin


@inlined
def _add(row: np.ndarray, inputs: np.ndarray, forbidden: np.ndarray) -> bool:
    """Update a unit's weights, and return whether any moved. None may become `forbidden`."""
    moved = np.int32(0)
    for slot in range(len(row)):
        barred = (np.int32(row[slot] + inputs[slot]) == forbidden[slot]) & (forbidden[slot] != 0)
        step = np.int32(0 if barred else inputs[slot])
        row[slot] += step
        moved = np.int32(moved | step)
    return bool(moved)


@kernel
def train_units(
    state: TrainingState,
    bits: np.ndarray,
    signs: np.ndarray,
    weakest_first: bool,
    first: int,
    last: int,
) -> None:
    """`ll`, or `km` if `weakest_first`, for the units from `first` up to `last`.

    `signs` (units,) has the sign of each unit's outgoing weights, or 0 where they are free.
    """
    rows, sources, margin, max_epochs = state.rows, state.sources, state.margin, state.max_epochs
    for unit in range(first, last):
        if state.epochs[unit] != PENDING or state.stopped[0]:
            continue
        row = state.weights[rows[unit] : rows[unit + 1]]
        inputs = np.empty((len(bits), len(row)), np.int8)
        forbidden = np.empty(len(row), np.int8)
        for slot in range(len(row)):
            forbidden[slot] = -signs[sources[rows[unit] + slot]]
        for pattern in range(len(bits)):
            for slot in range(len(row)):
                source = sources[rows[unit] + slot]
                inputs[pattern, slot] = bits[pattern, unit] * bits[pattern, source]
        epochs, changed = 0, len(row) > 0
        while changed and epochs < max_epochs:
            changed = False
            if weakest_first:
                pattern, field = _weakest(row, inputs)
                if field < margin:
                    changed = _add(row, inputs[pattern], forbidden)
            else:
                for pattern in range(len(bits)):
                    if _field(row, inputs[pattern]) < margin:
                        changed |= _add(row, inputs[pattern], forbidden)
            epochs += changed
        finish_unit(state, unit, _weakest(row, inputs)[1], epochs)


@kernel
def sll_dense(
    rows: np.ndarray,
    sources: np.ndarray,
    bits: np.ndarray,
    margin: int,
    max_epochs: int,
    field_type: Any,
    weights: np.ndarray,
) -> int:
    """`sll` on a square matrix. Return the epochs, or -1 if a field might outgrow `field_type`.

    Within one pattern, a neighbour's update adds exactly 1 to a unit's aligned field. So counting
    bits shows which units learn, and then the matrix is updated all at once.
    """
    load, units = bits.shape
    words = (units + 63) // 64
    padded = (units + _LANES - 1) // _LANES * _LANES
    matrix = simd.aligned_zeros(units * padded, field_type)
    signs = simd.aligned_zeros(load * padded, field_type).reshape(load, padded)
    fields = simd.aligned_zeros(padded, field_type)
    own_step = simd.aligned_zeros(padded, field_type)
    linked, updated = np.zeros((units, words), np.int64), np.zeros(words, np.int64)
    linked_groups = linked.view(np.int16)
    for unit in range(units):
        for pattern in range(load):
            signs[pattern, unit] = bits[pattern, unit]
        for edge in range(rows[unit], rows[unit + 1]):
            # Both ways, even for a one-way connection, as fields are summed down the columns.
            linked[unit, sources[edge] >> 6] |= 1 << (sources[edge] & 63)
            linked[sources[edge], unit >> 6] |= 1 << (unit & 63)

    epochs, changed = 0, True
    while changed and epochs < max_epochs:
        for unit in range(units):
            # No field exceeds its weights' absolute sum, and a pattern moves each by at most 2.
            bound = 2 * load * (rows[unit + 1] - rows[unit])
            for place in range(unit * padded, unit * padded + padded):
                bound += abs(simd.at(matrix, place))
            if bound > np.iinfo(field_type).max and rows[unit + 1] > rows[unit]:
                return -1
        changed = False
        for pattern in range(load):
            now, following = signs[pattern], signs[(pattern + 1) % load]
            for own_word in range(words):
                latest = np.int64(0)
                for unit in range(64 * own_word, min(units, 64 * own_word + 64)):
                    shortfall = margin - simd.at(fields, unit) * simd.at(now, unit)
                    for word in range(own_word):
                        shortfall -= simd.popcount(
                            simd.at(linked, unit * words + word) & updated[word]
                        )
                    gained = simd.popcount(simd.at(linked, unit * words + own_word) & latest)
                    learns = np.int64((gained < shortfall) & (rows[unit + 1] > rows[unit]))
                    latest |= learns << (unit & 63)
                    simd.put(own_step, unit, learns * simd.at(now, unit))
                updated[own_word] = latest
                changed |= latest != 0
            for start in range(0, padded, _LANES):
                theirs = simd.load(now, start, _WIDTH)
                their_step = simd.load(own_step, start, _WIDTH)
                field = simd.zeros(fields, _WIDTH)
                for unit in range(units):
                    step = simd.add(
                        simd.multiply(theirs, simd.at(own_step, unit)),
                        simd.multiply(their_step, simd.at(now, unit)),
                    )
                    mask = simd.load_mask(linked_groups, unit * words * 4 + start // _LANES, _WIDTH)
                    row = simd.load(matrix, unit * padded + start, _WIDTH)
                    row = simd.select(mask, simd.add(row, step), row)
                    simd.store(matrix, unit * padded + start, row)
                    field = simd.add(field, simd.multiply(row, simd.at(following, unit)))
                simd.store(fields, start, field)
        epochs += changed
    for unit in range(units):
        for edge in range(rows[unit], rows[unit + 1]):
            weights[edge] = matrix[unit * padded + sources[edge]]
    return epochs


@inlined
def _update_both_ways(
    unit: int,
    values: np.ndarray,
    rows: np.ndarray,
    sources: np.ndarray,
    reverse: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add one pattern, `values` (units,), to a unit's weights and to those that run back."""
    for edge in range(rows[unit], rows[unit + 1]):
        weight = simd.at(weights, edge) + values[unit] * simd.at(values, simd.at(sources, edge))
        simd.put(weights, edge, weight)
        back = simd.at(reverse, edge)
        simd.put(weights, edge if back < 0 else back, weight)


@inlined
def _aligned(
    unit: int, values: np.ndarray, rows: np.ndarray, sources: np.ndarray, weights: np.ndarray
) -> int:
    """A unit's field in the pattern `values`, times its own value there."""
    field = 0
    for edge in range(rows[unit], rows[unit + 1]):
        field += simd.at(weights, edge) * simd.at(values, simd.at(sources, edge))
    return field * values[unit]


@kernel
def sll_sparse(
    rows: np.ndarray,
    sources: np.ndarray,
    reverse: np.ndarray,
    bits: np.ndarray,
    margin: int,
    max_epochs: int,
    weights: np.ndarray,
) -> int:
    """`sll` on the lists of afferents. Return the epochs that changed a weight."""
    epochs, changed = 0, True
    while changed and epochs < max_epochs:
        changed = False
        for pattern in range(len(bits)):
            values = bits[pattern]
            for unit in range(len(values)):
                if rows[unit + 1] > rows[unit] and (
                    _aligned(unit, values, rows, sources, weights) < margin
                ):
                    _update_both_ways(unit, values, rows, sources, reverse, weights)
                    changed = True
        epochs += changed
    return epochs


@kernel
def skm(
    rows: np.ndarray,
    sources: np.ndarray,
    reverse: np.ndarray,
    bits: np.ndarray,
    margin: int,
    max_epochs: int,
    field_type: type,
    weights: np.ndarray,
) -> int:
    """`skm`; return the epochs. At a unit's turn its fields, a lane a pattern, are summed anew."""
    load, units = bits.shape
    padded = (load + _LANES - 1) // _LANES * _LANES
    signs = simd.aligned_zeros(units * padded, np.int32)
    fields = simd.aligned_zeros(padded, field_type)
    for pattern in range(load):
        for unit in range(units):
            signs[unit * padded + pattern] = bits[pattern, unit]
    epochs, changed = 0, True
    while changed and epochs < max_epochs:
        changed = False
        for unit in range(units):
            for start in range(0, padded, _LANES):
                field = zeros = simd.zeros(fields, _WIDTH)
                for edge in range(rows[unit], rows[unit + 1]):
                    theirs = simd.load(signs, simd.at(sources, edge) * padded + start, _WIDTH)
                    term = simd.multiply(simd.add(zeros, theirs), simd.at(weights, edge))
                    field = simd.add(field, term)
                own = simd.load(signs, unit * padded + start, _WIDTH)
                simd.store(fields, start, simd.multiply(field, own))
            weakest = np.argmin(fields[:load])
            if fields[weakest] < margin and rows[unit + 1] > rows[unit]:
                _update_both_ways(unit, bits[weakest], rows, sources, reverse, weights)
                changed = True
        epochs += changed
    return epochs

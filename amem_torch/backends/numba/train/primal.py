"""`ll` and `km` on the weights themselves, for what the dual form cannot hold."""

import numpy as np

from amem_torch.backends.numba.train.course import PENDING, Course, finish
from amem_torch.jit import inlined, kernel


@inlined
def _field(row: np.ndarray, inputs: np.ndarray) -> int:
    field = 0
    for slot in range(len(row)):
        field += np.int64(row[slot]) * inputs[slot]
    return field


@inlined
def _weakest(row: np.ndarray, inputs: np.ndarray) -> tuple[int, int]:
    chosen, lowest = 0, _field(row, inputs[0])
    for pattern in range(1, len(inputs)):
        field = _field(row, inputs[pattern])
        if field < lowest:
            chosen, lowest = pattern, field
    return chosen, lowest


@inlined
def _add(row: np.ndarray, inputs: np.ndarray, barred: np.ndarray) -> bool:
    """A weight cannot step from 0 to its `barred` value. Returns whether any weight moved."""
    moved = np.int32(0)
    for slot in range(len(row)):
        is_barred = (np.int32(row[slot] + inputs[slot]) == barred[slot]) & (barred[slot] != 0)
        step = np.int32(0 if is_barred else inputs[slot])
        row[slot] += step
        moved = np.int32(moved | step)
    return bool(moved)


@kernel
def train_units(
    course: Course, bits: np.ndarray, signs: np.ndarray, weakest_first: bool, first: int, last: int
) -> None:
    """`signs` has the sign of each unit's outgoing weights, or 0 where they are free."""
    rows, sources, margin, cap = course.rows, course.sources, course.margin, course.cap
    for unit in range(first, last):
        if course.epochs[unit] != PENDING or course.given_up[0]:
            continue
        row = course.weights[rows[unit] : rows[unit + 1]]
        inputs = np.empty((len(bits), len(row)), np.int8)
        barred = np.empty(len(row), np.int8)
        for slot in range(len(row)):
            barred[slot] = -signs[sources[rows[unit] + slot]]
        for pattern in range(len(bits)):
            for slot in range(len(row)):
                source = sources[rows[unit] + slot]
                inputs[pattern, slot] = bits[pattern, unit] * bits[pattern, source]
        passes, changed = 0, len(row) > 0
        while changed and passes < cap:
            changed = False
            if weakest_first:
                pattern, field = _weakest(row, inputs)
                if field < margin:
                    changed = _add(row, inputs[pattern], barred)
            else:
                for pattern in range(len(bits)):
                    if _field(row, inputs[pattern]) < margin:
                        changed |= _add(row, inputs[pattern], barred)
            passes += changed
        finish(course, unit, _weakest(row, inputs)[1], passes)

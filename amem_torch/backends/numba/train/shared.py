"""`ll` and `km` in dual form on a full network, where all units share one Gram matrix.

With C the overlaps of the whole patterns, and y a unit's own value in each, an update for pattern
p adds y_p y_q C_pq − 1 to the aligned field of q. So it is enough to sum the rows y_p C_p, and to
count the updates.
"""

from typing import Any

import numpy as np

from amem_torch.backends.numba.train.course import Course, finish
from amem_torch.backends.numba.train.dual import LANE_CHOICES
from amem_torch.core.patterns import hamming
from amem_torch.core.weights import is_full
from amem_torch.jit import inlined, kernel


def suits(course: Course, weakest_first: bool) -> bool:
    """In a small network, a Gram matrix for each unit costs little and is quicker to use."""
    load, units = course.load, len(course.rows) - 1
    is_large = load > LANE_CHOICES[-1] or (load * units > 50_000 and not weakest_first)
    return is_large and load <= 4 * units and units < 2**15 and is_full(course.rows)


@kernel
def overlaps(packed: np.ndarray, units: int) -> np.ndarray:
    gram = np.empty((len(packed), len(packed)), np.int16)
    for pattern in range(len(packed)):
        for other in range(len(packed)):
            gram[pattern, other] = units - 2 * hamming(packed[pattern], packed[other])
    return gram


@inlined
def _add(sums: np.ndarray, row: np.ndarray, sign: int) -> None:
    if sign > 0:
        for place in range(len(sums)):
            sums[place] += row[place]
    else:
        for place in range(len(sums)):
            sums[place] -= row[place]


@inlined
def _weakest(sums: np.ndarray, own: np.ndarray) -> int:
    lowest, pattern = sums[0] * own[0], 0
    for other in range(len(sums)):
        lowest = min(lowest, sums[other] * own[other])
    while sums[pattern] * own[pattern] != lowest:
        pattern += 1
    return pattern


@kernel
def train_units(
    course: Course,
    bits: np.ndarray,
    gram: np.ndarray,
    weakest_first: bool,
    sum_type: Any,
    first: int,
    last: int,
) -> None:
    """The caller makes sure that the sums fit `sum_type`."""
    load, units = bits.shape
    for unit in range(first, last):
        if course.given_up[0] or course.rows[unit] == course.rows[unit + 1]:
            continue
        sums, counts, own = np.zeros(load, sum_type), np.zeros(load, np.int32), bits[:, unit].copy()
        passes, updates, before = 0, 0, -1
        while updates > before and passes < course.cap:
            before, start = updates, _weakest(sums, own) if weakest_first else 0
            for pattern in range(start, start + 1 if weakest_first else load):
                if sums[pattern] * own[pattern] - updates < course.margin:
                    _add(sums, gram[pattern], own[pattern])
                    counts[pattern] += own[pattern]
                    updates += 1
            passes += updates > before
        weights = np.zeros(units, np.int32)
        for pattern in range(load):
            count, theirs = counts[pattern], bits[pattern]
            for source in range(units):
                weights[source] += count * theirs[source]
        for edge in range(course.rows[unit], course.rows[unit + 1]):
            course.weights[edge] = weights[course.sources[edge]]
        weakest = _weakest(sums, own)
        finish(course, unit, sums[weakest] * own[weakest] - updates, passes)

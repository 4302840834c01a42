"""What the kernels of `ll` and `km` are given. Each trains the PENDING units that it can."""

from typing import NamedTuple

import numpy as np

from amem_torch.jit import inlined

PENDING = -1


class Course(NamedTuple):
    """One network's lesson, and where its results go."""

    rows: np.ndarray
    sources: np.ndarray
    load: int
    margin: int
    cap: int
    may_give_up: bool  # at the first unstable pattern
    given_up: np.ndarray  # bool (1,), which all threads share
    weights: np.ndarray
    min_margins: np.ndarray
    epochs: np.ndarray  # PENDING until a unit is trained


@inlined
def finish(course: Course, unit: int, min_margins: int, epochs: int) -> None:
    course.min_margins[unit], course.epochs[unit] = min_margins, epochs
    if course.may_give_up and min_margins < 0:
        course.given_up[0] = True

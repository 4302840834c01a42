"""Choose a training kernel for each network, and spread the work over threads."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from amem_torch.backends.base import PerceptronSettings
from amem_torch.backends.numba.train import across, dual, primal, shared, symmetric
from amem_torch.backends.numba.train.course import PENDING, Course
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import Patterns, by_unit
from amem_torch.core.weights import min_margins_of
from amem_torch.jit import width_of
from amem_torch.utils.threads import for_each, for_spans

SpanTrainer = Callable[[int, int], None]
_FIELD_TYPES = [(np.dtype(kind), np.iinfo(kind).max) for kind in (np.int16, np.int32)]
_later_masks = functools.cache(dual.later_masks)


def train(connectivity: Connectivity, lesson: PerceptronSettings) -> Network:
    train_one = _take_turns if lesson.symmetric else _train_independently
    weights = np.zeros(len(connectivity.sources), np.int32)
    min_margins = np.zeros((connectivity.batch, connectivity.units), np.int64)
    epochs = np.zeros(connectivity.batch, np.int64)

    def train_member(member: int) -> None:
        epochs[member] = train_one(connectivity, lesson, member, weights, min_margins[member])

    for_each(train_member, np.flatnonzero(lesson.patterns.loads).tolist())
    return Network(connectivity, weights, min_margins, epochs)


def _train_independently(
    connectivity: Connectivity,
    lesson: PerceptronSettings,
    member: int,
    weights: np.ndarray,
    min_margins: np.ndarray,
) -> int:
    rows, bits = connectivity.rows_of(member), lesson.patterns.of(member)
    limits = (len(bits), int(lesson.margins[member]), int(lesson.caps[member]))
    epochs = np.where(rows[1:] > rows[:-1], PENDING, 0)
    results = (np.zeros(1, bool), weights, min_margins, epochs)
    course = Course(rows, connectivity.sources, *limits, bool(lesson.stop_if_unstable), *results)
    cost = (rows[-1] - rows[0]) / connectivity.units * len(bits) / 32
    for train_span in _kernels(course, lesson, member):
        for_spans(train_span, connectivity.units, cost)
        if course.given_up[0] or epochs.min() != PENDING:
            break
    return int(epochs.max())


def _kernels(course: Course, lesson: PerceptronSettings, member: int) -> Iterator[SpanTrainer]:
    """Ways to train a span of units, the fastest first. The last one takes any unit."""
    bits, weakest_first = lesson.patterns.of(member), lesson.weakest_first
    signs = np.zeros(bits.shape[1], np.int8) if lesson.signs is None else lesson.signs[member]
    # Clipped weights are no sum of patterns, so they have no dual form.
    if lesson.signs is None:
        yield from _dual_kernels(course, bits, weakest_first)
    yield functools.partial(primal.train_units, course, bits, signs, weakest_first)


def _dual_kernels(course: Course, bits: np.ndarray, weakest_first: bool) -> Iterator[SpanTrainer]:
    load, units = bits.shape
    if shared.suits(course, weakest_first):
        gram = shared.overlaps(Patterns.unpadded(bits[None]).packed[0], units)
        largest = course.cap * (1 if weakest_first else load) * units
        sum_type = np.dtype(np.int32 if largest < 2**31 else np.int64)
        yield functools.partial(shared.train_units, course, bits, gram, weakest_first, sum_type)
    lanes = next((lanes for lanes in dual.LANE_CHOICES if lanes >= load), 0)
    field_types = [kind for kind, ceiling in _FIELD_TYPES if 4 * course.margin < ceiling]
    if not lanes or not field_types:
        return
    table = by_unit(bits, lanes // 32)
    if not weakest_first and across.suits(course, field_types[0]):
        planes = table.view(np.int16).T[: -(-load // 16)].copy()
        yield functools.partial(across.train_units, course, planes, field_types[0])
    later = None if weakest_first else _later_masks(lanes)
    for kind in field_types:
        yield functools.partial(dual.train_units, course, table, later, kind, width_of(lanes))


def _take_turns(
    connectivity: Connectivity,
    lesson: PerceptronSettings,
    member: int,
    weights: np.ndarray,
    min_margins: np.ndarray,
) -> int:
    rows, bits = connectivity.rows_of(member), lesson.patterns.of(member)
    margin, cap = int(lesson.margins[member]), int(lesson.caps[member])
    sources = connectivity.sources
    limits, widest, epochs = (bits, margin, cap), int(np.diff(rows).max()), -1
    if lesson.weakest_first:
        field_type = np.int32 if 2 * cap * widest < 2**31 else np.int64
        epochs = symmetric.skm(rows, sources, connectivity.reverse, *limits, field_type, weights)
    elif connectivity.units**2 <= symmetric.DENSE_ADVANTAGE * (rows[-1] - rows[0]):
        likely_reach = 2 * margin * len(bits) ** 0.5 + 2 * len(bits) * widest
        for kind, ceiling in _FIELD_TYPES:
            if epochs < 0 and likely_reach < ceiling:
                epochs = symmetric.sll_dense(rows, sources, *limits, kind, weights)
    if epochs < 0:
        epochs = symmetric.sll_sparse(rows, sources, connectivity.reverse, *limits, weights)
    min_margins[:] = min_margins_of(rows, sources, bits, weights)
    return int(epochs)

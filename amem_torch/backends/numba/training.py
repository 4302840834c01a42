"""Choose a perceptron kernel for each network, and spread the work over threads."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from amem_torch.backends.base import PerceptronSettings
from amem_torch.backends.numba import dual, dual_lanes, primal
from amem_torch.backends.numba.primal import PENDING, TrainingState
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import Patterns, by_unit
from amem_torch.core.weights import min_margins_of
from amem_torch.jit import width_of
from amem_torch.utils.threads import for_each, for_spans

SpanTrainer = Callable[[int, int], None]
_FIELD_TYPES = [(np.dtype(dtype), np.iinfo(dtype).max) for dtype in (np.int16, np.int32)]
# Dense `sll` does units² / 16 steps a pattern, and sparse `sll` about two a connection.
DENSE_ADVANTAGE = 16


def train(connectivity: Connectivity, settings: PerceptronSettings) -> Network:
    """Train every network of the batch that has patterns, from zero weights."""
    train_one = _train_symmetric if settings.symmetric else _train_independently
    weights = np.zeros(len(connectivity.sources), np.int32)
    min_margins = np.zeros((connectivity.batch, connectivity.units), np.int64)
    epochs = np.zeros(connectivity.batch, np.int64)

    def train_member(member: int) -> None:
        epochs[member] = train_one(connectivity, settings, member, weights, min_margins[member])

    for_each(train_member, np.flatnonzero(settings.patterns.loads).tolist())
    return Network(connectivity, weights, min_margins, epochs)


def _train_independently(
    connectivity: Connectivity,
    settings: PerceptronSettings,
    member: int,
    weights: np.ndarray,
    min_margins: np.ndarray,
) -> int:
    """`ll` or `km` on one network: fill its weights and `min_margins`, and return its epochs."""
    rows, bits = connectivity.rows_of(member), settings.patterns.of(member)
    limits = (len(bits), int(settings.margins[member]), int(settings.caps[member]))
    epochs = np.where(rows[1:] > rows[:-1], PENDING, 0)
    results = (np.zeros(1, bool), weights, min_margins, epochs)
    state = TrainingState(
        rows, connectivity.sources, *limits, bool(settings.stop_if_unstable), *results
    )
    cost = (rows[-1] - rows[0]) / connectivity.units * len(bits) / 32
    for train_span in _kernels(state, settings, member):
        for_spans(train_span, connectivity.units, cost)
        if state.stopped[0] or epochs.min() != PENDING:
            break
    return int(epochs.max())


def _kernels(
    state: TrainingState, settings: PerceptronSettings, member: int
) -> Iterator[SpanTrainer]:
    """Ways to train a span of units, the fastest first. The last one takes any unit."""
    bits, weakest_first = settings.patterns.of(member), settings.weakest_first
    signs = np.zeros(bits.shape[1], np.int8) if settings.signs is None else settings.signs[member]
    # Clipped weights are no sum of patterns, so they have no dual form.
    if settings.signs is None:
        yield from _dual_kernels(state, bits, weakest_first)
    yield functools.partial(primal.train_units, state, bits, signs, weakest_first)


def _dual_kernels(
    state: TrainingState, bits: np.ndarray, weakest_first: bool
) -> Iterator[SpanTrainer]:
    """The kernels in dual form that can take the (load, units) patterns, the fastest first."""
    load, units = bits.shape
    if dual.suits_full(state, weakest_first):
        gram = dual.overlaps(Patterns.unpadded(bits[None]).packed[0], units)
        largest = state.max_epochs * (1 if weakest_first else load) * units
        sum_type = np.dtype(np.int32 if largest < 2**31 else np.int64)
        yield functools.partial(dual.train_full, state, bits, gram, weakest_first, sum_type)
    lanes = next((lanes for lanes in dual.LANE_CHOICES if lanes >= load), 0)
    field_types = [dtype for dtype, ceiling in _FIELD_TYPES if 4 * state.margin < ceiling]
    if not lanes or not field_types:
        return
    table = by_unit(bits, lanes // 32)
    if not weakest_first and dual_lanes.suits(state, field_types[0]):
        planes = table.view(np.int16).T[: -(-load // 16)].copy()
        yield functools.partial(dual_lanes.train_units, state, planes, field_types[0])
    later = None if weakest_first else dual.later_masks(lanes)
    for dtype in field_types:
        yield functools.partial(dual.train_units, state, table, later, dtype, width_of(lanes))


def _train_symmetric(
    connectivity: Connectivity,
    settings: PerceptronSettings,
    member: int,
    weights: np.ndarray,
    min_margins: np.ndarray,
) -> int:
    """`sll` or `skm` on one network: fill its weights and `min_margins`, and return its epochs."""
    rows, bits = connectivity.rows_of(member), settings.patterns.of(member)
    margin, max_epochs = int(settings.margins[member]), int(settings.caps[member])
    sources = connectivity.sources
    limits, widest, epochs = (bits, margin, max_epochs), int(np.diff(rows).max()), -1
    if settings.weakest_first:
        field_type = np.int32 if 2 * max_epochs * widest < 2**31 else np.int64
        epochs = primal.skm(rows, sources, connectivity.reverse, *limits, field_type, weights)
    elif connectivity.units**2 <= DENSE_ADVANTAGE * (rows[-1] - rows[0]):
        likely_bound = 2 * margin * len(bits) ** 0.5 + 2 * len(bits) * widest
        for dtype, ceiling in _FIELD_TYPES:
            if epochs < 0 and likely_bound < ceiling:
                epochs = primal.sll_dense(rows, sources, *limits, dtype, weights)
    if epochs < 0:
        epochs = primal.sll_sparse(rows, sources, connectivity.reverse, *limits, weights)
    min_margins[:] = min_margins_of(rows, sources, bits, weights)
    return int(epochs)

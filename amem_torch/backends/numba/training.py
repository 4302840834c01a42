"""Choose a perceptron kernel for each network, and spread the work over threads."""

import functools
import itertools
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

SpanTrainer = Callable[[int, int], None]  # trains the units from a first up to a last
_FIELD_TYPES = [(np.dtype(dtype), np.iinfo(dtype).max) for dtype in (np.int16, np.int32)]
# Dense `sll` does units² / 16 steps a pattern, and sparse `sll` about two a connection.
DENSE_ADVANTAGE = 16


def train(connectivity: Connectivity, settings: PerceptronSettings) -> Network:
    """Train every network of the batch that has patterns, from zero weights."""
    sources, units = connectivity.sources, connectivity.units
    weights, epochs = np.zeros(len(sources), np.int32), np.zeros(connectivity.batch, np.int64)
    min_margins = np.zeros((connectivity.batch, units), np.int64)

    def train_member(member: int) -> None:
        rows, bits = connectivity.rows_of(member), settings.patterns.of(member)
        limits = (len(bits), int(settings.margins[member]), int(settings.caps[member]))
        unit_epochs = np.where(rows[1:] > rows[:-1], PENDING, 0)
        results = (np.zeros(1, bool), weights, min_margins[member], unit_epochs)
        state = TrainingState(rows, sources, *limits, bool(settings.stop_if_unstable), *results)
        if settings.symmetric:
            epochs[member] = _train_symmetric(state, bits, settings.weakest_first, connectivity)
            min_margins[member] = min_margins_of(rows, sources, bits, weights)
        else:
            signs = None if settings.signs is None else settings.signs[member]
            epochs[member] = _train_independently(state, bits, settings.weakest_first, signs)

    for_each(train_member, np.flatnonzero(settings.patterns.loads).tolist())
    return Network(connectivity, weights, min_margins, epochs)


def _train_independently(
    state: TrainingState, bits: np.ndarray, weakest_first: bool, signs: np.ndarray | None
) -> int:
    """`ll` or `km` on one network; return its epochs. `primal` takes any unit that is left."""
    load, units = bits.shape
    # Clipped weights are no sum of patterns, so they have no dual form.
    faster = _dual_kernels(state, bits, weakest_first) if signs is None else ()
    signs = np.zeros(units, np.int8) if signs is None else signs
    general: SpanTrainer = functools.partial(primal.train_units, state, bits, signs, weakest_first)
    for train_span in itertools.chain(faster, [general]):
        for_spans(train_span, units, (state.rows[-1] - state.rows[0]) / units * load / 32)
        if state.stopped[0] or state.epochs.min() != PENDING:
            break
    return int(state.epochs.max())


def _dual_kernels(
    state: TrainingState, bits: np.ndarray, weakest_first: bool
) -> Iterator[SpanTrainer]:
    """The dual kernels that suit the patterns, the fastest first."""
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
    state: TrainingState, bits: np.ndarray, weakest_first: bool, connectivity: Connectivity
) -> int:
    """`sll` or `skm` on one network; return its epochs."""
    rows, sources, weights = state.rows, state.sources, state.weights
    limits, widest = (bits, state.margin, state.max_epochs), int(np.diff(rows).max())
    if weakest_first:
        field_type = np.int32 if 2 * state.max_epochs * widest < 2**31 else np.int64
        return primal.skm(rows, sources, connectivity.reverse, *limits, field_type, weights)
    if connectivity.units**2 <= DENSE_ADVANTAGE * (rows[-1] - rows[0]):
        likely_bound = 2 * state.margin * len(bits) ** 0.5 + 2 * len(bits) * widest
        for dtype in (dtype for dtype, ceiling in _FIELD_TYPES if likely_bound < ceiling):
            if (epochs := primal.sll_dense(rows, sources, *limits, dtype, weights)) >= 0:
                return epochs
    return primal.sll_sparse(rows, sources, connectivity.reverse, *limits, weights)

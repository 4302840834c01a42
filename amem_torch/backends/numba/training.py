"""Choose the perceptron kernels for each network, and spread the work over threads."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from amem_torch.backends.base import PerceptronSettings
from amem_torch.backends.numba import dual, dual_lanes, primal_lanes, skm, sll, unit_queue
from amem_torch.backends.numba.unit_queue import TrainingState
from amem_torch.core.network import Connectivity, Network
from amem_torch.utils.threads import for_each, spans, thread_count

Trainer = Callable[[TrainingState, np.ndarray], None]  # it takes a queue of units
# A test of which units, given their degrees, suit a trainer; and that trainer.
Kernel = tuple[Callable[[TrainingState, np.ndarray], np.ndarray], Trainer]
# A kernel cannot be interrupted, so it gets about a second of work at a time.
_FEWEST_UNITS_AT_ONCE, _INPUTS_AT_ONCE = 512, 2**28


def train(connectivity: Connectivity, settings: PerceptronSettings) -> Network:
    """Train every network of the batch that has patterns, from zero weights."""
    sources, units = connectivity.sources, connectivity.units
    weights, epochs = np.zeros(len(sources), np.int32), np.zeros(connectivity.batch, np.int64)
    min_margins = np.zeros((connectivity.batch, units), np.int64)

    def train_member(member: int) -> None:
        margin, cap = int(settings.margins[member]), int(settings.caps[member])
        rows, bits = connectivity.rows_of(member), settings.patterns.of(member)
        task = (rows, sources, bits, margin, cap, weights)
        if settings.symmetric:
            found = (skm if settings.weakest_first else sll).train(*task)
        else:
            signs = None if settings.signs is None else settings.signs[member]
            state = unit_queue.untrained(*task, signs, bool(settings.stop_if_unstable))
            _train_independently(state, _kernels(state, bits, settings.weakest_first))
            found = state.epochs.max(), state.min_margins
        epochs[member], min_margins[member] = found

    for_each(train_member, settings.patterns.loaded)
    return Network(connectivity, weights, min_margins, epochs)


def _kernels(state: TrainingState, bits: np.ndarray, weakest_first: bool) -> Iterator[Kernel]:
    """The kernels to try for `ll` or `km`, the fastest first. The last takes any unit."""
    if not weakest_first:
        yield dual_lanes.suits, dual_lanes.train
    shares_overlaps = dual.can_share_overlaps(state)
    for term_type in () if weakest_first or shares_overlaps else (np.int16, np.int32):
        yield partial(primal_lanes.suits, term_type), partial(primal_lanes.train, term_type)
    overlaps = dual.overlaps_of(bits) if shares_overlaps else dual.NO_OVERLAPS
    for key_type in (np.int32, np.int64):
        yield partial(dual.suits, key_type), partial(dual.train, key_type, weakest_first, overlaps)


def _train_independently(state: TrainingState, kernels: Iterator[Kernel]) -> None:
    """Give each kernel in turn the pending units that suit it."""
    degrees = state.rows[1:] - state.rows[:-1]
    # Widest first, so that the units in training together are about equally wide. NumPy sorts
    # narrow integers several times as fast.
    order = (~degrees.astype(np.min_scalar_type(degrees.max()))).argsort(kind="stable")
    for suits, kernel in kernels:
        queue = order[(state.pending & suits(state, degrees))[order]]
        while len(queue) and not state.stopped[0]:
            inputs = int(degrees[queue[0]]) * state.load
            count = max(_FEWEST_UNITS_AT_ONCE, _INPUTS_AT_ONCE // inputs)
            _share_out(kernel, state, queue[:count], inputs)
            queue = queue[count:]
        if state.stopped[0] or not np.count_nonzero(state.pending):
            return
    raise OverflowError("the fields of a unit outgrew 64 bits")


def _share_out(kernel: Trainer, state: TrainingState, queue: np.ndarray, inputs: int) -> None:
    """Let as many threads as are worth it work through a queue of units with so many `inputs`."""

    def join(_: int) -> None:
        if state.taken[0] < len(queue):
            kernel(state, queue)

    state.taken[0] = 0
    for_each(join, range(min(thread_count(), len(spans(len(queue), inputs / 32)))))

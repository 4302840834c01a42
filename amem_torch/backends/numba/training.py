"""Choose the perceptron kernels for each network, and spread the work over threads."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from amem_torch.backends.base import PerceptronSettings
from amem_torch.backends.numba import dual, dual_lanes, primal_lanes, skm, sll, unit_queue
from amem_torch.backends.numba.unit_queue import TrainingState
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.weights import is_full
from amem_torch.utils.threads import for_each, spans, thread_count

# Which units a kernel may take, given their degrees; and the kernel, which takes a queue of them.
Kernel = tuple[
    Callable[[TrainingState, np.ndarray], np.ndarray], Callable[[TrainingState, np.ndarray], None]
]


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

    for_each(train_member, np.flatnonzero(settings.patterns.loads).tolist())
    return Network(connectivity, weights, min_margins, epochs)


def _kernels(state: TrainingState, bits: np.ndarray, weakest_first: bool) -> Iterator[Kernel]:
    """The kernels to try for `ll` or `km`, the fastest first. The last takes any unit."""
    load, units = bits.shape
    shares = not state.has_signs and load * units > 10_000 and units < 2**15 and is_full(state.rows)
    if not weakest_first:
        yield dual_lanes.suits, dual_lanes.train
        for term_type in () if shares and load <= 2 * units else (np.int16, np.int32):
            yield partial(primal_lanes.suits, term_type), partial(primal_lanes.train, term_type)
    overlaps = dual.overlaps_of(bits) if shares and load <= 4 * units else dual.NO_OVERLAPS
    for key_type in (np.int32, np.int64):
        yield partial(dual.suits, key_type), partial(dual.train, key_type, weakest_first, overlaps)


def _train_independently(state: TrainingState, kernels: Iterator[Kernel]) -> None:
    """Give each kernel in turn the pending units that suit it."""
    degrees = state.rows[1:] - state.rows[:-1]
    for suits, kernel in kernels:
        queue = np.flatnonzero(state.pending & suits(state, degrees))
        if len(queue):
            # Widest first, so that units in training together are about equally wide.
            queue = queue[np.argsort(-degrees[queue], kind="stable")]
            _share_out(partial(kernel, state, queue), state, len(queue), degrees[queue[0]])
        if state.stopped[0] or not state.pending.any():
            return
    raise OverflowError("the fields of a unit outgrew 64 bits")


def _share_out(work: Callable[[], None], state: TrainingState, units: int, degree: int) -> None:
    """Let as many threads as are worth it work through one queue of units."""

    def join(_: int) -> None:
        if state.taken[0] < units:
            work()

    state.taken[0] = 0
    for_each(join, range(min(thread_count(), len(spans(units, degree * state.load / 32)))))

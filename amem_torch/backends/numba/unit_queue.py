"""What the kernels of `ll` and `km` share: one network's state, and its units as a queue.

These rules train each unit on its own. A unit's *inputs* in a pattern are the ξ_i ξ_j of its
afferents, which the kernels hold as bits that are set for -1. Under Dale's law the inputs from
inhibitory units are negated, so that every weight with a fixed sign stays at 0 or above.
"""

from typing import NamedTuple

import numpy as np

from amem_torch.core.patterns import bit_planes
from amem_torch.jit import inlined, simd

IDLE = -1
# A byte can count the bits of this many groups of afferents.
GROUPS_AT_ONCE = 31


class TrainingState(NamedTuple):
    """One network in training. Each kernel trains the pending units that it can."""

    rows: np.ndarray  # (units + 1,): offsets into `sources` and `weights`
    sources: np.ndarray  # (connections,), of the whole batch
    planes: np.ndarray  # the patterns' `bit_planes`
    signed_planes: np.ndarray  # the same, with the bits of inhibitory units flipped
    signs: np.ndarray  # int8 (units,): of each unit's outgoing weights, or 0 where they are free
    has_signs: bool
    load: int
    margin: int
    max_epochs: int
    stop_if_unstable: bool
    weights: np.ndarray  # int32, like `sources`
    min_margins: np.ndarray  # (units,)
    epochs: np.ndarray  # (units,)
    pending: np.ndarray  # bool (units,)
    stopped: np.ndarray  # bool (1,)
    taken: np.ndarray  # int64 (1,): how many units of the queue the threads have taken


def untrained(
    rows: np.ndarray,
    sources: np.ndarray,
    bits: np.ndarray,
    margin: int,
    max_epochs: int,
    weights: np.ndarray,
    signs: np.ndarray | None,
    stop_if_unstable: bool,
) -> TrainingState:
    """A network in which every unit that has afferents is pending."""
    (load, units), planes = bits.shape, bit_planes(bits)
    given = np.zeros(units, np.int8) if signs is None else signs
    return TrainingState(
        rows=rows,
        sources=sources,
        planes=planes,
        signed_planes=planes if signs is None else planes ^ (signs >> 1),
        signs=given,
        has_signs=signs is not None,
        load=load,
        margin=margin,
        max_epochs=max_epochs,
        stop_if_unstable=stop_if_unstable,
        weights=weights,
        min_margins=np.zeros(units, np.int64),
        epochs=np.zeros(units, np.int64),
        pending=rows[1:] > rows[:-1],
        stopped=np.zeros(1, bool),
        taken=np.zeros(1, np.int64),
    )


@inlined
def take_unit(state: TrainingState, queue: np.ndarray) -> int:
    """The next unit that no thread has taken, or IDLE."""
    place = simd.increment(state.taken)
    return simd.at(queue, place) if place < len(queue) else IDLE


@inlined
def finish_unit(state: TrainingState, unit: int, min_margin: int) -> None:
    """Record a trained unit. If it is unstable, that may stop the network's training."""
    simd.put(state.min_margins, unit, min_margin)
    state.pending[unit] = False
    if state.stop_if_unstable and min_margin < 0:
        state.stopped[0] = True

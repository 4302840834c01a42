"""What the recall kernels are told about one network and its probes."""

from typing import NamedTuple

import numpy as np

from amem_torch.backends.base import Stop
from amem_torch.jit import inlined

FIXED_POINT, CYCLE, CAP, ABANDONED = (int(stop) for stop in Stop)
NO_QUOTA = -1


class Timing(NamedTuple):
    key: np.uint64
    first_sweep: int  # the number of the update order of sweep 0
    synchronous: bool
    start: int  # the sweeps made before this call
    pause: int  # the most that are made by its end
    cap: int


class Aims(NamedTuple):
    patterns: np.ndarray
    targets: np.ndarray
    stable: bool  # every pattern is a fixed point
    quota: int
    wrong_bits: np.ndarray  # under a quota, of each finished probe; all threads share it


class Table(NamedTuple):
    """A row for each probe. Until it finishes, its stop is ABANDONED."""

    states: np.ndarray
    held: np.ndarray  # may have no rows
    sweeps: np.ndarray
    stops: np.ndarray


@inlined
def over_quota(aims: Aims) -> bool:
    wrong = 0
    for probe in range(len(aims.wrong_bits)):
        wrong += aims.wrong_bits[probe]
    return wrong > aims.quota >= 0


@inlined
def record(table: Table, aims: Aims, probe: int, stop: int, sweeps: int) -> None:
    """The probe's state must be in the table."""
    table.stops[probe], table.sweeps[probe] = stop, sweeps
    if aims.quota != NO_QUOTA and stop != ABANDONED:
        state, target, wrong = table.states[probe], aims.patterns[aims.targets[probe]], 0
        for unit in range(len(state)):
            wrong += state[unit] != target[unit]
        aims.wrong_bits[probe] = wrong

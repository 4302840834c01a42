"""Rough nanoseconds for the two ways of recalling. They choose a kernel, never a result."""

from amem_torch.backends.numba.recall import lanes
from amem_torch.jit import inlined

_A_CALL = 30_000
# What a unit costs beyond its connections, counted in connections.
_A_UNIT = 12


@inlined
def in_lanes(wiring: lanes.Wiring, width: int) -> float:
    """One visit to a unit."""
    return (wiring.degree + _A_UNIT) * (0.5 + 0.017 * width)


@inlined
def singly(wiring: lanes.Wiring, probes: int, flips: int, sweeps: float) -> float:
    """To find the probes' fields, and then make sweeps that each have so many flips."""
    units, size = len(wiring.table), wiring.degree + _A_UNIT
    start = _A_CALL + units * (size * (3 + probes / 16) + 3 * probes)
    return start + sweeps * (probes * units + 0.6 * flips * size)

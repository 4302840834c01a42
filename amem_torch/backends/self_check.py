"""A small measure on a device, against the CPU's answer, before the device is trusted."""

from collections.abc import Iterator

import numpy as np

from amem_torch.backends.base import (
    Backend,
    PerceptronSettings,
    Probes,
    RecallSettings,
    RecallTargets,
)
from amem_torch.backends.numba import NumbaBackend
from amem_torch.backends.selection import first_line
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.network import Array, Connectivity, on_host
from amem_torch.core.patterns import PatternSampler
from amem_torch.core.rng import Streams, sweep_orders

# Enough units, afferents and probes for several warps and programs, so that a race can show.
UNITS, DEGREE, LOAD = 300, 40, 20
_MARGIN, _MOST_PASSES, _MOST_SWEEPS = 80, 12, 6

_passed: set[tuple[str, str]] = set()


def fault_of(backend: Backend) -> str | None:
    """What goes wrong, if anything. A device that has passed is not tried again."""
    tried = (backend.name, str(backend.device))
    if tried not in _passed:
        expected = dict(_results(NumbaBackend()))
        try:
            for part, found in _results(backend):
                if not np.array_equal(on_host(found), expected[part]):
                    return f"its {part} differ from the CPU's"
        except Exception as error:
            return first_line(error)
        _passed.add(tried)
    return None


def _results(backend: Backend) -> Iterator[tuple[str, Array]]:
    streams, loads = Streams("self-check", range(2)), np.full(2, LOAD)
    steps = 1 + sweep_orders(streams.keys("topology"), 0, UNITS - 1)[:, None, :DEGREE]
    connectivity = Connectivity.regular(
        ((np.arange(UNITS)[:, None] + steps) % UNITS).astype(np.int32)
    )
    patterns = backend.draw_patterns(PatternSampler(UNITS), streams.keys("patterns"), loads)
    yield "patterns", patterns.bits

    limits = (np.full(2, _MARGIN), np.full(2, _MOST_PASSES))
    for rule, weakest_first in (("km", True), ("ll", False)):
        lesson = PerceptronSettings(patterns, *limits, weakest_first=weakest_first, symmetric=False)
        network = backend.train_perceptrons(connectivity, lesson)
        yield f"{rule} weights", network.weights
        yield f"{rule} fields", network.min_margins

    damage = Corruption.once_each(patterns, NoiseKind.REDRAW, 0.6, avoid_others=True)
    states = backend.corrupt(damage, patterns, streams.keys("noise"))
    yield "probes", states
    goals = RecallTargets(patterns.bits, damage.targets, error_limits=loads * UNITS)
    probes = Probes(states, loads, streams.keys("order"), targets=goals)
    for name in ("async", "sync"):
        recalled = backend.recall(network, probes, RecallSettings(name == "sync", _MOST_SWEEPS))
        yield f"{name} states", recalled.states
        yield f"{name} sweep counts", recalled.sweeps
        yield f"{name} stops", recalled.stops
        yield f"{name} counts of wrong bits", backend.wrong_bits(recalled.states, goals, loads)

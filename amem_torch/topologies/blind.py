"""The best wiring that ignores the patterns, for a given mean length.

Each family of wiring is tuned to the budget here. metrics/successive_halving.py then picks the one
with the highest capacity.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

from amem_torch.core.geometry import mean_wiring
from amem_torch.core.rng import Streams
from amem_torch.errors import AmemError
from amem_torch.topologies.base import Topology
from amem_torch.topologies.lattices import Regular, budget_key
from amem_torch.topologies.radial import Disc, Exponential, Gaussian
from amem_torch.topologies.rewired import Ring, Torus

FALLOFFS = (-1, 0, 0.5, 1, 1.5)
_TOLERANCE = 0.01  # of the mean length, relative to the budget
_SAMPLED_CONNECTIONS = 100_000  # from which a mean length is estimated


@dataclass(frozen=True, kw_only=True)
class Blind(Regular):
    """The best of the wirings that ignore the patterns, at a given mean length."""

    name = "blind"

    budget: float = budget_key()

    def check(self) -> None:
        super().check()
        self.check_budget(self.budget)

    def candidates(self) -> list[Topology]:
        return [dataclasses.replace(each, shuffle=self.shuffle) for each in _tuned_families(self)]


@functools.cache
def _tuned_families(blind: Blind) -> list[Topology]:
    """One topology from each family that can meet the budget."""
    size, span = blind.settings() | {"shuffle": "none"}, float(blind.layout.width)

    def family(kind: type[Topology], key: str, **fixed: float) -> Callable[[float], Topology]:
        return lambda value: kind.pick(size | fixed | {key: value})

    families = [(family(kind, "sigma"), 4 * span) for kind in (Gaussian, Exponential)]
    families += [(family(Ring if blind.layout.is_ring else Torus, "rewire"), 1.0)]
    families += [(family(Disc, "reach", falloff=falloff), span) for falloff in FALLOFFS]
    tuned = [_tune(blind, *each) for each in families]
    if not any(tuned):
        raise AmemError(f"no family of blind wiring comes within 1% of budget={blind.budget}")
    return [topology for topology in tuned if topology]


def _tune(blind: Blind, family: Callable[[float], Topology], high: float) -> Topology | None:
    """Bisect the family's parameter in 0..high to meet the budget. None if no value does."""
    streams = Streams("tuning", range(-int(-_SAMPLED_CONNECTIONS // blind.connections)))
    low, best, least_error = 0.0, None, _TOLERANCE
    for _ in range(20):
        value = float(f"{(low + high) / 2:.5g}")
        try:
            topology = family(value)
        except AmemError:  # too narrow to give k afferents
            low = value
            continue
        length = mean_wiring(topology.build(streams), blind.layout).mean()
        error = abs(length / blind.budget - 1)
        if error < least_error:
            best, least_error = topology, error
        if error < _TOLERANCE / 10:
            break
        low, high = (value, high) if length < blind.budget else (low, value)
    return best

"""The best wiring that does not see the patterns, for a given mean length.

Each family is tuned to the budget here. They then race, in metrics/race.py.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

from amem_torch.core.rng import Streams
from amem_torch.core.wiring import mean_wiring
from amem_torch.errors import AmemError
from amem_torch.topologies.base import Topology
from amem_torch.topologies.lattices import Regular, budget_key
from amem_torch.topologies.radial import Disc, Exponential, Gaussian
from amem_torch.topologies.rewired import Ring, Torus

FALLOFFS = (-1, 0, 0.5, 1, 1.5)
_TOLERANCE = 0.01
_SAMPLED_CONNECTIONS = 100_000


@dataclass(frozen=True, kw_only=True)
class Blind(Regular):
    """The best of the wirings that ignore the patterns, at a given mean length."""

    name = "blind"

    budget: float = budget_key()

    def check(self) -> None:
        super().check()
        self.check_budget(self.budget)

    def candidates(self) -> list[Topology]:
        return [dataclasses.replace(each, shuffle=self.shuffle) for each in _tuned(self)]


@functools.cache
def _tuned(wanted: Blind) -> list[Topology]:
    size, span = wanted.settings() | {"shuffle": "none"}, float(wanted.layout.width)

    def family(kind: type[Topology], key: str, **fixed: float) -> Callable[[float], Topology]:
        return lambda value: kind.pick(size | fixed | {key: value})

    families = [(family(kind, "sigma"), 4 * span) for kind in (Gaussian, Exponential)]
    families += [(family(Ring if wanted.layout.is_ring else Torus, "rewire"), 1.0)]
    families += [(family(Disc, "reach", falloff=falloff), span) for falloff in FALLOFFS]
    tuned = [_tune(wanted, *each) for each in families]
    if not any(tuned):
        raise AmemError(f"no family of blind wiring comes within 1% of budget={wanted.budget}")
    return [topology for topology in tuned if topology]


def _tune(wanted: Blind, family: Callable[[float], Topology], high: float) -> Topology | None:
    """Bisect on the family's parameter. None if no value of it meets the budget."""
    streams = Streams("tuning", range(-int(-_SAMPLED_CONNECTIONS // wanted.connections)))
    low, best, best_miss = 0.0, None, _TOLERANCE
    for _ in range(20):
        value = float(f"{(low + high) / 2:.5g}")
        try:
            topology = family(value)
        except AmemError:  # too narrow to give k afferents
            low = value
            continue
        length = mean_wiring(topology.build(streams), wanted.layout).mean()
        miss = abs(length / wanted.budget - 1)
        if miss < best_miss:
            best, best_miss = topology, miss
        if miss < _TOLERANCE / 10:
            break
        low, high = (value, high) if length < wanted.budget else (low, value)
    return best

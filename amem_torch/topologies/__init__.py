"""Ways to connect the units of a `Memory`. They share these arguments.

Args:
    side, n: The side of a square torus, or else the number of units on a ring.
    k: The afferents (inputs) of each unit.
    symmetric: Treat connections in pairs, so that each has one running back.
    seed: With the same seed, a sweep makes the same networks.

Building one takes time and memory in proportion to its connections, unless it says otherwise.
"""

from amem_torch.topologies.base import Topology
from amem_torch.topologies.designed import Designed
from amem_torch.topologies.graphs import Worm
from amem_torch.topologies.lattices import Diluted, Full
from amem_torch.topologies.radial import Disc, Exponential, Gaussian
from amem_torch.topologies.rewired import Ring, Systematic, Torus

__all__ = [
    "Topology",
    "designed",
    "diluted",
    "disc",
    "exponential",
    "full",
    "gaussian",
    "ring",
    "systematic",
    "torus",
    "worm",
]


def ring(n: int, k: int, rewire: float = 0, symmetric: bool = False, seed: int = 0) -> Topology:
    """The k nearest of n units on a ring, each then moved at random with probability `rewire`.

    Example:
        >>> ring(n=500, k=38, rewire=0.4).units
        500
    """
    return Ring(n=n, k=k, rewire=rewire, symmetric=symmetric, seed=seed)


def torus(side: int, k: int, rewire: float = 0, symmetric: bool = False, seed: int = 0) -> Topology:
    """The k nearest units on a square torus, each then moved at random with probability `rewire`.

    Example:
        >>> torus(side=60, k=40, rewire=0.1).units
        3600
    """
    return Torus(side=side, k=k, rewire=rewire, symmetric=symmetric, seed=seed)


def gaussian(
    side: int | None = None, *, n: int | None = None, k: int, sigma: float, seed: int = 0
) -> Topology:
    """k afferents at distances |Normal(0, sigma)|, in grid steps, and in uniform directions.

    The unit itself and duplicates are redrawn.

    Example:
        >>> gaussian(side=60, k=40, sigma=8).connections
        144000
    """
    return Gaussian(n=n, side=side, k=k, sigma=sigma, seed=seed)


def exponential(
    side: int | None = None, *, n: int | None = None, k: int, sigma: float, seed: int = 0
) -> Topology:
    """As `gaussian`, but the distances are exponential, with a mean of `sigma` grid steps.

    Example:
        >>> exponential(side=60, k=40, sigma=8).connections
        144000
    """
    return Exponential(n=n, side=side, k=k, sigma=sigma, seed=seed)


def disc(
    side: int | None = None,
    *,
    n: int | None = None,
    k: int,
    reach: float,
    falloff: float = 0,
    seed: int = 0,
) -> Topology:
    """k afferents from the units within the radius `reach`, each weighted by distance ** -falloff.

    `falloff` is from -2 to 2; at 0 every unit in the disc is equally likely.

    Example:
        >>> disc(side=60, k=40, reach=10).connections
        144000
    """
    return Disc(n=n, side=side, k=k, reach=reach, falloff=falloff, seed=seed)


def full(n: int | None = None, *, side: int | None = None, seed: int = 0) -> Topology:
    """Every unit feeds every other.

    Example:
        >>> full(100).connections
        9900
    """
    return Full(n=n, side=side, seed=seed)


def diluted(
    n: int | None = None,
    *,
    side: int | None = None,
    dilution: float,
    symmetric: bool = False,
    seed: int = 0,
) -> Topology:
    """A full network in which each connection, or pair, is removed with probability `dilution`.

    Time grows with the square of the units.

    Example:
        >>> diluted(100, dilution=0.5).connections
        4950.0
    """
    return Diluted(n=n, side=side, dilution=dilution, symmetric=symmetric, seed=seed)


def systematic(
    n: int | None = None,
    *,
    side: int | None = None,
    k: int,
    rewire: float,
    guide: str = "projection",
    seed: int = 0,
) -> Topology:
    """A lattice in which `fit` swaps the weakest afferents for the strongest absent ones.

    `rewire` is the share of each unit's afferents to swap. `guide`, "projection" or "covariance",
    is the matrix that rates a connection. Time grows with the patterns and the square of the units.

    Example:
        >>> systematic(400, k=20, rewire=0.5).sees_patterns
        True
    """
    return Systematic(n=n, side=side, k=k, rewire=rewire, guide=guide, seed=seed)


def designed(
    side: int | None = None, *, n: int | None = None, k: int, budget: float, seed: int = 0
) -> Topology:
    """k afferents that `fit` chooses for its patterns, at a mean connection length of `budget`.

    Choosing takes far longer than training, and grows with the patterns.

    Example:
        >>> designed(side=60, k=40, budget=7).sees_patterns
        True
    """
    return Designed(n=n, side=side, k=k, budget=budget, seed=seed)


def worm(seed: int = 0) -> Topology:
    """The 302 neurons of the worm C. elegans, at their places, with gap junctions both ways.

    `seed` decides the null networks, for a `Memory` with `shuffle`. The data are from the c302
    package, under the MIT licence.

    Example:
        >>> worm().connections
        5044
    """
    return Worm(seed=seed)

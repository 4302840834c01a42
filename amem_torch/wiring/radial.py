"""Afferents drawn by distance; the unit itself and duplicates are redrawn. Cost: O(N k).

`gaussian` is the network of Calcraft, Adams and Davey: the distance is |Normal(0, sigma)|.
"""

import math

import numpy as np

from amem_torch.compiled import inlined, kernel
from amem_torch.errors import AmemError
from amem_torch.network import Network
from amem_torch.rng import draw, uniform
from amem_torch.settings import Wiring
from amem_torch.wiring.regular import fill_regular, shifted

_GAUSSIAN, _EXPONENTIAL, _TABLE = range(3)
_MOST_DRAWS = 5_000_000


def build(wiring: Wiring, keys: np.ndarray) -> Network:
    lattice, cumulative = wiring.lattice, np.zeros(0)
    law = {"gaussian": _GAUSSIAN, "exponential": _EXPONENTIAL, "disc": _TABLE}[wiring.topology]
    if law == _TABLE:
        lengths = lattice.lengths(*np.divmod(np.arange(1, lattice.units), lattice.width))
        # The rim fades over one unit of length, so that wiring grows smoothly with reach.
        chances = np.clip(wiring.reach + 0.5 - lengths, 0, 1) * lengths ** -float(wiring.falloff)
        cumulative = np.cumsum(chances)
    stuck = np.zeros(1, np.bool_)
    shape = (lattice.height, lattice.width)
    network = fill_regular(_fill, wiring, keys, law, float(wiring.sigma), cumulative, *shape, stuck)
    if stuck[0]:
        raise AmemError(
            f"topology={wiring.topology} could not find k={wiring.k} distinct afferents"
        )
    return network


@inlined
def _point_in_disc(stream: np.uint64, counter: int) -> tuple[float, float, float, int]:
    """x, y, their squared norm, and the next counter. Cheaper than a sine and a cosine."""
    while True:
        bits = np.int64(draw(stream, counter))
        x, y = ((bits >> 32) + 0.5) * 2.0**-31, (np.int32(bits) + 0.5) * 2.0**-31
        counter += 1
        if x * x + y * y < 1:
            return x, y, x * x + y * y, counter


@inlined
def _draw_step(
    stream: np.uint64, counter: int, law: int, sigma: float, on_ring: bool
) -> tuple[int, int, int]:
    x, y, square, counter = _point_in_disc(stream, counter)
    # The squared norm is uniform and independent of the angle, so it can set the distance.
    distance = -math.log(square)
    if law == _GAUSSIAN:
        across, _, other_square, counter = _point_in_disc(stream, counter)
        distance = math.sqrt(2 * distance * across * across / other_square)
    if on_ring:
        return 0, int(np.rint(math.copysign(sigma * distance, x))), counter
    scale = sigma * distance / math.sqrt(square)
    return int(np.rint(y * scale)), int(np.rint(x * scale)), counter


@kernel
def _fill(
    key: np.uint64,
    first: int,
    last: int,
    afferents: np.ndarray,
    law: int,
    sigma: float,
    cumulative: np.ndarray,
    height: int,
    width: int,
    stuck: np.ndarray,
) -> None:
    last_taken_by = np.full(len(afferents), -1, np.int32)
    for unit in range(first, last):
        stream, counter, slot = draw(key, unit), 0, 0
        y, x = divmod(unit, width)
        last_taken_by[unit] = unit
        while slot < afferents.shape[1]:
            if law == _TABLE:
                place = uniform(stream, counter) * cumulative[-1]
                down, across = divmod(np.searchsorted(cumulative, place, "right") + 1, width)
                counter += 1
            else:
                down, across, counter = _draw_step(stream, counter, law, sigma, height == 1)
            source = shifted(y + down, x + across, height, width)
            afferents[unit, slot] = source
            slot += last_taken_by[source] != unit
            last_taken_by[source] = unit
            if counter > _MOST_DRAWS:
                stuck[0] = True
                return

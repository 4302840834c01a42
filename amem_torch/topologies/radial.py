"""Topologies that draw each afferent by its distance. Time O(N k).

`gaussian` is the wiring of Calcraft, Adams and Davey. The papers only name `exponential`, so its
`sigma` is our parameter. A draw of the unit itself or of a duplicate is repeated.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from amem_torch.core.components import key, required
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import draw, uniform
from amem_torch.errors import AmemError
from amem_torch.jit import inlined, kernel, simd
from amem_torch.topologies.lattices import Regular, unit_at
from amem_torch.utils.checks import between, check_positive

# A sigma is refused if fewer than this share of the draws reach the kth nearest unit.
_LEAST_TAIL = 1e-3
_GAUSSIAN, _EXPONENTIAL, _TABLE = range(3)
_DRAWS_PER_STREAM, _DRAWS_AT_ONCE, _MAX_DRAWS = 32, 16, 6_400_000
_ANGLE_MASK = 2**31 - 1
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2**52  # adding it rounds a float, as the sum's last bit is worth 1
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_LOG_TWO = math.log(2)


@dataclass(frozen=True, kw_only=True)
class Radial(Regular):
    """Afferents at random distances on the scale `sigma`, in uniform directions."""

    # All but _LEAST_TAIL of the distances lie within this many sigmas.
    farthest: ClassVar[float]

    sigma: float = required("the scale of the distances", check_positive, axis="σ", appeal=1)

    def tail(self, sigmas: float) -> float:
        """The probability of a distance beyond this many sigmas."""
        raise NotImplementedError

    def check(self) -> None:
        super().check()
        needed = self.kth_distance - 0.5
        if self.tail(needed / self.sigma) < _LEAST_TAIL:
            self.refuse_as_too_small("sigma", needed / self.farthest)


@dataclass(frozen=True, kw_only=True)
class Gaussian(Radial):
    """Afferents at distances |Normal(0, sigma)|."""

    name = "gaussian"
    farthest = 3.29

    def tail(self, sigmas: float) -> float:
        return math.erfc(sigmas / math.sqrt(2))

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        return _build_radial(self, keys, _GAUSSIAN, self.sigma)


@dataclass(frozen=True, kw_only=True)
class Exponential(Radial):
    """Afferents at exponential distances of mean sigma."""

    name = "exponential"
    farthest = -math.log(_LEAST_TAIL)

    def tail(self, sigmas: float) -> float:
        return math.exp(-sigmas)

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        return _build_radial(self, keys, _EXPONENTIAL, self.sigma)


@dataclass(frozen=True, kw_only=True)
class Disc(Regular):
    """Afferents drawn from the units within reach."""

    name = "disc"

    reach: float = required("the radius of the disc", check_positive, axis="Reach", appeal=1)
    falloff: float = key(
        0, "a unit is weighted by distance ** -falloff", between(-2, 2), axis="Falloff"
    )

    def check(self) -> None:
        super().check()
        if self.reach < self.kth_distance - 0.4:
            self.refuse_as_too_small("reach", self.kth_distance - 0.4)

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        lengths = self.layout.lengths(*np.divmod(np.arange(1, self.units), self.layout.width))
        # The rim fades over one unit of length, so that wiring grows smoothly with reach.
        chances = np.clip(self.reach + 0.5 - lengths, 0, 1) * lengths ** -float(self.falloff)
        return _build_radial(self, keys, _TABLE, cumulative=np.cumsum(chances))


def _build_radial(
    topology: Regular,
    keys: np.ndarray,
    law: int,
    sigma: float = 0,
    cumulative: np.ndarray | None = None,
) -> Connectivity:
    """One network for each key, with distances from `law`.

    For _TABLE, `cumulative` (units - 1,) sums the weights of the steps from unit 0 to the others.
    """
    failed = np.zeros(1, np.bool_)
    connectivity = topology.fill(_fill_radial, keys, law, float(sigma), cumulative, failed)
    if failed[0]:
        raise AmemError(f"the distances are too short to find k={topology.k} distinct afferents")
    return connectivity


@inlined
def _sine(quarter_turns: float) -> float:
    """The sine of 0..1 quarter turns, by Taylor's series, to 1e-11. Unlike C's, it vectorises."""
    angle, sum_so_far = quarter_turns * (math.pi / 2), 1.0
    for power in range(15, 1, -2):
        sum_so_far = 1 - sum_so_far * (angle * angle) * (1 / (power * (power - 1)))
    return angle * sum_so_far


@inlined
def _logarithm(number: float) -> float:
    """The natural logarithm, to 1e-13: a power of two, and the series of artanh for the rest."""
    bits = np.float64(number).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio, sum_so_far = (rest - 1) / (rest + 1), 0.0
    for power in range(15, 0, -2):
        sum_so_far = sum_so_far * (ratio * ratio) + 1 / power
    return 2 * ratio * sum_so_far + np.int32(exponent) * _LOG_TWO


@inlined
def _rounded(number: float) -> np.int64:
    """The nearest integer, as np.rint gives it below 2⁵¹. This vectorises without AVX-512."""
    return np.float64(number + _ROUNDER).view(np.int64) - _ROUNDER_BITS


@inlined
def _draw_steps(
    stream: np.uint64,
    start: int,
    law: int,
    sigma: float,
    on_ring: bool,
    distances: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Fill `steps` (2, draws) with random row and column steps. `distances` is scratch space.

    Each stage is a loop of its own, so that the CPU overlaps their long chains of products.
    """
    downs, acrosses = steps[0], steps[1]
    for index in range(len(downs)):
        distances[index] = uniform(stream, 2 * (start + index)) + 2.0**-54
        downs[index] = draw(stream, 2 * (start + index) + 1)
    for index in range(len(downs)):
        distances[index] = -_logarithm(distances[index])
    if law == _GAUSSIAN:
        for index in range(len(downs)):
            phase = np.int32((downs[index] >> 33) & _ANGLE_MASK) / 2**31
            distances[index] = math.sqrt(2 * abs(distances[index])) * _sine(phase)  # Box-Muller
    for index in range(len(downs)):
        bits, distance = downs[index], sigma * distances[index]
        turn = np.int32((bits >> 2) & _ANGLE_MASK) / 2**31
        down, across = (0.0, 1.0) if on_ring else (_sine(turn), _sine(1 - turn))
        downs[index] = _rounded(distance * (down if bits & 1 else -down))
        acrosses[index] = _rounded(distance * (across if bits & 2 else -across))


@kernel
def _fill_radial(
    key: np.uint64,
    first: int,
    last: int,
    afferents: np.ndarray,
    height: int,
    width: int,
    law: int,
    sigma: float,
    cumulative: np.ndarray | None,
    failed: np.ndarray,
) -> None:
    """Draw rows first:last of `afferents` (units, k). Set failed[0] if a unit cannot find k."""
    last_taken_by = np.full(len(afferents), -1, np.int32)
    distances, steps = np.empty(_DRAWS_AT_ONCE), np.empty((2, _DRAWS_AT_ONCE), np.int64)
    for unit in range(first, last):
        drawn, slot, k = 0, 0, afferents.shape[1]
        y, x = divmod(unit, width)
        last_taken_by[unit] = unit
        while slot < k:
            block, start = drawn // _DRAWS_PER_STREAM, drawn % _DRAWS_PER_STREAM
            stream = draw(draw(key, unit), block)
            if cumulative is not None:
                for index in range(_DRAWS_AT_ONCE):
                    chance = uniform(stream, start + index) * cumulative[-1]
                    place = np.searchsorted(cumulative, chance, "right")
                    steps[0, index], steps[1, index] = divmod(place + 1, width)
            else:
                _draw_steps(stream, start, law, sigma, height == 1, distances, steps)
            for index in range(_DRAWS_AT_ONCE):
                source = np.uint32(unit_at(y + steps[0, index], x + steps[1, index], height, width))
                simd.put(afferents, unit * k + slot, source)
                slot += last_taken_by[source] != unit
                last_taken_by[source] = unit
                if slot == k:
                    break
            drawn += _DRAWS_AT_ONCE
            if drawn > _MAX_DRAWS:
                failed[0] = True
                return

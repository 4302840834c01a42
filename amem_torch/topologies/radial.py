"""Topologies that draw each afferent by its distance. Time O(N k).

`gaussian` is the wiring of Calcraft, Adams and Davey. The papers only name `exponential`, so its
`sigma` is our parameter. A draw of the unit itself or of a duplicate is repeated.

`_source` defines a draw, in double precision. But it is rounded to a unit, so an estimate in single
precision, which is several times faster, settles nearly all draws. The others are made in full.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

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
_DRAWS_PER_STREAM, _DRAWS_AT_ONCE, _MAX_DRAWS = 32, 16, 6_400_000
_ANGLE_MASK = 2**31 - 1
_ROUNDER = 1.5 * 2**52  # adding it rounds a float, as the sum's last bit is worth 1
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_LOG_TWO = math.log(2)

_single = np.float32
_SINGLE_ROOT_HALF_BITS = int(_single(math.sqrt(0.5)).view(np.int32))
_ONE, _SINGLE_ROUNDER = _single(1), _single(1.5 * 2**23)
_SINE_TERMS = tuple(
    _single((-1) ** (n // 2) * (math.pi / 2) ** n / math.factorial(n)) for n in range(11, 0, -2)
)
_LOGARITHM_TERMS = tuple(_single(2 / n) for n in range(7, 0, -2))
# An estimated step is off by less than this many sigmas, which is twice the worst errors' sum...
_MOST_ERROR = 2.0**-16
# ...if its uniform number is this far from 0 and from 1, where the distance is steep.
_NEAR_ZERO, _NEAR_ONE = _single(2**-12), _single(1 - 2**-9)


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
        return _build_radial(self, keys, _Law(float(self.sigma), is_gaussian=True))


@dataclass(frozen=True, kw_only=True)
class Exponential(Radial):
    """Afferents at exponential distances of mean sigma."""

    name = "exponential"
    farthest = -math.log(_LEAST_TAIL)

    def tail(self, sigmas: float) -> float:
        return math.exp(-sigmas)

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        return _build_radial(self, keys, _Law(float(self.sigma), is_gaussian=False))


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
        possible = np.flatnonzero(chances)
        cumulative, parts = np.cumsum(chances[possible]), 2 ** len(possible).bit_length()
        starts = np.searchsorted(cumulative, np.arange(parts) / parts * cumulative[-1], "right")
        table = _Table(*np.divmod(possible + 1, self.layout.width), cumulative, starts)
        return _build_radial(self, keys, table=table)


class _Law(NamedTuple):
    """Gaussian or else exponential distances."""

    sigma: float
    is_gaussian: bool


class _Table(NamedTuple):
    """The steps that can be drawn, in rows and columns, and the running sum of their weights."""

    downs: np.ndarray
    acrosses: np.ndarray
    cumulative: np.ndarray
    starts: np.ndarray  # where the search begins, for each equal part of the range of a draw


def _build_radial(
    topology: Regular,
    keys: np.ndarray,
    law: _Law | None = None,
    table: _Table | None = None,
) -> Connectivity:
    """One network for each key, from a law of distances or else from a table."""
    failed = np.zeros(1, np.bool_)
    connectivity = topology.fill(_fill_radial, keys, law, table, failed)
    if failed[0]:
        raise AmemError(f"the distances are too short to find k={topology.k} distinct afferents")
    return connectivity


@inlined
def _sine(quarter_turns: float) -> float:
    """The sine of 0..1 quarter turns, by Taylor's series, to 1e-11. Unlike C's, it is portable."""
    angle, sum_so_far = quarter_turns * (math.pi / 2), 1.0
    for power in range(15, 1, -2):
        sum_so_far = 1 - sum_so_far * (angle * angle) * (1 / (power * (power - 1)))
    return angle * sum_so_far


@inlined
def _logarithm(number: float) -> float:
    """The natural logarithm, to 1e-13: a power of two, and the series of artanh for the rest."""
    rest, exponent = math.frexp(number)
    if rest < math.sqrt(0.5):
        rest, exponent = 2 * rest, exponent - 1
    ratio, sum_so_far = (rest - 1) / (rest + 1), 0.0
    for power in range(15, 0, -2):
        sum_so_far = sum_so_far * (ratio * ratio) + 1 / power
    return 2 * ratio * sum_so_far + exponent * _LOG_TWO


@inlined
def _rounded(number: float) -> np.int64:
    """The nearest integer, as np.rint gives it below 2⁵¹."""
    return np.float64(number + _ROUNDER).view(np.int64) - _ROUNDER_BITS


@inlined
def _source(
    stream: np.uint64, number: int, law: _Law, y: int, x: int, height: int, width: int
) -> int:
    """The unit that a stream's `number`th draw reaches from row y and column x."""
    distance = -_logarithm(uniform(stream, 2 * number) + 2.0**-54)
    bits = np.int64(draw(stream, 2 * number + 1))
    if law.is_gaussian:
        phase = ((bits >> 33) & _ANGLE_MASK) / 2**31
        distance = math.sqrt(2 * abs(distance)) * _sine(phase)  # Box-Muller
    distance, turn = law.sigma * distance, ((bits >> 2) & _ANGLE_MASK) / 2**31
    down, across = (0.0, 1.0) if height == 1 else (_sine(turn), _sine(1 - turn))
    row = y + _rounded(distance * (down if bits & 1 else -down))
    return unit_at(row, x + _rounded(distance * (across if bits & 2 else -across)), height, width)


@inlined
def _single_sine(quarter_turns: _single) -> _single:
    """`_sine`, to 3e-7."""
    square, total = quarter_turns * quarter_turns, _SINE_TERMS[0]
    for term in _SINE_TERMS[1:]:
        total = total * square + term
    return total * quarter_turns


@inlined
def _single_logarithm(number: _single) -> _single:
    """`_logarithm`, to 1e-6."""
    bits = _single(number).view(np.int32)
    exponent = np.int32(bits - _SINGLE_ROOT_HALF_BITS) >> 23
    rest = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio, total = (rest - _ONE) / (rest + _ONE), _LOGARITHM_TERMS[0]
    for term in _LOGARITHM_TERMS[1:]:
        total = total * (ratio * ratio) + term
    return total * ratio + _single(np.int32(exponent)) * _single(_LOG_TWO)


@inlined
def _estimated_place(start: int, step: _single, size: int, limit: _single) -> np.int32:
    """Where a step ends on an axis that wraps, or -1 unless it is within `limit` of a unit."""
    whole = step + _SINGLE_ROUNDER - _SINGLE_ROUNDER
    laps = whole * _single(1 / size) + _SINGLE_ROUNDER - _SINGLE_ROUNDER
    place = np.int32(start + np.int32(whole - laps * _single(size)))
    place = np.int32(place + size) if place < 0 else place
    place = np.int32(place - size) if place >= np.int32(size) else place
    return place if abs(step - whole) < limit else np.int32(-1)


@inlined
def _estimate_sources(
    stream: np.uint64,
    start: int,
    law: _Law,
    y: int,
    x: int,
    height: int,
    width: int,
    found: np.ndarray,
) -> None:
    """Begin `found` with the `_source` of each draw from `start` on, or with -1 if in doubt."""
    for index in range(_DRAWS_AT_ONCE):
        bits = draw(stream, 2 * (start + index) + 1)
        found[index] = draw(stream, 2 * (start + index)) >> np.uint64(33)
        found[_DRAWS_AT_ONCE + index] = bits >> np.uint64(33)
        found[2 * _DRAWS_AT_ONCE + index] = (bits >> np.uint64(2)) & np.uint64(_ANGLE_MASK)
        found[3 * _DRAWS_AT_ONCE + index] = bits
    sigma = min(law.sigma, 1 / _MOST_ERROR)  # beyond that all is in doubt, and could overflow
    limit, scale = _single(0.5 - sigma * _MOST_ERROR), _single(2**-31)
    for index in range(_DRAWS_AT_ONCE):
        share = _single(found[index]) * scale
        phase = _single(found[_DRAWS_AT_ONCE + index]) * scale
        turn = _single(found[2 * _DRAWS_AT_ONCE + index]) * _single(2**-31 if height > 1 else 0)
        signs, distance = found[3 * _DRAWS_AT_ONCE + index], -_single_logarithm(share)
        normal = math.sqrt(abs(distance + distance)) * _single_sine(phase)
        distance = _single(sigma) * (normal if law.is_gaussian else distance)
        down, across = distance * _single_sine(turn), distance * _single_sine(_ONE - turn)
        row = _estimated_place(y, down if signs & 1 else -down, height, limit)
        column = _estimated_place(x, across if signs & 2 else -across, width, limit)
        is_sure = (np.int32(row | column) >= 0) & (share > _NEAR_ZERO) & (share < _NEAR_ONE)
        found[index] = row * width + column if is_sure else -1


@inlined
def _table_source(share: float, table: _Table, y: int, x: int, height: int, width: int) -> int:
    """The unit that a uniform number reaches from row y and column x."""
    place = table.starts[int(share * len(table.starts))]
    while table.cumulative[place] <= share * table.cumulative[-1]:
        place += 1
    return unit_at(y + table.downs[place], x + table.acrosses[place], height, width)


@kernel
def _fill_radial(
    key: np.uint64,
    first: int,
    last: int,
    afferents: np.ndarray,
    height: int,
    width: int,
    law: _Law | None,
    table: _Table | None,
    failed: np.ndarray,
) -> None:
    """Draw rows first:last of `afferents` (units, k). Set failed[0] if a unit cannot find k."""
    units, k = afferents.shape
    last_taken_by = np.zeros(units, np.int32)  # counted from one
    found = np.empty(4 * _DRAWS_AT_ONCE, np.int32)
    for unit in range(first, last):
        drawn, slot, y, x = 0, 0, unit // width, unit % width
        last_taken_by[unit] = unit + 1
        while True:
            stream = draw(draw(key, unit), drawn // _DRAWS_PER_STREAM)
            start, index = drawn % _DRAWS_PER_STREAM, 0
            if law is not None:
                _estimate_sources(stream, start, law, y, x, height, width, found)
            while index < _DRAWS_AT_ONCE and slot < k:
                source = simd.at(found, index)
                if table is not None:
                    source = _table_source(
                        uniform(stream, start + index), table, y, x, height, width
                    )
                if law is not None:  # noqa: SIM102 - Numba drops a branch only on such a test alone
                    if source < 0:
                        source = _source(stream, start + index, law, y, x, height, width)
                simd.put(afferents, unit * k + slot, source)
                slot += simd.at(last_taken_by, source) != unit + 1
                simd.put(last_taken_by, source, unit + 1)
                index += 1
            drawn += _DRAWS_AT_ONCE
            if drawn > _MAX_DRAWS:
                failed[0] = True
                return
            if slot == k:
                break

"""Makes probes: noisy copies of stored patterns, 64 bits at a time."""

import enum
import functools
from dataclasses import dataclass

import numpy as np

from amem_torch.core.patterns import Patterns, hamming
from amem_torch.core.rng import below, draw
from amem_torch.jit import inlined, kernel, simd, width_of
from amem_torch.utils.threads import for_spans

_BYTE_LANES = width_of(64)
_CHANCE_BITS = 10
_FAR = 2**62
_NO_STATES, _NO_DISTANCES = np.zeros((0, 0, 0), np.int8), np.zeros((0, 0), np.int64)
MOST_REDRAWS = 100  # of a probe, under `avoid_others`


class NoiseKind(enum.IntEnum):
    """How a pattern is corrupted. The members' names seed random streams, so they must stay."""

    FLIP = 0  # invert scattered bits
    REDRAW = 1  # set scattered bits at random
    PATCH = 2  # set one arc of the ring, or one square patch of the torus, at random


@dataclass(frozen=True, eq=False)
class Corruption:
    """A description of the probes to make. The three tables are int64 (batch, probes)."""

    noise_kind: NoiseKind
    targets: np.ndarray  # the pattern that each is a copy of
    amounts: np.ndarray  # exactly how many bits are touched
    numbers: np.ndarray  # each probe's index in its network's random stream
    counts: np.ndarray  # (batch,): how many probes each network has
    avoid_others: bool = False  # redraw a probe that lies nearer another pattern
    width: int = 0  # of the lattice, for a patch

    @classmethod
    def once_each(
        cls,
        patterns: Patterns,
        noise_kind: NoiseKind,
        share: float,
        avoid_others: bool = False,
        width: int = 0,
    ) -> "Corruption":
        """One probe for each pattern, with noise on `share` of its bits."""
        batch, load, units = patterns.bits.shape
        each = np.arange(load, dtype=np.int64)[None].repeat(batch, 0)
        amounts = np.full_like(each, int(share * units + 0.5))
        return cls(noise_kind, each, amounts, each, patterns.loads, avoid_others, width)

    def apply(self, patterns: Patterns, keys: np.ndarray) -> np.ndarray:
        """The probes, as int8 (batch, probes, units), from the random streams `keys` (batch,)."""
        states = np.zeros((*self.targets.shape, patterns.bits.shape[2]), np.int8)
        self._fill(patterns, keys, states, _NO_DISTANCES)
        return states

    def distances(self, patterns: Patterns, keys: np.ndarray) -> np.ndarray:
        """(batch, probes): the Hamming distance to the nearest other pattern, or -1 if none.

        Copies of a probe's own pattern do not count as others.
        """
        distances = np.full(self.targets.shape, -1, np.int64)
        self._fill(patterns, keys, _NO_STATES, distances)
        return distances

    def _fill(self, patterns: Patterns, keys: np.ndarray, *results: np.ndarray) -> None:
        units = patterns.bits.shape[2]
        tables = map(np.ascontiguousarray, (self.targets, self.amounts, self.numbers, self.counts))
        width = self.width if self.noise_kind == NoiseKind.PATCH else None
        settings = (self.noise_kind == NoiseKind.FLIP, MOST_REDRAWS * self.avoid_others, width)
        given = (keys, patterns.packed, patterns.loads, units, *tables, *settings, *results)
        for_spans(functools.partial(_corrupt, *given), self.targets.size, units / 16)


@inlined
def _choose_scattered(stream: np.uint64, amount: int, units: int, chosen: np.ndarray) -> None:
    """Set exactly `amount` random bits of `chosen`: toss a coin for each, then fix the count."""
    chance, count = min((amount << _CHANCE_BITS) // units, (1 << _CHANCE_BITS) - 1), 0
    for word in range(len(chosen)):
        bits = np.int64(0)
        for digit in range(_CHANCE_BITS):
            coins = np.int64(draw(stream, digit * len(chosen) + word))
            bits = (bits & coins) | (-((chance >> digit) & 1) & (bits | coins))
        bits = (bits | -np.int64(amount == units)) & ~(-2 << min(units - 64 * word - 1, 63))
        chosen[word] = bits
        count += simd.popcount(bits)
    counter, too_few = _CHANCE_BITS * len(chosen), -np.int64(count < amount)
    left = np.int64(abs(count - amount))
    while left:
        unit = below(stream, counter, units)
        counter += 1
        bits = simd.at(chosen, unit >> 6)
        hit = (bits ^ too_few) & (1 << (unit & 63))
        simd.put(chosen, unit >> 6, bits ^ hit)
        left -= hit != 0


@inlined
def _choose_patch(
    stream: np.uint64, amount: int, units: int, width: int, chosen: np.ndarray
) -> None:
    """Set the `amount` bits of `chosen` that form an arc or a near-square at a random place."""
    height = units // width
    top, left = divmod(below(stream, 0, units), width)
    across = min(width, max(int(np.ceil(np.sqrt(amount))), (amount + height - 1) // height))
    for word in range(len(chosen)):
        chosen[word] = 0
    row, column = top, 0
    for _ in range(amount):
        unit = row * width + left + column - (width if left + column >= width else 0)
        chosen[unit >> 6] |= 1 << (unit & 63)
        column += 1
        if column == across:
            row, column = (row + 1) % height, 0


@inlined
def _unpack(words: np.ndarray, state: np.ndarray) -> None:
    """Write packed bits to `state` (units,) as ±1. This changes the last of the `words`."""
    on, units = simd.add(simd.zeros(np.int8, _BYTE_LANES), 1), len(state)
    for unit in range(units if units < 64 else 0):
        state[unit] = 2 * ((words[0] >> unit) & 1) - 1
    if units > 64 and units & 63:  # the last word is filled up from the one before
        earlier = np.int64(np.uint64(words[-2]) >> np.uint64(units & 63))
        words[-1] = words[-1] << (-units & 63) | earlier
    for word in range(len(words) if units >= 64 else 0):
        is_on = simd.load_mask(words, word, _BYTE_LANES)
        simd.store(state, min(64 * word, units - 64), simd.select(is_on, on, -1))


@inlined
def _nearest_other(words: np.ndarray, target: np.ndarray, own: int, stored: np.ndarray) -> int:
    """The distance from `words` to the nearest stored pattern unlike `target`, or -1.

    `own` is that to the target, and so to any copy of it.
    """
    nearest = _FAR
    for other in range(len(stored)):
        distance = hamming(words, stored[other])
        if distance != own or hamming(target, stored[other]):
            nearest = min(nearest, distance)
    return -1 if nearest == _FAR else nearest


@kernel
def _corrupt(
    keys: np.ndarray,
    packed: np.ndarray,
    loads: np.ndarray,
    units: int,
    targets: np.ndarray,
    amounts: np.ndarray,
    numbers: np.ndarray,
    counts: np.ndarray,
    inverts: bool,
    redraws: int,
    width: int | None,  # of a patch; without one, the code for patches is not compiled
    states: np.ndarray,
    distances: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Fill `states`, or else `distances`, for these entries of the tables, counted row by row."""
    words, row = np.empty(packed.shape[2], np.int64), targets.shape[1]
    for member in range(first // row, (last + row - 1) // row):
        stored, start = packed[member, : loads[member]], member * row
        for probe in range(max(0, first - start), min(counts[member], last - start)):
            target, amount, nearest = stored[targets[member, probe]], amounts[member, probe], -1
            for attempt in range(redraws + 1):
                stream, own = draw(draw(keys[member], numbers[member, probe]), attempt), 0
                if width is not None:
                    _choose_patch(draw(stream, 0), amount, units, width, words)
                else:
                    _choose_scattered(draw(stream, 0), amount, units, words)
                for word in range(len(words)):
                    flips = words[word] & (-1 if inverts else np.int64(draw(stream, word + 1)))
                    words[word] = target[word] ^ flips
                    own += simd.popcount(flips)
                if redraws or len(distances):
                    nearest = _nearest_other(words, target, own, stored)
                if not 0 <= nearest < own:
                    break
            if len(distances):
                distances[member, probe] = nearest
            else:
                _unpack(words, states[member, probe])

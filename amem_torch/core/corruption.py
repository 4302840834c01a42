"""Makes probes: noisy copies of stored patterns, 64 bits at a time."""

import enum
from dataclasses import dataclass

import numpy as np

from amem_torch.core.patterns import Patterns, hamming
from amem_torch.core.rng import below, draw
from amem_torch.jit import inlined, kernel, simd, width_of
from amem_torch.utils.threads import for_each, spans

_BYTE_LANES = width_of(64)
_CHANCE_BITS = 10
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
        each = np.tile(np.arange(load), (batch, 1))
        amounts = np.full_like(each, int(share * units + 0.5))
        return cls(noise_kind, each, amounts, each, patterns.loads, avoid_others, width)

    def apply(self, patterns: Patterns, keys: np.ndarray) -> np.ndarray:
        """The probes, as int8 (batch, probes, units), from the random streams `keys` (batch,)."""
        return self._make(patterns, keys, measure=False)[0]

    def distances(self, patterns: Patterns, keys: np.ndarray) -> np.ndarray:
        """(batch, probes): the Hamming distance to the nearest other pattern, or -1 if none.

        Copies of a probe's own pattern do not count as others.
        """
        return self._make(patterns, keys, measure=True)[1]

    def _make(self, patterns: Patterns, keys: np.ndarray, measure: bool) -> tuple[np.ndarray, ...]:
        """The probes and their distances. With `measure`, only the distances are filled in."""
        units, packed = patterns.bits.shape[2], patterns.packed
        states = np.zeros((*self.targets.shape, units), np.int8)
        distances = np.full(self.targets.shape, -1)
        width = self.width if self.noise_kind == NoiseKind.PATCH else None
        settings = (int(self.noise_kind), MOST_REDRAWS * self.avoid_others, measure, width)

        def make(part: tuple[int, slice]) -> None:
            stored = packed[part[0], : patterns.loads[part[0]]]
            tables = (self.targets[part], self.amounts[part], self.numbers[part])
            _corrupt(keys[part[0]], stored, *tables, *settings, states[part], distances[part])

        pieces = [spans(int(count), units / 16) for count in self.counts]
        for_each(make, [(b, slice(*span)) for b, own in enumerate(pieces) for span in own])
        return states, distances


@inlined
def _choose_scattered(stream: np.uint64, amount: int, units: int, chosen: np.ndarray) -> None:
    """Set exactly `amount` random bits of `chosen`: toss a coin for each, then fix the count."""
    chance, count = min((amount << _CHANCE_BITS) // units, (1 << _CHANCE_BITS) - 1), 0
    for word in range(len(chosen)):
        bits = np.int64(0)
        for digit in range(_CHANCE_BITS):
            coins = np.int64(draw(stream, digit * len(chosen) + word))
            bits = (bits & coins) | (-((chance >> digit) & 1) & (bits | coins))
        chosen[word] = -1 if amount == units else bits
    if units & 63:
        chosen[-1] &= (1 << (units & 63)) - 1
    for word in range(len(chosen)):
        count += simd.popcount(chosen[word])
    counter, too_many = _CHANCE_BITS * len(chosen), np.int64(count > amount)
    left = np.int64(abs(count - amount))
    while left:
        unit = below(stream, counter, units)
        counter += 1
        hit = np.int64(((chosen[unit >> 6] >> (unit & 63)) & 1) == too_many)
        chosen[unit >> 6] ^= hit << (unit & 63)
        left -= hit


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
def _nearest_other(words: np.ndarray, target: np.ndarray, stored: np.ndarray) -> int:
    """The distance from `words` to the nearest stored pattern unlike `target`, or -1."""
    nearest = -1
    for other in range(len(stored)):
        distance = hamming(words, stored[other])
        if (nearest < 0 or distance < nearest) and hamming(target, stored[other]):
            nearest = distance
    return nearest


@kernel
def _corrupt(
    key: np.uint64,
    stored: np.ndarray,
    targets: np.ndarray,
    amounts: np.ndarray,
    numbers: np.ndarray,
    noise_kind: int,
    redraws: int,
    measure: bool,
    width: int | None,  # of a patch; without one, the code for patches is not compiled
    states: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Fill one network's `states` (probes, units) from its packed `stored` (load, words)."""
    units, words = states.shape[1], np.empty(stored.shape[1], np.int64)
    for probe in range(len(targets)):
        target = stored[targets[probe]]
        for attempt in range(redraws + 1):
            stream = draw(draw(key, numbers[probe]), attempt)
            if width is not None:
                _choose_patch(draw(stream, 0), amounts[probe], units, width, words)
            else:
                _choose_scattered(draw(stream, 0), amounts[probe], units, words)
            for word in range(len(words)):
                flips = (
                    -1 if noise_kind == NoiseKind.FLIP.value else np.int64(draw(stream, word + 1))
                )
                words[word] = target[word] ^ (words[word] & flips)
            if redraws or measure:
                distances[probe] = _nearest_other(words, target, stored)
            if not 0 <= distances[probe] < hamming(words, target):
                break
        if not measure:
            _unpack(words, states[probe])

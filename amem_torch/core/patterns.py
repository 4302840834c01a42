"""The patterns of a batch of networks: how they are stored, drawn, packed and compared."""

import functools
from dataclasses import dataclass

import numpy as np

from amem_torch.core.rng import draw, permutation, uniform
from amem_torch.jit import inlined, kernel, simd, width_of

_BYTE_LANES = width_of(64)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The patterns of each network. Rows past its load are zero, so they add nothing to weights."""

    bits: np.ndarray  # int8 (batch, largest load, units), of +1 and -1
    loads: np.ndarray  # int64 (batch,)

    @classmethod
    def unpadded(cls, bits: np.ndarray) -> "Patterns":
        """From `bits` (batch, load, units), where every network has the same load."""
        return cls(bits, np.full(len(bits), bits.shape[1]))

    @property
    def loaded(self) -> list[int]:
        """The networks that have any patterns."""
        return self.loads.nonzero()[0].tolist()

    def of(self, member: int) -> np.ndarray:
        """One network's patterns, (load, units)."""
        return self.bits[member, : self.loads[member]]

    @functools.cached_property
    def packed(self) -> np.ndarray:
        """int64 (batch, largest load, words): 64 units to a word."""
        batch, load, units = self.bits.shape
        packed = np.zeros((batch, load, -(-units // 64)), np.int64)
        _pack_rows(self.bits.reshape(-1, units), packed.reshape(-1, packed.shape[2]))
        return packed

    def twins(self, member: int) -> tuple[int, int] | None:
        """The indices of a network's first two patterns that differ in a single bit, if any."""
        return _one_bit_apart(self.packed[member, : self.loads[member]])


@dataclass(frozen=True, eq=False)
class PatternSampler:
    """Draws each run's patterns: fresh random bits, or a sample of `pool` without replacement."""

    units: int
    bias: float = 0.5  # the chance that a random bit is on
    pool: np.ndarray | None = None  # int8 (patterns, units)

    def draw(self, keys: np.ndarray, loads: np.ndarray) -> Patterns:
        """loads[b] patterns for each network b, from the random stream keys[b]."""
        bits = np.zeros((len(keys), loads.max(), self.units), np.int8)
        for key, load, rows in zip(keys, loads, bits, strict=True):
            if self.pool is None:
                _fill_random(key, float(self.bias), rows[:load])
            else:
                order = np.empty(len(self.pool), np.int32)
                permutation(key, 0, order)
                rows[:load] = self.pool[order[:load]]
        return Patterns(bits, loads)


def bit_planes(bits: np.ndarray) -> np.ndarray:
    """Pack `bits` (load, units) as int32 (words, units): a unit's values, 32 patterns to a word.

    Copies of the last pattern fill the last word.
    """
    planes = np.zeros((-(-len(bits) // 32), bits.shape[1]), np.int32)
    _pack_planes(bits, planes)
    return planes


def by_unit(bits: np.ndarray) -> np.ndarray:
    """`bit_planes` as (units, words)."""
    return bit_planes(bits).T.copy()


@inlined
def pack(state: np.ndarray, words: np.ndarray) -> None:
    """Pack `state` (units,) of ±1 into int64 `words`, with a bit set where a unit is on."""
    whole = len(state) // 64
    for word in range(whole):
        words[word] = simd.as_word(simd.greater(simd.load(state, 64 * word, _BYTE_LANES), 0))
    if whole < len(words):
        words[whole] = 0
        for unit in range(64 * whole, len(state)):
            words[whole] |= np.int64(state[unit] > 0) << (unit & 63)


@inlined
def hamming(first: np.ndarray, second: np.ndarray) -> int:
    """The number of bits in which two packed states differ."""
    distance = 0
    for word in range(len(first)):
        distance += simd.popcount(first[word] ^ second[word])
    return distance


@kernel
def _one_bit_apart(packed: np.ndarray) -> tuple[int, int] | None:
    for first in range(len(packed)):
        for second in range(first + 1, len(packed)):
            if hamming(packed[first], packed[second]) == 1:
                return first, second
    return None


@kernel
def _pack_rows(states: np.ndarray, packed: np.ndarray) -> None:
    for row in range(len(states)):
        pack(states[row], packed[row])


@kernel
def _pack_planes(bits: np.ndarray, planes: np.ndarray) -> None:
    for pattern in range(len(bits)):
        row, plane, flag = (
            bits[pattern],
            planes[pattern >> 5],
            np.int32((-1 if pattern == len(bits) - 1 else 1) << (pattern & 31)),
        )
        for unit in range(len(row)):
            plane[unit] |= flag if row[unit] > 0 else np.int32(0)


@kernel
def _fill_random(key: np.uint64, bias: float, rows: np.ndarray) -> None:
    """Fill `rows` (load, units) with ±1, where +1 has probability `bias`."""
    for pattern in range(len(rows)):
        stream, row = draw(key, pattern), rows[pattern]
        for unit in range(len(row)):
            row[unit] = 1 if uniform(stream, unit) < bias else -1


@kernel
def count_wrong_bits(
    states: np.ndarray, bits: np.ndarray, targets: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """int64 (batch, probes): each state's Hamming distance from its pattern in `bits`.

    `states` is (batch, probes, units), and `targets` (batch, probes) indexes the patterns. Only the
    first counts[b] probes of network b are compared.
    """
    wrong, units = np.zeros(targets.shape, np.int64), states.shape[2]
    for member in range(len(counts)):
        for probe in range(counts[member]):
            state, target, right = states[member, probe], bits[member, targets[member, probe]], 0
            for unit in range(units if units < 64 else 0):
                right += state[unit] == target[unit]
            for first in range(0, units if units >= 64 else 0, 64):
                start = min(first, units - 64)  # the last vector overlaps the one before
                ends = simd.load(state, start, _BYTE_LANES)
                same = simd.as_word(simd.equal(ends, simd.load(target, start, _BYTE_LANES)))
                right += simd.popcount(same & (-1 << (first - start)))
            wrong[member, probe] = units - right
    return wrong

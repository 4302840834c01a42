"""Random draws on the device: update orders, patterns and probes.

They are the same bits as core/rng.py, core/patterns.py and core/corruption.py make on the host.
"""

import math
from fractions import Fraction

import numpy as np
import torch
import triton
import triton.language as tl

from amem_torch.backends.triton.device import upload, with_warps
from amem_torch.core.corruption import MOST_REDRAWS, Corruption, NoiseKind
from amem_torch.core.network import Array
from amem_torch.core.patterns import Patterns

# A probe of this many units fills the registers of one program.
MOST_UNITS = 2**18
_TILE = 512
_FEWEST_WORDS = 32
_WORDS_PER_WARP = 256
_CHANCE_BITS = tl.constexpr(10)
_HIGHEST_CHANCE = tl.constexpr(2**_CHANCE_BITS.value - 1)
# The rows of int32 that `shuffle` needs, each as long as the permutation.
SHUFFLE_ROWS = tl.constexpr(5)
_GOLDEN = tl.constexpr(0x9E3779B97F4A7C15)
_FIRST_MIX = tl.constexpr(0xBF58476D1CE4E5B9)
_SECOND_MIX = tl.constexpr(0x94D049BB133111EB)
_ONE_STEP = tl.constexpr(2.0**-53)


@triton.jit
def draw(key: tl.tensor, counter: tl.tensor) -> tl.tensor:
    """64 random bits (SplitMix64), which also serve as the key of a sub-stream."""
    bits = key + (tl.cast(counter, tl.uint64) + 1) * _GOLDEN
    bits = (bits ^ (bits >> 30)) * _FIRST_MIX
    bits = (bits ^ (bits >> 27)) * _SECOND_MIX
    return bits ^ (bits >> 31)


@triton.jit
def below(key: tl.tensor, counter: tl.tensor, bound: tl.tensor) -> tl.tensor:
    """A uniform integer from 0 up to `bound`."""
    uniform = (draw(key, counter) >> 11).to(tl.float64) * _ONE_STEP
    return (uniform * bound.to(tl.float64)).to(tl.int32)


@triton.jit
def shuffle(stream: tl.tensor, units: tl.tensor, rows: tl.tensor, TILE: tl.constexpr) -> None:
    """Put `permutation`'s order in the first of `rows`, and the place of each unit in the second.

    Step p of that shuffle picks a place up to p, moves what is there to place p, and puts unit p
    there. So just before a given step, a place holds the last unit that picked it; or, if none did,
    what the place that it picked held just before its own step. Each place follows this chain back
    by itself. TILE is at least the program's threads, so that no two threads share an exchange.
    """
    ranks = rows + units
    picks = ranks + units
    # For each place, a linked list of the steps that pick it, in any order.
    heads = picks + units
    links = heads + units
    for start in range(0, units, TILE):
        places = start + tl.arange(0, TILE)
        tl.store(heads + places, -1, places < units)
    tl.debug_barrier()
    for start in range(0, units, TILE):
        places = start + tl.arange(0, TILE)
        inside = places < units
        picked = below(stream, places, places + 1)
        tl.store(picks + places, picked, inside)
        following = tl.atomic_xchg(heads + picked, places, inside, sem="relaxed")
        tl.store(links + places, following, inside)
    tl.debug_barrier()
    for start in range(0, units, TILE):
        places = start + tl.arange(0, TILE)
        inside = places < units
        position, before = places, tl.zeros((TILE,), tl.int32) + units
        unit = tl.where(inside, -1, 0)
        step = tl.load(heads + position, inside, other=-1)
        while tl.max(((step >= 0) | (unit < 0)).to(tl.int32), 0) != 0:
            unit = tl.where((step < before) & (step > unit), step, unit)
            goes_back = (step < 0) & (unit < 0)
            before = tl.where(goes_back, position, before)
            position = tl.where(goes_back, tl.load(picks + position, goes_back, other=0), position)
            onward = tl.where(goes_back, position, units + step)
            step = tl.load(heads + onward, goes_back | (step >= 0), other=-1)
        tl.store(rows + places, unit, inside)
        tl.store(ranks + unit, places, inside)
    tl.debug_barrier()


@triton.jit(do_not_specialize=["units", "rows"])
def draw_patterns(
    keys: tl.tensor,
    loads: tl.tensor,
    threshold: tl.tensor,  # int64 (1,): a bit is on if its 53 random bits are below this
    bits: tl.tensor,  # int8 (batch, rows, units), of zeros
    units: tl.tensor,
    rows: tl.tensor,
    TILE: tl.constexpr,
) -> None:
    """Each program draws one pattern."""
    row = tl.program_id(0).to(tl.int64)
    member, pattern = row // rows, row % rows
    if pattern < tl.load(loads + member):
        stream = draw(tl.load(keys + member).to(tl.uint64), pattern)
        for start in range(0, units, TILE):
            places = start + tl.arange(0, TILE)
            on = (draw(stream, places) >> 11).to(tl.int64) < tl.load(threshold)
            tl.store(bits + row * units + places, tl.where(on, 1, -1), places < units)


@triton.jit
def _count_ones(words: tl.tensor) -> tl.tensor:
    """The set bits of all the uint64 words together. LLVM makes one `popc` of this."""
    words = words - ((words >> 1) & 0x5555555555555555)
    words = (words & 0x3333333333333333) + ((words >> 2) & 0x3333333333333333)
    words = (words + (words >> 4)) & 0x0F0F0F0F0F0F0F0F
    return tl.sum(((words * 0x0101010101010101) >> 56).to(tl.int32), 0)


@triton.jit
def _choose_scattered(
    stream: tl.tensor, amount: tl.tensor, units: tl.tensor, WORDS: tl.constexpr
) -> tl.tensor:
    """A uniform set of exactly `amount` bits: toss a coin for each, then correct the count."""
    words, word_ids = (units + 63) // 64, tl.arange(0, WORDS)
    chosen = tl.zeros((WORDS,), tl.uint64)
    chance = tl.minimum((amount << _CHANCE_BITS) // units, _HIGHEST_CHANCE)
    for digit in range(_CHANCE_BITS):
        coins = draw(stream, digit * words + word_ids)
        chosen = tl.where((chance >> digit) & 1 != 0, chosen | coins, chosen & coins)
    ones = tl.full((WORDS,), 0xFFFFFFFFFFFFFFFF, tl.uint64)
    unused = tl.minimum(tl.maximum(64 * (word_ids + 1) - units, 0), 63).to(tl.uint64)
    chosen = tl.where(
        word_ids < words, tl.where(amount == units, ones, chosen) & (ones >> unused), 0
    )
    excess = _count_ones(chosen) - amount.to(tl.int32)
    too_many, left, counter = excess > 0, tl.abs(excess), words * _CHANCE_BITS
    while left > 0:
        unit = below(stream, counter, units)
        bit = (word_ids == unit // 64).to(tl.uint64) << (unit % 64).to(tl.uint64)
        hit = bit & tl.where(too_many, chosen, chosen ^ ones)
        chosen ^= hit
        left -= tl.sum((hit != 0).to(tl.int32), 0)
        counter += 1
    return chosen


@triton.jit(do_not_specialize=["units", "rows", "columns", "redraws", "inverts"])
def corrupt_patterns(
    keys: tl.tensor,
    stored: tl.tensor,  # int64 (batch, rows, words): the patterns, 64 units to a word
    loads: tl.tensor,
    counts: tl.tensor,
    specs: tl.tensor,  # int64 (batch, columns, 3): each probe's target, amount and number
    probes: tl.tensor,  # int64 (batch, columns, words)
    units: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    redraws: tl.tensor,  # how often to try again while a probe lies nearer another pattern
    inverts: tl.tensor,  # 1 to invert the chosen bits, 0 to set them at random
    WORDS: tl.constexpr,
) -> None:
    """Each program makes one probe, whose bits stay in registers."""
    probe = tl.program_id(0).to(tl.int64)
    member = probe // columns
    if probe % columns < tl.load(counts + member):
        words, word_ids = (units + 63) // 64, tl.arange(0, WORDS)
        inside = word_ids < words
        patterns = stored + member * rows * words + word_ids
        target = tl.load(patterns + tl.load(specs + 3 * probe) * words, inside, other=0)
        amount, number = tl.load(specs + 3 * probe + 1), tl.load(specs + 3 * probe + 2)
        key = draw(tl.load(keys + member).to(tl.uint64), number)
        flips = tl.zeros((WORDS,), tl.uint64)
        attempt = 0
        while attempt <= redraws:
            stream = draw(key, attempt)
            flips = _choose_scattered(draw(stream, 0), amount, units, WORDS)
            flips = tl.where(inverts != 0, flips, flips & draw(stream, word_ids + 1))
            own = _count_ones(flips)
            nearest = own
            for pattern in range(tl.where(attempt < redraws, tl.load(loads + member), 0)):
                apart = target ^ tl.load(patterns + pattern * words, inside, other=0)
                nearest = tl.minimum(nearest, _count_ones(apart.to(tl.uint64) ^ flips))
            attempt = tl.where(nearest < own, attempt, redraws) + 1
        tl.store(probes + probe * words + word_ids, target ^ flips.to(tl.int64), inside)


def random_patterns(
    keys: np.ndarray, loads: np.ndarray, units: int, bias: float, device: torch.device
) -> Patterns:
    """Draw `loads` patterns for each key, with their bits on the device."""
    batch, rows = len(keys), int(loads.max())
    bits: Array = torch.zeros((batch, rows, units), dtype=torch.int8, device=device)
    threshold = np.array([math.ceil(Fraction(bias) * 2**53)], np.int64)
    tables = (upload(table, device) for table in (keys, loads, threshold))
    draw_patterns[(batch * rows,)](*tables, bits, units, rows, TILE=_TILE, **with_warps(4))
    return Patterns(bits, loads)


def suits(corruption: Corruption, units: int) -> bool:
    """Whether `corrupted` can make these probes."""
    return corruption.noise_kind != NoiseKind.PATCH and units <= MOST_UNITS


def corrupted(
    corruption: Corruption, patterns: Patterns, keys: np.ndarray, device: torch.device
) -> torch.Tensor:
    """Probes, as int8 (batch, probes, units) on the device."""
    (batch, rows, units), columns = patterns.bits.shape, corruption.targets.shape[1]
    stored, loads = _packed(upload(patterns.bits, device)), patterns.loads
    probes = stored.new_zeros((batch, columns, stored.shape[2]))
    specs = np.stack(
        [corruption.targets, corruption.amounts, corruption.numbers], 2, dtype=np.int64
    )
    words = max(_FEWEST_WORDS, triton.next_power_of_2(stored.shape[2]))
    streams, *tables = (upload(table, device) for table in (keys, loads, corruption.counts, specs))
    noise = (MOST_REDRAWS * corruption.avoid_others, int(corruption.noise_kind == NoiseKind.FLIP))
    options = with_warps(words // _WORDS_PER_WARP)
    corrupt_patterns[(batch * columns,)](
        streams, stored, *tables, probes, units, rows, columns, *noise, WORDS=words, **options
    )
    return _unpacked(probes, units)


def _packed(bits: torch.Tensor) -> torch.Tensor:
    """From ±1 (..., units) to int64 (..., words), 64 units to a word."""
    on = torch.nn.functional.pad((bits > 0).view(torch.uint8), (0, -bits.shape[-1] % 64))
    shifts = torch.arange(8, dtype=torch.uint8, device=bits.device)
    return (on.unflatten(-1, (-1, 8)) << shifts).sum(-1, dtype=torch.uint8).view(torch.int64)


def _unpacked(words: torch.Tensor, units: int) -> torch.Tensor:
    """The reverse of `_packed`."""
    shifts = torch.arange(8, dtype=torch.int8, device=words.device)
    on = (words.view(torch.int8)[..., None] >> shifts).flatten(-2)[..., :units] & 1
    return on.mul_(2).sub_(1)

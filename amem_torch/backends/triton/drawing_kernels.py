"""Random patterns and damaged copies of them: the same bits as `patterns/` makes on the host."""

import triton
import triton.language as tl

from amem_torch.backends.triton.streams import below, draw

_CHANCE_BITS = tl.constexpr(10)
_HIGHEST_CHANCE = tl.constexpr(2**_CHANCE_BITS.value - 1)


@triton.jit(do_not_specialize=["units", "rows"])
def draw_patterns(
    keys: tl.tensor,
    loads: tl.tensor,
    bar: tl.tensor,  # int64 (1,): a bit is on if its 53 random bits are below this
    bits: tl.tensor,  # int8 (batch, rows, units), of zeros
    units: tl.tensor,
    rows: tl.tensor,
    TILE: tl.constexpr,
) -> None:
    """One pattern."""
    row = tl.program_id(0).to(tl.int64)
    member, pattern = row // rows, row % rows
    if pattern < tl.load(loads + member):
        stream = draw(tl.load(keys + member).to(tl.uint64), pattern)
        for start in range(0, units, TILE):
            places = start + tl.arange(0, TILE)
            on = (draw(stream, places) >> 11).to(tl.int64) < tl.load(bar)
            tl.store(bits + row * units + places, tl.where(on, 1, -1), places < units)


@triton.jit
def _count_ones(words: tl.tensor) -> tl.tensor:
    """In all the words together. LLVM makes one `popc` of this."""
    words = words - ((words >> 1) & 0x5555555555555555)
    words = (words & 0x3333333333333333) + ((words >> 2) & 0x3333333333333333)
    words = (words + (words >> 4)) & 0x0F0F0F0F0F0F0F0F
    return tl.sum(((words * 0x0101010101010101) >> 56).to(tl.int32), 0)


@triton.jit
def _choose_scattered(
    stream: tl.tensor, amount: tl.tensor, units: tl.tensor, WORDS: tl.constexpr
) -> tl.tensor:
    """A uniform set of exactly `amount` bits: toss a coin for each, then correct the count."""
    words, spots = (units + 63) // 64, tl.arange(0, WORDS)
    chosen = tl.zeros((WORDS,), tl.uint64)
    chance = tl.minimum((amount << _CHANCE_BITS) // units, _HIGHEST_CHANCE)
    for digit in range(_CHANCE_BITS):
        coins = draw(stream, digit * words + spots)
        chosen = tl.where((chance >> digit) & 1 != 0, chosen | coins, chosen & coins)
    ones = tl.full((WORDS,), 0xFFFFFFFFFFFFFFFF, tl.uint64)
    spare = tl.minimum(tl.maximum(64 * (spots + 1) - units, 0), 63).to(tl.uint64)
    chosen = tl.where(spots < words, tl.where(amount == units, ones, chosen) & (ones >> spare), 0)
    excess = _count_ones(chosen) - amount.to(tl.int32)
    too_many, left, counter = excess > 0, tl.abs(excess), words * _CHANCE_BITS
    while left > 0:
        unit = below(stream, counter, units)
        bit = (spots == unit // 64).to(tl.uint64) << (unit % 64).to(tl.uint64)
        hit = bit & tl.where(too_many, chosen, chosen ^ ones)
        chosen ^= hit
        left -= tl.sum((hit != 0).to(tl.int32), 0)
        counter += 1
    return chosen


@triton.jit(do_not_specialize=["units", "rows", "columns", "redraws", "inverts"])
def damage_patterns(
    keys: tl.tensor,
    stored: tl.tensor,  # int64 (batch, rows, words): the patterns, 64 units to a word
    loads: tl.tensor,
    counts: tl.tensor,
    recipes: tl.tensor,  # int64 (batch, columns, 3): each probe's target, amount and number
    probes: tl.tensor,  # int64 (batch, columns, words)
    units: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    redraws: tl.tensor,  # how often to try again while a probe lies nearer another pattern
    inverts: tl.tensor,  # 1 to invert the chosen bits, 0 to set them at random
    WORDS: tl.constexpr,
) -> None:
    """One probe, whose bits stay in registers."""
    probe = tl.program_id(0).to(tl.int64)
    member = probe // columns
    if probe % columns < tl.load(counts + member):
        words, spots = (units + 63) // 64, tl.arange(0, WORDS)
        inside = spots < words
        patterns = stored + member * rows * words + spots
        target = tl.load(patterns + tl.load(recipes + 3 * probe) * words, inside, other=0)
        amount, number = tl.load(recipes + 3 * probe + 1), tl.load(recipes + 3 * probe + 2)
        key = draw(tl.load(keys + member).to(tl.uint64), number)
        flips = tl.zeros((WORDS,), tl.uint64)
        attempt = 0
        while attempt <= redraws:
            stream = draw(key, attempt)
            flips = _choose_scattered(draw(stream, 0), amount, units, WORDS)
            flips = tl.where(inverts != 0, flips, flips & draw(stream, spots + 1))
            own = _count_ones(flips)
            nearest = own
            for pattern in range(tl.where(attempt < redraws, tl.load(loads + member), 0)):
                apart = target ^ tl.load(patterns + pattern * words, inside, other=0)
                nearest = tl.minimum(nearest, _count_ones(apart.to(tl.uint64) ^ flips))
            attempt = tl.where(nearest < own, attempt, redraws) + 1
        tl.store(probes + probe * words + spots, target ^ flips.to(tl.int64), inside)

"""`ll` and `km` in dual form, with a program for each unit.

The unit's patterns × afferents table stays in registers, one bit an entry. Training counts the
updates of each pattern and keeps the aligned fields, to which an update adds a row of the Gram
matrix: the degree less twice the Hamming distances. The weights are written once, at the end.
"""

import triton
import triton.language as tl

WORD_BITS = tl.constexpr(32)


@triton.jit
def _count_ones(words: tl.tensor) -> tl.tensor:
    # LLVM turns this into one `popc`; the interpreter cannot call that instruction by name.
    words = words - ((words >> 1) & 0x55555555)
    words = (words & 0x33333333) + ((words >> 2) & 0x33333333)
    words = (words + (words >> 4)) & 0x0F0F0F0F
    return ((words * 0x01010101) >> 24).to(tl.int32)


@triton.jit
def _pack(
    columns: tl.tensor,
    stride: tl.tensor,
    own: tl.tensor,
    sources: tl.tensor,
    degree: tl.tensor,
    WORDS: tl.constexpr,
) -> tl.tensor:
    """A (word, pattern) tile. Bit b of word w is set where afferent b * WORDS + w disagrees."""
    tile = tl.zeros((WORDS, own.shape[0]), tl.uint32)
    for bit in range(tl.minimum((degree + WORDS - 1) // WORDS, WORD_BITS)):
        slots = bit * WORDS + tl.arange(0, WORDS)
        afferents = tl.load(sources + slots, slots < degree, other=0).to(tl.int64)
        present = (slots < degree)[:, None] & (own != 0)[None, :]
        theirs = tl.load(columns[None, :] + afferents[:, None] * stride, present, other=0)
        tile |= (theirs * own[None, :] < 0).to(tl.uint32) << tl.cast(bit, tl.uint32)
    return tile


@triton.jit
def _distances(tile: tl.tensor, chosen: tl.tensor) -> tl.tensor:
    """The Hamming distance of each pattern from the one that `chosen` marks."""
    words = tl.sum(tl.where(chosen[None, :], tile, 0), 1)
    return tl.sum(_count_ones(tile ^ words[:, None]), 0)


@triton.jit
def _write_weights(
    weights: tl.tensor, degree: tl.tensor, tile: tl.tensor, updates: tl.tensor, WORDS: tl.constexpr
) -> None:
    for bit in range(tl.minimum((degree + WORDS - 1) // WORDS, WORD_BITS)):
        slots = bit * WORDS + tl.arange(0, WORDS)
        disagrees = ((tile >> tl.cast(bit, tl.uint32)) & 1) != 0
        steps = tl.where(disagrees, -updates[None, :], updates[None, :])
        tl.store(weights + slots, tl.sum(steps, 1), slots < degree)


@triton.jit
def _next_turn(
    fields: tl.tensor,
    stored: tl.tensor,
    margin: tl.tensor,
    last: tl.tensor,
    WEAKEST_FIRST: tl.constexpr,
    LANES: tl.constexpr,
) -> tl.tensor:
    """The pattern to learn next, plus LANES if it begins a pass; 2 * LANES if there is none."""
    patterns = tl.arange(0, LANES)
    wanted = stored & (fields < margin)
    if WEAKEST_FIRST:
        wanted &= fields == tl.min(tl.where(stored, fields, margin), 0)
        turns = patterns + LANES
    else:
        turns = tl.where(patterns > last, patterns, patterns + LANES)
    return tl.min(tl.where(wanted, turns, 2 * LANES), 0)


@triton.jit(do_not_specialize=["units", "stride"])
def train_units(
    rows: tl.tensor,  # the rows to train, unless their network has a load of 0
    offsets: tl.tensor,
    sources: tl.tensor,
    signs: tl.tensor,  # int8 (rows, stride): each unit's bit in every pattern
    loads: tl.tensor,
    margins: tl.tensor,
    caps: tl.tensor,
    weights: tl.tensor,
    lowest: tl.tensor,
    epochs: tl.tensor,  # (rows,)
    lost: tl.tensor,  # None, or int32 (batch,): set by a unit that ends unstable, to spare the rest
    units: tl.tensor,
    stride: tl.tensor,
    WEAKEST_FIRST: tl.constexpr,
    FIELD: tl.constexpr,
    LANES: tl.constexpr,
    WORDS: tl.constexpr,
    OVERSIZE: tl.constexpr,  # afferents past the first tile are packed anew for every update
) -> None:
    row = tl.load(rows + tl.program_id(0)).to(tl.int64)
    member = row // units
    load = tl.load(loads + member)
    if lost is not None:
        # One thread reads an atomic for all, so that the warps cannot disagree.
        load = tl.where(tl.atomic_or(lost + member, 0, sem="relaxed") == 0, load, 0)
    if load == 0:
        return
    start = tl.load(offsets + row)
    degree = (tl.load(offsets + row + 1) - start).to(tl.int32)
    margin, cap = tl.load(margins + member).to(FIELD), tl.load(caps + member).to(tl.int32)
    patterns = tl.arange(0, LANES)
    stored = patterns < load
    own = tl.load(signs + row * stride + patterns, stored, other=0)
    columns = signs + member * units * stride + patterns
    tile = _pack(columns, stride, own, sources + start, degree, WORDS)

    fields, updates = tl.zeros((LANES,), FIELD), tl.zeros((LANES,), tl.int32)
    passes = 0
    turn = _next_turn(fields, stored, margin, LANES, WEAKEST_FIRST, LANES)
    while (turn < LANES) | ((turn < 2 * LANES) & (passes < cap)):
        passes += turn // LANES
        pattern = turn % LANES
        chosen = patterns == pattern
        distances = _distances(tile, chosen)
        if OVERSIZE:
            for done in range(WORDS * WORD_BITS, degree, WORDS * WORD_BITS):
                more = _pack(columns, stride, own, sources + start + done, degree - done, WORDS)
                distances += _distances(more, chosen)
        fields += degree - 2 * distances
        updates += chosen.to(tl.int32)
        turn = _next_turn(fields, stored, margin, pattern, WEAKEST_FIRST, LANES)

    _write_weights(weights + start, degree, tile, updates, WORDS)
    if OVERSIZE:
        for done in range(WORDS * WORD_BITS, degree, WORDS * WORD_BITS):
            more = _pack(columns, stride, own, sources + start + done, degree - done, WORDS)
            _write_weights(weights + start + done, degree - done, more, updates, WORDS)
    least = tl.min(tl.where(stored, fields, tl.max(fields, 0)), 0)
    tl.store(lowest + row, least)
    tl.store(epochs + row, passes)
    if lost is not None:
        tl.atomic_or(lost + member, 1, least < 0, sem="relaxed")

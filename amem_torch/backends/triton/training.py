"""`ll` and `km` in dual form, with a program for each unit and a launch for each size of tile.

The unit's patterns × afferents table stays in registers, one bit an entry. Training counts the
updates of each pattern and keeps the aligned fields, to which an update adds a row of the Gram
matrix: the degree less twice the Hamming distances. The weights are written once, at the end.
"""

import numpy as np
import torch
import triton
import triton.language as tl

from amem_torch.backends.base import PerceptronSettings, once_per_connectivity
from amem_torch.backends.triton.device import field_type, upload, upload_connectivity, with_warps
from amem_torch.core.network import Connectivity, Network

WORD_BITS = tl.constexpr(32)
MOST_PATTERNS = 4096
# In words: what the registers of one program hold, with room left for the arithmetic.
LARGEST_TILE = 2**13
_FEWEST_WORDS = 2
_WARP = 32
_WORDS_PER_THREAD = 16


def suits(settings: PerceptronSettings) -> bool:
    """Whether the kernel can train with these settings."""
    return (
        not settings.symmetric
        and settings.signs is None
        and settings.patterns.loads.max() <= MOST_PATTERNS
    )


def _power_of_two(sizes: np.ndarray, least: int) -> np.ndarray:
    return np.int64(1) << np.frexp(np.maximum(sizes, least) - 1)[1]


@once_per_connectivity
def _rows_by_words(connectivity: Connectivity, device: torch.device) -> dict[int, torch.Tensor]:
    """Group the rows that have afferents by the words that these fill, rounded up to a power of 2.

    The networks are interleaved, so that an unstable one is noticed before most of its units start.
    """
    degrees = connectivity.degrees.reshape(connectivity.batch, -1).T.ravel()
    each_degree = np.arange(degrees.max() + 1)
    needed = _power_of_two(-(-each_degree // WORD_BITS.value), _FEWEST_WORDS)
    needed[0] = 0
    words = needed[degrees]
    rows = np.arange(len(degrees), dtype=np.int32).reshape(connectivity.batch, -1).T.ravel()
    word_counts = set(needed[np.bincount(degrees) > 0].tolist()) - {0}
    return {count: upload(rows[words == count], device) for count in word_counts}


def train(
    connectivity: Connectivity, settings: PerceptronSettings, device: torch.device
) -> Network:
    """Train every network of the batch, from zero weights."""
    offsets, sources, largest_degree = upload_connectivity(connectivity, device)
    loads = settings.patterns.loads
    signs = upload(settings.patterns.bits, device).transpose(1, 2).contiguous()
    limits = [upload(part, device) for part in (settings.margins, settings.caps)]
    weights = torch.zeros(len(connectivity.sources), dtype=torch.int32, device=device)
    min_margins = weights.new_zeros((connectivity.batch, connectivity.units), dtype=torch.int64)
    epochs = torch.zeros_like(min_margins)
    unstable = weights.new_zeros(connectivity.batch) if settings.stop_if_unstable else None
    results = (weights, min_margins, epochs, unstable)

    weakest_first = settings.weakest_first
    most_updates = int((settings.caps * (1 if weakest_first else loads)).max())
    # An update moves a field by at most the degree.
    field = field_type(max(most_updates * largest_degree, int(settings.margins.max())))
    widths = _power_of_two(loads, _WARP)
    for lanes in set(widths[loads > 0].tolist()):
        problem = (offsets, sources, signs, upload(loads * (widths == lanes), device), *limits)
        for words, rows in _rows_by_words(connectivity, device).items():
            resident = min(words, LARGEST_TILE // lanes)
            train_units[(len(rows),)](
                rows,
                *problem,
                *results,
                connectivity.units,
                signs.shape[2],
                WEAKEST_FIRST=weakest_first,
                FIELD=field,
                LANES=lanes,
                WORDS=resident,
                OVERSIZE=resident < words,
                **with_warps(lanes * resident // (_WARP * _WORDS_PER_THREAD)),
            )
    return Network(connectivity, weights, min_margins, epochs.amax(1))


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
    """Store the sum of a tile's patterns, each times its count of `updates`."""
    for bit in range(tl.minimum((degree + WORDS - 1) // WORDS, WORD_BITS)):
        slots = bit * WORDS + tl.arange(0, WORDS)
        disagrees = ((tile >> tl.cast(bit, tl.uint32)) & 1) != 0
        steps = tl.where(disagrees, -updates[None, :], updates[None, :])
        tl.store(weights + slots, tl.sum(steps, 1), slots < degree)


@triton.jit
def _next_pattern(
    fields: tl.tensor,
    stored: tl.tensor,
    margin: tl.tensor,
    last: tl.tensor,
    WEAKEST_FIRST: tl.constexpr,
    LANES: tl.constexpr,
) -> tl.tensor:
    """The pattern to learn next, plus LANES if it begins an epoch; 2 * LANES if there is none."""
    patterns = tl.arange(0, LANES)
    wanted = stored & (fields < margin)
    if WEAKEST_FIRST:
        wanted &= fields == tl.min(tl.where(stored, fields, margin), 0)
        choices = patterns + LANES
    else:
        choices = tl.where(patterns > last, patterns, patterns + LANES)
    return tl.min(tl.where(wanted, choices, 2 * LANES), 0)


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
    min_margins: tl.tensor,
    unit_epochs: tl.tensor,  # (rows,)
    unstable: tl.tensor,  # None, or int32 (batch,): set by an unstable unit, to skip the rest
    units: tl.tensor,
    stride: tl.tensor,
    WEAKEST_FIRST: tl.constexpr,
    FIELD: tl.constexpr,
    LANES: tl.constexpr,
    WORDS: tl.constexpr,
    OVERSIZE: tl.constexpr,  # afferents past the first tile are packed anew for every update
) -> None:
    """Each program trains one unit to the end, with a pattern in each lane."""
    row = tl.load(rows + tl.program_id(0)).to(tl.int64)
    member = row // units
    load = tl.load(loads + member)
    if unstable is not None:
        # One thread reads an atomic for all, so that the warps cannot disagree.
        load = tl.where(tl.atomic_or(unstable + member, 0, sem="relaxed") == 0, load, 0)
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
    epochs = 0
    choice = _next_pattern(fields, stored, margin, LANES, WEAKEST_FIRST, LANES)
    while (choice < LANES) | ((choice < 2 * LANES) & (epochs < cap)):
        epochs += choice // LANES
        pattern = choice % LANES
        chosen = patterns == pattern
        distances = _distances(tile, chosen)
        if OVERSIZE:
            for done in range(WORDS * WORD_BITS, degree, WORDS * WORD_BITS):
                more = _pack(columns, stride, own, sources + start + done, degree - done, WORDS)
                distances += _distances(more, chosen)
        fields += degree - 2 * distances
        updates += chosen.to(tl.int32)
        choice = _next_pattern(fields, stored, margin, pattern, WEAKEST_FIRST, LANES)

    _write_weights(weights + start, degree, tile, updates, WORDS)
    if OVERSIZE:
        for done in range(WORDS * WORD_BITS, degree, WORDS * WORD_BITS):
            more = _pack(columns, stride, own, sources + start + done, degree - done, WORDS)
            _write_weights(weights + start + done, degree - done, more, updates, WORDS)
    min_margin = tl.min(tl.where(stored, fields, tl.max(fields, 0)), 0)
    tl.store(min_margins + row, min_margin)
    tl.store(unit_epochs + row, epochs)
    if unstable is not None:
        tl.atomic_or(unstable + member, 1, min_margin < 0, sem="relaxed")

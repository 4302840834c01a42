"""One unit's choice of afferents: greedy ridge regression, at a price for length.

Write x_j for candidate j's agreement (±1) with the unit in each pattern, and
A = (ridge * I + Σ x_j x_jᵀ)⁻¹ over those chosen. Then 1ᵀA1 is the loss of the best weights at
giving every pattern an aligned field of 1 while staying small, which is what resists noise.
Taking j lowers it by (1ᵀA x_j)² / (1 + x_jᵀA x_j): high for an input that helps the weakest
patterns, and low for one that is like those already chosen.

In pictures, the best predictors of a unit are near copies of it. Copies that feed each other can
all be wrong together and stay so. Units therefore have a random rank, and a look-alike counts
only if it ranks lower, which leaves no loop among them.

Sums over patterns are in integers, and the rest is elementwise, so every CPU chooses alike.
"""

import numpy as np

from amem_torch.core.rng import draw, uniform
from amem_torch.jit import GROUP, inlined, kernel, simd, width_of
from amem_torch.topologies.lattices import shifted

RIDGE_PER_AFFERENT = 1.25
# After the first k, this share of k is exchanged: add the best, then drop the worst.
EXCHANGES = 0.125
# A candidate is a look-alike if its overlap with the unit, over the patterns, is beyond this.
LOOK_ALIKE = 0.6
# A little noise on the scores spreads the wire out where candidates tie, as with few patterns.
_TIE_NOISE = 0.01
BLOCK = 128
_BLOCK_WIDTH, _GROUP_WIDTH = width_of(BLOCK), width_of(GROUP)
_BARRED = np.float32(1e30)


@inlined
def _gather_agreement(
    table: np.ndarray, unit: int, sources: np.ndarray, words: np.ndarray, agrees: np.ndarray
) -> None:
    """agrees[block, pattern] is a mask of the block's candidates."""
    load = agrees.shape[1]
    for word in range(table.shape[1]):
        for place in range(len(sources)):
            words[place] = ~(table[np.uint32(sources[place]), word] ^ table[unit, word])
        for start in range(0, len(sources), GROUP):
            bits = simd.load(words, start, _GROUP_WIDTH)
            for pattern in range(32 * word, min(load, 32 * word + 32)):
                differs = simd.equal(simd.bit_and(bits, 1 << (pattern & 31)), 0)
                agrees[start // BLOCK, pattern, start % BLOCK // GROUP] = ~simd.as_word(differs)


@inlined
def _project(
    agrees: np.ndarray, direction: np.ndarray, steps: np.ndarray, sums: np.ndarray
) -> tuple[np.float32, np.float32]:
    """Returns `middle` and `scale`, such that x_j · direction = (sums[j] - middle) * scale."""
    blocks, load, groups = agrees.shape
    size, total = 1e-30, 0
    for pattern in range(load):
        size += abs(direction[pattern])
    for pattern in range(load):
        steps[pattern] = np.rint(direction[pattern] * (16_000 / size))
        total += steps[pattern]
    for block in range(blocks):
        on = simd.zeros(np.int16, _BLOCK_WIDTH)
        for pattern in range(load):
            mask = simd.load_mask(agrees, (block * load + pattern) * groups, _BLOCK_WIDTH)
            on = simd.select(mask, simd.add(on, simd.at(steps, pattern)), on)
        simd.store(sums, block * BLOCK, on)
    return np.float32(total / 2), np.float32(size / 8_000)


@inlined
def _place_of_largest(scores: np.ndarray) -> int:
    """Of scores that are ordered like their bit patterns, as positive floats are."""
    best = simd.load(scores, 0, _GROUP_WIDTH)
    for start in range(0, len(scores), GROUP):
        group = simd.load(scores, start, _GROUP_WIDTH)
        best = simd.select(simd.greater(group, best), group, best)
    largest, start = simd.largest(best), 0
    while simd.is_empty(simd.equal(simd.load(scores, start, _GROUP_WIDTH), largest)):
        start += GROUP
    return start + simd.first_lane(simd.equal(simd.load(scores, start, _GROUP_WIDTH), largest))


@inlined
def _exchange(
    agrees: np.ndarray, place: int, sign: int, inverse: np.ndarray, direction: np.ndarray
) -> tuple[float, float]:
    """Add (sign 1) or remove (-1) a candidate x. Sets direction = A x, and updates A.

    Returns the factor of the rank-one change, and 1ᵀA x.
    """
    block, group, lane = place // BLOCK, place % BLOCK // GROUP, place % GROUP
    load = len(direction)
    for pattern in range(load):
        direction[pattern] = 0
    for row in range(load):
        agreement, own = 2.0 * ((agrees[block, row, group] >> lane) & 1) - 1, inverse[row]
        for pattern in range(load):
            direction[pattern] += agreement * own[pattern]
    usefulness = novelty = 0.0
    for pattern in range(load):
        usefulness += direction[pattern]
        novelty += direction[pattern] * (2 * ((agrees[block, pattern, group] >> lane) & 1) - 1)
    factor = sign / (1 + sign * novelty)
    for row in range(load):
        change, own = factor * direction[row], inverse[row]
        for pattern in range(load):
            own[pattern] -= change * direction[pattern]
    return factor, usefulness


@kernel
def choose(
    key: np.uint64,
    table: np.ndarray,
    load: int,
    steps: np.ndarray,
    lengths: np.ndarray,
    height: int,
    width: int,
    price: float,
    units: np.ndarray,
    choices: np.ndarray,
) -> None:
    """Fill choices[unit] with indices into `steps`, for each of `units`."""
    k, count = choices.shape[1], len(steps)
    padded, ridge = (count + BLOCK - 1) // BLOCK * BLOCK, RIDGE_PER_AFFERENT * k
    exchanges = int(np.ceil(EXCHANGES * k)) if count > k else 0
    agrees = np.zeros((padded // BLOCK, load, BLOCK // GROUP), np.int16)
    sources, words = np.zeros(padded, np.int32), np.zeros(padded, np.int32)
    sums, rounded = simd.aligned_zeros(padded, np.int16), np.zeros(load, np.int16)
    usefulness, novelty = np.zeros(padded, np.float32), np.zeros(padded, np.float32)
    charges, scores = np.full(padded, _BARRED), np.zeros(padded, np.float32)
    score_bits = scores.view(np.int32)
    inverse, direction = np.empty((load, load)), np.empty(load)
    chosen, costs = np.empty(k + 1, np.int64), np.empty(count, np.float32)
    counts_for = np.zeros(padded, np.float32)
    typical_gain = load / ridge / k
    # Lifting every score above zero lets them be compared as integers.
    lift = np.float32(typical_gain * (max(0.0, price) * lengths[-1] * 1.001 + 2 * _TIE_NOISE))

    for unit in units:
        y, x = divmod(unit, width)
        for place in range(count):
            sources[place] = shifted(y + steps[place, 0], x + steps[place, 1], height, width)
        rank = draw(key, unit)
        for place in range(count):
            costs[place] = typical_gain * (
                price * lengths[place] + _TIE_NOISE * uniform(rank, place)
            )
            charges[place] = costs[place] - lift
        _gather_agreement(table, unit, sources, words, agrees)
        inverse[:] = 0
        for pattern in range(load):
            inverse[pattern, pattern] = direction[pattern] = 1 / ridge
        middle, scale = _project(agrees, direction, rounded, sums)
        for place in range(padded):
            usefulness[place] = (np.float32(sums[place]) - middle) * scale
            novelty[place] = load / ridge
            unlike = abs(usefulness[place]) * ridge <= (LOOK_ALIKE + 1e-4) * load
            counts_for[place] = unlike | (draw(key, sources[place]) < rank)

        held = 0
        for _ in range(k + 2 * exchanges):
            if held <= k:
                for place in range(padded):
                    useful = usefulness[place]
                    gain = (
                        counts_for[place] * useful * useful / (np.float32(1) + abs(novelty[place]))
                    )
                    scores[place] = gain - charges[place]
                picked, sign = _place_of_largest(score_bits), 1
                chosen[held], charges[picked] = picked, _BARRED
            else:
                worst, least = 0, np.inf
                for slot in range(held):
                    place = chosen[slot]
                    loss = usefulness[place] ** 2 / max(1 - novelty[place], 1e-6)
                    worth = counts_for[place] * loss - costs[place]
                    if worth < least:
                        worst, least = slot, worth
                picked, sign = chosen[worst], -1
                chosen[worst], charges[picked] = chosen[k], costs[picked] - lift
            held += sign
            factor, own = _exchange(agrees, picked, sign, inverse, direction)
            middle, scale = _project(agrees, direction, rounded, sums)
            less_useful, less_novel = np.float32(factor * own), np.float32(factor)
            for place in range(padded):
                along = (np.float32(sums[place]) - middle) * scale
                usefulness[place] -= less_useful * along
                novelty[place] -= less_novel * along * along
        for slot in range(k):
            choices[unit, slot] = chosen[slot]

"""Wiring chosen for known patterns, at a given mean length. Time O(N k P (P + candidates)).

Each unit chooses its afferents by greedy ridge regression, less a price for their length. Write x_j
for candidate j's agreement (±1) with the unit in each pattern, and A = (ridge * I + Σ x_j x_jᵀ)⁻¹
over those chosen. Then 1ᵀA1 is the loss of the best weights at giving every pattern an aligned
field of 1 while staying small, which is what resists noise. Taking j lowers it by
(1ᵀA x_j)² / (1 + x_jᵀA x_j): much for an input that helps the weakest patterns, and little for one
that is like those already chosen.

All units pay one price, so wire goes where it helps most. The price is found on a sample of units,
and corrected as the others choose.

In pictures, the best predictors of a unit are near copies of it. Copies that feed each other can
all be wrong together and stay so. Units therefore have a random rank, and a near copy counts only
if it ranks lower, which leaves no loop among them.

Sums over patterns are in integers, and the rest is elementwise, so every CPU chooses alike.
docs/wiring.md has the results.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from amem_torch.core.geometry import Lattice
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns, by_unit
from amem_torch.core.rng import draw, permutation, uniform
from amem_torch.jit import GROUP, inlined, kernel, simd, width_of
from amem_torch.topologies.lattices import PatternGuided, budget_key, unit_at
from amem_torch.utils.threads import for_each, for_spans

_MAX_CANDIDATES = 4096
_SAMPLED_UNITS, _BISECTIONS = 24, 9
# Prices are spread evenly in their logarithm, on both sides of zero.
_SMALLEST_PRICE, _PRICE_RANGE = 1e-5, 14.0
# The mean length ends between this share of the budget and the budget.
_LEAST_SPENT = 0.995

_RIDGE_PER_AFFERENT = 1.25
# After the first k, this share of k is exchanged: add the best, then drop the worst.
_EXCHANGED_SHARE = 0.125
# A candidate is a near copy if its overlap with the unit, over the patterns, is beyond this.
_NEAR_COPY_OVERLAP = 0.6
# A little noise on the scores spreads the wire out where candidates tie, as with few patterns.
_TIE_NOISE = 0.01
_BLOCK = 128  # candidates summed in one vector
_BLOCK_WIDTH, _GROUP_WIDTH = width_of(_BLOCK), width_of(GROUP)
_EXCLUDED = np.float32(1e30)


@dataclass(frozen=True, kw_only=True)
class Designed(PatternGuided):
    """Each unit picks the afferents that best predict it, within a budget of wire."""

    name = "designed"

    budget: float = budget_key()

    def check(self) -> None:
        super().check()
        self.check_budget(self.budget)

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        lattice = self.layout
        afferents = np.empty((len(keys), lattice.units, self.k), np.int32)
        rows, columns = np.divmod(np.arange(lattice.units)[:, None], lattice.width)

        def design(run: int) -> None:
            steps = _candidate_steps(lattice, self.k, keys[run])
            choices = np.tile(np.arange(self.k, dtype=np.int32), (lattice.units, 1))
            if patterns.loads[run]:
                bits = patterns.of(run)
                _choose_within_budget(lattice, self.budget, keys[run], bits, steps, choices)
            down, across = (rows + steps[choices, 0]), (columns + steps[choices, 1])
            afferents[run] = down % lattice.height * lattice.width + across % lattice.width

        for_each(design, range(len(keys)))
        return Connectivity.regular(afferents)


def _candidate_steps(lattice: Lattice, k: int, key: np.uint64) -> np.ndarray:
    """The (candidates, 2) steps to a unit's possible afferents, nearest first.

    These are all other units or, on a large lattice, the nearest and as many random others.
    """
    steps, most = lattice.nearest(lattice.units - 1), max(_MAX_CANDIDATES, 4 * k)
    if len(steps) <= most:
        return steps
    near = most // 2
    far = near + np.sort(_random_order(key, -2, len(steps) - near)[:near])
    return np.concatenate([steps[:near], steps[far]])


def _random_order(key: np.uint64, number: int, count: int) -> np.ndarray:
    """A permutation of range(count). `number` is negative, as the units' streams count from 0."""
    order = np.empty(count, np.int32)
    permutation(key, number, order)
    return order


def _choose_within_budget(
    lattice: Lattice,
    budget: float,
    key: np.uint64,
    bits: np.ndarray,
    steps: np.ndarray,
    choices: np.ndarray,
) -> None:
    """Fill `choices` (units, k) with indices into `steps`, for the patterns `bits` (load, units).

    Units choose in groups. Each group gets the price at which the rest would use up the budget.
    """
    lengths = lattice.lengths(*steps.T)
    table, order = by_unit(bits), _random_order(key, -1, lattice.units)
    choose = functools.partial(
        _choose_afferents, key, table, len(bits), steps, lengths, lattice.height, lattice.width
    )

    def mean_length(level: float, units: np.ndarray) -> float:
        price = float(f"{_SMALLEST_PRICE * np.sinh(level):.6g}")
        for_spans(lambda a, b: choose(price, units[a:b], choices), len(units), 3 * len(steps))
        return float(lengths[choices[units]].mean())

    target = budget * (1 + _LEAST_SPENT) / 2
    sampled, levels = _price_curve(lambda level: mean_length(level, order[:_SAMPLED_UNITS]), target)
    done, spent, bias = 0, 0.0, 0.0
    while left := len(order) - done:
        units = order[
            done : done + max(_SAMPLED_UNITS, min(2 * done + 4 * _SAMPLED_UNITS, left // 2))
        ]
        level = float(np.interp((target * len(order) - spent) / left - bias, sampled, levels))
        length = mean_length(level, units)
        done, spent = done + len(units), spent + length * len(units)
        residual = length - np.interp(level, levels[::-1], sampled[::-1]) - bias
        bias += float(residual) * min(1, 2 * len(units) / done)
    most = budget * choices.size
    _meet_budget(choices, order, lengths, most * _LEAST_SPENT, most)


def _price_curve(
    mean_length: Callable[[float], float], target: float
) -> tuple[np.ndarray, np.ndarray]:
    """Sample mean length against price, most closely around the `target` length.

    Returns rising lengths and their falling levels; a level is the price on a logarithmic scale.
    """
    low, high, seen = -_PRICE_RANGE, _PRICE_RANGE, {}
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        seen[level] = mean_length(level)
        low, high = (level, high) if seen[level] > target else (low, level)
    for level in (low - 0.5, high + 0.5):
        seen[level] = mean_length(level)
    levels = np.array(sorted(seen, reverse=True))
    return np.maximum.accumulate([seen[level] for level in levels]), levels


@inlined
def _budget_error(total: float, least: float, most: float) -> float:
    """How far a total length lies outside least..most."""
    # Overspending counts for far more, so that a coarse lattice ends under the budget.
    return max(least - total, 100 * (total - most), 0.0)


@kernel
def _meet_budget(
    choices: np.ndarray, order: np.ndarray, lengths: np.ndarray, least: float, most: float
) -> None:
    """Move single afferents nearer or farther until the total length lies in least..most.

    The price leaves little or nothing to do here, unless the network is tiny or the patterns
    give no reason to prefer one input to another.
    """
    total, taken = 0.0, np.zeros(len(lengths), np.bool_)
    for choice in choices.ravel():
        total += lengths[choice]
    moved = True
    while moved:
        moved = False
        for unit in order:
            if least <= total <= most:
                return
            row = choices[unit]
            for choice in row:
                taken[choice] = True
            best_slot, best_place, least_error = -1, 0, _budget_error(total, least, most)
            for slot in (int(np.argmax(row)), int(np.argmin(row))):
                for place in range(len(lengths)):
                    error = _budget_error(total + lengths[place] - lengths[row[slot]], least, most)
                    if not taken[place] and error < least_error - 1e-9:
                        best_slot, best_place, least_error = slot, place, error
            for choice in row:
                taken[choice] = False
            if best_slot >= 0:
                total += lengths[best_place] - lengths[row[best_slot]]
                row[best_slot], moved = best_place, True


@inlined
def _gather_agreement(
    table: np.ndarray, unit: int, sources: np.ndarray, words: np.ndarray, agrees: np.ndarray
) -> None:
    """Set a bit of `agrees` (blocks, load, groups) where a candidate equals the unit."""
    load = agrees.shape[1]
    for word in range(table.shape[1]):
        for place in range(len(sources)):
            words[place] = ~(table[np.uint32(sources[place]), word] ^ table[unit, word])
        for start in range(0, len(sources), GROUP):
            bits = simd.load(words, start, _GROUP_WIDTH)
            for pattern in range(32 * word, min(load, 32 * word + 32)):
                differs = simd.equal(simd.bit_and(bits, 1 << (pattern & 31)), 0)
                agrees[start // _BLOCK, pattern, start % _BLOCK // GROUP] = ~simd.as_word(differs)


@inlined
def _project(
    agrees: np.ndarray, direction: np.ndarray, rounded: np.ndarray, sums: np.ndarray
) -> tuple[np.float32, np.float32]:
    """Multiply every candidate's x_j by `direction` (load,), in 16-bit integers, into `sums`.

    Returns `middle` and `scale`, such that x_j · direction = (sums[j] - middle) * scale.
    """
    blocks, load, groups = agrees.shape
    size, total = 1e-30, 0
    for pattern in range(load):
        size += abs(direction[pattern])
    for pattern in range(load):
        rounded[pattern] = np.rint(direction[pattern] * (16_000 / size))
        total += rounded[pattern]
    for block in range(blocks):
        on = simd.zeros(np.int16, _BLOCK_WIDTH)
        for pattern in range(load):
            mask = simd.load_mask(agrees, (block * load + pattern) * groups, _BLOCK_WIDTH)
            on = simd.select(mask, simd.add(on, simd.at(rounded, pattern)), on)
        simd.store(sums, block * _BLOCK, on)
    return np.float32(total / 2), np.float32(size / 8_000)


@inlined
def _argmax(scores: np.ndarray) -> int:
    """The index of the largest score. They are the int32 bit patterns of positive floats."""
    best = simd.load(scores, 0, _GROUP_WIDTH)
    for start in range(0, len(scores), GROUP):
        group = simd.load(scores, start, _GROUP_WIDTH)
        best = simd.select(simd.greater(group, best), group, best)
    largest, start = simd.largest(best), 0
    while simd.is_empty(simd.equal(simd.load(scores, start, _GROUP_WIDTH), largest)):
        start += GROUP
    return start + simd.first_lane(simd.equal(simd.load(scores, start, _GROUP_WIDTH), largest))


@inlined
def _add_or_remove(
    agrees: np.ndarray, place: int, sign: int, inverse: np.ndarray, direction: np.ndarray
) -> tuple[float, float]:
    """Add (sign 1) or remove (-1) a candidate x. Sets direction = A x, and updates A.

    Returns the factor of the rank-one change, and 1ᵀA x.
    """
    block, group, lane = place // _BLOCK, place % _BLOCK // GROUP, place % GROUP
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
def _choose_afferents(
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
    """For each of `units`, fill its row of `choices` (units, k) with indices into `steps`.

    `table` is the patterns as `by_unit` packs them. For candidate j, usefulness[j] is 1ᵀA x_j and
    novelty[j] is x_jᵀA x_j, in the notation at the top of this file.
    """
    k, count = choices.shape[1], len(steps)
    padded, ridge = (count + _BLOCK - 1) // _BLOCK * _BLOCK, _RIDGE_PER_AFFERENT * k
    exchanges = int(np.ceil(_EXCHANGED_SHARE * k)) if count > k else 0
    agrees = np.zeros((padded // _BLOCK, load, _BLOCK // GROUP), np.int16)
    sources, words = np.zeros(padded, np.int32), np.zeros(padded, np.int32)
    sums, rounded = simd.aligned_zeros(padded, np.int16), np.zeros(load, np.int16)
    usefulness, novelty = np.zeros(padded, np.float32), np.zeros(padded, np.float32)
    penalties, scores = np.full(padded, _EXCLUDED), np.zeros(padded, np.float32)
    score_bits = scores.view(np.int32)
    inverse, direction = np.empty((load, load)), np.empty(load)
    chosen, costs = np.empty(k + 1, np.int64), np.empty(count, np.float32)
    eligible = np.zeros(padded, np.float32)
    typical_gain = load / ridge / k
    # With every score above zero, they can be compared as integers.
    offset = np.float32(typical_gain * (max(0.0, price) * lengths[-1] * 1.001 + 2 * _TIE_NOISE))

    for unit in units:
        y, x = divmod(unit, width)
        for place in range(count):
            sources[place] = unit_at(y + steps[place, 0], x + steps[place, 1], height, width)
        rank = draw(key, unit)
        for place in range(count):
            costs[place] = typical_gain * (
                price * lengths[place] + _TIE_NOISE * uniform(rank, place)
            )
            penalties[place] = costs[place] - offset
        _gather_agreement(table, unit, sources, words, agrees)
        inverse[:] = 0
        for pattern in range(load):
            inverse[pattern, pattern] = direction[pattern] = 1 / ridge
        middle, scale = _project(agrees, direction, rounded, sums)
        for place in range(padded):
            usefulness[place] = (np.float32(sums[place]) - middle) * scale
            novelty[place] = load / ridge
            is_distinct = abs(usefulness[place]) * ridge <= (_NEAR_COPY_OVERLAP + 1e-4) * load
            eligible[place] = is_distinct | (draw(key, sources[place]) < rank)

        chosen_count = 0
        for _ in range(k + 2 * exchanges):
            if chosen_count <= k:
                for place in range(padded):
                    useful = usefulness[place]
                    gain = eligible[place] * useful * useful / (np.float32(1) + abs(novelty[place]))
                    scores[place] = gain - penalties[place]
                picked, sign = _argmax(score_bits), 1
                chosen[chosen_count], penalties[picked] = picked, _EXCLUDED
            else:
                worst, least = 0, np.inf
                for slot in range(chosen_count):
                    place = chosen[slot]
                    loss = usefulness[place] ** 2 / max(1 - novelty[place], 1e-6)
                    worth = eligible[place] * loss - costs[place]
                    if worth < least:
                        worst, least = slot, worth
                picked, sign = chosen[worst], -1
                chosen[worst], penalties[picked] = chosen[k], costs[picked] - offset
            chosen_count += sign
            factor, own = _add_or_remove(agrees, picked, sign, inverse, direction)
            middle, scale = _project(agrees, direction, rounded, sums)
            less_useful, less_novel = np.float32(factor * own), np.float32(factor)
            for place in range(padded):
                along = (np.float32(sums[place]) - middle) * scale
                usefulness[place] -= less_useful * along
                novelty[place] -= less_novel * along * along
        for slot in range(k):
            choices[unit, slot] = chosen[slot]

"""Our own wiring for known patterns; docs/wiring.md gives the method."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from amem_torch.core.geometry import Lattice
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns, by_unit
from amem_torch.core.rng import permutation
from amem_torch.jit import inlined, kernel
from amem_torch.topologies import selection
from amem_torch.topologies.base import Topology
from amem_torch.topologies.lattices import Guided, budget_key
from amem_torch.utils.threads import for_each, for_spans


@dataclass(frozen=True, kw_only=True)
class Designed(Guided):
    """Each unit picks the afferents that best predict it, within a budget of wire."""

    name = "designed"

    budget: float = budget_key()

    def check(self) -> None:
        super().check()
        self.check_budget(self.budget)

    def generate(self, keys: np.ndarray, patterns: Patterns) -> Connectivity:
        return _design(self.layout, self.k, keys, patterns, self.budget)


def designed(
    side: int | None = None, *, n: int | None = None, k: int, budget: float, seed: int = 0
) -> Topology:
    """k afferents that `fit` chooses for its patterns, at a mean wiring length of `budget`.

    Args:
        side, n: The side of a square torus, or else the number of units on a ring.
        k: The afferents (inputs) of each unit.
        budget: The mean length of a connection.
        seed: With the same seed, a sweep makes the same networks.

    Example:
        >>> designed(side=60, k=40, budget=7).sees_patterns
        True

    Choosing takes far longer than training, and grows with the patterns.
    """
    return Designed(n=n, side=side, k=k, budget=budget, seed=seed)


# MERGED Wiring chosen for the patterns, at a given mean length. Time O(N k P (P + candidates)).
# MERGED
# MERGED All units pay one price for length, so wire goes where it helps most. The price is found on a
# MERGED sample of units, and corrected as the others choose.
MOST_CANDIDATES = 4096
_SAMPLE, _BISECTIONS = 24, 9
# Prices are spread evenly in their logarithm, on both sides of zero.
_SMALLEST_PRICE, _PRICE_RANGE = 1e-5, 14.0
# The mean length ends between this share of the budget and the budget.
_LEAST_SPENT = 0.995


def _design(
    lattice: Lattice, k: int, keys: np.ndarray, patterns: Patterns, budget: float
) -> Connectivity:
    afferents = np.empty((len(keys), lattice.units, k), np.int32)
    rows, columns = np.divmod(np.arange(lattice.units)[:, None], lattice.width)

    def design(member: int) -> None:
        steps = _candidate_steps(lattice, k, keys[member])
        choices = np.tile(np.arange(k, dtype=np.int32), (lattice.units, 1))
        if patterns.loads[member]:
            _spend(lattice, budget, keys[member], patterns.of(member), steps, choices)
        down, across = (rows + steps[choices, 0]), (columns + steps[choices, 1])
        afferents[member] = down % lattice.height * lattice.width + across % lattice.width

    for_each(design, range(len(keys)))
    return Connectivity.regular(afferents)


def _shuffled(key: np.uint64, number: int, count: int) -> np.ndarray:
    """`number` is negative, as the units' own streams count up from 0."""
    order = np.empty(count, np.int32)
    permutation(key, number, order)
    return order


def _candidate_steps(lattice: Lattice, k: int, key: np.uint64) -> np.ndarray:
    """Nearest first: every unit or, of very many, the nearest half and a sample of the rest."""
    steps, most = lattice.nearest(lattice.units - 1), max(MOST_CANDIDATES, 4 * k)
    if len(steps) <= most:
        return steps
    near = most // 2
    far = near + np.sort(_shuffled(key, -2, len(steps) - near)[:near])
    return np.concatenate([steps[:near], steps[far]])


def _spend(
    lattice: Lattice,
    budget: float,
    key: np.uint64,
    bits: np.ndarray,
    steps: np.ndarray,
    choices: np.ndarray,
) -> None:
    lengths = lattice.lengths(*steps.T)
    table, order = by_unit(bits), _shuffled(key, -1, lattice.units)
    choose = functools.partial(
        selection.choose, key, table, len(bits), steps, lengths, lattice.height, lattice.width
    )

    def mean_length(level: float, units: np.ndarray) -> float:
        price = float(f"{_SMALLEST_PRICE * np.sinh(level):.6g}")
        for_spans(lambda a, b: choose(price, units[a:b], choices), len(units), 3 * len(steps))
        return float(lengths[choices[units]].mean())

    aim = budget * (1 + _LEAST_SPENT) / 2
    sampled, levels = _price_curve(lambda level: mean_length(level, order[:_SAMPLE]), aim)
    done, spent, bias = 0, 0.0, 0.0
    while left := len(order) - done:
        units = order[done : done + max(_SAMPLE, min(2 * done + 4 * _SAMPLE, left // 2))]
        level = float(np.interp((aim * len(order) - spent) / left - bias, sampled, levels))
        length = mean_length(level, units)
        done, spent = done + len(units), spent + length * len(units)
        surprise = length - np.interp(level, levels[::-1], sampled[::-1]) - bias
        bias += float(surprise) * min(1, 2 * len(units) / done)
    most = budget * choices.size
    _meet_budget(choices, order, lengths, most * _LEAST_SPENT, most)


def _price_curve(
    mean_length: Callable[[float], float], aim: float
) -> tuple[np.ndarray, np.ndarray]:
    """Rising lengths and their falling price levels, sampled most closely around `aim`."""
    low, high, seen = -_PRICE_RANGE, _PRICE_RANGE, {}
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        seen[level] = mean_length(level)
        low, high = (level, high) if seen[level] > aim else (low, level)
    for level in (low - 0.5, high + 0.5):
        seen[level] = mean_length(level)
    levels = np.array(sorted(seen, reverse=True))
    return np.maximum.accumulate([seen[level] for level in levels]), levels


@inlined
def _miss(total: float, least: float, most: float) -> float:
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
            best_slot, best_place, best_miss = -1, 0, _miss(total, least, most)
            for slot in (int(np.argmax(row)), int(np.argmin(row))):
                for place in range(len(lengths)):
                    miss = _miss(total + lengths[place] - lengths[row[slot]], least, most)
                    if not taken[place] and miss < best_miss - 1e-9:
                        best_slot, best_place, best_miss = slot, place, miss
            for choice in row:
                taken[choice] = False
            if best_slot >= 0:
                total += lengths[best_place] - lengths[row[best_slot]]
                row[best_slot], moved = best_place, True

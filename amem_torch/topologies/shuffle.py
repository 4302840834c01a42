"""Null networks: the same units, with the connections shuffled. Time O(connections × degree).

A swap takes two connections and exchanges their sources, which keeps every in- and out-degree.
Under `lengths`, lengths fall into classes of equal size, a swap must leave each class as full as
it was, and the total length may not drift. Two random connections seldom pass that test, so half
the swaps are tried between the afferents of two units that lie close together.
"""

import dataclasses
import math
import threading
from typing import NamedTuple

import numpy as np

from amem_torch.core.geometry import Layout
from amem_torch.core.network import Connectivity
from amem_torch.core.rng import below, draw
from amem_torch.core.wiring import coordinates, distance
from amem_torch.errors import AmemError
from amem_torch.jit import inlined, kernel
from amem_torch.utils.files import content_hash
from amem_torch.utils.lazy import scipy
from amem_torch.utils.threads import for_each

# Few swaps keep the lengths, so those get far more tries: as many as a budget in all allows.
TRIES_A_CONNECTION, MOST_TRIES_A_CONNECTION, TRIES_FOR_LENGTHS = 10, 500, 30_000_000
LENGTH_CLASSES, MOST_DRIFT = 20, 0.005
_NEIGHBOURS = 16
# Each load of a sweep asks for the same nulls again, and those of `lengths` are slow to make.
_MOST_KEPT, _LARGEST_KEPT = 64, 500_000
_kept: dict[tuple[np.uint64, str], Connectivity] = {}
_keeping = threading.Lock()


class Space(NamedTuple):
    positions: np.ndarray
    periods: np.ndarray
    neighbours: np.ndarray  # (units, some): the nearest units to each
    limits: np.ndarray  # the longest length of each class
    most_drift: float


def shuffled(
    connectivity: Connectivity, layout: Layout, kind: str, keys: np.ndarray
) -> Connectivity:
    """A null for each network of the batch, with the share of its connections that moved."""
    nulls = [connectivity] * connectivity.batch

    def shuffle(index: int) -> None:
        before = connectivity.member(index)
        own = layout if before.positions is None else before.positions[0]
        if kind != "lengths" or len(before.sources) > _LARGEST_KEPT:
            nulls[index] = _null(before, own, kind, keys[index])
            return
        places = coordinates(own)
        handle = (keys[index], content_hash(before.offsets, before.sources, *places))
        with _keeping:
            kept = _kept.get(handle)
        nulls[index] = kept or _null(before, own, kind, keys[index])
        with _keeping:
            _kept[handle] = nulls[index]
            if len(_kept) > _MOST_KEPT:
                del _kept[next(iter(_kept))]

    for_each(shuffle, range(connectivity.batch))
    return Connectivity.stack(nulls)


def _null(before: Connectivity, layout: Layout, kind: str, key: np.uint64) -> Connectivity:
    if kind == "all":
        after = _scattered(before, key)
    else:
        after = _swapped(before, key, _space(before, layout) if kind == "lengths" else None)
    if after is None:
        raise AmemError(
            f"this network cannot be shuffled: no connection can move under shuffle={kind}"
        )
    kept = _in_common(before.offsets, before.sources, after.offsets, after.sources)
    moved = np.array([1 - kept / len(before.sources)])
    return dataclasses.replace(after, positions=before.positions, moved=moved)


def _swapped(
    connectivity: Connectivity, key: np.uint64, space: Space | None
) -> Connectivity | None:
    units, sources = connectivity.units, connectivity.sources.copy()
    # In a crowded network, most swaps would make a duplicate.
    room = max(0.05, 1 - len(sources) / (units * (units - 1)))
    tries = int(TRIES_A_CONNECTION * len(sources) / room)
    if space:
        tries = max(4 * tries, min(MOST_TRIES_A_CONNECTION * len(sources), TRIES_FOR_LENGTHS))
    targets = connectivity.target_rows().astype(np.int32)
    swaps = swap(
        key, connectivity.offsets, sources, targets, tries, connectivity.is_symmetric, space
    )
    return Connectivity(units, connectivity.offsets, sources) if swaps else None


def _space(connectivity: Connectivity, layout: Layout) -> Space | None:
    positions, periods = coordinates(layout)
    lengths = _lengths(connectivity.sources, connectivity.target_rows(), positions, periods)
    if not len(lengths):
        return None
    shares = np.arange(1, LENGTH_CLASSES + 1) / LENGTH_CLASSES
    limits = np.quantile(lengths, shares, method="lower")
    neighbours = _nearest(positions, periods, min(_NEIGHBOURS, connectivity.units - 1))
    return Space(positions, periods, neighbours, limits, MOST_DRIFT * math.fsum(lengths))


def _nearest(positions: np.ndarray, periods: np.ndarray, count: int) -> np.ndarray:
    # Which of several equally near units a tree finds is its own affair, so ties are broken first.
    nudges = _draws(np.uint64(0), 0, positions.size, 2**30).reshape(positions.shape) / 2**30
    nudged = positions + nudges * 1e-7 * np.ptp(positions)
    tree = scipy.spatial.KDTree(nudged, boxsize=periods if np.isfinite(periods).all() else None)
    return np.ascontiguousarray(tree.query(nudged, count + 1)[1][:, 1:])


def _scattered(connectivity: Connectivity, key: np.uint64) -> Connectivity | None:
    """As many connections, or pairs of them, drawn uniformly."""
    units, ways = connectivity.units, 2 if connectivity.is_symmetric else 1
    wanted, possible = len(connectivity.sources) // ways, units * (units - 1) // ways
    if wanted in (0, possible):
        return None
    fewer = min(wanted, possible - wanted)
    found, drawn = np.zeros(0, np.int64), 0
    while missing := fewer - len(found):
        first, second = _draws(key, drawn, 2 * missing, units).reshape(2, -1)
        if ways == 2:
            first, second = np.minimum(first, second), np.maximum(first, second)
        found = np.union1d(found, (first * units + second)[first != second])
        drawn += 2 * missing
    if fewer < wanted:
        absent = np.tri(units, dtype=bool) if ways == 2 else np.eye(units, dtype=bool)
        absent.flat[found] = True
        found = np.flatnonzero(~absent)
    if ways == 2:
        found = np.sort(np.concatenate([found, found % units * units + found // units]))
    return Connectivity.from_degrees(
        units, np.bincount(found // units, minlength=units), found % units
    )


@kernel
def _draws(key: np.uint64, first: int, count: int, bound: int) -> np.ndarray:
    numbers = np.empty(count, np.int64)
    for place in range(count):
        numbers[place] = below(key, first + place, bound)
    return numbers


@kernel
def _lengths(
    sources: np.ndarray, targets: np.ndarray, positions: np.ndarray, periods: np.ndarray
) -> np.ndarray:
    lengths = np.empty(len(sources))
    for edge in range(len(sources)):
        lengths[edge] = distance(positions, periods, targets[edge], sources[edge])
    return lengths


@inlined
def _hears(offsets: np.ndarray, sources: np.ndarray, unit: int, source: int) -> bool:
    row, found = sources[offsets[unit] : offsets[unit + 1]], False
    for slot in range(len(row)):
        found |= row[slot] == source
    return found | (unit == source)


@inlined
def _replace(offsets: np.ndarray, sources: np.ndarray, unit: int, old: int, new: int) -> None:
    for edge in range(offsets[unit], offsets[unit + 1]):
        if sources[edge] == old:
            sources[edge] = new


@inlined
def _measure(space: Space, target: int, source: int) -> tuple[float, int]:
    """A connection's length, and its class."""
    length, rank = distance(space.positions, space.periods, target, source), 0
    for limit in space.limits:
        rank += length > limit
    return length, rank


@inlined
def _lengthening(space: Space, a: int, b: int, c: int, d: int) -> float:
    """Of turning b→a and d→c into d→a and b→c; infinite if that changes the classes."""
    old, other_old = _measure(space, a, b), _measure(space, c, d)
    new, other_new = _measure(space, a, d), _measure(space, c, b)
    same_sum = old[1] + other_old[1] == new[1] + other_new[1]
    if same_sum and (new[1] == old[1] or new[1] == other_old[1]):
        return new[0] + other_new[0] - old[0] - other_old[0]
    return np.inf


@kernel
def swap(
    key: np.uint64,
    offsets: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    tries: int,
    symmetric: bool,
    space: Space | None,
) -> int:
    """Change `sources` in place, and count the swaps that were made."""
    swaps, drift = 0, 0.0
    for attempt in range(tries):
        stream = draw(key, attempt)
        first, second = below(stream, 0, len(sources)), below(stream, 1, len(sources))
        if space is not None:  # noqa: SIM102 - Numba drops a branch only on a plain test for None
            if attempt % 2:
                near = space.neighbours[targets[first], below(stream, 2, space.neighbours.shape[1])]
                degree = offsets[near + 1] - offsets[near]
                second = offsets[near] + below(stream, 1, degree) if degree else first
        a, b, c, d = targets[first], sources[first], targets[second], sources[second]
        if a == c or b == d:
            continue
        longer = 0.0
        if space is not None:
            longer = _lengthening(space, a, b, c, d) * (1 + symmetric)
            if abs(drift + longer) > space.most_drift:
                continue
        if _hears(offsets, sources, a, d) or _hears(offsets, sources, c, b):
            continue
        sources[first], sources[second] = d, b
        if symmetric:
            _replace(offsets, sources, b, a, c)
            _replace(offsets, sources, d, c, a)
        swaps, drift = swaps + 1, drift + longer
    return swaps


@kernel
def _in_common(
    offsets: np.ndarray, sources: np.ndarray, other_offsets: np.ndarray, other_sources: np.ndarray
) -> int:
    heard_by, count = np.full(len(offsets) - 1, -1), 0
    for unit in range(len(offsets) - 1):
        for edge in range(offsets[unit], offsets[unit + 1]):
            heard_by[sources[edge]] = unit
        for edge in range(other_offsets[unit], other_offsets[unit + 1]):
            count += heard_by[other_sources[edge]] == unit
    return count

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

from amem_torch.core.geometry import Layout, coordinates, distance
from amem_torch.core.network import Connectivity
from amem_torch.core.rng import below, draw
from amem_torch.errors import AmemError
from amem_torch.jit import inlined, kernel
from amem_torch.utils.files import content_hash
from amem_torch.utils.lazy import scipy
from amem_torch.utils.threads import for_each

# Few swaps keep the lengths, so `lengths` gets far more tries, up to a total of TRIES_FOR_LENGTHS.
TRIES_A_CONNECTION, MOST_TRIES_A_CONNECTION, TRIES_FOR_LENGTHS = 10, 500, 30_000_000
LENGTH_CLASSES, MOST_DRIFT = 20, 0.005
_NEIGHBOURS = 16
# Each load of a sweep asks for the same nulls again, and those of `lengths` are slow to make.
_CACHED_NULLS, _MAX_CACHED_CONNECTIONS = 64, 500_000
_cache: dict[tuple[np.uint64, str], Connectivity] = {}
_cache_lock = threading.Lock()


class LengthConstraint(NamedTuple):
    """What a swap needs to keep the distribution of lengths."""

    positions: np.ndarray  # (units, dimensions)
    periods: np.ndarray  # (dimensions,): the length after which each axis wraps
    neighbours: np.ndarray  # (units, some): the nearest units to each
    limits: np.ndarray  # the longest length of each class
    max_drift: float  # how far the total length may change


def shuffled(
    connectivity: Connectivity, layout: Layout, kind: str, keys: np.ndarray
) -> Connectivity:
    """A null network for each of the batch, with the share of its connections that moved.

    `kind` is "degrees", "lengths" or "all", and `keys` (batch,) are the random streams.
    """
    nulls = [connectivity] * connectivity.batch

    def shuffle(index: int) -> None:
        before = connectivity.member(index)
        own_layout = layout if before.positions is None else before.positions[0]
        if kind != "lengths" or len(before.sources) > _MAX_CACHED_CONNECTIONS:
            nulls[index] = _null(before, own_layout, kind, keys[index])
            return
        places = coordinates(own_layout)
        cache_key = (keys[index], content_hash(before.offsets, before.sources, *places))
        with _cache_lock:
            cached = _cache.get(cache_key)
        nulls[index] = cached or _null(before, own_layout, kind, keys[index])
        with _cache_lock:
            _cache[cache_key] = nulls[index]
            if len(_cache) > _CACHED_NULLS:
                del _cache[next(iter(_cache))]

    for_each(shuffle, range(connectivity.batch))
    return Connectivity.stack(nulls)


def _null(before: Connectivity, layout: Layout, kind: str, key: np.uint64) -> Connectivity:
    """The null of one network. Refuses a network in which no connection can move."""
    if kind == "all":
        after = _uniform_random(before, key)
    else:
        constraint = _length_constraint(before, layout) if kind == "lengths" else None
        after = _swapped(before, key, constraint)
    if after is None:
        raise AmemError(
            f"this network cannot be shuffled: no connection can move under shuffle={kind}"
        )
    kept = _count_shared(before.offsets, before.sources, after.offsets, after.sources)
    moved = np.array([1 - kept / len(before.sources)])
    return dataclasses.replace(after, positions=before.positions, moved=moved)


def _swapped(
    connectivity: Connectivity, key: np.uint64, constraint: LengthConstraint | None
) -> Connectivity | None:
    """A copy of one network after many random swaps, or None if none succeeded."""
    units, sources = connectivity.units, connectivity.sources.copy()
    # In a crowded network, most swaps would make a duplicate.
    free_share = max(0.05, 1 - len(sources) / (units * (units - 1)))
    tries = int(TRIES_A_CONNECTION * len(sources) / free_share)
    if constraint:
        tries = max(4 * tries, min(MOST_TRIES_A_CONNECTION * len(sources), TRIES_FOR_LENGTHS))
    targets = connectivity.target_rows().astype(np.int32)
    swaps = swap(
        key, connectivity.offsets, sources, targets, tries, connectivity.is_symmetric, constraint
    )
    return Connectivity(units, connectivity.offsets, sources) if swaps else None


def _length_constraint(connectivity: Connectivity, layout: Layout) -> LengthConstraint | None:
    """Sort one network's lengths into classes of equal size. None if it has no connections."""
    positions, periods = coordinates(layout)
    lengths = _lengths(connectivity.sources, connectivity.target_rows(), positions, periods)
    if not len(lengths):
        return None
    shares = np.arange(1, LENGTH_CLASSES + 1) / LENGTH_CLASSES
    limits = np.quantile(lengths, shares, method="lower")
    neighbours = _nearest_units(positions, periods, min(_NEIGHBOURS, connectivity.units - 1))
    return LengthConstraint(positions, periods, neighbours, limits, MOST_DRIFT * math.fsum(lengths))


def _nearest_units(positions: np.ndarray, periods: np.ndarray, count: int) -> np.ndarray:
    """The indices (units, count) of the units nearest to each."""
    # A tree may return any of several equally near units, so ties are broken first.
    jitter = _random_integers(np.uint64(0), 0, positions.size, 2**30) / 2**30
    jittered = positions + jitter.reshape(positions.shape) * 1e-7 * np.ptp(positions)
    tree = scipy.spatial.KDTree(jittered, boxsize=periods if np.isfinite(periods).all() else None)
    return np.ascontiguousarray(tree.query(jittered, count + 1)[1][:, 1:])


def _uniform_random(connectivity: Connectivity, key: np.uint64) -> Connectivity | None:
    """A uniformly random network with as many connections, symmetric if this one is.

    None if the network is empty or full.
    """
    units, ways = connectivity.units, 2 if connectivity.is_symmetric else 1
    wanted, possible = len(connectivity.sources) // ways, units * (units - 1) // ways
    if wanted in (0, possible):
        return None
    fewer = min(wanted, possible - wanted)
    found, drawn = np.zeros(0, np.int64), 0
    while missing := fewer - len(found):
        first, second = _random_integers(key, drawn, 2 * missing, units).reshape(2, -1)
        if ways == 2:
            first, second = np.minimum(first, second), np.maximum(first, second)
        found = np.union1d(found, (first * units + second)[first != second])
        drawn += 2 * missing
    if fewer < wanted:
        absent = np.tri(units, dtype=bool) if ways == 2 else np.eye(units, dtype=bool)
        absent.flat[found] = True
        found = np.flatnonzero(~absent)
    if ways == 2:
        found = np.concatenate([found, found % units * units + found // units])
    return from_pairs(units, found)


def from_pairs(units: int, pairs: np.ndarray) -> Connectivity:
    """One network from its (connections,) codes target * units + source, which it sorts."""
    pairs.sort()
    degrees = np.bincount(pairs // units, minlength=units)
    return Connectivity.from_degrees(units, degrees, pairs % units)


@kernel
def _random_integers(key: np.uint64, first: int, count: int, bound: int) -> np.ndarray:
    """Draws first..first + count of a stream, each in range(bound)."""
    numbers = np.empty(count, np.int64)
    for place in range(count):
        numbers[place] = below(key, first + place, bound)
    return numbers


@kernel
def _lengths(
    sources: np.ndarray, targets: np.ndarray, positions: np.ndarray, periods: np.ndarray
) -> np.ndarray:
    """The length of each connection, (connections,)."""
    lengths = np.empty(len(sources))
    for edge in range(len(sources)):
        lengths[edge] = distance(positions, periods, targets[edge], sources[edge])
    return lengths


@inlined
def _is_taken(offsets: np.ndarray, sources: np.ndarray, unit: int, source: int) -> bool:
    """Whether `source` already feeds `unit`, or is that unit."""
    row, found = sources[offsets[unit] : offsets[unit + 1]], False
    for slot in range(len(row)):
        found |= row[slot] == source
    return found | (unit == source)


@inlined
def _replace_source(
    offsets: np.ndarray, sources: np.ndarray, unit: int, old: int, new: int
) -> None:
    for edge in range(offsets[unit], offsets[unit + 1]):
        if sources[edge] == old:
            sources[edge] = new


@inlined
def _length_and_class(constraint: LengthConstraint, target: int, source: int) -> tuple[float, int]:
    """A connection's length, and the index of its class."""
    length, rank = distance(constraint.positions, constraint.periods, target, source), 0
    for limit in constraint.limits:
        rank += length > limit
    return length, rank


@inlined
def _length_change(constraint: LengthConstraint, a: int, b: int, c: int, d: int) -> float:
    """The length added by turning b→a and d→c into d→a and b→c; infinite if the classes change."""
    old, other_old = _length_and_class(constraint, a, b), _length_and_class(constraint, c, d)
    new, other_new = _length_and_class(constraint, a, d), _length_and_class(constraint, c, b)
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
    constraint: LengthConstraint | None,
) -> int:
    """Try `tries` random swaps on `sources`, in place, and return how many were made."""
    swaps, drift = 0, 0.0
    for attempt in range(tries):
        stream = draw(key, attempt)
        first, second = below(stream, 0, len(sources)), below(stream, 1, len(sources))
        if constraint is not None:  # noqa: SIM102 - Numba drops a branch only on a plain test for None
            if attempt % 2:
                near = constraint.neighbours[
                    targets[first], below(stream, 2, constraint.neighbours.shape[1])
                ]
                degree = offsets[near + 1] - offsets[near]
                second = offsets[near] + below(stream, 1, degree) if degree else first
        a, b, c, d = targets[first], sources[first], targets[second], sources[second]
        if a == c or b == d:
            continue
        longer = 0.0
        if constraint is not None:
            longer = _length_change(constraint, a, b, c, d) * (1 + symmetric)
            if abs(drift + longer) > constraint.max_drift:
                continue
        if _is_taken(offsets, sources, a, d) or _is_taken(offsets, sources, c, b):
            continue
        sources[first], sources[second] = d, b
        if symmetric:
            _replace_source(offsets, sources, b, a, c)
            _replace_source(offsets, sources, d, c, a)
        swaps, drift = swaps + 1, drift + longer
    return swaps


@kernel
def _count_shared(
    offsets: np.ndarray, sources: np.ndarray, other_offsets: np.ndarray, other_sources: np.ndarray
) -> int:
    """The number of connections that two networks have in common."""
    last_target, count = np.full(len(offsets) - 1, -1), 0
    for unit in range(len(offsets) - 1):
        for edge in range(offsets[unit], offsets[unit + 1]):
            last_target[sources[edge]] = unit
        for edge in range(other_offsets[unit], other_offsets[unit + 1]):
            count += last_target[other_sources[edge]] == unit
    return count

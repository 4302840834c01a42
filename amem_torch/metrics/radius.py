"""The basin radius R of Davey, Adams and Hunt."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.geometry import Lattice
from amem_torch.core.rng import sweep_orders
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Columns, Stored
from amem_torch.jit import kernel
from amem_torch.metrics.base import AtLoad, Column
from amem_torch.metrics.evaluation import Subject
from amem_torch.topologies.base import Topology


@dataclass(frozen=True, kw_only=True)
class Radius(AtLoad):
    """How much of a pattern can be redrawn, with all of 50 probes still coming back."""

    name = "radius"
    needs_rest = True
    probes_per_pattern = 64
    columns: ClassVar[dict[str, Column]] = {
        "radius": Column(
            "how far a pattern draws probes in, from 0 to 1", "Basin radius R", headline=True
        ),
        "m0": Column("the least share of a pattern that must be kept"),
    }

    def measure(self, subject: Subject) -> Columns:
        return radius(subject.stored)


# MERGED The basin radius for errors in one place, as in Davey, Christianson and Adams.
@dataclass(frozen=True, kw_only=True)
class ContiguousRadius(AtLoad):
    """As radius, but the redrawn bits are one arc of the ring or one patch of the torus."""

    name = "radius_contiguous"
    needs_rest = True
    probes_per_pattern = 64
    columns: ClassVar[dict[str, Column]] = {
        "radius_contiguous": Column(
            "the basin radius for errors in one place",
            "Basin radius R, contiguous errors",
            headline=True,
        ),
        "m0_contiguous": Column("the least share of a pattern that must be kept"),
    }

    def check_fits(self, topology: Topology, dynamics: Dynamics) -> None:
        super().check_fits(topology, dynamics)
        if not isinstance(topology.layout, Lattice):
            raise AmemError(f"{self} needs a ring or a torus, not {topology}")

    def measure(self, subject: Subject) -> Columns:
        return radius(subject.stored, contiguous=True)


# MERGED Dekhtyarenko's radius. Its recall is always synchronous.
@dataclass(frozen=True, kw_only=True)
class FirstSuccessRadius(AtLoad):
    """The radius at which a random start, corrected bit by bit, first comes back."""

    name = "radius_first"
    needs_rest = True
    probes_per_pattern = 64
    columns: ClassVar[dict[str, Column]] = {
        "radius_first": Column(
            "the basin radius at the first exact recall", "First-success radius R", headline=True
        ),
        "m0_first": Column("the overlap of the start that first came back"),
    }

    def measure(self, subject: Subject) -> Columns:
        return radius_first(subject.stored)


# MERGED The radius of the basins of attraction, in the three forms that the papers use.
LEVELS = 101
PROBES_A_LEVEL = 50
_RULED_OUT = -1
# These two set how the work is batched, never its result.
_PROBES_A_ROUND = 32
_BYTES_A_CALL = 2**26


def _run_means(values: np.ndarray) -> np.ndarray:
    return np.array([math.fsum(row) / len(row) for row in values.tolist()])


def _by_network(members: np.ndarray, batch: int, *values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Spread flat lists, sorted by network, into (batch, probes) tables.

    Returns the counts, each entry's column, and the tables.
    """
    counts = np.bincount(members, minlength=batch)
    columns = np.arange(len(members)) - (np.cumsum(counts) - counts)[members]
    tables = np.zeros((len(values), batch, counts.max()), np.int64)
    tables[:, members, columns] = values
    return counts, columns, *tables


class _LevelProbes:
    """The 50 probes of each pattern and level. Any of them can be made alone."""

    def __init__(self, stored: Stored, contiguous: bool) -> None:
        self.stored, self.keys = stored, stored.keys("radius")
        self.noise_kind, self.width = NoiseKind.REDRAW, 0
        if contiguous:
            if not isinstance(stored.layout, Lattice):
                raise AmemError("radius_contiguous needs a ring or a torus, not a graph")
            self.noise_kind, self.width = NoiseKind.PATCH, stored.layout.width

    def run(self, wanted: np.ndarray, recall: bool) -> np.ndarray:
        """For each row of (network, pattern, level, probe), sorted by network: whether it returns
        exactly or, without `recall`, its distance to the nearest other pattern."""
        stored, batch = self.stored, len(self.keys)
        results = np.zeros(len(wanted), np.int64)
        calls = 1 + len(wanted) * stored.units // (_BYTES_A_CALL * batch)
        for call in range(calls):
            members, patterns, levels, probes = wanted[call::calls].T
            amounts = stored.units - (levels * stored.units + 50) // 100
            numbers = (patterns * LEVELS + levels) * PROBES_A_LEVEL + probes
            counts, columns, *tables = _by_network(members, batch, patterns, amounts, numbers)
            damage = Corruption(
                self.noise_kind, tables[0], tables[1], tables[2], counts, width=self.width
            )
            if recall:
                states = damage.apply(stored.patterns, self.keys)
                found = stored.attempt(states, damage.targets, counts).exact
            else:
                found = damage.distances(stored.patterns, self.keys)
            results[call::calls] = found[members, columns]
        return results


@kernel
def _next_probes(tried: np.ndarray, lowest_safe: np.ndarray) -> np.ndarray:
    """Rows of (network, pattern, level, probe), counted into `tried`. Updates `lowest_safe` too.

    One failure rules a level out, so a level gets 1, 3, 12 and then 34 probes, lowest first.
    """
    rows, count = np.empty((lowest_safe.size * (_PROBES_A_ROUND + PROBES_A_LEVEL), 4), np.int64), 0
    for member, pattern in np.ndindex(lowest_safe.shape):
        enough = count + _PROBES_A_ROUND
        for level in range(lowest_safe[member, pattern]):
            made = tried[member, pattern, level]
            if made == PROBES_A_LEVEL:
                lowest_safe[member, pattern] = level
                break
            if made != _RULED_OUT and count < enough:
                tried[member, pattern, level] = min(PROBES_A_LEVEL, max(1, 4 * made))
                for probe in range(made, tried[member, pattern, level]):
                    rows[count, 0], rows[count, 1] = member, pattern
                    rows[count, 2], rows[count, 3] = level, probe
                    count += 1
    return rows[:count]


def _first_safe_levels(probes: _LevelProbes) -> np.ndarray:
    """The lowest level at which all 50 probes return, for each pattern."""
    stable = probes.stored.stable
    tried = np.repeat(np.where(stable, 0, _RULED_OUT)[..., None], LEVELS, axis=2)
    lowest_safe = np.full(stable.shape, LEVELS - 1)
    while len(wanted := _next_probes(tried, lowest_safe)):
        failures = wanted[probes.run(wanted, recall=True) == 0]
        tried[tuple(failures[:, :3].T)] = _RULED_OUT
    return lowest_safe


def radius(stored: Stored, contiguous: bool = False) -> Columns:
    probes = _LevelProbes(stored, contiguous)
    levels = _first_safe_levels(probes)
    members, patterns, numbers = np.indices((*levels.shape, PROBES_A_LEVEL)).reshape(3, -1)
    wanted = np.stack([members, patterns, levels[members, patterns], numbers], axis=1)
    distances = probes.run(wanted, recall=False).reshape(-1, PROBES_A_LEVEL)
    # With no other pattern, the nearest is taken to be at chance.
    apart = np.where(distances < 0, 0.5, np.maximum(distances, 1) / stored.units)
    radii = np.minimum(1, (1 - levels / 100) * _run_means(1 / apart).reshape(levels.shape))
    name = "radius_contiguous" if contiguous else "radius"
    return {name: _run_means(radii), "m0" + name.removeprefix("radius"): _run_means(levels / 100)}


def radius_first(stored: Stored) -> Columns:
    """From one random start, correct a bit at a time until synchronous recall succeeds."""
    bits, units = stored.patterns.bits, stored.units
    batch, load, _ = bits.shape
    damage = Corruption.once_each(stored.patterns, NoiseKind.REDRAW, 1.0)
    starts = damage.apply(stored.patterns, stored.keys("start"))
    # turn[...] is how many corrections it takes until a bit is right.
    turn = np.zeros(bits.shape, np.int32)
    for pattern in range(load):
        orders = sweep_orders(stored.keys("corrections"), pattern, units)
        wrong = np.take_along_axis(starts[:, pattern] != bits[:, pattern], orders, 1)
        np.put_along_axis(turn[:, pattern], orders, np.cumsum(wrong, 1) * wrong, 1)
    wrong_at_start = turn.max(2)
    corrections, searching = wrong_at_start.copy(), stored.stable.copy()
    dynamics = Dynamics("sync", stored.dynamics.max_sweeps)
    window, first = max(1, min(_PROBES_A_ROUND, _BYTES_A_CALL // (load * units))), 0
    while searching.any():
        members, patterns = np.repeat(np.nonzero(searching), window, axis=1)
        made = np.resize(np.arange(first, first + window), len(members))
        counts, columns, targets = _by_network(members, batch, patterns)
        states = np.zeros((*targets.shape, units), np.int8)
        right = turn[members, patterns] <= made[:, None]
        states[members, columns] = np.where(
            right, bits[members, patterns], -bits[members, patterns]
        )
        exact = stored.attempt(states, targets, counts, dynamics).exact[members, columns]
        hits = (members[exact], patterns[exact])
        np.minimum.at(corrections, hits, made[exact])
        searching[hits] = False
        first += window
    m0 = 1 - 2 * (wrong_at_start - corrections) / units
    overlaps = bits.astype(float) @ bits.transpose(0, 2, 1) / units
    m1 = np.where(overlaps < 1, overlaps, -np.inf).max(2)
    radii = (1 - m0) / (1 - np.where(np.isfinite(m1), m1, 0))
    return {"radius_first": _run_means(radii), "m0_first": _run_means(m0)}

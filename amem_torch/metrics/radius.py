"""The radius of the basins of attraction, in the three forms that the papers use.

`radius` is that of Davey, Adams and Hunt, `radius_contiguous` that of Davey, Christianson and
Adams, and `radius_first` Dekhtyarenko's. A *level* is the percent of a pattern that is kept.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.geometry import Lattice
from amem_torch.core.rng import sweep_orders
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Experiment
from amem_torch.jit import kernel
from amem_torch.metrics.base import AtLoad, Column, Columns
from amem_torch.metrics.overlap import OverlapMetric, centred_overlap, exact_means
from amem_torch.topologies.base import Topology

LEVELS = 101
PROBES_PER_LEVEL = 50
_RULED_OUT = -1
# These two set how the work is batched, never its result.
_PROBES_PER_ROUND = 32
_BYTES_PER_CALL = 3 * 2**26


@dataclass(frozen=True, kw_only=True)
class Radius(AtLoad):
    """How much of a pattern can be redrawn, with all of 50 probes still coming back."""

    name = "radius"
    noise_kind: ClassVar[NoiseKind] = NoiseKind.REDRAW
    needs_rest = True
    probes_per_pattern = 64
    columns: ClassVar[dict[str, Column]] = {
        "radius": Column(
            "how far a pattern draws probes in, from 0 to 1", "Basin radius R", headline=True
        ),
        "m0": Column("the least share of a pattern that must be kept"),
    }

    def measure(self, experiment: Experiment) -> Columns:
        """R and m0, from the lowest level at which all of a pattern's probes return."""
        stable, units = experiment.stable, experiment.topology.units
        tried = np.repeat(np.where(stable, 0, _RULED_OUT)[..., None], LEVELS, axis=2)
        levels = np.full(stable.shape, LEVELS - 1)
        while len(wanted := _next_probes(tried, levels)):
            failures = wanted[self._probe(experiment, wanted, recall=True) == 0]
            tried[tuple(failures[:, :3].T)] = _RULED_OUT
        members, patterns, numbers = np.indices((*levels.shape, PROBES_PER_LEVEL)).reshape(3, -1)
        wanted = np.stack([members, patterns, levels[members, patterns], numbers], axis=1)
        distances = self._probe(experiment, wanted, recall=False).reshape(-1, PROBES_PER_LEVEL)
        # With no other pattern, the nearest is taken to differ in half its bits.
        apart = np.where(distances < 0, 0.5, np.maximum(distances, 1) / units)
        radii = np.minimum(1, (1 - levels / 100) * exact_means(1 / apart).reshape(levels.shape))
        return dict(zip(self.columns, (exact_means(radii), exact_means(levels / 100)), strict=True))

    def _probe(self, experiment: Experiment, wanted: np.ndarray, recall: bool) -> np.ndarray:
        """Whether each probe returns exactly; or, without `recall`, how near another pattern is.

        `wanted` has rows of (network, pattern, level, probe), sorted by network.
        """
        keys, batch, units = experiment.keys("radius"), experiment.runs, experiment.topology.units
        width = getattr(experiment.topology.layout, "width", 0)
        results = np.zeros(len(wanted), np.int64)
        calls = 1 + len(wanted) // (_probes_per_call(experiment) * batch)
        for call in range(calls):
            members, patterns, levels, probes = wanted[call::calls].T
            amounts = units - (levels * units + 50) // 100
            numbers = (patterns * LEVELS + levels) * PROBES_PER_LEVEL + probes
            counts, is_real, *tables = _by_network(members, batch, patterns, amounts, numbers)
            targets, amounts, numbers = tables
            corruption = Corruption(self.noise_kind, targets, amounts, numbers, counts, width=width)
            if recall:
                states = corruption.apply(experiment.patterns, keys)
                found = experiment.score(experiment.probes(states, counts, targets)).exact
            else:
                found = corruption.distances(experiment.patterns, keys)
            results[call::calls] = found[is_real]
        return results


@dataclass(frozen=True, kw_only=True)
class ContiguousRadius(Radius):
    """As radius, but the redrawn bits are one arc of the ring or one patch of the torus."""

    name = "radius_contiguous"
    noise_kind = NoiseKind.PATCH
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


@dataclass(frozen=True, kw_only=True)
class FirstSuccessRadius(OverlapMetric, AtLoad):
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

    def measure(self, experiment: Experiment) -> Columns:
        """From one random start, correct a bit at a time until synchronous recall succeeds."""
        bits, units = experiment.patterns.bits, experiment.topology.units
        batch, load, _ = bits.shape
        corruption = Corruption.once_each(experiment.patterns, NoiseKind.REDRAW, 1.0)
        starts = corruption.apply(experiment.patterns, experiment.keys("start"))
        # fixed_at[...] is how many corrections it takes until a bit is right.
        fixed_at = np.zeros(bits.shape, np.int32)
        for pattern in range(load):
            orders = sweep_orders(experiment.keys("corrections"), pattern, units)
            wrong = np.take_along_axis(starts[:, pattern] != bits[:, pattern], orders, 1)
            np.put_along_axis(fixed_at[:, pattern], orders, np.cumsum(wrong, 1) * wrong, 1)
        wrong_at_start = fixed_at.max(2)
        corrections, searching = wrong_at_start.copy(), experiment.stable.copy()
        synchronous = experiment.synchronous(experiment.dynamics.max_sweeps)
        window, first = max(1, min(_PROBES_PER_ROUND, _probes_per_call(experiment) // load)), 0
        while searching.any():
            members, patterns = np.repeat(np.nonzero(searching), window, axis=1)
            made = np.resize(np.arange(first, first + window), len(members))
            counts, is_real, targets = _by_network(members, batch, patterns)
            states = np.zeros((*targets.shape, units), np.int8)
            wanted, right = bits[members, patterns], fixed_at[members, patterns] <= made[:, None]
            states[is_real] = np.where(right, wanted, -wanted)
            scores = synchronous.score(experiment.probes(states, counts, targets))
            exact = scores.exact[is_real]
            hits = (members[exact], patterns[exact])
            np.minimum.at(corrections, hits, made[exact])
            searching[hits] = False
            first += window
        if self.centred:
            returned = np.where(fixed_at <= corrections[..., None], bits, -bits)
            m0 = np.where(experiment.stable, centred_overlap(returned, bits), 1)
            overlaps = np.stack([centred_overlap(bits[:, [p]], bits) for p in range(load)], 1)
        else:
            m0 = 1 - 2 * (wrong_at_start - corrections) / units
            overlaps = bits.astype(float) @ bits.transpose(0, 2, 1) / units
        m1 = np.where(overlaps < 1, overlaps, -np.inf).max(2)
        radii = (1 - m0) / (1 - np.where(np.isfinite(m1), m1, 0))
        return {"radius_first": exact_means(radii), "m0_first": exact_means(m0)}


def _probes_per_call(experiment: Experiment) -> int:
    """How many probes of each run to recall at once."""
    per_probe = experiment.dynamics.bytes_per_state * experiment.topology.units
    return max(1, _BYTES_PER_CALL // per_probe)


def _by_network(members: np.ndarray, batch: int, *values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Spread flat lists, sorted by network, into (batch, probes) tables.

    Returns the counts, the mask of the tables' real entries, and the tables.
    """
    counts = np.bincount(members, minlength=batch)
    is_real = np.arange(counts.max()) < counts[:, None]
    tables = np.zeros((len(values), *is_real.shape), np.int64)
    for table, own in zip(tables, values, strict=True):
        table[is_real] = own
    return counts, is_real, *tables


@kernel
def _next_probes(tried: np.ndarray, lowest_safe: np.ndarray) -> np.ndarray:
    """The next rows of (network, pattern, level, probe) to try; updates both of its arguments.

    One failure rules a level out, so a level gets 1, 2, 4, 8, 16 and then 19 probes, lowest first.
    """
    most = lowest_safe.size * (_PROBES_PER_ROUND + PROBES_PER_LEVEL)
    rows, count = np.empty((most, 4), np.int64), 0
    for member, pattern in np.ndindex(lowest_safe.shape):
        enough = count + _PROBES_PER_ROUND
        for level in range(lowest_safe[member, pattern]):
            made = tried[member, pattern, level]
            if made == PROBES_PER_LEVEL:
                lowest_safe[member, pattern] = level
                break
            if made != _RULED_OUT and count < enough:
                tried[member, pattern, level] = min(PROBES_PER_LEVEL, 2 * made + 1)
                for probe in range(made, tried[member, pattern, level]):
                    rows[count, 0], rows[count, 1] = member, pattern
                    rows[count, 2], rows[count, 3] = level, probe
                    count += 1
    return rows[:count]

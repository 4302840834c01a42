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
        stable, units, keys = experiment.stable, experiment.units, experiment.keys("radius")
        tried = np.repeat(np.where(stable, 0, _RULED_OUT)[..., None], LEVELS, axis=2)
        levels = np.full(stable.shape, LEVELS - 1)
        first_levels = np.arange(0, tried.size, tried[0].size)[:, None]
        most = min(_probes_per_call(experiment), 2 * stable.shape[1] * _PROBES_PER_ROUND)
        numbers = np.zeros((len(stable), most), np.int64)
        counts = np.zeros(len(stable), np.int64)
        while longest := _next_probes(tried, levels, numbers, counts):
            noise = self._corruption(experiment, numbers[:, :longest].copy(), counts)
            states = noise.apply(experiment.patterns, keys)
            probes = experiment.probes(states, counts, noise.targets)
            failed = probes.is_real & ~experiment.score(probes).exact
            tried.put((noise.numbers // PROBES_PER_LEVEL + first_levels)[failed], _RULED_OUT)
        firsts = (np.arange(stable.shape[1]) * LEVELS + levels) * PROBES_PER_LEVEL
        numbers = (firsts[..., None] + np.arange(PROBES_PER_LEVEL)).reshape(len(stable), -1)
        noise = self._corruption(experiment, numbers, np.full_like(counts, numbers.shape[1]))
        distances = noise.distances(experiment.patterns, keys).reshape(*levels.shape, -1)
        # With no other pattern, the nearest is taken to differ in half its bits.
        apart = np.where(distances < 0, 0.5, np.maximum(distances, 1) / units)
        radii = np.minimum(1, (1 - levels / 100) * exact_means(1 / apart))
        return dict(zip(self.columns, (exact_means(radii), exact_means(levels / 100)), strict=True))

    def _corruption(
        self, experiment: Experiment, numbers: np.ndarray, counts: np.ndarray
    ) -> Corruption:
        """The probes with these (runs, probes) numbers, which count by pattern, level and probe."""
        units, width = experiment.units, getattr(experiment.topology.layout, "width", 0)
        targets = numbers // (LEVELS * PROBES_PER_LEVEL)
        levels = numbers // PROBES_PER_LEVEL - targets * LEVELS
        amounts = (units - (np.arange(LEVELS, dtype=np.int64) * units + 50) // 100).take(levels)
        return Corruption(self.noise_kind, targets, amounts, numbers, counts, width=width)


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
            counts = np.bincount(members, minlength=batch)
            is_real = np.arange(counts.max()) < counts[:, None]
            targets = np.zeros(is_real.shape, np.int64)
            targets[is_real] = patterns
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


@kernel
def _next_probes(
    tried: np.ndarray, lowest_safe: np.ndarray, numbers: np.ndarray, counts: np.ndarray
) -> int:
    """Fill in the `numbers` and `counts` of each run's next probes, and return the highest count.

    One failure rules a level out, so a level gets 1, 2, 4, 8, 16 and then 19 probes, lowest first.
    Those that do not fit `numbers` wait for a later call. This updates `tried` and `lowest_safe`.
    """
    longest, most = 0, numbers.shape[1]
    for member in range(len(tried)):
        count = 0
        for pattern in range(tried.shape[1]):
            enough, own = min(most, count + _PROBES_PER_ROUND), tried[member, pattern]
            for level in range(lowest_safe[member, pattern]):
                made = own[level]
                if made == PROBES_PER_LEVEL:
                    lowest_safe[member, pattern] = level
                    break
                if made != _RULED_OUT and count < enough:
                    own[level] = min(min(PROBES_PER_LEVEL, 2 * made + 1), made + most - count)
                    first = (pattern * LEVELS + level) * PROBES_PER_LEVEL
                    for probe in range(made, own[level]):
                        numbers[member, count] = first + probe
                        count += 1
        counts[member], longest = count, max(longest, count)
    return longest

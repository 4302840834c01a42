"""The batched measures against their definitions, taken one probe at a time."""

import numpy as np
import pytest
import reference

from amem_torch import Memory, rules, shapes, topologies
from amem_torch.backends.selection import get_backend
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.dynamics.sign import Asynchronous
from amem_torch.experiment import Experiment
from amem_torch.metrics.capacity import LoadSearch
from amem_torch.metrics.successive_halving import successive_halving
from amem_torch.patterns.shapes import coherence
from amem_torch.topologies.blind import Blind

pytestmark = pytest.mark.filterwarnings("ignore:.*failed to learn:amem_torch.AmemWarning")


class PlainRun:
    """One run of a sweep at one load: its patterns, its random streams, and plain recall."""

    def __init__(self, topology, load, run=0):
        self.streams, self.loads = Streams(0, [run]), np.array([load])
        self.patterns = PatternSampler(topology.units).draw(self.keys("patterns"), self.loads)
        self.bits = self.patterns.of(0)
        memory = Memory(topology, runs=run + 1)[run].fit(self.bits)
        self.matrix = memory.weights(dense=True).numpy()
        self.weights = [{j: w for j, w in enumerate(row) if w} for row in self.matrix.tolist()]

    def keys(self, purpose):
        return self.streams.keys(purpose, self.loads)

    def probes(self, corruption, purpose):
        return corruption.apply(self.patterns, self.keys(purpose))[0]

    def recall(self, probe, synchronous=False):
        """The final state, and whether it is a fixed point."""
        key = self.keys("order")[0]
        state, _, stop = reference.recall(self.weights, probe.tolist(), key, synchronous, 100)
        return np.array(state), stop == "FIXED_POINT"

    def restores(self, probe, pattern, synchronous=False):
        state, is_fixed = self.recall(probe, synchronous)
        return is_fixed and (state == pattern).all()


@pytest.mark.parametrize("name", ["ec", "ec100"])
@pytest.mark.parametrize("search", ["binary", "linear"])
def test_capacity_equals_a_plain_search(name, search):
    def passes(plain):
        noise = (NoiseKind.FLIP, 0.3) if name == "ec" else (NoiseKind.REDRAW, 0.6)
        corruption = Corruption.once_each(plain.patterns, *noise, avoid_others=True)
        pairs = list(zip(plain.probes(corruption, name), plain.bits, strict=True))
        if name == "ec100":
            return all(plain.restores(*pair) for pair in pairs)
        return np.mean([plain.recall(probe)[0] * pattern for probe, pattern in pairs]) >= 0.95

    topology, expected = topologies.ring(61, 20, rewire=0.6), []
    for run in range(3):
        low, high = 0, 21
        while high - low > 1:
            load = low + 1 if search == "linear" else (low + high) // 2
            low, high = (load, high) if passes(PlainRun(topology, load, run)) else (low, load)
        expected.append(low)
    assert Memory(topology, runs=3).measure(name, search=search)[name].tolist() == expected
    assert max(expected) > 1


@pytest.mark.parametrize(
    ("capacity", "limit", "loads"),
    [
        (0, 99, [4, 2, 1]),
        (5, 99, [4, 6, 5]),
        (11, 99, [4, 6, 7, 8, 12, 10, 11]),
        (50, 10, [4, 6, 7, 8, 9, 10]),
    ],
)
def test_the_search_bisects_and_then_goes_past_k(capacity, limit, loads):
    search, asked = LoadSearch(8, limit, linear=False), []
    while load := search.next_load():
        asked.append(load)
        search.record(load, load <= capacity)
    assert (asked, search.passed) == (loads, min(capacity, limit))


def test_storing_a_whole_pool_is_a_lower_bound():
    pool = reference.random_signs(np.random.default_rng(0), 3, 400)
    found = Memory(topologies.ring(400, 60, rewire=1)).measure("ec100", patterns=pool)
    assert (found["ec100"], found["ec100_lower_bound"]) == (3, 1)


@pytest.mark.parametrize(
    ("suffix", "noise_kind"), [("", NoiseKind.REDRAW), ("_contiguous", NoiseKind.PATCH)]
)
def test_radius_equals_trying_each_level_in_turn(suffix, noise_kind):
    topology, radii, levels = topologies.ring(30, 14, rewire=0.5), [], []
    plain = PlainRun(topology, 4)
    for index, pattern in enumerate(plain.bits):
        for level in range(101):
            numbers = (index * 101 + level) * 50 + np.arange(50)[None]
            amounts = np.full((1, 50), 30 - int(level * 30 / 100 + 0.5))
            corruption = Corruption(
                noise_kind, np.full((1, 50), index), amounts, numbers, np.array([50]), width=30
            )
            probes = plain.probes(corruption, "radius")
            if all(plain.restores(probe, pattern) for probe in probes):
                break
        shares = (probes[:, None] == np.delete(plain.bits, index, 0)).mean(2).max(1)
        radii.append(min(1, np.mean((1 - level / 100) / (1 - shares))))
        levels.append(level / 100)
    assert 0 < np.mean(radii) < 1
    found = Memory(topology).measure(f"radius{suffix}", load=4)
    assert found[f"radius{suffix}"] == pytest.approx(np.mean(radii), abs=1e-12)
    assert found[f"m0{suffix}"] == pytest.approx(np.mean(levels), abs=1e-12)


@pytest.mark.parametrize("keys", [{}, {"centred": True}])
def test_first_success_radius_equals_correcting_one_bit_at_a_time(keys):
    def overlap(state, pattern):
        return np.corrcoef(state, pattern)[0, 1] if keys else (state * pattern).mean()

    topology, radii = topologies.ring(150, 12, rewire=0.2), []
    plain = PlainRun(topology, 5)
    bits, corruption = plain.bits, Corruption.once_each(plain.patterns, NoiseKind.REDRAW, 1.0)
    for index, probe in enumerate(plain.probes(corruption, "start")):
        for unit in reference.update_order(plain.keys("corrections")[0], index, 150):
            if probe[unit] != bits[index, unit]:
                if plain.restores(probe, bits[index], synchronous=True):
                    break
                probe[unit] *= -1
        nearest = max(overlap(other, bits[index]) for other in np.delete(bits, index, 0))
        radii.append((1 - overlap(probe, bits[index])) / (1 - nearest))
    found = Memory(topology).measure("radius_first", load=5, **keys)
    assert found["radius_first"] == pytest.approx(np.mean(radii))


def test_unstable_patterns_have_no_radius():
    memory = Memory(topologies.ring(200, 4), max_epochs=20)
    found = memory.measure("radius", "radius_first", load=30)
    assert (found["radius"], found["radius_first"], found["failed_units"]) == (0, 0, 200)


def test_stability_equals_its_formulas():
    topology = topologies.diluted(40, dilution=0.4)
    plain, found = PlainRun(topology, 6), Memory(topology).measure("stability", load=6)
    bits, weights = plain.bits, plain.matrix.astype(float)
    assert found["kappa"] == pytest.approx(
        (bits @ weights.T * bits / np.linalg.norm(weights, axis=1)).min()
    )
    assert found["symmetry"] == pytest.approx((weights * weights.T).sum() / (weights**2).sum())


def changed_bits(noise_kind, amount, units, count=3000, width=0):
    """Which bits each of many probes has changed."""
    patterns = Patterns.unpadded(np.ones((1, 1, units), np.int8))
    numbers = np.arange(count)[None]
    corruption = Corruption(
        noise_kind, 0 * numbers, 0 * numbers + amount, numbers, np.array([count]), width=width
    )
    return corruption.apply(patterns, Streams(0, [0]).keys("test"))[0] < 0


@pytest.mark.parametrize(("amount", "units"), [(0, 5), (1, 64), (21, 70), (129, 130), (130, 130)])
def test_flips_are_exact_and_spread_evenly(amount, units):
    flipped, share = changed_bits(NoiseKind.FLIP, amount, units), amount / units
    assert (flipped.sum(1) == amount).all()
    assert abs(flipped.mean(0) - share).max() <= 4.5 * np.sqrt(share * (1 - share) / 3000)
    assert changed_bits(NoiseKind.REDRAW, amount, units).mean() == pytest.approx(
        share / 2, abs=0.005
    )


def test_a_patch_is_one_arc_or_one_square():
    for size, width, amount, extent in (((1, 50), 50, 12, (1, 12)), ((12, 12), 12, 16, (4, 4))):
        changed = changed_bits(NoiseKind.PATCH, amount, size[0] * size[1], 200, width).reshape(
            -1, *size
        )
        corners = [(row, column) for row in range(size[0]) for column in range(size[1])]
        for grid in changed:
            inside = [
                np.roll(grid, corner, (0, 1))[: extent[0], : extent[1]].sum() for corner in corners
            ]
            assert max(inside) == grid.sum()
        assert changed.sum((1, 2)).mean() == pytest.approx(amount / 2, abs=0.5)


def test_a_probe_nearer_another_pattern_is_redrawn():
    patterns = reference.random_patterns(np.random.default_rng(0), [12], 20)

    def nearer_another(avoid_others):
        corruption = Corruption.once_each(patterns, NoiseKind.FLIP, 0.3, avoid_others)
        return (corruption.distances(patterns, Streams(0, [0]).keys("test")) < 6).sum()

    assert nearer_another(False) > nearer_another(True) == 0


def test_biased_patterns_and_pools():
    keys, loads = Streams(0, [0, 1]).keys("test"), np.array([50, 3])
    assert (PatternSampler(1000, bias=0.8).draw(keys, loads).of(0) > 0).mean() == pytest.approx(
        0.8, abs=0.01
    )
    pool = shapes(20).numpy().astype(np.int8)
    drawn = {row.tobytes() for row in PatternSampler(400, pool=pool).draw(keys, loads).of(0)}
    assert len(drawn) == 50
    assert drawn < {row.tobytes() for row in pool}


def test_shapes_are_bold_and_little_correlated():
    bits = shapes().numpy().astype(np.int8)
    assert bits.shape == (132, 3600)
    assert coherence(bits, 60) == pytest.approx(0.919, abs=0.001)
    overlaps = (bits.astype(float) @ bits.T / 3600)[np.triu_indices(132, 1)]
    assert abs(overlaps).mean() == pytest.approx(0.065, abs=0.001)
    assert not np.array_equal(shapes(seed=1), bits)


def test_each_candidate_of_the_blind_search_meets_the_budget():
    candidates = Blind(side=12, k=14, budget=3.5).candidates()
    assert {each.name for each in candidates} == {"gaussian", "exponential", "torus", "disc"}
    for topology in candidates:
        lengths = Memory(topology, runs=30).measure("graph")["wiring"]
        assert float(lengths.mean()) == pytest.approx(3.5, rel=0.02)


def test_the_blind_search_does_not_use_the_reported_runs():
    blind, parts = (
        Blind(side=12, k=14, budget=3.5),
        (rules.ll(), Asynchronous(), get_backend("cpu")),
    )
    winners = {
        successive_halving(
            Experiment(blind, *parts, Streams(0, runs), PatternSampler(144)), blind.candidates()
        )
        for runs in ([0], [5, 6])
    }
    assert len(winners) == 1


def test_the_radius_is_the_same_when_few_probes_fit_in_a_call(monkeypatch):
    memory = Memory(topologies.full(20), runs=2)
    usual = memory.measure("radius", load=2)
    monkeypatch.setattr("amem_torch.metrics.radius._BYTES_PER_CALL", 7 * 3 * 20)
    found = memory.measure("radius", load=2)
    assert 0 < usual["m0"].min() < 1
    assert all(found[name].equal(usual[name]) for name in ("radius", "m0"))

"""The batched measures against their definitions, taken one probe at a time."""

import numpy as np
import pytest
import reference

from amem_torch import topologies
from amem_torch.backends.selection import get_backend
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.core.rng import Streams, sweep_orders
from amem_torch.core.wiring import mean_wiring
from amem_torch.dynamics.base import Dynamics
from amem_torch.experiment import Trials
from amem_torch.metrics import radius, successive_halving
from amem_torch.metrics.base import Metric
from amem_torch.metrics.capacity import LoadSearch, effective_capacity
from amem_torch.metrics.stability import stability
from amem_torch.patterns import shapes as figures
from amem_torch.topologies.blind import Blind


def demand_of(name):
    return Metric.named(name)().demand()


def trials_on(topology, runs=(0,), pool=None, **learning):
    source = PatternSampler(topology.units, pool=pool)
    context = (reference.rule_of(**learning), Dynamics(), get_backend("cpu"), Streams(0, runs))
    return Trials(topology, source, *context)


def plain_recall(stored, probe, synchronous=False):
    weights, key = reference.weight_dicts(stored.network), stored.keys("order")[0]
    state, _, stop = reference.recall(weights, probe.tolist(), key, synchronous, 100)
    return np.array(state), stop == "FIXED_POINT"


def returns(stored, probe, pattern, synchronous=False):
    state, rested = plain_recall(stored, probe, synchronous)
    return rested and (state == pattern).all()


@pytest.mark.parametrize("name", ["ec", "ec100"])
@pytest.mark.parametrize("search", ["binary", "linear"])
def test_capacity_equals_a_plain_search(name, search):
    def passes(trials, load):
        stored = trials.store(trials.same_load(load))
        noise_kind = (NoiseKind.FLIP, 0.3) if name == "ec" else (NoiseKind.REDRAW, 0.6)
        damage = Corruption.once_each(stored.patterns, *noise_kind, avoid_others=True)
        pairs = list(
            zip(
                damage.apply(stored.patterns, stored.keys(name))[0],
                stored.patterns.of(0),
                strict=True,
            )
        )
        if name == "ec100":
            return all(returns(stored, *pair) for pair in pairs)
        return np.mean([plain_recall(stored, probe)[0] * goal for probe, goal in pairs]) >= 0.95

    topology, expected = topologies.ring(61, 20, rewire=0.6), []
    for run in range(3):
        trials, low, high = trials_on(topology, [run]), 0, 21
        while high - low > 1:
            load = low + 1 if search == "linear" else (low + high) // 2
            low, high = (load, high) if passes(trials, load) else (low, load)
        expected.append(low)
    found = effective_capacity(trials_on(topology, range(3)), demand_of(name), search == "linear")
    assert found[name].tolist() == expected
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
    found = effective_capacity(
        trials_on(topologies.ring(400, 60, rewire=1), pool=pool), demand_of("ec100")
    )
    assert (found["ec100"][0], found["ec100_lower_bound"][0]) == (3, 1)


@pytest.mark.parametrize("contiguous", [False, True])
def test_radius_equals_a_plain_climb(contiguous):
    trials = trials_on(topologies.ring(30, 14, rewire=0.5))
    stored = trials.store(trials.same_load(4))
    bits, noise_kind = stored.patterns.of(0), NoiseKind.PATCH if contiguous else NoiseKind.REDRAW
    radii, levels = [], []
    for index, pattern in enumerate(bits):
        for level in range(101):
            numbers = (index * 101 + level) * 50 + np.arange(50)[None]
            amounts = np.full((1, 50), 30 - int(level * 30 / 100 + 0.5))
            damage = Corruption(
                noise_kind, np.full((1, 50), index), amounts, numbers, np.array([50]), width=30
            )
            probes = damage.apply(stored.patterns, stored.keys("radius"))[0]
            if all(returns(stored, probe, pattern) for probe in probes):
                break
        shares = (probes[:, None] == np.delete(bits, index, 0)).mean(2).max(1)
        radii.append(min(1, np.mean((1 - level / 100) / (1 - shares))))
        levels.append(level / 100)
    assert 0 < np.mean(radii) < 1
    found = [values[0] for values in radius.radius(stored, contiguous).values()]
    assert found == pytest.approx([np.mean(radii), np.mean(levels)], abs=1e-12)


def test_first_success_radius_equals_a_plain_walk():
    trials = trials_on(topologies.ring(150, 12, rewire=0.2))
    stored = trials.store(trials.same_load(5))
    bits, damage = (
        stored.patterns.of(0),
        Corruption.once_each(stored.patterns, NoiseKind.REDRAW, 1.0),
    )
    radii = []
    for index, probe in enumerate(damage.apply(stored.patterns, stored.keys("start"))[0]):
        for unit in sweep_orders(stored.keys("corrections"), index, 150)[0]:
            if probe[unit] != bits[index, unit]:
                if returns(stored, probe, bits[index], synchronous=True):
                    break
                probe[unit] *= -1
        nearest = (np.delete(bits, index, 0) * bits[index]).mean(1).max()
        radii.append((1 - (probe * bits[index]).mean()) / (1 - nearest))
    assert radius.radius_first(stored)["radius_first"][0] == pytest.approx(np.mean(radii))


def test_unstable_patterns_have_no_radius():
    trials = trials_on(topologies.ring(200, 4), max_epochs=20)
    stored = trials.store(trials.same_load(30))
    assert radius.radius(stored)["radius"][0] == radius.radius_first(stored)["radius_first"][0] == 0
    assert stored.failed_units()[0] == 200


def test_stability_equals_its_formulas():
    trials = trials_on(topologies.diluted(40, dilution=0.4))
    stored = trials.store(trials.same_load(6))
    connectivity, bits, weights = (
        stored.network.connectivity,
        stored.patterns.of(0),
        np.zeros((40, 40)),
    )
    weights[connectivity.target_rows(), connectivity.sources] = stored.network.weights
    found = stability(stored)
    assert found["kappa"][0] == pytest.approx(
        (bits @ weights.T * bits / np.linalg.norm(weights, axis=1)).min()
    )
    assert found["symmetry"][0] == pytest.approx((weights * weights.T).sum() / (weights**2).sum())


def damaged(noise_kind, amount, units, count=3000, width=0):
    """Which bits each of many probes has changed."""
    patterns = Patterns.unpadded(np.ones((1, 1, units), np.int8))
    numbers = np.arange(count)[None]
    damage = Corruption(
        noise_kind, 0 * numbers, 0 * numbers + amount, numbers, np.array([count]), width=width
    )
    return damage.apply(patterns, Streams(0, [0]).keys("test"))[0] < 0


@pytest.mark.parametrize(("amount", "units"), [(0, 5), (1, 64), (21, 70), (129, 130), (130, 130)])
def test_flips_are_exact_and_spread_evenly(amount, units):
    flipped, share = damaged(NoiseKind.FLIP, amount, units), amount / units
    assert (flipped.sum(1) == amount).all()
    assert abs(flipped.mean(0) - share).max() <= 4.5 * np.sqrt(share * (1 - share) / 3000)
    assert damaged(NoiseKind.REDRAW, amount, units).mean() == pytest.approx(share / 2, abs=0.005)


def test_a_patch_is_one_arc_or_one_square():
    for size, width, amount, extent in (((1, 50), 50, 12, (1, 12)), ((12, 12), 12, 16, (4, 4))):
        changed = damaged(NoiseKind.PATCH, amount, size[0] * size[1], 200, width).reshape(-1, *size)
        corners = [(row, column) for row in range(size[0]) for column in range(size[1])]
        for grid in changed:
            inside = [
                np.roll(grid, corner, (0, 1))[: extent[0], : extent[1]].sum() for corner in corners
            ]
            assert max(inside) == grid.sum()
        assert changed.sum((1, 2)).mean() == pytest.approx(amount / 2, abs=0.5)


def test_a_probe_nearer_another_pattern_is_redrawn():
    patterns = reference.random_patterns(np.random.default_rng(0), [12], 20)

    def strays(avoid_others):
        damage = Corruption.once_each(patterns, NoiseKind.FLIP, 0.3, avoid_others)
        return (damage.distances(patterns, Streams(0, [0]).keys("test")) < 6).sum()

    assert strays(False) > strays(True) == 0


def test_biased_patterns_and_pools():
    keys, loads = Streams(0, [0, 1]).keys("test"), np.array([50, 3])
    assert (PatternSampler(1000, bias=0.8).draw(keys, loads).of(0) > 0).mean() == pytest.approx(
        0.8, abs=0.01
    )
    pool = figures.shapes(20)
    drawn = {row.tobytes() for row in PatternSampler(400, pool=pool).draw(keys, loads).of(0)}
    assert len(drawn) == 50
    assert drawn < {row.tobytes() for row in pool}


def test_shapes_are_bold_and_little_correlated():
    bits = figures.shapes()
    assert bits.shape == (132, 3600)
    assert figures.coherence(bits, 60) == pytest.approx(0.919, abs=0.001)
    assert figures.correlation(bits) == pytest.approx(0.065, abs=0.001)
    assert not np.array_equal(figures.shapes(seed=1), bits)


def test_the_blind_search_meets_the_budget_without_using_the_reported_runs():
    wanted = Blind(side=12, k=14, budget=3.5)
    field = wanted.candidates()
    assert {wiring.name for wiring in field} == {"gaussian", "exponential", "torus", "disc"}
    for wiring in field:
        connectivity = wiring.build(Streams(0, range(30)))
        assert mean_wiring(connectivity, wanted.layout).mean() == pytest.approx(3.5, rel=0.02)
    winners = {successive_halving.race(trials_on(wanted, runs), field) for runs in ([0], [5, 6])}
    assert len(winners) == 1

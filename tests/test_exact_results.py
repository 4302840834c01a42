"""Results known from theory. Tolerances are a few standard errors, or a finite-size allowance."""

import math

import numpy as np
import pytest
import reference
import torch
from scipy import optimize, stats

from amem_torch import Memory, damage, rules, topologies
from amem_torch.backends.selection import get_backend
from amem_torch.core.network import FIXED_POINT, on_host
from amem_torch.core.patterns import Patterns

pytestmark = pytest.mark.filterwarnings("ignore::amem_torch.AmemWarning")


def signs(load, units, seed=0):
    return reference.random_signs(np.random.default_rng(seed), load, units)


def test_gardner_margin():
    def inverse_load(kappa):
        return (1 + kappa**2) * stats.norm.cdf(kappa) + kappa * stats.norm.pdf(kappa)

    gardner = optimize.brentq(lambda kappa: inverse_load(kappa) - 1 / 0.3, 0, 5)
    memory = Memory(topologies.full(100), "km", threshold=100, rate="n")
    means = [memory.fit(signs(30, 100, seed)).measure()["kappa_mean"] for seed in range(5)]
    assert gardner == pytest.approx(1.534, abs=0.001)
    assert np.mean(means) == pytest.approx(gardner, abs=0.015)


@pytest.mark.parametrize("load", [30, 40, 50])
def test_cover_counting(load):
    k, units = 20, 1000
    cover = 2 ** (1 - load) * sum(math.comb(load - 1, i) for i in range(k))
    memory = Memory(topologies.ring(units, k, rewire=1), threshold=0.05, max_epochs=100_000)
    solved = 1 - memory.fit(signs(load, units)).measure()["failed_units"] / units
    # Cover assumes points in general position, which ±1 inputs only approach.
    assert solved == pytest.approx(cover, abs=4 * math.sqrt(cover * (1 - cover) / units))


def test_hebb_breaks_down_near_0_138():
    memory = Memory(topologies.full(1000), "hebb")
    overlaps = {}
    for load in (110, 200):
        patterns = signs(load, 1000)
        overlaps[load] = (memory.fit(patterns).recall(patterns).states.numpy() * patterns).mean()
    assert overlaps[110] > 0.98
    assert overlaps[200] < 0.6


@pytest.mark.parametrize(("load", "fixed_point"), [(20, 0.970), (30, 0.899), (40, 0.786)])
def test_sparse_hebb_follows_the_erf_map(load, fixed_point):
    overlap = 1
    for _ in range(200):
        overlap = math.erf(overlap / math.sqrt(2 * load / 100))
    patterns = signs(load, 20_000)
    memory = Memory(topologies.ring(20_000, 100, rewire=1), "hebb", dynamics="sync", max_sweeps=30)
    found = (memory.fit(patterns).recall(patterns).states.numpy() * patterns).mean()
    assert overlap == pytest.approx(fixed_point, abs=0.001)
    # A pattern meets P - 1 others, not P: at k=100 that lifts the overlap by up to 0.014.
    assert found == pytest.approx(overlap, abs=0.02)


@pytest.mark.parametrize("rule", ["sll", "skm", "hebb"])
@pytest.mark.parametrize("backend_name", ["cpu", "torch"])
def test_symmetric_weights_never_raise_the_energy(rule, backend_name):
    ring = topologies.ring(60, 16, rewire=0.5, symmetric=True)
    memory = Memory(ring, rule, threshold=2, backend=backend_name).fit(signs(5, 60))
    probes = damage(signs(40, 60, seed=1), noise=0.5)
    result, weights = memory.recall(probes, energy=True), memory.weights(dense=True).double()
    assert torch.equal(result.energy[0], -0.5 * ((probes.double() @ weights) * probes).sum(1))
    assert (result.energy.diff(dim=0) <= 0).all()
    assert (result.energy[-1] < result.energy[0]).all()


def test_full_rank_pseudoinverse_makes_every_aligned_field_1():
    patterns = signs(8, 200)
    memory = Memory(topologies.ring(200, 40, rewire=0.5), "pseudoinverse").fit(patterns)
    assert memory.measure()["rank"] == 8
    assert np.allclose(patterns @ memory.weights(dense=True).numpy().T * patterns, 1, 0, 1e-9)


@pytest.mark.parametrize("load", [1, 4, 9, 30])
def test_pseudoinverse_equals_numpy_at_any_rank(load):
    connectivity = reference.random_connectivity(np.random.default_rng(load), 1, 25, 0.3)
    bits = signs(load, 25)
    bits[-1] = -bits[0]
    network = rules.pseudoinverse().train(
        get_backend("cpu"), connectivity, Patterns.unpadded(bits[None])
    )
    for unit, weights in enumerate(reference.weight_dicts(network)[:-1]):
        inputs = bits[:, list(weights)].astype(float)
        expected = np.linalg.pinv(inputs, rcond=1e-10) @ bits[:, unit]
        assert np.allclose(np.array(list(weights.values())) / FIXED_POINT, expected, 0, 1e-9)
        assert network.ranks[0, unit] == np.linalg.matrix_rank(inputs)


@pytest.mark.parametrize("density", [0.4, 1])
def test_hebb_and_storkey_equal_their_formulas(backend, density):
    rng, units = np.random.default_rng(0), 14
    connectivity, patterns = (
        reference.random_connectivity(rng, 2, units, density),
        reference.random_patterns(rng, [3, 37], units),
    )
    for member in range(2):
        afferents = reference.afferent_lists(connectivity, member)
        hebb, storkey = np.zeros((2, units, units))
        for x in patterns.of(member):
            old = storkey.copy()
            for i in range(units):
                for j in afferents[i]:
                    h_ij, h_ji = old[i] @ x - old[i, j] * x[j], old[j] @ x - old[j, i] * x[i]
                    storkey[i, j] += (x[i] * x[j] - x[i] * h_ji - h_ij * x[j]) / units
                    hebb[i, j] += x[i] * x[j]
        for rule, expected, scale in (
            (rules.hebb(), hebb, 1),
            (rules.storkey(rate="n"), storkey, FIXED_POINT),
        ):
            network = rule.train(backend, connectivity, patterns)
            for i, row in enumerate(reference.weight_dicts(network, member)):
                assert np.allclose(
                    np.array(list(row.values())) / scale, expected[i, list(row)], 0, 1e-10
                )
            fields = (patterns.of(member) @ expected.T * patterns.of(member)).min(0)
            assert np.allclose(on_host(network.min_margins)[member] / scale, fields, 0, 1e-5)

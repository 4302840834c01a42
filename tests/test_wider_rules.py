"""Biases, Dale's law, lesions and the real-valued rules, against their definitions."""

import numpy as np
import pytest
import reference
from scipy import optimize

from amem_torch import AmemError, Memory, topologies
from amem_torch.backends.selection import get_backend
from amem_torch.core import transforms
from amem_torch.core.network import FIXED_POINT, on_host
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import Streams


def case(units, density, loads, symmetric=False, seed=0):
    rng = np.random.default_rng(seed)
    connectivity = reference.random_connectivity(rng, len(loads), units, density, symmetric)
    return connectivity, reference.random_patterns(rng, loads, units)


def train(connectivity, patterns, backend=None, **settings):
    streams = Streams(5, range(connectivity.batch))
    rule = reference.rule_of(**settings)
    return rule.train(backend or get_backend("cpu"), connectivity, patterns, streams)


def matrix(network, member):
    """(units, units + 1), in the weights' own steps. The last column holds the biases."""
    units = network.connectivity.units
    weights = np.zeros((units, units + 1), np.int64)
    for unit, row in enumerate(reference.weight_dicts(network, member)):
        weights[unit, list(row)] = list(row.values())
    weights[:, -1] = on_host(network.biases_or_zeros())[member]
    return weights


def with_bias_unit(connectivity, patterns, member, unit_bias):
    """Afferents and patterns, with a last unit that is always on: the source of any biases."""
    extra = [connectivity.units] * unit_bias
    afferents = [sources + extra for sources in reference.afferent_lists(connectivity, member)]
    return [*afferents, []], np.pad(patterns.of(member), ((0, 0), (0, 1)), constant_values=1)


def check_min_margins(network, patterns):
    for member in np.flatnonzero(patterns.loads):
        bits = with_bias_unit(network.connectivity, patterns, member, True)[1]
        min_margins = (bits @ matrix(network, member).T * bits[:, :-1]).min(0)
        min_margins *= abs(min_margins) > network.rounding * np.diff(
            network.connectivity.rows_of(member)
        )
        assert on_host(network.min_margins)[member].tolist() == min_margins.tolist()


def check_perceptrons(backend, connectivity, patterns, **settings):
    network, rule = (
        train(connectivity, patterns, backend, **settings),
        reference.rule_of(**settings),
    )
    keys = Streams(5, range(connectivity.batch)).keys("inhibitory")
    for member in np.flatnonzero(patterns.loads):
        signs = None
        if rule.inhibitory is not None:
            signs = [
                *transforms.draw_signs(keys, connectivity.units, rule.inhibitory)[member].tolist(),
                0,
            ]
        afferents, bits = with_bias_unit(connectivity, patterns, member, rule.unit_bias)
        margin, cap = rule.margin(int(connectivity.mean_degrees[member])), rule.epoch_cap(len(bits))
        rows, epochs = reference.train(afferents, bits.tolist(), rule.name, margin, cap, signs)
        expected = [[row.get(j, 0) for j in range(len(rows))] for row in rows[:-1]]
        assert matrix(network, member).tolist() == expected
        assert network.epochs[member] == epochs
    check_min_margins(network, patterns)
    return network


@pytest.mark.parametrize("rule", ["ll", "km", "sll", "skm"])
@pytest.mark.parametrize(("units", "density"), [(16, 1), (21, 0.4), (90, 0.001)])
def test_perceptrons_learn_a_bias(backend, rule, units, density):
    connectivity, patterns = case(units, density, [5, 0, 3], symmetric=True)
    settings = {"rule": rule, "threshold": 2, "max_epochs": 12, "unit_bias": True}
    assert check_perceptrons(backend, connectivity, patterns, **settings).biases.any()


@pytest.mark.parametrize("rule", ["ll", "km"])
@pytest.mark.parametrize(("inhibitory", "unit_bias"), [(0, False), (0.3, True), (1, False)])
def test_dales_law(backend, rule, inhibitory, unit_bias):
    settings = {"rule": rule, "threshold": 2, "max_epochs": 20, "unit_bias": unit_bias}
    connectivity, patterns = case(37, 0.4, [6, 0, 2])
    network = check_perceptrons(backend, connectivity, patterns, inhibitory=inhibitory, **settings)
    weights = matrix(network, 0)
    inhibits, excites = (weights < 0).any(0), (weights > 0).any(0)
    assert not (inhibits & excites)[:-1].any()
    assert inhibits[:-1].sum() == round(37 * inhibitory)
    assert (inhibits[-1] and excites[-1]) == unit_bias


@pytest.mark.parametrize("rule", ["ll", "km"])
def test_a_pass_that_dales_law_undoes_is_no_epoch(backend, rule):
    patterns = Patterns.unpadded(np.array([[[1, -1]]], np.int8))
    network = check_perceptrons(backend, case(2, 1, [1])[0], patterns, rule=rule, inhibitory=0)
    assert network.epochs[0] == 0


def test_dales_law_fails_only_where_no_weights_of_those_signs_exist():
    connectivity, patterns = case(60, 0.25, [13])
    network = train(connectivity, patterns, inhibitory=0.5, threshold=0.01, max_epochs=20_000)
    signs = transforms.draw_signs(Streams(5, [0]).keys("inhibitory"), 60, 0.5)[0]
    bits, possible = patterns.of(0), []
    for unit, sources in enumerate(reference.afferent_lists(connectivity)[:-1]):
        inputs = bits[:, [unit]] * bits[:, sources] * signs[sources]
        possible.append(optimize.linprog(np.zeros(len(sources)), -inputs, -np.ones(13)).success)
    assert (network.min_margins[0, :-1] > 0).tolist() == possible
    assert 10 < sum(possible) < 50


@pytest.mark.parametrize("density", [0.4, 1])
def test_hebb_and_storkey_learn_a_bias(backend, density):
    connectivity, patterns = case(13, density, [4, 35])
    hebb = train(connectivity, patterns, backend, rule="hebb", unit_bias=True)
    storkey = train(connectivity, patterns, backend, rule="storkey", rate="n", unit_bias=True)
    for member in range(2):
        afferents, bits = with_bias_unit(connectivity, patterns, member, True)
        counts, weights = np.zeros((2, 14, 14))
        for x in bits:
            old = weights.copy()
            for i, j in ((to, of) for to in range(13) for of in afferents[to]):
                h_ij, h_ji = old[i] @ x - old[i, j] * x[j], old[j] @ x - old[j, i] * x[i]
                weights[i, j] += (x[i] * x[j] - x[i] * h_ji - h_ij * x[j]) / 13
                counts[i, j] += x[i] * x[j]
        assert np.array_equal(matrix(hebb, member), counts[:-1])
        assert np.allclose(matrix(storkey, member) / FIXED_POINT, weights[:-1], 0, 1e-10)
    check_min_margins(hebb, patterns)
    check_min_margins(storkey, patterns)


@pytest.mark.parametrize("unit_bias", [False, True])
@pytest.mark.parametrize("density", [0.5, 1])
@pytest.mark.parametrize("sleep", [0, 0.5, 10, 1000, None])
def test_dreaming_and_its_limit_the_pseudoinverse(sleep, density, unit_bias):
    connectivity, patterns = case(18, density, [1, 6, 6, 0, 16, 17, 18, 19, 70])
    # Dependent patterns, and a unit that no other can predict.
    patterns.bits[2, 1:3] = -patterns.bits[2, 0]
    patterns.bits[2, 2, 4] *= -1
    settings = {"rule": "pseudoinverse"} if sleep is None else {"rule": "dreaming", "sleep": sleep}
    network = train(connectivity, patterns, unit_bias=unit_bias, **settings)
    assert (network.ranks is None) == (sleep is not None)
    for member in np.flatnonzero(patterns.loads):
        afferents, bits = with_bias_unit(connectivity, patterns, member, unit_bias)
        expected, k = np.zeros((18, 19)), connectivity.mean_degrees[member]
        for unit, sources in enumerate(afferents[:-1]):
            x, own = bits[:, sources] / 1.0, bits[:, unit]
            if sleep is None:
                expected[unit, sources] = np.linalg.pinv(x, rcond=1e-10) @ own
                assert network.ranks[member, unit] == (np.linalg.matrix_rank(x) if sources else 0)
            else:
                amounts = np.linalg.solve(np.eye(len(x)) + sleep * x @ x.T / k, own)
                expected[unit, sources] = (1 + sleep) / k * x.T @ amounts
        assert np.allclose(matrix(network, member) / FIXED_POINT, expected, 0, 1e-9)
    check_min_margins(network, patterns)


def test_dreaming_on_a_full_network_is_the_published_kernel():
    connectivity, patterns = case(30, 1, [9])
    x, sleep = patterns.of(0) / 1.0, 7
    # Their t multiplies XXᵀ/N, and ours XXᵀ/k.
    kernel = x.T @ np.linalg.solve(np.eye(9) + sleep * x @ x.T / 29, x)
    weights = matrix(train(connectivity, patterns, rule="dreaming", sleep=sleep), 0)[:, :-1]
    others = ~np.eye(30, dtype=bool)
    ratios = (weights[others] / kernel[others]).reshape(30, 29)
    assert (ratios > 0).all()
    assert np.allclose(ratios, ratios[:, :1], 1e-7, 0)


@pytest.mark.parametrize("lesion", [0, 0.4])
@pytest.mark.parametrize("density", [0.3, 1])
def test_covariance_gives_the_field_of_its_definition(backend, density, lesion):
    connectivity, patterns = case(24, density, [9, 0, 40])
    patterns.bits[0, :9, ::2] = -1
    network = train(connectivity, patterns, backend, rule="covariance", lesion=lesion)
    states = reference.random_signs(np.random.default_rng(1), 30, 24)
    for member in (0, 2):
        on = (patterns.of(member) + 1) / 2
        f, k = on.mean(), connectivity.mean_degrees[member]
        couplings = (on - f).T @ (on - f) / (k * f * (1 - f))
        weights = matrix(network, member) * network.scales[member]
        for unit, sources in enumerate(reference.afferent_lists(network.connectivity, member)):
            expected = ((states[:, sources] + 1) / 2 - f) @ couplings[unit, sources] - (0.5 - f)
            assert np.allclose(states @ weights[unit, :-1] + weights[unit, -1], expected, 0, 1e-10)
    check_min_margins(network, patterns)


@pytest.mark.parametrize(("bit", "word"), [(1, "on"), (-1, "off")])
def test_covariance_refuses_patterns_of_one_value(bit, word):
    with pytest.raises(AmemError, match=f"every bit of these patterns is {word}"):
        Memory(topologies.full(5), "covariance").fit(np.full((2, 5), bit))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"rule": "covariance", "unit_bias": True}, "sets each unit's bias itself"),
        ({"rule": "covariance", "inhibitory": 0.2}, "does not learn by updates"),
        ({"rule": "sll", "inhibitory": 0.2}, "makes w_ij equal w_ji"),
        ({"rule": "dreaming", "sleep": -1}, "sleep=-1 must be a number from 0"),
    ],
)
def test_settings_without_a_meaning_are_refused(settings, reason):
    with pytest.raises(AmemError, match=reason):
        reference.rule_of(**settings)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("rule", ["ll", "pseudoinverse"])
def test_a_lesion_cuts_its_share_and_leaves_the_rest(backend, rule, symmetric):
    connectivity, patterns = case(20, 0.5, [3, 4], symmetric)
    settings = {"rule": rule, "unit_bias": True} | ({"max_epochs": 9} if rule == "ll" else {})
    whole = before = train(connectivity, patterns, backend, **settings)
    for share in (0.25, 0.6, 1):
        cut = train(connectivity, patterns, backend, lesion=share, **settings)
        together = 1 + symmetric
        lost = together * np.floor(share * (connectivity.connections // together) + 0.5)
        assert np.array_equal(cut.connectivity.connections, connectivity.connections - lost)
        assert cut.connectivity.is_symmetric == (symmetric or share == 1)
        assert np.array_equal(cut.biases, whole.biases)
        for member in range(2):
            rows = zip(*(reference.weight_dicts(t, member) for t in (cut, before)), strict=True)
            assert all(fewer.items() <= more.items() for fewer, more in rows)
        check_min_margins(cut, patterns)
        before = cut

"""Each training kernel of the cpu backend, at the edges of what it takes."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
from parity import check_training

from amem_torch import AmemError
from amem_torch.backends.numba import dual, dual_lanes, primal_lanes, skm, sll, training, unit_lanes
from amem_torch.backends.selection import get_backend
from amem_torch.core.network import on_host
from amem_torch.core.rng import Streams
from amem_torch.core.transforms import draw_signs, with_constant_unit
from amem_torch.core.weights import with_margins
from amem_torch.utils.threads import use_threads

CPU = get_backend("cpu")


@pytest.fixture
def used(monkeypatch):
    """The kernels that were called, each with the bits of the integers that may overflow."""
    names = set()

    def spy(module, function, array):
        kernel, name = getattr(module, function), module.__name__.rpartition(".")[2]

        def noting(*arguments):
            (arrays,) = (each for each in arguments if isinstance(each, module._Arrays))
            names.add(f"{name} {8 * getattr(arrays, array).itemsize}")
            return kernel(*arguments)

        monkeypatch.setattr(module, function, noting)

    spy(dual_lanes, "_train", "pairs")
    spy(primal_lanes, "_train", "terms")
    spy(dual, "_train", "keys")
    spy(sll, "_run", "terms")
    spy(skm, "_run", "keys")
    return names


def case(units, density, load, symmetric=False):
    rng = np.random.default_rng(load)
    connectivity = reference.random_connectivity(rng, 1, units, density, symmetric)
    return connectivity, reference.random_patterns(rng, [load], units)


def results(network):
    return [
        on_host(part).tolist() for part in (network.weights, network.min_margins, network.epochs)
    ]


def on_a_matrix(rule, connectivity, patterns, margin, signs):
    """`reference.train` with a row or the whole matrix at a time, for sizes beyond its loops."""
    bits, targets = patterns.bits[0].astype(np.int64), connectivity.target_rows()
    links = np.zeros((connectivity.units,) * 2, np.int64)
    links[targets, connectivity.sources] = 1
    weights, everyone, epochs = np.zeros_like(links), np.arange(len(links)), 0
    while epochs < rule.epoch_cap(len(bits)):
        changed = False
        for pattern in [None] if rule.weakest_first else bits:
            for units in everyone[:, None] if rule.needs_symmetry else [everyone]:
                old = weights[units]
                if rule.weakest_first:
                    values = bits[(bits[:, units] * (bits @ old.T)).argmin(0)]
                    inputs = values * values[np.arange(len(units)), units, None]
                else:
                    inputs = pattern[units, None] * pattern
                new = old + inputs * links[units] * ((old * inputs).sum(1) < margin)[:, None]
                weights[units] = new = np.where(new * signs < 0, 0, new)
                if rule.needs_symmetry and links[units].any():
                    weights[:, units] = new.T * links[:, units]
                changed |= (new != old).any()
        if not changed:
            break
        epochs += 1
    min_margins = (bits * (bits @ weights.T)).min(0)
    return weights[targets, connectivity.sources], min_margins, epochs


def check_large(connectivity, patterns, **settings):
    rule, streams, units = reference.rule_of(**settings), Streams(0, [0]), connectivity.units
    network = rule.train(CPU, connectivity, patterns, streams)
    margin, signs = rule.margin(int(connectivity.mean_degrees[0])), np.zeros(units, int)
    if rule.inhibitory is not None:
        signs = draw_signs(streams.keys("inhibitory"), units, rule.inhibitory)[0]
    if rule.unit_bias:
        connectivity, patterns = with_constant_unit(connectivity, patterns)
        signs = np.append(signs, 0)
    weights, min_margins, epochs = on_a_matrix(rule, connectivity, patterns, margin, signs)
    is_bias = connectivity.sources == units
    assert results(network) == [
        weights[~is_bias].tolist(),
        [min_margins[:units].tolist()],
        [epochs],
    ]
    if rule.unit_bias:
        assert network.biases[0].tolist() == weights[is_bias].tolist()
    return network


@pytest.mark.parametrize("lanes", [16, 32])
@pytest.mark.parametrize("load", [1, 4, 7, 16, 17, 33])
def test_lanes_take_new_units_as_others_finish(monkeypatch, used, lanes, load):
    monkeypatch.setattr(unit_lanes, "lane_count", lambda: lanes)
    check_training(CPU, 70, 0.25, [load], threshold=1.5, max_epochs=14)
    assert used == {"dual_lanes 16"}


DALE, BIAS, KM = {"inhibitory": 0.3}, {"unit_bias": True}, {"rule": "km"}


@pytest.mark.parametrize(
    ("units", "density", "load", "settings", "kernels"),
    [
        (120, 0.8, 61, {"max_epochs": 12}, {"dual_lanes 16"}),
        (540, 0.05, 9, {"max_epochs": 15}, {"dual_lanes 16"}),  # a byte cannot count the hub's bits
        (50, 0.5, 170, {"max_epochs": 9}, {"primal_lanes 16"}),
        (50, 0.5, 19, DALE | {"max_epochs": 60}, {"primal_lanes 16"}),
        (50, 0.04, 5, DALE | {"max_epochs": 60}, {"primal_lanes 16"}),  # updates that move nothing
        (50, 0.5, 19, DALE | BIAS | {"max_epochs": 60}, {"primal_lanes 16"}),
        (
            1100,
            0.004,
            2,
            DALE | {"max_epochs": 4},
            {"primal_lanes 16"},
        ),  # the hub's sum is in parts
        (20, 1, 3, {"threshold": 1500, "max_epochs": 5000}, {"primal_lanes 16", "primal_lanes 32"}),
        (9, 1, 3, DALE | {"threshold": 1e5}, {"primal_lanes 16", "primal_lanes 32"}),
        (9, 1, 3, {"threshold": 1e9, "max_epochs": 20}, {"dual 64"}),
        (20, 1, 2, {"threshold": 1e9, "max_epochs": 20, "rate": "n"} | KM, {"dual 64"}),
        (70, 0.9, 33, {"max_epochs": 4, "threshold": 300} | BIAS, {"primal_lanes 16"}),
        (170, 1, 330, {"max_epochs": 2} | BIAS, {"dual 32"}),  # one table of overlaps
        (70, 1, 200, {"max_epochs": 300} | KM | BIAS, {"dual 32"}),
        (540, 0.05, 9, {"max_epochs": 30} | KM, {"dual 32"}),
        (50, 0.04, 5, DALE | KM | {"max_epochs": 300}, {"dual 32"}),
        (50, 0.5, 19, DALE | KM | BIAS | {"max_epochs": 300}, {"dual 32"}),
    ],
)
def test_independent_units(monkeypatch, used, units, density, load, settings, kernels):
    monkeypatch.setattr(training, "_INPUTS_AT_ONCE", 0)  # 540 units make two queues
    with use_threads(2):
        check_large(*case(units, density, load), **settings)
    assert used == kernels


@pytest.mark.parametrize("settings", [KM, {}])
def test_a_full_network_without_room_for_gram_matrices(monkeypatch, used, settings):
    monkeypatch.setattr(dual, "_MOST_GRAM_BYTES_IF_FULL", 0)
    check_large(*case(100, 1, 290), max_epochs=3, **settings)
    assert used == {"dual 32"}


def test_a_field_that_leaves_the_safe_range_is_noticed(used):
    # One pattern is the majority of the others, so its field grows well past theirs.
    connectivity, patterns = case(120, 1, 32)
    patterns.bits[0, 0] = np.sign(patterns.bits[0, 1:].sum(0))
    network = check_large(connectivity, patterns, threshold=110, max_epochs=120)
    inputs = patterns.bits[0, 0][connectivity.sources]
    assert abs((network.weights * inputs).reshape(120, -1).sum(1)).max() > 2**14 + 110 * 119 / 2
    assert used == {"dual_lanes 16", "primal_lanes 16"}


@pytest.mark.parametrize(
    ("density", "load", "threshold", "max_epochs"),
    [(0.2, 12, 1, 40_000), (1, 32, 209, 20_000)],
    ids=["counts", "weights"],
)
def test_long_training_may_outgrow_16_bits(monkeypatch, used, density, load, threshold, max_epochs):
    rule = reference.rule_of(threshold=threshold, max_epochs=max_epochs)
    found, kernels = rule.train(CPU, *case(40, density, load)), training._kernels
    assert used >= {"dual_lanes 16", "primal_lanes 16"}
    monkeypatch.setattr(training, "_kernels", lambda *given: [*kernels(*given)][-1:])
    assert results(found) == results(rule.train(CPU, *case(40, density, load)))


def test_overlaps_beyond_a_byte_are_noticed(used):
    connectivity, patterns = case(300, 1, 4)
    patterns.bits[0, 2, 10:] = patterns.bits[0, 0, 10:]
    check_large(connectivity, patterns, max_epochs=12)
    assert used == {"dual_lanes 16", "primal_lanes 16"}


@pytest.mark.parametrize("settings", [KM, KM | DALE, {}, DALE])
def test_the_last_kernel_takes_what_outgrows_the_others(monkeypatch, settings):
    """It is made the only one, with no room for a Gram matrix and too little for its keys."""
    kernel, kernels, stays = dual._train, training._kernels, []

    def cramped(state, queue, arrays, weakest_first, ceiling):
        kernel(state, queue, arrays, weakest_first, 6000 if ceiling < 2**32 else ceiling)
        stays.append(state.pending.sum())

    monkeypatch.setattr(training, "_kernels", lambda *given: [*kernels(*given)][-2:])
    monkeypatch.setattr(dual, "_MOST_GRAM_BYTES", 0)
    monkeypatch.setattr(dual, "_train", cramped)
    threshold = 4 if settings.get("rule") else 300
    check_large(*case(40, 0.5, 19), threshold=threshold, max_epochs=300, **settings)
    assert stays[0] > stays[-1] == 0


@pytest.mark.parametrize(
    ("units", "density", "load", "settings", "kernels"),
    [
        (150, 0.1, 19, {"max_epochs": 8, "threshold": 2}, {"sll 16"}),
        (150, 0.6, 5, {"max_epochs": 12} | BIAS, {"sll 16"}),
        (5, 0.5, 3, {"threshold": 1e4, "max_epochs": 1500}, {"sll 16", "sll 32"}),
        (5, 1, 3, {"threshold": 1e9, "max_epochs": 9}, {"sll 32"}),
        (40, 0.3, 35, {"max_epochs": 200}, {"skm 32"}),
        (
            300,
            0.9,
            2,
            {"max_epochs": 9, "threshold": 50} | BIAS,
            {"skm 32"},
        ),  # bytes would overflow
        (5, 1, 3, {"threshold": 1e9, "max_epochs": 9}, {"skm 64"}),
    ],
)
def test_units_that_take_turns(used, units, density, load, settings, kernels):
    check_large(*case(units, density, load, True), rule=min(kernels)[:3], **settings)
    assert used == kernels


def test_sll_with_room_for_only_some_patterns(monkeypatch):
    monkeypatch.setattr(sll, "_MOST_FLIP_BYTES", 0)
    check_large(*case(30, 0.5, 70, True), rule="sll", max_epochs=4)


@pytest.mark.parametrize(("size", "load"), [(300, 5), (8191, 70), (2**31 - 1, 70), (2**44, 17)])
def test_margins_of_any_weights(size, load):
    connectivity, patterns = case(150, 0.9, load)
    bits, targets = patterns.bits[0].astype(np.int64), connectivity.target_rows()
    # Every term of the first pattern is as large as can be, and of one sign.
    bits[0] = patterns.bits[0, 0] = 1
    weights = np.where(targets % 2, size, -size).astype(np.int32 if size < 2**31 else np.int64)
    matrix, biases = np.zeros((150, 150), np.int64), np.arange(150)[None] * size
    matrix[targets, connectivity.sources] = weights
    found = with_margins(connectivity, patterns, weights, biases).min_margins[0]
    assert found.tolist() == (bits * (bits @ matrix.T + biases)).min(0).tolist()


@pytest.mark.parametrize("rate", ["k", "n"])
@pytest.mark.parametrize(("density", "load"), [(1, 9), (0.3, 40), (0.1, 19)])
def test_storkey_equals_its_definition_bit_for_bit(density, load, rate):
    rule, problem = reference.rule_of("storkey", rate=rate), case(23, density, load)
    network = rule.train(CPU, *problem)
    assert results(network) == results(rule.train(get_backend("torch", "cpu"), *problem))
    if (density, rate) == (0.1, "k"):
        assert abs(network.weights).max() > 2**51  # past what a float can divide


def test_divergence_of_storkey_is_an_error(backend):
    with pytest.raises(AmemError, match="diverges"):
        reference.rule_of("storkey").train(backend, *case(23, 0.1, 200))


def dreaming_weights():
    """Near capacity and after long sleep, a change in the order of sums shows in the weights."""
    rule = reference.rule_of("dreaming", sleep=1e6)
    problems = (case(60, 1, 58), case(60, 1, 63), case(60, 0.5, 30))
    return [rule.train(CPU, *problem).weights.tolist() for problem in problems]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="this is an x86 target")
def test_linear_systems_give_the_same_bits_on_another_cpu_and_one_thread():
    program = "import test_training_kernels as tests; print(tests.dreaming_weights())"
    target = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | target, cwd=Path(__file__).parent
    )
    with use_threads(1):
        assert json.loads(printed) == dreaming_weights()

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
from amem_torch.backends.numba import dual, dual_lanes, primal, training
from amem_torch.backends.selection import get_backend
from amem_torch.core.network import on_host
from amem_torch.utils.threads import use_threads

CPU = get_backend("cpu")


@pytest.fixture
def used(monkeypatch):
    """The names of the kernels that were called."""
    names = set()

    def spy(name, module, function="train_units"):
        kernel = getattr(module, function)
        monkeypatch.setattr(module, function, lambda *a: (names.add(name), kernel(*a)))

    spy("lanes", dual_lanes)
    spy("dual", dual)
    spy("full", dual, "train_full")
    spy("primal", primal)
    return names


def case(units, density, load):
    rng = np.random.default_rng(load)
    connectivity = reference.random_connectivity(rng, 1, units, density)
    return connectivity, reference.random_patterns(rng, [load], units)


def results(network):
    return [
        on_host(part).tolist() for part in (network.weights, network.min_margins, network.epochs)
    ]


def check_against_primal(monkeypatch, connectivity, patterns, **settings):
    """For sizes beyond the plain loops, with which test_parity.py compares `primal`."""
    rule = reference.rule_of(**settings)
    fast = rule.train(CPU, connectivity, patterns)
    with monkeypatch.context() as patch:
        patch.setattr(training, "_dual_kernels", lambda *_: ())
        assert results(fast) == results(rule.train(CPU, connectivity, patterns))
    return fast


@pytest.mark.parametrize("lanes", [16, 32])
@pytest.mark.parametrize("load", [1, 4, 7, 16, 17, 32])
def test_lanes_take_new_units_as_others_finish(monkeypatch, used, lanes, load):
    monkeypatch.setattr(dual_lanes, "lane_count", lambda: lanes)
    check_training(CPU, 70, 0.25, [load], threshold=1.5, max_epochs=14)
    assert used == {"lanes"}


@pytest.mark.parametrize(
    ("units", "density", "load", "settings", "kernels"),
    [
        (300, 0.8, 101, {}, {"lanes"}),
        (600, 0.05, 9, {}, {"lanes", "dual"}),  # the hub is too wide for a lane
        (40, 0.5, 6, {"threshold": 500, "max_epochs": 5000}, {"lanes"}),  # 32-bit fields
        (40, 0.2, 12, {"threshold": 1, "max_epochs": 40_000}, {"lanes", "dual"}),  # 16-bit counts
        (40, 1, 32, {"threshold": 209, "max_epochs": 20_000}, {"lanes", "dual"}),  # long weights
        (400, 1, 130, {"unit_bias": True}, {"full"}),
        (70, 1, 260, {"max_epochs": 30}, {"full"}),
        (70, 1, 260, {"max_epochs": 300, "rule": "km", "unit_bias": True}, {"full"}),
    ],
)
def test_kernels_agree(monkeypatch, used, units, density, load, settings, kernels):
    check_against_primal(monkeypatch, *case(units, density, load), **settings)
    assert used == kernels | {"primal"}


def test_a_field_that_leaves_the_safe_range_is_noticed(monkeypatch, used):
    # One pattern is the majority of the others, so its field grows well past theirs.
    connectivity, patterns = case(200, 1, 32)
    patterns.bits[0, 0] = np.sign(patterns.bits[0, 1:].sum(0))
    network = check_against_primal(monkeypatch, connectivity, patterns, threshold=41)
    weights = network.weights.reshape(200, 199) * patterns.bits[0, 0][connectivity.sources].reshape(
        200, 199
    )
    assert abs(weights.sum(1)).max() > 2**14
    assert used == {"lanes", "dual", "primal"}


def test_a_full_network_sums_in_64_bits(monkeypatch, used):
    check_against_primal(monkeypatch, *case(400, 1, 130), threshold=1, max_epochs=10**6)
    assert used == {"full", "primal"}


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


def test_dense_sll_moves_to_wider_fields_when_it_must(monkeypatch):
    rule, problem = reference.rule_of("sll", threshold=33), case(50, 1, 60)
    kernel, epochs = primal.sll_dense, []
    monkeypatch.setattr(primal, "sll_dense", lambda *a: epochs.append(kernel(*a)) or epochs[-1])
    dense = rule.train(CPU, *problem)
    assert epochs == [-1, dense.epochs[0]]
    monkeypatch.setattr(training, "DENSE_ADVANTAGE", 0)
    assert results(dense) == results(rule.train(CPU, *problem))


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

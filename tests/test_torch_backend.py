"""Where the torch backend changes its arithmetic or divides its work, results stay exact."""

import numpy as np
import pytest
import reference
import torch
from parity import check_fields, check_recall, check_training

from amem_torch.backends.base import PerceptronSettings, Probes, RecallSettings
from amem_torch.backends.selection import get_backend
from amem_torch.backends.torch import recall, training
from amem_torch.core.network import Connectivity, Network

TORCH, CPU = get_backend("torch", "cpu"), get_backend("cpu")


@pytest.mark.parametrize("degree", [1, 3, 4, 2**16 - 1, 2**16])
def test_fields_at_every_size_of_weight_that_a_float_would_round(degree):
    """One unit is fed by all others, with weights of one sign so that nothing cancels."""
    connectivity = Connectivity.from_degrees(
        degree + 1, np.append(degree, np.zeros(degree, int)), np.arange(1, degree + 1)
    )
    states = np.ones((1, 1, degree + 1), np.int8)
    for bits in range(2, 63 - degree.bit_length(), 1 if degree < 9 else 7):
        for weight in (2**bits - 1, 1 - 2**bits, -(2**bits)):
            weights = np.full(degree, weight, np.int32 if bits < 32 else np.int64)
            weights[0] -= np.sign(weight) * (weights.sum() % 2 == 0)
            fields = TORCH.fields(Network(connectivity, weights, None, None), states)
            assert fields[0, 0, 0] == weights.sum(dtype=np.int64)


@pytest.mark.parametrize("rule", ["ll", "km"])
@pytest.mark.parametrize("has_signs", [False, True])
@pytest.mark.parametrize("margin", [2**15 - 1, 2**31 - 1, 2**40])
def test_training_when_fields_outgrow_16_bits(rule, has_signs, margin):
    rng = np.random.default_rng(0)
    connectivity = reference.random_connectivity(rng, 1, 400, 1)
    # Only two units have afferents.
    connectivity = Connectivity.from_degrees(
        400, connectivity.degrees * (np.arange(400) < 2), connectivity.sources[: 2 * 399]
    )
    patterns = reference.random_patterns(rng, [12], 400)
    # One pattern is the majority of the others, so its field grows far past theirs.
    patterns.bits[0, 1:, 0] = 1
    patterns.bits[0, 0] = np.sign(patterns.bits[0, 1:].sum(0))
    signs = patterns.bits[:, 0] if has_signs else None
    limits = np.array([margin]), np.array([1000 if rule == "km" else 100])
    settings = PerceptronSettings(patterns, *limits, rule == "km", False, signs)
    found, expected = (each.train_perceptrons(connectivity, settings) for each in (TORCH, CPU))
    for name in ("weights", "epochs", "min_margins"):
        assert np.array_equal(getattr(found, name), getattr(expected, name))
    assert TORCH.fields(found, patterns.bits).max() > 2**16


@pytest.mark.parametrize("rule", ["ll", "km", "sll", "skm"])
def test_training_in_small_blocks_with_a_cap_for_each_network(monkeypatch, rule):
    monkeypatch.setattr(training, "_SMALL_TABLE", 50)
    monkeypatch.setattr("amem_torch.rules.perceptron.DEFAULT_EPOCHS", 5)
    check_training(TORCH, 14, 0.5, [13, 1, 0, 7, 2], rule=rule, threshold=2)


@pytest.mark.parametrize("dynamics", ["async", "sync"])
def test_probes_that_take_turns_and_networks_that_finish_early(monkeypatch, dynamics):
    monkeypatch.setattr(recall, "_MOST_ENTRIES", 17 * 20)
    check_recall(TORCH, 17, 0.4, [45, 1, 0, 23, 2, 3], 9, dynamics, clamp=True, seed=1)


@pytest.mark.parametrize("synchronous", [False, True])
def test_turns_change_neither_noise_nor_fields(monkeypatch, synchronous):
    rng = np.random.default_rng(0)
    network = check_training(TORCH, 9, 0.6, [2, 3], threshold=1, max_epochs=5)
    states = reference.random_signs(rng, 2, 19, 9)
    probes = Probes(states, np.full(2, 19), np.arange(2, dtype=np.uint64), states[::-1] > 0)
    settings = RecallSettings(synchronous, 5, temperature=2)
    whole = TORCH.recall(network, probes, settings)
    monkeypatch.setattr(recall, "_MOST_ENTRIES", 1)
    in_turns = TORCH.recall(network, probes, settings)
    assert in_turns.states.equal(whole.states) and in_turns.totals.equal(whole.totals)
    check_fields(TORCH, network, states)


def test_autocast_and_coarse_products_change_nothing():
    """Overlaps of 301 afferents, and these fields, are beyond bfloat16."""
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu", torch.bfloat16):
            check_training(TORCH, 302, 1, [1], threshold=1, max_epochs=3)
            check_recall(TORCH, 13, 1, [7], 40_000, "sync")
    finally:
        torch.set_float32_matmul_precision("highest")

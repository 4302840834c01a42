"""However the `cpu` backend goes about a recall, the result is the same."""

import dataclasses
import math

import numpy as np
import pytest
import reference
from parity import check_recall

from amem_torch import Memory, topologies
from amem_torch.backends.base import Probes, RecallSettings, RecallTargets, Stop
from amem_torch.backends.numba import prepared, singly
from amem_torch.backends.selection import get_backend
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import PatternSampler
from amem_torch.core.rng import Streams

CPU = get_backend("cpu")


@pytest.mark.parametrize("dynamics", ["async", "sync"])
@pytest.mark.parametrize(("units", "k", "counts"), [(261, 32, [2]), (331, 4, [1]), (270, 6, [35])])
def test_recall_that_skips_the_unchanged_parts_of_a_local_network(dynamics, units, k, counts):
    connectivity = topologies.ring(units, k).build(Streams(0, [0]))
    assert prepared.tile_shift(connectivity.offsets, connectivity.sources) == 4
    check_recall(CPU, units, 0, counts, 50, dynamics, 25, connectivity=connectivity)


@pytest.fixture(params=["as usual", "never", "at once", "after a sweep"])
def switch_kernels(request, monkeypatch):
    """When probes go from the lanes to the kernel that takes them one at a time."""
    if request.param == "as usual":
        return
    costs_of, setup = singly.costs_of, math.inf if request.param == "never" else -math.inf
    monkeypatch.setattr(singly, "costs_of", lambda *given: costs_of(*given)._replace(setup=setup))
    if request.param == "after a sweep":
        monkeypatch.setattr(singly, "is_quicker", lambda *_: False)


def check_against_torch(network, probes, recall_settings):
    expected = get_backend("torch", "cpu").recall(network, probes, recall_settings)
    recalled = CPU.recall(network, probes, recall_settings)
    for name in ("states", "sweeps", "stops", "totals"):
        assert np.array_equal(getattr(recalled, name), getattr(expected, name)), name
    return recalled


def noisy_probes(load, copies, rewire=0.0, **keys):
    """A trained ring, and probes of its patterns that range from exact to nearly random."""
    streams, loads = Streams(0, [0]), np.array([load])
    connectivity = topologies.ring(300, 30, rewire).build(streams)
    patterns = PatternSampler(300).draw(streams.keys("patterns", loads), loads)
    network = reference.rule_of(**keys).train(CPU, connectivity, patterns, streams)
    indices = np.repeat(np.arange(load), copies)[None]
    states = patterns.bits[:, indices[0]]
    noises = np.resize([0.02, 0.45, 0.1, 0, 0.3], (indices.size, 1))
    flipped = np.random.default_rng(0).random(states.shape) < noises
    probes = Probes(np.where(flipped, -states, states), loads * copies, streams.keys("a", loads))
    return network, probes, RecallTargets(patterns.bits, indices)


@pytest.mark.parametrize(
    ("keys", "recall_settings"),
    [
        ({"rewire": 1}, RecallSettings(max_sweeps=25)),
        ({"unit_bias": True}, RecallSettings(max_sweeps=25)),
        ({"rule": "hebb"}, RecallSettings(max_sweeps=25)),
        ({}, RecallSettings(max_sweeps=2)),
        ({}, RecallSettings(synchronous=True, max_sweeps=25)),
    ],
)
def test_hints_and_the_choice_of_kernel_change_nothing(switch_kernels, keys, recall_settings):
    """The torch backend takes no hint, and equals the plain loops."""
    network, probes, targets = noisy_probes(12, 7, **keys)
    expected = get_backend("torch", "cpu").recall(network, probes, recall_settings)
    wrong_bits = (expected.states.numpy() != targets.patterns[:, targets.indices[0]]).sum((1, 2))
    for hint in (None, targets, dataclasses.replace(targets, error_limits=wrong_bits)):
        hinted = dataclasses.replace(probes, targets=hint)
        recalled = CPU.recall(network, hinted, recall_settings)
        for name in ("states", "sweeps", "stops"):
            assert np.array_equal(getattr(recalled, name), getattr(expected, name))


@pytest.mark.parametrize("error_limit", [0, 1000])
def test_probes_are_abandoned_only_once_the_error_limit_is_passed(switch_kernels, error_limit):
    network, probes, targets = noisy_probes(20, 3, rewire=1)
    whole = CPU.recall(network, probes, RecallSettings())
    probes = dataclasses.replace(
        probes, targets=dataclasses.replace(targets, error_limits=np.array([error_limit]))
    )
    recalled = CPU.recall(network, probes, RecallSettings())
    done = recalled.stops != Stop.ABANDONED
    assert not done.all()
    assert np.array_equal(recalled.states[done], whole.states[done])
    assert (recalled.states != targets.patterns[:, targets.indices[0]])[done].sum() > error_limit


@pytest.mark.parametrize("dynamics", ["async", "sync"])
@pytest.mark.parametrize(("size", "clamp"), [(2, False), (2, True), (40_000, False)])
def test_recall_one_probe_at_a_time(switch_kernels, dynamics, size, clamp):
    stops = check_recall(CPU, 29, 0.3, [19, 2], size, dynamics, 4, clamp, seed=2)
    assert "CAP" in stops


def nearly_tied(connectivity, step, dtype, seed=0):
    """A network whose fields are often near 0 beside its weights, where rounding cannot decide."""
    rng = np.random.default_rng(seed)
    weights, biases = (
        step * rng.integers(-1, 2, shape) + rng.integers(-1, 2, shape) * rng.integers(0, 99, shape)
        for shape in (len(connectivity.sources), (1, connectivity.units))
    )
    rates = np.array([0.02])  # so that a temperature is felt in near ties alone
    return Network(connectivity, weights.astype(dtype), None, None, biases=biases, rates=rates)


@pytest.mark.parametrize(
    "recall_settings",
    [RecallSettings(s, 5, temperature) for s in (False, True) for temperature in (0, 2)],
)
@pytest.mark.parametrize(
    ("units", "density", "step", "dtype"),
    [
        (70, 0.1, 10**12 + 1, np.int64),  # rounded weights
        (45, 0.9, 10**12 + 1, np.int64),  # tables of them
        (45, 0.9, 10**6 + 1, np.int32),
        (301, 0.9, 401, np.int32),  # whole weights, but the sums of chunks are rounded
    ],
)
def test_sums_beyond_16_bits_still_give_the_exact_sign(
    switch_kernels, recall_settings, units, density, step, dtype
):
    """The torch backend has no such rounding, and equals the plain loops."""
    rng = np.random.default_rng(1)
    network = nearly_tied(reference.random_connectivity(rng, 1, units, density), step, dtype)
    states = reference.random_signs(rng, 1, 83, units)
    probes = Probes(states, np.array([83]), np.ones(1, np.uint64), rng.random(states.shape) < 0.1)
    check_against_torch(network, probes, recall_settings)


def test_a_unit_with_millions_of_afferents():
    units = 5_000_001
    connectivity = Connectivity.from_degrees(
        units, np.where(np.arange(units), 0, units - 1), np.arange(1, units)
    )
    # Each chunk of the hub's afferents adds up to -1, and its bias all but cancels them.
    weights = np.zeros(units - 1, np.int32)
    weights[::128] = -1
    biases = np.zeros((1, units), np.int64)
    probes = Probes(np.ones((1, 1, units), np.int8), np.array([1]), np.ones(1, np.uint64))
    for field in (-1, 1):
        biases[0, 0] = field - weights.sum()
        network = Network(connectivity, weights, None, None, biases=biases)
        assert CPU.recall(network, probes, RecallSettings(True, 1)).states[0, 0, 0] == field


def test_few_flips_in_a_large_network_are_taken_in_their_order(switch_kernels):
    streams, loads = Streams(0, [0]), np.array([3])
    connectivity = topologies.ring(3000, 24, 0.2).build(streams)
    patterns = PatternSampler(3000).draw(streams.keys("patterns", loads), loads)
    network = reference.rule_of("hebb").train(CPU, connectivity, patterns, streams)
    flipped = np.random.default_rng(0).random(patterns.bits.shape) < 0.35
    probes = Probes(np.where(flipped, -patterns.bits, patterns.bits), loads, streams.keys("a"))
    assert check_against_torch(network, probes, RecallSettings()).sweeps.min() > 3


@pytest.mark.parametrize("rule", ["ll", "pseudoinverse"])
def test_weights_and_biases_written_behind_torchs_back_are_used(rule):
    patterns = reference.random_signs(np.random.default_rng(0), 3, 60)
    memory = Memory(topologies.ring(60, 20), rule, unit_bias=True).fit(patterns)
    for _ in range(3):
        assert memory.recall(patterns).outcome == ["stored"] * 3
    memory.unit_biases.numpy()[0, 7] = 2**50
    assert memory(patterns)[:, 7].tolist() == [1] * 3
    memory.unit_biases.numpy()[0, 7] *= -1
    assert memory(patterns)[:, 7].tolist() == [-1] * 3
    memory.edge_weights.numpy()[:] = 0
    signs = memory.unit_biases.sign().numpy()
    assert np.array_equal(memory(patterns), np.where(signs, signs, patterns))

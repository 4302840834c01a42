"""Each backend equals the plain loops, at awkward sizes and beyond 16 bits."""

import dataclasses

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from parity import check_recall, check_training

from amem_torch import topologies
from amem_torch.backends.base import Probes, RecallTargets, Stop
from amem_torch.backends.numba.recall import lanes, settling
from amem_torch.backends.selection import get_backend
from amem_torch.core.patterns import PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.dynamics.base import Dynamics
from amem_torch.experiment import Trials


@pytest.mark.parametrize("rule", ["ll", "km", "sll", "skm"])
@pytest.mark.parametrize(
    ("units", "density", "loads"),
    [(2, 1, [1]), (18, 1, [5, 0, 9]), (37, 0.5, [3, 17]), (67, 0.02, [2])],
)
def test_training(backend, rule, units, density, loads):
    check_training(backend, units, density, loads, rule=rule, threshold=2, max_epochs=40)


@pytest.mark.parametrize("rule", ["ll", "km"])
@pytest.mark.parametrize("load", [32, 33, 65, 129, 257])
def test_training_at_every_vector_width(backend, rule, load):
    check_training(backend, 19, 0.9, [load], rule=rule, threshold=1.5, max_epochs=6)


@pytest.mark.parametrize("rule", ["ll", "km", "sll", "skm"])
def test_training_with_weights_beyond_16_bits(rule):
    network = check_training(
        get_backend("cpu"), 3, 1, [1], rule=rule, threshold=40_000, max_epochs=10**9
    )
    assert abs(network.weights).max() > 2**15


def test_training_when_fields_outgrow_16_bits_midway():
    network = check_training(get_backend("cpu"), 12, 1, [14], threshold=740, max_epochs=9000)
    assert network.epochs[0] == 9000


@pytest.mark.parametrize("dynamics", ["async", "sync"])
@pytest.mark.parametrize("size", [2, 300, 40_000, 2**31 - 1, 2**44])
@pytest.mark.parametrize(("units", "density"), [(13, 1), (41, 0.2)])
def test_recall(backend, dynamics, size, units, density):
    check_recall(backend, units, density, [7, 0, 34], size, dynamics)


@pytest.mark.parametrize("dynamics", ["async", "sync"])
@pytest.mark.parametrize("hold", [False, True])
def test_recall_of_many_probes_meets_every_stop(backend, dynamics, hold):
    seen = check_recall(backend, 17, 0.4, [261], 9, dynamics, max_sweeps=4, hold=hold, seed=3)
    assert seen == {"FIXED_POINT", "CAP"} | ({"CYCLE"} if dynamics == "sync" else set())


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    name=st.sampled_from(["cpu", "torch"]),
    rule=st.sampled_from(["ll", "km", "sll", "skm"]),
    dynamics=st.sampled_from(["async", "sync"]),
    units=st.integers(2, 35),
    density=st.floats(0, 1),
    loads=st.lists(st.integers(1, 12), min_size=1, max_size=3),
    seed=st.integers(0, 1000),
)
def test_any_small_case(name, rule, dynamics, units, density, loads, seed):
    backend = get_backend(name, "cpu")
    check_training(backend, units, density, loads, seed, rule=rule, threshold=1, max_epochs=9)
    check_recall(backend, units, density, loads, 5, dynamics, hold=seed % 2, seed=seed)


@pytest.mark.parametrize("dynamics", ["async", "sync"])
@pytest.mark.parametrize(("units", "k", "counts"), [(261, 32, [2]), (331, 4, [1]), (270, 6, [35])])
def test_recall_that_skips_the_quiet_parts_of_a_local_network(dynamics, units, k, counts):
    connectivity = topologies.ring(units, k).build(Streams(0, [0]))
    assert lanes.tile_shift(connectivity.offsets, connectivity.sources) == 4
    check_recall(get_backend("cpu"), units, 0, counts, 50, dynamics, 25, connectivity=connectivity)


@pytest.fixture(params=["when it pays", "after two sweeps"])
def hand_over(request, monkeypatch):
    """When probes go from the lanes to the kernel that takes them one at a time."""
    in_lanes = settling.settle

    def early(wiring, timing, aims, table, riders, may_hand_over):
        if not may_hand_over or timing.start + 2 >= timing.cap:
            return in_lanes(wiring, timing, aims, table, riders, False)
        in_lanes(wiring, timing._replace(pause=timing.start + 2), aims, table, riders, False)
        return timing.start + 2

    if request.param == "after two sweeps":
        monkeypatch.setattr(settling, "settle", early)


def damaged_memory(load, copies, rewire=0.0, **keys):
    topology, streams = topologies.ring(300, 30, rewire), Streams(0, [0])
    context = (reference.rule_of(**keys), Dynamics(), get_backend("cpu"), streams)
    stored = Trials(topology, PatternSampler(300), *context).store(np.array([load]))
    targets = np.repeat(np.arange(load), copies)[None]
    states = stored.patterns.bits[:, targets[0]]
    noises = np.resize([0.02, 0.45, 0.1, 0, 0.3], (targets.size, 1))
    flipped = np.random.default_rng(0).random(states.shape) < noises
    probes = Probes(np.where(flipped, -states, states), np.array([targets.size]), stored.keys("a"))
    return stored.network, probes, RecallTargets(stored.patterns.bits, targets)


@pytest.mark.parametrize(
    ("keys", "dynamics"),
    [
        ({"rewire": 1}, Dynamics("async", 25)),
        ({"unit_bias": True}, Dynamics("async", 25)),
        ({"rule": "hebb"}, Dynamics("async", 25)),
        ({}, Dynamics("async", 2)),
        ({}, Dynamics("sync", 25)),
    ],
)
def test_hints_and_the_choice_of_kernel_change_nothing(hand_over, keys, dynamics):
    """The torch backend takes no hint, and equals the plain loops."""
    network, probes, goals = damaged_memory(12, 7, **keys)
    expected = get_backend("torch", "cpu").recall(network, probes, dynamics)
    wrong_bits = (expected.states.numpy() != goals.patterns[:, goals.indices[0]]).sum((1, 2))
    for hint in (None, goals, dataclasses.replace(goals, quota=wrong_bits)):
        hinted = dataclasses.replace(probes, targets=hint)
        recalled = get_backend("cpu").recall(network, hinted, dynamics)
        for name in ("states", "sweeps", "stops"):
            assert np.array_equal(getattr(recalled, name), getattr(expected, name))


@pytest.mark.parametrize("quota", [0, 1000])
def test_probes_are_abandoned_only_once_the_quota_is_passed(hand_over, quota):
    network, probes, goals = damaged_memory(20, 3, rewire=1)
    whole = get_backend("cpu").recall(network, probes, Dynamics())
    probes = dataclasses.replace(
        probes, targets=dataclasses.replace(goals, quota=np.array([quota]))
    )
    recalled = get_backend("cpu").recall(network, probes, Dynamics())
    done = recalled.stops != Stop.ABANDONED
    assert not done.all()
    assert np.array_equal(recalled.states[done], whole.states[done])
    assert (recalled.states != goals.patterns[:, goals.indices[0]])[done].sum() > quota


@pytest.mark.parametrize("size", [2, 40_000])
def test_recall_one_probe_at_a_time(hand_over, size):
    assert check_recall(get_backend("cpu"), 29, 0.3, [37, 2], size, "async", 6, seed=2) == {
        "FIXED_POINT",
        "CAP",
    }

"""Each backend equals the plain loops, at awkward sizes and beyond 16 bits."""

import dataclasses

import numpy as np
import pytest
import reference
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from parity import check_fields, check_recall, check_training

from amem_torch import topologies
from amem_torch.backends.base import Probes, RecallSettings, RecallTargets, Stop
from amem_torch.backends.numba import lanes, recall
from amem_torch.backends.selection import get_backend
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import PatternSampler
from amem_torch.core.rng import Streams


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
@pytest.mark.parametrize("clamp", [False, True])
def test_recall_of_many_probes_meets_every_stop(backend, dynamics, clamp):
    seen = check_recall(backend, 17, 0.4, [261], 9, dynamics, max_sweeps=4, clamp=clamp, seed=3)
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
    check_recall(backend, units, density, loads, 5, dynamics, clamp=seed % 2, seed=seed)


@pytest.mark.parametrize("dynamics", ["async", "sync"])
@pytest.mark.parametrize(("units", "k", "counts"), [(261, 32, [2]), (331, 4, [1]), (270, 6, [35])])
def test_recall_that_skips_the_unchanged_parts_of_a_local_network(dynamics, units, k, counts):
    connectivity = topologies.ring(units, k).build(Streams(0, [0]))
    assert lanes.tile_shift(connectivity.offsets, connectivity.sources) == 4
    check_recall(get_backend("cpu"), units, 0, counts, 50, dynamics, 25, connectivity=connectivity)


@pytest.fixture(params=["as usual", "after two sweeps"])
def switch_kernels(request, monkeypatch):
    """When probes go from the lanes to the kernel that takes them one at a time."""
    in_lanes = recall._recall_in_lanes

    def early(net, schedule, targets, probes, probe_ids, may_switch):
        if not may_switch or schedule.start + 2 >= schedule.max_sweeps:
            return in_lanes(net, schedule, targets, probes, probe_ids, False)
        in_lanes(
            net, schedule._replace(pause=schedule.start + 2), targets, probes, probe_ids, False
        )
        return schedule.start + 2

    if request.param == "after two sweeps":
        monkeypatch.setattr(recall, "_recall_in_lanes", early)


def noisy_probes(load, copies, rewire=0.0, **keys):
    """A trained ring, and probes of its patterns that range from exact to nearly random."""
    streams, loads = Streams(0, [0]), np.array([load])
    connectivity = topologies.ring(300, 30, rewire).build(streams)
    patterns = PatternSampler(300).draw(streams.keys("patterns", loads), loads)
    network = reference.rule_of(**keys).train(get_backend("cpu"), connectivity, patterns, streams)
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
        recalled = get_backend("cpu").recall(network, hinted, recall_settings)
        for name in ("states", "sweeps", "stops"):
            assert np.array_equal(getattr(recalled, name), getattr(expected, name))


@pytest.mark.parametrize("error_limit", [0, 1000])
def test_probes_are_abandoned_only_once_the_error_limit_is_passed(switch_kernels, error_limit):
    network, probes, targets = noisy_probes(20, 3, rewire=1)
    whole = get_backend("cpu").recall(network, probes, RecallSettings())
    probes = dataclasses.replace(
        probes, targets=dataclasses.replace(targets, error_limits=np.array([error_limit]))
    )
    recalled = get_backend("cpu").recall(network, probes, RecallSettings())
    done = recalled.stops != Stop.ABANDONED
    assert not done.all()
    assert np.array_equal(recalled.states[done], whole.states[done])
    assert (recalled.states != targets.patterns[:, targets.indices[0]])[done].sum() > error_limit


@pytest.mark.parametrize("size", [2, 40_000])
def test_recall_one_probe_at_a_time(switch_kernels, size):
    stops = check_recall(get_backend("cpu"), 29, 0.3, [37, 2], size, "async", 6, seed=2)
    assert stops == {"FIXED_POINT", "CAP"}


def test_the_reference_generator_gives_the_known_outputs_of_splitmix64():
    outputs = [reference.splitmix64(0, index) for index in range(3)]
    assert outputs == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def random_network(rng, connectivity, size, dtype, bias_size=0):
    weights = rng.integers(-size, size + 1, len(connectivity.sources), dtype)
    biases = rng.integers(-bias_size, bias_size + 1, (connectivity.batch, connectivity.units))
    return Network(connectivity, weights, None, None, biases=biases if bias_size else None)


@pytest.mark.parametrize(("units", "density"), [(13, 1), (13, 0.8), (41, 0.2)])
@pytest.mark.parametrize(
    ("dtype", "size", "bias_size"),
    [
        (np.int32, 2, 0),
        (np.int32, 2, 5),
        (np.int32, 2, 2**40),
        (np.int32, 40_000, 0),
        (np.int32, 2**31 - 1, 0),
        (np.int64, 3, 0),  # many fields are within the rounding of zero
        (np.int64, 3, 5),
        (np.int64, 2**55, 2**55),
    ],
)
def test_fields(backend, units, density, dtype, size, bias_size):
    rng = np.random.default_rng(0)
    connectivity = reference.random_connectivity(rng, 2, units, density)
    network = random_network(rng, connectivity, size, dtype, bias_size)
    assert check_fields(backend, network, reference.random_signs(rng, 2, 35, units)).any()


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize("bias_size", [0, 5])
def test_fields_without_connections_are_the_biases(backend, dtype, bias_size):
    rng = np.random.default_rng(0)
    connectivity = Connectivity.from_degrees(4, np.zeros(8, int), np.zeros(0))
    network = random_network(rng, connectivity, 1, dtype, bias_size)
    found = check_fields(backend, network, reference.random_signs(rng, 2, 3, 4))
    assert np.array_equal(found[:, 0], network.biases_or_zeros())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("density", [0.3, 1])
def test_fields_of_arrays_and_tensors_in_any_layout(backend, density):
    rng = np.random.default_rng(0)
    connectivity = reference.random_connectivity(rng, 2, 9, density)
    network = random_network(rng, connectivity, 9, np.int32, bias_size=9 * (density < 1))
    states = reference.random_signs(rng, 2, 9, 9)
    read_only, tensor = states.copy(), torch.tensor(states, device=backend.device)
    read_only.flags.writeable = False
    for view in (read_only, states[:, ::-2], states[:, :0], tensor, tensor.transpose(1, 2)):
        check_fields(backend, network, view)

    def strided(array):
        return torch.tensor(array, device=backend.device).repeat_interleave(2, -1)[..., ::2]

    biases = None if network.biases is None else strided(network.biases)
    network = dataclasses.replace(network, weights=strided(network.weights), biases=biases)
    check_fields(backend, network, states)

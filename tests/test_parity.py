"""Each backend equals the plain loops, at awkward sizes and beyond 16 bits."""

import dataclasses

import numpy as np
import pytest
import reference
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from parity import check_fields, check_recall, check_training

from amem_torch.backends.selection import get_backend
from amem_torch.core.network import Connectivity, Network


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

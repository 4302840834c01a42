"""The triton backend on a real GPU: `make test-gpu`."""

import crossed_keys
import numpy as np
import pytest
import reference
import torch
from parity import check_training

pytest.importorskip("triton")

from triton_cases import CASES, check_with_kernels_only

from amem_torch import run_sweep
from amem_torch.backends.base import Probes, RecallSettings
from amem_torch.backends.selection import get_backend
from amem_torch.core.network import on_host

pytestmark = pytest.mark.gpu


@pytest.fixture
def device():
    """The last one, so that a machine with several tests one that is not the default."""
    return f"cuda:{max(0, torch.cuda.device_count() - 1)}"


@pytest.mark.parametrize("name", CASES)
def test_small_cases(device, name):
    check_with_kernels_only(name, device)


@pytest.mark.parametrize("name", ["triton", "auto"])
@pytest.mark.parametrize("seed", range(90))
def test_keys_crossed_at_random(device, name, seed):
    crossed_keys.check_case(seed, name, device)


@pytest.mark.parametrize("rule", ["ll", "km"])
def test_training_with_weights_beyond_16_bits(device, rule):
    backend = get_backend("triton", device)
    network = check_training(backend, 3, 1, [1], rule=rule, threshold=40_000, max_epochs=10**9)
    assert network.weights.abs().max() > 2**15


@pytest.mark.parametrize(
    ("rule", "units", "density", "loads"),
    [
        ("ll", 100, 1, [30, 1, 65, 210]),
        ("km", 100, 1, [30, 1, 65, 210]),
        ("ll", 3001, 0.02, [17, 33, 130]),
        ("km", 3001, 0.02, [17, 33, 130]),
        ("ll", 701, 0.9, [520]),
        ("km", 37, 0.5, [4096]),
        ("sll", 90, 0.3, [5, 9]),
        ("hebb", 2000, 0.01, [3, 40]),
        ("storkey", 150, 0.5, [20, 7]),
        ("pseudoinverse", 400, 0.05, [10, 19]),
    ],
)
def test_large_cases_equal_the_cpu_backend(device, rule, units, density, loads):
    rng = np.random.default_rng(0)
    connectivity = reference.random_connectivity(
        rng, len(loads), units, density, rule in ("sll", "skm")
    )
    patterns = reference.random_patterns(rng, loads, units)
    ours, theirs = get_backend("triton", device), get_backend("cpu")
    keys = {"storkey": {"rate": "n"}, "hebb": {}, "pseudoinverse": {}}.get(rule, {"max_epochs": 60})
    chosen_rule = reference.rule_of(rule, **keys)
    found, expected = (
        chosen_rule.train(backend, connectivity, patterns) for backend in (ours, theirs)
    )
    for part in ("weights", "min_margins", "epochs"):
        assert np.array_equal(on_host(getattr(found, part)), getattr(expected, part)), part

    counts = rng.integers(1, 200, len(loads))
    states = torch.from_numpy(reference.random_signs(rng, len(loads), counts.max(), units))
    clamp_mask = torch.from_numpy(rng.random(states.shape) < 0.1)
    probes = Probes(states, counts, rng.integers(0, 2**64, len(loads), np.uint64), clamp_mask, 5)
    real = np.arange(counts.max()) < counts[:, None]
    for settings in (
        RecallSettings(max_sweeps=30),
        RecallSettings(synchronous=True, max_sweeps=30),
    ):
        recalled = ours.recall(found, probes, settings), theirs.recall(expected, probes, settings)
        for part in ("states", "sweeps", "stops"):
            assert np.array_equal(*(on_host(getattr(each, part))[real] for each in recalled)), part


@pytest.mark.parametrize(
    "settings",
    ["sigma=8,20", "topology=ring n=2000 k=100 rewire=0,1 metric=ec dynamics=async,sync"],
)
def test_sweeps_equal_the_cpu_backend(device, settings, tmp_path):
    found, expected = (
        run_sweep(*settings.split(), runs=3, backend=name, device=place, out=tmp_path / name)
        for name, place in (("triton", device), ("cpu", "cpu"))
    )
    assert found.equals(expected)

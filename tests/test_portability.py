"""The kernels on narrower CPUs, and the torch backend on another device."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
import reference
import torch
from commands import ROOT
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from amem_torch.backends.base import Probes, RecallSettings
from amem_torch.backends.torch import TorchBackend

CPU = torch.device("cpu")
_CHECKS = """
from numba.core.registry import cpu_target
from parity import check_recall, check_training
from amem_torch.backends.selection import get_backend
cpu = get_backend("cpu")
for rule, load in (("ll", 33), ("km", 7), ("sll", 5), ("skm", 18)):
    check_training(cpu, 37, 0.6, [load], rule=rule, threshold=2, max_epochs=12)
assert check_training(cpu, 3, 1, [1], threshold=40_000, max_epochs=10**6).weights.max() > 2**15
for size in (300, 40_000, 2**31 - 1):
    for dynamics in ("async", "sync"):
        check_recall(cpu, 23, 0.5, [70], size, dynamics)
print(cpu_target.target_context.codegen().magic_tuple()[1])
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 targets")
def test_kernels_on_avx2_and_on_128_bit_vectors():
    targets = {"haswell": "+avx2,+bmi,+popcnt", "x86-64": ""}
    # Without AVX2 that code cannot run, and with AVX2 alone every other test runs it.
    if torch.backends.cpu.get_cpu_capability() != "AVX512":
        del targets["haswell"]
    children = {
        name: subprocess.Popen(
            [sys.executable, "-c", _CHECKS],
            env=os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features},
            cwd=ROOT / "tests",
            stdout=subprocess.PIPE,
            text=True,
        )
        for name, features in targets.items()
    }
    assert {name: child.communicate()[0].strip() for name, child in children.items()} == {
        name: name for name in targets
    }


class OnlyMeta(TorchDispatchMode):
    """Fails on mixed devices. Meta tensors have no values, so every condition gets `answer`."""

    def __init__(self, answer):
        super().__init__()
        self.answer, self.operations = answer, 0

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        tensors = [x for x in tree_leaves((arguments, options)) if isinstance(x, torch.Tensor)]
        if any(tensor.is_meta for tensor in tensors):
            self.operations += 1
            assert all(tensor.is_meta or tensor.ndim == 0 for tensor in tensors), function
            if function is torch.ops.aten._local_scalar_dense.default:
                return self.answer
            if function is torch.ops.aten._to_copy.default and options.get("device") == CPU:
                return torch.full(tensors[0].shape, self.answer, dtype=tensors[0].dtype)
            if function is torch.ops.aten.nonzero.default:
                return torch.empty(int(self.answer), 1, dtype=torch.int64, device="meta")
        return function(*arguments, **(options or {}))


@pytest.mark.parametrize("rule", ["ll", "km", "sll", "skm", "hebb", "storkey"])
@pytest.mark.parametrize("density", [0.2, 1])
def test_torch_backend_stays_on_its_device(rule, density):
    rng, backend = np.random.default_rng(0), TorchBackend(torch.device("meta"))
    connectivity = reference.random_connectivity(rng, 2, 12, density, symmetric=True)
    patterns = reference.random_patterns(rng, [2, 1], 12)
    states = torch.from_numpy(patterns.bits)
    probes = Probes(states, patterns.loads, np.arange(2, dtype=np.uint64), clamp_mask=states > 0)
    with OnlyMeta(answer=False) as training:
        network = reference.rule_of(rule).train(backend, connectivity, patterns)
    outputs = [network.weights, network.min_margins, network.epochs]
    for dynamics in ("async", "sync"):
        with OnlyMeta(answer=True) as recalling:
            outputs += vars(
                backend.recall(network, probes, RecallSettings(dynamics == "sync", 2))
            ).values()
        assert recalling.operations > 30
    with OnlyMeta(answer=True):
        outputs.append(backend.fields(network, states))
    assert training.operations > 10
    assert all(tensor is None or tensor.is_meta for tensor in outputs)
    assert outputs[3].shape == states.shape

"""Compiles what the launchers ask for, with no GPU, and prints a line of JSON for each kernel.

Triton binds and specialises the real arguments as it does on a device. Nothing is launched.
"""

import json
import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import reference
import torch
import triton
from triton.backends.compiler import GPUTarget
from triton_cases import KEYS, star

from amem_torch.backends.base import Probes, RecallSettings, RecallTargets
from amem_torch.backends.triton import TritonBackend
from amem_torch.backends.triton.drawing import MOST_UNITS
from amem_torch.backends.triton.training import MOST_PATTERNS
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import PatternSampler

launch = triton.JITFunction.run


def compile_only(kernel, *arguments, grid, warmup, **options):
    compiled = launch(kernel, *arguments, grid=grid, warmup=True, **options)
    settings = {name: str(value) for name, value in options.items()}
    print(json.dumps({"name": compiled.name, "settings": settings, "ptx": compiled.asm["ptx"]}))


def train(backend, load, degree, hint=False, **settings):
    connectivity = Connectivity.from_degrees(
        degree + 1, np.r_[degree, [0] * degree], np.arange(degree) + 1
    )
    patterns = reference.random_patterns(np.random.default_rng(0), [load], connectivity.units)
    reference.rule_of(**settings).train(backend, connectivity, patterns, stop_if_unstable=hint)


def draw(backend, units):
    patterns = backend.draw_patterns(PatternSampler(units), KEYS[:1], np.array([2]))
    backend.corrupt(Corruption.once_each(patterns, NoiseKind.FLIP, 0.3), patterns, KEYS[:1])


def recall(backend, dynamics, connectivity, weight, dtype, extras=False):
    """The extras are biases, a clamp mask and an error limit."""
    weights = torch.full((len(connectivity.sources),), weight, dtype=dtype)
    states, one = np.ones((1, 1, connectivity.units), np.int8), np.ones(1, int)
    network, probes = Network(connectivity, weights, None, None), Probes(states, one, KEYS[:1])
    if extras:
        network = replace(network, biases=states[0].astype(np.int64))
        probes = replace(
            probes, clamp_mask=states < 0, targets=RecallTargets(states, one[None] - 1, one)
        )
    backend.recall(network, probes, RecallSettings(dynamics == "sync", 1))


def launch_every_variant(backend):
    draw(backend, 100)
    draw(backend, MOST_UNITS)
    train(backend, 20, 40, rule="ll", hint=True)
    train(backend, 200, 200, rule="km", max_epochs=10**8)
    train(backend, 300, 1000, rule="ll", max_epochs=10**5, hint=True)
    train(backend, MOST_PATTERNS, 5, rule="km", max_epochs=1)
    recall(backend, "async", star(20), 1, torch.int32)
    recall(backend, "async", star(400), 1, torch.int32, extras=True)
    recall(backend, "async", star(5), 2**30, torch.int32)
    recall(backend, "async", star(80), 2**40, torch.int64, extras=True)
    recall(backend, "sync", star(5), 1, torch.int32)
    recall(backend, "sync", star(5), 2**40, torch.int64, extras=True)


def compile_for(capability):
    driver = mock.Mock()
    driver.get_current_device.return_value = capability
    driver.get_current_target.return_value = GPUTarget("cuda", capability, 32)
    triton.runtime.driver.set_active(driver)
    backend = TritonBackend(torch.device("cuda"))
    backend.device = torch.device("cpu")
    with mock.patch.object(triton.JITFunction, "run", compile_only):
        launch_every_variant(backend)


if __name__ == "__main__":
    for capability in sys.argv[1:]:
        compile_for(int(capability))

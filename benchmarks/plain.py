"""Compile and drive plain.c. Networks, patterns and EC probes come from the engine's generators."""

import ctypes
import dataclasses
import functools
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from amem_torch.core.network import Connectivity
from amem_torch.core.rng import Streams
from amem_torch.experiment import Trials
from amem_torch.metrics.base import Capacity
from amem_torch.metrics.capacity import load_searches
from amem_torch.rules.base import Rule
from amem_torch.rules.perceptron import Perceptron

FLAGS = ("-O3", "-march=native")


@functools.cache
def library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        built, source = f"{folder}/plain.so", Path(__file__).with_name("plain.c")
        compiler = os.environ.get("CC", "cc")
        subprocess.run(
            [compiler, *FLAGS, "-shared", "-fPIC", source, "-o", built, "-lm"], check=True
        )
        loaded = ctypes.CDLL(built)
    loaded.radius.restype = ctypes.c_double
    return loaded


def _call(name: str, *arguments: Any) -> Any:
    converted = [
        ctypes.c_void_p(value.ctypes.data)
        if isinstance(value, np.ndarray)
        else ctypes.c_uint64(int(value))
        for value in arguments
    ]
    return getattr(library(), name)(*converted)


class PlainMemory:
    """One network, trained by the C code."""

    def __init__(self, connectivity: Connectivity, bits: np.ndarray, rule: Rule) -> None:
        assert isinstance(rule, Perceptron)
        self.connectivity, self.weights = (
            connectivity,
            np.zeros(len(connectivity.sources), np.int32),
        )
        reverse = connectivity.reverse if rule.needs_symmetry else connectivity.sources
        arrays = (connectivity.offsets, connectivity.sources, reverse, self.weights)
        self.handle = np.array(
            [connectivity.units, *(array.ctypes.data for array in arrays)], np.int64
        )
        margin = rule.margin(
            connectivity.units if rule.rate == "n" else int(connectivity.mean_degrees[0])
        )
        cap = rule.epoch_cap(len(bits))
        _call(f"train_{rule.name}", self.handle, bits, len(bits), margin, cap)

    def recall(self, probes: np.ndarray, key: np.uint64) -> np.ndarray:
        states = probes.copy()
        _call("recall", self.handle, states, len(states), key)
        return states


def _one_by_one(trials: Trials) -> list[Trials]:
    seed = trials.streams.seed
    return [
        dataclasses.replace(trials, streams=Streams(seed, [run])) for run in trials.streams.runs
    ]


def capacity(trials: Trials, metric: Capacity, own_orders: bool = False) -> list[float]:
    found: list[float] = []
    name = metric.name
    for run in _one_by_one(trials):
        (search,) = load_searches(run)
        while load := search.next_load():
            loads = run.same_load(load)
            patterns = run.source.draw(run.streams.keys("patterns", loads), loads)
            memory = PlainMemory(run.fixed_connectivity, patterns.bits[0], run.rule)
            damage = metric.demand().damage(patterns)
            states = damage.apply(patterns, run.streams.keys(name, loads))
            allowed = 0 if name == "ec100" else load * run.topology.units // 40
            orders = (run.streams.keys("order", loads)[0], own_orders)
            probes = (memory.handle, states, patterns.bits, load)
            search.record(load, _call("restores", *probes, *orders, allowed, name == "ec100"))
        found.append(search.passed)
    return found


def radius(trials: Trials, load: int, own_orders: bool = False) -> list[float]:
    found = []
    for run in _one_by_one(trials):
        loads = run.same_load(load)
        bits = run.source.draw(run.streams.keys("patterns", loads), loads).bits[0]
        memory = PlainMemory(run.fixed_connectivity, bits, run.rule)
        keys = [run.streams.keys(purpose, loads)[0] for purpose in ("radius", "order")]
        found.append(_call("radius", memory.handle, bits, load, *keys, own_orders))
    return found

"""Compile and drive plain.c. Networks, patterns and EC probes come from the package."""

import ctypes
import functools
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from amem_torch.core.network import Connectivity
from amem_torch.experiment import Experiment
from amem_torch.metrics.capacity import Capacity
from amem_torch.rules.base import Rule
from amem_torch.rules.perceptron import Perceptron

# A fused multiply-add would round the noise at a temperature differently from the engine. A loop
# that happens to cross a cache line takes a fifth longer.
FLAGS = ("-O3", "-march=native", "-ffp-contract=off", "-falign-loops=32")
_FIELDS = (
    "units",
    "offsets",
    "sources",
    "reverse",
    "weights",
    "width",
    "signs",
    "reals",
    "wide",
    "biases",
)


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


def _word(value: Any) -> int:
    """An array's address, a number, or NULL for None."""
    return value.ctypes.data if isinstance(value, np.ndarray) else int(value or 0)


def call(name: str, *arguments: Any) -> Any:
    """Call a function of plain.c with arrays, whole numbers and None."""
    return getattr(library(), name)(*(ctypes.c_uint64(_word(value)) for value in arguments))


def struct(**fields: Any) -> np.ndarray:
    """A `Network` of plain.c. It holds bare pointers, so the caller keeps the arrays alive."""
    fields.setdefault("width", fields["units"])
    return np.array([_word(fields.get(name)) for name in _FIELDS], np.int64)


class PlainMemory:
    """One network, trained by the C code."""

    def __init__(self, connectivity: Connectivity, bits: np.ndarray, rule: Rule) -> None:
        assert isinstance(rule, Perceptron)
        self.connectivity = connectivity
        self.weights = np.zeros(len(connectivity.sources), np.int32)
        self.handle = struct(
            units=connectivity.units,
            offsets=connectivity.offsets,
            sources=connectivity.sources,
            reverse=connectivity.reverse if rule.needs_symmetry else None,
            weights=self.weights,
        )
        margin = rule.margin(
            connectivity.units if rule.rate == "n" else int(connectivity.mean_degrees[0])
        )
        cap = rule.epoch_cap(len(bits))
        call(f"train_{rule.name}", self.handle, bits, len(bits), margin, cap)

    def recall(self, probes: np.ndarray, key: np.uint64) -> np.ndarray:
        states = probes.copy()
        call("recall", self.handle, states, len(states), key)
        return states


def capacity(run: Experiment, metric: Capacity, own_orders: bool) -> float:
    """EC or EC-100 of an experiment of one run."""
    (search,), exact = metric.load_searches(run), metric.needs_rest
    while load := search.next_load():
        patterns = run.draw(load)
        memory = PlainMemory(run.wire(), patterns.bits[0], run.rule)
        noise_keys, order_keys = (
            run.streams.keys(purpose, patterns.loads) for purpose in (metric.name, "order")
        )
        states = metric.corruption(patterns).apply(patterns, noise_keys)
        allowed = 0 if exact else load * run.topology.units // 40
        probes = (memory.handle, states, patterns.bits, load)
        search.record(load, call("restores", *probes, order_keys[0], own_orders, allowed, exact))
    return search.passed


def radius(run: Experiment, load: int, own_orders: bool) -> float:
    """R of an experiment of one run."""
    patterns = run.draw(load)
    memory = PlainMemory(run.wire(), patterns.bits[0], run.rule)
    keys = [run.streams.keys(purpose, patterns.loads)[0] for purpose in ("radius", "order")]
    return call("radius", memory.handle, patterns.bits[0], load, *keys, own_orders)

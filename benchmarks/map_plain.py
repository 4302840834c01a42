"""Plain C's side of the speed map. It reads a memory through its buffers."""

from typing import Any

import numpy as np

from amem_torch import Memory
from amem_torch.core.network import Connectivity
from amem_torch.core.rng import Streams
from benchmarks.map_jobs import KEYS, PERCEPTRONS, THRESHOLD, Job
from benchmarks.plain import call, struct

# Real weights must agree to this share of the largest. Counts must be equal.
TOLERANCE = 1e-5


def _buffers(memory: Memory) -> dict[str, np.ndarray]:
    return {name: tensor.numpy().copy() for name, tensor in memory.state_dict().items()}


def _stream(seed: int, purpose: str) -> np.uint64:
    return Streams(seed, [0]).keys(purpose)[0]


class PlainFit:
    """Training on the wiring of a memory that is not yet fitted. `run` is the part to time."""

    def __init__(self, job: Job, memory: Memory, patterns: np.ndarray) -> None:
        self.job, buffers = job, _buffers(memory)
        wiring = Connectivity(job.units, buffers["offsets"], buffers["sources"])
        self.margin = THRESHOLD * int(wiring.mean_degrees[0])
        if job.key == "unit_bias":
            offsets = np.append(wiring.offsets + np.arange(job.units + 1), 0)
            offsets[-1] = offsets[-2]
            sources = np.insert(wiring.sources, wiring.offsets[1:], job.units)
            wiring = Connectivity(job.units + 1, offsets, sources)
            patterns = np.pad(patterns, ((0, 0), (0, 1)), constant_values=1)
        self.wiring, self.patterns, self.in_pairs = wiring, patterns, wiring.is_symmetric
        self.fields: dict[str, Any] = {"units": job.units, "width": wiring.units}
        self.fields |= {name: getattr(wiring, name) for name in ("offsets", "sources", "reverse")}
        if job.key == "inhibitory":
            chosen, count = np.empty(job.units, np.int8), int(KEYS[job.key] * job.units + 0.5)
            call("choose", chosen, job.units, count, _stream(job.seed, "inhibitory"))
            self.fields["signs"] = 1 - 2 * chosen

    def run(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources of the connections that any lesion leaves, and their weights."""
        job, sources = self.job, self.wiring.sources
        counts = job.rule in (*PERCEPTRONS, "hebb")
        weights = np.zeros(1 + len(sources), np.int32 if counts else float)[1:]
        net = struct(**self.fields, **{"weights" if counts else "reals": weights})
        call(f"train_{job.rule}", net, self.patterns, job.patterns, self.margin, job.max_epochs)
        if job.key != "lesion":
            return sources, weights
        cut = int(KEYS["lesion"] * (len(sources) >> self.in_pairs) + 0.5)
        offsets, left = np.zeros_like(self.wiring.offsets), np.empty_like(sources)
        call("lesion", net, cut, self.in_pairs, _stream(job.seed, "lesion"), offsets, left)
        return left[: offsets[-1]], weights[: offsets[-1]]

    def agrees(self, memory: Memory, sources: np.ndarray, weights: np.ndarray) -> bool:
        """Whether the fitted memory has the connections, weights and biases that `run` gave."""
        buffers, is_bias = _buffers(memory), sources == self.job.units
        if not np.array_equal(sources[~is_bias], buffers["sources"]):
            return False
        ours = np.append(buffers["edge_weights"], buffers.get("unit_biases", []))
        theirs = np.append(weights[~is_bias], weights[is_bias])
        slack = TOLERANCE * abs(theirs).max() if weights.dtype == float else 0
        return bool(abs(ours * buffers.get("steps", 1) - theirs).max() <= slack)


class PlainRecall:
    """Recall on the integer weights of a fitted memory. `run` is the part to time."""

    def __init__(self, job: Job, memory: Memory, probes: np.ndarray, known: Any) -> None:
        self.job, self.probes, self.known, self.buffers = job, probes, known, _buffers(memory)
        weights, biases = self.buffers["edge_weights"], self.buffers.get("unit_biases")
        fields = {name: self.buffers[name] for name in ("offsets", "sources")}
        fields["weights" if weights.dtype == np.int32 else "wide"] = weights
        self.net, self.key = struct(units=job.units, biases=biases, **fields), _stream(0, "order")
        self.is_plain = "weights" in fields and biases is None and known is None
        step = self.buffers.get("steps", np.ones(1)) * self.buffers.get("rates", 1)
        self.spread = (KEYS["temperature"] / (2 * step)).astype(np.float32)

    def run(self) -> np.ndarray:
        """The final states."""
        states = self.probes.copy()
        arguments = (self.net, states, len(states), self.key)
        if self.job.key == "temperature":
            call("recall_noisy", *arguments, self.spread, np.zeros(states.shape, np.int32))
        elif self.job.key == "sync":
            call("recall_sync", *arguments)
        else:
            call("recall" if self.is_plain else "recall_async", *arguments, self.known)
        return states

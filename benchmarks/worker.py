"""Timed jobs in a process of their own, on any copy of the package.

As a script, it reads lines of `[job, keys]` and answers each with a `Reply`, all in JSON. The jobs
use only the public API, so that they run on other revisions too.
"""

import contextlib
import functools
import hashlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import amem_torch


class Reply(NamedTuple):
    seconds: float
    peak_megabytes: float  # of the process so far
    result: dict[str, Any]


def measure(
    topology: str,
    topology_keys: dict[str, Any],
    memory_keys: dict[str, Any],
    metric: str,
    metric_keys: dict[str, Any],
    patterns_file: str | None,
) -> dict[str, Any]:
    """The columns of `Memory.measure`, from building the networks on."""
    wiring = getattr(amem_torch.topologies, topology)(**topology_keys)
    patterns = np.load(patterns_file) if patterns_file else None
    memory = amem_torch.Memory(wiring, backend="cpu", **memory_keys)
    columns = memory.measure(metric, patterns=patterns, **metric_keys)
    return {name: values.tolist() for name, values in columns.items()}


def sweep(**keys: Any) -> dict[str, Any]:
    """The columns of `run_sweep`, which also writes its files and plots."""
    with tempfile.TemporaryDirectory() as folder:
        frame = amem_torch.run_sweep(backend="cpu", out=folder, **keys)
    return {name: values.tolist() for name, values in frame.items()}


def ring(units: int, rewire: float) -> dict[str, Any]:
    """Build a ring with k=100, train 20 patterns, and recall each with 30% flipped."""
    patterns = np.random.default_rng(0).integers(0, 2, (20, units), np.int8)
    memory = amem_torch.Memory(amem_torch.topologies.ring(units, 100, rewire)).fit(patterns)
    result = memory.recall(amem_torch.damage(patterns, noise=0.3))
    is_right = result.states.numpy() == patterns
    digest = hashlib.sha256(np.packbits(is_right).tobytes()).hexdigest()
    return {"sweeps": int(result.sweeps.max()), "right": is_right.mean(), "states": digest}


def torch_batch(
    side: int, k: int, load: int, noises: list[float]
) -> tuple[Any, np.ndarray, np.ndarray]:
    """200 empty networks on the torch backend, with int8 patterns and probes."""
    wiring, rng = amem_torch.topologies.gaussian(side=side, k=k, sigma=8), np.random.default_rng(0)
    patterns = rng.choice(np.array([-1, 1], np.int8), (200, load, side**2))
    probes = [np.where(rng.random(patterns.shape) < noise, -patterns, patterns) for noise in noises]
    memory = amem_torch.Memory(wiring, runs=len(patterns), backend="torch")
    return memory, patterns, np.concatenate(probes, 1)


@functools.cache
def _fitted_torch_batch(keys: str) -> tuple[Any, np.ndarray]:
    memory, patterns, probes = torch_batch(**json.loads(keys))
    return memory.fit(patterns), probes


def torch_recall(max_sweeps: int | None = None, **batch: Any) -> dict[str, Any]:
    """Asynchronous recall of a `torch_batch`, which the first call also fits."""
    memory, probes = _fitted_torch_batch(json.dumps(batch))
    result = memory.recall(probes, max_sweeps=max_sweeps)
    digest = hashlib.sha256(np.packbits(result.states.numpy() > 0).tobytes()).hexdigest()
    return {"sweeps": result.sweeps.tolist(), "states": digest}


def environment_for(tree: Path) -> dict[str, str]:
    """The variables under which a subprocess imports the package from this tree."""
    return os.environ | {"PYTHONPATH": str(tree)}


@contextlib.contextmanager
def worker_in(tree: Path) -> Iterator[Callable[..., Reply]]:
    """Start a process on the package in `tree`, and give call(job, **keys), which runs it there."""
    command, pipe = [sys.executable, "-P", __file__, str(tree)], subprocess.PIPE
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=log, env=environment_for(tree), text=True
        ) as process,
    ):

        def call(job: Callable[..., Any], **keys: Any) -> Reply:
            assert process.stdin and process.stdout
            print(json.dumps([job.__name__, keys]), file=process.stdin, flush=True)
            if not (reply := process.stdout.readline()):
                log.seek(0)
                raise SystemExit(f"{log.read()[-2000:]}{job.__name__} failed in {tree}: {keys}")
            return Reply(*json.loads(reply))

        yield call


def fresh_ring(tree: Path, units: int, rewire: float) -> tuple[Reply, Reply]:
    """`ring` in a new process: a small one, which loads the code, and then the one asked for."""
    with worker_in(tree) as call:
        return call(ring, units=1000, rewire=rewire), call(ring, units=units, rewire=rewire)


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not count the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _serve(tree: Path) -> None:
    if not Path(amem_torch.__file__).is_relative_to(tree):
        raise SystemExit(f"amem_torch was imported from {amem_torch.__file__}, not from {tree}")
    replies, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        name, keys = json.loads(line)
        start = time.perf_counter()
        result = globals()[name](**keys)
        reply = Reply(time.perf_counter() - start, _peak_megabytes(), result)
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))

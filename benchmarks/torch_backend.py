"""The torch backend on one CPU thread, through `Memory`: beside plain C, and beside a revision."""

import functools
import os
import statistics
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from amem_torch import rules
from amem_torch.core.rng import Streams
from amem_torch.utils.threads import use_threads
from benchmarks import worker
from benchmarks.against_revision import pairs_of, unpack
from benchmarks.plain import PlainMemory, call
from benchmarks.timing import ROOT, heading, require_equal, row, timed

# The arguments of `worker.torch_batch`. The first is the batch of the part `batches`.
BATCHES: dict[str, dict[str, Any]] = {
    "N=400, k=40, P=10, 50 probes": {
        "side": 20,
        "k": 40,
        "load": 10,
        "noises": [0.1, 0.2, 0.3, 0.35, 0.4],
    },
    "N=256, k=100, P=25, 25 probes": {"side": 16, "k": 100, "load": 25, "noises": [0.2]},
}


def _row(batch: str, job: str, beside: str, theirs: float, ours: float) -> None:
    row(batch, job, beside, theirs, ours, theirs / ours)


def _against_c(title: str) -> None:
    memory, patterns, probes = worker.torch_batch(**BATCHES[title])
    wiring = memory.topology.build(Streams(0, range(len(patterns))))
    networks = [wiring.member(run) for run in range(len(patterns))]
    with use_threads(1):
        ours, _ = timed(lambda: memory.fit(patterns))
    theirs, plain = timed(
        lambda: [PlainMemory(*each, rules.ll()) for each in zip(networks, patterns, strict=True)]
    )
    weights = np.concatenate([each.weights for each in plain])
    require_equal(
        np.array_equal(memory.state_dict()["edge_weights"], weights), f"weights of {title}"
    )
    _row(title, "Fit `ll`", "Plain C", theirs, ours)

    def in_c() -> np.ndarray:
        states = probes.copy()
        for each, own in zip(plain, states, strict=True):
            call("recall_sync", each.handle, own, len(own))
        return states

    with use_threads(1):
        ours, recalled = timed(lambda: memory.recall(probes, dynamics="sync"))
    theirs, states = timed(in_c)
    require_equal(np.array_equal(recalled.states, states), f"synchronous states of {title}")
    _row(title, "Synchronous recall", "Plain C", theirs, ours)


def main(revision: str) -> None:
    columns = ["Batch", "Job", "Beside", "Its seconds", "`torch`, seconds", "Times as fast"]
    heading("`backend=torch` on one thread, for 200 networks", columns)
    for title in BATCHES:
        _against_c(title)
    one_thread = mock.patch.dict(os.environ, OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")  # in workers
    with one_thread, tempfile.TemporaryDirectory() as folder:
        unpack(revision, tree := Path(folder, "revision"))
        with worker.worker_in(tree) as old, worker.worker_in(ROOT) as new:
            for title, batch in BATCHES.items():
                sides = [
                    functools.partial(side, worker.torch_recall, **batch) for side in (old, new)
                ]
                for side in sides:
                    side(max_sweeps=1)  # it fits the batch and compiles
                then, now = zip(*pairs_of(title, *sides), strict=True)
                medians = (statistics.median(each.seconds for each in side) for side in (then, now))
                _row(title, "Asynchronous recall", revision, *medians)

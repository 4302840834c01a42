"""Counts a sweep of release 00078fc. Run it with that release first on the path."""

import dataclasses
import importlib
import json
import sys
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.gpu.meter import counting
from benchmarks.gpu.sweeping import sweep_of, warm_and_least

gpu, cpu = (importlib.import_module(f"amem_torch.backends.{name}") for name in ("gpu", "cpu"))
# The last call of the backend, from which the stand-ins get the answer that its launches give.
call: dict[str, Any] = {}


def noting(method: Any) -> Any:
    def noted(backend: Any, *arguments: Any) -> Any:
        call.update(method=method.__name__, arguments=arguments, answer=None)
        return method(backend, *arguments)

    return noted


def answer(**no_hints: Any) -> Any:
    if call["answer"] is None:
        first, second, *rest = call["arguments"]
        second = dataclasses.replace(second, **no_hints)
        call["answer"] = getattr(cpu.NumbaBackend(), call["method"])(first, second, *rest)
    return call["answer"]


def train_units(*arguments: Any, **_: Any) -> None:
    network, (weights, min_margins, epochs) = answer(stop_if_unstable=False), arguments[7:10]
    weights[:], min_margins[:], epochs[:] = (
        network.weights,
        network.min_margins,
        network.epochs[:, None],
    )


def sweep_in_order(*arguments: Any, **_: Any) -> None:
    recalled, sweeps, states, last = answer(quota=None), arguments[4], arguments[8], arguments[12]
    members, probes = np.nonzero(sweeps >= 0)
    sweeps[members, probes] = np.minimum(np.asarray(recalled.sweeps)[members, probes], last)
    states[members, probes // 16, :, probes % 16] = np.asarray(recalled.states)[members, probes]


def counted() -> tuple[Any, Any]:
    backend, run = (
        gpu.TritonBackend,
        sweep_of([*sys.argv[1:], "backend=triton"], "amem_torch.sweep"),
    )
    methods = {name: noting(getattr(backend, name)) for name in ("train_perceptrons", "recall")}
    with (
        mock.patch.object(gpu, "is_interpreted", lambda: True),
        mock.patch.multiple(backend, **methods),
        counting({"train_units": train_units, "sweep_in_order": sweep_in_order}) as counts,
    ):
        rows = run()
    return counts, rows


if __name__ == "__main__":
    counts, rows = warm_and_least(counted)
    print(json.dumps([dataclasses.asdict(counts), rows]))

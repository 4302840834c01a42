"""Choose among a topology's candidates by their EC-100, dropping the worst after each round.

The choice has its own random streams, so the runs that are reported took no part in it.
"""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from amem_torch.core.rng import Streams
from amem_torch.experiment import Experiment
from amem_torch.metrics.capacity import Ec100
from amem_torch.topologies.base import Topology

# (runs, candidates kept afterwards) of each round.
ROUNDS = ((8, 3), (24, 1))
_best: dict[tuple[Any, ...], Topology] = {}
_lock = threading.Lock()


def best_topology(experiment: Experiment) -> Topology:
    """The best candidate, or the experiment's own topology if that names none."""
    with _lock:
        if not (candidates := experiment.topology.candidates()):
            return experiment.topology
        # EC-100 needs probes that come to rest.
        cold = replace(experiment, dynamics=replace(experiment.dynamics, temperature=0))
        pool = cold.sampler.pool
        patterns = cold.sampler.bias if pool is None else pool.tobytes()
        setting = (cold.topology, patterns, cold.rule, cold.dynamics, cold.streams.seed)
        if setting not in _best:
            _best[setting] = successive_halving(cold, candidates)
        return _best[setting]


def successive_halving(experiment: Experiment, candidates: list[Topology]) -> Topology:
    """The candidate with the highest total EC-100 over the ROUNDS."""
    totals, metric = dict.fromkeys(candidates, 0), Ec100()
    for number, (runs, kept) in enumerate(ROUNDS):
        for topology in totals if len(totals) > 1 else ():
            for part in np.array_split(np.arange(runs), 4):
                streams = Streams(f"{experiment.streams.seed}-choice-{number}", part.tolist())
                trial = replace(experiment, topology=topology, streams=streams, connectivity=None)
                totals[topology] += int(metric.measure(trial)[metric.name].sum())
        totals = dict(sorted(totals.items(), key=lambda entry: -entry[1])[:kept])
    return next(iter(totals))


def as_overrides(chosen: Topology, searched: Topology) -> str:
    """The keys that the choice settled, as on a command line. A flag that is off is left out."""
    settled = {k: v for k, v in chosen.settings().items() if k not in searched.declared()}
    return " ".join([str(chosen), *(f"{k}={v}" for k, v in settled.items() if v is not False)])

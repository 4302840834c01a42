"""Choose among a topology's candidates by their EC-100.

The race has its own random streams, so the runs that are reported took no part in the choice.
"""

import dataclasses
import threading
from typing import Any

import numpy as np

from amem_torch.core.rng import Streams
from amem_torch.experiment import Trials
from amem_torch.metrics.capacity import Ec100, effective_capacity
from amem_torch.topologies.base import Topology

# (runs, candidates kept afterwards) of each round.
ROUNDS = ((8, 3), (24, 1))

_winners: dict[tuple[Any, ...], Topology] = {}
_racing = threading.Lock()


def winner(trials: Trials) -> Topology:
    """The trials' own topology, if it names no candidates."""
    with _racing:
        if not (field := trials.topology.candidates()):
            return trials.topology
        # EC-100 needs probes that come to rest.
        trials = dataclasses.replace(
            trials, dynamics=dataclasses.replace(trials.dynamics, temperature=0)
        )
        pool = trials.source.pool
        patterns = trials.source.bias if pool is None else pool.tobytes()
        question = (trials.topology, patterns, trials.rule, trials.dynamics, trials.streams.seed)
        if question not in _winners:
            _winners[question] = race(trials, field)
        return _winners[question]


def race(trials: Trials, field: list[Topology]) -> Topology:
    totals, demand = dict.fromkeys(field, 0), Ec100().demand()
    for number, (runs, kept) in enumerate(ROUNDS):
        for topology in totals if len(totals) > 1 else ():
            for part in np.array_split(np.arange(runs), 4):
                streams = Streams(f"{trials.streams.seed}-choice-{number}", part.tolist())
                heat = dataclasses.replace(trials, topology=topology, streams=streams)
                totals[topology] += int(effective_capacity(heat, demand)[demand.name].sum())
        totals = dict(sorted(totals.items(), key=lambda entry: -entry[1])[:kept])
    return next(iter(totals))


def as_overrides(chosen: Topology, asked: Topology) -> str:
    """The keys that the race settled. A flag that is off goes without saying."""
    settled = {k: v for k, v in chosen.settings().items() if k not in asked.declared()}
    return " ".join([str(chosen), *(f"{k}={v}" for k, v in settled.items() if v is not False)])

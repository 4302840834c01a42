"""dwave-samplers' Gibbs sampler on the same symmetric weights, at a fixed temperature."""

import importlib.util

import numpy as np

from amem_torch import rules, topologies
from amem_torch.backends.selection import get_backend
from amem_torch.core.patterns import PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.dynamics.sign import Asynchronous
from amem_torch.experiment import Experiment
from amem_torch.utils.lazy import LazyModule
from amem_torch.utils.threads import use_threads
from benchmarks.timing import heading, require_equal, row, timed

# These come with the `bench` extra, which the other parts can do without.
dimod, samplers = LazyModule("dimod"), LazyModule("dwave.samplers")

_SIDE, _K, _LOAD, _PROBES, _SWEEPS = 60, 40, 4, 32, 200


def _compare(temperature: float) -> None:
    topology = topologies.torus(_SIDE, _K, rewire=1, symmetric=True)
    dynamics = Asynchronous(max_sweeps=_SWEEPS, temperature=temperature)
    units, backend = topology.units, get_backend("cpu")
    run = Experiment(
        topology, rules.hebb(), dynamics, backend, Streams(0, [0]), PatternSampler(units)
    )
    fitted = run.fit(run.draw(_LOAD))
    network, connectivity = fitted.network, fitted.connections
    starts = fitted.patterns.bits[:, np.arange(_PROBES) % _LOAD]
    probes = fitted.probes(starts, np.array([_PROBES]))
    with use_threads(1):
        our_seconds, recalled = timed(lambda: fitted.recall(probes))

    targets = connectivity.target_rows()
    once = connectivity.sources < targets
    couplings = (
        connectivity.sources[once],
        targets[once],
        -network.weights[once] * network.scales[0],
    )
    model = dimod.BQM.from_numpy_vectors(np.zeros(units), couplings, 0, dimod.SPIN)
    _, samples = timed(
        lambda: samplers.SimulatedAnnealingSampler().sample(
            model,
            beta_schedule_type="custom",
            beta_schedule=[1 / temperature] * _SWEEPS,
            initial_states=(starts[0].copy(), range(units)),
            proposal_acceptance_criteria="Gibbs",
            randomize_order=True,
            seed=0,
        )
    )
    # Its own clock for the sampling alone, which leaves out converting the model.
    their_seconds = samples.info["timing"]["sampling_ns"] / 1e9
    their_ends = samples.record.sample[:, np.argsort(list(samples.variables))]
    ours, theirs = ((ends * starts[0]).mean(1) for ends in (recalled.states[0], their_ends))
    error = (ours - theirs).std(ddof=1) / _PROBES**0.5
    require_equal(abs(ours.mean() - theirs.mean()) < 4 * error, "dwave-samplers' mean overlap")
    each = 1e9 / (_PROBES * _SWEEPS * units)
    overlaps = (f"{theirs.mean():.4f}", f"{ours.mean():.4f}", f"{error:.4f}")
    ratio = their_seconds / our_seconds
    row(temperature, their_seconds * each, our_seconds * each, ratio, *overlaps)


def main() -> None:
    if importlib.util.find_spec("dimod") is None:
        print("\ndwave-samplers is not installed: pip install '.[bench]'")
        return
    heading(
        "Nanoseconds an update on one thread, and the mean final overlap",
        ["Temperature", "dwave-samplers", "cpu", "Ratio", "Its overlap", "Ours", "Standard error"],
    )
    for temperature in (0.2, 0.4, 0.6):
        _compare(temperature)

"""dwave-samplers' Gibbs sampler on the same symmetric weights, at a fixed temperature."""

import importlib.util

import numpy as np

from amem_torch import topologies
from amem_torch.backends.base import Probes
from amem_torch.backends.selection import get_backend
from amem_torch.core.patterns import PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.dynamics.base import Dynamics
from amem_torch.experiment import Stored, Trials
from amem_torch.rules.base import Rule
from amem_torch.utils.threads import use_threads
from benchmarks.timing import heading, require_equal, row, timed

_SIDE, _K, _LOAD, _PROBES, _SWEEPS = 60, 40, 4, 32, 200


def _compare(stored: Stored, temperature: float) -> None:
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    network, connectivity, units = stored.network, stored.network.connectivity, stored.units
    starts = stored.patterns.bits[:, np.arange(_PROBES) % _LOAD]
    probes = Probes(starts, np.array([_PROBES]), stored.keys("order"))
    dynamics = Dynamics("async", _SWEEPS, temperature)
    with use_threads(1):
        our_seconds, recalled = timed(lambda: stored.backend.recall(network, probes, dynamics))

    targets = connectivity.target_rows()
    once = connectivity.sources < targets
    couplings = (
        connectivity.sources[once],
        targets[once],
        -network.weights[once] * network.scales[0],
    )
    model = dimod.BQM.from_numpy_vectors(np.zeros(units), couplings, 0, dimod.SPIN)
    _, samples = timed(
        lambda: SimulatedAnnealingSampler().sample(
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
    topology = topologies.torus(_SIDE, _K, rewire=1, symmetric=True)
    context = (Rule.named("hebb")(), Dynamics(), get_backend("cpu"), Streams(0, [0]))
    trials = Trials(topology, PatternSampler(topology.units), *context)
    stored = trials.store(trials.same_load(_LOAD))
    heading(
        "Nanoseconds an update on one thread, and the mean final overlap",
        ["Temperature", "dwave-samplers", "cpu", "Ratio", "Its overlap", "Ours", "Standard error"],
    )
    for temperature in (0.2, 0.4, 0.6):
        _compare(stored, temperature)

"""Checks of one backend against the plain loops."""

import numpy as np
import reference
import torch

from amem_torch.backends.base import Probes, RecallSettings, Stop
from amem_torch.core.network import Network, on_host


def check_training(backend, units, density, loads, seed=0, **settings):
    """Train random networks with the rule that `settings` name, and return them."""
    rng, rule = np.random.default_rng(seed), reference.rule_of(**settings)
    symmetric = rule.needs_symmetry
    connectivity = reference.random_connectivity(rng, len(loads), units, density, symmetric)
    patterns = reference.random_patterns(rng, loads, units)
    network = rule.train(backend, connectivity, patterns)
    for member in np.flatnonzero(patterns.loads):
        stored = patterns.of(member).tolist()
        weights, epochs = reference.train(
            reference.afferent_lists(connectivity, member),
            stored,
            rule.name,
            rule.margin(int(connectivity.mean_degrees[member])),
            rule.epoch_cap(len(stored)),
        )
        assert reference.weight_dicts(network, member) == weights
        assert network.epochs[member] == epochs
        assert network.min_margins[member].tolist() == [
            min(reference.field(weights, unit, p) * p[unit] for p in stored)
            for unit in range(units)
        ]
    return network


def check_recall(
    backend,
    units,
    density,
    counts,
    size,
    dynamics,
    max_sweeps=12,
    clamp=False,
    seed=0,
    connectivity=None,
):
    """Recall random probes, and return the names of the stops that occurred.

    Weights are random up to `size` and lean to symmetry, so that every kind of stop can occur.
    """
    rng = np.random.default_rng(seed)
    connectivity = connectivity or reference.random_connectivity(
        rng, len(counts), units, density, symmetric=True
    )
    drawn = rng.integers(-size, size + 1, (2, len(connectivity.sources)))
    weights = (drawn[0] + drawn[0][connectivity.reverse] + drawn[1]) // 3
    dtype = torch.int32 if size < 2**31 else torch.int64
    weights = torch.tensor(weights, dtype=dtype, device=backend.device)
    network = Network(connectivity, weights, torch.zeros(0), torch.zeros(0))
    states = reference.random_signs(rng, len(counts), max(counts), units)
    clamp_mask = rng.random(states.shape) < (0.2 if clamp else 0)
    keys = rng.integers(0, 2**64, len(counts), np.uint64)
    given_mask = torch.from_numpy(clamp_mask) if clamp else None
    probes = Probes(torch.tensor(states), np.array(counts), keys, given_mask, first_sweep=seed)
    recalled = backend.recall(network, probes, RecallSettings(dynamics == "sync", max_sweeps))
    assert np.array_equal(probes.states, states)
    seen = set()
    for member, count in enumerate(counts):
        plain = reference.weight_dicts(network, member)
        for probe in range(count):
            place = member, probe
            expected = reference.recall(
                plain,
                states[place].tolist(),
                keys[member],
                dynamics == "sync",
                max_sweeps,
                clamp_mask[place].tolist(),
                seed,
                network.rounding,
            )
            stop = Stop(int(recalled.stops[place])).name
            assert (recalled.states[place].tolist(), recalled.sweeps[place], stop) == expected
            seen.add(stop)
    return seen


def check_fields(backend, network, states):
    """`Backend.fields` of (batch, probes, units) states."""
    found, biases = on_host(backend.fields(network, states)), network.biases_or_zeros().tolist()
    assert (found.dtype, found.shape) == (np.int64, states.shape)
    for member, probes in enumerate(states.tolist()):
        weights = reference.weight_dicts(network, member)
        for state, fields in zip(probes, found[member].tolist(), strict=True):
            for unit, afferents in enumerate(weights):
                field = reference.field(weights, unit, state) + biases[member][unit]
                is_zero = abs(field) <= network.rounding * len(afferents)
                assert fields[unit] == (0 if is_zero else field)
    return found

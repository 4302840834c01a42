"""Recall at a temperature: plain loops, the noise itself, and two exact results."""

import dataclasses
import hashlib
import itertools

import numpy as np
import pytest
import reference
from scipy import optimize, stats

from amem_torch import Memory, topologies
from amem_torch.backends import thermal_noise
from amem_torch.backends.base import Probes, RecallSettings, Stop
from amem_torch.core.network import Network, on_host

KEY = np.array([12345], np.uint64)


def plain_path(network, member, probes, probe, settings):
    """The states after each sweep."""
    weights, key = reference.weight_dicts(network, member), probes.order_keys[member]
    state, spread = probes.states[member, probe].tolist(), settings.temperature / 2

    def thresholds(sweep):
        logits = thermal_noise.logits(key, probes.numbers[probe : probe + 1], sweep, len(state))
        return logits[:, 0].astype(float) * spread / network.scales[member]

    course = (settings.synchronous, settings.max_sweeps, probes.clamp_mask[member, probe].tolist())
    biases = network.biases_or_zeros()[member].tolist()
    return np.array(
        reference.noisy_path(weights, state, key, thresholds, *course, probes.first_sweep, biases)
    )


def random_case(units, density, size, biased, counts):
    rng = np.random.default_rng(units)
    connectivity = reference.random_connectivity(rng, len(counts), units, density)
    weights = rng.integers(-size, size + 1, len(connectivity.sources))
    network = Network(
        connectivity,
        weights.astype(np.int32 if size < 2**31 else np.int64),
        np.zeros(0),
        np.zeros(0),
        biases=rng.integers(-size, size + 1, (len(counts), units)) if biased else None,
        rates=rng.uniform(0.5, 1, len(counts)) / size,
    )
    states = reference.random_signs(rng, len(counts), max(counts), units)
    keys, clamp_mask = (
        rng.integers(0, 2**64, len(counts), np.uint64),
        rng.random(states.shape) < 0.2,
    )
    numbers = rng.integers(0, 10**9, max(counts))
    return network, Probes(
        states, np.array(counts), keys, clamp_mask, first_sweep=3, numbers=numbers
    )


@pytest.mark.parametrize("synchronous", [False, True])
@pytest.mark.parametrize(
    "case",
    [
        (9, 1, 3, False, [67, 2]),
        (11, 0.2, 3, False, [4]),  # nothing feeds the last unit, so it tosses a coin
        (23, 0.3, 40_000, True, [3, 0, 17]),
        (13, 0.5, 2**44, True, [5]),
    ],
)
def test_backends_equal_the_plain_loop(backend, synchronous, case):
    (network, probes), settings = (
        random_case(*case),
        RecallSettings(synchronous, 5, temperature=0.7),
    )
    recalled = backend.recall(network, probes, settings)
    for member, count in enumerate(probes.counts):
        for probe in range(count):
            path = plain_path(network, member, probes, probe, settings)
            assert recalled.states[member, probe].tolist() == path[-1].tolist()
            assert recalled.totals[member, probe].tolist() == path[-2:].sum(0).tolist()
            assert (recalled.sweeps[member, probe], recalled.stops[member, probe]) == (5, Stop.CAP)


def test_a_sweep_at_a_time_equals_the_whole(backend):
    network, probes = random_case(23, 0.3, 5, True, [4])
    whole = backend.recall(network, probes, RecallSettings(max_sweeps=6, temperature=0.7))
    for _ in range(6):
        states = backend.recall(
            network, probes, RecallSettings(max_sweeps=1, temperature=0.7)
        ).states
        probes = dataclasses.replace(probes, states=states, first_sweep=probes.first_sweep + 1)
    assert np.array_equal(on_host(probes.states), on_host(whole.states))


def test_the_noise_is_the_logit_of_a_splitmix_draw():
    def draw(key, counter):
        bits = (
            key
            + (np.asarray(counter).astype(np.uint64) + np.ones(1, np.uint64)) * 0x9E3779B97F4A7C15
        )
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
        return bits ^ bits >> 31

    halves = draw(draw(draw(draw(KEY, -1), 7), 2), np.arange(50_000)).view(np.uint32)
    uniform = (halves % 2**31 + 0.5) / 2**31
    drawn = thermal_noise.logits(KEY[0], np.array([7]), 2, len(halves))[:, 0].astype(float)
    assert np.abs(1 / (1 + np.exp(-drawn)) - uniform).max() < 1e-7
    assert np.abs(drawn - np.log(uniform / (1 - uniform))).max() < 2e-6
    # Stored rows rely on these very bits, on every CPU.
    assert hashlib.sha256(drawn.tobytes()).hexdigest()[:12] == "7c256a13d384"


def test_a_symmetric_network_visits_its_states_with_boltzmanns_probabilities():
    rng, units, count, temperature = np.random.default_rng(0), 4, 40_000, 5.0
    matrix = np.triu(rng.integers(-3, 4, (units, units)), 1)
    matrix, biases = matrix + matrix.T, rng.integers(-2, 3, units)
    memory = Memory.from_weights(matrix, biases=biases, temperature=temperature, max_sweeps=30)
    ends = memory(np.ones((count, units), np.int8)).numpy()
    states = np.array(list(itertools.product([-1, 1], repeat=units)))
    energies = -0.5 * (states @ matrix * states).sum(1) - states @ biases
    expected = np.exp(-energies / temperature)
    visits = (ends[:, None] == states).all(2).sum(0)
    assert stats.chisquare(visits, count * expected / expected.sum()).pvalue > 0.01


@pytest.mark.parametrize(("temperature", "error"), [(0.5, 0.005), (0.8, 0.02), (1.3, 0.1)])
def test_one_pattern_keeps_the_overlap_of_mean_field_theory(temperature, error):
    memory = Memory(topologies.full(600), "hebb", runs=3, max_sweeps=200, temperature=temperature)
    theory = optimize.fixed_point(lambda m: np.tanh(m / temperature), 1.0, method="del2")
    overlaps = memory.measure("recall", load=1, noise=0)["overlap"]
    assert float(overlaps.mean()) == pytest.approx(theory, abs=error)


def test_a_noise_level_gives_the_same_columns_alone_and_among_others(backend):
    def measure(noise, **keys):
        memory = Memory(topologies.full(40), "hebb", runs=2, max_sweeps=8, temperature=0.6, **keys)
        return memory.measure("recall", load=3, noise=noise)

    alone, among = measure(0.2), measure([0.1, 0.2], backend=backend.name, device=backend.device)
    assert alone.keys() == among.keys() == {"overlap", "retrieved", "failed_units", "wiring"}
    for name, values in alone.items():
        assert among[name][:, 1].tolist() == values.tolist()


@pytest.mark.parametrize("temperature", [0, 1e-9])
@pytest.mark.parametrize(("criterion", "share"), [(0.9, 1), (0.901, 0)])
def test_an_overlap_that_just_reaches_the_criterion_is_retrieved(temperature, criterion, share):
    """Units are joined in pairs, so one flipped bit in 20 stays one."""
    pattern, units = reference.random_signs(np.random.default_rng(0), 20), np.arange(20)
    weights = np.outer(pattern, pattern) * (units[:, None] == units ^ 1)
    keys = {"dynamics": "sync", "max_sweeps": 8, "temperature": temperature}
    memory = Memory.from_weights(weights, pattern, **keys)
    found = memory.measure("recall", noise=0.05, criterion=criterion)
    assert (found["overlap"], found["retrieved"]) == (0.9, share)

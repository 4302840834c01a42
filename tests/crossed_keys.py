"""The model's keys crossed at random on small irregular networks, against the plain loops.

For more seeds than the tests take: `python tests/crossed_keys.py BACKEND FIRST LAST`, with
TRITON_INTERPRET=1 for `triton`.
"""

import itertools
import sys
import warnings
from dataclasses import dataclass

import networkx as nx
import numpy as np
import reference
import torch

from amem_torch import AmemError, AmemWarning, Memory
from amem_torch.backends import thermal_noise
from amem_torch.core.rng import Streams
from amem_torch.core.transforms import draw_signs

PERCEPTRONS = ("ll", "km", "sll", "skm")
RULES = (*PERCEPTRONS, "hebb", "storkey", "covariance", "pseudoinverse", "dreaming")


def own_dynamics(states, fields):
    """`sync`, as a user would write it."""
    return torch.where(fields == 0, states, fields.sign())


@dataclass(frozen=True)
class Case:
    graph: nx.DiGraph
    keys: dict
    patterns: np.ndarray  # (runs, P, N)
    probes: np.ndarray  # (runs, probes, N)
    known: np.ndarray | None  # like the probes
    measure: dict

    def fit(self, backend="cpu", device="cpu", **changes):
        keys = self.keys | changes
        return Memory(self.graph, backend=backend, device=device, **keys).fit(self.patterns)


def draw_case(seed):
    """Consecutive seeds take the rules in turn. All else is random."""
    rng, rule = np.random.default_rng(seed), RULES[seed % len(RULES)]

    def pick(*values):
        return values[rng.integers(len(values))]

    units, runs, load = pick(3, 4, 6, 9, 12, 17), pick(1, 2, 3), pick(1, 2, 3, 5, 8)
    feeds = rng.random((units, units)) < pick(0.1, 0.3, 0.7, 1)
    feeds[:, rng.integers(units)] = True  # a hub
    is_fed = rng.random(units) >= pick(0, 0.2, 0.5)
    is_fed[:2] = feeds[0, 1] = True
    feeds &= is_fed & ~np.eye(units, dtype=bool)
    if rule in ("sll", "skm") or pick(True, False, False):
        feeds = (feeds | feeds.T) & is_fed & is_fed[:, None]

    graph = nx.DiGraph(feeds)
    keys = {"rule": rule, "runs": runs, "seed": seed, "memory_gb": pick(2, 2, 1e-9)}
    keys |= {"shuffle": pick("none", "none", "degrees", "all"), "lesion": pick(0, 0, 0.3, 0.9, 1)}
    keys["shuffle"] = keys["shuffle"] if can_be_shuffled(graph, keys) else "none"
    keys |= {"dynamics": pick("async", "async", "sync", "sync", own_dynamics)}
    keys |= {"max_sweeps": pick(1, 2, 5, 9), "unit_bias": rule != "covariance" and pick(0, 1) == 1}
    if keys["dynamics"] is not own_dynamics:
        keys["temperature"] = pick(0, 0, 0.05, 1.5)
    if rule in PERCEPTRONS:
        keys |= {"threshold": pick(0.5, 1, 4), "max_epochs": pick(1, 4, 12)}
    if rule in (*PERCEPTRONS, "storkey"):
        keys["rate"] = pick("k", "n")
    if rule in ("ll", "km"):
        keys["inhibitory"] = pick(None, None, 0, 0.4, 1)
    if rule == "dreaming":
        keys["sleep"] = pick(0, 1, 50)

    patterns = np.where(rng.random((runs, load, units)) < pick(0.5, 0.2), 1, -1)
    patterns[:, 0, :2] = 1, -1  # `covariance` needs both
    probes = reference.random_signs(rng, runs, pick(1, 3, 18), units)
    known = pick(None, rng.random(probes.shape) < 0.3)
    measure = {"noise": pick(0, 0.3), "min_inputs": 1, "search": pick("binary", "linear")}
    measure["centred"] = pick(False, True)
    measure["metrics"] = [
        "recall",
        pick("stability", "unit_errors"),
        pick("ec", "ec100", "radius_first"),
    ]
    return Case(graph, keys, patterns, probes, known, measure)


def can_be_shuffled(graph, keys):
    """In a very small network, no connection may be free to move."""
    try:
        Memory(graph, **{key: keys[key] for key in ("shuffle", "runs", "seed")}).measure("graph")
    except AmemError:
        return False
    return True


def rows_of(memory, run):
    """For each unit, {source: integer weight} as the buffers hold them."""
    offsets = memory.offsets[run * memory.units :][: memory.units + 1].tolist()
    pairs = list(zip(memory.sources.tolist(), memory.edge_weights.tolist(), strict=True))
    return [dict(pairs[first:last]) for first, last in itertools.pairwise(offsets)]


def plain_weights(case, run, afferents):
    """(N, N + 1) in the units of a temperature, with the biases last."""
    keys, patterns, units = case.keys, case.patterns[run], len(afferents)
    k = max(1, int(sum(map(len, afferents)) / units + 0.5))
    inverse_rate = units if keys.get("rate") == "n" else k
    if keys["unit_bias"]:
        afferents = [*([*sources, units] for sources in afferents), []]
        patterns = np.pad(patterns, ((0, 0), (0, 1)), constant_values=1)
    weights = np.zeros((units + 1, units + 1))
    if keys["rule"] not in PERCEPTRONS:
        found = reference.real_weights(
            afferents, patterns, keys["rule"], inverse_rate, keys.get("sleep")
        )
        weights[: len(found), : len(found)] = found
        return weights[:units]
    signs = None
    if keys.get("inhibitory") is not None:
        drawn = Streams(keys["seed"], [run]).keys("inhibitory")
        signs = [*draw_signs(drawn, units, keys["inhibitory"])[0].tolist(), 0]
    limits = keys["threshold"] * inverse_rate, keys["max_epochs"]
    counts, _ = reference.train(afferents, patterns.tolist(), keys["rule"], *limits, signs)
    for unit, row in enumerate(counts):
        weights[unit, list(row)] = list(row.values())
    return weights[:units] / inverse_rate


def check_weights(case, memory):
    """What a lesion leaves of the weights is what the rule gives without it."""
    intact = case.fit(lesion=0)
    weights, biases = memory.weights(dense=True, scaled=True), memory.biases(scaled=True)
    for run in range(memory.runs):
        plain = plain_weights(case, run, [list(row) for row in rows_of(intact, run)])
        for unit, left in enumerate(rows_of(memory, run)):
            plain[unit, [source not in left for source in range(memory.units)] + [False]] = 0
        if case.keys["rule"] == "covariance":
            plain[:, -1] = case.patterns[run].mean() * (0.5 - plain.sum(1))
        found = torch.column_stack([weights[run], biases[run]]).cpu()
        np.testing.assert_allclose(found, plain, rtol=1e-7, atol=1e-7)


def check_recall(case, memory):
    """Bit for bit, on the memory's own integers."""
    keys, found = case.keys, memory.recall(case.probes, seed=7, known=case.known)
    ones = torch.ones(memory.runs, device=memory.device)
    steps, rates = (ones if each is None else each for each in (memory.steps, memory.rates))
    for run, key in enumerate(Streams(7, range(memory.runs)).keys("order")):
        weights = rows_of(memory, run)
        common = {"synchronous": keys["dynamics"] != "async", "max_sweeps": keys["max_sweeps"]}
        common["biases"] = None if memory.unit_biases is None else memory.unit_biases[run].tolist()
        for number, probe in enumerate(case.probes[run].tolist()):
            place = run, number
            common["clamp_mask"] = None if case.known is None else case.known[place].tolist()
            if temperature := keys.get("temperature"):
                spread = temperature / (2 * float(steps[run]) * float(rates[run]))

                def thresholds(sweep, key=key, number=number, spread=spread):
                    drawn = thermal_noise.logits(key, np.array([number]), sweep, memory.units)
                    return drawn[:, 0].astype(float) * spread

                path = reference.noisy_path(weights, probe, key, thresholds, **common)
                state, sweeps = path[-1], len(path)
                mean = np.mean(path[-len(path) // 4 :], 0)
                np.testing.assert_allclose(found.mean_states[place].cpu(), mean, atol=1e-6)
            else:
                rounding = int(memory.edge_weights.dtype == torch.int64)
                state, sweeps, stop = reference.recall(
                    weights, probe, key, **common, rounding=rounding
                )
                assert (stop == "FIXED_POINT") == (found.period[place] == 1)
            assert (found.states[place].tolist(), found.sweeps[place]) == (state, sweeps)


def answers(case, memory):
    """All else that a memory tells, or the words of its refusal."""
    found = memory.recall(case.probes, known=case.known, trajectory=True, energy=True)
    told = {name: each for name, each in vars(found).items() if not name.startswith("_")}
    keys = dict(case.measure)
    for metric in keys.pop("metrics"):
        try:
            told |= memory.measure(metric, **keys)
        except AmemError as refusal:
            told[metric] = str(refusal)
    return {
        name: each.cpu().numpy() if torch.is_tensor(each) else each for name, each in told.items()
    }


def check_case(seed, backend, device="cpu", measures=True):
    """Weights and recall equal the plain loops, and everything equals the `cpu` backend's."""
    with warnings.catch_warnings(action="ignore", category=AmemWarning):
        case = draw_case(seed)
        memory = case.fit(backend, device)
        check_weights(case, memory)
        check_recall(case, memory)
        if measures and backend != "cpu":
            on_cpu = case.fit()
            assert torch.equal(memory.edge_weights.cpu(), on_cpu.edge_weights)
            np.testing.assert_equal(answers(case, memory), answers(case, on_cpu))


if __name__ == "__main__":
    for seed in range(int(sys.argv[2]), int(sys.argv[3])):
        print(seed, flush=True)
        check_case(seed, sys.argv[1])

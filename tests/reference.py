"""The model as plain Python loops, and random cases. Every backend must equal these bit for bit.

The loops use no code of the package. Its types serve only to hand cases over.
"""

import numpy as np

from amem_torch import rules
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns


def splitmix64(seed, index):
    """The output of that index, from 0, of SplitMix64."""
    bits = (int(seed) + (int(index) + 1) * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


def update_order(key, sweep, units):
    """The order of one asynchronous sweep: an inside-out Fisher-Yates shuffle."""
    stream, order = splitmix64(key, sweep), []
    for unit in range(units):
        place = int((splitmix64(stream, unit) >> 11) / 2**53 * (unit + 1))
        order.append(unit)
        order[unit], order[place] = order[place], unit
    return order


def rule_of(rule="ll", **keys):
    """The built-in rule of this name."""
    return getattr(rules, rule)(**keys)


def afferent_lists(connectivity, member=0):
    """The sources of each unit of one network."""
    rows = connectivity.rows_of(member)
    return [connectivity.sources[rows[i] : rows[i + 1]].tolist() for i in range(connectivity.units)]


def field(weights, unit, state):
    return sum(weight * state[source] for source, weight in weights[unit].items())


def train(afferents, patterns, rule, margin, cap, signs=None):
    """Returns a {source: weight} dictionary for each unit, and the epochs that changed one."""
    weights = [dict.fromkeys(sources, 0) for sources in afferents]

    def aligned(unit, pattern):
        return field(weights, unit, pattern) * pattern[unit]

    def learn(unit, pattern):
        if aligned(unit, pattern) >= margin or not weights[unit]:
            return False
        before = dict(weights[unit])
        for source in weights[unit]:
            weights[unit][source] += pattern[unit] * pattern[source]
            if rule in ("sll", "skm") and unit in weights[source]:
                weights[source][unit] += pattern[unit] * pattern[source]
            if signs and weights[unit][source] * signs[source] < 0:
                weights[unit][source] = 0
        return weights[unit] != before

    units = range(len(afferents))
    for epoch in range(cap):
        if rule in ("ll", "sll"):
            changes = [learn(unit, pattern) for pattern in patterns for unit in units]
        else:
            changes = [learn(i, min(patterns, key=lambda p, i=i: aligned(i, p))) for i in units]
        if not any(changes):
            return weights, epoch
    return weights, cap


def real_weights(afferents, patterns, rule, k, sleep=None):
    """The (N, N) weights of a rule that is no perceptron, from (P, N) patterns, at the rate 1/k."""
    (load, units), mean = patterns.shape, patterns.mean()
    weights, mask = np.zeros((units, units)), np.zeros((units, units))
    for unit, sources in enumerate(afferents):
        mask[unit, sources] = 1
        inputs, own = patterns[:, sources], patterns[:, unit]
        if rule == "hebb":
            weights[unit, sources] = own @ inputs / k
        elif rule == "covariance":  # half of J, as the states are ±1
            weights[unit, sources] = (own - mean) @ (inputs - mean) / (2 * k * (1 - mean**2))
        elif rule == "pseudoinverse" and sources:
            weights[unit, sources] = np.linalg.pinv(inputs, 1e-10) @ own
        elif rule == "dreaming":
            solved = np.linalg.solve(np.eye(load) + sleep * inputs @ inputs.T / k, own)
            weights[unit, sources] = (1 + sleep) / k * solved @ inputs
    for pattern in patterns if rule == "storkey" else ():
        across = ((weights @ pattern)[:, None] - weights * pattern) * pattern
        weights += mask * (np.outer(pattern, pattern) - across - across.T) / k
    return weights


def recall(
    weights,
    probe,
    key,
    synchronous,
    max_sweeps,
    clamp_mask=None,
    first_sweep=0,
    rounding=0,
    biases=None,
):
    """Returns the final state, the sweeps that changed it, and the name of the stop."""
    state, history = list(probe), []
    for sweep in range(max_sweeps):
        history.append(list(state))
        seen = history[-1] if synchronous else state
        for unit in update_order(key, first_sweep + sweep, len(state)):
            unit_field = field(weights, unit, seen) + (biases[unit] if biases else 0)
            if abs(unit_field) > rounding * len(weights[unit]) and not (
                clamp_mask and clamp_mask[unit]
            ):
                state[unit] = 1 if unit_field > 0 else -1
        if state == history[-1]:
            return state, sweep, "FIXED_POINT"
        if synchronous and len(history) > 1 and state == history[-2]:
            return state, sweep + 1, "CYCLE"
    return state, max_sweeps, "CAP"


def noisy_path(
    weights,
    probe,
    key,
    thresholds,
    synchronous,
    max_sweeps,
    clamp_mask=None,
    first_sweep=0,
    biases=None,
):
    """The state after each sweep. A unit turns on if its field is above thresholds(sweep)[unit]."""
    state, path = list(probe), []
    for sweep in range(first_sweep, first_sweep + max_sweeps):
        seen, needed = list(state) if synchronous else state, thresholds(sweep)
        for unit in update_order(key, sweep, len(state)):
            unit_field = field(weights, unit, seen) + (biases[unit] if biases else 0)
            if not (clamp_mask and clamp_mask[unit]):
                state[unit] = 1 if unit_field > needed[unit] else -1
        path.append(list(state))
    return path


def weight_dicts(network, member=0):
    """A {source: weight} dictionary for each unit."""
    rows, weights = network.connectivity.rows_of(member), network.weights.tolist()
    return [
        dict(zip(sources, weights[rows[unit] : rows[unit + 1]], strict=True))
        for unit, sources in enumerate(afferent_lists(network.connectivity, member))
    ]


def random_connectivity(rng, batch, units, density, symmetric=False):
    """Uneven degrees, with a hub and (unless it is full) a unit that nothing feeds."""
    mask = rng.random((batch, units, units)) < density
    mask[:, 0] = True
    if symmetric:
        mask = np.triu(mask) | np.triu(mask).transpose(0, 2, 1)
    if density < 1 and units > 2:
        mask[:, -1] = False
        mask[:, :, -1] &= not symmetric
    mask &= ~np.eye(units, dtype=bool)
    return Connectivity.from_degrees(units, mask.sum(2).ravel(), mask.nonzero()[2])


def random_signs(rng, *shape):
    return rng.choice(np.array([-1, 1], np.int8), shape)


def random_patterns(rng, loads, units):
    """A batch with these loads, padded with zeros."""
    loads = np.array(loads)
    bits = random_signs(rng, len(loads), loads.max(), units)
    return Patterns(bits * (np.arange(loads.max()) < loads[:, None])[:, :, None], loads)

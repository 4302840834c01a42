"""Small cases for the kernels. As a script it checks them all, under TRITON_INTERPRET=1."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from unittest import mock

import crossed_keys
import numpy as np
import reference
import torch
import triton
import triton.language as tl
from parity import check_recall, check_training

from amem_torch.backends.base import Backend, Probes, RecallJob, RecallSettings, RecallTargets, Stop
from amem_torch.backends.selection import get_backend
from amem_torch.backends.torch import TorchBackend
from amem_torch.backends.triton import drawing, recall, training
from amem_torch.backends.triton.device import launching_on
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.network import Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns, PatternSampler

# One has its highest bit set, which a signed shift would spread.
KEYS = np.array([2**64 - 3, 12345], np.uint64)


def star(hub_degree):
    """Unit 0 is fed by all the others, unit 1 by three, and the rest by none."""
    degrees = np.array([hub_degree, 3] + [0] * (hub_degree - 1))
    return Connectivity.from_degrees(len(degrees), degrees, np.r_[1 : hub_degree + 1, 0, 2, 3])


def ragged_training(backend, rule):
    check_training(backend, 6, 0.6, [3, 0, 1], rule=rule, threshold=1.5, max_epochs=5)
    check_training(backend, 3, 1, [33, 2], rule=rule, threshold=1, max_epochs=2)


def hub_training(backend, rule, hub_degree, threshold=2, max_epochs=3):
    connectivity, rng = star(hub_degree), np.random.default_rng(1)
    patterns = reference.random_patterns(rng, [3], connectivity.units)
    chosen_rule = reference.rule_of(rule, threshold=threshold, rate="n", max_epochs=max_epochs)
    network = chosen_rule.train(backend, connectivity, patterns)
    margin = chosen_rule.margin(connectivity.units)
    stored = patterns.of(0).tolist()
    afferents = reference.afferent_lists(connectivity)
    weights, epochs = reference.train(afferents, stored, rule, margin, max_epochs)
    assert (reference.weight_dicts(network), network.epochs.tolist()) == (weights, [epochs])
    assert network.min_margins[0].tolist() == [
        min(reference.field(weights, unit, p) * p[unit] for p in stored)
        for unit in range(connectivity.units)
    ]
    return network


def wide_fields(backend):
    assert hub_training(backend, "ll", 1100, threshold=31, max_epochs=35).min_margins.max() > 2**15


def oversize_training(backend):
    with mock.patch.object(training, "LARGEST_TILE", 64):
        hub_training(backend, "km", 131)


def stop_if_unstable(backend):
    """Unit 0 of the second network cannot learn: its one afferent tells nothing about it."""
    connectivity = Connectivity.regular(np.array([[[1], [2], [1]]] * 2, np.int32))
    bits = np.array([[[1, 1, 1], [-1, -1, -1]], [[1, 1, 1], [-1, 1, 1]]], np.int8)
    bits = np.concatenate([bits, bits[:, :1]], axis=1)
    rule, patterns = reference.rule_of(threshold=2, max_epochs=3), Patterns.unpadded(bits)
    whole, hinted = (
        rule.train(backend, connectivity, patterns, None, hint) for hint in (False, True)
    )
    assert whole.weights.tolist()[:3] == hinted.weights.tolist()[:3] == [2, 2, 2]
    assert whole.min_margins[1, 0] == hinted.min_margins[1, 0] < 0
    assert whole.weights.tolist()[4:] == [2, 2]
    if backend.device.type == "cpu":  # a GPU starts so few units all at once
        assert hinted.weights.tolist()[4:] == [0, 0]


def random_patterns(backend):
    for units, bias in ((3, 0.5), (700, 0.13)):
        sampler, loads = PatternSampler(units, bias), np.array([1, 2])
        drawn = backend.draw_patterns(sampler, KEYS, loads)
        assert np.array_equal(on_host(drawn.bits), sampler.draw(KEYS, loads).bits)


def check_corruption(backend, corruption, patterns):
    found, expected = (
        on_host(backend.corrupt(corruption, patterns, KEYS)),
        corruption.apply(patterns, KEYS),
    )
    real = np.arange(found.shape[1]) < corruption.counts[:, None]
    assert np.array_equal(found[real], expected[real])
    return expected


def corruption_of_every_amount(backend, noise_kind, units):
    patterns = reference.random_patterns(np.random.default_rng(0), [1, 3], units)
    targets, numbers = np.array([[0, 0, 0], [2, 1, 0]]), np.array([[0, 2**33, 0], [5, 6, 7]])
    amounts = np.array([[0, units, 0], [1, units // 3, units - 1]])
    check_corruption(
        backend, Corruption(noise_kind, targets, amounts, numbers, np.array([2, 3])), patterns
    )


def probes_near_other_patterns(backend):
    """Some are redrawn until they are not, and some until the redraws run out."""
    patterns = reference.random_patterns(np.random.default_rng(4), [3, 0], 8)
    patterns.bits[0, 2] = patterns.bits[0, 0]
    for noise_kind, share in ((NoiseKind.REDRAW, 0.9), (NoiseKind.FLIP, 0.9)):
        corruption = Corruption.once_each(patterns, noise_kind, share, avoid_others=True)
        with (
            mock.patch("amem_torch.core.corruption.MOST_REDRAWS", 2),
            mock.patch.object(drawing, "MOST_REDRAWS", 2),
        ):
            redrawn = check_corruption(backend, corruption, patterns)
        first = dataclasses.replace(corruption, avoid_others=False).apply(patterns, KEYS)
        assert not np.array_equal(redrawn, first)


@triton.jit
def _shuffle(keys, units, rows, TILE: tl.constexpr):
    drawing.shuffle(drawing.draw(tl.load(keys).to(tl.uint64), 7), units, rows, TILE)


def update_orders(backend):
    for units in (1, 2, 128, 777):
        rows = torch.empty(drawing.SHUFFLE_ROWS.value, units, dtype=torch.int32)
        keys, rows = torch.tensor(KEYS.view(np.int64)).to(backend.device), rows.to(backend.device)
        with launching_on(backend.device):
            _shuffle[(1,)](keys, units, rows, 128)
        order = reference.update_order(KEYS[0], 7, units)
        assert rows[:2].tolist() == [order, np.argsort(order).tolist()]


def jobs_in_one_launch(backend, dynamics):
    """With weights, biases, keys and counts of their own."""
    rng, jobs = np.random.default_rng(5), []
    connectivity = reference.random_connectivity(rng, 2, 6, 0.7)
    for counts in ([0, 17], [0, 0], [2, 1]):
        weights = rng.integers(-9, 10, len(connectivity.sources), np.int32)
        network = Network(connectivity, weights, None, None, biases=rng.integers(-9, 10, (2, 6)))
        states = reference.random_signs(rng, 2, max(counts) + 1, 6)
        jobs.append(
            RecallJob(network, Probes(states, np.array(counts), KEYS - np.uint64(len(jobs))))
        )
    assert len(list(recall.launches(jobs))) == 1
    for job, found in zip(
        jobs, backend.recall_each(jobs, RecallSettings(dynamics == "sync", 2)), strict=True
    ):
        expected = get_backend("cpu").recall(*job, RecallSettings(dynamics == "sync", 2))
        real = np.arange(job.probes.states.shape[1]) < job.probes.counts[:, None]
        for part in ("states", "sweeps", "stops"):
            assert np.array_equal(
                on_host(getattr(found, part))[real], getattr(expected, part)[real]
            )


def error_limit(backend, dynamics):
    """Units 0 and 1 never come to rest, unless 2 is on; unit 2 never changes.

    In each network, one probe comes to rest with one wrong bit. Only the first allows that.
    """
    connectivity = Connectivity.from_degrees(3, np.array([2, 2, 0] * 2), np.array([1, 2, 0, 2] * 2))
    weights, biases = np.array([1, 1, -1, 1] * 2, np.int32), np.array([[1, 1, 0]] * 2)
    states = np.array([[[1, 1, 1], [1, 1, -1]]] * 2, np.int8)
    patterns = np.array([[[-1, -1, -1], [1, -1, 1]]] * 2, np.int8)
    targets = RecallTargets(patterns, np.array([[1, 0]] * 2), np.array([1, 0]))
    probes = Probes(states, np.array([2, 2]), KEYS, targets=targets)
    network = Network(connectivity, weights, None, None, biases=biases)
    with mock.patch.object(recall, "SWEEPS_PER_ROUND", 1):
        recalled = backend.recall(network, probes, RecallSettings(dynamics == "sync", 3))
    rest = Stop.FIXED_POINT
    assert recalled.stops.tolist() == [[rest, Stop.CAP], [rest, Stop.ABANDONED]]
    assert backend.wrong_bits(recalled.states, targets, np.array([1, 0])).tolist() == [
        [1, 0],
        [0, 0],
    ]


def ragged_recall(backend, dynamics):
    seen = check_recall(backend, 9, 0.5, [2, 0, 18], 9, dynamics, 3, clamp=True, seed=2)
    assert seen == {"FIXED_POINT", "CAP"} | ({"CYCLE"} if dynamics == "sync" else set())


def recall_in_rounds(backend, dynamics):
    with mock.patch.object(recall, "SWEEPS_PER_ROUND", 2):
        assert "CAP" in check_recall(backend, 7, 1, [16, 9], 40_000, dynamics, 5, seed=1)


def wide_weights(backend, dynamics):
    for size in (2**31 - 1, 2**44):
        check_recall(backend, 11, 0.8, [5], size, dynamics, 2)


def single_probe(backend, dynamics):
    """With few flips, windows of the order are taken whole or cut at every possible place."""
    check_recall(backend, 29, 0.15, [1, 1], 5, dynamics, 2, seed=4)


def hub_recall(backend, dynamics):
    check_recall(backend, 67, 0.02, [3], 300, dynamics, 2)


def dead_zone(backend, dynamics):
    """Unit 0 has three afferents, so in fixed point a field of -3 is zero and one of -4 is not."""
    connectivity = Connectivity.stack([star(3)] * 2)
    weights = torch.tensor([-1, -1, -1, 0, 0, 0, -1, -1, -2, 0, 0, 0], device=backend.device)
    probes = Probes(torch.ones(2, 1, 4, dtype=torch.int8), np.ones(2, int), np.ones(2, np.uint64))
    for dtype, expected in ((torch.int64, [1, -1]), (torch.int32, [-1, -1])):
        network = Network(connectivity, weights.to(dtype), torch.zeros(0), torch.zeros(0))
        assert (
            backend.recall(network, probes, RecallSettings(dynamics == "sync", 1))
            .states[:, 0, 0]
            .tolist()
            == expected
        )


def no_connections(backend):
    connectivity = Connectivity.from_degrees(3, np.zeros(3, int), np.zeros(0))
    patterns = reference.random_patterns(np.random.default_rng(0), [2], 3)
    network = reference.rule_of().train(backend, connectivity, patterns)
    assert not network.min_margins.any() and not network.epochs.any()
    probes = Probes(torch.from_numpy(patterns.bits), patterns.loads, np.ones(1, np.uint64))
    for dynamics in ("async", "sync"):
        recalled = backend.recall(network, probes, RecallSettings(dynamics == "sync"))
        assert torch.equal(recalled.states.cpu(), probes.states) and not recalled.sweeps.any()


CASES = {
    "ragged-ll": partial(ragged_training, rule="ll"),
    "ragged-km": partial(ragged_training, rule="km"),
    "hub-filling-its-words": partial(hub_training, rule="ll", hub_degree=128),
    "margin-beyond-32-bits": partial(hub_training, rule="km", hub_degree=7, threshold=2**29),
    "fields-beyond-16-bits": wide_fields,
    "oversize": oversize_training,
    "no-connections": no_connections,
    "stop-if-unstable": stop_if_unstable,
    "random-patterns": random_patterns,
    "flips": partial(corruption_of_every_amount, noise_kind=NoiseKind.FLIP, units=128),
    "redraws": partial(corruption_of_every_amount, noise_kind=NoiseKind.REDRAW, units=71),
    "probes-near-other-patterns": probes_near_other_patterns,
    "update-orders": update_orders,
} | {
    f"{check.__name__}-{dynamics}": partial(check, dynamics=dynamics)
    for check in (
        ragged_recall,
        recall_in_rounds,
        wide_weights,
        single_probe,
        hub_recall,
        dead_zone,
        jobs_in_one_launch,
        error_limit,
    )
    for dynamics in ("async", "sync")
}


def check_with_kernels_only(name, device):
    """In a worker thread, and with the inherited code out of reach."""
    refuse = mock.Mock(side_effect=AssertionError("inherited code ran in place of a kernel"))
    with (
        mock.patch.multiple(Backend, draw_patterns=refuse, corrupt=refuse),
        mock.patch.multiple(TorchBackend, train_perceptrons=refuse, recall=refuse),
        ThreadPoolExecutor(1) as worker,
    ):
        worker.submit(CASES[name], get_backend("triton", device)).result()


def speed_up_the_interpreter():
    """It patches Triton's language anew for every call within a kernel: half of all its time."""
    from triton.runtime import interpreter

    patch_once = cache(interpreter._patch_lang)

    def call(function, *arguments, **options):
        patch_once(function.fn)
        return function.rewrite()(*arguments, **options)

    interpreter.InterpretedFunction.__call__ = call


if __name__ == "__main__":
    speed_up_the_interpreter()
    for name in CASES:
        check_with_kernels_only(name, "cpu")
        print(name)
    for seed in range(len(crossed_keys.RULES)):
        crossed_keys.check_case(seed, "triton", measures=False)  # which are slow here

"""Published, exact and checked values of the wider model, and our account of the Shapes.

A check is from a separate plain-loop program, and from a few runs.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from amem_torch.report.papers.findings import (
    Claim,
    Finding,
    NotRun,
    PublishedValue,
    Quantity,
    at,
    curve,
    derived,
    no_interval,
    peak,
)
from amem_torch.report.papers.theory import critical_load
from amem_torch.results.statistics import Estimate

_FEW_RUNS = "The check is a mean of a few runs with no interval, and single runs scatter widely."
_FINITE_SIZE = (
    "The theory is for an endless network. At N=1000 the fall is gradual, and lies at a higher "
    "load when cold; the replication of dreaming also has 0.157 at N=1000."
)
_GRID = "Ours crosses the mean curve; the replication takes the mean or median of each run's own."
_EPOCH_CAP = (
    "Training stops at 2000 epochs, so units whose solutions are very narrow count as failed."
)


def half_crossing(shares: Mapping[float, Estimate]) -> Estimate:
    """Where a falling share last crosses ½, by linear interpolation."""
    pairs = itertools.pairwise(sorted(shares.items()))
    for (before, high), (after, low) in reversed(list(pairs)):
        if high.mean >= 0.5 > low.mean:
            fall = high.mean - low.mean
            part = (high.mean - 0.5) / fall
            error = math.hypot((1 - part) * high.error, part * low.error) / fall
            return Estimate(before + part * (after - before), error * (after - before))
    raise NotRun("a fall through one half")


def _half_load(**where: Any) -> Quantity:
    """The α = P/N at which half the patterns are retrieved."""
    return derived(half_crossing, curve("retrieved", "load", n=1000, **where)) / 1000


def _checks(
    experiment: str, text: str, measure: str, values: Mapping[int, str], **where: Any
) -> Iterator[Finding]:
    """A finding for each load in `values`, which holds the plain-loop program's results."""
    for load, printed in values.items():
        title, ours = f"Check: {measure}, {text}, P={load}", at(measure, load=load, **where)
        yield PublishedValue(experiment, title, printed, ours, _FEW_RUNS, plotted=False)


def wider_model() -> Iterator[Finding]:
    """Temperature, dreaming, sparse patterns, Dale's law and the worm."""
    for temperature, printed in {0.5: "0.958", 0.8: "0.710", 1.2: "0.000"}.items():
        text = f"Exact: m = tanh(m / temperature), at {temperature}"
        overlap = at("overlap", temperature=temperature)
        yield PublishedValue("one_pattern", text, printed, overlap, plotted=False)

    for temperature, printed in {0: "0.138", 0.2: "0.123", 0.3: "0.103", 0.5: "0.059"}.items():
        text = f"Amit et al.: α where recall is lost at temperature {temperature}"
        solved = derived(no_interval, derived(functools.partial(critical_load, temperature)))
        cause = "The published value is approximate."
        yield PublishedValue("phase_diagram", f"{text}, from the equations", printed, solved, cause)
        load = _half_load(temperature=temperature)
        yield PublishedValue("phase_diagram", f"{text}, simulated", printed, load, _FINITE_SIZE)

    rules: dict[str, dict[str, Any]] = {
        "hebb": {"rule": "hebb", "temperature": 0},
        "hebb at temperature 0.2": {"rule": "hebb", "temperature": 0.2},
        **{f"sleep={sleep}": {"sleep": sleep} for sleep in (1, 3, 7, 10, 100)},
    }
    loads = ("0.157", "0.126", "0.413", "0.571", "0.616", "0.607", "0.527")
    for (name, where), printed in zip(rules.items(), loads, strict=True):
        text = f"Saillant: α where half are retrieved, {name}"
        yield PublishedValue("dreaming", text, printed, _half_load(**where), _GRID)
    for name, values in (
        ("hebb", {140: "0.90", 160: "0.51", 180: "0.09"}),
        ("hebb at temperature 0.2", {100: "0.98", 120: "0.74", 140: "0.19"}),
        ("sleep=10", {550: "0.97", 600: "0.54", 650: "0.10"}),
    ):
        yield from _checks("dreaming", name, "retrieved", values, **rules[name])

    values = {10: "1.00", 100: "0.99", 200: "0.76", 300: "0.20"}
    yield from _checks("sparse_patterns", "covariance", "stable", values, rule="covariance")
    yield from _checks("sparse_patterns", "hebb", "stable", {10: "0.00"}, rule="hebb")

    failed = at("failed_units", metric="stability", n=400, load=40) / 400
    stored = derived(lambda share: Estimate(1 - share.mean, share.error), failed)
    text = "Exact: the share of units that store P=k patterns with fixed signs"
    yield PublishedValue("dales_law", text, "0.50", stored, _EPOCH_CAP)
    free, signed = {6: "1.00", 10: "1.00"}, {6: "0.96", 10: "0.16"}
    yield from _checks("dales_law", "free signs", "overlap", free, inhibitory=None)
    yield from _checks("dales_law", "inhibitory=0.5", "overlap", signed, inhibitory=0.5)

    real, null = {3: "0.966", 5: "0.913", 8: "0.70"}, {3: "0.988", 5: "0.974", 8: "0.83"}
    yield from _checks("worm_recall", "real", "overlap", real, shuffle="none")
    yield from _checks("worm_recall", "shuffled", "overlap", null, shuffle="degrees")


def smooth_shapes() -> Iterator[Finding]:
    """The images paper's findings on its Shapes, with smooth figures in their place."""
    curves = "smooth_curves"

    def ec(patterns: str, **where: float) -> Quantity:
        return at("ec", patterns=patterns, **where)

    def best(patterns: str, topology: str) -> Quantity:
        return peak("ec", patterns=patterns, topology=topology)

    yield Claim(curves, "Smooth figures pass 45 at 80% rewiring", ec("smooth", rewire=0.8), 45)
    text = "They reach over twice the random patterns: the ratio of peaks"
    yield Claim(curves, text, best("smooth", "torus") / best("random", "torus"), least=2)
    ratio = ec("smooth", rewire=1) / best("smooth", "torus")
    yield Claim(curves, "They then drop sharply: p=1 over their peak", ratio, most=0.75)
    cause = "The set and the target were not fitted any further."
    yield PublishedValue(curves, "Smooth figures at σ=23", "50", ec("smooth", sigma=23), cause)
    cause = "The paper's 18 is approximate."
    yield PublishedValue(curves, "Random patterns at σ=8", "18", ec("random", sigma=8), cause)
    cause = "This counts against a looser target as the cause of the Shapes' gap."
    yield PublishedValue(curves, "Faces at σ=20", "15", ec("faces", sigma=20), cause)
    text = "Faces stay below random patterns: the gap between their peaks"
    gap = best("random", "gaussian") - best("faces", "gaussian")
    yield Claim(curves, text, gap, least=0, cause=cause)
    yield PublishedValue(
        "smooth_map",
        "Smooth figures at σ=23, if every bit must be right",
        "50",
        at("ec", smoothness=8, target=1),
        cause="Bolder figures alone do not close the gap: a few edge pixels fail a whole load.",
        plotted=False,
    )

"""Published, exact and checked values of the wider model, and our account of the Shapes.

A check is from a separate plain-loop program, and from a few runs.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

from amem_torch.report.papers.findings import (
    Claim,
    Finding,
    NotRun,
    PublishedValue,
    Results,
    no_interval,
    ratio,
)
from amem_torch.report.papers.theory import critical_load
from amem_torch.results.statistics import Estimate

_UNITS = Estimate(1000, 0)
_FEW_RUNS = "The check is a mean of a few runs with no interval, and single runs scatter widely."
_FINITE_SIZE = (
    "The theory is for an endless network. At N=1000 the fall is gradual, and lies at a higher "
    "load when cold; the replication of dreaming also has 0.157 at N=1000."
)
_GRID = "Ours crosses the mean curve; the replication takes the mean or median of each run's own."
_EPOCH_CAP = (
    "Training stops at 2000 epochs, so units whose solutions are very narrow count as failed."
)
_AGAINST_LOOSER_TARGET = "This counts against a looser target as the cause of the Shapes' gap."


def half_crossing(curve: Mapping[float, Estimate]) -> Estimate:
    """Where a falling share last crosses ½, by linear interpolation."""
    pairs = itertools.pairwise(sorted(curve.items()))
    for (before, high), (after, low) in reversed(list(pairs)):
        if high.mean >= 0.5 > low.mean:
            fall = high.mean - low.mean
            part = (high.mean - 0.5) / fall
            error = math.hypot((1 - part) * high.error, part * low.error) / fall
            return Estimate(before + part * (after - before), error * (after - before))
    raise NotRun("a fall through one half")


def _half_load(**where: Any) -> Callable[[Results], Estimate]:
    """Computes the α = P/N at which half the patterns are retrieved."""
    return lambda r: ratio(half_crossing(r.curve("retrieved", "load", n=1000, **where)), _UNITS)


def _from_equations(temperature: float) -> Callable[[Results], Estimate]:
    return lambda _: no_interval(critical_load(temperature))


def _checks(
    experiment: str, text: str, measure: str, values: Mapping[int, str], **where: Any
) -> list[Finding]:
    """A finding for each load in `values`, which holds the plain-loop program's results."""
    return [
        PublishedValue(
            experiment,
            f"Check: {measure}, {text}, P={load}",
            printed,
            derive=lambda r, load=load: r.at(measure, load=load, **where),  # type: ignore[misc]
            cause=_FEW_RUNS,
        )
        for load, printed in values.items()
    ]


def _stored_share(results: Results) -> Estimate:
    """The share of units that learn P=k patterns."""
    failed = results.at("failed_units", metric="stability", n=400, load=40)
    return Estimate(1 - failed.mean / 400, failed.error / 400)


_BOUNDARY = {0: "0.138", 0.2: "0.123", 0.3: "0.103", 0.5: "0.059"}
_LOAD_BY_SLEEP = {1: "0.413", 3: "0.571", 7: "0.616", 10: "0.607", 100: "0.527"}
_HEBB_AT_ZERO: dict[str, Any] = {"rule": "hebb", "temperature": 0}
_HEBB_WITH_NOISE: dict[str, Any] = {"rule": "hebb", "temperature": 0.2}

FINDINGS: list[Finding] = [
    *(
        PublishedValue(
            "one_pattern",
            f"Exact: m = tanh(m / temperature), at {temperature}",
            printed,
            derive=lambda r, temperature=temperature: r.at("overlap", temperature=temperature),  # type: ignore[misc]
        )
        for temperature, printed in {0.5: "0.958", 0.8: "0.710", 1.2: "0.000"}.items()
    ),
    *(
        PublishedValue(
            "phase_diagram",
            f"Amit et al.: α where recall is lost at temperature {temperature}, {how}",
            printed,
            derive=derive,
            cause=cause,
        )
        for temperature, printed in _BOUNDARY.items()
        for how, derive, cause in (
            (
                "from the equations",
                _from_equations(temperature),
                "The published value is approximate.",
            ),
            ("simulated", _half_load(temperature=temperature), _FINITE_SIZE),
        )
    ),
    *(
        PublishedValue(
            "dreaming",
            f"Saillant: α where half are retrieved, {text}",
            printed,
            derive=_half_load(**where),
            cause=_GRID,
        )
        for text, printed, where in (
            ("hebb", "0.157", _HEBB_AT_ZERO),
            ("hebb at temperature 0.2", "0.126", _HEBB_WITH_NOISE),
            *(
                (f"sleep={sleep}", printed, {"sleep": sleep})
                for sleep, printed in _LOAD_BY_SLEEP.items()
            ),
        )
    ),
    *_checks(
        "dreaming", "hebb", "retrieved", {140: "0.90", 160: "0.51", 180: "0.09"}, **_HEBB_AT_ZERO
    ),
    *_checks(
        "dreaming",
        "hebb at temperature 0.2",
        "retrieved",
        {100: "0.98", 120: "0.74", 140: "0.19"},
        **_HEBB_WITH_NOISE,
    ),
    *_checks(
        "dreaming", "sleep=10", "retrieved", {550: "0.97", 600: "0.54", 650: "0.10"}, sleep=10
    ),
    *_checks(
        "sparse_patterns",
        "covariance",
        "stable",
        {10: "1.00", 100: "0.99", 200: "0.76", 300: "0.20"},
        rule="covariance",
    ),
    *_checks("sparse_patterns", "hebb", "stable", {10: "0.00"}, rule="hebb"),
    PublishedValue(
        "dales_law",
        "Exact: the share of units that store P=k patterns with fixed signs",
        "0.50",
        derive=_stored_share,
        cause=_EPOCH_CAP,
    ),
    *_checks("dales_law", "free signs", "overlap", {6: "1.00", 10: "1.00"}, inhibitory=None),
    *_checks("dales_law", "inhibitory=0.5", "overlap", {6: "0.96", 10: "0.16"}, inhibitory=0.5),
    *_checks("worm_recall", "real", "overlap", {3: "0.966", 5: "0.913", 8: "0.70"}, shuffle="none"),
    *_checks(
        "worm_recall", "shuffled", "overlap", {3: "0.988", 5: "0.974", 8: "0.83"}, shuffle="degrees"
    ),
]


def _peak(results: Results, patterns: str, topology: str) -> Estimate:
    return results.best("ec", patterns=patterns, topology=topology).estimates["ec"]


SHAPES: list[Finding] = [
    Claim(
        "smooth_curves",
        "Smooth figures pass 45 at 80% rewiring",
        lambda r: r.at("ec", patterns="smooth", rewire=0.8),
        least=45,
    ),
    Claim(
        "smooth_curves",
        "They reach over twice the random patterns: the ratio of peaks",
        lambda r: ratio(_peak(r, "smooth", "torus"), _peak(r, "random", "torus")),
        least=2,
    ),
    Claim(
        "smooth_curves",
        "They then drop sharply: p=1 over their peak",
        lambda r: ratio(r.at("ec", patterns="smooth", rewire=1), _peak(r, "smooth", "torus")),
        most=0.75,
    ),
    PublishedValue(
        "smooth_curves",
        "Smooth figures at σ=23",
        "50",
        "ec",
        {"patterns": "smooth", "sigma": 23},
        cause="The set and the target were not fitted any further.",
    ),
    PublishedValue(
        "smooth_curves",
        "Random patterns at σ=8",
        "18",
        "ec",
        {"patterns": "random", "sigma": 8},
        cause="The paper's 18 is approximate.",
    ),
    PublishedValue(
        "smooth_curves",
        "Faces at σ=20",
        "15",
        "ec",
        {"patterns": "faces", "sigma": 20},
        cause=_AGAINST_LOOSER_TARGET,
    ),
    Claim(
        "smooth_curves",
        "Faces stay below random patterns: the gap between their peaks",
        lambda r: _peak(r, "random", "gaussian") - _peak(r, "faces", "gaussian"),
        least=0,
        cause=_AGAINST_LOOSER_TARGET,
    ),
    PublishedValue(
        "smooth_map",
        "Smooth figures at σ=23, if every bit must be right",
        "50",
        derive=lambda r: r.at("ec", smoothness=8, target=1),
        cause="Bolder figures alone do not close the gap: a few edge pixels fail a whole load.",
    ),
]

"""Calcraft, Adams and Davey: Connection strategy and performance in sparsely connected 2D
associative memory models with non-random images."""

import itertools

from amem_torch.report.papers.findings import (
    Claim,
    Finding,
    PublishedValue,
    Results,
    no_interval,
    ratio,
)
from amem_torch.results.statistics import Estimate

_FIG2, _FIG3, _FIG4, _FIG5 = (f"images_fig{number}" for number in range(2, 6))
_SHAPES = (
    "The paper's Shapes are not available. Ours, generated from its description, break into "
    "slivers. Likely its figures were bolder and its test a little looser: smooth figures that "
    "pass at an overlap of 0.99 give [the form and nearly the height of its curves](#the-shapes). "
    "Against that, the paper asks for 100%, the setting was found by trial, and it lifts our "
    "faces above random patterns, where the paper has them below."
)
_APPROXIMATE = "The paper's 18 is approximate. Ours levels off at 18 a little later, from σ=11."
_FACES = "The paper used FERET faces, which are not available; ours are AT&T's, cut at the median."


def _ec(results: Results, patterns: str, **where: float) -> Estimate:
    return results.at("ec100", patterns=patterns, **where)


def _peak(results: Results, patterns: str) -> Estimate:
    return results.best("ec100", patterns=patterns).estimates["ec100"]


def _peak_wiring(results: Results, topology: str) -> Estimate:
    return results.best("ec100", patterns="shapes", topology=topology).estimates["wiring"]


def _wiring_to_match(results: Results, patterns: str, sigma: int) -> Estimate:
    """The rewired network's wiring, interpolated, where it first equals a Gaussian's EC-100."""
    wanted = results.at("ec100", patterns=patterns, sigma=sigma).mean
    rewired = results.points(patterns=patterns, topology="torus")
    curve = [(point.estimates["wiring"].mean, point.estimates["ec100"].mean) for point in rewired]
    wiring = curve[-1][0]
    for (short, low), (long, high) in itertools.pairwise(curve):
        if low < wanted <= high:
            wiring = short + (long - short) * (wanted - low) / (high - low)
            break
    return no_interval(wiring / results.at("wiring", patterns=patterns, sigma=sigma).mean)


def _faces_below_random(figure: str) -> Claim:
    text = "Faces stay below random patterns: the gap between their peaks"
    return Claim(figure, text, lambda r: _peak(r, "random") - _peak(r, "faces"), 0, cause=_FACES)


FINDINGS: list[Finding] = [
    Claim(
        _FIG2,
        "Random patterns gain little past 60% rewiring: p=1 less p=0.6",
        lambda r: _ec(r, "random", rewire=1) - _ec(r, "random", rewire=0.6),
        most=1.5,
    ),
    Claim(
        _FIG2, "Shapes pass 45 at 80%", lambda r: _ec(r, "shapes", rewire=0.8), 45, cause=_SHAPES
    ),
    Claim(
        _FIG2,
        "Shapes reach over twice the random patterns: the ratio of peaks",
        lambda r: ratio(_peak(r, "shapes"), _peak(r, "random")),
        least=2,
        cause=_SHAPES,
    ),
    Claim(
        _FIG2,
        "Shapes then drop sharply: p=1 over their peak",
        lambda r: ratio(_ec(r, "shapes", rewire=1), _peak(r, "shapes")),
        most=0.75,
        cause=_SHAPES,
    ),
    _faces_below_random(_FIG2),
    PublishedValue(
        _FIG3,
        "Random patterns at σ=8",
        "18",
        "ec100",
        {"patterns": "random", "sigma": 8},
        cause=_APPROXIMATE,
    ),
    PublishedValue(
        _FIG3, "Shapes at σ=23", "50", "ec100", {"patterns": "shapes", "sigma": 23}, cause=_SHAPES
    ),
    PublishedValue(
        _FIG3, "Faces at σ=20", "15", "ec100", {"patterns": "faces", "sigma": 20}, cause=_FACES
    ),
    *(
        PublishedValue(_FIG3, f"Wiring at σ={sigma}", printed, "wiring", {"sigma": sigma})
        for sigma, printed in ((8, "7"), (20, "15"), (23, "16"))
    ),
    PublishedValue(
        _FIG3,
        "The best σ for shapes",
        "23",
        derive=lambda r: no_interval(r.best("ec100", patterns="shapes").settings["sigma"]),
        cause=_SHAPES,
    ),
    Claim(
        _FIG3,
        "Shapes fall less than under rewiring: σ=50 less p=1",
        lambda r: _ec(r, "shapes", sigma=50) - _ec(r.of(_FIG2), "shapes", rewire=1),
        least=0,
        cause=_SHAPES,
    ),
    _faces_below_random(_FIG3),
    PublishedValue(
        _FIG4,
        "Rewiring needs twice the wire of σ=8 for its EC-100: the ratio",
        "2",
        derive=lambda r: _wiring_to_match(r, "random", 8),
    ),
    PublishedValue(
        _FIG4,
        "Wiring at the shapes' peak, Gaussian",
        "16",
        derive=lambda r: _peak_wiring(r, "gaussian"),
        cause=_SHAPES,
    ),
    PublishedValue(
        _FIG4,
        "Wiring at the shapes' peak, rewired",
        "19",
        derive=lambda r: _peak_wiring(r, "torus"),
        cause=_SHAPES,
    ),
    PublishedValue(
        _FIG4,
        "Random patterns at wiring 7",
        "18",
        "ec100",
        {"patterns": "random", "sigma": 8},
        cause=_APPROXIMATE,
    ),
    PublishedValue(
        _FIG4,
        "Shapes at wiring 16",
        "50",
        "ec100",
        {"patterns": "shapes", "sigma": 23},
        cause=_SHAPES,
    ),
    PublishedValue(_FIG5, "Faces at wiring 15", "15", "ec100", {"sigma": 20}, cause=_FACES),
    Claim(
        _FIG5,
        "Gaussian wiring is the cheaper on faces: rewired wire over that of σ=20, at equal EC-100",
        lambda r: _wiring_to_match(r, "faces", 20),
        least=1,
        cause=_FACES,
    ),
]

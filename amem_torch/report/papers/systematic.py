"""Dekhtyarenko: Systematic Rewiring in Associative Neural Networks with Small-World
Architecture."""

from amem_torch.report.papers.findings import (
    Claim,
    Finding,
    PublishedValue,
    Results,
    no_interval,
    ratio,
)
from amem_torch.results.statistics import Estimate

_FIG1, _FIG2, _FIG3, _FIG4 = (f"systematic_fig{number}" for number in range(1, 5))


def _systematic(results: Results, measure: str, rewire: float) -> Estimate:
    return results.at(measure, topology="systematic", rewire=rewire)


def _random(results: Results, measure: str, rewire: float) -> Estimate:
    return results.at(measure, topology="ring", rewire=rewire)


def _least_lead_over_fully_random(results: Results) -> Estimate:
    """The lowest systematic radius from p=0.1 to 0.75, less the random network's at p=1."""
    radii = [_systematic(results, "radius_first", step / 20) for step in range(2, 16)]
    return min(radii, key=lambda found: found.mean) - _random(results, "radius_first", 1)


def _rewired_share(rewire: float) -> PublishedValue:
    where = {"topology": "systematic", "rewire": rewire}
    return PublishedValue(
        _FIG4, f"The share really rewired at p={rewire}", f"{rewire:.2f}", "rewired", where
    )


FINDINGS: list[Finding] = [
    Claim(
        _FIG1,
        "Systematic beats the fully random network from p=0.1 to 0.75: its least lead",
        _least_lead_over_fully_random,
        least=0,
    ),
    PublishedValue(
        _FIG1, "R at p=0.95", "0.02", "radius_first", {"topology": "systematic", "rewire": 0.95}
    ),
    Claim(
        _FIG2,
        "κ is higher with systematic rewiring: its lead at p=0.25",
        lambda r: _systematic(r, "kappa", 0.25) - _random(r, "kappa", 0.25),
        least=0,
    ),
    Claim(
        _FIG2,
        "κ does not show random rewiring's gain: p=1 less p=0",
        lambda r: _random(r, "kappa", 1) - _random(r, "kappa", 0),
        -0.1,
        0.1,
    ),
    Claim(
        _FIG3,
        "Random rewiring keeps the full rank of 10: its lowest mean",
        lambda r: no_interval(
            min(rank.mean for rank in r.curve("rank", "rewire", topology="ring").values())
        ),
        least=9.99,
    ),
    Claim(_FIG3, "Systematic keeps its rank at p=0.5", lambda r: _systematic(r, "rank", 0.5), 9.95),
    Claim(
        _FIG3,
        "Systematic has lost rank at p=0.95",
        lambda r: _systematic(r, "rank", 0.95),
        most=9.9,
        cause="The text gives no size for the loss, and ours lies at the bound that we set.",
    ),
    *map(_rewired_share, (0.25, 0.5, 0.8)),
    Claim(
        _FIG4,
        "Its wiring is only slightly longer: over random rewiring's at p=0.5",
        lambda r: ratio(_systematic(r, "wiring_total", 0.5), _random(r, "wiring_total", 0.5)),
        most=1.1,
    ),
]

"""Davey, Christianson and Adams: High Capacity Associative Memories and Small World Networks."""

from amem_torch.report.papers.findings import Claim, Finding, PublishedValue, Results
from amem_torch.results.schema import Row
from amem_torch.results.statistics import Estimate

_TYPES: dict[str, Row] = {
    "NSC-NSL": {"symmetric": False, "rule": "ll"},
    "SC-NSL": {"symmetric": True, "rule": "ll"},
    "SC-SL": {"symmetric": True, "rule": "sll"},
}
_PERFECT, _POOR = 0.99, 0.35
_STEEP = (
    "These points lie on or just past the jump in R, where five runs scatter widely. Our jump "
    "comes within one step of p, 0.1, of the paper's."
)
_DILUTED = (
    "R falls from near 1 to near 0 between dilutions 0.6 and 0.8, so small differences in how "
    "probes are drawn, or in the weights, are magnified there."
)


def _figure(number: int) -> str:
    return f"small_world_fig{number}"


def _radius(results: Results, kind: str, **where: float) -> Estimate:
    """The basin radius of one type of network, under the noise that the figure uses."""
    contiguous = results.experiment in (_figure(4), _figure(6))
    return results.at("radius_contiguous" if contiguous else "radius", **_TYPES[kind], **where)


def _lead(results: Results, ahead: str, behind: str, **where: float) -> Estimate:
    return _radius(results, ahead, **where) - _radius(results, behind, **where)


def _perfect(figure: int, kind: str) -> Claim:
    text = f"{kind} is perfect at p=0.4"
    return Claim(
        _figure(figure), text, lambda r: _radius(r, kind, rewire=0.4), _PERFECT, cause=_STEEP
    )


def _poor(figure: int, kind: str, rewire: float) -> Claim:
    text = f"{kind} is poor at p={rewire}"
    return Claim(
        _figure(figure), text, lambda r: _radius(r, kind, rewire=rewire), most=_POOR, cause=_STEEP
    )


def _far_ahead_of_symmetric(kind: str) -> Claim:
    text = f"SC-SL is far below {kind} at p=0.4: the gap"
    return Claim(_figure(3), text, lambda r: _lead(r, kind, "SC-SL", rewire=0.4), least=0.25)


def _diluted(figure: int, high: float) -> list[Finding]:
    """The claims that the two figures on dilution share, at the dilution `high`."""

    def symmetry(results: Results, dilution: float) -> Estimate:
        return results.at("symmetry", dilution=dilution, **_TYPES["SC-NSL"])

    name = _figure(figure)
    return [
        Claim(
            name,
            f"SC-SL is much worse at high dilution: NSC-NSL − SC-SL at {high}",
            lambda r: _lead(r, "NSC-NSL", "SC-SL", dilution=high),
            least=0.1,
        ),
        Claim(
            name,
            f"The two NSL types are alike: their difference at {high}",
            lambda r: _lead(r, "NSC-NSL", "SC-NSL", dilution=high),
            -0.1,
            0.1,
            cause=_DILUTED,
        ),
        Claim(
            name,
            f"Dilution makes SC-NSL weights less symmetric: the fall from 0 to {high}",
            lambda r: symmetry(r, 0) - symmetry(r, high),
            least=0,
        ),
    ]


FINDINGS: list[Finding] = [
    Claim(_figure(1), "λ2/λ1 is near 1 at p=0", lambda r: r.at("eigen_ratio", rewire=0), 0.95),
    Claim(
        _figure(1),
        "λ2/λ1 gains nothing past p=0.6: its fall from there to p=1",
        lambda r: r.at("eigen_ratio", rewire=0.6) - r.at("eigen_ratio", rewire=1),
        most=0.05,
        cause="The paper reads this from a plot. Ours has made nine tenths of its fall by p=0.6.",
    ),
    PublishedValue(
        _figure(2), "Wiring over random at p=1", "1.0", "wiring_relative", {"rewire": 1}
    ),
    *(_poor(3, kind, 0) for kind in _TYPES),
    *(_perfect(3, kind) for kind in ("NSC-NSL", "SC-NSL")),
    *(_far_ahead_of_symmetric(kind) for kind in ("NSC-NSL", "SC-NSL")),
    Claim(
        _figure(3),
        "SC-SL stays behind even at p=1: NSC-NSL − SC-SL",
        lambda r: _lead(r, "NSC-NSL", "SC-SL", rewire=1),
        least=0.25,
    ),
    *(_poor(4, kind, 0.3) for kind in _TYPES),
    _perfect(4, "NSC-NSL"),
    Claim(
        _figure(4),
        "NSC-NSL jumps first: its lead over SC-NSL at p=0.4",
        lambda r: _lead(r, "NSC-NSL", "SC-NSL", rewire=0.4),
        least=0,
    ),
    *(_perfect(figure, kind) for figure in (5, 6) for kind in ("NSC-NSL", "SC-NSL")),
    Claim(
        _figure(5),
        "SC-SL trails less at k=76: its gap at k=38 less its gap at k=76, p=1",
        lambda r: (
            _lead(r.of(_figure(3)), "NSC-NSL", "SC-SL", rewire=1)
            - _lead(r, "NSC-NSL", "SC-SL", rewire=1)
        ),
        least=0,
    ),
    PublishedValue(
        _figure(7),
        "R of NSC-NSL at dilution 0.6",
        "0.907",
        "radius",
        _TYPES["NSC-NSL"] | {"dilution": 0.6},
        cause=_DILUTED,
    ),
    *_diluted(7, 0.8),
    *_diluted(8, 0.5),
]

"""Davey, Adams and Hunt: High Performance Associative Memory Models and Symmetric Connections."""

from amem_torch.report.papers.findings import (
    Claim,
    Finding,
    PublishedValue,
    Results,
    linear_fit,
    ratio,
)
from amem_torch.results.statistics import Estimate

_FIG2, _TABLE1, _TABLE2, _TABLE3 = (
    f"symmetry_{part}" for part in ("fig2", "table1", "table2", "table3")
)
# Each cell holds T = 1, 10 and 100.
_TABLES = {
    (_TABLE1, "ll", "kappa"): "0.84 1.14 1.18",
    (_TABLE1, "sll", "kappa"): "0.80 1.14 1.18",
    (_TABLE1, "ll", "radius"): "0.57 0.64 0.63",
    (_TABLE1, "sll", "radius"): "0.54 0.65 0.65",
    (_TABLE1, "ll", "epochs"): "7.7 54.8 500.6",
    (_TABLE1, "sll", "epochs"): "11.6 35.6 307.8",
    (_TABLE2, "km", "kappa"): "0.87 1.19 1.23",
    (_TABLE2, "skm", "kappa"): "0.87 1.19 1.23",
    (_TABLE2, "km", "radius"): "0.57 0.66 0.64",
    (_TABLE2, "skm", "radius"): "0.56 0.61 0.62",
    (_TABLE3, "ll", "symmetry"): "0.961 0.983 0.983",
    (_TABLE3, "km", "symmetry"): "0.968 0.991 0.991",
}
_LOWEST_THRESHOLD = (
    "At T=1 the paper has sll slower than ll, against its own rows at T=10 and 100. Training is "
    "then a few epochs long, so an unstated detail of update order or counting would show here "
    "and not later. We have not found which."
)
_PROBES = (
    "The paper leaves open how probes are drawn and m1 is read, and one step of its search moves "
    "R by about 0.025. The gaps go both ways and are at most two such steps."
)


def _cause(measure: str, threshold: int) -> str:
    if measure == "radius":
        return _PROBES
    return _LOWEST_THRESHOLD if measure in ("kappa", "epochs") and threshold == 1 else ""


def _cell(results: Results, measure: str, rule: str, threshold: int) -> Estimate:
    table = _TABLE1 if rule in ("ll", "sll") else _TABLE2
    return results.of(table).at(measure, rule=rule, threshold=threshold)


FINDINGS: list[Finding] = [
    Claim(
        _FIG2,
        "R falls about linearly with load: correlation",
        lambda r: linear_fit(r.curve("radius", "load"))[1],
        most=-0.95,
    ),
    *(
        PublishedValue(
            table,
            f"{measure}, {rule}, T={threshold}",
            printed,
            measure,
            {"rule": rule, "threshold": threshold},
            cause=_cause(measure, threshold),
        )
        for (table, rule, measure), cell in _TABLES.items()
        for threshold, printed in zip((1, 10, 100), cell.split(), strict=True)
    ),
    Claim(
        _TABLE1,
        "Symmetry does not harm R: sll − ll at T=10",
        lambda r: _cell(r, "radius", "sll", 10) - _cell(r, "radius", "ll", 10),
        least=-0.03,
    ),
    Claim(
        _TABLE1,
        "Symmetry almost halves the epochs: sll / ll at T=100",
        lambda r: ratio(_cell(r, "epochs", "sll", 100), _cell(r, "epochs", "ll", 100)),
        0.5,
        0.7,
    ),
    Claim(
        _TABLE1,
        "Epochs grow linearly with T: ll at T=100 over T=10",
        lambda r: ratio(_cell(r, "epochs", "ll", 100), _cell(r, "epochs", "ll", 10)),
        8,
        12,
    ),
    Claim(
        _TABLE2,
        "km reaches a higher κ than ll: the difference at T=100",
        lambda r: _cell(r, "kappa", "km", 100) - _cell(r, "kappa", "ll", 100),
        least=0,
        cause="The gain is about as small as the sampling error of 50 runs.",
    ),
    PublishedValue(
        _TABLE2,
        "The theoretical maximum of κ, against the mean over units of km at T=100",
        "1.27",
        derive=lambda r: _cell(r, "kappa_mean", "km", 100),
        cause="Gardner's formula gives 1.534 at α=0.3, which the mean unit reaches. The tables' "
        "κ is the worst of 100 units, and so lower.",
    ),
]

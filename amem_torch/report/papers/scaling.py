"""The paper on Effective Capacity as a ring grows. Our copy has no title or authors."""

from amem_torch.report.papers.findings import (
    Claim,
    Finding,
    PublishedValue,
    linear_fit,
    no_interval,
    ratio,
)

_FIG2, _FIG3, _FIG4, _FIG5 = (f"scaling_fig{number}" for number in range(2, 6))
_PATHS = "scaling_paths"
_TARGET = (
    "We pass a load at a mean ±1 overlap of 0.95. Reading 95% as the share of bits correct "
    "(`target=0.9`) gives 13.0, 21.2 and 20.7 at these three sizes."
)
_PROBES = (
    "The paper gives neither its number of probes nor its step. R needs every bit of every probe "
    "right, so in a large ring it depends on both. For the same full network, the symmetry paper "
    "has 0.64."
)


def _peak(k: int) -> Claim:
    text = f"EC peaks at 2 to 3 times k: N/k at the peak, k={k}"
    return Claim(_FIG3, text, lambda r: no_interval(r.best("ec", k=k).settings["n"] / k), 2, 3)


def _no_peak(rewire: float) -> Claim:
    return Claim(
        _FIG5,
        f"With {rewire:.0%} rewired EC goes on rising: N=10,000 less N=250",
        lambda r: r.at("ec", rewire=rewire, n=10_000) - r.at("ec", rewire=rewire, n=250),
        least=0,
    )


FINDINGS: list[Finding] = [
    Claim(
        _FIG2,
        "EC is linear in k: correlation",
        lambda r: linear_fit(r.curve("ec", "k"))[1],
        0.99,
    ),
    PublishedValue(
        _FIG2,
        "The slope",
        "0.25",
        derive=lambda r: linear_fit(r.curve("ec", "k"))[0],
        cause="The paper's slope is approximate. Our line passes below the origin, and EC / k "
        "is 0.25 at k=500.",
    ),
    PublishedValue(_FIG3, "EC at N=100, full", "13.1", "ec", {"k": 99, "n": 100}, cause=_TARGET),
    PublishedValue(_FIG3, "EC at N=250, k=100", "20.9", "ec", {"k": 100, "n": 250}, cause=_TARGET),
    PublishedValue(
        _FIG3, "EC at N=2000, k=100", "19.0", "ec", {"k": 100, "n": 2000}, cause=_TARGET
    ),
    *map(_peak, (50, 100, 200)),
    Claim(
        _FIG3,
        "EC is steady from N=2000: N=5000 less N=2000, k=100",
        lambda r: r.at("ec", k=100, n=5000) - r.at("ec", k=100, n=2000),
        -1,
        1,
    ),
    PublishedValue(
        _FIG4, "R at N=100 (misprinted 6.2)", "0.62", "radius", {"n": 100}, cause=_PROBES
    ),
    PublishedValue(_FIG4, "R at N=190", "0.8", "radius", {"n": 190}),
    PublishedValue(
        _FIG4, "R at N=20,000 (misprinted 4.1)", "0.41", "radius", {"n": 20_000}, cause=_PROBES
    ),
    Claim(
        _FIG4,
        "R peaks near N=190: N at the peak",
        lambda r: no_interval(r.best("radius").settings["n"]),
        160,
        250,
    ),
    Claim(
        _FIG4,
        "R is still falling: N=10,000 less N=20,000",
        lambda r: r.at("radius", n=10_000) - r.at("radius", n=20_000),
        least=0,
    ),
    Claim(
        _FIG5, "EC is above 45 when random, N=10,000", lambda r: r.at("ec", rewire=1, n=10_000), 45
    ),
    Claim(
        _FIG5,
        "That is over three times the full network's: the ratio",
        lambda r: ratio(r.at("ec", rewire=1, n=10_000), r.at("ec", rewire=1, n=100)),
        least=3,
    ),
    *map(_no_peak, (0.15, 0.4, 1)),
    Claim(
        _FIG5,
        "The 15% curve levels off: N=10,000 less N=5000",
        lambda r: r.at("ec", rewire=0.15, n=10_000) - r.at("ec", rewire=0.15, n=5000),
        -1,
        1,
    ),
    PublishedValue(
        _PATHS, "Path length, local, N=1000", "5.5", "path_length", {"n": 1000, "rewire": 0}
    ),
    PublishedValue(
        _PATHS, "Path length, random, N=1000", "1.9", "path_length", {"n": 1000, "rewire": 1}
    ),
    PublishedValue(
        _PATHS,
        "Path length at the peak, N=250",
        "1.5",
        "path_length",
        {"n": 250, "rewire": 0},
        cause="Ours is exact. 1.5 is the path length at N=200, near the peak of R.",
    ),
]

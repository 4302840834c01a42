"""The theory, the smooth figures, and what the wider model's experiments conclude."""

import hashlib

import numpy as np
import pytest
from scipy import ndimage

from amem_torch.patterns.shapes import Smooth
from amem_torch.report.curves import varying_keys
from amem_torch.report.papers.findings import NotRun
from amem_torch.report.papers.theory import critical_load, single_pattern_overlap, theory_lines
from amem_torch.report.papers.wider import half_crossing
from amem_torch.report.text import conclusion
from amem_torch.results.statistics import Estimate, Summary
from amem_torch.sweep.plan import make_plan


def points(line):
    return list(make_plan(line.split()).points.values())


def test_theory_gives_the_published_values():
    assert critical_load(0) == pytest.approx(0.137905, abs=1e-5)
    loads = [critical_load(temperature) for temperature in (0.2, 0.3, 0.5, 1)]
    assert loads == pytest.approx([0.123, 0.103, 0.059, 0], abs=0.002)
    overlaps = [single_pattern_overlap(temperature) for temperature in (0, 0.5, 0.8, 1.2)]
    assert overlaps == pytest.approx([1, 0.958, 0.710, 0], abs=0.0005)


def test_theory_is_drawn_only_where_it_applies():
    line = "topology=full metric=recall temperature=0,0.5 rule=hebb"
    ((_, loads, temperatures),) = theory_lines("load", "temperature", points(f"{line} side=10"))
    assert (loads[0], temperatures[0]) == pytest.approx((13.79, 0), abs=0.01)
    for other in ("bias=0.1", "lesion=0.5", "n=50,100", "unit_bias=true", "dynamics=sync"):
        assert not theory_lines("load", "temperature", points(f"{line} {other}"))
    assert theory_lines("temperature", "overlap", points(f"{line} load=1"))
    assert not theory_lines("temperature", "overlap", points(f"{line} load=2"))


def test_the_crossing_of_one_half_is_interpolated():
    found = half_crossing({10: Estimate(1, 0), 20: Estimate(0.6, 0.04), 30: Estimate(0.2, 0)})
    assert (found.mean, found.error) == pytest.approx((22.5, 0.75))
    with pytest.raises(NotRun):
        half_crossing({10: Estimate(1, 0), 20: Estimate(0.6, 0)})


def test_smooth_figures_are_blurred_noise_cut_at_the_median():
    bits = Smooth().pattern_set(3600).bits
    noise = np.frombuffer(hashlib.shake_256(b"smooth 0").digest(3600), np.int8).reshape(60, 60)
    heights = ndimage.gaussian_filter(noise.astype(float), 8, mode="wrap", truncate=8).ravel()
    assert ((heights > np.median(heights)) == (bits[0] > 0)).all()
    assert not bits.sum(1).any()
    assert hashlib.sha256(bits.tobytes()).hexdigest()[:16] == "a13fb122d5ea60ef"


def test_smoothness_alone_tells_its_points_apart():
    assert varying_keys(points("patterns=smooth side=10 k=8 smoothness=0,8")) == ["smoothness"]


def test_a_key_that_only_the_sync_points_have_is_named():
    both = points("side=10 k=8 dynamics=async") + points("side=10 k=8 dynamics=sync lesion=0.5")
    assert varying_keys(both) == ["dynamics", "lesion"]
    both = points("side=10 k=8 dynamics=async") + points("side=10 k=8 dynamics=sync inhibitory=0.5")
    assert varying_keys(both) == ["dynamics", "inhibitory"]


def summary(settings, **means):
    return Summary("", settings, 2, {name: Estimate(mean, 0) for name, mean in means.items()})


def test_rules_are_ranked_over_the_networks_that_they_run_on():
    found = [("full", "hebb", 5), ("full", "ll", 20), ("full", "sll", 16)]
    found += [("gaussian", "hebb", 5), ("gaussian", "ll", 10)]
    summaries = [summary({"topology": t, "rule": rule}, ec=ec) for t, rule, ec in found]
    lines = conclusion(summaries, {"conclusion": "ranking"}).splitlines()[3:6]
    assert [line.split()[:2] for line in lines] == [
        ["ll", "1.00"],
        ["sll", "0.80"],
        ["hebb", "0.38"],
    ]
    assert lines[1].endswith("-")


def test_a_lead_is_over_rivals_with_no_more_wire():
    networks = [("designed", 4, 40, 15), ("gaussian", 4.1, 10, 9), ("torus", 6, 30, 30)]
    summaries = [summary({"topology": t, "lesion": 0}, wiring=w, ec=ec) for t, w, ec, _ in networks]
    summaries += [
        summary({"topology": t, "lesion": 0.5}, wiring=w, ec=e) for t, w, _, e in networks
    ]
    words = conclusion(summaries, {"conclusion": "robustness"})
    assert "unperturbed: the most for its wire is designed" in words
    assert "lesion=0.5: the most for its wire is torus" in words
    assert "leads gaussian by 6.00 ± 0.00, which is 20% of its unperturbed lead" in words

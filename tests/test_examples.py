"""The models in examples/ give their published or independently computed figures."""

import runpy
import shutil
import statistics
import sys

import pytest
from commands import ROOT

from amem_torch import run_sweep

pytestmark = [
    pytest.mark.usefixtures("no_views"),
    pytest.mark.filterwarnings("error::amem_torch.AmemWarning"),
]


def function_of(example, name):
    return runpy.run_path(str(ROOT / "examples" / f"{example}.py"))[name]


@pytest.fixture
def sweep_of(tmp_path, monkeypatch):
    """Run the command in an example's docstring, with some keys changed."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [p for p in sys.path if p not in ("", str(ROOT))])

    def run(example, **keys):
        text = (tmp_path / "examples" / f"{example}.py").read_text(encoding="utf-8")
        line = text.replace("\\\n", " ").partition("amem-sweep ")[2].partition("\n")[0]
        given = [each for each in line.split() if each.partition("=")[0] not in keys]
        return run_sweep(*given, **{"runs": 3} | keys)

    yield run
    for name in [name for name in sys.modules if name.startswith("examples")]:
        del sys.modules[name]


def test_willshaws_memory_holds_2000_patterns_in_1024_units():
    share_recalled = function_of("willshaw", "share_recalled")
    shares = [share_recalled(load) for load in (500, 1000, 1500, 2000, 2500)]
    # Of 2,500 patterns, the share has a standard error of 0.005.
    assert shares == pytest.approx([1, 1, 1, 0.99, 0.93], abs=0.015)


def test_a_sequence_replays_below_its_capacity_and_is_lost_above():
    """So near α = 0.269, some sets of patterns are lost, so the figure is that of the median."""
    final_overlap = function_of("sequence", "final_overlap")
    at_the_edge = statistics.median(final_overlap(0.26, seed=seed) for seed in range(3))
    assert at_the_edge == pytest.approx(0.89, abs=0.04)
    assert final_overlap(0.1) > 0.99
    assert abs(final_overlap(0.27)) < 0.1


def test_parisis_memory_retains_most_at_a_bound_of_035(sweep_of):
    bounds = [0.2, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8]
    means = sweep_of("forgetting", bound=bounds).groupby("bound")["retained"].mean()
    expected = [0.040, 0.049, 0.053, 0.050, 0.038, 0.022, 0.008, 0]
    # A run is off by about 2 patterns in 400.
    assert means.tolist() == pytest.approx(expected, abs=0.008)


def test_the_flow_rule_stores_90_patterns_in_64_units(sweep_of):
    assert sweep_of("flow").query("load == 90")["stable"].tolist() == [1, 1, 1]


def test_links_between_modules_add_wiring_and_capacity(sweep_of):
    means = sweep_of("modular").groupby("between")[["wiring", "ec100"]].mean()
    assert means["wiring"].is_monotonic_increasing
    assert means["ec100"][0.3] > means["ec100"][0]


def test_there_are_more_false_memories_at_a_higher_load(sweep_of):
    means = sweep_of("false_memories").query("rule == 'hebb'").groupby("load")
    assert means["spurious"].mean().is_monotonic_increasing
    assert means["found"].mean()[3] > 0.6

"""Every built-in experiment at a small size, and the scoreboard."""

import math

import pytest
from commands import run_sweep
from PIL import Image

from amem_torch.cli.reproduce import reproduce
from amem_torch.report import plots
from amem_torch.report.papers import BEYOND_PAPERS, PAPERS, published_values
from amem_torch.report.papers.findings import Claim, PublishedValue
from amem_torch.results.schema import measures_in
from amem_torch.results.statistics import Estimate, Summary
from amem_torch.sweep.configs import Configs
from amem_torch.sweep.plan import make_plan

EXPERIMENTS = Configs().options_of("experiment")
SMALL = {
    "symmetry_fig2": "n=20 load=2,5",
    "symmetry": "n=20 load=4 threshold=1,2",
    "small_world_fig1": "rewire=0,1",
    "small_world_fig2": "rewire=0,1",
    "small_world_fig7": "n=20 load=3 dilution=0,0.5",
    "small_world_fig8": "n=20 load=4 dilution=0,0.5",
    "small_world": "n=30 k=10 load=3 rewire=0,1",
    "scaling_fig2": "n=40 k=8,16",
    "scaling_fig4": "n=20,40 k=10 load=3",
    "scaling": "n=20,40 k=10",
    "systematic": "n=40 k=10 load=3 rewire=0,0.5",
    "images_fig2": "side=10 k=12 rewire=0,1",
    "images_fig3": "side=10 k=12 sigma=2,5",
    "images": "side=10 k=12 sigma=2,5 rewire=0,1",
    "connectome": "topology=ring n=30 k=10 rewire=0.5 load=2,6",
    "wiring_frontier": "side=10 k=12 sigma=3 rewire=0.5 budget=3",
    "phase_diagram": "n=30 load=1,4 temperature=0,0.5",
    "one_pattern": "n=30 temperature=0.5,1.2",
    "dreaming": "n=30 load=3,9 sleep=10",
    "sparse_patterns": "n=60 load=4,8",
    "dales_law": "n=30 k=10 load=2,4 max_epochs=20",
    "worm_recall": "load=2,3",
    "rules": "side=6 k=12 sigma=3 load=3 rule=ll,hebb",
    "robust_wiring": "side=8 k=12 sigma=3 rewire=0.5 budget=3 max_sweeps=8 max_epochs=20",
    "smooth_map": "side=10 k=12 sigma=3 smoothness=2,8 target=0.9,1",
    "smooth_curves": "side=10 k=12 sigma=3 rewire=0.5 patterns=random,smooth",
}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_runs_at_a_small_size(tmp_path, monkeypatch, name):
    # Only its own figure is drawn: the default plots would double the time.
    monkeypatch.setattr(plots, "default_plots", lambda *_: {})
    small = next(line for start, line in SMALL.items() if name.startswith(start))
    rows = run_sweep(tmp_path, f"experiment={name} runs=1 {small}")
    for panel in Configs().experiment(name)[1]["figure"]["panels"]:
        measure = panel.get("colour", panel["y"])
        values = [float(row[measure]) for row in rows if row[measure]]
        assert values
        assert all(map(math.isfinite, values))
    assert Image.open(tmp_path / f"{name}.png").width > 600
    assert {value.ours.measure for value in published_values(name)} <= set(measures_in(rows))


def test_a_logarithmic_axis_is_labelled_in_plain_numbers(tmp_path, monkeypatch):
    figures = {}
    monkeypatch.setattr(plots, "save", lambda figure, path: figures.update({path.stem: figure}))
    monkeypatch.setattr("amem_torch.report.dashboard.write_dashboard", lambda *_: None)
    run_sweep(tmp_path, "experiment=scaling_paths runs=1 k=4 n=18,60")
    labels = figures["scaling_paths"].axes[0].get_xticklabels(which="both")
    shown = {label.get_text() for label in labels} - {""}
    assert {"20", "50"} <= shown
    assert all(text.replace(",", "").isdigit() for text in shown)


class AnyMeasure(dict):
    """Estimates that hold any measure."""

    def __contains__(self, name):
        return True

    def __missing__(self, name):
        return Estimate(self["mean"], 0.1)


def made_up_results(name):
    """A summary for each point, with `retrieved` falling to 0 at the highest load of each curve."""
    points = make_plan([f"experiment={name}"]).points
    curves = {point: str({**settings, "load": 0}) for point, settings in points.items()}
    by_load = sorted(points, key=lambda point: points[point].get("load", 0))
    last = {curves[point]: point for point in by_load}.values()
    return [
        Summary(
            point, settings, 2, AnyMeasure(mean=1 + place, retrieved=Estimate(point not in last, 0))
        )
        for place, (point, settings) in enumerate(points.items())
    ]


def test_every_finding_refers_to_points_of_the_full_experiments():
    results = {name: made_up_results(name) for name in EXPERIMENTS}
    for findings in (PAPERS | BEYOND_PAPERS).values():
        for finding in findings:
            assert math.isfinite(finding.ours.compute(results, finding.experiment).mean)


def test_verdicts_follow_the_stated_rule():
    number, claim = PublishedValue("", "", "0.60", None), Claim("", "", None, least=1)
    assert [number.verdict(Estimate(mean, 0.01)) for mean in (0.619, 0.62, 0.67)] == [
        "agrees",
        "close",
        "differs",
    ]
    assert [claim.verdict(Estimate(mean, 0.1)) for mean in (1.2, 1.05, 0.8)] == [
        "holds",
        "unclear",
        "fails",
    ]


@pytest.mark.usefixtures("no_views")
def test_the_scoreboard_reports_what_was_run(tmp_path):
    assert reproduce([f"out={tmp_path}", "experiment=symmetry_table3", "runs=4"]) == 0
    page = (tmp_path / "scoreboard.md").read_text(encoding="utf-8")
    assert "| table3 | 4 | symmetry, ll, T=10 | 0.983 | 0.98" in page
    assert "| 0.907 |  | not run |" in page

"""Which plots a sweep gets, what they show, and the refusal of a wrong figure."""

import numpy as np
import pytest
import yaml
from commands import read_rows

from amem_torch import AmemError, AmemWarning, plot_results, read_results, run_sweep
from amem_torch.cli.report import report


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plots")
    line = "topology=full n=40 rule=hebb metric=recall load=2,4,12 noise=0.1,0.3 runs=2"
    run_sweep(*line.split(), out=folder)
    return folder


def test_two_keys_get_heat_maps_and_constants_get_no_plot(out):
    names = {path.stem for path in out.glob("*.png")}
    assert {"overlap_vs_load", "exact_vs_load", "overlap_vs_load_and_noise"} <= names
    assert "wiring_vs_load" not in names


def test_wiring_is_plotted_only_along_keys_that_change_it(tmp_path):
    line = "topology=ring n=40 k=6 rewire=0,1 rule=hebb metric=stability load=1,2 runs=1"
    run_sweep(*line.split(), out=tmp_path)
    assert (tmp_path / "wiring_vs_rewire.png").exists()
    assert not (tmp_path / "wiring_vs_load.png").exists()


def test_a_heat_map_has_the_means_on_true_axes(out):
    mesh = plot_results(out, "load", "noise", colour="overlap").axes[0].collections[0]
    means = read_results(out).groupby(["noise", "load"])["overlap"].mean().tolist()
    assert mesh.get_array().ravel().tolist() == pytest.approx(means)
    assert mesh.get_coordinates()[0, :, 0].tolist() == [1, 3, 8, 16]


def test_a_filtered_frame_is_plotted_as_it_is(out):
    frame = read_results(out).query("noise == 0.3 and run == 1")
    figure = plot_results(frame, y="overlap")
    assert figure.axes[0].lines[0].get_ydata().tolist() == frame["overlap"].tolist()
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("kind", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_a_report_draws_the_chosen_plot_and_explains_its_table(out, capsys, kind, start):
    assert report([str(out), f"format={kind}", "x=noise", "y=exact"]) == 0
    assert (out / "plots" / f"exact_vs_noise.{kind}").read_bytes().startswith(start)
    assert "the share of bits flipped" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("panel", "words"),
    [
        ({"x": "load"}, "needs a y"),
        ({"y": "overlp"}, "did you mean overlap"),
        ({"y": "ec100"}, "no metric"),
        ({"x": "load", "y": "noise"}, "is a key"),
        ({"y": "overlap", "where": {"load": 3}}, "no point"),
    ],
)
def test_a_wrong_panel_is_refused(tmp_path, panel, words):
    experiment = {"sweeps": ["topology=full metric=recall load=2"], "figure": {"panels": [panel]}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(experiment))
    with pytest.raises(AmemError, match=words):
        run_sweep(experiment=str(tmp_path / "mine.yaml"), out=tmp_path / "out")


def test_a_measure_too_large_to_draw_is_summarised_and_left_out_of_the_plots(tmp_path):
    def large(memory, *, size=1.0):
        return {"large": np.array([size, size / 2])}

    keys = {"topology": "full", "n": 6, "rule": "hebb", "load": 1, "runs": 2, "batch": 2}
    with pytest.warns(AmemWarning, match="large is too large to draw"):
        run_sweep(**keys, metric=large, size=[1, 2, 1.6e308], out=tmp_path)
    with pytest.warns(AmemWarning, match="large is too large to draw"):
        assert plot_results(tmp_path, "size", "large").axes[0].get_ylim()[1] < 100
    last = read_rows(tmp_path / "summary.csv")[-1]
    assert float(last["large_mean"]) == pytest.approx(1.2e308)
    assert float(last["large_sd"]) == pytest.approx(0.8e308 / 2**0.5)

import os
import random
import subprocess

import networkx as nx
import numpy as np
import pytest
import torch
from commands import read_rows, run_script, run_sweep, script
from PIL import Image
from scipy import stats

from amem_torch import AmemError, AmemWarning, Memory, shapes, topologies
from amem_torch.cli.sweep import sweep
from amem_torch.sweep.plan import make_plan

pytestmark = pytest.mark.usefixtures("no_views")


def test_the_main_job(tmp_path):
    done = run_script("sweep", "topology=gaussian", "sigma=8,20,23", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (out,) = (tmp_path / "outputs").iterdir()
    rows, summary = read_rows(out / "runs.csv"), read_rows(out / "summary.csv")
    assert len(rows) == 90
    for point, wiring in zip(summary, (7.1, 15.0, 16.4), strict=True):
        values = [float(row["ec100"]) for row in rows if row["sigma"] == point["sigma"]]
        interval = stats.t.interval(0.95, 29, np.mean(values), stats.sem(values))
        assert (float(point["ec100_low"]), float(point["ec100_high"])) == pytest.approx(interval)
        assert float(point["ec100_sd"]) == pytest.approx(np.std(values, ddof=1))
        assert 16 <= float(point["ec100_mean"]) <= 19.5
        assert float(point["wiring_mean"]) == pytest.approx(wiring, abs=0.3)
        assert f"{np.mean(values):.2f} ±" in done.stdout
    assert {"ec100_vs_sigma.png", "ec100_vs_wiring.png"} <= {path.name for path in out.iterdir()}
    assert "90/90" in done.stderr


@pytest.mark.parametrize(
    "line",
    [
        "side=7 k=12 sigma=4 metric=ec100,ec,recall noise=0.1,0.3 load=3 threshold=2",
        "topology=diluted n=24 rule=km,hebb,storkey load=3 metric=radius,stability threshold=1",
        "topology=ring n=24 k=10 rewire=0.5 symmetric=true rule=sll,skm threshold=1 load=3 "
        "metric=radius_contiguous,stability,graph dynamics=sync",
        "topology=systematic n=40 k=10 rule=pseudoinverse load=4 metric=radius_first,stability,ec",
        "topology=designed side=7 k=8 budget=2 metric=ec100 threshold=2",
    ],
)
def test_one_answer_on_any_backend_batch_and_thread_count(tmp_path, line):
    ways = ["backend=cpu batch=1 threads=1", "backend=cpu batch=2 threads=3", "backend=torch"]
    line += " runs=3 max_sweeps=12" + " max_epochs=60" * ("pseudoinverse" not in line)
    first, *others = [run_sweep(tmp_path / str(n), f"{line} {way}") for n, way in enumerate(ways)]
    assert all(rows == first for rows in others)


def test_seeds_matter_and_global_random_state_is_untouched(tmp_path):
    def states():
        return random.getstate(), np.random.get_state()[1].tobytes(), torch.get_rng_state().tolist()

    before = states()
    rows = run_sweep(tmp_path, "side=10 k=9 seed=0,1 runs=2 patterns=shapes metric=ec,graph")
    assert states() == before
    assert len({row["wiring"] for row in rows}) == 4
    library = Memory(topologies.gaussian(10, k=9, sigma=8, seed=1)).measure("graph")
    assert library["wiring"] == float(rows[2]["wiring"])


def test_metrics_and_noise_levels_give_the_same_together_as_alone(tmp_path):
    base = "topology=ring n=50 k=14 rewire=0.5 load=4 runs=2"
    together = run_sweep(tmp_path / "all", f"{base} metric=[recall,radius] noise=0,0.4")
    alone = run_sweep(tmp_path / "one", f"{base} metric=recall noise=0.4")
    radius = run_sweep(tmp_path / "two", f"{base} metric=radius")
    assert [row["overlap"] for row in together] == ["1", "1", *(row["overlap"] for row in alone)]
    assert [row["radius"] for row in together] == [row["radius"] for row in radius] * 2


def test_a_key_is_swept_only_where_it_is_used():
    plan = make_plan(["topology=gaussian,torus", "sigma=8,8.0,9", "rewire=range(0,0.31,0.1)"])
    found = [(point.get("sigma"), point.get("rewire")) for point in plan.points.values()]
    assert found == [(8, None), (9, None), (None, 0), (None, 0.1), (None, 0.2), (None, 0.3)]
    with pytest.warns(AmemWarning, match="load=5 is not used by metric=ec100"):
        make_plan(["load=5"])


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("side=5 k=25", "k=25 must be below the 25 units"),
        ("topology=ring n=100 k=7", "k=7 must be even"),
        ("topology=torus k=7 symmetric=true", "k=7 cannot be symmetric"),
        ("sigma=8,0", "sigma=0 must be"),
        ("sigma=-1", "sigma=-1"),
        ("sigma=nan", "sigma=nan"),
        ("sigma=wide", "sigma=wide"),
        ("sigma=8,0.3", "sigma=0.3 is too small"),
        ("sigma=range(3,1)", "holds no values"),
        ("sigma=(", "is not a value"),
        ("sigma=null", "sigma=null"),
        ("sigam=8", "did you mean sigma"),
        ("gaussian", "key=value"),
        ("topology=ring sigma=8", "sigma=8 is not used by topology=ring"),
        ("topology=torus n=100", "n=100 is not used by topology=torus"),
        ("topology=full k=5", "k=5 is not used"),
        ("n=100 side=10", "not both"),
        ("topology=rnig", "topology=rnig is unknown"),
        ("metric=ec,radios", "metric=radios is unknown"),
        ("experiment=fig9", "experiment=fig9 is unknown"),
        ("patterns=file data=no/such/folder", "data=no/such/folder does not exist"),
        ("patterns=file", "needs data=PATH"),
        ("data=.", "not used by patterns=random"),
        ("topology=file", "needs graph=PATH"),
        ("rule=sll", "needs symmetric connections"),
        ("topology=ring rewire=0,0.1 rule=skm", "needs symmetric connections"),
        ("topology=torus rewire=1.5", "rewire=1.5"),
        ("patterns=shapes metric=radius load=200", "more than the 132"),
        ("patterns=shapes n=1000", "make no square"),
        ("topology=designed budget=2", "minimum of 2.465"),
        ("topology=full n=1000000", "would need 8,000.1 GB"),
        ("runs=0", "runs=0"),
        ("runs=2,3", "runs cannot be swept"),
        ("k=4.5", "k=4.5 must be a whole number"),
        ("seed=-1", "seed=-1"),
        ("bias=1", "bias=1"),
        ("backend=fortran", "backend=fortran"),
        ("device=cuda:99", "device=cuda:99 is not available"),
        ("device=abacus", "device=abacus is not available"),
        ("hydra/launcher=nothing", "hydra/launcher/nothing"),
    ],
)
def test_a_wrong_setting_is_refused_before_anything_runs(tmp_path, line, named):
    with pytest.raises(AmemError) as refusal:
        sweep([*line.split(), f"out={tmp_path / 'out'}"])
    assert named in str(refusal.value)
    assert "\n" not in str(refusal.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["sweep", "recall"])
def test_help_and_refusals_are_short_and_load_no_torch(tmp_path, command):
    for name in ("torch", "numba"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')")
    options = {"env": {"PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    refused, helped = (
        run_script(command, "k=4000", **options),
        run_script(command, "--help", **options),
    )
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert refused.stderr.startswith("error: k=4000")
    assert (helped.returncode, helped.stdout[:11]) == (0, "usage: amem")


def test_units_that_cannot_learn_are_counted(tmp_path, capsys):
    (row,) = run_sweep(tmp_path, "topology=ring n=50 k=4 load=40 metric=stability runs=1")
    assert (row["failed_units"], row["epochs"]) == ("50", "1000")
    assert "failed_units" in capsys.readouterr().out


def test_pictures_under_an_awkward_name_stay_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "=été (1), ${x}"
    (tmp_path / name).mkdir()
    for number, shape in enumerate(shapes(40)[:3]):
        Image.fromarray(shape.reshape(40, 40).numpy() < 0).save(tmp_path / name / f"{number}.png")
    (row,) = run_sweep(tmp_path / "out", "side=20 sigma=20 patterns=file runs=1", f"data={name}")
    assert (row["data"], row["ec100"], row["ec100_lower_bound"]) == (f"./{name}", "3", "1")


def test_faces(tmp_path):
    rows = run_sweep(tmp_path, "patterns=faces,random sigma=8 runs=3")
    faces, others = ([int(row["ec100"]) for row in part] for part in (rows[:3], rows[3:]))
    assert 0 < min(faces) <= max(faces) < min(others)


def test_a_graph_file_with_positions(tmp_path):
    graph = nx.cycle_graph(["a", "b", "c", "d"])
    for node, (x, y) in zip(graph, [(0, 0), (3, 0), (3, 1), (0, 1)], strict=True):
        graph.nodes[node].update(x=float(x), y=float(y))
    nx.write_graphml(graph, tmp_path / "g.graphml")
    line = f"topology=file graph={tmp_path / 'g.graphml'} rule=sll load=1 runs=1"
    (row,) = run_sweep(tmp_path / "out", f"{line} metric=graph,stability")
    assert (row["wiring"], row["stable"], float(row["path_length"])) == ("2", "1", 4 / 3)


def test_designed_wiring_wins_only_on_the_patterns_it_was_designed_for(tmp_path, capsys):
    line = "side=20 k=20 topology=designed,blind budget=4.5 runs=2 capacity=14"
    blind, _, designed, _ = run_sweep(tmp_path / "own", line)
    assert (
        "Cheapest for ec100 ≥ 14 on patterns=random: topology=designed" in capsys.readouterr().out
    )
    fresh, _ = run_sweep(
        tmp_path / "fresh", "side=20 k=20 topology=designed budget=4.5 runs=2 wired_for=15"
    )
    assert int(designed["ec100"]) > 2 * max(int(blind["ec100"]), int(fresh["ec100"]))
    assert blind["chosen"].startswith("topology=")


@pytest.mark.parametrize(
    ("argument", "values"),
    [
        ("rewire=range(0,0.4,0.1)", [0, 0.1, 0.2, 0.3]),
        ("rewire=range(0,0.5,0.1)", [0, 0.1, 0.2, 0.3, 0.4]),
        ("rewire=range(0.3,-0.01,-0.1)", [0.3, 0.2, 0.1, 0]),
        ("rewire=sort(range(0.5,0,-0.2))", [0.1, 0.3, 0.5]),
        ("rewire=range(start=0.07,stop=0.28,step=0.07)", [0.07, 0.14, 0.21]),
        ("k=sort(range(10,15,2),reverse=true)", [14, 12, 10]),
        ("seed=range(3)", [0, 1, 2]),
    ],
)
def test_a_range_is_exact_and_leaves_out_its_stop(argument, values):
    points = make_plan(["topology=ring", argument]).points.values()
    assert [point[argument.partition("=")[0]] for point in points] == values


@pytest.mark.parametrize("bounds", ["0,1,0", "0,inf", "0,1e9,1e-9"])
def test_an_endless_range_is_refused(bounds):
    with pytest.raises(AmemError, match="sigma"):
        make_plan([f"sigma=range({bounds})"])


def test_a_command_outlives_a_closed_pipe(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(script("sweep", "--help"), stdout=writing, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, b"")
    # It prints before it writes its picture.
    command = script("recall", "side=6", "k=8", "load=1", "patterns=random", f"out={tmp_path}")
    assert subprocess.run(command, stdout=writing, stderr=writing).returncode == 0
    os.close(writing)
    assert (tmp_path / "recall.png").exists()

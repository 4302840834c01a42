"""Sweeps from Python, and the habits of Hydra."""

import runpy
import sys
from dataclasses import MISSING
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import yaml
from commands import ROOT
from hydra.core.global_hydra import GlobalHydra

from amem_torch import AmemError, read_results, rules, run_sweep
from amem_torch.cli.sweep import sweep
from amem_torch.results.schema import GROUPS
from amem_torch.sweep.configs import Configs
from amem_torch.sweep.plan import make_plan

pytestmark = [
    pytest.mark.usefixtures("in_own_folder"),
    pytest.mark.filterwarnings("error::amem_torch.AmemWarning"),
]
WANTED = ["topology=ring", "n=40", "k=8,12", "rule=hebb"]


@pytest.fixture
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())


@pytest.mark.parametrize("group", GROUPS)
def test_each_choice_has_a_config_with_its_own_keys(group):
    kind = GROUPS[group]
    for name, choice in kind.built_in().items():
        filed, declared = Configs().choice(group, name), choice.defaults()
        assert filed.keys() - {group} == declared.keys() - kind.declared().keys()
        assert choice.summary().endswith(".")
        if group != "topology":  # Memory takes the class's defaults, and a sweep the config's
            assert all(declared[key] in (filed[key], MISSING) for key in filed.keys() - {group})


@pytest.mark.usefixtures("no_views")
def test_python_and_the_command_share_a_folder():
    assert sweep([*WANTED, "runs=2", "out=out"]) == 0
    parts = {path: path.stat().st_mtime_ns for path in Path("out/parts").iterdir()}
    frame = run_sweep(
        topology="ring", n=40, k=range(12, 17, 4), rule="hebb", runs=2, out=Path("out")
    )
    assert frame["k"].tolist() == [12, 12, 16, 16]
    assert all(path.stat().st_mtime_ns == time for path, time in parts.items())
    stored = pd.read_csv("out/runs.csv")
    pd.testing.assert_frame_equal(read_results("out"), stored, check_dtype=False)
    with pytest.raises(AmemError, match=r"holds no runs\.csv"):
        read_results("nowhere")


@pytest.mark.usefixtures("no_views")
def test_a_key_that_is_off_changes_no_point_and_is_named_beside_those_that_have_it_on():
    keys = {"topology": "full", "n": 30, "metric": "recall", "load": 2, "runs": 1}
    plain = run_sweep(**keys)
    off = {"temperature": 0, "lesion": 0, "unit_bias": False, "shuffle": "none", "criterion": 0.9}
    assert run_sweep(**keys, **off, inhibitory=None).equals(plain)
    both = run_sweep(**keys, temperature=[0, 0.5], out="both")
    assert (both["temperature"].tolist(), both["point"][0]) == ([0, 0.5], plain["point"][0])
    assert pd.read_csv("both/summary.csv")["temperature"].tolist() == [0, 0.5]


@pytest.mark.usefixtures("no_views")
def test_a_rule_object_gives_the_rows_of_its_name_and_keys():
    keys = {"topology": "full", "n": 20, "metric": "stability", "load": 3, "runs": 2}
    named = run_sweep(rule="ll", threshold=[2, 5], lesion=0.25, **keys, out="named")
    objects = [rules.ll(threshold=threshold, lesion=0.25) for threshold in (2, 5)]
    assert run_sweep(rule=objects, **keys, out="objects").equals(named)
    # Keys that are given replace the object's own.
    assert run_sweep(rule=objects[0], threshold=[2, 5], **keys, out="replaced").equals(named)
    with pytest.raises(AmemError, match="needs symmetric connections"):
        run_sweep(rule=rules.sll())


@pytest.mark.usefixtures("no_views")
def test_inside_another_hydra_program():
    write({"theirs/app.yaml": "k: [8, 12]\n"})
    with hydra.initialize_config_dir(str(Path("theirs").resolve()), version_base="1.2"):
        theirs = GlobalHydra.instance()
        frame = run_sweep(experiment="scaling_fig2", n=40, runs=1, **hydra.compose("app"))
        assert GlobalHydra.instance() is theirs
        assert hydra.compose("app").k == frame["k"].tolist()


def test_a_refusal_under_runpy_leaves_the_host_alive(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["sweep.py", "sigma=0"])
    monkeypatch.setattr("os._exit", lambda _: pytest.fail("ended the process"))
    for fault, status in ((None, 2), (KeyboardInterrupt, 130)):
        if fault:
            monkeypatch.setattr("amem_torch.cli.sweep.make_plan", interrupt)
        with pytest.raises(SystemExit) as end:
            runpy.run_path(str(ROOT / "scripts" / "sweep.py"), run_name="__main__")
        assert end.value.code == status


def interrupt(arguments):
    raise KeyboardInterrupt


PLAIN = "topology: ring\nn: 40\nk: [8, 12]\nrule: hebb\n"
COMPOSED = """# @package _global_
defaults:
  - override /topology: ring
  - override /rule: hebb
n: 40
"""


@pytest.mark.parametrize(
    ("files", "line"),
    [
        ({"mine.yaml": PLAIN}, "experiment=mine.yaml"),
        (
            {"a b/mine.yml": PLAIN.replace("\n", "\r\n").encode("utf-8-sig")},
            "experiment=a\tb/mine.yml",
        ),
        ({"mine.yaml": COMPOSED + "k: 8,12\n"}, "experiment=mine.yaml"),
        ({"c/experiment/mine.yaml": PLAIN}, "--config-dir c +experiment=mine"),
        ({"c/experiment/mine.yaml": COMPOSED + "k: range(8,13,4)"}, "-cd=c experiment=mine"),
        (
            {"c/experiment/mine.yaml": COMPOSED + "hydra: {sweeper: {params: {k: '8,12'}}}"},
            "--config-dir c experiment=mine",
        ),
        ({"c/mine.yaml": PLAIN}, "--config-dir c --config-name mine"),
        ({"c/config.yaml": PLAIN}, "--config-dir c"),
        ({"mine.yaml": PLAIN}, "--config-name mine.yaml"),
        ({"c/mine.yaml": "defaults: [config, _self_]\n" + PLAIN}, "-cd c -cn mine"),
        (
            {"c/mine.yaml": "defaults: [config, {override topology: ring}, _self_]\nn: 40\nk: 2"},
            "-cd c -cn mine k=8,12 rule=hebb",
        ),
        (
            {"c/topology/small.yaml": "topology: ring\nn: 40"},
            "-cd c topology=small k=8,12 rule=hebb",
        ),
        ({"m.yaml": PLAIN.replace("[8, 12]", "${ks}") + "ks: [8, 12]"}, "experiment=m.yaml"),
        ({"m.yaml": "topology: gaussian\nsigma: 3\n"}, "experiment=m.yaml " + " ".join(WANTED)),
        ({}, "topology=ring n=${oc.env:UNITS} k=8,12 rule=glob(h*)"),
    ],
)
def test_every_way_of_asking_gives_the_same_points(monkeypatch, files, line):
    monkeypatch.setenv("UNITS", "40")
    write(files)
    arguments = [argument.replace("\t", " ") for argument in line.split(" ")]
    assert make_plan(arguments).points == make_plan(WANTED).points


def test_interpolation_follows_each_point():
    plan = make_plan(["side=10,20", "k=${side}", "sigma=${k}", "out=o/${topology}-${runs}"])
    assert [(p["k"], p["sigma"]) for p in plan.points.values()] == [(10, 10), (20, 20)]
    assert plan.out == Path("o/gaussian-30")
    assert (
        make_plan(["hydra.run.dir=here"]).out
        == make_plan(["hydra.sweep.dir=here"]).out
        == Path("here")
    )


def test_a_glob_or_an_array_names_several_choices():
    values = make_plan(["topology=full", "rule=glob(*)", "dynamics=glob(*)"]).values()
    assert values["rule"] == list(GROUPS["rule"].built_in())
    assert values["dynamics"] == ["async", "sync"]
    from_array = make_plan([], {"dynamics": np.array(["async", "sync"])})
    assert from_array.values()["dynamics"] == ["async", "sync"]


def test_cfg_job_prints_a_config_that_asks_the_same(capsys):
    assert sweep([*WANTED, "metric=ec,graph", "runs=3", "--cfg", "job"]) == 0
    text = capsys.readouterr().out
    assert (yaml.safe_load(text)["k"], list(Path().iterdir())) == ([8, 12], [])
    with pytest.raises(AmemError, match="only for amem-sweep"):
        run_sweep(*WANTED, "--cfg", "job")
    write({"again.yaml": text})
    again = make_plan(["experiment=again.yaml"])
    assert (again.points, again.options.runs) == (make_plan([*WANTED, "metric=ec,graph"]).points, 3)


@pytest.mark.parametrize("figure", ["", "figure: {title: Mine, panels: [{x: k, y: ec100}]}"])
def test_an_outside_experiment_is_run_and_drawn(figure):
    write({"mine.yaml": f"{PLAIN}runs: 2\n{figure}"})
    assert sweep(["experiment=mine.yaml"]) == 0
    assert read_results("outputs/mine")["experiment"].tolist() == ["mine"] * 4
    assert Path("outputs/mine/mine.png").exists() == bool(figure)


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("", "hydra/sweeper=optuna", "hydra/sweeper=optuna cannot take effect"),
        ("", "hydra.job.chdir=true", "cannot take effect"),
        ("", "hydra.job.name=x", "only with hydra/launcher"),
        ("", "hydra.run.dir=a out=b", "give only one"),
        ("", "topology.sigma=8", "write sigma"),
        ("", "--cfg hydra", "take --cfg job"),
        ("", "--config-dir nowhere", "is not a folder"),
        ("", "--config-name nothing", "nothing"),
        ("", "k=${nothing}", "nothing"),
        ("", "k=glob(*)", "nothing to match"),
        ("", "experiment=nothing.yaml", "does not exist"),
        ("sigam: 3", "experiment=m.yaml", "did you mean sigma"),
        ("topology: ring\nsigma: 3", "experiment=m.yaml", "sigma=3 is not used by topology=ring"),
        ("topology: {sigma: 3}", "experiment=m.yaml", "write sigma"),
        ("k: [1", "experiment=m.yaml", "m.yaml: while parsing"),
        ("- k", "experiment=m.yaml", "key: value"),
        ("hydra: {job: {chdir: true}}", "experiment=m.yaml", "cannot take effect"),
        ("", "temperature=1", "ec100 needs probes that come exactly to rest"),
        ("", "temperature=1 metric=radius", "take metric=ec or recall"),
        ("", "temperature=1 metric=stability", "recalls nothing"),
        ("", "lesion=0.5 metric=graph", "trains nothing"),
        ("", "topology=full rule=sll inhibitory=0.2", "makes w_ij equal w_ji"),
    ],
)
def test_whatever_cannot_take_effect_is_refused(text, line, message):
    write({"m.yaml": text})
    with pytest.raises(AmemError) as refusal:
        sweep(line.split())
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value)
    assert not Path("outputs").exists()


def test_a_path_is_a_path():
    Path("~x.csv").write_text("a,b\nb,c\nc,a\n")
    Path("exp.YAML").write_text("topology: file\ngraph: ./~x.csv\nout: 2024\n")
    plan = make_plan(["experiment=exp.YAML"])
    assert (plan.out, [p.topology.units for p in plan.points.values()]) == (Path("2024"), [3])


def test_an_experiment_that_includes_itself_is_refused():
    Path("loop.yaml").write_text("defaults: [loop, _self_]\nk: 8\n")
    with pytest.raises(AmemError, match=r"loop\.yaml includes itself"):
        make_plan(["experiment=loop.yaml"])

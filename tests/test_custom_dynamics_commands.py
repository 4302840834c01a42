"""A user's dynamics in sweeps, launchers, config files and amem-recall."""

import sys
from pathlib import Path

import pytest
from commands import run_sweep
from PIL import Image

import amem_torch
from amem_torch import AmemError
from amem_torch.cli.recall import recall
from amem_torch.cli.sweep import sweep
from amem_torch.sweep.plan import make_plan

pytestmark = pytest.mark.usefixtures("no_views")

NETWORK = "topology=full n=36 rule=hebb load=3"
SMALL = f"{NETWORK} metric=recall,stability noise=0.2 runs=3"
FUNCTIONS = """
import torch

def sticky(states, fields, *, inertia=0.0):
    return torch.where(fields.abs() <= inertia, states, fields.sign())

def takes_temperature(states, fields, *, temperature=0): ...
def takes_max_sweeps(states, fields, *, max_sweeps): ...
def takes_dynamics(states, fields, *, dynamics="async"): ...

def clashing_rule(patterns, sources, mask, *, max_sweeps=5): ...
"""


@pytest.fixture(autouse=True)
def functions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (path := tmp_path / "updates.py").write_text(FUNCTIONS)
    yield path
    sys.modules.pop("updates", None)


def measures(rows):
    settings = ("dynamics", "dynamics_hash", "own_keys", "inertia", "point")
    return [{name: value for name, value in row.items() if name not in settings} for row in rows]


def test_its_argument_is_swept(tmp_path):
    rows = run_sweep(tmp_path / "own", f"{SMALL} dynamics=updates.sticky inertia=0,1000")
    assert measures(rows[:3]) == measures(run_sweep(tmp_path / "sync", f"{SMALL} dynamics=sync"))
    # No unit moves, so the 7 flipped bits of 36 stay.
    assert [float(row["overlap"]) for row in rows[3:]] == pytest.approx([1 - 2 * 7 / 36] * 3)


@pytest.mark.skipif(sys.platform == "win32", reason="submitit needs POSIX")
def test_a_launcher_gives_the_same_rows(tmp_path):
    line = f"{SMALL} dynamics=updates.sticky inertia=0,0.5"
    launched = run_sweep(tmp_path / "launched", f"{line} hydra/launcher=submitit_local")
    assert list(tmp_path.glob("launched/launcher/*/ended-0.json"))
    assert launched == run_sweep(tmp_path / "plain", line)


@pytest.mark.parametrize(
    ("files", "line"),
    [
        ({"m.yaml": "dynamics: [sync, updates.sticky]\ninertia: 2"}, "experiment=m.yaml"),
        (
            {"m.yaml": "sweeps: [dynamics=sync, dynamics=updates.sticky inertia=2]"},
            "experiment=m.yaml",
        ),
        (
            {"c/dynamics/slow.yaml": "dynamics: updates.sticky\ninertia: 2"},
            "-cd c dynamics=glob(*,exclude=async)",
        ),
        (
            {
                "c/dynamics/slow.yaml": "dynamics: updates.sticky\ninertia: 2",
                "c/m.yaml": "defaults: [config, {override dynamics: slow}, _self_]\n"
                "sweeps: ['', dynamics=sync]",
            },
            "-cd c -cn m",
        ),
    ],
)
def test_config_files_give_the_points_of_the_command_line(files, line):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    wanted = make_plan(["dynamics=sync,updates.sticky", "inertia=2"]).points
    assert [point.get("inertia") for point in wanted.values()] == [None, 2]
    assert make_plan(line.split()).points == wanted


def test_resuming_keeps_runs_until_the_function_changes(tmp_path, functions):
    def parts():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/parts/*")}

    line = f"{SMALL} dynamics=updates.sticky"
    first, stored = run_sweep(tmp_path / "out", line), parts()
    functions.write_text(f"# A comment changes nothing.\n{FUNCTIONS}")
    assert (run_sweep(tmp_path / "out", line), parts()) == (first, stored)

    functions.write_text(FUNCTIONS.replace("fields.sign()", "states"))
    both = run_sweep(tmp_path / "out", line)
    new = [row for row in both if row["dynamics_hash"] != first[0]["dynamics_hash"]]
    assert [row for row in both if row not in new] == first
    assert [float(row["overlap"]) for row in new] == pytest.approx([1 - 2 * 7 / 36] * 3)


def test_the_recall_command_takes_it(capsys):
    def printed(line):
        assert recall(f"{NETWORK} patterns=random noise=0.2 {line}".split()) == 0
        return capsys.readouterr().out

    built_in = printed("dynamics=sync")
    assert "3 of 3 restored exactly" in built_in
    assert printed("dynamics=updates.sticky") == built_in.replace("=sync", "=updates.sticky")
    frozen = printed("dynamics=updates.sticky inertia=1000")
    assert frozen.count("spurious after 0 sweeps, 7 wrong bits") == 3
    printed("dynamics=updates.sticky animate=true out=page.html")
    with Image.open("page.gif") as animation:
        assert animation.n_frames > 1
    assert "dynamics=updates.sticky" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", [sweep, recall])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("dynamics=updates.takes_temperature", "argument temperature, .* rename it"),
        ("dynamics=updates.takes_max_sweeps", "argument max_sweeps, .* rename it"),
        ("dynamics=updates.takes_dynamics", "argument dynamics, .* rename it"),
        ("rule=updates.clashing_rule", "max_sweeps=5, but another part has max_sweeps=100"),
        ("dynamics=updates.sticky temperature=1", "is for dynamics=async or sync"),
        ("dynamics=sync inertia=1", "inertia is not a known key"),
    ],
)
def test_keys_that_cannot_take_effect_are_refused(command, line, message):
    with pytest.raises(AmemError, match=message):
        command(line.split())
    assert not Path("outputs").exists()


def test_other_functions_are_given_the_keys_of_the_dynamics():
    def echo(memory, *, dynamics, temperature, max_sweeps=100):
        given = {"is_sync": dynamics == "sync", "heat": temperature, "cap": max_sweeps}
        return {name: [value] * memory.runs for name, value in given.items()}

    keys = {"dynamics": ["async", "sync"], "temperature": 0.5, "max_sweeps": 7}
    frame = amem_torch.run_sweep(*NETWORK.split(), metric=echo, runs=1, **keys)
    assert frame[["is_sync", "heat", "cap"]].values.tolist() == [[0, 0.5, 7], [1, 0.5, 7]]

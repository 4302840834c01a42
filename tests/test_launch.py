"""Launchers: jobs that die or outlive their command, GPUs, and the program that calls us."""

import json
import logging
import os
import subprocess
import sys
from types import SimpleNamespace

import hydra
import pytest
import torch
from commands import read_rows, run_sweep
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

import amem_torch
from amem_torch.cli.sweep import sweep
from amem_torch.jit import stopwatch
from amem_torch.sweep import jobs, launch
from amem_torch.sweep.jobs import JobFolder, run_job
from amem_torch.sweep.plan import make_plan

pytestmark = [
    pytest.mark.usefixtures("no_views"),
    pytest.mark.skipif(sys.platform == "win32", reason="submitit needs POSIX"),
]
SMALL = "side=8 k=12 runs=2"
# From Python 3.14 on, argparse looks into each help text at once, and Hydra's is not a string.
ARGPARSE_OF_3_14 = """
import argparse
add = argparse._ActionsContainer.add_argument
def checked(*names, **options):
    "%" in (options.get("help") or "")
    return add(*names, **options)
argparse._ActionsContainer.add_argument = checked
"""


class Cluster:
    """A script stands for sbatch. Whenever squeue is asked, the next of `events` happens first."""

    def __init__(self, out):
        self.out, self.events, self.states = out, [], {}

    def jobs(self):
        folders = [JobFolder(path.parent) for path in self.out.glob("launcher/*/slurm.json")]
        return {name: (each, n) for each in folders for n, name in enumerate(each.read("slurm"))}

    def finish(self, name):
        folder, number = self.jobs()[name]
        on_change = stopwatch.on_change
        run_job(folder, SimpleNamespace(job=number))
        stopwatch.on_change, self.states[name] = on_change, "COMPLETED"

    def squeue(self, command, **options):
        name, event = self.events.pop(0) if self.events else (None, None)
        if event == "interrupt":
            raise KeyboardInterrupt
        if event == "outage":
            return subprocess.CompletedProcess(command, 1, "", "Unable to contact slurm controller")
        if event == "finish":
            self.finish(name)
        elif event:
            self.states[name] = event
        states = {name: self.states.get(name, "PENDING") for name in self.jobs()}
        lines = [f"{name} {state}\n" for name, state in states.items() if state != "forgotten"]
        return subprocess.CompletedProcess(command, 0, "".join(lines), "")

    def sweep(self, sigmas):
        line = f"{SMALL} sigma={sigmas} hydra/launcher=submitit_slurm"
        return sweep([*line.split(), f"out={self.out}"])


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    count = 'echo >> "$0.calls"; echo Submitted batch job $(wc -l < "$0.calls")'
    for name, text in (("sbatch", count), ("srun", "")):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "sitecustomize.py").write_text(ARGPARSE_OF_3_14)
    for name in ("PATH", "PYTHONPATH"):
        monkeypatch.setenv(name, str(tmp_path), prepend=os.pathsep)
    fake = Cluster(tmp_path / "out")
    commands = SimpleNamespace(run=fake.squeue, TimeoutExpired=subprocess.TimeoutExpired)
    monkeypatch.setattr(jobs, "subprocess", commands)
    monkeypatch.setattr(jobs, "_LONGEST_GAP", 0)
    monkeypatch.setattr(jobs, "_SHORTEST_GAP", 0)
    monkeypatch.setattr(launch, "_SLURM_PAUSE", 0.01)
    monkeypatch.setattr("amem_torch.errors._said", set())
    return fake


def test_only_dead_jobs_are_named_and_the_others_are_awaited(cluster, capsys):
    cluster.events = [("1_0", "OUT_OF_MEMORY"), ("1_3", "forgotten"), (None, "outage")]
    # A job that is requeued looks over for a moment.
    cluster.events += [("1_1", "PREEMPTED"), ("1_1", "PENDING"), *[(None, None)] * 3]
    cluster.events += [("1_1", "finish"), ("1_2", "finish")]
    with pytest.warns(amem_torch.AmemWarning, match="Unable to contact"):
        assert cluster.sweep("3,4,5,6") == 1
    errors = [line for line in capsys.readouterr().err.splitlines() if line.startswith("error")]
    assert [line.partition(";")[0] for line in errors] == [
        "error: the point sigma=3 failed: its Slurm job 1_0 ended early (out of memory)",
        "error: the point sigma=6 failed: its Slurm job 1_3 ended early (gone)",
    ]
    assert [row["sigma"] for row in read_rows(cluster.out / "runs.csv")] == ["4", "4", "5", "5"]


def test_a_point_is_not_submitted_again_while_its_job_lives(cluster, tmp_path):
    cluster.events = [("1_0", "finish"), ("1_1", "CANCELLED"), (None, "interrupt")]
    with pytest.raises(KeyboardInterrupt):
        cluster.sweep("3,4,5")
    cluster.events = [(None, None)] * 2 + [(job, "finish") for job in ("2_0", "2_1", "1_2")]
    assert cluster.sweep("3,4,5,6") == 0
    rows = read_rows(cluster.out / "runs.csv")
    sigma_of = {row["point"]: row["sigma"] for row in rows}
    resubmitted = cluster.jobs()["2_0"][0].shares()
    assert [sigma_of[point] for share in resubmitted for point in share] == ["4", "6"]
    assert rows == run_sweep(tmp_path / "plain", f"{SMALL} sigma=3,4,5,6")


def test_the_files_of_an_earlier_launch_keep_their_format(cluster):
    first, second = make_plan([*SMALL.split(), "sigma=3,4"]).points
    earlier = cluster.out / "launcher" / "20260101-120000-x"
    earlier.mkdir(parents=True)
    (earlier / "shares.json").write_text(json.dumps([{first: [0, 1]}, {second: [0, 1]}]))
    (earlier / "slurm.json").write_text('["7_0", "7_1"]')
    cluster.events = [(None, None), ("7_0", "TIMEOUT"), ("7_1", "TIMEOUT")]
    assert cluster.sweep("3,4") == 1
    assert list(cluster.out.glob("launcher/*/")) == [earlier]
    ended = json.loads((earlier / "ended-1.json").read_text())
    assert (list(ended["failures"]), ended["warnings"]) == ([second], [])


def test_a_refusal_by_sbatch_is_passed_on(cluster, tmp_path, capsys):
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho invalid partition specified >&2; exit 1\n")
    assert cluster.sweep("3") == 1
    assert "invalid partition specified" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("ours", "asked", "shown"),
    [(None, "null", None), ("2,3", "null", "2,3"), ("2,3", 1, "2"), (None, 2, "0,1"), ("2", 0, "")],
)
def test_local_workers_see_the_gpus_that_we_see(monkeypatch, ours, asked, shown):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if ours:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", ours)
    monkeypatch.setattr(launch, "_takes_a_gpu", lambda options: True)
    monkeypatch.setattr(launch, "available_cores", lambda: 8)
    plan = make_plan(["hydra/launcher=submitit_local", f"hydra.launcher.gpus_per_node={asked}"])
    launcher = launch.launcher_of(plan)
    assert launcher.environment == {"CUDA_VISIBLE_DEVICES": shown}
    assert launcher.workers == (1 if shown != "" else 8)


def test_a_local_launch_from_a_hydra_program(tmp_path, monkeypatch):
    def gpu_seen(memory):
        return {"gpu": torch.tensor([int(os.environ["CUDA_VISIBLE_DEVICES"])])}

    def state():
        hydras = GlobalHydra.instance().hydra, OmegaConf.create({"x": "${now:}"}).x
        return hydras, dict(os.environ), os.getcwd(), [*sys.argv], [*logging.root.handlers]

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "7")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        OmegaConf.register_new_resolver("now", lambda: "the program's own", replace=True)
        before = state()
        keys = {"side": 8, "k": 12, "runs": 1, "load": 2, "metric": gpu_seen, "out": tmp_path}
        try:
            frame = amem_torch.run_sweep("hydra/launcher=submitit_local", **keys)
            assert state() == before
        finally:
            OmegaConf.clear_resolver("now")
    assert frame["gpu"].tolist() == [7]


def test_the_compiling_of_workers_is_said_once_here(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("amem_torch.errors._said", set())
    folder, before = JobFolder(tmp_path), stopwatch.seconds()
    steps = [(0, True), (1, True), (0, False), (1, False), (0, True)]
    launch._wait([folder], lambda: steps and not folder.set_compiling(*steps.pop(0)), 0)
    assert capsys.readouterr().err.count("compiling") == 1
    assert before < stopwatch.seconds() == stopwatch.seconds()


@pytest.mark.skipif(sys.platform != "linux", reason="names must be Unicode there")
def test_submitit_takes_any_name_for_a_folder(tmp_path):
    (home := tmp_path / "home").mkdir()
    out = home / os.fsdecode(b"50%j %a \xe9")
    rows = run_sweep(out, "topology=full n=4 metric=graph runs=1 hydra/launcher=submitit_local")
    assert len(rows) == 1
    assert list(home.iterdir()) == [out]
    assert list(out.glob("launcher/*/.submitit/*/*.out"))


def test_slurm_is_given_no_percent_sign_of_the_users(cluster, tmp_path):
    cluster.out = tmp_path / "50%j"
    cluster.events = [("1_0", "finish"), ("1_1", "finish")]
    assert cluster.sweep("3,4") == 0
    script = next(cluster.out.glob("launcher/*/.submitit/*/*.sh"))
    assert "50%j" not in script.read_text()
    assert not list(tmp_path.glob(".amem*"))


def test_stored_runs_are_checked_by_a_job_and_not_on_the_login_node(cluster, monkeypatch):
    def on_node(memory):
        return {"node": [int(os.environ["NODE"])] * memory.runs}

    def run_every_job(command, **options):
        monkeypatch.setenv("NODE", "2")
        for path in cluster.out.rglob("job-0.pickle"):
            run_job(JobFolder(path.parent), SimpleNamespace(job=0))
        return subprocess.CompletedProcess(command, 0, "", "")

    keys = {"side": 8, "k": 12, "runs": 1, "load": 2, "metric": on_node, "out": cluster.out}
    monkeypatch.setenv("NODE", "1")
    amem_torch.run_sweep(**keys)
    monkeypatch.setattr(stopwatch, "on_change", stopwatch.on_change)
    monkeypatch.setattr(jobs.subprocess, "run", run_every_job)
    with pytest.warns(amem_torch.AmemWarning, match="node was 1 and is now 2"):
        frame = amem_torch.run_sweep("hydra/launcher=submitit_slurm", **keys)
    assert frame["node"].tolist() == [2]

"""Never lose a run, and never mix two settings."""

import errno
import json
import os
import pickle
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from commands import FIXTURES, read_rows, run_script, run_sweep, script

from amem_torch import AmemError, __version__
from amem_torch.cli.report import report
from amem_torch.cli.sweep import sweep
from amem_torch.results.folder import ResultFolder
from amem_torch.sweep import runner

pytestmark = pytest.mark.usefixtures("no_views")
SMALL = "side=8 k=12 sigma=3,5"
LONG = ["side=30", "k=30", "sigma=4,8", "runs=150", "batch=2"]


@pytest.fixture
def measured(monkeypatch):
    """The (sigma, run) pairs that really get computed."""
    done, measure = [], runner.measure

    def spy(tasks, backend):
        done.extend((task.first["sigma"], run) for task in tasks for run in task.runs)
        return measure(tasks, backend)

    monkeypatch.setattr(runner, "measure", spy)
    return done


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run_sweep(tmp_path_factory.mktemp("unbroken"), " ".join(LONG))


def test_only_what_is_missing_is_run(tmp_path, measured):
    run_sweep(tmp_path / "grown", f"{SMALL} runs=2")
    measured.clear()
    grown = run_sweep(tmp_path / "grown", f"{SMALL},7 runs=3")
    assert sorted(measured) == [(3, 2), (5, 2), (7, 0), (7, 1), (7, 2)]
    assert grown == run_sweep(tmp_path / "whole", f"{SMALL},7 runs=3")
    manifest = json.loads((tmp_path / "grown" / "manifest.json").read_text())
    assert (manifest["format"], manifest["sweeps"][1]["package_version"]) == (1, __version__)
    assert manifest["sweeps"][1]["config"]["sigma"] == [3, 5, 7]


def test_other_settings_and_changed_data_never_mix(tmp_path):
    data, rng = tmp_path / "data.npy", np.random.default_rng(0)
    line = f"side=8 k=12 runs=2 patterns=file data={data}"
    for more in ("", "", "threshold=3"):
        if not more:
            np.save(data, rng.integers(0, 2, (9, 64)))
        rows = run_sweep(tmp_path / "out", f"{line} {more}")
    assert [point["runs"] for point in read_rows(tmp_path / "out" / "summary.csv")] == ["2"] * 3
    assert len({row["data_hash"] for row in rows}) == 2


def stop_after(out, parts, how):
    # Started in the background, we ignore SIGINT, and a child inherits that but not a handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    child = subprocess.Popen(
        script("sweep", *LONG, f"out={out}"), stderr=subprocess.PIPE, text=True
    )
    signal.signal(signal.SIGINT, before)
    while len(list(out.glob("parts/*.csv"))) < parts and child.poll() is None:
        time.sleep(0.002)
    child.send_signal(how)
    return child.communicate()[1], child.returncode


def test_a_stopped_sweep_resumes_to_the_same_rows(tmp_path, unbroken):
    for parts, how, status in (
        (5, signal.SIGKILL, -9),
        (30, signal.SIGINT, 130),
        (60, signal.SIGKILL, -9),
    ):
        errors, returned = stop_after(tmp_path, parts, how)
        assert returned == status
        assert "Traceback" not in errors
        assert sum(map(len, ResultFolder.open(tmp_path).rows.values())) >= 2 * parts
        # On a busy machine, the first kill can come before the first merge.
        if how == signal.SIGINT or (tmp_path / "runs.csv").exists():
            assert all(row in unbroken for row in read_rows(tmp_path / "runs.csv"))
    assert run_sweep(tmp_path, " ".join(LONG)) == unbroken


def test_two_sweeps_share_a_folder(tmp_path, unbroken):
    lines = [[*LONG, "sigma=8", "batch=3"], [*LONG, "runs=100"], [*LONG, "sigma=4"]]
    children = [subprocess.Popen(script("sweep", *line, f"out={tmp_path}")) for line in lines]
    assert [child.wait() for child in children] == [0, 0, 0]
    assert read_rows(tmp_path / "runs.csv") == unbroken


def test_a_full_disk_keeps_every_finished_run(tmp_path, monkeypatch):
    whole, syncs = run_sweep(tmp_path / "whole", f"{SMALL} runs=6"), iter(range(5))

    def fill_up(descriptor):
        if next(syncs, None) is None:
            os.ftruncate(descriptor, 40)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(OSError, match="No space left"):
            run_sweep(tmp_path / "full", f"{SMALL} runs=6 batch=1 threads=1")
    assert 0 < sum(map(len, ResultFolder.open(tmp_path / "full").rows.values())) < 12
    assert run_sweep(tmp_path / "full", f"{SMALL} runs=6") == whole


def test_a_failing_point_is_named_and_the_others_finish(tmp_path, capsys):
    line = "topology=ring n=30 k=10 metric=ec100 max_epochs=2000000000,50 runs=2"
    assert sweep([*line.split(), f"out={tmp_path}"]) == 1
    assert "error: the point max_epochs=2000000000 failed: " in capsys.readouterr().err
    assert [row["max_epochs"] for row in read_rows(tmp_path / "runs.csv")] == ["50", "50"]


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_give_the_same_rows(tmp_path, unbroken, launcher):
    run_sweep(tmp_path, " ".join(LONG), "runs=7")
    done = run_script("sweep", *LONG, f"hydra/launcher={launcher}", f"out={tmp_path}", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert read_rows(tmp_path / "runs.csv") == unbroken
    jobs = [pickle.loads(path.read_bytes()) for path in tmp_path.glob("launcher/*/job-*.pickle")]
    assert sum(len(task.runs) for _, tasks in jobs for task in tasks) == 2 * 143
    assert sum(options.threads for options, _ in jobs) <= os.cpu_count() + 1


def test_a_newer_or_foreign_folder_is_left_alone(tmp_path):
    (tmp_path / "runs.csv").write_text("name,time\nmarathon,3\n")
    with pytest.raises(AmemError, match="not a table of runs"):
        run_sweep(tmp_path, SMALL)
    (tmp_path / "manifest.json").write_text('{"format": 2, "sweeps": []}')
    with pytest.raises(AmemError, match="result format 2"):
        run_sweep(tmp_path, SMALL)
    assert (tmp_path / "runs.csv").read_text() == "name,time\nmarathon,3\n"


def test_a_folder_of_format_1_opens_and_resumes(tmp_path, measured):
    line = "side=8 k=12 sigma=2.5,5 metric=ec100,stability load=3"
    out = shutil.copytree(FIXTURES / "results-v1", tmp_path / "old")
    before = read_rows(out / "runs.csv")
    rows = run_sweep(out, f"{line} runs=3")
    assert sorted(measured) == [(2.5, 2), (5, 2)]
    assert [row for row in rows if row["run"] != "2"] == before
    assert rows == run_sweep(tmp_path / "new", f"{line} runs=3")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_saved_by_a_spreadsheet_reports_the_same(tmp_path, encoding):
    text = (FIXTURES / "results-v1" / "runs.csv").read_text()
    text = text.replace(",", ";").replace(".", ",").replace("\n", "\r\n") + ";;;\r\n"
    (tmp_path / "runs.csv").write_bytes(text.encode(encoding))
    assert report([str(tmp_path)]) == 0
    assert read_rows(tmp_path / "summary.csv") == read_rows(FIXTURES / "results-v1" / "summary.csv")

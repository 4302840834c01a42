"""Containers, Slurm's limits, file systems without locks, and Windows."""

import errno
import fcntl
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from amem_torch import AmemError, AmemWarning
from amem_torch.core.network import Connectivity
from amem_torch.results.folder import ResultFolder
from amem_torch.sweep.api import execute
from amem_torch.sweep.launch import Launcher
from amem_torch.sweep.limits import check_memory
from amem_torch.sweep.plan import make_plan
from amem_torch.sweep.runner import missing_tasks
from amem_torch.utils import machine
from amem_torch.utils.files import InUse, locked, write_atomically
from amem_torch.utils.threads import thread_count


@pytest.fixture
def node(tmp_path, monkeypatch):
    """Lays out the control groups of a machine with 64 cores."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    for cached in ("_rationed_cores", "_rationed_memory"):
        monkeypatch.setattr(machine, cached, getattr(machine, cached).__wrapped__)

    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "max 100000"}, 4),
        ("0::/mine", {"other/cpu.max": "100000 100000"}, 64),
        ("3:cpu,cpuacct:/x/y", {"cpu/cpu.cfs_quota_us": 1000, "cpu/cpu.cfs_period_us": 500}, 2),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_cores_follow_the_quota_of_a_control_group(node, membership, files, cores):
    node(membership, files)
    assert thread_count() == cores


@pytest.mark.parametrize(
    ("given", "cores"),
    [
        ({"CPUS_PER_TASK": "8", "CPUS_ON_NODE": "16"}, 8),
        ({"CPUS_PER_GPU": "6", "GPUS_ON_NODE": "2"}, 12),
        ({"CPUS_PER_GPU": "6", "JOB_GPUS": "0,2,3"}, 18),
        ({"CPUS_PER_GPU": "6"}, 6),
        ({"CPUS_ON_NODE": "1"}, 1),
    ],
)
def test_cores_follow_what_slurm_gave(node, given, cores):
    os.environ.update({f"SLURM_{name}": value for name, value in given.items()})
    assert thread_count() == 64
    os.environ["SLURM_JOB_ID"] = "7"
    assert thread_count() == cores


def test_memory_follows_the_limit_of_a_control_group(node):
    installed = machine.available_memory()
    assert installed == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    node("0::/a/b", {"a/b/memory.max": "max"})
    assert machine.available_memory() == installed
    node("0::/a/b", {"a/memory.max": 5_000_000})
    assert machine.available_memory() == 5_000_000
    node("4:memory:/a", {"memory/a/memory.limit_in_bytes": 7_000_000})
    assert machine.available_memory() == 7_000_000


def test_a_lock_keeps_others_waiting(tmp_path):
    entered = threading.Event()

    def enter():
        with locked(tmp_path / "lock"):
            entered.set()

    with locked(tmp_path / "lock"), locked(tmp_path / "lock"):
        threading.Thread(target=enter).start()
        assert not entered.wait(0.1)
    assert entered.wait(30)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_work_goes_on_and_says_so_once(tmp_path, monkeypatch, code):
    def flock(file, operation):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr("amem_torch.errors._said", set())
    with pytest.warns(AmemWarning, match="without locks") as said:
        for _ in range(2):
            with locked(tmp_path / "lock"):
                pass
    assert len(said) == 1


def test_a_file_in_use_is_replaced_once_it_is_free_and_else_left_whole(tmp_path, monkeypatch):
    path, replace, refusals = tmp_path / "runs.csv", os.replace, [1, 1]

    def as_on_windows(draft, target):
        if refusals and refusals.pop():
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, target)

    path.write_bytes(b"first")
    monkeypatch.setattr(os, "replace", as_on_windows)
    write_atomically(path, b"second")
    refusals += [1] * 99
    with pytest.raises(InUse, match="another program"):
        write_atomically(path, b"third")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"second"]


def test_offsets_are_int64_where_numpy_counts_in_int32():
    connectivity = Connectivity(2, np.arange(3, dtype=np.int32), np.array([1, 0], np.int32))
    assert connectivity.offsets.dtype == np.int64


@pytest.mark.usefixtures("no_views")
def test_a_point_that_cannot_fit_is_refused_with_the_amount(node, tmp_path, monkeypatch):
    line = ["side=10,1000", "k=40", "sigma=8", f"out={tmp_path / 'out'}"]
    node("0::/", {"memory.max": 10**9})
    with pytest.raises(AmemError, match=r"side=1000 would need about [\d.]+ GB, .* has 1\.0 GB"):
        execute(make_plan(line))
    with pytest.raises(AmemError, match="with batch=30"):
        execute(make_plan([*line, "side=400", "batch=30"]))
    assert not (tmp_path / "out").exists()
    rough = make_plan([*line, "side=700", "rule=hebb"])
    with pytest.warns(AmemWarning, match="may run out of memory"):
        check_memory(rough, missing_tasks(rough, ResultFolder(rough.out)))

    submitted = []
    monkeypatch.setattr(Launcher, "run", lambda _, tasks: submitted.extend(tasks) or {})
    execute(make_plan([*line, "hydra/launcher=submitit_slurm"]))
    assert len(submitted) == 2


def test_ranges_and_launchers_are_parsed_under_python_optimised():
    program = """
from amem_torch.sweep.launch import launcher_of
from amem_torch.sweep.plan import make_plan
extra = "++hydra.launcher.additional_parameters={nice:1}"
plan = make_plan(["sigma=range(4,10,2)", "hydra/launcher=submitit_slurm", extra])
print([point["sigma"] for point in plan.points.values()], launcher_of(plan).name)
"""
    printed = subprocess.check_output([sys.executable, "-O", "-c", program], text=True)
    assert printed == "[4, 6, 8] submitit_slurm\n"

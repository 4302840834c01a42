"""Compiling: said once, timed, kept on disk where that can be done, and never out of date."""

import fcntl
import importlib.util
import sys
import tomllib
from types import SimpleNamespace

import numba
import pytest
from commands import ROOT
from packaging.requirements import Requirement

from amem_torch import AmemWarning
from amem_torch.jit import source_digest, stopwatch
from amem_torch.sweep import progress

SOURCE = """
from amem_torch.jit import kernel

@kernel
def scaled(x):
    return FACTOR * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives a kernel as a new process would find it. FACTOR stands for an imported constant."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "small.py").write_text(SOURCE)

    def fresh(factor=2):
        monkeypatch.setattr("amem_torch.errors._said", set())
        monkeypatch.setattr("amem_torch.jit.source_digest", source_digest.__wrapped__)
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        module = importlib.util.module_from_spec(spec)
        module.FACTOR = factor
        monkeypatch.setitem(sys.modules, "small", module)
        spec.loader.exec_module(module)
        return module.scaled

    return fresh


def test_only_real_compiling_is_announced_and_timed(start, capsys):
    before, scaled = stopwatch.seconds(), start()
    assert (scaled(2), scaled(0.25)) == (4, 0.5)
    said = capsys.readouterr()
    assert (said.out, said.err.count("compiling")) == ("", 1)
    assert (spent := stopwatch.seconds()) > before

    scaled = start()
    assert (scaled(2), scaled(0.25), numba.njit(lambda: 1)()) == (4, 0.5, 1)
    assert (capsys.readouterr().err, stopwatch.seconds()) == ("", spent)


def test_a_changed_constant_or_a_torn_file_is_compiled_again(start, tmp_path):
    assert (start(2)(5), start(3)(5)) == (10, 15)
    for path in (files := list(tmp_path.glob("__pycache__/*"))):
        path.write_bytes(path.read_bytes()[:100])
    assert (len(files), start(2)(5)) == (2, 10)
    mended = start(2)
    assert (mended(5), len(mended.dispatcher.stats.cache_hits)) == (10, 1)


def test_the_cache_needs_no_flock(start, monkeypatch):
    monkeypatch.delattr(fcntl, "flock")
    start()(1)
    again = start()
    assert (again(1), len(again.dispatcher.stats.cache_hits)) == (2, 1)


def test_with_nowhere_to_write_kernels_run_and_it_is_said_once(start, tmp_path, monkeypatch):
    # A file in a folder's place stops even root.
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    with pytest.warns(AmemWarning, match="NUMBA_CACHE_DIR") as said:
        scaled = start()
        assert (scaled(2), scaled(0.25)) == (4, 0.5)
    assert len(said) == 1


def test_a_read_only_install_uses_the_kernels_that_it_was_built_with(start, monkeypatch):
    def read_only(*arguments, **options):
        raise PermissionError

    start()(1)
    monkeypatch.setattr("tempfile.TemporaryFile", read_only)
    again = start()
    assert (again(1), len(again.dispatcher.stats.cache_hits)) == (2, 1)


def test_the_progress_bar_counts_neither_starting_nor_compiling(monkeypatch):
    compiled = [5]
    monkeypatch.setattr(progress, "stopwatch", SimpleNamespace(seconds=lambda: compiled[0]))
    with progress._Bar(total=90) as bar:
        for seconds, compiling, shown in (
            (34, 30, "[00:34<?,"),
            (35, 30, "[00:35<?,"),
            (48.5, 40.5, "[00:48<00:24,"),  # 12 runs in 4 s, and 72 to go
        ):
            bar._time, compiled[0] = lambda at=seconds: bar.start_t + at, 5 + compiling
            bar.update(6)
            assert shown in str(bar)


def test_a_file_with_a_zeroed_block_is_compiled_again(start, tmp_path):
    start()(5)
    (path,) = tmp_path.glob("__pycache__/*")
    content = path.read_bytes()
    code = content.find(b"\x7fELF") + 64
    path.write_bytes(content[:code] + bytes(512) + content[code + 512 :])
    again = start()
    assert (again(5), len(again.dispatcher.stats.cache_hits)) == (10, 0)


def test_a_numba_that_was_never_tried_is_not_admitted():
    """The cache extends Numba's internals."""
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (admitted,) = (each.specifier for each in map(Requirement, needs) if each.name == "numba")
    assert numba.__version__ in admitted and "0.99" not in admitted

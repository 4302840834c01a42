"""A resumed sweep never serves rows that a user's function would no longer give."""

import functools
import importlib
import os
import shutil
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from commands import FIXTURES, read_rows

from amem_torch import AmemError, AmemWarning, read_results, run_sweep
from amem_torch.sweep.api import execute
from amem_torch.sweep.plan import make_plan

pytestmark = [
    pytest.mark.usefixtures("no_views", "own_folder"),
    pytest.mark.filterwarnings("error::amem_torch.AmemWarning"),
]
# What `value` is, in a module that one of the functions below takes it from.
SOURCES = {
    "import": "def value():\n    from own_values import VALUE\n    return VALUE\n",
    "table": "import pandas as pd\nTABLE = pd.read_csv('value.txt', header=None)\n"
    "def value():\n    return int(TABLE.iloc[0, 0])\n",
    "file": "def value(name='value'):\n    with open(f'{name}.txt') as file:\n"
    "        return int(file.read())\n",
    "environment": "import os\ndef value(name='VALUE'):\n"
    "    return int(os.environ[f'OWN_{name.upper()}'])\n",
}
# Their code is hashed in tests/fixtures/results-v1-own.zip: do not edit them.
FUNCTIONS = """
import numpy as np
def rule(patterns, sources, mask):
    return (sources % value() - 0.7) * mask
def topology(*, n):
    return sum(np.roll(np.eye(n), hop + 1, 1) for hop in range(value()))
def dynamics(states, fields):
    return fields > value() - 2
def metric(memory):
    return {"value": np.full(memory.runs, value())}
def by_name(memory, *, name="value"):
    return {"value": np.full(memory.runs, value(name))}
"""
SMALL = {"topology": "full", "n": 12, "rule": "hebb", "metric": "recall", "load": 2, "runs": 3}
OWN_METRIC = SMALL | {"metric": "own_parts.metric", "out": "out"}


def forget_modules():
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with mock.patch.dict(os.environ):
        yield
    forget_modules()


def set_value(value, source="environment"):
    """Write the user's files, and start as a new process would."""
    Path("own_parts.py").write_text(SOURCES[source] + FUNCTIONS)
    Path("own_values.py").write_text(f"VALUE = {value}\n")
    Path("value.txt").write_text(str(value))
    os.environ["OWN_VALUE"] = str(value)
    forget_modules()


def measures(frame):
    return frame.loc[:, "point":].drop(columns="point")


def parts():
    return {path.name: path.stat().st_mtime_ns for path in Path("out/parts").iterdir()}


@pytest.mark.parametrize(
    ("group", "source"),
    [("rule", source) for source in SOURCES]
    + [(group, "environment") for group in ("topology", "dynamics", "metric")],
)
def test_old_and_new_rows_are_kept_apart(group, source):
    keys = SMALL | {group: f"own_parts.{group}"}
    set_value(2, source)
    old = run_sweep(**keys, out="out")
    set_value(3, source)
    with pytest.warns(AmemWarning, match=f"{group}=own_parts.{group}.* kept"):
        new = run_sweep(**keys | {"runs": 4}, out="out")
    assert measures(new).equals(measures(run_sweep(**keys | {"runs": 4}, out="fresh")))
    assert not measures(new)[:3].equals(measures(old))
    assert sorted(row["runs"] for row in read_rows("out/summary.csv")) == ["3", "4"]

    stored = parts()
    assert run_sweep(**keys | {"runs": 4}, out="out").equals(new)
    set_value(2, source)
    with warnings.catch_warnings(action="ignore"):
        assert run_sweep(**keys, out="out").equals(old)
    assert parts() == stored


@pytest.mark.parametrize("source", ["import", "table"])
def test_the_hash_sees_inner_imports_and_tables(source):
    hashes = set()
    for value in (2, 3):
        set_value(value, source)
        hashes |= {*run_sweep(**OWN_METRIC | {"out": f"out-{value}"})["metric_hash"]}
    assert len(hashes) == 2


def test_each_change_is_a_version_and_runs_csv_alone_remembers_them():
    set_value(1)
    first = run_sweep(**OWN_METRIC)["metric_hash"][0]
    for value in (2, 3):
        set_value(value)
        shutil.rmtree("out/parts")
        Path("out/manifest.json").unlink()
        with pytest.warns(AmemWarning, match=f"value was {value - 1} and is now {value}"):
            run_sweep(**OWN_METRIC)
    means = read_results("out").groupby("metric_hash")["value"].mean().to_dict()
    assert means == {first: 1, f"{first}-2": 2, f"{first}-3": 3}


def test_new_points_do_not_join_a_curve_of_stale_ones():
    set_value(1)
    run_sweep(**OWN_METRIC | {"n": 8, "lesion": 0.1})
    assert run_sweep(**OWN_METRIC | {"n": 10})["metric_hash"].str.count("-").sum() == 0
    set_value(2)
    with pytest.warns(AmemWarning, match="value was 1 and is now 2"):
        run_sweep(**OWN_METRIC)
    assert run_sweep(**OWN_METRIC | {"n": [8, 10, 12]})["value"].tolist() == [2] * 9
    assert read_results("out").groupby("metric_hash")["value"].nunique().tolist() == [1, 1]


def test_a_change_that_only_one_argument_meets_is_seen():
    keys = OWN_METRIC | {"metric": "own_parts.by_name", "name": ["a", "b", "c"], "runs": 1}
    set_value(1)
    os.environ.update(OWN_A="1", OWN_B="1", OWN_C="1")
    run_sweep(**keys)
    os.environ["OWN_B"] = "2"
    with pytest.warns(AmemWarning, match="out of date"):
        assert run_sweep(**keys)["value"].tolist() == [1, 2, 1]


@pytest.mark.parametrize("changed", range(3))
def test_a_changed_file_is_seen_whichever_run_it_changes(changed):
    def looked_up(memory):
        return {"value": [np.load("table.npy")[memory.patterns.shape[-1] - 8]] * memory.runs}

    keys, table = OWN_METRIC | {"metric": looked_up, "n": [8, 9, 10]}, np.zeros(3)
    np.save("table.npy", table)
    run_sweep(**keys)
    table[changed] = 1
    np.save("table.npy", table)
    with pytest.warns(AmemWarning, match=r"it reads table\.npy, which has changed"):
        assert run_sweep(**keys)["value"].tolist() == table.repeat(3).tolist()


def test_a_file_that_is_written_or_saved_unchanged_starts_nothing_again():
    def logged(memory):
        with Path("log.txt").open("a") as log:
            log.write("called\n")
        Path("log.txt").read_text()
        return {"value": [int(Path("value.txt").read_text())] * memory.runs}

    set_value(1)
    frame = run_sweep(**OWN_METRIC | {"metric": logged})
    set_value(1)
    assert run_sweep(**OWN_METRIC | {"metric": logged}).equals(frame)


def test_one_run_is_made_again():
    batches = []

    def counted(memory):
        batches.append(memory.runs)
        return {"zero": [0] * memory.runs}

    keys = OWN_METRIC | {"metric": counted, "n": [8, 10, 12]}
    frame = run_sweep(**keys)
    batches.clear()
    assert run_sweep(**keys).equals(frame)
    assert batches == [1]


def test_a_function_that_is_not_deterministic_resumes_only_on_request():
    draws = iter(range(100))

    def drawn(memory):
        return {"drawn": [next(draws) for _ in range(memory.runs)]}

    keys = OWN_METRIC | {"metric": drawn}
    first = run_sweep(**keys)
    assert run_sweep(**keys | {"runs": 4}, recheck=False)[:3].equals(first)
    with pytest.warns(AmemWarning, match="not deterministic.*recheck=false"):
        second = run_sweep(**keys)
    assert not {*first["drawn"]} & {*second["drawn"]}
    assert run_sweep(**keys, recheck=False).equals(second)


def test_rows_that_cannot_be_checked_are_not_served():
    set_value(1, "file")
    frame = run_sweep(**OWN_METRIC)
    Path("value.txt").unlink()
    with pytest.raises(AmemError, match=r"cannot be checked.*FileNotFoundError"):
        run_sweep(**OWN_METRIC)
    assert read_results("out").equals(frame)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a hash covers bytecode")
@pytest.mark.parametrize("source", ["import", "table", "file"])
@pytest.mark.parametrize("value", [2, 3])
def test_a_folder_with_shallow_hashes_resumes_if_its_rows_still_hold(source, value):
    shutil.unpack_archive(FIXTURES / "results-v1-own.zip", "outputs")
    keys, folders = SMALL | {"metric": "own_parts.metric"}, {*Path("outputs").iterdir()}
    set_value(value, source)
    with warnings.catch_warnings(record=True, action="always") as caught:
        frame = run_sweep(**keys | {"runs": 4})
    assert (frame["value"].tolist(), len(caught)) == ([value] * 4, value - 2)
    assert Path(frame.attrs["out"]) in folders
    assert len(read_results(frame.attrs["out"])) == (4 if value == 2 else 7)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a hash covers bytecode")
def test_rows_with_a_shallow_hash_stay_with_the_code_that_took_them_over():
    shutil.unpack_archive(FIXTURES / "results-v1-own.zip", "outputs")
    keys = SMALL | {"metric": "own_parts.metric"}
    set_value(2, "import")
    old = run_sweep(**keys)
    set_value(2.0, "import")  # a change that no run shows
    with pytest.warns(AmemWarning, match="another version"):
        assert run_sweep(**keys)["point"][0] != old["point"][0]


MAIN = """
import dataclasses, networkx, random, own_parts, own_values
@dataclasses.dataclass
class Ring:
    hops: int
    def __call__(self, *, n):
        CACHE[n] = own_parts.np.eye(n)
        return sum(own_parts.np.roll(CACHE[n], hop + 1, 1) for hop in range(self.hops))
CACHE = {}
def changed(*, n):
    return Ring(own_values.VALUE)(n=n)
def hidden(*, n):
    return Ring(getattr(own_values, "value".upper()))(n=n)
def drawn(*, n, seed):
    graph = networkx.cycle_graph(n)
    networkx.set_node_attributes(graph, {u: (random.random(), u) for u in graph}, "pos")
    return graph
"""


def test_a_worker_gives_the_same_rows_or_refuses():
    set_value(2, "import")
    main = {"__name__": "__main__"}
    exec(MAIN, main)
    importlib.import_module("own_values").VALUE = 3
    bound = functools.partial(importlib.import_module("own_parts").topology)
    topologies = [bound, main["changed"], main["Ring"](3), main["hidden"], main["drawn"]]
    keys = {"topology": topologies, "n": 8, "metric": "graph", "runs": 1, "out": "out"}
    plan = make_plan(["hydra/launcher=joblib", "hydra.launcher.n_jobs=1"], keys)
    with pytest.warns(AmemWarning, match="drawn is not deterministic"):
        (first, _), (second, _), (third, _) = execute(plan)[2]
    assert "imports own_parts.topology anew" in first
    assert "imports own_values anew" in second
    assert "hidden gives other rows in a worker" in third
    assert read_results("out").set_index("topology")["density"]["__main__.Ring"] == 3 / 7

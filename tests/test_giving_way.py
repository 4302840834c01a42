"""A user's argument or column keeps its meaning if one of our keys or columns has its name."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import torch

from amem_torch import (
    AmemError,
    AmemWarning,
    Memory,
    plot_results,
    read_results,
    run_sweep,
    topologies,
)
from amem_torch.cli.sweep import sweep
from amem_torch.core.names import GIVING_WAY

pytestmark = pytest.mark.usefixtures("no_views")
SMALL = {"topology": "full", "n": 12, "rule": "hebb", "load": 2, "runs": 2, "out": "out"}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def doubled(name):
    """A metric that gives twice its argument of this name."""

    def metric(memory, **given):
        return {"twice": np.full(memory.runs, 2 * given[name])}

    kind = inspect.Parameter.KEYWORD_ONLY
    first = inspect.signature(metric).parameters["memory"]
    metric.__signature__ = inspect.Signature([first, inspect.Parameter(name, kind, default=1)])
    return metric


def as_column(name):
    return lambda memory: {name: np.full(memory.runs, memory.units / 8)}


@pytest.mark.filterwarnings("ignore:.* does not get it")
@pytest.mark.parametrize("name", sorted(GIVING_WAY))
def test_an_argument(name):
    np.savetxt("graph.txt", 1 - np.eye(6), "%d")
    np.save("data.npy", np.arange(24).reshape(4, 6) % 5 < 2)
    keys = {"graph": "graph.txt", "data": "data.npy", "patterns": "file", "load": 1, "runs": 1}
    frame = run_sweep(**keys, metric=[doubled(name), "recall"], **{name: [3, 4]}, out="out")
    for each in (frame, read_results("out")):
        assert each[[name, "twice"]].to_numpy().tolist() == [[3, 6], [4, 8]]


@pytest.mark.parametrize("line", ["type_column=range(1,3)", "experiment=mine.yaml"])
def test_an_argument_is_read_as_any_other_of_the_users(line):
    Path("mine.yaml").write_text("type_column: [01, 2]")
    frame = run_sweep(line, **SMALL, metric=doubled("type_column"))
    assert frame["twice"].tolist() == [2, 2, 4, 4]


@pytest.mark.parametrize("name", ["centred", "capped"])
def test_the_rows_of_other_rules_leave_its_column_empty(name):
    def rule(patterns, sources, mask, *, centred=True, capped=True):
        return torch.ones(sources.shape)

    frame = run_sweep(**SMALL | {"rule": [rule, "hebb"], "metric": "recall"})
    assert frame[name].isna().tolist() == (frame["rule"] == "hebb").tolist()


def test_the_arguments_of_a_memory():
    def rule(patterns, sources, mask, *, graph_skip=1):
        return torch.full(sources.shape, graph_skip)

    np.savetxt("graph.txt", 1 - np.eye(6), "%d")
    with pytest.warns(AmemWarning, match="graph_skip is an argument of your function"):
        memory = Memory("graph.txt", rule, graph_skip=2).fit(np.arange(6) < 4)
    assert memory.weights(dense=True).sum() == 2 * 30
    with pytest.warns(AmemWarning, match="recall does not get it"):
        found = memory.measure("recall", doubled("centred"), centred=True, noise=0)
    assert (found["twice"], found["overlap"]) == (2, pytest.approx(1 / 3))


@pytest.mark.parametrize("others", [[], ["recall"]])
@pytest.mark.parametrize("name", ["centred", "cycling", "capped"])
def test_a_column(name, others):
    keys = SMALL | {"metric": [as_column(name), *others], "n": [12, 20]}
    run_sweep(**keys | {"runs": 1})
    for frame in (run_sweep(**keys), read_results("out")):
        assert frame[name].tolist() == [1.5, 1.5, 2.5, 2.5]
    assert plot_results("out", y=name).axes[0].lines[0].get_ydata().tolist() == [1.5, 2.5]
    assert Memory(topologies.full(12)).measure(as_column(name), *others, load=1)[name] == 1.5


def capped(memory):
    return {"capped": np.full(memory.runs, 7)}


def test_such_a_column_is_shown_as_the_users(capsys):
    sweep([f"metric={__name__}.capped", *(f"{key}={value}" for key, value in SMALL.items())])
    shown = capsys.readouterr().out
    assert "7.00" in shown
    assert "max_sweeps" not in shown


def test_two_values_never_share_a_column():
    with pytest.raises(AmemError, match="returned centred, which is a key's name"):
        run_sweep(**SMALL, metric=[as_column("centred"), "recall"], centred=True)
    with pytest.raises(AmemError, match="returned capped, a column that the row has"):
        run_sweep(**SMALL, metric=[as_column("capped"), capped, "recall"])

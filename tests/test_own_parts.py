"""A user's own rules, topologies and metrics."""

import functools
import shutil
import sys

import networkx as nx
import numpy as np
import pytest
import torch
from commands import ROOT, read_rows, run_script

from amem_torch import AmemError, Memory, read_results, run_sweep, topologies
from amem_torch.cli.report import report
from amem_torch.core.fingerprint import fingerprint

pytestmark = pytest.mark.usefixtures("no_views", "folder_with_my_parts")
SMALL = {"topology": "full", "n": 20, "runs": 2, "metric": "stability", "load": 2}
SOURCE = """
LIMIT = 1
def bound(weights):
    return weights.clamp(-LIMIT, LIMIT)
def clipped(patterns, sources, mask, *, scale=1.0, label="x"):
    theirs = patterns.gather(2, sources.flatten(1)[:, None].expand(-1, patterns.shape[1], -1))
    return scale * bound((theirs.unflatten(2, sources.shape[1:]) * patterns[..., None]).sum(1))
def broken(patterns, sources, mask):
    return 1 / 0
"""


@pytest.fixture
def folder_with_my_parts(tmp_path, monkeypatch):
    """Work in a folder that holds my_parts.py, and forget its modules afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [p for p in sys.path if p not in ("", str(ROOT))])
    (tmp_path / "my_parts.py").write_text(SOURCE)
    yield
    for name in [name for name in sys.modules if name.startswith("my_parts")]:
        del sys.modules[name]


def hebb(patterns, sources, mask, *, over=1.0):
    runs = torch.arange(len(patterns))[:, None, None]
    return (patterns.mT[runs, sources] * patterns.mT[:, :, None]).sum(-1) / over


@pytest.mark.parametrize("over", [1, 7])
@pytest.mark.parametrize(
    "wiring", [{"side": 8, "k": 20}, {"topology": "diluted", "n": 50, "lesion": 0.2}], ids=str
)
def test_hebb_as_a_users_rule_gives_hebbs_rows(wiring, over):
    keys = wiring | {"metric": "ec100,ec,recall,radius,stability", "load": 4, "runs": 5}
    ours = run_sweep(rule="hebb", **keys)
    theirs = run_sweep(rule=hebb, over=over, **keys)
    measures = list(ours.columns[ours.columns.get_loc("point") + 1 :])
    assert {"ec100", "kappa", "overlap", "radius", "epochs"} <= {*measures}
    assert theirs[measures].equals(ours[measures])
    assert ours["ec100"].nunique() > 1 or ours["radius"].nunique() > 1


def test_arguments_are_swept_stored_and_stay_text(tmp_path, capsys):
    frame = run_sweep("label='=1+1'", rule="my_parts.clipped", scale=[1, 2.5], out="out", **SMALL)
    assert frame["scale"].tolist() == [1, 1, 2.5, 2.5]
    assert {row["label"] for row in read_rows("out/runs.csv")} == {"'=1+1"}
    shutil.rmtree("out/parts")
    (tmp_path / "my_parts.py").write_text("raise SystemExit('imported')")
    del sys.modules["my_parts"]
    assert read_results("out").equals(frame)
    assert report(["out"]) == 0
    assert "scale" in capsys.readouterr().out.splitlines()[0]


def test_arguments_and_columns_are_plotted(tmp_path):
    def heaviest(memory):
        return {"heaviest": memory.weights(dense=True).amax((1, 2))}

    run_sweep(**SMALL | {"metric": heaviest}, rule="my_parts.clipped", scale=[1, 2], out="out")
    assert report(["out"]) == 0
    assert (tmp_path / "out" / "heaviest_vs_scale.png").exists()


@pytest.mark.parametrize(("old", "new"), [("LIMIT = 1", "LIMIT = 2"), (".clamp(", ".clip(")])
def test_an_edit_makes_new_points_and_a_comment_does_not(tmp_path, old, new):
    def points():
        return set(run_sweep(rule="my_parts.clipped", out="out", **SMALL)["point"])

    before = points()
    (tmp_path / "my_parts.py").write_text(f"# A remark.\n{SOURCE}")
    assert points() == before
    (tmp_path / "my_parts.py").write_text(SOURCE.replace(old, new))
    assert not points() & before
    assert len(read_results("out")) == 4


def test_what_a_fingerprint_follows():
    def closing_over(value):
        return lambda: value

    calls = []

    def logging():
        calls.append(1)

    values = [1, 2, "1", [1], {"a": 1}, {"a": 2}, np.ones(2), np.zeros(2), torch.ones(3), {1, 2}]
    functions = [*map(closing_over, values), *(functools.partial(hebb, over=n) for n in (1, 2))]
    assert len(set(map(fingerprint, functions))) == len(functions)
    assert fingerprint(closing_over([1])) == fingerprint(closing_over([1]))
    before = fingerprint(logging), fingerprint(nx.barabasi_albert_graph)
    logging(), nx.barabasi_albert_graph(5, 2)
    assert (fingerprint(logging), fingerprint(nx.barabasi_albert_graph)) == before


def test_a_networkx_generator_gives_each_run_its_own_graph():
    keys = {"topology": "networkx.barabasi_albert_graph", "n": 60, "runs": 3}
    frame = run_sweep(**keys, m=[3, 6], metric="graph,ec100")
    assert frame["clustering"].nunique() == 6
    assert frame["density"].tolist() == [2 * m * (60 - m) / 3540 for m in (3, 3, 3, 6, 6, 6)]
    batch = Memory(nx.barabasi_albert_graph, n=60, m=3, runs=3)
    assert batch.measure("graph")["clustering"].tolist() == frame["clustering"][:3].tolist()
    with pytest.raises(AmemError, match="needs a value for m"):
        run_sweep(**keys)


def test_a_graph_a_matrix_a_topology_and_a_tensor_can_be_given():
    graph, keys = nx.gnp_random_graph(30, 0.5, 0, True), {"metric": "recall", "load": 2, "runs": 2}
    forms = [graph, nx.to_numpy_array(graph), nx.to_scipy_sparse_array(graph)]
    frames = [run_sweep(topology=form, **keys) for form in [*forms, torch.tensor(forms[1])]]
    assert all(frame.equals(frames[0]) for frame in frames)
    assert frames[0]["graph_connections"].tolist() == [graph.number_of_edges()] * 2
    by_name = run_sweep(topology="ring", n=30, k=8, rewire=0.5, **keys)
    assert run_sweep(topology=topologies.ring(30, 8, 0.5), **keys).equals(by_name)
    few = run_sweep(topology="full", n=64, patterns=torch.eye(64)[:3] > 0, runs=1)
    assert few["ec100"][0] <= 3


def unseeded(*, n=20):
    return nx.gnp_random_graph(n, 0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"rule": lambda p, s, m: p},
            r"lambda.*line \d+\) returned weights of shape \(\d, 2, 20\)",
        ),
        ({"rule": lambda p, s, m: s * torch.nan}, "returned NaN among its weights"),
        ({"rule": lambda p, s, m: (s, s)}, "returned biases of shape"),
        ({"rule": lambda p, s, m: None}, "returned NoneType"),
        ({"rule": lambda p: p}, r"must take \(patterns, sources, mask\)"),
        ({"rule": lambda p, s, m, batch=3: s}, "argument batch, which is a key of every sweep"),
        ({"rule": lambda p, s, m, bias=0.1: s}, "argument bias=0.1, but another part has"),
        ({"rule": lambda p, s, m, epochs=3: s}, "epochs of your function is also a column"),
        ({"rule": "my_parts.clipped", "scael": 2}, "did you mean scale"),
        ({"rule": "my_parts.missing"}, "my_parts has no function missing"),
        ({"rule": "no_parts.clipped"}, "there is no module no_parts"),
        ({"metric": lambda memory: {"x": 1.0}}, r"returned x of shape \(\)"),
        ({"metric": lambda memory: {"x": torch.full([memory.runs], torch.nan)}}, "NaN in x"),
        ({"metric": lambda memory: {"=x": torch.ones(memory.runs)}}, "use letters"),
        ({"metric": lambda memory: {"wiring": torch.ones(memory.runs)}}, "the row has"),
        ({"metric": lambda memory: {"seed": torch.ones(memory.runs)}}, "a key's name"),
        ({"topology": unseeded}, "unseeded.*must take a `seed`"),
        ({"topology": lambda n: np.ones((n, 3))}, "no usable graph.*square"),
        ({"topology": lambda n, seed: nx.path_graph(n + seed % 97)}, "every run needs as many"),
    ],
)
def test_a_fault_in_a_function_is_named(keys, message):
    with pytest.raises(AmemError, match=message):
        run_sweep(**SMALL | keys)


def test_a_launcher_finds_the_function_and_shows_its_traceback(tmp_path):
    keys = [f"{key}={value}" for key, value in SMALL.items()]
    launched = ["hydra/launcher=joblib", "rule=my_parts.clipped,my_parts.broken", "out=far"]
    done = run_script("sweep", *keys, *launched, cwd=tmp_path)
    assert done.returncode == 1
    assert "failed: rule=my_parts.broken raised ZeroDivisionError" in done.stderr
    assert 'my_parts.py", line 9, in broken' in done.stderr
    assert "custom.py" not in done.stderr
    assert read_results("far").equals(run_sweep(rule="my_parts.clipped", **SMALL))


def test_a_saved_memory_recalls_without_its_rule(tmp_path):
    patterns = torch.randint(2, (2, 40), generator=torch.Generator().manual_seed(0))
    memory = Memory(topologies.full(40), "my_parts.clipped", scale=0.3).fit(patterns)
    memory.save("m.amem")
    del sys.modules["my_parts"]
    loaded = Memory.load("m.amem")
    assert (loaded.rule, loaded.recall(patterns).outcome) == ("my_parts.clipped", ["stored"] * 2)
    with pytest.raises(AmemError, match="never imports"):
        loaded.fit(patterns)
    assert "my_parts" not in sys.modules
    again = Memory.load("m.amem", rule="my_parts.clipped").fit(patterns)
    assert torch.equal(again.weights(True), memory.weights(True))


@pytest.mark.filterwarnings("error::amem_torch.AmemWarning")  # such a rule need store nothing
@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_real_weights_and_biases_recall_as_a_plain_product(backend):
    rng = torch.Generator().manual_seed(0)
    weights, biases = torch.randn(2, 30, 29, generator=rng), torch.randn(2, 30, generator=rng)
    weights[0], biases[0] = weights[0].round(), biases[0].round()
    memory = Memory(topologies.full(30), lambda p, s, m: (weights, biases), runs=2, backend=backend)
    memory.fit(torch.ones(1, 30))
    probes = torch.randn(2, 50, 30, generator=rng).sign().double()
    fields = probes @ memory.weights(dense=True).mT + memory.biases()[:, None]
    after = memory(probes, dynamics="sync", max_sweeps=1)
    assert torch.equal(after, torch.where(fields == 0, probes, fields.sign()))
    assert torch.allclose(memory.biases().float(), biases)
    assert torch.allclose(memory.weights().values().float(), weights.flatten())

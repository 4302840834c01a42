"""A user's text stays text, and a path stays the path that was written."""

import os
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import FIXTURES, read_rows

from amem_torch import AmemError, read_results, run_sweep

pytestmark = [
    pytest.mark.usefixtures("in_own_folder"),
    pytest.mark.filterwarnings("error::amem_torch.AmemWarning"),
]
TINY = {"topology": "full", "n": 4, "metric": "graph", "runs": 1}
TEXTS = ["007", "1,5", "nan", "", "a\rb", "\r", " a ", "1e3", "True", "1_0", "inf", "a\r\n", "'1"]
PIECES = [*"017.,;-+e'\"= \t\r\n\\\0é²\x85\u2028\ufeff", "nan", "true", "null", "NA", "topology"]
ANY_BYTES = pytest.mark.skipif(sys.platform != "linux", reason="names must be Unicode there")


@pytest.fixture
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def labelled(*, label="x", other="y"):
    return 1 - np.eye(3)


def typed(values):
    return sorted((type(value).__name__, str(value)) for value in values)


@pytest.mark.usefixtures("no_views")
def test_any_text_comes_back_as_it_was_given():
    rng = random.Random(0)
    texts = {"".join(rng.choices(PIECES, k=rng.randint(1, 4))) for _ in range(80)}
    labels = [*sorted({*texts, *TEXTS, "true", "5" * 200_000}), 3, -2.5, 1e20, False]
    keys = {"topology": labelled, "label": labels, "other": "1", "metric": "graph", "runs": 1}
    frame = run_sweep(**keys, out="out")
    assert typed(frame["label"]) == typed(labels)
    assert set(frame["other"]) == {"1"}
    for _ in ("with parts", "from runs.csv alone"):
        assert read_results("out").equals(frame)
        assert run_sweep(**keys, out="out").equals(frame)
        shutil.rmtree("out/parts")


def test_text_that_was_stored_without_its_mark_is_text():
    # "inf" is how the number is written too, so nothing in the rows tells them apart.
    labels = [*{*TEXTS} - {"inf"}, np.inf, 7, 1.5]
    shutil.unpack_archive(FIXTURES / "results-v1-text.zip", "out")
    assert typed(read_results("out")["label"]) == typed(labels)
    shutil.rmtree("out/parts")
    assert typed(read_results("out")["label"]) == typed(labels)


def test_a_text_and_a_number_that_are_written_alike_are_refused():
    with pytest.raises(AmemError, match="label='1' and label=1 are written alike"):
        run_sweep(topology=labelled, label=["1", 1], metric="graph", runs=1)


@pytest.mark.usefixtures("no_views")
@pytest.mark.parametrize("name", ["007", "1e3", "1.50", "no", "1_0", "12:30"])
@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("out: NAME", "experiment=mine.yaml"),
        ("out: NAME", "--config-name mine"),
        ("hydra: {sweep: {dir: NAME}}", "--config-name mine"),
        ("k: null", "out=NAME"),
    ],
)
def test_a_folder_is_named_as_written(name, text, line):
    if ":" in name and sys.platform == "win32":
        pytest.skip("no name there holds a colon")
    Path("mine.yaml").write_text(text.replace("NAME", name))
    assert run_sweep(*line.replace("NAME", name).split(), **TINY).attrs["out"] == name
    assert Path(name, "runs.csv").exists()


@pytest.mark.usefixtures("no_views")
def test_files_and_columns_in_yaml_are_named_as_written():
    Path("010").write_text("1.50,to\na,b\nb,c\nc,a\n")
    Path("1.0").write_text("1.50,to\na,b\nb,c\nc,d\nd,a\n")
    Path("mine.yaml").write_text("topology: file\ngraph: [010, 1.0]\nsource_column: 1.50\n")
    frame = run_sweep(experiment="mine.yaml", target_column="to", metric="graph", runs=1)
    assert frame[["graph", "graph_units"]].values.tolist() == [["./010", 3], ["./1.0", 4]]
    with pytest.raises(AmemError, match=r"out=1\.5 is not a path"):
        run_sweep(**TINY, out=1.50)


@ANY_BYTES
def test_names_that_are_not_utf_8(capsys):
    name = os.fsdecode(b"caf\xe9")
    np.save(f"{name}-half.npy", np.triu(np.ones((4, 4)), 1))
    np.save(f"{name}-full.npy", 1 - np.eye(4))
    np.save(f"{name}.npy", np.array([[1, 1, -1, -1], [1, -1, 1, -1], [-1, 1, 1, -1]]))
    Path(f"{name}.yaml").write_text("figure: {panels: [{y: overlap}]}\nmetric: recall\nload: 1\n")
    keys = {"patterns": "file", "data": f"{name}.npy", "experiment": f"{name}.yaml", "runs": 2}
    keys |= {"graph": [f"{name}-half.npy", f"{name}-full.npy"], "out": name}
    frame = run_sweep(**keys)
    assert set(frame["data"]) == {r"./caf\udce9.npy"}
    assert len(frame) == len(read_rows(Path(name, "runs.csv"))) == 4
    assert read_results(name).equals(frame)
    assert list(Path(name).glob("*.png"))
    assert r"caf\udce9.npy" in capsys.readouterr().out

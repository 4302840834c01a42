"""amem-inspect, and the line in which other commands say what they read."""

import shlex

import pytest
from commands import run_script, run_sweep

from amem_torch import AmemError
from amem_torch.cli.inspect_file import inspect

pytestmark = pytest.mark.filterwarnings("error::amem_torch.AmemWarning")

GRAPH = (
    "Zoo\n# seen in May\npost;pre;area;count\nbee;ant;L;4\ncow;bee;R;2\nant;cow;R;1\nant;doe;L;3\n"
)
PATTERNS = "label,a,b,c,d\nx,1,0,0,1\ny,0,1,1,1\n"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my zoo.csv").write_text(GRAPH)
    (tmp_path / "bits.csv").write_text(PATTERNS)


def shown(capsys, *arguments):
    assert inspect(list(arguments)) == 0
    return capsys.readouterr().out


def test_a_graph(capsys, tmp_path):
    assert shown(capsys, "my zoo.csv").splitlines()[1:] == [
        "Keys: 'graph=my zoo.csv' graph_form=edges source_column=2 target_column=1 weight_column=4 "
        "type_column=none graph_separator=semicolon graph_skip=2 graph_header=true "
        "graph_directed=true",
        "First connections:",
        "  ant -> bee  (weight 4)",
        "  bee -> cow  (weight 2)",
        "  cow -> ant  (weight 1)",
        "  doe -> ant  (weight 3)",
        "Ignored:",
        "  line 1 (titles)",
        "  line 2 (comments)",
        "  column 3 ('area')",
    ]
    assert len(list(tmp_path.iterdir())) == 2


def test_patterns(capsys):
    title, _, *rest = shown(capsys, "bits.csv").splitlines()
    assert title.startswith("As patterns: table: 2 patterns of 4 units")
    assert rest[:4] == ["First patterns:", "  #..#", "  .###", "Ignored:"]
    assert "  column 1 ('label')" in rest


def test_grids_stand_side_by_side(capsys, tmp_path):
    (tmp_path / "two.txt").write_text("#..\n#..\n###\n\n###\n.#.\n.#.\n")
    assert "  #..  ###\n  #..  .#.\n  ###  .#.\n" in shown(capsys, "two.txt")


def test_a_square_of_bits_is_shown_both_ways(capsys, tmp_path):
    (tmp_path / "m.txt").write_text("0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n")
    with pytest.warns(match="data_form"):
        both = shown(capsys, "m.txt")
    assert "As a graph" in both
    assert "As patterns" in both
    assert "As patterns" not in shown(capsys, "graph=m.txt")


@pytest.mark.usefixtures("no_views")
def test_a_sweep_takes_the_keys_and_says_what_it_read(capsys, tmp_path):
    keys, lines = [], []
    for name in ("my zoo.csv", "bits.csv"):
        title, given, *_ = shown(capsys, name).splitlines()
        keys += shlex.split(given)[1:]
        lines.append(f"Read ./{name}: {title.partition(': ')[2]}")
        assert shown(capsys, *shlex.split(given)[1:]).splitlines()[1] == given
    keys.remove("side=2")  # the graph gives the size
    run_sweep(tmp_path / "out", "patterns=file metric=stability load=1 runs=1", *keys)
    assert capsys.readouterr().out.splitlines()[:2] == lines


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name one file"),
        (["none.csv"], "^none.csv: no such file or folder$"),
        (["bits.csv", "graph_skip=1", "side=2"], "graph_skip is a key of graphs, and side of"),
        (["bits.csv", "sigma=2"], "sigma is not a known key"),
        (["data=my zoo.csv"], "holds no patterns"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(AmemError, match=message):
        inspect(arguments)


def test_the_script_names_both_causes(tmp_path):
    (tmp_path / "g.json").write_text('{"nodes": []}')
    done = run_script("inspect_file", "g.json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: g.json: as a graph: is a JSON file")
    assert "; as patterns: " in done.stderr

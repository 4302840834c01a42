"""Every part of a graph file is used or named, and what could change the graph is said aloud."""

import gzip
import re
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from graph_files import STRICT, connections, network, positions, refusal, written
from random_graph_files import WRITERS, random_file

from amem_torch import AmemError, AmemWarning, Memory
from amem_torch.io import read_graph

pytestmark = STRICT

RING = {("ant", "bee"), ("bee", "cow"), ("cow", "doe"), ("doe", "ant")}
BOTH_WAYS = RING | {(v, u) for u, v in RING}
ROWS = "ant,bee\nbee,cow\ncow,doe\ndoe,ant\n"
COUNTS = pd.DataFrame([[*edge, n] for n, edge in enumerate(sorted(RING), 2)], columns=[*"uvn"])
NAMES_A_KEY = re.compile(r"graph_\w+=|source_column|transpose=")


def edges(folder, text, name="g.txt", **keys):
    return {(str(u), str(v)) for u, v in network(folder, text, name, **keys).edges}


def with_cells(*cells):
    return "".join(f"{row},{cell}\n" for row, cell in zip(ROWS.split(), cells, strict=True))


def totals(name, how="sum"):
    table = pd.crosstab(COUNTS.u, COUNTS.v, COUNTS.n, aggfunc=how, margins=True, margins_name=name)
    return table.to_csv()


def graphml(keys, node, default="directed", attribute=""):
    nodes = "".join(f'<node id="{u}">{node}</node>' for u, _ in sorted(RING))
    links = "".join(
        f'<edge id="e" source="{u}" target="{v}" {attribute * (u == "bee")}/>'
        for u, v in sorted(RING)
    )
    return f'<graphml>{keys}<graph edgedefault="{default}">{nodes}{links}</graph></graphml>'


def gexf(kind, value, attribute=""):
    values = f'<attvalues><attvalue for="0" value="{value}"/></attvalues>'
    nodes = "".join(f'<node id="{u}" start="May">{values}</node>' for u, _ in sorted(RING))
    links = "".join(
        f'<edge source="{u}" target="{v}" {attribute * (u == "bee")}/>' for u, v in sorted(RING)
    )
    return (
        '<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="directed">'
        f'<attributes class="node"><attribute id="0" title="rate" type="{kind}"/></attributes>'
        f"<nodes>{nodes}</nodes><edges>{links}</edges></graph></gexf>"
    )


def gml(attribute):
    names = [u for u, _ in sorted(RING)]
    nodes = "".join(f'node [ id {n} label "{u}" {attribute} ]\n' for n, u in enumerate(names))
    links = "".join(f"edge [ source {n} target {(n + 1) % 4} key 0 ]\n" for n in range(4))
    return f"graph [ directed 1\n{nodes}{links}]"


MIXED = RING | {("cow", "bee")}
READ = {
    "KONECT": ("% sym positive\n% 4 4 4\n" + ROWS, BOTH_WAYS),
    "SNAP": ("# Undirected graph: zoo.txt\n# Nodes: 4 Edges: 4\n" + ROWS, BOTH_WAYS),
    "undirected, with one edge twice": ("% sym\n" + ROWS + "bee,ant\n", BOTH_WAYS),
    "types under a count's heading": (
        "pre,post,syn\n" + with_cells("chem", "gap junction", "chem", "chem"),
        MIXED,
    ),
    "a column of directions": ("from,to,directed\n" + with_cells("true", "FALSE", 1, 1), MIXED),
    "other headings": ("cell,partner,score\n" + with_cells(0.1, 0.2, 0.3, 0.4), RING),
    "counts under pre and post": ("source,target,pre,post\n" + with_cells(*["3,8"] * 4), RING),
    "totals of pandas": (totals("All"), RING),
    "totals of R": (totals("Sum"), RING),
    "totals by any name": (totals("Gesamt"), RING),
    "adjacency list": ("ant bee\nbee cow doe\ncow doe\ndoe ant\nelk\n", RING | {("bee", "doe")}),
    "adjacency list with colons": (
        "ant: bee\nbee: cow, doe\ncow: doe\ndoe: ant\n",
        RING | {("bee", "doe")},
    ),
    "adjacency list of numbers": ("1 2 3 4\n2 3\n3 1\n4\n", {*zip("11123", "23431", strict=True)}),
    "matrix under ids": (
        "11,25,38,47\n0,9,6,2\n7,0,0,0\n5,9,0,0\n1,3,0,0\n",
        {
            *zip(
                ["11", "11", "11", "25", "38", "38", "47", "47"],
                ["25", "38", "47", "11", "11", "25", "11", "25"],
                strict=True,
            )
        },
    ),
    "matrix of R": (
        '"","V1","V2","V3","V4"\n"1",0,7,0,0\n"2",0,0,2,0\n"3",0,0,0,5\n"4",3,0,0,0\n',
        {*zip("1234", "2341", strict=True)},
    ),
    "GraphML, a type of its own": (
        graphml('<key id="k" attr.name="k" attr.type="short"/>', '<data key="k">2</data>'),
        RING,
    ),
    "GraphML, a wrong value": (
        graphml('<key id="k" attr.name="k" attr.type="int"/>', '<data key="k">n/a</data>'),
        RING,
    ),
    "GraphML, no such key": (graphml("", '<data key="k">1</data>'), RING),
    "GraphML, one edge undirected": (graphml("", "", attribute='directed="false"'), MIXED),
    "GraphML, one edge directed": (
        graphml("", "", "undirected", 'directed="true"'),
        BOTH_WAYS - {("cow", "bee")},
    ),
    "GraphML, nested": (
        graphml("", "").replace(
            "</node>", '<graph><edge source="cow" target="bee"/></graph></node>', 1
        ),
        MIXED,
    ),
    "GraphML, an attribute called id": (
        graphml('<key id="k" attr.name="id"/>', "", "undirected").replace(
            '" />', '"><data key="k">7</data></edge>'
        ),
        BOTH_WAYS,
    ),
    "GEXF, an undirected multigraph": (
        "\n".join(nx.generate_gexf(nx.MultiGraph(sorted(RING)))),
        BOTH_WAYS,
    ),
    "GEXF, a list": (gexf("listinteger", "[1, 2]"), RING),
    "GEXF, a wrong value": (gexf("float", "high"), RING),
    "GEXF, one edge undirected": (gexf("float", 1, 'type="undirected"'), MIXED),
    "GML, not a number": (gml("size nan depth -inf"), RING),
    "GML, odd words": (gml("3d-size large _kind a-b"), RING),
    "Pajek with a title": (
        'Zoo\n*Vertices 4\n1 "ant"\n2 "bee"\n3 "cow"\n4 "doe"\n*Arcs\n1 2\n2 3\n3 4\n4 1\n',
        RING,
    ),
}


@pytest.mark.parametrize("case", READ)
def test_files_that_say_enough(tmp_path, case):
    text, expected = READ[case]
    assert edges(tmp_path, text) == expected


def test_a_directed_graph_stays_directed(tmp_path):
    assert (
        edges(tmp_path, "% asym\n" + ROWS) == edges(tmp_path, "# Directed graph\n" + ROWS) == RING
    )
    assert edges(tmp_path, "% sym\n" + ROWS, graph_directed=True) == RING


CHAIN = {(f"u{n}", f"u{n + 1}") for n in range(12)}
NEIGHBOURS = {("ant", "cow"), ("bee", "doe"), ("cow", "ant"), ("doe", "bee")}
# The file, what is said, the keys that settle it, and the graph that they give.
WARNED = [
    ("# these links are undirected\n" + ROWS, "line 1 says", {"graph_directed": False}, BOTH_WAYS),
    ("Symmetric wiring list\n" + ROWS, "line 1 says", {"graph_directed": False}, BOTH_WAYS),
    ("".join(f"{u} {v}\n" for u, v in sorted(CHAIN)), "no loop", {"graph_directed": True}, CHAIN),
    (
        "# rows are postsynaptic\n,ant,bee\nant,0,1\nbee,0,0\n",
        "line 1 says",
        {"transpose": True},
        {("bee", "ant")},
    ),
    (
        "1 2\n2 3\n3 1\n3 rows\n",
        "line 4: 'rows'.*footnote",
        {"graph_form": "edges"},
        {("1", "2"), ("2", "3"), ("3", "1"), ("3", "rows")},
    ),
    (
        ROWS + 'ant,"cow, doe"\n',
        "line 5: .* lists other units",
        {"graph_form": "edges"},
        RING | {("ant", "cow, doe")},
    ),
    (
        "from,to,to2\n1,2,3\n2,3,1\n3,1,2\n1,3,2\n",
        "column 3 names units",
        {"source_column": 1, "target_column": 3},
        {*zip("1231", "3122", strict=True)},
    ),
    (ROWS + "ant,NA\nNA,cow\n", "line 5: 'NA'", {"graph_missing": "drop"}, RING),
    (ROWS + "nan,cow\n", "'nan'", {"graph_missing": "keep"}, RING | {("nan", "cow")}),
    (
        "v1,v2\nv02,v3\nv3,v1\n",
        "'v2', 'v02'",
        {"graph_spellings": "merge"},
        {("v1", "v2"), ("v2", "v3"), ("v3", "v1")},
    ),
    (ROWS.replace("bee,cow", "BEE,cow"), "'bee', 'BEE'", {"graph_spellings": "merge"}, RING),
    (
        with_cells("cow", "doe", "ant", "bee"),
        "column 3 names units",
        {"graph_form": "adjacency"},
        RING | NEIGHBOURS,
    ),
    (with_cells("cow", "doe", "ant", "bee"), "column 3 names units", {"graph_form": "edges"}, RING),
    (
        "from,to,via\n" + with_cells("cow", "doe", "ant", "bee"),
        "column 3 names units",
        {"source_column": "from", "target_column": "via"},
        NEIGHBOURS,
    ),
    (
        "from,to,Freq\n" + with_cells(1, 2, 3, 4) + "ant,cow,0\nbee,doe,0\n",
        "0 under 'Freq'",
        {"weight_column": "Freq"},
        RING,
    ),
    (
        "from to\n4 1 2\n2 2 4\n1 4 1\n",
        "one name short",
        {"source_column": 2, "target_column": 3},
        {*zip("124", "241", strict=True)},
    ),
    (
        "0,1\n20,30\n30,20\n",
        "may be a header",
        {"graph_header": True},
        {("20", "30"), ("30", "20")},
    ),
]
REFUSED = [
    (
        ROWS + "#N/A,cow\n",
        "line 5: '#N/A' is a spreadsheet's error",
        {"graph_missing": "drop"},
        RING,
    ),
    (ROWS + "cow,#REF!\n", "line 5: '#REF!'", {"graph_missing": "drop"}, RING),
    (ROWS + "cow,\n", "line 5: an edge needs", {"graph_missing": "drop"}, RING),
    ("Caller,Callee\n" + ROWS, "line 1: 'Caller Callee'", {"graph_header": True}, RING),
    (
        totals("All").replace("u,", "cell_post,", 1),
        "'cell_post' suggests",
        {"transpose": True},
        {(v, u) for u, v in RING},
    ),
]


@pytest.mark.parametrize(("text", "said", "keys", "expected"), WARNED + REFUSED)
def test_a_doubt_names_the_key_that_settles_it(tmp_path, text, said, keys, expected):
    is_refused = (text, said, keys, expected) in REFUSED
    with pytest.raises(AmemError if is_refused else AmemWarning, match=said) as caught:
        network(tmp_path, text)
    assert all(key in str(caught.value) for key in keys)
    assert edges(tmp_path, text, **keys) == expected


def test_numbered_edges_that_make_a_square(tmp_path):
    text = "0,0,1,2.5\n1,2,0,3\n2,1,3,6\n3,3,2,8\n"
    with pytest.raises(AmemWarning, match="was read as a matrix; give graph_form"):
        network(tmp_path, text)
    found = edges(tmp_path, text, source_column=2, target_column=3)
    assert found == {*zip("0213", "1032", strict=True)}


def test_margins_that_are_no_sums_draw_a_warning(tmp_path):
    text = totals("All", "mean").replace("ant,,2.0,,,", "ant,,2.0,9.0,,")
    with pytest.raises(AmemWarning, match="'All' was read as a unit"):
        network(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("nodedef>name VARCHAR\nant\nbee\nedgedef>node1,node2\nant,bee\n", {}, "is a GDF file"),
        ("\n".join(nx.generate_multiline_adjlist(nx.cycle_graph(5))), {}, "'{}' is no unit"),
        ("cell,input,weight\n" + with_cells(1, 2, 3, 4), {}, "names no pair of ends"),
        ("Zoo\n" + ROWS, {"graph_skip": 0}, "line 1 looks like a title"),
        (ROWS, {"graph_separator": "tab"}, "line 4, like most others, has a single cell"),
        (ROWS, {"graph_separator": "dash"}, "must be comma, semicolon"),
        (ROWS, {"graph_form": "edges", "name_column": 1}, "name_column does not apply"),
        (ROWS, {"graph_form": "adjacency", "type_column": 3}, "type_column does not apply"),
        (ROWS, {"position_column": "soma"}, "position_column needs positions"),
        (ROWS, {"graph_directed": False, "transpose": True}, "transpose does not apply"),
        (gml(""), {"graph_header": True}, "graph_header does not apply to a GML file"),
        (gml(""), {"graph_separator": "tab"}, "graph_separator does not apply to a GML file"),
        (gml("x 1 y 2"), {"position_column": "soma"}, "it has 'xyz'"),
        (
            graphml("", "", "undirected"),
            {"graph_directed": True},
            "does not apply to an undirected",
        ),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, keys, message):
    assert message in refusal(tmp_path, text, **keys)


def test_a_second_set_of_coordinates(tmp_path):
    text = gml("graphics [ x 1 y 2 ] soma_x 7 soma_y 8 soma_z 9")
    with pytest.warns(AmemWarning, match="'drawing'.*'soma'.*position_column.*positions"):
        network(tmp_path, text)
    assert positions(network(tmp_path, text, position_column="soma")) == [[7, 8, 9]] * 4
    assert positions(network(tmp_path, text, position_column="drawing")) == [[1, 2]] * 4
    graph = nx.cycle_graph(3)
    graph.add_nodes_from(graph, pos=(1, 2), soma_x=7, soma_y=8)
    assert positions(Memory(graph, position_column="soma").to_networkx()) == [[7, 8]] * 3
    rows = "".join(f"{u},1,2,7,8\n" for u, _ in RING)
    table = written(tmp_path / "p.csv", "name,x,y,soma_x,soma_y\n" + rows)
    with pytest.warns(AmemWarning, match="'xyz'.*'soma'.*position_column"):
        network(tmp_path, ROWS, positions=table)
    assert (
        positions(network(tmp_path, text, positions=table, position_column="soma")) == [[7, 8]] * 4
    )


@pytest.mark.parametrize("units", [",um,um,um", "-,mm,mm,mm", "text,(µm),(µm),(µm)"])
def test_units_of_measure_below_the_header_of_positions(tmp_path, units):
    rows = "".join(f"{u},{n},{n + 1},{n + 5}\n" for n, (u, _) in enumerate(sorted(RING)))
    table = written(tmp_path / "p.csv", f"name,z,y,x\n{units}\n{rows}")
    assert positions(network(tmp_path, ROWS, positions=table)) == [
        [n + 5, n + 1, n] for n in range(4)
    ]


def test_positions_without_names_are_not_matched_to_an_adjacency_list(tmp_path):
    table = written(tmp_path / "p.csv", "0.5 1\n2 3\n4 5\n")
    said = refusal(tmp_path, "a c b\nb c\nc a\n", positions=table)
    assert "does not say which unit is where" in said


def test_a_matlab_file_of_structs_is_called_that(tmp_path):
    scipy.io.savemat(tmp_path / "g.mat", {"links": np.zeros(3, [("pre", "O"), ("post", "O")])})
    with pytest.raises(AmemError, match=r"links \(1 x 3 struct\)"):
        Memory(tmp_path / "g.mat")


def test_a_packed_file_is_measured_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("amem_torch.io.files.MAX_FILE_BYTES", 10**6)
    # A parser would stop at the second line.
    packed = gzip.compress(b"1 2\n3\n" + b"1 2\n" * 10**6)
    assert "unpacked, it would need at least" in refusal(tmp_path, packed, "g.txt.gz")


def test_a_matrix_past_the_limit_is_refused_before_its_edges_are_listed(monkeypatch):
    monkeypatch.setattr("amem_torch.utils.checks.MAX_CONNECTIONS", 10**6)
    matrix = np.ones((2000, 2000), bool)
    Memory(matrix[:2, :2] ^ np.eye(2, dtype=bool))  # so that nothing is left to import
    tracemalloc.start()
    with pytest.raises(AmemError, match="4,000,000 connections"):
        Memory(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes


@pytest.mark.parametrize("first", range(len(WRITERS)), ids=lambda n: WRITERS[n].__name__)
def test_random_files_are_read_rightly_or_name_their_key(tmp_path, first):
    def read(**keys):
        graph = read_graph(path, **keys)
        return {(str(u), str(v)) for u, v in connections(graph)}, dict(graph.arguments)

    silent = 0
    for seed in range(first, 12 * len(WRITERS), len(WRITERS)):
        path, keys, expected = random_file(tmp_path, seed)
        assert read(**keys)[0] == expected, seed
        try:
            found, arguments = read()
        except (AmemError, AmemWarning) as doubt:
            assert NAMES_A_KEY.search(str(doubt)), seed
            continue
        assert found == expected, seed
        assert read(**arguments) == (found, arguments), seed
        silent += 1
    assert silent >= 9

"""Edge lists, GraphML, GML and networkx graphs."""

import re

import networkx as nx
import numpy as np
import pytest
from graph_files import STRICT, network, positions, read, refusal

from amem_torch import AmemError, AmemWarning, Memory
from amem_torch.io import graph_data

pytestmark = STRICT

NUMBERS = "10,2\n2,1\n1,10\n1,2\n"
WORDS = "cat,dog\ndog,ant\nant,cat\nant,dog\n"


def afferents(data):
    return [sources.tolist() for sources in np.split(data.sources, data.offsets[1:-1])]


def with_column(table, template, values):
    rows = zip(table.split(), values, strict=True)
    return "".join(template.format(row=row, value=value) + "\n" for row, value in rows)


LAYOUTS = {
    "plain": lambda table: table,
    "spaces": lambda table: table.replace(",", "  "),
    "tabs": lambda table: table.replace(",", "\t"),
    "aligned tabs": lambda table: table.replace(",", "\t\t"),
    "semicolons": lambda table: table.replace(",", " ; ").replace("\n", "\r\n;\r\n"),
    "arrows": lambda table: table.replace(",", " -> "),
    "comments": lambda table: "% a graph\n# From To\n" + table.replace("\n", " # a, b\n"),
    "header": lambda table: "Source,Target\n" + table,
    "numbered header": lambda table: "node1,node2\n" + table,
    "header in spaces": lambda table: ("FromNodeId,ToNodeId\n" + table).replace(",", " "),
    "title": lambda table: "My graph\n\n" + table,
    "title and header": lambda table: ("Graph 7\nfrom,to\n" + table).replace(",", " "),
    "title with a comma": lambda table: "Links, 2024\n\nsrc,dst\n" + table,
    "title of header words": lambda table: ("Links from A to B\n" + table).replace(",", " "),
    "reversed": lambda table: (
        "target,source\n" + "\n".join(",".join(row.split(",")[::-1]) for row in table.split())
    ),
    "index": lambda table: ",source,target\n" + with_column(table, "{value},{row}", range(4)),
    "pandas": lambda table: ",0,1\n" + with_column(table, "{value},{row}", range(4)),
    "R": lambda table: '"from","to"\n' + with_column(table, '"{value}",{row}', "1234"),
    "year": lambda table: "from,to,year\n" + with_column(table, "{row},{value}", range(4)),
    "note": lambda table: table.replace("\n", ',"a; b, c"\n'),
    "no attributes": lambda table: table.replace(",", " ").replace("\n", " {}\n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("table", "labels", "expected"),
    [(NUMBERS, [1, 2, 10], [[1], [0, 2], [0]]), (WORDS, ["cat", "dog", "ant"], [[2], [0, 2], [1]])],
)
def test_edge_list_layouts(tmp_path, layout, table, labels, expected):
    data = read(tmp_path, LAYOUTS[layout](table))
    assert (data.labels, afferents(data)) == (labels, expected)
    assert (data.weights, data.positions) == (None, None)
    assert (data.offsets.dtype, data.sources.dtype) == (np.int64, np.int32)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("a,b\n" + NUMBERS, [1, 2, 10]),
        ("My small graph\nu v\n1 2\n2 3\n", [1, 2, 3]),
        ("0.0e+00 1.0e+01\n10 2\n", [0, 2, 10]),
        ("9007199254740993 9007199254740992\n", [9007199254740992, 9007199254740993]),
        ('"New York" \'Le Mans\'\nRome "New York"\n', ["New York", "Le Mans", "Rome"]),
        ("New York\tRome\nRome\tLe Mans\n", ["New York", "Rome", "Le Mans"]),
        ("start end\nend mid\n", ["start", "end", "mid"]),
        ("node1 node2\nnode3 node4\n", ["node1", "node2", "node3", "node4"]),
        ("hub 1\nhub 2\n1 2\n", ["hub", "1", "2"]),
        ("1 2\n2 x\n", ["1", "2", "x"]),
        ("a b\nc d\nd e\n", list("abcde")),
        ("0 1 1\n1 2 1\n2 0 1\n2 1 1\n", [0, 1, 2]),
    ],
)
def test_labels(tmp_path, text, labels):
    assert list(network(tmp_path, text)) == labels


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_encodings(tmp_path, encoding):
    assert list(network(tmp_path, "é,b\nb,e\u0301\n".encode(encoding))) == ["é", "b"]


def test_code_page_is_announced(tmp_path):
    with pytest.warns(AmemWarning, match="Windows-1252"):
        assert list(network(tmp_path, "é,b\n".encode("cp1252"))) == ["é", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "b c -2\na b 1200\nc a 0.5\n",
        "b c -2\na b 1200,0\nc a 0,5\n",
        "b;c;−2\na;b;1.200\nc;a;0,5\n",
        'b,c,-2\na,b,"1,200.0"\nc,a,0.5\n',
        "x,y,w\nb,c,-2\na,b,1200\nc,a,.5\n",
        "from,to,kind,Weight\nb,c,x,-2\na,b,x,1200\nc,a,x,.5\nTotal,,,1198.5\n",
        "b c {'weight': -2}\na b {'k': 1, 'weight': 1200}\nc a {'weight': np.float64(0.5)}\n",
    ],
)
def test_weights_follow_their_edges(tmp_path, text):
    data = read(tmp_path, text)
    assert (data.labels, data.weights.tolist()) == (["b", "c", "a"], [1200, -2, 0.5])


def test_dropped_edges_and_weights_are_counted(tmp_path):
    with pytest.warns(
        AmemWarning, match=r"g\.txt: dropped 1 self-loop and 2 duplicate edges; parallel"
    ):
        data = read(tmp_path, "0 1 5\n0 1 6\n2 2 7\n1 0 8\n0 1 9\n")
    assert (afferents(data), data.weights.tolist()) == ([[1], [0], []], [8, 20])
    with pytest.warns(AmemWarning, match="1 of 2 edges have no numeric weight"):
        assert read(tmp_path, "0 1 5\n1 0 nan\n").weights is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "no edges"),
        ("source,target\n", "no edges"),
        ("1 1\n", "no edges other than self-loops"),
        ("1 2\n2 3\n3\n", "line 3: an edge needs a source and a target"),
        ("cat,\ndog,cat\n", "line 1: an edge needs"),
        ("Caller,Callee\n" + WORDS, "line 1: 'Caller Callee' could be an edge or a heading"),
        ("Graph 7\n1 2\n2 3\n", "could be an edge or a heading"),
        ("from to\n0 a b\n1 b c\n2 c a\n", "one name short"),
        ("1,-1,1,1\n-1,1,1,1\n1,1,-1,1\n", "looks like patterns"),
        ('a,b,"1,200"\nb,a,3\n', "decimals or thousands"),
        ("a,#b\n#b,a\n", "cannot be told from comments"),
        ("%%MatrixMarket matrix\n2 2 1\n1 2\n", "is not a valid Matrix Market file"),
        ("<?xml version='1.0'?><gexf/>", "is not valid GEXF"),
        ("<graphml><graph>", "is not valid GraphML"),
        ("graph [ node [ id 0 ", "is not valid GML"),
        ("graph [ node [ id 0 ] ]", "no edges"),
    ],
)
def test_refusals(tmp_path, text, message):
    assert re.search(rf"g\.txt: .*{message}", refusal(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("name", "generate"), [("g.GraphML", nx.generate_graphml), ("g.gml", nx.generate_gml)]
)
def test_graphml_and_gml(tmp_path, name, generate, encoding):
    graph = nx.DiGraph()
    graph.add_nodes_from((node, {"x": x, "y": 0.5}) for x, node in enumerate(["é", "b c", "a"]))
    graph.add_weighted_edges_from([("a", "é", 1e-5), ("b c", "é", -2.0)])
    data = read(tmp_path, "\r\n".join(generate(graph)).encode(encoding), name)
    assert (data.labels, afferents(data)) == (["é", "b c", "a"], [[1, 2], [], []])
    assert data.weights.tolist() == [-2, 1e-5]
    assert data.positions.tolist() == [[0, 0.5], [1, 0.5], [2, 0.5]]


def test_gml_from_other_programs(tmp_path):
    text = """Creator "graph [ editor" # a 5" disk
        graph
        [ node [ id 4 graphics [ x 1 y 2 ] ] node [ id 2 graphics [ x 3 y 4 ] ]
          edge [ source 4 target 2 weight 1e-05 ] edge [ source 2 target 4 weight 3 ] ]"""
    with pytest.warns(AmemWarning, match="dropped 1 duplicate edge"):
        data = read(tmp_path, text, "g.gml")
    assert (data.labels, afferents(data)) == ([4, 2], [[1], [0]])
    assert (data.weights.tolist(), data.positions.tolist()) == ([3 + 1e-5] * 2, [[1, 2], [3, 4]])


def test_graphml_defaults_without_a_namespace(tmp_path):
    data = read(
        tmp_path,
        """<?xml version="1.0"?><graphml >
        <key id="w" for="edge" attr.name="weight" attr.type="double"><default>2</default></key>
        <graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b"/>
        <edge source="b" target="a"><data key="w">3</data></edge></graph></graphml>""",
    )
    assert data.weights.tolist() == [3, 2]


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_networkx_graphs(kind):
    graph = kind()
    graph.add_nodes_from([(0, 1), "alone", 7, frozenset()])
    graph.add_weighted_edges_from([(frozenset(), (0, 1), 2), (7, (0, 1), np.float32(3))])
    data = graph_data(graph)
    assert data.labels == [(0, 1), "alone", 7, frozenset()]
    if graph.is_directed():
        assert (afferents(data), data.weights.tolist()) == ([[2, 3], [], [], []], [3, 2])
    else:
        assert (afferents(data), data.weights.tolist()) == ([[2, 3], [], [0], [0]], [3, 2, 3, 2])


@pytest.mark.parametrize("position", [(1, -2.5), np.array([1, -2.5]), "1,-2.5!", "[ 1.  -2.5]"])
def test_positions(position):
    graph = nx.path_graph(2)
    graph.nodes[0]["pos"] = position
    with pytest.warns(AmemWarning, match="1 of 2 nodes have no usable position"):
        assert positions(Memory(graph).to_networkx()) is None
    graph.nodes[1].update(x=3, y=4)
    assert positions(Memory(graph).to_networkx()) == [[1, -2.5], [3, 4]]
    graph.nodes[1].update(z=5)
    with pytest.warns(AmemWarning, match="number of coordinates"):
        assert positions(Memory(graph).to_networkx()) is None


def test_graph_refusals():
    with pytest.raises(AmemError, match="no edges"):
        Memory(nx.empty_graph(3))
    with pytest.raises(AmemError, match="must be square"):
        Memory([(0, 1)])

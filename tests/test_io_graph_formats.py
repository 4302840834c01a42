"""GEXF, Pajek, the names in GraphML, and files of positions."""

import gzip

import networkx as nx
import numpy as np
import pytest
from graph_files import STRICT, connections, network, positions, read, refusal, written

from amem_torch import AmemWarning, Memory
from amem_torch.io import read_graph

pytestmark = STRICT

WEIGHTS = {("a", "b c"): 2.5, ("b c", "d"): -1, ("d", "a"): 3}
POSITIONS = [[0.5, 1], [2, -3], [4, 0.25]]
EDGES = "from,to\nnorth,east\neast,west\nwest,north\n"
MATRIX = "0 1 0\n0 0 1\n1 0 0\n"


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
@pytest.mark.parametrize("write", [nx.write_gexf, nx.write_pajek, nx.write_graphml, nx.write_gml])
def test_what_networkx_writes(tmp_path, write, kind):
    graph = kind()
    for node, (x, y) in zip(["a", "b c", "d"], POSITIONS, strict=True):
        graph.add_node(node, x=float(x), y=float(y))
    graph.add_weighted_edges_from((*ends, float(w)) for ends, w in WEIGHTS.items())
    write(graph, tmp_path / "g")
    back = {} if graph.is_directed() else {(v, u): w for (u, v), w in WEIGHTS.items()}
    packed = gzip.compress((tmp_path / "g").read_bytes())
    for data in (read_graph(tmp_path / "g"), read(tmp_path, packed, "g.gz")):
        assert (connections(data), data.positions.tolist()) == (WEIGHTS | back, POSITIONS)


def test_gexf_from_gephi(tmp_path):
    data = read(
        tmp_path,
        """<gexf xmlns="http://gexf.net/1.3" xmlns:viz="http://gexf.net/1.3/viz" version="1.3">
        <graph defaultedgetype="directed"><nodes>
        <node id="0" label="AVA"><viz:position x="1" y="2" z="0"/></node>
        <node id="1" label="AVB"><viz:position x="3" y="4" z="0"/></node></nodes><edges>
        <edge id="0" source="0" target="1" weight="4"/><edge id="1" source="1" target="0"/>
        </edges></graph></gexf>""",
    )
    assert (connections(data), data.names) == ({("0", "1"): 4, ("1", "0"): 1}, ["AVA", "AVB"])
    assert data.positions.tolist() == [[1, 2, 0], [3, 4, 0]]


def test_pajek_with_arcs_edges_and_lists(tmp_path):
    text = "*Vertices 5\n*Arcs\n1 2 3 c Blue\n*Edges\n2 3\n*Arcslist\n4 1 2\n"
    data = read(tmp_path, text)
    assert data.labels == [1, 2, 3, 4, 5]
    assert connections(data) == {(1, 2): 3, (2, 3): 1, (3, 2): 1, (4, 1): 1, (4, 2): 1}
    assert connections(read(tmp_path, "*Vertices 2\n*Matrix\n0 0\n7 0\n")) == {(2, 1): 7}
    assert "line 3: '1 9' is not valid Pajek" in refusal(tmp_path, "*Vertices 2\n*Arcs\n1 9\n")


def test_graphml_keeps_names_and_takes_a_weight_attribute(tmp_path):
    graph = nx.DiGraph([("n0", "n1", {"fibres": 8})])
    nx.set_node_attributes(graph, {"n0": "Cuneus", "n1": "Insula"}, "name")
    data = read(tmp_path, "\n".join(nx.generate_graphml(graph)), weight_column="fibres")
    assert (connections(data), data.names) == ({("n0", "n1"): 8}, ["Cuneus", "Insula"])


def test_graphml_from_a_memory_keeps_zero_weights(tmp_path):
    graph = nx.DiGraph([(0, 1, {"weight": 0}), (1, 0, {"weight": 1})])
    assert len(network(tmp_path, "\n".join(nx.generate_graphml(graph))).edges) == 1
    graph.graph["written_by"] = "amem-torch"
    assert len(network(tmp_path, "\n".join(nx.generate_graphml(graph))).edges) == 2


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('{"nodes": []}', "a JSON file"),
        ("digraph G {\n a -> b\n}", "a Graphviz (DOT) file"),
        (b"\x89HDF\r\n\x1a\n", "an HDF5 file"),
        (b"\x80\x04\x95", "a Python pickle"),
    ],
)
def test_other_formats_are_called_by_name(tmp_path, content, name):
    assert f"is {name}, which is not read as a graph" in refusal(tmp_path, content)


@pytest.mark.parametrize(
    "text",
    [
        "west 4 0.25\nnorth 0.5 1\neast 2 -3\n",
        "Centres\nregion;lobe;y;x\neast;a;-3;2\nnorth;a;1;0,5\nwest;b;0,25;4\n",
        '"x","y"\n"east",2,-3\n"north",0.5,1\n"west",4,0.25\n',
        ",0,1\nnorth,0.5,1\neast,2,-3\nwest,4,0.25\n",
        "id,name,position\n7,west,[4 0.25]\n8,north,[0.5 1]\n9,east,[2 -3]\n",
    ],
)
def test_positions_are_matched_by_name(tmp_path, text):
    graph = network(tmp_path, EDGES, positions=written(tmp_path / "p.csv", text))
    assert (list(graph), positions(graph)) == (["north", "east", "west"], POSITIONS)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0.5 1\n2 -3\n4 0.25\n", [0, 1, 2]),
        ("node,x,y\n3,4,0.25\n1,0.5,1\n2,2,-3\n", [0, 1, 2]),
        ("up 0.5 1\ndown 2 -3\nleft 4 0.25\n", ["up", "down", "left"]),
    ],
)
def test_positions_of_a_matrix_without_names(tmp_path, text, labels):
    graph = network(tmp_path, MATRIX, positions=written(tmp_path / "p.txt", text))
    assert (list(graph), positions(graph)) == (labels, POSITIONS)


def test_positions_from_an_array(tmp_path):
    np.savez(tmp_path / "both.npz", weights=np.roll(np.eye(3), 1, 1), xy=POSITIONS)
    graph = Memory(tmp_path / "both.npz", positions=tmp_path / "both.npz").to_networkx()
    assert (len(graph.edges), positions(graph)) == (3, POSITIONS)


def test_positions_add_the_units_that_an_edge_list_cannot_name(tmp_path):
    path = written(tmp_path / "p.txt", "south 9 9\nwest 4 0.25\nnorth 0.5 1\neast 2 -3\n")
    with pytest.warns(AmemWarning, match="adds 1 unconnected unit: 'south'"):
        graph = network(tmp_path, EDGES, positions=path)
    assert (list(graph)[3], positions(graph)) == ("south", [*POSITIONS, [9, 9]])


@pytest.mark.parametrize(
    ("graph", "text", "message"),
    [
        (EDGES, "north 0 1\neast 2 3\n", "no position for 1 unit: 'west'"),
        (EDGES, "north 0 1\neast 2 3\nwest 4 5\neast 6 7\n", "'east' more than one position"),
        (EDGES, "0.5 1\n2 3\n4 5\n", "does not say which unit is where"),
        (EDGES, "north 0 1\neast 2 NaN\nwest 4 5\n", "line 2: 'NaN' is no coordinate"),
        (EDGES, "north 0 1\neast 2 (3)\nwest 4 5\n", "line 2: '(3)' is no coordinate"),
        (MATRIX, "up 0 ?\ndown 2 3\nleft 4 5\nright 6 7\n", "line 1: 'up 0 ?' is no position"),
        (MATRIX, "0.5 1\n2 3\n", "holds 2 positions for 3 units"),
        (MATRIX, "1 5 5\n2 6 6\n3 7 7\n", "first column could be the unit or x"),
        (MATRIX, "0,1\n0.5,1\n2,3\n", "could be a position or a header"),
    ],
)
def test_refused_positions(tmp_path, graph, text, message):
    said = refusal(tmp_path, graph, positions=written(tmp_path / "p.txt", text))
    assert said.startswith(str(tmp_path / "p.txt"))
    assert message in said


@pytest.mark.parametrize(
    "text", ["up 0.5 1 2\ndown 2 -3 1\nleft 4 0 1\nright 1 1 1\n", "x,y\n0.5,1.5\n2.5,3\n4,0.2\n"]
)
def test_positions_are_no_graph(tmp_path, text):
    assert "positions=" in refusal(tmp_path, text)

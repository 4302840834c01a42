"""Graphs in GraphML, GEXF, GML, Pajek and Matrix Market files."""

import io
import re
import warnings
from itertools import takewhile
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.arrays import check_array_bytes
from amem_torch.io.files import lines_named, quoted, reported_as
from amem_torch.io.graphs.edges import Edges
from amem_torch.io.graphs.keys import NO_COLUMN, GraphKeys
from amem_torch.io.graphs.objects import NAME_ATTRIBUTES, matrix_edges, networkx_edges
from amem_torch.io.graphs.positions import node_positions
from amem_torch.io.text import finite_number, is_number, is_true
from amem_torch.utils.checks import check_network_size
from amem_torch.utils.lazy import nx, scipy

XML_DECLARATION = re.compile(r"^\s*<\?xml[^>]*>")
GRAPHML_NAMESPACE = "{http://graphml.graphdrawing.org/xmlns}"
# The versions of GEXF agree on nodes and edges, but networkx knows only some of their addresses.
GEXF_NAMESPACE, GEXF_VIZ = "{http://www.gexf.net/1.2draft}", "{http://www.gexf.net/1.2draft/viz}"
GEXF_PARTS = re.compile(r"graph|position|(attribute|node|edge|attvalue)s?")
GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+')
GML_VALUE = re.compile(r'"[^"]*"|\[|[+-]?(\d+|\d*\.\d+([eE][+-]?\d+)?)')
SEVERAL_GRAPHS = "holds several graphs; save the one to use in a file of its own"

PAJEK_WORD = re.compile(r'"([^"]*)"|(\S+)')
PAJEK_LINK_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def markup_edges(form: str, text: str, keys: GraphKeys) -> Edges:
    """GraphML, GEXF or GML, through networkx.

    It refuses a file for any attribute that it cannot convert, and for edges of both directions.
    So it is given every attribute as text, and in XML a directed graph in which the key of each
    edge says how it runs.
    """
    with reported_as(f"is not valid {form.removesuffix(' file')}"), warnings.catch_warnings():
        # These are about ports, which do not affect the edges.
        warnings.simplefilter("ignore", UserWarning)
        graph = PARSERS[form](text)
    weight = str(keys.weight_column or "weight")
    # A file of positions takes the place of any in the graph.
    position = NO_COLUMN if keys.positions else keys.position_column
    edges = networkx_edges(graph, str(keys.graph), weight, position)
    edges.form = form
    if form == formats.GML:
        given = [name for _, name in graph.nodes(data="label")]
        if all(isinstance(name, str | int) for name in given) and len(set(given)) == len(given):
            edges.labels = given
    else:
        both_ways = np.array([key.startswith("both") for *_, key in graph.edges(keys=True)], bool)
        edges.both_ways = True if both_ways.all() else both_ways
    edges.names = _node_names(graph, edges.labels)
    if keys.weight_column and weight != NO_COLUMN:
        if not any(weight in attributes for _, _, attributes in graph.edges(data=True)):
            raise AmemError(f"weight_column={weight} is no attribute of its edges")
        edges.reading.append(f"weights from {weight!r}")
    return edges


def pajek_edges(text: str, source: str) -> Edges:
    """A .net file. networkx misreads those with both arcs and edges, or with lists."""
    vertices: dict[int, list[str]] = {}
    links: list[tuple[Any, ...]] = []
    section, units, matrix_row, skipped = "", 0, 0, []
    for number, line in enumerate(text.split("\n"), start=1):
        words = ["".join(groups) for groups in PAJEK_WORD.findall(line)]
        if not words or words[0].startswith("%"):
            skipped += [number] * bool(words)
            continue
        try:
            if words[0].startswith("*"):
                # A project file goes on to partitions and vectors, with vertex lists of their own.
                starts_graph = words[0].lower() == "*vertices" and section in ("", "*network")
                section, matrix_row = words[0].lower(), 0
                if units and (starts_graph or section == "*network"):
                    raise AmemError(SEVERAL_GRAPHS)
                if starts_graph:
                    units = int(words[1])
                    check_network_size(units, 0)
                elif section == "*vertices":
                    section = "*other"
            elif section == "*vertices":
                vertices[_pajek_unit(words[0], units)] = words[1:]
            elif section in PAJEK_LINK_SECTIONS:
                marked = "connected" in words[:-1] and is_true(words[words.index("connected") + 1])
                for link in _pajek_links(section, words, units, matrix_row):
                    links.append((*link, section.startswith("*edges"), marked))
                matrix_row += 1
            else:
                skipped.append(number)
        except AmemError:
            raise
        except (ValueError, IndexError):
            raise AmemError(f"line {number}: {quoted(line.strip())} is not valid Pajek") from None
    if not links:
        raise AmemError("the graph has no edges")
    senders, receivers, weights, both_ways, keeps_zero = map(np.array, zip(*links, strict=True))
    described = [vertices.get(unit) or [str(unit + 1)] for unit in range(units)]
    names = [words[0] for words in described]
    is_named = bool(vertices) and len(set(names)) == units
    labels = list(names if is_named else range(1, units + 1))
    nodes = [{"pos": list(takewhile(is_number, words[1:4]))} for words in described]
    # networkx writes 0 0 for a node without a position.
    has_positions = any(node != nodes[0] for node in nodes)
    edges = Edges(formats.PAJEK, labels, senders, receivers, weights.astype(float), both_ways)
    edges.keeps_zero = keeps_zero
    edges.positions = node_positions(nodes, source)[0] if has_positions else None
    edges.names = names if vertices else None
    edges.ignored = lines_named(skipped, "titles, comments or other sections")
    return edges


def matrix_market_edges(text: str) -> Edges:
    # Some collections start the banner with one % instead of two.
    data = (re.sub(r"^\s*%+", "%%", text, count=1).rstrip() + "\n").encode()
    with reported_as("is not a valid Matrix Market file"):
        rows, columns, entries, layout, field, _ = scipy.io.mminfo(io.BytesIO(data))
        check_network_size(max(rows, columns), entries)
        check_array_bytes((rows, columns) if layout == "array" else (entries,), 8)
        edges = matrix_edges(scipy.io.mmread(io.BytesIO(data)))
    if field == "pattern":
        edges.weights = np.full(len(edges.weights), np.nan)
    return edges


def _node_names(graph: Any, labels: list[Any]) -> list[str] | None:
    for attribute in NAME_ATTRIBUTES:
        given = [name for _, name in graph.nodes(data=attribute)]
        if any(name is not None for name in given):
            return [str(a if b is None else b) for a, b in zip(labels, given, strict=True)]
    return None


def _pajek_unit(word: str, units: int) -> int:
    if not 1 <= int(word) <= units:
        raise ValueError
    return int(word) - 1


def _pajek_links(section: str, words: list[str], units: int, row: int) -> list[tuple[Any, ...]]:
    """The (sender, receiver, weight) on one line, which is that `row` of its section."""
    if section == "*matrix":
        if len(words) != units or row >= units or not all(map(is_number, words)):
            raise ValueError
        return [(row, n, value) for n, value in enumerate(map(finite_number, words)) if value]
    sender, is_list = _pajek_unit(words[0], units), section.endswith("list")
    weight = finite_number(words[2]) if any(map(is_number, words[2:3])) and not is_list else 1.0
    return [(sender, _pajek_unit(w, units), weight) for w in (words[1:] if is_list else [words[1]])]


def _xml(text: str, name: str) -> tuple[Element, Element]:
    """The root element, which must have this name, and its one graph."""
    root = ElementTree.fromstring(XML_DECLARATION.sub("", text).strip())
    graphs = root.findall("{*}graph")
    if _tag(root) != name or not graphs:
        raise ValueError(f"it has no <{name}> with a <graph>")
    if graphs[1:]:
        raise AmemError(SEVERAL_GRAPHS)
    return root, graphs[0]


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _parse_graphml(text: str) -> Any:
    root, graph = _xml(text, "graphml")
    keys = {data.get("key", "") for data in root.iterfind(".//{*}data")}
    declared = {key.get("id") for key in root.iterfind("{*}key")}
    root.extend([Element("key", id=name) for name in sorted(keys - declared)])
    for number, element in enumerate(root.iter()):
        element.tag = element.tag if "}" in element.tag else GRAPHML_NAMESPACE + element.tag
        if _tag(element) == "key":
            name = element.get("attr.name") or element.get("yfiles.type") or element.get("id", "")
            element.attrib |= {"attr.name": name, "attr.type": "string"}
            element[:] = [default for default in element if default.text]
        elif _tag(element) == "node" and element.find("{*}graph") is not None:
            element.set("yfiles.foldertype", "group")  # or networkx leaves out the nodes inside
        elif _tag(element) == "graph":
            usual = element.get("edgedefault", graph.get("edgedefault")) == "directed"
            for index, edge in enumerate(element.iterfind("{*}edge")):
                way = "one" if is_true(edge.attrib.pop("directed", usual)) else "both"
                edge.set("id", f"{way} {number} {index}")
    graph.set("edgedefault", "directed")
    return nx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)


def _parse_gexf(text: str) -> Any:
    root, graph = _xml(text, "gexf")
    declared = {None, "weight", *(each.get("id") for each in root.iterfind(".//{*}attribute"))}
    for number, element in enumerate(root.iter()):
        tag = _tag(element)
        element.tag = (GEXF_VIZ if tag == "position" else GEXF_NAMESPACE) + tag
        # Times, colours and the like go, and so do values of attributes that are not declared.
        parts = (part for part in element if GEXF_PARTS.fullmatch(_tag(part)))
        element[:] = [part for part in parts if part.get("for") in declared]
        element.attrib = {k: v for k, v in element.items() if k not in ("start", "end", "mode")}
        if tag == "attribute":
            element.set("type", "string")
        elif tag == "edge":
            is_directed = element.attrib.pop("type", graph.get("defaultedgetype")) == "directed"
            element.attrib |= {"id": str(number), "label": "one" if is_directed else "both"}
    graph.set("defaultedgetype", "directed")
    read = nx.read_gexf(io.BytesIO(ElementTree.tostring(root)))
    found = nx.MultiDiGraph(nx.create_empty_copy(read))
    for number, (sender, receiver, data) in enumerate(read.edges(data=True)):
        found.add_edges_from([(sender, receiver, f"{data.pop('label')} {number}", data)])
    # A weight that is left out is 1, and Gephi does leave it out.
    if any(weight is not None for _, _, weight in found.edges(data="weight")):
        found.graph["edge_default"] = {"weight": 1.0}
    return found


def _parse_gml(text: str) -> Any:
    words = []
    tokens = (token for token in GML_TOKEN.findall(text) if not token.startswith("#"))
    for key in tokens:
        value = "" if key == "]" else next(tokens, "").replace("\n", " ")
        if key == "graph":
            words.append(f"graph {value} multigraph 1")  # or networkx refuses duplicate edges
        elif key == "]":
            words.append(key)
        elif key != "multigraph":
            plain = re.sub(r"^(?![A-Za-z])|^(?=key$)|\W", "u_", key, flags=re.ASCII)
            words += [plain, value if GML_VALUE.fullmatch(value) else f'"{value}"']
    return nx.parse_gml(words, label=None)


PARSERS = {formats.GRAPHML: _parse_graphml, formats.GEXF: _parse_gexf, formats.GML: _parse_gml}

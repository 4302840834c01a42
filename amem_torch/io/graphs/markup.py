"""Graphs in GraphML, GEXF, GML, Pajek and Matrix Market files."""

import io
import re
import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.arrays import check_array_bytes
from amem_torch.io.files import quoted, reported_as
from amem_torch.io.graphs.edges import Edges
from amem_torch.io.graphs.objects import matrix_edges, networkx_edges, node_positions
from amem_torch.io.text import finite_number, is_number, is_true
from amem_torch.utils.checks import check_network_size
from amem_torch.utils.lazy import nx, scipy

GRAPHML_ROOT = re.compile(r"<(\w+:)?graphml\b")
GRAPHML_ROOT_WITHOUT_NAMESPACE = re.compile(r"<graphml\b(?![^>]*\sxmlns\s*=)")
GRAPHML_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
SECOND_GRAPH = re.compile(r"</graph>\s*<graph\b")
GML_TOKEN = re.compile(
    r'(?P<string>"[^"]*")|#[^\n]*|\bmultigraph\s+\d|(?P<opening>\bgraph\s*\[)'
    r"|(?<![\w.])(?P<mantissa>\d+)(?=[eE][+-]?\d)"
)
XML_DECLARATION = re.compile(r"^\s*<\?xml[^>]*>")
GEXF_NAMESPACE = re.compile(
    r"""(?<=["'])https?://(?:www\.)?gexf\.net/[\d.]+(?:draft)?(?=(/viz)?["'])"""
)
GEXF_ROOT_WITHOUT_NAMESPACE = re.compile(r"<gexf\b(?![^>]*\sxmlns\s*=)")
KNOWN_GEXF = "http://www.gexf.net/1.2draft"

PAJEK_WORD = re.compile(r'"([^"]*)"|(\S+)')
PAJEK_LINK_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def markup_edges(form: str, text: str, weight: str | None, source: str) -> Edges:
    """GraphML, GEXF or GML, through networkx. `weight` is the attribute that the user named."""
    if form != formats.GML and SECOND_GRAPH.search(text):
        raise AmemError("holds several graphs; save the one to use in a file of its own")
    with reported_as(f"is not valid {form.removesuffix(' file')}"), warnings.catch_warnings():
        # These are about ports and untyped attributes, which do not affect the edges.
        warnings.simplefilter("ignore", UserWarning)
        graph = PARSERS[form](text)
    labels: list[Hashable] = list(graph)
    if form == formats.GML:
        given = [name for _, name in graph.nodes(data="label")]
        if all(isinstance(name, str | int) for name in given) and len(set(given)) == len(given):
            labels = given
    edges = networkx_edges(graph, labels, source, form, weight or "weight")
    edges.names = _node_names(graph, labels)
    if weight:
        if not any(weight in attributes for _, _, attributes in graph.edges(data=True)):
            raise AmemError(f"weight_column={weight} is no attribute of its edges")
        edges.reading.append(f"weights from {weight!r}")
    return edges


def pajek_edges(text: str, source: str) -> Edges:
    """A .net file. networkx misreads those with both arcs and edges, or with lists."""
    vertices: dict[int, list[str]] = {}
    links: list[tuple[int, int, float | None, bool, bool]] = []
    section, units, matrix_row = "", 0, 0
    for number, line in enumerate(text.split("\n"), start=1):
        words = ["".join(groups) for groups in PAJEK_WORD.findall(line)]
        if not words or words[0].startswith("%"):
            continue
        try:
            if words[0].startswith("*"):
                # A project file goes on to partitions and vectors, with vertex lists of their own.
                starts_graph = words[0].lower() == "*vertices" and section in ("", "*network")
                section, matrix_row = words[0].lower(), 0
                if units and (starts_graph or section == "*network"):
                    raise AmemError("holds several graphs; save the one to use by itself")
                if starts_graph:
                    units = int(words[1])
                    check_network_size(units, 0)
                elif section == "*vertices":
                    section = "*other"
            elif section == "*vertices":
                vertices[_pajek_unit(words[0], units)] = words[1:]
            elif section in PAJEK_LINK_SECTIONS:
                both_ways = section.startswith("*edges")
                marked = "connected" in words[:-1] and is_true(words[words.index("connected") + 1])
                for link in _pajek_links(section, words, units, matrix_row):
                    links.append((*link, both_ways, marked))
                matrix_row += 1
            elif section in ("", "*network"):
                raise ValueError
        except AmemError:
            raise
        except (ValueError, IndexError):
            raise AmemError(f"line {number}: {quoted(line.strip())} is not valid Pajek") from None
    if not links:
        raise AmemError("the graph has no edges")
    senders, receivers, weights, undirected, keeps_zero = zip(*links, strict=True)
    described = [vertices.get(unit) or [str(unit + 1)] for unit in range(units)]
    names = [words[0] for words in described]
    is_named = bool(vertices) and len(set(names)) == units
    labels: list[Hashable] = list(names if is_named else range(1, units + 1))
    nodes = [{"pos": _leading_numbers(words[1:4])} for words in described]
    # networkx writes 0 0 for a node without a position.
    has_positions = any(node != nodes[0] for node in nodes)
    return Edges(
        formats.PAJEK,
        labels,
        np.array(senders),
        np.array(receivers),
        np.array(weights, np.float64),
        both_ways=np.array(undirected),
        keeps_zero=np.array(keeps_zero),
        positions=node_positions(nodes, source) if has_positions else None,
        names=names if vertices else None,
    )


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


def _node_names(graph: Any, labels: list[Hashable]) -> list[str] | None:
    for attribute in ("name", "Name", "label", "Label"):
        given = [name for _, name in graph.nodes(data=attribute)]
        if any(name is not None for name in given):
            return [str(a if b is None else b) for a, b in zip(labels, given, strict=True)]
    return None


def _pajek_unit(word: str, units: int) -> int:
    if not 1 <= int(word) <= units:
        raise ValueError
    return int(word) - 1


def _pajek_links(
    section: str, words: list[str], units: int, matrix_row: int
) -> Iterator[tuple[int, int, float | None]]:
    """The (sender, receiver, weight) on one line. Pajek's default weight is 1."""
    if section == "*matrix":
        if len(words) != units or matrix_row >= units or not all(map(is_number, words)):
            raise ValueError
        values = enumerate(map(finite_number, words))
        yield from ((matrix_row, column, value) for column, value in values if value)
    elif section.endswith("list"):
        yield from (
            (_pajek_unit(words[0], units), _pajek_unit(word, units), 1.0) for word in words[1:]
        )
    else:
        weight = finite_number(words[2]) if _leading_numbers(words[2:3]) else 1.0
        yield _pajek_unit(words[0], units), _pajek_unit(words[1], units), weight


def _leading_numbers(words: list[str]) -> list[str]:
    return words[: next((n for n, word in enumerate(words) if not is_number(word)), len(words))]


def _parse_graphml(text: str) -> Any:
    if not GRAPHML_ROOT.search(text):
        raise AmemError("is not GraphML: it has no <graphml> element")
    text = GRAPHML_ROOT_WITHOUT_NAMESPACE.sub(f'<graphml xmlns="{GRAPHML_NAMESPACE}"', text, 1)
    return nx.parse_graphml(text.strip(), force_multigraph=True)


def _parse_gexf(text: str) -> Any:
    # The versions agree on nodes and edges, but networkx knows only some of their addresses.
    text = GEXF_NAMESPACE.sub(KNOWN_GEXF, XML_DECLARATION.sub("", text))
    text = GEXF_ROOT_WITHOUT_NAMESPACE.sub(f'<gexf xmlns="{KNOWN_GEXF}"', text, 1)
    graph = nx.read_gexf(io.BytesIO(text.encode()))
    # A weight that is left out is 1, and Gephi does leave it out.
    if any(weight is not None for _, _, weight in graph.edges(data="weight")):
        graph.graph.setdefault("edge_default", {}).setdefault("weight", 1.0)
    return graph


def _parse_gml(text: str) -> Any:
    return nx.parse_gml(GML_TOKEN.sub(_gml_for_networkx, text), label=None)


def _gml_for_networkx(token: re.Match[str]) -> str:
    if token["string"]:
        return token["string"].replace("\n", " ")
    if token["opening"]:
        # Otherwise networkx refuses duplicate edges.
        return f"{token['opening']} multigraph 1 "
    if token["mantissa"]:
        # Otherwise networkx reads 1e-05 as 1.
        return f"{token['mantissa']}.0"
    return ""


PARSERS = {formats.GRAPHML: _parse_graphml, formats.GEXF: _parse_gexf, formats.GML: _parse_gml}

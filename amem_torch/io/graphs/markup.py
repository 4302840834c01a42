"""Graphs in GraphML, GEXF, GML and Pajek files."""

import io
import re
import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import quoted, reported_as
from amem_torch.io.formats import PAJEK
from amem_torch.io.graphs.edges import Edges
from amem_torch.io.graphs.objects import is_true, networkx_edges, node_positions
from amem_torch.io.text import finite_number, is_number
from amem_torch.utils.checks import check_network_size
from amem_torch.utils.lazy import nx

# GraphML, GEXF and GML, through networkx.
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


def markup_edges(form: str, text: str, weight: str | None, source: str) -> Edges:
    """`weight` is the attribute to take weights from, if the user named one."""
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
    edges.names = _names(graph, labels)
    if weight:
        if not any(weight in attributes for _, _, attributes in graph.edges(data=True)):
            raise AmemError(f"weight_column={weight} is no attribute of its edges")
        edges.reading.append(f"weights from {weight!r}")
    return edges


def _names(graph: Any, labels: list[Hashable]) -> list[str] | None:
    for attribute in ("name", "Name", "label", "Label"):
        given = [name for _, name in graph.nodes(data=attribute)]
        if any(name is not None for name in given):
            return [str(a if b is None else b) for a, b in zip(labels, given, strict=True)]
    return None


def _graphml(text: str) -> Any:
    if not GRAPHML_ROOT.search(text):
        raise AmemError("is not GraphML: it has no <graphml> element")
    text = GRAPHML_ROOT_WITHOUT_NAMESPACE.sub(f'<graphml xmlns="{GRAPHML_NAMESPACE}"', text, 1)
    return nx.parse_graphml(text.strip(), force_multigraph=True)


def _gexf(text: str) -> Any:
    # The versions agree on nodes and edges, but networkx knows only some of their addresses.
    text = GEXF_NAMESPACE.sub(KNOWN_GEXF, XML_DECLARATION.sub("", text))
    text = GEXF_ROOT_WITHOUT_NAMESPACE.sub(f'<gexf xmlns="{KNOWN_GEXF}"', text, 1)
    graph = nx.read_gexf(io.BytesIO(text.encode()))
    # A weight that is left out is 1, and Gephi does leave it out.
    if any(weight is not None for _, _, weight in graph.edges(data="weight")):
        graph.graph.setdefault("edge_default", {}).setdefault("weight", 1.0)
    return graph


def _gml(text: str) -> Any:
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


PARSERS = {formats.GRAPHML: _graphml, formats.GEXF: _gexf, formats.GML: _gml}


# Pajek's .net files. networkx misreads those with both arcs and edges, or with lists.
WORD = re.compile(r'"([^"]*)"|(\S+)')
LINK_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def pajek_edges(text: str, source: str) -> Edges:
    vertices: dict[int, list[str]] = {}
    links: list[tuple[int, int, float | None, bool, bool]] = []
    section, units, matrix_row = "", 0, 0
    for number, line in enumerate(text.split("\n"), start=1):
        words = ["".join(groups) for groups in WORD.findall(line)]
        if not words or words[0].startswith("%"):
            continue
        try:
            if words[0].startswith("*"):
                # A project file goes on to partitions and vectors, with vertex lists of their own.
                is_ours = words[0].lower() == "*vertices" and section in ("", "*network")
                section, matrix_row = words[0].lower(), 0
                if units and (is_ours or section == "*network"):
                    raise AmemError("holds several graphs; save the one to use by itself")
                if is_ours:
                    units = int(words[1])
                    check_network_size(units, 0)
                elif section == "*vertices":
                    section = "*other"
            elif section == "*vertices":
                vertices[_unit(words[0], units)] = words[1:]
            elif section in LINK_SECTIONS:
                both_ways = section.startswith("*edges")
                marked = "connected" in words[:-1] and is_true(words[words.index("connected") + 1])
                for link in _links(section, words, units, matrix_row):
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
    senders, receivers, weights, undirected, certain = zip(*links, strict=True)
    described = [vertices.get(unit) or [str(unit + 1)] for unit in range(units)]
    names = [words[0] for words in described]
    is_named = bool(vertices) and len(set(names)) == units
    labels: list[Hashable] = list(names if is_named else range(1, units + 1))
    places = [{"pos": _leading_numbers(words[1:4])} for words in described]
    # networkx writes 0 0 for a node without a position.
    is_placed = any(place != places[0] for place in places)
    return Edges(
        PAJEK,
        labels,
        np.array(senders),
        np.array(receivers),
        np.array(weights, np.float64),
        both_ways=np.array(undirected),
        certain=np.array(certain),
        positions=node_positions(places, source) if is_placed else None,
        names=names if vertices else None,
    )


def _unit(word: str, units: int) -> int:
    if not 1 <= int(word) <= units:
        raise ValueError
    return int(word) - 1


def _links(
    section: str, words: list[str], units: int, matrix_row: int
) -> Iterator[tuple[int, int, float | None]]:
    """A link without a weight has Pajek's default of 1."""
    if section == "*matrix":
        if len(words) != units or matrix_row >= units or not all(map(is_number, words)):
            raise ValueError
        values = enumerate(map(finite_number, words))
        yield from ((matrix_row, column, value) for column, value in values if value)
    elif section.endswith("list"):
        yield from ((_unit(words[0], units), _unit(word, units), 1.0) for word in words[1:])
    else:
        weight = finite_number(words[2]) if _leading_numbers(words[2:3]) else 1.0
        yield _unit(words[0], units), _unit(words[1], units), weight


def _leading_numbers(words: list[str]) -> list[str]:
    return words[: next((n for n, word in enumerate(words) if not is_number(word)), len(words))]

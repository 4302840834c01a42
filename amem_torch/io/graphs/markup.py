"""GraphML, GEXF and GML, through networkx."""

import io
import re
import warnings
from collections.abc import Hashable
from typing import Any

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import reported_as
from amem_torch.io.graphs.edges import Edges
from amem_torch.io.graphs.objects import networkx_edges
from amem_torch.utils.lazy import nx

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

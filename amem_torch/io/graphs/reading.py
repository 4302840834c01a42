"""A graph from a file of any supported kind: detect its keys, parse it, and check what is left."""

import re
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io import files, formats
from amem_torch.io.arrays import LOADERS, read_array
from amem_torch.io.files import InputFile, PartSelector, errors_about, existing_path, lines_named
from amem_torch.io.graphs.detection import detect
from amem_torch.io.graphs.edges import Edges, GraphData, connect
from amem_torch.io.graphs.keys import GraphKeys
from amem_torch.io.graphs.markup import PARSERS, markup_edges, matrix_market_edges, pajek_edges
from amem_torch.io.graphs.objects import array_edges, array_keys, is_square
from amem_torch.io.graphs.parsing import parse_adjacency_list, parse_edge_list, parse_matrix
from amem_torch.io.graphs.positions import with_positions
from amem_torch.io.graphs.validation import check_direction, check_unheaded, with_units
from amem_torch.io.tables import TextTable, open_file, separator_name
from amem_torch.io.text import text_blocks, warn_if_encoding_guessed

TEXT_PARSERS = {"edges": parse_edge_list, "matrix": parse_matrix, "adjacency": parse_adjacency_list}


def read_graph(path: str | Path, **keys: Any) -> GraphData:
    """Read a list, a matrix or a graph format. The `keys` are those of `GraphKeys`."""
    path = existing_path(path)
    given = GraphKeys(graph=str(path), **keys)
    selector = PartSelector("graph_array", given.graph_array)
    positions = None if given.positions is None else existing_path(given.positions)
    with errors_about(path):
        file, table = open_file(path, selector, given.graph_separator)
        if table:
            edges, found, remarks = _read_table(table, file, given)
        else:
            (edges, found), remarks = _read_file(file, selector, given), {}
        selector.check_used()
        warn_if_encoding_guessed(file)
        if given.position_column and not positions and file.format not in PARSERS:
            raise AmemError("position_column needs positions=FILE, or nodes with attributes")
        edges = _with_direction(edges, found)
    edges.ignored += selector.ignored
    if positions:
        edges = with_positions(edges, positions, given.position_column)
    with errors_about(path):
        graph = connect(edges, str(path), given.min_weight, bool(given.transpose))
    if found.graph_directed and not np.any(edges.both_ways):
        check_direction(graph, given, remarks)
    arguments = replace(found, graph=None, graph_array=selector.chosen).settings()
    return replace(graph, arguments=tuple(arguments.items()))


def _read_table(
    table: TextTable, file: InputFile, given: GraphKeys
) -> tuple[Edges, GraphKeys, dict[int, str]]:
    """The edges, the keys that they were read with, and the titles and comments by line."""
    found, doubts = detect(table, given, file.suffix)
    if file.format == formats.TEXT:
        found = replace(found, graph_separator=separator_name(table.delimiter))
    elif given.graph_separator:
        raise AmemError("graph_separator does not apply to a workbook")
    edges = with_units(TEXT_PARSERS[str(found.graph_form)](table, found), table, given)
    has_hash_word = any(re.match(r"#\w", text) for text in table.comments.values())
    if has_hash_word and any(str(label).startswith("#") for label in edges.labels):
        raise AmemError("labels that start with # cannot be told from comments; put them in quotes")
    for doubt in doubts:
        files.warn(file.path, doubt)
    if found.graph_form == "edges" and not found.graph_header and not doubts:
        check_unheaded(edges, table, given, found)
    above = takewhile(lambda row: row.line <= (found.graph_skip or 0), table.rows())
    titles = {row.line: " ".join(row.cells) for row in above}
    comments = lines_named(list(table.comments), "comments")
    edges.ignored[:0] = lines_named(list(titles), "titles") + comments
    return edges, found, titles | table.comments


def _read_file(
    file: InputFile, selector: PartSelector, given: GraphKeys
) -> tuple[Edges, GraphKeys]:
    """As `_read_table`, for an array or a format for graphs."""
    what, source = f"a {file.format}", str(file.path)
    if file.format in LOADERS:
        fits = (lambda shape: len(shape) == 2) if given.form == "edges" else is_square
        array = read_array(file, selector, fits)
        found = array_keys(tuple(array.shape), given)
        return array_edges(array, found), found
    if file.format in PARSERS:
        given.allow(("weight_column",), what)
        return markup_edges(file.format, "".join(text_blocks(file)), given), given
    if file.format == formats.PAJEK:
        given.allow((), what)
        return pajek_edges("".join(text_blocks(file)), source), given
    if file.format == formats.MATRIX_MARKET:
        given.allow(("graph_form",) * (given.graph_form == "matrix"), what)
        edges = matrix_market_edges("".join(text_blocks(file)))
        return edges, replace(given, graph_directed=given.graph_directed is not False)
    raise formats.unsupported(file.format, "a graph")


def _with_direction(edges: Edges, found: GraphKeys) -> Edges:
    if found.graph_directed and edges.both_ways is True:
        raise AmemError("graph_directed=true does not apply to an undirected graph")
    if found.graph_directed is not False or edges.both_ways is True:
        return edges
    if found.transpose:
        raise AmemError("transpose does not apply to an undirected graph")
    unmirrored = edges.unmirrored(np.ones(len(edges.weights), bool))
    reading = [*edges.reading, "each edge taken both ways"]
    return replace(edges, both_ways=unmirrored | edges.both_ways, reading=reading)

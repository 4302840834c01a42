"""A graph from a file of any supported kind."""

from pathlib import Path

from amem_torch.io import formats
from amem_torch.io.arrays import LOADERS, read_array
from amem_torch.io.content import PartSelector, checked_choice
from amem_torch.io.files import existing_path, naming, warn
from amem_torch.io.graphs.arrays import graph_in_array, is_square, matrix_market_edges
from amem_torch.io.graphs.data import GraphData
from amem_torch.io.graphs.edges import MATRIX, Edges, connect
from amem_torch.io.graphs.forms import graph_in_table
from amem_torch.io.graphs.markup import PARSERS, markup_edges
from amem_torch.io.graphs.options import COLUMN_KEYS, GraphOptions
from amem_torch.io.graphs.pajek import pajek_edges
from amem_torch.io.graphs.position_files import with_positions
from amem_torch.io.opening import Opened, open_file

# A smaller matrix has one empty triangle too often by chance.
FEWEST_IN_A_TRIANGLE = 10


def read_graph(
    path: str | Path,
    *,
    graph_form: str | None = None,
    graph_array: str | None = None,
    source_column: str | int | None = None,
    target_column: str | int | None = None,
    weight_column: str | int | None = None,
    min_weight: float | None = None,
    positions: str | Path | None = None,
    transpose: bool | None = None,
) -> GraphData:
    """Read an edge list, a matrix or a graph format; docs/files.md explains the options."""
    options = GraphOptions(
        graph_form, source_column, target_column, weight_column, min_weight, transpose
    )
    choice = checked_choice("graph_array", graph_array)
    file = existing_path(path)
    places = None if positions is None else existing_path(positions)
    with naming(file):
        opened = open_file(file, choice)
        edges = _edges(opened, choice, options, str(file))
        choice.check_used()
        opened.text.warn_if_guessed()
    edges.reading[:0] = [choice.taken] if choice.taken else []
    if edges.form == MATRIX and transpose is None:
        _warn_of_one_triangle(edges, file)
    if places:
        edges = with_positions(edges, places)
    with naming(file):
        return connect(edges, str(file), min_weight=min_weight, transpose=bool(transpose))


def _edges(file: Opened, choice: PartSelector, options: GraphOptions, source: str) -> Edges:
    if file.table:
        return graph_in_table(file.table, options, source)
    if file.format in LOADERS:
        fits = (lambda shape: len(shape) == 2) if options.form == "edges" else is_square
        return graph_in_array(read_array(file.content, choice, fits), options)
    what = f"a {file.format}"
    if file.format in PARSERS:
        options.refuse(("graph_form", "source_column", "target_column"), what)
        weight = None if options.weight_column is None else str(options.weight_column)
        return markup_edges(file.format, file.text.whole(), weight, source)
    if file.format == formats.PAJEK:
        options.refuse(("graph_form", *COLUMN_KEYS), what)
        return pajek_edges(file.text.whole(), source)
    if file.format == formats.MATRIX_MARKET:
        options.refuse((*COLUMN_KEYS, *["graph_form"] * (options.graph_form == "edges")), what)
        return matrix_market_edges(file.text.whole())
    raise formats.not_read(file.format, "a graph")


def _warn_of_one_triangle(edges: Edges, file: Path) -> None:
    above, below = (edges.senders < edges.receivers).sum(), (edges.senders > edges.receivers).sum()
    if min(above, below) == 0 and max(above, below) >= FEWEST_IN_A_TRIANGLE:
        warn(
            file,
            "only one triangle of the matrix is filled, so no connection runs both ways; "
            "fill the other if it is symmetric, or give transpose=false to confirm it",
        )

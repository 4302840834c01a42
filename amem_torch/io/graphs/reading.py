"""A graph from a file of any supported kind."""

from pathlib import Path

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.arrays import LOADERS, read_array
from amem_torch.io.files import InputFile, PartSelector, errors_about, existing_path, warn
from amem_torch.io.graphs.edge_lists import read_edge_list
from amem_torch.io.graphs.edges import COLUMN_KEYS, MATRIX, Edges, GraphData, GraphOptions, connect
from amem_torch.io.graphs.markup import PARSERS, markup_edges, matrix_market_edges, pajek_edges
from amem_torch.io.graphs.matrices import find_matrix, read_matrix
from amem_torch.io.graphs.objects import array_edges, is_square
from amem_torch.io.graphs.positions import with_positions
from amem_torch.io.tables import TextTable, open_file
from amem_torch.io.text import LONGEST_LINE, is_number, text_blocks, warn_if_encoding_guessed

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
    selector = PartSelector("graph_array", graph_array)
    path = existing_path(path)
    positions = None if positions is None else existing_path(positions)
    with errors_about(path):
        file, table = open_file(path, selector)
        if table:
            edges = _edges_in_table(table, options, str(path))
        else:
            edges = _edges_in_file(file, selector, options)
        selector.check_used()
        warn_if_encoding_guessed(file)
    edges.reading[:0] = selector.notes
    if edges.form == MATRIX and transpose is None:
        _warn_of_one_triangle(edges, path)
    if positions:
        edges = with_positions(edges, positions)
    with errors_about(path):
        return connect(edges, str(path), min_weight=min_weight, transpose=bool(transpose))


def _edges_in_table(table: TextTable, options: GraphOptions, source: str) -> Edges:
    if (longest := max(map(len, table.first_lines))) > LONGEST_LINE:
        raise AmemError(f"is no table: a line has {longest:,} characters")
    if not table.head:
        raise AmemError("the graph has no edges")
    # Columns that are given by number count the margin too.
    if not any(str(getattr(options, key)).isdecimal() for key in COLUMN_KEYS):
        table.skip_margin(_margin(table))
    if options.form != "edges" and (layout := find_matrix(table, options, source)):
        options.refuse(COLUMN_KEYS, "an adjacency matrix")
        return read_matrix(table, layout, options, source)
    if options.form == "matrix":
        raise AmemError("graph_form=matrix, but it holds no block of numbers")
    return read_edge_list(table, options, source)


def _margin(table: TextTable) -> int:
    """The empty columns to the left of a table. In a matrix with gaps, they could be zeros."""
    rows = [row.cells for row in table.head]
    margin = min(next(n for n, cell in enumerate(cells) if cell) for cells in rows)
    has_gaps = any("" in cells[margin:] for cells in rows) or len(set(map(len, rows))) > 1
    return 0 if has_gaps and all(is_number(cells[-1]) for cells in rows) else margin


def _edges_in_file(file: InputFile, selector: PartSelector, options: GraphOptions) -> Edges:
    """The edges of an array file, or of a format for graphs."""
    if file.format in LOADERS:
        fits = (lambda shape: len(shape) == 2) if options.form == "edges" else is_square
        return array_edges(read_array(file, selector, fits), options)
    what, source = f"a {file.format}", str(file.path)
    if file.format in PARSERS:
        options.refuse(("graph_form", "source_column", "target_column"), what)
        weight = None if options.weight_column is None else str(options.weight_column)
        return markup_edges(file.format, "".join(text_blocks(file)), weight, source)
    if file.format == formats.PAJEK:
        options.refuse(("graph_form", *COLUMN_KEYS), what)
        return pajek_edges("".join(text_blocks(file)), source)
    if file.format == formats.MATRIX_MARKET:
        options.refuse((*COLUMN_KEYS, *["graph_form"] * (options.graph_form == "edges")), what)
        return matrix_market_edges("".join(text_blocks(file)))
    raise formats.unsupported(file.format, "a graph")


def _warn_of_one_triangle(edges: Edges, path: Path) -> None:
    above, below = (edges.senders < edges.receivers).sum(), (edges.senders > edges.receivers).sum()
    if min(above, below) == 0 and max(above, below) >= FEWEST_IN_A_TRIANGLE:
        warn(
            path,
            "only one triangle of the matrix is filled, so no connection runs both ways; "
            "fill the other if it is symmetric, or give transpose=false to confirm it",
        )

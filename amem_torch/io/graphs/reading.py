"""A graph from a file of any supported kind."""

from pathlib import Path

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.arrays import LOADERS, read_array
from amem_torch.io.files import PartSelector, checked_choice, counted, existing_path, naming, warn
from amem_torch.io.graphs.edge_lists import table_edges
from amem_torch.io.graphs.edges import (
    COLUMN_KEYS,
    IF_EDGES,
    MATRIX,
    WHICH_FORM,
    Edges,
    GraphData,
    GraphOptions,
    connect,
)
from amem_torch.io.graphs.headings import NAMELESS_PAIR, named_ends, plain_names
from amem_torch.io.graphs.markup import PARSERS, markup_edges, pajek_edges
from amem_torch.io.graphs.matrices import (
    CELLS_JUDGED,
    Frame,
    count_rows,
    graph_in_array,
    is_numbering,
    is_square,
    matrix_in_table,
    matrix_market_edges,
    named_frame,
    plain_frame,
)
from amem_torch.io.graphs.positions import with_positions
from amem_torch.io.tables import Opened, TextTable, open_file
from amem_torch.io.text import LONGEST_LINE_OF_WORDS, is_number, is_whole, parse_number

# Whether a table is a list of edges or an adjacency matrix. One that could be both is refused.
# Sender, receiver and weight; a few lists add a time or a sign.
USUAL_COLUMNS, MOST_COLUMNS = 3, 8
BOTH = "could be a list of edges or an adjacency matrix"


def graph_in_table(table: TextTable, options: GraphOptions, source: str) -> Edges:
    if table.longest_line > LONGEST_LINE_OF_WORDS:
        raise AmemError(f"is no table: a line has {table.longest_line:,} characters")
    if not table.head:
        raise AmemError("the graph has no edges")
    if not options.numbers_a_column:
        table.skip_margin(_margin(table))
    if options.form != "edges" and (frame := _matrix_frame(table, options, source)):
        options.refuse(COLUMN_KEYS, "an adjacency matrix")
        return matrix_in_table(table, frame, options, source)
    if options.form == "matrix":
        raise AmemError("graph_form=matrix, but it holds no block of numbers")
    return table_edges(table, options, source)


def _margin(table: TextTable) -> int:
    """The empty columns to the left of a table. In a matrix with gaps, they could be zeros."""
    rows = [row.cells for row in table.head]
    margin = min(next(n for n, cell in enumerate(cells) if cell) for cells in rows)
    has_gaps = any("" in cells[margin:] for cells in rows) or len(set(map(len, rows))) > 1
    return 0 if has_gaps and all(is_number(cells[-1]) for cells in rows) else margin


def _matrix_frame(table: TextTable, options: GraphOptions, source: str) -> Frame | None:
    frame = named_frame(table.head)
    header = frame.header or [] if frame else []
    # pandas heads an edge list with 0, 1, 2 as well.
    if frame and not (len(header) <= USUAL_COLUMNS and is_numbering(header)):
        return frame
    top, *below = (row.cells for row in table.head)
    names = {cells[-1] for cells in below if is_number(cells[0]) and not is_number(cells[-1])}
    if len(names) == len(below) > 2 and names <= set(top):
        raise AmemError("the names of the matrix's rows are in the last column; put them first")
    frame = frame or plain_frame(table)
    return frame if frame and (options.form or _is_matrix(table, frame, source)) else None


def _is_matrix(table: TextTable, frame: Frame, source: str) -> bool:
    head, header = table.head, frame.header or []
    if any(named_ends(row.cells[:CELLS_JUDGED]) for row in head[: frame.skipped]):
        return False
    body = [row.cells[frame.start :] for row in head[frame.skipped :]]
    width = len(header) or max(map(len, body))
    rows = count_rows(table, frame.skipped, width)
    # Where zeros are left empty, so may the last columns be.
    span = min(len(row.cells) + row.blanks for row in head[frame.skipped :]) - frame.start
    ends_in_gaps = not header and width < rows == span and any("" in cells for cells in body)
    has_names = bool(frame.start and not header)
    if rows != width and not ends_in_gaps:
        if not header:
            _refuse_oblong(body, rows, has_names)
        return False
    if has_names:
        # Two or three numbers after a name are as likely a position.
        return width > USUAL_COLUMNS
    if width < 2 or NAMELESS_PAIR.fullmatch(" ".join(plain_names(header[:2]))):
        return False
    return ends_in_gaps or _is_square_matrix(body, width, source)


def _refuse_oblong(body: list[list[str]], rows: int, has_names: bool) -> None:
    """Stop at a block of numbers that is neither square nor much like a list of edges."""
    width = max(map(len, body))
    values = {parse_number(cell) for cells in body for cell in cells[:CELLS_JUDGED]}
    are_bits = values <= {-1, 0, 1} and rows > 2
    is_ragged = len(set(map(len, body))) > 1 and _starts_with_ids(body)
    if width + has_names <= USUAL_COLUMNS and not (are_bits and width == USUAL_COLUMNS):
        return
    if width <= MOST_COLUMNS and not are_bits:
        is_long = rows > 2 * width and _starts_with_ids(body)
        is_narrow = width <= USUAL_COLUMNS + 1 and _are_distinct_edges(body)
        if has_names or is_ragged or is_long or is_narrow:
            return
    count = f"over {2 * width} rows" if rows > 2 * width else counted(rows, "row")
    raise AmemError(
        f"looks like patterns or an adjacency matrix, but is not square "
        f"({count} of {width} values); {IF_EDGES}"
    )


def _is_square_matrix(body: list[list[str]], width: int, source: str) -> bool:
    others = {parse_number(cell) for cells in body for cell in cells[2:CELLS_JUDGED]}
    could_be_edges = _are_distinct_edges(body) and 0 not in others
    if width > USUAL_COLUMNS:
        has_diagonal = any(parse_number("".join(row[n : n + 1])) for n, row in enumerate(body))
        if could_be_edges and has_diagonal and width <= MOST_COLUMNS:
            raise AmemError(f"{BOTH}; {WHICH_FORM}")
        return True
    ends = [parse_number(cell) for cells in body for cell in [*cells, "", ""][:2]]
    if None in ends:
        return width == USUAL_COLUMNS and any("" in cells for cells in body)
    if not _starts_with_ids(body) or (width == USUAL_COLUMNS and set(ends) <= {0, 1}):
        return True
    if not could_be_edges:
        raise AmemError(f"{BOTH}; {WHICH_FORM}")
    if width == USUAL_COLUMNS:
        warn(source, f"{BOTH}, and was read as edges; {WHICH_FORM}")
    return False


def _starts_with_ids(body: list[list[str]]) -> bool:
    return all(len(cells) > 1 and all(map(is_whole, cells[:2])) for cells in body)


def _are_distinct_edges(body: list[list[str]]) -> bool:
    if not _starts_with_ids(body):
        return False
    return len({(cells[0], cells[1]) for cells in body if cells[0] != cells[1]}) == len(body)


# A graph from a file of any supported kind.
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

"""The parser: a table's edges, as a list or a matrix, from keys that are all set."""

import io
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, compress, islice, starmap, takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io import tables
from amem_torch.io.files import columns_named, counted, lines_named, listed, quoted, warn
from amem_torch.io.graphs.edges import ADJACENCY_LIST, EDGE_LIST, MATRIX, Edges
from amem_torch.io.graphs.headings import Meaning, meaning_of, plain_names
from amem_torch.io.graphs.keys import EDGE_KEYS, IF_NEIGHBOURS, GraphKeys
from amem_torch.io.tables import HEAD_ROWS, SPACES, TextRow, TextTable, cell_at, counts_up, is_total
from amem_torch.io.text import TRUTH, is_number, is_true, is_whole, parse_numbers, warn_of_points
from amem_torch.utils.lazy import pd

ARROWS = ("->", "→")
# The line below the header of a table from Markdown or a database.
RULED_LINE = re.compile(r"[-=:+]*(--|==)[-=:+]*")
# What a column headed "directed" says.
DIRECTED = {"true": "directed", "1": "directed", "false": "undirected", "0": "undirected"}
# networkx writes an edge's attributes as a dictionary.
WEIGHT_ATTRIBUTE = re.compile(r"""["']weight["']:\s*(?:np\.\w+\()?([^,})]+)""")
CONNECTED_ATTRIBUTE = re.compile(r"""["']connected["']:\s*[Tt]rue""")
# Comments, attributes and arrows need `TextTable`, and pandas ends a cell at a zero byte.
NOT_PLAIN = ("#", "%", "//", "```", "{", "->", "→", "\0")
NOT_PLAIN_WITH_SPACES = ('"', "'", "\x0b", "\x0c", "\x1c", "\x1d", "\x1e", "\x1f")
PLAIN_INTEGER = re.compile(r"-?[0-9]{1,18}")

NO_VALUE = {"nan", "na", "inf", "-", "x", "–", "—"}
ZEROS = {"", "0", "0.0", f"{0:.18e}"}
# What pandas and R call their totals. A unit may be called so too.
SUM_LABELS = ("all", "sum")


def parse_edge_list(table: TextTable, keys: GraphKeys) -> Edges:
    """The edges of a table, between the texts of its labels."""
    reader, source = _EdgeReader(table, keys, as_integers=True), str(keys.graph)
    if reader.took_integers and not all(isinstance(n, int) or is_whole(n) for n in reader.labels):
        reader = _EdgeReader(table, keys, as_integers=False)  # 007 is not 7 after all
    header, ends = reader.header, np.concatenate(reader.ends)
    named = [quoted(header[n]) if cell_at(header, n) else f"column {n + 1}" for n in reader.used]
    edges = Edges(EDGE_LIST, [*map(str, reader.labels)], ends[0::2], ends[1::2], reader.weights())
    edges.keeps_zero = np.zeros(reader.count, bool)
    edges.keeps_zero[reader.connected] = True
    edges.reading = [f"{named[0]} feeds {named[1]}"]
    if reader.weight is not None:
        if np.isnan(edges.weights).all():
            raise AmemError(f"weight_column: {named[2]} holds no numbers")
        edges.reading.append(f"weights from {named[2]}")
    filled = {n for cells in (header, *reader.head) for n, cell in enumerate(cells) if cell}
    edges.ignored = columns_named(sorted(filled - {*reader.used, *reader.marks}), header)
    edges.ignored += lines_named(reader.skipped, "headings or totals")
    if line := reader.first_long_line:
        how = "if a name or a number holds the delimiter, put it in quotes"
        warn(source, f"line {line} has more cells than the {reader.width} of others; {how}")
    if reader.type is None:
        return edges
    codes, types = _numbered([cell for block in reader.blocks for cell in block[reader.type]])
    if "directed" in cell_at(header, reader.type).casefold():
        types = [DIRECTED.get(name.casefold(), name) for name in types]
    return _with_types(edges, types, codes, source)


def parse_adjacency_list(table: TextTable, keys: GraphKeys) -> Edges:
    """The edges of a table in which a row is a unit, and then the units that it feeds."""
    rows = list(table.rows_below(keys.graph_skip or 0))
    ignored = lines_named([rows.pop(0).line] if keys.graph_header else [], "header")
    lists = [neighbour_cells(row.cells) for row in rows]
    if line := next((r.line for r, cells in zip(rows, lists, strict=True) if not cells[0]), None):
        raise AmemError(f"line {line}: its first cell must name a unit")
    codes, labels = _numbered(list(chain.from_iterable(lists)))
    lengths = np.array(list(map(len, lists)), np.intp)
    starts = np.cumsum(lengths) - lengths
    ends = np.repeat(codes[starts], lengths - 1), np.delete(codes, starts)
    edges = Edges(ADJACENCY_LIST, labels, *ends, np.full(len(ends[0]), np.nan))
    return replace(edges, reading=["a row's first unit feeds the others"], ignored=ignored)


def edge_cells(cells: list[str]) -> list[str]:
    """A row's cells without an arrow, and with a dictionary of attributes as one cell."""
    if cells[-1].endswith("}"):
        start = next((n for n, cell in enumerate(cells) if cell.startswith("{")), len(cells) - 1)
        cells = [*cells[:start], ",".join(cells[start:])]
    return [cells[0], *cells[2:]] if len(cells) > 2 and cells[1] in ARROWS else cells


def neighbour_cells(cells: list[str]) -> list[str]:
    """The units in a row of an adjacency list, which may be written as `a: b, c`."""
    unit, colon, first = f"{cells[0]} ".partition(": ")
    if colon:
        cells = [unit, *(cell.strip(" ,") for cell in (first, *cells[1:]))]
    return [cells[0], *(cell for cell in cells[1:] if cell and cell not in ARROWS)]


def weight_text(cell: str) -> str:
    """The weight as it is written in a cell, or in its dictionary of attributes."""
    return "".join(WEIGHT_ATTRIBUTE.findall(cell)[:1]) if cell.startswith("{") else cell


def is_below_header(cells: list[str]) -> bool:
    """Whether a row below the header is a rule, or gives a column's unit of measure."""
    is_note = cells[:2] == ["", ""] and sum(map(bool, cells)) < 2 and not is_number(cells[-1])
    return is_note or bool(RULED_LINE.fullmatch("".join(cells)))


def split_header(table: TextTable, rows: list[TextRow]) -> tuple[list[str], list[TextRow]]:
    """The headings, with an empty one for the quoted row numbers that R writes, and the edges."""
    header, body = rows[0].cells, rows[1:]
    body = body[bool(body) and is_below_header(body[0].cells) :]
    if not body:
        raise AmemError("the graph has no edges")
    numbers = {row.cells[0] for row in body if len(row.cells) == len(header) + 1}
    is_quoted = re.match(r'"\d+"\W', cell_at(table.first_lines, body[0].line - 1))
    return ["", *header] if is_quoted and len(numbers) == len(body) else header, body


class _EdgeReader:
    """Reads an edge list's columns: long, plain blocks with pandas, and other rows one by one.

    `as_integers` lets pandas convert ends that look like integers, which loses their spelling.
    """

    def __init__(self, table: TextTable, keys: GraphKeys, as_integers: bool) -> None:
        self._delimiter, self._keys, skip = table.delimiter, keys, keys.graph_skip or 0
        rows = islice(table.rows_below(skip), HEAD_ROWS)
        body = [row._replace(cells=edge_cells(row.cells)) for row in rows]
        self.header, body = split_header(table, body) if keys.graph_header else ([], body)
        self.head, self._span = [row.cells for row in body], body[-1].span
        self.used = [n for k in EDGE_KEYS if (n := keys.column(k, self.header)) is not None]
        self.weight, self.type = (keys.column(key, self.header) for key in EDGE_KEYS[2:])
        if len(set(self.used)) < len(self.used):
            raise AmemError(f"{', '.join(EDGE_KEYS)} must differ")
        self.marks = [n for n, name in enumerate(plain_names(self.header)) if name == "connected"]
        self._margin = min(*self.used, *(row.indent for row in body))
        self.width = max(len(self.header), tables.usual_width(body), max(self.used) + 1)
        # Fractions stay text, as some versions of pandas round the last digit wrongly.
        self._integers = self._integer_columns(self.used[:2] * as_integers)
        self._integers += self._integer_columns([] if self.weight is None else [self.weight])

        self.labels: dict[Any, int] = {}  # 7 and '7' become one unit later
        self.ends, self.blocks = list[NDArray[np.int32]](), list[dict[int, NDArray[Any]]]()
        self.connected, self._rows = list[int](), list[list[str]]()
        self.count = self.first_long_line = 0
        self.took_integers = False
        above = list(takewhile(lambda row: row.line < body[0].line, table.rows()))
        self.skipped = [row.line for row in above if row.line > skip][1:]
        # Files that were joined repeat their headings, but a row of numbers is an edge.
        wide = (row.cells for row in above if row.cells[1:])
        self._headings = [cells for cells in wide if not all(map(is_number, cells[:2]))]
        for row in table.rows_below(body[0].line - 1, self._take_block):
            self._take_row(row)
        self._store_rows()

    def weights(self) -> NDArray[np.float64]:
        """The weights as numbers. All the texts together tell what a comma in one means."""
        if self.weight is None:
            return np.full(self.count, np.nan)
        parts = [block[self.weight] for block in self.blocks]
        texts = list(chain.from_iterable(part for part in parts if part.dtype == object))
        weights = np.concatenate([p if p.dtype != object else [np.nan] * len(p) for p in parts])
        weights[np.isnan(weights)] = parse_numbers(texts)
        if self._delimiter == ";":
            warn_of_points(texts, str(self._keys.graph))
        return weights

    def _integer_columns(self, columns: list[int]) -> list[int]:
        cells = (cell_at(cells, n) for cells in self.head for n in columns)
        return columns if all(map(PLAIN_INTEGER.fullmatch, cells)) else []

    def _take_row(self, row: TextRow) -> None:
        cells = edge_cells(row.cells)
        values = [cell_at(cells, column) for column in self.used]
        lacks_end = not (values[0] and values[1])
        is_lone = lacks_end or values[0] == values[1]
        if row.cells in self._headings or (is_lone and is_total(cells[row.indent :])):
            return self.skipped.append(row.line)
        if lacks_end and self._keys.graph_missing != "drop":
            raise AmemError(
                f"line {row.line}: an edge needs a source and a target, found "
                f"{quoted(' '.join(cells))}; give graph_missing=drop, or {IF_NEIGHBOURS}"
            )
        if self._margin and row.indent < self._margin:
            raise AmemError(f"line {row.line} starts to the left of the rows above it")
        if len(cells) > self.width and not cells[-1].startswith("{"):
            self.first_long_line = self.first_long_line or row.line
        if self.weight is not None:
            values[2] = weight_text(values[2])
            is_marked = cells[-1].endswith("}") and CONNECTED_ATTRIBUTE.search(cells[-1])
            if is_marked or (self.marks and is_true(cell_at(cells, self.marks[0]))):
                self.connected.append(self.count)
        self._rows.append(values)
        self.count += 1

    def _store_rows(self) -> None:
        rows, self._rows = np.array(self._rows, object).reshape(-1, len(self.used)), []
        self._store(*_numbered(rows[:, :2].ravel().tolist()), list(rows.T.copy()))

    def _store(self, codes: NDArray[np.integer], texts: list[Any], columns: list[Any]) -> None:
        """Keep a block: its ends as `codes` of `texts`, and the cells of the `used` columns."""
        numbers = [self.labels.setdefault(text, len(self.labels)) for text in texts]
        self.ends.append(np.array(numbers, np.int32)[codes])
        self.blocks.append(dict(zip(self.used[2:], columns[2:], strict=True)))

    def _take_block(self, block: str) -> bool:
        """Read a block of lines with pandas, and say whether that was possible."""
        if not self.count or (frame := self._data_frame(block)) is None:
            return False
        codes, values = pd.factorize(frame[self.used[:2]].to_numpy().ravel())
        are_integers = self.used[0] in self._integers
        texts = values.tolist() if are_integers else [value.strip() for value in values]
        if not are_integers and {"", *chain.from_iterable(self._headings)}.intersection(texts):
            return False
        self._store_rows()
        self._store(codes, texts, [frame[column].to_numpy() for column in self.used])
        self.count += len(frame)
        self.took_integers = are_integers
        return True

    def _data_frame(self, block: str) -> Any:
        """The block's columns, or None unless it is an even table that needs no `TextTable`."""
        is_spaced = self._delimiter == SPACES
        marks = NOT_PLAIN + NOT_PLAIN_WITH_SPACES * is_spaced
        # To search for a single character is far quicker.
        if self._margin or self.marks or any(m[-1] in block and m in block for m in marks):
            return None
        if self._span > self.width or not (self._delimiter + block * is_spaced).isascii():
            return None
        data = block.encode()
        try:
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if is_spaced else self._delimiter,
                header=None,
                usecols=None if is_spaced else self.used,
                dtype={column: object for column in self.used if column not in self._integers},
                na_filter=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except ValueError:
            return None
        characters = np.frombuffer(data, np.uint8)
        lines = np.count_nonzero(characters == ord("\n")) + (not block.endswith("\n"))
        delimiters = np.count_nonzero(characters == ord(self._delimiter))
        cells = frame.shape[1] * lines if is_spaced else delimiters + lines
        if not (cells == self._span * lines and len(frame) == lines and {*self.used} <= {*frame}):
            return None
        return frame if all(frame[column].dtype.kind == "i" for column in self._integers) else None


def _numbered(cells: list[str]) -> tuple[NDArray[np.int32], list[str]]:
    """A number for each cell, and the distinct texts that those stand for, as they first appear."""
    numbers = {text: number for number, text in enumerate(dict.fromkeys(cells))}
    return np.fromiter(map(numbers.get, cells), np.int32, len(cells)), list(map(str.strip, numbers))


def _with_types(edges: Edges, types: list[str], codes: NDArray[np.int32], source: str) -> Edges:
    """Reverse, mirror or drop each edge e as its type, `types[codes[e]]`, says."""
    names = plain_names(types)
    # A type such as + or - has no letters, but is not blank.
    meanings = [meaning_of(name or written) for name, written in zip(names, types, strict=True)]
    if None in meanings and not {"sp", "rp", "ej"} & set(names):
        # Outside WormAtlas's scheme, S and R could stand for anything.
        meanings = [None if len(name) == 1 else m for name, m in zip(names, meanings, strict=True)]
    if unknown := [name for name, m in zip(types, meanings, strict=True) if m is None]:
        how = "their rows run one way, as all do with type_column=none"
        warn(source, f"the types {listed(unknown)} are not understood; {how}")
    rows = (np.array([each is meaning for each in meanings])[codes] for meaning in Meaning)
    sends, receives, both_ways, no_neuron = rows
    senders = np.where(receives, edges.receivers, edges.senders).astype(np.int64)
    receivers = np.where(receives, edges.senders, edges.receivers).astype(np.int64)
    pairs = senders * len(edges.labels) + receivers
    repeats = receives.copy()
    repeats[receives] = np.isin(pairs[receives], pairs[sends]) if receives.any() else False
    notes = {
        "electrical or undirected row": (both_ways, "taken both ways"),
        "receiving row": (receives, "taken as seen from the other side"),
        "NMJ row": (no_neuron, "left out"),
    }
    edges.reading += [f"{counted(m.sum(), n)} {how}" for n, (m, how) in notes.items() if m.any()]
    edges = replace(edges, senders=senders, receivers=receivers, kinds=codes)
    edges = replace(edges, both_ways=edges.unmirrored(both_ways)).only(~(repeats | no_neuron))
    used = np.zeros(len(edges.labels), bool)
    used[edges.senders] = used[edges.receivers] = True
    return edges.relabelled(list(compress(edges.labels, used)), edges.labels)


def parse_matrix(table: TextTable, keys: GraphKeys) -> Edges:
    """The edges of a matrix, between the texts of its names. Row feeds column."""
    source, (lines, start) = str(keys.graph), _rows_with_names_first(table, keys)
    top, *below = head = list(islice(lines, HEAD_ROWS))
    has_names = start > 0 and any(cell_at(row.cells, start - 1) for row in below)
    header = _column_names(top, below, start) if keys.graph_header else []
    # Totals, and names repeated on the far side, are no part of the matrix.
    unused = {n for n, name in enumerate(header) if not name or is_total([name])}
    last = [cell_at(row.cells, start + len(header) - 1) for row in below]
    if header and any(last) and not any(map(is_value, filter(None, last))):
        unused.add(len(header) - 1)  # a column of remarks
    rows, texts, skipped, remarks = list[_Row](), list[str](), list[int](), set[int]()
    for row in chain(below if header else head, lines):
        name, cells = cell_at(row.cells, start - 1) if has_names else "", row.cells[start:]
        is_note = has_names and (is_total([name]) or not (name or any(map(is_number, cells))))
        # Under a header of numbers, a row of values can look the same.
        if is_note or (cells[: len(header)] == header and not all(map(is_number, header))):
            skipped.append(row.line)
            continue
        if header and len(cells) > len(header):
            if any(map(is_number, cells[len(header) :])):
                raise _uneven_error(row.line, len(cells), len(header))
            remarks.update(range(len(header), len(cells)))
            cells = cells[: len(header)]
        filled = [n for n, cell in enumerate(cells) if cell not in ZEROS and n not in unused]
        texts += map(sys.intern, [cells[n] for n in filled])
        rows.append(_Row(row.line, name, np.array(filled, np.int32), row.span - start, "" in cells))
    _check_shape(rows, header, is_spaced=table.delimiter == SPACES)

    names = [row.name for row in rows] if has_names else []
    labels, column_units = _labels_and_columns(names, header, unused, len(rows))
    senders = np.repeat(np.arange(len(rows)), [len(row.filled) for row in rows])
    columns = np.concatenate([row.filled for row in rows])
    receivers = column_units[columns]
    codes, spellings = _numbered(texts)
    weights = parse_numbers([TRUTH.get(text.casefold(), text) for text in spellings])[codes]
    for bad in np.flatnonzero(np.isnan(weights)):
        if senders[bad] != receivers[bad] or texts[bad].casefold() not in NO_VALUE:
            raise AmemError(
                f"line {rows[senders[bad]].line}, column {start + columns[bad] + 1}: found "
                f"{quoted(texts[bad])} in the matrix; write 0 where there is no connection"
            )
    if table.delimiter == ";":
        warn_of_points(spellings, source)
    edges = Edges(MATRIX, list(labels), senders, receivers, weights)
    left = [n for n in range(start - 1) if any(cell_at(row.cells, n) for row in below)]
    right = [start + n for n in sorted(unused | remarks)]
    edges.ignored = columns_named(left + right, [""] * start + header)
    edges.ignored += lines_named(skipped, "headings or totals")
    edges = _without_totals(edges.only(~np.isnan(weights) & (weights != 0)), source)
    lone = sorted(set(map(str, edges.labels)) - ({*names} & {*header}))
    if lone and has_names and header and len(labels) > min(len(rows), len(header) - len(unused)):
        warn(source, f"no row or no column for {counted(len(lone), 'unit')}: {listed(lone)}")
    return edges


def is_value(cell: str) -> bool:
    return not cell or is_number(cell) or cell.casefold() in NO_VALUE or cell.casefold() in TRUTH


def is_numbering(names: list[str]) -> bool:
    """Whether the names are only 0, 1, 2 or V1, V2, V3."""
    numbers = [name.lstrip("VXvx") for name in names]
    return counts_up(numbers) or numbers in (["0", "1"], ["1", "2"])


class _Row(NamedTuple):
    """`filled` are the columns that hold a value, of `span` in all."""

    line: int
    name: str
    filled: NDArray[np.int32]
    span: int
    has_gaps: bool


def _rows_with_names_first(table: TextTable, keys: GraphKeys) -> tuple[Iterator[TextRow], int]:
    """The rows, and the column of their first value. Names on the right are moved to the left."""
    top, *below = islice(table.rows_below(keys.graph_skip or 0), HEAD_ROWS)
    rows, n = table.rows_below(top.line - 1), keys.column("name_column", top.cells, top.span + 1)
    if n and not any(row.cells[n + 1 :] for row in below):
        moved = ((r.line, [cell_at(r.cells, n), *r.cells[:n], *r.cells[n + 1 :]]) for r in rows)
        return starmap(TextRow, moved), 1
    return rows, 0 if n is None else n + 1


def _column_names(top: TextRow, below: list[TextRow], start: int) -> list[str]:
    """R, and any table with spaces, has no cell above the names of the rows."""
    corner = cell_at(top.cells, start - 1) if start else ""
    is_short = any(len(row.cells) == len(top.cells) + 1 for row in below)
    names_a_row = any(corner == cell_at(row.cells, start - 1) for row in below)
    lacks_corner = corner and (is_short or (names_a_row and below[0].span == top.span + 1))
    return top.cells[start - bool(lacks_corner) :]


def _without_totals(edges: Edges, source: str) -> Edges:
    """Without a last unit whose row and column are the sums of the others."""

    def is_sum(ends: NDArray[np.integer], others: NDArray[np.integer]) -> bool:
        signed = np.where(ends == last, -edges.weights, edges.weights)
        rest, size = np.bincount(others, signed), np.bincount(others, abs(signed))
        return bool((abs(rest) <= size / 1000).all())

    last, name = len(edges.labels) - 1, str(edges.labels[-1])
    if last < 2 or is_number(name):
        return edges
    sums = is_sum(edges.senders, edges.receivers), is_sum(edges.receivers, edges.senders)
    if name.casefold() not in SUM_LABELS and not all(sums):
        return edges
    if any(sums):
        edges.ignored.append(f"{quoted(name)} (totals)")
        return edges.relabelled(edges.labels[:-1], edges.labels)
    warn(source, f"{quoted(name)} was read as a unit; if it holds totals or means, delete it")
    return edges


def _uneven_error(line: int, found: int, width: int) -> AmemError:
    return AmemError(f"line {line} has {counted(found, 'value')}, but the matrix needs {width}")


def _check_shape(rows: list[_Row], header: list[str], is_spaced: bool) -> None:
    width = len(header) or len(rows)
    span = max((row.span for row in rows), default=0)
    if not header:
        # Empty cells at the end are stray delimiters only if no zero is left empty.
        is_exact = is_spaced or any(row.has_gaps for row in rows)
        is_wider = any(row.filled.max(initial=0) >= width for row in rows)
        if is_wider or span < width or (is_exact and span > width):
            raise _not_square_error(len(rows), span)
    if not rows:
        raise _not_square_error(0, width)
    if short := next((row for row in rows if row.span < width), None):
        raise _uneven_error(short.line, short.span, width)


def _not_square_error(rows: int, columns: int) -> AmemError:
    found = f"{counted(rows, 'row')} and {counted(columns, 'column')}"
    return AmemError(f"an adjacency matrix must be square, but this has {found}")


def _labels_and_columns(
    row_names: list[str], header: list[str], ignored: set[int], rows: int
) -> tuple[list[str], NDArray[np.intp]]:
    """The labels, and the unit of each column. Row i is unit i."""
    column_names = [name for n, name in enumerate(header) if n not in ignored]
    for names in (row_names, column_names):
        if "" in names:
            raise AmemError("a row of the matrix has no name")
        if len(set(names)) < len(names):
            twice = next(name for n, name in enumerate(names) if name in names[:n])
            raise AmemError(f"the matrix names {quoted(twice)} twice")
    names = row_names or column_names or [str(number) for number in range(rows)]
    if row_names and column_names and _match_by_name(row_names, column_names):
        names = list(dict.fromkeys(row_names + column_names))
        unit = {name: number for number, name in enumerate(names)}
        columns = np.array([unit.get(name, 0) for name in header])
    elif header and len(column_names) != rows:
        raise _not_square_error(rows, len(column_names))
    else:
        columns = np.cumsum([n not in ignored for n in range(len(header or names))]) - 1
        if column_names and is_numbering(names) and not is_numbering(column_names):
            names = column_names
    return names, columns


def _match_by_name(rows: list[str], columns: list[str]) -> bool:
    """Whether columns go with rows by their names, rather than by their order."""
    if set(rows) == set(columns):
        return True
    # R turns the heading "left V1" into left.V1, and 7a into X7a.
    plain = [[name.removeprefix("x") for name in plain_names(names)] for names in (rows, columns)]
    if plain[0] == plain[1] or is_numbering(rows) or is_numbering(columns):
        return False
    if set(rows).isdisjoint(columns):
        raise AmemError("the matrix's rows and columns name different units")
    return True

"""Edge lists: one directed edge a row, as sender, receiver and perhaps a weight."""

import io
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, quoted, warn
from amem_torch.io.graphs.edge_layout import (
    ARROWS,
    EdgeLayout,
    find_layout,
    warn_if_not_edge_list,
    without_arrow,
)
from amem_torch.io.graphs.edges import (
    EDGE_LIST,
    Edges,
    GraphOptions,
    number_units,
    warn_of_letter_case,
)
from amem_torch.io.graphs.headings import apply_types
from amem_torch.io.tables import SPACES, TextRow, TextTable, cell_at, is_total
from amem_torch.io.text import finite_number, is_true, is_whole
from amem_torch.utils.lazy import pd

# networkx writes an edge's attributes as a dictionary.
WEIGHT_ATTRIBUTE = re.compile(r"""["']weight["']:\s*(?:np\.\w+\()?([^,})]+)""")
CONNECTED_ATTRIBUTE = re.compile(r"""["']connected["']:\s*[Tt]rue""")
# Numbers whose thousands are grouped, or may be.
GROUPED = re.compile(r"\D?[1-9]\d{0,2}(?P<mark>[,.'\s])\d{3}((?P=mark)\d{3})*([.,]\d+)?")
ONE_GROUP = re.compile(r"\D?[1-9]\d{0,2}[,.]\d{3}")

# Comments, attributes and arrows need `TextTable`, and pandas ends a cell at a zero byte.
NOT_PLAIN = ("#", "%", "//", "```", "{", "->", "→", "\0")
NOT_PLAIN_WITH_SPACES = ('"', "'", "\x0b", "\x0c", "\x1c", "\x1d", "\x1e", "\x1f")
PLAIN_INTEGER = re.compile(r"-?[0-9]{1,18}")
PLAIN_NUMBER = re.compile(r"[-+.0-9eE]+")


def read_edge_list(table: TextTable, options: GraphOptions, source: str) -> Edges:
    """The edges in a table. `source` names the file in warnings."""

    def named(column: int) -> str:
        heading = cell_at(layout.header, column)
        return quoted(heading) if heading else f"column {table.margin + column + 1}"

    layout = find_layout(table, options, source)
    columns = _EdgeColumns(table, layout, as_numbers=True)
    if columns.needs_spelling():
        columns = _EdgeColumns(table, layout, as_numbers=False)
    if not columns.count:
        raise AmemError("the graph has no edges")
    names, ends = list(columns.ends.index), columns.ends.codes()
    if table.has_hash_word and any(name.startswith("#") for name in names):
        raise AmemError("labels that start with # cannot be told from comments; put them in quotes")
    weights = columns.weights()
    if table.delimiter == ";":
        warn_of_points(columns.weight_texts.index, source)
    has_weights = not np.isnan(weights).all()
    if options.weight_column and not has_weights:
        raise AmemError(f"weight_column={options.weight_column} holds no numbers")
    reading = [f"{named(layout.ends[0])} feeds {named(layout.ends[1])}"]
    if layout.weight is not None and has_weights:
        reading.append(f"weights from {named(layout.weight)}")
    if titles := layout.titles:
        reading.append(f"{counted(titles, 'row')} of titles skipped")
    edges = Edges(EDGE_LIST, list(names), ends[0::2], ends[1::2], weights, reading=reading)
    edges.keeps_zero = np.zeros(columns.count, bool)
    edges.keeps_zero[columns.connected] = True
    if layout.type is not None:
        edges = apply_types(edges, list(columns.types.index), columns.types.codes(), source)
        edges = _without_unused_labels(edges)
    edges.labels, numbers = number_units([str(name) for name in edges.labels])
    edges.senders, edges.receivers = numbers[edges.senders], numbers[edges.receivers]
    if row := columns.first_long_row:
        warn(
            source,
            f"line {row.line} has {len(row.cells)} cells where others have {layout.width}; "
            "if a name or a number holds the delimiter, put it in quotes",
        )
    if not (layout.header or options.source_column or layout.type):
        warn_if_not_edge_list(edges, table, layout, source)
    is_named = layout.header or options.weight_column or "{" in "".join(table.head[-1].cells)
    if layout.weight is not None and not is_named:
        # A column without a heading may hold a time or a class as well as a weight.
        zeros = np.count_nonzero((edges.weights == 0) & ~np.asarray(edges.keeps_zero))
        if zeros:
            warn(
                source,
                f"left out {counted(zeros, 'row')} with 0 in {named(layout.weight)}, taken as "
                "the weight; give weight_column to confirm it, or add a header",
            )
    warn_of_letter_case(edges.labels, source)
    return edges


class TextColumn:
    """A column as its distinct texts, by first appearance, and an index into them for each cell."""

    def __init__(self) -> None:
        self.index: dict[str, int] = {}
        self._parts: list[NDArray[np.int32]] = []
        self._latest: list[int] = []

    def add(self, text: str) -> None:
        self._latest.append(self.index.setdefault(text, len(self.index)))

    def add_all(self, texts: Iterable[str]) -> None:
        index = self.index
        self._latest += [index.setdefault(text, len(index)) for text in texts]

    def extend(self, codes: NDArray[np.intp], texts: list[str]) -> None:
        index = self.index
        numbers = np.array([index.setdefault(text, len(index)) for text in texts], np.int32)
        self._parts += [np.array(self._latest, np.int32), numbers[codes]]
        self._latest = []

    def codes(self) -> NDArray[np.int32]:
        return np.concatenate([*self._parts, np.array(self._latest, np.int32)])


def parse_weights(texts: list[str], noun: str = "weight") -> NDArray[np.float64]:
    """Numbers in which a comma may mark decimals or thousands. NaN for any other text."""
    if (values := _plain_weights(texts)) is not None:
        return values
    spellings = dict.fromkeys(texts)
    ambiguous = [text for text in spellings if ONE_GROUP.fullmatch(text)]
    plain = {
        text: text.replace(grouped["mark"], "") if (grouped := GROUPED.fullmatch(text)) else text
        for text in spellings
        if not ONE_GROUP.fullmatch(text)
    }
    # The other weights tell whether 1,200 is above a thousand.
    decimal_marks = {mark for mark in ",." if any(mark in text for text in plain.values())}
    for text in ambiguous:
        mark = text[-4]
        if mark in decimal_marks or (mark == "." and not decimal_marks):
            plain[text] = text
        elif decimal_marks:
            plain[text] = text.replace(mark, "")
        else:
            raise AmemError(
                f"the comma in the {noun} {text} could mark decimals or thousands; "
                f"write {noun}s with a decimal point and no separator"
            )
    numbers = {text: finite_number(spelling) for text, spelling in plain.items()}
    return np.array([numbers[text] for text in texts], np.float64)


def warn_of_points(texts: Collection[str], source: str) -> None:
    """Warn of 1.200 in a table with semicolons, where a point often groups thousands."""
    marked = [text for text in texts if "." in text or "," in text]
    if 0 < len(marked) < len(texts) and all(map(ONE_GROUP.fullmatch, marked)):
        warn(source, f"the point in {marked[0]} was read as a decimal point, not as thousands")


class _EdgeColumns:
    """An edge list's columns. pandas reads long, plain blocks, and `TextTable` the other rows.

    `as_numbers` lets pandas convert what looks like numbers, which loses their spelling.
    """

    def __init__(self, table: TextTable, layout: EdgeLayout, as_numbers: bool) -> None:
        self.ends, self.types, self.weight_texts = TextColumn(), TextColumn(), TextColumn()
        self.count = 0
        self.connected: list[int] = []
        self.first_long_row: TextRow | None = None
        self._numbers: list[tuple[int, NDArray[np.float64]]] = []
        self._layout, self._delimiter, self._margin = layout, table.delimiter, table.margin
        body = [row.cells for row in table.head[layout.skipped :]]
        self._span = len(body[-1]) + table.head[-1].blanks if body else 0

        def all_match(pattern: re.Pattern[str], column: int | None) -> bool:
            if not as_numbers or column is None:
                return False
            return all(pattern.fullmatch(cell_at(row, column)) for row in body)

        self._integer_ends = all(all_match(PLAIN_INTEGER, end) for end in layout.ends)
        # Without a header, the column of weights need not exist.
        self._weight = layout.weight if (layout.weight or 0) < self._span else None
        self._numeric_weights = table.delimiter != ";" and all_match(PLAIN_NUMBER, self._weight)
        # Other weights stay text, as some versions of pandas round the last digit wrongly.
        self._integers: set[int | None] = set(layout.ends if self._integer_ends else ())
        if self._numeric_weights and all_match(PLAIN_INTEGER, self._weight):
            self._integers.add(self._weight)
        self._took_a_block = False
        self._headings = [row.cells for row in table.head[: layout.skipped] if len(row.cells) > 1]
        for number, row in enumerate(table.rows(self._take_block)):
            if number >= layout.skipped and row.cells not in self._headings:
                self._add(row)

    def needs_spelling(self) -> bool:
        """Whether 007 is not 7 after all, or 1.200 may be above a thousand."""
        if not self._took_a_block:
            return False
        if self._numeric_weights and any("," in text for text in self.weight_texts.index):
            return True
        names = self.ends.index
        return self._integer_ends and not all(n.isdecimal() or is_whole(n) for n in names)

    def weights(self) -> NDArray[np.float64]:
        if self._layout.weight is None:
            return np.full(self.count, np.nan)
        weights, is_text = np.empty(self.count), np.ones(self.count, bool)
        for start, numbers in self._numbers:
            weights[start : start + len(numbers)] = numbers
            is_text[start : start + len(numbers)] = False
        weights[is_text] = parse_weights(list(self.weight_texts.index))[self.weight_texts.codes()]
        return weights

    def _add(self, row: TextRow) -> None:
        layout, cells = self._layout, without_arrow(row.cells)
        sender, receiver = layout.ends
        if len(cells) <= max(sender, receiver) or not cells[sender] or not cells[receiver]:
            if is_total(cells):
                return
            raise AmemError(
                f"line {row.line}: an edge needs a source and a target, "
                f"found {quoted(' '.join(cells))}"
            )
        if len(cells) > layout.width and not any(cell.startswith("{") for cell in cells):
            self.first_long_row = self.first_long_row or row
        self.ends.add(cells[sender])
        self.ends.add(cells[receiver])
        if layout.weight is not None:
            self.weight_texts.add(_weight_text(cells[layout.weight :]))
            if _is_marked_connected(cells, layout.connected):
                self.connected.append(self.count)
        if layout.type is not None:
            self.types.add(cell_at(cells, layout.type))
        self.count += 1

    def _take_block(self, block: str) -> bool:
        """Add a block of lines through pandas, and say whether that was possible."""
        frame = self._data_frame(block)
        if frame is None:
            return False
        layout = self._layout
        ends = _factorize(frame[list(layout.ends)].to_numpy().ravel())
        no_labels = {"", *ARROWS, *(cell for row in self._headings for cell in row)}
        if not self._integer_ends and not no_labels.isdisjoint(ends[1]):
            return False
        if self._numeric_weights:
            column = frame[self._weight]
            are_whole = self._weight in self._integers
            numbers = column.to_numpy(np.float64) if are_whole else _plain_weights(column.tolist())
            if numbers is None:
                return False
            self._numbers.append((self.count, numbers))
        elif self._weight is not None:
            self.weight_texts.extend(*_factorize(frame[self._weight].to_numpy()))
        elif layout.weight is not None:
            self._numbers.append((self.count, np.full(len(frame), np.nan)))
        if layout.type is not None:
            self.types.extend(*_factorize(frame[layout.type].to_numpy()))
        self.ends.extend(*ends)
        self.count += len(frame)
        self._took_a_block = True
        return True

    def _data_frame(self, block: str) -> Any:
        """The block's columns, or None unless it is an even table that needs no `TextTable`."""
        layout, is_spaced = self._layout, self._delimiter == SPACES
        marks = NOT_PLAIN + NOT_PLAIN_WITH_SPACES * is_spaced
        if self._margin or layout.connected is not None or any(mark in block for mark in marks):
            return None
        if self._span > layout.width or not (self._delimiter + block * is_spaced).isascii():
            return None
        used = {*layout.ends, self._weight, layout.type} - {None}
        data = block.encode()
        try:
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if is_spaced else self._delimiter,
                header=None,
                usecols=None if is_spaced else list(used),
                dtype=dict.fromkeys(used - self._integers, object),
                na_filter=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except ValueError:
            return None
        characters = np.frombuffer(data, np.uint8)
        lines = np.count_nonzero(characters == ord("\n")) + (not block.endswith("\n"))
        if is_spaced:
            is_even = frame.shape[1] == self._span
        else:
            delimiters = np.count_nonzero(characters == ord(self._delimiter))
            is_even = delimiters == lines * (self._span - 1)
        if not (is_even and len(frame) == lines and used <= set(frame)):
            return None
        return frame if all(frame[column].dtype.kind == "i" for column in self._integers) else None


def _weight_text(cells: list[str]) -> str:
    """The weight as written, given a row's cells from its weight column on."""
    if not cells or not cells[0].startswith("{"):
        return cells[0] if cells else ""
    attribute = WEIGHT_ATTRIBUTE.search(",".join(cells))
    return attribute[1] if attribute else ""


def _is_marked_connected(cells: list[str], column: int | None) -> bool:
    if column is not None:
        return is_true(cell_at(cells, column))
    return cells[-1].endswith("}") and bool(CONNECTED_ATTRIBUTE.search(",".join(cells)))


def _factorize(cells: NDArray[Any]) -> tuple[NDArray[np.intp], list[str]]:
    codes, values = pd.factorize(cells)
    return codes, [str(value).strip() for value in values.tolist()]


def _plain_weights(texts: list[str]) -> NDArray[np.float64] | None:
    """The numbers, or None unless all are spelt as programs spell them."""
    # Python's float() also takes 1_000.
    if "_" not in "".join(texts):
        with suppress(ValueError):
            values = np.fromiter(map(float, texts), np.float64, len(texts))
            return np.where(np.isfinite(values), values, np.nan)
    return None


def _without_unused_labels(edges: Edges) -> Edges:
    used = np.zeros(len(edges.labels), bool)
    used[edges.senders] = used[edges.receivers] = True
    labels = [label for label, is_used in zip(edges.labels, used, strict=True) if is_used]
    unit = np.cumsum(used) - 1
    return replace(
        edges, labels=labels, senders=unit[edges.senders], receivers=unit[edges.receivers]
    )

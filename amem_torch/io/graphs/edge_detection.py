"""The detector's part for lists: where the edges begin, and which columns hold what."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, combinations, islice
from typing import Any

from amem_torch.errors import AmemError
from amem_torch.io.files import listed, quoted
from amem_torch.io.graphs import headings, parsing
from amem_torch.io.graphs.headings import RECEIVING, SENDING, has_word, named_ends, plain_names
from amem_torch.io.graphs.keys import EDGE_KEYS, IF_EDGES, IF_NEIGHBOURS, NO_COLUMN, GraphKeys
from amem_torch.io.graphs.parsing import edge_cells, is_below_header, split_header, weight_text
from amem_torch.io.tables import HEAD_ROWS, TextRow, TextTable, cell_at, counts_up, usual_width
from amem_torch.io.text import GROUPED, is_number, is_whole, parse_number

# How far to look for a first row's words, to tell an edge from a heading.
ROWS_SEARCHED = 200_000
# Enough rows that even a large network has a unit at both ends, and few enough to be quick.
MANY_ROWS, MANY_CELLS = 2000, 50_000
PANDAS_INDEXED_HEADER = ["", "0", "1"]
NUMBERED_PAIR = re.compile(r"(.*)[1a] \1[2b]|(.*)0 (\2)1|(.*)i (\4)j|u v")
WHICH_ENDS = "give source_column and target_column, as headings or numbers from 1"
INPUTS = f"{SENDING}|inputs?|afferents?"
ROW_NUMBER = re.compile(r"|unnamed0|id|index|edge(?:id)?")

Columns = list[list[str]]
Pair = headings.Pair


class Sample:
    """The start of a table, below `graph_skip` and past the empty columns on its left."""

    def __init__(self, table: TextTable, given: GraphKeys) -> None:
        self.table, self.given, self.margin = table, given, 0
        self.doubts: list[str] = []
        self.head = list(islice(self.rows(), HEAD_ROWS))
        if not self.head:
            raise AmemError("the graph has no edges")
        rows, margin = [row.cells for row in self.head], min(row.indent for row in self.head)
        has_gaps = any("" in cells[margin:] for cells in rows) or len(set(map(len, rows))) > 1
        # In a matrix with gaps, they could be zeros. Columns given by number count them.
        could_be_zeros = has_gaps and all(is_number(cells[-1]) for cells in rows)
        if not (could_be_zeros or any(str(getattr(given, key)).isdecimal() for key in EDGE_KEYS)):
            self.margin = margin
            self.head = list(islice(self.rows(), HEAD_ROWS))

    def rows(self) -> Iterator[TextRow]:
        for row in self.table.rows_below(self.given.graph_skip or 0):
            yield row._replace(cells=row.cells[self.margin :] or [""]) if self.margin else row

    @cached_property
    def many(self) -> list[TextRow]:
        return list(islice(self.rows(), min(MANY_ROWS, MANY_CELLS // usual_width(self.head) + 2)))

    def header_in_comment(self) -> list[str]:
        """The headings in the comment above the rows, where NumPy puts them."""
        cells = self.table.last_comment()
        is_telling = _has_given_headings(cells, self.given) or named_ends(cells)
        return cells if is_telling and len(cells) == len(edge_cells(self.head[-1].cells)) else []

    def table_keys(self, titles: int, has_header: bool) -> dict[str, Any]:
        """The keys of a table that starts below so many rows of titles."""
        skip, header = self.given.graph_skip, self.given.graph_header
        if titles and skip is not None and header is None:
            how = "raise graph_skip, or give graph_header"
            raise AmemError(f"line {self.head[0].line} looks like a title; {how}")
        if skip is None:
            skip = self.head[titles].line - 1 if titles else 0
        return {"graph_skip": skip, "graph_header": has_header if header is None else header}


def adjacency_keys(sample: Sample) -> dict[str, Any]:
    if sample.given.graph_header is None:
        lines = islice(sample.rows(), ROWS_SEARCHED)
        rows = (parsing.neighbour_cells(row.cells) for row in lines)
        first, others = next(rows), set(chain.from_iterable(rows))
        templates = set(map(_label_template, others))
        if others and others.isdisjoint(first) and _label_template(first[0]) not in templates:
            raise _edge_or_heading(sample.head[0])
    return sample.table_keys(0, False) | {"graph_form": "adjacency"}


def edge_list_keys(sample: Sample) -> dict[str, Any]:
    given = sample.given
    rows = [row._replace(cells=edge_cells(row.cells)) for row in sample.many]
    titles, has_header = _find_header(sample, rows[:HEAD_ROWS])
    keys = sample.table_keys(titles, has_header)
    body = [row for row in rows if row.line > keys["graph_skip"]]
    header = sample.header_in_comment()
    if keys["graph_header"]:
        header, body = _checked_header(sample, body)
    width = max(len(header), max(len(row.cells) for row in body), 2)
    columns = [[cell_at(row.cells, n) for row in body] for n in range(width)]
    source, target, weight, kind = (given.column(key, header, width) for key in EDGE_KEYS)
    if not given.weight_column:
        headed = [3] if header[:3] == PANDAS_INDEXED_HEADER else headings.weight_columns(header)
        weight = _first_of_numbers([n for n in headed if n not in (source, target)], columns)
    ends = (source, target) if source is not None and target is not None else None
    ends = ends or _find_ends(header, columns, {weight, kind})
    if not given.type_column:
        kind = _type_column(header, columns, {*ends, weight})
    is_unheaded = not header or (not keys["graph_header"] and ends == (0, 1))
    if not given.weight_column and weight is None and is_unheaded and set(ends) == {0, 1}:
        weight = _first_of_numbers([3 if kind == 2 else 2], [c[:HEAD_ROWS] for c in columns])
    if not given.source_column:
        if not given.form and not named_ends(header):
            _refuse_measurements(columns[ends[0]][:HEAD_ROWS], columns[ends[1]][:HEAD_ROWS], width)
        _doubt_ends(sample, header, columns, ends)
    if weight is None and not given.weight_column:
        sample.doubts += _columns_of_zeros(header, columns, ends)
    numbers = (NO_COLUMN if n is None else sample.margin + n + 1 for n in (*ends, weight, kind))
    return keys | dict(zip(EDGE_KEYS, numbers, strict=True)) | {"graph_form": "edges"}


def _find_header(sample: Sample, head: list[TextRow]) -> tuple[int, bool]:
    """The number of rows of titles, and whether a header follows them."""
    given, width = sample.given, usual_width(head)
    if width == 1 and (len(head) > 10 or not any(row.cells[1:] for row in head)):
        found = f"line {head[-1].line}, like most others, has a single cell"
        raise AmemError(f"is no table: {found}; if a mark divides them, give graph_separator")
    if given.graph_header is False or all(is_number(cell_at(head[0].cells, n)) for n in (0, 1)):
        return next((n for n, row in enumerate(head) if row.cells[1:]), 0), False
    for index, row in enumerate(head):
        pair = min(named_ends(row.cells), default=None)
        if (
            _has_given_headings(row.cells, given)
            or (row.cells[:3] == PANDAS_INDEXED_HEADER and width > 2)
            or (pair and max(pair) < width and not _names_units(row, pair, head))
        ):
            return index, True
    if given.graph_header:
        return next((n for n, row in enumerate(head) if len(row.cells) == width), 0), True
    comment = sample.header_in_comment()
    if comment and (0, 1) not in named_ends(comment):
        return 0, False
    widths = [len(row.cells) for row in head[len(head) // 2 :]]
    if not given.form and len(set(widths)) > 2 and 2 * sum(n > 4 for n in widths) > len(widths):
        found = f"its lines have {min(widths)} to {max(widths)} words"
        raise AmemError(f"is no table: {found}; {IF_EDGES}, or {IF_NEIGHBOURS}")
    if len(head) == 1 and width > 3 and all(cell[:1].isalpha() for cell in head[0].cells if cell):
        raise AmemError("the graph has no edges, only a header")
    rows = islice(sample.rows(), ROWS_SEARCHED)
    uses = Counter(chain.from_iterable(edge_cells(row.cells)[:2] for row in rows))
    count = 0
    while count < len(head) - 1 and _is_heading(head[count], head[count + 1 :], width, uses):
        count += 1
    if _could_be_heading(head[count], head[count + 1 :], uses):
        raise _edge_or_heading(head[count])
    count -= count > 1 and is_below_header(head[count - 1].cells)
    has_header = count > 0 and len(head[count - 1].cells) == width
    return count - has_header, has_header


def _has_given_headings(cells: list[str], given: GraphKeys) -> bool:
    values = {str(getattr(given, key) or NO_COLUMN) for key in EDGE_KEYS} - {NO_COLUMN}
    wanted = plain_names([value for value in values if not value.isdecimal()])
    return bool(wanted) and set(wanted) <= set(plain_names(cells))


def _checked_header(sample: Sample, rows: list[TextRow]) -> tuple[list[str], list[TextRow]]:
    """The headings, or none if they only number the columns, and the rows of edges."""
    header, body = split_header(sample.table, rows)
    is_short = all(len(row.cells) == len(header) + 1 for row in body)
    if is_short and not str(sample.given.source_column).isdecimal():
        first = [row.cells[0] for row in body]
        message = (
            f"line {rows[0].line}: the header is one name short, so the first column could name "
            "the rows; name every column, or give source_column and target_column as numbers"
        )
        if counts_up(first):
            raise AmemError(message)
        if len(set(first)) == len(first):
            sample.doubts.append(message)
    return [] if all(map(is_number, header)) else header, body


def _names_units(header: TextRow, ends: Pair, head: list[TextRow]) -> bool:
    """Whether a row such as "start end" is an edge, since other edges share its words."""
    words, cells = {header.cells[end] for end in ends}, header.cells
    others = (row.cells for row in head if row.cells != cells and len(row.cells) == len(cells))
    return any(map(words.intersection, others))


def _is_heading(row: TextRow, later: list[TextRow], width: int, uses: Counter[str]) -> bool:
    cells = row.cells
    if len(cells) == 1 or not cells[0]:
        return not any(map(is_number, cells[1:])) and all(uses[cell] <= 1 for cell in cells if cell)
    if any(uses[cell] > 1 and not is_number(cell) for cell in cells[:2]):
        return False
    if any(map(is_number, cells[:2])):
        return not is_number(cells[0]) and len(cells) > width
    if len(cells) > width:
        return True
    if headings.are_nameless_ends(cells):
        others = {_label_template(label) for label in uses if label not in cells}
        return _label_template(cells[0]) not in others
    # A word on top of a column of numbers.
    for column, cell in enumerate(cells):
        numbers = [is_number(other.cells[column]) for other in later if len(other.cells) > column]
        if not is_number(cell) and any(numbers) and all(numbers[numbers.index(True) :]):
            return True
    return False


def _label_template(label: str) -> str:
    """What n1 and n27, or a and b, have in common."""
    return "?" if len(label) == 1 and label.isalpha() else re.sub(r"\d+", "0", label)


def _could_be_heading(row: TextRow, later: list[TextRow], uses: Counter[str]) -> bool:
    """Whether a first row of words that occur nowhere else could as well be a header."""
    words = [cell for cell in row.cells[:2] if not is_number(cell)]
    if not later or not words or any(uses[word] > 1 for word in words):
        return False
    others = [cell for cell in uses if cell not in words]
    if len(words) == 1:
        return all(map(is_number, others))
    has_lone_pairs = any(all(uses[cell] == 1 for cell in other.cells[:2]) for other in later)
    is_like_others = set(map(_label_template, words)) <= set(map(_label_template, others))
    return not (has_lone_pairs or is_like_others or any(map(is_number, row.cells[2:])))


def _edge_or_heading(row: TextRow) -> AmemError:
    found = f"line {row.line}: {quoted(' '.join(row.cells))}"
    return AmemError(f"{found} could be an edge or a heading; give graph_header=true or false")


def _first_of_numbers(candidates: list[int], columns: Columns) -> int | None:
    def has_numbers(cells: list[str]) -> bool:
        return any(is_number(text) or GROUPED.fullmatch(text) for text in map(weight_text, cells))

    return next((n for n in candidates if n < len(columns) and has_numbers(columns[n])), None)


def _type_column(header: list[str], columns: Columns, taken: set[int | None]) -> int | None:
    """The column that holds types known by name, or else the one that is headed so."""
    free = [n for n in range(len(columns)) if n not in taken]
    for column in free:
        names = set(plain_names(columns[column][:HEAD_ROWS]))
        known = [len(name) for name in names if headings.meaning_of(name)]
        # Short words count only if the column holds nothing else.
        if max(known, default=0) > (1 if len(known) == len(names) else 3):
            return column
    return next((n for n in headings.find(headings.TYPE, plain_names(header)) if n in free), None)


def _share_units(columns: Columns, pair: Pair) -> bool:
    """Whether a label stands in both columns, as it does at the ends of a recurrent network."""
    return bool({*columns[pair[0]]} & {*columns[pair[1]]} - {""})


def _find_ends(header: list[str], columns: Columns, taken: set[int | None]) -> Pair:
    if not header:
        return 0, 1
    if header[:3] == PANDAS_INDEXED_HEADER:
        return 1, 2
    ranks, names = named_ends(header), plain_names(header)
    taken = taken | {_type_column(header, columns, {0, 1})} if len(columns) > 2 else set()
    left = [n for n in range(len(header)) if n not in taken]
    left = left[1:] if len(left) > 2 and ROW_NUMBER.fullmatch(names[left[0]]) else left
    if len(left) > 1 and not any(n in pair for n in left[:2] for pair in ranks):
        first, second = left[:2]
        is_backwards = has_word(RECEIVING, header[first]) or has_word(INPUTS, header[second])
        is_backwards |= bool(NUMBERED_PAIR.fullmatch(f"{names[second]} {names[first]}"))
        if not is_backwards and (not ranks or _share_units(columns, (first, second))):
            ranks[first, second] = 3
    if not ranks:
        raise AmemError(f"the header ({listed(header)}) names no pair of ends; {WHICH_ENDS}")
    return min(ranks, key=lambda pair: (ranks[pair], not _share_units(columns, pair), pair))


def _refuse_measurements(senders: list[str], receivers: list[str], width: int) -> None:
    def are_fractions(cells: list[str], other_end: list[str]) -> bool:
        """Whether a column holds fractions that, unlike labels, seldom occur at the other end."""
        if not all(map(is_number, cells)) or all(map(is_whole, cells)):
            return False
        return 2 * len(set(cells) & set(other_end)) < len(set(cells))

    are_names = len(set(senders)) == len(senders) and not any(map(is_number, senders))
    has_coordinates = are_names and width > 2 and all(map(is_number, receivers))
    has_fractions = are_fractions(receivers, senders) or are_fractions(senders, receivers)
    if len(senders) > 1 and (has_coordinates or has_fractions):
        found = "looks like positions, which go in positions=, or other measurements"
        raise AmemError(f"{found}; if each row is an edge, {WHICH_ENDS}")


def _doubt_ends(sample: Sample, header: list[str], columns: Columns, ends: Pair) -> None:
    """Warn if other columns could hold ends too. Refuse if nothing speaks for these either."""
    others = [n for n in range(len(columns)) if n not in ends]
    is_recurrent, ranks = _share_units(columns, ends), named_ends(header)
    headed = " ".join(plain_names([cell_at(header, end) for end in ends]))
    is_named = ends in ranks or NUMBERED_PAIR.fullmatch(headed)
    causes = [
        f"columns {pair[0] + 1} and {pair[1] + 1} could be the ends too"
        for pair in (ranks or combinations([ends[1], *others[:HEAD_ROWS]], 2))
        if pair != ends and ranks.get(ends) != 1 and _is_rival(columns, ends, pair, ranks)
    ]
    # graph_form=edges confirms that a row is one edge, and so the usual columns.
    if not (sample.given.graph_form and is_recurrent):
        causes[:0] = _columns_of_units(header, columns, ends)
        if others and not is_named and _may_be_index(*(columns[n] for n in (*ends, others[0]))):
            causes.append(f"column {ends[0] + 1} may only number the rows")
    if not header and not is_recurrent and sum(not any(map(is_number, c)) for c in columns[2:]) > 2:
        causes.append(f"has {len(columns)} columns and no header")
    if causes and not is_recurrent and not is_named:
        raise AmemError(f"{causes[0]}, so the ends are not clear; {WHICH_ENDS}")
    if causes:
        taken = f"column {ends[0] + 1} was read as feeding column {ends[1] + 1}"
        forms = "" if is_named else f"; or graph_form=edges; or {IF_NEIGHBOURS}"
        sample.doubts.append(f"{causes[0]}, but {taken}; {WHICH_ENDS}{forms}")


def _is_rival(columns: Columns, ends: Pair, pair: Pair, ranks: dict[Pair, int]) -> bool:
    """Whether another pair of columns would make another graph, and one as likely."""
    if not _share_units(columns, pair) or not _share_units(columns, ends):
        return _share_units(columns, pair)
    labels, theirs = (columns[first] + columns[second] for first, second in (ends, pair))
    # Where each unit has one value there, that is only its other name, or its type.
    is_attribute = len(set(zip(labels, theirs, strict=True))) == len(set(labels))
    return pair in ranks and ranks[pair] <= max(ranks.get(ends, 2), 2) and not is_attribute


def _columns_of_units(header: list[str], columns: Columns, ends: Pair) -> Iterator[str]:
    labels = {*columns[ends[0]], *columns[ends[1]]}
    for column, cells in enumerate(columns):
        heading, ending = cell_at(header, column), f"({SENDING}|{RECEIVING})"
        is_further_end = has_word(rf"{ending} ?\d", heading)
        # Counts and weights may equal the numbers of units by chance.
        words = [cell for cell in cells if cell and (is_further_end or not is_number(cell))]
        units = [word for word in words if word in labels and column not in ends]
        if has_word(ending, heading) and not is_further_end:
            continue
        if units and (not header or 2 * len(units) > len(words)):
            yield f"column {column + 1} names units too ({listed(dict.fromkeys(units))})"


def _columns_of_zeros(header: list[str], columns: Columns, ends: Pair) -> Iterator[str]:
    """Doubts about columns that, if they held the weights, would leave out many rows."""
    for column, heading in enumerate(map(quoted, header)):
        numbers = list(map(parse_number, columns[column][:HEAD_ROWS]))
        if column not in ends and None not in numbers and 4 * numbers.count(0) > len(numbers) > 4:
            how = f"give weight_column={heading} if those are weights, or else weight_column=none"
            yield f"rows with 0 under {heading} were read as connections; {how}"


def _may_be_index(first: list[str], second: list[str], third: list[str]) -> bool:
    """Whether each row has a sender of its own, and the third column could hold units as well."""
    filled = list(filter(None, third))
    if len(set(first)) < len(first) or len(set(third)) < 2:
        return False
    # A ring's senders count up as well, but its receivers follow them.
    if counts_up(first) and not counts_up([first[0], *second[:-1]]):
        return all(map(is_whole, filled)) or not any(map(is_number, second + filled))
    is_cut_short = len(first) > MANY_ROWS / 2 and all(map(is_whole, filled))
    return is_cut_short or {*first, *second}.issuperset(filled)

"""The places of units: from their nodes' attributes, or from a file, matched by name or order."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io import files, formats, text
from amem_torch.io.arrays import LOADERS, check_array_bytes, read_array, without_tensors
from amem_torch.io.files import PartSelector, counted, errors_about, listed, quoted, warn
from amem_torch.io.graphs.edges import LISTS, MATRIX, Edges
from amem_torch.io.graphs.headings import words_of
from amem_torch.io.graphs.keys import NO_COLUMN
from amem_torch.io.tables import TextRow, TextTable, cell_at, is_total, open_file, usual_width
from amem_torch.io.text import finite_number, is_number, is_whole, parse_numbers, whole_label

# Covers "1,2", "(1, 2)", "[1. 2.]" and Graphviz's "1,2!".
COORDINATE = re.compile(r"[^\s,;()\[\]!]+")
NUMPY_WRAPPER = re.compile(r"np\.\w+|array")
# The names of two sets of coordinates: plain x, y and z, and those of a drawing program.
PLAIN, DRAWN = "xyz", "drawing"
NAME_HEADING = re.compile(r"|unnamed 0|(.* )?(id|name|label|index|node|unit|neuron|cell|region)")
POINT_HEADING = re.compile(r"(.* )?pos(ition)?")
POINT = re.compile(r"[(\[]\s*[-+.\deE]+([,\s]+[-+.\deE]+){1,2}\s*[)\]]")
PANDAS_HEADERS = (["", "0", "1"], ["", "0", "1", "2"])
ADD_HEADER = "add a header such as name,x,y or x,y,z"

Positions = NDArray[np.float64]
# The columns that may name the units, the coordinates, and what was ignored.
_Places = tuple[list[list[str]], Positions, list[str]]

USUAL_NAMES = r"(?i)cent(re|er|roid)s?|pos(itions?)?|coord(inate)?s?|xyz?"
# A few units without connections are usual; many suggest the positions of a larger network.
USUAL_SHARE_UNCONNECTED = 0.05


def node_positions(nodes: list[Any], source: str, wanted: Any = None) -> tuple[Any, list[str]]:
    """Any positions (nodes, axes) in the nodes' attributes, and the names of those attributes."""
    names = list(dict.fromkeys(name for node in nodes for name in node if isinstance(name, str)))
    holders = {"pos": ["pos"], DRAWN: ["graphics", "viz"]}
    holders |= {name: [names[n] for n in axes] for name, axes in _axes(names).items()}
    sets = {name: [_coordinates(node, held) for node in nodes] for name, held in holders.items()}
    sets = {name: points for name, points in sets.items() if any(points) and wanted != NO_COLUMN}
    used = [name for name in ("pos", PLAIN, DRAWN) if name in sets]
    used = [_named_set(sets, wanted)] if wanted and wanted != NO_COLUMN else used
    points = [next(filter(None, (sets[name][n] for name in used)), []) for n in range(len(nodes))]
    others = [s for s in sets if any(p and p[:2] != points[n][:2] for n, p in enumerate(sets[s]))]
    if others and not wanted:
        warn(source, _other_coordinates(used[:1], others))
    if used and (lacking := sum(not point or None in point for point in points)):
        warn(source, f"{lacking} of {len(points)} nodes have no usable position, so none is used")
    elif len(set(map(len, points))) > 1:
        warn(source, "the positions differ in their number of coordinates, so none is used")
    elif used:
        return np.array(points, np.float64), holders[used[0]]
    return None, []


def with_positions(edges: Edges, path: Path, wanted: Any) -> Edges:
    """The edges with 2 or 3 coordinates for each unit, from a table or an array."""
    selector = PartSelector(preferred=USUAL_NAMES)
    with errors_about(path):
        file, table = open_file(path, selector)
        columns, ignored = list[list[str]](), list[str]()
        if table:
            columns, positions, ignored = _positions_in_table(table, wanted, str(path))
            text.warn_if_encoding_guessed(file)
        elif file.format not in LOADERS:
            raise formats.unsupported(file.format, "positions")
        elif wanted:
            raise AmemError("position_column does not apply to an array")
        else:
            positions = _from_array(read_array(file, selector, _holds_points))
        edges.ignored += [f"{part} of the positions" for part in ignored + selector.ignored]
        return _matched(edges, columns, positions, str(path))


def _axes(names: list[str]) -> dict[str, list[int]]:
    """Each set of coordinates and its columns: x and y make "xyz", soma_x and soma_y "soma"."""
    found: dict[str, dict[str, int]] = {}
    for index, name in enumerate(names):
        words = words_of(name).split()
        for axis in {*words} & {*"xyz"}:
            rest = "_".join(word for word in words if word != axis)
            found.setdefault(rest or PLAIN, {}).setdefault(axis, index)
    whole = {name: axes for name, axes in found.items() if "x" in axes and "y" in axes}
    return {name: [axes[axis] for axis in sorted(axes)] for name, axes in whole.items()}


def _named_set(sets: Iterable[str], wanted: Any) -> str:
    name = "_".join(words_of(str(wanted)).split())
    if name not in sets:
        known = listed(sets) or "none"
        raise AmemError(f"position_column={wanted} must name a set of coordinates; it has {known}")
    return name


def _other_coordinates(used: list[str], others: list[str]) -> str:
    taken = f"the places are the coordinates {listed(used)}" if used else "the units have no places"
    how = "name a set with position_column, or give a file as positions"
    return f"{taken}, though it has the coordinates {listed(others)}; {how}"


def _coordinates(holder: Any, names: list[str]) -> list[float | None]:
    """The coordinates in these attributes: one in each, or all in one as text, list or mapping."""
    values = [holder[name] for name in names if holder.get(name) is not None]
    if values and isinstance(values[0], Mapping):
        inner = values[0].get("position", values[0])
        return _coordinates(inner, [*"xyz"]) or _coordinates(inner, [*"XYZ"])
    if len(names) == 1 and values and isinstance(values[0], str):
        values = COORDINATE.findall(NUMPY_WRAPPER.sub("", values[0]))
    elif len(names) == 1 and values and np.ndim(values[0]):
        values = list(values[0])
    return list(map(finite_number, values))


def _positions_in_table(table: TextTable, wanted: Any, source: str) -> _Places:
    head = [_split_points(row) for row in table.head]
    width = usual_width(head) if head else 0
    skipped = _rows_above(head, width)
    # Below the header there may be a row of units of measure.
    above = [row.cells for row in table.head[:skipped]]
    header_row = max((n for n, cells in enumerate(above) if _axes(cells)), default=skipped - 1)
    header = _header(above[header_row] if above else table.last_comment(), bool(above), width)
    rows, left_out = list[TextRow](), list[int]()
    for number, row in enumerate(table.rows()):
        if row.cells not in above and not is_total(row.cells):
            rows.append(_split_points(row))
        elif number != header_row or not header:
            left_out.append(row.line)
    if not rows:
        raise AmemError("holds no positions")
    sets = _axes(header)
    name = _named_set(sets, wanted) if wanted else PLAIN if PLAIN in sets else next(iter(sets), "")
    if len(sets) > 1 and not wanted:
        if name != PLAIN:
            raise AmemError(f"has the coordinates {listed(sets)}; name a set with position_column")
        warn(source, _other_coordinates([name], [other for other in sets if other != name]))
    needed = max(sets[name]) + 1 if sets else width
    if uneven := next((row for row in rows if not needed <= len(row.cells) <= width), None):
        found = counted(len(uneven.cells), "cell")
        raise AmemError(f"line {uneven.line} has {found}, but others have {width}")
    columns = [[cell_at(row.cells, n) for row in rows] for n in range(width)]
    axes = sets.get(name) or _unnamed_axes(columns, header)
    texts = [row.cells[axis] for row in rows for axis in axes]
    positions = parse_numbers(texts, "coordinate").reshape(len(rows), len(axes))
    if len(bad := np.flatnonzero(np.isnan(positions))):
        line = rows[bad[0] // len(axes)].line
        raise AmemError(f"line {line}: {quoted(texts[bad[0]])} is no coordinate")
    others = [n for n in range(width) if n not in axes]
    headed = [not header or NAME_HEADING.fullmatch(words_of(header[n])) for n in range(width)]
    naming = [n for n in others if n < min(axes) or headed[n]]
    ignored = files.lines_named(sorted([*left_out, *table.comments]), "titles or comments")
    ignored += files.columns_named([n for n in others if n not in naming], header)
    return [columns[n] for n in naming], positions, ignored


def _split_points(row: TextRow) -> TextRow:
    """The row, with a cell such as "[1 2 3]" split into its numbers."""
    parts = (COORDINATE.findall(cell) if POINT.fullmatch(cell) else [cell] for cell in row.cells)
    return TextRow(row.line, [cell for part in parts for cell in part])


def _rows_above(head: list[TextRow], width: int) -> int:
    """The number of titles and headers."""
    for index, row in enumerate(head):
        numbers = sum(map(is_number, row.cells))
        is_title = len(row.cells) != width and not any(map(is_number, row.cells[:2]))
        if numbers >= 2 and not is_title and row.cells not in PANDAS_HEADERS:
            return index
        if numbers and row.cells[0] and len(row.cells) >= max(3, width - 1) and not is_title:
            raise AmemError(f"line {row.line}: {quoted(' '.join(row.cells))} is no position")
    raise AmemError("holds no positions: expected 2 or 3 numbers a row, perhaps after a name")


def _header(header: list[str], is_row: bool, width: int) -> list[str]:
    """A heading for each column, or none. A comment counts only if it names the axes."""
    points = [n for n, cell in enumerate(header) if POINT_HEADING.fullmatch(words_of(cell))]
    if len(points) == 1 and width - len(header) in (1, 2):
        axes = "xyz"[: width - len(header) + 1]
        header = [*header[: points[0]], *axes, *header[points[0] + 1 :]]
    # R gives the names of the rows no heading.
    if len(header) == width - 1 and _axes(header):
        header = ["", *header]
    return header if len(header) == width and (is_row or _axes(header)) else []


def _unnamed_axes(columns: list[list[str]], header: list[str]) -> list[int]:
    axes = [n for n, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) > len(cells)]
    first_row, first_column = [cells[0] for cells in columns], columns[0]
    are_ids = len(set(first_column)) == len(first_column) and all(map(str.isdecimal, first_column))
    if header:
        axes = [n for n in axes if not NAME_HEADING.fullmatch(words_of(header[n]))]
    elif first_row in (["0", "1"], ["0", "1", "2"]) and not all(map(is_whole, first_column)):
        raise AmemError(f"its first row could be a position or a header; {ADD_HEADER}")
    elif len(axes) > 2 and axes[0] == 0 and are_ids:
        if len(axes) == 3:
            raise AmemError(f"its first column could be the unit or x; {ADD_HEADER}")
        del axes[0]
    if len(axes) not in (2, 3):
        raise AmemError(f"has {counted(len(axes), 'column')} of numbers, not 2 or 3; {ADD_HEADER}")
    return axes


def _from_array(array: Any) -> Positions:
    check_array_bytes(tuple(array.shape), 8)
    positions = np.asarray(without_tensors(array))
    if not _holds_points(positions.shape) or positions.dtype.kind not in "iuf":
        raise AmemError(f"expected 2 or 3 numbers for each unit, not shape {positions.shape}")
    if not np.isfinite(positions).all():
        raise AmemError("some positions are NaN or infinite")
    return positions.astype(np.float64)


def _holds_points(shape: tuple[int, ...]) -> bool:
    return shape[1:] in ((2,), (3,))


def _matched(edges: Edges, columns: list[list[str]], positions: Positions, source: str) -> Edges:
    """Match rows to units by the one of `columns` that names most units, or else by order."""
    from_zero, from_one = (list[Hashable](range(n, len(edges.labels) + n)) for n in (0, 1))
    known = [_match_keys(labels) for labels in (edges.labels, edges.names) if labels]
    is_counted = known[0] in (from_zero, from_one)
    # A matrix without names has only an order, which files number from 0 or from 1.
    if edges.labels == from_zero and edges.form == MATRIX:
        known.append(from_one)
    pairs = product(known, map(_match_keys, columns))
    units, rows = max(pairs, key=lambda pair: len(set(pair[0]) & set(pair[1])), default=([], []))
    words = next((column for column in columns if not all(map(is_number, column))), None)
    if not columns or (is_counted and set(units).isdisjoint(rows) and words):
        if edges.form in LISTS and not is_counted:
            raise AmemError("does not say which unit is where; put each unit's name in its row")
        return _in_order(edges, words, positions)
    order = _rows_by_name(edges, units, rows, source)
    if words and _match_keys(words) != rows:
        edges.names = edges.names or [words[row] for row in order]
    return replace(edges, positions=positions[order])


def _match_keys(labels: Iterable[Hashable]) -> list[Hashable]:
    return [name if (n := whole_label(name)) is None else n for name in map(str, labels)]


def _in_order(edges: Edges, names: list[str] | None, positions: Positions) -> Edges:
    units = len(edges.labels)
    if len(positions) != units:
        raise AmemError(f"holds {counted(len(positions), 'position')} for {counted(units, 'unit')}")
    if names and edges.form == MATRIX and len(set(names)) == units:
        edges.labels = list(names)
    edges.reading.append("positions in the order of the units")
    return replace(edges, positions=positions, names=names or edges.names)


def _rows_by_name(edges: Edges, units: list[Any], rows: list[Any], source: str) -> list[int]:
    """The row of each unit. Other rows add units to a list, which may lack the unconnected."""
    row_of, in_graph = {key: row for row, key in enumerate(rows)}, set(units)
    missing = [label for label, key in zip(edges.labels, units, strict=True) if key not in row_of]
    if missing:
        raise AmemError(f"has no position for {counted(len(missing), 'unit')}: {listed(missing)}")
    if len(row_of) < len(rows):
        twice = next(key for row, key in enumerate(rows) if row_of[key] != row)
        raise AmemError(f"gives {quoted(twice)} more than one position")
    others = [key for key in rows if key not in in_graph]
    if others and edges.form in LISTS:
        edges.labels += others if isinstance(edges.labels[0], int) else map(str, others)
        added = counted(len(others), "unconnected unit")
        edges.reading.append(f"{added} from the positions")
        if len(others) > USUAL_SHARE_UNCONNECTED * len(units):
            warn(source, f"adds {added}: {listed(others)}")
        return [row_of[key] for key in units + others]
    if others:
        warn(source, f"left out {counted(len(others), 'position')} of no unit: {listed(others)}")
    return [row_of[key] for key in units]

"""A file of positions, matched to a graph's units by name or by order."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.arrays import LOADERS, check_array_bytes, read_array, without_tensors
from amem_torch.io.content import PartSelector
from amem_torch.io.files import counted, listed, naming, quoted, warn
from amem_torch.io.graphs.edges import EDGE_LIST, MATRIX, Edges
from amem_torch.io.graphs.labels import whole_label
from amem_torch.io.graphs.position_tables import positions_in_table
from amem_torch.io.opening import open_file
from amem_torch.io.text import is_number

Places = NDArray[np.float64]

USUAL_NAMES = r"(?i)cent(re|er|roid)s?|pos(itions?)?|coord(inate)?s?|xyz?"
# A few units without connections are usual; many suggest the positions of a larger network.
USUAL_SHARE_UNCONNECTED = 0.05


def with_positions(edges: Edges, path: Path) -> Edges:
    choice = PartSelector(None, preferred=USUAL_NAMES)
    with naming(path):
        file = open_file(path, choice)
        columns: list[list[str]] = []
        if file.table:
            columns, places = positions_in_table(file.table)
            file.text.warn_if_guessed()
        elif file.format in LOADERS:
            places = _from_array(read_array(file.content, choice, _holds_points))
        else:
            raise formats.not_read(file.format, "positions")
        if choice.taken:
            edges.reading.append(f"positions from {choice.taken}")
        return _matched(edges, columns, places, str(path))


def _holds_points(shape: tuple[int, ...]) -> bool:
    return shape[1:] in ((2,), (3,))


def _from_array(array: Any) -> Places:
    check_array_bytes(tuple(array.shape), 8)
    places = np.asarray(without_tensors(array))
    if not _holds_points(places.shape) or places.dtype.kind not in "iuf":
        raise AmemError(f"expected 2 or 3 numbers for each unit, not shape {places.shape}")
    if not np.isfinite(places).all():
        raise AmemError("some positions are NaN or infinite")
    return places.astype(np.float64)


def _key(label: Hashable) -> Hashable:
    integer = whole_label(str(label))
    return str(label) if integer is None else integer


def _matched(edges: Edges, columns: list[list[str]], places: Places, source: str) -> Edges:
    """Of the `columns`, the one that names most units is used."""
    from_zero, from_one = (list[Hashable](range(n, len(edges.labels) + n)) for n in (0, 1))
    known = [list(map(_key, labels)) for labels in (edges.labels, edges.names) if labels]
    is_counted = known[0] in (from_zero, from_one)
    # A matrix without names has only an order, which files number from 0 or from 1.
    if edges.labels == from_zero and edges.form == MATRIX:
        known.append(from_one)
    keyed = [list(map(_key, column)) for column in columns]
    pairs = [(units, rows) for units in known for rows in keyed]
    units, rows = max(pairs, key=lambda pair: len(set(pair[0]) & set(pair[1])), default=([], []))
    words = next((column for column in columns if not all(map(is_number, column))), None)
    if not columns or (is_counted and set(units).isdisjoint(rows) and words):
        if edges.form == EDGE_LIST and not is_counted:
            raise AmemError("does not say which unit is where; put each unit's name in its row")
        return _in_order(edges, words, places)
    names = None if words is None or list(map(_key, words)) == rows else words
    return _by_name(edges, units, rows, names, places, source)


def _in_order(edges: Edges, names: list[str] | None, places: Places) -> Edges:
    units = len(edges.labels)
    if len(places) != units:
        raise AmemError(f"holds {counted(len(places), 'position')} for {counted(units, 'unit')}")
    labels = edges.labels
    if names and edges.form == MATRIX and len(set(names)) == units:
        labels = list(names)
    reading = [*edges.reading, "positions in the order of the units"]
    return replace(
        edges, labels=labels, positions=places, names=names or edges.names, reading=reading
    )


def _by_name(
    edges: Edges,
    units: list[Hashable],
    rows: list[Hashable],
    names: list[str] | None,
    places: Places,
    source: str,
) -> Edges:
    """`units` and `rows` are the keys that the graph and the file share; `names` are by row."""
    row_of = {key: row for row, key in enumerate(rows)}
    missing = [label for label, key in zip(edges.labels, units, strict=True) if key not in row_of]
    if missing:
        raise AmemError(f"has no position for {counted(len(missing), 'unit')}: {listed(missing)}")
    if len(row_of) < len(rows):
        twice = next(key for row, key in enumerate(rows) if row_of[key] != row)
        raise AmemError(f"gives {quoted(twice)} more than one position")
    order, in_graph = [row_of[key] for key in units], set(units)
    others = [key for key in rows if key not in in_graph]
    labels, reading = edges.labels, edges.reading
    if others and edges.form == EDGE_LIST:
        # An edge list cannot name a unit without connections, but its positions can.
        order += [row_of[key] for key in others]
        labels = labels + (others if isinstance(labels[0], int) else list(map(str, others)))
        added = counted(len(others), "unconnected unit")
        reading = [*reading, f"{added} from the positions"]
        if len(others) > USUAL_SHARE_UNCONNECTED * len(units):
            warn(source, f"adds {added}: {listed(others)}")
    elif others:
        warn(source, f"left out {counted(len(others), 'position')} of no unit: {listed(others)}")
    names = edges.names or (names and [names[row] for row in order])
    return replace(edges, labels=labels, positions=places[order], names=names, reading=reading)

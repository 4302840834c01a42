"""What the readers of graphs share: the result, the options, and edges as a file lists them."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, listed, quoted, warn
from amem_torch.io.text import parse_number, plain_number
from amem_torch.utils.checks import check_network_size

COLUMN_KEYS = ("source_column", "target_column", "weight_column")
IF_EDGES = "if each row is an edge, give graph_form=edges"
WHICH_ENDS = "give source_column and target_column, as headings or numbers from 1"

# Longer than any count of units, yet short of exponents that take long to expand.
LARGEST_INTEGER_LABEL = 1e30
# From here on, a spreadsheet shows and saves a whole number rounded, as 7.20576E+17.
FIRST_ROUNDED_LABEL = 1e11
LARGEST_EXACT_FLOAT = 2**53

Mask = NDArray[np.bool_]

EDGE_LIST, MATRIX = "edge list", "adjacency matrix"
ROW_FEEDS_COLUMN = "row feeds column"


@dataclass(frozen=True)
class GraphData:
    """A graph in which the afferents of unit i are `sources[offsets[i]:offsets[i + 1]]`, sorted.

    `names` are what a file calls its nodes beside their ids, the `labels`. `form` is the kind of
    input, and `reading` the choices made in it, such as which column feeds which.
    """

    labels: list[Hashable]
    offsets: NDArray[np.int64]
    sources: NDArray[np.int32]
    weights: NDArray[np.float64] | None
    positions: NDArray[np.float64] | None
    names: list[str] | None = None
    form: str = "graph"
    reading: tuple[str, ...] = ()

    def description(self) -> str:
        """One line that says what was read."""
        direction = "symmetric" if self.is_symmetric() else "directed"
        places = "no" if self.positions is None else f"{self.positions.shape[1]}-D"
        return (
            f"{self.form} of {counted(len(self.labels), 'unit')} and "
            f"{counted(len(self.sources), 'connection')}, {direction}"
            f"{' (' + '; '.join(self.reading) + ')' if self.reading else ''}, "
            f"with {places} positions"
        )

    def is_symmetric(self) -> bool:
        units, inputs = len(self.labels), np.diff(self.offsets)
        if not np.array_equal(inputs, np.bincount(self.sources, minlength=units)):
            return False
        senders, receivers = self.sources.astype(np.int64), np.repeat(np.arange(units), inputs)
        forth, back = receivers * units + senders, senders * units + receivers
        return np.array_equal(np.sort(forth), np.sort(back))


@dataclass(frozen=True)
class GraphOptions:
    """The keys that say how to read a graph file. docs/files.md explains them."""

    graph_form: str | None = None
    source_column: str | int | None = None
    target_column: str | int | None = None
    weight_column: str | int | None = None
    min_weight: float | None = None
    transpose: bool | None = None

    def __post_init__(self) -> None:
        self._require("graph_form", str, "edges or matrix", self.graph_form in ("edges", "matrix"))
        for key in COLUMN_KEYS:
            value = getattr(self, key)
            is_valid = int(value) > 0 if isinstance(value, Integral) else bool(str(value).strip())
            self._require(key, (str, Integral), "a heading or a number from 1", is_valid)
        is_finite = isinstance(self.min_weight, Real) and math.isfinite(self.min_weight)
        self._require("min_weight", Real, "a number", is_finite)
        self._require("transpose", bool, "true or false", True)
        if (self.source_column is None) != (self.target_column is None):
            raise AmemError("source_column and target_column must be given together")
        if self.graph_form == "matrix":
            self.refuse(COLUMN_KEYS, "graph_form=matrix")

    @property
    def form(self) -> str | None:
        """`graph_form`, or "edges" if the columns of the ends are given."""
        return "edges" if self.source_column else self.graph_form

    def refuse(self, keys: tuple[str, ...], what: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise AmemError(f"{key} does not apply to {what}")

    def _require(self, key: str, kind: type | tuple[type, ...], what: str, holds: bool) -> None:
        value = getattr(self, key)
        is_right_kind = isinstance(value, kind) and isinstance(value, bool) == (kind is bool)
        if value is not None and not (is_right_kind and holds):
            raise AmemError(f"{key} must be {what}, not {quoted(value)}")


@dataclass
class Edges:
    """Edges as an input lists them. The ends index `labels`; a missing weight is NaN.

    The flags hold for all edges or for each. `both_ways`: the edge has no direction.
    `keeps_zero`: it is a connection even if its weight is 0. Edges of different `kinds`
    between the same units are no duplicates.
    """

    form: str
    labels: list[Hashable]
    senders: NDArray[np.integer]
    receivers: NDArray[np.integer]
    weights: NDArray[np.float64]
    both_ways: Mask | bool = False
    keeps_zero: Mask | bool = False
    kinds: NDArray[np.int32] | None = None
    positions: NDArray[np.float64] | None = None
    names: list[str] | None = None
    reading: list[str] = field(default_factory=list)


def connect(
    edges: Edges, source: str, *, min_weight: float | None = None, transpose: bool = False
) -> GraphData:
    """Drop self-loops and edges of weight 0, and merge duplicates. Warnings name `source`."""
    if transpose and edges.both_ways is True:
        raise AmemError("transpose does not apply to an undirected graph")
    units, reading = len(edges.labels), list(edges.reading)
    both_ways = np.broadcast_to(edges.both_ways, edges.weights.shape)
    check_network_size(units, len(both_ways) + int(both_ways.sum()))
    present = (edges.weights != 0) | edges.keeps_zero
    kept = present & (edges.senders != edges.receivers)
    if not kept.any():
        others = " other than self-loops" if present.any() else " of non-zero weight"
        raise AmemError(f"the graph has no edges{others * (len(kept) > 0)}")
    if not present.all():
        reading.append(f"{counted(np.count_nonzero(~present), 'edge')} of weight 0 left out")
    senders, receivers = edges.senders[kept].astype(np.int64), edges.receivers[kept]
    receivers, values, both_ways = receivers.astype(np.int64), edges.weights[kept], both_ways[kept]
    if transpose:
        senders, receivers = receivers, senders
        reading.append("then reversed by transpose")

    pairs = np.r_[receivers * units + senders, senders[both_ways] * units + receivers[both_ways]]
    order = np.argsort(pairs)
    pairs = pairs[order]
    starts = np.flatnonzero(np.r_[True, pairs[1:] != pairs[:-1]])
    lacking = int(np.isnan(values).sum())
    duplicates = _count_duplicates(edges, kept) if len(starts) < len(pairs) else 0
    counts = {"self-loop": (present & ~kept).sum(), "duplicate edge": duplicates}
    if dropped := [counted(number, noun) for noun, number in counts.items() if number]:
        added = "; parallel weights were added up" if duplicates and not lacking else ""
        warn(source, f"dropped {' and '.join(dropped)}{added}")
    if 0 < lacking < len(values):
        warn(source, f"{lacking} of {len(values)} edges have no numeric weight, so none is used")
    weights = None
    if not lacking:
        # bincount adds in the order of the input, whatever order the sort left ties in.
        connection = np.empty_like(order)
        connection[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(pairs)))
        summed = np.bincount(connection, np.r_[values, values[both_ways]])
        weights = summed.astype(np.float64, copy=False)
    pairs = pairs[starts]
    if min_weight is not None:
        strong = _strong_enough(weights, min_weight, source)
        reading.append(f"{np.count_nonzero(~strong):,} below min_weight={min_weight:g} left out")
        pairs, weights = pairs[strong], None if weights is None else weights[strong]
    offsets = np.searchsorted(pairs, np.arange(units + 1) * units).astype(np.int64)
    sources = (pairs % units).astype(np.int32)
    extras = (edges.positions, edges.names, edges.form, tuple(reading))
    return GraphData(edges.labels, offsets, sources, weights, *extras)


def number_units(names: list[str]) -> tuple[list[Hashable], NDArray[np.int32]]:
    """The units' labels (sorted integers if all names are), and the unit of each name."""
    integers: list[int] = []
    for name in names:
        if (integer := whole_label(name)) is None:
            return list(names), np.arange(len(names), dtype=np.int32)
        integers.append(integer)
    unit = {label: number for number, label in enumerate(sorted(set(integers)))}
    return list(unit), np.array([unit[label] for label in integers], dtype=np.int32)


def whole_label(name: str) -> int | None:
    if name.isascii() and name.isdecimal() and len(name) < 30:
        return int(name)
    number = parse_number(name)
    if number is None or not number.is_integer() or abs(number) > LARGEST_INTEGER_LABEL:
        return None
    # A float would round long identifiers.
    exact = Decimal(plain_number(name))
    lacks_digits = int(exact.as_tuple().exponent) > 0 or abs(number) > LARGEST_EXACT_FLOAT
    if abs(number) >= FIRST_ROUNDED_LABEL and "e+" in name.lower() and lacks_digits:
        raise AmemError(
            f"the id {quoted(name)} has been rounded, as spreadsheets do, so units would merge; "
            "export the ids as text"
        )
    return int(exact)


def warn_of_letter_case(labels: list[Hashable], source: str) -> None:
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            plain = unicodedata.normalize("NFKC", label).casefold()
            spellings[" ".join(plain.split()).rstrip(".,;")].append(label)
    # Single letters are often meant to differ, as a and A.
    alike = [name for key, same in spellings.items() if same[1:] and key[1:] for name in same]
    if alike:
        how = "differ only in case, spacing or punctuation"
        warn(source, f"{listed(alike)} {how}, and are separate units")


def _count_duplicates(edges: Edges, kept: Mask) -> int:
    swap = edges.both_ways & (edges.senders > edges.receivers)
    first = np.where(swap, edges.receivers, edges.senders).astype(np.int64)
    keys = first * len(edges.labels) + np.where(swap, edges.senders, edges.receivers)
    if edges.kinds is not None:
        keys = keys * (int(edges.kinds.max()) + 1) + edges.kinds
    keys = np.sort(keys[kept])
    return int(np.count_nonzero(keys[1:] == keys[:-1]))


def _strong_enough(weights: NDArray[np.float64] | None, min_weight: float, source: str) -> Mask:
    if weights is None:
        raise AmemError(
            "min_weight needs a weight for every edge; in a table, name them with weight_column"
        )
    strong = weights >= min_weight
    if not strong.any():
        raise AmemError(
            f"min_weight={min_weight:g} leaves no connection; the largest is {weights.max():g}"
        )
    if min_weight > 0 and (negative := np.count_nonzero(weights <= -min_weight)):
        warn(source, f"min_weight also dropped {counted(negative, 'strong negative weight')}")
    return strong

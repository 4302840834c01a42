"""A graph as its input lists it, and as it is once loops and duplicates are gone."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, ignoring, warn
from amem_torch.utils.checks import check_network_size

Mask = NDArray[np.bool_]

LISTS = EDGE_LIST, ADJACENCY_LIST = "edge list", "adjacency list"
MATRIX = "adjacency matrix"


@dataclass(frozen=True)
class GraphData:
    """A graph in which the afferents of unit i are `sources[offsets[i]:offsets[i + 1]]`, sorted.

    `names` are what a file calls its nodes beside their ids, the `labels`. `form` is the kind of
    input, and `reading` the choices made in it, such as which column feeds which. `arguments` are
    the keys that read the same again without a guess, and `ignored` names what was not used.
    """

    labels: list[Hashable]
    offsets: NDArray[np.int64]
    sources: NDArray[np.int32]
    weights: NDArray[np.float64] | None
    positions: NDArray[np.float64] | None
    names: list[str] | None = None
    form: str = "graph"
    reading: tuple[str, ...] = ()
    arguments: tuple[tuple[str, object], ...] = ()
    ignored: tuple[str, ...] = ()

    def description(self) -> str:
        """One line that says what was read."""
        direction = "symmetric" if self.is_symmetric() else "directed"
        places = "no" if self.positions is None else f"{self.positions.shape[1]}-D"
        size = f"{counted(len(self.labels), 'unit')} and {counted(len(self.sources), 'connection')}"
        how = f"{direction} ({'; '.join(self.reading)})" if self.reading else direction
        return f"{self.form} of {size}, {how}, with {places} positions{ignoring(self.ignored)}"

    def is_symmetric(self) -> bool:
        units, inputs = len(self.labels), np.diff(self.offsets)
        if not np.array_equal(inputs, np.bincount(self.sources, minlength=units)):
            return False
        senders, receivers = self.sources.astype(np.int64), np.repeat(np.arange(units), inputs)
        forth, back = receivers * units + senders, senders * units + receivers
        return np.array_equal(np.sort(forth), np.sort(back))


@dataclass
class Edges:
    """Edges as an input lists them. The ends index `labels`; a missing weight is NaN.

    The flags hold for all edges or for each. `both_ways`: the edge has no direction.
    `keeps_zero`: it is a connection even if its weight is 0. Edges of different `kinds`
    between the same units are no duplicates.
    """

    form: str
    labels: list[Any]
    senders: NDArray[np.integer]
    receivers: NDArray[np.integer]
    weights: NDArray[np.float64]
    both_ways: Mask | bool = False
    keeps_zero: Mask | bool = False
    kinds: NDArray[np.int32] | None = None
    positions: NDArray[np.float64] | None = None
    names: list[str] | None = None
    reading: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)

    def only(self, kept: Mask) -> "Edges":
        """With just these edges."""
        names = ("senders", "receivers", "weights", "both_ways", "keeps_zero", "kinds")
        return replace(self, **{n: v[kept] for n in names if np.ndim(v := getattr(self, n))})

    def relabelled(self, units: Sequence[Hashable], labels: Sequence[Hashable]) -> "Edges":
        """Between `units`, where unit i is now `labels[i]`. The edges of any other label go."""
        index = {label: number for number, label in enumerate(units)}
        unit = np.array([index.get(label, -1) for label in labels], np.int32)
        ends = unit[self.senders], unit[self.receivers]
        edges = replace(self, labels=list(units), senders=ends[0], receivers=ends[1])
        return edges if (unit >= 0).all() else edges.only((ends[0] >= 0) & (ends[1] >= 0))

    def unmirrored(self, among: Mask) -> Mask:
        """Those of the edges `among` whose reverse is not among them too."""
        senders, receivers = self.senders[among].astype(np.int64), self.receivers[among]
        pairs = senders * len(self.labels) + receivers
        mirrors = receivers.astype(np.int64) * len(self.labels) + senders
        found, known = among.copy(), np.sort(pairs[self.weights[among] != 0])
        found[among] = known.searchsorted(mirrors) == known.searchsorted(mirrors, "right")
        return found


def connect(edges: Edges, source: str, min_weight: float | None, transpose: bool) -> GraphData:
    """Drop self-loops and edges of weight 0, and merge duplicates. Warnings name `source`."""
    if transpose and edges.both_ways is True:
        raise AmemError("transpose does not apply to an undirected graph")
    units, reading = len(edges.labels), list(edges.reading)
    if edges.form == MATRIX:
        reading.append("row feeds column")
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
        weights = np.bincount(connection, np.r_[values, values[both_ways]]).astype(np.float64)
    pairs = pairs[starts]
    if min_weight is not None:
        strong = _strong_enough(weights, min_weight, source)
        reading.append(f"{np.count_nonzero(~strong):,} below min_weight={min_weight:g} left out")
        pairs, weights = pairs[strong], None if weights is None else weights[strong]
    offsets = np.searchsorted(pairs, np.arange(units + 1) * units).astype(np.int64)
    sources = (pairs % units).astype(np.int32)
    found = GraphData(edges.labels, offsets, sources, weights, edges.positions, edges.names)
    return replace(found, form=edges.form, reading=tuple(reading), ignored=tuple(edges.ignored))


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
        raise AmemError("min_weight needs a weight for every edge; name them with weight_column")
    strong = weights >= min_weight
    if not strong.any():
        raise AmemError(f"min_weight leaves no connection, as the largest is {weights.max():g}")
    if min_weight > 0 and (negative := np.count_nonzero(weights <= -min_weight)):
        warn(source, f"min_weight also dropped {counted(negative, 'strong negative weight')}")
    return strong

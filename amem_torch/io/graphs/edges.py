"""Edges as an input lists them, and the rules that turn them into connections."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, warn
from amem_torch.io.graphs.data import GraphData
from amem_torch.utils.checks import check_network_size

Mask = NDArray[np.bool_]

EDGE_LIST, MATRIX = "edge list", "adjacency matrix"
ROW_FEEDS_COLUMN = "row feeds column"


@dataclass
class Edges:
    """`senders` and `receivers` index `labels`; a weight that is not given is NaN.

    The flags hold for all edges or for each. `both_ways`: the edge has no direction.
    `certain`: it is a connection even if its weight is 0. Edges of different `kinds` between
    the same units are no duplicates.
    """

    form: str
    labels: list[Hashable]
    senders: NDArray[np.integer]
    receivers: NDArray[np.integer]
    weights: NDArray[np.float64]
    both_ways: Mask | bool = False
    certain: Mask | bool = False
    kinds: NDArray[np.int32] | None = None
    positions: NDArray[np.float64] | None = None
    names: list[str] | None = None
    reading: list[str] = field(default_factory=list)


def connect(
    edges: Edges, source: str, *, min_weight: float | None = None, transpose: bool = False
) -> GraphData:
    """`source` names the input in warnings."""
    if transpose and edges.both_ways is True:
        raise AmemError("transpose does not apply to an undirected graph")
    units, reading = len(edges.labels), list(edges.reading)
    both_ways = np.broadcast_to(edges.both_ways, edges.weights.shape)
    check_network_size(units, len(both_ways) + int(both_ways.sum()))
    present = (edges.weights != 0) | edges.certain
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
    duplicates = 0
    if len(starts) < len(pairs):
        duplicates = _count_duplicates(edges, kept)
    _warn_of_changes(source, int((present & ~kept).sum()), duplicates, lacking, len(values))
    weights = None
    if not lacking:
        # bincount adds in the order of the input, whatever order the sort left ties in.
        connection = np.empty_like(order)
        connection[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(pairs)))
        summed = np.bincount(connection, np.r_[values, values[both_ways]])
        weights = summed.astype(np.float64, copy=False)
    pairs = pairs[starts]
    if min_weight is not None:
        strong = _at_least(weights, min_weight, source)
        reading.append(f"{np.count_nonzero(~strong):,} below min_weight={min_weight:g} left out")
        pairs, weights = pairs[strong], None if weights is None else weights[strong]
    offsets = np.searchsorted(pairs, np.arange(units + 1) * units).astype(np.int64)
    sources = (pairs % units).astype(np.int32)
    extras = (edges.positions, edges.names, edges.form, tuple(reading))
    return GraphData(edges.labels, offsets, sources, weights, *extras)


def _count_duplicates(edges: Edges, kept: Mask) -> int:
    swap = edges.both_ways & (edges.senders > edges.receivers)
    first = np.where(swap, edges.receivers, edges.senders).astype(np.int64)
    keys = first * len(edges.labels) + np.where(swap, edges.senders, edges.receivers)
    if edges.kinds is not None:
        keys = keys * (int(edges.kinds.max()) + 1) + edges.kinds
    keys = np.sort(keys[kept])
    return int(np.count_nonzero(keys[1:] == keys[:-1]))


def _warn_of_changes(source: str, loops: int, duplicates: int, lacking: int, count: int) -> None:
    counts = {"self-loop": loops, "duplicate edge": duplicates}
    if dropped := [counted(number, noun) for noun, number in counts.items() if number]:
        added = "; parallel weights were added up" if duplicates and not lacking else ""
        warn(source, f"dropped {' and '.join(dropped)}{added}")
    if 0 < lacking < count:
        warn(source, f"{lacking} of {count} edges have no numeric weight, so none is used")


def _at_least(weights: NDArray[np.float64] | None, min_weight: float, source: str) -> Mask:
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

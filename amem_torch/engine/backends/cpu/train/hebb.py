"""Hebb's weights: the patterns in which two units agree, less the others, by counting bits."""

import numpy as np

from amem_torch.engine.fields import with_fields
from amem_torch.engine.network import Network, Trained
from amem_torch.kernels import simd
from amem_torch.kernels.compiled import kernel
from amem_torch.kernels.threads import for_each, for_spans
from amem_torch.patterns.batch import Patterns, by_unit


def train(network: Network, patterns: Patterns) -> Trained:
    weights = np.zeros(len(network.sources), np.int32)

    def train_member(member: int) -> None:
        bits = patterns.of(member)
        planes = by_unit(bits, 2 * -(-len(bits) // 64)).view(np.int64).T.copy()
        rows, rest = network.rows_of(member), (network.sources, planes, len(bits), weights)
        cost = (rows[-1] - rows[0]) / network.units * len(planes) / 4
        for_spans(lambda *span: _count(rows, *rest, *span), network.units, cost)

    for_each(train_member, np.flatnonzero(patterns.loads).tolist())
    return with_fields(network, patterns, weights)


@kernel
def _count(
    rows: np.ndarray,
    sources: np.ndarray,
    planes: np.ndarray,
    load: int,
    weights: np.ndarray,
    first: int,
    last: int,
) -> None:
    """planes[word, unit] holds the unit's value in 64 patterns."""
    for unit in range(first, last):
        row, afferents = weights[rows[unit] : rows[unit + 1]], sources[rows[unit] : rows[unit + 1]]
        for slot in range(len(row)):
            row[slot] = load
        for plane in planes:
            own = plane[unit]
            for slot in range(len(row)):
                row[slot] -= 2 * simd.popcount(own ^ simd.at(plane, afferents[slot]))

"""`skm` in dual form (see dual.py), with a pattern in each lane.

Every unit's aligned fields are kept. An update for pattern p changes those of both ends of a
connection by the same amounts: ξ_i ξ_j in p, times ξ_i ξ_j in each pattern. A unit gathers its
neighbours' changes in bytes, and *collects* them at its turn. The weights are formed at the end.
"""

from typing import NamedTuple

import numpy as np

from amem_torch.jit import GROUP, Width, inlined, kernel, simd, width_of
from amem_torch.utils.arrays import allocate

# With a larger table than this the arrays outgrow the cache, and neighbours are prefetched.
_CACHED_BYTES, _EDGES_AHEAD = 2**18, 32
_MOST_IN_A_BYTE = 127
# Half, since the neighbours left over at the end of an epoch join the first of the next.
_COLLECTING_PERIOD = _MOST_IN_A_BYTE // 2


class _Arrays(NamedTuple):
    """One network in training. Copies of the last pattern fill the last vector of patterns."""

    rows: np.ndarray
    sources: np.ndarray
    # int8 (vector of patterns, unit, 2, lane): its values, and the changes that it has gathered
    table: np.ndarray
    # (unit, pattern): the aligned field, and below that `index_bits` that hold the pattern's index
    keys: np.ndarray
    counts: np.ndarray  # int32 (unit, pattern): of updates
    # A unit with many neighbours must also collect in between: after the turn of unit i, those in
    # collectors[collector_rows[i] : collector_rows[i + 1]] do.
    collector_rows: np.ndarray
    collectors: np.ndarray
    index_bits: int


def train(
    rows: np.ndarray,
    sources: np.ndarray,
    bits: np.ndarray,
    margin: int,
    max_epochs: int,
    weights: np.ndarray,
) -> tuple[int, np.ndarray]:
    """Fill in one network's `weights`, and return its epochs and its units' `min_margins`."""
    load, degrees = len(bits), rows[1:] - rows[:-1]
    arrays, epochs, largest = _untrained(rows, sources, bits), 0, margin
    width, index_bits = width_of(arrays.table.shape[3]), arrays.index_bits
    while epochs < max_epochs:
        # An epoch moves a field by at most twice the degree.
        headroom = (int(np.iinfo(arrays.keys.dtype).max) >> index_bits) - largest
        safe = min(headroom // max(1, 2 * int(degrees.max())) - 1, max_epochs - epochs)
        if safe < 1:
            arrays = arrays._replace(keys=arrays.keys.astype(f"i{2 * arrays.keys.itemsize}"))
            continue
        made = _run(arrays, margin, safe, width)
        epochs += made
        if made < safe:
            break
        largest = max(margin, (int(abs(arrays.keys).max()) >> index_bits) + 1)
    _write_weights(arrays, weights, width)
    changes = arrays.table[:, :, 1].transpose(0, 2, 1).reshape(-1, len(degrees))
    fields = (arrays.keys.T[:load] >> index_bits) + changes[:load]
    return epochs, fields.min(0) * (degrees > 0)


def _untrained(rows: np.ndarray, sources: np.ndarray, bits: np.ndarray) -> _Arrays:
    (load, units), lanes = bits.shape, GROUP if len(bits) <= GROUP else 2 * GROUP
    indices = np.minimum(np.arange(-(-load // lanes) * lanes), load - 1)
    table = allocate(np.int8, len(indices) // lanes, units, 2, lanes)
    table[:, :, 0] = bits[indices].reshape(-1, lanes, units).transpose(0, 2, 1)
    keys, counts = allocate(np.int32, 2, units, len(indices))
    keys[:] = indices
    collector_rows = np.zeros(units + 1, np.int64)
    collectors = np.empty((rows[-1] - rows[0]) // _COLLECTING_PERIOD, np.int32)
    if (rows[1:] - rows[:-1]).max() > _MOST_IN_A_BYTE:
        _list_collectors(rows, sources, np.zeros(units, np.int32), collector_rows, collectors)
    return _Arrays(
        rows, sources, table, keys, counts, collector_rows, collectors, load.bit_length()
    )


@kernel
def _list_collectors(
    rows: np.ndarray, sources: np.ndarray, met: np.ndarray, offsets: np.ndarray, units: np.ndarray
) -> None:
    """`met` is scratch: how many of each unit's neighbours have had their turn."""
    count = 0
    for unit in range(len(rows) - 1):
        for edge in range(rows[unit], rows[unit + 1]):
            other = sources[edge]
            met[other] += 1
            degree = rows[other + 1] - rows[other]
            if degree > _MOST_IN_A_BYTE and met[other] % _COLLECTING_PERIOD == 0:
                units[count] = other
                count += 1
        offsets[unit + 1] = count


@inlined
def _collect(unit: int, arrays: _Arrays, width: Width) -> int:
    """Bring a unit's keys up to date, and return the least."""
    keys, table, lanes = arrays.keys, arrays.table, GROUP * len(width)
    zeros = simd.zeros(keys, width)
    least = simd.add(zeros, (1 << (8 * keys.itemsize - 1)) - 1)
    for vector in range(len(table)):
        simd.keep_rolled()
        own, gathered = (
            (unit * len(table) + vector) * lanes,
            (2 * (vector * len(keys) + unit) + 1) * lanes,
        )
        change = simd.add(zeros, simd.load(table, gathered, width))
        new = simd.add(simd.load(keys, own, width), simd.shift_left(change, arrays.index_bits))
        simd.store(table, gathered, simd.zeros(table, width))
        simd.store(keys, own, new)
        least = simd.minimum(least, new)
    return simd.smallest(least)


@inlined
def _learn(unit: int, pattern: int, start: int, end: int, arrays: _Arrays, width: Width) -> None:
    """Update the connections from `start` up to `end`, whose changes a byte can sum."""
    lanes, zeros = GROUP * len(width), simd.zeros(np.int8, width)
    values = arrays.table[pattern // lanes, 0, 0, pattern % lanes :]
    ahead = min(_EDGES_AHEAD, arrays.rows[-1] - end) if arrays.table.size > _CACHED_BYTES else 0
    for vector in range(len(arrays.table)):
        table, total = arrays.table[vector], zeros
        sign = simd.add(zeros, simd.at(values, 2 * lanes * unit))
        ours = simd.times_sign(simd.load(table, 2 * lanes * unit, width), sign)
        for edge in range(start, end):
            simd.keep_rolled()
            their = 2 * lanes * simd.at(arrays.sources, edge)
            if ahead:
                simd.prefetch(table, 2 * lanes * simd.at(arrays.sources, edge + ahead))
            sign = simd.add(zeros, simd.at(values, their))
            change = simd.times_sign(simd.times_sign(simd.load(table, their, width), ours), sign)
            simd.store(
                table, their + lanes, simd.add(simd.load(table, their + lanes, width), change)
            )
            total = simd.add(total, change)
        own, wide = (unit * len(arrays.table) + vector) * lanes, simd.zeros(arrays.keys, width)
        wide = simd.shift_left(simd.add(wide, total), arrays.index_bits)
        simd.store(arrays.keys, own, simd.add(simd.load(arrays.keys, own, width), wide))


@kernel
def _run(arrays: _Arrays, margin: int, max_epochs: int, width: Width) -> int:
    """Return the epochs that changed a weight."""
    rows, counts, between = arrays.rows, arrays.counts, arrays.collector_rows
    for epoch in range(max_epochs):
        changed = False
        for unit in range(len(counts)):
            start, end = simd.at(rows, unit), simd.at(rows, unit + 1)
            key = _collect(unit, arrays, width) if end > start else margin << arrays.index_bits
            if key >> arrays.index_bits < margin:
                pattern, changed = key & ((1 << arrays.index_bits) - 1), True
                place = unit * counts.shape[1] + pattern
                simd.put(counts, place, simd.at(counts, place) + 1)
                while start < end:
                    _learn(unit, pattern, start, min(end, start + _MOST_IN_A_BYTE), arrays, width)
                    start += _MOST_IN_A_BYTE
            for place in range(simd.at(between, unit), simd.at(between, unit + 1)):
                _collect(simd.at(arrays.collectors, place), arrays, width)
        if not changed:
            return epoch
    return max_epochs


@kernel
def _write_weights(arrays: _Arrays, weights: np.ndarray, width: Width) -> None:
    """A weight is the sum of ξ_i ξ_j over the updates of both its ends."""
    rows, counts, lanes = arrays.rows, arrays.counts, GROUP * len(width)
    for unit in range(len(counts)):
        for edge in range(simd.at(rows, unit), simd.at(rows, unit + 1)):
            source, total = simd.at(arrays.sources, edge), simd.zeros(counts, width)
            for vector in range(len(arrays.table)):
                simd.keep_rolled()
                table, first = arrays.table[vector], vector * lanes
                both = simd.load(counts, unit * counts.shape[1] + first, width)
                both = simd.add(both, simd.load(counts, source * counts.shape[1] + first, width))
                signs = simd.load(table, 2 * lanes * unit, width)
                signs = simd.times_sign(signs, simd.load(table, 2 * lanes * source, width))
                total = simd.add(total, simd.multiply(both, signs))
            simd.put(weights, edge, simd.total(total))

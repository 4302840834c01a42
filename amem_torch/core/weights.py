"""Real weights as the integers on which every backend recalls, and the margins that weights give.

Weights that are all multiples of one step, as Hebb's are at any rate, become counts of it, so a
field that should be zero is. Any others go to fixed point, to about 1e-12 of the heaviest unit.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from amem_torch.core.network import FIXED_POINT, Array, Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns
from amem_torch.errors import AmemError
from amem_torch.jit import GROUP, Width, inlined, kernel, simd, width_of
from amem_torch.utils.threads import for_each, for_spans

_MOST_COUNTS = 2**15
# Counts that join a batch in fixed point grow by this, far beyond what its rounding absorbs.
_WIDENING = 2**20


def quantize(
    connectivity: Connectivity, weights: np.ndarray, biases: np.ndarray | None = None
) -> Network:
    """A network from finite (connections,) weights and (batch, units) biases, with margins of 0."""
    parts = []
    for index in range(connectivity.batch):
        own = weights[slice(*connectivity.rows_of(index)[[0, -1]])]
        own_biases = None if biases is None else biases[index]
        parts.append(_quantize_one(connectivity.member(index), own, own_biases))
    return dataclasses.replace(stack_networks(parts), connectivity=connectivity)


def stack_networks(parts: Sequence[Network]) -> Network:
    """`Network.stack`, for parts of which only some may have biases or be in fixed point."""
    if any(part.biases is not None for part in parts):
        parts = [dataclasses.replace(part, biases=part.biases_or_zeros()) for part in parts]
    if any(part.is_fixed_point for part in parts):
        parts = [part if part.is_fixed_point else _widened(part) for part in parts]
    return Network.stack(parts)


def _widened(part: Network) -> Network:
    """Counts as fixed point."""
    arrays = {name: getattr(part, name) for name in ("weights", "min_margins", "biases")}
    wider: Any = {
        n: on_host(a).astype(np.int64) * _WIDENING for n, a in arrays.items() if a is not None
    }
    return dataclasses.replace(part, **wider, steps=part.each("steps") / _WIDENING)


def _quantize_one(
    connectivity: Connectivity, weights: np.ndarray, biases: np.ndarray | None
) -> Network:
    arrays = [weights] if biases is None else [weights, biases]
    precision = max(np.finfo(a.dtype if a.dtype.kind == "f" else float).eps for a in arrays)
    values = np.concatenate(arrays, dtype=float)
    step = _common_step(values, float(precision))
    kind = np.int32 if step else np.int64
    if not step:
        sums = np.bincount(
            connectivity.target_rows(), abs(values[: len(weights)]), connectivity.units
        )
        heaviest = float((sums + (0 if biases is None else abs(biases))).max())
        if not math.isfinite(heaviest):
            raise AmemError("the weights are too large to add up; scale them down")
        ordinary = 2**-10 <= heaviest <= 2**20
        step = math.ldexp(1 / FIXED_POINT, 0 if ordinary else math.frexp(heaviest)[1])
    steps = np.rint(values / step).astype(np.int64)
    return Network(
        connectivity,
        steps[: len(weights)].astype(kind),
        np.zeros((1, connectivity.units), np.int64),
        np.zeros(1, np.int64),
        biases=None if biases is None else steps[None, len(weights) :],
        steps=np.array([step]),
    )


def _common_step(values: np.ndarray, precision: float) -> float | None:
    """A step of which all the values are small multiples, to within their precision, if any."""
    sizes = abs(values)
    largest = float(sizes.max(initial=0))
    if largest < 2**31 and (values == np.rint(values)).all():
        return 1.0
    slack = 8 * min(precision, 2.0**-23) * largest
    least = float(sizes[sizes > slack].min())
    for parts in (1, 2, 3):
        if largest / least * parts < _MOST_COUNTS:
            step = largest / round(largest / least * parts)
            if (abs(sizes - np.rint(sizes / step) * step) <= slack).all():
                return step
    return None


def is_full(rows: np.ndarray) -> bool:
    """Whether all the others feed each unit of one network. The last may be a constant unit."""
    units = len(rows) - 1
    return bool(rows[-2] - rows[0] == (units - 1) ** 2 and rows[-1] - rows[-2] in (0, units - 1))


def with_margins(
    connectivity: Connectivity, patterns: Patterns, weights: Array, biases: Array | None = None
) -> Network:
    """A network of these integer weights, with each unit's lowest aligned field over the patterns.

    `weights` is (connections,), of int32 counts or int64 fixed point; `biases` is (batch, units).
    """
    weights, biases = on_host(weights), None if biases is None else on_host(biases)
    min_margins = np.zeros((connectivity.batch, connectivity.units), np.int64)

    def measure(member: int) -> None:
        if biases is not None:
            min_margins[member] = biases[member]
        rows, bits = connectivity.rows_of(member), patterns.of(member)
        _min_margins(rows, connectivity.sources, bits, weights, min_margins[member])

    for_each(measure, patterns.loaded)
    if weights.dtype == np.int64:
        min_margins *= abs(min_margins) > connectivity.degrees.reshape(min_margins.shape)
    return Network(
        connectivity, weights, min_margins, np.ones(connectivity.batch, np.int64), biases=biases
    )


def _min_margins(
    rows: np.ndarray,
    sources: np.ndarray,
    bits: np.ndarray,
    weights: np.ndarray,
    margins: np.ndarray,
) -> None:
    """Turn `margins` from one network's biases into its lowest aligned fields over `bits`."""
    load, units = bits.shape
    lanes = 4 * GROUP if load > 3 * GROUP and weights.itemsize == 4 else GROUP
    padded = bits[np.minimum(np.arange(-(-load // lanes) * lanes), load - 1)]
    is_on = (~padded >> 7).reshape(-1, lanes, units).transpose(0, 2, 1).copy()
    arrays = (rows, sources, weights, is_on, margins, width_of(lanes))
    cost = (rows[-1] - rows[0]) / units * load / 64
    for_spans(lambda *span: _measure(*arrays, *span), units, cost)


@inlined
def _sum_of_on(
    sums: Any,
    start: int,
    end: int,
    sources: np.ndarray,
    weights: np.ndarray,
    is_on: np.ndarray,
    width: Width,
) -> Any:
    """For each pattern, add to the zeros `sums` the weights from the units that are on."""
    zeros = sums
    for edge in range(start, end):
        theirs = simd.load(is_on, simd.at(sources, edge) * GROUP * len(width), width)
        sums = simd.add(sums, simd.bit_and(simd.add(zeros, theirs), simd.at(weights, edge)))
    return sums


@kernel
def _measure(
    rows: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    is_on: np.ndarray,
    margins: np.ndarray,
    width: Width,
    first: int,
    last: int,
) -> None:
    """`is_on` is int8 (vector of patterns, unit, lane): -1 or 0."""
    narrow, wide = simd.zeros(np.int16, width), simd.zeros(np.int64, width)
    for unit in range(first, last):
        start, end = simd.at(rows, unit), simd.at(rows, unit + 1)
        all_off, sizes = simd.at(margins, unit), 1
        for edge in range(start, end):
            all_off -= simd.at(weights, edge)
            sizes |= abs(simd.at(weights, edge))
        # So many small weights at a time can be added in 16 bits.
        step, least = (2**15 - 1) // sizes, simd.add(wide, 2**63 - 1)
        for vector in range(len(is_on)):
            table, sums, edge = is_on[vector], wide, start
            while edge < end and step >= 4:
                stop = min(end, edge + step)
                sums = simd.add(
                    sums, _sum_of_on(narrow, edge, stop, sources, weights, table, width)
                )
                edge = stop
            sums = simd.add(sums, _sum_of_on(wide, edge, end, sources, weights, table, width))
            fields = simd.add(simd.add(sums, sums), all_off)
            own = simd.less(simd.load(table, unit * GROUP * len(width), width), 0)
            least = simd.minimum(least, simd.select(own, fields, simd.subtract(wide, fields)))
        simd.put(margins, unit, simd.smallest(least))

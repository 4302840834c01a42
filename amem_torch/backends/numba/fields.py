"""The fields of many probes at once, for dynamics that are written in torch."""

import numpy as np

from amem_torch.core.network import Network, on_host
from amem_torch.jit import kernel, simd, width_of
from amem_torch.utils.threads import for_each

_LANES = 16
_WIDTH = width_of(_LANES)


def fields(network: Network, states: np.ndarray) -> np.ndarray:
    """int64 (batch, probes, units), from int8 states of that shape."""
    connectivity, weights = network.connectivity, on_host(network.weights)
    biases, found = on_host(network.biases_or_zeros()), np.empty(states.shape, np.int64)

    def fill(part: tuple[int, slice]) -> None:
        wired = (connectivity.rows_of(part[0]), connectivity.sources, weights, biases[part[0]])
        _fill(*wired, network.rounding, states[part], found[part])

    firsts = range(0, states.shape[1], _LANES)
    for_each(fill, [(b, slice(i, i + _LANES)) for b in range(len(states)) for i in firsts])
    return found


@kernel
def _fill(
    rows: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    biases: np.ndarray,
    rounding: int,
    states: np.ndarray,
    found: np.ndarray,
) -> None:
    count, units = states.shape
    words, from_on = np.zeros(units, np.int64), np.empty(_LANES, np.int64)
    for lane in range(count):
        for unit in range(units):
            words[unit] |= np.int64(states[lane, unit] > 0) << lane
    for unit in range(units):
        start, end, all_off = rows[unit], rows[unit + 1], biases[unit]
        for edge in range(start, end):
            all_off -= simd.at(weights, edge)
        zero = simd.zeros(from_on, _WIDTH)
        simd.store(from_on, 0, simd.sum_where(zero, weights, sources, words, start, end))
        for lane in range(count):
            field = all_off + 2 * from_on[lane]
            found[lane, unit] = field if abs(field) > rounding * (end - start) else 0

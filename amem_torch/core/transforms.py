"""Changes to networks around training: a unit that is always on, fixed signs, and lesions."""

import dataclasses

import numpy as np

from amem_torch.core.network import Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import sweep_orders
from amem_torch.core.weights import with_margins
from amem_torch.jit import kernel, simd


def _drawn(key: np.uint64, count: int, share: float) -> np.ndarray:
    """bool (count,): this share at random, rounded half up. A larger share holds a smaller."""
    return sweep_orders(np.array([key]), 0, count)[0] < int(share * count + 0.5)


def draw_signs(keys: np.ndarray, units: int, inhibitory: float) -> np.ndarray:
    """int8 (batch, units): -1 for the inhibitory units and 1 for the others."""
    return np.array([np.where(_drawn(key, units, inhibitory), -1, 1) for key in keys], np.int8)


def with_constant_unit(
    connectivity: Connectivity, patterns: Patterns
) -> tuple[Connectivity, Patterns]:
    """Add a unit that is on in every pattern, has no afferents, and feeds all the others."""
    degrees = np.zeros((connectivity.batch, connectivity.units + 1), np.int64)
    degrees[:, :-1] = connectivity.degrees.reshape(connectivity.batch, -1) + 1
    starts = _wider_offsets(connectivity)
    sources = np.empty(starts[-1], np.int32)
    _copy_rows(connectivity.sources, connectivity.offsets, sources, starts)
    sources[starts[1:] - 1] = connectivity.units
    bits = np.concatenate([patterns.bits, abs(patterns.bits[..., :1])], axis=2)
    wider = Connectivity.from_degrees(connectivity.units + 1, degrees.ravel(), sources)
    return wider, Patterns(bits, patterns.loads)


def _wider_offsets(connectivity: Connectivity) -> np.ndarray:
    """The offsets of the rows, once each ends with the constant unit."""
    return connectivity.offsets + np.arange(len(connectivity.offsets))


@kernel
def _copy_rows(
    old: np.ndarray, old_rows: np.ndarray, new: np.ndarray, new_rows: np.ndarray
) -> None:
    """Copy as much of each row as both hold."""
    for row in range(len(old_rows) - 1):
        start, new_start = old_rows[row], new_rows[row]
        for slot in range(min(old_rows[row + 1] - start, new_rows[row + 1] - new_start)):
            simd.put(new, new_start + slot, simd.at(old, start + slot))


def without_constant_unit(network: Network, connectivity: Connectivity) -> Network:
    """Undo `with_constant_unit`: the weights from that unit become biases on `connectivity`."""
    wider, starts = on_host(network.weights), _wider_offsets(connectivity)
    weights = np.empty(len(connectivity.sources), wider.dtype)
    _copy_rows(wider, starts, weights, connectivity.offsets)
    biases = wider[starts[1:] - 1].reshape(connectivity.batch, -1).astype(np.int64)
    return dataclasses.replace(
        network,
        connectivity=connectivity,
        weights=weights,
        biases=biases + on_host(network.biases_or_zeros())[:, :-1],
        min_margins=np.ascontiguousarray(on_host(network.min_margins)[:, :-1]),
        ranks=None if network.ranks is None else on_host(network.ranks)[:, :-1],
    )


def lesioned(network: Network, patterns: Patterns, share: float, keys: np.ndarray) -> Network:
    """Cut this share of each network's connections; in pairs where a network is symmetric."""
    connectivity, reverse = network.connectivity, network.connectivity.reverse
    is_cut = np.empty(len(reverse), bool)
    for member, key in enumerate(keys):
        start, end = connectivity.rows_of(member)[[0, -1]].tolist()
        if reverse[start:end].min(initial=0) >= 0:
            _cut_pairs(_drawn(key, (end - start) // 2, share), reverse, start, end, is_cut)
        else:
            is_cut[start:end] = _drawn(key, end - start, share)
    old, count = on_host(network.weights), len(is_cut) - np.count_nonzero(is_cut)
    offsets = np.zeros_like(connectivity.offsets)
    sources, weights = np.empty(count + 1, np.int32), np.empty(count + 1, old.dtype)
    _close_up(
        is_cut, (connectivity.offsets, connectivity.sources, old), (offsets, sources, weights)
    )
    left = dataclasses.replace(connectivity, offsets=offsets, sources=sources[:count])
    after = with_margins(left, patterns, weights[:count], network.biases)
    return dataclasses.replace(
        network,
        connectivity=left,
        weights=after.weights,
        min_margins=after.min_margins,
        margins=None,
    )


@kernel
def _cut_pairs(
    drawn: np.ndarray, reverse: np.ndarray, start: int, end: int, is_cut: np.ndarray
) -> None:
    """Give both connections of each pair its draw. Pairs are in the order of their first."""
    pair = 0
    for edge in range(start, end):
        if edge < reverse[edge]:
            is_cut[edge] = is_cut[reverse[edge]] = drawn[pair]
            pair += 1


@kernel
def _close_up(is_cut: np.ndarray, old: tuple[np.ndarray, ...], new: tuple[np.ndarray, ...]) -> None:
    """Copy the (offsets, sources, weights) that are left. The last two need one place to spare."""
    count = 0
    for row in range(len(old[0]) - 1):
        for edge in range(old[0][row], old[0][row + 1]):
            simd.put(new[1], count, simd.at(old[1], edge))
            simd.put(new[2], count, simd.at(old[2], edge))
            count += not is_cut[edge]
        new[0][row + 1] = count

"""Changes to networks around training: a unit that is always on, fixed signs, and lesions."""

import dataclasses

import numpy as np

from amem_torch.core.network import Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import sweep_orders
from amem_torch.core.weights import with_margins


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
    degrees = np.pad(connectivity.degrees.reshape(connectivity.batch, -1) + 1, ((0, 0), (0, 1)))
    sources = np.insert(connectivity.sources, connectivity.offsets[1:], connectivity.units)
    bits = np.concatenate([patterns.bits, abs(patterns.bits[..., :1])], axis=2)
    wider = Connectivity.from_degrees(connectivity.units + 1, degrees.ravel(), sources)
    return wider, Patterns(bits, patterns.loads)


def without_constant_unit(network: Network, connectivity: Connectivity) -> Network:
    """Undo `with_constant_unit`: the weights from that unit become biases on `connectivity`."""
    weights, constant = on_host(network.weights), network.connectivity.sources == connectivity.units
    biases = weights[constant].reshape(connectivity.batch, -1).astype(np.int64)
    return dataclasses.replace(
        network,
        connectivity=connectivity,
        weights=weights[~constant],
        biases=biases + on_host(network.biases_or_zeros())[:, :-1],
        min_margins=np.ascontiguousarray(on_host(network.min_margins)[:, :-1]),
        ranks=None if network.ranks is None else on_host(network.ranks)[:, :-1],
    )


def lesioned(network: Network, patterns: Patterns, share: float, keys: np.ndarray) -> Network:
    """Cut this share of each network's connections; in pairs where a network is symmetric."""
    connectivity = network.connectivity
    cut = np.zeros(len(connectivity.sources), bool)
    for member, key in enumerate(keys):
        edges = np.arange(*connectivity.rows_of(member)[[0, -1]])
        back = connectivity.reverse[edges]
        if (back >= 0).all():
            pairs = edges[edges < back]
            chosen = pairs[_drawn(key, len(pairs), share)]
            cut[chosen] = cut[connectivity.reverse[chosen]] = True
        else:
            cut[edges] = _drawn(key, len(edges), share)
    offsets = np.concatenate([[0], np.cumsum(~cut)])[connectivity.offsets]
    left = dataclasses.replace(connectivity, offsets=offsets, sources=connectivity.sources[~cut])
    after = with_margins(left, patterns, on_host(network.weights)[~cut], network.biases)
    return dataclasses.replace(
        network,
        connectivity=left,
        weights=after.weights,
        min_margins=after.min_margins,
        margins=None,
    )

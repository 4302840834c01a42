"""A full network, less connections removed at random. Time O(N²), memory O(connections)."""

import numpy as np

from amem_torch.engine.network import Network
from amem_torch.engine.rng import uniform
from amem_torch.kernels.compiled import inlined, kernel


def build(units: int, keys: np.ndarray, dilution: float = 0, symmetric: bool = False) -> Network:
    if not dilution:
        slots = np.arange(units - 1, dtype=np.int32)
        afferents = np.empty((len(keys), units, units - 1), np.int32)
        np.add(slots, slots >= np.arange(units, dtype=np.int32)[:, None], out=afferents)
        return Network.regular(afferents)
    settings = (float(dilution), symmetric)
    return Network.stack(
        [Network.from_degrees(units, *_draw(key, units, *settings)) for key in keys]
    )


@inlined
def _survives(key: np.uint64, target: int, source: int, dilution: float, symmetric: bool) -> bool:
    if symmetric:
        target, source = min(target, source), max(target, source)
    return (target != source) & (uniform(key, (target << 32) | source) >= dilution)


@kernel
def _draw(
    key: np.uint64, units: int, dilution: float, symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    degrees = np.zeros(units, np.int64)
    for target in range(units):
        for source in range(units):
            degrees[target] += _survives(key, target, source, dilution, symmetric)
    sources, count = np.empty(degrees.sum() + 1, np.int32), 0
    for target in range(units):
        for source in range(units):
            sources[count] = source
            count += _survives(key, target, source, dilution, symmetric)
    return degrees, sources[:count]

"""Which units of an asynchronous sweep can be updated together without changing its result."""

import numpy as np

from amem_torch.jit import kernel


@kernel
def levels(offsets: np.ndarray, sources: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """A level for each row: above its afferents that move earlier, and not above the later ones."""
    batch, units = orders.shape
    level = np.zeros(batch * units, np.int64)
    done = np.zeros(batch * units, np.bool_)
    for member in range(batch):
        base = member * units
        for unit in orders[member]:
            row = base + unit
            for edge in range(offsets[row], offsets[row + 1]):
                if done[base + sources[edge]]:
                    level[row] = max(level[row], level[base + sources[edge]] + 1)
            for edge in range(offsets[row], offsets[row + 1]):
                if not done[base + sources[edge]]:
                    level[base + sources[edge]] = max(level[base + sources[edge]], level[row])
            done[row] = True
    return level

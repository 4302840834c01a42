"""A batch of networks as masked [unit, slot] tensors."""

from dataclasses import dataclass

import numpy as np
import torch

from amem_torch.core.network import Connectivity, on_device


@dataclass(frozen=True, eq=False)
class Block:
    """Units of similar degree, padded to the largest. A hub so pads only other hubs."""

    host_rows: np.ndarray  # (units,)
    rows: torch.Tensor  # the same, on the device
    edges: torch.Tensor  # (units, slots): indices of connections
    sources: torch.Tensor  # (units, slots): rows of the afferents
    mask: torch.Tensor  # (units, slots): false on padding

    def masked(self, per_connection: torch.Tensor) -> torch.Tensor:
        return per_connection[self.edges] * self.mask


def blocks_of(
    connectivity: Connectivity, device: torch.device, every_unit: bool = False
) -> list[Block]:
    """Units without afferents are in no block, unless `every_unit` is asked for."""
    degrees, source_rows = connectivity.degrees, connectivity.source_rows()
    octaves = np.frexp(degrees)[1]
    blocks = []
    for octave in np.unique(octaves[(degrees > 0) | every_unit]):
        rows = np.flatnonzero(octaves == octave)
        slots = np.arange(degrees[rows].max())
        mask = slots < degrees[rows, None]
        edges = connectivity.offsets[rows, None] + slots * mask
        parts = (rows, edges, source_rows[edges], mask)
        blocks.append(Block(rows, *(on_device(part, device) for part in parts)))
    return blocks

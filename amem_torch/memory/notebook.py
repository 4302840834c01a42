"""The pictures that a notebook shows of a memory and of a recall. Of a batch, the first network."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from amem_torch.core.geometry import Lattice
from amem_torch.core.network import Connectivity
from amem_torch.experiment import Experiment
from amem_torch.patterns import sheets

_MOST_SHOWN, _LONGEST_SIDE = 8, 256


def of_memory(experiment: Experiment, shape: Sequence[int]) -> bytes | None:
    """A PNG of some patterns, each of this `shape`, and of some units' afferents.

    Nothing is built for the picture's sake: wiring can be slow, or be the user's own code.
    """
    connectivity = experiment.connectivity and experiment.connections
    if connectivity is None:
        return None
    rows, count = {}, min(_MOST_SHOWN, connectivity.units)
    if experiment.stored:
        rows["patterns"] = experiment.stored.bits[0, :_MOST_SHOWN]
        count = len(rows["patterns"])
    if connectivity.units <= _LONGEST_SIDE**2:  # thinning would hide most afferents
        rows["inputs of\none unit"] = _inputs(connectivity, count)
    if not rows:
        return None
    layout = experiment.topology.layout
    grid = (layout.height, layout.width) if isinstance(layout, Lattice) else ()
    return _png(rows, shape if sum(side > 1 for side in shape) == 2 else grid)


def of_recall(probes: np.ndarray, ends: np.ndarray, shape: Sequence[int]) -> bytes | None:
    """A PNG of the first (probes, units) states, before and after recall."""
    return _png({"probe": probes[:_MOST_SHOWN], "recalled": ends[:_MOST_SHOWN]}, shape)


def _inputs(connectivity: Connectivity, count: int) -> np.ndarray:
    """For a few units, along the grid's diagonal: the unit in grey, and its afferents in black."""
    maps = np.full((count, connectivity.units), -1, np.int8)
    last = connectivity.units - 1
    for index, marks in enumerate(maps):
        unit = min(last, (index + 1) * (last + math.isqrt(connectivity.units)) // (count + 1))
        marks[connectivity.afferents(unit)] = 1
        marks[unit] = 0
    return maps


def _png(rows: Mapping[str, np.ndarray], shape: Sequence[int]) -> bytes | None:
    """A captioned row for each (count, units) array. Large pictures are thinned."""
    count, units = next(iter(rows.values())).shape
    if not count:
        return None
    sides = [side for side in shape if side > 1]
    height, width = sides if len(sides) == 2 else sheets.grid_for(units)
    stride = -(-max(height, width) // _LONGEST_SIDE)
    cells = np.add.outer(np.arange(0, height, stride) * width, np.arange(0, width, stride))
    thinned = {caption: states[:, cells[cells < units]] for caption, states in rows.items()}
    return sheets.as_png(sheets.sheet(thinned, (cells.shape[0], cells.shape[1])))

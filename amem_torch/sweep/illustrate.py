"""Pictures of a point's first run, for the dashboard."""

from pathlib import Path

import numpy as np

from amem_torch.backends.base import Backend
from amem_torch.core.geometry import Lattice
from amem_torch.core.network import on_host
from amem_torch.patterns import sheets
from amem_torch.results.schema import Row
from amem_torch.sweep.measure import experiment_of
from amem_torch.sweep.points import Point
from amem_torch.utils.files import write_atomically

_MOST_UNITS = 256 * 256
_SHOWN = 6


def illustrate(point: Point, row: Row, backend: Backend, folder: Path) -> None:
    """One unit's afferents, and patterns stored, damaged and restored at the row's load."""
    experiment = experiment_of(point, [row["run"]], backend)
    units, layout = experiment.topology.units, experiment.topology.layout
    if units > _MOST_UNITS:
        return
    on_torus = isinstance(layout, Lattice) and not layout.is_ring
    grid = sheets.grid_for(units)
    metric = max(reversed(point.metrics), key=lambda metric: metric.recalls)
    load = metric.load_in(row)
    fitted = experiment.fit(experiment.draw(load))
    connectivity, unit = fitted.connections, units // 2
    if on_torus:
        unit = grid[0] // 2 * grid[1] + grid[1] // 2
    marks = np.full((1, units), -1)
    marks[0, connectivity.sources[connectivity.offsets[unit] : connectivity.offsets[unit + 1]]] = 1
    marks[0, unit] = 0

    damaged = metric.example_probes(fitted)
    probes = fitted.probes(damaged, np.array([min(load, _SHOWN)]))
    restored = on_host(fitted.recall(probes).states)
    stages = {"stored": fitted.patterns.bits, "damaged": damaged, "restored": restored}
    if experiment.sampler.pool is None:
        # Random patterns all look like static, so mark the bits that differ from those stored.
        wanted = fitted.patterns.bits[:, :_SHOWN]
        wrong = {"wrong bits\nat first": damaged, "wrong bits\nat the end": restored}
        stages = {name: np.where(s[:, :_SHOWN] == wanted, -1, 1) for name, s in wrong.items()}
    pages = {
        "afferents": {"afferents": marks},
        "recall": {stage: states[0, :_SHOWN] for stage, states in stages.items()},
    }
    folder.mkdir(exist_ok=True)
    for kind, rows in pages.items():
        content = sheets.as_png(sheets.sheet(rows, grid))
        write_atomically(folder / f"{row['point']}-{kind}.png", content, durable=False)

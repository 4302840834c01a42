"""Pictures that rows cannot give, for which a few runs are made again."""

from pathlib import Path

import numpy as np

from amem_torch.backends.base import Backend
from amem_torch.backends.selection import get_backend
from amem_torch.core.geometry import Lattice, coordinates
from amem_torch.core.network import on_host
from amem_torch.patterns import sheets
from amem_torch.report.lazy import plots
from amem_torch.report.text import halfway_point
from amem_torch.results.folder import ResultFolder
from amem_torch.results.rows import table_csv
from amem_torch.results.schema import Row
from amem_torch.sweep.plan import Plan
from amem_torch.sweep.points import Point
from amem_torch.utils.files import write_atomically

_MOST_UNITS = 256 * 256
_SHOWN = 6
# The map of units repeats the first runs of one point, up to this many connections.
_MOST_CONNECTIONS = 5_000_000


def illustrate(point: Point, row: Row, backend: Backend, folder: Path) -> None:
    """Draw one unit's afferents, and patterns stored, damaged and restored, for the dashboard."""
    experiment = point.best_experiment([row["run"]], backend)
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
    marks[0, connectivity.afferents(unit)] = 1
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


def write_unit_map(plan: Plan, folder: ResultFolder) -> None:
    """Write unit_errors.csv and its picture, if a metric gives each unit's errors.

    They are of the first unshuffled network, at the load at which it is halfway to its worst.
    """
    metrics = {
        name: metric
        for name, point in plan.points.items()
        for metric in point.metrics
        if hasattr(metric, "by_unit") and point.topology.shuffle == "none"
    }
    summaries = [summary for summary in folder.summaries() if summary.point in metrics]
    if not summaries:
        return
    name = halfway_point(summaries).point
    point, backend = plan.points[name], get_backend("cpu")
    affordable = int(_MOST_CONNECTIONS / (point.topology.connections or 1))
    runs = max(1, min(plan.options.runs, affordable))
    experiment = point.best_experiment(list(range(runs)), backend)
    fitted, topology = experiment.fit(experiment.draw(point.load)), experiment.topology
    errors = metrics[name].by_unit(fitted).mean(0)  # type: ignore[attr-defined]
    inputs = fitted.connections.degrees.reshape(runs, -1).mean(0)
    names = list(map(str, topology.names or topology.labels))
    rows = [
        {"unit": names[unit], "inputs": inputs[unit].item(), "wrong": errors[unit].item()}
        | {"load": point.load, "runs": runs, "point": name}
        for unit in np.argsort(-errors, kind="stable")
    ]
    write_atomically(folder.path / "unit_errors.csv", table_csv(rows, list(rows[0])), durable=False)
    is_fixed = topology.layout is not None and fitted.connections.positions is None
    places = coordinates(topology.layout)[0] if is_fixed else None
    title = f"Which units go wrong: {point.load} patterns, {runs} runs"
    picture = plots.unit_map_png(title, names, errors, inputs, places)
    write_atomically(folder.path / "unit_errors.png", picture, durable=False)

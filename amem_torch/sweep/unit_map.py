"""Which units go wrong most: unit_errors.csv and its picture, for a metric that tells by unit."""

import numpy as np

from amem_torch.backends.selection import get_backend
from amem_torch.core.wiring import coordinates
from amem_torch.report.lazy import plots
from amem_torch.report.text import halfway_point
from amem_torch.results.folder import ResultFolder
from amem_torch.results.rows import table_csv
from amem_torch.sweep.measure import experiment_of
from amem_torch.sweep.plan import Plan
from amem_torch.utils.files import write_atomically

# The map repeats the first runs of one point in this process, up to this many connections.
_MOST_CONNECTIONS = 5_000_000


def write_unit_map(plan: Plan, folder: ResultFolder) -> None:
    """For the first unshuffled network, at the load at which it is halfway to its worst."""
    able = {
        name: metric
        for name, point in plan.points.items()
        for metric in point.metrics
        if hasattr(metric, "by_unit") and point.topology.shuffle == "none"
    }
    summaries = [summary for summary in folder.summaries() if summary.point in able]
    if not summaries:
        return
    name = halfway_point(summaries).point
    point, backend = plan.points[name], get_backend("cpu")
    runs = max(
        1, min(plan.options.runs, int(_MOST_CONNECTIONS / (point.topology.connections or 1)))
    )
    experiment = experiment_of(point, list(range(runs)), backend)
    fitted, topology = experiment.fit(experiment.draw(point.load)), experiment.topology
    errors = able[name].by_unit(fitted).mean(0)  # type: ignore[attr-defined]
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

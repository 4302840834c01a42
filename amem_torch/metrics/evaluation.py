"""Evaluate several metrics on a batch of runs, for a sweep and for `Memory.measure`.

*Variants* are lists of the same metrics that differ only in keys such as `noise`. They share their
training, and each gives a table of its own.
"""

from collections.abc import Callable, Sequence
from typing import Any

from amem_torch.core.geometry import wiring_columns
from amem_torch.core.names import GIVING_WAY
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Experiment
from amem_torch.metrics.base import Columns, Metric
from amem_torch.metrics.custom import CustomMetric
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology

Variants = Sequence[Sequence[Metric]]


def check_metrics(
    topology: Topology, rule: Rule, dynamics: Dynamics, metrics: Sequence[Metric]
) -> None:
    """Refuse a metric that has no meaning here, or a setting that none of them would use."""
    for metric in metrics:
        metric.check_fits(topology, dynamics)
    named = f"metric={','.join(metric.name for metric in metrics)}"
    if dynamics.temperature and not any(metric.recalls for metric in metrics):
        raise AmemError(
            f"temperature={dynamics.temperature} is not used by {named}, which recalls nothing"
        )
    if not any(metric.trains for metric in metrics):
        unused = [] if dynamics.follows_sign else [str(dynamics)]
        unused += [f"{k}={v}" for k, v in sorted(rule.settings().items()) if k in Rule.declared()]
        if unused:
            raise AmemError(
                f"{unused[0]} is not used by {named}, which trains nothing; add metric=stability"
            )


def bytes_per_run(experiment: Experiment, variants: Variants, load: int) -> float:
    """An estimate of the peak memory that `evaluate` takes for one run."""
    probes = max(metric.probes_per_pattern for metric in variants[0])
    searches = any(metric.searches for metric in variants[0])
    return experiment.bytes_per_run(load, probes, searches) * len(variants)


def evaluate(
    experiment: Experiment, variants: Variants, load: int, as_memory: Callable[[Experiment], Any]
) -> list[Columns]:
    """The columns of each variant, with a value for each run.

    Args:
        experiment: The runs, fitted or not.
        variants: The metrics.
        load: First store this many fresh patterns; 0 measures the runs as they are.
        as_memory: Makes the `Memory` that a user's metric takes, which is of a higher layer.
    """
    if load:
        experiment = experiment.fit(experiment.draw(load))
    common: Columns = {}
    # Wiring that is chosen for each load of a search is reported by the search.
    if experiment.connectivity or not experiment.rewires:
        common = wiring_columns(experiment.connections, experiment.topology.layout)
    if experiment.stored:
        common["failed_units"] = experiment.failed_units()
    tables: list[Columns] = [{} for _ in variants]
    replaceable = GIVING_WAY & {name for metric in variants[0] for name in metric.columns}
    # Last come the user's metrics, which may not take another's column.
    for alike in sorted(zip(*variants, strict=True), key=lambda each: not each[0].columns):
        if isinstance(alike[0], CustomMetric):
            taken = (tables[0].keys() | common.keys()) - replaceable
            by_variant = {
                m: m.of_memory(as_memory(experiment), taken) for m in dict.fromkeys(alike)
            }
            found = [by_variant[metric] for metric in alike]
            replaceable -= found[0].keys()
        else:
            found = alike[0].measure_each(alike, experiment)
        tables = [table | columns for table, columns in zip(tables, found, strict=True)]
    return [table | common for table in tables]

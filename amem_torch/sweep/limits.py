"""Refuse runs that this machine's memory cannot hold, before they start."""

from amem_torch.backends.selection import get_backend
from amem_torch.errors import AmemError, warn
from amem_torch.metrics.evaluation import bytes_per_run
from amem_torch.report.curves import label, varying_keys
from amem_torch.rules.perceptron import Perceptron
from amem_torch.sweep.arguments import Options
from amem_torch.sweep.plan import Plan
from amem_torch.sweep.runner import Task
from amem_torch.utils.checks import BYTES_PER_CONNECTION, gigabytes
from amem_torch.utils.machine import available_memory

# The memory estimate may be this much too high, except for perceptron rules on the cpu backend.
_SLACK = 2
# Fewer connections and pattern bits than this fit anywhere.
_SMALL = 1_000_000


def check_memory(plan: Plan, tasks: list[Task]) -> None:
    """Refuse a point that this machine's memory cannot hold, or warn if that is in doubt."""
    memory, doubts = available_memory(), []
    for task in tasks:
        if (needed := _bytes_at_once(task, plan.options)) <= memory:
            continue
        point = task.first
        name = label(point, varying_keys(list(plan.points.values()))) or point.topology
        batch = f" with batch={plan.options.batch}" if plan.options.batch else ""
        message = (
            f"the point {name} would need about {gigabytes(needed)}{batch}, "
            f"and this machine has {gigabytes(memory)}"
        )
        is_close = isinstance(point.rule, Perceptron) and any(m.trains for m in point.metrics)
        if needed > _SLACK * memory or (is_close and plan.options.backend != "torch"):
            raise AmemError(f"{message}; make it smaller, or take hydra/launcher=submitit_slurm")
        doubts.append(message)
    if doubts:
        warn(f"{doubts[0]}; it may run out of memory")


def _bytes_at_once(task: Task, options: Options) -> float:
    point, runs = task.first, min(options.batch or 1, len(task.runs))
    if runs * (point.topology.connections + point.load * point.topology.units) < _SMALL:
        return 0
    backend = get_backend(options.backend, options.device)
    if str(backend.device) == "cpu":
        experiment = point.experiment(task.runs, backend)
        return runs * bytes_per_run(experiment, [point.metrics], point.load)
    # Only the network is sure to be on the host.
    return runs * point.topology.connections * BYTES_PER_CONNECTION

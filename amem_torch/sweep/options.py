"""How to run a sweep. None of this changes a result."""

from dataclasses import dataclass
from typing import Any

from amem_torch.backends.selection import BACKENDS
from amem_torch.core.components import Settings, key, required
from amem_torch.errors import AmemError
from amem_torch.utils.checks import check_positive, one_of, whole


def _check_device(name: str, value: Any) -> None:
    if not isinstance(value, str):
        raise AmemError(f"{name}={value} must be a name such as cpu, cuda or cuda:1")


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    runs: int = required("the runs of each point", whole(1, 10**6))
    backend: str = required("what computes", one_of(*BACKENDS))
    device: str = required("where it computes", _check_device)
    threads: int | None = key(None, "by default every core", whole(1, 4096))
    memory_gb: float = required("runs go through in chunks of about this size", check_positive)
    batch: int | None = key(None, "or in chunks of this many runs", whole(1, 10**6))
    runs_per_job: int | None = key(None, "under a launcher", whole(1, 10**6))


RUN_KEYS = (*Options.declared(), "out", "capacity", "experiment")

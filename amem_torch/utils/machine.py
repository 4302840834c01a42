"""The cores and memory that this process may use, which a container or Slurm can ration."""

import ctypes
import functools
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([visible or 1, *_rationed_cores()])


def available_memory() -> float:
    """In bytes, counting what other programs hold now. Infinite where it cannot be told."""
    names = ("memory.max", "memory.limit_in_bytes")
    rations = [numbers[0] for name in names for numbers in _cgroup_numbers("memory", name)]
    return min([_installed_memory(), *rations])


@functools.cache
def _rationed_cores() -> list[int]:
    quotas = [
        *_cgroup_numbers("cpu", "cpu.max"),
        *_cgroup_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    rations = [math.ceil(quota / period) for quota, period in quotas]
    if "SLURM_JOB_ID" in os.environ:
        gpus = _slurm("GPUS_ON_NODE") or len(os.environ.get("SLURM_JOB_GPUS", "").split(","))
        rations += [_slurm("CPUS_PER_TASK"), _slurm("CPUS_PER_GPU") * gpus, _slurm("CPUS_ON_NODE")]
    return [cores for cores in rations if cores]


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _cgroup_numbers(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for each group that sets a limit. No limit is "max" or -1."""
    for group in _cgroups(controller):
        with suppress(OSError, ValueError):
            numbers = [int(word) for name in names for word in (group / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, in either version of the layout."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                # A container sees its own group at the top, whatever its name is outside.
                group, top = Path(name.lstrip("/")), _CGROUPS / (controller if controllers else "")
                yield from (top / level for level in (group, *group.parents))


def _installed_memory() -> float:
    size = 0
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        size = kilobytes.value * 1024
    else:
        with suppress(OSError, ValueError):
            size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return size if size > 0 else math.inf

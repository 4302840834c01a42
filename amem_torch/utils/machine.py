"""The cores and memory that this process may use, which a container or Slurm can limit."""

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
    """The number of cores, within this process's affinity, control groups and Slurm job."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([visible or 1, *_rationed_cores()])


def available_memory() -> float:
    """The installed bytes, used or not, or a control group's lower limit. Infinite if unknown."""
    return min(_installed_memory(), _rationed_memory())


@functools.cache
def _rationed_memory() -> float:
    """The lowest limit in bytes that a control group sets."""
    names = ("memory.max", "memory.limit_in_bytes")
    limits = (numbers[0] for name in names for numbers in _cgroup_numbers("memory", name))
    return min(limits, default=math.inf)


@functools.cache
def _rationed_cores() -> list[int]:
    """Every limit on the number of cores that a control group or Slurm sets."""
    quotas = [
        *_cgroup_numbers("cpu", "cpu.max"),
        *_cgroup_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    limits = [math.ceil(quota / period) for quota, period in quotas]
    if "SLURM_JOB_ID" in os.environ:
        gpus = _slurm_count("GPUS_ON_NODE") or len(os.environ.get("SLURM_JOB_GPUS", "").split(","))
        limits += [
            _slurm_count("CPUS_PER_TASK"),
            _slurm_count("CPUS_PER_GPU") * gpus,
            _slurm_count("CPUS_ON_NODE"),
        ]
    return [cores for cores in limits if cores]


def _slurm_count(name: str) -> int:
    """The number in the environment variable SLURM_<name>, or 0."""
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


@functools.cache
def _installed_memory() -> float:
    """The machine's physical memory in bytes, or infinity if unknown."""
    size = 0
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        size = kilobytes.value * 1024
    else:
        with suppress(OSError, ValueError):
            size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return size if size > 0 else math.inf

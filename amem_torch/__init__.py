"""Exact, fast simulation of sparse high-capacity associative memories.

The names in `__all__` are the public library. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from amem_torch.errors import AmemError, AmemWarning
from amem_torch.legacy import add_old_modules
from amem_torch.version import __version__

if TYPE_CHECKING:
    from amem_torch import rules, topologies
    from amem_torch.memory.module import Memory
    from amem_torch.memory.pictures import damage, read_patterns, save_sheet, shapes
    from amem_torch.memory.recall import Recall
    from amem_torch.report.plots import plot_results
    from amem_torch.sweep.api import read_results, run_sweep

__all__ = [
    "AmemError",
    "AmemWarning",
    "Memory",
    "Recall",
    "__version__",
    "damage",
    "plot_results",
    "read_patterns",
    "read_results",
    "rules",
    "run_sweep",
    "save_sheet",
    "shapes",
    "topologies",
]
_HOMES = {"Memory": "memory.module", "Recall": "memory.recall", "plot_results": "report.plots"}
_HOMES |= dict.fromkeys(("read_results", "run_sweep"), "sweep.api")
add_old_modules()


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the commands can answer without loading torch.
    if name not in __all__:
        raise AttributeError(f"module 'amem_torch' has no attribute {name!r}")
    if name in ("rules", "topologies"):
        return importlib.import_module(f"amem_torch.{name}")
    module = _HOMES.get(name, "memory.pictures")
    return getattr(importlib.import_module(f"amem_torch.{module}"), name)


def __dir__() -> list[str]:
    return __all__

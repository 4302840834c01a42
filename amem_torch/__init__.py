"""Exact, fast simulation of sparse high-capacity associative memories.

The names in `__all__` are the public library. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from amem_torch.errors import AmemError, AmemWarning
from amem_torch.version import __version__

if TYPE_CHECKING:
    from amem_torch import topologies
    from amem_torch.library.memory import Memory
    from amem_torch.library.pictures import damage, read_patterns, save_sheet, shapes
    from amem_torch.library.recall import Recall

__all__ = [
    "AmemError",
    "AmemWarning",
    "Memory",
    "Recall",
    "__version__",
    "damage",
    "read_patterns",
    "save_sheet",
    "shapes",
    "topologies",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the commands can answer without loading torch.
    if name not in __all__:
        raise AttributeError(f"module 'amem_torch' has no attribute {name!r}")
    if name == "topologies":
        return importlib.import_module("amem_torch.topologies")
    module = {"Memory": "memory", "Recall": "recall"}.get(name, "pictures")
    return getattr(importlib.import_module(f"amem_torch.library.{module}"), name)


def __dir__() -> list[str]:
    return __all__

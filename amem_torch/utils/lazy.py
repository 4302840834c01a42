"""The libraries that are slow to import, each loaded when it is first used.

`--help` and the refusal of a wrong setting need none of them, and a sweep on the `cpu` backend
never needs torch. Import them from here, and quote them in annotations.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING, Any


class LazyModule(ModuleType):
    """Stands for a module, and imports it at the first use of an attribute."""

    _module: ModuleType | None = None

    def __getattr__(self, name: str) -> Any:
        # Tools such as doctest and inspect probe every module for special names.
        if name.startswith("__"):
            raise AttributeError(name)
        if self._module is None:
            self._module = importlib.import_module(self.__name__)
        return getattr(self._module, name)


if TYPE_CHECKING:
    import networkx as nx
    import openpyxl
    import pandas as pd
    import scipy
    import submitit
    import torch
    from PIL import ImageDraw, ImageFont
else:
    ImageDraw, ImageFont = LazyModule("PIL.ImageDraw"), LazyModule("PIL.ImageFont")
    nx = LazyModule("networkx")
    openpyxl = LazyModule("openpyxl")
    pd = LazyModule("pandas")
    scipy = LazyModule("scipy")
    submitit = LazyModule("submitit")
    torch = LazyModule("torch")

__all__ = [
    "ImageDraw",
    "ImageFont",
    "LazyModule",
    "nx",
    "openpyxl",
    "pd",
    "scipy",
    "submitit",
    "torch",
]

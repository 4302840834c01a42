"""A user's metric: function(memory) gives {"column": a value for each run}."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from amem_torch.core.custom import Custom
from amem_torch.errors import AmemError
from amem_torch.io.arrays import without_tensors
from amem_torch.metrics.base import AtLoad, Columns


@dataclass(frozen=True, kw_only=True)
class CustomMetric(Custom, AtLoad):
    leading = ("memory",)

    def of_memory(self, memory: Any, taken: Collection[str]) -> Columns:
        """Call the function on a fitted batch. Its columns may not have the names in `taken`."""
        result = self.call(memory)
        if not isinstance(result, Mapping) or not result:
            self.refuse(f"returned {type(result).__name__}, not a dictionary of columns")
        columns = {name: self._checked(name, each, memory.runs) for name, each in result.items()}
        if clash := columns.keys() & taken:
            raise AmemError(f"{self} returned {min(clash)}, a column that the row has")
        return columns

    def _checked(self, name: Any, given: Any, runs: int) -> np.ndarray:
        """One column, if it has a plain name and a finite number for each run."""
        if not isinstance(name, str) or not name.isidentifier():
            self.refuse(f"returned the column {name!r}; use letters, digits and _")
        values = np.asarray(without_tensors(given))
        if values.dtype.kind not in "biuf":
            self.refuse(f"returned {name} of {values.dtype}, not real numbers")
        if values.shape != (runs,):
            self.refuse(f"returned {name} of shape {values.shape}, not (runs,) = ({runs},)")
        if not np.isfinite(values).all():
            fault = "NaN" if np.isnan(values).any() else "infinity"
            self.refuse(f"returned {fault} in {name}")
        return values.astype(float if values.dtype.kind == "f" else np.int64)

"""A user's metric: function(memory) gives {"column": a value for each run}."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from amem_torch.core.custom import Custom
from amem_torch.experiment import Columns
from amem_torch.io.arrays import without_tensors
from amem_torch.metrics.base import AtLoad
from amem_torch.metrics.evaluation import Subject


@dataclass(frozen=True, kw_only=True)
class CustomMetric(Custom, AtLoad):
    leading = ("memory",)

    def measure(self, subject: Subject) -> Columns:
        result = self.call(subject.as_memory(subject.trials, subject.stored))
        if not isinstance(result, Mapping) or not result:
            self.function.refuse(f"returned {type(result).__name__}, not a dictionary of columns")
        runs = len(subject.trials.streams.runs)
        return {name: self._checked(name, values, runs) for name, values in result.items()}

    def _checked(self, name: Any, given: Any, runs: int) -> np.ndarray:
        if not isinstance(name, str) or not name.isidentifier():
            self.function.refuse(f"returned the column {name!r}; use letters, digits and _")
        values = np.asarray(without_tensors(given))
        if values.dtype.kind not in "biuf":
            self.function.refuse(f"returned {name} of {values.dtype}, not real numbers")
        if values.shape != (runs,):
            self.function.refuse(
                f"returned {name} of shape {values.shape}, not (runs,) = ({runs},)"
            )
        if not np.isfinite(values).all():
            fault = "NaN" if np.isnan(values).any() else "infinity"
            self.function.refuse(f"returned {fault} in {name}")
        return values.astype(float if values.dtype.kind == "f" else np.int64)

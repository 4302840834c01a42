"""The keys that say how to read a graph file."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from amem_torch.errors import AmemError
from amem_torch.io.files import quoted

COLUMN_KEYS = ("source_column", "target_column", "weight_column")
WHICH_FORM = "give graph_form=edges or graph_form=matrix"
IF_EDGES = "if each row is an edge, give graph_form=edges"
WHICH_ENDS = "give source_column and target_column, as headings or numbers from 1"


@dataclass(frozen=True)
class GraphOptions:
    graph_form: str | None = None
    source_column: str | int | None = None
    target_column: str | int | None = None
    weight_column: str | int | None = None
    min_weight: float | None = None
    transpose: bool | None = None

    def __post_init__(self) -> None:
        self._require("graph_form", str, "edges or matrix", self.graph_form in ("edges", "matrix"))
        for key in COLUMN_KEYS:
            value = getattr(self, key)
            is_valid = int(value) > 0 if isinstance(value, Integral) else bool(str(value).strip())
            self._require(key, (str, Integral), "a heading or a number from 1", is_valid)
        weight = self.min_weight
        self._require(
            "min_weight", Real, "a number", isinstance(weight, Real) and math.isfinite(weight)
        )
        self._require("transpose", bool, "true or false", True)
        if (self.source_column is None) != (self.target_column is None):
            raise AmemError("source_column and target_column must be given together")
        if self.graph_form == "matrix":
            self.refuse(COLUMN_KEYS, "graph_form=matrix")

    @property
    def form(self) -> str | None:
        """To name the ends is to say that the file lists edges."""
        return "edges" if self.source_column else self.graph_form

    @property
    def numbers_a_column(self) -> bool:
        return any(str(getattr(self, key)).isdecimal() for key in COLUMN_KEYS)

    def refuse(self, keys: tuple[str, ...], what: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise AmemError(f"{key} does not apply to {what}")

    def _require(self, key: str, kind: type | tuple[type, ...], what: str, holds: bool) -> None:
        value = getattr(self, key)
        is_right_kind = isinstance(value, kind) and isinstance(value, bool) == (kind is bool)
        if value is not None and not (is_right_kind and holds):
            raise AmemError(f"{key} must be {what}, not {quoted(value)}")

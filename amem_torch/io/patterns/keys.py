"""The keys that say how a file of patterns is laid out. docs/files.md has more on each."""

import math
import re
from dataclasses import dataclass
from typing import Any

from amem_torch.core.components import Settings, key
from amem_torch.errors import AmemError
from amem_torch.io.files import counted
from amem_torch.io.tables import SEPARATORS, check_separator
from amem_torch.utils.checks import Check, check_flag, one_of, whole

Grid = tuple[int, int]  # height and width
SPAN = re.compile(r"([1-9]\d{0,8})(?:-([1-9]\d{0,8}))?")


def _matching(pattern: str, expected: str) -> Check:
    def check(name: str, value: Any) -> None:
        if not re.fullmatch(pattern, str(value)):
            raise AmemError(f"{name}={value} must be {expected}")

    return check


_FORMS = one_of("rows", "columns", "grids", "pages", "flat")
_VALUES = _matching(r"bits|grey|digits|(.)(?!\1)\S", "bits, grey, digits or two characters")
_COLUMNS = _matching(SPAN.pattern, "a column's number from 1, or a span such as 2-17")


@dataclass(frozen=True, kw_only=True)
class PatternKeys(Settings):
    """None leaves a key to the detector."""

    binarise: str = key(
        "otsu", "where grey is cut into on and off", one_of("otsu", "median"), kind="text"
    )
    data_array: str | None = key(None, "the array, in a file of several", kind="name")
    data_form: str | None = key(None, "rows, columns, grids, pages or flat", _FORMS, kind="text")
    data_values: str | None = key(None, "bits, grey, digits, or off and on", _VALUES, kind="name")
    data_separator: str | None = key(None, "the cells' divider", check_separator, kind="name")
    data_skip: int | None = key(None, "the lines above the header or first row", whole(0))
    data_header: bool | None = key(None, "the first row names the columns", check_flag, kind="flag")
    data_columns: str | None = key(None, "the columns of values, as in 2-17", _COLUMNS, kind="name")

    def check(self) -> None:
        if self.data_columns is not None and not self.columns:
            raise AmemError(f"data_columns={self.data_columns} must run from left to right")

    @property
    def symbols(self) -> str:
        """A drawing's characters for off and on, or "" for other values."""
        return str(self.data_values) if len(str(self.data_values)) == 2 else ""

    @property
    def delimiter(self) -> str | None:
        return SEPARATORS.get(self.data_separator or "", self.data_separator)

    @property
    def columns(self) -> range:
        """`data_columns`, counted from 0; empty if it is not set."""
        span = SPAN.fullmatch(str(self.data_columns))
        return range(int(span[1]) - 1, int(span[2] or span[1])) if span else range(0)

    def check_columns(self, width: int) -> None:
        if (last := self.columns.stop) > width:
            raise AmemError(f"data_columns goes to {last}, but it has {counted(width, 'column')}")

    def check_absent(self, settings: str, what: str) -> None:
        """Refuse any `key=value` that matches the regular expression `settings`."""
        for name, value in self.settings().items():
            if re.fullmatch(settings, f"{name}={value}"):
                raise AmemError(f"{name} does not apply to {what}, but {value} was given")


@dataclass(frozen=True, kw_only=True)
class Request(PatternKeys):
    """The keys, and the size of a pattern."""

    units: int | None = None
    grid: Grid | None = None

    def check(self) -> None:
        super().check()
        if min(self.grid or [1 if self.units is None else self.units]) < 1:
            raise AmemError(f"a pattern's size must be positive, not {self.grid or self.units}")

    @property
    def picture(self) -> Grid | None:
        """The grid to fit a picture to."""
        side = math.isqrt(self.units or 0)
        return self.grid or ((side, side) if side * side == self.units else None)

    def arguments(self, grid: Grid | None, is_grey: bool) -> dict[str, object]:
        """The keys as a user would give them, for patterns on this grid."""
        keys = {k: v for k, v in self.settings().items() if is_grey or k != "binarise"}
        side = math.isqrt(self.units or 0)
        if side * side == self.units and grid in (None, (side, side)):
            return keys | {"side": side}
        # A square number of units would ask for oblong grey pictures to be resized.
        is_safe = self.units and not (is_grey and side * side == self.units)
        return keys | ({"n": self.units} if is_safe else {})


def span_of(columns: range) -> str:
    """The value of `data_columns` for columns that are counted from 0."""
    return f"{columns.start + 1}-{columns.stop}" if len(columns) > 1 else str(columns.stop)


def size_key(units: int) -> str:
    """The setting that asks for patterns of this size."""
    side = math.isqrt(units)
    return f"side={side}" if side * side == units else f"n={units}"

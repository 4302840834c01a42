"""The result of reading patterns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from amem_torch.io.files import counted

Grid = tuple[int, int]
MOST_NAMED = 5


@dataclass(frozen=True)
class PatternSet:
    """`bits` is (patterns, units) of -1/+1; `grid` is (height, width) where that is known.

    `form` is the kind of input, and `reading` the choices made in it, such as which end of a
    row is its label.
    """

    bits: NDArray[np.int8]
    names: list[str]
    grid: Grid | None
    form: str = "patterns"
    reading: tuple[str, ...] = ()

    def description(self) -> str:
        """One line that says what was read."""
        count, units = self.bits.shape
        size = f"{self.grid[0]} x {self.grid[1]} = " if self.grid else ""
        line = f"{self.form}: {counted(count, 'pattern')} of {size}{counted(units, 'unit')}"
        return f"{line} ({'; '.join(self.reading)})" if self.reading else line

    def flaws(self) -> list[str]:
        """Blank and identical patterns, which are recalled too easily to mean anything."""
        is_blank = self.bits.min(axis=1) == self.bits.max(axis=1)
        blank = [self.names[row] for row in np.flatnonzero(is_blank)]
        first_rows: dict[bytes, int] = {}
        copies = []
        for row in np.flatnonzero(~is_blank):
            first = first_rows.setdefault(np.packbits(self.bits[row] > 0).tobytes(), int(row))
            if first != row:
                copies.append(f"{self.names[row]} = {self.names[first]}")
        kinds = {"blank (all on or all off)": blank, "identical to an earlier one": copies}
        return [
            f"{len(names):,} of {counted(len(self.names), 'pattern')} "
            f"{'is' if len(names) == 1 else 'are'} {kind}: {_first_few(names)}"
            for kind, names in kinds.items()
            if names
        ]


def _first_few(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + ", ..." * (len(names) > MOST_NAMED)


def numbered(name: str, count: int) -> list[str]:
    """Names for the rows or frames of one file."""
    return [name] if count == 1 else [f"{name}#{number}" for number in range(1, count + 1)]

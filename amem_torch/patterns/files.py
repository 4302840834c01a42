"""Patterns read from files: the user's own, or the AT&T faces cut at their median grey."""

from dataclasses import dataclass
from typing import Any

from amem_torch import io
from amem_torch.core.components import key
from amem_torch.errors import AmemError
from amem_torch.patterns.base import PatternSource, data_key
from amem_torch.utils.checks import one_of
from amem_torch.utils.files import read_once

_read_patterns = read_once(io.read_patterns)
_read_faces = read_once(io.read_faces)


@dataclass(frozen=True, kw_only=True)
class PatternFile(PatternSource):
    """A folder of pictures, a table or an array."""

    name = "file"

    data: str | None = data_key("the file or folder of patterns")
    binarise: str = key(
        "otsu", "where grey is cut into on and off", one_of("otsu", "median"), kind="text"
    )
    data_array: str | None = key(None, "the array, in a file of several", kind="name")

    def check(self) -> None:
        if self.data is None:
            raise AmemError("patterns=file needs data=PATH")

    def pattern_set(self, units: int) -> io.PatternSet:
        return _read_patterns(
            str(self.data), units=units, binarise=self.binarise, data_array=self.data_array
        )

    def counts_at(self, units: int) -> dict[str, Any]:
        return {"data_patterns": len(self.pattern_set(units).bits), "data_bits": units}

    def reading_at(self, units: int) -> str:
        return f"Read {self.data}: {self.pattern_set(units).description()}"


@dataclass(frozen=True, kw_only=True)
class Faces(PatternSource):
    """Photographs of 40 faces."""

    name = "faces"

    data: str | None = data_key("the file or folder of patterns")

    def pattern_set(self, units: int) -> io.PatternSet:
        return _read_faces(self.data, self.side_of(units))

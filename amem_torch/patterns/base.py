"""What every source of patterns is, and the plain ones: random bits, an array, and files."""

from dataclasses import dataclass
from typing import Any

from amem_torch import io
from amem_torch.core.components import Component, key
from amem_torch.core.patterns import PatternSampler
from amem_torch.errors import AmemError
from amem_torch.io import PatternKeys, PatternSet, to_signs
from amem_torch.utils.checks import check_fraction
from amem_torch.utils.files import content_hash, read_once

_read_patterns = read_once(io.read_patterns)
_read_faces = read_once(io.read_faces)


@dataclass(frozen=True, kw_only=True)
class PatternSource(Component):
    """A finite set from which each run draws, or else fresh random bits."""

    group = "patterns"
    package = "amem_torch.patterns"

    def pattern_set(self, units: int) -> PatternSet | None:
        """The set of patterns for a network of this size; None if there is no end to them."""
        raise NotImplementedError

    def sampler(self, units: int) -> PatternSampler:
        """What draws each run's patterns."""
        found = self.pattern_set(units)
        return PatternSampler(units, pool=found.bits if found else None)

    def hashes_at(self, units: int) -> dict[str, str]:
        """`hashes`, for a network of this size."""
        found = self.pattern_set(units)
        return {"data_hash": content_hash(found.bits)} if found else {}

    def counts_at(self, units: int) -> dict[str, Any]:
        """`counts`, for a network of this size."""
        return {}

    def reading_at(self, units: int) -> str | None:
        """`reading`, for a network of this size."""
        return None

    def side_of(self, units: int) -> int:
        """The side of a square picture of so many units."""
        side = round(units**0.5)
        if side * side != units:
            raise AmemError(f"{self} are square pictures, but {units} units make no square")
        return side


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenPatterns(PatternSource):
    """A tensor or an array."""

    name = "given"

    given: Any

    @classmethod
    def wraps(cls, given: Any) -> bool:
        return hasattr(given, "shape")

    def pattern_set(self, units: int) -> PatternSet:
        bits = to_signs(self.given, units).bits
        return PatternSet(bits, [f"pattern {n + 1}" for n in range(len(bits))], None)


@dataclass(frozen=True, kw_only=True)
class RandomBits(PatternSource):
    """Random bits."""

    name = "random"

    bias: float = key(
        0.5,
        "the chance that a bit is on (a unit's own bias is unit_bias)",
        check_fraction,
        axis="Share of bits on",
    )

    def check(self) -> None:
        if self.bias in (0, 1):
            raise AmemError(f"bias={self.bias} makes every pattern the same; keep it inside 0..1")

    def pattern_set(self, units: int) -> None:
        return None

    def sampler(self, units: int) -> PatternSampler:
        return PatternSampler(units, self.bias)


def _data_key() -> Any:
    return key(None, "the file or folder of patterns", kind="path")


@dataclass(frozen=True, kw_only=True)
class PatternFile(PatternSource, PatternKeys):
    """A folder of pictures, a table or an array."""

    name = "file"

    data: str | None = _data_key()

    def check(self) -> None:
        super().check()
        if self.data is None:
            raise AmemError("patterns=file needs data=PATH")

    def pattern_set(self, units: int) -> PatternSet:
        keys = {name: getattr(self, name) for name in PatternKeys.declared()}
        return _read_patterns(str(self.data), units=units, **keys)

    def counts_at(self, units: int) -> dict[str, Any]:
        return {"data_patterns": len(self.pattern_set(units).bits), "data_bits": units}

    def reading_at(self, units: int) -> str:
        return f"Read {self.data}: {self.pattern_set(units).description()}"


@dataclass(frozen=True, kw_only=True)
class Faces(PatternSource):
    """Photographs of 40 faces."""

    name = "faces"

    data: str | None = _data_key()

    def pattern_set(self, units: int) -> PatternSet:
        return _read_faces(self.data, self.side_of(units))

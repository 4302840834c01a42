"""What every source of patterns is: fresh random bits, or a set from which each run draws."""

from dataclasses import dataclass
from typing import Any

from amem_torch.core.components import Component, key
from amem_torch.core.patterns import PatternSampler
from amem_torch.errors import AmemError
from amem_torch.io import PatternSet, to_signs
from amem_torch.utils.files import content_hash


def data_key(meaning: str) -> Any:
    """Declare the key `data`."""
    return key(None, meaning, kind="path")


@dataclass(frozen=True, kw_only=True)
class PatternSource(Component):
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

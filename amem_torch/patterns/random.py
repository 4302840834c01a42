"""Independent random bits, new for each run and load."""

from dataclasses import dataclass

from amem_torch.core.components import key
from amem_torch.core.patterns import PatternSampler
from amem_torch.errors import AmemError
from amem_torch.patterns.base import PatternSource
from amem_torch.utils.checks import check_fraction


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

"""How units are updated in recall."""

from dataclasses import dataclass

from amem_torch.core.components import Settings, key, switch
from amem_torch.utils.checks import between, one_of, whole


@dataclass(frozen=True)
class Dynamics(Settings):
    dynamics: str = key(
        "async", "update units one by one, or all at once", one_of("async", "sync"), kind="text"
    )
    max_sweeps: int = key(100, "the most passes over the units", whole(1), axis="Sweep cap")
    temperature: float = switch(
        0, "the noise in each update", between(0, 1e9), axis="Temperature", appeal=1
    )

    @property
    def synchronous(self) -> bool:
        return self.dynamics == "sync"

    @property
    def averaged_sweeps(self) -> int:
        """At a temperature, states are averaged over this many: the last quarter, rounded up."""
        return -(-self.max_sweeps // 4)

r"""Parisi's memory that forgets (1986): a rule and a metric of one's own.

    amem-sweep rule=examples.forgetting.bounded metric=examples.forgetting.retained \
        topology=full n=400 load=400 bound=0.2,0.35,0.5,0.8

Bounded weights let new patterns overwrite old ones, so the latest always stay recallable.
"""

import torch
from torch import Tensor

from amem_torch import Memory


def bounded(patterns: Tensor, sources: Tensor, mask: Tensor, *, bound: float = 0.35) -> Tensor:
    runs, _, units = patterns.shape
    weights = patterns.new_zeros(runs, units, units, dtype=torch.double)
    for pattern in patterns.double().unbind(1):
        weights += pattern[:, :, None] * pattern[:, None] / units**0.5
        weights.clamp_(-bound, bound)
    return weights.gather(2, sources)


def retained(memory: Memory) -> dict[str, Tensor]:
    """The patterns from which recall ends with under 2% of bits wrong, over the units."""
    patterns = memory.patterns
    wrong = (memory(patterns) != patterns).float().mean(-1)
    return {"retained": (wrong < 0.02).sum(-1) / memory.units}

"""Willshaw's memory for sparse patterns: a rule and a dynamics of one's own.

    python -m examples.willshaw

A weight is 1 if any pattern has both units on. In recall, the units with the most input turn on.
"""

import torch
from torch import Tensor

from amem_torch import Memory, topologies


def willshaw(patterns: Tensor, sources: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
    is_on = (patterns > 0).float()
    weights = (is_on.mT @ is_on > 0).gather(2, sources) * mask
    # With these biases, a field of ±1 states is twice the input from the units that are on.
    return weights, weights.sum(-1)


def winners(states: Tensor, fields: Tensor, *, active: int = 16) -> Tensor:
    """The `active` units with the most input, their own state counted, and all that tie."""
    inputs = fields / 2 + (states > 0)
    return inputs >= inputs.topk(active).values[..., -1:]


def share_recalled(load: int, units: int = 1024, active: int = 16, seed: int = 0) -> float:
    """The share of patterns that come back exactly from half of their on units."""
    generator = torch.Generator().manual_seed(seed)
    ranks = torch.rand(load, units, generator=generator).argsort()
    patterns, cues = ranks < active, ranks < active // 2
    memory = Memory(topologies.full(units), willshaw, dynamics=winners, active=active).fit(patterns)
    return (memory(cues) == patterns).all(1).float().mean().item()


if __name__ == "__main__":
    for load in (500, 1000, 1500, 2000, 2500):
        print(f"{load} patterns: {share_recalled(load):.2f} recalled")

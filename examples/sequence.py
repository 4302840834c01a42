"""A memory for a cyclic sequence (Düring, Coolen and Sherrington, 1998): a rule of one's own.

    python -m examples.sequence

Each pattern excites the next, so synchronous recall replays them in turn. The sequence is lost
above α = 0.269 patterns a unit.
"""

import torch
from torch import Tensor

from amem_torch import Memory, topologies


def sequence(patterns: Tensor, sources: Tensor, mask: Tensor) -> Tensor:
    following = patterns.roll(-1, dims=1)
    return (following.mT @ patterns).gather(2, sources) / patterns.shape[-1]


def final_overlap(alpha: float, units: int = 1500, steps: int = 300, seed: int = 0) -> float:
    """Start on pattern 0, and compare the state after `steps` with the pattern that is due."""
    generator = torch.Generator().manual_seed(seed)
    patterns = torch.randint(2, (round(alpha * units), units), generator=generator) * 2.0 - 1
    memory = Memory(topologies.full(units), sequence, dynamics="sync").fit(patterns)
    state = memory(patterns[0], max_sweeps=steps)
    return (state * patterns[steps % len(patterns)]).mean().item()


if __name__ == "__main__":
    for alpha in (0.1, 0.24, 0.26, 0.27, 0.3):
        print(f"α = {alpha}: overlap {final_overlap(alpha):.2f}")

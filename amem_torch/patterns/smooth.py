"""The `smooth` set: 132 figures of blurred noise, each cut at its median.

The noise is a hash and the blur is in whole numbers, so every machine makes the same bits.
"""

import functools
import hashlib
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np

from amem_torch.core.components import key
from amem_torch.io import PatternSet
from amem_torch.patterns.base import PatternSource
from amem_torch.patterns.shapes import SHAPE_COUNT, coherence
from amem_torch.utils.checks import between

_USUAL_SIDE = 60
# A byte of noise, weighted twice by this, stays below 2^53. So sums of floats are exact.
_TOTAL_WEIGHT = 2**22


@dataclass(frozen=True, kw_only=True)
class Smooth(PatternSource):
    """132 generated figures of blurred noise, each half on."""

    name = "smooth"

    smoothness: float = key(
        8,
        "the blur's standard deviation, in pixels at 60×60; it scales with the side",
        between(0, _USUAL_SIDE // 2),
        axis="Smoothness (pixels of blur)",
    )

    def pattern_set(self, units: int) -> PatternSet:
        return _figures(self.side_of(units), self.smoothness)

    def counts_at(self, units: int) -> dict[str, Any]:
        return {"coherence": round(coherence(self.pattern_set(units).bits, self.side_of(units)), 6)}


@functools.lru_cache(maxsize=16)
def _figures(side: int, smoothness: float) -> PatternSet:
    """Blur each figure's noise, and turn the higher half of its pixels on."""
    blur, units = _blur(side, smoothness), side * side
    bits = np.full((SHAPE_COUNT, units), -1, np.int8)
    for number, figure in enumerate(bits):
        noise = np.frombuffer(hashlib.shake_256(b"smooth %d" % number).digest(units), np.int8)
        heights = blur @ noise.reshape(side, side) @ blur
        figure[np.argsort(heights, axis=None, kind="stable")[units // 2 :]] = 1
    return PatternSet(bits, [f"figure {n + 1}" for n in range(SHAPE_COUNT)], (side, side))


def _blur(side: int, smoothness: float) -> np.ndarray:
    """The (side, side) weights of a Gaussian that wraps. Decimal's exp is correctly rounded."""
    if not smoothness:
        return np.eye(side)
    with localcontext(Context(prec=28)):
        width = Decimal(float(smoothness)) * side / _USUAL_SIDE
        heights = [
            sum((-(((step + turn * side) / width) ** 2) / 2).exp() for turn in range(-4, 4))
            for step in range(side)
        ]
        scale = _TOTAL_WEIGHT / Decimal(sum(heights))
        taps = np.array([round(height * scale) for height in heights], float)
    return taps[abs(np.arange(side)[:, None] - np.arange(side))]

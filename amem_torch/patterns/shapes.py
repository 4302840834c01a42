"""The two generated sets of 132 figures: geometric `shapes`, and `smooth` blurred noise."""

import functools
import hashlib
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np

from amem_torch.core.components import key
from amem_torch.io import PatternSet
from amem_torch.patterns.base import PatternSource
from amem_torch.utils.checks import between, check_pattern_size, check_seed, check_whole

_FIGURES = 132
_PIECES, _PIECES_PER_FIGURE, _CANDIDATES = 600, 3, 400
_LARGEST_MEAN = 0.1
# Figures are chosen at one size, so that every size shows the same ones.
_CHOOSING_SIDE = 30

_USUAL_SIDE = 60  # `smoothness` is in pixels at this side
# A byte of noise, weighted twice by this, stays below 2^53. So sums of floats are exact.
_TOTAL_WEIGHT = 2**22


@dataclass(frozen=True, kw_only=True)
class Shapes(PatternSource):
    """132 generated geometric figures.

    A figure overlays three big pieces, each inverting what lies under it. Of many candidates that
    are about half on, the one least correlated with the figures so far is kept.
    """

    name = "shapes"

    def pattern_set(self, units: int) -> PatternSet:
        return _named_shapes(self.side_of(units))


def shapes(side: int = 60, seed: int = 0) -> np.ndarray:
    """The 132 figures as int8 (132, side * side), of +1 (black) and -1."""
    check_whole("side", side, 2, 2048)
    check_seed(seed)
    parameters, chosen = _choose_figures(seed)
    return _overlay(_draw_pieces(parameters, side), chosen)


def coherence(bits: np.ndarray, side: int) -> float:
    """The share of neighbouring pixels that agree, in `bits` (patterns, side * side)."""
    grids = bits.reshape(-1, side, side)
    agree = (grids[:, 1:] == grids[:, :-1]).mean() + (grids[..., 1:] == grids[..., :-1]).mean()
    return float(agree / 2)


@functools.cache
def _named_shapes(side: int) -> PatternSet:
    return PatternSet(shapes(side), [f"shape {n + 1}" for n in range(_FIGURES)], (side, side))


@functools.cache
def _choose_figures(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The parameters of all pieces, and the (132, 3) indices of those in each figure."""
    rng = np.random.Generator(np.random.PCG64(seed))
    parameters = rng.random((_PIECES, 5))
    pieces = _draw_pieces(parameters, _CHOOSING_SIDE)
    kept, figures = [], np.zeros((_FIGURES, pieces.shape[1]), np.float32)
    for index in range(_FIGURES):
        chosen = (rng.random((_CANDIDATES, _PIECES_PER_FIGURE)) * _PIECES).astype(int)
        candidates = _overlay(pieces, chosen).astype(np.float32)
        # These products are small whole numbers, so they are exact on any machine.
        correlation = ((candidates @ figures[:index].T).astype(np.int64) ** 2).sum(1)
        unbalanced = abs(candidates.mean(1)) > _LARGEST_MEAN
        best = np.lexsort((correlation, unbalanced))[0]
        figures[index] = candidates[best]
        kept.append(chosen[best])
    return parameters, np.array(kept)


def _draw_pieces(parameters: np.ndarray, side: int) -> np.ndarray:
    """Draw ellipses, boxes, triangles, rings, crosses and bars, as bool (pieces, side * side).

    `parameters` (pieces, 5) holds each one's centre, angle, width and height, all in 0..1.
    """
    y, x = (np.indices((side, side)).reshape(2, -1) + 0.5) / side
    pieces = np.empty((len(parameters), side * side), bool)
    for index, (middle_x, middle_y, turn, wide, tall) in enumerate(parameters):
        cosine, sine = np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)
        u = ((x - middle_x) * cosine + (y - middle_y) * sine) / (0.2 + 0.25 * wide)
        v = ((y - middle_y) * cosine - (x - middle_x) * sine) / (0.2 + 0.25 * tall)
        match index % 6:
            case 0:
                pieces[index] = u * u + v * v < 1
            case 1:
                pieces[index] = np.maximum(abs(u), abs(v)) < 0.9
            case 2:
                pieces[index] = (v > -0.8) & (v < 1.4 - 1.7 * abs(u))
            case 3:
                pieces[index] = abs(np.sqrt(u * u + v * v) - 1) < 0.35
            case 4:
                pieces[index] = np.minimum(abs(u), abs(v)) < 0.35
            case _:
                pieces[index] = abs(u) < 0.5
    return pieces


def _overlay(pieces: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """int8 (figures, units) of ±1: the exclusive or of the pieces in each row of `chosen`."""
    return np.logical_xor.reduce(pieces[chosen], axis=1).astype(np.int8) * 2 - 1


@dataclass(frozen=True, kw_only=True)
class Smooth(PatternSource):
    """132 generated figures of blurred noise, each half on.

    The noise is a hash and the blur is in whole numbers, so every machine makes the same bits.
    """

    name = "smooth"

    smoothness: float = key(
        8,
        "the blur's standard deviation, in pixels at 60×60; it scales with the side",
        between(0, _USUAL_SIDE // 2),
        axis="Smoothness (pixels of blur)",
    )

    def pattern_set(self, units: int) -> PatternSet:
        check_pattern_size(_FIGURES, units)
        return _smooth_figures(self.side_of(units), self.smoothness)

    def counts_at(self, units: int) -> dict[str, Any]:
        return {"coherence": round(coherence(self.pattern_set(units).bits, self.side_of(units)), 6)}


@functools.lru_cache(maxsize=16)
def _smooth_figures(side: int, smoothness: float) -> PatternSet:
    """Blur each figure's noise, and turn the higher half of its pixels on."""
    blur, units = _blur(side, smoothness), side * side
    bits = np.full((_FIGURES, units), -1, np.int8)
    for number, figure in enumerate(bits):
        noise = np.frombuffer(hashlib.shake_256(b"smooth %d" % number).digest(units), np.int8)
        heights = blur @ noise.reshape(side, side) @ blur
        figure[np.argsort(heights, axis=None, kind="stable")[units // 2 :]] = 1
    return PatternSet(bits, [f"figure {n + 1}" for n in range(_FIGURES)], (side, side))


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

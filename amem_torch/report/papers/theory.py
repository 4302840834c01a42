"""Mean-field theory of Hebb's rule on a large full network: Amit, Gutfreund and Sompolinsky."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from amem_torch.utils.lazy import scipy

TheoryLine = tuple[str, Sequence[float], Sequence[float]]  # its label, its x and its y

# The settings under which the theory holds. None is a key that is off.
_ASSUMED = {"topology": "full", "rule": "hebb", "patterns": "random", "bias": 0.5}
_ASSUMED |= {"dynamics": "async", "unit_bias": None, "lesion": None}


def single_pattern_overlap(temperature: float) -> float:
    """The largest m with m = tanh(m / temperature): the overlap when one pattern is stored."""
    if not 0 < temperature < 1:
        return float(temperature == 0)
    return scipy.optimize.brentq(lambda m: math.tanh(m / temperature) - m, 1e-9, 1)


@functools.cache
def critical_load(temperature: float) -> float:
    """The highest α = P/N at which the replica-symmetric equations have a solution with m > 0.

    With h ~ Normal(m, αr) they are m = ⟨tanh(h/T)⟩, q = ⟨tanh²(h/T)⟩ and r = q/(1 − (1 − q)/T)².
    Each m fixes the spread of h, and so one α.
    """
    if temperature >= 1:
        return 0.0
    # The means are integrated by parts, over u = h/T, so that they hold down to T = 0.
    u, step = np.linspace(-12, 12, 2401, retstep=True)
    weights = step / np.cosh(u) ** 2

    def load_at(m: float) -> float:
        gaps = (m - temperature * u) / math.sqrt(2)

        def excess(spread: float) -> float:
            return (weights * scipy.special.erf(gaps / spread)).sum() / 2 - m

        least = 1e-9 + step * temperature  # the grid resolves no less
        if excess(least) <= 0:
            return 0.0
        spread = scipy.optimize.brentq(excess, least, 2)
        response = (weights * np.exp(-((gaps / spread) ** 2))).sum() / spread
        response /= math.sqrt(2 * math.pi)
        return (spread * (1 - response)) ** 2 / (1 - temperature * response)

    top = single_pattern_overlap(temperature)
    best = scipy.optimize.minimize_scalar(lambda m: -load_at(m), bounds=(0.3 * top, 0.99 * top))
    return float(-best.fun)


def theory_lines(x: str, y: str, points: Sequence[Mapping[str, Any]]) -> list[TheoryLine]:
    """The lines that theory predicts for a panel of `y` against `x`, if it covers the points."""
    if not points or any(
        (point.get(key) or None) != value for point in points for key, value in _ASSUMED.items()
    ):
        return []
    sizes = {point.get("n") or point["side"] ** 2 for point in points}
    if {x, y} == {"load", "temperature"} and len(sizes) == 1:
        units, temperatures = sizes.pop(), np.linspace(0, 1, 41).tolist()
        along = {
            "temperature": temperatures,
            "load": [units * critical_load(temperature) for temperature in temperatures],
        }
        return [("mean-field boundary", along[x], along[y])]
    # A probe with half its bits flipped is no nearer the pattern than its inverse.
    is_single = all(point.get("load") == 1 and point.get("noise", 1) < 0.5 for point in points)
    if (x, y) == ("temperature", "overlap") and is_single:
        shown = [point.get("temperature", 0) for point in points]
        temperatures = np.linspace(min(shown), max(shown), 281).tolist()
        overlaps = [single_pattern_overlap(temperature) for temperature in temperatures]
        return [("m = tanh(m / temperature)", temperatures, overlaps)]
    return []

"""Say how each probe of a recall ended, and on which stored pattern."""

import numpy as np

from amem_torch.core.patterns import hamming, pack
from amem_torch.jit import kernel

OUTCOMES = np.array(["stored", "inverse", "spurious", "fixed", "cycle", "cap"], object)
_STORED, _INVERSE, _SPURIOUS, _FIXED, _CYCLE, _CAP = range(6)


def classify(
    states: np.ndarray, periods: np.ndarray, patterns: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """(runs, probes): each probe's index in OUTCOMES, and the pattern that it rests on, or -1.

    `states` and `patterns` are contiguous int8 (runs, rows, units). Of equal patterns the first
    counts, and a pattern before an inverse.
    """
    runs, probes, units = states.shape
    patterns = np.empty((runs, 0, units), np.int8) if patterns is None else patterns
    outcomes, indices = np.empty((runs, probes), np.int64), np.empty((runs, probes), np.int64)
    packed = np.empty((patterns.shape[1] + 1, -(-units // 64)), np.int64)
    _classify(states, periods, patterns, packed, outcomes, indices)
    return outcomes, indices


@kernel
def _classify(
    states: np.ndarray,
    periods: np.ndarray,
    patterns: np.ndarray,
    packed: np.ndarray,  # scratch, with a row for each pattern and then one for a probe
    outcomes: np.ndarray,
    indices: np.ndarray,
) -> None:
    runs, load, units = patterns.shape
    first_units = -1 if units >= 64 else (1 << units) - 1
    for run in range(runs):
        for pattern in range(load):
            pack(patterns[run, pattern], packed[pattern])
        for probe in range(states.shape[1]):
            outcome, index = _SPURIOUS if load else _FIXED, -1
            if periods[run, probe] != 1:
                outcome = _CYCLE if periods[run, probe] else _CAP
            else:
                pack(states[run, probe], packed[load])
                for pattern in range(load - 1, -1, -1):
                    differing = packed[pattern, 0] ^ packed[load, 0]
                    if differing == 0 or differing == first_units:
                        distance = hamming(packed[pattern], packed[load])
                        if distance == 0:
                            outcome, index = _STORED, pattern
                        elif distance == units and outcome != _STORED:
                            outcome, index = _INVERSE, pattern
            outcomes[run, probe], indices[run, probe] = outcome, index

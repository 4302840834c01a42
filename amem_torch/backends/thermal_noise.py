"""The noise of updates at a temperature.

A unit turns on with probability 1 / (1 + exp(-2 h / T)). That is the chance that h is above T / 2
times a logistic number, so each update draws one and compares. That product is a float32. The
logarithm is written out in steps that IEEE 754 rounds one way, as a library's differs by machine.
"""

import numpy as np

from amem_torch.core.network import Network
from amem_torch.core.rng import draw
from amem_torch.jit import inlined, kernel

_F32, _I32 = np.float32, np.int32
_ROOT_HALF = _F32(0.5**0.5).view(_I32)
_LOW_BITS = 2**31 - 1
_LOG_TWO = _F32(0.6931471805599453)


def spreads(network: Network, temperature: float) -> np.ndarray:
    """float32 (batch,): T / 2 in weight steps. It is never 0, so a zero field tosses a coin."""
    return np.clip(temperature / (2 * network.scales), 1e-28, 1e36).astype(_F32)


@inlined
def _log(value: np.float32) -> np.float32:
    """The natural logarithm of a positive float32, with the same bits on every machine."""
    bits = _F32(value).view(_I32)
    octave = _I32(bits - _ROOT_HALF) >> 23
    near_one = _I32(bits - (octave << 23)).view(_F32)
    x = (near_one - _F32(1)) / (near_one + _F32(1))
    square = x * x
    series = _F32(2) + square * (_F32(2 / 3) + square * (_F32(2 / 5) + square * _F32(2 / 7)))
    return _F32(_I32(octave)) * _LOG_TWO + x * series


@kernel
def logits(order_key: np.uint64, numbers: np.ndarray, sweep: int, units: int) -> np.ndarray:
    """float32 (units, probes): log(u / (1 - u)) for a uniform u of 31 bits, for one sweep.

    The probabilities that follow are right to within 1e-7.
    """
    streams = np.empty(len(numbers), np.uint64)
    for probe in range(len(numbers)):
        # The update orders take the key's sub-streams from 0 up.
        streams[probe] = draw(draw(draw(order_key, -1), numbers[probe]), sweep)
    table = np.empty((units + 1, len(numbers)), _I32)
    for pair in range((units + 1) // 2):
        even, odd = table[2 * pair], table[2 * pair + 1]
        for probe in range(len(streams)):
            bits = draw(streams[probe], pair)
            even[probe], odd[probe] = bits, bits >> np.uint64(32)
    drawn = table[:units].ravel()
    for place in range(len(drawn)):
        below, above = _I32(drawn[place] & _LOW_BITS), _I32(~drawn[place] & _LOW_BITS)
        odds = (_F32(below) + _F32(0.5)) / (_F32(above) + _F32(0.5))
        drawn[place] = _F32(_log(odds)).view(_I32)
    return table[:units].view(_F32)

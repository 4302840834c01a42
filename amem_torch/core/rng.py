"""Counter-based random streams.

A draw is a pure function of a key and a counter (SplitMix64). Nothing has state, so results do
not depend on the backend, the batch, the thread or the order of work.
"""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amem_torch.jit import inlined, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)


@functools.lru_cache(maxsize=1024, typed=True)
def stream_key(*labels: object) -> np.uint64:
    """The key of the stream that these labels name: a hash of their text."""
    text = "/".join(map(str, labels)).encode()
    return np.uint64(int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little"))


@dataclass(frozen=True)
class Streams:
    """The random streams of a batch, one for each run and purpose."""

    seed: int | str
    runs: Sequence[int]

    def keys(self, purpose: str, loads: np.ndarray | None = None) -> np.ndarray:
        """uint64 (runs,): a key for each run. Given `loads` (runs,), each load has its own.

        The text of `purpose` is part of the key, so to reword it is to change the results.
        """
        details = [0] * len(self.runs) if loads is None else loads.tolist()
        pairs = zip(self.runs, details, strict=True)
        return np.array(
            [stream_key(self.seed, run, purpose, load) for run, load in pairs], np.uint64
        )


@inlined
def draw(key: np.uint64, counter: int) -> np.uint64:
    """64 random bits, which also serve as the key of a sub-stream."""
    bits = key + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: np.uint64, counter: int) -> float:
    """A uniform float in [0, 1)."""
    return np.int64(draw(key, counter) >> np.uint64(11)) * 2.0**-53


@inlined
def below(key: np.uint64, counter: int, bound: int) -> int:
    """A uniform integer in range(bound)."""
    return int(uniform(key, counter) * bound)


@kernel
def permutation(key: np.uint64, number: int, order: np.ndarray) -> None:
    """Fill `order` with a stream's `number`th uniform permutation (inside-out Fisher-Yates)."""
    stream = draw(key, number)
    for place in range(len(order)):
        other = np.uint32(below(stream, place, place + 1))
        order[place] = order[other]
        order[other] = place


def sweep_orders(keys: np.ndarray, sweep: int, units: int) -> np.ndarray:
    """The (batch, units) update orders of one asynchronous sweep."""
    orders = np.empty((len(keys), units), np.int32)
    for key, order in zip(keys, orders, strict=True):
        permutation(key, sweep, order)
    return orders

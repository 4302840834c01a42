"""The random streams of `engine/rng.py`, for kernels."""

import triton
import triton.language as tl

_GOLDEN = tl.constexpr(0x9E3779B97F4A7C15)
_FIRST_MIX = tl.constexpr(0xBF58476D1CE4E5B9)
_SECOND_MIX = tl.constexpr(0x94D049BB133111EB)
_ONE_STEP = tl.constexpr(2.0**-53)


@triton.jit
def draw(key: tl.tensor, counter: tl.tensor) -> tl.tensor:
    bits = key + (tl.cast(counter, tl.uint64) + 1) * _GOLDEN
    bits = (bits ^ (bits >> 30)) * _FIRST_MIX
    bits = (bits ^ (bits >> 27)) * _SECOND_MIX
    return bits ^ (bits >> 31)


@triton.jit
def below(key: tl.tensor, counter: tl.tensor, bound: tl.tensor) -> tl.tensor:
    uniform = (draw(key, counter) >> 11).to(tl.float64) * _ONE_STEP
    return (uniform * bound.to(tl.float64)).to(tl.int32)


# The rows of int32 that `shuffle` needs, each as long as the permutation.
SHUFFLE_ROWS = tl.constexpr(5)


@triton.jit
def shuffle(stream: tl.tensor, units: tl.tensor, rows: tl.tensor, TILE: tl.constexpr) -> None:
    """Put `permutation`'s order in the first of `rows`, and the place of each unit in the second.

    Step p of that shuffle picks a place up to p, moves what is there to place p, and puts unit p
    there. So just before a given step, a place holds the last unit that picked it; or, if none did,
    what the place that it picked held just before its own step. Each place follows this chain back
    by itself. TILE is at least the program's threads, so that no two threads share an exchange.
    """
    ranks = rows + units
    picks = ranks + units
    # For each place, a linked list of the steps that pick it, in any order.
    heads = picks + units
    links = heads + units
    for start in range(0, units, TILE):
        places = start + tl.arange(0, TILE)
        tl.store(heads + places, -1, places < units)
    tl.debug_barrier()
    for start in range(0, units, TILE):
        places = start + tl.arange(0, TILE)
        inside = places < units
        picked = below(stream, places, places + 1)
        tl.store(picks + places, picked, inside)
        following = tl.atomic_xchg(heads + picked, places, inside, sem="relaxed")
        tl.store(links + places, following, inside)
    tl.debug_barrier()
    for start in range(0, units, TILE):
        places = start + tl.arange(0, TILE)
        inside = places < units
        spot, before = places, tl.zeros((TILE,), tl.int32) + units
        unit = tl.where(inside, -1, 0)
        step = tl.load(heads + spot, inside, other=-1)
        while tl.max(((step >= 0) | (unit < 0)).to(tl.int32), 0) != 0:
            unit = tl.where((step < before) & (step > unit), step, unit)
            goes_back = (step < 0) & (unit < 0)
            before = tl.where(goes_back, spot, before)
            spot = tl.where(goes_back, tl.load(picks + spot, goes_back, other=0), spot)
            onward = tl.where(goes_back, spot, units + step)
            step = tl.load(heads + onward, goes_back | (step >= 0), other=-1)
        tl.store(rows + places, unit, inside)
        tl.store(ranks + unit, places, inside)
    tl.debug_barrier()

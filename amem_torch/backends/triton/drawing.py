"""Launches of the kernels that draw patterns and probes."""

import math
from fractions import Fraction

import numpy as np
import torch
import triton

from amem_torch.backends.triton import drawing_kernels
from amem_torch.backends.triton.device import upload, with_warps
from amem_torch.core.corruption import MOST_REDRAWS, Corruption, NoiseKind
from amem_torch.core.network import Array
from amem_torch.core.patterns import Patterns

# A probe of this many fills the registers of one program.
MOST_UNITS = 2**18
_TILE = 512
_FEWEST_WORDS = 32
_WORDS_PER_WARP = 256


def random_patterns(
    keys: np.ndarray, loads: np.ndarray, units: int, bias: float, device: torch.device
) -> Patterns:
    batch, rows = len(keys), int(loads.max())
    bits: Array = torch.zeros((batch, rows, units), dtype=torch.int8, device=device)
    bar = np.array([math.ceil(Fraction(bias) * 2**53)], np.int64)
    tables = (upload(table, device) for table in (keys, loads, bar))
    drawing_kernels.draw_patterns[(batch * rows,)](
        *tables, bits, units, rows, TILE=_TILE, **with_warps(4)
    )
    return Patterns(bits, loads)


def suits(damage: Corruption, units: int) -> bool:
    return damage.noise_kind != NoiseKind.PATCH and units <= MOST_UNITS


def damaged(
    damage: Corruption, bits: torch.Tensor, loads: np.ndarray, keys: np.ndarray
) -> torch.Tensor:
    (batch, rows, units), columns, device = bits.shape, damage.targets.shape[1], bits.device
    stored = _packed(bits)
    probes = stored.new_zeros((batch, columns, stored.shape[2]))
    recipes = np.stack([damage.targets, damage.amounts, damage.numbers], 2, dtype=np.int64)
    words = max(_FEWEST_WORDS, triton.next_power_of_2(stored.shape[2]))
    drawing_kernels.damage_patterns[(batch * columns,)](
        upload(keys, device),
        stored,
        *(upload(table, device) for table in (loads, damage.counts, recipes)),
        probes,
        units,
        rows,
        columns,
        MOST_REDRAWS * damage.avoid_others,
        int(damage.noise_kind == NoiseKind.FLIP),
        WORDS=words,
        **with_warps(words // _WORDS_PER_WARP),
    )
    return _unpacked(probes, units)


def _packed(bits: torch.Tensor) -> torch.Tensor:
    """int64 (..., words), 64 units to a word."""
    on = torch.nn.functional.pad((bits > 0).view(torch.uint8), (0, -bits.shape[-1] % 64))
    shifts = torch.arange(8, dtype=torch.uint8, device=bits.device)
    return (on.unflatten(-1, (-1, 8)) << shifts).sum(-1, dtype=torch.uint8).view(torch.int64)


def _unpacked(words: torch.Tensor, units: int) -> torch.Tensor:
    shifts = torch.arange(8, dtype=torch.int8, device=words.device)
    on = (words.view(torch.int8)[..., None] >> shifts).flatten(-2)[..., :units] & 1
    return on.mul_(2).sub_(1)

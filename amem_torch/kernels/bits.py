"""Counting and transposing the bits of int16 vectors."""

from typing import Any

import numpy as np
from llvmlite import ir

from amem_torch.kernels import simd
from amem_torch.kernels.compiled import inlined
from amem_torch.kernels.simd import Width, call_llvm, lanewise, operation

_shift_left, _shift_right = lanewise("shl"), lanewise("lshr")


@operation
def count_by_byte(vector: Any) -> Any:
    """The set bits of each byte. Adding the bytes up last saves a third of `simd.popcount`."""
    octets = ir.VectorType(ir.IntType(8), 2 * vector.lanes)
    name = f"llvm.ctpop.v{octets.count}i8"
    return vector, lambda b, bits: b.bitcast(
        call_llvm(b, name, octets, b.bitcast(bits, octets)), vector.llvm
    )


@inlined
def sum_bytes(vector: Any) -> Any:
    return simd.add(_shift_right(vector, 8), simd.bit_and(vector, 0xFF))


@inlined
def _swap_corners(
    source: np.ndarray, target: np.ndarray, start: int, size: int, mask: int, width: Width
) -> None:
    lanes = simd.lanes_of(width)
    for pair in range(8):
        upper = start + (pair + (pair & -size)) * lanes
        first, second = (
            simd.load(source, upper, width),
            simd.load(source, upper + size * lanes, width),
        )
        differing = simd.bit_and(simd.bit_xor(_shift_right(first, size), second), mask)
        simd.store(target, upper, simd.bit_xor(first, _shift_left(differing, size)))
        simd.store(target, upper + size * lanes, simd.bit_xor(second, differing))


@inlined
def transpose(source: np.ndarray, target: np.ndarray, start: int, width: Width) -> None:
    """Bit j of the ith int16 vector from `start` becomes bit i of the jth."""
    _swap_corners(source, target, start, 8, 0x00FF, width)
    for size, mask in ((4, 0x0F0F), (2, 0x3333), (1, 0x5555)):
        _swap_corners(target, target, start, size, mask, width)

"""The inner loop of recall, written in LLVM's instructions. Kernels import it as `jit.sums`."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from amem_torch.jit import GROUP
from amem_torch.jit.vectors import (
    I32,
    I64,
    Mask,
    Vector,
    address_of,
    call_llvm,
    cpu_has,
    flags_of,
    operation,
    resize,
    splat,
)


class _Sums:
    """Emits `sum_where` in its plain form."""

    def __init__(self, builder: Any, kind: Vector) -> None:
        self.builder, self.kind, self.mask = builder, kind, Mask(kind.lanes, loaded=True)

    def added(self, sums: Any, value: Any, bits: Any) -> Any:
        builder = self.builder
        more = builder.add(sums, splat(builder, value, self.kind))
        return builder.select(flags_of(builder, bits, self.mask, self.kind), more, sums)

    def finished(self, sums: Any) -> Any:
        return sums


class _Avx2Sums(_Sums):
    """Emits `sum_where` for 16-bit lanes, in three instructions a register: and, sign, add.

    The mask is repeated across a register as it is, so the lanes are out of order until the end. A
    lane's one bit gives the value its sign, which for the top bit is a minus.
    """

    def _bit_of(self, lane: int) -> tuple[int, int]:
        """Which 16-bit piece of the mask, and which bit of that."""
        bit, piece = divmod(lane, self.kind.lanes // GROUP)
        return piece, bit

    def added(self, sums: Any, value: Any, bits: Any) -> Any:
        builder, part, parts = self.builder, Vector(16, GROUP), []
        size = self.mask.lanes
        copies = splat(builder, resize(builder, bits, size, 64, I64), Vector(size, 256 // size))
        copies, value = builder.bitcast(copies, part.llvm), splat(builder, value, part)
        for first in range(0, self.kind.lanes, GROUP):
            own = part.llvm([1 << self._bit_of(first + lane)[1] for lane in range(GROUP)])
            signs = builder.and_(copies, own)
            parts.append(call_llvm(builder, "llvm.x86.avx2.psign.w", part.llvm, value, signs))
        while len(parts) > 1:
            lanes = 2 * parts[0].type.count
            both = ir.VectorType(I32, lanes)(list(range(lanes)))
            parts = [
                builder.shuffle_vector(*parts[i : i + 2], both) for i in range(0, len(parts), 2)
            ]
        return builder.add(sums, parts[0])

    def finished(self, sums: Any) -> Any:
        lanes = range(self.kind.lanes)
        signs = self.kind.llvm([-1 if self._bit_of(lane)[1] == 15 else 1 for lane in lanes])
        order = ir.VectorType(I32, len(lanes))(sorted(lanes, key=self._bit_of))
        sums = self.builder.mul(sums, signs)
        return self.builder.shuffle_vector(sums, sums, order)


@operation
def sum_where(like: Any, values: Any, places: Any, masks: Any, start: Any, end: Any) -> Any:
    """In each lane, the sum of values[i] over the i whose mask, masks[places[i]], has that lane.

    i runs from `start` up to `end`. The result has the type of the vector `like`.
    """
    has_signs = cpu_has("avx2") and not cpu_has("avx512bw")
    form = _Avx2Sums if has_signs and like.bits == 16 and like.lanes in (16, 32, 64) else _Sums

    def emit(builder: Any, _: Any, numbers: Any, indices: Any, data: Any, *span: Any) -> Any:
        def integer(array: Any, index: Any) -> Any:
            number = builder.load(builder.gep(array, [index], inbounds=True))
            return resize(builder, number, number.type.width, 64, I64)

        sums, so_far = form(builder, like), cgutils.alloca_once_value(builder, like.llvm(None))
        with cgutils.for_range_slice(builder, span[0], span[1], I64(1)) as (index, _):
            address = address_of(builder, data, integer(indices, index), sums.mask.llvm)
            value, bits = integer(numbers, index), builder.load(address, align=1)
            builder.store(sums.added(builder.load(so_far), value, bits), so_far)
        return sums.finished(builder.load(so_far))

    return like, emit

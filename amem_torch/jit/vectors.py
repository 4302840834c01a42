"""SIMD vectors of integers for Numba kernels, which import this module as `jit.simd`.

These are LLVM's portable vector types, so one source compiles to AVX-512, AVX2, SSE or NEON.
Offsets count elements of a C-contiguous array as if it were flat, and are not checked.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, register_model

from amem_torch.jit import GROUP, Width, inlined, kernel

I1, I32, I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)
_SIGN_INSTRUCTIONS = {
    (8, 16): "ssse3.psign.b.128",
    (8, 32): "avx2.psign.b",
    (16, 16): "avx2.psign.w",
}


class Vector(types.Type):
    """Numba's type for a vector of signed integers, one in each lane."""

    def __init__(self, bits: int, lanes: int) -> None:
        self.bits, self.lanes = bits, lanes
        self.element = ir.IntType(bits)
        self.llvm = ir.VectorType(self.element, lanes)
        super().__init__(f"Vector{bits}x{lanes}")


class Mask(types.Type):
    """Numba's type for a bit in each lane. It is `loaded` if read from memory, not compared."""

    def __init__(self, lanes: int, loaded: bool = False) -> None:
        self.lanes, self.loaded = lanes, loaded
        self.llvm = ir.IntType(lanes)
        super().__init__(f"{'Loaded' * loaded}Mask{lanes}")


@register_model(Vector)
@register_model(Mask)
class _Model(models.PrimitiveModel):
    """Tells Numba to hold a Vector or a Mask as its LLVM type."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.llvm)


def operation(define: Callable[..., Any]) -> Any:
    """Make an intrinsic from a function of argument types that returns (result type, emitter)."""

    def typer(*kinds: Any) -> Any:
        result, emit = define(*kinds)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.data_model_manager[kind].get(builder, value, "data")
                if isinstance(kind, types.Array)
                else context.cast(builder, value, kind, types.int64)
                if isinstance(kind, types.Integer)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            emitted = emit(builder, *plain)
            return context.get_dummy_value() if result is types.none else emitted

        return result(*kinds), generate

    # Numba reads the number of arguments from the function's signature.
    by_arity: dict[int, Callable[..., Any]] = {
        0: lambda _: typer(),
        1: lambda _, a: typer(a),
        2: lambda _, a, b: typer(a, b),
        3: lambda _, a, b, c: typer(a, b, c),
        4: lambda _, a, b, c, d: typer(a, b, c, d),
        6: lambda _, a, b, c, d, e, f: typer(a, b, c, d, e, f),
    }
    wrapper = by_arity[define.__code__.co_argcount]
    wrapper.__name__ = define.__name__
    return intrinsic(wrapper)


def address_of(builder: Any, data: Any, offset: Any, llvm: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset], inbounds=True), llvm.as_pointer())


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of the LLVM intrinsic of that name."""
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def resize(builder: Any, value: Any, bits: int, wanted: int, llvm: Any) -> Any:
    """Truncate or sign-extend from `bits` to `wanted` bits."""
    if bits == wanted:
        return value
    return builder.trunc(value, llvm) if bits > wanted else builder.sext(value, llvm)


def splat(builder: Any, value: Any, kind: Vector) -> Any:
    """A vector with one integer in every lane."""
    element = resize(builder, value, 64, kind.bits, kind.element)
    single = builder.insert_element(kind.llvm(ir.Undefined), element, I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(I32, kind.lanes)(None))


@operation
def at(array: Any, offset: Any) -> Any:
    """Read one integer as an int64, without the test for negative indices."""
    bits = array.dtype.bitwidth
    return types.int64, lambda b, data, i: resize(b, b.load(b.gep(data, [i])), bits, 64, I64)


@operation
def put(array: Any, offset: Any, value: Any) -> Any:
    """Write one integer, without the test for negative indices."""
    bits = array.dtype.bitwidth
    return types.none, lambda b, data, i, v: b.store(
        resize(b, v, 64, bits, ir.IntType(bits)), b.gep(data, [i])
    )


@operation
def increment(counter: Any) -> Any:
    """Add 1 to an int64 (1,) that threads share, and return what it held."""
    return types.int64, lambda b, data: b.atomic_rmw("add", data, I64(1), "monotonic")


@operation
def keep_rolled() -> Any:
    """Stop LLVM from unrolling the loop that holds this, which costs more than it saves in some."""
    nothing = ir.FunctionType(ir.VoidType(), [])
    return types.none, lambda b: b.asm(nothing, "", "", [], side_effect=True)


@operation
def prefetch(array: Any, offset: Any) -> Any:
    """Prefetch into the L2 cache, which can wait on more misses at once than L1."""

    def emit(builder: Any, data: Any, index: Any) -> None:
        address = builder.bitcast(builder.gep(data, [index]), ir.IntType(8).as_pointer())
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(2), I32(1))

    return types.none, emit


@operation
def load(array: Any, offset: Any, width: Any) -> Any:
    """Read a vector of the array's element type."""
    kind = Vector(array.dtype.bitwidth, GROUP * len(width))
    return kind, lambda b, data, i, _: b.load(address_of(b, data, i, kind.llvm), align=1)


@operation
def load_mask(array: Any, offset: Any, width: Any) -> Any:
    """Read consecutive bits as a mask."""
    kind = Mask(GROUP * len(width), loaded=True)
    return kind, lambda b, data, i, _: b.load(address_of(b, data, i, kind.llvm), align=1)


@operation
def store(array: Any, offset: Any, value: Any) -> Any:
    return types.none, lambda b, data, i, v: b.store(v, address_of(b, data, i, value.llvm), align=1)


@operation
def store_first(array: Any, offset: Any, value: Any, count: Any) -> Any:
    """Write no more than the first `count` lanes."""

    def emit(builder: Any, data: Any, index: Any, vector: Any, wanted: Any) -> None:
        with builder.if_else(builder.icmp_signed(">=", wanted, I64(value.lanes))) as (whole, part):
            with whole:
                builder.store(vector, address_of(builder, data, index, value.llvm), align=1)
            with part:
                spare = cgutils.alloca_once(builder, value.llvm)
                builder.store(vector, spare)
                cgutils.raw_memcpy(
                    builder, builder.gep(data, [index]), spare, wanted, value.bits // 8
                )

    return types.none, emit


@operation
def zeros(dtype: Any, width: Any) -> Any:
    """A zero vector of the element type `dtype`: a NumPy integer type, or an array of one."""
    element = dtype.dtype if isinstance(dtype, types.Array) else dtype.instance_type
    kind = Vector(element.bitwidth, GROUP * len(width))
    return kind, lambda *_: kind.llvm(None)


def _conformed(builder: Any, value: Any, kind: Any, like: Vector) -> Any:
    """Convert a vector or an integer to the type `like`."""
    if isinstance(kind, Vector):
        return resize(builder, value, kind.bits, like.bits, like.llvm)
    return splat(builder, value, like)


def _lanewise(instruction: str) -> Any:
    """Make an operation on each lane. The right operand is converted to the type of the left.

    `instruction` names a method of LLVM's builder, or one of its intrinsics.
    """

    def define(left: Any, right: Any) -> Any:
        def emit(builder: Any, first: Any, second: Any) -> Any:
            if isinstance(left, Vector):
                second = _conformed(builder, second, right, left)
            if instruction.startswith("llvm."):
                name = f"{instruction}.v{left.lanes}i{left.bits}"
                return call_llvm(builder, name, left.llvm, first, second)
            return getattr(builder, instruction)(first, second)

        return left, emit

    define.__name__ = instruction
    return operation(define)


def _comparison(relation: str, name: str) -> Any:
    """Make a signed comparison of a vector with a vector or an integer, which gives a mask."""

    def define(left: Any, right: Any) -> Any:
        kind = Mask(left.lanes)
        return kind, lambda b, first, second: b.bitcast(
            b.icmp_signed(relation, first, _conformed(b, second, right, left)), kind.llvm
        )

    define.__name__ = name
    return operation(define)


def _reduction(name: str) -> Any:
    """Make an operation that reduces a vector's lanes to one int64."""

    def define(vector: Any) -> Any:
        function = f"llvm.vector.reduce.{name}.v{vector.lanes}i{vector.bits}"
        return types.int64, lambda b, value: resize(
            b, call_llvm(b, function, vector.element, value), vector.bits, 64, I64
        )

    define.__name__ = name
    return operation(define)


add, subtract, multiply = _lanewise("add"), _lanewise("sub"), _lanewise("mul")
bit_and, bit_or, bit_xor = _lanewise("and_"), _lanewise("or_"), _lanewise("xor")
shift_left, shift_right = _lanewise("shl"), _lanewise("lshr")
minimum, maximum = _lanewise("llvm.smin"), _lanewise("llvm.smax")
add_unsigned_saturating = _lanewise("llvm.uadd.sat")
less, greater = _comparison("<", "less"), _comparison(">", "greater")
equal = _comparison("==", "equal")
smallest, largest, total = _reduction("smin"), _reduction("smax"), _reduction("add")


def cpu_has(feature: str) -> bool:
    """Whether the CPU that Numba compiles for has a feature, such as avx2."""
    return f"+{feature}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def _spread(builder: Any, bits: Any, like: Vector) -> Any:
    """Copy to each lane the piece of the mask that holds its bit, and test that bit."""
    size = min(like.bits, like.lanes)
    pieces = builder.bitcast(bits, ir.VectorType(ir.IntType(size), like.lanes // size))
    if size < like.bits:
        pieces = builder.zext(pieces, ir.VectorType(like.element, 1))
    indices = ir.VectorType(I32, like.lanes)([lane // size for lane in range(like.lanes)])
    own = like.llvm([1 << lane % size for lane in range(like.lanes)])
    copies = builder.shuffle_vector(pieces, pieces, indices)
    return builder.icmp_unsigned("==", builder.and_(copies, own), own)


def flags_of(builder: Any, bits: Any, mask: Mask, like: Vector) -> Any:
    """A mask as a vector of booleans, to select between vectors of the type `like`."""
    # Without AVX-512, LLVM would take a wide mask apart one bit at a time.
    is_slow = mask.lanes > 32 or mask.lanes == like.bits == 16
    if mask.loaded and is_slow and not cpu_has("avx512bw"):
        return _spread(builder, bits, like)
    return builder.bitcast(bits, ir.VectorType(I1, mask.lanes))


@operation
def select(mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the mask's lanes and `other`, a vector or an integer, in the rest."""
    return chosen, lambda b, bits, first, second: b.select(
        flags_of(b, bits, mask, chosen), first, _conformed(b, second, other, chosen)
    )


@operation
def popcount(value: Any) -> Any:
    """The set bits of each lane of a vector, or of a 64-bit integer."""
    if isinstance(value, Vector):
        name = f"llvm.ctpop.v{value.lanes}i{value.bits}"
        return value, lambda b, bits: call_llvm(b, name, value.llvm, bits)
    return types.int64, lambda b, bits: call_llvm(b, "llvm.ctpop.i64", I64, bits)


@operation
def first_lane(mask: Any) -> Any:
    """The lowest lane in the mask, or the number of lanes if it is empty."""

    def emit(builder: Any, bits: Any) -> Any:
        lane = call_llvm(builder, f"llvm.cttz.i{mask.lanes}", mask.llvm, bits, I1(0))
        return resize(builder, lane, mask.lanes, 64, I64)

    return types.int64, emit


@operation
def is_empty(mask: Any) -> Any:
    return types.boolean, lambda b, bits: b.icmp_unsigned("==", bits, mask.llvm(0))


@operation
def as_word(mask: Any) -> Any:
    """A mask of at most 64 lanes as an integer."""
    return types.int64, lambda b, bits: bits if mask.lanes == 64 else b.zext(bits, I64)


@operation
def as_mask(word: Any) -> Any:
    """The low 16 bits of an integer."""
    return Mask(GROUP, loaded=True), lambda b, bits: b.trunc(bits, ir.IntType(GROUP))


@inlined
def lanes_of(width: Width) -> int:
    return GROUP * len(width)


@kernel
def aligned_zeros(count: int, dtype: Any) -> np.ndarray:
    """Scratch that starts on a cache line, so that no vector straddles two."""
    buffer = np.zeros(count + 64, dtype)
    skip = (-np.int64(buffer.ctypes.data) & 63) // buffer.itemsize
    return buffer[skip : skip + count]


@operation
def count_by_byte(vector: Any) -> Any:
    """Count the set bits of each byte. Adding the bytes up last saves a third of `popcount`."""
    octets = ir.VectorType(ir.IntType(8), 2 * vector.lanes)
    name = f"llvm.ctpop.v{octets.count}i8"
    return vector, lambda b, bits: b.bitcast(
        call_llvm(b, name, octets, b.bitcast(bits, octets)), vector.llvm
    )


@operation
def sum_bytes(vector: Any) -> Any:
    """Add the two bytes of each int16 lane."""
    return vector, lambda b, bits: b.add(
        b.lshr(bits, splat(b, I64(8), vector)), b.and_(bits, splat(b, I64(0xFF), vector))
    )


@operation
def dot_bytes(unsigned: Any, signed: Any) -> Any:
    """In each int16 lane, the sum of the two products of bytes. It must fit the lane."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        for lanes, feature, name in (
            (16, "avx2", "llvm.x86.avx2.pmadd.ub.sw"),
            (32, "avx512bw", "llvm.x86.avx512.pmaddubs.w.512"),
        ):
            if signed.lanes == lanes and cpu_has(feature):
                octets = [
                    builder.bitcast(each, Vector(8, 2 * lanes).llvm) for each in (left, right)
                ]
                return call_llvm(builder, name, signed.llvm, *octets)
        eight, low_byte = splat(builder, I64(8), signed), splat(builder, I64(0xFF), signed)
        low = builder.ashr(builder.shl(right, eight), eight)
        high = builder.mul(builder.lshr(left, eight), builder.ashr(right, eight))
        return builder.add(builder.mul(builder.and_(left, low_byte), low), high)

    return signed, emit


@operation
def times_sign(vector: Any, signs: Any) -> Any:
    """Negate the lanes in which the vector `signs` is negative. None of those may be 0."""

    def emit(builder: Any, values: Any, others: Any) -> Any:
        name = _SIGN_INSTRUCTIONS.get((vector.bits, vector.lanes))
        if name and vector == signs and cpu_has("avx2"):
            return call_llvm(builder, f"llvm.x86.{name}", vector.llvm, values, others)
        is_negative = builder.icmp_signed("<", others, signs.llvm(None))
        return builder.select(is_negative, builder.sub(vector.llvm(None), values), values)

    return vector, emit


@operation
def transpose(source: Any, shift: Any, target: Any, start: Any, step: Any, width: Any) -> Any:
    """Transpose 16 × 16 bits in each lane.

    Bit `shift` + j of the ith vector of `source` becomes bit i of the int16 vector at
    `start` + j × `step` of `target`.
    """
    wide, kind = (Vector(bits, GROUP * len(width)) for bits in (source.dtype.bitwidth, 16))

    def emit(
        b: Any, read: Any, skipped: Any, written: Any, first: Any, stride: Any, _: Any
    ) -> None:
        rows = []
        for row in range(GROUP):
            words = b.load(address_of(b, read, I64(row * wide.lanes), wide.llvm), align=1)
            rows.append(b.trunc(b.lshr(words, splat(b, skipped, wide)), kind.llvm))
        # Each step swaps the off-diagonal squares of `size` × `size` bits.
        for size, bits in ((8, 0x00FF), (4, 0x0F0F), (2, 0x3333), (1, 0x5555)):
            by, mask = splat(b, I64(size), kind), splat(b, I64(bits), kind)
            for upper in (row for row in range(GROUP) if not row & size):
                differing = b.and_(b.xor(b.lshr(rows[upper], by), rows[upper + size]), mask)
                rows[upper] = b.xor(rows[upper], b.shl(differing, by))
                rows[upper + size] = b.xor(rows[upper + size], differing)
        for row, value in enumerate(rows):
            place = b.add(first, b.mul(stride, I64(row)))
            b.store(value, address_of(b, written, place, kind.llvm), align=1)

    return types.none, emit

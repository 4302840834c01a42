"""SIMD vectors of float64 for Numba kernels, which import this module as `jit.reals`.

Each lane rounds as a scalar would: nothing is reordered or fused, so results are the same on every
CPU. `lanes` is a tuple with an entry for each lane. A vector of one lane is a plain float, so that
LLVM can vectorise the loop around it. Indices count whole vectors in a C-contiguous array, and are
not checked.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from amem_torch.jit.vectors import I32, I64, Vector, address_of, call_llvm, operation, resize


class Reals(types.Type):
    """Numba's type for a vector of float64. Two of them take +, -, * and /."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self.llvm = lanes, ir.VectorType(ir.DoubleType(), lanes)
        super().__init__(f"Reals{lanes}")


register_model(Reals)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def _define(symbol: Any, instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        return left if isinstance(left, Reals) and left == right else None

    type_callable(symbol)(lambda _: result)
    lower_builtin(symbol, Reals, Reals)(
        lambda _context, builder, _signature, values: getattr(builder, instruction)(*values)
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _kind_of(lanes: int) -> tuple[Any, Any]:
    """Numba's type and LLVM's for so many lanes."""
    return (types.float64, ir.DoubleType()) if lanes == 1 else (Reals(lanes), Reals(lanes).llvm)


def _suffix(kind: Any) -> str:
    """How LLVM's intrinsics name the type."""
    return f"v{kind.lanes}f64" if isinstance(kind, Reals) else "f64"


def _address(builder: Any, data: Any, index: Any, llvm: Any) -> Any:
    return address_of(builder, data, builder.mul(index, I64(getattr(llvm, "count", 1))), llvm)


@operation
def at(array: Any, index: Any, lanes: Any) -> Any:
    """Read a vector. From an array of integers it is one of `simd`."""
    kind, llvm = _kind_of(len(lanes))
    if array.dtype in types.integer_domain:
        kind = Vector(array.dtype.bitwidth, len(lanes))
        llvm = kind.llvm
    return kind, lambda b, data, i, _: b.load(_address(b, data, i, llvm), align=1)


@operation
def put(array: Any, index: Any, value: Any) -> Any:
    return types.none, lambda b, data, i, v: b.store(v, _address(b, data, i, v.type), align=1)


@operation
def full(value: Any, lanes: Any) -> Any:
    """A vector with one float in every lane."""
    kind, llvm = _kind_of(len(lanes))

    def emit(builder: Any, number: Any, _: Any) -> Any:
        if len(lanes) == 1:
            return number
        single = builder.insert_element(llvm(ir.Undefined), number, I32(0))
        return builder.shuffle_vector(single, single, ir.VectorType(I32, len(lanes))(None))

    return kind, emit


@operation
def of_integers(vector: Any) -> Any:
    """A vector of `simd` as floats. Its lanes must fit 32 bits, which AVX2 can convert."""
    kind, llvm = _kind_of(vector.lanes)

    def emit(builder: Any, integers: Any) -> Any:
        narrow = resize(builder, integers, vector.bits, 32, ir.VectorType(I32, vector.lanes))
        return builder.sitofp(builder.bitcast(narrow, I32) if vector.lanes == 1 else narrow, llvm)

    return kind, emit


@operation
def sqrt(value: Any) -> Any:
    name = f"llvm.sqrt.{_suffix(value)}"
    return value, lambda b, number: call_llvm(b, name, number.type, number)


@operation
def copysign(size: Any, sign: Any) -> Any:
    name = f"llvm.copysign.{_suffix(size)}"
    return size, lambda b, first, second: call_llvm(b, name, first.type, first, second)


@operation
def total(vector: Any) -> Any:
    """The sum of the lanes, from first to last."""
    return types.float64, lambda b, value: functools.reduce(
        b.fadd, [b.extract_element(value, I32(lane)) for lane in range(vector.lanes)]
    )


@operation
def gather_pairs(pairs: Any, indices: Any) -> Any:
    """The two columns of pairs[indices], for a vector of 1 or 4 indices. `pairs` is (count, 2)."""
    kind, llvm = _kind_of(indices.lanes)

    def emit(builder: Any, data: Any, places: Any) -> Any:
        def pair(lane: int) -> Any:
            index = builder.extract_element(places, I32(lane))
            index = resize(builder, index, indices.bits, 64, I64)
            return builder.load(_address(builder, data, index, Reals(2).llvm), align=1)

        def mixed(first: Any, second: Any, *order: int) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(I32, 4)(order))

        if indices.lanes == 1:
            columns = [builder.extract_element(pair(0), I32(column)) for column in (0, 1)]
        else:
            even, odd = (mixed(pair(lane), pair(lane + 2), 0, 1, 2, 3) for lane in (0, 1))
            columns = [mixed(even, odd, 0, 4, 2, 6), mixed(even, odd, 1, 5, 3, 7)]
        return cgutils.pack_array(builder, columns, llvm)

    return types.UniTuple(kind, 2), emit

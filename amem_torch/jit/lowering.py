"""Short LLVM code for what kernels do most, with the same meaning as Numba's own.

Numba compiles `min`, `max`, `np.empty` and `np.zeros` as functions of their own for each signature,
and spends about fifty instructions on an element of an array. The time to compile grows with both.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils, ir, ir_utils, lowering, types
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic
from numba.np import arrayobj


def _extreme(relation: Callable[[Any, Any], Any]) -> Any:
    """Make `min` or `max` of two numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return do_minmax(context, builder, signature.args, values, relation)

    def extreme(typing: Any, first: Any, second: Any) -> Any:
        return typing.unify_types(first, second)(first, second), emit

    return intrinsic(extreme)


def _allocation(is_zeroed: bool) -> Any:
    """Make `np.empty` or `np.zeros` of a shape and a type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, shape = arrayobj._parse_empty_args(context, builder, signature, values)
        array = arrayobj._empty_nd_impl(context, builder, kind, shape)
        if is_zeroed:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return array._getvalue()

    def allocate(_: Any, shape: Any, dtype: Any) -> Any:
        return types.Array(parse_dtype(dtype), parse_shape(shape), "C")(shape, dtype), emit

    return intrinsic(allocate)


_REPLACEMENTS: dict[Any, Any] = {
    min: _extreme(operator.lt),
    max: _extreme(operator.gt),
    np.empty: _allocation(is_zeroed=False),
    np.zeros: _allocation(is_zeroed=True),
}


def replace_calls(function: Any) -> None:
    """Make a function's calls of those four with two arguments, in Numba's IR, call ours."""
    for block in function.blocks.values():
        assignments = {each.target.name: each for each in block.find_insts(ir.Assign)}
        for call in block.find_exprs("call"):
            source = assignments.get(call.func.name)
            is_plain = len(call.args) == 2 and not call.kws and not call.vararg
            if source and call.func.is_temp and is_plain:
                callee = _global_value(function, source.value)
                if callable(callee) and callee in _REPLACEMENTS:
                    source.value = ir.Global(callee.__name__, _REPLACEMENTS[callee], call.loc)


def _global_value(function: Any, node: Any) -> Any:
    """The value of a global or of its attribute, or else None."""
    if isinstance(node, ir.Expr) and node.op == "getattr":
        owner = ir_utils.guard(ir_utils.get_definition, function, node.value)
        return getattr(_global_value(function, owner), node.attr, None)
    return node.value if isinstance(node, ir.Global) else None


def _is_element(array: Any, index: Any) -> bool:
    """Whether the types are a C-contiguous array of numbers and an integer for each axis."""
    indices: Any = index if isinstance(index, types.BaseTuple) else (index,)
    return (
        isinstance(array, types.Array)
        and isinstance(array.dtype, types.Integer | types.Float)
        and array.layout == "C"
        and array.aligned
        and array.ndim == len(indices) > 0
        and all(isinstance(each, types.Integer) for each in indices)
    )


class Lower(lowering.Lower):
    """Turns Numba's IR into LLVM's."""

    def lower_getitem(self, kind: Any, node: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_direct(array, index):
            return super().lower_getitem(kind, node, array, index, signature)
        value = self.builder.load(self._address(array, index))
        return self.context.cast(self.builder, value, signature.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._is_direct(array, index):
            return super().lower_setitem(array, index, value, signature)
        element = self._cast_var(value, self.typeof(array.name).dtype)
        return self.builder.store(element, self._address(array, index))

    def _is_direct(self, array: Any, index: Any) -> bool:
        kinds = self.typeof(array.name), self.typeof(index.name)
        return _is_element(*kinds) and not self.context.enable_boundscheck

    def _address(self, array: Any, index: Any) -> Any:
        """The address of an element. A negative index counts from the end."""
        builder, kind, indices = self.builder, self.typeof(index.name), self.loadvar(index.name)
        model = self.context.data_model_manager[self.typeof(array.name)]
        whole, offset = self.loadvar(array.name), None
        is_tuple = isinstance(kind, types.BaseTuple)
        for axis, own in enumerate(kind if is_tuple else (kind,)):
            place = builder.extract_value(indices, axis) if is_tuple else indices
            place = self.context.cast(builder, place, own, types.intp)
            size = builder.extract_value(whole, [model.get_field_position("shape"), axis])
            if own.signed:
                is_negative = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(is_negative, builder.add(place, size), place)
            offset = place if offset is None else builder.add(builder.mul(offset, size), place)
        return builder.gep(model.get(builder, whole, "data"), [offset])

"""Short LLVM code for what kernels do most, with the same meaning as Numba's own.

Numba compiles `min`, `max`, `np.empty` and `np.zeros` as functions of their own for each signature,
and spends fifty instructions or more on an element of an array, a loop or a call. LLVM takes nearly
all of them out again, but the time to compile grows with their number.
"""

import functools
import operator
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba.core import cgutils, ir, ir_utils, lowering, types
from numba.core.datamodel import ArgPacker, models
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic
from numba.np import arrayobj

_NUMBER = types.Integer | types.Float
_ARRAY_FIELDS = 7
_NEXT_INDEX = types.Pair(types.int64, types.boolean)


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
        # Numba would compile two more functions, to look up the allocator of a subclass of array.
        direct = context.subtarget()
        direct.compile_internal = lambda *call: context.nrt.meminfo_alloc_aligned(
            builder, *call[-1][1:]
        )
        array = arrayobj._empty_nd_impl(direct, builder, kind, shape)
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
ALLOCATIONS = (np.empty, np.zeros, _REPLACEMENTS[np.empty], _REPLACEMENTS[np.zeros])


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


def _start_loop(builder: Any, span: Any) -> Any:
    """Numba's iterator over a range with a step of 1: &index, stop, step and &count."""
    start, stop, step = (builder.extract_value(span, field) for field in range(3))
    index = cgutils.alloca_once_value(builder, start)
    count = cgutils.alloca_once_value(builder, builder.sub(stop, start))
    return cgutils.make_anonymous_struct(builder, [index, stop, step, count])


def _advance_loop(builder: Any, iterator: Any) -> Any:
    """The next index of such a range, and whether there is one."""
    index, stop = builder.extract_value(iterator, 0), builder.extract_value(iterator, 1)
    value = builder.load(index)
    builder.store(builder.add(value, value.type(1), flags=["nsw"]), index)
    return cgutils.make_anonymous_struct(builder, [value, builder.icmp_signed("<", value, stop)])


class _WholeArguments(tuple):
    """The argument types of an `inlined` function, which takes each array or tuple as one value."""


def _argument_packer(manager: Any, kinds: Any) -> Any:
    """Numba's own takes every argument apart, to suit any calling convention."""

    def whole(kind: Any) -> Any:
        if isinstance(kind, types.Array | types.BaseTuple):
            return models.PrimitiveModel(manager, kind, manager[kind].get_value_type())
        return manager[kind]

    is_whole = isinstance(kinds, _WholeArguments)
    return ArgPacker(SimpleNamespace(lookup=whole) if is_whole else manager, kinds)


class Lower(lowering.Lower):
    """Turns Numba's IR into LLVM's."""

    def init(self) -> None:
        super().init()
        context = self.context  # a copy for this function alone
        context.get_arg_packer = functools.partial(_argument_packer, context.data_model_manager)
        if self.flags.forceinline:
            self.fndesc.argtypes = _WholeArguments(self.fndesc.argtypes)
        self._counting, self._to_release = context.subtarget(enable_nrt=True), list[Any]()

    def lower_call(self, kind: Any, node: Any) -> Any:
        """Make a call, and note the array that it gives if that is one of `scratch_of`."""
        if node not in (self.metadata["scratch"] or ()):
            return super().lower_call(kind, node)
        own, self.context = self.context, self._counting
        array, self.context = super().lower_call(kind, node), own
        slot = cgutils.alloca_once(self.builder, array.type)  # all zeros until this is reached
        self.builder.store(array, slot)
        self._to_release.append((kind, slot))
        return array

    def post_lower(self) -> None:
        """Lead every return, and every error, through a block that frees the scratch."""
        super().post_lower()
        if not self._to_release:
            return
        builder, ends = self.builder, [block.terminator for block in self.function.blocks]
        last = self.function.append_basic_block("release")
        builder.position_at_end(last)
        status = builder.phi(self.function.ftype.return_type)
        for kind, slot in self._to_release:
            self._counting.nrt.decref(builder, kind, builder.load(slot))
        builder.ret(status)
        for end in ends:
            if end is not None and end.opname == "ret":
                status.add_incoming(end.return_value, end.parent)
                builder.position_at_end(end.parent)
                builder.remove(end)
                builder.branch(last)

    def lower_binop(self, kind: Any, node: Any, operation: Any) -> Any:
        # Numba would type the operation again, in search of a form for constants. Only ** has one.
        signature = self.fndesc.calltypes[node]
        is_plain = all(isinstance(each, _NUMBER) for each in signature.args)
        if operation is operator.pow or not is_plain:
            return super().lower_binop(kind, node, operation)
        values = list(map(self._cast_var, (node.lhs, node.rhs), signature.args))
        result = self.context.get_function(operation, signature)(self.builder, values)
        return self.context.cast(self.builder, result, signature.return_type, kind)

    def lower_expr(self, kind: Any, node: Any) -> Any:
        if node.op in ("getiter", "iternext", "pair_first", "pair_second"):
            operand, name = self.typeof(node.value.name), node.value.name
            if operand == types.range_state64_type and self._has_no_step(node.value):
                return _start_loop(self.builder, self.loadvar(name))
            if operand == types.range_iter64_type and node.op == "iternext":
                start = self._definition(node.value, "getiter")
                if start and self._has_no_step(start.value):
                    return _advance_loop(self.builder, self.loadvar(name))
            if operand == _NEXT_INDEX:
                place = int(node.op == "pair_second")
                value = self.builder.extract_value(self.loadvar(name), place)
                return self.context.cast(self.builder, value, operand.key[place], kind)
        return super().lower_expr(kind, node)

    def _definition(self, variable: Any, kind: str) -> Any:
        """The only expression that a variable is set to, if it is of that kind."""
        node = ir_utils.guard(ir_utils.get_definition, self.func_ir, variable)
        return node if isinstance(node, ir.Expr) and node.op == kind else None

    def _has_no_step(self, span: Any) -> bool:
        """Whether the variable is known to come from `range` with one argument or two."""
        call = self._definition(span, "call")
        if not call or call.vararg or len(call.args) > 2:
            return False
        return getattr(self.typeof(call.func.name), "typing_key", None) is range

    def lower_getitem(self, kind: Any, node: Any, array: Any, index: Any, signature: Any) -> Any:
        if not (axes := self._axes_indexed(array, index)):
            return super().lower_getitem(kind, node, array, index, signature)
        builder, found, address = self.builder, signature.return_type, self._address(array, index)
        if axes == self.typeof(array.name).ndim:
            return self.context.cast(builder, builder.load(address), found, kind)
        fields = cgutils.unpack_tuple(builder, self.loadvar(array.name), _ARRAY_FIELDS)
        meminfo, parent, _, itemsize, _, *by_axis = fields
        shape, strides = (cgutils.unpack_tuple(builder, each)[axes:] for each in by_axis)
        fields = [meminfo, parent, functools.reduce(builder.mul, shape), itemsize, address]
        fields += [cgutils.pack_array(builder, each) for each in (shape, strides)]
        self.incref(found, view := cgutils.make_anonymous_struct(builder, fields))
        return self.context.cast(builder, view, found, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, axes = self.typeof(array.name), self._axes_indexed(array, index)
        if not axes or axes < kind.ndim:
            return super().lower_setitem(array, index, value, signature)
        return self.builder.store(self._cast_var(value, kind.dtype), self._address(array, index))

    def _axes_indexed(self, array: Any, index: Any) -> int:
        """How many integers index a C-contiguous array of numbers. In any other case, 0."""
        kind, own = self.typeof(array.name), self.typeof(index.name)
        indices: Any = own if isinstance(own, types.BaseTuple) else (own,)
        is_plain = (
            isinstance(kind, types.Array)
            and isinstance(kind.dtype, _NUMBER)
            and kind.layout == "C"
            and kind.aligned
            and all(isinstance(each, types.Integer) for each in indices)
            and not self.context.enable_boundscheck
        )
        return len(indices) if is_plain else 0

    def _address(self, array: Any, index: Any) -> Any:
        """Where an element or a row begins. A negative index counts from the end."""
        builder, kind, indices = self.builder, self.typeof(index.name), self.loadvar(index.name)
        model = self.context.data_model_manager[self.typeof(array.name)]
        whole, offset = self.loadvar(array.name), None
        is_tuple = isinstance(kind, types.BaseTuple)
        kinds = list(kind) if is_tuple else [kind]
        for axis in range(self.typeof(array.name).ndim):
            size = builder.extract_value(whole, [model.get_field_position("shape"), axis])
            if axis >= len(kinds):
                offset = builder.mul(offset, size)
                continue
            place = builder.extract_value(indices, axis) if is_tuple else indices
            place = self.context.cast(builder, place, kinds[axis], types.intp)
            if kinds[axis].signed:
                is_negative = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(is_negative, builder.add(place, size), place)
            offset = place if offset is None else builder.add(builder.mul(offset, size), place)
        return builder.gep(model.get(builder, whole, "data"), [offset])

"""The inner loop of recall: a sum of weights for each of up to 64 states, side by side.

Kernels import this module as `jit.sums`. A unit's *word* has a bit for each state, or lane. The
*terms* of a sum are weights, or on AVX2 they may be *tables*. A table stands for the weights from
one *quad* of four consecutive units, as four uint64: the low bytes of the sums of their 16 subsets,
and then the high bytes. A quad's *indices* are 64 bytes, with its four bits in each lane. So one
instruction looks up 32 lanes.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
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

_SHORTS = Vector(16, GROUP)


@functools.cache
def fewest_in_quad() -> float:
    """The mean number of afferents in a quad from which tables are the quicker terms."""
    return 3 if cpu_has("avx512bw") else 2 if cpu_has("avx2") else float("inf")


def _shuffled(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(I32, len(order))(order))


def _joined(builder: Any, parts: list[Any]) -> Any:
    """One vector from a power of two of equal ones."""
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [_shuffled(builder, parts[i], parts[i + 1], lanes) for i in range(0, len(parts), 2)]
    return parts[0]


def _keep_rolled(branch: Any) -> None:
    """Keep LLVM from unrolling the loop that this closes; see `after`."""
    module = branch.module
    loop = ir.MDValue(module, [], str(len(module.metadata)))
    loop.operands = (loop, module.add_metadata(["llvm.loop.unroll.disable"]))
    branch.set_metadata("llvm.loop", loop)


@operation
def after(index: Any) -> Any:
    """index + 1, for a loop that is not to be unrolled or vectorised.

    In a short loop of uneven length, the extra branches for the odd turns would be mispredicted.
    """

    def emit(builder: Any, value: Any) -> Any:
        # LLVM cannot see through this empty instruction.
        kind, following = ir.FunctionType(I64, [I64]), builder.add(value, I64(1))
        return builder.call(
            ir.InlineAsm(kind, "", "=r,0"), [following], attrs=("readnone", "nounwind")
        )

    return types.int64, emit


class _Sums:
    """Emits `sum_where` in its plain form."""

    def __init__(self, builder: Any, kind: Vector) -> None:
        self.builder, self.kind, self.mask = builder, kind, Mask(kind.lanes, loaded=True)

    def zeros(self) -> list[Any]:
        """The vectors in which the sums are kept."""
        return [self.kind.llvm(None)]

    def added(self, kept: list[Any], term: Any, states: Any) -> list[Any]:
        """Those vectors with one more term, from its address and that of its states."""
        builder, (value, bits) = self.builder, self._loaded(term, states)
        more = builder.add(kept[0], splat(builder, value, self.kind))
        return [builder.select(flags_of(builder, bits, self.mask, self.kind), more, kept[0])]

    def finished(self, kept: list[Any]) -> Any:
        return kept[0]

    def _loaded(self, term: Any, word: Any) -> tuple[Any, Any]:
        builder, value = self.builder, self.builder.load(term)
        bits = builder.load(builder.bitcast(word, self.mask.llvm.as_pointer()))
        return resize(builder, value, value.type.width, 64, I64), bits


class _Avx2Sums(_Sums):
    """Emits `sum_where` for 16-bit lanes, in three instructions a register: and, sign, add.

    A word is repeated across each register as it is, so that neighbouring lanes see different
    16-bit pieces of it. Three rounds of interleaving sort them in the end. A lane's one bit gives
    the value its sign, which for the top bit is a minus.
    """

    def __init__(self, builder: Any, kind: Vector) -> None:
        super().__init__(builder, kind)
        labels = [range(first, first + GROUP) for first in range(0, kind.lanes, GROUP)]
        ends = self._sorted(labels, lambda a, b, order: [[*a, *b][lane] for lane in order])
        bit_of = {label: bit for register in ends for bit, label in enumerate(register)}
        self.bits = [[bit_of[label] for label in register] for register in labels]

    @staticmethod
    def _sorted(registers: list[Any], shuffle: Callable[..., Any]) -> list[Any]:
        """Bring each piece's lanes into a register of their own, within halves as AVX2 can."""
        registers, count = list(registers), len(registers)
        for step in (1, count // 2, 1) if count > 1 else ():
            for low in (each for each in range(count) if not each & step):
                pair = registers[low], registers[low + step]
                for place, first in ((low, 0), (low + step, 4)):
                    lanes = (*range(first, first + 4), *range(first + 8, first + 12))
                    registers[place] = shuffle(*pair, [i for n in lanes for i in (n, n + GROUP)])
        return registers

    def zeros(self) -> list[Any]:
        return [_SHORTS.llvm(None)] * len(self.bits)

    def added(self, kept: list[Any], term: Any, states: Any) -> list[Any]:
        builder, size, more = self.builder, self.kind.lanes, []
        value, word = self._loaded(term, states)
        copies = splat(builder, resize(builder, word, size, 64, I64), Vector(size, 256 // size))
        copies, value = builder.bitcast(copies, _SHORTS.llvm), splat(builder, value, _SHORTS)
        for sums, bits in zip(kept, self.bits, strict=True):
            signs = builder.and_(copies, _SHORTS.llvm([1 << bit for bit in bits]))
            signed = call_llvm(builder, "llvm.x86.avx2.psign.w", _SHORTS.llvm, value, signs)
            more.append(builder.add(sums, signed))
        return more

    def finished(self, kept: list[Any]) -> Any:
        signs = (_SHORTS.llvm([-1 if bit == 15 else 1 for bit in bits]) for bits in self.bits)
        kept = list(map(self.builder.mul, kept, signs))
        return _joined(self.builder, self._sorted(kept, functools.partial(_shuffled, self.builder)))


class _TableSums(_Sums):
    """Emits `sum_where` for tables, in six instructions for a quad in 32 lanes.

    The low bytes of two lanes are added up as one 16-bit number, and those of the odd lane once
    more on their own, which tells the two apart in the end. The high bytes need no carry.
    """

    def __init__(self, builder: Any, kind: Vector) -> None:
        super().__init__(builder, kind)
        self.pairs, self.octets = Vector(16, kind.lanes // 2), Vector(8, kind.lanes)

    def zeros(self) -> list[Any]:
        return [self.pairs.llvm(None), self.pairs.llvm(None), self.octets.llvm(None)]

    def added(self, kept: list[Any], term: Any, states: Any) -> list[Any]:
        builder, (both, odd, high) = self.builder, kept
        low = builder.bitcast(self._looked_up(term, 0, states), self.pairs.llvm)
        odd = builder.add(odd, builder.lshr(low, self._each(8)))
        return [builder.add(both, low), odd, builder.add(high, self._looked_up(term, 2, states))]

    def finished(self, kept: list[Any]) -> Any:
        builder, (both, odd, high), count = self.builder, kept, self.pairs.lanes
        high = builder.bitcast(high, self.pairs.llvm)
        even = builder.add(both, builder.shl(builder.sub(high, odd), self._each(8)))
        odd = builder.add(odd, builder.and_(high, self._each(0xFF00)))
        return _shuffled(builder, even, odd, (i // 2 + i % 2 * count for i in range(2 * count)))

    def _each(self, number: int) -> Any:
        return self.pairs.llvm([number] * self.pairs.lanes)

    def _looked_up(self, table: Any, offset: int, indices: Any) -> Any:
        """Each lane's byte, of the 16 at this offset in a table."""
        builder, size = self.builder, min(self.kind.lanes, 32)
        name = "llvm.x86.avx2.pshuf.b" if size == 32 else "llvm.x86.ssse3.pshuf.b.128"
        entries = builder.load(address_of(builder, table, I64(offset), Vector(8, 16).llvm), align=1)
        entries, parts = _joined(builder, [entries] * (size // 16)), []
        for first in range(0, self.kind.lanes, size):
            own = builder.load(address_of(builder, indices, I64(first), entries.type), align=1)
            parts.append(call_llvm(builder, name, entries.type, entries, own))
        return _joined(builder, parts)


@operation
def sum_where(like: Any, terms: Any, places: Any, words: Any, indices: Any, span: Any) -> Any:
    """In each lane, the sum of terms[i] over the i for which words[places[i]] has that lane's bit.

    `span` is the start and the end of i, and a gap. The result has the type of the vector `like`.

    For tables it has 16 bits, and places[i // 4] is the offset of a quad in `indices`. The table
    that lies the gap ahead is prefetched meanwhile: in a burst, so many would hold up the sums.
    """
    has_tables = terms.dtype == types.uint64
    has_signs = cpu_has("avx2") and not cpu_has("avx512bw") and like.bits == 16
    form = _TableSums if has_tables else _Avx2Sums if has_signs else _Sums

    def emit(builder: Any, _: Any, values: Any, where: Any, *rest: Any) -> Any:
        sums, states, shift = form(builder, like), rest[has_tables], I64(2 * has_tables)
        kept = [cgutils.alloca_once_value(builder, zeros) for zeros in sums.zeros()]
        start, end, gap = (builder.ashr(x, shift) for x in cgutils.unpack_tuple(builder, rest[2]))

        later = builder.gep(values, [builder.shl(gap, shift)])
        with cgutils.for_range_slice(builder, start, end, I64(1)) as (index, _):
            term, place = (
                builder.gep(values, [builder.shl(index, shift)]),
                builder.gep(where, [index]),
            )
            if has_tables:
                ahead = builder.bitcast(
                    builder.gep(later, [builder.shl(index, shift)]), cgutils.voidptr_t
                )
                call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, I32(0), I32(2), I32(1))
            own = builder.gep(states, [builder.zext(builder.load(place), I64)])
            more = sums.added([builder.load(each) for each in kept], term, own)
            for value, each in zip(more, kept, strict=True):
                builder.store(value, each)
            body = builder.block
        if has_tables:
            _keep_rolled(body.terminator)
        return sums.finished([builder.load(each) for each in kept])

    return like, emit


@operation
def are_tables(terms: Any) -> Any:
    """Whether these terms are tables. It is a constant, so no code is made for the other case."""
    return (
        types.boolean,
        lambda *_: cgutils.true_bit if terms.dtype == types.uint64 else cgutils.false_bit,
    )


@operation
def zeros_for(terms: Any, like: Any) -> Any:
    """Zeros of the type of the vector `like`, or of 64 bits if these terms have them."""
    kind = Vector(64, like.lanes) if terms.dtype == types.int64 else like
    return kind, lambda *_: kind.llvm(None)


@operation
def store_table(tables: Any, weights: Any, first: Any) -> Any:
    """Write the table of the four int32 weights from `first`, at the same index."""

    def emit(builder: Any, data: Any, values: Any, index: Any) -> None:
        sums, octets = _SHORTS.llvm(None), Vector(8, 32).llvm
        four = builder.load(address_of(builder, values, index, Vector(16, 8).llvm), align=4)
        for bit in range(4):
            has_it = _SHORTS.llvm([-(subset >> bit & 1) for subset in range(16)])
            weight = _shuffled(builder, four, four, [2 * bit] * GROUP)
            sums = builder.add(sums, builder.and_(weight, has_it))
        sums = builder.bitcast(sums, octets)
        table = _shuffled(builder, sums, sums, (*range(0, 32, 2), *range(1, 32, 2)))
        builder.store(table, address_of(builder, data, index, octets), align=1)

    return types.none, emit


@operation
def shift_down(vector: Any, places: Any) -> Any:
    """Divide each lane by 2 ** places, rounding down."""
    return vector, lambda b, value, count: b.ashr(value, splat(b, count, vector))

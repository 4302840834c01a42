"""Finds the kernels that can do without counting references to arrays.

Numba counts at every use of an array, which is much of a kernel's code. But arguments outlive the
call, and an array that is made outside any loop and not returned can be freed when the call ends.
"""

from typing import Any

from numba.core import analysis, ir, types

from amem_torch.jit.lowering import ALLOCATIONS


def scratch_of(state: Any) -> set[Any] | None:
    """A typed kernel's calls that make such arrays, or None if it may make or return any other."""

    def holds_array(kind: Any) -> bool:
        return state.targetctx.data_model_manager[kind].contains_nrt_meminfo()

    blocks, scratch = state.func_ir.blocks, set()
    graph = analysis.compute_cfg_from_blocks(blocks)
    outside_loops = (blocks[label] for label in blocks if not graph.in_loops(label))
    made_once = {call for block in outside_loops for call in block.find_exprs("call")}
    for node, signature in state.calltypes.items():
        if signature is None:
            continue
        if not isinstance(node, ir.Expr) or node.op.endswith("getitem"):
            if any(map(holds_array, signature.args[1:])):  # as an index or a value, it is copied
                return None
        elif holds_array(signature.return_type):
            callee = state.typemap[node.func.name] if node.op == "call" else None
            is_array = isinstance(signature.return_type, types.Array)
            if node in made_once and is_array and _allocates(callee):
                scratch.add(node)
            elif not isinstance(callee, types.NamedTupleClass):
                return None
    return None if holds_array(state.return_type) else scratch


def _allocates(callee: Any) -> bool:
    """Whether the callee's result is a reference that its caller must release."""
    if isinstance(callee, types.Dispatcher):
        return not callee.dispatcher.targetoptions.get("forceinline")
    return getattr(callee, "typing_key", None) in ALLOCATIONS

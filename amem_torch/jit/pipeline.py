"""Numba's compiler, less the work that our kernels do not need. Only they go through it.

Numba optimises each function three times and makes machine code of it, and does so again in each
caller. Here an `inlined` function stops at LLVM's instructions, and its kernel is optimised whole.
"""

import copy
import functools
import gc
from typing import Any

from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass

from amem_torch.jit.lowering import Lower, replace_calls
from amem_torch.jit.scratch import scratch_of

# These inline closures, fuse expressions of whole arrays, and serve `inspect_types`.
_UNUSED_PASSES = (
    untyped_passes.InlineClosureLikes,
    typed_passes.NopythonRewrites,
    typed_passes.AnnotateTypes,
)


class _Library(JITCodeLibrary):
    """The LLVM code of a kernel."""

    def __init__(self, state: Any) -> None:
        super().__init__(state.targetctx.codegen(), state.func_id.func_qualname)
        self._counts_references = state.targetctx.enable_nrt
        self.enable_object_caching()

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # it unpacks Python's arguments: long, and run once a call
            for function in module.functions:
                if function.name.startswith("_ZN7cpython") and function.blocks:
                    function.attributes.update(("noinline", "optnone"))
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        # This first round prunes reference counts, which would keep loops from being vectorised.
        if self._counts_references:
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        found = self.codegen._module_pass_manager()
        manager, *builder = found if isinstance(found, tuple) else (found,)  # Numba 0.61
        manager.run(self._final_module, *builder)


class _InlinedLibrary(_Library):
    """The LLVM code of an `inlined` function, which only its callers optimise and compile."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _signature_of_call(context: Any, callee: Any, arguments: Any, keywords: Any) -> Any:
    """Numba tries dozens of overloads for each operator in each round, so keep what it finds."""
    function = getattr(callee, "typing_key", None)
    if function in (bool, len, range) or getattr(function, "__module__", "") == "_operator":
        return _signature_of_operation(context, callee, tuple(arguments))
    return context.resolve_function_type(callee, arguments, keywords)


@functools.cache
def _signature_of_operation(context: Any, callee: Any, arguments: tuple[Any, ...]) -> Any:
    return context.resolve_function_type(callee, arguments, {})


@register_pass(mutates_CFG=False, analysis_only=False)
class _TypeInference(typed_passes.NopythonTypeInference):
    _name = "amem_torch_type_inference"

    def run_pass(self, state: Any) -> bool:
        replace_calls(state.func_ir)
        shared, state.typingctx = state.typingctx, copy.copy(state.typingctx)
        state.typingctx.resolve_function_type = functools.partial(_signature_of_call, shared)
        changed, state.typingctx = super().run_pass(state), shared
        return changed


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    """Counts references to arrays only in a kernel that needs it."""

    _name = "amem_torch_lowering"
    lowering_class = Lower

    def run_pass(self, state: Any) -> bool:
        context, is_inlined = state.targetctx, state.flags.forceinline
        state.metadata["scratch"] = scratch = set() if is_inlined else scratch_of(state)
        context.enable_nrt = scratch is None
        if context.enable_nrt:  # this marks where each variable's life ends
            typed_passes.IRLegalization().run_pass(state)
        state.library = (_InlinedLibrary if is_inlined else _Library)(state)
        state.flags.no_compile = is_inlined
        return super().run_pass(state)


class Pipeline(compiler.Compiler):
    """The passes from a function's bytecode to its compiled form."""

    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        ours = {
            typed_passes.NopythonTypeInference: _TypeInference,
            typed_passes.NativeLowering: _Lowering,
        }
        manager.passes = [
            (ours.get(each, each), description)
            for each, description in manager.passes
            if each not in (*_UNUSED_PASSES, typed_passes.IRLegalization)
        ]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        # The passes make millions of objects, which Python would search for cycles again and again.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()

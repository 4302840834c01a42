"""Hands functions to Numba, and keeps the compiled kernels on disk.

Numba keeps an index for each function, which processes that save at the same moment can corrupt.
Here each signature has a file of its own, named by all that its code depends on, and written
atomically. So the cache needs no lock, and a file that is there is never out of date.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import event, types
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

# Numba looks for new intrinsics before it types a kernel, so ours must be defined by then.
import amem_torch.jit.reals
import amem_torch.jit.sums  # noqa: F401
from amem_torch.errors import warn_once
from amem_torch.jit import pipeline, stopwatch
from amem_torch.utils.files import write_atomically

_CHECKSUM_BYTES = 32


class _SourceFolderLocator:
    """Where to look when Numba finds no folder that it can write to."""

    def __init__(self, function: Any, source: str) -> None:
        self.folder = Path(source).with_name("__pycache__")
        self.line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_SourceFolderLocator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_disambiguator(self) -> str:
        return str(self.line)


class _CacheImpl(CompileResultCacheImpl):
    _locator_classes = (*CompileResultCacheImpl._locator_classes, _SourceFolderLocator)  # type: ignore


class KernelCache(FunctionCache):
    """The cache of one kernel: a file for each signature."""

    def __init__(self, function: Any) -> None:
        self._name, self._py_func, self._impl = repr(function), function, _CacheImpl(function)
        self._cache_path = self._impl.locator.get_cache_path()

    def _path(self, key: Any) -> Path:
        stamp = repr((key, numba.__version__, llvmlite.__version__))
        digest = hashlib.sha256(stamp.encode()).hexdigest()[:12]
        return Path(self._cache_path, f"{self._impl.filename_base}.{digest}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would import its whole compiler here, but compiled code needs only the allocator.
        rtsys.initialize(context)
        key = self._index_key(signature, context.codegen())
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            # A power cut can tear a file or zero a block of it, and LLVM would crash on that.
            if checksum == hashlib.sha256(content).digest():
                stored_key, packed = pickle.loads(content)
                if stored_key == key:
                    return self._impl.rebuild(context, packed)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._impl.check_cachable(result):
            return
        key = self._index_key(signature, result.codegen)
        try:
            Path(self._cache_path).mkdir(exist_ok=True)
            content = dumps((key, self._impl.reduce(result)))
            checksum = hashlib.sha256(content).digest()
            write_atomically(self._path(key), checksum + content, durable=False)
        except OSError as error:
            warn_once(
                "cache",
                f"compiled kernels cannot be kept ({error.strerror}), so every start compiles "
                "them again; set NUMBA_CACHE_DIR to a folder that can be written",
            )

    def flush(self) -> None:
        """No file is ever out of date."""


class _CompileListener(event.Listener):
    """Numba calls this only for what it did not find in the cache, and for a user's code too."""

    def on_start(self, compilation: Any) -> None:
        if _is_ours(compilation):
            stopwatch.start()

    def on_end(self, compilation: Any) -> None:
        if _is_ours(compilation):
            stopwatch.stop()


def _is_ours(compilation: Any) -> bool:
    return isinstance(getattr(compilation.data["dispatcher"], "_cache", None), KernelCache)


event.register("numba:compile", _CompileListener())


class _InlinedDispatcher(CPUDispatcher):
    """Holds the forms of an `inlined` function, one for each signature."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Numba would compile another form for each constant that is passed.
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def add_overload(self, result: Any) -> None:
        # Callers find the code by its entry point. There is none, so its description stands in.
        self.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=result.fndesc)


def _dispatcher(kind: Any, function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return kind(function, {}, options, lambda *arguments: pipeline.Pipeline(*arguments))


def as_kernel(function: Callable[..., Any]) -> Any:
    """Numba's dispatcher for a function marked `kernel`."""
    dispatcher = _dispatcher(CPUDispatcher, function, nogil=True)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def as_inlined(function: Callable[..., Any]) -> Any:
    """Numba's dispatcher for a function marked `inlined`."""
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    return _dispatcher(_InlinedDispatcher, function, **options)

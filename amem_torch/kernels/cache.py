"""Compiled kernels on disk.

Numba keeps an index for each function, which processes that save at the same moment can corrupt.
Here each signature has a file of its own, named by all that its code depends on, and written
atomically. So the cache needs no lock, and a file that is there is never out of date.
"""

import functools
import hashlib
import inspect
import pickle
import sys
from contextlib import suppress
from numbers import Number
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from amem_torch.basics.atomic import write_atomically
from amem_torch.basics.notices import warn_once


@functools.cache
def source_digest(module_name: str) -> str:
    """A hash of a module's source, and of the code and constants that it takes from ours."""
    module = sys.modules[module_name]
    digest, imported = hashlib.sha256(Path(str(module.__file__)).read_bytes()), set()
    for name, value in vars(module).items():
        if inspect.ismodule(value):
            imported.add(value.__name__)
        elif numba.extending.is_jitted(value) or _is_named_tuple(value):
            imported.add(value.__module__)
        elif name.isupper() and isinstance(value, Number):
            digest.update(f"{name}={value}".encode())
    for name in sorted(imported - {module_name}):
        if name.startswith("amem_torch."):
            digest.update(source_digest(name).encode())
    return digest.hexdigest()[:8]


def _is_named_tuple(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, tuple)


class _BesideTheSource:
    """Where to look when Numba finds no folder that it can write to."""

    def __init__(self, function: Any, source: str) -> None:
        self.folder = Path(source).with_name("__pycache__")
        self.line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_BesideTheSource":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_disambiguator(self) -> str:
        return str(self.line)


class _Packer(CompileResultCacheImpl):
    _locator_classes = (*CompileResultCacheImpl._locator_classes, _BesideTheSource)  # type: ignore


class KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        self._name, self._py_func, self._impl = repr(function), function, _Packer(function)
        self._cache_path = self._impl.locator.get_cache_path()

    def _path(self, key: Any) -> Path:
        stamp = repr((key, numba.__version__, llvmlite.__version__))
        digest = hashlib.sha256(stamp.encode()).hexdigest()[:12]
        return Path(self._cache_path, f"{self._impl.filename_base}.{digest}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would import its whole compiler here, but compiled code needs only the allocator.
        rtsys.initialize(context)
        key = self._index_key(signature, context.codegen())
        # A file that a power cut has torn is as good as none.
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            stored_key, packed = pickle.loads(self._path(key).read_bytes())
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
            write_atomically(self._path(key), content, durable=False)
        except OSError as error:
            warn_once(
                "cache",
                f"compiled kernels cannot be kept ({error.strerror}), so every start compiles "
                "them again; set NUMBA_CACHE_DIR to a folder that can be written",
            )

    def flush(self) -> None:
        """No file is ever out of date."""

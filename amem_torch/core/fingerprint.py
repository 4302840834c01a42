"""Hashes what a user's function computes, so that editing it gives a sweep's points new ids.

The hash covers the bytecode that really runs, and whatever of the user's that code can reach:
helpers, classes, constants, arrays and tables. A function of an installed package counts by its
file and the package's version. For what it cannot see, such as a file that the function opens,
there is sweep/recheck.py.

A *shallow* hash leaves out pandas tables, arrays of objects, and modules that are imported inside
a function. Stored rows and memories may bear one. For a function without those it is the hash.
"""

import dis
import functools
import hashlib
import importlib.util
import inspect
import itertools
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, Path, np.generic)
_ADDING_METHODS = {"append", "extend", "add", "update", "setdefault"}

Names = tuple[str, ...]  # those that the enclosing function mentions: only they count in a module


def fingerprint(function: Any, shallow: bool = False, names: Names = ()) -> str:
    """The hash of a function or other callable, as "h" and 12 hexadecimal digits."""
    digest = hashlib.sha256()
    if _is_installed(module := inspect.getmodule(without_partials(function))):
        package = sys.modules[module.__name__.partition(".")[0]]  # type: ignore[union-attr]
        digest.update(str(getattr(package, "__version__", "")).encode())
        if file := getattr(module, "__file__", None):
            digest.update(Path(file).read_bytes())
    for piece in _flatten(function, {}, names, shallow):
        digest.update(piece if isinstance(piece, bytes) else ascii(piece).encode())
    return "h" + digest.hexdigest()[:12]


def imported_parts(function: Any) -> dict[tuple[str, Names], str]:
    """The hash of each part of a function that a pickle only names, for another process to import.

    The rest travels in the pickle, and so arrives as it is here.
    """
    found, seen, inner = {}, {}, without_partials(function)
    waiting: list[tuple[Any, Names]] = [(function, ())]
    while waiting:
        value, names = waiting.pop()
        if isinstance(value, _PLAIN) or _is_array(value) or (id(value), names) in seen:
            continue
        seen[id(value), names] = value
        if not (name := _name_for_import(value)):
            parts = value if isinstance(value, set | frozenset) else _children(value, names, False)
            waiting += [(part, _names_used(value) or names) for part in parts]
        elif value is inner or not _is_installed(inspect.getmodule(value)):
            found[name, names] = fingerprint(value, names=names)
    return found


def without_partials(function: Any) -> Any:
    """The function inside any `functools.partial`."""
    while isinstance(function, functools.partial):
        function = function.func
    return function


@contextmanager
def without_cached_bytecode() -> Iterator[None]:
    """Python would trust cached bytecode after an edit of equal size within the same second."""
    usual, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = usual


def _name_for_import(value: Any) -> str | None:
    """The name of a module, or of a function or class that can be imported from one."""
    if isinstance(value, ModuleType):
        return value.__name__ if value.__name__ != "__main__" else None
    if not (callable(value) and isinstance(path := getattr(value, "__qualname__", None), str)):
        return None
    found: Any = sys.modules.get(module := getattr(value, "__module__", ""))
    for name in path.split("."):
        found = getattr(found, name, None)
    return f"{module}.{path}" if found is value and module != "__main__" else None


def _is_installed(module: ModuleType | None) -> bool:
    """Whether a module is a library's, Python's or ours, and so not the user's own code."""
    return module is not None and is_library(module.__name__, getattr(module, "__file__", None))


def is_library(name: str, file: str | None) -> bool:
    """Whether a module of this name, or in this file, is not the user's own."""
    if name == "__main__":  # its file may be that of a tool which runs the user's script
        return False
    if {"site-packages", "dist-packages"} & {*Path(file or "").parts}:
        return True
    package = name.partition(".")[0]
    return package == "amem_torch" or package in sys.stdlib_module_names


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) or hasattr(type(value), "to_dense")


def _flatten(value: Any, seen: dict[int, Any], names: Names, shallow: bool) -> Iterator[Any]:
    """Yield the plain values that make up `value`, depth first."""
    if isinstance(value, _PLAIN):
        yield value
    elif isinstance(value, np.ndarray) and value.dtype.hasobject and not shallow:
        yield from _flatten(value.tolist(), seen, names, shallow)  # its bytes are addresses
    elif _is_array(value):
        array = value if isinstance(value, np.ndarray) else value.detach().to_dense().cpu().double()
        yield from (tuple(array.shape), np.asarray(array).tobytes())
    elif isinstance(value, set | frozenset):
        yield sorted(ascii(list(_flatten(each, dict(seen), names, shallow))) for each in value)
    elif isinstance(value, tuple) or id(value) not in seen:
        # A module is visited again for other names. The reference stops an id from being reused.
        seen[id(value) if not isinstance(value, ModuleType) else 0] = value
        yield type(value).__name__
        for part in _children(value, names, shallow):
            yield from _flatten(part, seen, _names_used(value) or names, shallow)


def _names_used(value: Any) -> Names:
    """The global and attribute names that a function mentions; none for other values."""
    if not isinstance(value, FunctionType):
        return ()
    return tuple(sorted({name for code in _code_objects(value.__code__) for name in code.co_names}))


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """A code object and all those nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _children(value: Any, names: Names, shallow: bool) -> list[Any]:
    """The values that a container, function, class, module or object depends on directly."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts, value.co_varnames]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property | staticmethod | classmethod):
        return [getattr(value, "fget", None) or value.__func__]  # type: ignore[union-attr]
    if isinstance(value, ModuleType):
        members = {} if _is_installed(value) else vars(value)
        inside = [members[name] for name in names if name in members]
        lower = f"{value.__name__}."
        return [value.__name__, *(m for m in inside if not _is_other_module(m, lower))]
    if hasattr(value, "__qualname__") and _is_installed(inspect.getmodule(value)):
        return [value.__qualname__]
    if isinstance(value, FunctionType):
        own = [value.__code__, value.__defaults__, value.__kwdefaults__, _outside_values(value)]
        return own if shallow else [*own, *_imported_inside(value)]
    if isinstance(value, type):
        members = {k: v for k, v in vars(value).items() if callable(v) or k[:2] != "__"}
        return [value.__bases__, members]
    if hasattr(value, "__wrapped__"):  # cached or compiled, with state that changes as it runs
        return [value.__wrapped__]
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_csv") and not shallow:
        return [value.to_csv(lineterminator="\n")]
    return [type(value), getattr(value, "__dict__", None)]


def _imported_inside(function: FunctionType) -> list[ModuleType]:
    """The user's modules that a function imports when it runs. They are imported now."""
    found = []
    for code in _code_objects(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME":
                continue
            # The function may do without it, and will fail by itself if it cannot.
            with suppress(Exception, SystemExit), without_cached_bytecode():
                if level.argval or _is_the_users(step.argval):
                    context = (function.__globals__, None, members.argval, level.argval)
                    found.append(__import__(step.argval, *context))
    return found


def _is_the_users(name: str) -> bool:
    """Whether the user has a module of this name. It is not imported."""
    if (spec := importlib.util.find_spec(name.partition(".")[0])) is None:
        return False
    places = [spec.origin, *(spec.submodule_search_locations or ())]
    return not any(is_library(name, place) for place in places)


def _is_other_module(value: Any, prefix: str) -> bool:
    """Whether this is a module outside the package `prefix`. To follow it could loop."""
    return isinstance(value, ModuleType) and not value.__name__.startswith(prefix)


def _outside_values(function: FunctionType) -> dict[str, Any]:
    """The globals and closure variables that a function reads, less its logs and counters."""
    outside = inspect.getclosurevars(function).nonlocals
    mentioned = (name for name in _names_used(function) if name in function.__globals__)
    reached = {name: function.__globals__[name] for name in mentioned} | dict(outside)
    for code in _code_objects(function.__code__):
        for step, following in itertools.pairwise(dis.get_instructions(code)):
            loads = step.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
            grows = (
                loads and isinstance(following.argval, str) and following.argval in _ADDING_METHODS
            )
            value = reached.get(step.argval) if loads else None
            if step.opname == "STORE_GLOBAL" or (grows and isinstance(value, list | set | dict)):
                reached.pop(step.argval, None)
    return reached

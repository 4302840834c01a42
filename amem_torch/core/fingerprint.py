"""Hashes what a user's function computes, so that editing it gives a sweep's points new ids.

The hash covers the bytecode that really runs, and whatever of the user's that code can reach:
helpers, classes, constants and arrays. A function of an installed package counts by its file and
the package's version. Files that the function opens are not covered.
"""

import dis
import functools
import hashlib
import inspect
import itertools
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, Path, np.generic)
_ADDING_METHODS = {"append", "extend", "add", "update", "setdefault"}


def fingerprint(function: Any) -> str:
    """The hash of a function or other callable, as "h" and 12 hexadecimal digits."""
    digest, inner = hashlib.sha256(), function
    while isinstance(inner, functools.partial):
        inner = inner.func
    if _is_installed(module := inspect.getmodule(inner)):
        package = sys.modules[module.__name__.partition(".")[0]]  # type: ignore[union-attr]
        digest.update(str(getattr(package, "__version__", "")).encode())
        if file := getattr(module, "__file__", None):
            digest.update(Path(file).read_bytes())
    for piece in _flatten(function, {}, ()):
        digest.update(piece if isinstance(piece, bytes) else ascii(piece).encode())
    return "h" + digest.hexdigest()[:12]


def _is_installed(module: ModuleType | None) -> bool:
    """Whether a module is a library's, Python's or ours, and so not the user's own code."""
    if module is None:
        return False
    folders = Path(getattr(module, "__file__", None) or "").parts
    if {"site-packages", "dist-packages"} & {*folders}:
        return True
    package = module.__name__.partition(".")[0]
    return package == "amem_torch" or package in sys.stdlib_module_names


def _flatten(value: Any, seen: dict[int, Any], names: tuple[str, ...]) -> Iterator[Any]:
    """Yield the plain values that make up `value`, depth first.

    `names` are those that the enclosing function mentions: only they count in a module.
    """
    if isinstance(value, _PLAIN):
        yield value
    elif isinstance(value, np.ndarray) or hasattr(type(value), "to_dense"):
        array = value if isinstance(value, np.ndarray) else value.detach().to_dense().cpu().double()
        yield from (tuple(array.shape), np.asarray(array).tobytes())
    elif isinstance(value, set | frozenset):
        yield sorted(ascii(list(_flatten(each, dict(seen), names))) for each in value)
    elif isinstance(value, tuple) or id(value) not in seen:
        # A module is visited again for other names. The reference stops an id from being reused.
        seen[id(value) if not isinstance(value, ModuleType) else 0] = value
        yield type(value).__name__
        for part in _children(value, names):
            yield from _flatten(part, seen, _names_used(value) or names)


def _names_used(value: Any) -> tuple[str, ...]:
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


def _children(value: Any, names: tuple[str, ...]) -> list[Any]:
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
        return [value.__code__, value.__defaults__, value.__kwdefaults__, _outside_values(value)]
    if isinstance(value, type):
        members = {k: v for k, v in vars(value).items() if callable(v) or k[:2] != "__"}
        return [value.__bases__, members]
    if hasattr(value, "__wrapped__"):  # cached or compiled, with state that changes as it runs
        return [value.__wrapped__]
    return [type(value), getattr(value, "__dict__", None)]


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

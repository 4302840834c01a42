"""A hash of what a function computes, so that editing it makes new points.

It covers the compiled code that really runs, and whatever of the user's that code can reach:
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
_GROWING = {"append", "extend", "add", "update", "setdefault"}


def fingerprint(function: Any) -> str:
    digest, inner = hashlib.sha256(), function
    while isinstance(inner, functools.partial):
        inner = inner.func
    if _is_installed(module := inspect.getmodule(inner)):
        package = sys.modules[module.__name__.partition(".")[0]]  # type: ignore[union-attr]
        digest.update(str(getattr(package, "__version__", "")).encode())
        if file := getattr(module, "__file__", None):
            digest.update(Path(file).read_bytes())
    for piece in _pieces(function, {}, ()):
        digest.update(piece if isinstance(piece, bytes) else ascii(piece).encode())
    return "h" + digest.hexdigest()[:12]


def _is_installed(module: ModuleType | None) -> bool:
    if module is None:
        return False
    folders = Path(getattr(module, "__file__", None) or "").parts
    if {"site-packages", "dist-packages"} & {*folders}:
        return True
    package = module.__name__.partition(".")[0]
    return package == "amem_torch" or package in sys.stdlib_module_names


def _pieces(value: Any, seen: dict[int, Any], names: tuple[str, ...]) -> Iterator[Any]:
    """`names` are those that the code in hand mentions: only they count in a module."""
    if isinstance(value, _PLAIN):
        yield value
    elif isinstance(value, np.ndarray) or hasattr(type(value), "to_dense"):
        array = value if isinstance(value, np.ndarray) else value.detach().to_dense().cpu().double()
        yield from (tuple(array.shape), np.asarray(array).tobytes())
    elif isinstance(value, set | frozenset):
        yield sorted(ascii(list(_pieces(each, dict(seen), names))) for each in value)
    elif isinstance(value, tuple) or id(value) not in seen:
        # A module is looked at again for other names. Holding a value keeps its id its own.
        seen[id(value) if not isinstance(value, ModuleType) else 0] = value
        yield type(value).__name__
        for part in _parts(value, names):
            yield from _pieces(part, seen, _names(value) or names)


def _names(value: Any) -> tuple[str, ...]:
    if not isinstance(value, FunctionType):
        return ()
    return tuple(sorted({name for code in _codes(value.__code__) for name in code.co_names}))


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _parts(value: Any, names: tuple[str, ...]) -> list[Any]:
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
        return [value.__code__, value.__defaults__, value.__kwdefaults__, _reached(value)]
    if isinstance(value, type):
        members = {k: v for k, v in vars(value).items() if callable(v) or k[:2] != "__"}
        return [value.__bases__, members]
    if hasattr(value, "__wrapped__"):  # cached or compiled, with state that changes as it runs
        return [value.__wrapped__]
    return [type(value), getattr(value, "__dict__", None)]


def _is_other_module(value: Any, prefix: str) -> bool:
    """Modules can import each other, so only those below a package are followed."""
    return isinstance(value, ModuleType) and not value.__name__.startswith(prefix)


def _reached(function: FunctionType) -> dict[str, Any]:
    """The outside values that it reads. A log or a counter that it writes to is no input."""
    outside = inspect.getclosurevars(function).nonlocals
    spoken = (name for name in _names(function) if name in function.__globals__)
    reached = {name: function.__globals__[name] for name in spoken} | dict(outside)
    for code in _codes(function.__code__):
        for step, following in itertools.pairwise(dis.get_instructions(code)):
            loads = step.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
            grows = loads and isinstance(following.argval, str) and following.argval in _GROWING
            held = reached.get(step.argval) if loads else None
            if step.opname == "STORE_GLOBAL" or (grows and isinstance(held, list | set | dict)):
                reached.pop(step.argval, None)
    return reached

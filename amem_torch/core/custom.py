"""A user's own function as a component: finding it by name, reading its arguments, calling it."""

import collections
import dataclasses
import functools
import importlib
import inspect
import os
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from dataclasses import MISSING, dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from amem_torch.core.components import Component, Factory, Key
from amem_torch.core.fingerprint import (
    fingerprint,
    imported_parts,
    without_cached_bytecode,
    without_partials,
)
from amem_torch.core.opened import Opened, noting_files
from amem_torch.errors import AmemError, UserCodeError, warn
from amem_torch.utils.checks import is_number

# Runs go side by side on threads, for which a plain function need not be ready.
_locks: dict[str, Any] = collections.defaultdict(threading.RLock)
# The text of each module in the working folder when we imported it.
_imported: dict[str, bytes] = {}
# The hashes of the functions that this process, a launcher's worker, has found unchanged.
_unchanged: set[str] = set()


@dataclass(frozen=True)
class UserFunction:
    """A user's function, with its dotted name and a hash of its code."""

    group: str
    name: str
    digest: str
    # None in a memory read from a file, which never imports the code that it names.
    function: Callable[..., Any] | None = field(default=None, compare=False, repr=False)
    # These two are explained in fingerprint.py.
    shallow_digest: str = field(default="", compare=False, repr=False)
    imported: tuple[tuple[Any, str], ...] = field(default=(), compare=False, repr=False)

    @classmethod
    def of(cls, group: str, given: str | Callable[..., Any]) -> Self:
        """From a function, or from its name as module.function."""
        function = _find(group, given) if isinstance(given, str) else given
        inner = without_partials(function)
        named: Any = inner if hasattr(inner, "__qualname__") else type(inner)
        name = given if isinstance(given, str) else f"{named.__module__}.{named.__name__}"
        digest, shallow = fingerprint(function), fingerprint(function, shallow=True)
        return cls(group, name, digest, function, shallow, tuple(imported_parts(function).items()))

    def __str__(self) -> str:
        return f"{self.group}={self.name}"

    @functools.cached_property
    def opened(self) -> Opened:
        """The files that its calls have opened so far."""
        return {}

    def _signature(self) -> inspect.Signature:
        try:
            return inspect.signature(self.function)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise AmemError(f"{self} does not say what arguments it takes") from None

    def takes(self, name: str) -> bool:
        """Whether it has a parameter of this name."""
        return name in self._signature().parameters

    def arguments(self, leading: Collection[str], supplied: Collection[str] = ()) -> dict[str, Any]:
        """The parameters that can be keys, with their defaults or MISSING.

        We pass those in `leading` by position and those in `supplied` by name, so they are no keys.
        """
        signature = self._signature()
        try:
            ours = signature.bind_partial(*leading).arguments
        except TypeError:
            raise AmemError(f"{self} must take ({', '.join(leading)}) first") from None
        found: dict[str, Any] = {}
        for name, each in signature.parameters.items():
            by_name = each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
            if by_name and name not in ours and name not in supplied:
                if each.default is each.empty:
                    found[name] = MISSING
                elif each.default is None or isinstance(each.default, int | float | str):
                    found[name] = each.default
        return found

    def __call__(self, *leading: Any, **arguments: Any) -> Any:
        if self.function is None:
            raise AmemError(
                f"{self} is a user's function, which opening a file never imports; "
                f"pass it as Memory.load(path, {self.group}=function)"
            )
        with _locks[str(self)], noting_files(self.opened):
            try:
                return self.function(*leading, **arguments)
            except (Exception, SystemExit) as error:
                raise _user_error(f"{self} raised", error) from error

    def check_unchanged(self) -> None:
        """Refuse code that a launcher's worker, which imports it anew, finds to be different."""
        if self.digest in _unchanged:  # by now an earlier job may have filled its caches
            return
        here = imported_parts(self.function)
        for name, _ in (part for part, digest in self.imported if here.get(part, digest) != digest):
            raise AmemError(
                f"{self} is not the same in a worker, which imports {name} anew: its file, or a "
                "value in its module, has changed since it was imported for the sweep; pass such "
                "a value as an argument, or take no launcher"
            )
        _unchanged.add(self.digest)


def _user_error(what: str, error: BaseException) -> UserCodeError:
    """Wrap an exception from a user's code, with a traceback that leaves out our frames."""
    report = traceback.TracebackException.from_exception(error)
    ours = (__file__, importlib.__file__)
    report.stack[:] = [f for f in report.stack if f.filename not in ours and "<frozen" not in f[0]]
    first_line = str(error).strip().partition("\n")[0]
    return UserCodeError(f"{what} {type(error).__name__}: {first_line}", "".join(report.format()))


def _find(group: str, name: str) -> Callable[..., Any]:
    """Import module.function, from the working folder too, and anew if its file was edited."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    module_name, _, attribute = name.rpartition(".")
    file = Path(*module_name.split(".")).with_suffix(".py")
    if file.is_file() and (module_name in _imported or module_name not in sys.modules):
        if _imported.get(module_name) != file.read_bytes():
            sys.modules.pop(module_name, None)
        _imported[module_name] = file.read_bytes()
    importlib.invalidate_caches()
    try:
        with without_cached_bytecode() if file.is_file() else nullcontext():
            module = importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ImportError) and f"{module_name}.".startswith(f"{error.name}."):
            where = f"here, in {os.getcwd()}, or installed"
            raise AmemError(f"{group}={name}: there is no module {error.name} {where}") from None
        raise _user_error(f"importing {group}={name} raised", error) from error
    if not callable(function := getattr(module, attribute, None)):
        raise AmemError(f"{group}={name}: {module_name} has no function {attribute}")
    return function


def _check_plain(name: str, value: Any) -> None:
    """Refuse a value that a row could not hold."""
    if not (value is None or isinstance(value, bool | str) or is_number(value)):
        raise AmemError(
            f"{name}={value} must be a finite number, text, or true or false; "
            "bind anything else with functools.partial"
        )


@dataclass(frozen=True, kw_only=True)
class Custom(Component):
    """A component that calls a user's function. Each group has a subclass in its custom.py."""

    leading: ClassVar[tuple[str, ...]] = ()  # the arguments that we pass by position
    supplied: ClassVar[tuple[str, ...]] = ()  # and those that we pass by name, if it takes them

    function: UserFunction
    arguments: tuple[tuple[str, Any], ...] = ()

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.function.name

    @classmethod
    def wraps(cls, given: Any) -> bool:
        parts = given.split(".") if isinstance(given, str) else []
        return callable(given) or (len(parts) > 1 and all(map(str.isidentifier, parts)))

    @classmethod
    def factory_for(cls, given: Any) -> Factory:
        function = UserFunction.of(cls.group, given)
        return cls.function_factory(function, function.arguments(cls.leading, cls.supplied))

    @classmethod
    def function_factory(cls, function: UserFunction, arguments: dict[str, Any]) -> Factory:
        """A factory whose keys are the group's and the function's `arguments`."""
        keys = {name: Key(f"an argument of {function.name}", axis=name) for name in arguments}
        build = functools.partial(cls._build, function, arguments)
        return Factory(function.name, keys | cls.declared(), cls.defaults(), build, arguments)

    @classmethod
    def _build(
        cls, function: UserFunction, defaults: dict[str, Any], values: Mapping[str, Any]
    ) -> Self:
        arguments = {}
        for name, default in defaults.items():
            value = values.get(name, default)
            if value is MISSING:
                raise AmemError(f"{function} needs a value for {name}")
            value = value.item() if isinstance(value, np.generic) else value
            if value != default:
                _check_plain(name, value)
            # A sweep holds 1.0 as 1, which a function made for floats might not take.
            is_float = isinstance(default, float) and is_number(value)
            arguments[name] = float(value) if is_float else value
        return cls.pick(values, function=function, arguments=tuple(arguments.items()))

    def settings(self) -> dict[str, Any]:
        return {name: v for name, v in self.arguments if v is not None} | super().settings()

    def hashes(self) -> dict[str, str]:
        return {f"{self.group}_hash": self.function.digest}

    def refuse(self, fault: str) -> NoReturn:
        code = getattr(self.function.function, "__code__", None)
        place = f" ({Path(code.co_filename).name}, line {code.co_firstlineno})" if code else ""
        raise UserCodeError(f"{self}{place} {fault}")

    def with_function(self, given: Any) -> Self:
        """A copy that has its function again, after being read from a file without it."""
        function = UserFunction.of(self.group, given)
        if self.function.digest not in (function.digest, function.shallow_digest):
            warn(
                f"{function} is not the code that this memory was saved with, or it has been edited"
            )
        return dataclasses.replace(self, function=function)

    def call(self, *leading: Any, **supplied: Any) -> Any:
        """Call the function with these arguments, and with the values of its keys."""
        return self.function(*leading, **dict(self.arguments), **supplied)

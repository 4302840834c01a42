"""Functions that Numba compiles for the CPU.

A module marks its functions with `kernel` or `inlined`, and may use the vectors of `simd` inside
them. Numba itself is imported only when a kernel is first called, so any module can hold kernels
and still import quickly.
"""

import functools
import hashlib
import importlib.util
import sys
import threading
import time
from collections.abc import Callable
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from amem_torch.errors import note_once
from amem_torch.utils.lazy import LazyModule

if TYPE_CHECKING:
    from amem_torch.jit import compiler, reals, sums
    from amem_torch.jit import pipeline as pipeline
    from amem_torch.jit import vectors as simd
else:
    compiler, simd = LazyModule("amem_torch.jit.compiler"), LazyModule("amem_torch.jit.vectors")
    reals, sums = LazyModule("amem_torch.jit.reals"), LazyModule("amem_torch.jit.sums")
    pipeline = LazyModule("amem_torch.jit.pipeline")  # a run with nothing to compile does without

__all__ = [
    "FOUR_LANES",
    "GROUP",
    "ONE_LANE",
    "Lanes",
    "Width",
    "inlined",
    "kernel",
    "reals",
    "simd",
    "stopwatch",
    "sums",
    "width_of",
]

# A vector's length must be known when a kernel is compiled, so it travels as a width: a tuple with
# one entry for each GROUP lanes. Numba specialises and caches a kernel for each length of tuple.
GROUP = 16
Width = tuple[int, ...]
# The vectors of `reals` are shorter, and their tuple has an entry for each lane.
Lanes = tuple[int, ...]
ONE_LANE, FOUR_LANES = (0,), (0,) * 4
_wrapping = threading.RLock()


def width_of(lanes: int) -> Width:
    """The width of a vector of so many lanes."""
    return (0,) * (lanes // GROUP)


class Compiled:
    """A function that is handed to Numba when Python or another kernel first calls it."""

    def __init__(self, function: Callable[..., Any], is_inlined: bool) -> None:
        functools.update_wrapper(self, function)
        self._function, self._is_inlined, self._dispatcher = function, is_inlined, None

    @property
    def dispatcher(self) -> Any:
        """Numba's own wrapper of the function."""
        if self._dispatcher is None:
            wrap = compiler.as_inlined if self._is_inlined else compiler.as_kernel
            with _wrapping:
                self._dispatcher = self._dispatcher or wrap(self._function)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """Numba reads this to type a global that a kernel calls."""
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    # The name keys the cache, which must notice an edit to a callee in another file too.
    function.__qualname__ += "_" + source_digest(function.__module__)
    return Compiled(function, is_inlined=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A building block of kernels. It allocates nothing and cannot be called from Python."""
    return Compiled(function, is_inlined=True)


@functools.cache
def source_digest(module_name: str) -> str:
    """A hash of a module's source, and of the kernels and constants that it takes from ours."""
    if f"{module_name}.".startswith(f"{__name__}."):
        return _own_digest()
    module: Any = sys.modules.get(module_name)
    spec: Any = module.__spec__ if module else importlib.util.find_spec(module_name)
    digest, imported = hashlib.sha256(Path(spec.origin).read_bytes()), {__name__}
    for name, value in vars(module).items() if module else ():
        if isinstance(value, ModuleType):
            imported.add(value.__name__)
        elif isinstance(value, Compiled) or (isinstance(value, type) and issubclass(value, tuple)):
            imported.add(value.__module__)
        elif name.isupper() and isinstance(value, Number):
            digest.update(f"{name}={value}".encode())
    for name in sorted(imported - {module_name}):
        if name.startswith("amem_torch."):
            digest.update(source_digest(name).encode())
    return digest.hexdigest()[:8]


@functools.cache
def _own_digest() -> str:
    """A hash of this package's sources, loaded or not. They shape the code of every kernel."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]


def _announce(compiling: bool) -> None:
    if compiling:
        note_once("compiling", "compiling kernels for this CPU; a first run can take a minute more")


class Stopwatch:
    """Times compilation, so that estimates can leave it out. Starts nest, as callees compile."""

    def __init__(self) -> None:
        self.on_change: Callable[[bool], None] = _announce
        self._depth = 0
        # One value, so that another thread never reads half of a change.
        self._state: tuple[float, float | None] = (0.0, None)

    def start(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self._state = (self.seconds(), time.monotonic())
            self.on_change(True)

    def stop(self) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._state = (self.seconds(), None)
            self.on_change(False)

    def seconds(self) -> float:
        """The time spent compiling so far."""
        spent, since = self._state
        return spent if since is None else spent + time.monotonic() - since


stopwatch = Stopwatch()

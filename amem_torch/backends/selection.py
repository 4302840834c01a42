"""Choose a backend for a device, and check that it works before it is trusted.

A backend is imported only when it is chosen: `--help` needs none, and two of them take seconds.
"""

import ctypes
import importlib.util
import itertools
import os
import re
import shutil
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from amem_torch.backends.base import (
    Backend,
    PerceptronSettings,
    Probes,
    RecallSettings,
    RecallTargets,
)
from amem_torch.core.corruption import Corruption, NoiseKind
from amem_torch.core.network import Array, Connectivity, on_host
from amem_torch.core.patterns import PatternSampler
from amem_torch.core.rng import Streams, sweep_orders
from amem_torch.errors import AmemError, AmemWarning
from amem_torch.utils.checks import check_choice
from amem_torch.utils.lazy import LazyModule, torch

_cpu_backend = LazyModule("amem_torch.backends.numba")
_torch_backend = LazyModule("amem_torch.backends.torch")
_triton_backend = LazyModule("amem_torch.backends.triton")

BACKENDS = ("auto", "cpu", "torch", "triton")
OLDEST_TRITON = (3, 2)
# The kernels' atomic operations take a memory order, which ptxas refuses for an older GPU.
OLDEST_CAPABILITY = (7, 0)
# The self-check is large enough for several warps and programs, so that a race can show.
_UNITS, _DEGREE, _LOAD = 300, 40, 20
_MARGIN, _MOST_EPOCHS, _MOST_SWEEPS = 80, 12, 6

_passed: set[tuple[str, str]] = set()


def get_backend(name: str = "auto", device: "str | torch.device" = "auto") -> Backend:
    """Return a backend. `auto` takes the fastest that works; a named one that fails is an error."""
    check_choice("backend", name, BACKENDS)
    free_choice = device == "auto"
    if free_choice:
        device = _best_device() if name != "cpu" else "cpu"
    kind = "cpu" if str(device) == "cpu" else usable_device(device).type
    if name == "cpu" and kind != "cpu":
        raise AmemError(f"backend=cpu cannot run on device={device}; take backend=auto")
    if name in ("auto", "cpu") and kind == "cpu":
        return _cpu_backend.NumbaBackend()
    if name != "auto":
        return _device_backend(name, device, uses_cpu_kernels=False)

    # Plain torch does more on the host than the cpu backend does in all: take it only if asked.
    # It also stands in for the kernels on a GPU that is too old for them.
    names = ["triton"] * (kind == "cuda" and has_triton())
    takes_torch = not free_choice or bool(names and _too_old(torch.device(device)))
    names += ["torch"] * takes_torch + ["cpu"]
    for tried, following in itertools.pairwise(names):
        try:
            return _device_backend(tried, device, uses_cpu_kernels=True)
        except AmemError as error:
            warnings.warn(f"{error}; taking backend={following}", AmemWarning, stacklevel=2)
    return _cpu_backend.NumbaBackend()


def _device_backend(name: str, device: "str | torch.device", uses_cpu_kernels: bool) -> Backend:
    """Make the torch or triton backend, or raise an AmemError that says why it cannot work."""
    place = usable_device(device)
    if name == "triton" and (lacking := _too_old(place) or _triton_lacks(place.type == "cuda")):
        raise AmemError(f"backend=triton needs {lacking}")
    make = _triton_backend.TritonBackend if name == "triton" else _torch_backend.TorchBackend
    backend = make(place, uses_cpu_kernels)
    if place.type != "cpu" and (fault := self_check(backend)):
        raise AmemError(f"backend={name} failed its check on device={place}: {fault}")
    return backend


def usable_device(name: "str | torch.device") -> "torch.device":
    """The torch device of that name, once it has held a tensor."""
    try:
        device = torch.device(name)
        torch.zeros(1, dtype=torch.float64, device=device).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise AmemError(f"device={name} is not available: {reason}") from None
    return device


def _best_device() -> str:
    """A GPU if torch can use one. It also lists those that it was built without code for."""
    if not _has_cuda():
        return "cpu"
    try:
        usable_device("cuda")
    except AmemError as error:
        warnings.warn(f"{error}; taking device=cpu", AmemWarning, stacklevel=3)
        return "cpu"
    return "cuda"


def _has_cuda() -> bool:
    """Whether torch sees a GPU. Loading torch takes seconds, so first look for a GPU's driver."""
    if "torch" not in sys.modules and not os.path.exists("/dev/kfd"):
        try:
            ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        except OSError:
            return False
    return torch.cuda.is_available()


def has_triton() -> bool:
    return importlib.util.find_spec("triton") is not None


def _too_old(device: "torch.device") -> str | None:
    """The GPU that the kernels need in place of this one, worded to follow "needs", or None."""
    if device.type != "cuda":
        return None
    if (capability := torch.cuda.get_device_capability(device)) >= OLDEST_CAPABILITY:
        return None
    needed, found = (f"sm_{major}{minor}" for major, minor in (OLDEST_CAPABILITY, capability))
    return f"a GPU of {needed} or later, unlike backend=torch, and device={device} is {found}"


def _triton_lacks(compiling: bool) -> str | None:
    """What Triton is missing, worded to follow "needs", or None.

    Ask before compiling, as an old Triton aborts the whole process. Its interpreter does no
    `compiling`, and so needs no build tools.
    """
    if not has_triton():
        return "the `triton` extra: pip install '.[triton]'"
    try:
        triton = importlib.import_module("triton")
    except Exception as error:
        return f"a Triton that imports, and this one says: {_first_line(error)}"
    version = getattr(triton, "__version__", "unknown")
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_TRITON:
        oldest = ".".join(map(str, OLDEST_TRITON))
        return f"Triton {oldest} or later, which comes with torch 2.6; this is Triton {version}"
    if not compiling:
        return None
    # Triton builds a C extension, and these are the places where it looks.
    if (named := os.environ.get("CC")) is not None:
        if not shutil.which(named):
            return f"a C compiler, and CC={named} names none"
    elif not shutil.which("gcc") and not shutil.which("clang"):
        return "a C compiler: install gcc or clang, or set CC"
    scheme = sysconfig.get_default_scheme().replace("posix_local", "posix_prefix")
    own = sysconfig.get_paths(scheme)["include"]
    added = (os.environ.get(name, "").split(os.pathsep) for name in ("CPATH", "C_INCLUDE_PATH"))
    folders = [own, *(folder for each in added for folder in each if folder)]
    if not any(os.path.isfile(Path(folder, "Python.h")) for folder in folders):
        return f"Python.h in {own}: install Python's headers, such as python3-dev"
    return None


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


def self_check(backend: Backend) -> str | None:
    """Compare a small run with the CPU's, and say what goes wrong. A pass is remembered."""
    tried = (backend.name, str(backend.device))
    if tried not in _passed:
        expected = dict(_check_results(_cpu_backend.NumbaBackend()))
        try:
            for part, found in _check_results(backend):
                if not np.array_equal(on_host(found), expected[part]):
                    return f"its {part} differ from the CPU's"
        except Exception as error:
            return _first_line(error)
        _passed.add(tried)
    return None


def _check_results(backend: Backend) -> Iterator[tuple[str, Array]]:
    """Each result of the self-check, with its name."""
    streams, loads = Streams("self-check", range(2)), np.full(2, _LOAD)
    steps = 1 + sweep_orders(streams.keys("topology"), 0, _UNITS - 1)[:, None, :_DEGREE]
    afferents = (np.arange(_UNITS)[:, None] + steps) % _UNITS
    connectivity = Connectivity.regular(afferents.astype(np.int32))
    patterns = backend.draw_patterns(PatternSampler(_UNITS), streams.keys("patterns"), loads)
    yield "patterns", patterns.bits

    limits = (np.full(2, _MARGIN), np.full(2, _MOST_EPOCHS))
    for rule, weakest_first in (("km", True), ("ll", False)):
        settings = PerceptronSettings(patterns, *limits, weakest_first, symmetric=False)
        network = backend.train_perceptrons(connectivity, settings)
        yield f"{rule} weights", network.weights
        yield f"{rule} fields", network.min_margins

    corruption = Corruption.once_each(patterns, NoiseKind.REDRAW, 0.6, avoid_others=True)
    states = backend.corrupt(corruption, patterns, streams.keys("noise"))
    yield "probes", states
    yield "fields of probes", backend.fields(network, states)
    targets = RecallTargets(patterns.bits, corruption.targets, error_limits=loads * _UNITS)
    probes = Probes(states, loads, streams.keys("order"), targets=targets)
    for name in ("async", "sync"):
        recalled = backend.recall(network, probes, RecallSettings(name == "sync", _MOST_SWEEPS))
        yield f"{name} states", recalled.states
        yield f"{name} sweep counts", recalled.sweeps
        yield f"{name} stops", recalled.stops
        yield f"{name} counts of wrong bits", backend.wrong_bits(recalled.states, targets, loads)

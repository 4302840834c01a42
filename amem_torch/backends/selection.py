"""What Triton needs, checked before it compiles anything: an old one aborts the whole process."""

import ctypes
import importlib.util
import itertools
import os
import re
import shutil
import sys
import sysconfig
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from amem_torch.errors import AmemError, AmemWarning
from amem_torch.utils.checks import check_choice

OLDEST_TRITON = (3, 2)


def has_triton() -> bool:
    return importlib.util.find_spec("triton") is not None


def triton_lacks(compiling: bool = True) -> str | None:
    """What is missing, worded to follow "needs". Triton's interpreter does no `compiling`."""
    if not has_triton():
        return "the `triton` extra: pip install '.[triton]'"
    try:
        import triton
    except Exception as error:
        return f"a Triton that imports, and this one says: {first_line(error)}"
    version = getattr(triton, "__version__", "unknown")
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_TRITON:
        oldest = ".".join(map(str, OLDEST_TRITON))
        return f"Triton {oldest} or later, which comes with torch 2.6; this is Triton {version}"
    return _build_tools_lacking() if compiling else None


def _build_tools_lacking() -> str | None:
    """Triton builds a small C extension at run time. These are the places where it looks."""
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


def first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


# MERGED Backends train and recall. This chooses one, and makes sure that it works.
if TYPE_CHECKING:
    import torch

    from amem_torch.backends.base import Backend

BACKENDS = ("auto", "cpu", "torch", "triton")


def _usable_device(name: "str | torch.device") -> "torch.device":
    import torch

    try:
        device = torch.device(name)
        torch.zeros(1, dtype=torch.float64, device=device).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise AmemError(f"device={name} is not available: {reason}") from None
    return device


def _has_cuda() -> bool:
    """Loading torch takes seconds, so first look for NVIDIA's or AMD's driver."""
    if "torch" not in sys.modules and not os.path.exists("/dev/kfd"):
        try:
            ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        except OSError:
            return False
    import torch

    return torch.cuda.is_available()


def get_backend(name: str = "auto", device: "str | torch.device" = "auto") -> "Backend":
    """`auto` takes the fastest that works. Anything named that does not work is an error."""
    check_choice("backend", name, BACKENDS)
    free_choice = device == "auto"
    if free_choice:
        device = "cuda" if name != "cpu" and _has_cuda() else "cpu"
    kind = "cpu" if device == "cpu" else _usable_device(device).type
    if name == "cpu" and kind != "cpu":
        raise AmemError(f"backend=cpu cannot run on device={device}; take backend=auto")
    if name in ("auto", "cpu") and kind == "cpu":
        return _host_backend()
    if name != "auto":
        return _device_backend(name, device, None)

    # Plain torch does more on the host than the cpu backend does in all, so it needs asking for.
    names = ["triton"] * (kind == "cuda" and has_triton())
    names += ["torch"] * (not free_choice) + ["cpu"]
    for tried, following in itertools.pairwise(names):
        try:
            return _device_backend(tried, device, _host_backend())
        except AmemError as error:
            warnings.warn(f"{error}; taking backend={following}", AmemWarning, stacklevel=2)
    return _host_backend()


def _host_backend() -> "Backend":
    from amem_torch.backends.numba import NumbaBackend

    return NumbaBackend()


def _device_backend(
    name: str, device: "str | torch.device", assistant: "Backend | None"
) -> "Backend":
    place = _usable_device(device)
    if name == "triton":
        if lacking := triton_lacks(compiling=place.type == "cuda"):
            raise AmemError(f"backend=triton needs {lacking}")
        from amem_torch.backends.triton import TritonBackend

        backend: Backend = TritonBackend(place, assistant)
    else:
        from amem_torch.backends.torch import AssistedTorch

        backend = AssistedTorch(place, assistant)
    if place.type != "cpu":
        from amem_torch.backends.self_check import fault_of

        if fault := fault_of(backend):
            raise AmemError(f"backend={name} failed its check on device={place}: {fault}")
    return backend

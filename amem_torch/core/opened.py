"""Notes which files a user's function reads, and a hash of each, through Python's audit events.

Files that a library opens from C, as h5py does, raise no event and so are not seen.
"""

import functools
import hashlib
import itertools
import os
import stat
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from amem_torch.core.fingerprint import is_library

# The hash of each file, by its path as given. None marks one that was written, such as a log.
Opened = dict[str, str | None]

# What these modules read is code, or the machine's limits.
_NOT_FOR_DATA = ("importlib", "numba", "triton", "linecache", "amem_torch.jit", "amem_torch.utils")
_MOST_BYTES_HASHED = 10**9
_thread = threading.local()


@contextmanager
def noting_files(opened: Opened) -> Iterator[None]:
    """Add to `opened` the files that this thread opens meanwhile."""
    _listen()
    outer, _thread.opened = getattr(_thread, "opened", None), opened
    try:
        yield
    finally:
        _thread.opened = outer


def file_hash(path: str) -> str | None:
    """A hash of the content, or None if there is no such file. A huge one counts by its time."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):  # to read a pipe would empty it
            return None
        if status.st_size > _MOST_BYTES_HASHED:
            return f"{status.st_size} bytes at {status.st_mtime_ns}"
        stamp = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        return _content_hash(os.path.abspath(path), stamp)
    except (OSError, ValueError):
        return None


@functools.lru_cache(4096)
def _content_hash(path: str, _stamp: tuple[int, ...]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@functools.cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, details: tuple[Any, ...]) -> None:
    if event != "open" or (opened := getattr(_thread, "opened", None)) is None:
        return
    given, _, flags = details
    if isinstance(given, int) or not _is_data(path := os.fsdecode(given)):
        return
    if flags & (os.O_WRONLY | os.O_RDWR):
        opened[path] = None
    elif opened.get(path, "") is not None and (digest := file_hash(path)):
        opened[path] = digest


def _is_data(path: str) -> bool:
    """Whether the file is opened for the function's own sake."""
    if is_library("", path) or path.startswith(("/proc/", "/sys/")):
        return False
    frames = traceback.walk_stack(sys._getframe(2))
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in frames)
    inside = itertools.takewhile(lambda name: name != "amem_torch.core.custom", modules)
    return not any(name.startswith((*_NOT_FOR_DATA, __name__)) for name in inside)

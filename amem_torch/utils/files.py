"""Files that are either whole or absent."""

import codecs
import errno
import functools
import hashlib
import os
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast

import numpy as np

from amem_torch.errors import warn_once

# In seconds. Another reader or a virus scanner lets go within these; a spreadsheet does not.
_PAUSES = (0.01, 0.05, 0.2)


class InUse(PermissionError):
    """Windows does not replace a file that another program has open."""


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """`durable` also waits for the disk, which files that can be rebuilt need not do."""
    draft = path.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        with draft.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _replace(draft, path)
    except InUse:
        raise
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _replace(draft: Path, path: Path) -> None:
    for pause in (*_PAUSES, 0):
        try:
            return os.replace(draft, path)
        except PermissionError:
            if not path.is_file():
                raise
            time.sleep(pause)
    raise InUse(errno.EACCES, "cannot be replaced; is it open in another program?", str(path))


def write_atomically(path: Path, content: bytes, durable: bool = True) -> None:
    with replacing(path, durable) as file:
        file.write(content)


# MERGED A lock between processes, which the system frees when its holder dies.
# Lustre without its flock option, NFS without its lock daemon, and some FUSE mounts.
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}

_held: set[tuple[int, Path]] = set()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """A thread may nest these. Where the file system has no locks, it says so and goes on."""
    claim = (threading.get_ident(), path.resolve())
    if claim in _held:
        yield
        return
    with _lock(path):
        _held.add(claim)
        try:
            yield
        finally:
            _held.remove(claim)


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    if sys.platform == "win32":
        from filelock import FileLock

        with FileLock(path):
            yield
    else:
        # Not filelock: without flock its versions raise, spin, or leave locks that outlive a kill.
        import fcntl

        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX)
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
                warn_once(
                    "locks",
                    f"{path.parent} is on a file system without locks. No run can be lost, but "
                    "if two sweeps write there at once, run amem-report when both have ended",
                )
            yield


# MERGED Files of ours that a user's editor or spreadsheet may have saved again.
def decoded(content: bytes) -> str:
    """UTF-8, or UTF-16 by its mark. Unlike the readers, this leaves every character as it is."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_wide else "utf-8-sig")


# MERGED Files are read once for all the points of a sweep, and afresh for the next sweep.
Reader = TypeVar("Reader", bound=Callable[..., Any])

_caches: list[Any] = []


def read_once(reader: Reader) -> Reader:
    _caches.append(functools.cache(reader))
    return cast(Reader, _caches[-1])


def forget_reads() -> None:
    for cache in _caches:
        cache.cache_clear()


def content_hash(*arrays: np.ndarray | None) -> str:
    """Of what is actually used, so that moving a file changes nothing and editing it does."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"" if array is None else np.ascontiguousarray(array).data)
    # The letter keeps a spreadsheet from reading it as a number.
    return "h" + digest.hexdigest()[:12]

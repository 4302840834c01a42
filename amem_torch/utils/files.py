"""File helpers: atomic writes, locks between processes, cached reads and hashes of content."""

import codecs
import errno
import functools
import hashlib
import os
import secrets
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast

import numpy as np

from amem_torch.errors import warn_once

if sys.platform == "win32":
    from filelock import FileLock
else:
    # Not filelock: without flock its versions raise, spin, or leave locks that outlive a kill.
    import fcntl

Reader = TypeVar("Reader", bound=Callable[..., Any])

# Another reader or a virus scanner closes a file within these pauses; a spreadsheet does not.
_RETRY_SECONDS = (0.01, 0.05, 0.2)

# The errors of Lustre without its flock option, NFS without its lock daemon, and some FUSE mounts.
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}

_owned_locks: set[tuple[int, Path]] = set()
_caches: list[Any] = []


class InUse(PermissionError):
    """Raised when Windows will not replace a file because another program has it open."""


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` on success, so that `path` is never partial.

    `durable` also waits for the disk, which files that can be rebuilt need not do. As in a plain
    write, a symbolic link is followed, and a file that is there keeps its permissions.
    """
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    temporary = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        with temporary.open("wb") as file:
            with suppress(OSError):  # there is no file yet, or the file system has no modes
                shutil.copymode(target, temporary)
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _replace(temporary, target)
    except InUse:
        raise
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def _replace(temporary: Path, path: Path) -> None:
    """os.replace, tried again for a moment if the file is in use."""
    for pause in (*_RETRY_SECONDS, 0):
        try:
            return os.replace(temporary, path)
        except PermissionError:
            if not path.is_file():
                raise
            time.sleep(pause)
    raise InUse(errno.EACCES, "cannot be replaced; is it open in another program?", str(path))


def write_atomically(path: Path, content: bytes, durable: bool = True) -> None:
    """Write a file that is either whole or absent. See `replacing`."""
    with replacing(path, durable) as file:
        file.write(content)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Lock `path` against other processes and threads. The system frees it if this one dies.

    A thread may nest these. On a file system without locks, it warns once and goes on.
    """
    owner = (threading.get_ident(), path.resolve())
    if owner in _owned_locks:
        yield
        return
    with _lock(path):
        _owned_locks.add(owner)
        try:
            yield
        finally:
            _owned_locks.remove(owner)


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    """Take the operating system's lock, which cannot be nested."""
    if sys.platform == "win32":
        with FileLock(path):
            yield
    else:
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


def read_file(path: str) -> bytes:
    """A file's content. For hundreds of small files, this takes a third of the time of a `Path`."""
    with open(path, "rb", buffering=0) as file:
        return file.readall()


def decoded(content: bytes) -> str:
    """Decode a file of ours that an editor may have saved again: UTF-8, or UTF-16 by its mark.

    Unlike io/text.py, this leaves every character as it is.
    """
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_wide else "utf-8-sig")


def printable(text: str) -> str:
    """`text`, with an escape for each byte of a file name that is not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def read_once(reader: Reader) -> Reader:
    """Cache a function's results until `forget_reads`, so that a sweep reads each file once."""
    _caches.append(functools.cache(reader))
    return cast(Reader, _caches[-1])


def forget_reads() -> None:
    """Empty the caches of `read_once`, so that the next sweep reads its files afresh."""
    for cache in _caches:
        cache.cache_clear()


def content_hash(*arrays: np.ndarray | None) -> str:
    """A hash of the arrays' bytes. Editing their file changes it; moving the file does not."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"" if array is None else np.ascontiguousarray(array).data)
    # The letter keeps a spreadsheet from reading it as a number.
    return "h" + digest.hexdigest()[:12]

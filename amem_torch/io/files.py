"""What every reader does with a path: check it, and name it in errors and warnings."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import SupportsInt

from amem_torch.errors import AmemError, AmemWarning
from amem_torch.utils.checks import MAX_FILE_BYTES, gigabytes

LONGEST_QUOTE = 40
LONGEST_LIST = 12
SYSTEM_NAMES = {"__macosx", "__pycache__", "@eadir", "$recycle.bin", "thumbs.db", "desktop.ini"}


def existing_path(path: str | Path) -> Path:
    if not isinstance(path, str | os.PathLike) or path == "":
        raise AmemError(f"expected the path of a file or folder, not {quoted(path)}")
    with naming(path, damage="cannot be opened"):
        expanded = Path(path).expanduser()
        if not expanded.exists():
            raise AmemError("no such file or folder")
    return expanded


def check_file(path: Path) -> None:
    if not path.is_file():
        raise AmemError("is a folder, not a file" if path.is_dir() else "is not a regular file")
    size = path.stat().st_size
    if size == 0:
        raise AmemError("the file is empty")
    if size > MAX_FILE_BYTES:
        raise AmemError(
            f"reading it would need at least {gigabytes(size)}; "
            f"the limit for one file is {gigabytes(MAX_FILE_BYTES)}"
        )


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name.casefold() in SYSTEM_NAMES


@contextmanager
def reported_as(damage: str | None) -> Iterator[None]:
    """Turn a failure inside the block into an AmemError.

    Other libraries' decoders raise nearly every kind of exception on a damaged file. Where
    `damage` is given, any exception is reported under those words.
    """
    try:
        yield
    except (AmemError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            cause = f"cannot be read ({error.strerror})"
        elif isinstance(error, MemoryError):
            cause = "there is not enough memory to read it"
        elif damage:
            cause = f"{damage} ({str(error)[:200] or type(error).__name__})"
        else:
            raise
        raise AmemError(cause) from error


@contextmanager
def naming(path: str | Path, damage: str | None = None) -> Iterator[None]:
    """Turn a failure inside the block into one line that starts with the path."""
    try:
        with reported_as(damage):
            yield
    except AmemError as error:
        raise AmemError(_one_line(f"{path}: {error}")) from error.__cause__


def warn(source: str | Path, message: str) -> None:
    warnings.warn(_one_line(f"{source}: {message}"), AmemWarning, stacklevel=2)


def quoted(value: object) -> str:
    text = repr(value)
    return _one_line(text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}...")


def listed(values: Iterable[object]) -> str:
    first = list(islice(values, LONGEST_LIST + 1))
    return ", ".join(map(quoted, first[:LONGEST_LIST])) + ", ..." * (len(first) > LONGEST_LIST)


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())

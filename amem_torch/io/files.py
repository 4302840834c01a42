"""Opening a file: checking its path, unpacking it, and choosing among its parts."""

import bz2
import gzip
import io
import lzma
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any, SupportsInt

from amem_torch.errors import AmemError, AmemWarning
from amem_torch.io import formats
from amem_torch.utils.checks import MAX_FILE_BYTES, gigabytes

# What every reader does with a path: check it, and name it in errors and warnings.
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


# A file's bytes, unpacked if it is compressed, and the choice among its parts.
DECOMPRESSORS: dict[str, Any] = {formats.GZIP: gzip, formats.BZIP2: bz2, formats.XZ: lzma}
MOST_LAYERS = 3
# More than this is measured before it is held, since a small file can unpack to any size.
UNMEASURED_BYTES = 2**28
NOTES = re.compile(r"read_?me.*|licen[cs]e.*|copying|credits", re.IGNORECASE)


@dataclass
class PartSelector:
    """The user's `name` for one of a file's arrays, sheets or members, given under `key`."""

    key: str | None
    name: str | None = None
    preferred: str = "(?!)"
    taken: str | None = None
    is_used: bool = False

    def among(self, names: Sequence[str], noun: str, likely: Sequence[str] = ()) -> str:
        """`likely` are those of the right shape, one of which may be taken without asking."""
        if not names:
            raise AmemError(f"holds no {noun}")
        if self.name is not None and not self.is_used:
            found = [n for n in names if n == self.name] or self.matches(names)
            if len(found) != 1:
                raise AmemError(
                    f"{self.key}={self.name} must name one of its {noun}: {listed(names)}"
                )
            self.is_used = True
        else:
            preferred = [n for n in names if re.fullmatch(self.preferred, _stem(n))]
            found = list(preferred or likely or names)
        if len(found) > 1:
            how = f"name one with {self.key}" if self.key else "save the one to read by itself"
            raise AmemError(f"holds {len(names)} {noun} ({listed(names)}); {how}")
        if len(names) > 1:
            self.taken = f"{quoted(found[0])} of {len(names)} {noun}"
        return found[0]

    def matches(self, names: Sequence[str]) -> list[str]:
        return [
            name for name in names if self.name in (name, PurePosixPath(name).name, _stem(name))
        ]

    def check_used(self) -> None:
        if self.name is not None and not self.is_used:
            raise AmemError(f"{self.key} does not apply: it holds no named arrays, sheets or files")


@dataclass(frozen=True)
class Content:
    """`name` is that of the innermost file. `format` is None for text and unknown formats."""

    path: Path
    name: str
    format: str | None
    opener: Callable[[], IO[bytes]]
    is_packed: bool

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if not self.is_packed:
                raise
            raise AmemError(f"the compressed file is damaged or cut short ({error})") from None

    def seekable(self) -> IO[bytes]:
        """A stream within the size limit, for decoders that jump about or read it all."""
        if not self.is_packed:
            return self.opener()
        with self.open() as stream:
            data = stream.read(UNMEASURED_BYTES)
            if len(data) == UNMEASURED_BYTES:
                check_unpacked_size(stream.seek(MAX_FILE_BYTES + 1))
                stream.seek(0)
                data = stream.read()
        return io.BytesIO(data)


def checked_choice(key: str, name: object, preferred: str = "(?!)") -> PartSelector:
    # A command line turns the name of the sheet 2024 into a number.
    if name is not None and (isinstance(name, bool) or not isinstance(name, str | int)):
        raise AmemError(f"{key} must be the name of an array, sheet or file, not {quoted(name)}")
    return PartSelector(key, None if name is None else str(name), preferred)


def check_unpacked_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise AmemError(
            f"unpacked, it would need at least {gigabytes(size)}; "
            f"the limit for one file is {gigabytes(MAX_FILE_BYTES)}"
        )


def open_content(path: Path, choice: PartSelector) -> Content:
    check_file(path)
    content = Content(path, path.name, None, lambda: path.open("rb"), is_packed=False)
    for _ in range(MOST_LAYERS + 1):
        with content.open() as stream:
            start = stream.read(512)
        if not start:
            raise AmemError("the file is empty once unpacked")
        found = formats.binary_format(start)
        if found == formats.ZIP:
            found, members = _zip_listing(content)
        if found == formats.ZIP:
            content = _member(content, members, choice)
        elif found in DECOMPRESSORS:
            content = _decompressed(content, DECOMPRESSORS[found])
        else:
            return Content(path, content.name, found, content.opener, content.is_packed)
    raise AmemError(f"is packed more than {MOST_LAYERS} times over; unpack it")


def _stem(name: str) -> str:
    return PurePosixPath(name).name.partition(".")[0]


def _zip_listing(content: Content) -> tuple[str, dict[str, int]]:
    """What kind of zip file it is, and its members' sizes."""
    try:
        with content.seekable() as stream, zipfile.ZipFile(stream) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    except zipfile.BadZipFile:
        raise AmemError("the zip archive or workbook is damaged or cut short") from None
    if any(entry.flag_bits & 1 for entry in entries):
        raise AmemError("the zip archive needs a password; unpack it")
    sizes = {entry.filename: entry.file_size for entry in entries}
    found = formats.zip_format(list(sizes))
    if found in (formats.WORKBOOK, formats.TORCH):
        check_unpacked_size(sum(sizes.values()))
    return found, sizes


def _member(outer: Content, sizes: dict[str, int], choice: PartSelector) -> Content:
    names = [name for name in sizes if not any(map(is_hidden, PurePosixPath(name).parts))]
    data = [name for name in names if not NOTES.fullmatch(_stem(name))]
    # Beside a single file, a name can only mean an array or a sheet inside it.
    is_alone = len(data) == 1 and not choice.matches(names)
    name = data[0] if is_alone else choice.among(names, "files", data)
    check_unpacked_size(sizes[name])

    def opener() -> IO[bytes]:
        source = outer.seekable() if outer.is_packed else outer.path
        try:
            # An open member keeps the file open until it is closed itself.
            with zipfile.ZipFile(source) as archive:
                return archive.open(name)
        except NotImplementedError:
            raise AmemError("the zip archive uses a rare compression; unpack it") from None

    return Content(outer.path, name, None, opener, is_packed=True)


def _decompressed(outer: Content, module: Any) -> Content:
    name = re.sub(r"\.(gz|bz2|xz)$", "", outer.name, flags=re.IGNORECASE)

    def opener() -> IO[bytes]:
        return module.open(outer.seekable() if outer.is_packed else outer.path)

    return Content(outer.path, name, None, opener, is_packed=True)

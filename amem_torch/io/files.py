"""Open and unpack a file, select one of its parts, and name it in errors and warnings."""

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
from itertools import islice, pairwise
from pathlib import Path, PurePosixPath
from typing import IO, Any, SupportsInt

from amem_torch.errors import AmemError, AmemWarning
from amem_torch.io import formats
from amem_torch.utils.checks import MAX_FILE_BYTES, gigabytes

LONGEST_QUOTE = 40
LONGEST_LIST = 12
SYSTEM_NAMES = {"__macosx", "__pycache__", "@eadir", "$recycle.bin", "thumbs.db", "desktop.ini"}

DECOMPRESSORS: dict[str, Any] = {formats.GZIP: gzip, formats.BZIP2: bz2, formats.XZ: lzma}
MOST_LAYERS = 3
README_STEM = re.compile(r"read[ _]?me.*|licen[cs]e.*|copying|credits", re.IGNORECASE)


@dataclass
class InputFile:
    """A file's unpacked bytes. `name` is the innermost file's; `format` is empty until known."""

    path: Path
    name: str
    opener: Callable[[], IO[bytes]]
    is_packed: bool
    format: str = ""
    is_encoding_guessed: bool = False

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
        """A stream for decoders that seek, which is slow in a packed one."""
        if not self.is_packed:
            return self.opener()
        with self.open() as stream:
            return io.BytesIO(stream.read())


class PartSelector:
    """Selects one of a file's arrays, sheets or zipped files.

    `name` is what the user gave under `key`. Without it, a name that matches the regular
    expression `preferred` is taken. If there were several, `chosen` is its name, and `ignored`
    names the others.
    """

    def __init__(self, key: str = "", name: object = None, preferred: str = "(?!)") -> None:
        # A command line turns the name of the sheet 2024 into a number.
        if name is not None and (isinstance(name, bool) or not isinstance(name, str | int)):
            expected = "the name of an array, sheet or file"
            raise AmemError(f"{key} must be {expected}, not {quoted(name)}")
        self.key, self.preferred = key, preferred
        self.name = self.chosen = None if name is None else str(name)
        self.is_pending = name is not None
        self.ignored: list[str] = []

    def select(self, names: Sequence[str], noun: str, likely: Sequence[str]) -> str:
        """One of the `names`. If only one is `likely`, the user need not name it."""
        if not names:
            raise AmemError(f"holds no {noun}")
        if self.is_pending:
            found = [n for n in names if n == self.name] or self.matches(names)
            if len(found) != 1:
                given = f"{self.key}={self.name}"
                raise AmemError(f"{given} must name one of its {noun}: {listed(names)}")
            self.is_pending = False
        else:
            preferred = [n for n in names if re.fullmatch(self.preferred, _stem(n))]
            found = list(preferred or likely or names)
        if len(found) > 1:
            how = f"name one with {self.key}" if self.key else "save the one to read by itself"
            raise AmemError(f"holds {len(names)} {noun} ({listed(names)}); {how}")
        if len(names) > 1:
            self.chosen = self.chosen or found[0]
            others = listed(name for name in names if name != found[0])
            self.ignored.append(f"{others} ({noun} beside {quoted(found[0])})")
        return found[0]

    def matches(self, names: Sequence[str]) -> list[str]:
        return [n for n in names if self.name in (n, PurePosixPath(n).name, _stem(n))]

    def check_used(self) -> None:
        if self.is_pending:
            raise AmemError(f"{self.key} does not apply: it holds no named arrays, sheets or files")


def existing_path(path: str | Path) -> Path:
    """The path with `~` expanded, if it exists."""
    if not isinstance(path, str | os.PathLike) or path == "":
        raise AmemError(f"expected the path of a file or folder, not {quoted(path)}")
    with errors_about(path, "cannot be opened"):
        expanded = Path(os.path.expanduser(path))  # Path would drop the ./ of ./~x.csv first
        if not expanded.exists():
            raise AmemError("no such file or folder")
    return expanded


def unpack(path: Path, selector: PartSelector) -> InputFile:
    """The file inside any compression or zip archive, with its format if that is binary."""
    if not path.is_file():
        raise AmemError("is a folder, not a file" if path.is_dir() else "is not a regular file")
    if not (size := path.stat().st_size):
        raise AmemError("the file is empty")
    check_bytes(size, "reading it would need at least")
    file = InputFile(path, path.name, lambda: path.open("rb"), is_packed=False)
    for _ in range(MOST_LAYERS + 1):
        with file.open() as stream:
            start = stream.read(512)
        if not start:
            raise AmemError("the file is empty once unpacked")
        file.format = formats.binary_format(start)
        if file.format == formats.ZIP:
            file.format, members = _zip_listing(file)
        if file.format == formats.ZIP:
            file = _member(file, members, selector)
        elif file.format in DECOMPRESSORS:
            file = _decompressed(file, DECOMPRESSORS[file.format])
        else:
            return file
    raise AmemError(f"is packed more than {MOST_LAYERS} times over; unpack it")


def check_bytes(size: int, needs: str = "unpacked, it would need at least") -> None:
    if size > MAX_FILE_BYTES:
        limit = gigabytes(MAX_FILE_BYTES)
        raise AmemError(f"{needs} {gigabytes(size)}; the limit for one file is {limit}")


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name.casefold() in SYSTEM_NAMES


@contextmanager
def errors_about(path: str | Path, message: str | None = None) -> Iterator[None]:
    """Turn a failure inside the block into one line that starts with the path."""
    try:
        with reported_as(message):
            yield
    except AmemError as error:
        raise AmemError(_one_line(f"{path}: {error}")) from error.__cause__


@contextmanager
def reported_as(message: str | None) -> Iterator[None]:
    """Turn a failure inside the block into an AmemError.

    Other libraries' decoders raise nearly every kind of exception on a damaged file. Where
    `message` is given, any exception is reported with it.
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
        elif message:
            cause = f"{message} ({str(error)[:200] or type(error).__name__})"
        else:
            raise
        raise AmemError(cause) from error


def warn(source: str | Path, message: str) -> None:
    warnings.warn(_one_line(f"{source}: {message}"), AmemWarning, stacklevel=2)


def quoted(value: object) -> str:
    text = repr(value)
    return _one_line(text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}...")


def listed(values: Iterable[object]) -> str:
    return first_few(map(quoted, values))


def first_few(texts: Iterable[str], most: int = LONGEST_LIST) -> str:
    first = list(islice(texts, most + 1))
    return ", ".join(first if len(first) <= most else [*first[:most], "..."])


def counted(count: SupportsInt, noun: str) -> str:
    return f"1 {noun}" if int(count) == 1 else f"{int(count):,} {noun}s"


def lines_named(lines: Sequence[int], what: str) -> list[str]:
    """A phrase such as "lines 1-3, 7 (comments)", or none if there are no lines."""
    return [f"{_spans('line', lines)} ({what})"] if lines else []


def columns_named(columns: Sequence[int], header: Sequence[str] = ()) -> list[str]:
    """Phrases such as "column 3 ('side')" and "columns 4-9", for columns that count from 0."""
    named = [n for n in columns[:LONGEST_LIST] if n < len(header) and header[n]]
    others = [n + 1 for n in columns if n not in named]
    phrases = [f"column {n + 1} ({quoted(header[n])})" for n in named]
    return [*phrases, _spans("column", others)] if others else phrases


def ignoring(parts: Sequence[str]) -> str:
    """The end of a line that says what was read."""
    more = " and more" if len(parts) > 4 else ""
    return f"; ignored {', '.join(parts[:4])}{more}" if parts else ""


def _spans(noun: str, numbers: Sequence[int]) -> str:
    starts = [i for i, number in enumerate(numbers) if i == 0 or number > numbers[i - 1] + 1]
    ends = [(numbers[i], numbers[j - 1]) for i, j in pairwise([*starts, len(numbers)])]
    shown = first_few(f"{a}-{b}" if a < b else str(a) for a, b in ends)
    return f"{noun}s {shown}" if len(numbers) > 1 else f"{noun} {shown}"


def _stem(name: str) -> str:
    return PurePosixPath(name).name.partition(".")[0]


def _zip_listing(file: InputFile) -> tuple[str, dict[str, int]]:
    """What kind of zip file it is, and its members' sizes."""
    try:
        with file.seekable() as stream, zipfile.ZipFile(stream) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    except zipfile.BadZipFile:
        raise AmemError("the zip archive or workbook is damaged or cut short") from None
    if any(entry.flag_bits & 1 for entry in entries):
        raise AmemError("the zip archive needs a password; unpack it")
    sizes = {entry.filename: entry.file_size for entry in entries}
    found = formats.zip_format(list(sizes))
    if found in (formats.WORKBOOK, formats.TORCH):
        check_bytes(sum(sizes.values()))
    return found, sizes


def _member(outer: InputFile, sizes: dict[str, int], selector: PartSelector) -> InputFile:
    names = [name for name in sizes if not any(map(is_hidden, PurePosixPath(name).parts))]
    data = [name for name in names if not README_STEM.fullmatch(_stem(name))]
    # Beside a single file, a name can only mean an array or a sheet inside it.
    is_alone = len(data) == 1 and not selector.matches(names)
    name = data[0] if is_alone else selector.select(names, "files", data)
    check_bytes(sizes[name])

    def opener() -> IO[bytes]:
        source = outer.seekable() if outer.is_packed else outer.path
        try:
            # An open member keeps the file open until it is closed itself.
            with zipfile.ZipFile(source) as archive:
                return archive.open(name)
        except NotImplementedError:
            raise AmemError("the zip archive uses a rare compression; unpack it") from None

    return InputFile(outer.path, name, opener, is_packed=True)


def _decompressed(outer: InputFile, module: Any) -> InputFile:
    name = re.sub(r"\.(gz|bz2|xz)$", "", outer.name, flags=re.IGNORECASE)

    def opener() -> IO[bytes]:
        return module.open(outer.seekable() if outer.is_packed else outer.path)

    file = InputFile(outer.path, name, opener, is_packed=True)
    # A small file can unpack to any size, and to unpack it is far quicker than to parse it.
    with file.open() as stream:
        size = 0
        while block := stream.read(2**16):
            check_bytes(size := size + len(block))
    return file


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())

"""Which files of a folder hold patterns, in an order that is the same on every system."""

import re
import unicodedata
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import counted, is_hidden, listed, naming, warn


class Kind(Enum):
    PICTURE = auto()
    OTHER_PICTURE = auto()
    ARRAY = auto()
    TABLE = auto()
    OTHER_DATA = auto()
    UNKNOWN = auto()


SUFFIXES = {
    Kind.PICTURE: "png apng jpg jpeg jpe jfif mpo pgm pbm ppm pnm bmp gif tif tiff webp",
    Kind.OTHER_PICTURE: "heic heif hif avif jxl jp2 j2k svg eps psd xcf tga pcx exr hdr dcm fits "
    "pam xbm xpm emf wmf raw dng cr2 cr3 nef arw orf raf rw2",
    Kind.ARRAY: "npy npz",
    Kind.TABLE: "csv tsv tab txt dat",
    Kind.OTHER_DATA: "mat pt pth xlsx idx",
}
KIND_OF_SUFFIX = {f".{end}": kind for kind, ends in SUFFIXES.items() for end in ends.split()}
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
IDX_IMAGES = re.compile(r".*idx[2-4]-\w+", re.IGNORECASE)
NOTES_STEM = re.compile(
    r"read_?me.*|licen[cs]e.*|copying|notes?|labels?|classes|names|metadata|credits", re.IGNORECASE
)


def kind_of(path: Path) -> Kind:
    """Told by the suffix, or by the content where the suffix says nothing."""
    if kind := KIND_OF_SUFFIX.get(path.suffix.lower()):
        return kind
    inner = _unpacked_name(path)
    if kind := KIND_OF_SUFFIX.get(inner.suffix.lower()):
        return kind if kind in (Kind.PICTURE, Kind.OTHER_PICTURE) else Kind.OTHER_DATA
    if IDX_IMAGES.fullmatch(inner.name):
        return Kind.OTHER_DATA
    with naming(path):
        if not path.is_file():
            return Kind.UNKNOWN
        with path.open("rb") as stream:
            is_picture = formats.binary_format(stream.read(32)) == formats.PICTURE
    return Kind.PICTURE if is_picture else Kind.UNKNOWN


def pattern_files(source: Path) -> dict[str, Path]:
    """By name: the pictures below a folder, or failing that its arrays and tables."""
    paths = list(_walk(source, set())) if source.is_dir() else [source]
    kinds = {path: kind_of(path) for path in paths}
    for path, kind in kinds.items():
        if kind is Kind.OTHER_PICTURE:
            name = _unpacked_name(path).suffix[1:].upper()
            raise AmemError(f"{path}: {name} pictures cannot be read; convert it to PNG")
    if not source.is_dir():
        return {_composed(source.name): source}

    chosen = _chosen(source, kinds)
    files = {_composed(path.relative_to(source).as_posix()): path for path in chosen}
    if len(files) < len(chosen):
        raise AmemError(f"{source}: two file names differ only in how an accent is encoded")
    return files


def _chosen(folder: Path, kinds: dict[Path, Kind]) -> list[Path]:
    """Packed files, workbooks and checkpoints beside plain files are seldom more patterns."""
    pictures = [path for path, kind in kinds.items() if kind is Kind.PICTURE]
    data = [path for path in kinds if not NOTES_STEM.fullmatch(_unpacked_name(path).stem)]
    choices = (
        [path for path in pictures if _unpacked_name(path) == path],
        [path for path in data if kinds[path] in (Kind.ARRAY, Kind.TABLE)],
        pictures,
        [path for path in data if kinds[path] is Kind.OTHER_DATA],
    )
    chosen = next(filter(None, choices), None)
    if not chosen:
        others = f", only {listed(path.name for path in kinds)}" if kinds else ""
        raise AmemError(f"{folder}: the folder holds no pictures, arrays or tables{others}")
    unread = {path for paths in choices for path in paths} - set(chosen)
    # Tables beside pictures are their labels.
    if left := [path.name for path in kinds if path in unread and kinds[path] is not Kind.TABLE]:
        warn(folder, f"left out {counted(len(left), 'file')} of another kind: {listed(left)}")
    return chosen


def _unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in PACKED_SUFFIXES else path


def visible_entries(folder: Path) -> list[Path]:
    """The folder's entries in natural order, without hidden and system files."""
    with naming(folder):
        entries = [path for path in folder.iterdir() if not is_hidden(path.name)]
    return sorted(entries, key=_natural_order)


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    real = folder.resolve()
    # A link to a folder above is a loop too, though that folder has not been visited.
    visited.update([real, *([] if visited else real.parents)])
    for path in visible_entries(folder):
        with naming(path):
            is_folder = path.is_dir()
        if not is_folder:
            yield path
        elif path.resolve() not in visited:
            yield from _walk(path, visited)


def _natural_order(path: Path) -> tuple[list[str | int], list[str | int], str]:
    return _words_and_numbers(path.stem), _words_and_numbers(path.suffix), _composed(path.name)


def _words_and_numbers(name: str) -> list[str | int]:
    parts = re.split(r"(\d+)", _composed(name).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)

"""Which files of a folder hold its patterns, and in what order."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import counted, errors_about, is_hidden, listed, warn

Kind = Literal["picture", "other picture", "array", "table", "other data", "unknown"]
SUFFIXES: dict[Kind, str] = {
    "picture": "png apng jpg jpeg jpe jfif mpo pgm pbm ppm pnm bmp gif tif tiff webp",
    "other picture": "heic heif hif avif jxl jp2 j2k svg eps psd xcf tga pcx exr hdr dcm "
    "fits pam xbm xpm emf wmf raw dng cr2 cr3 nef arw orf raf rw2",
    "array": "npy npz",
    "table": "csv tsv tab txt dat",
    "other data": "mat pt pth xlsx idx",
}
KIND_OF_SUFFIX = {f".{end}": kind for kind, ends in SUFFIXES.items() for end in ends.split()}
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
IDX_IMAGES = re.compile(r".*idx[2-4]-\w+", re.IGNORECASE)
NOTES_STEM = re.compile(
    r"read_?me.*|licen[cs]e.*|copying|notes?|labels?|classes|names|metadata|credits", re.IGNORECASE
)


def pattern_files(source: Path) -> tuple[dict[str, Path], list[str]]:
    """By name: a folder's pictures, or failing that its arrays and tables. Also what is left."""
    paths = list(_walk(source, set())) if source.is_dir() else [source]
    kinds = {path: kind_of(path) for path in paths}
    for path, kind in kinds.items():
        if kind == "other picture":
            name = _unpacked_name(path).suffix[1:].upper()
            raise AmemError(f"{path}: {name} pictures cannot be read; convert it to PNG")
    if not source.is_dir():
        return {_composed(source.name): source}, []

    chosen = _preferred_files(source, kinds)
    files = {_composed(path.relative_to(source).as_posix()): path for path in chosen}
    if len(files) < len(chosen):
        raise AmemError(f"{source}: two file names differ only in how an accent is encoded")
    others = [path.name for path in sorted(kinds.keys() - set(chosen))]
    return files, [f"{listed(others)} (other files)"] if others else []


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    real = folder.resolve()
    # A link to a folder above is a loop too, though that folder has not been visited.
    visited.update([real, *([] if visited else real.parents)])
    for path in visible_entries(folder):
        with errors_about(path):
            is_folder = path.is_dir()
        if not is_folder:
            yield path
        elif path.resolve() not in visited:
            yield from _walk(path, visited)


def visible_entries(folder: Path) -> list[Path]:
    """The folder's entries in natural order, without hidden and system files."""
    with errors_about(folder):
        entries = [path for path in folder.iterdir() if not is_hidden(path.name)]
    return sorted(entries, key=_natural_order)


def _natural_order(path: Path) -> tuple[list[str | int], list[str | int], str]:
    return _words_and_numbers(path.stem), _words_and_numbers(path.suffix), _composed(path.name)


def _words_and_numbers(name: str) -> list[str | int]:
    parts = re.split(r"(\d+)", _composed(name).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def kind_of(path: Path) -> Kind:
    """The kind of file, from its suffix or else from its first bytes."""
    if kind := KIND_OF_SUFFIX.get(path.suffix.lower()):
        return kind
    inner = _unpacked_name(path)
    if kind := KIND_OF_SUFFIX.get(inner.suffix.lower()):
        return kind if kind in ("picture", "other picture") else "other data"
    if IDX_IMAGES.fullmatch(inner.name):
        return "other data"
    with errors_about(path):
        if not path.is_file():
            return "unknown"
        with path.open("rb") as stream:
            is_picture = formats.binary_format(stream.read(32)) == formats.PICTURE
    return "picture" if is_picture else "unknown"


def _unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in PACKED_SUFFIXES else path


def _preferred_files(folder: Path, kinds: dict[Path, Kind]) -> list[Path]:
    """The files of the preferred kind. Packed files and checkpoints come after plain files."""
    pictures = [path for path, kind in kinds.items() if kind == "picture"]
    data = [path for path in kinds if not NOTES_STEM.fullmatch(_unpacked_name(path).stem)]
    choices = (
        [path for path in pictures if _unpacked_name(path) == path],
        [path for path in data if kinds[path] in ("array", "table")],
        pictures,
        [path for path in data if kinds[path] == "other data"],
    )
    chosen = next(filter(None, choices), None)
    if not chosen:
        others = f", only {listed(path.name for path in kinds)}" if kinds else ""
        raise AmemError(f"{folder}: the folder holds no pictures, arrays or tables{others}")
    unread = {path for paths in choices for path in paths} - set(chosen)
    # Tables beside pictures are their labels.
    if left := [path.name for path in kinds if path in unread and kinds[path] != "table"]:
        warn(folder, f"left out {counted(len(left), 'file')} of another kind: {listed(left)}")
    return chosen

"""Picture files as patterns: decoded, fitted to one grid, and cut into on and off."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps, ImageSequence, UnidentifiedImageError

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import PartSelector, naming, open_content, warn
from amem_torch.io.patterns.pattern_set import Grid, PatternSet, RequestedSize, numbered
from amem_torch.io.patterns.signs import Grey, Mask, dark_pixels, resized, signs_of
from amem_torch.utils.checks import MAX_PICTURE_PIXELS, check_pattern_size, gigabytes

# Repair of binary PBM, PGM and PPM files whose line ends were converted from LF to CRLF.
#
# The conversion puts a byte 13 before every pixel of value 10, which shifts all later pixels.
# Decoders accept such a file without complaint.
BINARY_MARKS = (b"P4", b"P5", b"P6")
GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
CRLF_HEADER = re.compile(
    rb"(?:P4|P(?P<kind>[56]))%b(?P<width>\d+)%b(?P<height>\d+)(?(kind)%b(?P<white>\d+))\r\n"
    % (GAP, GAP, GAP)
)
# The search costs a pass over the picture for each candidate and each missing byte.
MAX_SEARCH_BYTES = 200_000_000


class Repair(NamedTuple):
    data: bytes
    exact: bool


def repair_line_ends(data: bytes) -> Repair:
    header = CRLF_HEADER.match(data)
    if not header:
        return Repair(data, exact=True)
    row_bytes = _row_bytes(header)
    expected = row_bytes * int(header["height"])
    plain_header, raster = header[0].replace(b"\r\n", b"\n"), data[header.end() :]
    restored = raster.replace(b"\r\n", b"\n")
    if len(restored) == expected:
        return Repair(plain_header + restored, exact=True)
    if len(raster) <= expected or b"\r\n" not in raster[:expected]:
        # Only the header has CRLF, or the file is cut short, which the decoder reports.
        return Repair(plain_header + raster, exact=True)
    pieces, missing = raster.split(b"\r\n"), expected - len(restored)
    if missing < 0 or missing * len(pieces) * expected > MAX_SEARCH_BYTES:
        raise AmemError("its line ends were converted to CRLF, and its pixels cannot be restored")
    return Repair(plain_header + _smoothest_join(pieces, missing, row_bytes), exact=False)


def _row_bytes(header: re.Match[bytes]) -> int:
    width = int(header["width"])
    if not header["kind"]:
        return (width + 7) // 8
    return width * (3 if header["kind"] == b"6" else 1) * (2 if int(header["white"]) > 255 else 1)


def _smoothest_join(pieces: list[bytes], missing: int, row_bytes: int) -> bytes:
    """Put back the pixel pairs (13, 10) that were there before the conversion.

    A wrong choice shifts some rows sideways, so the choice that best aligns the rows is taken.
    """

    def joined(pairs: set[int]) -> bytes:
        ends = (b"\r\n" if gap in pairs else b"\n" for gap in range(len(pieces) - 1))
        return b"".join(piece + end for piece, end in zip(pieces, [*ends, b""], strict=True))

    def roughness(pairs: set[int]) -> int:
        pixels = np.frombuffer(joined(pairs), np.uint8).astype(np.int64)
        return int(np.abs(pixels[row_bytes:] - pixels[:-row_bytes]).sum())

    kept: set[int] = set()
    for _ in range(missing):
        kept = min(
            (kept | {gap} for gap in range(len(pieces) - 1) if gap not in kept), key=roughness
        )
    return joined(kept)


# Decoding of picture files into upright grey frames, from 0 (black) to 1 (white).
# Pillow knows more formats, but some of them run other programs.
FORMATS = ("PNG", "JPEG", "PPM", "BMP", "GIF", "TIFF", "WEBP")
FORMAT_NAMES = "PNG, JPEG, PGM, PBM, PPM, BMP, GIF, TIFF or WebP"
WORKING_BYTES_PER_PIXEL = 16
WHITE_IS_ZERO = 0
THUMBNAIL_FLAG = 1
# Tones run from 0 (black) to 255 (white).
LIGHT, PALE, WHITE = 128, 224, 250
SOLID_SHARE, WHITE_SHARE = 0.9, 0.25

Result = TypeVar("Result")


def count_frames(path: Path) -> int:
    """Also checks the limits, from the headers."""
    with _opened(path) as (picture, _):
        return sum(1 for _ in _frames(picture))


def map_frames(path: Path, convert: Callable[[Grey], Result]) -> list[Result]:
    """Convert each frame as it is decoded, so that only one is held at full size."""
    with _opened(path) as (picture, exact):
        results = [convert(_grey(frame)) for frame in _frames(picture)]
    if not exact:
        warn(path, "its line ends were converted to CRLF; the repair is a best guess")
    return results


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Image.Image, bool]]:
    """The picture, and whether its pixels are certain."""
    with naming(path, damage="the picture is damaged"), warnings.catch_warnings():
        # Pillow warns about flaws in metadata, which do not affect the pixels.
        warnings.filterwarnings("ignore", module="PIL")
        content, repair = open_content(path, PartSelector(None)), None
        if content.format not in (None, formats.PICTURE):
            raise AmemError(f"has a picture's suffix, but its format is: {content.format}")
        with content.seekable() as source:
            start = source.read(4096)
            if start[:2] in BINARY_MARKS and b"\r\n" in start:
                repair = repair_line_ends(start + source.read())
        # Given a path, Pillow maps a TIFF into memory and scrambles it if it is rotated.
        stream = io.BytesIO(repair.data) if repair else content.seekable()
        # The package's own limit is checked frame by frame, and is higher than Pillow's.
        pillow_limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            with stream, Image.open(stream, formats=FORMATS) as picture:
                yield picture, repair is None or repair.exact
        except UnidentifiedImageError:
            raise AmemError(f"the picture is damaged, or is not {FORMAT_NAMES}") from None
        finally:
            Image.MAX_IMAGE_PIXELS = pillow_limit


def _frames(picture: Image.Image) -> Iterator[Image.Image]:
    for index, frame in enumerate(ImageSequence.Iterator(picture)):
        pixels = frame.width * frame.height
        if pixels > MAX_PICTURE_PIXELS:
            raise AmemError(
                f"a picture of {frame.width:,} x {frame.height:,} pixels would need "
                f"{gigabytes(pixels * WORKING_BYTES_PER_PIXEL)}; "
                f"the limit is {MAX_PICTURE_PIXELS:,} pixels"
            )
        if index == 0 or not _tiff_tag(frame, ExifTags.Base.NewSubfileType, 0) & THUMBNAIL_FLAG:
            yield frame
        # The further frames in a camera's JPEG are previews and depth maps.
        if picture.format == "MPO":
            return


def _tiff_tag(frame: Image.Image, tag: int, default: int) -> int:
    return int(getattr(frame, "tag_v2", {}).get(tag, default))


def _grey(frame: Image.Image) -> Grey:
    upright = ImageOps.exif_transpose(frame)
    if upright.mode.startswith(("I", "F")):
        grey = _deep_grey(upright)
        # Pillow undoes this TIFF convention only up to 8 bits.
        photometric = _tiff_tag(frame, ExifTags.Base.PhotometricInterpretation, 1)
        return 1 - grey if photometric == WHITE_IS_ZERO else grey
    if upright.mode == "LAB":
        upright = upright.getchannel("L")
    elif upright.has_transparency_data:
        upright = _on_white(upright.convert("RGBA"))
    if upright.mode != "L":
        upright = upright.convert("RGB")
    return np.asarray(upright.convert("F")) / np.float32(255)


def _on_white(picture: Image.Image) -> Image.Image:
    """Ink that a white ground would swallow is made black."""
    alpha = picture.getchannel("A")
    if _is_light_ink(np.asarray(picture.convert("L")), np.asarray(alpha)):
        return ImageOps.invert(alpha)
    return Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture)


def _is_light_ink(tones: NDArray[np.uint8], alpha: NDArray[np.uint8]) -> bool:
    if alpha.min() > 0 or alpha.max() == 0:
        return False
    # Soft edges take on the hidden colour of the ground, so only solid pixels count.
    solid = tones[alpha >= SOLID_SHARE * alpha.max()]
    darkest = solid.min()
    if np.mean(solid >= WHITE) < WHITE_SHARE or darkest == solid.max() < 255:
        return False
    # A pale drawing on a white card may have transparent corners.
    is_mostly_ground = np.count_nonzero(alpha) * 2 <= alpha.size
    return bool(darkest >= (LIGHT if is_mostly_ground else PALE))


def _deep_grey(frame: Image.Image) -> Grey:
    """Pillow's own conversion would clip 16-bit and floating-point values at 255."""
    values = np.asarray(frame).astype(np.float32)
    if not np.isfinite(values).all():
        raise AmemError("some pixels are NaN or infinite")
    white = 65535 if frame.mode != "F" else 1 if values.max() <= 1 else 255
    if "transparency" in frame.info:
        is_ground = values == frame.info["transparency"]
        is_white_ink = (values[~is_ground] == white).all() and is_ground.any()
        values = np.where(is_ground, np.float32(white), 0 if is_white_ink else values)
    return values / np.float32(white)


# Pictures as patterns: fitted to one grid and cut into dark (on) and light (off).
def read_pictures(
    source: Path, files: dict[str, Path], size: RequestedSize, binarise: str
) -> PatternSet:
    """Read `files`, given by name. `source` is the file or folder that they come from."""
    units, grid = size.units, size.picture
    with naming(source):
        check_pattern_size(len(files), units or 1)
    names = [label for name, path in files.items() for label in numbered(name, count_frames(path))]
    with naming(source):
        check_pattern_size(len(names), units or 1)
    shared_shape = grid

    def to_mask(grey: Grey) -> Mask:
        nonlocal shared_shape
        if grid is not None:
            return dark_pixels(resized(grey, grid), binarise)
        height, width = grey.shape
        shared_shape = shared_shape or (height, width)
        _check_own_size((height, width), shared_shape, units, names[0])
        check_pattern_size(len(names), grey.size)
        return dark_pixels(grey, binarise)

    masks = [mask for path in files.values() for mask in map_frames(path, to_mask)]
    bits = signs_of(np.stack(masks)).reshape(len(names), -1)
    return PatternSet(bits, names, shared_shape, "pictures", (f"cut by {binarise}",))


def _check_own_size(shape: Grid, first_shape: Grid, units: int | None, first_name: str) -> None:
    height, width = shape
    size = f"the picture is {width} wide and {height} high"
    if units is not None and height * width != units:
        raise AmemError(
            f"{size}, and {units} units do not form a square to fit it to; "
            f"give a grid, a square number of units, or {height * width} units"
        )
    if shape != first_shape:
        raise AmemError(
            f"{size}, but {first_name} is {first_shape[1]} wide and {first_shape[0]} high; "
            "give a grid or a square number of units to fit them to"
        )

"""Picture files as patterns: decoded, resized to one grid, and binarised."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps, ImageSequence, UnidentifiedImageError

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import PartSelector, errors_about, unpack, warn
from amem_torch.io.patterns.keys import Request
from amem_torch.io.patterns.pattern_set import PatternSet, numbered
from amem_torch.io.patterns.signs import Grey, Mask, dark_pixels, signs_of
from amem_torch.utils.checks import MAX_PICTURE_PIXELS, check_pattern_size, gigabytes

# The header of a PBM, PGM or PPM picture. Kinds 1 to 3 are in text, and 1 and 4 have no `white`.
GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
NETPBM_HEADER = re.compile(
    rb"P(?P<kind>[14]|(?P<tones>[2356]))%b(?P<width>\d+)%b(?P<height>\d+)"
    rb"(?(tones)%b(?P<white>\d+))(?:\r\n|\s)" % (GAP, GAP, GAP)
)
# The search costs a pass over the picture for each candidate and each missing byte.
MAX_SEARCH_BYTES = 200_000_000

# Pillow knows more formats, but some of them run other programs.
FORMATS = ("PNG", "JPEG", "PPM", "BMP", "GIF", "TIFF", "WEBP")
FORMAT_NAMES = "PNG, JPEG, PGM, PBM, PPM, BMP, GIF, TIFF or WebP"
WORKING_BYTES_PER_PIXEL = 16
WHITE_IS_ZERO = 0
THUMBNAIL = 1
# Tones run from 0 (black) to 255 (white).
LIGHT, PALE, WHITE = 128, 224, 250
SOLID_SHARE, WHITE_SHARE = 0.9, 0.25


def read_pictures(source: Path, files: dict[str, Path], given: Request) -> PatternSet:
    """A pattern for each frame of the `files`, which are given by name and come from `source`."""
    units, grid = given.units, given.picture
    with errors_about(source):
        given.check_absent("data_.*", "pictures")
        check_pattern_size(len(files), units or 1)
    # The headers come first, so that the limits are checked before anything is decoded.
    counts = {name: len(_map_frames(path, id)[0]) for name, path in files.items()}
    names = [label for name, count in counts.items() for label in numbered(name, count)]
    with errors_about(source):
        check_pattern_size(len(names), units or 1)
    shape = grid

    def to_mask(frame: Image.Image) -> Mask:
        nonlocal shape
        grey = _grey(frame)
        if grid is None:
            shape = shape or (grey.shape[0], grey.shape[1])
            found = f"the picture is {grey.shape[1]} wide and {grey.shape[0]} high"
            if units is not None and grey.size != units:
                cause = f"{found}, and {units} units do not form a square to fit it to"
                advice = f"give a grid, a square number of units, or {grey.size} units"
                raise AmemError(f"{cause}; {advice}")
            if grey.shape != shape:
                cause = f"{found}, but {names[0]} is {shape[1]} wide and {shape[0]} high"
                raise AmemError(f"{cause}; give a grid or a square number of units to fit them to")
            check_pattern_size(len(names), grey.size)
        return dark_pixels(grey, grid, given.binarise)

    masks, ignored = [], []
    for name, path in files.items():
        its_masks, previews, doubts = _map_frames(path, to_mask)
        masks += its_masks
        ignored += [f"{name}: frame {number} (a preview)" for number in previews]
        for doubt in doubts:
            warn(path, doubt)
    bits = signs_of(np.stack(masks)).reshape(len(names), -1)
    notes, arguments = (f"cut by {given.binarise}",), given.arguments(shape, is_grey=True)
    return PatternSet(bits, names, shape, "pictures", notes, arguments, tuple(ignored))


def _map_frames(path: Path, convert: Callable[..., Any]) -> tuple[list[Any], list[int], list[str]]:
    """The converted frames, the previews' numbers, and doubts. One frame is decoded at a time."""
    results, previews, doubts = list[Any](), list[int](), list[str]()
    with errors_about(path, "the picture is damaged"), warnings.catch_warnings():
        # Pillow warns about flaws in metadata, which do not affect the pixels.
        warnings.filterwarnings("ignore", module="PIL")
        file = unpack(path, PartSelector())
        if file.format and file.format != formats.PICTURE:
            raise AmemError(f"has a picture's suffix, but its format is: {file.format}")
        # The package's own limit is checked frame by frame, and is higher than Pillow's.
        pillow_limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            # Given a path, Pillow maps a TIFF into memory and scrambles it if it is rotated.
            with file.seekable() as source:
                is_netpbm = NETPBM_HEADER.match(source.read(4096))
                source.seek(0)
                for part in _netpbm_pictures(source.read(), doubts) if is_netpbm else [source]:
                    with Image.open(part, formats=FORMATS) as picture:
                        results += map(convert, _frames(picture, previews))
        except UnidentifiedImageError:
            raise AmemError(f"the picture is damaged, or is not {FORMAT_NAMES}") from None
        finally:
            Image.MAX_IMAGE_PIXELS = pillow_limit
    return results, previews, doubts


def _netpbm_pictures(data: bytes, doubts: list[str]) -> Iterator[IO[bytes]]:
    """Each picture of a PBM, PGM or PPM file. Pillow stops at the end of the first."""
    following = NETPBM_HEADER.match(data)
    while header := following:
        kind, width, height = (int(header[part]) for part in ("kind", "width", "height"))
        row = width * (3 if kind % 3 == 0 else 1)
        if kind > 3:
            row = (width + 7) // 8 if kind == 4 else row * (2 if int(header["white"]) > 255 else 1)
        following = NETPBM_HEADER.search(data, header.end() + row * height)
        raster = data[header.end() : following.start() if following else None]
        if kind > 3 and header[0].endswith(b"\r\n"):
            raster = _with_plain_line_ends(raster, row, row * height, doubts)
        words = re.sub(rb"#.*", b"", raster).split() if kind <= 3 else []
        pixels = raster.rstrip() if kind > 3 else b"".join(words) if kind == 1 else words
        if len(pixels) > row * height:
            doubts.append(f"holds more than the {width} x {height} pixels that its header gives")
        yield io.BytesIO(header[0].replace(b"\r\n", b"\n") + raster)


def _with_plain_line_ends(raster: bytes, row_bytes: int, size: int, doubts: list[str]) -> bytes:
    """The pixels with a conversion to CRLF undone.

    It puts a byte 13 before every pixel of value 10, which shifts all later pixels. Decoders
    accept such a file without complaint.
    """
    pieces = raster.split(b"\r\n")
    missing = size - len(raster) + len(pieces) - 1
    if missing and (len(raster) <= size or b"\r\n" not in raster[:size]):
        # Only the header has CRLF, or the file is cut short, which the decoder reports.
        return raster
    if missing < 0 or missing * len(pieces) * size > MAX_SEARCH_BYTES:
        raise AmemError("its line ends were converted to CRLF, and its pixels cannot be restored")
    if missing:
        doubts.append("its line ends were converted to CRLF; the repair is a best guess")

    def joined(pairs: set[int]) -> bytes:
        ends = (b"\r\n" if gap in pairs else b"\n" for gap in range(len(pieces) - 1))
        return b"".join(piece + end for piece, end in zip(pieces, [*ends, b""], strict=True))

    def roughness(pairs: set[int]) -> int:
        pixels = np.frombuffer(joined(pairs), np.uint8).astype(np.int64)
        return int(np.abs(pixels[row_bytes:] - pixels[:-row_bytes]).sum())

    # Put back the pixel pairs (13, 10) that were there before the conversion. A wrong choice
    # shifts some rows sideways, so the choice that best aligns the rows is taken.
    kept: set[int] = set()
    for _ in range(missing):
        choices = (kept | {gap} for gap in range(len(pieces) - 1) if gap not in kept)
        kept = min(choices, key=roughness)
    return joined(kept)


def _frames(picture: Image.Image, previews: list[int]) -> Iterator[Image.Image]:
    for index, frame in enumerate(ImageSequence.Iterator(picture)):
        pixels = frame.width * frame.height
        if pixels > MAX_PICTURE_PIXELS:
            found = f"a picture of {frame.width:,} x {frame.height:,} pixels"
            needs = f"would need {gigabytes(pixels * WORKING_BYTES_PER_PIXEL)}"
            raise AmemError(f"{found} {needs}; the limit is {MAX_PICTURE_PIXELS:,} pixels")
        # A camera's JPEG has previews, depth maps or a second view after the picture.
        is_preview = picture.format == "MPO"
        if index and (is_preview or _tiff_tag(frame, ExifTags.Base.NewSubfileType, 0) & THUMBNAIL):
            previews.append(index + 1)
        else:
            yield frame


def _tiff_tag(frame: Image.Image, tag: int, default: int) -> int:
    return int(getattr(frame, "tag_v2", {}).get(tag, default))


def _grey(frame: Image.Image) -> Grey:
    """The frame upright, and in grey."""
    upright = ImageOps.exif_transpose(frame)
    if upright.mode.startswith(("I", "F")):
        grey = _high_depth_grey(upright)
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


def _high_depth_grey(frame: Image.Image) -> Grey:
    """A 16-bit or floating-point frame, which Pillow's own conversion would clip at 255."""
    values = np.asarray(frame).astype(np.float32)
    if not np.isfinite(values).all():
        raise AmemError("some pixels are NaN or infinite")
    white = 65535 if frame.mode != "F" else 1 if values.max() <= 1 else 255
    if "transparency" in frame.info:
        is_clear = values == frame.info["transparency"]
        is_white_ink = (values[~is_clear] == white).all() and is_clear.any()
        values = np.where(is_clear, np.float32(white), 0 if is_white_ink else values)
    return values / np.float32(white)


def _on_white(picture: Image.Image) -> Image.Image:
    """The picture on a white background. Ink too light to show on it is made black."""
    alpha = picture.getchannel("A")
    if _is_light_ink(np.asarray(picture.convert("L")), np.asarray(alpha)):
        return ImageOps.invert(alpha)
    return Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture)


def _is_light_ink(tones: NDArray[np.uint8], alpha: NDArray[np.uint8]) -> bool:
    if alpha.min() > 0 or alpha.max() == 0:
        return False
    # Soft edges take on the hidden colour of the background, so only solid pixels count.
    solid = tones[alpha >= SOLID_SHARE * alpha.max()]
    darkest = solid.min()
    if np.mean(solid >= WHITE) < WHITE_SHARE or darkest == solid.max() < 255:
        return False
    # A pale drawing on a white card may have transparent corners.
    is_mostly_clear = np.count_nonzero(alpha) * 2 <= alpha.size
    return bool(darkest >= (LIGHT if is_mostly_clear else PALE))

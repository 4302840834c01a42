"""Repair of binary PBM, PGM and PPM files whose line ends were converted from LF to CRLF.

The conversion puts a byte 13 before every pixel of value 10, which shifts all later pixels.
Decoders accept such a file without complaint.
"""

import re
from typing import NamedTuple

import numpy as np

from amem_torch.errors import AmemError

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

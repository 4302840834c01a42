"""Decoding of text files, and of numbers as people spell them."""

import codecs
import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from amem_torch.errors import AmemError
from amem_torch.readers.files import check_file, first_bytes, warn

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
NOT_TEXT = {
    b"PK\x03\x04": "is a workbook or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is an Excel or Word document; save it as CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"{\\rtf": "is rich text; save it as plain text",
}
DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")
INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
NUMBER_SPELLINGS = str.maketrans("−–‐‑－,．０１２３４５６７８９", "-----..0123456789")
# Bytes that are not UTF-8 count as Windows-1252, one by one, since a file may mix the two.
STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_text(path: Path, *, has_labels: bool = False) -> str:
    """The file's text with plain line ends. `has_labels`: its words end up in the result."""
    check_file(path)
    encoding = _marked_encoding(first_bytes(path, 4096))
    data = path.read_bytes()
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise AmemError(f"declares the unknown encoding {encoding}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise AmemError(f"is not valid {encoding} at byte {error.start}") from None
        text = data.decode("utf-8", "surrogateescape").translate(STRAY_BYTES)
        if has_labels:
            warn(path, "is not UTF-8 and was read as Windows-1252, so labels may be misspelt")
    text = INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.replace("\xa0", " "))


def parse_number(cell: str) -> float | None:
    """The number in a cell, allowing a decimal comma and a typographic minus."""
    plain = plain_number(cell)
    return float(plain) if NUMBER.fullmatch(plain) else None


def plain_number(cell: str) -> str:
    # Spreadsheets mark a number that is kept as text with an apostrophe.
    return cell.strip().removeprefix("'").translate(NUMBER_SPELLINGS)


def finite_number(value: Any) -> float | None:
    try:
        number = parse_number(value) if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if number is not None and math.isfinite(number) else None


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for mark, advice in NOT_TEXT.items():
        if start.startswith(mark):
            raise AmemError(advice)
    # Unmarked UTF-16 that is mostly ASCII has a zero in every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 100:
        return "utf-16-be" if even > odd else "utf-16-le"
    if CONTROL_BYTES.search(start):
        raise AmemError("is neither text nor in another format that can be read")
    declared = DECLARED_ENCODING.match(start)
    # Text that reads as ASCII is not UTF-16, whatever it declares.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None

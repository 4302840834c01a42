"""Decoding of text files, and of numbers as people spell them."""

import codecs
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import InputFile, quoted, warn

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")
INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Numbers whose thousands are grouped, or may be.
GROUPED = re.compile(r"\D?[1-9]\d{0,2}(?P<mark>[,.'\s])\d{3}((?P=mark)\d{3})*([.,]\d+)?")
ONE_GROUP = re.compile(r"\D?[1-9]\d{0,2}[,.]\d{3}")
TRUTH = {"true": "1", "false": "0"}
NUMBER_SPELLINGS = str.maketrans("−–‐‑－,．０１２３４５６７８９", "-----..0123456789")
# Bytes that are not UTF-8 count as Windows-1252, one by one, since a file may mix the two.
CP1252_CHARACTERS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
UNDECODED_BYTE = re.compile("[\udc80-\udcff]")
# Longer than any count of units, yet short of exponents that take long to expand.
LARGEST_INTEGER_LABEL = 1e30
# From here on, a spreadsheet shows and saves a whole number rounded, as 7.20576E+17.
FIRST_ROUNDED_LABEL = 1e11
LARGEST_EXACT_FLOAT = 2**53
# Blocks start small, so that a huge file of the wrong kind is refused from its first lines.
FIRST_BLOCK, LARGEST_BLOCK = 2**18, 2**25
LONGEST_LINE = 2**24  # unless it holds XML, or only numbers
NOT_IN_NUMBERS = re.compile(r"[^-+\d\s.,;|eE]")


def text_blocks(file: InputFile) -> Iterator[str]:
    """The file's text with plain line ends, decoded as needed, in blocks of whole lines."""
    with file.open() as stream:
        encoding = _marked_encoding(stream.read(4096))
        stream.seek(0)
        try:
            errors = "strict" if encoding else "surrogateescape"
            reader = io.TextIOWrapper(stream, encoding or "utf-8", errors)
            size = FIRST_BLOCK
            while block := reader.read(size):
                block += "" if block.endswith("\n") else _rest_of_line(reader)
                if not block.isascii() and UNDECODED_BYTE.search(block):
                    block, file.is_encoding_guessed = block.translate(CP1252_CHARACTERS), True
                yield normalised(block)
                size = min(4 * size, LARGEST_BLOCK)
        except LookupError:
            raise AmemError(f"declares the unknown encoding {encoding}") from None
        except UnicodeError:
            raise AmemError(f"is not valid {encoding}") from None


def warn_if_encoding_guessed(file: InputFile) -> None:
    if file.is_encoding_guessed:
        warn(file.path, "is not UTF-8 and was read as Windows-1252, so labels may be misspelt")


def normalised(text: str) -> str:
    """Without invisible characters, and with accents composed."""
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFC", INVISIBLE.sub("", text).replace("\xa0", " "))


def parse_number(cell: str) -> float | None:
    """The number in a cell, allowing a decimal comma and a typographic minus."""
    plain = plain_number(cell)
    return float(plain) if NUMBER.fullmatch(plain) else None


def is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def is_whole(cell: str) -> bool:
    number = parse_number(cell)
    return number is not None and number.is_integer()


def whole_label(name: str) -> int | None:
    if name.isascii() and name.isdecimal() and len(name) < 30:
        return int(name)
    number = parse_number(name)
    if number is None or not number.is_integer() or abs(number) > LARGEST_INTEGER_LABEL:
        return None
    # A float would round long identifiers.
    exact = Decimal(plain_number(name))
    lacks_digits = int(exact.as_tuple().exponent) > 0 or abs(number) > LARGEST_EXACT_FLOAT
    if abs(number) >= FIRST_ROUNDED_LABEL and "e+" in name.lower() and lacks_digits:
        found = f"the id {quoted(name)} has been rounded, as spreadsheets do"
        raise AmemError(f"{found}, so units would merge; export the ids as text")
    return int(exact)


def plain_number(cell: str) -> str:
    # Spreadsheets mark a number that is kept as text with an apostrophe.
    return cell.strip().removeprefix("'").translate(NUMBER_SPELLINGS)


def finite_number(value: Any) -> float | None:
    try:
        number = parse_number(value) if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if number is not None and math.isfinite(number) else None


def parse_numbers(texts: list[str], noun: str = "weight") -> NDArray[np.float64]:
    """Numbers in which a comma may mark decimals or thousands. NaN for any other text."""
    # Python's float() also takes 1_000.
    if "_" not in "".join(texts):
        with suppress(ValueError):
            values = np.fromiter(map(float, texts), np.float64, len(texts))
            return np.where(np.isfinite(values), values, np.nan)
    texts = list(map(str.strip, texts))
    ambiguous = list(filter(ONE_GROUP.fullmatch, dict.fromkeys(texts)))
    plain = {text: text for text in set(texts).difference(ambiguous)}
    for grouped in filter(None, map(GROUPED.fullmatch, plain)):
        plain[grouped[0]] = grouped[0].replace(grouped["mark"], "")
    # The other weights tell whether 1,200 is above a thousand.
    decimal_marks = {mark for mark in ",." if any(mark in text for text in plain.values())}
    for text in ambiguous:
        mark = text[-4]
        if mark == "," and not decimal_marks:
            cause = f"the comma in the {noun} {text} could mark decimals or thousands"
            raise AmemError(f"{cause}; write {noun}s with a decimal point and no separator")
        is_decimal = mark in decimal_marks or not decimal_marks
        plain[text] = text if is_decimal else text.replace(mark, "")
    numbers = {text: finite_number(spelling) for text, spelling in plain.items()}
    return np.array([numbers[text] for text in texts], np.float64)


def warn_of_points(texts: list[str], source: str) -> None:
    """Warn of 1.200 in a table with semicolons, where a point often groups thousands."""
    marked = [text for text in texts if "." in text or "," in text]
    if 0 < len(marked) < len(texts) and all(map(ONE_GROUP.fullmatch, marked)):
        warn(source, f"the point in {marked[0]} was read as a decimal point, not as thousands")


def is_true(value: object) -> bool:
    return str(value).casefold() in ("true", "1", "1.0")


def _marked_encoding(start: bytes) -> str | None:
    for encoding, marks in BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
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


def _rest_of_line(reader: io.TextIOWrapper) -> str:
    parts = [reader.readline(LONGEST_LINE)]
    while len(parts[-1]) == LONGEST_LINE and not parts[-1].endswith("\n"):
        # XML may come on one line, and so may patterns.
        if "<" not in parts[-1] and NOT_IN_NUMBERS.search(parts[-1], endpos=FIRST_BLOCK):
            raise AmemError(f"is no table: a line has over {LONGEST_LINE:,} characters")
        parts.append(reader.readline(LONGEST_LINE))
    return "".join(parts)

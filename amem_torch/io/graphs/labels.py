"""The labels of units in a table: whole numbers where all are, and otherwise text."""

import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import listed, quoted, warn
from amem_torch.io.text import parse_number, plain_number

# Longer than any count of units, yet short of exponents that take long to expand.
LARGEST_INTEGER_LABEL = 1e30
# From here on, a spreadsheet shows and saves a whole number rounded, as 7.20576E+17.
FIRST_ROUNDED_LABEL = 1e11
LARGEST_EXACT_FLOAT = 2**53


def number_units(names: list[str]) -> tuple[list[Hashable], NDArray[np.int32]]:
    """The units' labels, and the unit that each name stands for."""
    integers: list[int] = []
    for name in names:
        if (integer := whole_label(name)) is None:
            return list(names), np.arange(len(names), dtype=np.int32)
        integers.append(integer)
    unit = {label: number for number, label in enumerate(sorted(set(integers)))}
    return list(unit), np.array([unit[label] for label in integers], dtype=np.int32)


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
        raise AmemError(
            f"the id {quoted(name)} has been rounded, as spreadsheets do, so units would merge; "
            "export the ids as text"
        )
    return int(exact)


def warn_of_letter_case(labels: list[Hashable], source: str) -> None:
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            plain = unicodedata.normalize("NFKC", label).casefold()
            spellings[" ".join(plain.split()).rstrip(".,;")].append(label)
    # Single letters are often meant to differ, as a and A.
    alike = [name for key, same in spellings.items() if same[1:] and key[1:] for name in same]
    if alike:
        how = "differ only in case, spacing or punctuation"
        warn(source, f"{listed(alike)} {how}, and are separate units")

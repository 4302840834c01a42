"""What a cell of a pattern table stands for."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from amem_torch.io.text import finite_number, parse_number

# A cell is coded as its value -1, 0 or 1, or as one of these.
OTHER_NUMBER, WORD, MISSING = 2, 3, 4

TRUTH_WORDS = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero"], 1),
    **dict.fromkeys(["false", "falsch", "faux", "falso"], 0),
}
MISSING_WORDS = {
    *["", "nan", "na", "n/a", "null", "none", "?", "-", "inf", "-inf"],
    *["#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"],
}
LARGEST_LEVEL = float(np.finfo(np.float32).max)


@lru_cache(maxsize=1024)
def code(cell: str) -> int:
    number = parse_number(cell)
    if number is None:
        word = cell.casefold()
        return MISSING if word in MISSING_WORDS else TRUTH_WORDS.get(word, WORD)
    return int(number) if number in (-1, 0, 1) else OTHER_NUMBER


def levels(cells: list[str]) -> NDArray[np.float32]:
    """The cells as grey levels, with NaN for any that is no number."""
    return np.fromiter(map(_level, cells), np.float32, len(cells))


@lru_cache(maxsize=1024)
def _level(cell: str) -> float:
    number = finite_number(cell)
    return np.nan if number is None or abs(number) > LARGEST_LEVEL else number


def has_digit(cell: str) -> bool:
    return any(character.isdigit() for character in cell)

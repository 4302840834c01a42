"""Checks of settings and of sizes. Each raises a one-line AmemError that says what is wrong."""

import difflib
import functools
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

from amem_torch.errors import AmemError
from amem_torch.utils.machine import available_memory

# Takes a key and its value, and raises AmemError if the value is wrong.
Check = Callable[[str, Any], None]

# Size limits, checked before anything large is allocated.
MAX_FILE_BYTES = 2**31
MAX_PICTURE_PIXELS = 250_000_000
MAX_PATTERN_BITS = 2**32
MAX_UNITS = 50_000_000
MAX_CONNECTIONS = 2_000_000_000
MAX_ARRAY_BYTES = 16_000_000_000

BYTES_PER_CONNECTION = 8
BYTES_PER_UNIT = 100

# Python's own types come first, as a test against an abstract class is slow.
_WHOLE_TYPES, _REAL_TYPES = (int, numbers.Integral), (int, float, numbers.Real)


def check_choice(key: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise AmemError(f"{key}={value} is unknown; choose from {', '.join(choices)}")


def check_known(key: str, known: Collection[str], of: str | None = None) -> None:
    """Refuse a key that is not in `known`, and suggest the nearest. `of` names its owner."""
    if key in known:
        return
    _, dot, inner = key.rpartition(".")
    if dot and inner in known:
        raise AmemError(f"{key} is not a known key; keys are flat, so write {inner}, not {key}")
    near = difflib.get_close_matches(inner.lower().lstrip("-"), known, 1)
    hint = f"; did you mean {near[0]}?" if near else "" if of else "; see --help"
    raise AmemError(f"{key} is not a known key{f' of {of}' if of else ''}{hint}")


def check_whole(key: str, value: Any, least: int, most: int = 2**31 - 1) -> None:
    """Refuse anything but an integer from `least` to `most`."""
    is_whole = isinstance(value, _WHOLE_TYPES) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        bound = f"at most {most:,}" if is_whole and value > most else f"at least {least}"
        raise AmemError(f"{key}={value} must be a whole number of {bound}")


def check_seed(seed: Any) -> None:
    check_whole("seed", seed, 0, 2**64 - 1)


def is_number(value: Any) -> bool:
    """Whether this is a real number within the range of a float, and not a bool."""
    is_real = isinstance(value, _REAL_TYPES) and not isinstance(value, bool)
    try:
        return is_real and math.isfinite(value)
    except OverflowError:
        return False


def check_positive(key: str, value: Any, most: float = 1e9) -> None:
    if not is_number(value) or not 0 < value <= most:
        raise AmemError(f"{key}={value} must be a number above 0 and at most {most:g}")


def check_flag(key: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise AmemError(f"{key}={value} must be true or false")


def one_of(*choices: str) -> Check:
    """A check that a value is one of these words."""
    return functools.partial(check_choice, choices=choices)


def whole(least: int, most: int = 2**31 - 1) -> Check:
    """A check that a value is an integer from `least` to `most`."""
    return functools.partial(check_whole, least=least, most=most)


def between(least: float, most: float) -> Check:
    """A check that a value is a number from `least` to `most`."""

    def check(key: str, value: Any) -> None:
        if not is_number(value) or not least <= value <= most:
            raise AmemError(f"{key}={value} must be a number from {least:g} to {most:g}")

    return check


check_fraction = between(0, 1)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"


def check_network_size(units: int, connections: float) -> None:
    if units > MAX_UNITS or connections > MAX_CONNECTIONS:
        needed = gigabytes(units * BYTES_PER_UNIT + connections * BYTES_PER_CONNECTION)
        raise AmemError(
            f"a network of {units:,} units and {connections:,.0f} connections would need {needed}; "
            f"the limits are {MAX_UNITS:,} units and {MAX_CONNECTIONS:,} connections"
        )


def check_pattern_size(count: int, units: int) -> None:
    if count * units > MAX_PATTERN_BITS:
        raise AmemError(
            f"{count:,} patterns of {units:,} bits would need {gigabytes(count * units)}; "
            f"the limit is {MAX_PATTERN_BITS:,} bits in all"
        )


def check_fits_memory(what: str, least: float) -> None:
    """Refuse work that is sure to hold more bytes than this machine has."""
    if least > (memory := available_memory()):
        raise AmemError(
            f"{what} would need at least {gigabytes(least)}, "
            f"and this machine has {gigabytes(memory)}"
        )


def check_array_size(what: str, size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        raise AmemError(
            f"{what} would need {gigabytes(size)}; the limit is {gigabytes(MAX_ARRAY_BYTES)}"
        )

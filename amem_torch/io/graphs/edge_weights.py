"""The weight column of an edge list, where a comma may mark decimals or thousands."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import warn
from amem_torch.io.graphs.objects import is_true
from amem_torch.io.text import finite_number

# networkx writes an edge's attributes as a dictionary.
WEIGHT_ATTRIBUTE = re.compile(r"""["']weight["']:\s*(?:np\.\w+\()?([^,})]+)""")
CONNECTED_ATTRIBUTE = re.compile(r"""["']connected["']:\s*[Tt]rue""")
GROUPED = re.compile(r"\D?[1-9]\d{0,2}(?P<mark>[,.'\s])\d{3}((?P=mark)\d{3})*([.,]\d+)?")
ONE_GROUP = re.compile(r"\D?[1-9]\d{0,2}[,.]\d{3}")


def weight_text(cells: list[str]) -> str:
    """The weight as written, given a row's cells from its weight column on."""
    if not cells or not cells[0].startswith("{"):
        return cells[0] if cells else ""
    attribute = WEIGHT_ATTRIBUTE.search(",".join(cells))
    return attribute[1] if attribute else ""


def is_marked_connected(cells: list[str], column: int | None) -> bool:
    if column is not None:
        return column < len(cells) and is_true(cells[column])
    return cells[-1].endswith("}") and bool(CONNECTED_ATTRIBUTE.search(",".join(cells)))


def plain_weights(texts: list[str]) -> NDArray[np.float64] | None:
    """None unless all are spelt as programs spell numbers."""
    # Python's float() also takes 1_000.
    if "_" not in "".join(texts):
        with suppress(ValueError):
            values = np.fromiter(map(float, texts), np.float64, len(texts))
            return np.where(np.isfinite(values), values, np.nan)
    return None


def parse_weights(texts: list[str], noun: str = "weight") -> NDArray[np.float64]:
    """NaN stands for a text that is no finite number."""
    if (values := plain_weights(texts)) is not None:
        return values
    spellings = dict.fromkeys(texts)
    doubtful = [text for text in spellings if ONE_GROUP.fullmatch(text)]
    plain = {text: _ungrouped(text) for text in spellings if not ONE_GROUP.fullmatch(text)}
    # The other weights tell whether 1,200 is above a thousand.
    decimal_marks = {mark for mark in ",." if any(mark in text for text in plain.values())}
    for text in doubtful:
        mark = text[-4]
        if mark in decimal_marks or (mark == "." and not decimal_marks):
            plain[text] = text
        elif decimal_marks:
            plain[text] = text.replace(mark, "")
        else:
            raise AmemError(
                f"the comma in the {noun} {text} could mark decimals or thousands; "
                f"write {noun}s with a decimal point and no separator"
            )
    numbers = {text: finite_number(spelling) for text, spelling in plain.items()}
    return np.array([numbers[text] for text in texts], np.float64)


def warn_of_points(texts: Collection[str], source: str) -> None:
    """For a table with semicolons, whose author may well group thousands with points."""
    marked = [text for text in texts if "." in text or "," in text]
    if 0 < len(marked) < len(texts) and all(map(ONE_GROUP.fullmatch, marked)):
        warn(source, f"the point in {marked[0]} was read as a decimal point, not as thousands")


def _ungrouped(text: str) -> str:
    grouped = GROUPED.fullmatch(text)
    return text.replace(grouped["mark"], "") if grouped else text

"""Which columns of a table hold labels, and no units."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import quoted
from amem_torch.io.patterns.cells import MISSING, WORD, code, has_digit
from amem_torch.io.patterns.found import Found
from amem_torch.io.rows import TextRow, counts_up

LABEL_HEADING = re.compile(
    r"|unnamed: ?\d+|(\w+[ _.])?(label|class|name|id|index|target|category)s?|idx|row|pattern|file",
    re.IGNORECASE,
)
MOST_CLASSES = 100
HOW_TO_MARK_LABELS = "head the column of labels 'label'"


def value_columns(
    header: list[str], rows: list[TextRow], units: int | None, is_grey: bool
) -> slice:
    """The columns that remain once labels are trimmed from both sides."""
    start, stop = 0, len(rows[0].cells)

    def holds_labels(column: int) -> bool:
        width = stop - start
        return width > 1 and _holds_labels(column, header, rows, width, units, is_grey)

    while holds_labels(start):
        start += 1
    while holds_labels(stop - 1):
        stop -= 1
    return slice(start, stop)


def _holds_labels(
    column: int,
    header: list[str],
    rows: list[TextRow],
    width: int,
    units: int | None,
    is_grey: bool,
) -> bool:
    cells = [row.cells[column] for row in rows]
    codes = {code(cell) for cell in cells}
    if codes == {MISSING}:
        return not any(cells) and not (header and has_digit(header[column]))
    if header and LABEL_HEADING.fullmatch(header[column]):
        return True
    if width == units:
        return False
    # One odd cell among bits is a typing error, so a label column needs more evidence.
    if WORD in codes and min(codes) > 1 and (len(rows) > 1 or width - 1 == units or column == 0):
        return True
    if counts_up(cells) or (width - 1 == units and max(codes) > 1 and not is_grey):
        return True
    numbered = sum(map(has_digit, header))
    if header and not has_digit(header[column]) and numbered >= max(3, len(header) - 2):
        if max(codes) <= 1 and units is None:
            raise AmemError(
                f"column {quoted(header[column])} could be a unit or a label; "
                "give the number of units, or call the column 'label'"
            )
        return True
    return False


def without_class_numbers(found: Found) -> NDArray[Any]:
    """Rows that are one number too long, without the end that holds their class.

    MNIST has it first, and others last. A picture's corner, unlike a class, is mostly 0.
    """
    first, last = found.values[:, 0], found.values[:, -1]
    may_be_first, may_be_last = _could_be_classes(first), _could_be_classes(last)
    if not may_be_first and not may_be_last:
        raise AmemError(
            f"has {found.values.shape[1]} columns, but neither end holds whole numbers "
            f"below {MOST_CLASSES}, as a label would; {HOW_TO_MARK_LABELS}"
        )
    is_last = not may_be_first or (may_be_last and last.any() and not first.any())
    found.notes.append(f"labels in the {'last' if is_last else 'first'} column")
    is_no_corner = np.count_nonzero(last) * 2 > len(last) and last.min() < last.max()
    if may_be_first and may_be_last and (is_last or is_no_corner):
        found.doubts.append(
            f"either end could hold the labels, and the {'last' if is_last else 'first'} "
            f"column was left out; to settle it, {HOW_TO_MARK_LABELS}"
        )
    return found.values[:, :-1] if is_last else found.values[:, 1:]


def _could_be_classes(column: NDArray[Any]) -> bool:
    return bool(np.isin(column, np.arange(-1, MOST_CLASSES)).all())

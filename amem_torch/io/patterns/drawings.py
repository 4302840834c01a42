"""Patterns drawn in characters: one for the ink, and another or spaces for the ground."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.files import quoted
from amem_torch.io.patterns.found import Found, RequestedSize, blocks_of
from amem_torch.io.text import Text, is_number
from amem_torch.utils.checks import check_pattern_size

# From light to heavy. Of two characters, the heavier is the ink.
GROUND_ONLY, EITHER, INK_ONLY = ".·_-−░□○⬜", "0oO", "1+*xX$%&@#●■▓█⬛"
WEIGHTS = GROUND_ONLY + EITHER + INK_ONLY
SAMPLE_LINES = 2000
ONE_CHARACTER_CELLS = re.compile(r"(?:[^,;\t]?[,;\t])+[^,;\t]?")
TABLE_ROW = re.compile(r"([^#%/,;\s]+[,;\s]+)?(-?[01][.0]*[,;\s]+-?[01].*|[01]{4,})")
OTHER_INK = re.compile(r"([^`/%\d])\1{2,}")
RULE = re.compile(r"\s*([-=_~])\1{2,}\s*")


class Pens(NamedTuple):
    ink: str
    ground: str

    def drew(self, line: str) -> bool:
        return bool(line.strip()) and set("".join(line.split())) <= set(self)


def read_drawing(text: Text, size: RequestedSize) -> Found | None:
    """None if the text is no drawing."""
    sample = _lines(next(text.blocks(), ""), SAMPLE_LINES)
    pens = _pens([line for line in sample if line.strip()])
    if pens is None:
        return None
    rows = {}
    for number, line in enumerate(_lines(text.whole()), start=1):
        if pens.drew(line):
            rows[number] = line
        elif _is_mistyped(line, pens):
            raise AmemError(
                f"line {number}: {quoted(line.strip())} is neither a title nor drawn in "
                f"{quoted(pens.ink)} and {quoted(pens.ground)}"
            )
    cells = _on_spaces(list(rows.values()), size) if pens.ground == " " else _on_marks(rows)
    values = np.array([[cell == pens.ink for cell in row] for row in cells])
    note = f"{quoted(pens.ink)} is on"
    return Found(values, "drawing", blocks_of(list(rows)), [note], is_drawn=True)


def _lines(text: str, most: int | None = None) -> list[str]:
    """A spreadsheet's cells of one character each are joined, with a space for an empty one."""
    lines = text.split("\n")[:most]
    cells = [re.sub(r"(?<=[,;]) (?=[^,;])", "", line) for line in lines]
    are_cells = [bool(ONE_CHARACTER_CELLS.fullmatch(line)) for line in cells]
    if sum(are_cells) * 2 <= sum(bool(line.strip()) for line in lines):
        return lines
    return [
        "".join(cell or " " for cell in re.split("[,;\t]", row)) if is_cells else line
        for line, row, is_cells in zip(lines, cells, are_cells, strict=True)
    ]


def _pens(lines: list[str]) -> Pens | None:
    alphabets = Counter[str]()
    for line in lines:
        if (marks := set("".join(line.split()))) <= set(WEIGHTS) and len(marks) <= 2:
            alphabets["".join(sorted(marks, key=WEIGHTS.index))] += len(line.strip())
    by_use = [alphabet for alphabet, _ in alphabets.most_common()]
    pair = next((alphabet for alphabet in by_use if len(alphabet) == 2), None)
    if pair:
        pens = Pens(pair[1], pair[0])
    else:
        ink = next((mark for mark in by_use if mark not in GROUND_ONLY), ".")
        ground = next((mark for mark in by_use if mark in GROUND_ONLY), " ")
        # Stripes have no line that holds both, but neither have letters between ruled lines.
        inked = {line.rstrip() for line in lines if set(line.strip()) <= {ink, " "}}
        pens = Pens(ink, ground if len(inked) == 1 else " ")
    if pens.ink in GROUND_ONLY + "0" or pens.ground in INK_ONLY:
        return None
    if pens.ink == "1" and pens.ground not in ".·_":
        return None
    # Comments and ruled lines around a table of numbers are no drawing.
    drawn = sum(pens.drew(line) and not _is_numbers(line) for line in lines)
    others = [line for line in lines if not pens.drew(line) and not RULE.fullmatch(line)]
    has_table = any(TABLE_ROW.fullmatch(line[:80].strip()) for line in others[-3:])
    return pens if drawn > len(others) and not has_table else None


def _is_numbers(line: str) -> bool:
    return all(map(is_number, line.split()))


def _is_mistyped(line: str, pens: Pens) -> bool:
    marks = "".join(line.split())
    strays = [mark for mark in marks if mark not in pens]
    is_comment = re.fullmatch(r"\s*#+ +\w[\w :]*", line)
    if OTHER_INK.fullmatch(marks) and not RULE.fullmatch(marks):
        return True
    return len(marks) - len(strays) >= max(2, len(strays)) and not is_comment


def _on_marks(rows: dict[int, str]) -> list[str]:
    cells = {number: "".join(line.split()) for number, line in rows.items()}
    width = Counter(map(len, cells.values())).most_common(1)[0][0]
    for number, line in rows.items():
        if 1 < len(line.split()) < len(cells[number]):
            raise AmemError(
                f"line {number}: {quoted(line.strip())} has gaps; "
                "draw each pattern below the last, with a blank line between"
            )
        if len(cells[number]) != width:
            raise AmemError(
                f"line {number} has {len(cells[number])} characters, but other rows have {width}"
            )
    return list(cells.values())


def _on_spaces(lines: list[str], size: RequestedSize) -> list[str]:
    """Editors strip and add spaces at the ends, so the size asked for has the first word."""
    lines = [line.expandtabs() for line in lines]
    left = min(len(line) - len(line.lstrip()) for line in lines)
    right = max(len(line.rstrip()) for line in lines)
    asked = size.picture[1] if size.picture else None
    is_padded = len(set(map(len, lines))) == 1 and len({len(line.rstrip()) for line in lines}) > 1
    is_spaced = not any(line[left + 1 :: 2].strip() for line in lines)
    if asked and right <= asked <= right + max(left, 2):
        columns = range(asked)
    elif asked and is_spaced and right - left == 2 * asked - 1:
        columns = range(left, right, 2)
    elif is_padded and asked != right - left:
        columns = range(len(lines[0]))
    else:
        columns = range(left, right)
    check_pattern_size(len(lines), len(columns))
    return [line.ljust(columns.stop)[columns.start : columns.stop : columns.step] for line in lines]

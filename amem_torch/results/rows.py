"""Write rows of results as CSV, and read them back, also after a spreadsheet has saved them."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from amem_torch.errors import AmemError
from amem_torch.results.schema import (
    BOOKKEEPING,
    COLUMNS,
    GROUPS,
    KEYS,
    Row,
    as_text,
    keys_in,
    measures_in,
    own_keys,
    point_id,
)
from amem_torch.utils.files import decoded

_REQUIRED = {"point", "run", "topology"}
_TEXT = {name for name, key in KEYS.items() if key.kind in ("text", "path", "name")}
_TEXT |= {"point", "experiment", "chosen"}
# A table has one of these columns if a user's function made any of its rows.
_CODE_HASHES = tuple(f"{group}_hash" for group in GROUPS)
_FLAGS = {"true": True, "false": False}
# A spreadsheet takes a cell that starts with one of these for a formula, unless ' comes first.
_QUOTE, _FORMULA_STARTS = "'", ("'", "=", "+", "-", "@", "\t", "\r")


def columns_of(rows: Sequence[Row], measures: Sequence[str] | None = None) -> list[str]:
    """The columns in file order: keys, bookkeeping, then `measures` or all that the rows have."""
    present = set().union(*rows)
    columns = [*keys_in(rows), *(name for name in BOOKKEEPING if name in present)]
    return list(dict.fromkeys([*columns, *(measures_in(rows) if measures is None else measures)]))


def _cell(value: Any) -> str:
    is_formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
    return _QUOTE + value if is_formula else as_text(value)


def to_csv(rows: Sequence[Row], measures: Sequence[str] | None = None) -> bytes:
    """Rows of results as CSV, with the columns of `columns_of`."""
    return table_csv(rows, columns_of(rows, measures))


def table_csv(rows: Sequence[Row], columns: Sequence[str]) -> bytes:
    """These columns of any rows as CSV, with text quoted that would be taken for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _parse(name: str, text: str, is_custom: bool) -> Any:
    """A cell's value, by its column's type. A user's key (`is_custom`) may hold any type."""
    if name in _TEXT and not is_custom:
        return text.removeprefix(_QUOTE)
    is_flag = text.lower() in _FLAGS if is_custom else name in KEYS and KEYS[name].kind == "flag"
    try:
        if is_flag:
            return _FLAGS[text.lower()]
        return int(text) if text.lstrip("-").isdigit() else float(text.replace(",", "."))
    except (ValueError, KeyError):
        if is_custom:
            return text.removeprefix(_QUOTE)
        raise ValueError(f"column {name!r} cannot hold {text!r}") from None


class TableLine(NamedTuple):
    """One line of a CSV file of runs, with its line number."""

    number: int
    row: Row
    texts: dict[str, str]  # the cells of `row`, as they were written
    others: Row  # cells under names that no component declares: a user's measures, or notes


def _parse_line(number: int, texts: dict[str, str], others: dict[str, str]) -> TableLine:
    own = own_keys(texts)
    row = {name: _parse(name, cell, name in own) for name, cell in texts.items()}
    if not row.keys() >= _REQUIRED:
        raise ValueError("its point, run or topology is empty")
    # A negative number must not come back quoted, as text with a leading minus does.
    kept = {
        name: _parse(name, cell, True) if cell[0] in "+-" else cell.removeprefix(_QUOTE)
        for name, cell in others.items()
    }
    return TableLine(number, row, texts, kept)


def matches_its_id(line: TableLine) -> bool:
    """Whether the settings are still those that the point's id was made from."""
    if not re.fullmatch("p[0-9a-f]{14}", line.row["point"]):
        return True
    # A user's text may look like a number, and an empty one leaves no cell.
    written = {name: line.texts.get(name, "").removeprefix(_QUOTE) for name in own_keys(line.row)}
    return line.row["point"] in (point_id(line.row), point_id(line.row | written))


def _is_number(text: str) -> bool:
    try:
        _parse("", text, False)
    except ValueError:
        return False
    return True


def _header(cells: list[str]) -> list[str]:
    """Column names in lower case, unless a user's function may have given some capitals."""
    has_custom = any(cell.endswith(_CODE_HASHES) for cell in cells)
    return cells if has_custom else [cell.lower() for cell in cells]


def read_table(path: Path) -> list[TableLine]:
    """Parse a CSV file of runs. A line that cannot be read is refused by its number."""
    titles, body = _read_cells(path)
    header = _header(titles)
    named = {number: dict(zip(header, cells, strict=False)) for number, cells in body.items()}
    known = {*KEYS, *BOOKKEEPING, *COLUMNS}.union(*map(own_keys, named.values()))
    others = {name: title for name, title in zip(header, titles, strict=True) if name not in known}
    # A column without a name, or with any text, is no measure.
    notes = {
        name
        for name in others
        if not name or not all(_is_number(row.get(name) or "0") for row in named.values())
    }
    lines = []
    for number, row in named.items():
        try:
            if len(body[number]) != len(header):
                raise ValueError(f"it has {len(body[number])} cells for {len(header)} columns")
            texts = {name: cell for name, cell in row.items() if cell and name not in notes}
            added = {title: row[name] for name, title in others.items() if row[name]}
            lines.append(_parse_line(number, texts, added))
        except ValueError as error:
            where = f"{path}, line {number}"
            raise AmemError(f"{where}: {error}; mend it or move the file away") from None
    return lines


def _read_cells(path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """The header, and the cells of each line below it by line number."""
    try:
        text = decoded(path.read_bytes())
    except UnicodeDecodeError:
        raise AmemError(f"{path} is not in UTF-8; save it as CSV UTF-8") from None
    delimiter = max(",;\t", key=text.lower().partition("topology")[2].partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    stripped = ([cell.strip() for cell in cells] for cells in lines)
    titles = next((cells for cells in stripped if set(_header(cells)) >= _REQUIRED), None)
    if titles is None:
        raise AmemError(f"{path} is not a table of runs: it lacks a point, run or topology column")
    numbered = ((lines.line_num, cells) for cells in stripped if any(cells))
    return titles, dict(numbered)

"""Write rows of results as CSV, and read them back, also after a spreadsheet has saved them."""

import csv
import functools
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from amem_torch.errors import AmemError
from amem_torch.results.schema import (
    BOOKKEEPING,
    COLUMNS,
    FLAGS_GIVING_WAY,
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
CODE_HASHES = tuple(f"{group}_hash" for group in GROUPS)
_FLAGS = {"true": True, "false": False}
# A spreadsheet takes a cell that starts with one of these for a formula, unless ' comes first.
_QUOTE, _FORMULA_STARTS = "'", ("'", "=", "+", "-", "@", "\t", "\r")
# Stands for a carriage return while a table is split into cells. No decoded text holds it.
_RETURN = "\ud80d"


def columns_of(rows: Sequence[Row], measures: Sequence[str] | None = None) -> list[str]:
    """The columns in file order: keys, bookkeeping, then `measures` or all that the rows have."""
    present = set().union(*rows)
    columns = [*keys_in(rows), *(name for name in BOOKKEEPING if name in present)]
    return list(dict.fromkeys([*columns, *(measures_in(rows) if measures is None else measures)]))


def _cells(row: Row, columns: Sequence[str]) -> list[str]:
    own = own_keys(row)
    return [
        _marked(name, value, name in own) if isinstance(value, str) else as_text(value)
        for name, value in zip(columns, map(row.get, columns), strict=True)
    ]


@functools.lru_cache(maxsize=256)
def _marked(name: str, text: str, is_custom: bool) -> str:
    """Text as it is written: with a ' if it would be taken for anything else."""
    is_misread = (is_custom or name in _TEXT) and (
        not text or _parse(name, text.strip(), is_custom) != text
    )
    return _QUOTE + text if is_misread or text.startswith(_FORMULA_STARTS) else text


def to_csv(rows: Sequence[Row], measures: Sequence[str] | None = None) -> bytes:
    """Rows of results as CSV, with the columns of `columns_of`."""
    return table_csv(rows, columns_of(rows, measures))


def table_csv(rows: Sequence[Row], columns: Sequence[str]) -> bytes:
    """These columns of any rows as CSV, with text quoted that would be taken for a formula."""
    return _lines([columns]) + csv_lines(rows, columns)


def csv_lines(rows: Iterable[Row], columns: Sequence[str]) -> bytes:
    """The same without the header."""
    return _lines(_cells(row, columns) for row in rows)


def _lines(table: Iterable[Sequence[str]]) -> bytes:
    lines: list[str] = []
    # Before Python 3.13, a cell with \r is put in quotes only if lines end in one.
    csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n").writerows(table)
    text = "".join(line.removesuffix("\r\n") + "\n" for line in lines)
    return text.encode(errors="backslashreplace")


def _parse(name: str, text: str, is_custom: bool) -> Any:
    """A cell's value, by its column's type. A user's key (`is_custom`) may hold any type."""
    if name in _TEXT and not is_custom:
        return text.removeprefix(_QUOTE)
    is_flag = name in KEYS and KEYS[name].kind == "flag"
    if is_custom or name in FLAGS_GIVING_WAY:
        is_flag = text.lower() in _FLAGS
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
    others: Row  # cells under names that no component declares: a user's measures, or notes


def _parse_line(number: int, cells: dict[str, str], others: dict[str, str]) -> TableLine:
    texts = {name: text for name, cell in cells.items() if (text := _trimmed(cell))}
    own = own_keys(texts)
    row = {name: _parse(name, text, name in own) for name, text in texts.items()}
    if not row.keys() >= _REQUIRED:
        raise ValueError("its point, run or topology is empty")
    # A user's text need not have its ' in the file. The id then tells it from a number.
    written = {name: cells.get(name, "").removeprefix(_QUOTE) for name in own}
    unlike = {n: text for n, text in written.items() if n not in row or as_text(row[n]) != text}
    if unlike and point_id(row | unlike) == row["point"]:
        row |= unlike
    # A negative number must not come back quoted, as text with a leading minus does.
    kept = {
        name: _parse(name, cell, True) if cell[0] in "+-" else cell.removeprefix(_QUOTE)
        for name, cell in others.items()
    }
    return TableLine(number, row, kept)


def _trimmed(cell: str) -> str:
    """The cell without spaces around it, unless it is marked as text."""
    return cell if cell.startswith(_QUOTE) else cell.strip()


def matches_its_id(row: Row) -> bool:
    """Whether the settings are still those that the point's id was made from."""
    return not re.fullmatch("p[0-9a-f]{14}", row["point"]) or row["point"] == point_id(row)


def _is_number(text: str) -> bool:
    try:
        _parse("", text, False)
    except ValueError:
        return False
    return True


def _header(cells: list[str]) -> list[str]:
    """Column names in lower case, unless a user's function may have given some capitals."""
    has_custom = any(cell.endswith(CODE_HASHES) for cell in cells)
    return cells if has_custom else [cell.lower() for cell in cells]


def read_table(path: Path, content: bytes) -> list[TableLine]:
    """Parse the content of a CSV file of runs. A line that cannot be read is refused by number."""
    titles, body = _read_cells(path, content)
    header = _header(titles)
    named = {number: dict(zip(header, cells, strict=False)) for number, cells in body.items()}
    known = {*KEYS, *BOOKKEEPING, *COLUMNS}.union(*map(own_keys, named.values()))
    others = {name: title for name, title in zip(header, titles, strict=True) if name not in known}
    # A column without a name, or with any text, is no measure.
    notes = {
        name
        for name in others
        if not name
        or not all(_is_number(row.get(name, "").strip() or "0") for row in named.values())
    }
    lines = []
    for number, row in named.items():
        try:
            if len(body[number]) != len(header):
                raise ValueError(f"it has {len(body[number])} cells for {len(header)} columns")
            cells = {name: cell for name, cell in row.items() if name not in notes}
            added = {title: text for name, title in others.items() if (text := row[name].strip())}
            lines.append(_parse_line(number, cells, added))
        except ValueError as error:
            where = f"{path}, line {number}"
            raise AmemError(f"{where}: {error}; mend it or move the file away") from None
    return lines


def _read_cells(path: Path, content: bytes) -> tuple[list[str], dict[int, list[str]]]:
    """The header, and the cells of each line below it by line number."""
    try:
        text = decoded(content)
    except UnicodeDecodeError:
        raise AmemError(f"{path} is not in UTF-8; save it as CSV UTF-8") from None
    delimiter = max(",;\t", key=text.lower().partition("topology")[2].partition("\n")[0].count)
    if "\r" not in text.partition("\n")[0]:
        # Where lines end in \n alone, a \r within one is text, even outside quotes.
        text = re.sub("\r(?!\n)", _RETURN, text)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    lines = ([cell.replace(_RETURN, "\r") for cell in cells] for cells in reader)
    stripped = ([cell.strip() for cell in cells] for cells in lines)
    titles = next((cells for cells in stripped if set(_header(cells)) >= _REQUIRED), None)
    if titles is None:
        raise AmemError(f"{path} is not a table of runs: it lacks a point, run or topology column")
    numbered = ((reader.line_num, cells) for cells in lines if "".join(cells).strip())
    return titles, dict(numbered)

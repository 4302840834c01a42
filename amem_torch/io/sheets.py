"""A sheet of an Excel workbook, as the table that its CSV would be."""

import csv
import io
import warnings
from typing import Any

from amem_torch.errors import AmemError
from amem_torch.io.content import Content, PartSelector
from amem_torch.io.files import reported_as
from amem_torch.io.rows import TextTable
from amem_torch.io.text import tidied
from amem_torch.utils.lazy import openpyxl


def read_sheet(content: Content, choice: PartSelector) -> TextTable:
    damage = reported_as("the Excel workbook is damaged")
    with content.seekable() as stream, damage, warnings.catch_warnings():
        # These are about styles and extensions, which do not affect the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(stream, read_only=True)
        names = [sheet.title for sheet in book.worksheets]
        filled = [name for name in names if _has_values(book[name])]
        name = choice.among(names, "sheets", filled)
        rows = list(_values(book[name]))
        if any(_is_formula(value) for row in rows for value in row):
            results = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            rows = _with_results(rows, list(_values(results[name])))
    text, width = io.StringIO(), max(map(len, rows), default=0)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([*row, *[None] * (width - len(row))] for row in rows)
    return TextTable(lambda: iter([tidied(text.getvalue())]), delimiter=",")


def _values(sheet: Any) -> Any:
    # Some programs state a sheet's size wrongly, and rows beyond it would be lost.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _has_values(sheet: Any) -> bool:
    return any(value is not None for row in _values(sheet) for value in row)


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _with_results(formulas: list[Any], results: list[Any]) -> list[Any]:
    computed = (
        result
        for pair in zip(formulas, results, strict=True)
        for value, result in zip(*pair, strict=True)
        if _is_formula(value)
    )
    if all(result is None for result in computed):
        raise AmemError("its formulas have no stored results; open it in a spreadsheet and save it")
    return results

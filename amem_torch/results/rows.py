"""Rows of results, and their CSV form."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from amem_torch.errors import AmemError

Row = dict[str, Any]

# The settings that make a point, in column order. Every other column but BOOKKEEPING is a measure.
KEYS = (
    *("topology", "n", "side", "k", "sigma", "rewire", "dilution", "symmetric", "guide", "budget"),
    *("reach", "falloff", "wired_for", "graph", "graph_hash"),
    *("rule", "threshold", "rate", "max_epochs"),
    *("patterns", "bias", "data", "data_hash", "binarise", "load"),
    *("metric", "search", "target", "noise", "dynamics", "max_sweeps", "seed"),
)
BOOKKEEPING = ("run", "point", "experiment", "chosen")
# The measures that are plotted and printed, with their axis labels.
HEADLINES = {
    "ec100": "Effective Capacity (EC-100)",
    "ec": "Effective Capacity",
    "radius": "Basin radius R",
    "radius_contiguous": "Basin radius R, contiguous errors",
    "radius_first": "First-success radius R",
    "overlap": "Overlap after recall",
    "kappa": "Stability κ",
    "symmetry": "Weight symmetry",
    "epochs": "Training epochs",
    "rank": "Mean rank",
    "path_length": "Mean path length",
    "clustering": "Clustering",
    "eigen_ratio": "λ2 / λ1",
    "wiring": "Mean wiring length",
}
_REQUIRED = {"point", "run", "topology"}
_TEXT = {"topology", "guide", "graph", "graph_hash", "rule", "rate", "patterns", "data"}
_TEXT |= {"data_hash", "binarise", "metric", "search", "dynamics", "point", "experiment", "chosen"}


def as_text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def settings_of(row: Row) -> Row:
    return {key: row[key] for key in KEYS if key in row}


def order_of(row: Row) -> tuple[tuple[int, Any], ...]:
    return tuple((1, row[key]) if key in row else (0, 0) for key in KEYS)


def measures_in(rows: Iterable[Row]) -> list[str]:
    names = set().union(*rows) - {*KEYS, *BOOKKEEPING}
    return [name for name in HEADLINES if name in names] + sorted(names - set(HEADLINES))


def to_csv(rows: Sequence[Row], measures: Sequence[str] | None = None) -> bytes:
    present = set().union(*rows)
    columns = [name for name in (*KEYS, *BOOKKEEPING) if name in present]
    columns += measures_in(rows) if measures is None else measures
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([as_text(row.get(name)) for name in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _parse(name: str, text: str) -> Any:
    if name in _TEXT:
        return text
    try:
        if name == "symmetric":
            return {"true": True, "false": False}[text.lower()]
        return int(text) if text.lstrip("-").isdigit() else float(text.replace(",", "."))
    except (ValueError, KeyError):
        raise ValueError(f"column {name!r} cannot hold {text!r}") from None


def _row(header: list[str], cells: list[str]) -> Row:
    if len(cells) != len(header):
        raise ValueError(f"it has {len(cells)} cells for {len(header)} columns")
    row = {name: _parse(name, cell) for name, cell in zip(header, cells, strict=True) if cell}
    if not row.keys() >= _REQUIRED:
        raise ValueError("its point, run or topology is empty")
    return row


def from_csv(path: Path) -> list[Row]:
    """Read rows that we wrote, also after a spreadsheet has saved them again."""
    content = path.read_bytes()
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        raise AmemError(f"{path} is not in UTF-8; save it as CSV UTF-8") from None
    delimiter = max(",;\t", key=text.lower().partition("topology")[2].partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    stripped = ([cell.strip() for cell in cells] for cells in lines)
    headers = ([name.lower() for name in cells] for cells in stripped)
    header = next((names for names in headers if set(names) >= _REQUIRED), None)
    if header is None:
        raise AmemError(f"{path} is not a table of runs: it lacks a point, run or topology column")
    try:
        return [_row(header, cells) for cells in stripped if any(cells)]
    except ValueError as error:
        raise AmemError(
            f"{path}, line {lines.line_num}: {error}; mend it or move the file away"
        ) from None

"""The units that a table's labels stand for: numbers, missing values and like spellings."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from decimal import Decimal

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, listed, quoted, warn
from amem_torch.io.graphs.edges import MATRIX, Edges
from amem_torch.io.graphs.options import GraphOptions
from amem_torch.io.tables import TextTable
from amem_torch.io.text import is_number, parse_number, plain_number

# Longer than any count of units, yet short of exponents that take long to expand.
LARGEST_INTEGER_LABEL = 1e30
# From here on, a spreadsheet shows and saves a whole number rounded, as 7.20576E+17.
FIRST_ROUNDED_LABEL = 1e11
LARGEST_EXACT_FLOAT = 2**53

SPREADSHEET_ERROR = re.compile(r"#N/A|#NV|#[A-Z/0]+[!?]")
MISSING = re.compile(r"|N/?A|n/a|<NA>|[Nn]a[Nn]|None|null|NULL|\\N|missing|\?|-")
LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")


def with_units(edges: Edges, table: TextTable, options: GraphOptions) -> Edges:
    """Edges between a table's texts, as edges between its units.

    If all labels are whole numbers they become integers, by which all but a matrix is sorted.
    """
    if not all(map(str.isdecimal, _texts(edges))):
        _check_odd_labels(edges, table, options)
        edges = _with_spellings(_without_missing(edges, table, options), options)
    integers: list[Hashable] = []
    for name in _texts(edges):
        if (integer := whole_label(name)) is None:
            return edges
        integers.append(integer)
    if edges.form == MATRIX:
        return replace(edges, labels=integers) if len(set(integers)) == len(integers) else edges
    return edges.relabelled(sorted(set(integers)), integers)  # type: ignore[type-var]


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


def _texts(edges: Edges) -> list[str]:
    return list(map(str, edges.labels))


def _located(label: str, table: TextTable) -> str:
    lines = (f"line {row.line}: " for row in table.rows() if label in row.cells)
    return next(lines, "") + quoted(label)


def _check_odd_labels(edges: Edges, table: TextTable, options: GraphOptions) -> None:
    """Stop or warn at a label that is rather attributes, a list of units, or part of a footnote."""
    names, source = _texts(edges), str(options.graph)
    units, are_numbers = set(names), all(map(is_number, names[:-2]))
    for number, name in enumerate(names):
        if name.startswith("{") and name.endswith("}"):
            raise AmemError(f"{_located(name, table)} is no unit; write one edge a row")
        parts = {part.strip(" '\"") for part in re.split("[,;|]", name.strip("[]"))}
        is_odd = name.endswith(":") or (are_numbers and name[:1].isalpha())
        is_note = is_odd and number >= len(names) - 2 > 1 and not MISSING.fullmatch(name)
        if not options.form and (is_note or (name not in parts and parts <= units)):
            doubt = "may be a footnote" if is_note else "lists other units"
            said = f"{_located(name, table)} was read as a unit, but {doubt}"
            return warn(source, f"{said}; mend the line, or confirm it with graph_form")


def _without_missing(edges: Edges, table: TextTable, options: GraphOptions) -> Edges:
    names = _texts(edges)
    errors = list(filter(SPREADSHEET_ERROR.fullmatch, names))
    missing = errors + list(filter(MISSING.fullmatch, names))
    if not missing or (options.graph_missing == "keep" and not errors):
        return edges
    if options.graph_missing == "drop":
        units = [name for name in edges.labels if name not in missing]
        kept = edges.relabelled(units, edges.labels)
        rows = counted(len(edges.weights) - len(kept.weights), "edge")
        return replace(kept, ignored=[*edges.ignored, f"{rows} of {listed(missing)} (no unit)"])
    found, how = _located(missing[0], table), "graph_missing=drop leaves its edges out"
    if errors:
        raise AmemError(f"{found} is a spreadsheet's error, not a unit; {how}")
    kept_by = "graph_missing=keep confirms it"
    warn(str(options.graph), f"{found} was read as a unit, but may mean none; {how}, and {kept_by}")
    return edges


def _with_spellings(edges: Edges, options: GraphOptions) -> Edges:
    spellings = defaultdict(list)
    for label in _texts(edges):
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".,;")
        # Single letters are often meant to differ, as a and A.
        spellings[LEADING_ZEROS.sub("", plain) if plain[1:] else label].append(label)
    alike = [name for same in spellings.values() if same[1:] for name in same]
    if alike and options.graph_spellings == "merge":
        first = {name: same[0] for same in spellings.values() for name in same}
        units: list[Hashable] = [same[0] for same in spellings.values()]
        edges = edges.relabelled(units, [first[name] for name in _texts(edges)])
        edges.reading = [*edges.reading, f"like spellings merged: {listed(alike)}"]
    elif alike and not options.graph_spellings:
        warn(
            str(options.graph),
            f"{listed(alike)} differ only in case, spacing, punctuation or leading zeros, and are "
            "separate units; give graph_spellings=merge or graph_spellings=keep",
        )
    return edges

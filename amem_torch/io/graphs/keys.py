"""The keys that say how to read a graph file. docs/files.md explains them."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from amem_torch.core.components import Settings, key
from amem_torch.errors import AmemError
from amem_torch.io.files import listed, quoted
from amem_torch.io.graphs.headings import find, plain_names
from amem_torch.io.tables import check_separator
from amem_torch.utils.checks import between, check_flag, one_of, whole

NO_COLUMN = "none"
IF_EDGES = "if each row is an edge, give graph_form=edges"
IF_NEIGHBOURS = "graph_form=adjacency if a row lists a unit and those it feeds"

# The keys that only some inputs take.
TABLE_KEYS = ("graph_separator", "graph_skip", "graph_header", "graph_missing", "graph_spellings")
EDGE_KEYS = ("source_column", "target_column", "weight_column", "type_column")
FORM_KEYS = ("graph_form", *TABLE_KEYS, *EDGE_KEYS, "name_column")


def _check_column(name: str, value: Any) -> None:
    is_number = isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0
    if not (is_number or (isinstance(value, str) and value.strip())):
        raise AmemError(f"{name} must be a heading or a number from 1, not {quoted(value)}")


def _column(meaning: str) -> Any:
    return key(None, f"the column of {meaning}", _check_column, kind="name")


def _word(meaning: str, *choices: str) -> Any:
    return key(None, f"{meaning}: {', '.join(choices)}", one_of(*choices), kind="text")


@dataclass(frozen=True, kw_only=True)
class GraphKeys(Settings):
    """A graph's file, and how to read it. A key that is None is left to the detector."""

    graph: str | None = key(None, "the file", kind="path", picks_choice=True)
    positions: str | None = key(None, "a file of the units' places", kind="path")
    transpose: bool | None = key(None, "in a matrix, column feeds row", check_flag, kind="flag")
    graph_form: str | None = _word("what a table is", "edges", "matrix", "adjacency")
    graph_array: str | None = key(None, "the array, in a file of several", kind="name")
    source_column: str | int | None = _column("the units that send")
    target_column: str | int | None = _column("the units that receive")
    weight_column: str | int | None = _column("the weights, or none")
    min_weight: float | None = key(
        None, "drop connections that weigh less", between(0, 1e300), axis="Least weight kept"
    )
    type_column: str | int | None = _column("the connections' types, or none")
    name_column: str | int | None = _column("the names of a matrix's rows, or none")
    position_column: str | int | None = _column("the units' places: soma for soma_x and soma_y")
    graph_separator: str | None = key(None, "the cells' divider", check_separator, kind="name")
    graph_skip: int | None = key(None, "the lines above a table and its header", whole(0))
    graph_header: bool | None = key(None, "the first row holds headings", check_flag, kind="flag")
    graph_directed: bool | None = key(None, "if false, all run both ways", check_flag, kind="flag")
    graph_missing: str | None = _word("what to do with a unit such as NA", "drop", "keep")
    graph_spellings: str | None = _word("what to do with AVA1 and ava01", "merge", "keep")

    def check(self) -> None:
        if (self.source_column is None) != (self.target_column is None):
            raise AmemError("source_column and target_column must be given together")

    @property
    def form(self) -> str | None:
        """`graph_form`, or the one form that has the columns that are given."""
        by_columns = "edges" if self.source_column else "matrix" if self.name_column else None
        return self.graph_form or by_columns

    def allow(self, keys: tuple[str, ...], what: str) -> None:
        """Refuse those of the FORM_KEYS that are given, and are not among `keys`."""
        for name in FORM_KEYS:
            if name not in keys and getattr(self, name) is not None:
                raise AmemError(f"{name} does not apply to {what}")

    def column(self, name: str, header: list[str], width: int = 2**31) -> int | None:
        """The column, from 0, that the key of this name gives."""
        wanted = getattr(self, name)
        if isinstance(wanted, str):
            plain = plain_names([wanted])[0]
            found = [n for n, cell in enumerate(header) if cell == wanted.strip()]
            found = found or find(plain or "(?!)", plain_names(header))
            if len(found) == 1:
                return found[0]
            if wanted == NO_COLUMN and name not in ("source_column", "target_column"):
                return None
            if found or not wanted.isdecimal():
                known = f"the headings are {listed(header)}" if header else "there is no header"
                raise AmemError(f"{name}={wanted} must name one column, but {known}")
        if wanted is not None and not 1 <= int(wanted) <= width:
            raise AmemError(f"{name}={wanted}, but the table has {width} columns")
        return None if wanted is None else int(wanted) - 1

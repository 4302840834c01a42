"""The columns of a result table, gathered from what the components declare."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from amem_torch.core.components import Component, Key
from amem_torch.core.names import GIVING_WAY
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.metrics.base import COMMON_COLUMNS, Column, Metric
from amem_torch.patterns.base import PatternSource
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology

Row = dict[str, Any]

GROUPS: dict[str, type[Component]] = {
    kind.group: kind for kind in (Topology, Rule, PatternSource, Metric, Dynamics)
}
HASHES = ("graph_hash", "data_hash", "topology_hash", "rule_hash", "metric_hash", "dynamics_hash")
# The names of a user's arguments in a row, which tells them from its measures.
OWN_KEYS = "own_keys"
COUNTS = ("graph_units", "graph_connections", "data_patterns", "data_bits")
BOOKKEEPING = ("run", "point", "experiment", "chosen", *COUNTS)

# Format 1 has these columns in this order. Any others follow them.
_KEY_ORDER = """topology n side k sigma rewire dilution symmetric guide budget reach falloff
wired_for graph graph_hash rule threshold rate max_epochs patterns bias data data_hash binarise
load metric search target noise dynamics max_sweeps seed"""
_MEASURE_ORDER = """ec100 ec radius radius_contiguous radius_first overlap kappa symmetry epochs
rank path_length clustering eigen_ratio wiring"""


def _in_order(names: Iterable[str], order: str) -> list[str]:
    given = set(names)
    first = [name for name in order.split() if name in given]
    return first + sorted(given - set(first))


def _built_in_keys() -> dict[str, Key]:
    """Keys are flat, so two groups cannot have one name: a value would go to both."""
    keys: dict[str, Key] = {}
    groups: dict[str, str] = {}
    for group, kind in GROUPS.items():
        for choice in kind.built_in().values():
            keys |= choice.declared()
            for name in choice.declared():
                if groups.setdefault(name, group) != group:
                    raise AmemError(f"{name} is a key of a {groups[name]} and a {group}")
    return keys


_keys = _built_in_keys()
_keys |= {name: Key(f"which {name}", kind="text") for name in GROUPS}
_keys |= dict.fromkeys((*HASHES, OWN_KEYS), Key("identifies content or code", kind="text"))
_keys["seed"] = Key("decides every random draw", axis="Seed")

# The settings that make a point, in column order. A row may add a user's own.
KEYS: dict[str, Key] = {name: _keys[name] for name in _in_order(_keys, _KEY_ORDER)}
COLUMNS: dict[str, Column] = COMMON_COLUMNS | {
    name: column for kind in Metric.built_in().values() for name, column in kind.columns.items()
}
PATHS = tuple(name for name, key in KEYS.items() if key.kind == "path")
# A user's metric may have a column of such a name. It holds numbers, and the key true or false.
FLAGS_GIVING_WAY = {name for name in GIVING_WAY & KEYS.keys() if KEYS[name].kind == "flag"}
CAPACITIES = tuple(_in_order((n for n, c in COLUMNS.items() if c.is_capacity), _MEASURE_ORDER))


def as_text(value: Any) -> str:
    """A value as a cell of a table: 8.0 is "8", True is "true", and None and NaN are empty."""
    if isinstance(value, float):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def own_keys(row: Mapping[str, Any]) -> list[str]:
    """The row's keys that are arguments of a user's function."""
    return row.get(OWN_KEYS, "").split()


def taken_in(rows: Iterable[Mapping[str, Any]]) -> frozenset[str]:
    """The names of ours that have given way to an argument of a user's function in these rows."""
    return GIVING_WAY & {name for row in rows for name in own_keys(row)}


def one_of_each_form(rows: Iterable[Row]) -> list[Row]:
    """One row for all that have the same settings and measures, whatever their values."""
    forms = {}
    for row in rows:
        form: tuple[Any, ...] = tuple(row)
        if OWN_KEYS in row or not FLAGS_GIVING_WAY.isdisjoint(form):
            form += (row.get(OWN_KEYS), *(type(row.get(name)) for name in FLAGS_GIVING_WAY))
        forms[form] = row
    return list(forms.values())


def keys_in(rows: Iterable[Row]) -> list[str]:
    """The settings that any of the rows has, in column order."""
    return _in_order(set().union(*map(_keys_of, one_of_each_form(rows))), _KEY_ORDER)


def _keys_of(row: Mapping[str, Any]) -> set[str]:
    measures = {n for n in FLAGS_GIVING_WAY if not isinstance(row.get(n), bool | None)}
    return row.keys() & {*(KEYS.keys() - measures), *own_keys(row)}


def settings_of(row: Row) -> Row:
    return {name: row[name] for name in keys_in([row])}


def measures_in(rows: Iterable[Row]) -> list[str]:
    """The measured columns that any of the rows has, in column order."""
    names = {name for row in one_of_each_form(rows) for name in row.keys() - _keys_of(row)}
    return _in_order(names - set(BOOKKEEPING), _MEASURE_ORDER)


def key_named(name: str) -> Key:
    return KEYS.get(name) or Key("an argument of a user's function", axis=name, appeal=1)


def column_named(name: str) -> Column:
    return COLUMNS.get(name) or Column("from a user's metric", name, headline=True)


def group_of(name: str) -> str | None:
    """The group whose components declare this key."""
    for group, kind in GROUPS.items():
        if any(name in choice.declared() for choice in kind.built_in().values()):
            return group
    return None


def point_id(settings: Mapping[str, Any]) -> str:
    """A hash of the settings. Files count by their content, and a key that is off not at all."""
    counted = (name for name in _keys_of(settings) - {*PATHS} if not _is_off(name, settings))
    text = json.dumps({name: as_text(settings[name]) for name in counted}, sort_keys=True)
    return "p" + hashlib.sha256(text.encode()).hexdigest()[:14]


def _is_off(name: str, row: Mapping[str, Any]) -> bool:
    off = key_named(name).off
    return off is not None and row[name] == off and name not in own_keys(row)


def switched_on(rows: Iterable[Row]) -> list[str]:
    """The keys that are off by default, and that some of the rows name."""
    named = {name for row in one_of_each_form(rows) for name in _keys_of(row) - taken_in([row])}
    return [name for name in _in_order(named, _KEY_ORDER) if key_named(name).off is not None]


def with_off_values(row: Row, switches: Iterable[str]) -> Row:
    """The row, with the off value of each of `switches` that it lacks but its components have."""
    return {name: KEYS[name].off for name in switches if _could_have(row, name)} | row


def _could_have(row: Row, name: str) -> bool:
    group = group_of(name)
    if group is None or name in GROUPS[group].declared():
        return True
    known = GROUPS[group].built_in()
    chosen = str(row.get(group)).split("+")
    return any(name in known[choice].declared() for choice in chosen if choice in known)

"""Expand a grid of values into drafts of points. A key is swept only where a choice uses it."""

import dataclasses
import itertools
import math
import os
import re
from collections.abc import Iterator
from dataclasses import MISSING, dataclass
from typing import Any

from hydra.core.override_parser.types import Glob

from amem_torch.core.components import Factory
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.results.schema import BOOKKEEPING, GROUPS, HASHES, OWN_KEYS, PATHS, Row
from amem_torch.sweep.arguments import MOST_POINTS, Grid, from_python
from amem_torch.sweep.configs import Configs, defaults, is_interpolated, resolve
from amem_torch.sweep.options import RUN_KEYS

_SIZES = {"n", "side"}
# The keys that every component of a group has. conf/config.yaml may give them other defaults.
_BASE_DEFAULTS = {key: v for kind in GROUPS.values() for key, v in kind.defaults().items()}
# Any of a user's functions may take these, and so share them.
_COMMON = ("dynamics", "seed", *Dynamics.declared())
# A user's argument of such a name could not be told from ours.
_RESERVED = {*GROUPS, *RUN_KEYS, *BOOKKEEPING, *HASHES, OWN_KEYS, *PATHS, *_BASE_DEFAULTS} - {
    *_COMMON
}


@dataclass(frozen=True, eq=False)
class Draft:
    """A point before its checks."""

    options: dict[str, list[Factory]]  # by group; only `metric` may have several
    values: Row

    @property
    def own_keys(self) -> set[str]:
        return {
            name for group in self.options.values() for each in group for name in each.arguments
        }


class Expander:
    def __init__(self, configs: Configs) -> None:
        self.configs = configs
        self._options: dict[tuple[str, Any], Factory] = {}

    def options(self, grid: Grid) -> dict[str, list[Factory]]:
        found: dict[str, list[Factory]] = {}
        for group in GROUPS:
            for value in grid.get(group, [defaults()[group]]):
                named = (
                    value.filter(self.configs.options_of(group))
                    if isinstance(value, Glob)
                    else [value]
                )
                if not named:
                    raise AmemError(f"the glob() for {group} matches no choice")
                found.setdefault(group, []).extend(self._option(group, each) for each in named)
        return found

    def _option(self, group: str, given: Any) -> Factory:
        handle = (group, given if isinstance(given, str) else id(given))
        if handle not in self._options:
            self._options[handle] = self._with_config(group, given)
        return self._options[handle]

    def _with_config(self, group: str, given: Any) -> Factory:
        given = resolve(group, given, {}) if is_interpolated(given) else given
        if not isinstance(given, str) or given not in self.configs.options_of(group):
            return _usable(group, GROUPS[group].factory(given))
        filed = dict(self.configs.choice(group, given))
        name = filed.pop(group, given)
        option = _usable(group, GROUPS[group].factory(name))
        values = option.defaults | option.arguments
        if name in GROUPS[group].built_in():
            values |= Configs().choice(group, name)
            del values[group]
        if unknown := filed.keys() - values.keys():
            raise AmemError(f"{group}/{given}.yaml sets {min(unknown)}, no key of {group}={name}")
        if filed.keys() & _SIZES:
            values |= dict.fromkeys(_SIZES & option.defaults.keys())
        for key, value in filed.items():
            values[key], *others = [value] if is_interpolated(value) else from_python(key, value)
            if others:
                raise AmemError(f"{group}/{given}.yaml gives {key} several values, not one default")
        own = {key: values[key] for key in option.arguments}
        return dataclasses.replace(option, defaults=values, arguments=own)

    def drafts(self, grid: Grid) -> Iterator[Draft]:
        found = self.options(grid)
        metrics = list(dict.fromkeys(found.pop("metric")))
        for choices in itertools.product(*found.values()):
            options = {group: [each] for group, each in zip(found, choices, strict=True)}
            options["metric"] = metrics
            usual = _defaults(options) | {"dynamics": options["dynamics"][0].name}
            swept = {key: values for key, values in grid.items() if key in usual.keys() - GROUPS}
            if swept.keys() & _SIZES and not choices[0].arguments.keys() & _SIZES:
                usual |= dict.fromkeys(_SIZES & usual.keys())
            if math.prod(map(len, swept.values())) > MOST_POINTS:
                raise AmemError(f"{' x '.join(swept)} makes more than {MOST_POINTS:,} points")
            names = {group: "+".join(each.name for each in options[group]) for group in options}
            for values in itertools.product(*swept.values()):
                chosen = dict(zip(swept, values, strict=True))
                _check_values(chosen, usual)
                yield Draft(options, _resolved(usual | chosen, names))


def _usable(group: str, option: Factory) -> Factory:
    """An argument with one of our names can only stay at None."""
    for name in option.arguments.keys() & _RESERVED:
        if option.arguments[name] is not None:
            raise AmemError(
                f"{group}={option.name} has an argument {name}, which is a key of every sweep; "
                "rename it, or wrap the function"
            )
    own = {name: value for name, value in option.arguments.items() if name not in _RESERVED}
    return dataclasses.replace(option, arguments=own)


def _defaults(options: dict[str, list[Factory]]) -> Row:
    """Every key that these choices use. A user's function may share one, with the same default."""
    common = {key: defaults()[key] for key in _COMMON}
    every = [(group, each) for group in options for each in options[group]]
    usual = common | {k: v for _, each in every for k, v in each.defaults.items()}
    usual |= {key: defaults()[key] for key, v in _BASE_DEFAULTS.items() if usual[key] == v}
    for group, option in every:
        for key, value in option.arguments.items():
            held = usual.get(key, MISSING)
            if held is MISSING or (key in option.defaults and value not in (None, MISSING)):
                usual[key] = value
            elif value not in (None, MISSING, held):
                raise AmemError(
                    f"{group}={option.name} has an argument {key}={value}, but another part has "
                    f"{key}={held}; rename it, or drop its default to share the key"
                )
    return usual


def _check_values(chosen: Row, usual: Row) -> None:
    for key, value in chosen.items():
        if value is None and usual[key] is not None:
            raise AmemError(f"{key}=null is not a value")
        if isinstance(value, Glob):
            raise AmemError(f"{key}=glob() has nothing to match; it is for {', '.join(GROUPS)}")


def _resolved(values: Row, names: Row) -> Row:
    """A path that exists is taken as it is written, whatever it holds."""
    context = names | {key: value for key, value in values.items() if value is not MISSING}
    for key, value in values.items():
        if is_interpolated(value) and not (key in PATHS and os.path.exists(value)):
            found = resolve(key, value, context)
            is_number = isinstance(found, str) and re.fullmatch(r"[-+.\deE]+", found)
            values[key], *others = from_python(
                "k" if is_number and key not in PATHS else key, found
            )
            if others:
                raise AmemError(f"{key}={value} must stand for one value")
    return values

"""Expand a grid of values into points. A key is swept only over the choices that use it."""

import copy
import dataclasses
import itertools
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import MISSING
from typing import Any

from hydra.core.override_parser.types import Glob

from amem_torch.backends.base import Backend
from amem_torch.core.components import Component, Factory
from amem_torch.core.custom import Custom, UserFunction
from amem_torch.core.names import GIVING_WAY, without_keys
from amem_torch.core.rng import Streams
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Experiment
from amem_torch.metrics.base import COMMON_COLUMNS, Metric
from amem_torch.metrics.blank import BlankOverlaps, check_blank_states
from amem_torch.metrics.evaluation import check_metrics
from amem_torch.metrics.successive_halving import best_topology
from amem_torch.patterns.base import PatternSource
from amem_torch.report.curves import grouped
from amem_torch.results.rows import CODE_HASHES
from amem_torch.results.schema import (
    BOOKKEEPING,
    GROUPS,
    HASHES,
    OWN_KEYS,
    PATHS,
    Row,
    key_named,
    settings_of,
)
from amem_torch.rules.base import Rule
from amem_torch.sweep.arguments import MOST_POINTS, RUN_KEYS, Grid, from_python
from amem_torch.sweep.configs import Configs, defaults, is_interpolated, resolve
from amem_torch.topologies.base import Topology
from amem_torch.utils.checks import check_pattern_size, check_seed
from amem_torch.utils.files import printable

Choices = dict[str, list[Factory]]  # by group

SIZE_KEYS = {"n", "side"}
# The keys that every component of a group has. conf/config.yaml may give them other defaults.
_GROUP_DEFAULTS = {key: v for kind in GROUPS.values() for key, v in kind.defaults().items()}
# A user's function may take these, and is then given the point's value.
_SHARED = {"dynamics", "seed", *Dynamics.declared()}
# A user's argument of such a name could not be told from the sweep's own key or column.
_RESERVED = {*GROUPS, *RUN_KEYS, *BOOKKEEPING, *HASHES, OWN_KEYS, *PATHS, *_GROUP_DEFAULTS}
_RESERVED -= _SHARED | GIVING_WAY


class Point(dict[str, Any]):
    """One checked setting: the keys that its rows begin with, and the components made of them."""

    def __init__(self, choices: Choices, values: Row) -> None:
        values = values | {key: _checked_path(key, values[key]) for key in PATHS if values.get(key)}
        check_seed(values["seed"])
        made = {group: [each.make(values) for each in choices[group]] for group in choices}
        self.topology: Topology = made["topology"][0]
        self.rule: Rule = made["rule"][0]
        self.patterns: PatternSource = made["patterns"][0]
        self.metrics: list[Metric] = sorted(made["metric"], key=lambda metric: metric.name)
        self.dynamics: Dynamics = made["dynamics"][0]

        settings = {"seed": values["seed"]}
        for component in self.components:
            settings |= component.settings() | {component.group: component.name}
        settings["metric"] = "+".join(metric.name for metric in self.metrics)
        if not any(metric.trains for metric in self.metrics) and not self.topology.sees_patterns:
            del settings["load"]
        arguments = {key for group in choices.values() for each in group for key in each.arguments}
        if own := sorted(arguments & settings.keys()):
            settings[OWN_KEYS] = " ".join(own)
        self._check(settings, own)
        settings |= {key: printable(v) for key, v in settings.items() if isinstance(v, str)}
        super().__init__(settings_of(settings | self.hashes()))

    @property
    def components(self) -> list[Component]:
        return [self.topology, self.rule, self.patterns, self.dynamics, *self.metrics]

    @property
    def functions(self) -> list[UserFunction]:
        """The user's own."""
        return [each.function for each in self.components if isinstance(each, Custom)]

    @property
    def load(self) -> int:
        """How many patterns to store, or 0 if each metric chooses for itself."""
        return self.get("load", 0) if any(not metric.searches for metric in self.metrics) else 0

    def experiment(self, runs: list[int], backend: Backend) -> Experiment:
        """These runs of the point, before anything is built."""
        streams, sampler = Streams(self["seed"], runs), self.patterns.sampler(self.topology.units)
        return Experiment(self.topology, self.rule, self.dynamics, backend, streams, sampler)

    def best_experiment(self, runs: list[int], backend: Backend) -> Experiment:
        """The same, on the best candidate if the topology is a search."""
        experiment = self.experiment(runs, backend)
        return dataclasses.replace(experiment, topology=best_topology(experiment))

    def hashes(self) -> Row:
        """The columns that identify its data, its graph and a user's code."""
        found = self.patterns.hashes_at(self.topology.units)
        for component in self.components:
            for name, digest in component.hashes().items():
                found[name] = f"{found[name]}+{digest}" if name in found else digest
        return found

    def shallow_hashes(self) -> Row:
        """The columns that identify a user's code, with the shallow hash of each function."""
        by_column = grouped(self.functions, lambda function: f"{function.group}_hash")
        return {name: "+".join(f.shallow_digest for f in each) for name, each in by_column.items()}

    def with_hashes(self, hashes: Row) -> "Point":
        """A copy whose rows bear these hashes of a user's code."""
        point = copy.copy(self)
        point.update(hashes)
        return point

    def with_settings(self, settings: Row) -> "Point":
        """The same choices and files, with the values of a stored point for their keys."""
        choices: Choices = {group: [] for group in GROUPS}
        for part in self.components:
            factory = part.as_factory()
            if isinstance(part, Custom):
                factory = part.function_factory(part.function, dict(part.arguments))
            choices[part.group].append(factory)
        unset = {key: key_named(key).off for key in self.keys() - {*PATHS}}
        return Point(choices, unset | {k: v for k, v in settings.items() if k not in PATHS})

    def counts(self) -> Row:
        """The columns that give the sizes of its files."""
        return self.topology.counts() | self.patterns.counts_at(self.topology.units)

    def readings(self) -> list[str]:
        """A line about each file that was read."""
        lines = (self.topology.reading(), self.patterns.reading_at(self.topology.units))
        return [line for line in lines if line]

    def check_measures(self) -> None:
        """Refuse, or warn of, metrics that a blank state would pass on these patterns."""
        sampler = self.patterns.sampler(self.topology.units)
        check_blank_states(self.metrics, BlankOverlaps.drawn_by(sampler))

    def check_unchanged(self) -> None:
        """Refuse files that were edited before a launcher's job read or imported them anew."""
        if any(self[key] != now for key, now in self.hashes().items() if key not in CODE_HASHES):
            raise AmemError("its data or graph changed after the sweep was started")
        for function in self.functions:
            function.check_unchanged()

    def _check(self, settings: Row, own: list[str]) -> None:
        topology = self.topology
        topology.check_shuffle()
        if self.rule.needs_symmetry:
            self.rule.check_fits(topology.is_symmetric)
        check_metrics(topology, self.rule, self.dynamics, self.metrics)
        for metric in self.metrics:
            if clash := ({*own} - GIVING_WAY) & {*metric.columns, *COMMON_COLUMNS}:
                raise AmemError(
                    f"the argument {min(clash)} of your function is also a column of {metric}; "
                    "rename it, or wrap the function"
                )
        if any(metric.trains and not metric.searches for metric in self.metrics):
            self.rule.check_load(settings.get("load", 0))
        found = self.patterns.pattern_set(topology.units)
        for key in settings.keys() & {"load", "wired_for"} - {*own}:
            check_pattern_size(settings[key], topology.units)
            if found and settings[key] > len(found.bits):
                raise AmemError(
                    f"{key}={settings[key]} is more than the {len(found.bits)} patterns there are"
                )


def _checked_path(key: str, path: Any) -> str:
    if not isinstance(path, str) or not os.path.exists(path):
        raise AmemError(f"{key}={path} does not exist")
    # With a leading ./ no spreadsheet takes the name for a formula, a number or a date.
    return path if os.path.isabs(path) or path.startswith(("./", "../")) else f"./{path}"


def choices_in(grids: Sequence[Grid], configs: Configs) -> list[Choices]:
    """The topologies, rules and so on that each grid names. Each is looked up only once."""
    made: dict[tuple[str, Any], Factory] = {}

    def factories(group: str, grid: Grid) -> Iterator[Factory]:
        for value in grid.get(group, [defaults()[group]]):
            named = value.filter(configs.options_of(group)) if isinstance(value, Glob) else [value]
            if not named:
                raise AmemError(f"the glob() for {group} matches no choice")
            for given in named:
                if (handle := (group, given if isinstance(given, str) else id(given))) not in made:
                    made[handle] = _factory(group, given, configs)
                yield made[handle]

    def of_group(group: str, grid: Grid) -> list[Factory]:
        distinct = dict.fromkeys(factories(group, grid))
        return [without_keys(each, configs.taken, grid) for each in distinct]

    return [{group: of_group(group, grid) for group in GROUPS} for grid in grids]


def _factory(group: str, given: Any, configs: Configs) -> Factory:
    """The factory for a name or an object, with the defaults of its config file if it has one."""
    given = resolve(group, given, {}) if is_interpolated(given) else given
    if not isinstance(given, str) or given not in configs.options_of(group):
        return _without_reserved(group, GROUPS[group].factory(given))
    in_file = dict(configs.choice(group, given))
    name = in_file.pop(group, given)
    factory = _without_reserved(group, GROUPS[group].factory(name))
    values = factory.defaults | factory.arguments
    if unknown := in_file.keys() - values.keys():
        raise AmemError(f"{group}/{given}.yaml sets {min(unknown)}, no key of {group}={name}")
    if name in GROUPS[group].built_in():
        values |= Configs().choice(group, name)
        del values[group]
    if in_file.keys() & SIZE_KEYS:
        values |= dict.fromkeys(SIZE_KEYS & factory.defaults.keys())
    for key, value in in_file.items():
        values[key], *others = (
            [value] if is_interpolated(value) else from_python(key, value, configs.taken)
        )
        if others:
            raise AmemError(f"{group}/{given}.yaml gives {key} several values, not one default")
    arguments = {key: values[key] for key in factory.arguments}
    return dataclasses.replace(factory, defaults=values, arguments=arguments)


def _without_reserved(group: str, factory: Factory) -> Factory:
    """A user's argument with a reserved name is no key: it stays at None, or is refused."""
    for name in factory.arguments.keys() & _RESERVED:
        if factory.arguments[name] is not None:
            raise AmemError(
                f"{group}={factory.name} has an argument {name}, which is a key of every sweep; "
                "rename it, or wrap the function"
            )
    own = {name: value for name, value in factory.arguments.items() if name not in _RESERVED}
    return dataclasses.replace(factory, arguments=own)


def expand(grid: Grid, choices: Choices) -> Iterator[tuple[Choices, Row]]:
    """The choices and the values of each point. All the metrics go into every point."""
    alternatives = {group: [[each] for each in choices[group]] for group in choices}
    alternatives["metric"] = [list(dict.fromkeys(choices["metric"]))]
    for combination in itertools.product(*alternatives.values()):
        chosen = dict(zip(alternatives, combination, strict=True))
        names = {group: "+".join(each.name for each in chosen[group]) for group in chosen}
        usual = _defaults(chosen) | {"dynamics": names["dynamics"]}
        swept = {key: values for key, values in grid.items() if key in usual.keys() - GROUPS}
        if swept.keys() & SIZE_KEYS and not chosen["topology"][0].arguments.keys() & SIZE_KEYS:
            usual |= dict.fromkeys(SIZE_KEYS & usual.keys())
        if math.prod(map(len, swept.values())) > MOST_POINTS:
            raise AmemError(f"{' x '.join(swept)} makes more than {MOST_POINTS:,} points")
        for key, values in swept.items():
            if any(value is None for value in values) and usual[key] is not None:
                raise AmemError(f"{key}=null is not a value")
            if any(isinstance(value, Glob) for value in values):
                raise AmemError(f"{key}=glob() has nothing to match; it is for {', '.join(GROUPS)}")
        for each in itertools.product(*swept.values()):
            yield chosen, _resolved(usual | dict(zip(swept, each, strict=True)), names)


def _defaults(choices: Choices) -> Row:
    """Every key that these choices use. A user's function may share one, with the same default."""
    every = [(group, each) for group in choices for each in choices[group]]
    usual = {key: defaults()[key] for key in _SHARED}
    usual |= {k: v for _, each in every for k, v in each.defaults.items()}
    usual |= {key: defaults()[key] for key, v in _GROUP_DEFAULTS.items() if usual[key] == v}
    for group, factory in every:
        for key, value in factory.arguments.items():
            held = usual.get(key, MISSING)
            if held is MISSING or (key in factory.defaults and value not in (None, MISSING)):
                usual[key] = value
            elif value not in (None, MISSING, held):
                raise AmemError(
                    f"{group}={factory.name} has an argument {key}={value}, but another part has "
                    f"{key}={held}; rename it, or drop its default to share the key"
                )
    return usual


def _resolved(values: Row, names: Row) -> Row:
    """Fill in each ${key}. A path that exists is taken as it is written."""
    context = names | {key: value for key, value in values.items() if value is not MISSING}
    for key, value in values.items():
        if is_interpolated(value) and not (key in PATHS and os.path.exists(value)):
            found = resolve(key, value, context)
            # The environment gives numbers as text, which is then read as for the numeric key k.
            is_number = isinstance(found, str) and re.fullmatch(r"[-+.\deE]+", found)
            read_as = "k" if is_number and key not in PATHS else key
            values[key], *others = from_python(read_as, found)
            if others:
                raise AmemError(f"{key}={value} must stand for one value")
    return values

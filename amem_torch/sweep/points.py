"""A point is a flat dictionary of the settings that decide its results."""

import os
from typing import Any

from amem_torch.backends.base import Backend
from amem_torch.core.components import Component
from amem_torch.core.custom import Custom
from amem_torch.core.rng import Streams
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Experiment
from amem_torch.metrics.base import COMMON_COLUMNS, Metric
from amem_torch.metrics.evaluation import check_metrics
from amem_torch.patterns.base import PatternSource
from amem_torch.results.schema import OWN_KEYS, PATHS, Row, settings_of
from amem_torch.rules.base import Rule
from amem_torch.sweep.grid import Draft
from amem_torch.topologies.base import Topology
from amem_torch.utils.checks import check_pattern_size, check_seed


class Point(dict[str, Any]):
    """The settings, checked, and the choices that they make."""

    def __init__(self, draft: Draft) -> None:
        values = draft.values | {
            key: _checked_path(key, draft.values[key]) for key in PATHS if draft.values.get(key)
        }
        check_seed(values["seed"])
        made = {group: [o.make(values) for o in each] for group, each in draft.options.items()}
        self.topology: Topology = made["topology"][0]
        self.rule: Rule = made["rule"][0]
        self.patterns: PatternSource = made["patterns"][0]
        self.metrics: list[Metric] = sorted(made["metric"], key=lambda metric: metric.name)
        self.dynamics: Dynamics = made["dynamics"][0]

        settings = {"seed": values["seed"]}
        for choice in self.choices:
            settings |= choice.settings() | {choice.group: choice.name}
        settings["metric"] = "+".join(metric.name for metric in self.metrics)
        if not any(metric.trains for metric in self.metrics) and not self.topology.sees_patterns:
            del settings["load"]
        if own := sorted(draft.own_keys & settings.keys()):
            settings[OWN_KEYS] = " ".join(own)
        self._check(settings, own)
        super().__init__(settings_of(settings | self.hashes()))

    @property
    def choices(self) -> list[Component]:
        return [self.topology, self.rule, self.patterns, self.dynamics, *self.metrics]

    @property
    def load(self) -> int:
        """How many patterns the metrics are asked about, or 0 if each chooses for itself."""
        return self.get("load", 0) if any(not metric.searches for metric in self.metrics) else 0

    def experiment(self, runs: list[int], backend: Backend) -> Experiment:
        """These runs of the point, before anything is built."""
        streams, sampler = Streams(self["seed"], runs), self.patterns.sampler(self.topology.units)
        return Experiment(self.topology, self.rule, self.dynamics, backend, streams, sampler)

    def hashes(self) -> Row:
        found = self.patterns.hashes_at(self.topology.units)
        for choice in self.choices:
            for name, digest in choice.hashes().items():
                found[name] = f"{found[name]}+{digest}" if name in found else digest
        return found

    def counts(self) -> Row:
        return self.topology.counts() | self.patterns.counts_at(self.topology.units)

    def readings(self) -> list[str]:
        lines = (self.topology.reading(), self.patterns.reading_at(self.topology.units))
        return [line for line in lines if line]

    def check_unchanged(self) -> None:
        """In a launcher's worker, which reads and imports everything anew."""
        if any(self[key] != digest for key, digest in self.hashes().items()):
            raise AmemError("its data or graph changed after the sweep was started")
        for choice in self.choices:
            if isinstance(choice, Custom):
                choice.function.check_unchanged()

    def _check(self, settings: Row, own: list[str]) -> None:
        topology = self.topology
        topology.check_shuffle()
        if self.rule.needs_symmetry:
            self.rule.check_fits(topology.is_symmetric)
        check_metrics(topology, self.rule, self.dynamics, self.metrics)
        for metric in self.metrics:
            if clash := {*own} & {*metric.columns, *COMMON_COLUMNS}:
                raise AmemError(
                    f"the argument {min(clash)} of your function is also a column of {metric}; "
                    "rename it, or wrap the function"
                )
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

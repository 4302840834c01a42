"""What amem-recall was asked for, read and checked without loading torch."""

import math
from dataclasses import dataclass
from pathlib import Path

from amem_torch import io
from amem_torch.cli.recall_network import usual_network
from amem_torch.core.components import Component
from amem_torch.errors import AmemError
from amem_torch.memory.diagnostics import advice_on_gaps
from amem_torch.patterns.base import PatternSource
from amem_torch.patterns.shapes import Shapes
from amem_torch.report import recall_page
from amem_torch.results.schema import GROUPS, KEYS, Row, as_text, group_of
from amem_torch.sweep.arguments import parse, single
from amem_torch.sweep.options import RUN_KEYS, Options
from amem_torch.sweep.plan import POINT_KEYS, make_plan
from amem_torch.sweep.points import Point
from amem_torch.utils.checks import (
    between,
    check_flag,
    check_fraction,
    check_known,
    check_pattern_size,
    check_whole,
)

_OWN_KEYS = {"load", "noise", "patch", "probe", "criterion", "animate", "out"}
_SHARED_KEYS = {key for key in POINT_KEYS if group_of(key) != "metric"} - {"metric", "wired_for"}
_SHARED_KEYS |= {"backend", "device", "threads"}
_USUAL_LOAD = 8
_PAGES = (".html", ".htm")


@dataclass(frozen=True, eq=False)
class Request:
    point: Point  # the network's settings, checked as a sweep's are
    options: Options
    given: Row
    patterns: PatternSource
    load: int
    probes: io.PatternSet | None  # the user's own
    out: Path  # the sheet, or the page
    why_this_network: str

    @classmethod
    def of(cls, arguments: list[str]) -> "Request":
        parsed = parse(arguments)
        given = {key: single(parsed, key) for key in parsed}
        _check_keys(given)
        _check_own_values(given)
        source = _usual_patterns(given)
        network, why = usual_network(given)
        shared = [a for a in arguments if a.partition("=")[0].lstrip("+") not in _OWN_KEYS]
        usual = ["metric=recall", "load=1", f"patterns={source or 'random'}", *network]
        plan = make_plan(usual + shared)
        (point,) = plan.points.values()
        if point["topology"] == "blind":
            raise AmemError("topology=blind is a search, which only amem-sweep makes")

        units, out = point.topology.units, _out(given)
        if out.suffix.lower() in _PAGES:
            recall_page.check_size(units)
        is_square = math.isqrt(units) ** 2 == units
        patterns = Shapes() if is_square and not source else point.patterns
        found = patterns.pattern_set(units)
        load = _load(given, patterns, found)
        check_pattern_size(load, units)
        probes = None
        if "probe" in given:
            grid = None if is_square or not found else found.grid
            with advice_on_gaps(in_python=False):
                probes = io.read_patterns(
                    given["probe"], units=units, grid=grid, binarise=point.get("binarise", "otsu")
                )
        return cls(point, plan.options, given, patterns, load, probes, out, why)

    @property
    def wants_page(self) -> bool:
        return self.out.suffix.lower() in _PAGES

    @property
    def damage(self) -> tuple[float, float]:
        """The shares to flip and to redraw."""
        noise = self.given.get("noise", 0 if "patch" in self.given else 0.3)
        return noise, self.given.get("patch", 0)

    def preamble(self) -> list[str]:
        """What was read, and which network is to hold it."""
        topology, rule, units = self.point.topology, self.point.rule, self.point.topology.units
        made = f"Took {self._said(self.patterns)}: {self.load:,} of {units:,} bits each"
        lines = [self.patterns.reading_at(units) or made, topology.reading()]
        if self.probes:
            lines.append(f"Read {self.given['probe']}: {self.probes.description()}")
        asked = rule.settings() | self.point.dynamics.settings()
        keys = [self._said(topology), str(rule)]
        keys += [f"{key}={as_text(value)}" for key, value in asked.items() if key in self.given]
        why = f" ({self.why_this_network})" if self.why_this_network else ""
        return [*filter(None, lines), f"Network of {units:,} units: {' '.join(keys)}{why}"]

    @staticmethod
    def _said(choice: Component) -> str:
        keys = (f"{key}={as_text(value)}" for key, value in choice.settings().items())
        return " ".join([str(choice), *keys])


def _check_keys(given: Row) -> None:
    known = _OWN_KEYS | _SHARED_KEYS
    for group in ("topology", "rule", "dynamics"):
        if isinstance(name := given.get(group), str) and "." in name and "$" not in name:
            arguments = GROUPS[group].factory(name).arguments.keys()
            if clash := arguments & _OWN_KEYS:
                raise AmemError(
                    f"{group}={name} has an argument {min(clash)}, which is a key of amem-recall; "
                    "rename it, or wrap the function"
                )
            known |= arguments - {*RUN_KEYS}
    for key in given:
        if key not in known and (key in (*KEYS, *RUN_KEYS) or key.startswith("hydra")):
            raise AmemError(f"{key} is only for amem-sweep; see --help")
        check_known(key, known)


def _check_own_values(given: Row) -> None:
    if "probe" in given and given.keys() & {"noise", "patch"}:
        raise AmemError("probe is recalled as it is, so noise and patch do not apply")
    check_fraction("noise", given.get("noise", 0))
    check_fraction("patch", given.get("patch", 0))
    between(-1, 1)("criterion", given.get("criterion", 0))
    check_whole("load", given.get("load", 1), 1)
    check_flag("animate", given.get("animate", False))


def _usual_patterns(given: Row) -> str | None:
    """None leaves it to the network: shapes if its units make a square, or else random bits."""
    if "data" in given:
        return "file"
    if "bias" in given:
        return "random"
    return "shapes" if any("patterns" in (key, group_of(key)) for key in given) else None


def _load(given: Row, patterns: PatternSource, found: io.PatternSet | None) -> int:
    most = len(found.bits) if found else math.inf
    load = given.get("load", most if patterns.name == "file" else min(most, _USUAL_LOAD))
    if load > most:
        raise AmemError(f"load={load} is more than the {most} patterns there are")
    return int(load)


def _out(given: Row) -> Path:
    path = Path(given.get("out", "outputs/recall"))
    is_file = path.suffix.lower() in (".png", *_PAGES) and not path.is_dir()
    return path if is_file else path / "recall.png"

"""amem-recall: store patterns in a `Memory`, damage them, recall them, and show the result."""

import dataclasses
import math
import os
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

import amem_torch  # its Memory and damage load torch, which waits until every check has passed
from amem_torch import io
from amem_torch.backends.selection import get_backend
from amem_torch.cli.shell import run_command
from amem_torch.core.components import Component
from amem_torch.core.names import GIVING_WAY
from amem_torch.errors import AmemError
from amem_torch.memory.diagnostics import advise_on_gaps
from amem_torch.metrics.blank import BlankOverlaps, check_blank_states
from amem_torch.metrics.overlap import centred_overlap
from amem_torch.metrics.recall import RecallFromNoise
from amem_torch.patterns import sheets
from amem_torch.patterns.shapes import Shapes
from amem_torch.report import recall_page
from amem_torch.results.schema import GROUPS, KEYS, Row, as_text, group_of
from amem_torch.sweep.arguments import RUN_KEYS, parse, single
from amem_torch.sweep.configs import Configs
from amem_torch.sweep.plan import POINT_KEYS, make_plan
from amem_torch.sweep.points import SIZE_KEYS, Point
from amem_torch.topologies.base import Topology
from amem_torch.utils import checks
from amem_torch.utils.files import write_atomically
from amem_torch.utils.threads import use_threads

_HELP = """\
usage: amem-recall [data=PATH] [key=value ...]

Store patterns, damage them, recall them, and show the result.

  data=PATH      the pictures, drawings or table to store; without it, patterns=shapes
                 (or faces, or random, which is the default if the units make no square)
  load=P         store only the first P; by default all of data, or else 8
  noise=0.3      the share of bits to flip
  patch=0.25     the share to redraw, as one square; then noise is 0 unless given
  probe=PATH     recall these patterns instead of damaged ones
  criterion=0.9  count the probes whose overlap reaches this; always done at a temperature
  centred=true   give overlaps as correlations, for patterns that are mostly off or mostly on
  animate=true   also write an animation of the recall
  out=PATH       a folder (outputs/recall) for recall.png and recall.gif, a .png name,
                 or a .html name for a page on which to step through recall

The keys of amem-sweep for the topology, the rule and the dynamics work here too, as do seed,
backend, device and threads. Pictures go on a 60x60 Gaussian torus with k=40 and sigma=20;
topology=designed holds far more. A table or a drawing gets a network of its own size."""

_OWN_KEYS = {"load", "noise", "patch", "probe", "criterion", "animate", "out"}
_SWEEP_KEYS = {key for key in POINT_KEYS if group_of(key) != "metric"} - {"metric", "wired_for"}
_SWEEP_KEYS |= {"centred", "backend", "device", "threads"}
_USUAL_LOAD = 8
_PAGES = (".html", ".htm")
_MOST_FULLY_WIRED = 1024
_SIGMA = 20  # a third of the usual torus's side
_MOST_SHOWN, _MOST_FRAMES = 64, 200


def recall(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    given = _checked_keys(arguments)
    source, (network, why) = _default_patterns(given), _default_network(given)
    # The network is chosen and checked as one point of a sweep.
    shared = [each for each in arguments if each.partition("=")[0].lstrip("+") not in _OWN_KEYS]
    usual = ["metric=recall", "load=1", f"patterns={source or 'random'}", *network]
    plan = make_plan(usual + shared)
    (point,) = plan.points.values()
    if point["topology"] == "blind":
        raise AmemError("topology=blind is a search, which only amem-sweep makes")

    units, out = point.topology.units, _out(given)
    if wants_page := out.suffix.lower() in _PAGES:
        recall_page.check_size(units)
    is_square = math.isqrt(units) ** 2 == units
    patterns = Shapes() if is_square and not source else point.patterns
    found, probes = patterns.pattern_set(units), None
    if "probe" in given:
        grid = found.grid if found and not is_square else None
        binarise = point.get("binarise", "otsu")
        try:
            probes = io.read_patterns(given["probe"], units=units, grid=grid, binarise=binarise)
        except AmemError as error:
            advise_on_gaps(error, in_python=False)
            raise
    stored = _patterns_to_store(point, found, given)

    made = f"Took {_as_keys(patterns)}: {len(stored.bits):,} of {units:,} bits each"
    lines = [patterns.reading_at(units) or made, *filter(None, [point.topology.reading()])]
    lines += [f"Read {given['probe']}: {probes.description()}"] if probes else []
    lines.append(_network_line(point, given) + (f" ({why})" if why else ""))
    _say(lines)
    criterion = {"criterion": given["criterion"]} if "criterion" in given else {}
    metric = RecallFromNoise.pick(point.metrics[0].settings() | criterion)
    if wants_page or criterion or metric.centred or point.dynamics.temperature:
        check_blank_states([metric], BlankOverlaps.of(stored.bits))
    out.parent.mkdir(parents=True, exist_ok=True)

    keys = {key: getattr(plan.options, key) for key in ("backend", "device", "threads")}
    # Pinned, so that a graph's file is not read again.
    parts = (point.topology.pinned(), point.rule)
    memory = amem_torch.Memory(*parts, dynamics=point.dynamics, seed=point["seed"], **keys)
    with use_threads(plan.options.threads):
        report = RecallReport(memory.fit(stored.bits), point, metric, given, stored, probes)
        endings = zip(report.probes.names, report.endings(), strict=True)
        _say([*(f"{name}: {ending}" for name, ending in endings), report.summary()])
        _say(report.write_page(out, lines) if wants_page else report.write_sheet(out))
        if given.get("animate"):
            _say(report.write_animation(out.with_suffix(".gif")))
    return 0


def main() -> None:
    run_command(recall, lambda: _HELP)


def _say(lines: list[str]) -> None:
    for line in lines:
        # A file's name may hold a line break, or codes that a terminal would obey.
        print("".join(c if c >= " " and c != "\x7f" else repr(c)[1:-1] for c in line), flush=True)


# The settings


def _checked_keys(arguments: list[str]) -> Row:
    """The value of each key given. Those that a sweep has too are checked by its plan."""
    parsed = parse(arguments)
    given = {key: single(parsed, key) for key in parsed}
    known = _OWN_KEYS | _SWEEP_KEYS
    for group in ("topology", "rule", "dynamics"):
        if isinstance(name := given.get(group), str) and "." in name and "$" not in name:
            taken = GROUPS[group].factory(name).arguments.keys()
            if clash := taken & _OWN_KEYS:
                raise AmemError(
                    f"{group}={name} has an argument {min(clash)}, which is a key of amem-recall; "
                    "rename it, or wrap the function"
                )
            known |= taken - {*RUN_KEYS}
            # These are then no keys of ours, and only the plan needs them.
            given = {key: value for key, value in given.items() if key not in taken & GIVING_WAY}
    for key in given:
        if key not in known and (key in (*KEYS, *RUN_KEYS) or key.startswith("hydra")):
            raise AmemError(f"{key} is only for amem-sweep; see --help")
        checks.check_known(key, known)
    if "probe" in given and given.keys() & {"noise", "patch"}:
        raise AmemError("probe is recalled as it is, so noise and patch do not apply")
    checks.check_fraction("noise", given.get("noise", 0))
    checks.check_fraction("patch", given.get("patch", 0))
    checks.between(-1, 1)("criterion", given.get("criterion", 0))
    checks.check_whole("load", given.get("load", 1), 1)
    checks.check_flag("animate", given.get("animate", False))
    return given


def _out(given: Row) -> Path:
    """The file of the sheet, or of the page."""
    path = Path(given.get("out", "outputs/recall"))
    is_file = path.suffix.lower() in (".png", *_PAGES) and not path.is_dir()
    return path if is_file else path / "recall.png"


def _default_patterns(given: Row) -> str | None:
    """None leaves it to the network: shapes if its units make a square, or else random bits."""
    if "data" in given:
        return "file"
    if "bias" in given:
        return "random"
    return "shapes" if any("patterns" in (key, group_of(key)) for key in given) else None


def _patterns_to_store(point: Point, found: io.PatternSet | None, given: Row) -> io.PatternSet:
    """The first `load` of a set, or else the patterns that a sweep would draw for its first run."""
    most = len(found.bits) if found else math.inf
    load = given.get("load", most if point["patterns"] == "file" else min(most, _USUAL_LOAD))
    if load > most:
        raise AmemError(f"load={load} is more than the {most} patterns there are")
    checks.check_pattern_size(load, point.topology.units)
    if found:
        return dataclasses.replace(found, bits=found.bits[:load], names=found.names[:load])
    bits = point.experiment([0], get_backend("cpu")).draw(load).bits[0]
    return io.PatternSet(bits, [f"pattern {number + 1}" for number in range(load)], None)


def _default_network(given: Row) -> tuple[list[str], str]:
    """Keys for what the user left open of the network, and why they are not the usual ones."""
    name = given.get("topology", "file" if "graph" in given else "gaussian")
    if not isinstance(name, str) or name not in Topology.built_in():
        return [], ""
    usual = Configs().choice("topology", name)
    is_open = not any("topology" in (key, group_of(key)) for key in given.keys() - SIZE_KEYS)
    keys = [f"sigma={_SIGMA}"] * (name == "gaussian")
    if given.keys() & SIZE_KEYS:
        if is_open and 0 < _units(given) <= usual["k"]:
            return ["topology=full"], "every unit feeds every other, as there are few"
        return keys, ""
    if not usual.keys() & SIZE_KEYS or not (grid := _other_grid(given, _units(usual))):
        return keys, ""

    units, why = math.prod(grid), "sized to the patterns"
    is_torus = grid[0] == grid[1] and "side" in usual
    size = f"side={grid[0]}" if is_torus else f"n={units}"
    if is_open and units <= _MOST_FULLY_WIRED:
        return [size, "topology=full"], f"{why}; every unit feeds every other, as there are few"
    if keys and not is_torus:
        keys = [f"sigma={max(_SIGMA, units // 3)}"]
    return [size, *keys], why


def _units(keys: Row) -> int:
    """The units that `n` or `side` gives, or 0 for a size that the plan will refuse or resolve."""
    size = keys.get("n") or keys.get("side")
    return size ** (1 if keys.get("n") else 2) if isinstance(size, int) else 0


def _other_grid(given: Row, usual_units: int) -> tuple[int, int] | None:
    """The (height, width) of a table's or a drawing's patterns, unless they fit as they are."""
    if given.get("patterns", "file") != "file" or not os.path.exists(given.get("data", "")):
        return None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        grid = io.own_grid(given["data"], **_layout(given))
    if not grid or math.prod(grid) == usual_units or _is_one_pattern(given, grid, usual_units):
        return None
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return grid


def _layout(given: Row) -> Row:
    """The keys that say how the file of patterns is laid out."""
    return {key: given[key] for key in io.PatternKeys.declared() if key in given}


def _is_one_pattern(given: Row, grid: tuple[int, int], units: int) -> bool:
    """Whether the whole table is one picture of the usual size, such as 60 rows of 60."""
    if grid[0] > 1 or units % grid[1]:
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return len(io.read_patterns(given["data"], units=units, **_layout(given)).bits) == 1
        except AmemError:
            return False


def _as_keys(component: Component) -> str:
    keys = (f"{key}={as_text(value)}" for key, value in component.settings().items())
    return " ".join([str(component), *keys])


def _network_line(point: Point, given: Row) -> str:
    keys = [_as_keys(point.topology), str(point.rule)]
    settings = point.rule.settings() | {"dynamics": point["dynamics"]} | point.dynamics.settings()
    keys += [f"{key}={as_text(value)}" for key, value in settings.items() if key in given]
    return f"Network of {point.topology.units:,} units: {' '.join(keys)}"


# Recall, and what is shown of it


def _damaged(stored: io.PatternSet, given: Row, seed: int) -> io.PatternSet:
    noise, patch = given.get("noise", 0 if "patch" in given else 0.3), given.get("patch", 0)
    # With its grid, a patch is a square on oblong patterns too.
    pictures = stored.bits.reshape(-1, *stored.grid) if stored.grid else stored.bits
    damaged = amem_torch.damage(pictures, noise, patch, seed)
    return dataclasses.replace(stored, bits=damaged.numpy().reshape(stored.bits.shape))


class RecallReport:
    """Recalls the probes, or else damaged patterns, and shows how each ended.

    Each `write_` method returns the lines to print about its file.
    """

    def __init__(
        self,
        memory: "amem_torch.Memory",
        point: Point,
        metric: RecallFromNoise,
        given: Row,
        stored: io.PatternSet,
        probes: io.PatternSet | None,
    ) -> None:
        self.memory, self.metric, self.given, self.stored = memory, metric, given, stored
        self.dynamics, self.seed = point.dynamics, point["seed"]
        self.probes = probes or _damaged(stored, given, self.seed)
        self.result = memory.recall(self.probes.bits, self.seed)
        self.ends = self.result.states.cpu().numpy()
        totals, sweeps = self.ends.astype(float), 1
        if self.result.mean_states is not None:
            sweeps = self.dynamics.averaged_sweeps
            totals = np.rint(self.result.mean_states.cpu().numpy().astype(float) * sweeps)
        # For each probe, the pattern that it came from, or else the one that it ended nearest to.
        self.targets = (totals @ stored.bits.T).argmax(1) if probes else np.arange(len(totals))
        agreed = (totals * stored.bits[self.targets]).sum(1)
        self.overlaps = agreed / (sweeps * memory.units)
        if metric.centred:
            self.overlaps = self._centred_overlaps(sweeps)
        self.wrong_bits = (self.ends != stored.bits[self.targets]).sum(1)

    def _centred_overlaps(self, sweeps: int) -> np.ndarray:
        """Each probe's mean over its last so many states."""
        ends = self.ends[None]
        if sweeps > 1:
            steps = self.memory.recall(self.probes.bits, self.seed, trajectory=True).trajectory
            assert steps is not None
            ends = steps[-sweeps:].cpu().numpy()
        return centred_overlap(ends, self.stored.bits[self.targets]).mean(0)

    def endings(self) -> list[str]:
        """How each probe ended."""
        names, result = self.stored.names, self.result
        if self.dynamics.temperature:
            pairs = zip(self.overlaps, self.targets, strict=True)
            return [f"overlap {each:.3f} with {names[target]}" for each, target in pairs]
        reached = [f" ({names[each]})" if each >= 0 else "" for each in result.pattern.tolist()]
        facts = zip(result.outcome, reached, result.sweeps.tolist(), self.wrong_bits, strict=True)
        return ["{}{} after {} sweeps, {} wrong bits".format(*each) for each in facts]

    def summary(self) -> str:
        """How many probes were restored."""
        count, dynamics = len(self.ends), self.dynamics
        criterion, centred = self.metric.criterion, self.metric.centred
        retrieved = (self.overlaps >= criterion).sum()
        mean = f"Mean {'centred ' * centred}overlap {self.overlaps.mean():.3f}"
        share = f"{retrieved} of {count} retrieved, with an overlap of at least {criterion}."
        if dynamics.temperature:
            last = f"the last {dynamics.averaged_sweeps} of {dynamics.max_sweeps} sweeps"
            return f"{mean} over {last}; {share}"
        exact = f"{(self.wrong_bits == 0).sum()} of {count} restored exactly."
        return f"{exact} {mean}; {share}" if centred or "criterion" in self.given else exact

    def write_sheet(self, path: Path) -> list[str]:
        caption = "last state" if self.dynamics.temperature else "restored"
        write_atomically(path, sheets.as_png(self._sheet(caption, self.ends)))
        return [f"Sheet{f' of the first {_MOST_SHOWN}' * (len(self.ends) > _MOST_SHOWN)}: {path}"]

    def write_animation(self, path: Path) -> list[str]:
        steps = self._replay(_MOST_SHOWN, _MOST_FRAMES).trajectory
        assert steps is not None
        frames = [self._sheet(f"sweep {n}", each) for n, each in enumerate(steps.cpu().numpy())]
        write_atomically(path, sheets.as_gif(frames))
        is_cut = max(self._sweeps()[:_MOST_SHOWN]) > _MOST_FRAMES
        return [f"Animation{f' of the first {_MOST_FRAMES} sweeps' * is_cut}: {path}"]

    def write_page(self, path: Path, lines: list[str]) -> list[str]:
        content = recall_page.page_content(
            memory=self.memory,
            stored=self.stored,
            dynamics=self.dynamics,
            names=self.probes.names,
            endings=self.endings(),
            targets=self.targets.tolist(),
            centred=self.metric.centred,
            sweeps=self._sweeps(),
            replay=self._replay,
            lines=[*lines, self.summary()],
        )
        write_atomically(path, recall_page.as_html(content))
        return [f"Page: {path}", *content["leftOut"]]

    def _sheet(self, caption: str, states: np.ndarray) -> Image.Image:
        shown = slice(_MOST_SHOWN)
        captions = ("nearest", "probe") if "probe" in self.given else ("original", "damaged")
        rows = (self.stored.bits[self.targets[shown]], self.probes.bits[shown], states[shown])
        grid = self.stored.grid or sheets.grid_for(self.memory.units)
        return sheets.sheet(dict(zip((*captions, caption), rows, strict=True)), grid)

    def _replay(self, probes: int, sweeps: int) -> "amem_torch.Recall":
        """Recall the first probes again, with their states after each of the first sweeps."""
        starts, cap = self.probes.bits[:probes], min(sweeps, self.dynamics.max_sweeps)
        return self.memory.recall(starts, self.seed, max_sweeps=cap, trajectory=True, energy=True)

    def _sweeps(self) -> list[int]:
        """How long each probe moved."""
        moved = self.result.sweeps.tolist()
        return [self.dynamics.max_sweeps] * len(moved) if self.dynamics.temperature else moved

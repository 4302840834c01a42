"""Read what a sweep is asked for: a command line or Python's keywords, over the config files."""

import contextlib
import functools
import inspect
import json
import math
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from hydra.core.override_parser import overrides_parser, overrides_visitor
from hydra.core.override_parser.types import ChoiceSweep, Glob, Transformer
from hydra.errors import HydraException

from amem_torch.backends.selection import BACKENDS
from amem_torch.core.components import Settings, required
from amem_torch.core.components import key as optional
from amem_torch.errors import AmemError
from amem_torch.results.schema import KEYS
from amem_torch.sweep.configs import (
    FOLDER_KEYS,
    NAME_KEYS,
    PATH_KEYS,
    Configs,
    defaults,
    is_interpolated,
    resolve,
)
from amem_torch.utils.checks import check_known, check_positive, one_of, whole

Grid = dict[str, list[Any]]  # the values that each key takes

MOST_POINTS = 100_000
_FLAGS = {"-cd": "--config-dir", "-cp": "--config-dir", "--config-path": "--config-dir"}
_FLAGS |= {"-cn": "--config-name", "-c": "--cfg"}
_FOR_LAUNCHERS = (
    "hydra/launcher",
    "hydra.launcher.",
    "hydra.job.name",
    "hydra.job.env_",
    "hydra.verbose",
    "hydra/job_logging",
    "hydra/hydra_logging",
)
# These say what a sweep does anyway.
_ALREADY_SO = {"hydra/sweeper=basic", "hydra.mode=multirun", "hydra.mode=run"}
_ALREADY_SO |= {"hydra.job.chdir=false", "hydra.output_subdir=null"}
_REFERENCE = re.compile(r"\$\{(\w+)[.}\[]")


def _check_device(name: str, value: Any) -> None:
    if not isinstance(value, str):
        raise AmemError(f"{name}={value} must be a name such as cpu, cuda or cuda:1")


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    """How to run a sweep. None of this changes a row."""

    runs: int = required("the runs of each point", whole(1, 10**6))
    backend: str = required("what computes", one_of(*BACKENDS))
    device: str = required("where it computes", _check_device)
    threads: int | None = optional(None, "by default every core", whole(1, 4096))
    memory_gb: float = required("runs go through in chunks of about this size", check_positive)
    batch: int | None = optional(None, "or in chunks of this many runs", whole(1, 10**6))
    runs_per_job: int | None = optional(None, "under a launcher", whole(1, 10**6))


RUN_KEYS = (*Options.declared(), "out", "capacity", "experiment", "recheck")


@dataclass
class Request:
    """The keys and values that were asked for, by where they were given. Nothing is checked yet."""

    configs: Configs
    given: Grid  # on the command line, or in Python
    in_files: Grid = field(default_factory=dict)
    lines: list[Grid] = field(default_factory=list)  # an experiment's `sweeps`
    # A file's own values that its keys refer to. One is a key only if a user's function takes it.
    constants: Grid = field(default_factory=dict)
    experiment: str | None = None
    figure: dict[str, Any] | None = None
    hydra_overrides: list[str] = field(default_factory=list)  # for the launcher

    @property
    def run_keys(self) -> set[str]:
        """The keys that say how to run, less any that a user's function has taken."""
        return {*RUN_KEYS} - self.configs.taken


def read_request(
    arguments: Sequence[str],
    keywords: Mapping[str, Any] | None = None,
    taken: frozenset[str] = frozenset(),
) -> Request:
    """Read the arguments of a command or of `run_sweep`, and the config files that they name.

    The values of keys that a user's function has `taken` from us are read as for any key of theirs.
    """
    flags, overrides = split_flags(arguments)
    keywords = dict(keywords or {})
    overrides += [f"{key}={keywords.pop(key)}" for key in list(keywords) if _is_hydra_key(key)]
    given = parse([each for each in overrides if not _is_hydra_key(each)], taken=taken)
    given |= {key: from_python(key, value, taken) for key, value in keywords.items()}
    request = Request(Configs(tuple(map(Path, flags.get("--config-dir", ()))), taken), given)
    for folder in request.configs.folders:
        if not folder.is_dir():
            raise AmemError(f"--config-dir {folder} is not a folder")
    if (shown := flags.get("--cfg", ["job"])[-1]) != "job":
        raise AmemError(f"--cfg {shown} is not offered, as a sweep is no Hydra job; take --cfg job")

    hydra_keys = _read_files(request, flags.get("--config-name", [None])[-1])
    _apply_hydra_keys(request, request.in_files, hydra_keys)
    _apply_hydra_keys(request, request.given, list(filter(_is_hydra_key, overrides)))
    for_launcher = request.hydra_overrides
    if for_launcher and not any("hydra/launcher=" in each for each in for_launcher):
        raise AmemError(f"{for_launcher[0]} takes effect only with hydra/launcher=NAME")
    if for_launcher and request.configs.folders:
        folders = [f"file://{folder.resolve()}" for folder in request.configs.folders]
        for_launcher.append(f"hydra.searchpath={json.dumps(folders, ensure_ascii=False)}")
    return request


def split_flags(arguments: Sequence[str]) -> tuple[dict[str, list[Any]], list[str]]:
    """The values of each flag, such as --config-dir, and the key=value arguments."""
    flags: dict[str, list[Any]] = {}
    overrides, rest = [], iter(map(str, arguments))
    for argument in rest:
        flag, equals, value = argument.partition("=")
        flag = _FLAGS.get(flag, flag)
        if flag in _FLAGS.values():
            if not (value := value if equals else next(rest, "")):
                raise AmemError(f"{flag} needs a value")
            flags.setdefault(flag, []).append(value)
        elif argument not in ("-m", "--multirun", "--resolve"):
            overrides.append(argument)
    return flags, overrides


# The values of one key


def parse(
    arguments: Iterable[str], known: Collection[str] | None = None, taken: Collection[str] = ()
) -> Grid:
    """Each key's values: several for a comma list, a [list] or a range()."""
    parsed: Grid = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        key = key.lstrip("+")
        if not equals:
            raise AmemError(f"{argument} is not of the form key=value; see --help")
        if known is not None:
            check_known(key, known)
        if not text:
            raise AmemError(f"{key}= has no value")
        parsed[key] = from_text(key, text, taken)
    return parsed


def single(parsed: Grid, key: str, default: Any = None) -> Any:
    """The value of a key that cannot be swept."""
    values = parsed.get(key, [default])
    if len(values) > 1:
        raise AmemError(f"{key} cannot be swept; give it one value")
    return values[0]


def from_text(key: str, text: str, taken: Collection[str] = ()) -> list[Any]:
    """The values in `text`. Paths and names skip the grammar, which refuses some characters."""
    is_name = key in NAME_KEYS and key not in taken
    if key not in PATH_KEYS and not is_name:
        return _by_grammar(key, text)
    is_quoted = len(text) > 2 and text[0] == text[-1] and text[0] in "'\""
    text = text[1:-1] if is_quoted else text
    if is_name:
        return [text]
    path = os.path.expanduser(text)
    if is_quoted or key == "out" or os.path.exists(path):
        return [path]
    return [os.path.expanduser(part) for part in text.split(",")]


def from_python(key: str, value: Any, taken: Collection[str] = ()) -> list[Any]:
    """A list sweeps. Text is read as on the command line, except for a user's own key."""
    if isinstance(value, os.PathLike) or (key in PATH_KEYS and isinstance(value, bytes)):
        return [os.fsdecode(value)]
    is_ours = key in (*KEYS, *PATH_KEYS) and key not in taken
    if isinstance(value, str):
        return from_text(key, value) if is_ours else [value]
    # An array is one value where it can be a matrix of connections, or patterns.
    if hasattr(value, "tolist") and key not in ("topology", "patterns"):
        value = value.tolist()
    if not isinstance(value, Sequence):
        if key in PATH_KEYS and value is not None and type(value) is not int:
            raise AmemError(f"{key}={value} is not a path; give it as text")
        is_text = is_ours and key in (*PATH_KEYS, *NAME_KEYS) and value is not None
        return [str(value) if is_text else _rounded(value)]
    if not 0 < len(value) <= MOST_POINTS:
        raise AmemError(f"{key} holds {len(value):,} values; give it from 1 to {MOST_POINTS:,}")
    return [one for each in value for one in from_python(key, each, taken)]


def _by_grammar(key: str, text: str) -> list[Any]:
    """The values in `text`, by Hydra's override grammar."""
    values: list[Any]
    try:
        with grammar_with_asserts():
            functions = overrides_parser.create_functions()
            functions.functions["range"] = _decimal_range
            override = overrides_parser.OverridesParser(functions).parse_override(f"key={text}")
        if isinstance(override.value(), Glob):
            return [override.value()]
        if override.is_sweep_override():
            values = list(override.sweep_iterator(Transformer.identity))
        else:
            values = [override.value()]
    except (HydraException, ValueError, AssertionError):
        raise AmemError(f"{key}={text} is not a value, a comma list or a range()") from None
    values = [one for value in values for one in (value if isinstance(value, list) else [value])]
    if not values:
        raise AmemError(f"{key}={text} holds no values")
    return [_rounded(getattr(value, "text", value)) for value in values]


def _decimal_range(start: float, stop: float | None = None, step: float = 1) -> ChoiceSweep:
    """range() in exact decimals. Hydra's own may reach its stop, and its sort() shifts it."""
    ends = (0, start) if stop is None else (start, stop)
    first, last, stride = (Fraction(str(each)) for each in (*ends, step))
    # One value too many is enough for the grid to be refused.
    count = min(math.ceil((last - first) / stride), MOST_POINTS + 1)
    kind = int if all(isinstance(each, int) for each in (*ends, step)) else float
    return ChoiceSweep(list=[kind(first + index * stride) for index in range(count)])


def _rounded(value: Any) -> Any:
    """8.0 and 8 are one point, and so are 0.1 + 0.2 and 0.3."""
    if isinstance(value, float | np.floating):
        value = float(f"{value:.12g}")
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return value


@contextlib.contextmanager
def grammar_with_asserts() -> Iterator[None]:
    """Keep Hydra's grammar working under `python -O`: it reads some tokens inside asserts."""
    parser: Any = overrides_parser
    usual = parser.HydraOverrideVisitor
    if sys.flags.optimize:
        parser.HydraOverrideVisitor = _visitor_with_asserts()
    try:
        yield
    finally:
        parser.HydraOverrideVisitor = usual


@functools.cache
def _visitor_with_asserts() -> Any:
    names, source = dict(vars(overrides_visitor)), inspect.getsource(overrides_visitor)
    exec(compile(source, inspect.getfile(overrides_visitor), "exec", optimize=0), names)
    return names["HydraOverrideVisitor"]


# Config files, and Hydra's own keys


def _read_files(request: Request, name: str | None) -> list[str]:
    """Fill in the request from the primary config and the experiment. Returns their hydra keys."""
    configs, keys = request.configs, {}
    if name and not configs.folders and name.removesuffix(".yaml") != "config":
        configs = request.configs = Configs((Path(),), configs.taken)
    if name or configs.is_the_users("config"):
        keys = configs.keys_of((name or "config").removesuffix(".yaml"))
        request.experiment = Path(name or "config").stem if keys.get("figure") else None
    if experiment := single(request.given, "experiment", keys.pop("experiment", None)):
        request.experiment, own = configs.experiment(experiment)
        keys |= own
    request.given.pop("experiment", None)
    request.figure, lines = keys.pop("figure", None), keys.pop("sweeps", None) or [""]
    if not isinstance(lines, list) or not all(isinstance(line, str) for line in lines):
        raise AmemError("`sweeps` must be a list of lines such as: topology=ring k=10,20")
    request.lines = [parse(line.split(), taken=configs.taken) for line in lines]
    hydra_node = keys.pop("hydra", None) or {}
    swept = (hydra_node.get("sweeper") or {}).pop("params", None) or {}
    overrides = [f"{key}={keys.pop(key)}" for key in list(keys) if _is_hydra_key(key)]
    keys, constants = _split_constants(keys | {key.lstrip("+"): v for key, v in swept.items()})
    request.in_files = {key: _from_yaml(key, value, configs.taken) for key, value in keys.items()}
    request.constants = {
        key: _from_yaml(key, value, configs.taken) for key, value in constants.items()
    }
    return [*overrides, *_as_overrides("hydra", hydra_node)]


def _from_yaml(key: str, value: Any, taken: Collection[str]) -> list[Any]:
    if isinstance(value, dict):
        inner = next(iter(value), "key")
        raise AmemError(f"{key}.{inner} is not a known key; keys are flat, so write {inner} alone")
    if isinstance(value, str) and key not in PATH_KEYS:
        return [value] if is_interpolated(value) else from_text(key, value, taken)
    return from_python(key, value, taken)


def _split_constants(keys: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Fill in a file's own values, such as `sizes` in ${sizes}. Returns the keys, and those."""
    mentioned = set(_REFERENCE.findall(json.dumps(keys)))
    constants = {key: keys[key] for key in mentioned & keys.keys() - {*KEYS, *defaults()}}

    def filled(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [filled(key, each) for each in value]
        names = set(_REFERENCE.findall(value)) if isinstance(value, str) else set()
        return resolve(key, value, constants) if names and names <= constants.keys() else value

    found = {key: filled(key, value) for key, value in keys.items()}
    done = {key for key in constants if not re.search(rf"\${{{key}\b", json.dumps(found))}
    flat = {key: constants[key] for key in done if not isinstance(constants[key], dict)}
    return {key: value for key, value in found.items() if key not in done}, flat


def _is_hydra_key(override: str) -> bool:
    return override.lstrip("+~").startswith(("hydra.", "hydra/"))


def _as_overrides(prefix: str, node: Mapping[str, Any]) -> Iterator[str]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _as_overrides(f"{prefix}.{key}", value)
        else:
            is_folder = f"{prefix}.{key}" in FOLDER_KEYS
            text = value if is_folder else json.dumps(value, ensure_ascii=False)
            yield f"++{prefix}.{key}={text}"


def _apply_hydra_keys(request: Request, grid: Grid, overrides: Sequence[str]) -> None:
    """Each of Hydra's own keys takes effect, or is refused with the reason."""
    folders = {}
    for override in overrides:
        key, _, value = override.lstrip("+").partition("=")
        if f"{key}={value.strip(chr(34))}".lower() in _ALREADY_SO:
            continue
        if key in FOLDER_KEYS:
            folders[key] = from_text("out", value)
        elif key.lstrip("~").startswith(_FOR_LAUNCHERS):
            request.hydra_overrides.append(override)
        elif key.startswith("hydra.sweeper.params."):
            grid |= parse([f"{key.removeprefix('hydra.sweeper.params.')}={value}"])
        elif key.startswith(("hydra/sweeper", "hydra.sweeper")):
            raise AmemError(
                f"{key}={value} cannot take effect: a sweep measures a whole grid, so that it can "
                "resume; to optimise, call run_sweep() from your own objective"
            )
        else:
            raise AmemError(
                f"{key}={value} cannot take effect: points are not Hydra jobs, and share one "
                "folder; only the launcher's keys, hydra.run.dir and hydra.sweep.dir apply"
            )
    if folders:
        # A file often names both, for one run and for many. This is always many.
        chosen = folders.get("hydra.sweep.dir") or folders["hydra.run.dir"]
        others = [grid.get("out", chosen), *(folders.values() if grid is request.given else ())]
        if any(other != chosen for other in others):
            raise AmemError("out, hydra.run.dir and hydra.sweep.dir name one folder; give only one")
        grid["out"] = chosen

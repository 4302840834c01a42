"""What was asked for: a command line or Python's keywords, over the user's config files."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from amem_torch.errors import AmemError
from amem_torch.results.schema import KEYS
from amem_torch.sweep.arguments import PATH_KEYS, Grid, from_python, from_text, parse, single
from amem_torch.sweep.configs import Configs, defaults, is_interpolated, resolve

# Marks a key that others referred to. It is a setting too only if a user's function takes it.
CONSTANT = "?"
_FLAGS = {"-cd": "--config-dir", "-cp": "--config-dir", "--config-path": "--config-dir"}
_FLAGS |= {"-cn": "--config-name", "-c": "--cfg"}
_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
_FOR_LAUNCHERS = (
    "hydra/launcher",
    "hydra.launcher.",
    "hydra.job.name",
    "hydra.job.env_",
    "hydra.verbose",
    "hydra/job_logging",
    "hydra/hydra_logging",
)
# These say what we do anyway.
_ALREADY_SO = {"hydra/sweeper=basic", "hydra.mode=multirun", "hydra.mode=run"}
_ALREADY_SO |= {"hydra.job.chdir=false", "hydra.output_subdir=null"}


@dataclass
class Request:
    configs: Configs
    given: Grid  # on the command line, or in Python
    filed: Grid = field(default_factory=dict)  # in config files
    lines: list[Grid] = field(default_factory=lambda: [{}])  # an experiment's `sweeps`
    experiment: str | None = None
    figure: dict[str, Any] | None = None
    for_launcher: list[str] = field(default_factory=list)
    shows_config: bool = False


def read_request(arguments: Sequence[str], keywords: Mapping[str, Any] | None = None) -> Request:
    flags, overrides = _split_flags(arguments)
    keywords = dict(keywords or {})
    overrides += [f"{key}={keywords.pop(key)}" for key in list(keywords) if _is_hydras(key)]
    given = parse([each for each in overrides if not _is_hydras(each)])
    given |= {key: from_python(key, value) for key, value in keywords.items()}
    request = Request(Configs(tuple(map(Path, flags.get("--config-dir", ())))), given)
    for folder in request.configs.folders:
        if not folder.is_dir():
            raise AmemError(f"--config-dir {folder} is not a folder")
    if (shown := flags.get("--cfg", ["job"])[-1]) != "job":
        raise AmemError(f"--cfg {shown} is not offered, as a sweep is no Hydra job; take --cfg job")
    request.shows_config = "--cfg" in flags

    in_files = _read_files(request, flags.get("--config-name", [None])[-1])
    _take_hydras(request, request.filed, in_files)
    _take_hydras(request, request.given, [each for each in overrides if _is_hydras(each)])
    if request.for_launcher and not any("hydra/launcher=" in o for o in request.for_launcher):
        raise AmemError(f"{request.for_launcher[0]} takes effect only with hydra/launcher=NAME")
    if request.for_launcher and request.configs.folders:
        homes = [f"file://{folder.resolve()}" for folder in request.configs.folders]
        request.for_launcher.append(f"hydra.searchpath={json.dumps(homes, ensure_ascii=False)}")
    return request


def _is_hydras(override: str) -> bool:
    return override.lstrip("+~").startswith(("hydra.", "hydra/"))


def _split_flags(arguments: Sequence[str]) -> tuple[dict[str, list[Any]], list[str]]:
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


def _read_files(request: Request, name: str | None) -> list[str]:
    """Fill in the request from the primary config and the experiment. Returns their hydra keys."""
    configs, keys = request.configs, {}
    if name and not configs.folders and name.removesuffix(".yaml") != "config":
        configs = request.configs = Configs((Path(),))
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
    request.lines = [parse(line.split()) for line in lines]
    hydras = keys.pop("hydra", None) or {}
    swept = (hydras.get("sweeper") or {}).pop("params", None) or {}
    overrides = [f"{key}={keys.pop(key)}" for key in list(keys) if _is_hydras(key)]
    keys = _without_constants(keys | {key.lstrip("+"): value for key, value in swept.items()})
    request.filed = {key: _from_yaml(key, value) for key, value in keys.items()}
    return [*overrides, *_flattened("hydra", hydras)]


def _from_yaml(key: str, value: Any) -> list[Any]:
    if isinstance(value, dict):
        inner = next(iter(value), "key")
        raise AmemError(f"{key}.{inner} is not a known key; keys are flat, so write {inner} alone")
    if isinstance(value, str) and key not in PATH_KEYS:
        return [value] if is_interpolated(value) else from_text(key, value)
    return from_python(key, value)


def _without_constants(keys: dict[str, Any]) -> dict[str, Any]:
    """A file may hold a value of its own for others to refer to, such as `sizes` in ${sizes}."""
    mentioned = set(re.findall(r"\$\{(\w+)[.}\[]", json.dumps(keys)))
    constants = {key: keys[key] for key in mentioned & keys.keys() - {*KEYS, *defaults()}}

    def filled(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [filled(key, each) for each in value]
        names = set(re.findall(r"\$\{(\w+)[.}\[]", value)) if isinstance(value, str) else set()
        return resolve(key, value, constants) if names and names <= constants.keys() else value

    found = {key: filled(key, value) for key, value in keys.items()}
    spent = {key for key in constants if not re.search(rf"\${{{key}\b", json.dumps(found))}
    return {key: v for key, v in found.items() if key not in spent} | {
        f"{CONSTANT}{key}": constants[key] for key in spent if not isinstance(constants[key], dict)
    }


def _flattened(prefix: str, node: Mapping[str, Any]) -> Iterator[str]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _flattened(f"{prefix}.{key}", value)
        else:
            is_folder = f"{prefix}.{key}" in _FOLDER_KEYS
            text = value if is_folder else json.dumps(value, ensure_ascii=False)
            yield f"++{prefix}.{key}={text}"


def _take_hydras(request: Request, grid: Grid, overrides: Sequence[str]) -> None:
    """Each of Hydra's own keys takes effect, or is refused with the reason."""
    folders = {}
    for override in overrides:
        key, _, value = override.lstrip("+").partition("=")
        if f"{key}={value.strip(chr(34))}".lower() in _ALREADY_SO:
            continue
        if key in _FOLDER_KEYS:
            folders[key] = from_text("out", value)
        elif key.lstrip("~").startswith(_FOR_LAUNCHERS):
            request.for_launcher.append(override)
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
        # A file often names both, for one run and for many. Ours is always a sweep.
        chosen = folders.get("hydra.sweep.dir") or folders["hydra.run.dir"]
        others = [grid.get("out", chosen), *(folders.values() if grid is request.given else ())]
        if any(other != chosen for other in others):
            raise AmemError("out, hydra.run.dir and hydra.sweep.dir name one folder; give only one")
        grid["out"] = chosen

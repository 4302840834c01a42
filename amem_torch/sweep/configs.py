"""Config files, ours in conf/ and the user's, composed by Hydra."""

import contextlib
import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime, setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from hydra.version import VersionBase, setbase
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from amem_torch.core.components import CONF
from amem_torch.errors import AmemError
from amem_torch.results.schema import GROUPS, KEYS, PATHS
from amem_torch.utils.checks import check_choice
from amem_torch.utils.files import decoded

_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError)
_OURS = ("amem", "config")

PATH_KEYS = (*PATHS, "probe", "out", "experiment")
NAME_KEYS = tuple(name for name, key in KEYS.items() if key.kind == "name")
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")


@contextlib.contextmanager
def isolated_hydra() -> Iterator[None]:
    """Hydra keeps its state in singletons, which may belong to the program that calls us."""
    kinds, held = (GlobalHydra, HydraConfig, JobRuntime, VersionBase), Singleton._instances
    theirs = {kind: held.pop(kind) for kind in kinds if kind in held}
    try:
        setbase("1.3")
        yield
    finally:
        for kind in kinds:
            Singleton._instances.pop(kind, None)
        Singleton._instances.update(theirs)  # type: ignore[arg-type]


@contextlib.contextmanager
def _as_one_line(what: object) -> Iterator[None]:
    """Turn the errors of Hydra, OmegaConf and YAML into an AmemError about `what`."""
    try:
        yield
    except AmemError:
        raise
    except RecursionError:
        raise AmemError(f"{what} includes itself, through a `defaults` list") from None
    except _ERRORS as error:
        reason = " ".join(str(error).strip().split("\n\n")[0].split())
        raise AmemError(f"{what}: {reason.partition(' full_key')[0]}") from None


@dataclass(frozen=True)
class Configs:
    """The config files in the user's folders, and after those in conf/."""

    folders: tuple[Path, ...] = ()
    taken: frozenset[str] = frozenset()  # keys of ours that are a user's instead: see core/names.py

    def options_of(self, group: str) -> list[str]:
        """The names of the files of a group, such as topology or experiment."""
        folders = (*self.folders, CONF)
        return sorted({path.stem for each in folders for path in (each / group).glob("*.yaml")})

    def is_the_users(self, name: str) -> bool:
        return any((folder / f"{name}.yaml").is_file() for folder in self.folders)

    def _loader(self) -> ConfigLoaderImpl:
        Plugins.instance()  # registers the kinds of source
        path = ConfigSearchPathImpl()
        path.append("hydra", "pkg://hydra.conf")
        for folder in self.folders:
            path.append("user", f"file://{folder.resolve()}")
        path.append("amem", f"file://{CONF}")
        path.append("schema", "structured://")
        return ConfigLoaderImpl(path)

    def keys_of(self, name: str) -> dict[str, Any]:
        """What one file sets, with all that its `defaults` list brings in, unresolved.

        Our own config.yaml and choices only supply defaults, so they add no more than their names.
        """
        keys: Any = OmegaConf.create()
        with isolated_hydra(), _as_one_line(f"{name}.yaml"):
            loader = self._loader()
            for part in loader.compute_defaults_list(name, [], RunMode.RUN).defaults:
                path = str(part.config_path)
                group, _, option = path.rpartition("/")
                found = _load(loader, path, self.taken)
                if group in GROUPS:
                    if self._is_asked_for(part, option):
                        keys[group] = option
                elif group.startswith("hydra/") and option not in ("default", "basic"):
                    keys[group] = option
                elif found and not path.startswith("hydra/") and (found.provider, path) != _OURS:
                    if not OmegaConf.is_dict(found.config):
                        raise AmemError(f"{path}.yaml must hold lines of the form key: value")
                    keys = OmegaConf.merge(keys, found.config)
        return cast(dict[str, Any], OmegaConf.to_container(keys))

    def _is_asked_for(self, part: Any, option: str) -> bool:
        """Whether the user made this choice, and it is not just our default."""
        group = part.config_path.rpartition("/")[0]
        by_us = part.parent == "config" and not self.is_the_users("config")
        return not (by_us and option == defaults()[group])

    def experiment(self, given: Any) -> tuple[str, dict[str, Any]]:
        """The name and keys of an experiment, given by name or as the path of a YAML file."""
        store, configs, path = ConfigStore.instance(), self, Path(str(given))
        name, names = str(given).removesuffix(".yaml"), self.options_of("experiment")
        if path.suffix.lower() in (".yaml", ".yml") and (path.exists() or name not in names):
            store.store("amem_given", _read(path, self.taken))
            configs, name, entry = (
                Configs((*self.folders, path.parent), self.taken),
                path.stem,
                "amem_given",
            )
        else:
            check_choice("experiment", name, names)
            entry = f"experiment/{name}@_global_"
        # An experiment may override any group, so each needs a place in the list.
        places = [{group: None} for group in GROUPS]
        store.store("amem_experiment", {"defaults": [*places, entry, "_self_"]})
        try:
            return name, configs.keys_of("amem_experiment")
        except AmemError as error:
            reason = re.sub(r"amem_(experiment|given)(\.yaml)?", lambda _: str(given), str(error))
            raise AmemError(reason) from None

    def choice(self, group: str, option: str) -> dict[str, Any]:
        """The keys in one file of a group. A user's file there is a choice with other defaults."""
        if not self.is_the_users(f"{group}/{option}"):
            return _ours(f"{group}/{option}")
        keys: dict[str, Any] = {}
        with isolated_hydra(), _as_one_line(f"{group}/{option}.yaml"):
            loader = self._loader()
            listed = loader.compute_defaults_list(None, [f"+{group}={option}"], RunMode.RUN)
            for part in listed.defaults:
                if str(part.config_path).startswith(f"{group}/"):
                    keys |= _as_dict(_load(loader, str(part.config_path), self.taken))
        return keys


def _read(path: Path, taken: frozenset[str]) -> Any:
    if not path.is_file():
        raise AmemError(f"experiment={path} does not exist")
    with _as_one_line(path):
        node = OmegaConf.create(decoded(path.read_bytes()))
    if not OmegaConf.is_dict(node):
        raise AmemError(f"{path} must hold lines of the form key: value")
    _restore_text(node, path, taken)
    return node


def _load(loader: ConfigLoaderImpl, name: str, taken: frozenset[str]) -> Any:
    """One config from the search path. In a user's file, paths and names are as written."""
    found = loader.repository.load_config(name)
    if found and found.provider == "user" and OmegaConf.is_dict(found.config):
        file = name if name.endswith((".yaml", ".yml")) else f"{name}.yaml"
        _restore_text(found.config, Path(found.path.removeprefix("file://"), file), taken)
    return found


def _restore_text(config: Any, file: Path, taken: frozenset[str]) -> None:
    """Put back the paths and names that YAML took for something else, as 007 for 7."""

    def restore(read: Any, written: Any, key: str) -> Any:
        if isinstance(read, dict) and isinstance(written, dict):
            inner = {n: f"{key}.{n}".lstrip(".") for n in read}
            return {n: restore(v, written.get(n, v), inner[n]) for n, v in read.items()}
        if isinstance(read, list):
            return [restore(*pair, key) for pair in zip(read, written, strict=True)]
        name = key.removeprefix("hydra.sweeper.params.").lstrip("+")
        is_text = name in (*PATH_KEYS, *NAME_KEYS, *FOLDER_KEYS) and name not in taken
        return written if is_text and read is not None else read

    as_text = yaml.load(decoded(file.read_bytes()), yaml.BaseLoader)
    config.merge_with(restore(OmegaConf.to_container(config), as_text, ""))


def _as_dict(found: Any) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(found.config))


@functools.cache
def _ours(name: str) -> dict[str, Any]:
    """One file of conf/. Hydra's loader would first import every plugin that is installed."""
    return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.load(CONF / f"{name}.yaml")))


@functools.cache
def defaults() -> dict[str, Any]:
    """conf/config.yaml, with the name of each group's default choice."""
    keys = dict(_ours("config"))
    choices = [each for each in keys.pop("defaults") if each != "_self_"]
    return keys | {group: option for each in choices for group, option in each.items()}


def is_interpolated(value: Any) -> bool:
    return isinstance(value, str) and "${" in value


def resolve(key: str, value: str, context: Mapping[str, Any]) -> Any:
    """Fill in ${other_key}, ${oc.env:NAME} and ${now:%Y}, as Hydra would."""
    if not OmegaConf.has_resolver("now"):
        setup_globals()
    known = {name: v for name, v in context.items() if re.search(rf"\b{re.escape(name)}\b", value)}
    if any(map(is_interpolated, known.values())):
        known = {n: v for n, v in context.items() if isinstance(v, str | int | float | list | dict)}
    with _as_one_line(f"{key}={value}"):
        found = OmegaConf.create(known | {key: value})[key]
        return OmegaConf.to_container(found, resolve=True) if OmegaConf.is_config(found) else found

"""How a topology, a rule, a dynamics, a source of patterns or a metric declares itself.

Such a component is a frozen dataclass. Its fields that are made by `key()` are its keys: the
settings that a user can give. Columns, plot axes, `--help` and the docs' tables follow from them.
A component is built in if conf/ has a config of its name, such as conf/rule/hebb.yaml.
"""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, Literal, NoReturn, Self

from amem_torch.errors import AmemError
from amem_torch.utils.checks import Check, check_choice

# Inside the package once installed from a wheel; beside it in a checkout.
_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


@dataclass(frozen=True)
class Key:
    """What is known of a setting, apart from its value."""

    meaning: str
    check: Check | None = None
    axis: str | None = None  # the label, if the key can run along a plot's axis
    appeal: int = 0  # of two keys with equally many values, the higher becomes the axis
    kind: Literal["number", "text", "flag", "path", "name"] = "number"  # a name is text as typed
    # The value that leaves the model as it is. It is no part of a point's id.
    off: Any = None
    picks_choice: bool = False  # to give this key is to choose the one component that has it
    shares_training: bool = False  # points that differ only in this key are trained once


def key(default: Any, meaning: str, check: Check | None = None, **details: Any) -> Any:
    """Declare a field as a key. `check` is from utils/checks.py, and `details` are those of Key."""
    return field(default=default, metadata={"key": Key(meaning, check, **details)})


def required(meaning: str, check: Check | None = None, **details: Any) -> Any:
    """Declare a key that has no default."""
    return key(MISSING, meaning, check, **details)


def switch(off: Any, meaning: str, check: Check, **details: Any) -> Any:
    """Declare a key that is off by default, and so leaves the ids of earlier points as they are."""
    return key(off, meaning, check, off=off, **details)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Keys with their values, checked on construction."""

    def __post_init__(self) -> None:
        for each in fields(self):
            declared, value = each.metadata.get("key"), getattr(self, each.name)
            if declared and declared.check and not (value is None and each.default is None):
                declared.check(each.name, value)
        self.check()

    def check(self) -> None:
        """Refuse values that are fine alone but not together."""

    @classmethod
    @functools.cache
    def declared(cls) -> dict[str, Key]:
        """The keys, by name."""
        return {each.name: each.metadata["key"] for each in fields(cls) if "key" in each.metadata}

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Each key's default, or MISSING."""
        return {each.name: each.default for each in fields(cls) if "key" in each.metadata}

    @classmethod
    def pick(cls, values: Mapping[str, Any], **more: Any) -> Self:
        """Build from a flat dictionary that may hold other keys too."""
        picked = cls.defaults() | {name: values[name] for name in cls.declared() if name in values}
        if lacking := [name for name, value in picked.items() if value is MISSING]:
            raise AmemError(f"{' and '.join(lacking)} must be given")
        return cls(**picked, **more)

    def settings(self) -> dict[str, Any]:
        """The keys that are set and not off, with their values."""
        given = {name: getattr(self, name) for name in self.declared()}
        return {n: v for n, v in given.items() if v is not None and v != self.declared()[n].off}


@dataclass(frozen=True, eq=False)
class Factory:
    """A component before its keys have values, whether it was named, or given as an object."""

    name: str
    keys: dict[str, Key]
    defaults: dict[str, Any]
    build: Callable[[Mapping[str, Any]], Any]
    # The keys that are arguments of a user's function, with their defaults or MISSING.
    arguments: dict[str, Any] = field(default_factory=dict)

    def make(self, values: Mapping[str, Any]) -> Any:
        """The component, with those of `values` that are its keys, and defaults for the rest."""
        given = {name: value for name, value in values.items() if name in self.keys}
        return self.build(self.defaults | self.arguments | given)


@dataclass(frozen=True, kw_only=True)
class Component(Settings):
    """One choice of a group. The first line of its docstring is what `--help` says of it."""

    group: ClassVar[str]  # the key that chooses it, such as rule
    package: ClassVar[str]  # where the group's files are
    name: ClassVar[str]

    @classmethod
    @functools.cache
    def _subclasses(cls) -> list[type[Self]]:
        """Those defined in any file of the group's package."""
        found: list[type[Self]] = []
        for file in pkgutil.iter_modules(importlib.import_module(cls.package).__path__):
            module = importlib.import_module(f"{cls.package}.{file.name}")
            classes = (each for each in vars(module).values() if inspect.isclass(each))
            found += [c for c in classes if issubclass(c, cls) and c.__module__ == module.__name__]
        return found

    @classmethod
    @functools.cache
    def built_in(cls) -> dict[str, type[Self]]:
        """For each config of this group, the class that bears its name."""
        classes = {vars(each).get("name"): each for each in cls._subclasses()}
        names = sorted(path.stem for path in (CONF / cls.group).glob("*.yaml"))
        for name in names:
            if name not in classes:
                wanted = f'a {cls.__name__} with name = "{name}" in {cls.package}'
                raise AmemError(f"conf/{cls.group}/{name}.yaml needs {wanted}")
            if "__dataclass_fields__" not in vars(classes[name]):
                decorator = "@dataclass(frozen=True, kw_only=True)"
                raise AmemError(f"the class {classes[name].__name__} needs {decorator}")
        return {name: classes[name] for name in names}

    @classmethod
    def named(cls, name: Any) -> type[Self]:
        """The built-in class of this name."""
        if isinstance(name, str) and name not in cls.built_in():
            for each in cls._subclasses():
                if vars(each).get("name") == name and "wraps" not in vars(each):
                    raise AmemError(f"the class {each.__name__} needs conf/{cls.group}/{name}.yaml")
        check_choice(cls.group, name, cls.built_in())
        return cls.built_in()[name]

    @classmethod
    def factory(cls, given: Any) -> Factory:
        """From a built-in name or class, a component, or anything that a subclass `wraps`."""
        if isinstance(given, cls):
            return given.as_factory()
        if inspect.isclass(given) and issubclass(given, cls):
            return given.class_factory()
        for each in cls._subclasses():
            if each.wraps(given):
                return each.factory_for(given)
        try:
            return cls.named(given).class_factory()
        except AmemError as error:
            if any(each.wraps("module.function") for each in cls._subclasses()):
                raise AmemError(f"{error}, or name your own as module.function") from None
            raise

    @classmethod
    def class_factory(cls, **fields: Any) -> Factory:
        """A factory of this class. `fields` are those that are no keys."""
        build = functools.partial(cls.pick, **fields)
        return Factory(cls.name, cls.declared(), cls.defaults(), build)

    def as_factory(self) -> Factory:
        """A factory of copies, in which this component's values are the defaults."""
        keys = self.declared()

        def build(values: Mapping[str, Any]) -> Component:
            return dataclasses.replace(self, **{n: values[n] for n in keys if n in values})

        return Factory(self.name, keys, {name: getattr(self, name) for name in keys}, build)

    @classmethod
    def wraps(cls, given: Any) -> bool:
        """Whether this class stands for such an object of the user's: a function, or data."""
        return False

    @classmethod
    def factory_for(cls, given: Any) -> Factory:
        """A factory for an object that this class `wraps`."""
        return cls.class_factory(given=given)

    def refuse(self, fault: str) -> NoReturn:
        """Raise the error for a wrong result of this component."""
        raise AmemError(f"{self} {fault}")

    def hashes(self) -> dict[str, str]:
        """Hashes of the content that decides the results and that no key shows, by column."""
        return {}

    def counts(self) -> dict[str, Any]:
        """What each row records of a file that was read."""
        return {}

    def reading(self) -> str | None:
        """One line that says what was read from a file."""
        return None

    @classmethod
    def summary(cls) -> str:
        """The first line of the docstring."""
        return inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]

    def __str__(self) -> str:
        return f"{self.group}={self.name}"

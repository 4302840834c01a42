"""How a rule, a topology, a metric or a source of patterns declares itself.

A choice is a frozen dataclass in a file of its own, with a config of the same name in conf/. Its
fields that are made by `key()` are its keys. Columns, axes, `--help` and the docs' tables all
follow from these. A choice's file imports torch and Numba only inside its methods, so that a wrong
setting is refused at once.
"""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from amem_torch.errors import AmemError
from amem_torch.utils.checks import Check, check_choice

# Inside the package once installed from a wheel; beside it in a checkout.
_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


@dataclass(frozen=True)
class Key:
    meaning: str
    check: Check | None = None
    axis: str | None = None  # the label, if the key can run along a plot's axis
    appeal: int = 0  # of two keys with equally many values, the higher becomes the axis
    kind: Literal["number", "text", "flag", "path", "name"] = "number"  # a name is text as typed
    # The value that leaves the model as it is. It is no part of a point's id.
    off: Any = None
    picks_choice: bool = False  # to give this key is to choose the one choice that has it
    shares_training: bool = False  # points that differ only in this key are trained once


def key(default: Any, meaning: str, check: Check | None = None, **details: Any) -> Any:
    return field(default=default, metadata={"key": Key(meaning, check, **details)})


def required(meaning: str, check: Check | None = None, **details: Any) -> Any:
    return key(MISSING, meaning, check, **details)


def switch(off: Any, meaning: str, check: Check, **details: Any) -> Any:
    """A key that is off by default."""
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
        return {each.name: each.metadata["key"] for each in fields(cls) if "key" in each.metadata}

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """MISSING where a key has none."""
        return {each.name: each.default for each in fields(cls) if "key" in each.metadata}

    @classmethod
    def pick(cls, values: Mapping[str, Any], **more: Any) -> Self:
        """Build from a flat dictionary that may hold other keys too."""
        picked = cls.defaults() | {name: values[name] for name in cls.declared() if name in values}
        if lacking := [name for name, value in picked.items() if value is MISSING]:
            raise AmemError(f"{' and '.join(lacking)} must be given")
        return cls(**picked, **more)

    def settings(self) -> dict[str, Any]:
        """The keys that are set and not off."""
        given = {name: getattr(self, name) for name in self.declared()}
        return {n: v for n, v in given.items() if v is not None and v != self.declared()[n].off}


@dataclass(frozen=True, eq=False)
class Factory:
    """A choice before its keys have values. Built-in choices and a user's come in this one form."""

    name: str
    keys: dict[str, Key]
    defaults: dict[str, Any]
    make: Callable[[Mapping[str, Any]], Any]
    own: dict[str, Any] = field(default_factory=dict)  # a user's arguments, with their defaults


@dataclass(frozen=True, kw_only=True)
class Component(Settings):
    """The first line of the docstring is what `--help` and the docs say of it."""

    group: ClassVar[str]  # the key that chooses, such as rule
    package: ClassVar[str]  # where the group's files are
    name: ClassVar[str]

    @classmethod
    @functools.cache
    def built_in(cls) -> dict[str, type[Self]]:
        """Every choice of this group: for each config, the class that bears its name."""
        classes: dict[Any, type[Self]] = {}
        for module in pkgutil.iter_modules(importlib.import_module(cls.package).__path__):
            members = vars(importlib.import_module(f"{cls.package}.{module.name}")).values()
            kinds = (each for each in members if inspect.isclass(each) and issubclass(each, cls))
            classes |= {vars(kind).get("name"): kind for kind in kinds}
        return {path.stem: classes[path.stem] for path in sorted((CONF / cls.group).glob("*.yaml"))}

    @classmethod
    def named(cls, name: Any) -> type[Self]:
        check_choice(cls.group, name, cls.built_in())
        return cls.built_in()[name]

    @classmethod
    def as_option(cls, **more: Any) -> Factory:
        return Factory(
            cls.name, cls.declared(), cls.defaults(), functools.partial(cls.pick, **more)
        )

    @classmethod
    def option(cls, given: Any) -> Factory:
        """From a built-in name, a function, or a function's dotted name."""
        parts = given.split(".") if isinstance(given, str) else []
        if callable(given) or (len(parts) > 1 and all(map(str.isidentifier, parts))):
            own = importlib.import_module(f"{cls.package}.custom")
            return getattr(own, f"Custom{cls.group.title()}").option_of(given)
        try:
            return cls.named(given).as_option()
        except AmemError as error:
            raise AmemError(f"{error}, or name your own as module.function") from None

    def hashes(self) -> dict[str, str]:
        """Of content that decides the results, and that no key shows."""
        return {}

    def counts(self) -> dict[str, Any]:
        """What each row records of a file that was read."""
        return {}

    def reading(self) -> str | None:
        """One line that says what was read from a file."""
        return None

    @classmethod
    def summary(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]

    def __str__(self) -> str:
        return f"{self.group}={self.name}"

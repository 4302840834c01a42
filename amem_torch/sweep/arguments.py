"""A key's values: from Hydra's override grammar, or from Python and YAML."""

import os
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Transformer
from hydra.errors import HydraException

from amem_torch.errors import AmemError
from amem_torch.results.schema import GROUPS, KEYS, PATHS
from amem_torch.sweep.grammar import whole_grammar
from amem_torch.utils.checks import check_known

MOST_POINTS = 100_000
PATH_KEYS = (*PATHS, "probe", "out", "experiment")

Grid = dict[str, list[Any]]


def parse(arguments: Iterable[str], known: Collection[str] | None = None) -> Grid:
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
        parsed[key] = from_text(key, text)
    return parsed


def single(parsed: Grid, key: str, default: Any = None) -> Any:
    values = parsed.get(key, [default])
    if len(values) > 1:
        raise AmemError(f"{key} cannot be swept; give it one value")
    return values[0]


def from_text(key: str, text: str) -> list[Any]:
    """Paths and names skip the grammar, which refuses brackets and accents."""
    is_name = key in KEYS and KEYS[key].kind == "name"
    if key not in PATH_KEYS and not is_name:
        return _by_grammar(key, text)
    is_quoted = len(text) > 2 and text[0] == text[-1] and text[0] in "'\""
    text = text[1:-1] if is_quoted else text
    if is_name:
        return [text]
    whole = os.path.expanduser(text)
    if is_quoted or key == "out" or os.path.exists(whole):
        return [whole]
    return [os.path.expanduser(part) for part in text.split(",")]


def from_python(key: str, value: Any) -> list[Any]:
    """A list sweeps. Text is read as on the command line, except for a user's own key."""
    if isinstance(value, os.PathLike):
        return [os.fspath(value)]
    if isinstance(value, str):
        return from_text(key, value) if key in KEYS or key in PATH_KEYS else [value]
    if hasattr(value, "tolist") and key not in GROUPS:
        value = value.tolist()
    if not isinstance(value, Sequence):
        is_name = key in KEYS and KEYS[key].kind == "name" and value is not None
        return [str(value) if is_name else plain(value)]
    if not 0 < len(value) <= MOST_POINTS:
        raise AmemError(f"{key} holds {len(value):,} values; give it from 1 to {MOST_POINTS:,}")
    return [one for each in value for one in from_python(key, each)]


def _by_grammar(key: str, text: str) -> list[Any]:
    values: list[Any]
    try:
        with whole_grammar():
            override = OverridesParser.create().parse_override(f"key={text}")
        if isinstance(override.value(), Glob):
            return [override.value()]
        if override.is_sweep_override():
            found = override.sweep_iterator(Transformer.identity)
            values = [value for value, _ in zip(found, range(MOST_POINTS + 1), strict=False)]
        else:
            values = [override.value()]
    except (HydraException, ValueError, AssertionError):
        raise AmemError(f"{key}={text} is not a value, a comma list or a range()") from None
    values = [one for value in values for one in (value if isinstance(value, list) else [value])]
    if not values:
        raise AmemError(f"{key}={text} holds no values")
    return [plain(getattr(value, "text", value)) for value in values]


def plain(value: Any) -> Any:
    """8.0 and 8 are one point, and so are 0.1 + 0.2 and 0.3."""
    if isinstance(value, float | np.floating):
        value = float(f"{value:.12g}")
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return value

"""Names of ours that give way to the same name in a user's function.

Keys and columns are flat, so each new one may be a name that somebody's function already has, as
an argument or as a column. It must go on meaning what it meant to them. So list every new one here.
"""

import dataclasses
from collections.abc import Collection, Iterable

from amem_torch.core.components import Factory
from amem_torch.errors import warn

GIVING_WAY = frozenset(
    {
        *("centred", "recheck", "cycling", "capped"),
        *("type_column", "name_column", "position_column"),
        *("graph_directed", "graph_header", "graph_missing"),
        *("graph_separator", "graph_skip", "graph_spellings"),
        *("data_columns", "data_form", "data_header", "data_separator", "data_skip", "data_values"),
    }
)


def taken_by(factories: Iterable[Factory]) -> frozenset[str]:
    """Those of the names that are arguments of a user's function among these."""
    return GIVING_WAY & {name for factory in factories for name in factory.arguments}


def without_keys(factory: Factory, taken: Collection[str], given: Collection[str]) -> Factory:
    """A built-in choice without the keys that are `taken`. One that was `given` gets a warning."""
    lost = {key for key in taken if key in factory.keys and key not in factory.arguments}
    for key in sorted(lost & {*given}):
        warn(
            f"{key} is an argument of your function, so {factory.name} does not get it; "
            "rename the argument to set both"
        )
    keys = {key: each for key, each in factory.keys.items() if key not in lost}
    defaults = {key: each for key, each in factory.defaults.items() if key not in lost}
    return dataclasses.replace(factory, keys=keys, defaults=defaults) if lost else factory

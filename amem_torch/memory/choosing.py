"""From the arguments of `Memory` and `measure` to choices, as a sweep makes them from its keys."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from dataclasses import MISSING
from typing import Any

from amem_torch.core.components import Factory
from amem_torch.core.custom import Custom
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError, AmemWarning
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology
from amem_torch.topologies.graphs import FixedGraph, GivenGraph, GraphFile
from amem_torch.utils.checks import check_known
from amem_torch.utils.files import forget_reads


def choose(topology: Any, rule: Any, keys: Mapping[str, Any]) -> tuple[Topology, Rule, Dynamics]:
    keys = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in keys.items()}
    if (wiring := _unless_a_path(topology)) is None:
        wiring, keys = Topology.option(GraphFile.name), keys | {"graph": os.fspath(topology)}
    learning = Rule.option(rule)
    used = {*wiring.keys, *learning.keys, *Dynamics.declared(), "seed"}
    of_rules = {k: v for kind in Rule.built_in().values() for k, v in kind.defaults().items()}
    for key in keys.keys() - used:
        check_known(key, {*used, *of_rules}, f"topology={wiring.name} and rule={learning.name}")
        if keys[key] != of_rules[key]:
            message = f"{key}={keys[key]} is not used by rule={learning.name}"
            warnings.warn(message, AmemWarning, stacklevel=3)
    for key in wiring.own.keys() & learning.keys | learning.own.keys() & wiring.keys:
        if key not in keys and values_of(wiring, {}).get(key) != values_of(learning, {}).get(key):
            raise AmemError(f"the topology and the rule both have an argument {key}; give it")
    forget_reads()
    made = wiring.make(values_of(wiring, keys))
    made = dataclasses.replace(made, seed=keys["seed"]) if "seed" in keys else made
    made.check_shuffle()
    return pinned(made), learning.make(values_of(learning, keys)), Dynamics.pick(keys)


def values_of(option: Factory, keys: Mapping[str, Any]) -> dict[str, Any]:
    own = {name: value for name, value in option.own.items() if value is not MISSING}
    return option.defaults | own | {k: v for k, v in keys.items() if k in option.keys}


def pinned(topology: Topology) -> Topology:
    """A memory keeps its graph, whatever becomes of the file."""
    if not isinstance(topology, FixedGraph) or isinstance(topology, Custom):
        return topology
    kept = {"seed": topology.seed, "shuffle": topology.shuffle}
    return GivenGraph(given=topology.data, called=topology.name, **kept)  # type: ignore[arg-type]


def _unless_a_path(topology: Any) -> Factory | None:
    """Text is a file if there is one, or if it could be neither a choice nor a function."""
    if not isinstance(topology, str):
        return None if isinstance(topology, os.PathLike) else Topology.option(topology)
    module, _, function = topology.rpartition(".")
    could_be_named = topology in Topology.built_in() or (module and function.isidentifier())
    if os.path.isfile(topology) or not could_be_named:
        return None
    try:
        return Topology.option(topology)
    except AmemError as error:
        if hasattr(error, "trace"):  # the module is there, and failed
            raise
        return None

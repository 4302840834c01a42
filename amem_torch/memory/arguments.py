"""From the arguments of `Memory` and its methods to checked components and arrays."""

import dataclasses
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from amem_torch.core.components import Factory
from amem_torch.core.names import taken_by, without_keys
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError, UserCodeError, warn
from amem_torch.io import GraphData, graph_data
from amem_torch.io.arrays import without_tensors
from amem_torch.metrics.base import Metric
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology
from amem_torch.topologies.graphs import GraphFile
from amem_torch.utils.checks import check_known
from amem_torch.utils.files import forget_reads


def make_components(
    topology: Any, rule: Any, keys: Mapping[str, Any]
) -> tuple[Topology, Rule, Dynamics]:
    """The components of a `Memory`. `keys` are theirs, and `dynamics`, `seed` and `threads`."""
    keys = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in keys.items()}
    if (wiring := _unless_a_path(topology)) is None:
        wiring, keys = Topology.factory(GraphFile), keys | {"graph": os.fspath(topology)}
    learning, updating = Rule.factory(rule), Dynamics.factory(keys.get("dynamics", "async"))
    taken = taken_by([wiring, learning, updating])
    wiring = without_keys(wiring, taken, keys)
    used = {*wiring.keys, *learning.keys, *updating.keys, "dynamics", "seed", "threads"}
    of_rules = {k: v for kind in Rule.built_in().values() for k, v in kind.defaults().items()}
    for key in keys.keys() - used:
        check_known(key, {*used, *of_rules}, f"topology={wiring.name} and rule={learning.name}")
        if keys[key] != of_rules[key]:
            warn(f"{key}={keys[key]} is not used by rule={learning.name}")
    _check_shared({"topology": wiring, "rule": learning, "dynamics": updating}, keys)
    forget_reads()
    made = wiring.make(keys)
    made = dataclasses.replace(made, seed=keys["seed"]) if "seed" in keys else made
    made.check_shuffle()
    if made.candidates():
        raise AmemError(f"{made} is a search, which only a sweep makes")
    if made.wiring_load:
        raise AmemError("wired_for is for sweeps; a Memory is wired for the patterns that it holds")
    return made.pinned(), learning.make(keys), updating.make(keys)


def _check_shared(factories: Mapping[str, Factory], keys: Mapping[str, Any]) -> None:
    """Refuse a user's argument that has the name of another part's key, but not its default."""
    for (group, one), (other_group, other) in itertools.combinations(factories.items(), 2):
        shared = one.arguments.keys() & other.keys | other.arguments.keys() & one.keys
        for key in sorted(shared - keys.keys() - Dynamics.declared().keys()):
            if (one.defaults | one.arguments)[key] != (other.defaults | other.arguments)[key]:
                raise AmemError(
                    f"the {group} and the {other_group} both have an argument {key}; give it"
                )


def _unless_a_path(topology: Any) -> Factory | None:
    """None for a file: text is one if it exists, or if it names no topology and no function."""
    if not isinstance(topology, str):
        return None if isinstance(topology, os.PathLike) else Topology.factory(topology)
    if os.path.isfile(topology):
        return None
    try:
        return Topology.factory(topology)
    except UserCodeError:  # the module is there, and failed
        raise
    except AmemError:
        return None


def changed_dynamics(own: Dynamics, keys: Mapping[str, Any]) -> Dynamics:
    """A memory's dynamics with the changes of one call. `dynamics` in `keys` names another."""
    if not keys:
        return own
    factory = Dynamics.factory(keys.get("dynamics", own))
    for key in keys.keys() - {"dynamics"}:
        check_known(key, factory.keys, f"dynamics={factory.name}")
    kept = {key: getattr(own, key) for key in Dynamics.declared()}
    return factory.make(kept | (own.settings() if factory.name == own.name else {}) | dict(keys))


def make_metrics(names: Sequence[Any], keys: Mapping[str, Any]) -> tuple[list[list[Metric]], bool]:
    """The metrics at each level of `noise`, and whether that was a list."""
    factories = list(map(Metric.factory, names))
    factories = [without_keys(each, taken_by(factories), keys) for each in factories]
    used = {key for factory in factories for key in factory.keys}
    for key in keys.keys() - used:
        check_known(key, {k for m in Metric.built_in().values() for k in m.declared()}, "metrics")
        warn(f"{key} is not used by these metrics")
    noise: Any = keys.get("noise") if "noise" in used else None
    noise = noise.tolist() if hasattr(noise, "tolist") else noise
    is_list = isinstance(noise, Sequence) and not isinstance(noise, str) and len(noise) > 0
    levels = [{} if each is None else {"noise": each} for each in (noise if is_list else [noise])]
    return [[each.make({**keys, **level}) for each in factories] for level in levels], is_list


def weighted_graphs(weights: Any) -> tuple[list[GraphData], bool]:
    """A graph for each (N, N) matrix of w[i, j], and whether there was an axis of networks."""
    if not hasattr(weights, "shape"):
        weights = np.asarray(without_tensors(weights))
    batched = len(weights.shape) == 3
    matrices = [weights[index] for index in range(weights.shape[0])] if batched else [weights]
    graphs: list[Any] = [graph_data(each, transpose=True, source="weights") for each in matrices]
    if "float32" in str(getattr(weights, "dtype", "")):
        # Whether weights are multiples of one step is judged at the precision that they had.
        graphs = [dataclasses.replace(g, weights=g.weights.astype(np.float32)) for g in graphs]
    return graphs, batched


def checked_biases(biases: Any, runs: int, units: int) -> np.ndarray | None:
    """(runs, units), from finite numbers of that shape or of (units,)."""
    if biases is None:
        return None
    biases = np.asarray(without_tensors(biases))
    if biases.shape not in ((units,), (runs, units)) or biases.dtype.kind not in "iuf":
        raise AmemError(f"biases must be {units} numbers, but they have shape {biases.shape}")
    if not np.isfinite(biases).all():
        raise AmemError("biases hold NaN or infinity")
    return np.broadcast_to(biases, (runs, units))

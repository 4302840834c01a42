"""How a memory gets its weights: by its rule, from outside, or by cutting those it has."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from amem_torch.backends.base import Backend
from amem_torch.core import transforms
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns
from amem_torch.core.weights import in_steps, joined, with_margins
from amem_torch.errors import AmemError, AmemWarning
from amem_torch.memory import diagnostics
from amem_torch.memory.contents import Contents
from amem_torch.memory.encoding import Given
from amem_torch.metrics.evaluation import size_of


def with_patterns(contents: Contents, values: Any) -> Contents:
    """Takes (P, N) for every network alike, or (runs, P, N)."""
    given, runs = Given.of(values, contents.topology.units, "patterns"), len(contents.runs)
    given = given if contents.batched else given.for_one_network()
    if len(given.axes) > 1 + contents.batched:
        expected = "(runs, patterns, units)" if contents.batched else "(patterns, units)"
        raise AmemError(f"patterns: shape {given.shape} has more axes than {expected}")
    if len(given.axes) == 1 and len(given.shape) == 4 and 1 < runs == given.shape[0]:
        raise AmemError(
            f"patterns: shape {given.shape} could be {runs} pictures for all networks, or one for "
            "each; give (patterns, units) or (runs, patterns, units)"
        )
    shared = np.broadcast_to(given.bits, (runs, *given.bits.shape))
    bits = given.by_run(runs, "patterns") if len(given.axes) == 2 else shared
    return dataclasses.replace(contents, patterns=bits, off=given.off, shape=given.row_shape)


def fitted(contents: Contents, values: Any, backend: Backend, memory_gb: float) -> Contents:
    contents = with_patterns(contents, values)
    contents.network, contents.imported, contents.rule_was_named = None, False, True
    topology, rule, load = contents.topology, contents.rule, contents.patterns.shape[1]  # type: ignore
    if topology.wiring_load:
        raise AmemError("wired_for is for sweeps; a Memory is wired for the patterns that it holds")
    contents.connectivity = None if topology.sees_patterns else contents.wired()
    size = backend.bytes_per_run(size_of(topology, rule, contents.dynamics, [], load))
    networks, parts = [], []
    for span in contents.spans(max(1, int(memory_gb * 1e9 / size))):
        part = contents.members(*span)
        patterns = part.held_patterns()
        networks.append(part.connectivity or topology.build(part.streams(), patterns))
        parts.append(rule.train(backend, networks[-1], patterns, part.streams()))
    contents.connectivity = contents.connectivity or Connectivity.stack(networks)
    contents.network = joined(parts)
    if not rule.lesion:
        contents.network = dataclasses.replace(contents.network, connectivity=contents.connectivity)
        _warn_of_failures(contents, backend)
    return contents


def _warn_of_failures(contents: Contents, backend: Backend) -> None:
    stored = contents.stored(backend, 0)
    if not (failed := stored.failed_units()).any():
        return
    lost, patterns = int((~stored.stable).sum()), stored.stable.size
    where = f"in {np.count_nonzero(failed)} of {len(failed)} networks, " * contents.batched
    message = f"{where}{failed.sum()} of {stored.units * len(failed)} units failed to learn; "
    if lost:
        message += f"{lost} of {patterns} patterns were not stored. "
        message += diagnostics.for_lost_patterns(contents)
    else:
        message += "every pattern is still a fixed point"
    warnings.warn(message, AmemWarning, stacklevel=4)


def adopted(
    contents: Contents, weights: np.ndarray, biases: np.ndarray | None, patterns: Any
) -> Contents:
    """`weights` has a value for each connection of the memory's network."""
    contents = contents if patterns is None else with_patterns(contents, patterns)
    network = in_steps(contents.wired(), weights, biases)
    if contents.patterns is not None:
        fields = with_margins(
            network.connectivity, contents.held_patterns(), network.weights, network.biases
        )
        network = dataclasses.replace(network, min_margins=fields.min_margins)
    return dataclasses.replace(contents, network=network, imported=True)


def lesioned(contents: Contents, share: float, seed: int) -> Contents:
    """The rule takes the lesion on too, so that a search for capacity cuts as much."""
    network, rule, count = contents.fitted(), contents.rule, len(contents.runs)
    nothing = Patterns(np.zeros((count, 0, contents.topology.units), np.int8), np.zeros(count, int))
    patterns = nothing if contents.patterns is None else contents.held_patterns()
    cut = transforms.lesioned if contents.imported else rule.lesioned
    left = cut(network, patterns, share, contents.streams(seed).keys("lesion"))
    in_all = share if not rule.lesion else 1 - (1 - rule.lesion) * (1 - share)
    return dataclasses.replace(
        contents, network=left, rule=dataclasses.replace(rule, lesion=in_all)
    )

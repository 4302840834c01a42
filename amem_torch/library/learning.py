"""How a memory gets its weights: by its rule, from outside, or by cutting those it has."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from amem_torch.engine import surgery
from amem_torch.engine.backends.base import Backend
from amem_torch.engine.fields import with_fields
from amem_torch.engine.network import Network
from amem_torch.engine.steps import in_steps, joined
from amem_torch.errors import AmemError, AmemWarning
from amem_torch.library import remedies
from amem_torch.library.coding import Given
from amem_torch.library.contents import Contents
from amem_torch.metrics.budget import size_of
from amem_torch.patterns.batch import Patterns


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
    contents.trained, contents.imported, contents.rule_was_named = None, False, True
    topology, rule, load = contents.topology, contents.rule, contents.patterns.shape[1]  # type: ignore
    if topology.practice_load:
        raise AmemError("wired_for is for sweeps; a Memory is wired for the patterns that it holds")
    contents.network = None if topology.sees_patterns else contents.wired()
    size = backend.bytes_a_run(size_of(topology, rule, contents.dynamics, [], load))
    networks, parts = [], []
    for span in contents.spans(max(1, int(memory_gb * 1e9 / size))):
        part = contents.members(*span)
        patterns = part.held_patterns()
        networks.append(part.network or topology.build(part.streams(), patterns))
        parts.append(rule.train(backend, networks[-1], patterns, part.streams()))
    contents.network = contents.network or Network.stack(networks)
    contents.trained = joined(parts)
    if not rule.lesion:
        contents.trained = dataclasses.replace(contents.trained, network=contents.network)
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
        message += remedies.for_lost_patterns(contents)
    else:
        message += "every pattern is still a fixed point"
    warnings.warn(message, AmemWarning, stacklevel=4)


def adopted(
    contents: Contents, weights: np.ndarray, biases: np.ndarray | None, patterns: Any
) -> Contents:
    """`weights` has a value for each connection of the memory's network."""
    contents = contents if patterns is None else with_patterns(contents, patterns)
    trained = in_steps(contents.wired(), weights, biases)
    if contents.patterns is not None:
        fields = with_fields(
            trained.network, contents.held_patterns(), trained.weights, trained.biases
        )
        trained = dataclasses.replace(trained, lowest=fields.lowest)
    return dataclasses.replace(contents, trained=trained, imported=True)


def lesioned(contents: Contents, share: float, seed: int) -> Contents:
    """The rule takes the lesion on too, so that a search for capacity cuts as much."""
    trained, rule, count = contents.fitted(), contents.rule, len(contents.runs)
    nothing = Patterns(np.zeros((count, 0, contents.topology.units), np.int8), np.zeros(count, int))
    patterns = nothing if contents.patterns is None else contents.held_patterns()
    cut = surgery.lesioned if contents.imported else rule.lesioned
    left = cut(trained, patterns, share, contents.streams(seed).keys("lesion"))
    in_all = share if not rule.lesion else 1 - (1 - rule.lesion) * (1 - share)
    return dataclasses.replace(
        contents, trained=left, rule=dataclasses.replace(rule, lesion=in_all)
    )

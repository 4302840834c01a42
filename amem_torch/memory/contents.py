"""All that a memory knows. Its arrays are on the host, and are never changed in place."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amem_torch.backends.base import Backend
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import Streams
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Stored
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology


@dataclass(eq=False)
class Contents:
    topology: Topology
    rule: Rule
    dynamics: Dynamics
    runs: Sequence[int] = range(1)  # which runs of a sweep its networks are
    batched: bool = False  # whether tensors have a leading axis of networks
    of_batch: bool = False  # one network that was taken from a batch
    connectivity: Connectivity | None = None  # before any lesion; None until it is needed
    network: Network | None = None
    patterns: np.ndarray | None = None  # int8 (networks, load, units)
    off: int = -1  # how the user wrote the patterns' off bits
    shape: tuple[int, ...] = ()  # and the shape of one, which a notebook shows and no file keeps
    imported: bool = False  # the weights came from outside, and not from `rule`
    rule_was_named: bool = True

    def streams(self, seed: int | None = None) -> Streams:
        return Streams(self.topology.seed if seed is None else seed, self.runs)

    def wired(self) -> Connectivity:
        if self.connectivity is None:
            self.connectivity = self.topology.build(self.streams())
        return self.connectivity

    def connected(self) -> Connectivity:
        """The connections that are left."""
        return self.network.connectivity if self.network else self.wired()

    def fitted(self) -> Network:
        if self.network is None:
            raise AmemError("this memory has no weights yet: call fit() first")
        return self.network

    def held_patterns(self) -> Patterns:
        if self.patterns is None:
            remedy = "give them as patterns=" if self.imported else "call fit() first"
            raise AmemError(f"this memory holds no patterns: {remedy}")
        return Patterns.unpadded(np.require(self.patterns, requirements=["C", "W"]))

    def stored(self, backend: Backend, seed: int) -> Stored:
        patterns = self.held_patterns()
        context = (self.rule, self.dynamics, backend, self.streams(seed), self.topology.layout)
        return Stored(self.fitted(), patterns, *context)

    def members(self, first: int, last: int) -> "Contents":
        connectivity = self.connectivity.members(first, last) if self.connectivity else None
        network = self.network.members(first, last) if self.network else None
        patterns = None if self.patterns is None else self.patterns[first:last]
        parts = {"connectivity": connectivity, "network": network, "patterns": patterns}
        return dataclasses.replace(self, runs=self.runs[first:last], **parts)  # type: ignore[arg-type]

    def spans(self, size: int) -> list[tuple[int, int]]:
        count = len(self.runs)
        return [(first, min(first + size, count)) for first in range(0, count, size)]

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights and the (networks, units) biases: int64 if they are counts, else doubles."""
        network = self.fitted()
        weights, biases, steps = network.weights, network.biases_or_zeros(), network.each("steps")
        if not network.is_fixed_point and (steps == 1).all():
            return weights.astype(np.int64), biases
        return weights * np.repeat(steps, network.connectivity.connections), biases * steps[:, None]

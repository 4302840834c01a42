"""One network, or a batch of them, that stores patterns and restores them."""

import dataclasses
import io
import math
import operator
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch

from amem_torch.backends.base import Backend
from amem_torch.backends.selection import get_backend
from amem_torch.errors import AmemError
from amem_torch.experiment import Stored, Trials
from amem_torch.memory import importing, learning, measuring, storage
from amem_torch.memory.choosing import choose, pinned
from amem_torch.memory.contents import Contents
from amem_torch.memory.diagnostics import advice_on_gaps
from amem_torch.memory.encoding import Given
from amem_torch.memory.recall import Asked, Recall, recall
from amem_torch.topologies.base import Topology
from amem_torch.topologies.graphs import GivenGraph
from amem_torch.utils.checks import (
    check_array_size,
    check_fraction,
    check_positive,
    check_seed,
    check_whole,
)

if TYPE_CHECKING:
    import networkx as nx

PathLike = str | os.PathLike[str]
Device = str | torch.device


class Memory(torch.nn.Module):
    """An associative memory: it stores patterns of bits, and restores them from damaged copies.

    Args:
        topology: Who feeds whom: one of `amem_torch.topologies`, a networkx graph (an edge from u
            to v means that u feeds v), a matrix (row feeds column), a graph file, or your function.
        rule: How weights are learnt: a name such as "ll" or "hebb", or your function.
        runs: Hold this many networks, which are the runs of a sweep. Tensors then have a leading
            axis of networks.
        backend, device: What computes, and where.
        memory_gb: A batch is worked through in chunks of about this size.
        keys: A sweep's keys for the topology, the rule and the dynamics, such as `shuffle`,
            `threshold`, `unit_bias`, `lesion`, `max_sweeps` and `temperature`, and `seed`.

    Example:
        >>> from amem_torch import damage, shapes, topologies
        >>> pictures = shapes(side=20)[:3]
        >>> memory = Memory(topologies.full(side=20)).fit(pictures)
        >>> torch.equal(memory(damage(pictures, noise=0.2)), pictures)
        True
    """

    def __init__(
        self,
        topology: Any,
        rule: str | Callable[..., Any] = "ll",
        *,
        runs: int | None = None,
        backend: str = "auto",
        device: Device = "cpu",
        memory_gb: float = 2,
        **keys: Any,
    ) -> None:
        check_whole("runs", 1 if runs is None else runs, 1, 10**6)
        contents = Contents(*choose(topology, rule, keys), range(runs or 1), runs is not None)
        if contents.topology.candidates():
            raise AmemError(f"{contents.topology} is a search, which only a sweep makes")
        self._start(contents, backend, device, memory_gb)
        if contents.rule.needs_symmetry:
            is_wired = not contents.topology.sees_patterns
            contents.rule.check_fits(is_wired and contents.wired().is_symmetric)

    def _start(self, contents: Contents, backend: str, device: Device, memory_gb: float) -> Self:
        super().__init__()
        check_positive("memory_gb", memory_gb)
        self._contents, self._backend_name, self._memory_gb = contents, backend, memory_gb
        self._device = torch.device(get_backend(backend, device).device)
        return self

    def _with(self, contents: Contents) -> Self:
        copy = type(self).__new__(type(self))
        return copy._start(contents, self._backend_name, self._device, self._memory_gb)

    @classmethod
    def _holding(cls, trials: Trials, stored: Stored) -> Self:
        """What a user's metric is handed."""
        topology = dataclasses.replace(pinned(trials.topology), seed=trials.streams.seed)  # type: ignore
        contents = Contents(topology, stored.rule, stored.dynamics, stored.streams.runs, True)
        contents.network = stored.network.stack([stored.network])
        contents.connectivity = (
            stored.network.connectivity if topology.sees_patterns else trials.fixed_connectivity
        )
        (contents.patterns,) = stored.backend.fetch([stored.patterns.bits])
        return cls.__new__(cls)._start(contents, stored.backend.name, stored.backend.device, 2)

    @property
    def _backend(self) -> Backend:
        return get_backend(self._backend_name, self._device)

    @property
    def topology(self) -> Topology:
        """The recipe for the connections, which another `Memory` can take."""
        return self._contents.topology

    @property
    def rule(self) -> str | None:
        """The rule's name, or None if the weights were given."""
        return None if self._contents.imported else self._contents.rule.name

    @property
    def runs(self) -> int | None:
        """How many networks a batch holds, or None for one network."""
        return len(self._contents.runs) if self._contents.batched else None

    @property
    def units(self) -> int:
        """The number of units, and so of bits in a pattern."""
        return self.topology.units

    @property
    def labels(self) -> list[Any]:
        """The node of each unit, in the order of a pattern's bits."""
        return list(self.topology.labels)

    @property
    def device(self) -> torch.device:
        """Where it computes, and where the tensors that it returns are."""
        return self._device

    @property
    def patterns(self) -> torch.Tensor:
        """What `fit` was given, as (patterns, units), in ±1 or 0/1 as it was given."""
        bits = self._tensor(self._contents.held_patterns().bits)
        return bits.clamp(min=self._contents.off).to(torch.get_default_dtype())

    def _tensor(self, by_network: np.ndarray) -> torch.Tensor:
        values = by_network if self._contents.batched else by_network[0]
        return torch.tensor(values, device=self._device)

    def extra_repr(self) -> str:
        contents = self._contents
        load = 0 if contents.patterns is None else contents.patterns.shape[1]
        wiring = [self.topology.name, *(f"{k}={v}" for k, v in self.topology.settings().items())]
        parts = [" ".join(wiring), f"{self.units} units"]
        parts.append(f"rule={self.rule}" if self.rule else "given weights")
        parts += [f"lesion={contents.rule.lesion:g}"] if contents.rule.lesion else []
        parts += [f"runs={self.runs}"] if self.runs else []
        return ", ".join([*parts, f"{load} patterns", str(self._device)])

    def _repr_png_(self) -> bytes | None:
        from amem_torch.memory import notebook

        return notebook.of_memory(self._contents)

    def __getitem__(self, index: int | slice) -> Self:
        """One network of a batch, as a memory without `runs`; or a range of them."""
        if self.runs is None:
            raise TypeError("this memory is one network; only one made with runs= has members")
        if isinstance(index, slice):
            chosen = range(self.runs)[index]
            if chosen.step != 1 or not chosen:
                raise IndexError("a slice of a memory must be one or more consecutive networks")
            return self._with(self._contents.members(chosen.start, chosen.stop))
        if not -self.runs <= operator.index(index) < self.runs:
            raise IndexError(f"there is no network {index} among {self.runs}")
        first = operator.index(index) % self.runs
        member = self._contents.members(first, first + 1)
        return self._with(dataclasses.replace(member, batched=False, of_batch=True))

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(self.runs or 1))

    def fit(self, patterns: Any) -> Self:
        """Learn patterns, in place of any before. It warns if some could not be stored.

        Args:
            patterns: (P, N) values of ±1, 0/1 or booleans; pictures as (P, H, W) or (P, 1, H, W);
                a DataLoader; or a file or folder. A batch also takes (runs, P, N).
        """
        self._contents = learning.fitted(self._contents, patterns, self._backend, self._memory_gb)
        return self

    def recall(
        self,
        probes: Any,
        seed: int = 0,
        *,
        known: Any = None,
        dynamics: str | None = None,
        max_sweeps: int | None = None,
        temperature: float | None = None,
        trajectory: bool = False,
        energy: bool = False,
    ) -> Recall:
        """Let each probe settle, and say how it ended.

        Args:
            probes: Start states, with any axes before the units. For a batch, the first axis is
                the networks, or 1 to give all the same probes.
            seed: Decides the order of updates, and the noise at a temperature.
            known: Bits to hold fixed: a mask that broadcasts to the probes.
            dynamics, max_sweeps, temperature: In place of the memory's own.
            trajectory, energy: Also give these, after each pass over the units.
        """
        check_seed(seed)
        contents = self._contents
        changes = {"dynamics": dynamics, "max_sweeps": max_sweeps, "temperature": temperature}
        changed: Any = {key: value for key, value in changes.items() if value is not None}
        chosen = dataclasses.replace(contents.dynamics, **changed)
        with advice_on_gaps():
            given = Given.of(probes, self.units, "probes", contents.off)
        asked = Asked(given, known, chosen, seed, trajectory, energy)
        return recall(contents, asked, self._backend, self._memory_gb)

    def forward(self, probes: Any, **settings: Any) -> torch.Tensor:
        """`memory(probes)` is `memory.recall(probes).states`. No gradient flows through it."""
        return self.recall(probes, **settings).states

    def measure(
        self, *metrics: Any, seed: int | None = None, patterns: Any = None, **keys: Any
    ) -> dict[str, Any]:
        """The columns that a sweep gives: numbers, or for a batch tensors of (runs,).

        Args:
            metrics: Names, or your functions. By default "stability".
            seed: Of the probes and fresh patterns. By default a batch takes its topology's, and so
                equals a sweep; one network takes 0.
            patterns: Where fresh patterns are drawn from, in place of random ones.
            keys: The metrics' keys. `noise` may be a list, which adds a last axis. With `load`, and
                always for "ec100" and "ec", fresh patterns are stored in a copy of the network.
        """
        contents = self._contents
        if seed is None:
            seed = self.topology.seed if contents.batched or contents.of_batch else 0
        check_seed(seed)
        question = measuring.Question.of(contents, metrics or ["stability"], seed, patterns, keys)
        found = measuring.measure(contents, question, self._backend, self._memory_gb, self._holding)
        if contents.batched:
            return {name: self._tensor(values) for name, values in found.items()}
        return {name: values[0].tolist() for name, values in found.items()}

    def weights(self, dense: bool = False) -> torch.Tensor:
        """(N, N), with w[i, j] from j to i: update counts, or doubles for real-valued rules.

        Args:
            dense: Give a dense tensor, not a sparse one.
        """
        values, connectivity = self._contents.values()[0], self._contents.connected()
        shape: tuple[int, ...] = (connectivity.batch, self.units, self.units)
        if dense:
            check_array_size(f"a dense matrix of {self.units:,} units", 8 * math.prod(shape))
        ends = np.stack([*np.divmod(connectivity.target_rows(), self.units), connectivity.sources])
        first = 0 if self.runs else 1
        places, entries = (torch.from_numpy(a).to(self._device) for a in (ends[first:], values))
        matrix = torch.sparse_coo_tensor(places, entries, shape[first:], check_invariants=False)
        return matrix.to_dense() if dense else matrix.coalesce()

    def biases(self) -> torch.Tensor:
        """(N,): what each unit adds to its field, in the units of `weights`. Often all zero."""
        return self._tensor(self._contents.values()[1])

    def lesion(self, share: float, seed: int = 0) -> Self:
        """A copy with some connections cut, which keeps its patterns.

        Args:
            share: How many to cut; in pairs, where the network is symmetric.
            seed: Decides which.
        """
        check_fraction("lesion", share)
        check_seed(seed)
        return self._with(learning.lesioned(self._contents, share, seed))

    @classmethod
    def from_weights(
        cls, weights: Any, patterns: Any = None, *, biases: Any = None, **settings: Any
    ) -> Self:
        """A memory that recalls with the weights given. A weight of 0 is no connection.

        Args:
            weights: (N, N), or (runs, N, N), dense or sparse, with w[i, j] from j to i.
            patterns: What they hold. Without these, a state at rest is only called "fixed".
            biases: (N,): what each unit adds to its field.
            settings: As for `Memory`.

        Example:
            >>> Memory.from_weights([[0, 1], [1, 0]], patterns=[1, 1]).recall([-1, -1]).outcome
            ['inverse']
        """
        graphs, batched = importing.graphs_of(weights)
        runs = len(graphs) if batched else None
        if settings.pop("runs", runs) != runs:
            raise AmemError("runs is set by the weights: give them as (runs, N, N)")
        memory = cls(GivenGraph(given=graphs[0]), runs=runs, **settings)
        memory._contents.rule_was_named = "rule" in settings
        memory._contents = importing.with_weights(memory._contents, graphs, biases, patterns)
        return memory

    @classmethod
    def from_networkx(cls, graph: "nx.Graph", patterns: Any = None, **settings: Any) -> Self:
        """As `Memory(graph)`, but edges that all have a `weight` bring it along, ready to recall.

        Args:
            graph: Its nodes may all have a `bias` too.
            patterns, settings: As for `from_weights`.
        """
        from amem_torch.memory import graphs

        memory = cls(graph, **settings)
        data, count = memory.topology.data, memory.runs or 1  # type: ignore[attr-defined]
        if data.weights is None:
            if patterns is not None:
                raise AmemError("not every edge has a weight; to learn the patterns, call fit()")
            return memory
        memory._contents.rule_was_named = "rule" in settings
        made = importing.with_weights(
            memory._contents, [data] * count, graphs.biases_in(graph), patterns
        )
        made.network = dataclasses.replace(
            made.fitted(), rates=np.full(count, graphs.rate_in(graph))
        )
        memory._contents = made
        return memory

    def to_networkx(self) -> "nx.DiGraph":
        """With `weight` on the edges once fitted, and `pos`, `name` and `bias` on the nodes."""
        from amem_torch.memory import graphs

        if self.runs:
            raise AmemError("a graph is one network; take memory[0].to_networkx()")
        return graphs.to_networkx(self._contents)

    def save(self, path: PathLike) -> None:
        """Write one file, atomically."""
        storage.save(self._contents, Path(path))

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        backend: str = "auto",
        device: Device = "cpu",
        memory_gb: float = 2,
        rule: str | Callable[..., Any] | None = None,
    ) -> Self:
        """Open a saved memory. This runs no code that the file names.

        Args:
            path: What `save` wrote.
            backend, device, memory_gb: As for `Memory`.
            rule: Your own rule again, if the memory is to learn more. Recall does not need it.
        """
        contents = storage.load(Path(path))
        if rule is not None:
            contents.rule = storage.with_function(contents.rule, rule)
        return cls.__new__(cls)._start(contents, backend, device, memory_gb)

    def get_extra_state(self) -> torch.Tensor:
        # The bytes of the saved form are a tensor, which any checkpoint can hold.
        storage.write(self._contents, file := io.BytesIO())
        return torch.frombuffer(bytearray(file.getbuffer()), dtype=torch.uint8)

    def set_extra_state(self, state: torch.Tensor) -> None:
        held, found = (
            self._contents,
            storage.read(io.BytesIO(state.cpu().numpy().tobytes()), "the checkpoint"),
        )
        sizes = [(each.topology.units, each.batched and len(each.runs)) for each in (found, held)]
        if sizes[0] != sizes[1]:
            raise AmemError(f"the checkpoint's (units, runs) are {sizes[0]}, not {sizes[1]}")
        found.rule = held.rule if held.rule == found.rule else found.rule
        self._contents = found

    def to(self, *arguments: Any, **settings: Any) -> Self:
        """Move to a device, in place, as any torch module does."""
        if isinstance(device := settings.get("device", next(iter(arguments), None)), Device):
            self._device = torch.device(get_backend(self._backend_name, device).device)
            return self
        return super().to(*arguments, **settings)

    def _apply(self, fn: Callable[..., Any], recurse: bool = True) -> Self:
        # A module that holds this one moves it by handing down a function for its tensors.
        return self.to(fn(torch.empty(0, device=self._device)).device)

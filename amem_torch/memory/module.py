"""`Memory`: the pipeline of experiment.py, as a torch module that takes and gives tensors."""

import functools
import math
import operator
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import torch

from amem_torch.backends.selection import get_backend
from amem_torch.core import transforms
from amem_torch.core.custom import Custom
from amem_torch.core.network import Connectivity
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.core.weights import quantize
from amem_torch.errors import AmemError, warn
from amem_torch.experiment import Experiment
from amem_torch.io import GraphData
from amem_torch.memory import arguments, diagnostics, graphs, notebook, storage
from amem_torch.memory.buffers import Device, ExperimentModule, check_batch_fits, computes
from amem_torch.memory.encoding import EncodedPatterns
from amem_torch.memory.recall import Recall, recall
from amem_torch.memory.state import Metadata, empty_experiment
from amem_torch.metrics import evaluation
from amem_torch.metrics.base import Columns, Metric
from amem_torch.metrics.blank import BlankOverlaps, check_blank_states
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology
from amem_torch.topologies.graphs import FixedGraph, GivenGraph
from amem_torch.utils.checks import (
    check_array_size,
    check_fraction,
    check_pattern_size,
    check_seed,
    check_whole,
)
from amem_torch.utils.lazy import nx
from amem_torch.utils.threads import use_threads

PathLike = str | os.PathLike[str]


class Memory(ExperimentModule):
    """An associative memory: it stores patterns of bits, and restores them from damaged copies.

    Args:
        topology: Who feeds whom: one of `amem_torch.topologies`, a networkx graph (an edge from u
            to v means that u feeds v), a matrix (row feeds column), a graph file, or your function.
        rule: How weights are learnt: a name such as "ll" or "hebb", one of `amem_torch.rules`, or
            your function.
        runs: Hold this many networks, which are the runs of a sweep. Tensors then have a leading
            axis of networks.
        backend, device: What computes, and where.
        threads: The most threads to use. By default there is one for each core.
        memory_gb: A batch is worked through in chunks of about this size.
        keys: `dynamics`, which is "async", "sync" or your function; `seed`; and a sweep's keys for
            the topology, the rule and the dynamics, such as `shuffle`, `threshold`, `unit_bias`,
            `lesion`, `max_sweeps` and `temperature`.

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
        rule: str | Rule | Callable[..., Any] = "ll",
        *,
        runs: int | None = None,
        backend: str = "auto",
        device: Device = "cpu",
        memory_gb: float = 2,
        threads: int | None = None,
        **keys: Any,
    ) -> None:
        super().__init__()
        check_whole("runs", 1 if runs is None else runs, 1, 10**6)
        keys |= {} if threads is None else {"threads": threads}  # a user's function may take it
        parts = arguments.make_components(topology, rule, keys)
        experiment = empty_experiment(*parts, get_backend(backend, device), range(runs or 1))
        self._configure(backend, memory_gb, threads)
        if experiment.rule.needs_symmetry:
            with use_threads(threads):
                is_symmetric = not experiment.rewires and experiment.wire().is_symmetric
            experiment.rule.check_fits(is_symmetric)
        self._store(experiment, Metadata(batched=runs is not None))

    # What it is

    @property
    def topology(self) -> Topology:
        """The recipe for the connections, which another `Memory` can take."""
        return self._topology

    @property
    def rule(self) -> str | None:
        """The rule's name, or None if the weights were given."""
        return None if self._metadata.imported else self._rule.name

    @property
    def runs(self) -> int | None:
        """How many networks a batch holds, or None for one network."""
        return len(self._runs) if self._metadata.batched else None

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
        """Where it computes, and where its buffers and the tensors that it returns are."""
        return self.header.device

    @property
    def patterns(self) -> torch.Tensor:
        """What `fit` was given, as (patterns, units), in ±1 or 0/1 as it was given."""
        bits = self._stored_patterns().expand(len(self._runs), -1, -1).clamp(min=self._metadata.off)
        return (bits if self.runs else bits[0]).to(torch.get_default_dtype())

    def extra_repr(self) -> str:
        bits = self._buffers["stored_patterns"]
        wiring = [self.topology.name, *(f"{k}={v}" for k, v in self.topology.settings().items())]
        parts = [" ".join(wiring), f"{self.units} units"]
        parts.append(f"rule={self.rule}" if self.rule else "given weights")
        parts += [f"lesion={self._rule.lesion:g}"] if self._rule.lesion else []
        parts += [] if self._dynamics.follows_sign else [str(self._dynamics)]
        parts += [f"runs={self.runs}"] if self.runs else []
        load = 0 if bits is None else bits.shape[1]
        return ", ".join([*parts, f"{load} patterns", str(self.device)])

    def _repr_png_(self) -> bytes | None:
        return notebook.of_memory(self._experiment(), self._metadata.shape)

    @computes
    def __getitem__(self, index: int | slice) -> Self:
        """One network of a batch, as a memory without `runs`; or a range of them."""
        if self.runs is None:
            raise TypeError("this memory is one network; only one made with runs= has members")
        if isinstance(index, slice):
            chosen = range(self.runs)[index]
            if chosen.step != 1 or not chosen:
                raise IndexError("a slice of a memory must be one or more consecutive networks")
            members = self._experiment().members(chosen.start, chosen.stop)
            return self._copy_of(members, self._metadata)
        if not -self.runs <= operator.index(index) < self.runs:
            raise IndexError(f"there is no network {index} among {self.runs}")
        first = operator.index(index) % self.runs
        metadata = replace(self._metadata, batched=False, of_batch=True)
        return self._copy_of(self._experiment().members(first, first + 1), metadata)

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(self.runs or 1))

    # Storing, recalling and measuring

    @computes
    def fit(self, patterns: Any) -> Self:
        """Learn patterns, in place of any before. It warns if some could not be stored.

        Args:
            patterns: (P, N) values of ±1, 0/1 or booleans; pictures as (P, H, W) or (P, 1, H, W);
                a DataLoader; or a file or folder. A batch also takes (runs, P, N).
        """
        stored, metadata = self._encode(patterns)
        self._rule.check_load(stored.bits.shape[1])
        experiment = self._connections_alone()
        if experiment.rewires:
            check_batch_fits(experiment)
            experiment.connectivity = None
        elif not experiment.connectivity:
            experiment = self._experiment(wired=True)
        experiment.stored, experiment.trained = stored, None

        def fit(chunk: Experiment, _: slice) -> Experiment:
            fitted = chunk.fit(chunk.patterns)
            fitted.stored = None  # a chunk's copy of shared patterns need not outlive it
            return fitted

        load = stored.bits.shape[1]
        chunks = experiment.map_chunks(fit, lambda: experiment.bytes_per_run(load), self._memory_gb)
        fitted = chunks[0] if len(chunks) == 1 else Experiment.stack(chunks)
        fitted.stored = stored
        diagnostics.warn_of_failures(fitted, metadata.batched)
        if metadata.imported or not metadata.rule_was_named:
            metadata = replace(metadata, imported=False, rule_was_named=True)
        self._store(fitted, metadata)
        return self

    @computes
    def recall(
        self,
        probes: Any,
        seed: int = 0,
        *,
        known: Any = None,
        dynamics: str | Callable[..., Any] | None = None,
        max_sweeps: int | None = None,
        temperature: float | None = None,
        trajectory: bool = False,
        energy: bool = False,
        **keys: Any,
    ) -> Recall:
        """Let each probe settle, and say how it ended.

        Args:
            probes: Start states, with any axes before the units. For a batch, the first axis is
                the networks, or 1 to give all the same probes.
            seed: Decides the order of updates, and the noise at a temperature.
            known: Bits to hold fixed: a mask that broadcasts to the probes.
            dynamics, max_sweeps, temperature: In place of the memory's own.
            trajectory, energy: Also give these, after each pass over the units.
            keys: The arguments of your own dynamics.
        """
        check_seed(seed)
        if dynamics is not None:
            keys["dynamics"] = dynamics
        if max_sweeps is not None:
            keys["max_sweeps"] = max_sweeps
        if temperature is not None:
            keys["temperature"] = temperature
        chosen = arguments.changed_dynamics(self._dynamics, keys)
        experiment, metadata = self._experiment(), self._metadata
        experiment.dynamics, experiment.streams = chosen, Streams(seed, self._runs)
        try:
            given = EncodedPatterns.of(probes, experiment.units, "probes", metadata.off)
        except AmemError as error:
            diagnostics.advise_on_gaps(error)
            raise
        return recall(
            experiment, given, known, metadata.batched, trajectory, energy, self._memory_gb
        )

    def forward(self, probes: Any, **settings: Any) -> torch.Tensor:
        """`memory(probes)` is `memory.recall(probes).states`. No gradient flows through it."""
        return self.recall(probes, **settings).states

    @computes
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
                Patterns that are mostly off, or mostly on, need `centred=True`.
        """
        metadata = self._metadata
        if seed is None:
            seed = self.topology.seed if metadata.batched or metadata.of_batch else 0
        check_seed(seed)
        variants, has_levels = arguments.make_metrics(metrics or ["stability"], keys)
        at_load = [metric for metric in variants[0] if not metric.searches]
        load = keys.get("load", 0) if at_load else 0
        pool = None
        if patterns is not None:
            pool = EncodedPatterns.of(patterns, self.units, "patterns").bits
        self._check_metrics(variants[0], load, pool)
        uses_own = bool(at_load) and not load
        experiment = self._experiment(wired=uses_own or not self.topology.sees_patterns)
        experiment = experiment if uses_own else experiment.unfitted()
        needs_patterns = uses_own and any(metric.trains for metric in at_load)
        own_load = self._stored_patterns().shape[1] if needs_patterns else 0
        experiment.streams = Streams(seed, self._runs)
        experiment.sampler = PatternSampler(experiment.units, pool=pool)
        experiment.stored = experiment.stored if own_load else None
        fresh = BlankOverlaps.drawn_by(experiment.sampler)
        held = BlankOverlaps.of(experiment.patterns.bits) if own_load else fresh
        for metric in variants[0]:
            check_blank_states([metric], fresh if metric.searches else held)

        def evaluate(chunk: Experiment, _: slice) -> list[Columns]:
            return evaluation.evaluate(chunk.with_margins(), variants, load, memory_of)

        size = functools.partial(evaluation.bytes_per_run, experiment, variants, load or own_load)
        chunks = experiment.map_chunks(evaluate, size, self._memory_gb, per_thread=True)
        # Weights that were given took no epochs of ours.
        names = chunks[0][0].keys() - ({"epochs"} if metadata.imported and own_load else set())
        columns = {}
        for name in sorted(names):
            values = np.concatenate([np.array([t[name] for t in tables]) for tables in chunks], 1)
            values = values.swapaxes(0, 1).copy() if has_levels else values[0]
            columns[name] = self._tensor(values) if metadata.batched else values[0].tolist()
        return columns

    def _check_metrics(self, metrics: Sequence[Metric], load: int, pool: np.ndarray | None) -> None:
        """Refuse what these metrics cannot measure, and warn of a pool that they will not use."""
        for metric in metrics:
            metric.check_fits(self.topology, self._dynamics)
        check_pattern_size(load, self.units)
        if load and any(metric.trains for metric in metrics):
            self._rule.check_load(load)
        anew = [metric for metric in metrics if load or metric.searches]
        if anew and not self._metadata.rule_was_named:
            raise AmemError(
                f"{anew[0]} would train new weights, and so say nothing of those that were given; "
                "measure recall or stability, or name a rule= to measure on these connections"
            )
        if pool is not None and not anew:
            warn("patterns is not used: without load=, these metrics ask about those stored")
        if pool is not None and load > len(pool):
            raise AmemError(f"load={load} is more than the {len(pool)} patterns there are")

    # Weights in and out

    @computes
    def weights(self, dense: bool = False, *, scaled: bool = False) -> torch.Tensor:
        """(N, N), with w[i, j] from j to i: update counts, or doubles for real-valued rules.

        Args:
            dense: Give a dense tensor, not a sparse one.
            scaled: Give doubles in the units of `temperature`: counts times the rule's rate. With
                these and such `biases`, `from_weights` makes a memory that recalls as this does.
        """
        network = self._experiment().network
        wired = network.connectivity
        shape: tuple[int, ...] = (wired.batch, self.units, self.units)
        if dense:
            check_array_size(f"a dense matrix of {self.units:,} units", 8 * math.prod(shape))
        values = network.values(scaled)[0]
        ends = np.stack([*np.divmod(wired.target_rows(), self.units), wired.sources])
        first = 0 if self.runs else 1
        places, entries = (torch.from_numpy(a).to(self.device) for a in (ends[first:], values))
        matrix = torch.sparse_coo_tensor(places, entries, shape[first:], check_invariants=False)
        return matrix.to_dense() if dense else matrix.coalesce()

    @computes
    def biases(self, *, scaled: bool = False) -> torch.Tensor:
        """(N,): what each unit adds to its field, in the units of `weights`. Often all zero."""
        return self._tensor(self._experiment().network.values(scaled)[1])

    @computes
    def lesion(self, share: float, seed: int = 0) -> Self:
        """A copy with some connections cut, which keeps its patterns.

        Args:
            share: How many to cut; in pairs, where the network is symmetric.
            seed: Decides which.
        """
        check_fraction("lesion", share)
        check_seed(seed)
        experiment, rule = self._experiment(), self._rule
        none = Patterns.unpadded(np.zeros((experiment.runs, 0, self.units), np.int8))
        cut = transforms.lesioned if self._metadata.imported else rule.lesioned
        keys = Streams(seed, self._runs).keys("lesion")
        left = cut(experiment.network, experiment.stored or none, share, keys)
        # The rule takes the lesion on too, so that a search for capacity cuts as much.
        rule = replace(rule, lesion=1 - (1 - rule.lesion) * (1 - share) if rule.lesion else share)
        return self._copy_of(replace(experiment, rule=rule, trained=left), self._metadata)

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
        matrices, batched = arguments.weighted_graphs(weights)
        runs = len(matrices) if batched else None
        if settings.pop("runs", runs) != runs:
            raise AmemError("runs is set by the weights: give them as (runs, N, N)")
        memory = cls(GivenGraph(given=matrices[0]), runs=runs, **settings)
        return memory._import(matrices, biases, 1.0, patterns, "rule" in settings)

    @classmethod
    def from_networkx(cls, graph: "nx.Graph", patterns: Any = None, **settings: Any) -> Self:
        """As `Memory(graph)`, but edges that all have a `weight` bring it along, ready to recall.

        Args:
            graph: Its nodes may all have a `bias` too.
            patterns, settings: As for `from_weights`.
        """
        memory = cls(graph, **settings)
        data = cast(FixedGraph, memory.topology).data
        if data.weights is None:
            if patterns is not None:
                raise AmemError("not every edge has a weight; to learn the patterns, call fit()")
            return memory
        biases, rate = graphs.biases_in(graph), graphs.rate_in(graph)
        weighted = [data] * (memory.runs or 1)
        return memory._import(weighted, biases, rate, patterns, "rule" in settings)

    def _import(
        self,
        weighted: Sequence[GraphData],
        biases: Any,
        rate: float,
        patterns: Any,
        rule_was_named: bool,
    ) -> Self:
        """Take each network's connections and weights from a graph."""
        for key in self._rule.settings().keys() & Rule.declared() | self.topology.settings().keys():
            raise AmemError(
                f"{key} does not apply to weights that are given; for a lesion, call lesion()"
            )
        biases = arguments.checked_biases(biases, len(weighted), self.units)
        stored, metadata = (None, self._metadata) if patterns is None else self._encode(patterns)
        wired = Connectivity.stack(
            [Connectivity(self.units, g.offsets, g.sources) for g in weighted]
        )
        network = quantize(wired, np.concatenate([cast(Any, g.weights) for g in weighted]), biases)
        network = replace(network, rates=np.full(wired.batch, float(rate)))
        experiment = replace(self._experiment(), connectivity=wired, stored=stored, trained=network)
        self._store(experiment, replace(metadata, imported=True, rule_was_named=rule_was_named))
        return self

    @computes
    def to_networkx(self) -> "nx.DiGraph":
        """With `weight` on the edges once fitted, and `pos`, `name` and `bias` on the nodes."""
        if self.runs:
            raise AmemError("a graph is one network; take memory[0].to_networkx()")
        return graphs.to_networkx(self._experiment(wired=True))

    @computes
    def save(self, path: PathLike) -> None:
        """Write one file, atomically."""
        experiment = self._experiment(wired=not self.topology.sees_patterns)
        storage.save(experiment, self._metadata, Path(path))

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        backend: str = "auto",
        device: Device = "cpu",
        memory_gb: float = 2,
        threads: int | None = None,
        rule: str | Callable[..., Any] | None = None,
        dynamics: str | Callable[..., Any] | None = None,
    ) -> Self:
        """Open a saved memory. This runs no code that the file names.

        Args:
            path: What `save` wrote.
            backend, device, memory_gb, threads: As for `Memory`.
            rule: Your own rule again, if the memory is to learn more. Recall does not need it.
            dynamics: Your own dynamics again, if the memory has one.
        """
        experiment, metadata = storage.load(Path(path), get_backend(backend, device))
        for saved, given in ((experiment.rule, rule), (experiment.dynamics, dynamics)):
            if given is None:
                continue
            if not isinstance(saved, Custom):
                kind = f"not a user's {saved.group}"
                raise AmemError(f"this memory has {saved}, {kind}, so it takes no other")
            setattr(experiment, saved.group, saved.with_function(given))
        memory = cls._empty(backend, memory_gb, threads)
        memory._store(experiment, metadata)
        return memory

    def _encode(self, patterns: Any) -> tuple[Patterns, Metadata]:
        """Each network's patterns, and the metadata with the form in which they were given."""
        given = EncodedPatterns.of(patterns, self.units, "patterns")
        batched = self._metadata.batched
        given = given if batched else given.for_one_network()
        diagnostics.warn_of_odd_picture(given.shape, given.axes, self.topology)
        metadata = self._metadata
        if (metadata.off, metadata.shape) != (given.off, given.row_shape):
            metadata = replace(metadata, off=given.off, shape=given.row_shape)
        return given.as_patterns(len(self._runs), batched), metadata

    def _stored_patterns(self) -> torch.Tensor:
        if (bits := self._buffers["stored_patterns"]) is None:
            remedy = "give them as patterns=" if self._metadata.imported else "call fit() first"
            raise AmemError(f"this memory holds no patterns: {remedy}")
        return bits

    def _tensor(self, by_network: np.ndarray) -> torch.Tensor:
        return torch.tensor(by_network if self.runs else by_network[0], device=self.device)

    def to(self, *inputs: Any, **keys: Any) -> Self:
        """Move to a device, in place, as any torch module does. The buffers keep their types."""
        if isinstance(keys.get("device"), Device):
            keys["device"] = self._backend_after_move(keys["device"]).device
        elif inputs and isinstance(inputs[0], Device):
            inputs = (self._backend_after_move(inputs[0]).device, *inputs[1:])
        return super().to(*inputs, **keys)


def memory_of(experiment: Experiment) -> Memory:
    """A batch that holds a copy of these fitted runs: what a user's metric is handed."""
    topology = replace(experiment.topology.pinned(), seed=cast(int, experiment.streams.seed))
    memory = Memory._empty(experiment.backend.name, 2, None)
    memory._store(replace(experiment, topology=topology), Metadata(batched=True), copy=True)
    return memory

"""A memory's state as named arrays: its buffers, and so its `state_dict`.

`arrays_of` takes an `Experiment` apart, and `with_arrays` makes one that reads the same memory.
`header` holds all that is no array, as JSON, so that the arrays alone restore a memory.
"""

import dataclasses
import json
import operator
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from amem_torch.backends.base import Backend
from amem_torch.core.components import Component
from amem_torch.core.custom import Custom, UserFunction
from amem_torch.core.network import Array, Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns, PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.dynamics.base import Dynamics
from amem_torch.dynamics.custom import CustomDynamics
from amem_torch.errors import AmemError, warn
from amem_torch.experiment import Experiment
from amem_torch.io import GraphData
from amem_torch.rules.base import Rule
from amem_torch.rules.custom import CustomRule
from amem_torch.topologies.base import Topology
from amem_torch.topologies.graphs import FixedGraph, GivenGraph
from amem_torch.version import __version__

FORMAT = ("amem-torch state_dict", 1)
# docs/library.md gives the shape and meaning of each. Those that a memory lacks are None.
WIRING = ("offsets", "sources", "intact_offsets", "intact_sources", "run_positions", "moved")
_OF_NETWORK = {"edge_weights": "weights", "unit_biases": "biases"}
_OF_NETWORK |= {name: name for name in ("steps", "rates", "margins", "epochs", "ranks")}
_OF_UNITS = ("biases", "ranks")
LEARNED = (*_OF_NETWORK, "stored_patterns")
NAMES = (*WIRING, *LEARNED, "positions", "header")

Arrays = Mapping[str, Array]
# The connectivity as it was built, and what any lesion has left of it.
Wiring = tuple[Connectivity, Connectivity]


@dataclass(frozen=True)
class Metadata:
    """How a memory came to be, and how it answers. The fields are keys of the header."""

    batched: bool = False  # tensors have a leading axis of networks
    of_batch: bool = False  # it is one network that was taken from a batch
    imported: bool = False  # the weights came from outside, and not from the rule
    rule_was_named: bool = True  # so it may be used to train on imported connections
    off: int = -1  # how the user wrote the patterns' off bits
    shape: Sequence[int] = ()  # of one pattern, as the user gave it

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> "Metadata":
        """Build from a dictionary that may hold other keys too, and may lack some."""
        names = (each.name for each in dataclasses.fields(cls))
        return cls(**{name: values[name] for name in names if name in values})


def empty_experiment(
    topology: Topology, rule: Rule, dynamics: Dynamics, backend: Backend, runs: Sequence[int]
) -> Experiment:
    """These runs of a memory, with nothing built. They draw from the topology's seed."""
    streams, sampler = Streams(topology.seed, runs), PatternSampler(topology.units)
    return Experiment(topology, rule, dynamics, backend, streams, sampler)


def arrays_of(experiment: Experiment) -> dict[str, Array]:
    """An array or None for each of NAMES, sharing memory with the experiment. `header` is None."""
    arrays: dict[str, Array] = dict.fromkeys(NAMES)
    if intact := experiment.connectivity:
        left = experiment.connections
        arrays |= {"offsets": left.offsets, "sources": left.sources}
        arrays |= {"run_positions": intact.positions, "moved": intact.moved}
        if len(left.sources) < len(intact.sources):
            arrays |= {"intact_offsets": intact.offsets, "intact_sources": intact.sources}
    if experiment.trained:
        arrays |= {name: getattr(experiment.trained, field) for name, field in _OF_NETWORK.items()}
    if experiment.stored:
        bits = experiment.stored.bits
        arrays["stored_patterns"] = bits[:1] if bits.strides[0] == 0 else bits
    if isinstance(experiment.topology, FixedGraph):
        arrays["positions"] = experiment.topology.layout
    return arrays


class Header:
    """What the buffer `header` says. To encode it takes long, above all with a graph's labels."""

    def __init__(self, experiment: Experiment, metadata: Metadata, arrays: Arrays) -> None:
        self._parts, self._values = self._content(experiment, metadata, arrays)
        # Without this list, a checkpoint that had lost its biases would pass for one that has none.
        listed = {"buffers": self._values[0]}
        self.encoded = encode_header(header_of(experiment, metadata) | listed, FORMAT)

    def holds_for(self, experiment: Experiment, metadata: Metadata, arrays: Arrays) -> bool:
        parts, values = self._content(experiment, metadata, arrays)
        return all(map(operator.is_, parts, self._parts)) and values == self._values

    @staticmethod
    def _content(experiment: Experiment, metadata: Metadata, arrays: Arrays) -> tuple[Any, Any]:
        """The components, which are frozen, and the rest."""
        names = [name for name, array in arrays.items() if array is not None]
        parts = (experiment.topology, experiment.rule, experiment.dynamics)
        return parts, (names, experiment.streams.runs, metadata)


def wiring_in(arrays: Arrays, runs: int, units: int) -> Wiring | None:
    """The connectivities that the arrays hold. Kernels trust indices, so those are checked here."""
    if arrays.get("offsets") is None:
        return None
    host = {name: on_host(a) for name in WIRING if (a := arrays.get(name)) is not None}
    positions, moved = host.get("run_positions"), host.get("moved")
    require(positions is None or positions.shape[:-1] == (runs, units))
    require(moved is None or moved.shape == (runs,))

    def checked(prefix: str) -> Connectivity:
        offsets, sources = (np.ascontiguousarray(host[prefix + name]) for name in WIRING[:2])
        require(offsets.dtype.kind == "i" and offsets.shape == (runs * units + 1,))
        require(offsets[0] == 0 and np.diff(offsets).min() >= 0)
        require(sources.dtype == np.int32 and sources.shape == (offsets[-1],))
        require(sources.view(np.uint32).max(initial=0) < units)
        return Connectivity(units, offsets, sources, positions, moved)

    left = checked("")
    return checked("intact_") if "intact_offsets" in host else left, left


def with_arrays(experiment: Experiment, arrays: Arrays, wiring: Wiring | None) -> Experiment:
    """Give an empty experiment this wiring, and views of these weights and patterns."""
    runs, units = experiment.runs, experiment.units
    if (bits := arrays.get("stored_patterns")) is not None:
        bits = _contiguous(bits)
        require(bits.dtype == np.int8 and bits.ndim == 3 and bits.shape[2] == units)
        experiment.stored = Patterns.unpadded(for_each_run(bits, runs))
    if not wiring:
        return experiment
    experiment.connectivity = wiring[0]
    if (weights := arrays.get("edge_weights")) is not None:
        # A backend with a device of its own reads the weights there.
        weights = _contiguous(weights) if experiment.backend.name == "cpu" else weights
        require(weights.shape == wiring[1].sources.shape)
        require(str(weights.dtype).removeprefix("torch.") in ("int32", "int64"))
        fields: dict[str, Any] = {"weights": weights, "epochs": None}
        for name, field in _OF_NETWORK.items():
            if field != "weights" and (array := arrays.get(name)) is not None:
                require(array.shape == ((runs, units) if field in _OF_UNITS else (runs,)))
                fields[field] = _contiguous(array)
        require("biases" not in fields or fields["biases"].dtype == np.int64)
        experiment.trained = Network(wiring[1], min_margins=None, **fields)
    return experiment


def for_each_run(bits: np.ndarray, runs: int) -> np.ndarray:
    """(runs, rows, units), from that or from (1, rows, units), which all then share."""
    return bits if len(bits) == runs else np.broadcast_to(bits, (runs, *bits.shape[1:]))


def _contiguous(array: Array) -> np.ndarray:
    return np.ascontiguousarray(on_host(array))


def restore(
    header: Mapping[str, Any], arrays: Arrays, backend: Backend
) -> tuple[Experiment, Metadata]:
    """A whole memory from stored arrays. This imports no code that the header names."""
    settings, labels, runs = header["settings"], header["labels"], header["runs"]
    if labels is None:
        topology = Topology.named(settings["topology"]).pick(settings, seed=header["seed"])
        wiring = wiring_in(arrays, len(runs), topology.units)
    else:
        wiring = wiring_in(arrays, len(runs), len(labels))
        topology = _first_graph(header, arrays, wiring)
    rule = _component(header, Rule, CustomRule)
    dynamics = _component(header, Dynamics, CustomDynamics)
    empty = empty_experiment(topology, rule, dynamics, backend, runs)
    restored = with_arrays(empty, arrays, wiring)
    require(restored.stored is None or (abs(restored.stored.bits) == 1).all())
    return restored, Metadata.pick(header)


def require(condition: Any) -> None:
    """Raise the ValueError that `refusing_damage` turns into a message."""
    if not condition:
        raise ValueError


@contextmanager
def refusing_damage(message: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn these errors, and those that wrong arrays or a wrong header cause, into one line."""
    errors += (LookupError, TypeError, ValueError)
    try:
        yield
    except AmemError:
        raise
    except errors:
        raise AmemError(message) from None


def header_of(experiment: Experiment, metadata: Metadata) -> dict[str, Any]:
    """The settings, in the types of JSON."""
    topology, settings, functions = experiment.topology, {}, {}
    for part in (topology, experiment.rule, experiment.dynamics):
        settings[part.group] = part.name
        settings |= {k: v for k, v in part.settings().items() if k in part.declared()}
        if part is not topology:
            own = [part.function.digest, part.arguments] if isinstance(part, Custom) else None
            functions[f"own_{part.group}"] = own
    header = {"settings": settings, "seed": topology.seed, "runs": list(experiment.streams.runs)}
    graph = {"labels": _storable_labels(topology)[0], "names": topology.names}
    return header | functions | graph | vars(metadata)


def encode_header(header: Mapping[str, Any], form: tuple[str, int]) -> np.ndarray:
    """uint8: the header as JSON, under a format's name and version."""
    stamp = {"format": form[0], "version": form[1], "package_version": __version__}
    text = json.dumps(stamp | dict(header), default=lambda number: number.item())
    return np.frombuffer(bytearray(text.encode()), np.uint8)


def decode_header(encoded: Array, form: tuple[str, int], source: str) -> dict[str, Any]:
    """Undo `encode_header`, unless the version is newer than that of `form`."""
    header = json.loads(on_host(encoded).tobytes())
    require(header["format"] == form[0])
    if header["version"] > form[1]:
        raise AmemError(
            f"{source} is in {form[0].removeprefix('amem-torch ')} format {header['version']}, "
            f"but this version reads up to {form[1]}; upgrade amem-torch"
        )
    return header


def warn_of_lost_labels(topology: Topology) -> None:
    """Warn if some labels will not come back from a header as they are."""
    if kinds := _storable_labels(topology)[1]:
        warn(f"node labels of type {', '.join(sorted(kinds))} are saved as text")


def _storable_labels(topology: Topology) -> tuple[list[Any] | None, set[str]]:
    """A graph's labels for JSON, and the names of the types that had to become text."""
    kinds: set[str] = set()
    if not isinstance(topology, FixedGraph):
        return None, kinds

    def storable(label: Any) -> Any:
        label = label.item() if isinstance(label, np.generic) else label
        if isinstance(label, tuple):
            return [storable(part) for part in label]
        if label is None or isinstance(label, str | int | float):
            return label
        kinds.add(type(label).__name__)
        return repr(label)

    stored = [storable(label) for label in topology.labels]
    if kinds and len(set(map(_label, stored))) < len(stored):
        stored = [[label, unit] for unit, label in enumerate(stored)]
    return stored, kinds


def _label(stored: Any) -> Hashable:
    return tuple(map(_label, stored)) if isinstance(stored, list) else stored


def _first_graph(header: Mapping[str, Any], arrays: Arrays, wiring: Wiring | None) -> Topology:
    """The topology of a memory on a graph: its first network, before any lesion."""
    if wiring is None:
        raise ValueError
    labels, first = list(map(_label, header["labels"])), wiring[0].member(0)
    positions = None if arrays.get("positions") is None else on_host(arrays["positions"])
    require(positions is None or positions.shape[:-1] == (len(labels),))
    graph = GraphData(labels, first.offsets, first.sources, None, positions, header["names"])
    settings = header["settings"]
    return GivenGraph.pick(settings, seed=header["seed"], given=graph, called=settings["topology"])


def _component(header: Mapping[str, Any], kind: type[Component], custom: type[Custom]) -> Any:
    """The rule or the dynamics. A user's comes without its function."""
    settings = header["settings"]
    if (own := header.get(f"own_{kind.group}")) is None:
        return kind.named(settings[kind.group]).pick(settings)
    function = UserFunction(kind.group, settings[kind.group], own[0])
    return custom.pick(settings, function=function, arguments=tuple(map(tuple, own[1])))

"""The memory file: a NumPy zip archive of plain arrays and a JSON header, with no pickle."""

import dataclasses
import json
import warnings
import zipfile
import zlib
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from amem_torch.backends.selection import get_backend
from amem_torch.core.custom import UserFunction
from amem_torch.core.network import Connectivity, Network
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError, AmemWarning
from amem_torch.io import GraphData
from amem_torch.memory.contents import Contents
from amem_torch.rules.base import Rule, TrainingProblem
from amem_torch.rules.custom import CustomRule
from amem_torch.topologies.base import Topology
from amem_torch.topologies.graphs import FixedGraph, GivenGraph
from amem_torch.utils.checks import check_array_size
from amem_torch.utils.files import replacing
from amem_torch.version import __version__

FORMAT_NAME, FORMAT_VERSION = "amem-torch memory", 2
_OF_UNITS, _OF_NETWORKS = ("lowest", "ranks", "biases"), ("epochs", "steps", "rates", "margins")
_TRAINED_ARRAYS = ("weights", *_OF_UNITS, *_OF_NETWORKS)
_FIELDS = {"lowest": "min_margins"}
_FLAGS = ("batched", "of_batch", "imported", "rule_was_named", "off")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, OSError)


def save(contents: Contents, path: Path) -> None:
    with replacing(path) as file:
        write(contents, file)


def write(contents: Contents, file: IO[bytes]) -> None:
    topology, rule, network = contents.topology, contents.rule, contents.network
    is_graph = isinstance(topology, FixedGraph)
    settings = {"topology": topology.name, "rule": rule.name} | contents.dynamics.settings()
    for choice in (topology, rule):
        settings |= {k: v for k, v in choice.settings().items() if k in choice.declared()}
    header = {
        "format": FORMAT_NAME,
        "version": FORMAT_VERSION,
        "package_version": __version__,
        "settings": settings,
        "own_rule": [rule.function.digest, rule.arguments]
        if isinstance(rule, CustomRule)
        else None,
        "seed": topology.seed,
        "runs": list(contents.runs),
        "labels": _storable_labels(topology.labels) if is_graph else None,
        "names": topology.names,
    } | {name: getattr(contents, name) for name in _FLAGS}
    text = json.dumps(header, default=lambda number: number.item())
    arrays: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8)}
    if contents.connectivity or not topology.sees_patterns:
        wired = contents.wired()
        arrays |= {"offsets": wired.offsets, "sources": wired.sources}
        arrays |= {"own_positions": wired.positions, "moved": wired.moved}
        if network and len(network.connectivity.sources) < len(wired.sources):
            left = network.connectivity
            arrays |= {"left_offsets": left.offsets, "left_sources": left.sources}
    arrays |= {n: getattr(network, _FIELDS.get(n, n), None) for n in _TRAINED_ARRAYS}
    if (patterns := contents.patterns) is not None:
        is_shared = patterns.strides[0] == 0 or len(patterns) == 1
        arrays["patterns"] = np.packbits((patterns[0] if is_shared else patterns) > 0, axis=-1)
    arrays["positions"] = topology.layout if is_graph else None
    np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


def _storable_labels(labels: Sequence[Hashable]) -> list[Any]:
    others = set()

    def storable(label: Any) -> Any:
        label = label.item() if isinstance(label, np.generic) else label
        if isinstance(label, tuple):
            return [storable(part) for part in label]
        if label is None or isinstance(label, str | int | float):
            return label
        others.add(type(label).__name__)
        return repr(label)

    stored = [storable(label) for label in labels]
    if others:
        message = f"node labels of type {', '.join(sorted(others))} are saved as text"
        warnings.warn(message, AmemWarning, stacklevel=5)
        if len(set(map(_label, stored))) < len(stored):
            return [[label, unit] for unit, label in enumerate(stored)]
    return stored


def _label(stored: Any) -> Hashable:
    return tuple(map(_label, stored)) if isinstance(stored, list) else stored


def load(path: Path) -> Contents:
    if not path.is_file():
        raise AmemError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    with path.open("rb") as file:
        return read(file, str(path))


def read(file: IO[bytes], name: str) -> Contents:
    try:
        with zipfile.ZipFile(file) as members:
            check_array_size(name, sum(part.file_size for part in members.infolist()))
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            _require(header["format"] == FORMAT_NAME)
            if header["version"] > FORMAT_VERSION:
                raise AmemError(
                    f"{name} is in memory format {header['version']}, but this version reads "
                    f"up to {FORMAT_VERSION}; upgrade amem-torch"
                )
            arrays = dict(archive)
        return (
            _from_format_1(header, arrays) if header["version"] == 1 else _contents(header, arrays)
        )
    except AmemError:
        raise
    except (*_DAMAGE, NotImplementedError, RuntimeError):
        raise AmemError(f"{name} is truncated, damaged or not a saved memory") from None


def with_function(saved: Rule, given: Any) -> Rule:
    """Hand a user's rule its function back."""
    if not isinstance(saved, CustomRule):
        raise AmemError(f"this memory has {saved}, not a user's rule, so it takes no other")
    function = UserFunction.of(saved.group, given)
    if function.digest != saved.function.digest:
        message = f"{function} is not the code that made these weights, or it has been edited"
        warnings.warn(message, AmemWarning, stacklevel=3)
    return dataclasses.replace(saved, function=function)


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError


def _network(units: int, count: int, offsets: np.ndarray, sources: np.ndarray) -> Connectivity:
    """The kernels do not check their indices, so a file's are checked here."""
    _require(offsets.dtype.kind == "i" and offsets.shape == (count * units + 1,))
    _require(offsets[0] == 0 and sources.dtype == np.int32 and sources.shape == (offsets[-1],))
    _require(np.diff(offsets).min() >= 0 and sources.min(initial=0) >= 0)
    _require(sources.max(initial=0) < units)
    return Connectivity(units, offsets.astype(np.int64), sources)


def _topology(header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Topology:
    settings = header["settings"]
    if header["labels"] is None:
        return Topology.named(settings["topology"]).pick(settings, seed=header["seed"])
    labels, positions = [_label(label) for label in header["labels"]], arrays.get("positions")
    _require(positions is None or positions.shape[:-1] == (len(labels),))
    offsets = arrays["offsets"][: len(labels) + 1]
    wiring = (offsets, arrays["sources"][: offsets[-1]])
    graph = GraphData(labels, *wiring, None, positions, header["names"])
    return GivenGraph.pick(settings, seed=header["seed"], given=graph, called=settings["topology"])


def _rule(header: dict[str, Any]) -> Rule:
    settings = header["settings"]
    if header["own_rule"] is None:
        return Rule.named(settings["rule"]).pick(settings)
    digest, arguments = header["own_rule"]
    function = UserFunction(Rule.group, settings["rule"], digest)
    return CustomRule.pick(settings, function=function, arguments=tuple(map(tuple, arguments)))


def _contents(header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Contents:
    choices = (_topology(header, arrays), _rule(header), Dynamics.pick(header["settings"]))
    contents = Contents(*choices, header["runs"], **{name: header[name] for name in _FLAGS})
    units, count = contents.topology.units, len(contents.runs)
    if "offsets" in arrays:
        positions, moved = arrays.get("own_positions"), arrays.get("moved")
        _require(positions is None or positions.shape[:-1] == (count, units))
        wired = _network(units, count, arrays["offsets"], arrays["sources"])
        contents.connectivity = dataclasses.replace(wired, positions=positions, moved=moved)
    if "weights" in arrays:
        contents.network = _trained(contents.wired(), arrays)
    if "patterns" in arrays:
        _require(arrays["patterns"].shape[-1] == -(-units // 8))
        bits = np.unpackbits(arrays["patterns"], -1, units).astype(np.int8) * 2 - 1
        contents.patterns = np.broadcast_to(bits, (count, *bits.shape[-2:]))
    return contents


def _trained(connectivity: Connectivity, arrays: Mapping[str, np.ndarray]) -> Network:
    units, count = connectivity.units, connectivity.batch
    if "left_offsets" in arrays:
        left = _network(units, count, arrays["left_offsets"], arrays["left_sources"])
        connectivity = dataclasses.replace(connectivity, offsets=left.offsets, sources=left.sources)
    own = {name: arrays[name] for name in arrays.keys() & _TRAINED_ARRAYS}
    _require(own["weights"].dtype in (np.int32, np.int64))
    _require(own["weights"].shape == connectivity.sources.shape)
    _require(all(own[name].shape == (count, units) for name in own.keys() & _OF_UNITS))
    _require(all(own[name].shape == (count,) for name in own.keys() & _OF_NETWORKS))
    return Network(connectivity, **{_FIELDS.get(n, n): a for n, a in own.items()})


def _from_format_1(header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Contents:
    """One network without biases, whose rule says what its weights are worth."""
    imported = "weights" in arrays and "patterns" not in arrays
    flags = {"batched": False, "of_batch": False, "imported": imported}
    newer = {"runs": [0], "own_rule": None, "names": None, "rule_was_named": not imported}
    contents = _contents(header | flags | newer, arrays)
    if network := contents.network:
        if not imported:
            connectivity, patterns = network.connectivity, contents.held_patterns()
            sizes = (connectivity.units, connectivity.mean_degrees)
            problem = TrainingProblem(
                get_backend("cpu"), connectivity, patterns, *sizes, None, False
            )
            network = contents.rule.scaled(network, problem)
        contents.network = dataclasses.replace(network, steps=np.array([float(header["step"])]))
    return contents

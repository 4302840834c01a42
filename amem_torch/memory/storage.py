"""The memory file, and the migrations from what earlier releases stored.

The file is a NumPy zip archive of plain arrays and a JSON header, with no pickle.
"""

import dataclasses
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from amem_torch.backends.base import Backend
from amem_torch.core.network import Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.experiment import Experiment
from amem_torch.memory import state
from amem_torch.memory.state import Metadata
from amem_torch.rules.base import Rule, TrainingProblem
from amem_torch.topologies.base import Topology
from amem_torch.topologies.graphs import GivenGraph
from amem_torch.utils.checks import check_array_size
from amem_torch.utils.files import replacing

FORMAT = ("amem-torch memory", 2)
# The file's names for the arrays of state.py, where they differ.
_NAMES = {"edge_weights": "weights", "unit_biases": "biases", "run_positions": "own_positions"}
_NAMES_IF_LESIONED = _NAMES | {"offsets": "left_offsets", "sources": "left_sources"}
_NAMES_IF_LESIONED |= {"intact_offsets": "offsets", "intact_sources": "sources"}
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


def save(experiment: Experiment, metadata: Metadata, path: Path) -> None:
    """Write the file, atomically."""
    state.warn_of_lost_labels(experiment.topology)
    named = state.arrays_of(experiment)
    names = _NAMES if named["intact_offsets"] is None else _NAMES_IF_LESIONED
    arrays: Any = {names.get(n, n): on_host(a) for n, a in named.items() if a is not None}
    arrays["header"] = state.encode_header(state.header_of(experiment, metadata), FORMAT)
    if (bits := arrays.pop("stored_patterns", None)) is not None:
        arrays["patterns"] = np.packbits((bits[0] if len(bits) == 1 else bits) > 0, axis=-1)
    if experiment.trained:
        lowest = experiment.with_margins().network.min_margins
        shape = (experiment.runs, experiment.topology.units)
        arrays["lowest"] = np.zeros(shape, np.int64) if lowest is None else lowest
    with replacing(path) as file:
        np.savez(file, **arrays)


def load(path: Path, backend: Backend) -> tuple[Experiment, Metadata]:
    """`read`, from a path."""
    if not path.is_file():
        raise AmemError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    with path.open("rb") as file:
        return read(file, str(path), backend)


def read(file: IO[bytes], source: str, backend: Backend) -> tuple[Experiment, Metadata]:
    """The memory in a file of any version. `source` names the file in errors."""
    refusal = f"{source} is truncated, damaged or not a saved memory"
    with state.refusing_damage(refusal, *_ZIP_ERRORS):
        with zipfile.ZipFile(file) as members:
            check_array_size(source, sum(part.file_size for part in members.infolist()))
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = state.decode_header(archive["header"], FORMAT, source)
            arrays = dict(archive)
        names = _NAMES_IF_LESIONED if "left_offsets" in arrays else _NAMES
        ours = {theirs: name for name, theirs in names.items()}
        arrays = {ours.get(name, name): array for name, array in arrays.items()}
        if (packed := arrays.get("patterns")) is not None:
            settings, units = header["settings"], len(header["labels"] or ())
            units = units or Topology.named(settings["topology"]).pick(settings).units
            state.require(packed.shape[-1] == -(-units // 8))
            bits = np.unpackbits(packed, -1, units).astype(np.int8) * 2 - 1
            arrays["stored_patterns"] = bits.reshape(-1, *bits.shape[-2:])
        if header["version"] == 1:
            return _from_format_1(header, arrays, backend)
        return state.restore(header, arrays, backend)


def _from_format_1(
    header: dict[str, Any], arrays: Mapping[str, np.ndarray], backend: Backend
) -> tuple[Experiment, Metadata]:
    """One network without biases, whose rule says what its weights are worth."""
    imported = "edge_weights" in arrays and "patterns" not in arrays
    experiment, metadata = state.restore(header | _format_1_flags(imported), arrays, backend)
    return _with_format_1_scales(experiment, header.get("step", 1)), metadata


def _format_1_flags(imported: bool) -> dict[str, Any]:
    """The keys of a header that format 1 lacks."""
    return {"runs": [0], "names": None, "imported": imported, "rule_was_named": not imported}


def _with_format_1_scales(experiment: Experiment, step: float) -> Experiment:
    """Fill in the rates and margins, which format 1 left to the rule, and the weight of a step."""
    if (network := experiment.trained) is None:
        return experiment
    if experiment.stored:
        wired = network.connectivity
        inputs = (wired, experiment.stored, wired.units, wired.mean_degrees, None, False)
        network = experiment.rule.scaled(network, TrainingProblem(experiment.backend, *inputs))
    network = dataclasses.replace(network, steps=np.array([float(step)]))
    return dataclasses.replace(experiment, trained=network)


def from_pickle(contents: Any, backend: Backend) -> tuple[Experiment, Metadata]:
    """From the `_contents` of a memory that was pickled before it had buffers; see legacy.py."""

    def connectivity(record: Any) -> Connectivity:
        names = {each.name for each in dataclasses.fields(Connectivity)}
        return Connectivity(**{name: a for name, a in vars(record).items() if name in names})

    old, topology, trained = vars(contents), contents.topology, contents.trained
    if is_format_1 := "learning" in old:
        imported = trained is not None and contents.patterns is None
        rule = Rule.named(contents.learning.rule).pick(vars(contents.learning))
        old = old | _format_1_flags(imported) | {"rule": rule}
    dynamics = Dynamics.named(contents.dynamics.dynamics).pick(vars(contents.dynamics))
    experiment = state.empty_experiment(topology, old["rule"], dynamics, backend, old["runs"])
    if wired := contents.network or (trained and trained.network):
        experiment.connectivity = connectivity(wired)
    if (bits := contents.patterns) is not None:
        experiment.stored = Patterns.unpadded(on_host(bits)[None] if is_format_1 else bits)
    if trained:
        arrays = {name: a for name, a in vars(trained).items() if name not in ("network", "lowest")}
        experiment.trained = Network(connectivity(trained.network), min_margins=None, **arrays)
    if is_format_1:
        experiment = _with_format_1_scales(experiment, contents.step)
    return experiment, Metadata.pick(old)


class PickledTopology:
    """A topology that was pickled in the time of format 1. On loading it becomes today's."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        wiring = vars(old["wiring"])
        topology: Topology
        if old["graph"]:
            topology = GivenGraph(given=old["graph"], called=wiring["topology"], seed=old["seed"])
        else:
            topology = Topology.named(wiring["topology"]).pick(wiring, seed=old["seed"])
        self.__dict__.update(vars(topology))
        self.__class__ = type(topology)  # type: ignore[assignment]

"""`Memory.recall`: run the dynamics on a user's probes, and say how each one ended."""

import dataclasses
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from amem_torch.backends.base import Probes, RecallJob
from amem_torch.core.network import Network
from amem_torch.errors import AmemError
from amem_torch.experiment import Experiment
from amem_torch.io.arrays import without_tensors
from amem_torch.memory import notebook
from amem_torch.memory.encoding import EncodedPatterns
from amem_torch.memory.outcomes import OUTCOMES, classify
from amem_torch.utils.checks import MAX_ARRAY_BYTES, check_array_size, check_fits_memory
from amem_torch.utils.lazy import scipy
from amem_torch.utils.machine import available_memory


@dataclass(frozen=True, eq=False)
class Recall:
    """What `Memory.recall` found. Below, "axes" are the probes' own, less those of the units.

    Attributes:
        states: Where the probes ended, in their own shape, type and coding.
        sweeps: (axes) How many passes over the units changed the state.
        outcome: A list of the same shape, of "stored", "inverse", "spurious" (at rest on no
            pattern), "fixed" (at rest, in a memory that was given no patterns), "cycle" and "cap".
        pattern: (axes) Which pattern, for "stored" and "inverse"; otherwise -1.
        period: (axes) 1 at rest, the number of states in a cycle, or 0 at the cap. Only
            synchronous recall without a temperature finds cycles.
        trajectory: On request, the probes and then their states after each pass.
        energy: On request, (steps of the trajectory, axes): -½ Σ w_ij s_i s_j - Σ b_i s_i.
        mean_states: At a temperature, each unit's mean state from -1 to 1, over the last quarter
            of the passes.
    """

    states: torch.Tensor
    sweeps: torch.Tensor
    outcome: list[Any]
    pattern: torch.Tensor
    trajectory: torch.Tensor | None = None
    energy: torch.Tensor | None = None
    mean_states: torch.Tensor | None = None
    # For a notebook: the probes and their ends as rows of ±1, and the shape of one.
    _shown: Any = field(default=None, repr=False)
    period: torch.Tensor | None = None

    def _repr_png_(self) -> bytes | None:
        return None if self._shown is None else notebook.of_recall(*self._shown)


def recall(
    experiment: Experiment,
    given: EncodedPatterns,
    known: Any,
    batched: bool,
    trajectory: bool,
    energy: bool,
    memory_gb: float,
) -> Recall:
    """Recall in chunks of runs, and give the results the shape and coding of the probes."""
    runs, dynamics = experiment.runs, experiment.dynamics
    given = given if batched else given.for_one_network()
    starts = given.by_run(runs, "probes") if batched else given.bits[None]
    axes, shape = given.axes or (1,), given.shape
    if batched:
        axes, shape = (runs, *axes[1:]), (runs, *shape[bool(given.axes) :])
    size = starts.size * given.dtype.itemsize
    check_fits_memory(f"the states of {math.prod(axes):,} probes", size)
    limit = None
    if trajectory or energy:
        limit = _TrajectoryLimit(starts.shape, 1 + trajectory * given.dtype.itemsize)
        experiment = limit.applied_to(experiment)
    clamp_mask = None
    if known is not None:
        clamp_mask = _clamp_mask(_in_whole_rows(known, shape, given.row_shape), axes, starts.shape)

    def recall_chunk(chunk: Experiment, part: slice) -> dict[str, np.ndarray]:
        mask = None if clamp_mask is None else _for_kernels(clamp_mask[part])
        counts = np.array([starts.shape[1]] * chunk.runs, np.int64)
        probes = Probes(_for_kernels(starts[part]), counts, chunk.streams.keys("order"), mask)
        return _recall_chunk(chunk, probes, limit, energy)

    parts = experiment.map_chunks(
        recall_chunk, lambda: experiment.bytes_per_run(starts.shape[1]), memory_gb
    )
    found, device = parts[0] if len(parts) == 1 else _joined(parts), experiment.backend.device
    path = found["path"]
    ends, mean_states = path[-1], None

    def tensor(name: str, shape: tuple[int, ...]) -> torch.Tensor:
        on_cpu = torch.from_numpy(found[name].reshape(shape))
        return on_cpu if device == "cpu" else on_cpu.to(device)

    if dynamics.temperature:
        mean_states = tensor("totals", shape) / dynamics.averaged_sweeps
    return Recall(
        given.decode(ends, shape, device),
        tensor("sweeps", axes),
        OUTCOMES.take(found["outcome"].reshape(axes)).tolist(),
        tensor("pattern", axes),
        given.decode(path, (len(path), *shape), device) if trajectory else None,
        tensor("energy", (len(path), *axes)) if energy else None,
        mean_states,
        (starts[0], ends[0], given.row_shape),
        tensor("periods", axes),
    )


def _for_kernels(array: np.ndarray) -> np.ndarray:
    """Contiguous and writable, which what is broadcast is not."""
    return array if array.flags.carray else array.copy()


def _joined(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The results of several chunks as one."""
    steps = max(len(part["path"]) for part in parts)
    whole = {}
    for name in parts[0]:
        if name in ("path", "energy"):
            whole[name] = np.concatenate([_lengthened(part[name], steps) for part in parts], 1)
        else:
            whole[name] = np.concatenate([part[name] for part in parts])
    return whole


@dataclass(frozen=True)
class _TrajectoryLimit:
    """How many sweeps a trajectory may have."""

    shape: tuple[int, ...]  # of one step: (runs, probes, units)
    bytes_per_state: int  # that the whole batch is sure to hold at once

    def check(self, sweeps: int) -> None:
        what, states = f"a trajectory of at least {sweeps:,} sweeps", math.prod(self.shape)
        check_array_size(what, max(1, sweeps) * 8 * states // self.shape[0])
        check_fits_memory(what, max(1, sweeps) * self.bytes_per_state * states)

    def applied_to(self, experiment: Experiment) -> Experiment:
        """Refuse a trajectory that is sure to be too long, and cut recall short where one would be.

        Only at a temperature is its length known beforehand: most probes stop far below the cap.
        """
        dynamics, states = experiment.dynamics, math.prod(self.shape)
        self.check(dynamics.max_sweeps if dynamics.temperature else 0)
        allowed = MAX_ARRAY_BYTES * self.shape[0] / 8, available_memory() / self.bytes_per_state
        cap = min(dynamics.max_sweeps, int(min(allowed) / max(1, states)) + 1)
        return dataclasses.replace(
            experiment, dynamics=dataclasses.replace(dynamics, max_sweeps=cap)
        )


def _lengthened(path: np.ndarray, steps: int) -> np.ndarray:
    """Repeat the last step, since probes that have stopped stay where they are."""
    return path if len(path) == steps else path[np.minimum(np.arange(steps), len(path) - 1)]


def _in_whole_rows(known: Any, shape: tuple[int, ...], row_shape: tuple[int, ...]) -> Any:
    """A mask that broadcasts to the probes' `shape`, filled out over the units; or as given."""
    with suppress(ValueError):
        mask = np.asarray(without_tensors(known))
        if mask.dtype.kind in "biuf" and mask.shape == shape:
            return mask
        if mask.dtype.kind in "biuf" and np.broadcast_shapes(mask.shape, shape) == shape:
            return np.broadcast_to(mask, np.broadcast_shapes(mask.shape, row_shape))
    return known


def _clamp_mask(known: Any, axes: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """bool of this (runs, probes, units) shape, from masks that broadcast over the probes' axes."""
    masks = EncodedPatterns.of(known, shape[-1], "known")
    if masks.axes == axes:
        return masks.bits.reshape(shape) > 0
    masks = masks.for_one_network() if len(axes) == 1 else masks
    try:
        by_probe = masks.bits.reshape(*masks.axes, -1) if len(masks.bits) > 1 else masks.bits[0]
        return np.broadcast_to(by_probe > 0, (*axes, shape[-1])).reshape(shape)
    except ValueError:
        counts = f"{len(masks.bits)} masks for {math.prod(axes)} probes"
        raise AmemError(f"known has {counts}; give 1, or the probes' shape") from None


def _recall_chunk(
    chunk: Experiment, probes: Probes, limit: _TrajectoryLimit | None, energy: bool
) -> dict[str, np.ndarray]:
    """The results, on the host. `path` is (steps, runs, probes, units).

    Without a `limit` no trajectory is wanted, and `path` has only the last step.
    """
    job, patterns = RecallJob(chunk.network, probes), chunk.stored.bits if chunk.stored else None
    result, periods = chunk.dynamics.run_with_periods(chunk.backend, job)
    if limit:
        limit.check(int(result.sweeps.max()))
    found = {"sweeps": result.sweeps.astype(np.int64), "periods": periods}
    found["outcome"], found["pattern"] = classify(_for_kernels(result.states), periods, patterns)
    found["path"] = _path(chunk, probes, result.sweeps) if limit else result.states[None]
    if result.totals is not None:
        found["totals"] = result.totals
    if energy:
        found["energy"] = _energies(chunk.network, found["path"])
    return found


def _path(chunk: Experiment, probes: Probes, sweeps: np.ndarray) -> np.ndarray:
    """(steps, runs, probes, units): the states of a recall that made so many `sweeps`."""
    path = [probes.states]
    for sweep, after in enumerate(chunk.replay(probes, [1] * int(sweeps.max()))):
        path.append(np.where((sweeps > sweep)[..., None], after, path[-1]))
    return np.stack(path)


def _energies(network: Network, path: np.ndarray) -> np.ndarray:
    """(steps, runs, probes): the energy of each state of the path."""
    connectivity, (weights, biases) = network.connectivity, network.values()
    size = connectivity.batch * connectivity.units
    entries = (weights * 1.0, connectivity.source_rows(), connectivity.offsets)
    matrix, energies = scipy.sparse.csr_array(entries, (size, size)), []
    for states in path:
        columns = states.transpose(0, 2, 1).reshape(size, -1)
        terms = columns * (0.5 * (matrix @ columns) + biases.reshape(size, 1))
        energies.append(-terms.reshape(connectivity.batch, connectivity.units, -1).sum(1))
    return np.array(energies)

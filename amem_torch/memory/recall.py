"""Recall for a memory, with an account of how each probe ended."""

import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from amem_torch.backends.base import Backend, Probes, Stop
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.memory.contents import Contents
from amem_torch.memory.encoding import Given
from amem_torch.metrics.evaluation import size_of
from amem_torch.utils.checks import check_array_size

_OUTCOMES = np.array(["stored", "inverse", "spurious", "fixed", "cycle", "cap"], object)
_STORED, _INVERSE, _SPURIOUS, _FIXED, _CYCLE, _CAP = range(6)


@dataclass(frozen=True, eq=False)
class Recall:
    """What `Memory.recall` found. Below, "axes" are the probes' own, less those of the units.

    Attributes:
        states: Where the probes ended, in their own shape, type and coding.
        sweeps: (axes) How many passes over the units changed the state.
        outcome: A list of the same shape, of "stored", "inverse", "spurious" (at rest on no
            pattern), "fixed" (at rest, in a memory that was given no patterns), "cycle" and "cap".
        pattern: (axes) Which pattern, for "stored" and "inverse"; otherwise -1.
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
    # The probes and their ends as rows of signs, and their grid if they were pictures.
    _shown: Any = field(default=None, repr=False)

    def _repr_png_(self) -> bytes | None:
        from amem_torch.memory import notebook

        return None if self._shown is None else notebook.of_recall(*self._shown)


@dataclass(frozen=True, eq=False)
class Asked:
    probes: Given
    known: Any
    dynamics: Dynamics
    seed: int
    trajectory: bool
    energy: bool


def recall(contents: Contents, asked: Asked, backend: Backend, memory_gb: float) -> Recall:
    runs = len(contents.runs)
    given = asked.probes if contents.batched else asked.probes.for_one_network()
    contents.fitted()
    starts = given.by_run(runs, "probes") if contents.batched else given.bits[None]
    axes, shape = given.axes or (1,), given.shape
    if contents.batched:
        axes, shape = (runs, *axes[1:]), (runs, *shape[bool(given.axes) :])
    held = None if asked.known is None else _held_bits(asked.known, axes, starts.shape)
    size = size_of(contents.topology, contents.rule, asked.dynamics, [], starts.shape[1])
    parts = []
    for first, last in contents.spans(max(1, int(memory_gb * 1e9 / backend.bytes_per_run(size)))):
        part, own = contents.members(first, last), functools.partial(_own, first, last)
        counts, keys = (
            np.full(last - first, starts.shape[1]),
            part.streams(asked.seed).keys("order"),
        )
        parts.append(
            _recall_part(part, Probes(own(starts), counts, keys, own(held)), asked, backend)
        )
    steps = max(part["states"].shape[0] for part in parts)

    def gather(name: str, has_steps: bool = False) -> torch.Tensor:
        arrays = [_lengthened(part[name], steps) if has_steps else part[name] for part in parts]
        whole = arrays[0] if len(arrays) == 1 else np.concatenate(arrays, int(has_steps))
        return torch.from_numpy(whole).to(backend.device)

    path, mean = gather("states", True), None
    if asked.dynamics.temperature:
        mean = (gather("totals") / asked.dynamics.averaged_sweeps).reshape(shape)
    return Recall(
        given.like(path[-1], shape),
        gather("sweeps").long().reshape(axes),
        _OUTCOMES[np.concatenate([part["outcome"] for part in parts])].reshape(axes).tolist(),
        gather("pattern").reshape(axes),
        given.like(path, (steps, *shape)) if asked.trajectory else None,
        gather("energy", True).reshape(steps, *axes) if asked.energy else None,
        mean,
        (starts[0], parts[0]["states"][-1, 0], given.row_shape),
    )


def _own(first: int, last: int, array: np.ndarray | None) -> Any:
    return None if array is None else np.require(array[first:last], requirements=["C", "W"])


def _lengthened(path: np.ndarray, steps: int) -> np.ndarray:
    """Probes that have stopped stay where they are."""
    return path if len(path) == steps else path[np.minimum(np.arange(steps), len(path) - 1)]


def _held_bits(known: Any, axes: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    masks = Given.of(known, shape[-1], "known")
    masks = masks.for_one_network() if len(axes) == 1 else masks
    try:
        by_probe = masks.bits.reshape(*masks.axes, -1) if len(masks.bits) > 1 else masks.bits[0]
        return np.broadcast_to(by_probe > 0, (*axes, shape[-1])).reshape(shape)
    except ValueError:
        count = int(np.prod(axes))
        raise AmemError(
            f"known has {len(masks.bits)} masks for {count} probes; give 1, or the probes' shape"
        ) from None


def _recall_part(
    part: Contents, probes: Probes, asked: Asked, backend: Backend
) -> dict[str, np.ndarray]:
    """`states` has a first axis of steps: the whole trajectory if it is wanted, or else its end."""
    recalled = backend.recall(part.fitted(), probes, asked.dynamics)
    arrays = {name: array for name, array in vars(recalled).items() if array is not None}
    found = dict(zip(arrays, backend.fetch(list(arrays.values())), strict=True))
    found["outcome"], found["pattern"] = _classify(found["states"], found["stops"], part.patterns)
    found["states"] = found["states"][None]
    if asked.trajectory or asked.energy:
        found["states"] = _replay(part, backend, probes, asked.dynamics, found["sweeps"])
    return found | ({"energy": _energies(part, found["states"])} if asked.energy else {})


def _classify(
    states: np.ndarray, stops: np.ndarray, patterns: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    at_rest, which = stops == Stop.FIXED_POINT, np.full(stops.shape, -1)
    moving = np.where(stops == Stop.CYCLE, _CYCLE, _CAP)
    outcome = np.where(at_rest, _FIXED if patterns is None else _SPURIOUS, moving)
    if patterns is None:
        return outcome, which
    load, ends = patterns.shape[1], _as_bytes(states > 0)
    stored, inverses = _as_bytes(patterns > 0), _as_bytes(patterns < 0)
    for member, reached in enumerate(ends):
        own = stored[member] + inverses[member]
        # Of equal attractors the first counts, and so a pattern before an inverse.
        place = {state: index for index, state in reversed(list(enumerate(own)))}
        which[member] = [place.get(state, -1) for state in reached]
    hit = at_rest & (which >= 0)
    outcome[hit] = np.where(which[hit] < load, _STORED, _INVERSE)
    return outcome, np.where(hit, which % load, -1)


def _as_bytes(bits: np.ndarray) -> list[list[bytes]]:
    packed = np.ascontiguousarray(np.packbits(bits, axis=-1))
    return packed.view(f"V{packed.shape[-1]}")[..., 0].tolist()


def _replay(
    part: Contents, backend: Backend, probes: Probes, dynamics: Dynamics, sweeps: np.ndarray
) -> np.ndarray:
    """The same recall again, a sweep at a time."""
    lengths = np.full_like(sweeps, dynamics.max_sweeps) if dynamics.temperature else sweeps
    path, steps = [probes.states], int(lengths.max())
    check_array_size(f"a trajectory of {steps} sweeps", 8 * steps * probes.states.size)
    one_sweep = dataclasses.replace(dynamics, max_sweeps=1)
    for sweep in range(steps):
        onward = dataclasses.replace(probes, states=path[-1], first_sweep=sweep)
        (after,) = backend.fetch([backend.recall(part.fitted(), onward, one_sweep).states])
        path.append(np.where((lengths > sweep)[..., None], after, path[-1]))
    return np.stack(path)


def _energies(part: Contents, path: np.ndarray) -> np.ndarray:
    from scipy import sparse

    connectivity, (weights, biases) = part.connected(), part.values()
    size = connectivity.batch * connectivity.units
    matrix = sparse.csr_array(
        (weights * 1.0, connectivity.source_rows(), connectivity.offsets), (size, size)
    )
    energies = []
    for states in path:
        columns = states.transpose(0, 2, 1).reshape(size, -1)
        terms = columns * (0.5 * (matrix @ columns) + biases.reshape(size, 1))
        energies.append(-terms.reshape(connectivity.batch, connectivity.units, -1).sum(1))
    return np.array(energies)

"""The torch side of `Memory`: its buffers, and how they move, are checkpointed and compile."""

import functools
import io
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, Self, TypeVar, cast

import numpy as np
import torch

from amem_torch.backends.base import Backend
from amem_torch.backends.selection import get_backend, usable_device
from amem_torch.core.network import Array
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError, warn
from amem_torch.experiment import Experiment
from amem_torch.memory import state, storage
from amem_torch.memory.state import Metadata
from amem_torch.rules.base import Rule
from amem_torch.topologies.base import Topology
from amem_torch.topologies.graphs import FixedGraph
from amem_torch.utils.checks import check_fits_memory, check_positive, check_whole
from amem_torch.utils.threads import use_threads

Device = str | torch.device
Method = TypeVar("Method", bound=Callable[..., Any])
_CHANGED = "this memory's buffers were changed, and no longer fit"


def computes(method: Method) -> Method:
    """Run a method on the memory's `threads`, and outside any graph of `torch.compile`."""

    def on_threads(self: "ExperimentModule", *inputs: Any, **keys: Any) -> Any:
        if self._threads is None:
            return method(self, *inputs, **keys)
        with use_threads(self._threads):
            return method(self, *inputs, **keys)

    uncompiled: list[Callable[..., Any]] = []

    @functools.wraps(method)
    def eagerly(self: "ExperimentModule", *inputs: Any, **keys: Any) -> Any:
        # `disable` would import the compiler, which takes seconds.
        if not uncompiled and "torch._dynamo" in sys.modules:
            uncompiled.append(torch.compiler.disable(on_threads))
        return (uncompiled[0] if uncompiled else on_threads)(self, *inputs, **keys)

    return cast(Method, eagerly)


class ExperimentModule(torch.nn.Module):
    """A module whose buffers are the one copy of an experiment's arrays; state.py names them."""

    header: torch.Tensor
    _topology: Topology
    _rule: Rule
    _dynamics: Dynamics
    _runs: Sequence[int]
    _metadata: Metadata
    _header: state.Header | None = None
    # The connections as they were last read, after the `_wiring_stamp` that they then had.
    _wiring: tuple[Any, state.Wiring | None] = (None, None)
    # The last experiment that was read, if it only shares the buffers' memory, after their stamps.
    _view: tuple[Any, Experiment | None] = (None, None)

    @classmethod
    def _empty(cls, backend: str, memory_gb: float, threads: int | None) -> Self:
        """A memory that holds nothing, not even a topology, until `_store` is called."""
        memory = cls.__new__(cls)
        torch.nn.Module.__init__(memory)
        memory._configure(backend, memory_gb, threads)
        return memory

    def _configure(self, backend: str, memory_gb: float, threads: int | None) -> None:
        check_positive("memory_gb", memory_gb)
        check_whole("threads", 1 if threads is None else threads, 1, 4096)
        self._backend_name, self._memory_gb, self._threads = backend, memory_gb, threads

    def _copy_of(self, experiment: Experiment, metadata: Metadata) -> Self:
        """Another memory with these options, which shares no buffer with this one."""
        memory = self._empty(self._backend_name, self._memory_gb, self._threads)
        memory._store(experiment, metadata, copy=True)
        return memory

    def _store(self, experiment: Experiment, metadata: Metadata, copy: bool = False) -> None:
        """Make the experiment's arrays the buffers, on its backend's device."""
        arrays, header, own = state.arrays_of(experiment), self._header, self._wiring[1]
        if not (header and header.holds_for(experiment, metadata, arrays)):
            header = state.Header(experiment, metadata, arrays)
        arrays["header"] = header.encoded.copy()
        wiring = experiment.connectivity and (experiment.connectivity, experiment.connections)
        is_own = bool(own and own[0] is experiment.connectivity)
        # A graph's own arrays stay with its topology, which other memories may hold too.
        copies_wiring = copy or (isinstance(experiment.topology, FixedGraph) and not is_own)
        copies = dict.fromkeys(state.WIRING, copies_wiring) | {"positions": True}
        kept, device = state.WIRING if is_own and wiring == own else (), experiment.backend.device
        with torch.inference_mode(False) if torch.is_inference_mode_enabled() else nullcontext():
            for name, array in arrays.items():
                if name not in kept:
                    self._buffers[name] = _as_buffer(array, device, copies.get(name, copy))
        # A module's own `__setattr__` is slow, as it looks for parameters and modules.
        vars(self).update(
            _topology=experiment.topology,
            _rule=experiment.rule,
            _dynamics=experiment.dynamics,
            _runs=experiment.streams.runs,
            _metadata=metadata,
            _header=header,
            _view=(None, None),
            _wiring=(None, None) if copies_wiring else (self._wiring_stamp(), wiring),
        )

    def _wiring_stamp(self) -> list[tuple[int, ...]]:
        """Changes when a buffer of connections is moved, replaced or written to."""
        return [
            (id(tensor), tensor.data_ptr(), 0 if tensor.is_inference() else tensor._version)
            for name in state.WIRING
            if (tensor := self._buffers.get(name)) is not None
        ]

    def _view_stamp(self) -> list[tuple[Any, ...]]:
        """Changes when another buffer is no longer the same memory, read in the same way."""
        return [
            (tensor.is_contiguous(), name, tensor.data_ptr(), tensor.shape, tensor.dtype)
            for name in state.LEARNED
            if (tensor := self._buffers.get(name)) is not None
        ]

    def _experiment(self, wired: bool = False) -> Experiment:
        """A view of the buffers. With `wired`, connections are built first if there are none."""
        stamps, (kept_stamps, view) = (self._wiring_stamp(), self._view_stamp()), self._view
        if view is None or stamps != kept_stamps:
            view = self._connections_alone()
            with state.refusing_damage(_CHANGED):
                state.with_arrays(view, self._buffers, self._wiring[1])
            is_shared = view.backend.name == "cpu" and all(each[0] for each in stamps[1])
            vars(self)["_view"] = (stamps, view) if is_shared else (None, None)
        if wired and not view.connectivity:
            view = view.anew()
            check_batch_fits(view)
            view.wire()
            self._store(view, self._metadata)
            return self._experiment()
        return view.anew()

    def _connections_alone(self) -> Experiment:
        """A view without the weights and patterns."""
        backend = get_backend(self._backend_name, cast(Any, self._buffers["header"]).device)
        parts = (self._topology, self._rule, self._dynamics)
        experiment = state.empty_experiment(*parts, backend, self._runs)
        # Backends keep what they derive from a connectivity, so the same one is handed out.
        if (stamp := self._wiring_stamp()) != self._wiring[0]:
            with state.refusing_damage(_CHANGED):
                wiring = state.wiring_in(self._buffers, experiment.runs, experiment.units)
            self._wiring = (stamp, wiring)
        experiment.connectivity = self._wiring[1][0] if self._wiring[1] else None
        return experiment

    def _backend_after_move(self, device: Device) -> Backend:
        """The backend on a new device. A memory can always come to the CPU, even from `triton`."""
        try:
            return get_backend(self._backend_name, device)
        except AmemError:
            if self._backend_name != "triton" or str(device).partition(":")[0] != "cpu":
                raise
        warn("backend=triton does not run on the CPU, so this memory now has backend=auto")
        self._backend_name = "auto"
        return get_backend("auto", device)

    def _apply(self, fn: Callable[..., Any], recurse: bool = True) -> Self:
        device = fn(self.header).device
        self._backend_after_move(device)
        self._view = (None, None)
        ours = {id(self._buffers[name]) for name in state.NAMES}

        def keeping_type(tensor: torch.Tensor) -> torch.Tensor:
            # A model's half() or type() would round the weights and the indices.
            is_cast = id(tensor) in ours and fn(tensor[:0]).dtype != tensor.dtype
            return tensor.to(device) if is_cast else fn(tensor)

        return super()._apply(keeping_type, recurse)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        state.warn_of_lost_labels(self._topology)
        self._experiment(wired=not self._topology.sees_patterns)
        super()._save_to_state_dict(destination, prefix, keep_vars)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *others: Any) -> None:
        """A checkpoint may have other connections and patterns, so the buffers are replaced."""
        own = self._experiment()
        with state.refusing_damage("the checkpoint is damaged or not that of a memory"):
            if (file := state_dict.pop(f"{prefix}_extra_state", None)) is not None:
                content = io.BytesIO(file.cpu().numpy().tobytes())
                found, metadata = storage.read(content, "the checkpoint", own.backend)
            elif f"{prefix}header" in state_dict:
                header = state.decode_header(
                    state_dict.pop(f"{prefix}header"), state.FORMAT, "the checkpoint"
                )
                keys = {name: prefix + name for name in header["buffers"]}
                if lacking := [key for key in keys.values() if key not in state_dict]:
                    raise AmemError(f"the checkpoint lacks {', '.join(lacking)}")
                arrays = {n: state_dict.pop(key).to("cpu", copy=True) for n, key in keys.items()}
                found, metadata = state.restore(header, arrays, own.backend)
            else:  # some of the buffers, which torch copies into place
                return super()._load_from_state_dict(state_dict, prefix, *others)
        theirs = (found.topology.units, metadata.batched and found.runs)
        if theirs != (ours := (own.topology.units, self._metadata.batched and own.runs)):
            raise AmemError(f"the checkpoint's (units, runs) are {theirs}, not {ours}")
        # A checkpoint only names a user's functions.
        found.rule = own.rule if own.rule == found.rule else found.rule
        found.dynamics = own.dynamics if own.dynamics == found.dynamics else found.dynamics
        self._store(found, metadata)
        stored = {prefix + name: self._buffers[name] for name in state.NAMES}
        state_dict.update({key: tensor for key, tensor in stored.items() if tensor is not None})
        super()._load_from_state_dict(state_dict, prefix, *others)

    def __getstate__(self) -> dict[str, Any]:
        return {
            **super().__getstate__(),
            "_wiring": (None, None),
            "_view": (None, None),
            "_header": None,
        }

    def __setstate__(self, pickled: Mapping[str, Any]) -> None:
        pickled = dict(pickled)
        if (contents := pickled.pop("_contents", None)) is None:
            super().__setstate__(pickled)
            if self.header.is_cpu:  # a `map_location` may have moved it
                self._backend_after_move("cpu")
            return
        # It was pickled before it had buffers, or before it was a module at all.
        device = pickled.pop("_device", getattr(pickled.pop("_backend", None), "device", "cpu"))
        torch.nn.Module.__init__(self)
        super().__setstate__({"_memory_gb": 2, "_threads": None} | pickled)
        try:
            device = usable_device(device)
        except AmemError as error:
            warn(f"{error}; the memory that was pickled there is now on the CPU")
            device = "cpu"
        self._store(*storage.from_pickle(contents, self._backend_after_move(device)))


def check_batch_fits(experiment: Experiment) -> None:
    """Refuse a batch whose connections alone are too many. Chunks would find that out last."""
    runs, connections = experiment.runs, experiment.topology.connections
    size = runs * (4 * connections + 8 * experiment.units)
    check_fits_memory(f"runs={runs} of {connections:,.0f} connections each", size)


def _as_buffer(array: Array | None, device: Device, copy: bool) -> torch.Tensor | None:
    """A tensor on the device. On the CPU it shares the array's memory, unless `copy`."""
    if not isinstance(array, np.ndarray):
        return None if array is None else array.to(device, copy=copy)
    if not array.flags.carray:
        array, copy = array.copy(), False
    tensor = torch.from_numpy(array)
    return tensor if device == "cpu" and not copy else tensor.to(device, copy=copy)

"""A batch of networks: its `Connectivity`, and the `Network` of weights on that.

An *afferent* of a unit is one that feeds it. The `cpu` backend works on NumPy arrays alone, so that
a sweep on it never waits for torch to load; other backends may return tensors.
"""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from amem_torch.jit import kernel
from amem_torch.utils.lazy import torch

# A NumPy array, or a tensor on any device.
Array: TypeAlias = Any


def on_host(array: Array) -> np.ndarray:
    """As a NumPy array, which shares memory with a tensor on the CPU."""
    return array if isinstance(array, np.ndarray) else array.cpu().numpy()


def on_device(array: Array, device: "str | torch.device") -> "torch.Tensor":
    """As a tensor on this device, which on the CPU shares memory with an array."""
    if isinstance(array, np.ndarray):
        array = torch.from_numpy(np.ascontiguousarray(array))
    return array.to(device)


# Real-valued rules are held in fixed point, so that sums are exact in any order on any device.
FIXED_POINT = 2**40


@dataclass(frozen=True, eq=False)
class Connectivity:
    """The connections of a batch of networks with equally many units, in host memory.

    Row b * units + i lists the afferents of unit i of network b:
    sources[offsets[row] : offsets[row + 1]]. Memory is linear in the connections.
    """

    units: int
    offsets: np.ndarray  # int64 (batch * units + 1,)
    sources: np.ndarray  # int32 (connections,), numbered within each network
    # (batch, units, dimensions), where each network has places of its own for its units
    positions: np.ndarray | None = None
    moved: np.ndarray | None = None  # (batch,): of null networks, the share of new connections

    def __post_init__(self) -> None:
        # NumPy 1 on Windows counts in int32 unless told otherwise.
        object.__setattr__(self, "offsets", self.offsets.astype(np.int64, copy=False))

    @classmethod
    def regular(cls, afferents: np.ndarray) -> "Connectivity":
        """From a (batch, units, k) table."""
        batch, units, k = afferents.shape
        return cls(units, np.arange(batch * units + 1, dtype=np.int64) * k, afferents.reshape(-1))

    @classmethod
    def from_degrees(cls, units: int, degrees: np.ndarray, sources: np.ndarray) -> "Connectivity":
        """From each row's number of afferents, and all the afferents in the order of the rows."""
        offsets = np.concatenate([[0], np.cumsum(degrees, dtype=np.int64)])
        return cls(units, offsets, sources.astype(np.int32, copy=False))

    @classmethod
    def stack(cls, parts: Sequence["Connectivity"]) -> "Connectivity":
        """One batch of all the parts' networks."""
        if len(parts) == 1:
            return parts[0]
        degrees = np.concatenate([part.degrees for part in parts])
        sources = np.concatenate([part.sources for part in parts])
        stacked = cls.from_degrees(parts[0].units, degrees, sources)
        extras = {name: _joined(parts, name) for name in ("positions", "moved")}
        return dataclasses.replace(stacked, **extras)

    @property
    def batch(self) -> int:
        """The number of networks."""
        return (len(self.offsets) - 1) // self.units

    @property
    def degrees(self) -> np.ndarray:
        """(batch * units,): each row's number of afferents."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def connections(self) -> np.ndarray:
        """(batch,): each network's number of connections."""
        return self.offsets[self.units :: self.units] - self.offsets[: -1 : self.units]

    @property
    def mean_degrees(self) -> np.ndarray:
        """Each network's k: rounded half up, and at least 1."""
        return np.maximum(1, (2 * self.connections + self.units) // (2 * self.units))

    def rows_of(self, member: int) -> np.ndarray:
        """The offsets of one network, which still point into the whole batch's arrays."""
        return self.offsets[member * self.units : (member + 1) * self.units + 1]

    def afferents(self, row: int) -> np.ndarray:
        """The sources of one row."""
        return self.sources[self.offsets[row] : self.offsets[row + 1]]

    def member(self, index: int) -> "Connectivity":
        """One network, as a batch of one."""
        return self.members(index, index + 1)

    def members(self, first: int, last: int) -> "Connectivity":
        """The networks in this range, sharing their sources with this batch."""
        if last - first == self.batch:
            return self
        rows = self.offsets[first * self.units : last * self.units + 1]
        extras = (_part(each, first, last) for each in (self.positions, self.moved))
        return Connectivity(self.units, rows - rows[0], self.sources[rows[0] : rows[-1]], *extras)

    def target_rows(self) -> np.ndarray:
        """For each connection, the row of the unit that it feeds."""
        return np.repeat(np.arange(self.batch * self.units), self.degrees)

    def source_rows(self) -> np.ndarray:
        """For each connection, the row of the unit that feeds it."""
        return self.sources + np.repeat(np.arange(self.batch) * self.units, self.connections)

    @functools.cached_property
    def reverse(self) -> np.ndarray:
        """For each connection, the index of the one that runs back, or -1."""
        reverse = np.full(len(self.sources), -1, np.int64)
        for member in range(self.batch):
            _pair_up(self.rows_of(member), self.sources, reverse)
        return reverse

    @property
    def is_symmetric(self) -> bool:
        """Whether every connection has one that runs back."""
        return bool(self.reverse.min(initial=0) >= 0)


@dataclass(frozen=True, eq=False)
class Network:
    """Integer weights on a batch of networks, on the host or on the backend's device.

    The field of a unit is h_i = Σ_j w_ij s_j + b_i, counted in *steps*, which is what a 1 is worth.
    """

    connectivity: Connectivity
    weights: Array  # (connections,): int32 update counts, or int64 in fixed point
    # int64 (batch, units): each unit's lowest aligned field ξ_i h_i over the patterns. It is None
    # for weights that come from a Memory's buffers, until `Experiment.with_margins` works it out.
    min_margins: Array
    epochs: Array  # int64 (batch,)
    ranks: Array | None = None  # (batch, units), for the pseudoinverse
    biases: Array | None = None  # int64 (batch, units): added to each field, in the weights' steps
    # The last three are on the host, with a value a network. None stands for ones.
    steps: np.ndarray | None = None  # the weight that one step stands for
    rates: np.ndarray | None = None  # takes such a weight to the units of a temperature
    margins: np.ndarray | None = None  # the aligned field, in steps, below which a unit has failed

    @property
    def is_fixed_point(self) -> bool:
        """Whether the weights are rounded real numbers, and not exact counts."""
        return self.weights.itemsize == 8

    @property
    def rounding(self) -> int:
        """A field within this much per afferent of zero is zero: it absorbs fixed-point error."""
        return int(self.is_fixed_point)

    @property
    def scales(self) -> np.ndarray:
        """For each network, a field of one step in the units of a temperature."""
        return self.each("steps") * self.each("rates")

    def each(self, name: Literal["steps", "rates", "margins"]) -> np.ndarray:
        """(batch,): one of the last three fields, with ones in place of None."""
        values = getattr(self, name)
        return np.ones(self.connectivity.batch) if values is None else values

    @classmethod
    def stack(cls, parts: Sequence["Network"]) -> "Network":
        """One batch, on the host. The parts' weights are all counts, or all in fixed point."""
        arrays = {each.name: _joined(parts, each.name) for each in dataclasses.fields(cls)[1:]}
        return cls(Connectivity.stack([part.connectivity for part in parts]), **arrays)

    def members(self, first: int, last: int) -> "Network":
        """The networks in this range, sharing their arrays with this batch."""
        if last - first == self.connectivity.batch:
            return self
        start, end = self.connectivity.offsets[:: self.connectivity.units][[first, last]]
        others = (getattr(self, each.name) for each in dataclasses.fields(self)[2:])
        connectivity, weights = self.connectivity.members(first, last), self.weights[start:end]
        return Network(connectivity, weights, *(_part(each, first, last) for each in others))

    def biases_or_zeros(self) -> Array:
        """int64 (batch, units)."""
        shape = (self.connectivity.batch, self.connectivity.units)
        return np.zeros(shape, np.int64) if self.biases is None else self.biases

    def values(self, scaled: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The (connections,) weights and (batch, units) biases that the integers stand for.

        They are int64 if they are update counts, and float64 otherwise. `scaled` gives them as
        float64 in the units of a temperature.
        """
        weights, biases = on_host(self.weights), on_host(self.biases_or_zeros())
        factors = self.scales if scaled else self.each("steps")
        if not (scaled or self.is_fixed_point) and (factors == 1).all():
            return weights.astype(np.int64), biases
        by_connection = np.repeat(factors, self.connectivity.connections)
        return weights * by_connection, biases * factors[:, None]


def _joined(parts: Sequence[Any], name: str) -> Any:
    """The parts' arrays of this name, concatenated on the host; None unless every part has one."""
    arrays = [getattr(part, name) for part in parts]
    if any(array is None for array in arrays):
        return None
    return np.concatenate(list(map(on_host, arrays))) if len(arrays) > 1 else on_host(arrays[0])


def _part(array: Array | None, first: int, last: int) -> Any:
    return None if array is None else array[first:last]


@kernel
def efferents(rows: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One network's connections grouped by source: offsets, targets, and indices from rows[0]."""
    units = len(rows) - 1
    offsets = np.zeros(units + 2, np.int64)
    for edge in range(rows[0], rows[-1]):
        offsets[sources[edge] + 2] += 1
    for unit in range(units):
        offsets[unit + 2] += offsets[unit + 1]
    targets = np.empty(rows[-1] - rows[0], np.int32)
    edges = np.empty(rows[-1] - rows[0], np.int32)
    for unit in range(units):
        for edge in range(rows[unit], rows[unit + 1]):
            place = offsets[sources[edge] + 1]
            offsets[sources[edge] + 1] += 1
            targets[place], edges[place] = unit, edge - rows[0]
    return offsets[:-1], targets, edges


@kernel
def _pair_up(rows: np.ndarray, sources: np.ndarray, reverse: np.ndarray) -> None:
    """Fill in `reverse` for one network."""
    offsets, targets, edges = efferents(rows, sources)
    edge_from = np.full(len(rows) - 1, -1, np.int64)
    for unit in range(len(rows) - 1):
        for edge in range(rows[unit], rows[unit + 1]):
            edge_from[sources[edge]] = edge
        for place in range(offsets[unit], offsets[unit + 1]):
            back = edge_from[targets[place]]
            if back >= rows[unit]:
                reverse[rows[0] + edges[place]] = back

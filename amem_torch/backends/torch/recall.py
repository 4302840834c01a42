"""Fields and recall on tensors.

The units of all networks of a batch are the rows, so states are int8 (rows, probes).
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from amem_torch.backends import thermal_noise
from amem_torch.backends.base import Probes, RecallResult, RecallSettings, Stop
from amem_torch.core.network import Array, Connectivity, Network, on_device
from amem_torch.core.rng import sweep_orders
from amem_torch.jit import kernel

# The most (unit, slot, probe) products held at once.
_LARGEST_GATHER = 2**24

# A stage is a set of units that can be updated together, as pieces of (rows, their raw fields).
Stage = Iterable[tuple[Any, torch.Tensor]]
# stages(states, orders) divides a sweep in the (batch, units) orders, or one of all units at once
# if these are None. A stage's fields are computed when it is reached, from the states as they are.
Stages = Callable[[torch.Tensor, np.ndarray | None], Iterator[Stage]]


class UnitBlock(NamedTuple):
    """Units of similar degree, with their afferents padded to as many slots as the largest has."""

    host_rows: np.ndarray  # (units,)
    rows: torch.Tensor  # the same, on the device
    edges: torch.Tensor  # (units, slots): indices of connections
    sources: torch.Tensor  # (units, slots): rows of the afferents
    mask: torch.Tensor  # (units, slots): false on padding

    def masked(self, per_connection: torch.Tensor) -> torch.Tensor:
        """From (connections,) to (units, slots), with 0 on padding."""
        return per_connection[self.edges] * self.mask


def blocks_of(
    connectivity: Connectivity, device: torch.device, every_unit: bool = False
) -> list[UnitBlock]:
    """Group units by the octave of their degree, so that a hub pads only other hubs.

    Units without afferents are in no block, unless `every_unit` is asked for.
    """
    degrees, source_rows = connectivity.degrees, connectivity.source_rows()
    octaves = np.frexp(degrees)[1]
    blocks = []
    for octave in np.unique(octaves[(degrees > 0) | every_unit]):
        rows = np.flatnonzero(octaves == octave)
        slots = np.arange(degrees[rows].max())
        mask = slots < degrees[rows, None]
        edges = connectivity.offsets[rows, None] + slots * mask
        parts = (rows, edges, source_rows[edges], mask)
        blocks.append(UnitBlock(rows, *(on_device(part, device) for part in parts)))
    return blocks


@kernel
def _update_levels(offsets: np.ndarray, sources: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Number the rows so that updating level by level equals updating in the given `orders`.

    A row's level is above those of its afferents that move earlier, and not above the later ones.
    `orders` is (batch, units).
    """
    batch, units = orders.shape
    level = np.zeros(batch * units, np.int64)
    done = np.zeros(batch * units, np.bool_)
    for member in range(batch):
        base = member * units
        for unit in orders[member]:
            row = base + unit
            for edge in range(offsets[row], offsets[row + 1]):
                if done[base + sources[edge]]:
                    level[row] = max(level[row], level[base + sources[edge]] + 1)
            for edge in range(offsets[row], offsets[row + 1]):
                if not done[base + sources[edge]]:
                    level[base + sources[edge]] = max(level[base + sources[edge]], level[row])
            done[row] = True
    return level


def _sparse_stages(network: Network, device: torch.device, every_unit: bool) -> Stages:
    """For any network: blocks of units gather the states of their afferents."""
    connectivity = network.connectivity
    blocks = blocks_of(connectivity, device, every_unit or network.biases is not None)
    weights = [block.masked(on_device(network.weights, device)) for block in blocks]
    biases = on_device(network.biases_or_zeros(), device).reshape(-1, 1)

    def stage(states: torch.Tensor, chosen: Iterable[torch.Tensor]) -> Stage:
        for block, own, units in zip(blocks, weights, chosen, strict=True):
            size = max(1, _LARGEST_GATHER // max(1, own.shape[1] * states.shape[1]))
            for part in units.split(size) if len(units) else ():
                rows = block.rows[part]
                sums = (own[part, :, None] * states[block.sources[part]]).sum(1)
                yield rows, sums.add_(biases[rows])

    def stages(states: torch.Tensor, orders: np.ndarray | None) -> Iterator[Stage]:
        if orders is None:
            yield stage(states, (torch.arange(len(each.rows), device=device) for each in blocks))
            return
        level, queues = _update_levels(connectivity.offsets, connectivity.sources, orders), []
        for block in blocks:
            own = level[block.host_rows]
            sizes = np.bincount(own, minlength=level.max() + 1).tolist()
            queues.append(on_device(own.argsort(kind="stable"), device).split(sizes))
        for same_level in zip(*queues, strict=True):
            yield stage(states, same_level)

    return stages


def _dense_stages(network: Network, device: torch.device) -> Stages:
    """For update counts without biases: float64 (units, units) matrices, whose sums are exact."""
    connectivity, values = network.connectivity, on_device(network.weights, device).double()
    batch, units = connectivity.batch, connectivity.units
    places = on_device(connectivity.target_rows() * units + connectivity.sources, device)
    weights = values.new_zeros(batch * units**2).index_copy_(0, places, values).view(-1, units)

    def stages(states: torch.Tensor, orders: np.ndarray | None) -> Iterator[Stage]:
        signs = states.double()
        by_network = signs.unflatten(0, (batch, units))
        if orders is None:
            yield [(..., (weights.view(batch, units, units) @ by_network).flatten(0, 1))]
            return
        for rows in on_device(orders.T + np.arange(batch, dtype=np.int64) * units, device):
            yield [(rows, (weights[rows][:, None] @ by_network)[:, 0])]
            signs[rows] = states[rows].double()

    return stages


class _TensorNetwork:
    """A batch of networks on a device. Those that are at least half full are dense matrices."""

    def __init__(self, network: Network, device: torch.device, is_noisy: bool = False) -> None:
        connectivity = network.connectivity
        half_full = 2 * len(connectivity.sources) >= connectivity.batch * connectivity.units**2
        if half_full and not network.is_fixed_point and network.biases is None:
            self.stages = _dense_stages(network, device)
        else:  # noise flips even a unit that nothing feeds
            self.stages = _sparse_stages(network, device, every_unit=is_noisy)
        self.dead_zones = None
        if network.rounding:
            self.dead_zones = on_device(connectivity.degrees * network.rounding, device)[:, None]

    def rounded(self, rows: Any, fields: torch.Tensor) -> torch.Tensor:
        """The raw fields of some rows, with those in the dead zone set to 0."""
        if self.dead_zones is None:
            return fields
        return fields * (fields.abs() > self.dead_zones[rows])

    def sweep(
        self,
        states: torch.Tensor,
        clamps: torch.Tensor,
        orders: np.ndarray | None,
        thresholds: torch.Tensor | None = None,
    ) -> None:
        """Update `states` in place, in the (batch, units) `orders`, or all at once if None.

        The mask `clamps` is shaped like the states, and so are the `thresholds` of a temperature.
        """

        def updated(rows: Any, fields: torch.Tensor) -> torch.Tensor:
            now = states[rows]
            if thresholds is None:
                signs = self.rounded(rows, fields).sign().char()
                return now.where(clamps[rows] | (signs == 0), signs)
            return now.where(clamps[rows], 2 * (fields > thresholds[rows].double()).char() - 1)

        for stage in self.stages(states, orders):
            # The whole stage is read before any of it is written.
            for rows, new in [(rows, updated(rows, fields)) for rows, fields in stage]:
                states[rows] = new


def _by_row(table: Array, device: torch.device) -> torch.Tensor:
    """From (batch, probes, units) to (rows, probes), on the device."""
    if isinstance(table, np.ndarray):
        table = table.copy()  # torch cannot share a read-only or reversed array
    return on_device(table, device).transpose(1, 2).flatten(0, 1).contiguous()


def _by_probe(tensor: torch.Tensor, like: Array) -> torch.Tensor:
    """From (rows, probes) to the (batch, probes, units) of `like`."""
    batch, count, units = like.shape
    return tensor.view(batch, units, count).transpose(1, 2).contiguous()


def _orders(probes: Probes, settings: RecallSettings, sweep: int) -> np.ndarray | None:
    units = probes.states.shape[2]
    return None if settings.synchronous else sweep_orders(probes.order_keys, sweep, units)


def fields(network: Network, states: Array, device: torch.device) -> torch.Tensor:
    """The int64 fields of int8 states, both (batch, probes, units)."""
    net, by_row = _TensorNetwork(network, device), _by_row(states, device)
    found = torch.zeros_like(by_row, dtype=torch.int64)
    for rows, sums in next(net.stages(by_row, None)):
        found[rows] = net.rounded(rows, sums)
    return _by_probe(found, states)


def _start(probes: Probes, device: torch.device) -> tuple[torch.Tensor, torch.Tensor]:
    """A copy of the states, and the clamp mask, as (rows, probes)."""
    states, mask = _by_row(probes.states, device).clone(), probes.clamp_mask
    clamps = torch.zeros_like(states, dtype=torch.bool) if mask is None else _by_row(mask, device)
    return states, clamps


def recall_noisy(
    network: Network, probes: Probes, settings: RecallSettings, device: torch.device
) -> RecallResult:
    """Make `max_sweeps` sweeps at a temperature, and sum the last states."""
    net, (states, clamps) = _TensorNetwork(network, device, is_noisy=True), _start(probes, device)
    batch, count, units = probes.states.shape
    spreads = on_device(thermal_noise.spreads(network, settings.temperature), device)
    totals, numbers = torch.zeros_like(states, dtype=torch.int32), probes.noise_numbers
    end = probes.first_sweep + settings.max_sweeps
    for sweep in range(probes.first_sweep, end):
        drawn = [thermal_noise.logits(key, numbers, sweep, units) for key in probes.order_keys]
        thresholds = on_device(np.stack(drawn), device) * spreads[:, None, None]
        net.sweep(states, clamps, _orders(probes, settings, sweep), thresholds.flatten(0, 1))
        if sweep >= end - settings.averaged_sweeps:
            totals += states
    sweeps = totals.new_full((batch, count), settings.max_sweeps)
    stops = states.new_full((batch, count), Stop.CAP)
    states, totals = (_by_probe(each, probes.states) for each in (states, totals))
    return RecallResult(states, sweeps, stops, totals)


def recall(
    network: Network, probes: Probes, settings: RecallSettings, device: torch.device
) -> RecallResult:
    """Sweep until every probe is at rest, in a two-cycle, or at the cap."""
    net, (states, clamps) = _TensorNetwork(network, device), _start(probes, device)
    batch, _, units = probes.states.shape

    def differ(first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
        return (first != second).view(batch, units, -1).any(1)

    running = on_device(probes.is_real, device)
    sweeps = torch.zeros_like(running, dtype=torch.int32)
    stops = torch.full_like(running, Stop.CAP, dtype=torch.int8)
    earlier = states.clone()
    for sweep in range(probes.first_sweep, probes.first_sweep + settings.max_sweeps):
        if not running.any():
            break
        columns = running.any(0).nonzero()[:, 0]
        frozen = clamps[:, columns] | ~running[:, columns].repeat_interleave(units, 0)
        before, moving = states.clone(), states[:, columns].contiguous()
        net.sweep(moving, frozen, _orders(probes, settings, sweep))
        states[:, columns] = moving
        changed = differ(states, before)
        stops.masked_fill_(running & ~changed, Stop.FIXED_POINT)
        sweeps += changed
        running = changed
        if settings.synchronous:
            cycling = running & ~differ(states, earlier)
            stops.masked_fill_(cycling, Stop.CYCLE)
            running, earlier = running & ~cycling, before
    return RecallResult(_by_probe(states, probes.states), sweeps, stops)

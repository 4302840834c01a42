"""Fields and recall on tensors.

The units of all networks of a batch are the rows, so states are int8 (rows, probes).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from amem_torch.backends import thermal_noise
from amem_torch.backends.base import Probes, RecallResult, RecallSettings, Stop
from amem_torch.core.network import Array, Connectivity, Network, on_device
from amem_torch.core.rng import sweep_orders
from amem_torch.jit import kernel

# The most (unit, slot, probe) products held at once.
_LARGEST_GATHER = 2**24


@dataclass(frozen=True, eq=False)
class UnitBlock:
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


def _sign_update(
    fields: torch.Tensor, dead_zone: torch.Tensor, states: torch.Tensor
) -> torch.Tensor:
    """The sign of each field, or the present state where the field is in the dead zone."""
    return fields.sign().to(torch.int8).where(fields.abs() > dead_zone, states)


def _noisy_update(fields: torch.Tensor, thresholds: torch.Tensor) -> torch.Tensor:
    """+1 where a field is above its random threshold, and -1 elsewhere."""
    return 2 * (fields > thresholds.double()).to(torch.int8) - 1


class _SparseNetwork:
    """A batch of networks as blocks of units, which gather the states of their afferents."""

    def __init__(self, network: Network, device: torch.device) -> None:
        self.connectivity, self.device = network.connectivity, device
        self.blocks = blocks_of(self.connectivity, device, every_unit=network.biases is not None)
        self.weights = [block.masked(on_device(network.weights, device)) for block in self.blocks]
        self.dead_zones = on_device(self.connectivity.degrees * network.rounding, device)[:, None]
        self.biases = on_device(network.biases_or_zeros(), device).reshape(-1, 1)

    def _sums(
        self, states: torch.Tensor, index: int, chosen: torch.Tensor
    ) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        """For the chosen units of a block, a few at a time: their rows, and their raw fields."""
        block, weights = self.blocks[index], self.weights[index]
        size = max(1, _LARGEST_GATHER // max(1, weights.shape[1] * states.shape[1]))
        for part in chosen.split(size) if len(chosen) else ():
            rows = block.rows[part]
            sums = (weights[part, :, None] * states[block.sources[part]]).sum(1)
            yield rows, sums.add_(self.biases[rows])

    def fields(self, states: torch.Tensor) -> torch.Tensor:
        """int64 (rows, probes), with those in the dead zone set to 0."""
        found = torch.zeros_like(states, dtype=torch.int64)
        for index, block in enumerate(self.blocks):
            units = torch.arange(len(block.rows), device=self.device)
            for rows, sums in self._sums(states, index, units):
                found[rows] = sums * (sums.abs() > self.dead_zones[rows])
        return found

    def sweep(
        self,
        states: torch.Tensor,
        clamp_mask: torch.Tensor,
        orders: np.ndarray | None,
        thresholds: torch.Tensor | None = None,
    ) -> None:
        """Update `states` in place, in the (batch, units) `orders`, or all at once if None.

        `clamp_mask` is shaped like the states, and so are the `thresholds` of a temperature.
        """
        level = np.zeros(len(states), np.int64)
        if orders is not None:
            level = _update_levels(self.connectivity.offsets, self.connectivity.sources, orders)
        queues = []
        for block in self.blocks:
            own = level[block.host_rows]
            sizes = np.bincount(own, minlength=level.max() + 1).tolist()
            queues.append(on_device(own.argsort(kind="stable"), self.device).split(sizes))
        for same_level in zip(*queues, strict=True):
            updates = []
            for index, chosen in enumerate(same_level):
                for rows, fields in self._sums(states, index, chosen):
                    if thresholds is None:
                        new = _sign_update(fields, self.dead_zones[rows], states[rows])
                    else:
                        new = _noisy_update(fields, thresholds[rows])
                    updates.append((rows, new))
            for rows, new in updates:
                states[rows] = states[rows].where(clamp_mask[rows], new)


class _DenseNetwork:
    """A batch of networks as float64 (batch, units, units) matrices, whose sums are exact."""

    def __init__(self, network: Network, device: torch.device) -> None:
        connectivity = network.connectivity
        self.shape = (connectivity.batch, connectivity.units, -1)
        places = connectivity.target_rows() * connectivity.units + connectivity.sources
        values = on_device(network.weights, device).double()
        flat = values.new_zeros(connectivity.batch * connectivity.units**2)
        self.weights = flat.index_copy_(0, on_device(places, device), values).view(self.shape)
        self.no_dead_zone = torch.zeros((), dtype=torch.float64, device=device)

    @staticmethod
    def suits(network: Network) -> bool:
        """It takes update counts without biases, on networks that are at least half full."""
        connectivity = network.connectivity
        half_full = 2 * len(connectivity.sources) >= connectivity.batch * connectivity.units**2
        return half_full and not network.is_fixed_point and network.biases is None

    def fields(self, states: torch.Tensor) -> torch.Tensor:
        """int64 (rows, probes)."""
        signs = states.unflatten(0, self.shape[:2]).double()
        return (self.weights @ signs).flatten(0, 1).long()

    def sweep(
        self,
        states: torch.Tensor,
        clamp_mask: torch.Tensor,
        orders: np.ndarray | None,
        thresholds: torch.Tensor | None = None,
    ) -> None:
        """As `_SparseNetwork.sweep`."""
        states, clamp_mask = states.view(self.shape), clamp_mask.view(self.shape)
        signs = states.double()

        def update(fields: torch.Tensor, place: Any) -> torch.Tensor:
            now = states[place]
            if thresholds is None:
                return now.where(clamp_mask[place], _sign_update(fields, self.no_dead_zone, now))
            return now.where(
                clamp_mask[place], _noisy_update(fields, thresholds.view(self.shape)[place])
            )

        if orders is None:
            states.copy_(update(self.weights @ signs, ...))
            return
        members = torch.arange(len(states), device=states.device)
        for units in on_device(orders.T, states.device).long():
            new = update((self.weights[members, units][:, None] @ signs)[:, 0], (members, units))
            states[members, units], signs[members, units] = new, new.double()


def _as_tensors(network: Network, device: torch.device) -> _DenseNetwork | _SparseNetwork:
    return (
        _DenseNetwork(network, device)
        if _DenseNetwork.suits(network)
        else _SparseNetwork(network, device)
    )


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


def recall(
    network: Network, probes: Probes, settings: RecallSettings, device: torch.device
) -> RecallResult:
    """Run the sign dynamics, or Glauber's at a temperature, on all probes together."""
    net = _as_tensors(network, device)
    states = _by_row(probes.states, device).clone()
    clamp_mask = torch.zeros_like(states, dtype=torch.bool)
    if probes.clamp_mask is not None:
        clamp_mask = _by_row(probes.clamp_mask, device)
    if settings.temperature:
        spreads = on_device(thermal_noise.spreads(network, settings.temperature), device)
        return _run_noisy(net, states, clamp_mask, probes, settings, spreads)
    return _run_to_rest(net, states, clamp_mask, probes, settings)


def _run_noisy(
    net: _DenseNetwork | _SparseNetwork,
    states: torch.Tensor,
    clamp_mask: torch.Tensor,
    probes: Probes,
    settings: RecallSettings,
    spreads: torch.Tensor,
) -> RecallResult:
    """Make `max_sweeps` sweeps at a temperature, and sum the last states."""
    batch, count, units = probes.states.shape
    totals = torch.zeros_like(states, dtype=torch.int32)
    end = probes.first_sweep + settings.max_sweeps
    for sweep in range(probes.first_sweep, end):
        drawn = [
            thermal_noise.logits(key, probes.noise_numbers, sweep, units)
            for key in probes.order_keys
        ]
        thresholds = on_device(np.stack(drawn), states.device) * spreads[:, None, None]
        net.sweep(states, clamp_mask, _orders(probes, settings, sweep), thresholds.flatten(0, 1))
        if sweep >= end - settings.averaged_sweeps:
            totals += states
    sweeps = totals.new_full((batch, count), settings.max_sweeps)
    stops = states.new_full((batch, count), Stop.CAP)
    states, totals = (_by_probe(each, probes.states) for each in (states, totals))
    return RecallResult(states, sweeps, stops, totals)


def _run_to_rest(
    net: _DenseNetwork | _SparseNetwork,
    states: torch.Tensor,
    clamp_mask: torch.Tensor,
    probes: Probes,
    settings: RecallSettings,
) -> RecallResult:
    """Sweep until every probe is at rest, in a two-cycle, or at the cap."""
    batch, count, units = probes.states.shape

    def differ(first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
        return (first != second).view(batch, units, -1).any(1)

    running = on_device(np.arange(count) < probes.counts[:, None], states.device)
    sweeps = torch.zeros_like(running, dtype=torch.int32)
    stops = torch.full_like(running, Stop.CAP, dtype=torch.int8)
    earlier = states.clone()
    for sweep in range(probes.first_sweep, probes.first_sweep + settings.max_sweeps):
        if not running.any():
            break
        columns = running.any(0).nonzero()[:, 0]
        frozen = clamp_mask[:, columns] | ~running[:, columns].repeat_interleave(units, 0)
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


def fields(network: Network, states: Array, device: torch.device) -> torch.Tensor:
    """The int64 fields of int8 states, both (batch, probes, units)."""
    return _by_probe(_as_tensors(network, device).fields(_by_row(states, device)), states)

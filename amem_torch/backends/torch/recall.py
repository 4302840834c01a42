"""Recall on tensors. States are int8 (rows, probes), with the units of all networks as rows."""

from typing import Any

import numpy as np
import torch

from amem_torch.backends import thermal_noise
from amem_torch.backends.base import Probes, RecallResult, RecallSettings, Stop
from amem_torch.backends.torch.blocks import blocks_of
from amem_torch.backends.torch.schedule import levels
from amem_torch.core.network import Array, Network, on_device
from amem_torch.core.rng import sweep_orders

# The most (unit, slot, probe) products held at once.
_LARGEST_GATHER = 2**24


def _respond(fields: torch.Tensor, dead_zone: torch.Tensor, states: torch.Tensor) -> torch.Tensor:
    return fields.sign().to(torch.int8).where(fields.abs() > dead_zone, states)


def _toss(fields: torch.Tensor, thresholds: torch.Tensor) -> torch.Tensor:
    return 2 * (fields > thresholds.double()).to(torch.int8) - 1


class _Sparse:
    def __init__(self, network: Network, device: torch.device) -> None:
        self.connectivity, self.device = network.connectivity, device
        self.blocks = blocks_of(self.connectivity, device, every_unit=network.biases is not None)
        self.weights = [block.masked(on_device(network.weights, device)) for block in self.blocks]
        self.dead_zones = on_device(self.connectivity.degrees * network.rounding, device)[:, None]
        self.biases = on_device(network.biases_or_zeros(), device).view(-1, 1)

    def sweep(
        self,
        states: torch.Tensor,
        held: torch.Tensor,
        orders: np.ndarray | None,
        thresholds: torch.Tensor | None = None,
    ) -> None:
        level = np.zeros(len(states), np.int64)
        if orders is not None:
            level = levels(self.connectivity.offsets, self.connectivity.sources, orders)
        queues = []
        for block in self.blocks:
            own = level[block.host_rows]
            sizes = np.bincount(own, minlength=level.max() + 1).tolist()
            queues.append(on_device(own.argsort(kind="stable"), self.device).split(sizes))
        for turn in zip(*queues, strict=True):
            updates = []
            for block, weights, chosen in zip(self.blocks, self.weights, turn, strict=True):
                size = max(1, _LARGEST_GATHER // (max(1, weights.shape[1]) * states.shape[1]))
                for part in chosen.split(size) if len(chosen) else ():
                    rows = block.rows[part]
                    fields = (weights[part, :, None] * states[block.sources[part]]).sum(1)
                    fields += self.biases[rows]
                    if thresholds is None:
                        new = _respond(fields, self.dead_zones[rows], states[rows])
                    else:
                        new = _toss(fields, thresholds[rows])
                    updates.append((rows, new))
            for rows, new in updates:
                states[rows] = states[rows].where(held[rows], new)


class _Dense:
    """For networks that are at least half full. Doubles hold these integer sums exactly."""

    def __init__(self, network: Network, device: torch.device) -> None:
        connectivity = network.connectivity
        self.shape = (connectivity.batch, connectivity.units, -1)
        places = on_device(
            connectivity.target_rows() * connectivity.units + connectivity.sources, device
        )
        flat = torch.zeros(
            connectivity.batch * connectivity.units**2, dtype=torch.float64, device=device
        )
        self.weights = flat.index_copy_(
            0, places, on_device(network.weights, device).double()
        ).view(self.shape)
        self.no_dead_zone = torch.zeros((), dtype=torch.float64, device=device)

    @staticmethod
    def suits(network: Network) -> bool:
        connectivity = network.connectivity
        half_full = 2 * len(connectivity.sources) >= connectivity.batch * connectivity.units**2
        return half_full and not network.is_fixed_point and network.biases is None

    def sweep(
        self,
        states: torch.Tensor,
        held: torch.Tensor,
        orders: np.ndarray | None,
        thresholds: torch.Tensor | None = None,
    ) -> None:
        states, held = states.view(self.shape), held.view(self.shape)
        signs = states.double()

        def respond(fields: torch.Tensor, place: Any) -> torch.Tensor:
            now = states[place]
            if thresholds is None:
                return now.where(held[place], _respond(fields, self.no_dead_zone, now))
            return now.where(held[place], _toss(fields, thresholds.view(self.shape)[place]))

        if orders is None:
            states.copy_(respond(self.weights @ signs, ...))
            return
        members = torch.arange(len(states), device=states.device)
        for units in on_device(orders.T, states.device).long():
            new = respond((self.weights[members, units][:, None] @ signs)[:, 0], (members, units))
            states[members, units], signs[members, units] = new, new.double()


def _by_row(tensor: Array, device: torch.device) -> torch.Tensor:
    return on_device(tensor, device).transpose(1, 2).flatten(0, 1).contiguous()


def _by_probe(tensor: torch.Tensor, probes: Probes) -> torch.Tensor:
    batch, count, units = probes.states.shape
    return tensor.view(batch, units, count).transpose(1, 2).contiguous()


def _orders(probes: Probes, dynamics: RecallSettings, sweep: int) -> np.ndarray | None:
    units = probes.states.shape[2]
    return None if dynamics.synchronous else sweep_orders(probes.order_keys, sweep, units)


def recall(
    network: Network, probes: Probes, dynamics: RecallSettings, device: torch.device
) -> RecallResult:
    form = _Dense(network, device) if _Dense.suits(network) else _Sparse(network, device)
    states = _by_row(probes.states, device).clone()
    held = torch.zeros_like(states, dtype=torch.bool)
    if probes.clamp_mask is not None:
        held = _by_row(probes.clamp_mask, device)
    if dynamics.temperature:
        spreads = on_device(thermal_noise.spreads(network, dynamics.temperature), device)
        return _heat(form, states, held, probes, dynamics, spreads)
    return _settle(form, states, held, probes, dynamics)


def _heat(
    form: _Dense | _Sparse,
    states: torch.Tensor,
    held: torch.Tensor,
    probes: Probes,
    dynamics: RecallSettings,
    spreads: torch.Tensor,
) -> RecallResult:
    batch, count, units = probes.states.shape
    totals = torch.zeros_like(states, dtype=torch.int32)
    end = probes.first_sweep + dynamics.max_sweeps
    for sweep in range(probes.first_sweep, end):
        drawn = [
            thermal_noise.logits(key, probes.noise_numbers, sweep, units)
            for key in probes.order_keys
        ]
        thresholds = on_device(np.stack(drawn), states.device) * spreads[:, None, None]
        form.sweep(states, held, _orders(probes, dynamics, sweep), thresholds.flatten(0, 1))
        if sweep >= end - dynamics.averaged_sweeps:
            totals += states
    sweeps = totals.new_full((batch, count), dynamics.max_sweeps)
    stops = states.new_full((batch, count), Stop.CAP)
    return RecallResult(_by_probe(states, probes), sweeps, stops, _by_probe(totals, probes))


def _settle(
    form: _Dense | _Sparse,
    states: torch.Tensor,
    held: torch.Tensor,
    probes: Probes,
    dynamics: RecallSettings,
) -> RecallResult:
    batch, count, units = probes.states.shape

    def differ(first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
        return (first != second).view(batch, units, -1).any(1)

    running = on_device(np.arange(count) < probes.counts[:, None], states.device)
    sweeps = torch.zeros_like(running, dtype=torch.int32)
    stops = torch.full_like(running, Stop.CAP, dtype=torch.int8)
    earlier = states.clone()
    for sweep in range(probes.first_sweep, probes.first_sweep + dynamics.max_sweeps):
        if not running.any():
            break
        columns = running.any(0).nonzero()[:, 0]
        frozen = held[:, columns] | ~running[:, columns].repeat_interleave(units, 0)
        before, moving = states.clone(), states[:, columns].contiguous()
        form.sweep(moving, frozen, _orders(probes, dynamics, sweep))
        states[:, columns] = moving
        changed = differ(states, before)
        stops.masked_fill_(running & ~changed, Stop.FIXED_POINT)
        sweeps += changed
        running = changed
        if dynamics.synchronous:
            cycling = running & ~differ(states, earlier)
            stops.masked_fill_(cycling, Stop.CYCLE)
            running, earlier = running & ~cycling, before
    return RecallResult(_by_probe(states, probes), sweeps, stops)


def fields(network: Network, states: Array, device: torch.device) -> torch.Tensor:
    """int64 (batch, probes, units), from int8 states of that shape."""
    form, rows = _Sparse(network, device), _by_row(states, device)
    found = form.biases.repeat(1, rows.shape[1])
    for block, weights in zip(form.blocks, form.weights, strict=True):
        size = max(1, _LARGEST_GATHER // (max(1, weights.shape[1]) * rows.shape[1]))
        for first in range(0, len(weights), size):
            part = slice(first, first + size)
            found[block.rows[part]] += (weights[part, :, None] * rows[block.sources[part]]).sum(1)
    found *= found.abs() > form.dead_zones
    return found.view(len(states), -1, rows.shape[1]).transpose(1, 2).contiguous()

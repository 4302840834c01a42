"""Fields and recall on tensors.

The units of all networks of a batch are the rows, so states are an int8 (rows, probes) *table*.
"""

from typing import Any

import numpy as np
import torch

from amem_torch.backends import thermal_noise
from amem_torch.backends.base import Probes, RecallResult, RecallSettings, Stop
from amem_torch.backends.torch.sums import Afferents, WeightedSums, largest_size, some_networks
from amem_torch.core.network import Array, Network, on_device, on_host
from amem_torch.core.rng import sweep_orders
from amem_torch.jit import kernel

# The most that recall holds for one entry of its table, and the most entries of one network.
BYTES_PER_ENTRY, _MOST_ENTRIES = 48, 2**21
# Finished networks, or probes, are dropped once at most this share is left. Reading the
# connections costs a sweep about as much as `_FIXED_COLUMNS` more probes would.
_WORTH_DROPPING, _FIXED_COLUMNS = 0.6, 8
_FEW_UNITS = 16


def probes_at_once(units: int) -> int:
    """The most columns of a table. Further probes wait their turn."""
    return max(8, _MOST_ENTRIES // units)


def _turns(states: Array) -> list[slice]:
    _, count, units = states.shape
    width = probes_at_once(units)
    return [slice(first, min(first + width, count)) for first in range(0, count, width)]


@kernel
def _update_levels(offsets: np.ndarray, sources: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Number the rows so that updating level by level equals updating in the given `orders`.

    A row's level is above those of its afferents that move earlier, and not above the later ones.
    `orders` is (batch, units). The levels start at 1, and none is left out.
    """
    batch, units = orders.shape
    levels = np.zeros(batch * units, np.int32)
    for member in range(batch):
        level, lowest = levels[member * units :], np.zeros(units, np.int32)
        for unit in orders[member]:
            row = member * units + unit
            afferents, own = sources[offsets[row] : offsets[row + 1]], np.int32(0)
            for source in afferents:
                own = max(own, level[np.uint32(source)])
            own = max(own + 1, lowest[unit])
            for source in afferents:
                lowest[np.uint32(source)] = max(lowest[np.uint32(source)], own)
            level[unit] = own
    return levels


class _TensorNetwork:
    """A batch of networks on a device, or those of it that a bool (batch,) mask has `chosen`."""

    def __init__(
        self, network: Network, device: torch.device, chosen: np.ndarray | None = None
    ) -> None:
        if chosen is None:
            chosen = np.ones(network.connectivity.batch, bool)
        weights = on_device(network.weights, device)
        self.connectivity, pieces = some_networks(network.connectivity, weights, chosen)
        afferents = Afferents.of(self.connectivity, device)
        weights = weights if chosen.all() else torch.cat(pieces)
        self.sums = WeightedSums.of(afferents, weights, largest_size(weights))
        self.device, self.dtype, self.chosen = device, afferents.dtype, chosen
        self.biases = self.dead_zones = None
        if network.biases is not None:
            members = on_device(np.flatnonzero(chosen), device)
            self.biases = on_device(network.biases, device)[members].reshape(-1, 1)
        if network.rounding:
            self.dead_zones = on_device(afferents.degrees * network.rounding, device)[:, None]

    def table(self, states: torch.Tensor) -> torch.Tensor:
        """From (batch, probes, units) to (rows, probes)."""
        return states.mT.contiguous().flatten(0, 1)

    def by_network(self, table: torch.Tensor) -> torch.Tensor:
        """A (batch, probes, units) view of a table."""
        return table.unflatten(0, (-1, self.connectivity.units)).mT

    def fields(self, sums: torch.Tensor, rows: Any = ..., rounded: bool = True) -> torch.Tensor:
        """The fields of some rows, from their sums: int64, or floats that are exact."""
        if self.biases is not None:
            sums = sums.long().add_(self.biases[rows])
        if rounded and self.dead_zones is not None:
            sums = sums.long()
            sums *= sums.abs() > self.dead_zones[rows]
        return sums

    def swept(
        self,
        states: torch.Tensor,
        free: torch.Tensor | None,
        orders: np.ndarray | None,
        thresholds: torch.Tensor | None = None,
    ) -> torch.Tensor:
        """The table after a sweep in the (batch, units) `orders`, or of all units at once if None.

        `free` is a table that is false where a state is clamped. The `thresholds` of a
        temperature are a table too.
        """
        floats = states.to(self.dtype)

        def updated(sums: WeightedSums, rows: Any, now: torch.Tensor) -> torch.Tensor:
            fields = self.fields(sums(floats), rows, rounded=thresholds is None)
            if thresholds is None:
                signs = fields.sign_().to(now.dtype)
            else:
                limits = thresholds[rows]
                is_on = fields > (limits if fields.is_floating_point() else limits.double())
                signs = is_on.to(now.dtype).mul_(2).sub_(1)
            if free is not None:
                signs *= free[rows]
            return now.add(signs, alpha=2).sign_()

        if orders is None:
            return updated(self.sums, ..., states)
        levels = _update_levels(self.connectivity.offsets, self.connectivity.sources, orders)
        # NumPy sorts the narrowest integers in linear time.
        queue = levels.astype(np.min_scalar_type(levels.max())).argsort(kind="stable")
        sizes = np.bincount(levels)[1:]
        by_level = on_device(queue, self.device).split(sizes.tolist())
        for rows, sums in zip(by_level, self.sums.in_groups(queue, sizes), strict=True):
            floats.index_copy_(0, rows, updated(sums, rows, floats.index_select(0, rows)))
        return floats.char()

    def orders(self, probes: Probes, settings: RecallSettings, sweep: int) -> np.ndarray | None:
        """The `orders` of `swept`."""
        if settings.synchronous:
            return None
        return sweep_orders(probes.order_keys[self.chosen], sweep, self.connectivity.units)

    def differ(self, table: torch.Tensor, others: list[torch.Tensor]) -> np.ndarray:
        """bool (others, batch, probes): which probes differ from each other table's. It waits."""
        unequal = torch.stack([table ^ other for other in others])
        unequal = unequal.unflatten(1, (-1, self.connectivity.units))
        # Fold the units in half: on a CPU, `any` over rows this short is many times slower.
        while (units := unequal.shape[2]) > _FEW_UNITS:
            unequal[:, :, : units // 2].bitwise_or_(unequal[:, :, units - units // 2 :])
            unequal = unequal[:, :, : units - units // 2]
        return on_host(unequal.any(2))


def _copied(array: Array, device: torch.device) -> torch.Tensor:
    if isinstance(array, np.ndarray):
        return on_device(array.copy(), device)  # torch cannot share a read-only or reversed array
    return array.to(device, copy=True, memory_format=torch.contiguous_format)


def _free(probes: Probes, device: torch.device) -> torch.Tensor | None:
    return None if probes.clamp_mask is None else ~_copied(probes.clamp_mask, device)


def fields(network: Network, states: Array, device: torch.device) -> torch.Tensor:
    """The int64 fields of int8 states, both (batch, probes, units)."""
    net, states = _TensorNetwork(network, device), _copied(states, device)
    found = torch.empty_like(states, dtype=torch.int64)
    for turn in _turns(states):
        sums = net.sums(net.table(states[:, turn]).to(net.dtype))
        found[:, turn] = net.by_network(net.fields(sums))
    return found


def recall_noisy(
    network: Network, probes: Probes, settings: RecallSettings, device: torch.device
) -> RecallResult:
    """Make `max_sweeps` sweeps at a temperature, and sum the last states."""
    net, ends = _TensorNetwork(network, device), _copied(probes.states, device)
    (batch, count, units), all_free = ends.shape, _free(probes, device)
    spreads = on_device(thermal_noise.spreads(network, settings.temperature), device)
    totals = torch.zeros_like(ends, dtype=torch.int32)
    end = probes.first_sweep + settings.max_sweeps
    for turn in _turns(ends):
        states, numbers = net.table(ends[:, turn]), probes.noise_numbers[turn]
        free = None if all_free is None else net.table(all_free[:, turn])
        for sweep in range(probes.first_sweep, end):
            drawn = [thermal_noise.logits(key, numbers, sweep, units) for key in probes.order_keys]
            thresholds = on_device(np.stack(drawn), device).mul_(spreads[:, None, None])
            orders = net.orders(probes, settings, sweep)
            states = net.swept(states, free, orders, thresholds.flatten(0, 1))
            if sweep >= end - settings.averaged_sweeps:
                totals[:, turn] += net.by_network(states)
        ends[:, turn] = net.by_network(states)
    sweeps = totals.new_full((batch, count), settings.max_sweeps)
    return RecallResult(ends, sweeps, ends.new_full((batch, count), Stop.CAP), totals)


class _Recall:
    """A recall without noise. The states are on the device, and what became of them on the host."""

    def __init__(
        self, network: Network, probes: Probes, settings: RecallSettings, device: torch.device
    ) -> None:
        self.network, self.probes, self.settings = network, probes, settings
        self.states, self.free = _copied(probes.states, device), _free(probes, device)
        # The states of one sweep earlier, by which a two-cycle is known.
        self.earlier = self.states.clone() if settings.synchronous else None
        self.sweeps = np.zeros(self.states.shape[:2], np.int32)
        self.stops = np.full(self.states.shape[:2], Stop.CAP, np.int8)

    def finish(self, running: np.ndarray, whole: _TensorNetwork) -> None:
        """Run the probes of a bool (batch, probes) mask to their ends."""
        net, sweep = whole, self.probes.first_sweep
        end = sweep + self.settings.max_sweeps
        while sweep < end and running.any():
            counts = running.sum(1)
            if np.count_nonzero(counts) <= _WORTH_DROPPING * net.connectivity.batch:
                net = _TensorNetwork(self.network, net.device, counts > 0)
            columns = np.argsort(~running[net.chosen], axis=1, kind="stable")[:, : counts.max()]
            places = np.flatnonzero(net.chosen)[:, None], columns
            sweep = self._run_packed(net, places, running, range(sweep, end))

    def _run_packed(
        self, net: _TensorNetwork, places: tuple[Any, Any], running: np.ndarray, sweeps: range
    ) -> int:
        """Sweep a table of the probes at `places` until a smaller one will do.

        This updates `running`, and returns the number of the next sweep.
        """
        index = tuple(on_device(each, net.device) for each in places)
        states, earlier, free = (
            None if each is None else net.table(each[index])
            for each in (self.states, self.earlier, self.free)
        )
        assert states is not None
        live = packed = running[places]
        counts, stops = self.sweeps[places], self.stops[places]
        for sweep in sweeps:
            before = states
            states = net.swept(before, free, net.orders(self.probes, self.settings, sweep))
            known = [each for each in (before, earlier) if each is not None]
            differs = net.differ(states, known)
            # A probe at rest may equal its earlier state too, so that stop is written last.
            stops[live & ~differs[-1]] = Stop.CYCLE
            stops[live & ~differs[0]] = Stop.FIXED_POINT
            counts += live & differs[0]
            live, earlier = live & differs.all(0), None if earlier is None else before
            width = (live.sum(1).max() + _FIXED_COLUMNS) / (live.shape[1] + _FIXED_COLUMNS)
            if min(width, live.any(1).mean()) <= _WORTH_DROPPING:
                break
        running[places], self.sweeps[places], self.stops[places] = live, counts, stops

        def store(into: torch.Tensor, table: torch.Tensor, chosen: np.ndarray) -> None:
            members, columns = chosen.nonzero()
            picked = (members, columns, places[0][members, 0], places[1][members, columns])
            at = on_device(np.stack(picked), net.device)
            into[at[2], at[3]] = net.by_network(table)[at[0], at[1]]

        store(self.states, states, packed)
        if self.earlier is not None:
            store(self.earlier, before, live)
            # A probe that stopped in a two-cycle has gone on turning in the table.
            is_turned = (sweep + 1 - self.probes.first_sweep - counts) % 2 == 1
            store(self.states, before, packed & (stops == Stop.CYCLE) & is_turned)
        return sweep + 1


def recall(
    network: Network, probes: Probes, settings: RecallSettings, device: torch.device
) -> RecallResult:
    """Sweep until every probe is at rest, in a two-cycle, or at the cap."""
    job, whole = _Recall(network, probes, settings, device), _TensorNetwork(network, device)
    is_real = probes.is_real
    for turn in _turns(probes.states):
        running = np.zeros_like(is_real)
        running[:, turn] = is_real[:, turn]
        job.finish(running, whole)
    return RecallResult(job.states, on_device(job.sweeps, device), on_device(job.stops, device))

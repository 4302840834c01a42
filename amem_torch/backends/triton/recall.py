"""Recall on blocks of 16 probes. A block's states are int8 (units, LANES): one load an afferent.

`sweeps` holds, for each probe, how many sweeps have changed it, or -1 for padding and for one
that was abandoned. A probe is therefore still running as long as that count keeps up with the
sweeps made. A launch has one batch of networks, and weights for one or more jobs on it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import torch
import triton
import triton.language as tl

from amem_torch.backends.base import RecallJob, RecallResult, RecallSettings, RecallTargets, Stop
from amem_torch.backends.triton.device import field_type, upload, upload_connectivity, with_warps
from amem_torch.backends.triton.drawing import SHUFFLE_ROWS, draw, shuffle
from amem_torch.core.network import Array, Connectivity

LANES = tl.constexpr(16)
_SHUFFLED_AT_ONCE = tl.constexpr(1024)
_COMPARED_AT_ONCE = tl.constexpr(256)
# The host looks at synchronous probes only once in this many sweeps.
SWEEPS_PER_ROUND = 8
_WARPS = 8
# A window's units times the afferents read of each in one step: one for every thread.
_GATHER = 32 * _WARPS
_NARROWEST_WINDOW, _WIDEST_WINDOW = 4, 32
_SYNCHRONOUS_WINDOW = 32


def launches(jobs: Sequence[RecallJob]) -> Iterator[list[RecallJob]]:
    """Group consecutive jobs that can share a launch."""

    def kind(job: RecallJob) -> tuple[object, ...]:
        network, probes = job
        limits = None if probes.targets is None else probes.targets.error_limits
        absent = [part is None for part in (network.biases, probes.clamp_mask, limits)]
        return network.connectivity, network.rounding, probes.first_sweep, absent

    return (list(alike) for _, alike in itertools.groupby(jobs, kind))


def target_states(targets: RecallTargets, device: torch.device) -> torch.Tensor:
    """int8 (batch, probes, units): the pattern of each probe."""
    patterns = upload(targets.patterns, device)
    members = torch.arange(len(patterns), device=device)[:, None]
    return patterns[members, upload(targets.indices, device)]


class _ProbeBlocks:
    """The probes of a launch, as (blocks, units, lanes), and the arguments of both kernels.

    Each block belongs to one network of one job, whose id is job * batch + member.
    """

    def __init__(self, jobs: list[RecallJob], device: torch.device) -> None:
        self.device, self.connectivity = device, jobs[0].network.connectivity
        self.batch, self.units = self.connectivity.batch, self.connectivity.units
        self.probes = probes = [job.probes for job in jobs]
        counts = np.concatenate([each.counts for each in probes])
        network_ids, blocks = np.nonzero(np.arange(0, counts.max(), LANES.value) < counts[:, None])
        self.count, self.network_ids = len(network_ids), upload(network_ids, self.device)
        probe_ids = blocks[:, None] * LANES.value + np.arange(LANES.value)
        padding = probe_ids >= counts[network_ids, None]
        self.sweeps = upload(-padding.astype(np.int32), self.device)
        self.sizes = np.bincount(network_ids // self.batch, minlength=len(jobs)).tolist()
        places = upload(np.stack([network_ids % self.batch, blocks]), self.device)
        self.places = [tuple(each) for each in places.split(self.sizes, 1)]

        self.states = self._in_lanes([each.states for each in probes])
        clamp_mask = None
        if probes[0].clamp_mask is not None:
            clamp_mask = self._in_lanes([each.clamp_mask for each in probes])
        self.targets = self.errors_left = None
        targets = [each.targets for each in probes if each.targets]
        if limits := [each.error_limits for each in targets if each.error_limits is not None]:
            self.targets = self._in_lanes(target_states(each, self.device) for each in targets)
            self.errors_left = upload(np.concatenate(limits, dtype=np.int64), self.device)

        weights = _joined([upload(job.network.weights, self.device) for job in jobs])
        biases = None
        if jobs[0].network.biases is not None:
            biases = _joined([upload(job.network.biases, self.device) for job in jobs])
        offsets, sources, largest_degree = upload_connectivity(self.connectivity, device)
        self.field = field_type(_largest(weights) * largest_degree + _largest(biases))
        arrays = (offsets, sources, weights, biases)
        sizes = (self.batch, self.units, jobs[0].network.rounding)
        self.arguments = (*arrays, self.network_ids, clamp_mask, self.sweeps, *sizes)

    def _in_lanes(self, tables: Iterable[Array]) -> torch.Tensor:
        """From a (batch, probes, units) table for each job to int8 (blocks, units, lanes)."""
        shape = (self.count, self.units, LANES.value)
        blocks = torch.empty(shape, dtype=torch.int8, device=self.device)
        for table, part, places in zip(tables, blocks.split(self.sizes), self.places, strict=True):
            padded = torch.nn.functional.pad(
                upload(table, self.device).to(torch.int8), (0, 0, 0, -table.shape[1] % LANES.value)
            )
            part.copy_(padded.unflatten(1, (-1, LANES.value))[places].transpose(1, 2))
        return blocks

    def _by_probe(self, blocks: torch.Tensor) -> Iterator[torch.Tensor]:
        """From (blocks, lanes, ...) to a (batch, probes, ...) table for each job."""
        parts = blocks.split(self.sizes)
        for probes, part, places in zip(self.probes, parts, self.places, strict=True):
            count = probes.states.shape[1]
            padded = part.new_zeros((self.batch, triton.cdiv(count, LANES.value), *part.shape[1:]))
            padded[places] = part
            yield padded.flatten(1, 2)[:, :count].contiguous()

    def tiling(self, window: int) -> dict[str, object]:
        """The options of a launch that evaluates `window` units at once."""
        slots = _GATHER // window
        return {"FIELD": self.field, "WINDOW": window, "SLOTS": slots, **with_warps(_WARPS)}

    def results(self, max_sweeps: int, cycling: torch.Tensor | None = None) -> list[RecallResult]:
        """The result of each job, with its stops read from the counts of sweeps."""
        stops = torch.full_like(self.sweeps, Stop.FIXED_POINT, dtype=torch.int8)
        stops.masked_fill_(self.sweeps == max_sweeps, Stop.CAP)
        if cycling is not None:
            stops.masked_fill_(cycling, Stop.CYCLE)
        stops.masked_fill_(self.sweeps < 0, Stop.ABANDONED)
        parts = (self.states.transpose(1, 2), self.sweeps.clamp(min=0), stops)
        return [RecallResult(*tables) for tables in zip(*map(self._by_probe, parts), strict=True)]


def _joined(tensors: Sequence[torch.Tensor]) -> torch.Tensor:
    return (tensors[0] if len(tensors) == 1 else torch.cat(list(tensors))).contiguous()


def _largest(values: torch.Tensor | None) -> int:
    if values is None or not values.numel():
        return 0
    least, most = torch.stack(values.aminmax()).tolist()
    return max(-least, most)


def _window(connectivity: Connectivity) -> int:
    """How many units to evaluate at once: about as many as pass before one feeds another."""
    mean_degree = max(1, len(connectivity.sources) / (connectivity.batch * connectivity.units))
    independent = triton.next_power_of_2(math.ceil(math.sqrt(2 * connectivity.units / mean_degree)))
    return min(max(independent, _NARROWEST_WINDOW), _WIDEST_WINDOW)


def recall(
    jobs: Sequence[RecallJob], settings: RecallSettings, device: torch.device
) -> list[RecallResult]:
    """The result of each job, without a temperature."""
    run, cap = _recall_at_once if settings.synchronous else _recall_in_order, settings.max_sweeps
    return [result for each in launches(jobs) for result in run(_ProbeBlocks(each, device), cap)]


def _recall_in_order(blocks: _ProbeBlocks, max_sweeps: int) -> list[RecallResult]:
    """Asynchronous recall, in a single launch."""
    keys = upload(np.concatenate([probes.order_keys for probes in blocks.probes]), blocks.device)
    orders = blocks.sweeps.new_empty((blocks.count, SHUFFLE_ROWS.value, blocks.units))
    probes = (blocks.states, blocks.targets, blocks.errors_left)
    schedule = (keys, orders, blocks.probes[0].first_sweep, max_sweeps)
    if blocks.count:
        tiling = blocks.tiling(_window(blocks.connectivity))
        sweep_in_order[(blocks.count,)](*blocks.arguments, *probes, *schedule, **tiling)
    return blocks.results(max_sweeps)


def _recall_at_once(blocks: _ProbeBlocks, max_sweeps: int) -> list[RecallResult]:
    """Synchronous recall: a launch for each sweep, between two buffers of states."""
    even, odd, acyclic = blocks.states, blocks.states.clone(), blocks.sweeps.clone()

    def latest() -> torch.Tensor:
        # A probe that has stopped is no longer written, so it stays where its last change put it.
        return odd.where((blocks.sweeps % 2 == 1)[:, None], even)

    programs = blocks.count * triton.cdiv(blocks.units, _SYNCHRONOUS_WINDOW)
    for sweep in range(max_sweeps):
        if sweep % SWEEPS_PER_ROUND == 0:
            running = blocks.sweeps.minimum(acyclic) == sweep
            if sweep and blocks.targets is not None and blocks.errors_left is not None:
                wrong = (latest() != blocks.targets).sum(1) * (~running & (blocks.sweeps >= 0))
                left = blocks.errors_left.index_add(0, blocks.network_ids, -wrong.sum(1))
                blocks.sweeps.masked_fill_(running & (left < 0)[blocks.network_ids, None], -1)
            if not (running & (blocks.sweeps >= 0)).any():
                break
        buffers = (odd, even) if sweep % 2 else (even, odd)
        sweep_at_once[(programs,)](
            *blocks.arguments, *buffers, acyclic, sweep, **blocks.tiling(_SYNCHRONOUS_WINDOW)
        )
    blocks.states = latest()
    return blocks.results(max_sweeps, cycling=acyclic < blocks.sweeps)


@triton.jit
def _fields(
    states: tl.tensor,
    sources: tl.tensor,
    weights: tl.tensor,
    starts: tl.tensor,
    degrees: tl.tensor,
    ranks: tl.tensor,
    places: tl.tensor,
    FIELD: tl.constexpr,
    SLOTS: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The (unit, lane) fields of a window of units.

    Given `ranks`, also the last place in the order, before each unit's own, of an afferent of it.
    """
    sums = tl.zeros((starts.shape[0], SLOTS, LANES), FIELD)
    latest = tl.full((starts.shape[0], SLOTS), -1, tl.int32)
    for done in range(0, tl.max(degrees, 0), SLOTS):
        slots = done + tl.arange(0, SLOTS)[None, :]
        edges, present = starts[:, None] + slots, slots < degrees[:, None]
        afferents = tl.load(sources + edges, present, other=0).to(tl.int64)
        edge_weights = tl.load(weights + edges, present, other=0).to(FIELD)
        # An absent slot reads unit 0 with a weight of 0, so the gather needs no mask.
        theirs = tl.load(
            states + afferents[:, :, None] * LANES + tl.arange(0, LANES)[None, None, :]
        )
        sums += edge_weights[:, :, None] * theirs.to(FIELD)
        if ranks is not None:
            their_places = tl.load(ranks + afferents)
            latest = tl.maximum(
                latest, tl.where(present & (their_places < places[:, None]), their_places, -1)
            )
    return tl.sum(sums, 1), tl.max(latest, 1)


@triton.jit
def _spans(offsets: tl.tensor, window: tl.tensor, inside: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The first connection and the degree of each unit of a window."""
    starts = tl.load(offsets + window, inside, other=0)
    return starts, (tl.load(offsets + window + 1, inside, other=0) - starts).to(tl.int32)


@triton.jit
def _any(flags: tl.tensor, axis: tl.constexpr) -> tl.tensor:
    return tl.max(flags.to(tl.int32), axis) != 0


@triton.jit
def _wrong_bits(
    states: tl.tensor, targets: tl.tensor, units: tl.tensor, chosen: tl.tensor
) -> tl.tensor:
    """Count the bits that differ from the targets, in all the chosen lanes together."""
    wrong = tl.zeros((_COMPARED_AT_ONCE, LANES), tl.int32)
    for start in range(0, tl.where(_any(chosen, 0), units, 0), _COMPARED_AT_ONCE):
        window = start + tl.arange(0, _COMPARED_AT_ONCE)[:, None]
        cells, inside = window * LANES + tl.arange(0, LANES)[None, :], window < units
        differs = tl.load(states + cells, inside, 0) != tl.load(targets + cells, inside, 0)
        wrong += differs.to(tl.int32)
    return tl.sum(tl.where(chosen, tl.sum(wrong, 0), 0), 0).to(tl.int64)


@triton.jit(do_not_specialize=["batch", "units", "rounding", "first_sweep", "max_sweeps"])
def sweep_in_order(
    offsets: tl.tensor,
    sources: tl.tensor,
    weights: tl.tensor,  # (jobs, connections)
    biases: tl.tensor,  # None, or (jobs * batch, units)
    network_ids: tl.tensor,  # of each block: job * batch + member
    clamp_mask: tl.tensor,  # None, or like the states
    sweeps: tl.tensor,
    batch: tl.tensor,
    units: tl.tensor,
    rounding: tl.tensor,
    states: tl.tensor,
    targets: tl.tensor,  # None, or like the states
    errors_left: tl.tensor,  # with targets, int64 (jobs * batch,): wrong bits still allowed
    keys: tl.tensor,  # (jobs * batch,)
    orders: tl.tensor,  # int32 (blocks, SHUFFLE_ROWS, units): scratch for the update orders
    first_sweep: tl.tensor,
    max_sweeps: tl.tensor,
    FIELD: tl.constexpr,
    WINDOW: tl.constexpr,
    SLOTS: tl.constexpr,
) -> None:
    """All the asynchronous sweeps of one block.

    The next WINDOW units of the order are evaluated at once. A unit is stale if one of its
    afferents comes before it but not before the window's first flip. The units before the first
    stale one have seen what they would see one by one; the next window starts at the stale one.
    """
    block, lanes = tl.program_id(0).to(tl.int64), tl.arange(0, LANES)
    network_id, base = tl.load(network_ids + block), block * units * LANES
    weights += network_id // batch * tl.load(offsets + batch.to(tl.int64) * units)
    offsets += network_id % batch * units
    states += base
    orders += block * SHUFFLE_ROWS * units
    key = tl.load(keys + network_id).to(tl.uint64)
    counts = tl.load(sweeps + block * LANES + lanes)
    sweep, last = 0, max_sweeps
    while (sweep < last) & (tl.max(counts, 0) == sweep):
        shuffle(draw(key, first_sweep + sweep), units, orders, _SHUFFLED_AT_ONCE)
        running = (counts == sweep)[None, :]
        moved = tl.zeros((WINDOW, LANES), tl.int1)
        place = 0
        while place < units:
            places = place + tl.arange(0, WINDOW)
            inside = places < units
            window = tl.load(orders + places, inside, other=0).to(tl.int64)
            starts, degrees = _spans(offsets, window, inside)
            cells = window[:, None] * LANES + lanes[None, :]
            own = tl.load(states + cells)
            fields, latest = _fields(
                states, sources, weights, starts, degrees, orders + units, places, FIELD, SLOTS
            )
            if biases is not None:
                fields += tl.load(biases + network_id * units + window, inside, 0).to(FIELD)[
                    :, None
                ]
            flips = (fields * own.to(FIELD) < -(degrees * rounding)[:, None]) & running
            if clamp_mask is not None:
                flips &= tl.load(clamp_mask + base + cells) == 0
            first_flip = tl.min(tl.where(_any(flips, 1), places, units), 0)
            place = tl.min(tl.where(latest >= first_flip, places, place + WINDOW), 0)
            flips &= (places < place)[:, None]
            moved |= flips
            # No warp may store while another still reads, nor read on before all have stored.
            tl.debug_barrier()
            tl.store(states + cells, -own, flips)
            tl.debug_barrier()
        counts += _any(moved, 0).to(tl.int32)
        if targets is not None:
            wrong = _wrong_bits(states, targets + base, units, counts == sweep)
            # The blocks of a network share its error limit, so that one can stop the others.
            left = tl.atomic_add(errors_left + network_id, -wrong, sem="relaxed") - wrong
            last = tl.where(left < 0, 0, last)
        sweep += 1
    abandoned = (counts == sweep) & (sweep < max_sweeps)
    tl.store(sweeps + block * LANES + lanes, tl.where(abandoned, -1, counts))


@triton.jit(do_not_specialize=["batch", "units", "rounding", "sweep"])
def sweep_at_once(
    offsets: tl.tensor,
    sources: tl.tensor,
    weights: tl.tensor,
    biases: tl.tensor,
    network_ids: tl.tensor,
    clamp_mask: tl.tensor,
    sweeps: tl.tensor,
    batch: tl.tensor,
    units: tl.tensor,
    rounding: tl.tensor,
    states: tl.tensor,
    earlier: tl.tensor,  # the states one sweep before, which the new ones replace
    acyclic: tl.tensor,  # like `sweeps`: the last count at which a probe was not in a cycle
    sweep: tl.tensor,
    FIELD: tl.constexpr,
    WINDOW: tl.constexpr,
    SLOTS: tl.constexpr,
) -> None:
    """One synchronous sweep of one window of units of one block."""
    windows = (units + WINDOW - 1) // WINDOW
    block, lanes = (tl.program_id(0) // windows).to(tl.int64), tl.arange(0, LANES)
    probes = block * LANES + lanes
    # Other programs may already have counted this sweep, but only for probes that are running.
    running = tl.minimum(tl.load(sweeps + probes), tl.load(acyclic + probes)) >= sweep
    if _any(running, 0):
        network_id, base = tl.load(network_ids + block), block * units * LANES
        job_weights = weights + network_id // batch * tl.load(offsets + batch.to(tl.int64) * units)
        window = (tl.program_id(0) % windows * WINDOW + tl.arange(0, WINDOW)).to(tl.int64)
        starts, degrees = _spans(offsets + network_id % batch * units, window, window < units)
        cells = base + window[:, None] * LANES + lanes[None, :]
        inside = (window < units)[:, None]
        own, before = tl.load(states + cells, inside, 0), tl.load(earlier + cells, inside, 0)
        fields, _ = _fields(
            states + base, sources, job_weights, starts, degrees, None, None, FIELD, SLOTS
        )
        if biases is not None:
            fields += tl.load(biases + network_id * units + window[:, None], inside, 0).to(FIELD)
        flips = fields * own.to(FIELD) < -(degrees * rounding)[:, None]
        if clamp_mask is not None:
            flips &= tl.load(clamp_mask + cells, inside, 0) == 0
        new = tl.where(flips, -own, own)
        # Several warps may each hold a copy of `before`: all must have read it.
        tl.debug_barrier()
        tl.store(earlier + cells, new, inside & running[None, :])
        tl.store(sweeps + probes, sweep + 1, running & _any(flips, 0))
        tl.store(acyclic + probes, sweep + 1, running & _any(new != before, 0))

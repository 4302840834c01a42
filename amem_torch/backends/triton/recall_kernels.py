"""Recall on blocks of probes. A block's states are int8 (units, LANES): one load an afferent.

`sweeps` holds, for each probe, how many sweeps have changed it, or -1 for padding and for one
that was abandoned. A probe is therefore still running as long as that count keeps up with the
sweeps made. A launch has one batch of networks, and weights for one or more jobs on it.
"""

import triton
import triton.language as tl

from amem_torch.backends.triton.streams import SHUFFLE_ROWS, draw, shuffle

LANES = tl.constexpr(16)
_SHUFFLED_AT_ONCE = tl.constexpr(1024)
_COMPARED_AT_ONCE = tl.constexpr(256)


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
        strengths = tl.load(weights + edges, present, other=0).to(FIELD)
        # An absent slot reads unit 0 with a weight of 0, so the gather needs no mask.
        theirs = tl.load(
            states + afferents[:, :, None] * LANES + tl.arange(0, LANES)[None, None, :]
        )
        sums += strengths[:, :, None] * theirs.to(FIELD)
        if ranks is not None:
            turns = tl.load(ranks + afferents)
            latest = tl.maximum(latest, tl.where(present & (turns < places[:, None]), turns, -1))
    return tl.sum(sums, 1), tl.max(latest, 1)


@triton.jit
def _spans(offsets: tl.tensor, window: tl.tensor, inside: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    starts = tl.load(offsets + window, inside, other=0)
    return starts, (tl.load(offsets + window + 1, inside, other=0) - starts).to(tl.int32)


@triton.jit
def _any(flags: tl.tensor, axis: tl.constexpr) -> tl.tensor:
    return tl.max(flags.to(tl.int32), axis) != 0


@triton.jit
def _wrong_bits(
    states: tl.tensor, targets: tl.tensor, units: tl.tensor, chosen: tl.tensor
) -> tl.tensor:
    """In all the chosen lanes together."""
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
    biases: tl.tensor,  # None, or (owners, units)
    owners: tl.tensor,  # of each block: job * batch + member
    held: tl.tensor,  # None, or like the states
    sweeps: tl.tensor,
    batch: tl.tensor,
    units: tl.tensor,
    rounding: tl.tensor,
    states: tl.tensor,
    targets: tl.tensor,  # None, or like the states
    allowances: tl.tensor,  # with targets, int64 (owners,): the wrong bits that each has left
    keys: tl.tensor,  # (owners,)
    orders: tl.tensor,  # int32 (blocks, SHUFFLE_ROWS, units): room for the update orders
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
    owner, base = tl.load(owners + block), block * units * LANES
    weights += owner // batch * tl.load(offsets + batch.to(tl.int64) * units)
    offsets += owner % batch * units
    states += base
    orders += block * SHUFFLE_ROWS * units
    key = tl.load(keys + owner).to(tl.uint64)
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
                fields += tl.load(biases + owner * units + window, inside, 0).to(FIELD)[:, None]
            flips = (fields * own.to(FIELD) < -(degrees * rounding)[:, None]) & running
            if held is not None:
                flips &= tl.load(held + base + cells) == 0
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
            # The blocks of an owner share its allowance, so that one can stop the others.
            left = tl.atomic_add(allowances + owner, -wrong, sem="relaxed") - wrong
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
    owners: tl.tensor,
    held: tl.tensor,
    sweeps: tl.tensor,
    batch: tl.tensor,
    units: tl.tensor,
    rounding: tl.tensor,
    states: tl.tensor,
    earlier: tl.tensor,  # the states one sweep before, which the new ones replace
    fresh: tl.tensor,  # like `sweeps`: the last count at which a probe had not come back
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
    running = tl.minimum(tl.load(sweeps + probes), tl.load(fresh + probes)) >= sweep
    if _any(running, 0):
        owner, base = tl.load(owners + block), block * units * LANES
        strengths = weights + owner // batch * tl.load(offsets + batch.to(tl.int64) * units)
        window = (tl.program_id(0) % windows * WINDOW + tl.arange(0, WINDOW)).to(tl.int64)
        starts, degrees = _spans(offsets + owner % batch * units, window, window < units)
        cells = base + window[:, None] * LANES + lanes[None, :]
        inside = (window < units)[:, None]
        own, before = tl.load(states + cells, inside, 0), tl.load(earlier + cells, inside, 0)
        fields, _ = _fields(
            states + base, sources, strengths, starts, degrees, None, None, FIELD, SLOTS
        )
        if biases is not None:
            fields += tl.load(biases + owner * units + window[:, None], inside, 0).to(FIELD)
        flips = fields * own.to(FIELD) < -(degrees * rounding)[:, None]
        if held is not None:
            flips &= tl.load(held + cells, inside, 0) == 0
        new = tl.where(flips, -own, own)
        # Several warps may each hold a copy of `before`: all must have read it.
        tl.debug_barrier()
        tl.store(earlier + cells, new, inside & running[None, :])
        tl.store(sweeps + probes, sweep + 1, running & _any(flips, 0))
        tl.store(fresh + probes, sweep + 1, running & _any(new != before, 0))

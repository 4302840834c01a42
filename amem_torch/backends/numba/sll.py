"""`sll`, on tiles of 16 units with a unit in each lane.

A tile's connections lie in *columns*, which are vectors. Those from one source share a column, and
sources that feed different lanes may share it too. A weight is held as its *term* in the aligned
field of the present pattern: an update at either end adds 1 to it, and the next pattern negates it
if ξ_i ξ_j differs. A unit that learns sets *flags* in the columns that hold its outgoing weights,
and a tile adds them at its next turn.
"""

from typing import Any, NamedTuple

import numpy as np

from amem_torch.core.patterns import bit_planes
from amem_torch.jit import GROUP, inlined, kernel, simd, width_of
from amem_torch.utils.arrays import allocate

_WIDTH = width_of(GROUP)
# So many terms are added in their own type, and then go into a wider sum.
_OCTET = 8
_COLUMNS_SEARCHED, _TARGETS_AT_ONCE = 64, 4
_MOST_FLIP_BYTES = 2**27


class _Tiles(NamedTuple):
    """Where the connections lie. A mask has a bit for each lane."""

    # (2 × tiles + 1,): the first of a tile's columns from earlier tiles, then of its others
    bounds: np.ndarray
    links: np.ndarray  # int16 (columns,): the mask of the lanes that hold a connection
    link_bytes: np.ndarray  # the same as int8
    places: np.ndarray  # (connections,): 16 × column + lane
    within: np.ndarray  # int16 (units,): the mask of a unit's earlier afferents in its tile
    most_gained: np.ndarray  # int8 (units,): how many those are
    offsets: np.ndarray  # (units + 1,): where each source's `targets` begin
    targets: np.ndarray  # int32: a column
    target_lanes: np.ndarray  # int16: the mask of the lanes in it that the source feeds


class _Arrays(NamedTuple):
    """What training changes."""

    terms: np.ndarray  # (columns, 16)
    flags: np.ndarray  # int16 (columns,): a mask
    learned: np.ndarray  # (tiles,): the mask of the updates that its own terms still lack
    fed: np.ndarray  # (tiles,): the mask of the units that have afferents
    # (units,): a unit's updates also go to the places without a connection, its holes
    holes: np.ndarray
    in_holes: np.ndarray  # (units,): the sum of those places
    min_margins: np.ndarray  # (units,)
    shortfalls: np.ndarray  # (16,): of one tile's fields from the margin
    by_place: np.ndarray  # int32 (columns, 16): scratch for `flips`
    # int16 (pattern, 16 columns, lane): the terms to negate. It may hold only some of the patterns.
    flips: np.ndarray


def train(
    rows: np.ndarray,
    sources: np.ndarray,
    bits: np.ndarray,
    margin: int,
    max_epochs: int,
    weights: np.ndarray,
) -> tuple[int, np.ndarray]:
    """Fill in one network's `weights`, and return its epochs and its units' `min_margins`."""
    (load, units), degrees = bits.shape, rows[1:] - rows[:-1]
    own = slice(rows[0], rows[-1])
    rows, sources = rows - rows[0], sources[own]
    tiles = _lay_out(rows, sources)
    arrays = _empty_arrays(tiles, degrees, load)
    planes = bit_planes(bits * bits[np.arange(-1, load - 1)])
    epochs, widest = 0, max(1, int(arrays.holes.max()) + int(degrees.max()))
    while True:
        most_sum = int(np.iinfo(arrays.holes.dtype).max) // 2
        ceiling = min(np.iinfo(arrays.terms.dtype).max // _OCTET, most_sum // widest)
        if margin <= most_sum:
            limits = (max_epochs - epochs, ceiling)
            made, is_done = _run(rows, sources, planes, tiles, arrays, load, margin, *limits)
            epochs += made
            if is_done:
                break
        arrays = _widened(arrays)
    _write_weights(rows, sources, bits[-1], tiles.places, arrays.terms, weights[own])
    return epochs, arrays.min_margins[:units]


def _widened(arrays: _Arrays) -> _Arrays:
    """With terms of twice the bits, and sums of 64."""
    terms = allocate(f"i{2 * arrays.terms.itemsize}", *arrays.terms.shape)
    terms[:] = arrays.terms
    names = ("holes", "in_holes", "min_margins", "shortfalls")
    sums = {name: getattr(arrays, name).astype(np.int64) for name in names}
    return arrays._replace(terms=terms, **sums)


def _lay_out(rows: np.ndarray, sources: np.ndarray) -> _Tiles:
    units, count = len(rows) - 1, -(-(len(rows) - 1) // GROUP)
    links = np.zeros(len(sources) + 2 * _OCTET * count + GROUP, np.int16)
    tiles = _Tiles(
        np.zeros(2 * count + 1, np.int64),
        links,
        links.view(np.int8),
        np.empty(len(sources), np.int64),
        np.zeros(count * GROUP, np.int16),
        np.zeros(count * GROUP, np.int8),
        np.zeros(count * GROUP + 1, np.int64),
        np.empty(len(sources) + _TARGETS_AT_ONCE * units, np.int32),
        np.zeros(len(sources) + _TARGETS_AT_ONCE * units, np.int16),
    )
    scratch = np.zeros((3, units + GROUP), np.int64)
    _fill_tiles(rows, sources, tiles, *scratch, *np.empty((2, len(sources)), np.int64))
    return tiles


def _empty_arrays(tiles: _Tiles, degrees: np.ndarray, load: int) -> _Arrays:
    count, groups = len(tiles.bounds) // 2, -(-int(tiles.bounds[-1]) // GROUP)
    padded = np.zeros((count, GROUP), np.int32)
    padded.flat[: len(degrees)] = degrees
    holes = (tiles.bounds[2::2] - tiles.bounds[:-2:2]).astype(np.int32)[:, None] - padded
    held = GROUP * min(-(-load // GROUP), 2 * max(1, _MOST_FLIP_BYTES // (1024 * groups + 1)))
    return _Arrays(
        terms=allocate(np.int16, groups * GROUP, GROUP),
        flags=np.zeros(groups * GROUP, np.int16),
        learned=np.zeros(count, np.int16),
        fed=np.packbits(padded > 0, bitorder="little").view("<i2"),
        holes=holes.ravel(),
        in_holes=np.zeros(count * GROUP, np.int32),
        min_margins=np.zeros(count * GROUP, np.int32),
        shortfalls=np.zeros(GROUP, np.int32),
        by_place=allocate(np.int32, groups * GROUP, GROUP),
        flips=allocate(np.int16, held, groups, GROUP),
    )


@inlined
def _place(mask: int, end: int, links: np.ndarray, first_free: np.ndarray) -> int:
    """Put a source's connections in an early column that has room, or else in the one at `end`."""
    column, lanes = 0, mask
    while lanes:
        column = max(column, simd.at(first_free, simd.first_lane(simd.as_mask(lanes))))
        lanes &= lanes - 1
    limit = column + _COLUMNS_SEARCHED
    while simd.at(links, column) & mask:
        column = column + 1 if column < limit else end
    simd.put(links, column, simd.at(links, column) | mask)
    while mask:
        lane = simd.first_lane(simd.as_mask(mask))
        free = simd.at(first_free, lane)
        while (simd.at(links, free) >> lane) & 1:
            free += 1
        simd.put(first_free, lane, free)
        mask &= mask - 1
    return column


@kernel
def _fill_tiles(
    rows: np.ndarray,
    sources: np.ndarray,
    tiles: _Tiles,
    masks: np.ndarray,
    seen: np.ndarray,
    first_free: np.ndarray,
    senders: np.ndarray,
    unsorted: np.ndarray,
) -> None:
    """The arrays after `tiles` are scratch."""
    units, end, entries = len(rows) - 1, 0, 0
    for tile in range(len(tiles.bounds) // 2):
        first, last, found = GROUP * tile, min(units, GROUP * tile + GROUP), 0
        for unit in range(first, last):
            for edge in range(rows[unit], rows[unit + 1]):
                source = simd.at(sources, edge)
                mask = simd.at(masks, source)
                simd.put(seen, found, source)
                simd.put(masks, source, mask | 1 << (unit - first))
                found += mask == 0
        for half in range(2):
            for lane in range(GROUP):
                simd.put(first_free, lane, end)
            for index in range(found):
                source = simd.at(seen, index)
                if (source >= first) == half:
                    mask = simd.at(masks, source)
                    column = _place(mask, end, tiles.links, first_free)
                    simd.put(masks, source, column)
                    senders[entries], unsorted[entries] = source, (column << 16) + mask
                    tiles.offsets[source + 1] += 1
                    end, entries = max(end, column + 1), entries + 1
                    if first <= source < last:
                        tiles.within[source] = mask & ((1 << (source - first)) - 1)
                        tiles.most_gained[source] = simd.popcount(tiles.within[source])
            end = tiles.bounds[2 * tile + half + 1] = -(-end // _OCTET) * _OCTET
        for unit in range(first, last):
            for edge in range(rows[unit], rows[unit + 1]):
                column = simd.at(masks, simd.at(sources, edge))
                simd.put(tiles.places, edge, GROUP * column + unit - first)
        for index in range(found):
            simd.put(masks, simd.at(seen, index), 0)
    for unit in range(1, len(tiles.offsets)):
        start, found = tiles.offsets[unit - 1], tiles.offsets[unit]
        tiles.offsets[unit] = start + -(-found // _TARGETS_AT_ONCE) * _TARGETS_AT_ONCE
        seen[unit - 1] = start
        # These toggle nothing. In one column, each would wait for the last.
        for spare in range(start + found, tiles.offsets[unit]):
            tiles.targets[spare] = spare % end
    for entry in range(entries):
        place = seen[senders[entry]]
        simd.put(tiles.targets, place, unsorted[entry] >> 16)
        simd.put(tiles.target_lanes, place, unsorted[entry] & 0xFFFF)
        seen[senders[entry]] += 1


@inlined
def _fill_flips(
    rows: np.ndarray,
    sources: np.ndarray,
    planes: np.ndarray,
    places: np.ndarray,
    start: int,
    end: int,
    arrays: _Arrays,
) -> None:
    """For the patterns from `start` up to `end`."""
    step = arrays.flips.shape[1] * GROUP
    for first in range(start, end, GROUP):
        plane = planes[first >> 5]
        for unit in range(0 if first & 31 else len(plane)):
            own = simd.at(plane, unit)
            for edge in range(simd.at(rows, unit), simd.at(rows, unit + 1)):
                theirs = simd.at(plane, simd.at(sources, edge))
                simd.put(arrays.by_place, simd.at(places, edge), own ^ theirs)
        for column in range(0, step, GROUP):
            block, place = arrays.by_place[column:], (first - start) * step + column
            simd.transpose(block, first & 31, arrays.flips, place, step, _WIDTH)


@inlined
def _visit_columns(
    span: tuple[int, int],
    are_earlier: bool,
    row: int,
    own: Any,
    preset: int,
    links: np.ndarray,
    arrays: _Arrays,
) -> Any:
    """Bring terms up to date, and return their sum. `row` is the pattern's place in `flips`.

    The flags from earlier tiles are for the present pattern, and the others for the last. They
    are then cleared, or set if `preset` is -1. `links` is that of `_Tiles`, in bytes.
    """
    terms, total = arrays.terms, simd.zeros(arrays.holes, _WIDTH)
    for first in range(span[0], span[1], _OCTET):
        flips = simd.load(arrays.flips, row + (first & -GROUP), _WIDTH)
        flips = simd.bit_or(simd.shift_left(flips, ~first & _OCTET), 1)
        part = simd.zeros(terms, _WIDTH)
        for rank in range(_OCTET):
            column = first + _OCTET - 1 - rank
            flagged = simd.load_mask(arrays.flags, column, _WIDTH)
            term = simd.add(simd.load(terms, GROUP * column, _WIDTH), own)
            term = simd.times_sign(term, flips) if are_earlier else term
            term = simd.select(flagged, simd.add(term, 1), term)
            term = term if are_earlier else simd.times_sign(term, flips)
            simd.store(terms, GROUP * column, term)
            part, flips = simd.add(part, term), simd.add(flips, flips)
        simd.store(arrays.flags, first, simd.bit_and(simd.load(links, 2 * first, _WIDTH), preset))
        total = simd.add(total, part)
    return total


@inlined
def _decide(tile: int, fields: Any, margin: int, tiles: _Tiles, arrays: _Arrays) -> int:
    """The mask of the units that learn. An earlier neighbour's update adds 1 to a field."""
    shortfalls = simd.subtract(simd.add(simd.zeros(arrays.holes, _WIDTH), margin), fields)
    simd.store(arrays.shortfalls, 0, shortfalls)
    weak = simd.as_word(simd.greater(shortfalls, 0)) & simd.at(arrays.fed, tile)
    most = simd.load(tiles.most_gained, GROUP * tile, _WIDTH)
    learned = simd.as_word(simd.greater(shortfalls, most)) & weak
    in_doubt = weak ^ learned
    while in_doubt:
        lane = simd.first_lane(simd.as_mask(in_doubt))
        gained = simd.popcount(simd.at(tiles.within, GROUP * tile + lane) & learned)
        learned |= np.int64(gained < simd.at(arrays.shortfalls, lane)) << lane
        in_doubt &= in_doubt - 1
    return learned


@inlined
def _toggle_flags(tile: int, lanes: int, tiles: _Tiles, flags: np.ndarray) -> None:
    """Those of the outgoing weights of the units in the mask `lanes`."""
    while lanes:
        unit = GROUP * tile + simd.first_lane(simd.as_mask(lanes))
        start, end = simd.at(tiles.offsets, unit), simd.at(tiles.offsets, unit + 1)
        for first in range(start, end, _TARGETS_AT_ONCE):
            simd.keep_rolled()
            for entry in range(_TARGETS_AT_ONCE):
                column = simd.at(tiles.targets, first + entry)
                mask = simd.at(tiles.target_lanes, first + entry)
                simd.put(flags, column, simd.at(flags, column) ^ mask)
        lanes &= lanes - 1


@inlined
def _visit_pattern(
    row: int, margin: int, learns: bool, now: int, following: int, tiles: _Tiles, arrays: _Arrays
) -> int:
    """Give each unit its turn, and return how many learned.

    Where most learn, flags begin set and the others clear them: `now` is then -1 for this pattern,
    and `following` for the next.
    """
    learners, ones = 0, simd.add(simd.zeros(arrays.terms, _WIDTH), 1)
    for tile in range(len(arrays.fed)):
        start, middle = simd.at(tiles.bounds, 2 * tile), simd.at(tiles.bounds, 2 * tile + 1)
        end, before = (
            simd.at(tiles.bounds, 2 * tile + 2),
            simd.load_mask(arrays.learned, tile, _WIDTH),
        )
        own, first = simd.select(before, ones, 0), GROUP * tile
        in_holes = simd.load(arrays.in_holes, first, _WIDTH)
        in_holes = simd.add(
            in_holes, simd.select(before, simd.load(arrays.holes, first, _WIDTH), 0)
        )
        simd.store(arrays.in_holes, first, in_holes)
        later = _visit_columns((middle, end), False, row, own, now, tiles.link_bytes, arrays)
        earlier = _visit_columns(
            (start, middle), True, row, own, following, tiles.link_bytes, arrays
        )
        fields = simd.add(simd.subtract(later, in_holes), earlier)
        least = simd.minimum(fields, simd.load(arrays.min_margins, first, _WIDTH))
        simd.store(arrays.min_margins, first, least)
        learned = _decide(tile, fields, margin, tiles, arrays) if learns else 0
        simd.put(arrays.learned, tile, learned)
        _toggle_flags(tile, (learned ^ now) & 0xFFFF, tiles, arrays.flags)
        learners += simd.popcount(learned)
    return learners


@inlined
def _clear_holes(tiles: _Tiles, arrays: _Arrays) -> int:
    """Take the updates out of the holes, and return the largest size of a term."""
    most = zeros = simd.zeros(arrays.terms, _WIDTH)
    for column in range(len(arrays.terms)):
        simd.keep_rolled()
        term = simd.load(arrays.terms, GROUP * column, _WIDTH)
        term = simd.select(simd.load_mask(tiles.links, column, _WIDTH), term, 0)
        simd.store(arrays.terms, GROUP * column, term)
        most = simd.maximum(most, simd.maximum(term, simd.subtract(zeros, term)))
    for unit in range(len(arrays.in_holes)):
        simd.put(arrays.in_holes, unit, 0)
    return simd.largest(most)


@kernel
def _run(
    rows: np.ndarray,
    sources: np.ndarray,
    planes: np.ndarray,
    tiles: _Tiles,
    arrays: _Arrays,
    load: int,
    margin: int,
    max_epochs: int,
    ceiling: int,
) -> tuple[int, bool]:
    """Return the epochs that changed a weight, and False if more could take a term past `ceiling`.

    One more epoch follows them, which brings all up to date.
    """
    held, step, epochs = len(arrays.flips), arrays.flips.shape[1] * GROUP, 0
    now = learners = safe_until = 0
    while True:
        if epochs == safe_until:
            # A pattern moves a term by at most 2, and the terms may still lack the last one's.
            safe_until += (ceiling - 2 - _clear_holes(tiles, arrays)) // (2 * load)
        changed, learns = False, epochs < min(max_epochs, safe_until)
        for unit in range(len(arrays.min_margins)):
            simd.put(arrays.min_margins, unit, (1 << (8 * arrays.min_margins.itemsize - 1)) - 1)
        for start in range(0, load, held):
            end = min(load, start + held)
            if held < load or not epochs:
                _fill_flips(rows, sources, planes, tiles.places, start, end, arrays)
            for row in range(0, (end - start) * step, step):
                following = -1 if learns and 2 * learners > len(rows) else 0
                learners = _visit_pattern(row, margin, learns, now, following, tiles, arrays)
                changed, now = changed | (learners > 0), following
        if not changed:
            return epochs, learns or epochs == max_epochs
        epochs += 1


@kernel
def _write_weights(
    rows: np.ndarray,
    sources: np.ndarray,
    last: np.ndarray,
    places: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
) -> None:
    """`last` is the pattern whose terms these are."""
    for unit in range(len(last)):
        own = simd.at(last, unit)
        for edge in range(simd.at(rows, unit), simd.at(rows, unit + 1)):
            theirs = simd.at(last, simd.at(sources, edge))
            simd.put(weights, edge, simd.at(terms, simd.at(places, edge)) * own * theirs)

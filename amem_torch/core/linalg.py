"""Linear systems: Cholesky's method for speed, and Gram-Schmidt for any rank.

LAPACK's last bits vary with the library and its thread count. These loops add in one fixed
order, so weights and wiring derived from them are the same everywhere. That order leaves little to
vectorise within a system, so several are solved side by side: the last axis of each array has one
lane for each. A system that is smaller than the others is padded, which changes none of its bits.
"""

from typing import Any

import numpy as np

from amem_torch.jit import ONE_LANE, Lanes, inlined, kernel, reals

# Rows are +1 and -1, so a dependent row's remainder is rounding error, far below this.
_DEPENDENT = 1e-9


@inlined
def _dot(first: np.ndarray, second: np.ndarray, lanes: Lanes) -> Any:
    total = reals.full(0.0, lanes)
    for index in range(len(first)):
        total = total + reals.at(first, index, lanes) * reals.at(second, index, lanes)
    return total


@inlined
def _subtract(out: np.ndarray, amount: Any, row: np.ndarray, lanes: Lanes) -> None:
    """out -= amount * row."""
    for at in range(len(out)):
        reals.put(out, at, reals.at(out, at, lanes) - amount * reals.at(row, at, lanes))


def orthonormal_basis(rows: np.ndarray) -> np.ndarray:
    """(rank, length): a basis of the span of `rows` (count, length)."""
    copy = rows[..., None].astype(float, "C")
    return _factorise(copy, np.array([rows.shape[1]]), ONE_LANE)[1][..., 0]


@kernel
def _factorise(
    rows: np.ndarray, lengths: np.ndarray, lanes: Lanes
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gram-Schmidt: `coordinates` (rank, count), an orthonormal `basis` (rank, length), and ranks.

    `rows` (count, length) is coordinates.T @ basis. It is overwritten. A lane's rows are zero past
    its entry in `lengths`, and so are its results past its own rank.
    """
    count, length, _ = rows.shape
    basis = np.zeros((min(count, length), length, len(lanes)), np.float64)
    coordinates = np.zeros((min(count, length), count, len(lanes)), np.float64)
    ranks, rank = np.zeros(len(lanes), np.int64), 0
    found = np.empty((2, len(lanes)), np.float64)
    spare = np.zeros((length, len(lanes)), np.float64)
    for row in range(count):
        # A row makes two passes over the basis: the second restores orthogonality to rounding
        # error. The next row makes its first at the same time, so the basis is read half as often.
        rest, ahead = rows[row], rows[row + 1] if row + 1 < count else spare
        pair = row, min(row + 1, count - 1)
        norm = _orthogonalise(rest, ahead, basis[:rank], coordinates, pair, lanes)
        reals.put(found, 0, norm)
        for index in range(length):
            reals.put(rest, index, reals.at(rest, index, lanes) / norm)
        reals.put(found, 1, _dot(ahead, rest, lanes))
        for lane in range(len(lanes)):
            own = ranks[lane]
            if found[0, lane] > _DEPENDENT and own < lengths[lane]:
                coordinates[own, row, lane] = found[0, lane]
                coordinates[own, pair[1], lane] += found[1, lane]
                for index in range(length):
                    basis[own, index, lane] = rest[index, lane]
                    ahead[index, lane] -= found[1, lane] * rest[index, lane]
                ranks[lane], rank = own + 1, max(rank, own + 1)
    return coordinates[:rank], basis[:rank], ranks


@inlined
def _orthogonalise(
    upper: np.ndarray,
    lower: np.ndarray,
    basis: np.ndarray,
    coordinates: np.ndarray,
    pair: tuple[int, int],
    lanes: Lanes,
) -> Any:
    """Move what two rows have along `basis` to coordinates[:, pair]. Returns the first's norm."""
    following = basis[0] if len(basis) else upper
    first, second = _dot(upper, following, lanes), _dot(lower, following, lanes)
    for axis in range(len(basis)):
        own, direction = coordinates[axis], basis[axis]
        reals.put(own, pair[0], reals.at(own, pair[0], lanes) + first)
        reals.put(own, pair[1], reals.at(own, pair[1], lanes) + second)
        # The next products are summed on the way. The last is the square of the norm.
        following = basis[axis + 1] if axis + 1 < len(basis) else upper
        next_first = next_second = reals.full(0.0, lanes)
        for at in range(len(upper)):
            entry = reals.at(direction, at, lanes)
            above = reals.at(upper, at, lanes) - first * entry
            below = reals.at(lower, at, lanes) - second * entry
            reals.put(upper, at, above)
            reals.put(lower, at, below)
            entry = reals.at(following, at, lanes)
            next_first, next_second = next_first + above * entry, next_second + below * entry
        first, second = next_first, next_second
    return reals.sqrt(first)


@kernel
def least_norm(
    rows: np.ndarray, lengths: np.ndarray, targets: np.ndarray, lanes: Lanes
) -> tuple[np.ndarray, np.ndarray]:
    """pinv(rows) @ targets, and the ranks. `targets` is (count,); see `_factorise` for the rest."""
    coordinates, basis, _ = _factorise(rows, lengths, lanes)
    counts = np.empty(len(lanes), np.int64)
    for lane in range(len(lanes)):
        counts[lane] = len(rows)
    # The rows of `coordinates` are independent: fit the targets to them by least squares.
    triangle, directions, ranks = _factorise(coordinates, counts, lanes)
    amounts = np.zeros((len(directions), len(lanes)), np.float64)
    solution, zero = np.zeros(rows.shape[1:], np.float64), reals.full(0.0, lanes)
    for axis in range(len(amounts) - 1, -1, -1):
        amount, row = _dot(directions[axis], targets, lanes), triangle[axis]
        for later in range(axis + 1, len(amounts)):
            amount = amount - reals.at(row, later, lanes) * reals.at(amounts, later, lanes)
        reals.put(amounts, axis, amount / reals.at(row, axis, lanes))
        for lane in range(len(lanes)):
            if axis >= ranks[lane]:
                amounts[axis, lane] = 0
        _subtract(solution, zero - reals.at(amounts, axis, lanes), basis[axis], lanes)
    return solution, ranks


@inlined
def subtract_fours(
    table: np.ndarray, count: int, columns: tuple[int, int], start: int, out: Any, lanes: Lanes
) -> None:
    """out[i, start:] -= table[:count, columns[i]] @ table[:count, start:], for i of 0 and 1.

    Rows go four at a time, and the last count % 4 are left for `subtract_rest`.
    """
    upper, lower, (left, right) = out[0], out[1], columns
    for row in range(0, count - 3, 4):
        first, second, third, fourth = table[row], table[row + 1], table[row + 2], table[row + 3]
        a, b = reals.at(first, left, lanes), reals.at(second, left, lanes)
        c, d = reals.at(third, left, lanes), reals.at(fourth, left, lanes)
        e, f = reals.at(first, right, lanes), reals.at(second, right, lanes)
        g, h = reals.at(third, right, lanes), reals.at(fourth, right, lanes)
        for at in range(start, len(upper)):
            w, x = reals.at(first, at, lanes), reals.at(second, at, lanes)
            y, z = reals.at(third, at, lanes), reals.at(fourth, at, lanes)
            reals.put(upper, at, reals.at(upper, at, lanes) - ((a * w + b * x) + (c * y + d * z)))
            reals.put(lower, at, reals.at(lower, at, lanes) - ((e * w + f * x) + (g * y + h * z)))


@inlined
def subtract_rest(
    table: np.ndarray, count: int, column: int, start: int, out: np.ndarray, lanes: Lanes
) -> None:
    """Finish one of the two rows of `subtract_fours`."""
    for row in range(count & -4, count):
        _subtract(out[start:], reals.at(table[row], column, lanes), table[row][start:], lanes)


@inlined
def eliminate(table: np.ndarray, least_pivots: np.ndarray, lanes: Lanes) -> int:
    """Cholesky in place: turn [A | B] into [U | U⁻ᵀB], where A = UᵀU, from A's upper triangle.

    `table` has a spare last row. Returns a mask of the lanes in which every pivot was above their
    entry in `least_pivots`. The others hold nothing of use.
    """
    solved = (1 << len(lanes)) - 1
    for row in range(len(table) - 1):
        if row & 1 == 0:
            subtract_fours(table, row, (row, row + 1), row, table[row:], lanes)
        rest = table[row]
        subtract_rest(table, row, row, row, rest, lanes)
        for lane in range(len(lanes)):
            if not rest[row, lane] > least_pivots[lane]:
                solved &= ~(1 << lane)
        if not solved:
            break
        scale = reals.full(1.0, lanes) / reals.sqrt(reals.at(rest, row, lanes))
        for at in range(row, len(rest)):
            reals.put(rest, at, reals.at(rest, at, lanes) * scale)
    return solved


@inlined
def substitute(table: np.ndarray, solution: np.ndarray, lanes: Lanes) -> None:
    """After `eliminate` on [A | b], set `solution` to A⁻¹b."""
    size = len(solution)
    for row in range(size - 1, -1, -1):
        own = table[row]
        known = _dot(solution[row + 1 :], own[row + 1 :], lanes)
        reals.put(solution, row, (reals.at(own, size, lanes) - known) / reals.at(own, row, lanes))

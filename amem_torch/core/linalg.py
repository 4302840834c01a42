"""Linear systems: Cholesky's method for speed, and Gram-Schmidt for any rank.

LAPACK's last bits vary with the library and its thread count. These loops add in one fixed
order, so weights and wiring derived from them are the same everywhere.
"""

import numpy as np

from amem_torch.jit import inlined, kernel

# Rows are +1 and -1, so a dependent row's remainder is rounding error, far below this.
_DEPENDENT = 1e-9


@inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@kernel
def factorise(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gram-Schmidt: `coordinates` (count, rank) and an orthonormal `basis` (rank, length).

    Their product is `rows` (count, length).
    """
    count, length = rows.shape
    basis = np.zeros((min(count, length) + 1, length))
    coordinates = np.zeros((count, min(count, length)))
    rank = 0
    for row in range(count):
        rest = basis[rank]
        for index in range(length):
            rest[index] = rows[row, index]
        for _ in range(2):  # the second pass restores orthogonality to rounding error
            for axis in range(rank):
                along = _dot(rest, basis[axis])
                coordinates[row, axis] += along
                for index in range(length):
                    rest[index] -= along * basis[axis, index]
        norm = np.sqrt(_dot(rest, rest))
        if norm > _DEPENDENT and rank < length:
            coordinates[row, rank] = norm
            for index in range(length):
                rest[index] /= norm
            rank += 1
    return np.ascontiguousarray(coordinates[:, :rank]), basis[:rank]


@kernel
def least_norm(rows: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, int]:
    """pinv(rows) @ targets, and the rank. `rows` is (count, length) and `targets` (count,)."""
    coordinates, basis = factorise(rows)
    # The columns of `coordinates` are independent: fit the targets to them by least squares.
    triangle, directions = factorise(np.ascontiguousarray(coordinates.T))
    rank = len(directions)
    amounts = np.zeros(rank)
    solution = np.zeros(rows.shape[1])
    for axis in range(rank - 1, -1, -1):
        amount = _dot(directions[axis], targets)
        for later in range(axis + 1, rank):
            amount -= triangle[later, axis] * amounts[later]
        amounts[axis] = amount / triangle[axis, axis]
        for index in range(len(solution)):
            solution[index] += amounts[axis] * basis[axis, index]
    return solution, rank


@inlined
def subtract_products(
    table: np.ndarray, count: int, column: int, start: int, out: np.ndarray
) -> None:
    """out -= table[:count, column] @ table[:count, start:], four rows at a time."""
    for row in range(0, count - 3, 4):
        a, b = table[row, column], table[row + 1, column]
        c, d = table[row + 2, column], table[row + 3, column]
        first, second = table[row, start:], table[row + 1, start:]
        third, fourth = table[row + 2, start:], table[row + 3, start:]
        for at in range(len(out)):
            out[at] -= (a * first[at] + b * second[at]) + (c * third[at] + d * fourth[at])
    for row in range(count - count % 4, count):
        a, first = table[row, column], table[row, start:]
        for at in range(len(out)):
            out[at] -= a * first[at]


@kernel
def eliminate(table: np.ndarray, least_pivot: float) -> bool:
    """Cholesky in place: turn [A | B] into [U | U⁻ᵀB], where A = UᵀU, from A's upper triangle.

    Returns False, unfinished, at a pivot below `least_pivot` times its diagonal entry.
    """
    for row in range(len(table)):
        rest, diagonal = table[row, row:], table[row, row]
        subtract_products(table, row, row, row, rest)
        if not rest[0] > least_pivot * diagonal:
            return False
        scale = 1 / np.sqrt(rest[0])
        for at in range(len(rest)):
            rest[at] *= scale
    return True


@inlined
def substitute(table: np.ndarray, solution: np.ndarray) -> None:
    """After `eliminate` on [A | b], set `solution` to A⁻¹b."""
    size = len(table)
    for row in range(size - 1, -1, -1):
        known = _dot(table[row, row + 1 : size], solution[row + 1 :])
        solution[row] = (table[row, size] - known) / table[row, row]

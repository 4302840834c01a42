"""Measures of the connections alone. Path length and clustering follow networkx's definitions."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from amem_torch.core.geometry import Lattice, Layout, random_wiring, total_wiring
from amem_torch.core.network import Connectivity
from amem_torch.experiment import Experiment
from amem_torch.jit import kernel, simd
from amem_torch.metrics.base import AtLoad, Column, Columns
from amem_torch.utils.lazy import scipy
from amem_torch.utils.threads import for_each, for_spans

# Beyond this many units, paths are measured from evenly spaced groups of 64 of them.
MOST_PATH_STARTS = 32_768
_DENSE_EIGENVALUES = 300


@dataclass(frozen=True, kw_only=True)
class GraphMeasures(AtLoad):
    """Path length, clustering and wire. Only wiring that sees patterns uses `load`."""

    name = "graph"
    trains = recalls = False
    columns: ClassVar[dict[str, Column]] = {
        "path_length": Column("the mean steps from one unit to another", "Mean path length", True),
        "reachable": Column("the share of pairs that have a path"),
        "clustering": Column("how often a unit's neighbours are joined", "Clustering", True),
        "eigen_ratio": Column("the second eigenvalue over the first", "λ2 / λ1", True),
        "density": Column("the share of pairs that are connected"),
        "wiring_total": Column("the length of all connections", "Total wiring"),
        "wiring_relative": Column(
            "wiring over that of random connections", "Wiring over a random network's"
        ),
        "rewired": Column("the share of afferents that are not among the k nearest"),
    }

    def measure(self, experiment: Experiment) -> Columns:
        topology = experiment.topology
        return graph_measures(experiment.connections, topology.layout, topology.neighbourhood)


def graph_measures(connectivity: Connectivity, layout: Layout, k: int) -> Columns:
    """Each network's columns. `rewired` counts against the `k` nearest units, unless k is 0."""
    members = [connectivity.member(index) for index in range(connectivity.batch)]
    path_length, reachable = np.transpose([_paths(member) for member in members])
    total, connections = total_wiring(connectivity, layout), connectivity.connections
    layouts = [layout] if connectivity.positions is None else connectivity.positions
    by_chance = np.array([random_wiring(each) or math.nan for each in layouts])
    columns = {
        "path_length": path_length,
        "reachable": reachable,
        "clustering": np.array([_clustering(member) for member in members]),
        "eigen_ratio": np.array([_eigen_ratio(member) for member in members]),
        "density": connections / (connectivity.units * (connectivity.units - 1)),
        "wiring_total": total,
        "wiring_relative": total / np.maximum(connections, 1) / by_chance,
    }
    if k and isinstance(layout, Lattice):
        columns["rewired"] = np.array([_rewired(member, layout, k) for member in members])
    return columns


def _matrix(connectivity: Connectivity) -> "scipy.sparse.csr_array":
    """One network's adjacency matrix, in which column feeds row."""
    ones, shape = np.ones(len(connectivity.sources)), (connectivity.units, connectivity.units)
    return scipy.sparse.csr_array(
        (ones, connectivity.sources, connectivity.offsets), shape, copy=True
    )


def _rewired(connectivity: Connectivity, lattice: Lattice, k: int) -> float:
    """The share of one network's afferents that are not among a unit's k nearest."""
    is_local = np.zeros((lattice.height, lattice.width), bool)
    is_local[tuple(lattice.nearest(k).T)] = True
    steps = np.subtract(
        np.divmod(connectivity.sources, lattice.width),
        np.divmod(connectivity.target_rows(), lattice.width),
    )
    return float(1 - is_local[tuple(steps)].mean())


def _paths(connectivity: Connectivity) -> tuple[float, float]:
    """The mean length over the ordered pairs that have a path, and the share that do."""
    firsts = np.arange(0, connectivity.units, 64 * -(-connectivity.units // MOST_PATH_STARTS))
    sums = np.zeros((len(firsts), 2), np.int64)

    def search(index: int) -> None:
        sums[index] = _search_from_64(connectivity.offsets, connectivity.sources, firsts[index])

    for_each(search, range(len(firsts)))
    steps, pairs = sums.sum(0)
    starts = np.minimum(64, connectivity.units - firsts).sum()
    return steps / pairs if pairs else math.nan, pairs / (starts * (connectivity.units - 1))


@kernel
def _search_from_64(offsets: np.ndarray, sources: np.ndarray, first: int) -> tuple[int, int]:
    """The total length and the number of the paths to 64 units, by one bit-parallel search."""
    units = len(offsets) - 1
    seen, fresh, arriving = np.zeros((3, units), np.int64)
    frontier, following = np.empty((2, units + 1), np.int64)
    size = min(64, units - first)
    for lane in range(size):
        frontier[lane] = first + lane
        seen[first + lane] = fresh[first + lane] = 1 << lane
    depth = steps = pairs = 0
    while size:
        depth, count = depth + 1, 0
        for unit in frontier[:size]:
            for edge in range(offsets[unit], offsets[unit + 1]):
                source = np.uint32(sources[edge])
                new = fresh[unit] & ~seen[source]
                following[count] = source
                count += (new != 0) & (arriving[source] == 0)
                arriving[source] |= new
        for unit in following[:count]:
            fresh[unit], arriving[unit] = arriving[unit], 0
            seen[unit] |= fresh[unit]
            pairs += simd.popcount(fresh[unit])
            steps += depth * simd.popcount(fresh[unit])
        frontier, following, size = following, frontier, count
    return steps, pairs


def _clustering(connectivity: Connectivity) -> float:
    """Fagiolo's directed coefficient, which is the usual one on a symmetric network."""
    matrix = _matrix(connectivity)
    both = (matrix + matrix.T).tocsr()
    arrays = (
        both.indptr.astype(np.int64),
        both.indices.astype(np.int32),
        both.data.astype(np.int8),
    )
    coefficients = np.zeros(connectivity.units)
    cost = (both.nnz / connectivity.units) ** 2
    for_spans(lambda *span: _coefficients(*arrays, *span, coefficients), connectivity.units, cost)
    return math.fsum(coefficients) / connectivity.units


@kernel
def _coefficients(
    offsets: np.ndarray,
    others: np.ndarray,
    links: np.ndarray,
    first: int,
    last: int,
    out: np.ndarray,
) -> None:
    """Fill in the clustering of units first..last. `links` is 2 for a mutual pair, else 1."""
    own_links = np.zeros(len(out), np.int8)
    for unit in range(first, last):
        degree = mutual = triangles = 0
        for edge in range(offsets[unit], offsets[unit + 1]):
            own_links[others[edge]] = links[edge]
            degree, mutual = degree + links[edge], mutual + (links[edge] == 2)
        for edge in range(offsets[unit], offsets[unit + 1]):
            closing = 0
            for onward in range(offsets[others[edge]], offsets[others[edge] + 1]):
                closing += simd.at(links, onward) * simd.at(own_links, simd.at(others, onward))
            triangles += links[edge] * closing
        for edge in range(offsets[unit], offsets[unit + 1]):
            own_links[others[edge]] = 0
        out[unit] = triangles / (2 * (degree * (degree - 1) - 2 * mutual)) if triangles else 0.0


def _eigen_ratio(connectivity: Connectivity) -> float:
    """The second largest real part over the largest, rounded to the solver's accuracy."""
    matrix = _matrix(connectivity)
    # An iterative solver misses an eigenvalue that two components share, so each goes alone.
    _, component = scipy.sparse.csgraph.connected_components(matrix, connection="strong")
    sizes = np.bincount(component)
    values = [0.0] * min(2, int((sizes == 1).sum()))
    for label in np.flatnonzero(sizes > 1):
        inside = np.flatnonzero(component == label)
        values += _leading_eigenvalues(matrix if len(sizes) == 1 else matrix[inside][:, inside])
    second, largest = sorted(values)[-2:]
    return round(second / largest, 6) if largest > 0 else math.nan


def _leading_eigenvalues(matrix: "scipy.sparse.csr_array") -> list[float]:
    """The real parts of at least the two leading eigenvalues."""
    size = matrix.shape[0]
    if size <= _DENSE_EIGENVALUES:
        return np.linalg.eigvals(matrix.toarray()).real.tolist()
    start = np.random.Generator(np.random.PCG64(0)).random(size)
    options = {"v0": start, "ncv": 64, "tol": 1e-9, "return_eigenvectors": False}
    if (matrix != matrix.T).nnz == 0:
        return scipy.sparse.linalg.eigsh(matrix, 2, which="LA", **options).tolist()
    # Near the edge of a random spectrum, asking for just two can settle on the wrong ones.
    return scipy.sparse.linalg.eigs(matrix, 6, which="LR", **options).real.tolist()

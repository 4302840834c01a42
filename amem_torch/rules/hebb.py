"""Hebb's rule, as in Hopfield's network. Weights are whole sums; their rate is 1/k."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from amem_torch.core.network import Connectivity, Network
from amem_torch.core.patterns import Patterns, bit_planes
from amem_torch.core.weights import with_margins
from amem_torch.jit import kernel, simd
from amem_torch.rules.base import EdgeTensors, Rule, TrainingProblem
from amem_torch.utils.lazy import torch
from amem_torch.utils.threads import for_each, for_spans


@dataclass(frozen=True, kw_only=True)
class Hebb(Rule):
    """Hebb's rule: w_ij is the sum of ξ_i ξ_j over the patterns."""

    name = "hebb"
    bytes_per_connection = 64

    def learn(self, problem: TrainingProblem) -> Network:
        if problem.backend.uses_cpu_kernels:
            return _train_on_cpu(problem.connectivity, problem.patterns)
        edges = EdgeTensors(problem)
        weights = torch.zeros_like(edges.targets, dtype=torch.int32)
        for pattern in edges.patterns:
            weights += edges.products(pattern)
        return edges.network(weights)

    def scaled(self, network: Network, problem: TrainingProblem) -> Network:
        return dataclasses.replace(network, rates=1 / problem.degrees)


def _train_on_cpu(connectivity: Connectivity, patterns: Patterns) -> Network:
    """A weight is the patterns in which two units agree less the others, found by counting bits."""
    weights = np.zeros(len(connectivity.sources), np.int32)

    def train_member(member: int) -> None:
        bits = patterns.of(member)
        planes = _wide_planes(bits)
        rows = connectivity.rows_of(member)
        rest = (connectivity.sources, planes, len(bits), weights)
        cost = (rows[-1] - rows[0]) / connectivity.units * len(planes) / 4
        for_spans(lambda *span: _count(rows, *rest, *span), connectivity.units, cost)

    for_each(train_member, patterns.loaded)
    return with_margins(connectivity, patterns, weights)


def _wide_planes(bits: np.ndarray) -> np.ndarray:
    """`bit_planes` as int64, with zeros past the last pattern."""
    halves = bit_planes(bits).view(np.uint32)
    halves[-1] &= np.uint32(2**32 - 1 >> -len(bits) % 32)
    planes = halves[::2].astype(np.int64)
    planes[: len(halves) // 2] |= halves[1::2].astype(np.int64) << 32
    return planes


@kernel
def _count(
    rows: np.ndarray,
    sources: np.ndarray,
    planes: np.ndarray,
    load: int,
    weights: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Fill in the weights of units first..last. planes[word, unit] is a unit in 64 patterns."""
    for unit in range(first, last):
        for word in range(len(planes)):
            plane, own = planes[word], planes[word, unit]
            for edge in range(simd.at(rows, unit), simd.at(rows, unit + 1)):
                differing = simd.popcount(own ^ simd.at(plane, simd.at(sources, edge)))
                simd.put(weights, edge, (simd.at(weights, edge) if word else load) - 2 * differing)

"""Shuffled networks keep the degrees, the lengths or the number of connections."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from amem_torch import AmemError, Memory, topologies
from amem_torch.core.network import Connectivity
from amem_torch.core.rng import Streams
from amem_torch.topologies.shuffle import shuffled

KEYS = Streams(0, range(2)).keys("shuffle")


def matrix_of(connectivity):
    counts = np.zeros((connectivity.units, connectivity.units), int)
    np.add.at(counts, (connectivity.target_rows(), connectivity.sources), 1)
    return counts


def connectivity_of(matrix, copies=2):
    connectivity = Connectivity.from_degrees(len(matrix), matrix.sum(1), np.nonzero(matrix)[1])
    return Connectivity.stack([connectivity] * copies)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(25, 60),
    st.sampled_from([0.3, 0.5, 0.9]),
    st.booleans(),
    st.sampled_from(["degrees", "lengths", "all"]),
    st.integers(0, 2**32),
)
def test_what_a_null_keeps(units, density, symmetric, kind, seed):
    rng = np.random.default_rng(seed)
    positions = rng.random((units, 3))
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    before = rng.random((units, units)) < density * (1.3 - distances)
    before = (np.triu(before) | np.triu(before).T if symmetric else before) & (distances > 0)
    nulls = shuffled(connectivity_of(before), positions, kind, KEYS)
    afters = [matrix_of(nulls.member(run)) for run in range(2)]
    assert not np.array_equal(*afters)
    for after, moved in zip(afters, nulls.moved, strict=True):
        assert (after.sum(), after.max(), after.trace()) == (before.sum(), 1, 0)
        assert np.array_equal(after, after.T) == symmetric
        assert moved == pytest.approx(1 - (after * before).sum() / before.sum())
        if kind != "all":
            assert np.array_equal(after.sum(0), before.sum(0))
            assert np.array_equal(after.sum(1), before.sum(1))
        if kind == "lengths":
            assert distances[after > 0].mean() == pytest.approx(
                distances[before].mean(), rel=0.0051
            )
            assert (
                stats.ks_2samp(distances[after > 0], distances[before], method="asymp").statistic
                < 0.07
            )


@pytest.mark.parametrize(("kind", "graphs"), [("degrees", 9), ("all", 495)])
def test_every_possible_null_is_as_likely(kind, graphs):
    """A directed cycle of four has 9 graphs of its degrees, and 495 of its size."""
    cycle, runs = np.roll(np.eye(4, dtype=bool), 1, 1), 6 * graphs + 600
    nulls = shuffled(
        connectivity_of(cycle, runs), None, kind, Streams(0, range(runs)).keys("shuffle")
    )
    seen = [matrix_of(nulls.member(run)).tobytes() for run in range(runs)]
    counts = [seen.count(each) for each in set(seen)]
    assert graphs - 3 * (kind == "all") <= len(counts) <= graphs
    assert stats.chisquare(counts + [0] * (graphs - len(counts))).pvalue > 0.001


def test_lengths_on_a_torus_and_for_wiring_that_follows_the_patterns():
    for topology in (
        topologies.gaussian(20, k=12, sigma=3),
        topologies.designed(12, k=8, budget=3),
    ):
        real, null = (
            Memory(topology, shuffle=kind).measure("graph", "ec100", load=3)
            for kind in ("none", "lengths")
        )
        assert null["wiring"] == pytest.approx(real["wiring"], rel=0.0051)
        assert null["moved"] > 0.5


@pytest.mark.parametrize("kind", ["degrees", "lengths", "all"])
def test_a_full_network_cannot_be_shuffled(kind):
    with pytest.raises(AmemError, match="nothing to move"):
        Memory(topologies.full(20), shuffle=kind)
    with pytest.raises(AmemError, match="cannot be shuffled"):
        shuffled(connectivity_of(~np.eye(20, dtype=bool)), np.eye(20), kind, KEYS)


def test_a_star_has_no_other_of_its_degrees_and_lengths_need_positions():
    star = np.zeros((30, 30))
    star[0, 1:] = 1
    with pytest.raises(AmemError, match="cannot be shuffled"):
        Memory(star, shuffle="degrees").measure("graph")
    with pytest.raises(AmemError, match="needs positions"):
        Memory(star, shuffle="lengths")


def test_the_worm_and_its_null():
    real = Memory(topologies.worm()).measure("graph")
    null = Memory(topologies.worm(), shuffle="degrees", runs=5).measure("graph")
    assert (round(real["wiring"]), round(real["clustering"], 3)) == (138, 0.287)
    assert float(null["wiring"].mean()) == pytest.approx(242, abs=5)
    assert float(null["clustering"].mean()) == pytest.approx(0.103, abs=0.005)

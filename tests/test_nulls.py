"""Shuffled networks keep the degrees, the lengths or the number of connections."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from amem_torch import AmemError, Memory, topologies

pytestmark = pytest.mark.filterwarnings("ignore::amem_torch.AmemWarning")


def nulls_of(matrix, kind, runs=2, positions=()):
    """For each null of `matrix`, in which column feeds row: its edge counts, and `moved`."""
    graph, units = nx.from_numpy_array(matrix.T, create_using=nx.DiGraph), len(matrix)
    nx.set_node_attributes(graph, dict(enumerate(map(tuple, positions))), "pos")
    memory = Memory(graph, "hebb", shuffle=kind, runs=runs).fit(np.ones((1, units)))
    counts = np.zeros((runs * units, units), int)
    rows = np.repeat(np.arange(runs * units), memory.offsets.diff().numpy())
    np.add.at(counts, (rows, memory.sources.numpy()), 1)
    return counts.reshape(runs, units, units), memory.moved.tolist()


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
    afters, shares = nulls_of(before, kind, positions=positions)
    assert not np.array_equal(*afters)
    for after, moved in zip(afters, shares, strict=True):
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
    seen = [null.tobytes() for null in nulls_of(cycle, kind, runs)[0]]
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
    with pytest.raises(AmemError, match="nothing to move"):
        nulls_of(~np.eye(20, dtype=bool), kind, positions=np.eye(20)[:, :3])


def test_a_star_has_no_other_of_its_degrees_and_lengths_need_positions():
    star = np.zeros((30, 30))
    star[0, 1:] = 1
    with pytest.raises(AmemError, match="cannot be shuffled"):
        Memory(star, shuffle="degrees").measure("graph")
    with pytest.raises(AmemError, match="needs positions"):
        Memory(star, shuffle="lengths")


@pytest.mark.parametrize("kind", ["degrees", "lengths", "all"])
def test_a_network_without_connections_cannot_be_shuffled(kind):
    with pytest.raises(AmemError, match="cannot be shuffled"):
        Memory(topologies.diluted(20, dilution=1), shuffle=kind).measure("graph")


def test_the_worm_and_its_null():
    real = Memory(topologies.worm()).measure("graph")
    null = Memory(topologies.worm(), shuffle="degrees", runs=5).measure("graph")
    assert (round(real["wiring"]), round(real["clustering"], 3)) == (138, 0.287)
    assert float(null["wiring"].mean()) == pytest.approx(242, abs=5)
    assert float(null["clustering"].mean()) == pytest.approx(0.103, abs=0.005)

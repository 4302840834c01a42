"""Each built-in topology makes the connections that it describes."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from amem_torch import AmemError, Memory, shapes, topologies
from amem_torch.core.geometry import Lattice, mean_wiring
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import Streams, stream_key, sweep_orders
from amem_torch.utils.threads import use_threads


def build(topology, load=5, bits=None):
    """The connections of the first run, for `bits` (load, units) or for random patterns."""
    if bits is None:
        bits = reference.random_signs(np.random.default_rng(0), load, topology.units)
    return topology.build(Streams(topology.seed, [0]), Patterns.unpadded(bits[None]))


def wiring(topology):
    return Memory(topology).measure("graph")["wiring"]


def assert_distinct(connectivity, k=None):
    """No unit feeds itself or has a source twice, and each has k sources if k is given."""
    for unit, sources in enumerate(reference.afferent_lists(connectivity)):
        assert len(set(sources) - {unit}) == len(sources) == (k or len(sources))
        assert all(0 <= source < connectivity.units for source in sources)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(2, 9), st.floats(0, 1), st.floats(0, 1), st.booleans(), st.integers(0, 99))
def test_every_unit_has_k_distinct_afferents(side, fullness, share, on_ring, seed):
    units = side * side
    k = max(2, int(fullness * (units - 1)) // 2 * 2)
    size = {"n": units} if on_ring else {"side": side}
    lattice = Lattice(1, units) if on_ring else Lattice(side, side)
    least, most = lattice.nearest_lengths(k).mean(), lattice.random_wiring()
    made = [
        (topologies.ring if on_ring else topologies.torus)(**size, k=k, rewire=share, seed=seed),
        topologies.gaussian(**size, k=k, sigma=units, seed=seed),
        topologies.exponential(**size, k=k, sigma=units, seed=seed),
        topologies.disc(**size, k=k, reach=units, falloff=share, seed=seed),
        topologies.systematic(**size, k=k, rewire=share, seed=seed),
        topologies.designed(
            **size, k=k, budget=min(most, least + share * (most - least)), seed=seed
        ),
    ]
    for topology in made:
        assert_distinct(build(topology), k)


@pytest.mark.parametrize(("n", "k"), [(11, 10), (5, 4), (12, 10), (200, 8)])
@pytest.mark.parametrize("symmetric", [False, True])
def test_full_rewiring_ends_with_no_duplicates(n, k, symmetric):
    connectivity = build(topologies.ring(n, k, rewire=1, symmetric=symmetric))
    assert_distinct(connectivity, None if symmetric else k)
    assert len(connectivity.sources) == n * k
    assert connectivity.is_symmetric == (symmetric or k == n - 1)


def test_local_lattices_take_the_nearest_units():
    assert sorted(reference.afferent_lists(build(topologies.ring(10, 4)))[0]) == [1, 2, 8, 9]
    assert sorted(reference.afferent_lists(build(topologies.torus(5, 4)))[0]) == [1, 4, 5, 20]
    lengths = np.sort(Lattice(60, 60).lengths(*np.indices((60, 60))).ravel())
    assert wiring(topologies.torus(60, 40)) == pytest.approx(lengths[1:41].mean())
    assert build(topologies.torus(60, 40)).is_symmetric


@pytest.mark.parametrize(("sigma", "length"), [(8, 7.1), (20, 15.0), (23, 16.4)])
def test_gaussian_wiring_is_the_papers(sigma, length):
    assert wiring(topologies.gaussian(60, k=40, sigma=sigma)) == pytest.approx(length, abs=0.3)


@pytest.mark.parametrize("on_ring", [False, True])
@pytest.mark.parametrize("law", [("gaussian", stats.halfnorm), ("exponential", stats.expon)])
def test_distances_follow_their_law(on_ring, law):
    size, sigma = ({"n": 4000}, 150) if on_ring else ({"side": 400}, 20)
    topology = getattr(topologies, law[0])(**size, k=1, sigma=sigma)
    connectivity, lattice = build(topology), topology.layout
    steps = np.subtract(
        np.divmod(connectivity.sources, lattice.width),
        np.divmod(np.arange(connectivity.units), lattice.width),
    )
    lengths = lattice.lengths(*steps)
    for reach in (0.5, 1, 2):
        assert (lengths < reach * sigma).mean() == pytest.approx(law[1].cdf(reach), abs=0.025)


def test_dilution_removes_its_share():
    for symmetric in (False, True):
        connectivity = build(topologies.diluted(200, dilution=0.6, symmetric=symmetric))
        assert len(connectivity.sources) / (200 * 199) == pytest.approx(0.4, abs=0.012)
        assert connectivity.is_symmetric == symmetric
    assert_distinct(build(topologies.full(side=3)), 8)


def test_update_orders_are_uniform():
    key = np.array([stream_key("test")])
    counts = Counter(tuple(sweep_orders(key, sweep, 4)[0]) for sweep in range(6000))
    assert len(counts) == 24
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("guide", ["projection", "covariance"])
def test_systematic_swaps_the_weakest_for_the_strongest(guide):
    bits = reference.random_signs(np.random.default_rng(0), 7, 60)
    strengths = abs(np.linalg.pinv(bits) @ bits if guide == "projection" else bits.T @ bits)
    local = reference.afferent_lists(build(topologies.ring(60, 8)))
    connectivity = build(topologies.systematic(60, k=8, rewire=0.75, guide=guide), bits=bits)
    for unit, sources in enumerate(reference.afferent_lists(connectivity)):
        present = np.sort(strengths[unit, local[unit]])
        absent = np.sort(np.delete(strengths[unit], [unit, *local[unit]]))[::-1]
        gains = sum(absent[place] > present[place] + 1e-9 for place in range(6))
        assert len(set(sources) - set(local[unit])) == gains
        assert np.allclose(
            np.sort(strengths[unit, sources]), np.sort([*absent[:gains], *present[gains:]])
        )


@pytest.mark.parametrize("load", [1, 3, 40])
@pytest.mark.parametrize("share", [0, 0.02, 0.4, 1])
@pytest.mark.parametrize("size", [{"side": 14}, {"n": 150}])
def test_designed_wiring_meets_its_budget(size, share, load):
    lattice = topologies.full(**size).layout
    least = lattice.nearest_lengths(12).mean()
    budget = least * (1 - share) + lattice.random_wiring() * share
    found = mean_wiring(build(topologies.designed(**size, k=12, budget=budget), load), lattice)[0]
    assert 0.98 * budget <= found <= budget + 1e-9


def test_designed_wiring_on_a_lattice_too_large_to_consider_every_unit():
    topology, bits = topologies.designed(70, k=6, budget=5), shapes(70)[:6].numpy().astype(np.int8)
    with use_threads(1):
        alone = build(topology, bits=bits)
    with use_threads(3):
        assert np.array_equal(build(topology, bits=bits).sources, alone.sources)
    assert_distinct(alone, 6)
    assert mean_wiring(alone, topology.layout)[0] == pytest.approx(5, rel=0.02)


def test_a_budget_below_the_nearest_units_is_refused_with_the_minimum():
    with pytest.raises(AmemError, match=r"minimum of 1\.208"):
        topologies.designed(10, k=8, budget=1.2)


@pytest.mark.parametrize(
    "topology",
    [
        topologies.ring(70, 6, rewire=0.3),
        topologies.ring(330, 10, rewire=0.2, symmetric=True),
        topologies.ring(320, 8, rewire=1),
        topologies.gaussian(9, k=7, sigma=3),
        topologies.diluted(40, dilution=0.95),
        topologies.diluted(40, dilution=0.96, symmetric=True),
    ],
)
def test_graph_measures_agree_with_networkx(topology):
    memory = Memory(topology)
    graph, found = memory.to_networkx(), memory.measure("graph")
    paths = [d for _, ends in nx.all_pairs_shortest_path_length(graph) for d in ends.values() if d]
    assert found["path_length"] == pytest.approx(np.mean(paths))
    assert found["reachable"] == pytest.approx(len(paths) / (len(graph) * (len(graph) - 1)))
    plain = graph.to_undirected() if nx.reciprocity(graph) == 1 else graph
    assert found["clustering"] == pytest.approx(nx.average_clustering(plain))
    assert found["density"] == pytest.approx(nx.density(graph))
    second, largest = np.sort(np.linalg.eigvals(nx.to_numpy_array(graph, weight=None)).real)[-2:]
    assert found["eigen_ratio"] == pytest.approx(second / largest, abs=2e-6)


def test_rewired_share_and_relative_wiring():
    topology = topologies.torus(40, 12, rewire=0.25)
    found = Memory(topology).measure("graph")
    local = wiring(topologies.torus(40, 12)) / topology.layout.random_wiring()
    assert found["rewired"] == pytest.approx(0.25, abs=0.01)
    assert found["wiring_relative"] == pytest.approx(0.25 + 0.75 * local, abs=0.015)

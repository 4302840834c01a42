"""Each built-in topology makes the connections that it describes."""

import itertools
import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from amem_torch import AmemError, Memory, shapes, topologies
from amem_torch.core.rng import stream_key, sweep_orders

pytestmark = pytest.mark.filterwarnings("ignore::amem_torch.AmemWarning")


def build(topology, load=5, bits=None, **keys):
    """The sources of each unit, after fitting `bits` (load, units) or random patterns."""
    if bits is None:
        bits = reference.random_signs(np.random.default_rng(0), load, topology.units)
    memory = Memory(topology, "hebb", **keys).fit(bits)
    sources = memory.sources.tolist()
    return [sources[start:end] for start, end in itertools.pairwise(memory.offsets.tolist())]


def edges(afferents):
    return [(unit, source) for unit, sources in enumerate(afferents) for source in sources]


def is_symmetric(afferents):
    return set(edges(afferents)) == {(source, unit) for unit, source in edges(afferents)}


def lengths(pairs, n=None, side=None):
    """The distance between each pair of units, on a ring of n or a torus of side × side."""
    first, second = np.transpose(pairs)
    width = n or side
    apart = abs(np.subtract(np.divmod(first, width), np.divmod(second, width)))
    return np.hypot(*np.minimum(apart, width - apart))


def distances(n=None, side=None):
    """From one unit to each of the others, in rising order."""
    return np.sort(lengths([(0, other) for other in range(1, n or side**2)], n, side))


def wiring(topology):
    return Memory(topology).measure("graph")["wiring"]


def assert_distinct(afferents, k=None):
    """No unit feeds itself or has a source twice, and each has k sources if k is given."""
    for unit, sources in enumerate(afferents):
        assert len(set(sources) - {unit}) == len(sources) == (k or len(sources))
        assert all(0 <= source < len(afferents) for source in sources)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(2, 9), st.floats(0, 1), st.floats(0, 1), st.booleans(), st.integers(0, 99))
def test_every_unit_has_k_distinct_afferents(side, fullness, share, on_ring, seed):
    units = side * side
    k = max(2, int(fullness * (units - 1)) // 2 * 2)
    size = {"n": units} if on_ring else {"side": side}
    least, most = distances(**size)[:k].mean(), distances(**size).mean()
    budget = least + 1e-12 + share * (most - least - 2e-12)  # inside, whatever the rounding
    made = [
        (topologies.ring if on_ring else topologies.torus)(**size, k=k, rewire=share, seed=seed),
        topologies.gaussian(**size, k=k, sigma=units, seed=seed),
        topologies.exponential(**size, k=k, sigma=units, seed=seed),
        topologies.disc(**size, k=k, reach=units, falloff=share, seed=seed),
        topologies.systematic(**size, k=k, rewire=share, seed=seed),
    ]
    if least < budget < most:
        made.append(topologies.designed(**size, k=k, budget=budget, seed=seed))
    for topology in made:
        assert_distinct(build(topology), k)


@pytest.mark.parametrize(("n", "k"), [(2, 1), (11, 10), (5, 4), (12, 10), (200, 8)])
@pytest.mark.parametrize("symmetric", [False, True])
def test_full_rewiring_ends_with_no_duplicates(n, k, symmetric):
    afferents = build(topologies.ring(n, k, rewire=1, symmetric=symmetric))
    assert_distinct(afferents, None if symmetric else k)
    assert len(edges(afferents)) == n * k
    assert is_symmetric(afferents) == (symmetric or k == n - 1)


def test_local_lattices_take_the_nearest_units():
    assert sorted(build(topologies.ring(10, 4))[0]) == [1, 2, 8, 9]
    assert sorted(build(topologies.torus(5, 4))[0]) == [1, 4, 5, 20]
    assert wiring(topologies.torus(60, 40)) == pytest.approx(distances(side=60)[:40].mean())
    assert is_symmetric(build(topologies.torus(60, 40)))


@pytest.mark.parametrize(("sigma", "length"), [(8, 7.1), (20, 15.0), (23, 16.4)])
def test_gaussian_wiring_is_the_papers(sigma, length):
    assert wiring(topologies.gaussian(60, k=40, sigma=sigma)) == pytest.approx(length, abs=0.3)


@pytest.mark.parametrize("on_ring", [False, True])
@pytest.mark.parametrize("law", [("gaussian", stats.halfnorm), ("exponential", stats.expon)])
def test_distances_follow_their_law(on_ring, law):
    size, sigma = ({"n": 4000}, 150) if on_ring else ({"side": 400}, 20)
    topology = getattr(topologies, law[0])(**size, k=1, sigma=sigma)
    found = lengths(edges(build(topology)), **size)
    for reach in (0.5, 1, 2):
        assert (found < reach * sigma).mean() == pytest.approx(law[1].cdf(reach), abs=0.025)


def test_dilution_removes_its_share():
    for symmetric in (False, True):
        afferents = build(topologies.diluted(200, dilution=0.6, symmetric=symmetric))
        assert len(edges(afferents)) / (200 * 199) == pytest.approx(0.4, abs=0.012)
        assert is_symmetric(afferents) == symmetric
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
    local = build(topologies.ring(60, 8))
    afferents = build(topologies.systematic(60, k=8, rewire=0.75, guide=guide), bits=bits)
    for unit, sources in enumerate(afferents):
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
    least, most = distances(**size)[:12].mean() + 1e-12, distances(**size).mean() - 1e-12
    budget = least * (1 - share) + most * share
    afferents = build(topologies.designed(**size, k=12, budget=budget), load)
    found = lengths(edges(afferents), **size).mean()
    assert 0.98 * budget <= found <= budget + 1e-9


def test_designed_wiring_on_a_lattice_too_large_to_consider_every_unit():
    topology, bits = topologies.designed(70, k=6, budget=5), shapes(70)[:6]
    alone = build(topology, bits=bits, threads=1)
    assert build(topology, bits=bits, threads=3) == alone
    assert_distinct(alone, 6)
    assert lengths(edges(alone), side=70).mean() == pytest.approx(5, rel=0.02)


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
    local = wiring(topologies.torus(40, 12)) / distances(side=40).mean()
    assert found["rewired"] == pytest.approx(0.25, abs=0.01)
    assert found["wiring_relative"] == pytest.approx(0.25 + 0.75 * local, abs=0.015)


def uniform(stream, counter):
    return (reference.splitmix64(stream, counter) >> 11) / 2**53


def radial_afferents(key, unit, topology):
    """One unit's draws, in double precision with the functions of `math`."""
    height, width, found = topology.layout.height, topology.layout.width, {unit: None}
    for drawn in itertools.count():
        stream = reference.splitmix64(reference.splitmix64(key, unit), drawn // 32)
        distance = -math.log(uniform(stream, 2 * (drawn % 32)) + 2**-54)
        bits = reference.splitmix64(stream, 2 * (drawn % 32) + 1)
        if topology.name == "gaussian":
            distance = math.sqrt(2 * distance) * math.sin((bits >> 33) / 2**32 * math.pi)
        angle = (bits >> 2) % 2**31 / 2**32 * math.pi if height > 1 else 0
        down = round(topology.sigma * distance * math.sin(angle)) * (1 if bits & 1 else -1)
        across = round(topology.sigma * distance * math.cos(angle)) * (1 if bits & 2 else -1)
        found[(unit // width + down) % height * width + (unit + across) % width] = None
        if len(found) > topology.k:
            return list(found)[1:]


@pytest.mark.parametrize("kind", [topologies.gaussian, topologies.exponential])
@pytest.mark.parametrize("size", [{"side": 20}, {"n": 400}], ids=str)
@pytest.mark.parametrize("sigma", [9, 9000, 1e6])
def test_estimates_in_single_precision_never_change_a_draw(kind, size, sigma):
    topology, key = kind(**size, k=20, sigma=sigma), stream_key(sigma)
    sources = topology.generate(np.array([key]), None).sources.reshape(400, 20)
    assert sources.tolist() == [radial_afferents(int(key), unit, topology) for unit in range(400)]


def test_a_diluted_network_keeps_every_connection_that_is_drawn():
    # A few of these have far more than the expected number.
    keys = [int(stream_key(run)) for run in range(300)]
    networks = topologies.diluted(n=6, dilution=0.9).generate(np.array(keys, np.uint64), None)
    assert networks.connections.max() > 3 + 2 * math.sqrt(3)
    for run, key in enumerate(keys):
        assert reference.afferent_lists(networks, run) == [
            [j for j in range(6) if j != i and uniform(key, i << 32 | j) >= 0.9] for i in range(6)
        ]

"""`Memory` with one network: what it takes and gives, its files, and its pictures."""

import dataclasses
import io
import json
import subprocess
import sys
import warnings

import networkx as nx
import numpy as np
import pytest
import reference
import torch
from commands import FIXTURES
from PIL import Image

import amem_torch
from amem_torch import AmemError, AmemWarning, Memory, damage, rules, shapes, topologies

pytestmark = pytest.mark.filterwarnings("error")
METRICS = ("stability", "radius", "radius_contiguous", "radius_first", "recall", "graph")


def signs(load, units, seed=0):
    return torch.from_numpy(reference.random_signs(np.random.default_rng(seed), load, units))


def test_the_public_names():
    assert all(getattr(amem_torch, name) for name in amem_torch.__all__)


@pytest.mark.parametrize("rule", rules.Rule.built_in())
def test_every_rule_restores_and_survives_saving(tmp_path, rule):
    patterns, probes = signs(3, 80), damage(signs(3, 80), noise=0.1)
    memory = Memory(topologies.ring(80, 50, rewire=0.5, symmetric=True), rule).fit(patterns)
    memory.save(tmp_path / "m")
    copies = [
        Memory.load(tmp_path / "m", backend="torch"),
        Memory.from_networkx(memory.to_networkx()),
    ]
    for each in (memory, *copies):
        assert torch.equal(each.to("cpu").recall(probes).states, patterns)
        assert torch.equal(each.weights().to_dense(), memory.weights(dense=True))
    assert copies[0].measure("stability", "recall") == memory.measure("stability", "recall")
    assert [path.name for path in tmp_path.iterdir()] == ["m"]


@pytest.mark.parametrize(
    "topology",
    [
        topologies.gaussian(10, k=30, sigma=8),
        topologies.exponential(n=100, k=30, sigma=40),
        topologies.disc(10, k=30, reach=5),
        topologies.torus(10, 30, rewire=0.5),
        topologies.full(100),
        topologies.diluted(100, dilution=0.5),
        topologies.systematic(100, k=30, rewire=0.3),
        topologies.designed(10, k=30, budget=3),
    ],
)
def test_every_topology_fits_after_being_saved_unfitted(tmp_path, topology):
    Memory(topology).save(tmp_path / "m")
    memory = Memory.load(tmp_path / "m").fit(signs(4, 100))
    result = memory.recall(damage(signs(4, 100), noise=0.05))
    assert (result.outcome, result.pattern.tolist()) == (["stored"] * 4, [0, 1, 2, 3])
    never_saved = Memory(topology).fit(signs(4, 100))
    assert torch.equal(memory.weights(True), never_saved.weights(True))
    assert memory.measure("ec100") == never_saved.measure("ec100")
    # One search can end low by chance in so small a network, so the bound is on the mean.
    assert sum(memory.measure("ec100", seed=seed)["ec100"] for seed in range(8)) / 8 > 1


@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8, torch.float32])
def test_probes_of_zeros_and_ones_give_states_of_zeros_and_ones(dtype):
    patterns, probes = signs(5, 64), signs(9, 64, seed=1)
    expected = Memory(topologies.full(64)).fit(patterns).recall(probes).states
    memory = Memory(topologies.full(64)).fit((patterns > 0).to(dtype).numpy())
    states = memory.recall((probes > 0).to(dtype).reshape(9, 8, 8)).states
    assert (states.dtype, states.shape) == (dtype, (9, 8, 8))
    assert torch.equal(states.flatten(1), (expected > 0).to(dtype))
    assert set(memory.recall([1] * 64).states.tolist()) == {0, 1}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.arange(60).reshape(3, 20) * 4, "binarise"),
        (np.full((3, 20), np.nan), "patterns: found NaN.*binarise|probes: found NaN.*known="),
        (np.ones((20, 3)), r"\(20, 3\).*\(3, 20\)"),
    ],
)
def test_bad_patterns_are_refused_and_nothing_is_lost(values, message):
    memory = Memory(topologies.full(20)).fit(signs(2, 20))
    for call in (memory.fit, memory.recall):
        with pytest.raises(AmemError, match=message):
            call(values)
    assert memory.recall(signs(2, 20)).outcome == ["stored"] * 2


def test_correlated_patterns_that_hebb_loses():
    patterns = damage(signs(1, 100).repeat(12, 1), noise=0.1)
    assert Memory(topologies.full(100)).fit(patterns).recall(patterns).sweeps.max() == 0
    with pytest.warns(AmemWarning, match=r"\d+ of 100 units failed.*12 of 12 patterns were not"):
        Memory(topologies.full(100), "hebb").fit(patterns)


@pytest.mark.parametrize("rule", ["ll", "skm", "pseudoinverse", "storkey"])
@pytest.mark.parametrize("copies", [[1], [1, 1], [1, -1], [1, 1, -1]])
def test_duplicates_inverses_and_a_single_pattern(rule, copies):
    patterns = torch.cat([sign * signs(1, 30) for sign in copies])
    memory = Memory(topologies.full(30), rule).fit(patterns)
    assert memory.recall(patterns).outcome == ["stored"] * len(copies)
    assert np.isfinite(list(memory.measure(*METRICS).values())).all()


def test_every_outcome():
    pair = Memory.from_networkx(nx.Graph([(0, 1, {"weight": -1})]))
    assert pair.recall([1, 1], dynamics="sync").outcome == ["cycle"]
    antisymmetric = Memory.from_networkx(
        nx.DiGraph([(0, 1, {"weight": 0.5}), (1, 0, {"weight": -0.5})])
    )
    result = antisymmetric.recall([1, 1], max_sweeps=9)
    assert (result.outcome, result.sweeps.tolist(), result.period.tolist()) == (["cap"], [9], [0])
    result = antisymmetric.recall([1, 1], dynamics="sync", max_sweeps=9)
    assert (result.outcome, result.sweeps.tolist(), result.period.tolist()) == (["cycle"], [9], [4])
    patterns = signs(3, 300)
    probes = torch.stack([patterns[1], -patterns[2], patterns.sum(0).sign()])
    result = Memory(topologies.full(300), "hebb").fit(patterns).recall(probes)
    assert (result.outcome, result.pattern.tolist()) == (
        ["stored", "inverse", "spurious"],
        [1, 2, -1],
    )


@pytest.mark.parametrize("units", [5, 63, 64, 65, 130])
def test_a_state_is_named_after_the_first_pattern_that_it_equals_or_else_inverts(units):
    first = signs(1, units)[0]
    second, other = first.clone(), first.clone()
    second[-1] *= -1
    other[-2] *= -1
    patterns = torch.stack([-first, second, first, first, second])
    memory = Memory.from_weights(1 - torch.eye(units), patterns)
    probes = torch.stack([first, -first, second, -second, other, -other])
    found = memory.recall(probes, known=[True] * units)
    assert found.outcome == ["stored"] * 3 + ["inverse"] + ["spurious"] * 2
    assert found.pattern.tolist() == [2, 0, 1, 1, -1, -1]


@pytest.mark.parametrize("weights", [(1, 2, -3), (0.1, 0.2, -0.3), (1e-20, 2e-20, -3e-20)])
def test_a_zero_field_keeps_the_state(weights):
    graph = nx.DiGraph([(source, 3, {"weight": w}) for source, w in enumerate(weights)])
    memory = Memory.from_networkx(nx.compose(nx.empty_graph(4, nx.DiGraph), graph))
    probes = torch.tensor([[1, 1, 1, 1], [1, 1, 1, -1], [1, 1, -1, -1]])
    assert memory.recall(probes).states[:, 3].tolist() == [1, -1, 1]


def test_hebb_does_not_overflow():
    memory = Memory(topologies.full(9), "hebb").fit(torch.ones(40_000, 9, dtype=torch.int8))
    assert memory.weights(dense=True)[0].tolist() == [0] + [40_000] * 8


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_large_pictures_take_under_1_gb():
    program = (
        "from amem_torch import *; pictures = shapes(256)[:10];"
        "memory = Memory(topologies.gaussian(256, k=40, sigma=90)).fit(pictures);"
        "assert memory.recall(damage(pictures, 0.2)).outcome == ['stored'] * 10;"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", program])) < 1e6


@pytest.mark.parametrize("dynamics", ["async", "sync"])
def test_trajectory_and_known_bits(dynamics):
    memory = Memory(topologies.full(40), dynamics=dynamics).fit(signs(9, 40))
    probes, known = signs(20, 40, seed=1), torch.arange(40) < 10
    result = memory.recall(probes, 3, known=known, trajectory=True)
    assert torch.equal(result.trajectory[0], probes)
    assert torch.equal(result.trajectory[-1], result.states)
    assert torch.equal(result.trajectory.diff(dim=0).any(2).sum(0), result.sweeps)
    assert (result.trajectory[:, :, :10] == probes[:, :10]).all()
    assert torch.equal(memory.recall(probes[7], 3, known=known).states, result.states[7])
    assert not torch.equal(memory.recall(probes, 3).states[:, :10], probes[:, :10])


def test_a_graph_with_any_labels_a_hub_and_an_isolated_unit(tmp_path):
    graph = nx.MultiDiGraph([(("leaf", n), "hub") for n in range(20_000)] + [("hub", 2.5)] * 2)
    graph.add_edge("hub", "hub")
    graph.add_node(frozenset({1}))
    with pytest.warns(AmemWarning, match="1 self-loop and 1 duplicate"):
        memory = Memory(graph, backend="torch")
    with pytest.warns(AmemWarning, match="20001 of 20003 units failed.*still a fixed point"):
        memory.fit(signs(1, 20_003))
    assert memory.labels == list(graph)
    assert set(memory.to_networkx().edges) == set(graph.edges()) - {("hub", "hub")}
    assert memory.recall(signs(1, 20_003)).outcome == ["stored"]
    with pytest.warns(AmemWarning, match="frozenset are saved as text"):
        memory.save(tmp_path / "m")
    assert Memory.load(tmp_path / "m").labels == [*list(graph)[:-1], "frozenset({1})"]


def test_an_edge_from_u_to_v_means_that_u_feeds_v():
    with warnings.catch_warnings(action="ignore"):
        memory = Memory(nx.DiGraph([("u", "v")]), "hebb").fit([1, -1])
    assert memory.weights(dense=True).tolist() == [[0, 0], [-1, 0]]
    with pytest.raises(AmemError, match="needs symmetric"):
        Memory(nx.DiGraph([("u", "v")]), "sll")


def test_calls_before_fit_huge_matrices_and_missing_devices_are_refused():
    memory = Memory(topologies.ring(100_000, 2))
    for call in (memory.weights, memory.measure, lambda: memory.recall(signs(1, 100_000))):
        with pytest.raises(AmemError, match="call fit"):
            call()
    with pytest.raises(AmemError, match=r"would need 80\.0 GB"):
        memory.fit(signs(1, 100_000)).weights(dense=True)
    with pytest.raises(AmemError, match="device=cuda:99 is not available"):
        memory.to("cuda:99")


def test_a_memory_of_format_1_opens():
    memory = Memory.load(FIXTURES / "memory-v1.npz")
    fresh = Memory(topologies.gaussian(8, k=20, sigma=4, seed=1), "km", threshold=5)
    assert torch.equal(memory.patterns, (shapes(8)[:3] > 0).float())
    assert torch.equal(memory.weights(True), fresh.fit(memory.patterns).weights(True))
    graph = Memory.load(FIXTURES / "memory-graph-v1.npz")
    assert graph.labels == ["a", (1, 2), 3]
    assert graph.weights(dense=True).tolist() == [[0, 0, 0], [0.5, 0, 0], [0, -2, 0]]
    assert graph.measure("graph")["wiring"] == 3.5


def test_a_truncated_tampered_or_newer_file_is_refused(tmp_path):
    path, content = tmp_path / "m.npz", (FIXTURES / "memory-v1.npz").read_bytes()
    for size in (0, 3, 500, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:size])
        with pytest.raises(AmemError, match="truncated"):
            Memory.load(path)
    with np.load(FIXTURES / "memory-v1.npz") as archive:
        arrays = dict(archive)
    newer = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 3}).encode()
    changes = [
        ({"sources": arrays["sources"] + 1}, "damaged"),
        ({"weights": np.array([print], object)}, "damaged"),
        ({"header": np.frombuffer(newer, np.uint8)}, "memory format 3"),
    ]
    for change, message in changes:
        np.savez(path, **arrays | change)
        with pytest.raises(AmemError, match=message):
            Memory.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def half_write(file, **_):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    (tmp_path / "m").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", half_write)
    with pytest.raises(OSError, match="No space"):
        Memory(topologies.full(3)).save(tmp_path / "m")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def tiles(shown, rows, count, size=(120, 120)):
    """The (rows, count, height, width) pictures of a notebook's sheet."""
    page = np.array(Image.open(io.BytesIO(shown._repr_png_())))
    down, across = size[0] + 8, size[1] + 8
    assert page.shape == (rows * down + 8, 92 + count * across)
    return page[8:, 92:].reshape(rows, down, count, across).swapaxes(1, 2)[..., :-8, :-8]


def test_a_notebook_shows_oblong_pictures_as_they_were_given(tmp_path):
    pictures = signs(3, 144).reshape(3, 6, 24)
    memory = Memory(topologies.full(144)).fit(pictures)
    memory.save(tmp_path / "m")
    restored = Memory(topologies.full(144))
    restored.load_state_dict(memory.state_dict())
    for each in (memory, Memory.load(tmp_path / "m"), restored):
        stored, _ = tiles(each, 2, 3, (30, 120))[..., ::5, ::5]
        assert np.array_equal(stored == 0, pictures > 0)


@pytest.mark.parametrize("runs", [None, 2])
def test_a_notebook_shows_the_first_network(runs):
    memory, patterns = Memory(topologies.gaussian(side=12, k=40, sigma=6), runs=runs), signs(9, 144)
    assert memory._repr_png_() is None
    stored, inputs = tiles(memory.fit(patterns), 2, 8)[..., ::10, ::10].reshape(2, 8, 144)
    assert np.array_equal(stored == 0, patterns[:8] > 0)
    first = memory[0] if runs else memory
    for marks in inputs:
        (unit,) = np.flatnonzero(marks == 150)
        assert set(np.flatnonzero(marks == 0)) == set(first.to_networkx().predecessors(unit))

    probes = damage(patterns[:3], 0.1).reshape(3, 6, 24)
    result = memory.recall(probes[None] if runs else probes)
    before, after = tiles(result, 2, 3, (30, 120))[..., ::5, ::5]
    assert np.array_equal(before == 0, probes > 0)
    assert np.array_equal(after == 0, (result.states[0] if runs else result.states) > 0)


def test_a_notebook_shows_tiny_and_huge_memories():
    pair = Memory.from_weights([[0, 1], [1, 0]])
    assert tiles(pair, 1, 2, (60, 120))[0, :, 0, ::60].tolist() == [[150, 0], [0, 150]]
    huge = np.ones((1, 1001**2 - 5), np.int8)
    result = dataclasses.replace(pair.recall([1, 1]), _shown=(huge, -huge, huge.shape[1:]))
    assert tiles(result, 2, 1, (251, 251))[:, 0, 9, 9].tolist() == [0, 255]


@pytest.mark.parametrize("gap", [0, float("nan")])
def test_the_error_for_a_probe_with_gaps_gives_a_call_that_works(gap):
    patterns = signs(2, 64).float()
    memory, probes = Memory(topologies.full(n=64)).fit(patterns), patterns.clone()
    probes[:, :20] = gap
    with pytest.raises(AmemError, match="known=") as refusal:
        memory.recall(probes)
    advice = str(refusal.value).partition("as in ")[2]
    result = eval(advice, {"recall": memory.recall, "torch": torch, "probes": probes})
    assert torch.equal(result.states, patterns)


def test_saving_follows_a_link_and_keeps_the_permissions(tmp_path):
    target, link = tmp_path / "target.amem", tmp_path / "link.amem"
    Memory(topologies.full(10)).save(target)
    target.chmod(0o600)
    link.symlink_to(target.name)
    Memory(topologies.full(12)).save(link)
    assert (link.is_symlink(), Memory.load(target).units) == (True, 12)
    assert target.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("shape", [(36, 1, 1), (6, 1), (6,), (1, 1, 6), ()], ids=str)
def test_known_broadcasts_to_the_probes(shape):
    memory = Memory(topologies.full(36)).fit(signs(1, 36))
    probes = signs(36, 36, seed=1).view(36, 6, 6)
    known = np.asarray(np.random.default_rng(0).random(shape) < 0.7)
    whole = np.broadcast_to(known, probes.shape).copy()
    assert torch.equal(memory(probes, known=known), memory(probes, known=whole))
    assert not torch.equal(memory(probes, known=known), memory(probes))


def test_a_column_of_known_clamps_whole_probes():
    memory, probes = Memory(topologies.full(36)).fit(signs(1, 36)), signs(36, 36, seed=1)
    known = np.arange(36)[:, None] < 5
    assert (memory.recall(probes, known=known).sweeps == 0).tolist() == known[:, 0].tolist()


def test_rows_that_add_up_to_a_torus_are_not_taken_silently_for_a_picture():
    with pytest.warns(AmemWarning, match=r"shape \(4, 9\) is taken as one picture on the 6x6"):
        Memory(topologies.full(side=6)).fit(signs(4, 9))

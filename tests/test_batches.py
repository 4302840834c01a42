"""A memory of many networks, weights in and out, and its use as a torch module."""

import copy
import io
import pickle

import networkx as nx
import pytest
import torch
from commands import FIXTURES
from scipy import sparse
from torch.utils.data import DataLoader, TensorDataset

from amem_torch import AmemError, AmemWarning, Memory, damage, run_sweep, shapes, topologies

pytestmark = pytest.mark.filterwarnings("error::amem_torch.AmemWarning")
RING = topologies.ring(64, 30, rewire=0.5, seed=2)


def signs(*shape, seed=0):
    return torch.randint(2, shape, generator=torch.Generator().manual_seed(seed)) * 2.0 - 1


@pytest.mark.usefixtures("no_views")
@pytest.mark.parametrize(
    "keys",
    [
        {"topology": "gaussian", "side": 8, "k": 20, "sigma": 3},
        {"topology": "diluted", "n": 50, "dilution": 0.3, "lesion": 0.1, "shuffle": "degrees"},
        {"topology": "systematic", "n": 40, "k": 12, "rewire": 0.5, "unit_bias": True},
    ],
    ids=lambda keys: keys["topology"],
)
def test_member_r_is_run_r_of_a_sweep(tmp_path, keys):
    metric_keys, metrics = {"load": 3, "noise": [0.1, 0.3]}, ["ec100", "recall", "radius", "graph"]
    frame = run_sweep(**keys, **metric_keys, metric=metrics, seed=5, runs=4, out=tmp_path)
    memory = Memory(**keys, seed=5, runs=4)
    found = memory.measure(*metrics, **metric_keys)
    assert {*found} == {*frame.columns[frame.columns.get_loc("point") + 1 :]}
    for name, values in found.items():
        assert values.T.flatten().tolist() == frame[name].tolist()
    assert memory[2].measure("ec100")["ec100"] == frame["ec100"][2]


@pytest.mark.parametrize("temperature", [0, 4])
def test_a_batch_equals_its_members_in_any_chunks_and_after_saving(tmp_path, temperature):
    patterns, keys = signs(3, 4, 64), {"temperature": temperature, "max_sweeps": 9}
    probes = torch.stack([damage(patterns, noise, units=64) for noise in (0.1, 0.45)], 1)
    whole = Memory(RING, runs=3, unit_bias=True, **keys).fit(patterns)
    whole.save(tmp_path / "m")
    chunked = Memory(RING, runs=3, unit_bias=True, memory_gb=1e-9, **keys).fit(patterns)
    wanted = whole.recall(probes, trajectory=True, energy=True)
    assert (wanted.states.shape, wanted.energy.shape[1:]) == ((3, 2, 4, 64), (3, 2, 4))
    assert torch.equal(wanted.trajectory[-1], wanted.states)
    for other in (chunked, Memory.load(tmp_path / "m", backend="torch")):
        found = other.recall(probes, trajectory=True, energy=True)
        assert found.outcome == wanted.outcome
        assert torch.equal(found.trajectory, wanted.trajectory)
        assert torch.equal(found.energy, wanted.energy)
        assert torch.equal(other.weights(dense=True), whole.weights(dense=True))
    for run, member in enumerate(whole):
        found = member.recall(probes[run])
        assert (member.runs, found.outcome) == (None, wanted.outcome[run])
        assert torch.equal(found.states, wanted.states[run])
        assert torch.equal(member.weights(dense=True), whole.weights(dense=True)[run])
        assert torch.equal(member.patterns, patterns[run])


def test_patterns_and_probes_can_be_shared():
    patterns = signs(4, 64)
    memory = Memory(RING, runs=3).fit(patterns)
    assert torch.equal(memory[0].weights(True), Memory(RING).fit(patterns).weights(True))
    assert torch.equal(memory(patterns[None]), patterns.expand(3, 4, 64))
    assert memory.recall(patterns[1]).pattern.tolist() == [1, 1, 1]
    assert (memory[1:].runs, memory[-1].runs) == (2, None)
    for call, values in ((memory.recall, patterns), (memory.fit, signs(2, 4, 64))):
        with pytest.raises(AmemError, match="first axis must be 3"):
            call(values)
    with pytest.raises(AmemError, match="more axes"):
        memory[0].fit(signs(2, 4, 64))


def test_the_energy_counts_biases():
    patterns = (signs(5, 64) + signs(5, 64, seed=1) > 0) * 2.0 - 1
    memory = Memory(topologies.full(64), "sll", unit_bias=True).fit(patterns)
    result = memory.recall(signs(6, 64, seed=2), trajectory=True, energy=True)
    path, weights, biases = result.trajectory.long(), memory.weights(True), memory.biases()
    assert biases.any()
    lengths = torch.cat([weights, biases[:, None]], 1).double().norm(dim=1)
    margins = patterns.long() * (patterns.long() @ weights + biases) / lengths
    assert memory.measure()["kappa"] == pytest.approx(float(margins.min()))
    assert torch.equal(
        result.energy, (-0.5 * (path @ weights * path).sum(2) - path @ biases).double()
    )
    assert (result.energy.diff(dim=0) <= 0).all()


@pytest.mark.parametrize(
    "form", [torch.clone, torch.Tensor.numpy, torch.Tensor.to_sparse, sparse.csr_array]
)
def test_hebbs_matrix_recalls_as_hebbs_rule(form):
    patterns, probes = signs(4, 61), signs(40, 61, seed=1)
    weights = (patterns.T @ patterns / 61).fill_diagonal_(0)
    wanted = Memory(topologies.full(61), "hebb").fit(patterns).recall(probes)
    found = Memory.from_weights(form(weights), patterns).recall(probes)
    assert torch.equal(found.states, wanted.states)
    assert found.outcome == wanted.outcome


def test_weights_run_from_j_to_i_and_a_topologys_row_feeds_its_column():
    matrix = torch.tensor([[0, 2], [0, 0]])
    assert list(Memory.from_weights(matrix).to_networkx().edges) == [(1, 0)]
    assert list(Memory(matrix).to_networkx().edges) == [(0, 1)]
    assert list(Memory(matrix, transpose=True).to_networkx().edges) == [(1, 0)]
    batch = Memory.from_weights(torch.stack([matrix, -matrix.T]), biases=[0, 1])
    assert batch.weights(dense=True).tolist() == [[[0, 2], [0, 0]], [[0, 0], [-2, 0]]]
    assert batch([[1, -1]], dynamics="sync", max_sweeps=1).tolist() == [[-1, 1], [1, -1]]


def test_given_weights_are_not_reported_as_learned():
    patterns = signs(3, 100)
    graph = Memory(topologies.full(100), "hebb").fit(patterns).to_networkx()
    graph.remove_edges_from(list(graph.edges)[::2])
    bare, with_patterns = Memory.from_networkx(graph), Memory.from_networkx(graph, patterns)
    assert bare.recall(patterns).outcome == ["fixed"] * 3
    assert with_patterns.recall(patterns).outcome == ["stored"] * 3
    assert (
        with_patterns.rule,
        with_patterns.measure()["stable"],
        "epochs" in with_patterns.measure(),
    ) == (None, 1, False)
    with pytest.raises(AmemError, match="ec100 would train new weights"):
        with_patterns.measure("ec100")
    with pytest.raises(AmemError, match="give them as patterns="):
        bare.measure("recall")
    with pytest.raises(AmemError, match="lesion does not apply"):
        Memory.from_networkx(graph, lesion=0.5)


def test_a_lesion_is_a_copy_that_keeps_its_patterns(tmp_path):
    patterns = signs(3, 100)
    memory = Memory(topologies.full(100), "hebb").fit(patterns)
    cut = memory.lesion(0.5)
    cut.save(tmp_path / "m")
    weights = Memory.load(tmp_path / "m").weights(dense=True)
    assert [int(m.weights()._nnz()) for m in (memory, cut)] == [9900, 4950]
    assert torch.equal(weights, weights.T)
    assert torch.equal(
        weights, Memory(memory.topology, "hebb", lesion=0.5).fit(patterns).weights(True)
    )
    assert not torch.equal(weights, memory.lesion(0.5, seed=1).weights(True))
    assert cut.recall(patterns).outcome == ["stored"] * 3
    assert cut.measure("graph")["density"] == 0.5
    assert memory.lesion(0.9).measure("ec")["ec"] < memory.measure("ec")["ec"]
    assert Memory.from_weights(weights).lesion(0.5).weights()._nnz() == 2474


@pytest.mark.parametrize("kind", ["graphml", "gexf"])
def test_a_memory_survives_a_graph_file(tmp_path, kind):
    memory = Memory(topologies.torus(6, 12), "hebb", unit_bias=True)
    graph = memory.fit(
        signs(1, 36).repeat(2, 1) * torch.tensor([[1.0] * 36, [1, -1] * 18])
    ).to_networkx()
    assert nx.get_node_attributes(graph.copy(), "pos")[8] == graph.nodes[8]["pos"] == (2, 1)
    getattr(nx, f"write_{kind}")(graph, tmp_path / f"g.{kind}")
    back = Memory.from_networkx(getattr(nx, f"read_{kind}")(tmp_path / f"g.{kind}"))
    assert (memory.weights().values() == 0).any()
    assert back.weights()._nnz() == Memory(tmp_path / f"g.{kind}").topology.connections == 432
    assert torch.equal(back.weights(True), memory.weights(True))
    assert torch.equal(back.biases(), memory.biases())


def test_a_checkpoint_restores_a_memory_inside_a_module():
    def model(units=64):
        return torch.nn.Sequential(Memory(topologies.full(units)), torch.nn.Linear(units, 2))

    network, probes, file = model(), signs(5, 64, seed=1), io.BytesIO()
    network[0].fit(signs(3, 64))
    torch.save(network.state_dict(), file)
    state, fresh = torch.load(io.BytesIO(file.getvalue()), weights_only=True), model()
    assert {"0.sources", "0.edge_weights", "0.stored_patterns"} <= state.keys()
    fresh.load_state_dict(state)
    for other in (
        fresh.to("cpu").float(),
        copy.deepcopy(network),
        pickle.loads(pickle.dumps(network)),
    ):
        assert torch.equal(other(probes), network(probes))
    assert "Memory(full n=64, 64 units, rule=ll, 3 patterns, cpu)" in repr(fresh)
    with pytest.raises(AmemError, match="checkpoint"):
        model(32).load_state_dict(state)


def test_pictures_with_a_channel_and_a_loader():
    pictures = (shapes(12)[:5] > 0).float().reshape(5, 1, 12, 12)
    loader = DataLoader(TensorDataset(pictures, torch.arange(5)), batch_size=2)
    memory = Memory(topologies.full(side=12)).fit(loader)
    result = memory.recall(damage(pictures, 0.1))
    assert torch.equal(result.states, pictures)
    assert result.pattern.tolist() == [0, 1, 2, 3, 4]
    rows = pictures.reshape(5, 1, 144)
    assert memory.fit(rows).recall(rows, known=rows).outcome == ["stored"] * 5


def test_no_argument_is_accepted_and_ignored():
    with pytest.warns(AmemWarning, match="threshold=5 is not used by rule=hebb"):
        Memory(RING, "hebb", threshold=5)
    with pytest.raises(AmemError, match="did you mean temperature"):
        Memory(RING, temprature=1)
    with pytest.warns(AmemWarning, match="noise is not used"):
        Memory(RING).measure("graph", noise=0.1)
    with pytest.raises(AmemError, match="come exactly to rest"):
        Memory(RING, temperature=1).measure("ec100")
    with pytest.raises(AmemError, match="wired_for is for sweeps"):
        Memory(topologies.designed(10, k=12, budget=3), wired_for=5)


def test_a_memory_of_format_2_opens():
    memory = Memory.load(FIXTURES / "memory-v2.npz")
    fresh = Memory(topologies.ring(30, 20, 0.5, seed=1), runs=2, unit_bias=True, temperature=0.5)
    fresh = fresh.fit(memory.patterns).lesion(0.25)
    assert memory.patterns.shape == (2, 3, 30)
    assert torch.equal(memory.weights(True), fresh.weights(True))
    assert torch.equal(memory.biases(), fresh.biases())
    assert torch.equal(*(m.recall(m.patterns).mean_states for m in (memory, fresh)))

"""`Memory` as a torch module: its buffers, checkpoints, casts, compiling, threads and rules."""

import copy
import io
import json
import pickle
import threading

import networkx as nx
import pytest
import torch
import yaml
from commands import FIXTURES, ROOT

from amem_torch import AmemError, Memory, damage, rules, run_sweep, topologies

pytestmark = pytest.mark.filterwarnings("ignore::amem_torch.AmemWarning")

PATTERNS = torch.randint(2, (4, 64), generator=torch.Generator().manual_seed(0)) * 2.0 - 1
PROBES = damage(PATTERNS.repeat(5, 1), noise=0.3)
WIRING = topologies.gaussian(side=8, k=20, sigma=4)
GRAPH = nx.relabel_nodes(nx.random_geometric_graph(64, 0.5, seed=0), "unit {}".format)
MAKERS = {
    "counts": lambda: Memory(WIRING, unit_bias=True).fit(PATTERNS),
    "real": lambda: Memory(WIRING, "pseudoinverse", dynamics="sync").fit(PATTERNS),
    "lesioned": lambda: Memory(WIRING, "covariance").fit(PATTERNS).lesion(0.2),
    "graph": lambda: Memory(GRAPH, "hebb", shuffle="degrees").fit(PATTERNS),
    "given": lambda: Memory.from_weights((PATTERNS.T @ PATTERNS).fill_diagonal_(0) / 7, PATTERNS),
}


def answers(memory):
    found = memory.recall(PROBES, seed=3)
    stability = str(memory.measure("stability"))  # as text, in which NaN equals NaN
    weights = memory.weights(dense=True, scaled=True).tolist(), memory.biases().tolist()
    return found.states.tolist(), found.sweeps.tolist(), found.outcome, stability, weights


def through_a_file(state_dict):
    file = io.BytesIO()
    torch.save(state_dict, file)
    file.seek(0)
    return torch.load(file, weights_only=True)


def test_the_buffers_are_the_network_and_the_state_dict():
    memory = MAKERS["counts"]()
    buffers, state_dict = dict(memory.named_buffers()), memory.state_dict()
    assert list(memory.parameters()) == []
    assert list(buffers) == list(state_dict)
    assert all(state_dict[name].data_ptr() == buffers[name].data_ptr() for name in buffers)
    targets = torch.arange(64).repeat_interleave(memory.offsets.diff())
    matrix = torch.zeros(64, 64, dtype=torch.int64)
    matrix[targets, memory.sources] = memory.edge_weights.long()
    assert torch.equal(matrix, memory.weights(dense=True))
    assert torch.equal(memory.unit_biases[0], memory.biases())
    assert torch.equal(memory.stored_patterns[0].float(), PATTERNS)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_what_is_written_to_a_buffer_is_what_recalls(backend):
    memory = Memory(WIRING, backend=backend).fit(PATTERNS)

    def step():
        return memory(PATTERNS, dynamics="sync", max_sweeps=1)

    assert (torch.equal(step(), PATTERNS), memory.measure()["stable"]) == (True, 1)
    memory.edge_weights.neg_()
    assert (torch.equal(step(), -PATTERNS), memory.measure()["stable"]) == (True, 0)
    assert memory.measure("recall", noise=0)["exact"] == 0
    memory.edge_weights = -memory.edge_weights
    memory.stored_patterns.neg_()
    assert memory.recall(PATTERNS).outcome == ["inverse"] * 4

    memory.sources.copy_((memory.sources + 1) % 64)
    fields = PATTERNS.long() @ memory.weights(dense=True).T
    assert torch.equal(step(), torch.where(fields == 0, PATTERNS, fields.sign()))
    assert not torch.equal(step(), PATTERNS)


@pytest.mark.parametrize("strided", [False, True])
@pytest.mark.parametrize("name", ["edge_weights", "unit_biases", "stored_patterns"])
def test_writes_that_torch_does_not_count_are_seen_too(name, strided):
    memory, expected = MAKERS["counts"](), MAKERS["counts"]()
    buffer, before = memory.get_buffer(name), answers(memory)
    expected.get_buffer(name).neg_()
    buffer.data = torch.stack([-buffer, buffer], -1)[..., 0] if strided else -buffer
    assert answers(memory) == answers(expected) != before
    buffer.numpy()[:] *= -1
    assert answers(memory) == before


@pytest.mark.parametrize(
    "change",
    [
        lambda memory: memory.sources.add_(1),
        lambda memory: memory.sources.sub_(1),
        lambda memory: memory.offsets.add_(1),
        lambda memory: setattr(memory, "edge_weights", memory.edge_weights[1:]),
        lambda memory: setattr(memory, "edge_weights", memory.edge_weights / 2),
        lambda memory: setattr(memory, "edge_weights", memory.edge_weights[:-1]),
        lambda memory: setattr(memory, "edge_weights", memory.edge_weights.view(torch.float32)),
        lambda memory: setattr(memory, "stored_patterns", memory.stored_patterns[..., 1:]),
    ],
)
def test_buffers_that_no_longer_fit_are_refused(change):
    memory = MAKERS["counts"]()
    memory(PROBES)
    change(memory)
    with pytest.raises(AmemError, match="buffers were changed"):
        memory(PROBES)


def test_a_memory_shares_no_buffer_with_its_inputs_copies_or_members():
    patterns = PATTERNS.to(torch.int8)[None].repeat(2, 1, 1)
    batch = Memory(WIRING, runs=2).fit(patterns)
    loaded = Memory(WIRING, runs=2)
    loaded.load_state_dict(batch.state_dict())
    others = [batch[0], batch[:1][0], batch.lesion(0)[0], copy.deepcopy(batch)[0], loaded]
    before = answers(batch[0])
    patterns.neg_()
    assert answers(batch[0]) == before
    for buffer in batch.buffers():
        buffer.zero_()
    assert all(answers(each[0] if each.runs else each) == before for each in others)


def test_two_memories_on_one_graph_share_no_buffer():
    first = Memory(GRAPH).fit(PATTERNS)
    second, before = Memory(first.topology).fit(PATTERNS), first.measure("graph")
    for name in ("offsets", "sources", "positions"):
        first.get_buffer(name).zero_()
    assert second.measure("graph") == before == Memory(first.topology).measure("graph")


@pytest.mark.parametrize("kind", MAKERS)
def test_checkpoints_and_pickles_restore_the_whole_memory(kind):
    memory = MAKERS[kind]()
    model = torch.nn.Sequential(Memory(topologies.full(64)))
    model.load_state_dict(through_a_file(torch.nn.Sequential(memory).state_dict()))
    for restored in (model[0], pickle.loads(pickle.dumps(memory))):
        assert answers(restored) == answers(memory)
        assert (restored.labels, repr(restored)) == (memory.labels, repr(memory))


@pytest.mark.parametrize("keys", [{}, {"lesion": 0.2}, {"rule": "hebb", "runs": 2}])
def test_to_fit_again_leaves_nothing_of_the_last_fit(keys):
    memory = Memory(GRAPH, **keys)
    for patterns in (PATTERNS, PATTERNS[:2], PATTERNS > 0, PATTERNS.view(4, 8, 8), PATTERNS):
        fresh = Memory(memory.topology, **keys).fit(patterns).state_dict()
        torch.testing.assert_close(memory.fit(patterns).state_dict(), fresh, rtol=0, atol=0)
        memory.header.zero_()
    memory.sources.zero_()
    assert Memory(memory.topology, **keys).fit(PATTERNS).sources.any()


def test_a_checkpoint_of_version_1_loads():
    stored = torch.load(FIXTURES / "state-dict-v1.pt", weights_only=True)
    memory = Memory(topologies.full(64))
    memory.load_state_dict(stored)
    assert answers(memory) == answers(MAKERS["lesioned"]())


def test_a_checkpoint_that_does_not_fit_changes_nothing():
    memory, state_dict = MAKERS["real"](), MAKERS["counts"]().state_dict()
    header = json.loads(state_dict["header"].numpy().tobytes()) | {"version": 99}
    newer = torch.tensor(list(json.dumps(header).encode()), dtype=torch.uint8)
    faults = {
        "upgrade amem-torch": state_dict | {"header": newer},
        "damaged": state_dict | {"sources": state_dict["sources"] + 1},
        r"\(units, runs\)": Memory(topologies.full(10)).state_dict(),
    }
    for message, faulty in faults.items():
        with pytest.raises(AmemError, match=message):
            memory.load_state_dict(faulty)
    assert answers(memory) == answers(MAKERS["real"]())


@pytest.mark.parametrize("lost", ["edge_weights", "unit_biases", "rates", "stored_patterns"])
def test_a_checkpoint_that_lacks_a_tensor_is_refused(lost):
    state_dict = MAKERS["counts"]().state_dict()
    del state_dict[lost]
    with pytest.raises(AmemError, match=f"lacks {lost}"):
        Memory(WIRING).load_state_dict(state_dict)


@pytest.mark.parametrize("cast", ["half", "double", "bfloat16", "cpu", "share_memory"])
def test_a_models_casts_leave_the_memory_exact(cast):
    model = torch.nn.Sequential(MAKERS["real"](), torch.nn.Linear(64, 2))
    assert answers(getattr(model, cast)()[0]) == answers(MAKERS["real"]())


def test_the_buffers_follow_a_parent_to_its_device():
    model = torch.nn.Sequential(MAKERS["counts"]()).share_memory()
    assert all(buffer.is_shared() for buffer in model.buffers())
    with pytest.raises(AmemError, match="meta"):
        model.to("meta")
    assert answers(model[0]) == answers(MAKERS["counts"]())


def test_a_compiled_model_gives_the_same_outputs_and_gradients():
    model = torch.nn.Sequential(MAKERS["counts"](), torch.nn.Linear(64, 2), torch.nn.Tanh())
    compiled = torch.compile(model, backend="aot_eager")
    for patterns in (PATTERNS, PATTERNS.roll(1, 1)):
        model[0].fit(patterns)
        outputs = [each(PROBES) for each in (model, compiled)]
        gradients = [torch.autograd.grad(each.sum(), model[1].weight)[0] for each in outputs]
        assert torch.equal(*outputs)
        assert torch.equal(*gradients)


@pytest.mark.parametrize("rule", ["ll", "hebb", "storkey", "pseudoinverse", "covariance"])
def test_scaled_weights_recall_alike_at_a_temperature(rule):
    memory = Memory(WIRING, rule, unit_bias=rule == "ll").fit(PATTERNS)
    weights, biases = memory.weights(scaled=True), memory.biases(scaled=True)
    again = Memory.from_weights(weights, PATTERNS, biases=biases)
    temperature = 8 if rule == "ll" else 0.6
    ours, theirs = (m.recall(PROBES, temperature=temperature) for m in (memory, again))
    assert torch.equal(ours.mean_states, theirs.mean_states)
    assert 0.1 < ours.mean_states.abs().mean() < 0.99


@pytest.mark.usefixtures("no_views")
def test_a_rule_object_is_its_name_and_keys():
    rule, keys = rules.km(threshold=2, unit_bias=True), {"threshold": 2, "unit_bias": True}
    by_name = answers(Memory(WIRING, "km", **keys).fit(PATTERNS))
    assert answers(Memory(WIRING, rule).fit(PATTERNS)) == by_name
    assert answers(Memory(WIRING, rule, threshold=3).fit(PATTERNS)) != by_name
    sweep = {"topology": WIRING, "runs": 2}
    assert run_sweep(rule=rule, **sweep).equals(run_sweep(rule="km", **keys, **sweep))
    with pytest.raises(AmemError, match="threshold=-1"):
        rules.ll(threshold=-1)


def test_threads_limits_the_threads_and_changes_no_result():
    def callers(memory):
        seen.add((threading.get_ident(), torch.get_num_threads()))
        return {"one": torch.ones(memory.runs)}

    seen, before = set(), torch.get_num_threads()
    one, three = (Memory(WIRING, runs=6, threads=count) for count in (1, 3))
    capacities = one.measure("ec100", callers, load=2)["ec100"]
    assert (seen, torch.get_num_threads()) == ({(threading.get_ident(), 1)}, before)
    assert torch.equal(three.measure("ec100")["ec100"], capacities)
    with pytest.raises(AmemError, match="threads=0"):
        Memory(WIRING, threads=0)


@pytest.mark.parametrize("name", [name for name in rules.__all__ if name.islower()])
def test_a_rule_object_has_the_defaults_of_its_config(name):
    config = yaml.safe_load((ROOT / "conf" / "rule" / f"{name}.yaml").read_text(encoding="utf-8"))
    assert config.pop("rule") == name
    assert getattr(rules, name)(**config) == getattr(rules, name)()

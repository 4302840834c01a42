"""Limits are checked before the work that would pass them."""

import numpy as np
import pytest
import torch

from amem_torch import AmemError, Memory, run_sweep, topologies


def ones(*shape):
    return np.broadcast_to(np.int8(1), shape)


def test_a_trajectory_at_a_temperature_is_refused_before_any_sweep():
    """These sweeps would take hours."""
    memory = Memory(topologies.ring(10_000, 2), "hebb").fit(ones(1, 10_000))
    with pytest.raises(AmemError, match=r"1,000,000,000 sweeps would need 80,000\.0 GB"):
        memory.recall(ones(1, 10_000), temperature=1, max_sweeps=10**9, trajectory=True)


@pytest.mark.parametrize("wanted", ["trajectory", "energy"])
def test_recall_stops_where_its_trajectory_would_pass_the_limit(monkeypatch, wanted):
    for module in ("utils.checks", "memory.recall"):
        monkeypatch.setattr(f"amem_torch.{module}.MAX_ARRAY_BYTES", 5 * 8 * 20)
    calls = []

    def spread(states, fields):
        """Turns on one more unit in each sweep."""
        calls.append(None)
        return torch.arange(20) <= (states > 0).sum(-1, keepdim=True)

    memory = Memory(topologies.full(20), "hebb", dynamics=spread, max_sweeps=10**6).fit(ones(1, 20))
    assert len(getattr(memory.recall(np.arange(20) < 15, **{wanted: True}), wanted)) == 6
    calls.clear()
    with pytest.raises(AmemError, match="a trajectory of at least 6 sweeps"):
        memory.recall(np.arange(20) < 1, **{wanted: True})
    assert len(calls) < 10


def test_a_load_beyond_the_limit_on_patterns_is_refused():
    with pytest.raises(AmemError, match=r"the limit is 4,294,967,296 bits"):
        Memory(topologies.ring(10_000, 2)).measure("recall", load=10**9)


@pytest.mark.parametrize("call", [lambda m: m.fit(ones(1, 10**6)), Memory.state_dict])
def test_a_batch_that_no_machine_holds_is_refused(call):
    with pytest.raises(AmemError, match=r"runs=100000 .* at least 400,800\.0 GB"):
        call(Memory(topologies.ring(10**6, 1000), runs=10**5))


def test_more_states_than_the_machine_holds_are_refused(monkeypatch):
    memory = Memory(topologies.full(10), runs=4).fit(ones(1, 10))
    monkeypatch.setattr("amem_torch.utils.machine._installed_memory", lambda: 3999)
    with pytest.raises(AmemError, match="the states of 400 probes would need"):
        memory.recall(ones(1, 100, 10))


@pytest.mark.parametrize("call", [lambda m: m.fit(ones(2, 3)), lambda m: m.measure(load=2)])
def test_epochs_that_could_overflow_are_refused_before_any_wiring(call):
    seeds = []

    def triangle(seed):
        seeds.append(seed)
        return 1 - np.eye(3)

    memory = Memory(triangle, max_epochs=2**30)
    seeds.clear()
    with pytest.raises(AmemError, match="could overflow"):
        call(memory)
    assert not seeds


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"side": 8, "metric": "recall", "max_epochs": [5, 2 * 10**8]}, "could overflow"),
        ({"side": [8, 6000], "patterns": "smooth"}, "132 patterns of 36,000,000 bits"),
    ],
)
def test_a_sweep_is_refused_before_its_first_point(tmp_path, keys, message):
    with pytest.raises(AmemError, match=message):
        run_sweep(**keys, k=8, runs=1, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_limit_on_a_trajectory_is_for_each_network_and_memory_is_for_the_batch(monkeypatch):
    for module in ("utils.checks", "memory.recall"):
        monkeypatch.setattr(f"amem_torch.{module}.MAX_ARRAY_BYTES", 5 * 8 * 20)
    memory = Memory(topologies.full(20), "hebb", runs=30, temperature=1, max_sweeps=5)
    memory.fit(ones(1, 20))
    assert memory.recall(ones(1, 20), trajectory=True).trajectory.shape == (6, 30, 20)
    monkeypatch.setattr("amem_torch.utils.checks.available_memory", lambda: 5 * 30 * 20)
    with pytest.raises(AmemError, match="a trajectory of at least 5 sweeps would need at least"):
        memory.recall(ones(1, 20), trajectory=True)

"""Dynamics as a choice: a user's function, the periods of cycles, and the shortcuts of the sign."""

import networkx as nx
import numpy as np
import pytest
import torch

from amem_torch import AmemError, AmemWarning, Memory, run_sweep, topologies

pytestmark = [
    pytest.mark.usefixtures("no_views"),
    pytest.mark.filterwarnings("error::amem_torch.AmemWarning"),
]
BACKENDS = ["cpu", "torch"]


def sign(states, fields):
    return torch.where(fields == 0, states, fields.sign())


def contrary(states, fields):
    return sign(states, -fields)


def above(states, fields, *, level=0.0):
    return fields > level


def random_signs(seed, *shape):
    return torch.randint(2, shape, generator=torch.Generator().manual_seed(seed)) * 2.0 - 1


def plain_recall(step, probe, max_sweeps):
    """The final state, the sweeps that changed it, and the period, one state at a time."""
    path = [tuple(probe)]
    for _ in range(max_sweeps):
        path.append(tuple(step(np.array(path[-1]))))
    for done, state in enumerate(path):
        if state in path[:done]:
            period = done - path.index(state)
            if period <= 2:
                return state, done - (period == 1), period
            return path[-1], max_sweeps, period
    return path[-1], max_sweeps, 0


@pytest.mark.parametrize(
    "keys",
    [
        {"rule": "ll"},
        {"rule": "hebb", "lesion": 0.3},
        {"rule": "pseudoinverse", "unit_bias": True},
        {"rule": "covariance", "bias": 0.4, "backend": "torch", "metric": "ec100,recall"},
    ],
    ids=lambda keys: keys["rule"],
)
def test_the_sign_rule_as_a_function_gives_the_rows_of_sync(keys):
    metrics = "ec100,ec,recall,unit_errors,stability,radius,radius_contiguous,radius_first"
    keys = {"side": 7, "k": 24, "metric": metrics, "load": 3, "runs": 3, "max_sweeps": 12} | keys
    ours, theirs = (run_sweep(dynamics=each, **keys) for each in ("sync", sign))
    measures = list(ours.columns[ours.columns.get_loc("point") + 1 :])
    assert {"ec100", "overlap", "sweeps", "unsettled"} <= {*measures}
    assert theirs[measures].equals(ours[measures])
    assert ours["overlap"].nunique() > 1 or ours["ec100"].nunique() > 1


def test_no_shortcut_takes_a_positive_margin_for_a_fixed_point():
    keys = {"topology": "full", "n": 30, "runs": 2, "load": 2, "noise": 0}
    frame = run_sweep(dynamics=contrary, metric="stability,recall,ec100,radius", **keys)
    assert (frame["kappa"] > 0).all()
    assert (frame[["stable", "exact", "ec100", "radius"]] == 0).all(axis=None)


def test_no_shortcut_takes_a_negative_margin_for_a_lost_pattern():
    def negated_hebb(patterns, sources, mask):
        return -(patterns.mT @ patterns).gather(2, sources)

    keys = {"topology": "full", "n": 40, "runs": 4, "load": 2, "metric": "stability,ec100,radius"}
    usual = run_sweep(rule="hebb", dynamics="sync", **keys)
    negated = run_sweep(rule=negated_hebb, dynamics=contrary, **keys)
    assert (negated["kappa"] < 0).all()
    assert usual["ec100"].min() > 0
    for column in ("stable", "ec100", "radius"):
        assert negated[column].equals(usual[column])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("dynamics", ["sync", sign])
@pytest.mark.parametrize("max_sweeps", [1, 7, 40])
def test_periods_states_and_sweeps_equal_a_plain_loop(backend, dynamics, max_sweeps):
    rng = np.random.default_rng(max_sweeps)
    weights = rng.integers(-3, 4, (6, 9, 9)) * (1 - np.eye(9, dtype=int))
    probes, known = random_signs(1, 6, 30, 9), random_signs(2, 6, 30, 9) > 0
    known &= random_signs(3, 6, 30, 1) > 0
    memory = Memory.from_weights(weights, backend=backend)
    found = memory.recall(probes, known=known, dynamics=dynamics, max_sweeps=max_sweeps)
    for run, probe in np.ndindex(6, 30):

        def step(state, matrix=weights[run], is_known=known[run, probe].numpy()):  # noqa: B008
            fields = matrix @ state
            return np.where(is_known | (fields == 0), state, np.sign(fields))

        state, sweeps, period = plain_recall(step, probes[run, probe].tolist(), max_sweeps)
        assert tuple(found.states[run, probe].tolist()) == state
        assert (found.sweeps[run, probe], found.period[run, probe]) == (sweeps, period)
        assert found.outcome[run][probe] == {0: "cap", 1: "fixed"}.get(period, "cycle")
    assert max_sweeps < 40 or found.period.max() > 2


def test_a_cycle_counts_from_the_sweep_that_closes_it():
    """One unit that is on moves down a chain of `tail` units, and then round a loop."""
    shapes = [(tail, loop) for tail in (0, 1, 4, 11) for loop in (2, 3, 5, 7, 12)]
    weights, probes = np.zeros((len(shapes), 24, 24), int), -np.ones((len(shapes), 1, 24), int)
    for run, (tail, loop) in enumerate(shapes):
        units = np.arange(tail + loop)
        weights[run, [*units[1:], tail], units] = 1
    probes[..., 0] = 1
    memory = Memory.from_weights(weights, biases=weights.sum(2) - 0.5, dynamics="sync")
    for cap in range(1, 26):
        found = memory.recall(probes, max_sweeps=cap)
        periods = [loop * (tail + loop <= cap) for tail, loop in shapes]
        sweeps = [min(cap, tail + 2) if loop == 2 else cap for tail, loop in shapes]
        ends = [
            min(made, tail + (made - tail) % loop)
            for made, (tail, loop) in zip(sweeps, shapes, strict=True)
        ]
        assert found.period[:, 0].tolist() == periods
        assert found.sweeps[:, 0].tolist() == sweeps
        assert found.states[:, 0].argmax(1).tolist() == ends


@pytest.mark.parametrize("units", [3, 5, 12])
def test_a_shift_register_cycles_with_its_length(units):
    ring = nx.cycle_graph(units, nx.DiGraph)
    nx.set_edge_attributes(ring, 1, "weight")
    one_on = torch.eye(units)[0]
    found = Memory.from_networkx(ring).recall(one_on, dynamics="sync", trajectory=True)
    assert (found.period.item(), found.sweeps.item(), found.outcome) == (units, 100, ["cycle"])
    assert found.trajectory.argmax(-1).tolist() == [sweep % units for sweep in range(101)]


def test_asynchronous_recall_has_a_period_of_1_or_0():
    chase = Memory.from_weights([[0, 1], [-1, 0]])
    assert chase.recall([1, 1]).period.tolist() == [0]
    assert Memory.from_weights([[0, 1], [1, 0]]).recall([1, -1]).period.tolist() == [1]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("rule", ["ll", "hebb", "storkey", "covariance"])
def test_a_function_gets_the_fields_of_the_scaled_weights(backend, rule):
    seen = []

    def watching(states, fields):
        seen.append((states, fields))
        return states

    wiring = topologies.diluted(n=30, dilution=0.3)
    memory = Memory(wiring, rule, runs=2, backend=backend, dynamics="sync")
    memory.fit(random_signs(0, 1, 30))
    probes = random_signs(1, 2, 5, 30).double()
    assert torch.equal(memory(probes, dynamics=watching), probes)
    weights, biases = memory.weights(dense=True, scaled=True), memory.biases(scaled=True)
    assert torch.equal(seen[0][0], probes)
    assert torch.allclose(seen[0][1], probes @ weights.mT + biases[:, None], atol=1e-9)


def test_arguments_are_keys_of_a_sweep_a_memory_and_a_call():
    keys = {"topology": "full", "n": 20, "runs": 1, "metric": "recall", "load": 1, "noise": 0}
    frame = run_sweep(dynamics=above, level=[0, 1e6], **keys)
    assert frame[["level", "exact"]].values.tolist() == [[0, 1], [1e6, 0]]
    assert frame["dynamics_hash"].nunique() == 1
    memory = Memory.from_weights([[0, 1], [1, 0]], dynamics=above, level=2)
    assert memory([1, 1]).tolist() == [-1, -1]
    assert memory([1, 1], dynamics=above).tolist() == [-1, -1]
    assert memory([1, 1], level=0.5).tolist() == [1, 1]
    assert memory([1, 1], dynamics="async").tolist() == [1, 1]


def test_fit_warns_of_patterns_that_the_dynamics_leaves():
    memory = Memory(topologies.full(20), dynamics=contrary)
    with pytest.warns(AmemWarning, match="2 of 2 patterns are not fixed points of dynamics="):
        memory.fit(random_signs(0, 2, 20))


def test_a_saved_memory_needs_its_function_again(tmp_path):
    memory = Memory.from_weights([[0, 1], [1, 0]], dynamics=above, level=2)
    memory.save(tmp_path / "m.amem")
    loaded = Memory.load(tmp_path / "m.amem")
    with pytest.raises(AmemError, match=r"Memory.load\(path, dynamics=function\)"):
        loaded([1, 1])
    assert loaded([1, -1], dynamics="sync", max_sweeps=1).tolist() == [-1, 1]
    assert Memory.load(tmp_path / "m.amem", dynamics=above)([1, -1]).tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dynamics": lambda s, f: None}, "returned NoneType, not a tensor"),
        ({"dynamics": lambda s, f: s[0]}, r"returned states of shape \(1, 40\)"),
        ({"dynamics": lambda s, f: f.sign() * 0}, "returned .?0.0 as a state"),
        ({"dynamics": lambda s, f: (s > 0).float()}, "returned 0.0 as a state"),
        ({"dynamics": lambda s, f: s * torch.nan}, "returned nan as a state"),
        ({"dynamics": lambda s, f: torch.rand(s.shape) > 0.5}, "must draw no random numbers"),
        ({"dynamics": lambda s: s}, r"must take \(states, fields\)"),
        ({"dynamics": lambda s, f: 1 / 0}, "raised ZeroDivisionError"),
        ({"dynamics": lambda s, f, max_sweeps=3: s}, "argument max_sweeps, which is a key"),
        ({"dynamics": sign, "temperature": 0.5}, "is deterministic; take temperature=0"),
        ({"dynamics": above, "levl": 1}, "did you mean level"),
        ({"dynamics": "sync", "level": 1}, "level is not a known key of dynamics=sync"),
        ({"dynamics": "synch"}, "choose from async, sync, or name your own"),
    ],
)
def test_a_fault_is_named(keys, message):
    memory = Memory(topologies.full(40)).fit(random_signs(0, 1, 40))
    with pytest.raises(AmemError, match=message):
        memory(random_signs(1, 1, 40), **keys)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("dynamics", ["sync", sign])
def test_unsettled_probes_are_cycling_or_capped(backend, dynamics):
    patterns, wiring = random_signs(4, 40, 24), topologies.ring(24, 4, 1)
    memory = Memory(wiring, "hebb", dynamics=dynamics, max_sweeps=12, backend=backend)
    with pytest.warns(AmemWarning):
        weights = memory.fit(patterns).weights(dense=True).numpy()

    def step(state):
        return np.where(weights @ state, np.sign(weights @ state), state)

    periods = np.array([plain_recall(step, each, 12)[2] for each in patterns.tolist()])
    assert {0, 1, 2} < {*periods}
    found = memory.measure("recall", noise=0)
    assert (found["cycling"], found["capped"]) == ((periods > 1).mean(), (periods == 0).mean())
    assert found["unsettled"] == (periods != 1).mean()


def test_asynchronous_probes_that_never_rest_are_capped():
    memory = Memory.from_weights([[0, 1], [-1, 0]], patterns=[1, -1])
    found = memory.measure("recall")
    assert (found["unsettled"], found["cycling"], found["capped"]) == (1, 0, 1)

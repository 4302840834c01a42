"""One answer on every backend. test_triton.py takes the same cases through the interpreter."""

import crossed_keys
import networkx as nx
import numpy as np
import pytest

from amem_torch import Memory


@pytest.mark.parametrize("seed", range(3 * len(crossed_keys.RULES)))
def test_keys_crossed_at_random(backend, seed):
    crossed_keys.check_case(seed, backend.name, backend.device)


@pytest.mark.filterwarnings("ignore:1 of 6 units failed")
@pytest.mark.parametrize("name", ["cpu", "torch"])
@pytest.mark.parametrize("dynamics", ["async", "sync"])
def test_a_unit_without_inputs_tosses_a_coin_at_a_temperature(name, dynamics):
    """Unit 0 feeds the others, and nothing feeds it."""
    star = nx.DiGraph((0, unit) for unit in range(1, 6))
    keys = {"backend": name, "dynamics": dynamics, "temperature": 0.1, "max_sweeps": 2}
    ends = Memory(star, "hebb", **keys).fit(np.ones((1, 6)))(np.ones((2000, 6)))
    assert float(ends[:, 0].mean()) == pytest.approx(0, abs=0.1)

from pathlib import Path

import numpy as np
import pytest

import amem_torch
from amem_torch import Memory

DATA = Path(amem_torch.__file__).parent / "topologies" / "data"


@pytest.mark.filterwarnings("error")
def test_the_worm_has_its_known_figures():
    table, positions = DATA / "worm_connections.csv", DATA / "worm_positions.csv"
    worm = Memory(table, positions=positions).to_networkx()
    wires = [np.subtract(worm.nodes[u]["pos"], worm.nodes[v]["pos"]) for u, v in worm.edges]
    assert (len(worm), len(worm.edges)) == (302, 5044)
    assert round(np.linalg.norm(wires, axis=1).mean()) == 138
    assert [neuron for neuron, inputs in worm.in_degree if not inputs] == ["CANL", "CANR"]
    assert table.read_text().count(",chemical") == 3604

from pathlib import Path

import numpy as np
import pytest

import amem_torch
from amem_torch.io import read_graph

DATA = Path(amem_torch.__file__).parent / "topologies" / "data"


@pytest.mark.filterwarnings("error")
def test_the_worm_has_its_known_figures():
    worm = read_graph(DATA / "worm_connections.csv", positions=DATA / "worm_positions.csv")
    inputs = np.diff(worm.offsets)
    wires = np.repeat(worm.positions, inputs, axis=0) - worm.positions[worm.sources]
    assert (len(worm.labels), len(worm.sources)) == (302, 5044)
    assert round(np.linalg.norm(wires, axis=1).mean()) == 138
    assert [worm.labels[unit] for unit in np.flatnonzero(inputs == 0)] == ["CANL", "CANR"]
    assert (DATA / "worm_connections.csv").read_text().count(",chemical") == 3604

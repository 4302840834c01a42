"""Reading a synapse table the size of a fly's brain."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from amem_torch.io import read_graph
from benchmarks.timing import heading, require_equal, row, timed

UNITS, CONNECTIONS = 130_000, 3_000_000
FIRST_ID = 720_575_940_600_000_000
REGIONS = ["AL_L", "AL_R", "AVLP_L", "AVLP_R", "FB", "GNG", "LO_L", "LO_R", "ME_L", "ME_R"]
TRANSMITTERS = ["ACH", "GABA", "GLUT", "DA", "SER", "OCT"]


def write_fly_table(path: str | Path, units: int = UNITS, connections: int = CONNECTIONS) -> None:
    """Distinct random connections with log-normal degrees, under 18-digit ids, in no order."""
    rng = np.random.default_rng(0)
    size = rng.lognormal(sigma=0.8, size=units)
    pre, post = rng.choice(units, (2, connections * 11 // 10), p=size / size.sum())
    # A ring gives every unit an input and an output.
    ring = np.arange(units) * units + (np.arange(units) + 1) % units
    pairs = pd.unique(np.r_[ring, (pre * units + post)[pre != post]])[:connections]
    pre, post = np.divmod(rng.permutation(pairs), units)
    ids = FIRST_ID + rng.choice(10**8, units, replace=False)
    columns = {
        "pre_root_id": ids[pre],
        "post_root_id": ids[post],
        "neuropil": pd.Categorical.from_codes(post % len(REGIONS), REGIONS),
        "syn_count": 4 + rng.geometric(0.15, len(pre)),
        "nt_type": pd.Categorical.from_codes(pre % len(TRANSMITTERS), TRANSMITTERS),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def main() -> None:
    heading(
        "Read a synapse table",
        ["Units", "Connections", "MB", "Seconds", "CPU seconds", "Over pandas.read_csv"],
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fly.csv")
        write_fly_table(path)
        seconds, graph = timed(lambda: read_graph(path))
        start = time.process_time()
        read_graph(path)
        cpu_seconds = time.process_time() - start
        bare_seconds, frame = timed(lambda: pd.read_csv(path))
        megabytes = round(path.stat().st_size / 1e6)
    ids, frame = np.array(graph.labels), frame.sort_values(["post_root_id", "pre_root_id"])
    read = (ids[graph.sources], np.repeat(ids, np.diff(graph.offsets)), graph.weights)
    for column, values in zip(("pre_root_id", "post_root_id", "syn_count"), read, strict=True):
        require_equal(np.array_equal(frame[column], values), column)
    row(
        f"{len(ids):,}",
        f"{len(graph.sources):,}",
        megabytes,
        seconds,
        cpu_seconds,
        seconds / bare_seconds,
    )

"""A network the size of a fly's brain from end to end, and null networks beside networkx's."""

import tempfile
from pathlib import Path

import networkx as nx
import numpy as np

from amem_torch import io
from amem_torch.core.network import Connectivity
from amem_torch.topologies import shuffle
from benchmarks.reading import write_fly_table
from benchmarks.timing import SWEEP, heading, row, timed, usage_of

_SETTINGS = ["shuffle=degrees", "metric=recall", "load=5", "noise=0.2", "runs=1"]


def fly() -> None:
    title = "Read, shuffle, train and recall 3 million connections, from start to exit"
    heading(title, ["Seconds", "CPU seconds", "Peak GB"])
    with tempfile.TemporaryDirectory() as folder:
        # The small one compiles the kernels.
        for name, size in (("small", (2_000, 40_000)), ("fly", (130_000, 3_000_000))):
            write_fly_table(path := Path(folder, f"{name}.csv"), *size)
            used = usage_of([*SWEEP, f"graph={path}", *_SETTINGS, f"out={folder}/{name}"])
    row(used.seconds, used.cpu_seconds, used.peak_megabytes / 1000)


def against_networkx() -> None:
    graph = nx.gnm_random_graph(2000, 20_000, seed=0, directed=True)
    data = io.graph_data(graph)
    connectivity, key = Connectivity(len(graph), data.offsets, data.sources), np.uint64(0)
    tries, targets = shuffle.TRIES_A_CONNECTION * len(data.sources), connectivity.target_rows()
    swaps = shuffle.swap(
        key, data.offsets, data.sources.copy(), np.int32(targets), tries, False, None
    )
    ours, _ = timed(
        lambda: shuffle.shuffled(connectivity.member(0), None, "degrees", np.array([key]))
    )
    theirs, _ = timed(
        lambda: nx.directed_edge_swap(graph, nswap=swaps, max_tries=100 * swaps, seed=0)
    )
    heading("Seconds for one null of 20,000 connections", ["Swaps", "Ours", "networkx", "Ratio"])
    row(swaps, ours, theirs, theirs / ours)


def main() -> None:
    fly()
    against_networkx()

"""hopfieldkit on the dense symmetric case."""

import importlib.util

import numpy as np

from amem_torch import Memory, damage, rules, topologies
from amem_torch.utils.lazy import LazyModule
from benchmarks.timing import heading, require_equal, row, timed

# It comes with the `bench` extra, which the other parts can do without.
hopfieldkit = LazyModule("hopfieldkit")


def _compare(rule: str, units: int, load: int) -> None:
    patterns = np.random.default_rng(0).choice([-1.0, 1.0], (load, units))
    probes = damage(patterns, noise=0.05).numpy()
    ours = Memory(topologies.full(units), rules.hebb() if rule == "hebb" else rules.sll(rate="n"))
    if rule == "hebb":
        theirs, options = hopfieldkit.HopfieldNetwork(units), {}
    else:
        theirs, options = hopfieldkit.PerceptronHopfieldNetwork(units, 10), {"seed": 0}
    their_fit, _ = timed(lambda: theirs.fit(patterns, **options))
    their_recall, their_ends = timed(lambda: [theirs.recall(probe, seed=0) for probe in probes])
    our_fit, _ = timed(lambda: ours.fit(patterns))
    our_recall, result = timed(lambda: ours.recall(probes))
    require_equal(np.array_equal(result.states, their_ends), f"hopfieldkit's {rule} states")
    if rule == "hebb":
        equal = np.array_equal(ours.weights(dense=True), np.rint(theirs.weights * units))
        require_equal(equal, "hopfieldkit's weights")
    row(f"{rule}, N={units}, P={load}", "train", their_fit, our_fit, their_fit / our_fit)
    row("", "recall", their_recall, our_recall, their_recall / our_recall)


def main() -> None:
    if importlib.util.find_spec("hopfieldkit") is None:
        print("\nhopfieldkit is not installed: pip install '.[bench]'")
        return
    heading("Seconds, against hopfieldkit", ["Case", "Stage", "hopfieldkit", "cpu", "Ratio"])
    _compare("sll", 100, 30)
    _compare("hebb", 1000, 50)

"""The cases of test_golden.py, and the program that records what a release gives for them.

    PYTHONPATH=CHECKOUT_OF_4ee209f python tests/golden.py 4ee209f
    PYTHONPATH=CHECKOUT_OF_00078fc python tests/golden.py 00078fc

Record only from those checkouts, and only to add cases: a record that changes is a result that
a user can no longer reproduce. Names after the release, such as `rows`, record only those parts.
"""

import contextlib
import hashlib
import inspect
import io
import json
import pickle
import shutil
import subprocess
import sys
import tempfile
import warnings
import zipfile
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import torch
from PIL import Image

import amem_torch as amem
from amem_torch import Memory, damage, shapes, topologies

FIXTURES = Path(__file__).resolve().parent / "fixtures"
FIRST, SECOND = "00078fc", "4ee209f"

# A user's functions. Point ids hash their code, and pickles name them: do not edit or move them.


def clipped(patterns, sources, mask, *, limit=1.0):
    runs = torch.arange(len(patterns))[:, None, None]
    sums = (patterns.mT[runs, sources] * patterns.mT[:, :, None]).sum(-1)
    return sums.clamp(-limit, limit)


def leaning(patterns, sources, mask, *, lean=0.5):
    weights = clipped(patterns, sources, mask, limit=3).double() / 4
    return weights, lean * patterns.sum(1).double()


def chords(*, n, hops=6, seed):
    steps = np.random.RandomState(seed % 2**32).permutation(np.arange(1, n // 2))[:hops]
    graph = nx.circulant_graph(n, steps.tolist())
    nx.set_node_attributes(graph, {unit: (unit % 8, unit // 8) for unit in graph}, "pos")
    return graph


def one_way(*, n, seed):
    return (np.random.RandomState(seed % 2**32).rand(n, n) < 0.3) & ~np.eye(n, dtype=bool)


def silent(memory):
    return {"silent": (memory.weights(dense=True) == 0).sum((1, 2))}


def probing(memory, *, flips=0.2):
    probes = torch.stack([damage(each, flips) for each in memory.patterns])
    found = memory.recall(probes, seed=2)
    return {
        "came_back": (found.pattern >= 0).sum(1),
        "passes": found.sweeps.sum(1),
        "agreeing": (memory.lesion(0.3)(probes) == memory.patterns).sum((1, 2)),
        "measured": memory.measure("recall", noise=flips)["overlap"],
        "fresh": memory.measure("ec")["ec"],
        "biased": memory.biases().abs().sum(1),
    }


# Inputs. NumPy promises that RandomState's numbers never change.


def signs(*shape, seed=0, on=0.5):
    return torch.tensor(np.where(np.random.RandomState(seed).rand(*shape) < on, 1.0, -1.0)).float()


def counts(*shape, seed=0):
    """Small whole weights with no symmetry, and none from a unit to itself."""
    return np.random.RandomState(seed).randint(-3, 4, shape) * (1 - np.eye(shape[-1], dtype=int))


def adjacency(units=40):
    return np.abs(counts(units, units, seed=1)) * (signs(units, units, seed=2) > 0).numpy()


def labelled(weighted=False, label="cell {:02}".format):
    graph, weights = nx.DiGraph(), counts(40, 40, seed=3)
    for unit in range(40):
        graph.add_node(label(unit), pos=(unit % 7, unit // 7 * 1.5))
        if weighted:
            graph.nodes[label(unit)]["bias"] = unit % 3 - 1
    for u, v in np.argwhere(adjacency()).tolist():
        graph.add_edge(label(u), label(v), **({"weight": weights[u, v] + 0.5} if weighted else {}))
    return graph


def write_inputs():
    """Into the working folder, as a point's id holds the path that it was given."""
    matrix = adjacency()
    edges = [(u, v, matrix[u, v]) for u, v in np.argwhere(matrix).tolist()]
    files = {
        "edges.csv": ["source,target,weight", *(f"u{u},u{v},{w}" for u, v, w in edges)],
        "columns.csv": ["size,b,a", *(f"{w},u{u},u{v}" for u, v, w in edges)],
        "places.csv": ["name,x,y", *(f"u{unit},{unit % 7},{unit // 7}" for unit in range(40))],
        "bits.txt": [" ".join(map(str, row)) for row in (signs(20, 64) > 0).int().tolist()],
    }
    for name, lines in files.items():
        Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    np.save("pairs.npy", np.argwhere(matrix))
    np.savez("graphs.npz", small=adjacency(30), large=matrix)
    np.savez("sets.npz", first=signs(20, 64, seed=1), second=signs(20, 64, seed=2))
    Path("pictures").mkdir()
    for index, grey in enumerate(np.random.RandomState(0).rand(12, 16, 16)):
        Image.fromarray((255 * grey**2).astype(np.uint8)).save(f"pictures/{index:02}.png")


# Records: plain JSON, which is compared exactly but for numbers marked {"about": number}.

# These pass through LAPACK, BLAS or a vectorised sum of doubles, whose last bits depend on the CPU.
_ROUNDED = {"eigen_ratio", "energy"}
_ROUNDED_IF_REAL = {"kappa", "kappa_mean", "symmetry"}
_ROUNDED_IF_SOLVED = {"weights", "biases"}
_SOLVED = ("pseudoinverse", "dreaming")
_REAL = (*_SOLVED, "storkey", "covariance")


def rounded_under(rule):
    real, solved = _ROUNDED_IF_REAL if rule in _REAL else (), _ROUNDED_IF_SOLVED
    return {*_ROUNDED, *real, *(solved if rule in _SOLVED else ())}


def digest(content):
    return hashlib.sha256(content).hexdigest()[:12]


def plain(value, rounded=_ROUNDED, about=False):
    if isinstance(value, dict):
        return {k: plain(v, rounded, about or k in rounded) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each, rounded, about) for each in value]
    if isinstance(value, torch.Tensor):
        kind = f"{str(value.dtype)[6:]}{list(value.shape)}{' sparse' * value.is_sparse}"
        numbers = value.to_dense().double().numpy().ravel() + 0.0
        if about:
            mixed = numbers @ np.random.RandomState(0).rand(len(numbers))
            return [kind, {"about": float(np.abs(numbers).sum())}, {"about": float(mixed)}]
        return f"{kind} {numbers.tolist() if len(numbers) <= 6 else digest(numbers.tobytes())}"
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    return {"about": value} if about and isinstance(value, float) else value


def of_frame(frame, rule=None):
    """Each column in order, with its type, and one value if all rows have the same."""
    record = []
    for name in frame:
        values = plain(frame[name].tolist(), about=name in rounded_under(rule))
        kind = frame[name].dtype.kind.replace("O", "text")
        record.append([name, kind, *(values[:1] if values == values[:1] * len(values) else values)])
    return [len(frame), *record]


def of_recall(found):
    names = ("states", "sweeps", "pattern", "trajectory", "energy", "mean_states")
    fields = {name: getattr(found, name, None) for name in names}
    outcomes = np.array(found.outcome, object)
    if getattr(found, "period", None) is not None:  # the releases took longer cycles for the cap
        outcomes[found.period.numpy() > 2] = "cap"
    kinds, numbers = np.unique(outcomes, return_counts=True)
    tally = " ".join(f"{number} {kind}" for kind, number in zip(kinds, numbers, strict=True))
    outcome = f"{tally} {digest(json.dumps(outcomes.tolist()).encode())}"
    return {name: v for name, v in fields.items() if v is not None} | {"outcome": outcome}


def of_graph(graph):
    nodes = [(repr(n), [float(x) for x in d.get("pos", ())]) for n, d in graph.nodes(data=True)]
    weights = [float(w) for *_, w in graph.edges(data="weight", default=0)]
    return {
        "nodes": digest(repr(nodes).encode()),
        "edges": digest(repr(list(graph.edges)).encode()),
        "weights": torch.tensor(weights, dtype=torch.float64),
        "biases": torch.tensor([float(b) for _, b in graph.nodes(data="bias", default=0)]).double(),
    }


def attempt(action):
    """A refusal is a result too, though its wording is free to change."""
    try:
        return action()
    except amem.AmemError:
        return "refused"


# Sweeps

GAUSSIAN = "side=8 k=24 sigma=3"
RING = "topology=ring n=60 k=20 rewire=0.4"
FULL = "topology=full n=40"
PAIRED = f"{RING} symmetric=true"
SPARSE = "topology=ring n=40 k=4 rewire=1 rule=hebb"  # synchronous recall has long cycles here
HELD = "metric=recall,stability load=7"
WIRED = "metric=graph,recall load=6"
LOOSE = "metric=ec,recall,stability target=0.8"  # a capacity high enough to tell networks apart
RADII = "load=6 metric=radius,radius_first,radius_contiguous"

_TOPOLOGIES = {
    "blind": "topology=blind side=8 k=16 budget=2.5 metric=ec target=0.8",
    "blind ring": "topology=blind n=48 k=12 budget=6 metric=ec",
    "designed": f"topology=designed side=8 k=16 budget=2.5 {WIRED} load=14",
    "designed capacity": "topology=designed n=48 k=12 budget=8 metric=ec,ec100",
    "designed wired_for": f"topology=designed side=8 k=16 budget=2.5 wired_for=6 {LOOSE}",
    "diluted": f"topology=diluted n=40 dilution=0.3 {WIRED}",
    "diluted symmetric": f"topology=diluted side=7 dilution=0.6 symmetric=true {WIRED}",
    "disc": f"topology=disc side=9 k=16 reach=3.5 {WIRED}",
    "disc falloff": f"topology=disc n=60 k=16 reach=20 falloff=1.5 {WIRED}",
    "exponential": f"topology=exponential side=8 k=16 sigma=2 {WIRED}",
    "exponential ring": f"topology=exponential n=60 k=16 sigma=12 {WIRED}",
    "full": f"topology=full side=5 {WIRED}",
    "gaussian": f"{GAUSSIAN} {WIRED}",
    "gaussian ring": f"n=60 k=16 sigma=12 {WIRED}",
    "ring": f"topology=ring n=60 k=16 rewire=0,0.3 {WIRED}",
    "ring symmetric": f"{PAIRED} {WIRED}",
    "systematic": f"topology=systematic n=60 k=16 rewire=0.5 guide=projection,covariance "
    f"{WIRED} load=14",
    "systematic capacity": "topology=systematic side=8 k=16 metric=ec target=0.8",
    "systematic wired_for": f"topology=systematic side=8 k=16 wired_for=5 {LOOSE}",
    "torus": f"topology=torus side=8 k=14 rewire=0,0.3 {WIRED}",
    "torus symmetric": f"topology=torus side=8 k=20 rewire=0.5 symmetric=true {WIRED}",
    "worm": "topology=worm metric=graph,recall,unit_errors load=3 noise=0.1 max_epochs=30",
    "worm shuffled": "topology=worm shuffle=degrees,lengths,all metric=graph",
    "shuffle": f"topology=torus side=8 k=12 rewire=0.2 shuffle=none,degrees,lengths,all {WIRED}",
    "shuffle symmetric": f"{PAIRED} rule=sll shuffle=degrees,lengths,all {HELD}",
    "shuffle designed": "topology=designed side=8 k=16 budget=2.5 shuffle=degrees metric=ec",
    "file": f"graph=edges.csv {WIRED}",
    "file positions": f"graph=edges.csv positions=places.csv shuffle=lengths {WIRED}",
    "file min_weight": f"graph=edges.csv min_weight=2 {WIRED}",
    "file columns": f"graph=columns.csv source_column=a target_column=b weight_column=size {HELD}",
    "file graph_form": f"topology=file graph=pairs.npy graph_form=edges {HELD}",
    "file graph_array": f"graph=graphs.npz graph_array=large transpose=true {HELD}",
}
_RULES = ("ll", "km", "sll", "skm", "hebb", "storkey", "covariance", "pseudoinverse", "dreaming")
_LEARNING = {
    **{rule: f"{PAIRED} rule={rule} {HELD} {LOOSE}" for rule in _RULES},
    **{f"{rule} full": f"{FULL} rule={rule} metric=ec100,stability load=7" for rule in _RULES},
    **{
        f"{rule} unit_bias": f"{PAIRED} rule={rule} unit_bias=true bias=0.3 {HELD}"
        for rule in _RULES
        if rule != "covariance"  # which sets its own
    },
    **{
        f"{rule} heated lesion": f"{PAIRED} rule={rule} lesion=0.2 temperature=0.3 {HELD}"
        for rule in ("sll", "hebb", "storkey", "covariance", "pseudoinverse", "dreaming")
    },
    **{
        f"{rule} inhibitory": f"{GAUSSIAN} rule={rule} inhibitory=0.4 max_epochs=40 {HELD}"
        for rule in ("ll", "km")
    },
    **{
        f"{rule} keys": f"{PAIRED} rule={rule} threshold=2.5 rate=n max_epochs=12 {HELD}"
        for rule in ("ll", "km", "sll", "skm")
    },
    "low threshold": f"{GAUSSIAN} threshold=0.01 {HELD}",
    "overloaded": "side=6 k=8 sigma=2 rule=ll,km metric=recall,stability load=14",
    "many patterns": "topology=full n=90 rule=ll,km threshold=1 metric=stability load=70",
    "storkey rate": f"{GAUSSIAN} rule=storkey rate=n {HELD}",
    "dreaming sleep": f"{GAUSSIAN} rule=dreaming sleep=0,1.5 {HELD}",
    "pseudoinverse overloaded": "side=6 k=8 sigma=2 rule=pseudoinverse metric=stability load=12",
    "covariance sparse": f"{FULL} rule=covariance bias=0.15 {HELD}",
    "lesion": f"{GAUSSIAN} lesion=0,0.3 metric=ec,recall,stability load=4",
    "all switches": f"{GAUSSIAN} lesion=0.1 inhibitory=0.3 unit_bias=true shuffle=all "
    f"temperature=2 max_sweeps=12 max_epochs=40 {HELD}",
}
_PATTERNS = {
    "bias": f"{GAUSSIAN} bias=0.7 metric=ec,recall load=5",
    "shapes": "side=12 k=40 sigma=5 patterns=shapes metric=ec,recall load=14",
    "smooth": "side=12 k=40 sigma=5 patterns=smooth smoothness=3,8 metric=ec,recall load=14",
    "faces": "side=12 k=40 sigma=5 patterns=faces metric=ec,recall load=14",
    "table": f"{GAUSSIAN} patterns=file data=bits.txt metric=ec,recall load=5",
    "array": f"{GAUSSIAN} patterns=file data=sets.npz data_array=second {HELD}",
    "pictures": f"side=16 k=20 sigma=5 patterns=file data=pictures binarise=otsu,median {HELD}",
    "too few": "topology=full side=16 patterns=file data=pictures binarise=median metric=ec,ec100",
    "failing units": f"{FULL} rule=ll max_epochs=3 metric=ec,ec100",
}
_METRICS = {
    "defaults": "side=10 k=40",
    "seed": f"{GAUSSIAN} seed=1,12345 metric=ec",
    "linear": f"{FULL} search=linear metric=ec,ec100",
    "target": f"{GAUSSIAN} metric=ec target=0.8,1",
    "noise": f"{GAUSSIAN} metric=recall load=3,7 noise=0,0.15,0.4 criterion=0.7",
    "max_sweeps": f"{GAUSSIAN} metric=ec,recall load=6 max_sweeps=1,2",
    "radii ring": f"{RING} {RADII}",
    "radii torus": f"{GAUSSIAN} {RADII}",
    "radii unstable": f"{FULL} rule=hebb metric=radius,radius_first,radius_contiguous load=8",
    "unit_errors": "topology=diluted n=50 dilution=0.8 metric=unit_errors load=5 noise=0.2 "
    "min_inputs=9",
    "graph alone": f"{GAUSSIAN} metric=graph",
    "graph in pieces": "topology=diluted n=40 dilution=0.96 metric=graph",
    "every metric": f"{GAUSSIAN} {RADII},ec,ec100,graph,recall,stability,unit_errors",
    "temperature": f"{GAUSSIAN} temperature=0,3,8 max_sweeps=20 metric=ec,recall load=4",
    "temperature unit_errors": f"{GAUSSIAN} temperature=5 max_sweeps=9 metric=unit_errors load=4",
    "async cap": f"{SPARSE} metric=recall load=5",
    "sync capacity": f"{FULL} dynamics=sync metric=ec,ec100",
    "sync radii": f"{GAUSSIAN} dynamics=sync {RADII}",
    "sync two-cycles": f"{FULL} rule=hebb dynamics=sync metric=recall load=9 noise=0.4",
    "sync long cycles": f"{SPARSE} dynamics=sync metric=recall,unit_errors load=5 min_inputs=2 "
    "max_sweeps=7,100,101",
    "sync long cycles ll": "side=7 k=8 sigma=3 dynamics=sync metric=ec,radius_first,recall load=4 "
    "target=0.6 max_sweeps=37,1000",
    "sync temperature": f"{GAUSSIAN} dynamics=sync temperature=4 max_sweeps=15 metric=ec,recall "
    "load=4",
    "sync real": f"{RING} rule=pseudoinverse dynamics=sync unit_bias=true {HELD} load=10",
    "chunks": f"{GAUSSIAN} metric=ec runs=5 batch=2 threads=1",
    "torch": f"{GAUSSIAN} backend=torch threshold=2 rule=ll,km {HELD}",
    "torch symmetric": f"{PAIRED} backend=torch rule=sll threshold=1 {HELD}",
    "torch sync": f"{SPARSE} backend=torch dynamics=sync metric=recall load=5 max_sweeps=31",
    "torch heated": f"{RING} backend=torch rule=storkey temperature=0.4 max_sweeps=8 {HELD}",
    "experiment": "experiment=symmetry_table1 n=20 load=4 threshold=1",
}
_OWN = {
    "own rule": (f"{RING} {HELD}", {"rule": clipped, "limit": [1, 2]}),
    "own rule by name": (f"{RING} {HELD} rule=golden.clipped unit_bias=true lesion=0.1", {}),
    "own rule bound": (f"{RING} metric=ec", {"rule": partial(clipped, limit=2)}),
    "own rule with biases": (f"{RING} {HELD} temperature=0,1 max_sweeps=10", {"rule": leaning}),
    "own topology": (f"n=48 {WIRED} shuffle=none,lengths", {"topology": chords, "hops": 8}),
    "own matrix": (f"n=40 {HELD} dynamics=sync", {"topology": one_way}),
    "own metric": (f"{RING} load=4", {"metric": [silent, "recall"]}),
    "own metric probing": (f"{GAUSSIAN} load=5 unit_bias=true seed=3", {"metric": probing}),
    "own metric designed": ("topology=designed n=48 k=12 budget=8 load=4", {"metric": probing}),
    "own everything": ("n=48 load=3", {"topology": chords, "rule": clipped, "metric": probing}),
}
_OBJECTS = {
    "given graph": (WIRED, {"topology": labelled()}),
    "given matrix": (HELD, {"topology": adjacency(), "transpose": True}),
    "given topology": (HELD, {"topology": topologies.ring(60, 20, 0.2), "k": [12, 20]}),
    "given patterns": (f"{GAUSSIAN} {HELD}", {"patterns": signs(20, 64)}),
}
_LINES = _TOPOLOGIES | _LEARNING | _PATTERNS | _METRICS
SWEEPS = {name: (line, {}) for name, line in _LINES.items()} | _OWN | _OBJECTS


def rows(name):
    line, keys = SWEEPS[name]
    given = dict(each.split("=") for each in f"runs=2 {line}".split())
    with tempfile.TemporaryDirectory() as out:
        frame = amem.run_sweep(*map("=".join, given.items()), out=out, **keys)
    return of_frame(frame, given.get("rule"))


def point_ids(experiment):
    """The one internal call: nothing public gives the ids of points without running them."""
    from amem_torch.sweep.plan import make_plan

    return list(make_plan([f"experiment={experiment}"]).points)


def points(experiment):
    ids = sorted(point_ids(experiment))
    return f"{len(ids)} points from {ids[0]}, {digest(' '.join(ids).encode())}"


# Memories


def ring(**keys):
    return topologies.ring(48, 16, 0.4, **keys)


def fitted(topology, *rule, load=4, **keys):
    memory = Memory(topology, *rule, **keys)
    return memory.fit(signs(load, memory.units))


def loaded(memory):
    memory.save("passing.amem")
    return Memory.load("passing.amem")


def hebbian(patterns):
    return (patterns.mT @ patterns) * (1 - torch.eye(patterns.shape[-1]))


FIRST_MEMORIES = {
    "unfitted": lambda: Memory(ring(seed=5), "km", threshold=3),
    "unfitted designed": lambda: Memory(topologies.designed(7, k=12, budget=2.5)),
    "lattice": lambda: fitted(topologies.torus(7, 20)),
    "keys": lambda: fitted(ring(seed=7), threshold=2, rate="n", max_epochs=9, max_sweeps=2),
    "sync": lambda: fitted(topologies.ring(40, 4, 1), "hebb", load=5, dynamics="sync"),
    "sll": lambda: fitted(ring(symmetric=True), "sll"),
    "skm": lambda: fitted(topologies.diluted(30, dilution=0.4, symmetric=True), "skm"),
    "storkey": lambda: fitted(topologies.exponential(7, k=16, sigma=2), "storkey"),
    "pseudoinverse": lambda: fitted(topologies.disc(7, k=16, reach=3), "pseudoinverse"),
    "full": lambda: fitted(topologies.full(30), "hebb"),
    "designed": lambda: fitted(topologies.designed(7, k=12, budget=2.5, seed=1)),
    "systematic": lambda: fitted(topologies.systematic(48, k=12, rewire=0.5)),
    "zeros and ones": lambda: Memory(ring()).fit((signs(4, 48) > 0).long()),
    "pictures": lambda: Memory(topologies.gaussian(10, k=24, sigma=4)).fit(
        shapes(10)[:3].reshape(3, 10, 10)
    ),
    "graph": lambda: fitted(labelled()),
    "tuple labels": lambda: fitted(labelled(label=lambda unit: divmod(unit, 7))),
    "graph file": lambda: fitted("edges.csv"),
    "weighted graph": lambda: Memory.from_networkx(labelled(weighted=True)),
    "loaded": lambda: loaded(fitted(ring(seed=1), "km")),
    "torch": lambda: fitted(ring(), threshold=1, max_sweeps=6, backend="torch"),
}
MEMORIES = FIRST_MEMORIES | {
    "unfitted batch": lambda: Memory(ring(), runs=2, lesion=0.1),
    "batch": lambda: fitted(topologies.gaussian(7, k=16, sigma=3, seed=4), runs=3),
    "batch own patterns": lambda: Memory(ring(), "km", runs=3, memory_gb=1e-6).fit(signs(3, 4, 48)),
    "batch designed": lambda: fitted(topologies.designed(n=40, k=10, budget=7), runs=2),
    "batch real": lambda: fitted(ring(), "pseudoinverse", runs=2, unit_bias=True),
    "member": lambda: fitted(ring(seed=2), runs=3)[2],
    "slice": lambda: fitted(ring(seed=2), runs=4)[1:3],
    "dreaming": lambda: fitted(topologies.full(30), "dreaming", sleep=3),
    "covariance": lambda: Memory(ring(), "covariance").fit(signs(3, 48, on=0.2)),
    "unit_bias": lambda: Memory(ring(), unit_bias=True).fit(signs(5, 48, on=0.7)),
    "dale": lambda: fitted(ring(), inhibitory=0.4, max_epochs=40),
    "heated": lambda: fitted(ring(), temperature=4, max_sweeps=12),
    "shuffled": lambda: fitted(topologies.torus(7, 12), shuffle="degrees", seed=3),
    "lesion key": lambda: fitted(ring(), lesion=0.25),
    "lesioned": lambda: fitted(ring(symmetric=True), "sll").lesion(0.3, seed=1),
    "by name": lambda: fitted("gaussian", side=7, k=12, sigma=2),
    "matrix": lambda: fitted(adjacency()),
    "worm": lambda: fitted(topologies.worm(), load=2, max_epochs=20),
    "from_weights": lambda: Memory.from_weights(counts(24, 24), biases=np.arange(24) % 3 - 1),
    "from_weights real": lambda: Memory.from_weights(
        hebbian(signs(3, 30)).double() / 30, signs(3, 30), rule="hebb"
    ),
    "from_weights irregular": lambda: Memory.from_weights(
        torch.tensor(counts(24, 24) * np.random.RandomState(0).rand(24, 24)).to_sparse()
    ),
    "from_weights batch": lambda: Memory.from_weights(hebbian(signs(2, 3, 30)), signs(2, 3, 30)),
    "own rule": lambda: fitted(ring(), clipped, limit=2),
    "own rule with biases": lambda: fitted(ring(), leaning, runs=2),
    "own topology": lambda: fitted(chords, n=40, hops=7, runs=2),
    "loaded own rule": lambda: loaded(fitted(ring(), clipped)),
    "loaded own topology": lambda: loaded(fitted(chords, n=40, hops=7, runs=2)),
}
OWN_RULES = {"own rule": clipped, "own rule with biases": leaning}


def probes_for(memory):
    """Damaged patterns, an inverse and random states, in the coding of the patterns."""
    held = attempt(lambda: memory.patterns)
    if isinstance(held, str):
        held = signs(*filter(None, [getattr(memory, "runs", None)]), 3, memory.units)
    bits = torch.where(held > 0, 1.0, -1.0)
    flipped = (bits * signs(*bits.shape, seed=8, on=0.85), -bits[..., :1, :])
    probes = torch.cat([*flipped, signs(*bits.shape, seed=9)], dim=-2)
    return probes.clamp(min=0) if (held == 0).any() else probes


def behaviour(memory, release=SECOND):
    """What a memory holds and does, as far as that release could tell."""
    probes = probes_for(memory)
    actions = {
        "units": lambda: memory.units,
        "labels": lambda: digest(repr(memory.labels).encode()),
        "patterns": lambda: memory.patterns,
        "weights": memory.weights,
        "recall": lambda: of_recall(memory.recall(probes, seed=1)),
        "measure": lambda: memory.measure("stability", "recall", noise=0.2),
    }
    if release == SECOND:
        actions |= {
            "facts": lambda: [memory.rule, memory.runs],
            "biases": memory.biases,
            "heated": lambda: memory(probes, temperature=1.5, max_sweeps=4),
        }
    return {name: attempt(action) for name, action in actions.items()}


def refitted(memory):
    """This shows that the topology, the rule and their keys were kept."""

    def refit():
        memory.fit(signs(3, memory.units, seed=6))
        return {"weights": memory.weights(), "states": memory.recall(probes_for(memory)).states}

    return attempt(refit)


def answers(name):
    memory = MEMORIES[name]()
    probes, known = probes_for(memory), torch.arange(memory.units) % 3 == 0
    whole = {"trajectory": True, "energy": True, "max_sweeps": 9}
    recalls = {
        "traced": whole,
        "sync": {"dynamics": "sync"},
        "sync traced": whole | {"dynamics": "sync", "known": known},
        "known": {"known": signs(*probes.shape, seed=4, on=0.3) > 0, "seed": 5},
        "warm": whole | {"temperature": 0.7, "known": known},
        "warm sync": {"temperature": 2, "dynamics": "sync", "max_sweeps": 8},
    }
    actions = {
        **{k: lambda v=v: of_recall(memory.recall(probes, **v)) for k, v in recalls.items()},
        "booleans": lambda: memory(probes > 0),
        "one probe": lambda: of_recall(memory.recall(probes[..., 0, :].to(torch.int8))),
        "more axes": lambda: of_recall(memory.recall(torch.stack([probes, probes], dim=-3))),
        "dense": lambda: {"weights": memory.weights(dense=True)},
        "lesion": lambda: {"weights": memory.lesion(0.4, seed=2).weights()},
        "networkx": lambda: of_graph((memory[1] if memory.runs else memory).to_networkx()),
        "graph": lambda: memory.measure("graph"),
        "noises": lambda: memory.measure("recall", noise=[0.1, 0.3], criterion=0.7, seed=3),
        "fresh": lambda: memory.measure("recall", load=2, patterns=signs(9, memory.units, seed=7)),
        "capacity": lambda: memory.measure("ec", target=0.8),
        "radius": lambda: memory.measure("radius_first"),
    }
    record = behaviour(memory) | {key: attempt(action) for key, action in actions.items()}
    return plain(record | {"refitted": refitted(memory)}, rounded_under(memory.rule))


def sheet():
    amem.save_sheet("sheet.png", original=shapes(12)[:3], damaged=damage(shapes(12)[:3], 0.2))
    with Image.open("sheet.png") as image:
        return list(image.size)


def picture_recall():
    pictures = shapes(10)[:3].reshape(3, 1, 10, 10)
    memory = Memory(topologies.full(side=10)).fit(torch.utils.data.DataLoader(pictures, 2))
    return of_recall(memory.recall(damage(pictures, 0.2, 0.2), trajectory=True))


CALLS = {
    "shapes": lambda: [shapes(), shapes(20), shapes(side=15, seed=3)],
    "damage noise": lambda: [damage(signs(4, 50), 0.3), damage(signs(4, 50), 0.3, seed=2)],
    "damage patch": lambda: [damage(signs(4, 50), patch=0.3), damage(signs(4, 64), 0.1, 0.25)],
    "damage pictures": lambda: damage(signs(3, 1, 6, 9) > 0, 0.1, 0.3),
    "damage batch": lambda: damage((signs(2, 3, 49) > 0).long(), 0.2, 0.2, units=49),
    "read table": lambda: amem.read_patterns("bits.txt"),
    "read array": lambda: amem.read_patterns("sets.npz", n=64, data_array="first"),
    "read pictures": lambda: [amem.read_patterns("pictures", 16, b) for b in ("otsu", "median")],
    "fit a file": lambda: Memory(topologies.torus(8, 40)).fit("bits.txt").weights(),
    "save_sheet": sheet,
    "pictures": picture_recall,
    "shared probes": lambda: of_recall(fitted(ring(), runs=3).recall(signs(1, 5, 48, seed=3))),
    "members": lambda: [member.measure("recall") for member in fitted(ring(seed=1), runs=3)],
    "every metric": lambda: fitted(ring(), load=2, runs=2).measure(
        "ec100", "radius", "radius_contiguous", "unit_errors", search="linear", min_inputs=3
    ),
    "own metrics": lambda: fitted(ring()).measure(silent, probing, flips=0.1),
    "through networkx": lambda: behaviour(
        Memory.from_networkx(fitted(ring(), unit_bias=True).to_networkx(), signs(4, 48))
    ),
    "topologies": lambda: [
        [each.units, each.connections, each.sees_patterns]
        for each in (make() for make in TOPOLOGIES.values())
    ],
}

# Saved files

FIRST_TOPOLOGIES = {
    "ring": lambda: ring(symmetric=True, seed=3),
    "torus": lambda: topologies.torus(7, 12, 0.2),
    "gaussian": lambda: topologies.gaussian(7, k=12, sigma=2, seed=1),
    "exponential": lambda: topologies.exponential(n=40, k=12, sigma=9),
    "disc": lambda: topologies.disc(7, k=12, reach=3, falloff=1),
    "full": lambda: topologies.full(side=5),
    "diluted": lambda: topologies.diluted(30, dilution=0.4),
    "systematic": lambda: topologies.systematic(40, k=12, rewire=0.5, guide="covariance"),
    "designed": lambda: topologies.designed(7, k=12, budget=2.5),
}
TOPOLOGIES = FIRST_TOPOLOGIES | {
    "worm": lambda: topologies.worm(),
    "graph": lambda: Memory(labelled()).topology,
    "file": lambda: Memory("edges.csv").topology,
    "shuffled": lambda: Memory(ring(), shuffle="all").topology,
    "own": lambda: Memory(chords, n=40).topology,
}
# Whole models differ from pickles only in their wrapping, so a few kinds are enough.
MODELS = ("unfitted", "lattice", "batch", "covariance", "graph", "own rule")
FOLDERS = {
    "plain": f"{GAUSSIAN} rule=ll,hebb metric=ec,recall load=4 noise=0.1,0.3",
    "files": "topology=file graph=edges.csv metric=recall load=3",
    "data": f"{GAUSSIAN} patterns=file data=bits.txt metric=ec",
    "switches": f"{RING} metric=recall load=4 temperature=0,3 lesion=0.1 shuffle=degrees "
    "unit_bias=true max_sweeps=10",
}


def model_of(memory):
    return torch.nn.Sequential(memory, torch.nn.Identity())


def reopened(path, release):
    """Open a stored file as its owner would, and record what it then does."""
    form, name = path.parent.name, path.stem
    if form == "saved":
        memory = Memory.load(path, **({"rule": OWN_RULES[name]} if name in OWN_RULES else {}))
    elif form == "checkpoints":
        like = MEMORIES[name]()
        rule = {"rule": OWN_RULES[name]} if name in OWN_RULES else {}
        keys = {"limit": 2} if name == "own rule" else {}
        model = model_of(Memory(topologies.ring(like.units, 2), runs=like.runs, **rule, **keys))
        model.load_state_dict(torch.load(path, weights_only=True))
        memory = model[0]
    elif form == "models":
        found = torch.load(path, weights_only=False)
        memory = found[0] if release == SECOND else found
    else:
        memory = pickle.loads(path.read_bytes())
    if form == "topologies":
        return plain({"units": memory.units, "fitted": refitted(Memory(memory))})
    if form == "recalls":
        return plain({"is one": isinstance(memory, amem.Recall)} | of_recall(memory))
    if form == "errors":
        return [isinstance(memory, getattr(amem, name)), str(memory)]
    rounded = rounded_under("pseudoinverse" if name == "batch real" else name)
    return plain(behaviour(memory, release) | {"refitted": refitted(memory)}, rounded)


def resumed(folder, runs=3):
    return amem.run_sweep(*FOLDERS[folder.name].split(), runs=runs, out=str(folder))


def _store_objects(release):
    def place(form, name, suffix):
        Path("stored", form).mkdir(parents=True, exist_ok=True)
        return Path("stored", form, name + suffix)

    for name, make in (MEMORIES if release == SECOND else FIRST_MEMORIES).items():
        memory = make()
        memory.save(place("saved", name, ".amem"))
        place("pickles", name, ".pickle").write_bytes(pickle.dumps(memory))
        if release == SECOND:
            torch.save(model_of(memory).state_dict(), place("checkpoints", name, ".pt"))
        if name in MODELS:  # in the first release, a memory was not yet a module
            whole = model_of(memory) if release == SECOND else memory
            torch.save(whole, place("models", name, ".pt"))
    for name, make in (TOPOLOGIES if release == SECOND else FIRST_TOPOLOGIES).items():
        place("topologies", name, ".pickle").write_bytes(pickle.dumps(make()))
    memory = MEMORIES["pictures"]()
    probes = damage(shapes(10)[:3].reshape(3, 10, 10), 0.2)
    recalls = {"plain": {}, "traced": {"trajectory": True, "energy": True}}
    recalls |= {"heated": {"temperature": 3, "max_sweeps": 8}} if release == SECOND else {}
    for name, keys in recalls.items():
        place("recalls", name, ".pickle").write_bytes(pickle.dumps(memory.recall(probes, **keys)))
    for name in ("AmemError", "AmemWarning"):
        place("errors", name, ".pickle").write_bytes(pickle.dumps(getattr(amem, name)("why")))
    return {p.relative_to("stored").as_posix(): reopened(p, release) for p in _files("stored")}


def _store_folders(release):
    """Each whole, and as a kill leaves it: some of parts/, and nothing merged."""
    script = Path(amem.__file__).parents[1] / "scripts" / "sweep.py"
    for name, line in FOLDERS.items():
        if release == FIRST and name == "switches":
            continue
        whole, half = Path("stored/finished", name), Path("stored/half", name)
        command = [sys.executable, script, *line.split(), "runs=3", "batch=1", f"out={whole}"]
        subprocess.run(command, check=True, capture_output=True)
        for view in ("tensorboard", "pictures"):
            shutil.rmtree(whole / view, ignore_errors=True)
        for path in (*whole.glob("*.png"), *whole.glob(".lock")):
            path.unlink()
        (half / "parts").mkdir(parents=True)
        shutil.copy(whole / "manifest.json", half)
        for part in whole.glob("parts/*-[02]-*.csv"):
            shutil.copy(part, half / "parts")


def _files(folder):
    return sorted(path for path in Path(folder).rglob("*") if path.is_file())


def _store(release):
    record = _store_objects(release)
    _store_folders(release)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for path in _files("stored"):
            entry = zipfile.ZipInfo(path.relative_to("stored").as_posix())
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED, 9)
    (FIXTURES / f"golden-{release}.zip").write_bytes(content.getvalue())
    return record


# Public names


def public(name):
    found = amem
    for part in name.split("."):
        found = getattr(found, part)
    return found


def parameters(function):
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def _signatures():
    names = [*amem.__all__, *(f"topologies.{name}" for name in topologies.__all__)]
    names += [f"Memory.{name}" for name in vars(Memory) if not name.startswith("_")]
    found = {name: public(name) for name in names}
    has_them = {name for name, each in found.items() if inspect.isroutine(each)} | {"Memory"}
    return {name: parameters(each) if name in has_them else None for name, each in found.items()}


def record_file(part, release=SECOND):
    return FIXTURES / f"golden-{part}{'-' + release if part == 'stored' else ''}.json"


def main(release, *chosen):
    checkout = Path(amem.__file__).parents[1]
    head = subprocess.check_output(["git", "-C", checkout, "rev-parse", "HEAD"], text=True)
    if not head.startswith(release):
        sys.exit(f"amem_torch comes from {checkout}, which is not at {release}")
    experiments = sorted(path.stem for path in checkout.glob("conf/experiment/*.yaml"))
    parts = {"stored": lambda: _store(release)}
    if release == SECOND:
        parts |= {
            "rows": lambda: {name: rows(name) for name in SWEEPS},
            "points": lambda: {name: points(name) for name in experiments},
            "memories": lambda: {name: answers(name) for name in MEMORIES},
            "calls": lambda: {name: plain(call()) for name, call in CALLS.items()},
            "signatures": _signatures,
        }
    warnings.simplefilter("ignore", amem.AmemWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        for part in chosen or parts:
            lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in parts[part]().items())
            record_file(part, release).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    import golden  # under this name, which rows and pickles give the functions above

    golden.main(*sys.argv[1:])

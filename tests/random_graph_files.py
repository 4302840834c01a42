"""Random graphs, written in every form by the libraries that people write them with.

Each writer returns the file, the keys that describe it truly, and the graph that it holds.
"""

import csv
import gzip
import random

import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

TREES = ["ash", "birch", "cedar", "elm", "fir", "hazel", "ivy", "larch", "maple", "oak"]
LABELS = {
    "from 0": lambda n: n,
    "from 1": lambda n: n + 1,
    "long ids": lambda n: 720575940600000000 + 7919 * n,
    "words": lambda n: TREES[n % 10] + "s" * (n // 10),
    "codes": lambda n: f"N{n}",
    "with spaces": lambda n: f"Área {n} left",
}
ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("pre", "post"),
    ("Neuron 1", "Neuron 2"),
    ("pre_root_id", "post_root_id"),
    ("bodyId_pre", "bodyId_post"),
    ("pre_skid", "post_skid"),
    ("neuron", "partner"),
    ("u", "v"),
]
EXTRAS = {
    "score": lambda rng, row: round(rng.random(), 3),
    "year": lambda rng, row: rng.randint(1990, 2025),
    "neuropil": lambda rng, row: rng.choice(["EB", "FB", "LO_R"]),
    "note": lambda rng, row: rng.choice(["seen twice", "weak, or not", "ok"]),
    "checked": lambda rng, row: rng.random() < 0.5,
}
PAIRED_EXTRAS = {
    ("roi_pre", "roi_post"): lambda rng, unit: rng.choice(["north", "south"]),
    ("instance_pre", "instance_post"): lambda rng, unit: f"cell_{unit}_L",
    ("pre_supervoxel_id", "post_supervoxel_id"): lambda rng, unit: rng.randrange(10**8),
    ("pre_x", "post_x"): lambda rng, unit: rng.randrange(100),
}
TITLES = ["", "", "", "Connections\n", "# made on Monday\n", "Table 2: links of the grove\n\n"]
SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", " ": "space", "|": "|"}


def random_graph(rng, labels, directed=True):
    """With whole or fractional weights, and no unit without a connection."""
    units, name = rng.choice([3, 4, 5, 6, 8, 12, 30, 60]), LABELS[rng.choice(labels)]
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(map(name, range(units)))
    order, whole = rng.sample(list(graph), units), rng.random() < 0.6
    pairs = list(zip(order, order[1:] + order[:1], strict=True))
    pairs += [rng.sample(order, 2) for _ in range(rng.choice([0, 1, units, 3 * units]))]
    for pair in pairs:
        graph.add_edge(*pair, weight=rng.randint(1, 9) if whole else rng.randint(1, 999) / 8)
    return graph


def titled(rng, path, text, keys, titles=TITLES):
    title = rng.choice(titles)
    path.write_text(title + text, "utf-8", newline=rng.choice(["\n", "\r\n"]))
    return keys | {"graph_skip": title.count("\n")}


def pandas_edges(rng, path):
    graph, sep = random_graph(rng, list(LABELS)), rng.choice(list(SEPARATORS))
    edges = list(graph.edges(data="weight"))
    rng.shuffle(edges) if rng.random() < 0.5 else None
    ends, has_header = rng.choice(ENDS), rng.random() < 0.75
    frame = pd.DataFrame(edges, columns=[*ends, rng.choice(["weight", "syn_count", "strength"])])
    weight = frame.columns[2] if rng.random() < 0.6 else None
    frame = frame if weight else frame[list(ends)]
    for name in rng.sample(list(EXTRAS), rng.choice([0, 0, 1, 2, 4])):
        frame[name] = [EXTRAS[name](rng, edge) for edge in edges]
    for names in rng.sample(list(PAIRED_EXTRAS), rng.choice([0, 0, 1, 2]) * has_header):
        for end, name in enumerate(names):
            frame[name] = [PAIRED_EXTRAS[names](rng, edge[end]) for edge in edges]
    if has_header and ends in ENDS[:3] + ENDS[4:7] and rng.random() < 0.4:
        frame = frame[rng.sample(list(frame), frame.shape[1])]
    index = rng.random() < (0.3 if has_header else 0.1) and sep != " "
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
    decimal = "," if sep == ";" and rng.random() < 0.5 else "."
    text = frame.to_csv(sep=sep, header=has_header, index=index, quoting=quoting, decimal=decimal)
    source, target = (list(frame).index(name) + 1 + index for name in ends)
    keys = {"source_column": source, "target_column": target, "graph_header": has_header}
    keys["weight_column"] = list(frame).index(weight) + 1 + index if weight else "none"
    return path, titled(rng, path, text, keys | {"graph_separator": SEPARATORS[sep]}), graph


def networkx_edges(rng, path):
    graph = random_graph(rng, list(LABELS)[:-1], directed=rng.random() < 0.7)
    data, sep = rng.choice([True, False, ["weight"]]), rng.choice(" \t,")
    nx.set_edge_attributes(graph, "red", "colour") if rng.random() < 0.3 else None
    text = "\n".join(nx.generate_edgelist(graph, sep, data)) + "\n"
    said = ["% sym unweighted\n", "# Undirected graph: grove.txt\n# FromNodeId\tToNodeId\n"]
    said = [*TITLES, "% asym\n", "# Directed graph\n"] if graph.is_directed() else said
    keys = {"graph_form": "edges", "graph_header": False, "graph_directed": graph.is_directed()}
    return path, titled(rng, path, text, keys, said), graph


def numpy_edges(rng, path):
    graph, sep = random_graph(rng, ["from 0", "from 1"]), rng.choice(" ,\t")
    rows = np.array(list(graph.edges(data="weight")))[:, : rng.choice([2, 3])]
    more = [[rng.randint(1, 99) for _ in rows] for _ in range(rng.choice([0, 0, 1, 3]))]
    rows, names = np.column_stack([rows, *more]), ["source", "target", "weight", "a", "b", "c"]
    header = sep.join(names[: rows.shape[1]]) * (rng.random() < 0.5)
    np.savetxt(path, rows, rng.choice(["%g", "%.18e"]), sep, header=header)
    return path, {"graph_form": "edges", "graph_header": False}, graph


def r_table(rng, path):
    """As write.csv and write.table give a data frame of edges or a matrix."""
    is_matrix, is_csv = rng.random() < 0.5, rng.random() < 0.5
    graph = random_graph(rng, ["from 1", "words", "with spaces"])
    if is_matrix:
        frame = nx.to_pandas_adjacency(graph)
        numbered = [f"V{name}" if isinstance(name, int) else name for name in frame]
        frame, keys = frame.set_axis(numbered, axis=1), {"graph_form": "matrix", "name_column": 1}
    else:
        frame = nx.to_pandas_edgelist(graph).set_axis(["from", "to", "n"], axis=1)
        frame.index, keys = frame.index + 1, {"source_column": 2, "target_column": 3}
    style = {} if is_csv else {"sep": " ", "index_label": False}
    frame.rename(index=str).to_csv(path, quoting=csv.QUOTE_NONNUMERIC, **style)
    return path, keys | {"graph_header": True}, graph


def pandas_matrix(rng, path):
    graph, sep = random_graph(rng, list(LABELS)), rng.choice(",;\t")
    frame, index, header = nx.to_pandas_adjacency(graph), rng.random() < 0.7, rng.random() < 0.7
    named = index and header
    if named and rng.random() < 0.3:
        links = nx.to_pandas_edgelist(graph)
        totals = {"margins": True, "margins_name": rng.choice(["All", "Sum", "Total", "Gesamt"])}
        frame = pd.crosstab(links.source, links.target, links.weight, aggfunc="sum", **totals)
    elif named and rng.random() < 0.3:
        frame = frame[rng.sample(list(frame), len(frame))].rename_axis(rng.choice(["unit", "pre"]))
    if not (index or header):
        graph = nx.convert_node_labels_to_integers(graph)
    keys = {"graph_form": "matrix", "graph_header": header, "name_column": 1 if index else "none"}
    text = frame.to_csv(sep=sep, index=index, header=header)
    return path, titled(rng, path, text, keys), graph


def numpy_matrix(rng, path):
    graph = random_graph(rng, ["from 0"], directed=rng.random() < 0.7)
    matrix = nx.to_numpy_array(graph, weight=rng.choice(["weight", None]))
    sparse, suffix = (
        scipy.sparse.csr_array(matrix),
        rng.choice(["txt"] * 3 + ["npy", "npz", "mat", "mtx"]),
    )
    path = path.with_suffix(f".{suffix}")
    writers = {
        "txt": lambda: np.savetxt(path, matrix, rng.choice(["%g", "%.18e"]), rng.choice(" ,\t")),
        "npy": lambda: np.save(path, matrix),
        "npz": lambda: scipy.sparse.save_npz(path, sparse),
        "mat": lambda: scipy.io.savemat(path, {"A": rng.choice([matrix, sparse]), "n": 3.0}),
        "mtx": lambda: scipy.io.mmwrite(path, sparse),
    }
    writers[suffix]()
    return path, {"graph_form": "matrix"}, graph


def adjacency_list(rng, path):
    graph, sep = random_graph(rng, list(LABELS)[:-1]), rng.choice(" ,\t")
    if rng.random() < 0.2:
        rows = (f"{unit}: {', '.join(map(str, graph[unit]))}\n" for unit in graph)
        path.write_text("".join(rows))
    else:
        path = path.with_suffix(rng.choice([".txt", ".adjlist"]))
        nx.write_adjlist(graph, path, delimiter=sep)
    return path, {"graph_form": "adjacency"}, graph


def markup(rng, path):
    graph = random_graph(rng, list(LABELS), directed=rng.random() < 0.6)
    suffix = rng.choice(["graphml", "gexf", "gml", "net"])
    if suffix != "net":
        for name in rng.sample(list(EXTRAS), rng.randint(0, 3)):
            nx.set_node_attributes(graph, {unit: EXTRAS[name](rng, unit) for unit in graph}, name)
            nx.set_edge_attributes(graph, {e: EXTRAS[name](rng, e) for e in graph.edges}, name)
    path = path.with_suffix(f".{suffix}")
    getattr(nx, "write_pajek" if suffix == "net" else f"write_{suffix}")(graph, path)
    return path, {}, graph


WRITERS = [pandas_edges] * 4 + [networkx_edges, numpy_edges, r_table]
WRITERS += [pandas_matrix] * 2 + [numpy_matrix, adjacency_list, markup]


def random_file(folder, seed):
    """The path, the keys that describe the file, and its edges as pairs of texts."""
    rng = random.Random(seed)
    path, keys, graph = WRITERS[seed % len(WRITERS)](rng, folder / f"{seed}.txt")
    if rng.random() < 0.05:
        packed = path.with_name(f"{path.name}.gz")
        packed.write_bytes(gzip.compress(path.read_bytes()))
        path = packed
    return path, keys, {(str(u), str(v)) for u, v in graph.to_directed().edges}

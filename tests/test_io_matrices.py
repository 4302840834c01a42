import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import torch
from graph_files import STRICT, connections, dense, network, read, refusal

from amem_torch import AmemWarning
from amem_torch.io import files

pytestmark = STRICT

MATRIX = np.array(
    [[0, 2.5, 0, 1, 0], [3, 0, 0, 0, 7], [0, 4, 0, -1, 0], [0, 0, 6, 0, 2], [8, 0, 0, 0, 0]]
)
NAMES = ["V1 left", "MT", "7a", "FEF", "Área 9"]
NAMED, NUMBERED = pd.DataFrame(MATRIX, NAMES, NAMES), pd.DataFrame(MATRIX)
COUNTED = [0, 1, 2, 3, 4]


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def zipped(**members):
    def save(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)

    return saved(save)


def workbook(**sheets):
    def save(stream):
        with pd.ExcelWriter(stream) as book:
            for name, frame in sheets.items():
                frame.to_excel(book, sheet_name=name)

    return saved(save)


PLAIN = NUMBERED.to_csv(header=False, index=False)
FILES = {
    "numpy.txt": (lambda: saved(lambda f: np.savetxt(f, MATRIX)), COUNTED),
    "plain.csv": (lambda: PLAIN, COUNTED),
    "text.mat": (lambda: PLAIN.replace(",", "  "), COUNTED),
    "title.csv": (lambda: "Subject 12,,,,\n" + PLAIN, COUNTED),
    "margin.csv": (lambda: "".join(f",,{row},\n" for row in PLAIN.split()), COUNTED),
    "gaps.csv": (lambda: NUMBERED.replace(0, np.nan).to_csv(header=False, index=False), COUNTED),
    "pandas.csv": (NUMBERED.to_csv, COUNTED),
    "pandas_header.csv": (lambda: NUMBERED.to_csv(index=False), COUNTED),
    "pandas_index.csv": (lambda: NUMBERED.to_csv(header=False), COUNTED),
    "named.csv": (NAMED.to_csv, NAMES),
    "corner.csv": (lambda: NAMED.to_csv(index_label="region"), NAMES),
    "columns.csv": (lambda: NAMED.to_csv(index=False), NAMES),
    "rows.csv": (lambda: NAMED.to_csv(header=False), NAMES),
    "reordered.csv": (NAMED[NAMES[::-1]].to_csv, NAMES),
    "gaps.tsv": (lambda: NAMED.replace(0, np.nan).to_csv(sep="\t"), NAMES),
    "german.csv": (lambda: NAMED.to_csv(sep=";", decimal=","), NAMES),
    "r.txt": (lambda: NAMED.to_csv(sep=" ", index_label=False, quoting=2), NAMES),
    "remarks.csv": (NAMED.assign(Remarks="ok").to_csv, NAMES),
    "names_last.csv": (lambda: NAMED.assign(area=NAMES).to_csv(index=False), NAMES),
    "totals.csv": (NAMED.assign(Total=MATRIX.sum(1)).to_csv, NAMES),
    "no_diagonal.csv": (lambda: NAMED.mask(np.eye(5) > 0).to_csv(na_rep="NaN"), NAMES),
    "named.xlsx": (lambda: workbook(only=NAMED), NAMES),
    "inset.xlsx": (lambda: saved(lambda f: NAMED.to_excel(f, startrow=2, startcol=1)), NAMES),
    "dense.npy": (lambda: saved(lambda f: np.save(f, MATRIX)), COUNTED),
    "dense.npz": (lambda: saved(lambda f: np.savez(f, a=MATRIX, sizes=np.ones(5))), COUNTED),
    "sparse.npz": (
        lambda: saved(lambda f: scipy.sparse.save_npz(f, scipy.sparse.csr_array(MATRIX))),
        COUNTED,
    ),
    "struct.mat": (
        lambda: saved(lambda f: scipy.io.savemat(f, {"s": {"CIJ": MATRIX, "n": 5}})),
        COUNTED,
    ),
    "version4.mat": (
        lambda: saved(lambda f: scipy.io.savemat(f, {"A": MATRIX / 1}, format="4")),
        COUNTED,
    ),
    "sparse.mat": (
        lambda: saved(lambda f: scipy.io.savemat(f, {"A": scipy.sparse.csc_array(MATRIX)})),
        COUNTED,
    ),
    "dense.mtx": (lambda: saved(lambda f: scipy.io.mmwrite(f, MATRIX)), COUNTED),
    "sparse.mtx": (
        lambda: saved(lambda f: scipy.io.mmwrite(f, scipy.sparse.coo_array(MATRIX))),
        COUNTED,
    ),
    "tensor.pt": (lambda: saved(lambda f: torch.save(torch.tensor(MATRIX), f)), COUNTED),
}
PACKERS = {
    ".gz": gzip.compress,
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
    ".zip": lambda data: zipped(**{"in/graph": data, "README.txt": "hi", "__MACOSX/._graph": "x"}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_same_matrix(tmp_path, name):
    make, labels = FILES[name]
    data = read(tmp_path, make(), name)
    assert (data.form, data.labels, dense(data)) == ("adjacency matrix", labels, MATRIX.tolist())
    assert dense(read(tmp_path, make(), name, transpose=True)) == MATRIX.T.tolist()


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize("name", ["numpy.txt", "named.xlsx", "sparse.npz", "struct.mat"])
def test_compressed_files(tmp_path, name, suffix):
    packed = PACKERS[suffix](FILES[name][0]())
    assert dense(read(tmp_path, packed, name + suffix)) == MATRIX.tolist()
    assert "cut short" in refusal(tmp_path, packed[:-30], name + suffix)


@pytest.mark.parametrize("suffix", PACKERS)
def test_the_size_limit_holds_once_unpacked(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    assert "unpacked" in refusal(tmp_path, PACKERS[suffix](b"1 2\n" * 1000), "g" + suffix)


@pytest.mark.parametrize("units", [4, 5, 9, 60])
@pytest.mark.parametrize("style", ["%g", "%.18e"])
def test_a_matrix_with_a_diagonal_is_no_edge_list(tmp_path, units, style):
    rng = np.random.default_rng(units)
    matrix = rng.integers(0, 4, (units, units)) + np.eye(units)
    with pytest.warns(AmemWarning, match=f"dropped {units} self-loops"):
        data = read(tmp_path, saved(lambda f: np.savetxt(f, matrix, style)))
    assert dense(data) == (matrix * (1 - np.eye(units))).tolist()


def test_empty_cells_are_zero(tmp_path):
    data = read(tmp_path, ",ant,bee,cow\nant,,,3\nbee,5,,6\ncow,,1,\n")
    assert dense(data) == [[0, 0, 3], [5, 0, 6], [0, 1, 0]]
    symmetric = network(tmp_path, ",0.1,0.2,0.3\n0.1,,0.4,0.5\n0.2,0.4,,0.6\n0.3,0.5,0.6,\n")
    assert (list(symmetric), len(symmetric.edges)) == ([0, 1, 2, 3], 12)


def test_rows_and_columns_are_matched_by_name(tmp_path):
    with pytest.warns(AmemWarning, match="no row or no column for 1 unit: 'muscle'"):
        data = read(tmp_path, ",b,a,muscle\na,1,0,2\nb,0,3,0\n")
    assert connections(data) == {("a", "b"): 1, ("a", "muscle"): 2, ("b", "a"): 3}


def test_a_table_that_could_be_both_needs_graph_form(tmp_path):
    text = "0 2 3\n4 0 1\n2 5 0\n"
    assert "graph_form=edges or graph_form=matrix" in refusal(tmp_path, text)
    assert dense(read(tmp_path, text, graph_form="matrix")) == [[0, 2, 3], [4, 0, 1], [2, 5, 0]]
    data = read(tmp_path, text, graph_form="edges", weight_column=3)
    assert connections(data) == {(0, 2): 3, (4, 0): 1}
    with pytest.warns(AmemWarning, match="was read as edges; give graph_form"):
        assert read(tmp_path, "0 1 1\n1 2 1\n2 0 1\n").form == "edge list"


def test_headings_that_reverse_the_axes_need_transpose(tmp_path):
    text = "post/pre,a,b,c\na,0,1,0\nb,0,0,2\nc,0,0,0\n"
    assert "transpose=true" in refusal(tmp_path, text)
    assert connections(read(tmp_path, text, transpose=True)) == {("b", "a"): 1, ("c", "b"): 2}
    assert connections(read(tmp_path, text, transpose=False)) == {("a", "b"): 1, ("b", "c"): 2}


def test_one_triangle_draws_a_warning(tmp_path):
    triangle = saved(lambda f: np.save(f, np.triu(np.ones((6, 6)), 1)))
    with pytest.warns(AmemWarning, match="only one triangle"):
        network(tmp_path, triangle)
    assert len(network(tmp_path, triangle, transpose=False).edges) == 15


def test_symmetric_matrix_market_without_weights(tmp_path):
    data = read(tmp_path, "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n3 1\n")
    assert (data.labels, connections(data)) == ([0, 1, 2], {(0, 2): None, (2, 0): None})


@pytest.mark.parametrize(
    "make",
    [
        lambda: saved(lambda f: np.savez(f, lengths=MATRIX.T, weights=MATRIX)),
        lambda: saved(lambda f: scipy.io.savemat(f, {"lengths": MATRIX.T, "weights": MATRIX})),
        lambda: workbook(lengths=NAMED.T, weights=NAMED),
        lambda: zipped(**{"a/lengths.csv": NAMED.T.to_csv(), "a/weights.csv": PLAIN}),
    ],
)
def test_one_of_several_arrays_must_be_named(tmp_path, make):
    several = make()
    assert "name one with graph_array" in refusal(tmp_path, several)
    assert "graph_array=w must name one" in refusal(tmp_path, several, graph_array="w")
    data = read(tmp_path, several, graph_array="weights")
    assert dense(data) == MATRIX.tolist()
    assert "weights" in data.description()


@pytest.mark.parametrize("array", [[[5, 7], [7, 9], [9, 5], [5, 9]], [[5, 7, 9, 5], [7, 9, 5, 9]]])
def test_an_array_of_edges_needs_graph_form(tmp_path, array):
    file = saved(lambda f: np.save(f, array))
    assert "graph_form=edges" in refusal(tmp_path, file)
    assert set(network(tmp_path, file, graph_form="edges").edges) == {
        (5, 7),
        (7, 9),
        (9, 5),
        (5, 9),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.rpartition("8.0")[0], "not square (4 rows of 5 values)"),
        ("1 0 1\n0 1 0\n1 0 1\n0 1 1\n1 1 0\n0 0 1\n", "looks like patterns"),
        (PLAIN.replace("7.0", "NaN"), "line 2, column 5: found 'NaN'"),
        (PLAIN.replace(",7.0", ""), "line 2 has 4 values"),
        (NAMED.to_csv().replace("MT", "FEF"), "names 'FEF' twice"),
        ("n,a,b,c,d\nw,0,1,0,1\nv,1,0,0,0\ny,0,1,0,0\nz,1,1,0,0\n", "name different units"),
        # Without its blank rows, the rest would pass for a smaller matrix.
        (",1,,2,,\n3,,,4,,\n,,,,,\n5,6,,,,\n7,,,1,,\n,,,,,\n", "square"),
    ],
)
def test_refusals(tmp_path, text, message):
    assert message in refusal(tmp_path, text)

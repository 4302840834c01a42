"""Patterns in NumPy, MATLAB, PyTorch, idx and Excel files."""

import gzip
import pickle
import re
import struct
from contextlib import nullcontext
from zipfile import ZipFile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
import torch

from amem_torch import AmemError, AmemWarning, io, read_patterns

pytestmark = pytest.mark.filterwarnings("error")

ON = np.random.default_rng(0).random((3, 4, 4)) < 0.4
ROWS = np.where(ON, 1, -1).reshape(3, 16)
GREY = (ON * 200 + np.random.default_rng(1).integers(0, 50, ON.shape)).astype(np.uint8)
LABELS = np.array([7, 0, 4], np.uint8)


def idx(array):
    return struct.pack(f">2xBB{array.ndim}I", 8, array.ndim, *array.shape) + array.tobytes()


def workbook(path):
    book = openpyxl.Workbook()
    for row in [["name", *(f"u{unit}" for unit in range(16))], *(["a", *r] for r in ROWS.tolist())]:
        book.active.append(row)
    book.create_sheet("Read me").append(["Three patterns."])
    book.save(path)


WRITERS = {
    "rows.mat": lambda path: scipy.io.savemat(path, {"X": ROWS, "y": LABELS, "n": 16}),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"X": scipy.sparse.csc_array(ROWS > 0)}),
    "first-axis.mat": lambda path: scipy.io.savemat(path, {"X": ON}),
    "last-axis.mat": lambda path: scipy.io.savemat(path, {"X": ON.transpose(1, 2, 0)}),
    "channel.mat": lambda path: scipy.io.savemat(path, {"X": GREY.transpose(1, 2, 0)[:, :, None]}),
    "rows.pt": lambda path: torch.save(torch.tensor(ROWS).bfloat16(), path),
    "batch.pt": lambda path: torch.save(torch.tensor(GREY)[:, None] / 255, path),
    "pair.pt": lambda path: torch.save((torch.tensor(GREY), torch.tensor(LABELS)), path),
    "images-idx3-ubyte": lambda path: path.write_bytes(idx(GREY)),
    "images-idx3-ubyte.gz": lambda path: path.write_bytes(gzip.compress(idx(GREY))),
    "grey.npy": lambda path: np.save(path, GREY[..., None]),
    "grey.npz": lambda path: np.savez(path, x=GREY, y=LABELS),
    "rows.csv.gz": lambda path: np.savetxt(path, ROWS, delimiter=","),
    "rows.xlsx": workbook,
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(tmp_path, name):
    WRITERS[name](tmp_path / name)
    # MATLAB's programs have no one axis for the patterns.
    with pytest.warns(AmemWarning, match="side=4") if name.endswith(".mat") else nullcontext():
        assert np.array_equal(read_patterns(tmp_path / name), ROWS)
    assert np.array_equal(read_patterns(tmp_path, side=4), ROWS)


def test_folder_as_mnist_ships(tmp_path):
    (tmp_path / "train-images-idx3-ubyte.gz").write_bytes(gzip.compress(idx(GREY)))
    (tmp_path / "train-labels-idx1-ubyte.gz").write_bytes(gzip.compress(idx(LABELS)))
    assert np.array_equal(read_patterns(tmp_path), ROWS)
    with pytest.raises(AmemError, match="idx file of labels"):
        read_patterns(tmp_path / "train-labels-idx1-ubyte.gz")


def test_checkpoint_beside_tables_is_left_out(tmp_path):
    np.savetxt(tmp_path / "p.txt", ROWS)
    torch.save(torch.ones(2, 2), tmp_path / "model.pt")
    with pytest.warns(AmemWarning, match="left out 1 file of another kind: 'model.pt'"):
        assert np.array_equal(read_patterns(tmp_path), ROWS)


def test_grey_pictures_are_fitted_to_the_grid_but_bits_are_not(tmp_path):
    np.save(tmp_path / "grey.npy", GREY.repeat(3, 1).repeat(2, 2))
    patterns = io.read_patterns(tmp_path / "grey.npy", units=16)
    assert (patterns.bits.tolist(), patterns.grid) == (ROWS.tolist(), (4, 4))
    assert "resized from 12 x 8" in patterns.description()
    np.save(tmp_path / "bits.npy", ON)
    with pytest.raises(AmemError, match="does not fit 64 units; give side=4"):
        read_patterns(tmp_path / "bits.npy", n=64)


@pytest.mark.parametrize("array", [ROWS.ravel(), np.c_[LABELS, GREY.reshape(3, 16)]])
def test_arrays_that_need_the_size(tmp_path, array):
    np.save(tmp_path / "p.npy", array)
    assert np.array_equal(read_patterns(tmp_path / "p.npy", n=16), ROWS)


def test_data_array(tmp_path):
    path = tmp_path / "p.mat"
    scipy.io.savemat(path, {"train": ROWS, "test": -ROWS})
    with pytest.raises(AmemError, match=r"'train', 'test'\); name one with data_array"):
        read_patterns(path)
    patterns = io.read_patterns(path, units=16, data_array="test")
    assert np.array_equal(patterns.bits, -ROWS)
    said = "MATLAB file: 3 patterns of 16 units; ignored 'train' (arrays beside 'test')"
    assert patterns.description() == said
    np.save(tmp_path / "p.npy", ROWS)
    with pytest.raises(AmemError, match="data_array does not apply"):
        read_patterns(tmp_path / "p.npy", data_array="test")


def test_an_array_of_structs_is_called_that(tmp_path):
    structs = np.array([(row, "a") for row in ROWS], [("bits", object), ("name", object)])
    scipy.io.savemat(tmp_path / "p.mat", {"letters": structs, "n": 16})
    with pytest.raises(AmemError, match=r"no matrix of numbers, only 'letters \(1 x 3 struct\)'"):
        read_patterns(tmp_path / "p.mat")


def test_ambiguous_axes(tmp_path):
    scipy.io.savemat(tmp_path / "columns.mat", {"X": ROWS.T})
    assert np.array_equal(read_patterns(tmp_path / "columns.mat", n=16), ROWS)
    scipy.io.savemat(tmp_path / "cube.mat", {"X": ON[:, :3, :3]})
    np.save(tmp_path / "last.npy", ON.transpose(1, 2, 0))
    messages = {"columns.mat": "=columns", "cube.mat": "=pages", "last.npy": "=pages"}
    for name, message in messages.items():
        with pytest.warns(AmemWarning) as caught:
            read_patterns(tmp_path / name)
        assert message in str(caught[0].message)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.stack([GREY] * 3, axis=-1), "colour pictures"),
        (GREY.transpose(1, 2, 0), "does not fit"),
        (np.where(ON, GREY, np.nan), "NaN"),
        (np.float64(3), "holds no patterns"),
        (np.zeros((0, 16)), "empty"),
        (np.array([["a"] * 16]), "got text"),
    ],
)
def test_array_refusals(tmp_path, array, message):
    np.save(tmp_path / "p.npy", array)
    with pytest.raises(AmemError, match=rf"p\.npy: .*{message}"):
        read_patterns(tmp_path / "p.npy", n=16)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.pkl", pickle.dumps([1]), "is a Python pickle"),
        ("p.h5", b"\x89HDF\r\n\x1a\n", "is an HDF5 file"),
        ("p.mat", b"MATLAB 7.3 MAT-file", "is a MATLAB 7.3 .*-v7"),
        ("p.json", b"[[1, 0], [0, 1]]", "is a JSON file"),
        ("p.png", b"%PDF-1.4", "PDF document"),
        ("p.svg.gz", gzip.compress(b"<svg/>", mtime=0), "SVG pictures cannot be read"),
    ],
)
def test_other_formats_are_called_by_name(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(AmemError, match=message):
        read_patterns(tmp_path / name)


@pytest.mark.parametrize("version", ["2.5.1", "2.9.1+cpu"])
def test_a_pt_file_is_refused_where_torch_could_run_its_code(tmp_path, monkeypatch, version):
    torch.save(torch.tensor(ROWS), path := tmp_path / "patterns.pt")
    assert read_patterns(path).tolist() == ROWS.tolist()
    monkeypatch.setattr(torch.version, "__version__", version)
    with pytest.raises(AmemError, match=r"could run code .* upgrade to torch 2\.10"):
        read_patterns(path)


def test_parts_without_numbers_are_named_as_ignored(tmp_path):
    names = np.array(["a", "b", "c"], dtype=object)
    variables = {"note": "today", "names": names, "set": {"X": ROWS, "by": "me"}}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    found = io.read_patterns(tmp_path / "a.mat", units=16)
    assert np.array_equal(found.bits, ROWS)
    assert found.ignored == ("'note', 'names', 'set.by' (not numeric arrays)",)
    torch.save({"x": torch.tensor(ROWS), "names": ["a", "b", "c"]}, tmp_path / "a.pt")
    assert io.read_patterns(tmp_path / "a.pt").ignored == ("'names' (not numeric arrays)",)


def test_formulas_need_their_stored_results(tmp_path):
    book = openpyxl.Workbook()
    for row in [[1, 0, 1, "=A1"], [0, 1, 1, 0]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(AmemError, match="formulas have no stored results"):
        read_patterns(tmp_path / "a.xlsx")
    with ZipFile(tmp_path / "a.xlsx") as old, ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>1</v>", old.read(name)))
    assert read_patterns(tmp_path / "b.xlsx").tolist() == [[1, -1, 1, 1], [-1, 1, 1, -1]]

"""The detector's keys: every part of a file is used or named, and the keys settle each doubt."""

import re
import warnings

import numpy as np
import pytest
import scipy.io
from pattern_files import WRITERS, written
from PIL import Image

from amem_torch import AmemError, AmemWarning, io, read_patterns, run_sweep
from amem_torch.cli.recall import recall

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(blank|identical)")

ON = np.random.default_rng(0).random((4, 5, 5)) < 0.5
ROWS = ON.reshape(4, 25)


def text(rows, gap=" "):
    return "".join(gap.join(map(str, row)) + "\n" for row in np.asarray(rows) * 1)


def on(path, **keys):
    return (read_patterns(path, **keys) > 0).tolist()


def reading(path, side=None, n=None, **keys):
    """The patterns, and the warnings about how they were read."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = io.read_patterns(path, units=n, grid=side and (side, side), **keys)
    messages = [str(each.message) for each in caught]
    return found, [message for message in messages if not re.search("blank|identical", message)]


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "p.dat").write_text(content)
        return tmp_path / "p.dat"

    return write


@pytest.mark.parametrize("writer", WRITERS)
def test_random_files_are_read_rightly_or_refused(tmp_path, writer):
    read, count = 0, 8 if writer.__name__ == "workbook" else 20
    for seed in range(count):
        file = written(writer, seed, tmp_path)
        right = file.on.tolist()
        for size in [file.size] if file.needs_size else [file.size, {}]:
            try:
                found, doubts = reading(file.path, **size)
            except AmemError as error:
                if file.may_be_refused or (len(right) == 1 and not size):
                    assert re.search(r"line \d|does not fit|transposed", str(error))
                else:
                    # The message names the key that is lacking.
                    assert any(key in str(error) for key in file.keys), error
                    assert on(file.path, **file.size, **file.keys) == right
                continue
            again, more_doubts = reading(file.path, **found.arguments)
            assert (again.bits.tolist(), more_doubts) == (found.bits.tolist(), []), file.path
            assert again.arguments == found.arguments
            if (found.bits > 0).tolist() == right:
                read += 1
            else:
                assert any(f"{k}={v}" in " ".join(doubts) for k, v in file.keys.items()), file.path
                assert on(file.path, **file.size, **file.keys) == right
    assert read >= count * 0.7 * (writer.__name__ != "columns")  # which always need their key


@pytest.mark.parametrize("shape", [(12, 7), (5, 16), (25, 9)])
def test_matlab_matrix_with_a_pattern_in_each_column(tmp_path, shape):
    bits, (count, units) = np.random.default_rng(1).random(shape) < 0.5, shape
    scipy.io.savemat(path := tmp_path / "p.mat", {"X": bits.T * 2.0 - 1})
    with pytest.warns(AmemWarning, match=rf"is \({count}, {units}\) with n={units}"):
        assert on(path) == bits.T.tolist()
    assert on(path, n=units) == bits.tolist()


@pytest.mark.parametrize("gap", ["", " ", ","])
@pytest.mark.parametrize("size", [{}, {"side": 5}], ids=str)
def test_grids_that_are_each_followed_by_a_class(file, gap, size):
    grids = (
        f"{text(grid, gap)} {number}\n" for number, grid in zip([0, 7, 10, 1], ON, strict=True)
    )
    path = file("Digits in 5 rows\nwidth = 5\ncount = 4\n\n" + "".join(grids))
    assert on(path, **size) == ROWS.tolist()
    assert reading(path, **size)[0].ignored == (
        "lines 1-3 (a preamble)",
        "lines 10, 16, 22, 28 (titles or classes)",
    )


@pytest.mark.parametrize("sizes", ["5 5 4", "4 5 5", "20 5", "20"])
@pytest.mark.parametrize("gap", ["", " "])
def test_a_first_line_that_gives_the_size(file, sizes, gap):
    lines = f"{sizes}\n{text(ON.reshape(20, 5), gap)}"
    assert on(file(lines), side=5) == ROWS.tolist()
    if len(sizes.split()) == 3:
        with pytest.warns(AmemWarning, match=r"is \(5, 20\) with n=20"):
            assert on(file(lines)) == ROWS.tolist()
    with pytest.raises(AmemError, match=r"line 1: .* nor the size of the 15 rows of 5"):
        read_patterns(file("".join(lines.splitlines(keepends=True)[:16])), side=5)


@pytest.mark.parametrize("side", [6, 12])
def test_square_groups_of_rows_are_not_taken_for_grids(file, side):
    bits = np.random.default_rng(2).random((2, side, side)) < 0.5
    path = file("\n".join(map(text, bits)))
    with pytest.warns(AmemWarning, match=rf"\(2, {side * side}\) with side={side}.*n={side}"):
        assert on(path) == bits.reshape(-1, side).tolist()
    assert on(path, n=side) == bits.reshape(-1, side).tolist()
    assert on(path, side=side) == bits.reshape(2, -1).tolist()


def test_arguments_and_what_is_ignored(file):
    rows = "1;a;1;0;1;0\n# check\n2;b;0;0;1;1  # sure\nTotal;;1;0;2;1\n"
    found, _ = reading(file(f"My set\n\n;name;u1;u2;u3;label\n{rows}"))
    assert found.bits.tolist() == [[1, -1, 1], [-1, -1, 1]]
    assert found.arguments == {
        **{"data_form": "rows", "data_values": "bits", "data_separator": "semicolon", "n": 3},
        **{"data_skip": 2, "data_header": True, "data_columns": "3-5"},
    }
    assert found.ignored == (
        *("line 1 (a preamble)", "line 3 (the header)", "line 5 (comments or titles)"),
        *("line 7 (totals)", "the ends of line 6 (comments)"),
        *("column 2 ('name')", "column 6 ('label')", "column 1"),
    )


def test_other_arrays_and_files_are_named(tmp_path):
    np.savez(tmp_path / "p.npz", x=ROWS, y=np.arange(4))
    (tmp_path / "README.txt").write_text("Four patterns.")
    found, _ = reading(tmp_path)
    assert found.ignored == ("'README.txt' (other files)", "'y' (arrays beside 'x')")
    assert found.arguments["data_array"] == "x"


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("1:0:1\n0:1:1\n", {"data_separator": ":"}, [[1, 0, 1], [0, 1, 1]]),
        ("0 1 1\n1 0 1\n0 1 0\n", {"data_header": True}, [[1, 0, 1], [0, 1, 0]]),
        ("0 1 1\n1 0 1\n0 1 1\n", {"data_skip": 1}, [[1, 0, 1], [0, 1, 1]]),
        ("0 1 1 0\n1 0 1 1\n", {"data_columns": "2-3"}, [[1, 1], [0, 1]]),
        ("id a b\n1 0 1\n0 1 1\n", {"data_columns": "1-3"}, [[1, 0, 1], [0, 1, 1]]),
        ("1 0\n0 1\n1 1\n", {"data_form": "columns"}, [[1, 0, 1], [0, 1, 1]]),
        ("1 0\n0 1\n1 1\n", {"data_form": "flat", "n": 3}, [[1, 0, 0], [1, 1, 1]]),
        ("1 2 2\n2 1 2\n", {"data_values": "grey"}, [[0, 1, 1], [1, 0, 1]]),
        ("#..\n.#.\n", {"data_values": "#."}, [[0, 1, 1], [1, 0, 1]]),
        ("abb\nbab\n", {"data_values": "ab"}, [[0, 1, 1], [1, 0, 1]]),
    ],
)
def test_a_key_overrules_the_detector(file, content, keys, expected):
    assert on(file(content), **keys) == (np.array(expected) > 0).tolist()


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("p.npy", {"data_separator": "tab"}, "data_separator does not apply to an array"),
        ("p.npy", {"data_header": False}, "data_header does not apply to an array"),
        ("p.npy", {"data_values": "digits"}, "data_values does not apply to an array"),
        ("p.npy", {"data_columns": "1-2"}, "data_columns does not apply to an array of grids"),
        ("p.npy", {"data_form": "rows"}, "data_form=rows does not apply"),
        ("p.png", {"data_skip": 0}, "data_skip does not apply to pictures"),
        ("p.txt", {"data_header": True}, "data_header does not apply to a drawing"),
        ("p.txt", {"data_separator": "comma"}, "data_separator does not apply"),
        ("p.txt", {"data_values": "ab"}, "no line is drawn in 'b' and 'a'|neither a title"),
        ("p.csv", {"data_form": "pages"}, "data_form=pages does not apply"),
        ("p.csv", {"data_form": "grids", "n": 9}, "do not fit 9 units"),
        ("p.csv", {"data_values": "digits"}, "needs one column of digits"),
        ("p.csv", {"data_columns": "2-9"}, "goes to 9, but it has 4 columns"),
        ("p.csv", {"data_header": False}, "line 1, column 1: found 'a'"),
        ("p.csv", {"data_skip": 9}, "holds no patterns"),
        ("p.csv", {"data_separator": "tab"}, "holds no patterns"),
        ("p.csv", {"data_separator": "colon"}, "data_separator=colon must be comma"),
        ("p.csv", {"data_columns": "3-2"}, "from left to right"),
        ("p.csv", {"data_from": "rows"}, "did you mean data_form"),
    ],
)
def test_a_key_that_does_not_apply_is_refused(tmp_path, name, keys, message):
    np.save(tmp_path / "p.npy", ON)
    Image.fromarray(ON[0]).save(tmp_path / "p.png")
    (tmp_path / "p.txt").write_text("#..\n.#.\n")
    (tmp_path / "p.csv").write_text("a,b,c,d\n1,0,1,1\n0,1,1,0\n")
    with pytest.raises(AmemError, match=message):
        read_patterns(tmp_path / name, **keys)


def test_the_commands_take_the_keys(file, tmp_path, capsys, no_views):
    path = file(text(np.c_[np.arange(25) % 2, ROWS.T], ":"))
    keys = {"data_form": "columns", "data_separator": ":", "data_columns": "2-5"}
    network = {"topology": "full", "n": 25, "metric": "stability", "load": 2, "runs": 1}
    rows = run_sweep(patterns="file", data=str(path), out=tmp_path / "sweep", **keys, **network)
    assert rows[["data_patterns", *keys]].values.tolist() == [[4, *keys.values()]]
    recall([f"data={path}", f"out={tmp_path}", *(f"{k}={v}" for k, v in keys.items())])
    assert "4 patterns of 25 units" in capsys.readouterr().out

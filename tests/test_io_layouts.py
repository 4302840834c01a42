"""Text that is not one pattern of bits a row: drawings, stacked grids, long rows, grey rows."""

import gzip
import re
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amem_torch import AmemError, AmemWarning, io, read_patterns

pytestmark = pytest.mark.filterwarnings("error")

LETTERS = [["#...", "#...", "#...", "####"], ["####", "...#", ".#..", "####"]]
ON = np.array([[[cell == "#" for cell in row] for row in letter] for letter in LETTERS])
BITS = np.where(ON, 1, -1).reshape(2, 16).tolist()
GREY = np.where(ON, 200, 0) + np.random.default_rng(0).integers(0, 50, ON.shape)
GREY[:, -1, -1] = 255


def drawn(ink="#", background=".", gap="", between="\n\n", title="", on=ON):
    def grid(number, rows):
        lines = (gap.join(ink if cell else background for cell in row) for row in rows)
        return title.format(number=number, name="LZ"[number % 2]) + "\n".join(lines)

    return between.join(grid(*pair) for pair in enumerate(on)) + "\n"


def stripped(text):
    return "\n".join(line.rstrip() for line in text.split("\n"))


def csv(rows, header=""):
    return header + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "p.txt").write_bytes(text.encode())
        return tmp_path / "p.txt"

    return write


def assert_arguments_settle(path, patterns):
    with warnings.catch_warnings(action="error"):
        assert read_patterns(path, **patterns.arguments).tolist() == patterns.bits.tolist()


GRIDS = {
    "hashes and dots": drawn(),
    "stars and spaces": stripped(drawn("*", " ")),
    "hashes and padding": drawn("#", " "),
    "indented": stripped("  " + drawn("X", " ").replace("\n", "\n  ")),
    "crosses and noughts": drawn("X", "O"),
    "noughts and dots": drawn("o", "."),
    "ones and dots": drawn("1", "."),
    "signs": drawn("+", "-"),
    "blocks": drawn("█", "░"),
    "spaced": drawn(gap=" "),
    "spreadsheet crosses": drawn("x", "", ","),
    "named letters": drawn(title="{name}:\n"),
    "commented letters": "# Two letters\n" + drawn(title="# {name}\n", between="\n"),
    "ruled letters": stripped(drawn("*", " ", between="\n-----\n")),
    "double-spaced letters": drawn().replace("\n", "\r\r\n"),
    "digits": drawn("1", "0", " "),
    "packed digits": drawn("1", "0"),
    "signed with commas": drawn("1", "-1", ",", between="\n,,,\n"),
    "slices of savetxt": drawn("1", "0", " ", "\n", "# slice {number}\n"),
    "titled digits": drawn("1", "0", " ", "\n", "Letter {name}\n"),
    "titled packed digits": drawn("1", "0", title="Letter {name}\n"),
    "numbered digits": drawn("1", "0", title="{number}\n"),
    "ruled digits": drawn("1", "0", " ", "\n---\n"),
    "double-spaced digits": drawn("1", "0", " ").replace("\n", "\n\n"),
    "grey grids": "\n".join(map(csv, GREY)),
}


@pytest.mark.parametrize("size", [{}, {"units": 16}, {"grid": (4, 4)}], ids=str)
@pytest.mark.parametrize("form", GRIDS)
def test_grids_below_each_other(file, form, size):
    # Blocks of digits without titles could be groups of patterns.
    is_in_doubt = not size and re.fullmatch(r"[-\d\s,]+", re.sub("# .*", "", GRIDS[form]))
    is_in_doubt = is_in_doubt and form != "numbered digits"
    with pytest.warns(AmemWarning, match=r"is \(8, 4\)") if is_in_doubt else nullcontext():
        patterns = io.read_patterns(file(GRIDS[form]), **size)
        assert_arguments_settle(file(GRIDS[form]), patterns)
    assert (patterns.bits.tolist(), patterns.grid) == (BITS, (4, 4))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    shape=st.tuples(st.integers(2, 4), st.integers(3, 7), st.integers(3, 7)),
    marks=st.sampled_from([("#", ".", ""), ("X", "-", " "), ("1", "0", ""), ("1", "-1", ";")]),
    seed=st.integers(0, 99),
)
def test_any_grids_come_back(tmp_path_factory, shape, marks, seed):
    on = np.random.default_rng(seed).random(shape) < 0.5
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(drawn(*marks, on=on))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(blank|identical)")
        patterns = io.read_patterns(path, data_form="grids" if marks[0] == "1" else None)
    assert patterns.grid == shape[1:]
    assert np.array_equal(patterns.bits.reshape(shape) > 0, on)


@pytest.mark.parametrize(
    "text",
    [
        csv([np.ravel(BITS)]),
        "\n".join(map(str, np.ravel(BITS))),
        "0\n" + "\n".join(map(str, np.ravel(BITS))),
        drawn("1", "0").replace("\n", ""),
        drawn("1", "0", " ", "\n"),
        drawn(between="\n"),
        stripped(drawn("*", " ", " ")),
        drawn("+", "-", on=ON.reshape(1, 2, 16)),
        drawn("1", "0", on=ON.reshape(2, 16, 1)),
        csv([GREY.ravel()]),
        drawn("1", "0").replace("\n", "\n\n", 1),
    ],
)
def test_layouts_that_need_the_size(file, text):
    patterns = io.read_patterns(file(text), units=16)
    assert patterns.bits.tolist() == BITS
    assert_arguments_settle(file(text), patterns)


def test_blank_margin_of_a_drawing_on_spaces(file):
    on = np.pad(ON, ((0, 0), (0, 0), (1, 1)))
    patterns = io.read_patterns(file(stripped(drawn("*", " ", on=on))), grid=(4, 6))
    assert np.array_equal(patterns.bits > 0, on.reshape(2, -1))


@pytest.mark.parametrize(
    "text",
    [
        "#######\n#######\n#######\n" + csv(BITS),
        "P1 " + csv(BITS[:1]).replace(",", " ") + "P2 " + csv(BITS[1:]).replace(",", " "),
        csv(BITS).replace(",", ". ").replace("\n", ".\n"),
    ],
)
def test_tables_that_resemble_other_forms(file, text):
    assert read_patterns(file(text)).tolist() == BITS


def test_the_size_settles_whether_blocks_are_grids(file):
    with pytest.warns(AmemWarning, match="blank|identical"):
        assert read_patterns(file(GRIDS["digits"]), n=4).shape == (8, 4)


FLAT = GREY.reshape(2, 16)
PIXELS = ",".join(f"pixel{number}" for number in range(16))


@pytest.mark.parametrize(
    "text",
    [
        csv(FLAT),
        csv(FLAT / 255),
        csv(FLAT / 127.5 - 1),
        csv(ON.reshape(2, 16) * 255),
        csv(np.c_[[7, 3], FLAT]),
        csv(np.c_[[1, 0], FLAT]),
        csv(np.c_[[7, 3], FLAT / 256]),
        csv(np.c_[FLAT, [7, 3]], f"{PIXELS},digit\n"),
        csv(np.c_[[7, 3], FLAT], f"label,{PIXELS}\n"),
        csv(np.c_[["L", "Z"], FLAT]),
    ],
)
def test_grey_rows(file, text):
    patterns = io.read_patterns(file(text), units=16)
    assert (patterns.bits.tolist(), patterns.grid) == (BITS, (4, 4))


def test_grey_rows_are_cut_by_binarise(file):
    path = file("5,0,10,20,250\n")
    assert read_patterns(path, n=4).tolist() == [[-1, -1, -1, 1]]
    assert read_patterns(path, n=4, binarise="median").tolist() == [[-1, -1, 1, 1]]


@pytest.mark.parametrize(
    ("text", "units", "message"),
    [
        (csv(np.c_[[7, 3], FLAT]), None, "first column was left out.*data_columns=2-17"),
        (csv(np.c_[[7, 3], BITS]), None, "first column was left out.*data_columns=1-17"),
        (csv(np.c_[[7, 3], ON.reshape(2, 16) * [[16], [9]]]), 16, "the first column was left out"),
    ],
)
def test_ambiguous_label_column(file, text, units, message):
    with pytest.warns(AmemWarning, match=message):
        assert read_patterns(file(text), n=units).tolist() == BITS


def test_label_after_the_pixels(file):
    with pytest.warns(AmemWarning, match="the last column was left out"):
        patterns = read_patterns(file("0,16,12,3,9\n0,2,15,16,4\n"), n=4)
    assert patterns.tolist() == [[-1, 1, 1, -1], [-1, -1, 1, 1]]


@pytest.mark.parametrize(
    ("text", "units", "shape", "message"),
    [
        ("1,0,0\n0,1,0\n0,0,1\n", None, (3, 3), r"is \(1, 9\) with side=3"),
        ("100\n010\n001\n\n110\n011\n", None, (5, 3), "with side=3 data_form=grids"),
        ("\n".join([csv(np.eye(9, dtype=int)[s : s + 3]) for s in (0, 3)]), None, (6, 9), "n=27"),
        (
            csv(np.eye(9, dtype=int)) + "\n" + csv(np.tri(9, dtype=int)),
            None,
            (2, 81),
            "with side=3 data_form=rows",
        ),
        (drawn(between="\n"), None, (1, 32), r"is \(2, 16\) with side=4"),
        ("p1,p10,p2\n1,0,1\n", None, (1, 3), "'p10' stands before 'p2'"),
        ("about 1,0,1,1\n", None, (1, 3), "labels could be a unit; give data_columns=2-4"),
        (csv(BITS), 32, (1, 32), r"is \(2, 16\) with side=4"),
        (csv(np.eye(4, 9, dtype=int)), 36, (1, 36), r"is \(4, 9\) with side=3"),
        ("1,0,1\n#2,1,1,0\n0,0,1\n", None, (2, 3), "line 2 was taken for a comment"),
        ("Pattern set of mine\n1 0 1 0\n0 1 1 0\n", None, (2, 3), "labels could be a unit"),
        ("1 0 1\n1 1 0\n1\n0 0 1\n0 1 1\n0\n", None, (2, 6), "line 6 could be a value"),
        ("0\n" + "1\n0\n" * 8, None, (1, 17), "line 1 could be a header"),
        ("1\n0\n\n0\n1\n", None, (1, 4), r"is \(2, 2\) with n=2"),
    ],
)
def test_other_readings_are_named(file, text, units, shape, message):
    with pytest.warns(AmemWarning, match=message):
        assert read_patterns(file(text), n=units).shape == shape


def test_folder_with_a_grid_in_each_file(tmp_path):
    for number in range(2):
        (tmp_path / f"{number}.txt").write_text(drawn(on=ON[number : number + 1]))
    assert read_patterns(tmp_path).tolist() == BITS
    (tmp_path / "0.txt").write_text("1000\n0100\n0010\n")
    (tmp_path / "1.txt").write_text("1100\n0110\n0011\n")
    with pytest.warns(AmemWarning, match=r"each file could be one grid \(n=12\)"):
        read_patterns(tmp_path)
    assert io.own_grid(tmp_path) == (3, 4)


@pytest.mark.parametrize(
    ("text", "units", "message"),
    [
        (drawn(), 3600, "2 grids of 4 x 4, which do not fit 3600 units; give side=4"),
        (drawn(), 4, "2 grids of 4 x 4, which do not fit 4 units"),
        (GRIDS["digits"], 25, "2 grids of 4 x 4, .*give side=4"),
        (drawn() + "\n####\n#...\n", None, "line 11: the grid has 2 rows, but others have 4"),
        (drawn().replace("#...", "#..", 1), None, "line 1 has 3 characters"),
        (drawn().replace("#...", "#.,.", 1), None, "line 1: '#.,.' is neither a title"),
        ("#.. ###\n#.. ..#\n### ###\n", None, "line 1: .*has gaps"),
        ("1 0 1\n0 1 1\nlost\n1 1 0\n0 0 1\n", None, "line 3 has 1 values"),
        (",0,1\n0,1,0\n1,0,1\n1,1,0\n", None, "line 1, column 1: found no value"),
        ("a,b,c,d\n1,0,1,1\n0\n1,1,0,0\n", 4, "line 3 has 1 values"),
        ("name,p1,p2,p3,label\na,?,0,1,0\nb,1,1,0,1\n", 3, "line 2, column 2: found '\\?'"),
        ("#DIV/0!,1,0,1,1\n", None, "line 1, column 1: found '#DIV/0!'"),
        ("a,1,0\nb,0,1\nc,1,1\nd,0,1\ne,1,0\nf,0,0\n", 4, "does not fit 4 units"),
        (drawn("#", " ") + "\n***\n *\n", None, "line 11: .* is neither a title nor drawn"),
        ("A\n101\n011\nB\n110\n", None, "line 4: expected digits"),
        (drawn("1", "0", " ", "\n", on=np.r_[ON, ON]), 16, "transposed.*data_form=columns"),
        (csv([np.ravel(BITS)]), 9, r"\(1, 32\) does not fit 9 units"),
        (csv(np.c_[[7, 3], FLAT]), 3600, r"give side=4 data_form=rows for shape \(2, 16\)"),
        (csv(np.c_[[700, 300], FLAT]), 16, "neither end holds"),
        (csv(FLAT).replace("255", "n/a"), 16, "line 1, column 16: .*must be numbers"),
        (csv(BITS).replace("-1", "11", 1), 16, "line 1, column 2: found '11'"),
        (csv(ON.reshape(2, 16) + 1), 16, "found '2'"),
        (csv(ON.reshape(2, 16) / 2 + ON[::-1].reshape(2, 16) / 2), 16, "found '0.5'"),
        ("3 5 7\n9 2 4\n8 8 1\n6 0 5\n", None, "give n=3 if a row is a grey picture"),
    ],
)
def test_refusals(file, text, units, message):
    with pytest.raises(AmemError, match=rf"p\.txt: .*{message}"):
        read_patterns(file(text), n=units)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,0,0\n1,0,0,0\n", r"1 of 2 patterns is blank \(all on or all off\): p\.txt#1$"),
        ("1,0,0,0\n1,1,1,1\n", r"1 of 2 patterns is blank .*#2$"),
        ("1,0,0,0\n0,1,0,0\n1,0,0,0\n", r"identical to an earlier one: p\.txt#3 = p\.txt#1$"),
    ],
)
def test_blank_and_identical_patterns(file, text, message):
    with pytest.warns(AmemWarning, match=message):
        read_patterns(file(text))


def test_binarise_is_not_ignored_silently(file):
    with pytest.warns(AmemWarning, match="binarise=median has no effect"):
        read_patterns(file(drawn()), binarise="median")


@pytest.mark.parametrize(
    ("text", "description"),
    [
        (csv(BITS), "table: 2 patterns of 16 units"),
        (drawn(), "drawing: 2 patterns of 4 x 4 = 16 units ('#' is on)"),
        (GRIDS["digits"], "table: 2 patterns of 4 x 4 = 16 units (data_form=grids)"),
        (csv([np.ravel(BITS)]), "table: 2 patterns of 16 units (data_form=flat)"),
        (
            csv(np.c_[[7, 3], FLAT]),
            "table: 2 patterns of 4 x 4 = 16 units "
            "(grey levels cut by otsu, high is on); ignored column 1",
        ),
    ],
)
def test_description(file, text, description):
    assert io.read_patterns(file(text), units=16).description() == description


@pytest.mark.parametrize(
    ("text", "grid"),
    [(csv(BITS), (4, 4)), (drawn(on=ON[:, 1:]), (3, 4)), ("10110\n00101\n", (1, 5))],
)
def test_own_grid(file, text, grid):
    assert io.own_grid(file(text)) == grid
    assert len(io.read_patterns(file(text), grid=grid).bits) == 2


def test_compressed_drawing(tmp_path):
    (tmp_path / "p.txt.gz").write_bytes(gzip.compress(drawn().encode()))
    assert read_patterns(tmp_path / "p.txt.gz").tolist() == BITS

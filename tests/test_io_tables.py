"""Patterns as the rows of text tables and of NumPy files."""

import zipfile

import numpy as np
import pytest

from amem_torch import AmemError, io, read_patterns

BITS = [[1, -1, 1, 1], [-1, -1, 1, -1], [1, 1, -1, -1]]
PLAIN = "1,-1,1,1\n-1,-1,1,-1\n1,1,-1,-1\n"
BINARY = "1,0,1,1\n0,0,1,0\n1,1,0,0\n"


def each_row(template, labels="abc", table=BINARY):
    rows = zip(table.split(), labels, strict=True)
    return "".join(template.format(row=row, label=label) + "\n" for row, label in rows)


SPELLINGS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "aligned": " 1 -1  1  1\n-1 -1  1 -1\n 1  1 -1 -1",
    "tabs and spaces": "1\t0 1 1\n0\t0 1 0\n1\t1 0 0",
    "savetxt": PLAIN.replace(",", " ").replace("1", "1.000000000000000000e+00"),
    "decimal commas": PLAIN.replace(",", ";").replace("1", "1,0"),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace("1", "1,00"),
    "quoted decimal commas": PLAIN.replace("-1", "n").replace("1", '"1,0"').replace("n", '"-1,0"'),
    "Unicode minus": PLAIN.replace("-", "−"),
    "truth words": BINARY.replace("1", "TRUE").replace("0", "false"),
    "blank rows": PLAIN.replace("\n", "\r\n,,,\r\n\r\n"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "trailing commas": each_row("{row},"),
    "empty first column": each_row(",{row}"),
    "comments": "# made today\n" + each_row("{row}  # {label}"),
    "declared delimiter": "sep=;\n" + PLAIN.replace(",", ";"),
    "title and header": "Run 1, 2024\n\na,b,c,d\n" + PLAIN,
    "title in spaces": "Patterns of run 1\n" + PLAIN.replace(",", " "),
    "pandas header": "0,1,2,3\n" + BINARY,
    "pandas index": ",0,1,2,3\n" + each_row("{label},{row}", "012"),
    "pandas index and label": ",0,1,2,3,label\n" + each_row("{label},{row},1", "012"),
    "bare index": each_row("{label},{row}", "123"),
    "R": '"V1","V2","V3","V4"\n' + each_row('"{label}",{row}', "123"),
    "names first": each_row('"{label}, x",{row}'),
    "names last": each_row("{row},{label}"),
    "labels that look like bits": "label,a,b,c,d\n" + each_row("{label},{row}", "010"),
    "class numbers": "digit,p1,p2,p3,p4\n" + each_row("{label},{row}", "704"),
    "total": each_row("{label},{row}") + "Total,2,1,2,1\n",
    "repeated header": "a,b,c,d\n1,0,1,1\na,b,c,d\n0,0,1,0\n1,1,0,0",
    "packed": "1011\n0010\n1100\n",
    "packed with names": "My patterns\nname,bits\na,1011\nb,0010\nc,1100\n",
}


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "p.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("units", [None, 4])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(table, spelling, units):
    patterns = io.read_patterns(table(SPELLINGS[spelling]), units=units)
    assert patterns.bits.tolist() == BITS
    assert (patterns.names, patterns.grid) == (["p.csv#1", "p.csv#2", "p.csv#3"], None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(table, encoding):
    assert read_patterns(table("é,b,c,d\n" + PLAIN, encoding)).tolist() == BITS


@pytest.mark.parametrize(
    ("text", "units", "grid"),
    [
        ("1\n0\n1\n1\n", None, None),
        ("value\n1\n-1\n1\n1\n", 4, None),
        ("0\n1\n0\n1\n1\n", 4, None),
        (",0\n0,1\n1,0\n2,1\n3,1\n", 4, None),
        ("1,0\n1,1\n", 4, (2, 2)),
        ("10\n11\n", 4, (2, 2)),
        (",0,1,2,3\n0,1,0,1,1\n", None, None),
        ("My title\n1,0,1,1\n", None, None),
    ],
)
def test_one_pattern(table, text, units, grid):
    patterns = io.read_patterns(table(text), units=units)
    assert (patterns.bits.tolist(), patterns.names, patterns.grid) == (BITS[:1], ["p.csv"], grid)


@pytest.mark.filterwarnings("ignore:.*(blank|identical)")
def test_long_table_with_an_index(table):
    on = np.random.default_rng(0).integers(0, 2, (120, 3))
    text = ",0,1,2\n" + "".join(f"{row},{a},{b},{c}\n" for row, (a, b, c) in enumerate(on))
    assert read_patterns(table(text)).tolist() == (on * 2 - 1).tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b,c\n", "holds no patterns"),
        ("0,255,0\n255,0,0\n", "numbers other than bits in 3 columns.*binarise"),
        ("12,200,34\n" + "0,1,0\n" * 3, "line 1: '12 200 34' is neither a pattern nor the size"),
        ("1,0,-1\n", "both -1 and 0"),
        ("l,0,1,1\n0,0,1,0\n", "line 1, column 1: found 'l'"),
        ("#DIV/0!,0,1,1\n0,0,1,0\n", "line 1, column 1"),
        ("1,0,1,1\n0,0,1,2\n", "line 2, column 4"),
        ("1,,1\n0,1,1\n", "line 1, column 2: found no value"),
        ("1,nan,1\n", "'nan'.*binarise"),
        (BINARY + "1,0\n", "line 4 has 2 values, but other rows have 4"),
        ("1,0\n" + BINARY, "line 1 has 2 values"),
        ("1011\n10\n1100\n", "line 2 has 2 values"),
        ("1011\n1021\n1100\n", "line 2: expected digits"),
        ("u1,u2,u3,u4\n1,0,1,\n0,0,1,\n", "column 'u4' has no values"),
        ("p1,p2,p3,smiles\n" + BINARY, "'smiles' could be a unit or a label"),
        ('"a,1,0\nb,1,1\n', "line 1: a quotation mark is never closed"),
        ("PK\x03\x04", "damaged or cut short"),
    ],
)
def test_table_refusals(table, text, message):
    with pytest.raises(AmemError, match=rf"p\.csv: .*{message}"):
        read_patterns(table(text))


def test_transposed_table(table):
    with pytest.raises(AmemError, match=r"\(3, 4\) looks transposed.*data_form=columns"):
        read_patterns(table(PLAIN), n=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"binarise": "mean"}, "otsu, median"),
        ({"units": 0}, "must be positive"),
        ({"grid": (2, 0)}, "must be positive"),
        ({"grid": (2, 2), "units": 5}, "has 4 units, not 5"),
        ({"grid": (4, 3)}, r"shape \(3, 4\), but \(4, 3\) is expected"),
    ],
)
def test_bad_options(table, options, message):
    with pytest.raises(AmemError, match=message):
        io.read_patterns(table(PLAIN), **options)


def test_missing_and_oversized_files(tmp_path):
    path = tmp_path / "p.csv"
    with pytest.raises(AmemError, match=r"p\.csv: no such file"):
        read_patterns(path)
    with path.open("wb") as stream:
        stream.truncate(2**32)
    with pytest.raises(AmemError, match=r"would need at least 4\.3 GB"):
        read_patterns(path)


def test_array_of_grids(tmp_path):
    np.save(tmp_path / "p.npy", np.reshape(BITS, (3, 2, 2)))
    patterns = io.read_patterns(tmp_path / "p.npy")
    assert (patterns.bits.tolist(), patterns.grid) == (BITS, (2, 2))


@pytest.mark.parametrize(
    "arrays", [{"x": BITS}, {"y": [7, 8, 9], "x": BITS}, {"cues": [[1]], "patterns": BITS}]
)
def test_archives(tmp_path, arrays):
    np.savez_compressed(tmp_path / "p.npz", **arrays)
    assert read_patterns(tmp_path / "p.npz").tolist() == BITS


def test_array_refusals(tmp_path):
    np.savez(tmp_path / "two.npz", a=BITS, b=BITS)
    np.save(tmp_path / "pickle.npy", np.array([{}]))
    np.save(tmp_path / "cut.npy", BITS)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:-9])
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive, archive.open("x.npy", "w") as out:
        header = {"descr": "|b1", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(out, header)
    messages = {
        "two.npz": "holds 2 arrays.*data_array",
        "pickle.npy": "pickled",
        "cut.npy": "damaged",
        "huge.npz": r"would need 10\.0 GB",
    }
    for name, message in messages.items():
        with pytest.raises(AmemError, match=f"{name}: .*{message}"):
            read_patterns(tmp_path / name)


def test_folder_of_tables_and_arrays(tmp_path):
    (tmp_path / "README.txt").write_text("Three patterns.")
    (tmp_path / "p2.txt").write_text("1011\n0010\n")
    np.save(tmp_path / "p10.npy", BITS[2])
    patterns = io.read_patterns(tmp_path)
    assert (patterns.bits.tolist(), patterns.names) == (BITS, ["p2.txt#1", "p2.txt#2", "p10.npy"])
    (tmp_path / "p11.txt").write_text("101")
    with pytest.raises(AmemError, match=r"p11\.txt: has 3 units, but p2\.txt#1 has 4"):
        read_patterns(tmp_path)


@pytest.mark.parametrize(
    "row", ["1,0,1,1", "1,0;0,0;1,0;1,0", "a|1|0|1|1", "true, false, true, true"]
)
def test_one_row_under_two_titles(tmp_path, row):
    (tmp_path / "a.csv").write_text(f"Set B\nby A. Smith\n{row}\n")
    found = io.read_patterns(tmp_path / "a.csv", units=4)
    assert found.bits.tolist() == BITS[:1]
    assert found.arguments["data_skip"] == 2


@pytest.mark.parametrize("rows", ["one 0 0 1 0\ntwo 1 1 0 0", "one 0010\ntwo 1100"])
def test_rows_above_one_with_commas_are_no_titles(tmp_path, rows):
    (tmp_path / "a.csv").write_text(f"{rows}\n1,0,1,1\n")
    with pytest.raises(AmemError, match="line 3"):
        io.read_patterns(tmp_path / "a.csv", units=4)

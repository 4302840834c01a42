"""runs.csv when a person has it open in a spreadsheet, or has added or dropped columns."""

import csv
import errno
import os
import shutil

import pytest
from commands import FIXTURES, read_rows, run_sweep

from amem_torch import AmemError, AmemWarning, read_results
from amem_torch.results.folder import ResultFolder
from amem_torch.results.rows import to_csv
from amem_torch.results.schema import point_id
from amem_torch.sweep.plan import make_plan

pytestmark = pytest.mark.usefixtures("no_views")
SMALL = "side=8 k=12 sigma=3,5"


@pytest.fixture(params=["with parts", "alone"])
def out(request, tmp_path):
    folder = shutil.copytree(FIXTURES / "results-v1", tmp_path / "out")
    if request.param == "alone":
        shutil.rmtree(folder / "parts")
    return folder


def save(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def test_added_columns_are_kept_and_change_no_summary(out):
    notes = ["looks odd, again?", "", "007", "-3"]
    rows = read_rows(out / "runs.csv")
    rows = [{"": str(n), "My Notes": notes[n], **row} for n, row in enumerate(rows)]
    save(out / "runs.csv", rows)
    for _ in range(2):
        ResultFolder.open(out).merge()
        assert read_rows(out / "runs.csv") == rows
    assert read_rows(out / "summary.csv") == read_rows(FIXTURES / "results-v1" / "summary.csv")


def test_a_column_added_during_a_sweep_is_kept(out):
    folder = ResultFolder.open(out)
    rows = [row | {"seen": "yes"} for row in read_rows(out / "runs.csv")]
    save(out / "runs.csv", rows)
    folder.merge()
    assert read_rows(out / "runs.csv") == rows


@pytest.mark.parametrize("column", ["sigma", "seed", "rule"])
def test_a_dropped_setting_is_restored_or_refused(out, column):
    rows = read_rows(out / "runs.csv")
    save(out / "runs.csv", [{k: v for k, v in row.items() if k != column} for row in rows])
    if (out / "parts").exists():
        ResultFolder.open(out).merge()
        assert read_rows(out / "runs.csv") == rows
    else:
        with pytest.raises(AmemError, match=r"line 2: .* a column has been dropped"):
            read_results(out)


def test_no_untouched_table_is_taken_for_an_edited_one(tmp_path):
    def ring(*, seed, code="007", empty="", formula="=1", rate_of=0.1, flag=True):
        return [[0, 1], [1, 0]]

    plans = [make_plan([], {"topology": ring}), make_plan(["temperature=0,0.5", "metric=recall"])]
    plans += [make_plan([f"experiment={name}"]) for name in ("wiring_frontier", "symmetry_table1")]
    rows = [p | {"point": point_id(p), "run": 0} for plan in plans for p in plan.points.values()]
    (tmp_path / "runs.csv").write_bytes(to_csv(rows))
    assert ResultFolder.open(tmp_path).rows.keys() == {row["point"] for row in rows}


@pytest.fixture
def spreadsheet(monkeypatch):
    """Holds runs.csv open as on Windows, for as many attempts to replace it as are in the list."""
    attempts, replace = [], os.replace

    def as_on_windows(draft, path):
        if path.name == "runs.csv" and attempts and attempts.pop():
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, path)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr("amem_torch.utils.files._RETRY_SECONDS", ())
    return attempts


def test_a_sweep_goes_on_while_a_spreadsheet_has_its_table_open(tmp_path, spreadsheet):
    run_sweep(tmp_path, f"{SMALL} runs=1")
    spreadsheet += [True]
    assert len(run_sweep(tmp_path, f"{SMALL} runs=2")) == 4
    assert not spreadsheet

    spreadsheet += [True] * 99
    with pytest.warns(AmemWarning, match="runs.csv is out of date.*amem-report"):
        assert len(run_sweep(tmp_path, f"{SMALL} runs=3")) == 4
    assert [point["runs"] for point in read_rows(tmp_path / "summary.csv")] == ["3", "3"]
    assert len(read_results(tmp_path)) == 6

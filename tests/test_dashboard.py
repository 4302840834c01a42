"""The TensorBoard files of a sweep, and the dashboard in a browser."""

import math
import re
import shutil
import subprocess
import time

import pytest
from commands import read_rows, run_sweep, script
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

import amem_torch
from amem_torch.cli.report import report

LINE = "topology=torus side=12 k=16 rewire=0,0.15,1 rule=ll,hebb runs=3"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    run_sweep(folder, LINE)
    return folder


def events(folder, run):
    return EventAccumulator(str(folder / "tensorboard" / run)).Reload()


def curve(folder, run, tag):
    return {event.step: event.value for event in events(folder, run).Scalars(tag)}


def test_one_curve_for_each_series_with_its_interval(out):
    for rule in ("ll", "hebb"):
        points = [point for point in read_rows(out / "summary.csv") if point["rule"] == rule]
        for prefix, column in (("", "mean"), ("~low/", "low"), ("~high/", "high")):
            expected = dict(
                zip((0, 15, 100), (float(p[f"ec100_{column}"]) for p in points), strict=True)
            )
            assert curve(out, f"rule={rule}", f"{prefix}ec100/by_rewire_x100") == pytest.approx(
                expected
            )
        steps = list(curve(out, f"rule={rule}", "ec100/by_wiring_x100"))
        assert steps == [round(100 * float(point["wiring_mean"])) for point in points]
    pictures = set(events(out, "overview").Tags()["images"])
    assert {
        "95% intervals/ec100_vs_rewire",
        "pictures/afferents/rewire=0.15 rule=ll",
        "pictures/recall/rewire=1 rule=ll",
    } <= pictures


def test_a_report_needs_only_the_csv(out, tmp_path):
    shutil.copy(out / "runs.csv", tmp_path)
    assert report([str(tmp_path / "runs.csv")]) == 0
    for name in ("runs.csv", "summary.csv", "ec100_vs_rewire.png", "ec100_vs_wiring.png"):
        assert (tmp_path / name).read_bytes() == (out / name).read_bytes()
    assert curve(tmp_path, "rule=ll", "ec100/by_rewire_x100") == curve(
        out, "rule=ll", "ec100/by_rewire_x100"
    )


def test_each_dynamics_is_a_series_and_each_version_of_a_users_is_told_apart(tmp_path, capsys):
    def sticky(states, fields):
        return fields + 0.5 * states > 0

    first = sticky

    def sticky(states, fields):
        return fields + 2 * states > 0

    keys = {"side": 8, "k": 16, "sigma": 3, "metric": "recall", "load": 3, "runs": 1}
    amem_torch.run_sweep(**keys, dynamics=["sync", first], out=tmp_path)
    name = f"dynamics={__name__}.sticky"
    series = {path.name for path in (tmp_path / "tensorboard").glob("dynamics=*")}
    assert series == {"dynamics=sync", name}

    amem_torch.run_sweep(**keys, dynamics=sticky, out=tmp_path)
    assert len(list((tmp_path / "tensorboard").glob(f"{name} dynamics_hash=*"))) == 2
    assert report([str(tmp_path), "y=overlap"]) == 0
    assert "dynamics=sync  All units take the sign" in capsys.readouterr().out


def test_it_fills_while_the_sweep_runs(tmp_path, monkeypatch):
    lengths, real_time = [], time.monotonic

    def points_shown():
        has_events = (tmp_path / "tensorboard" / "gaussian").exists()
        return len(curve(tmp_path, "gaussian", "ec100/by_sigma_x10")) if has_events else 0

    def observer(memory):
        lengths.append(points_shown())
        return {"observed": [1] * memory.runs}

    # Each point seems to take a day, so the dashboard is due after each one.
    monkeypatch.setattr(time, "monotonic", lambda: real_time() + 86_400 * len(lengths))
    # A tiny memory budget makes the chunks run one after another.
    keys = {"side": 8, "k": 8, "sigma": [2, 3, 4.5], "runs": 1, "memory_gb": 1e-9}
    amem_torch.run_sweep(**keys, metric=["ec100", observer], load=1, out=tmp_path)
    assert [*lengths, points_shown()] == [0, 1, 2, 3]


def knob_length(memory, *, knob=0, ceiling=math.inf):
    return {"length": [len(str(knob))] * memory.runs}


def sweep_knob(folder, values):
    keys = {"topology": "full", "n": 4, "load": 1, "runs": 1}
    amem_torch.run_sweep(**keys, metric=knob_length, knob=values, out=folder)


@pytest.mark.parametrize("values", [[1, 1e20], [1e-30, 2.5e-30]], ids=str)
def test_values_that_no_step_can_hold_are_numbered_in_order(tmp_path, values):
    sweep_knob(tmp_path, values)
    lengths = [len(str(value)) for value in values]
    assert curve(tmp_path, "full", "length/by_knob_rank") == dict(enumerate(lengths, 1))


@pytest.mark.parametrize(
    "shown",
    [
        {-1e308: -1e308, 1e308: 1e308, 2**63 + 1: "9223372036854775809"},
        {"\udc80": r"\udc80", "two\nlines": r"'two\nlines'", "$x^$": "$x^$"},
    ],
    ids=["numbers", "text"],
)
def test_hparams_has_every_point_whatever_its_values(tmp_path, shown):
    sweep_knob(tmp_path, list(shown))
    rows = []
    for run in (tmp_path / "tensorboard" / "~hparams").iterdir():
        (content,) = events(tmp_path, run).PluginTagToContent("hparams").values()
        cells = metadata.parse_session_start_info_plugin_data(content).hparams
        rows.append([getattr(cells[k], cells[k].WhichOneof("kind")) for k in ("knob", "ceiling")])
    # JSON has no infinity: as a number, it would leave the whole tab blank.
    assert dict(rows) == dict.fromkeys(shown.values(), "inf")


def test_a_whole_number_beyond_any_float_is_refused_before_the_runs(tmp_path):
    with pytest.raises(amem_torch.AmemError, match="must be a finite number"):
        sweep_knob(tmp_path, [1, 10**400])


def test_a_browser_shows_the_curves_of_more_runs_than_tensorboard_would_tick(out, tmp_path):
    browser_path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser_path is None:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import expect, sync_playwright

    for copy in range(21):  # 42 series in all; HParams joins the copies of a point
        own = shutil.ignore_patterns("overview") if copy else None
        shutil.copytree(out / "tensorboard", tmp_path / str(copy), ignore=own)
    command = script("dashboard", tmp_path, "port=0")
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server,
        sync_playwright() as playwright,
    ):
        try:
            address = next(
                m[0] for line in server.stdout if (m := re.search(r"http://127\S+", line))
            )
            page = playwright.chromium.launch(executable_path=browser_path).new_page()
            page.set_viewport_size({"width": 1500, "height": 1100})
            expect.set_options(timeout=60_000)
            page.goto(address)
            expect(page.locator("image-card img").first).to_be_visible()
            expect(page.locator(".group-title").nth(1)).to_contain_text("95% intervals")
            expect(page.get_by_label("Ignore outliers in chart scaling")).not_to_be_checked()
            expect(page.locator("runs-data-table")).to_contain_text("rule=hebb")
            expect(page.locator("runs-data-table")).not_to_contain_text("~hparams")
            page.get_by_role("tab", name=re.compile(r"^\s*scalars", re.I)).click()
            card = page.locator("tf-scalar-card", has_text="ec100/by_rewire_x100").first
            # No smoothed copies: each series is one line through three points.
            expect(card.locator("path.line[d*='L']")).to_have_count(42)
            lines = card.locator("path.line").evaluate_all("all => all.map(p => p.outerHTML)")
            assert all(re.search(r' d="M[^L"]+(L[^L"]+){2}"', line) for line in lines)
            page.goto(f"{address}#custom_scalars")
            expect(
                page.locator("tf-custom-scalar-margin-chart-card path.area[d*='L']").first
            ).to_be_attached()
            page.goto(f"{address}#hparams")
            expect(
                page.locator("tf-hparams-table-view").get_by_text("0.15000").first
            ).to_be_visible()
            expect(page.locator("tf-hparams-query-pane")).to_contain_text("session groups: 6")
        finally:
            server.terminate()

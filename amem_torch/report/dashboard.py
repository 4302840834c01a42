"""Write a result folder's TensorBoard files, and serve them. Import this through lazy.py.

Each series is one TensorBoard run, with the swept key as its step. HParams needs a run for each
point as well, which `serve` keeps out of the other tabs.
"""

import hashlib
import io
import json
import math
import re
import struct
import time
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from tensorboard import assets, program
from tensorboard.compat.proto import summary_pb2
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.plugins.custom_scalar import metadata as scalar_metadata
from tensorboard.plugins.hparams import summary_v2 as hparams
from tensorboard.summary.writer.record_writer import RecordWriter
from tensorboard.util import tensor_util

from amem_torch.errors import AmemError
from amem_torch.report import plots
from amem_torch.report.curves import CurveGrouping, as_label, label, main_measures, safe_name
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import Row, measures_in
from amem_torch.results.statistics import Summary
from amem_torch.utils.files import write_atomically

Value = summary_pb2.Summary.Value
_WIRING_SCALE = 100
# The browser holds steps and settings as doubles, which have every whole number up to this.
_LARGEST_EXACT = 2**53
# TensorBoard thins a longer curve at random, and by default one of 1,000 dots.
_MOST_DOTS = 10**6
_POINT_RUNS = "~hparams"

_EVENT_FILES = "events.out.tfevents.*.amem"

# TensorBoard takes these only from the browser. What a user has chosen there is kept.
_SETTINGS = """
const settings = {scalarSmoothing: 0, ignoreOutliers: false};
const saved = JSON.parse(localStorage._tb_global_settings ?? "{}");
localStorage._tb_global_settings = JSON.stringify({...settings, ...saved});
localStorage._ignoreYOutliers ??= "false";
if (!location.search) {
  const tab = location.hash || "#timeseries";
  history.replaceState(null, "", `?smoothing=0${tab}&_smoothingWeight=0`);
}
"""
# Plots are scaled smoothly. TensorBoard runs scripts only from files.
_HEAD = b"""<script src="amem.js"></script><style>
image-card img { image-rendering: auto !important; }
</style></head>"""
# Above so many runs, Scalars and Time Series would untick them all. They have no setting for it.
_RUN_LIMITS = re.compile(rb"(maxNamesToEnableByDefault=|runsForAllExperiments\.length<=)\d+")


def write_views(
    folder: ResultFolder, planned: Mapping[str, Row] | None = None, kind: str = "png"
) -> None:
    """Rebuild the plots and the dashboard of a folder from its rows.

    Args:
        folder: The results so far.
        planned: The settings of a running sweep's points, by id, which decide the axes.
        kind: "pdf" or "svg" writes each plot in that format as well as in PNG.
    """
    with folder.lock:
        folder.read_parts()
        if summaries := folder.summaries():
            points = {summary.point: summary.settings for summary in summaries}
            grouping = CurveGrouping(list(({**(planned or {})} | points).values()))
            plot_files = plots.write_plots(grouping, folder)
            write_dashboard(grouping, summaries, folder.path, plot_files)
            if kind != "png":
                plots.write_plots(grouping, folder, kind)


def write_dashboard(
    grouping: CurveGrouping, summaries: Sequence[Summary], folder: Path, plot_files: Sequence[Path]
) -> None:
    """Write the curves, their intervals, the pictures and the table of points as events."""
    runs: dict[str, list[Event]] = defaultdict(list)
    bands = []
    pairs, headlines = grouping.plottable_pairs(summaries), main_measures(summaries)
    others = [name for name in measures_in(s.estimates for s in summaries) if name not in headlines]
    for y, x in pairs + [(y, x) for y in others for x in grouping.axes]:
        curves = grouping.curves(summaries, y, x)
        places = {dot.x for dots in curves.values() for dot in dots}
        unit, steps = _steps(x, places | {point[x] for point in grouping.points if x in point})
        tag = f"{y}/by_{x or 'setting'}{unit}"
        tag = tag if y in headlines else f"~other/{tag}"  # a tilde sorts last on the page
        for series, dots in curves.items():
            for step, found in {steps[dot.x]: dot.y for dot in dots}.items():
                events = runs[safe_name(series)]
                events.append(_scalar(tag, found.mean, step))
                if y in headlines and not math.isnan(found.error):
                    events.append(_scalar(f"~low/{tag}", found.mean - found.error, step))
                    events.append(_scalar(f"~high/{tag}", found.mean + found.error, step))
        if y in headlines:
            bands.append(tag)

    # A digit sorts first on the page.
    on_top = [_picture(f"95% intervals/{path.stem}", path) for path in sorted(plot_files)]
    runs["overview"] = [_interval_layout(bands), *on_top]
    drawn = {path.name for path in (folder / "pictures").glob("*.png")}
    for summary in summaries:
        name = safe_name(label(summary.settings, grouping.varying) or summary.settings["topology"])
        for kind in ("afferents", "recall"):
            if (file := f"{summary.point}-{kind}.png") in drawn:
                path = folder / "pictures" / file
                runs["overview"].append(_picture(f"pictures/{kind}/{name}", path))
        runs[f"{_POINT_RUNS}/{name}"] = _hparams_row(summary)
    _write_runs(folder / "tensorboard", runs)


def _event(value: Any, step: int = 0) -> Event:
    return Event(step=step, summary=summary_pb2.Summary(value=[value]))


def _scalar(tag: str, number: float, step: int = 0) -> Event:
    return _event(Value(tag=tag, simple_value=number), step)


def _picture(tag: str, path: Path) -> Event:
    """An event that holds a PNG file."""
    content = path.read_bytes()
    width, height = struct.unpack(">II", content[16:24])
    image = summary_pb2.Summary.Image(height=height, width=width, encoded_image_string=content)
    return _event(Value(tag=tag, image=image))


def _steps(x: str | None, places: Collection[float]) -> tuple[str, dict[float, int]]:
    """The ending of a tag that states its scale, and a whole step for each place on the axis.

    Values that no scale can turn into different steps are numbered in order.
    """
    scale = _WIRING_SCALE if x == "wiring" else _step_scale(places)
    steps = {place: round(place * scale) for place in places}
    are_apart = x == "wiring" or len(set(steps.values())) == len(steps)
    if are_apart and all(abs(step) <= _LARGEST_EXACT for step in steps.values()):
        return f"_x{scale}" if scale > 1 else "", steps
    return "_rank", {place: rank for rank, place in enumerate(sorted(places), 1)}


def _step_scale(values: Collection[float]) -> int:
    """The least power of ten that makes the values whole."""
    for scale in (10**power for power in range(9)):
        if all(
            math.isclose(value * scale, round(value * scale), rel_tol=1e-12) for value in values
        ):
            return scale
    return 10**9


def _interval_layout(tags: Sequence[str]) -> Event:
    """The layout of the Custom Scalars tab, which shades each curve's interval."""
    charts = []
    for tag in tags:
        band = layout_pb2.MarginChartContent.Series(
            value=tag, lower=f"~low/{tag}", upper=f"~high/{tag}"
        )
        charts.append(layout_pb2.Chart(title=tag, margin={"series": [band]}))
    layout = layout_pb2.Layout(category=[{"title": "Mean and 95% interval", "chart": charts}])
    tensor = tensor_util.make_tensor_proto(layout.SerializeToString(), dtype="string")
    tag, metadata = scalar_metadata.CONFIG_SUMMARY_TAG, scalar_metadata.create_summary_metadata()
    return _event(Value(tag=tag, tensor=tensor, metadata=metadata))


def _hparams_row(summary: Summary) -> list[Event]:
    """One point's row in the HParams tab."""
    settings = {key: _hparam(value) for key, value in summary.settings.items()}
    start = hparams.hparams_pb(settings, trial_id=summary.point, start_time_secs=0)
    shown = main_measures([summary])
    means = [_scalar(f"~hparams/{name}", summary.estimates[name].mean) for name in shown]
    return [Event(summary=start), *means]


def _hparam(value: Any) -> bool | float | str:
    """The value itself if a browser can hold it exactly, and otherwise its text."""
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if isinstance(value, int) and abs(value) <= _LARGEST_EXACT else as_label(value)


def _write_runs(root: Path, runs: Mapping[str, Sequence[Event]]) -> None:
    """Make our event files under `root` hold exactly these runs.

    A file's name has a digest of its events, so only the runs that changed are written again.
    """
    stale = set(root.rglob(_EVENT_FILES))
    known = {(path.parent, path.suffixes[-2][1:]): path for path in stale}
    for name, events in runs.items():
        digest = hashlib.sha256()
        for event in events:
            digest.update(event.SerializeToString(deterministic=True))
        tag = digest.hexdigest()[:12]
        if (root / name, tag) in known:
            stale.remove(known[root / name, tag])
        else:
            file = _EVENT_FILES.replace("*", f"{time.time_ns()}.{tag}")
            _write_event_file(root / name / file, events)
    for path in stale:
        path.unlink(missing_ok=True)
        if not any(path.parent.iterdir()):
            path.parent.rmdir()


def _write_event_file(path: Path, events: Sequence[Event]) -> None:
    content = io.BytesIO()
    writer = RecordWriter(content)
    # A restart tells a running TensorBoard to drop what it has read of the older file.
    restart = Event(session_log=SessionLog(status=SessionLog.START))
    for event in (Event(file_version="brain.Event:2"), restart, *events):
        event.wall_time = time.time()
        writer.write(event.SerializeToString())
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue(), durable=False)


def serve(folder: Path, host: str, port: int | None) -> str:
    """Start TensorBoard on a thread, and return its address."""
    board = program.TensorBoard(assets_zip_provider=_patched_assets, server_class=_server)
    reading = {"load_fast": "false", "samples_per_plugin": {"scalars": _MOST_DOTS}}
    board.configure(logdir=str(folder.resolve()), host=host, port=port, **reading)
    try:
        return board.launch()
    except program.TensorBoardServerException as error:
        raise AmemError(f"{error.msg}; take another port= or host=") from None


def _server(application: WSGIApplication, flags: Any) -> program.TensorBoardServer:
    """TensorBoard's own server, but only HParams is told of the runs that stand for points."""

    def respond(request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if not request["PATH_INFO"].endswith(("/data/runs", "/scalars/tags")):
            return application(request, start_response)
        uncompressed = request | {"HTTP_ACCEPT_ENCODING": "identity"}
        runs = json.loads(b"".join(application(uncompressed, lambda *_: io.BytesIO().write)))
        kept = [run for run in runs if _POINT_RUNS not in Path(run).parts]
        answer = {run: runs[run] for run in kept} if isinstance(runs, dict) else kept
        start_response("200 OK", [("Content-Type", "application/json")])
        return [json.dumps(answer).encode()]

    return program.create_port_scanning_werkzeug_server(respond, flags)


def _patched_assets() -> io.BytesIO:
    """TensorBoard's web files as a zip, set to show every run, unsmoothed and uncropped."""
    content = io.BytesIO()
    with (
        assets.get_default_assets_zip_provider()() as file,
        zipfile.ZipFile(file) as original,
        zipfile.ZipFile(content, "w") as patched,
    ):
        for name in original.namelist():
            page = original.read(name)
            if name == "index.html":
                page = page.replace(b"</head>", _HEAD)
            elif name == "index.js":
                page = _RUN_LIMITS.sub(rb"\1Infinity", page)
            patched.writestr(name, page)
        patched.writestr("amem.js", _SETTINGS)
    return content

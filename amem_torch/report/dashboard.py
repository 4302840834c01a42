"""Write a result folder's TensorBoard files, and serve them. Import this through lazy.py.

Each series is one TensorBoard run, with the swept key as its step.
"""

import hashlib
import io
import math
import struct
import time
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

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
from amem_torch.report.curves import CurveGrouping, label, main_measures, safe_name
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import Row, measures_in
from amem_torch.results.statistics import Summary
from amem_torch.utils.files import write_atomically

Value = summary_pb2.Summary.Value
_WIRING_SCALE = 100

_EVENT_FILES = "events.out.tfevents.*.amem"

# TensorBoard takes these only from the browser. What a user has chosen there is kept.
_SETTINGS = """
const settings = {scalarSmoothing: 0, ignoreOutliers: false};
const saved = JSON.parse(localStorage._tb_global_settings ?? "{}");
localStorage._tb_global_settings = JSON.stringify({...settings, ...saved});
localStorage._ignoreYOutliers ??= "false";
if (!location.search) {
  const query = new URLSearchParams({smoothing: 0, runFilter: "^(?!.*~hparams)"});
  const tab = location.hash || "#timeseries";
  history.replaceState(null, "", `?${query}${tab}&_smoothingWeight=0`);
}
"""
# Plots are scaled smoothly. TensorBoard runs scripts only from files.
_HEAD = b"""<script src="amem.js"></script><style>
image-card img { image-rendering: auto !important; }
</style></head>"""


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
        scale = _step_scale(point[x] for point in grouping.points if x in point)
        scale = _WIRING_SCALE if x == "wiring" else scale
        tag = f"{y}/by_{x or 'setting'}" + (f"_x{scale}" if scale > 1 else "")
        tag = tag if y in headlines else f"~other/{tag}"  # a tilde sorts last on the page
        for series, dots in grouping.curves(summaries, y, x).items():
            for step, found in {round(dot.x * scale): dot.y for dot in dots}.items():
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
        runs[f"~hparams/{name}"] = _hparams_row(summary)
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


def _step_scale(values: Iterable[float]) -> int:
    """The least power of ten that makes the values whole, as steps must be."""
    distinct = set(values)
    for scale in (10**power for power in range(9)):
        if all(abs(value * scale - round(value * scale)) < 1e-6 for value in distinct):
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
    start = hparams.hparams_pb(summary.settings, trial_id=summary.point, start_time_secs=0)
    shown = main_measures([summary])
    means = [_scalar(f"~hparams/{name}", summary.estimates[name].mean) for name in shown]
    return [Event(summary=start), *means]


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
    board = program.TensorBoard(assets_zip_provider=_patched_assets)
    board.configure(logdir=str(folder.resolve()), host=host, port=port, load_fast="false")
    try:
        return board.launch()
    except program.TensorBoardServerException as error:
        raise AmemError(f"{error.msg}; take another port= or host=") from None


def _patched_assets() -> io.BytesIO:
    """TensorBoard's web files as a zip, set not to smooth curves or crop outliers."""
    content = io.BytesIO()
    with (
        assets.get_default_assets_zip_provider()() as file,
        zipfile.ZipFile(file) as original,
        zipfile.ZipFile(content, "w") as patched,
    ):
        for name in original.namelist():
            page = original.read(name)
            is_index = name == "index.html"
            patched.writestr(name, page.replace(b"</head>", _HEAD) if is_index else page)
        patched.writestr("amem.js", _SETTINGS)
    return content

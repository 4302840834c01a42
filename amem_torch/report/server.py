"""Serve result folders in TensorBoard. Import this through lazy.py."""

import io
import json
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from tensorboard import assets, program

from amem_torch.errors import AmemError
from amem_torch.report.events import POINT_RUNS

# TensorBoard thins a longer curve at random, and by default one of 1,000 dots.
_MOST_DOTS = 10**6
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
        kept = [run for run in runs if POINT_RUNS not in Path(run).parts]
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

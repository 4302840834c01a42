"""TensorBoard's events, each as bytes without its time, and the files that hold them."""

import functools
import hashlib
import os
import re
import struct
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import google_crc32c
from tensorboard.compat.proto import types_pb2
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.plugins.custom_scalar import metadata as scalar_metadata
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData

from amem_torch.utils.files import write_atomically

# The folder of the runs that each stand for one point.
POINT_RUNS = "~hparams"

_EVENT_FILE = re.compile(r"events\.out\.tfevents\.\d+\.(\w+)\.amem")


def scalars(tag: str, numbers: Mapping[int, float]) -> list[bytes]:
    """An event for the number at each step."""
    event, made = Event(), []
    value = event.summary.value.add(tag=tag)
    for event.step, value.simple_value in numbers.items():
        made.append(event.SerializeToString())
    return made


def picture(tag: str, png: bytes) -> bytes:
    """An event that holds a PNG file."""
    event = Event()
    image = event.summary.value.add(tag=tag).image
    image.width, image.height = struct.unpack(">II", png[16:24])
    image.encoded_image_string = png
    return event.SerializeToString()


def band_charts(title: str, bands: Iterable[tuple[str, str, str]]) -> bytes:
    """The layout of the Custom Scalars tab, from the tags of each curve and its two edges."""
    charts = [
        layout_pb2.Chart(title=tag, margin={"series": [{"value": tag, "lower": low, "upper": top}]})
        for tag, low, top in bands
    ]
    layout = layout_pb2.Layout(category=[{"title": title, "chart": charts}]).SerializeToString()
    tensor: Any = {"dtype": types_pb2.DT_STRING, "tensor_shape": {}, "string_val": [layout]}
    tag, metadata = scalar_metadata.CONFIG_SUMMARY_TAG, scalar_metadata.create_summary_metadata()
    event = Event()
    event.summary.value.add(tag=tag, tensor=tensor, metadata=metadata)
    return event.SerializeToString()


def trial(name: str, settings: Mapping[str, bool | float | str]) -> bytes:
    """The event that makes its run a row of the HParams tab."""
    data = HParamsPluginData(session_start_info={"group_name": name})
    cells = data.session_start_info.hparams
    for key, value in settings.items():
        if isinstance(value, str):
            cells[key].string_value = value
        elif isinstance(value, bool):
            cells[key].bool_value = value
        else:
            cells[key].number_value = value
    event = Event()
    start = event.summary.value.add(tag="_hparams_/session_start_info")
    start.tensor.dtype = types_pb2.DT_FLOAT
    start.tensor.tensor_shape.dim.add(size=0)
    start.metadata.plugin_data.plugin_name = "hparams"
    start.metadata.plugin_data.content = data.SerializeToString(deterministic=True)
    return event.SerializeToString()


def write_runs(root: Path, runs: Mapping[str, Sequence[bytes]]) -> None:
    """Make our event files under `root` hold exactly these runs.

    A file's name has a digest of its events, so only the runs that changed are written again.
    """
    wanted = {
        (name, hashlib.sha256(b"".join(events)).hexdigest()[:12]) for name, events in runs.items()
    }
    stale = []
    for run, file, digest in _event_files(str(root)):
        if (run, digest) in wanted:
            wanted.remove((run, digest))
        else:
            stale.append(root / run / file)
    for run, digest in wanted:
        _write_file(root / run / f"events.out.tfevents.{time.time_ns()}.{digest}.amem", runs[run])
    for path in stale:
        path.unlink(missing_ok=True)
        if not any(path.parent.iterdir()):
            path.parent.rmdir()


def _event_files(root: str) -> list[tuple[str, str, str]]:
    """The run, the name and the digest of each of our files."""
    return [
        (folder[len(root) + 1 :].replace(os.sep, "/"), file, named[1])
        for folder, _, files in os.walk(root)
        for file in files
        if (named := _EVENT_FILE.fullmatch(file))
    ]


def _write_file(path: Path, events: Sequence[bytes]) -> None:
    # A restart tells a running TensorBoard to drop what it has read of the older file.
    first = Event(file_version="brain.Event:2"), Event(session_log={"status": SessionLog.START})
    now = Event(wall_time=time.time()).SerializeToString()
    records: list[bytes] = []
    for event in (*(each.SerializeToString() for each in first), *events):
        content = now + event  # two messages in a row are read as one
        records += _header(len(content)), content, _checksum(content)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, b"".join(records), durable=False)


@functools.lru_cache(maxsize=64)
def _header(size: int) -> bytes:
    return (packed := struct.pack("<Q", size)) + _checksum(packed)


def _checksum(content: bytes) -> bytes:
    """The masked CRC of a TFRecord. TensorBoard's own loops over the bytes in Python."""
    crc = google_crc32c.value(content)
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF)

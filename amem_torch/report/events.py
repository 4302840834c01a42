"""TensorBoard event files, rewritten whole whenever their content changes."""

import hashlib
import io
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter

from amem_torch.utils.files import write_atomically

_PATTERN = "events.out.tfevents.*.amem"


def write_runs(root: Path, runs: Mapping[str, Sequence[Event]]) -> None:
    """Make our files under `root` hold exactly these runs."""
    stale = set(root.rglob(_PATTERN))
    known = {(path.parent, path.suffixes[-2][1:]): path for path in stale}
    for name, events in runs.items():
        digest = hashlib.sha256()
        for event in events:
            digest.update(event.SerializeToString(deterministic=True))
        tag = digest.hexdigest()[:12]
        if (root / name, tag) in known:
            stale.remove(known[root / name, tag])
        else:
            _write(root / name / _PATTERN.replace("*", f"{time.time_ns()}.{tag}"), events)
    for path in stale:
        path.unlink(missing_ok=True)
        if not any(path.parent.iterdir()):
            path.parent.rmdir()


def _write(path: Path, events: Sequence[Event]) -> None:
    content = io.BytesIO()
    writer = RecordWriter(content)
    # A restart tells a running TensorBoard to drop what it has read of the older file.
    restart = Event(session_log=SessionLog(status=SessionLog.START))
    for event in (Event(file_version="brain.Event:2"), restart, *events):
        event.wall_time = time.time()
        writer.write(event.SerializeToString())
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue(), durable=False)

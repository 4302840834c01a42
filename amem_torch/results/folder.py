"""A result folder.

Workers only ever add whole files, to parts/ and opened/, so they need no lock and a crash tears
nothing. runs.csv and summary.csv are merged from parts/ under a lock, and replaced atomically.
"""

import hashlib
import json
import os
import zlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from amem_torch.core.opened import Opened
from amem_torch.errors import AmemError
from amem_torch.results.rows import (
    CODE_HASHES,
    columns_of,
    csv_lines,
    matches_its_id,
    read_table,
    table_csv,
    to_csv,
)
from amem_torch.results.schema import (
    Row,
    measures_in,
    one_of_each_form,
    point_id,
    switched_on,
    with_off_values,
)
from amem_torch.results.statistics import Summary, in_order, summary_csv
from amem_torch.utils.files import locked, read_file, write_atomically
from amem_torch.version import __version__

FORMAT_VERSION = 1

# The folder that `keep` was last given, by its absolute path.
_kept: dict[Path, "ResultFolder"] = {}
_MOST_ROWS_KEPT = 50_000  # about 100 MB


def _code_tag(settings: Row) -> str:
    """A name for the hashes of a user's code among these settings."""
    return point_id({name: settings[name] for name in CODE_HASHES if name in settings})[1:]


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _manifest_text(manifest: dict[str, Any]) -> str:
    """JSON with a line for each sweep. The option `indent` would take ten times as long."""
    fields = {name: json.dumps(value) for name, value in manifest.items() if name != "sweeps"}
    fields["sweeps"] = "[\n  " + ",\n  ".join(map(json.dumps, manifest["sweeps"])) + "\n ]"
    return "{\n" + ",\n".join(f" {json.dumps(n)}: {text}" for n, text in fields.items()) + "\n}\n"


class _Lines(NamedTuple):
    """One point's lines in runs.csv."""

    text: bytes
    forms: list[Row]  # enough of its rows to tell their columns


class ResultFolder:
    """The rows of one folder in memory, as `rows[point id][run]`, and the files that hold them."""

    def __init__(self, path: Path) -> None:
        self.path, self.parts, self.pictures = path, path / "parts", path / "pictures"
        self.rows: dict[str, dict[int, Row]] = defaultdict(dict)
        # Digests of the files that the rows came from.
        self._parts_read: dict[str, bytes] = {}
        self._table_read: bytes | None = None
        # Columns that a person has added to runs.csv, by point and run. They stay there.
        self._user_columns: dict[tuple[str, int], Row] = {}
        # Worked out from the rows, and dropped when they change.
        self._summaries: dict[str, Summary] = {}
        self._in_order: list[Summary] | None = None
        self._lines: dict[str, _Lines] = {}
        self._layout: tuple[list[str], list[str]] = [], []  # the columns and switches of the lines

    @property
    def lock(self) -> AbstractContextManager[None]:
        """Keeps other threads and processes from rewriting the folder's shared files."""
        return locked(self.path / ".lock")

    @classmethod
    def open(cls, path: Path) -> "ResultFolder":
        """Read all that a folder holds, which may be nothing yet. This writes nothing."""
        if path.exists() and not path.is_dir():
            raise AmemError(f"out={path} is a file, not a folder")
        folder = _kept.pop(path.absolute(), None)
        if folder is None or folder.path != path or not folder._is_as_read():
            folder = cls(path)
        folder.manifest()
        folder.read_parts()
        folder._read_table()
        return folder

    def keep(self) -> None:
        """Let the next `open` of this folder go on from here, if no file was changed meanwhile.

        The caller must not use it again.
        """
        _kept.clear()
        if sum(map(len, self.rows.values())) <= _MOST_ROWS_KEPT:
            _kept[self.path.absolute()] = self

    def _is_as_read(self) -> bool:
        """Whether each file that was read or merged has the same content, whatever its time."""
        files = {f"parts/{name}": digest for name, digest in self._parts_read.items()}
        try:
            return all(
                _digest(read_file(f"{self.path}/{name}")) == digest
                for name, digest in (files | {"runs.csv": self._table_read}).items()
            )
        except OSError:
            return False

    @classmethod
    def with_results(cls, path: Path) -> "ResultFolder":
        """Open a folder, or the folder of a runs.csv, and refuse it if it has no rows."""
        folder = cls.open(path.parent if path.name == "runs.csv" else path)
        if not folder.rows:
            raise AmemError(f"{folder.path} holds no runs.csv")
        return folder

    def manifest(self) -> dict[str, Any]:
        """The folder's format and the sweeps that wrote to it. A newer format is refused."""
        path = self.path / "manifest.json"
        if not path.exists():
            return {"format": FORMAT_VERSION, "sweeps": []}
        try:
            manifest = json.loads(path.read_bytes())
            newer, _ = manifest["format"] > FORMAT_VERSION, manifest["sweeps"]
        except (ValueError, KeyError, TypeError):
            raise AmemError(f"{path} is not the manifest of a result folder") from None
        if newer:
            raise AmemError(
                f"{self.path} is in result format {manifest['format']}, but this version reads up "
                f"to {FORMAT_VERSION}; upgrade amem-torch"
            )
        return manifest

    def record_sweep(self, description: dict[str, Any]) -> None:
        """Add a sweep's description to the manifest, unless it is there."""
        self.parts.mkdir(parents=True, exist_ok=True)
        entry = {"package_version": __version__, **description}
        with self.lock:
            manifest = self.manifest()
            if entry not in manifest["sweeps"]:
                manifest["sweeps"].append(entry)
                write_atomically(self.path / "manifest.json", _manifest_text(manifest).encode())

    def store(self, rows: Sequence[Row]) -> None:
        """Write runs of one point as a file in parts/.

        This is safe from any thread or process, since the same runs give the same name and content.
        """
        runs = [row["run"] for row in rows]
        tag = hash(tuple(runs)) & 0xFFFFFFFF
        write_atomically(self.parts / f"{rows[0]['point']}-{runs[0]}-{tag:08x}.csv", to_csv(rows))

    def store_opened(self, settings: Row, opened: Opened) -> None:
        """Record the files that a user's functions read for rows with these settings' hashes."""
        content = json.dumps(opened, indent=1, sort_keys=True).encode()
        path = self.path / "opened" / f"{_code_tag(settings)}-{zlib.crc32(content):08x}.json"
        if opened and not path.exists():
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, content)

    def read_opened(self, settings: Row) -> list[tuple[str, str]]:
        """Each path and hash recorded for these settings' hashes, less files that were written."""
        found = []
        for path in sorted(self.path.glob(f"opened/{_code_tag(settings)}-*.json")):
            try:
                found += json.loads(path.read_bytes()).items()
            except (ValueError, AttributeError):
                raise AmemError(f"{path} is damaged; move it away") from None
        written = {name for name, digest in found if digest is None}
        return [(name, digest) for name, digest in found if name not in written]

    def read_parts(self, points: Collection[str] | None = None) -> None:
        """Read the files in parts/ that are new, of all points or only of these."""
        names = os.listdir(self.parts) if self.parts.is_dir() else []
        for name in sorted(names - self._parts_read.keys()):
            is_part = name.startswith("p") and name.endswith(".csv")
            if is_part and (points is None or name.partition("-")[0] in points):
                content = (path := self.parts / name).read_bytes()
                self.remember([line.row for line in read_table(path, content)])
                self._parts_read[name] = _digest(content)

    def _read_table(self) -> None:
        """Take from runs.csv what parts/ lacks, unless we have seen this version of it."""
        try:
            content = (path := self.path / "runs.csv").read_bytes()
        except FileNotFoundError:
            return
        if (digest := _digest(content)) == self._table_read:
            return
        lines = read_table(path, content)
        for line in lines:
            is_new = self.missing(line.row["point"], [line.row["run"]])
            if is_new and not matches_its_id(line.row):
                raise AmemError(
                    f"{path}, line {line.number}: these are not the settings of point "
                    f"{line.row['point']}, so a column has been dropped or changed; "
                    "restore it, or the folder parts/"
                )
        self.remember([line.row for line in lines])
        self._user_columns, self._lines, self._table_read = {}, {}, digest
        for line in lines:
            point, run = line.row["point"], line.row["run"]
            known = self.rows[point][run].keys()
            if added := {n: v for n, v in line.others.items() if not {n, n.lower()} & known}:
                self._user_columns[point, run] = added

    def remember(self, rows: Sequence[Row]) -> None:
        """Add rows to those in memory. A run that is already known keeps its row."""
        for row in rows:
            if row["run"] not in self.rows[row["point"]]:
                self._summaries.pop(row["point"], None)
                self._lines.pop(row["point"], None)
                self._in_order = None
                self.rows[row["point"]][row["run"]] = row

    def missing(self, point: str, runs: Sequence[int]) -> list[int]:
        """Those of `runs` that the point has no row for."""
        return [run for run in runs if run not in self.rows.get(point, ())]

    def _runs_of(self, point: str) -> list[Row]:
        return [row for _, row in sorted(self.rows[point].items())]

    def summaries(self) -> list[Summary]:
        """A summary of each point, in order of their settings."""
        if self._in_order is None:
            for point in self.rows.keys() - self._summaries.keys():
                self._summaries[point] = Summary.of(self._runs_of(point))
            found = list(self._summaries.values())
            if switches := switched_on(summary.settings for summary in found):
                found = [replace(s, settings=with_off_values(s.settings, switches)) for s in found]
            self._in_order = in_order(found)
        return list(self._in_order)

    def _rows_of(self, summary: Summary) -> list[Row]:
        return [summary.settings | row for row in self._runs_of(summary.point)]

    def all_rows(self, points: Collection[str] | None = None) -> list[Row]:
        """The rows of all points or only of these, with the settings and order of runs.csv."""
        wanted = (s for s in self.summaries() if points is None or s.point in points)
        return [row for summary in wanted for row in self._rows_of(summary)]

    def merge(self) -> None:
        """Bring runs.csv and summary.csv up to date with every sweep that writes here."""
        with self.lock:
            self.read_parts()
            with suppress(AmemError, PermissionError):  # parts/ and our own rows still hold all
                self._read_table()
            if summaries := self.summaries():
                try:
                    self._write_table()
                finally:  # one file that is open in a spreadsheet does not hold up the other
                    write_atomically(self.path / "summary.csv", summary_csv(summaries), False)

    def _write_table(self) -> None:
        """Write runs.csv, keeping the columns that a person has added."""
        summaries, added = self.summaries(), self._user_columns
        new = {s.point: self._rows_of(s) for s in summaries if s.point not in self._lines}
        forms = one_of_each_form(
            row for s in summaries for row in new.get(s.point) or self._lines[s.point].forms
        )
        columns = columns_of(forms, [*measures_in(forms), *(n for r in added.values() for n in r)])
        switches = switched_on(summary.settings for summary in summaries)
        if (columns, switches) != self._layout:
            new = {summary.point: self._rows_of(summary) for summary in summaries}
        for point, rows in new.items():
            whole = (row | added.get((point, row["run"]), {}) for row in rows)
            self._lines[point] = _Lines(csv_lines(whole, columns), one_of_each_form(rows))
        self._layout = columns, switches
        content = table_csv([], columns) + b"".join(self._lines[s.point].text for s in summaries)
        write_atomically(self.path / "runs.csv", content)
        self._table_read = _digest(content)

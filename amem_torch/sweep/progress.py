"""The progress bar, and the files that fill in while a sweep runs."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from tqdm import tqdm

from amem_torch.errors import AmemError, warn
from amem_torch.jit import stopwatch
from amem_torch.report.lazy import dashboard
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import Row
from amem_torch.sweep.plan import Plan
from amem_torch.utils.files import InUse

# A refresh waits this many times as long as the last one took, so its share of time is bounded.
_PAUSE_FACTOR = 20
# In seconds. A shorter sweep is drawn only once, at its end.
_FIRST_VIEWS = 20


class _Bar(tqdm):
    """Its rate and its estimate leave out starting up and compiling, which do not recur."""

    def __init__(self, **options: Any) -> None:
        self.compiled_before = stopwatch.seconds()
        self.first: tuple[int, float] | None = None  # the count and the time at the first result
        super().__init__(**options)

    def _working_time(self) -> float:
        return super().format_dict["elapsed"] - (stopwatch.seconds() - self.compiled_before)

    def update(self, n: Any = 1) -> Any:
        if n and self.first is None:
            self.first = (self.n + n, self._working_time())
        return super().update(n)

    @property
    def format_dict(self) -> Any:
        rate = 0.0  # shown as unknown
        if self.first:
            count, start = self.first
            # Threads deliver their first results together, which says nothing about the rate.
            if (since := self._working_time() - start) > max(start / 2, 0):
                rate = (self.n - count) / since
        return super().format_dict | {"rate": rate}


class Progress:
    """Counts finished runs, and now and then rewrites runs.csv, the plots and the dashboard."""

    def __init__(self, plan: Plan, folder: ResultFolder) -> None:
        self.plan, self.folder = plan, folder
        self.total = len(plan.points) * plan.options.runs
        self.bar = _Bar(total=self.total, initial=self.finished(), unit="run", mininterval=0.5)
        now = time.monotonic()
        self.due = {folder.merge: now, self.write_views: now + _FIRST_VIEWS}

    def finished(self) -> int:
        runs = range(self.plan.options.runs)
        return sum(len(runs) - len(self.folder.missing(point, runs)) for point in self.plan.points)

    def write_views(self) -> None:
        dashboard.write_views(self.folder, self.plan.points)

    def add(self, rows: Sequence[Row]) -> None:
        self.folder.remember(rows)
        self.bar.update(len(rows))
        if self.bar.n >= self.total:
            return  # `finish` comes next
        for refresh, due in self.due.items():
            if (start := time.monotonic()) >= due:
                with suppress(InUse):  # the next turn tries again
                    refresh()
                self.due[refresh] = time.monotonic() + _PAUSE_FACTOR * (time.monotonic() - start)
                # Results have piled up meanwhile, and should be counted before the next estimate.
                self.bar.last_print_t = time.time()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Follow the rows that other processes store."""
        over = threading.Event()

        def watch() -> None:
            # The closing merge meets the same fault again, and reports it.
            with suppress(OSError, AmemError):
                while not over.wait(1):
                    self.folder.read_parts()
                    if news := self.finished() - self.bar.n:
                        self.bar.update(news)
                        self.add([])

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()

    def close(self) -> None:
        """Bring runs.csv up to date, and close the bar."""
        try:
            self._last_time(self.folder.merge)
            self.bar.update(self.finished() - self.bar.n)
        finally:
            self.bar.close()

    def finish(self) -> None:
        """`close`, and draw the plots and the dashboard."""
        self.close()
        self._last_time(self.write_views)

    def _last_time(self, refresh: Callable[[], None]) -> None:
        try:
            refresh()
        except InUse as error:
            warn(
                f"{error.filename} is out of date, as another program has it open. Every run is "
                f"kept; close the file and run: amem-report {self.folder.path}"
            )

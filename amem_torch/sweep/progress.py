"""The progress bar, and the files that fill in while a sweep runs."""

import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from tqdm import tqdm

from amem_torch.errors import AmemError, AmemWarning
from amem_torch.jit import stopwatch
from amem_torch.report.lazy import dashboard
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import Row
from amem_torch.sweep.plan import Plan
from amem_torch.utils.files import InUse

# A refresh waits this many times as long as the last one took, so its share of time is bounded.
_PATIENCE = 20
# In seconds. A shorter sweep is drawn only once, at its end.
_FIRST_VIEWS = 20


class _Throttled:
    def __init__(self, action: Callable[[], None], first_wait: float) -> None:
        self.action, self.due = action, time.monotonic() + first_wait

    def __call__(self) -> bool:
        """Returns whether it was time."""
        start = time.monotonic()
        if start < self.due:
            return False
        with suppress(InUse):  # the next turn tries again
            self.action()
        self.due = time.monotonic() + _PATIENCE * (time.monotonic() - start)
        return True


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
    def __init__(self, plan: Plan, folder: ResultFolder) -> None:
        self.plan, self.folder = plan, folder
        total = len(plan.points) * plan.options.runs
        self.bar = _Bar(total=total, initial=self.finished(), unit="run", mininterval=0.5)
        self.refreshes = [_Throttled(folder.merge, 0), _Throttled(self.write_views, _FIRST_VIEWS)]

    def finished(self) -> int:
        runs = range(self.plan.options.runs)
        return sum(len(runs) - len(self.folder.missing(point, runs)) for point in self.plan.points)

    def write_views(self) -> None:
        dashboard.write_views(self.folder, self.plan.points)

    def add(self, rows: Sequence[Row]) -> None:
        self.folder.remember(rows)
        self.bar.update(len(rows))
        for refresh in self.refreshes:
            if refresh():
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
        try:
            self._last_time(self.folder.merge)
            self.bar.update(self.finished() - self.bar.n)
        finally:
            self.bar.close()

    def finish(self) -> None:
        self.close()
        self._last_time(self.write_views)

    def _last_time(self, refresh: Callable[[], None]) -> None:
        try:
            refresh()
        except InUse as error:
            message = (
                f"{error.filename} is out of date, as another program has it open. Every run is "
                f"kept; close the file and run: amem-report {self.folder.path}"
            )
            warnings.warn(message, AmemWarning, stacklevel=1)

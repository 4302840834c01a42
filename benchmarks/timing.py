"""Stopwatches and Markdown tables."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any

_REPEATS, _ENOUGH_SECONDS = 5, 12.0


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The median of five calls, or of as many as pass twelve seconds; and the last result."""
    seconds: list[float] = []
    while len(seconds) < _REPEATS and sum(seconds) < _ENOUGH_SECONDS:
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def heading(title: str, columns: Sequence[str]) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def require_equal(equal: Any, what: str) -> None:
    if not equal:
        raise SystemExit(f"the results differ: {what}")

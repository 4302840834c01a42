"""One thread pool for the kernels, which release the GIL.

Numba's own `parallel=True` is avoided: it loads a second OpenMP runtime beside torch's.
"""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from amem_torch.utils.machine import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# About a millisecond of work, counted in connections: less is not worth a hand-over.
SMALLEST_TASK = 50_000
_QUEUED_A_THREAD = 16

_limit: int | None = None


def thread_count() -> int:
    return _limit or available_cores()


@contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    global _limit
    before, _limit = _limit, count or _limit
    try:
        yield
    finally:
        _limit = before


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="amem")


def pool() -> ThreadPoolExecutor:
    # Keyed by process because a forked child inherits the pool without its threads.
    return _pool(thread_count(), os.getpid())


def as_finished(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Run `function` on the pool, and yield its results in any order.

    Only a few items are queued at a time, or the helpers that `for_each` cancels would pile up
    behind them.
    """
    waiting, queued = deque(items), set[Future[Result]]()
    try:
        while waiting or queued:
            while waiting and len(queued) < _QUEUED_A_THREAD * thread_count():
                queued.add(pool().submit(function, waiting.popleft()))
            for future in wait(queued, return_when=FIRST_COMPLETED).done:
                queued.remove(future)
                yield future.result()
    finally:
        for future in queued:
            future.cancel()


def for_each(function: Callable[[Item], object], items: Iterable[Item]) -> None:
    """Call `function` on every item, helped by whichever pool threads are idle.

    The caller works too, so calls can nest without deadlock or extra threads.
    """
    # A cancelled helper lingers in a busy pool, so it must reach `function` only through this.
    queue = deque(functools.partial(function, item) for item in items)

    def drain() -> None:
        try:
            while queue:
                try:
                    call = queue.popleft()
                except IndexError:  # another thread took the last one
                    return
                call()
        finally:
            queue.clear()

    helpers = [pool().submit(drain) for _ in range(min(thread_count(), len(queue)) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def spans(count: int, cost_each: float) -> list[tuple[int, int]]:
    """Split range(count) into a few pieces a thread, none too small to be worth it."""
    pieces = max(1, min(8 * thread_count(), int(count * cost_each / SMALLEST_TASK)))
    step = max(1, -(-count // pieces))
    return [(start, min(start + step, count)) for start in range(0, count, step)]


def for_spans(function: Callable[[int, int], object], count: int, cost_each: float) -> None:
    for_each(lambda span: function(*span), spans(count, cost_each))

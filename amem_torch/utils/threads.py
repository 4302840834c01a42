"""One thread pool for the kernels, which release the GIL.

Numba's own `parallel=True` is avoided: it loads a second OpenMP runtime beside torch's.
"""

import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from amem_torch.utils.machine import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# About a millisecond of work, counted in connections: less is not worth a hand-over.
SMALLEST_TASK = 50_000
_QUEUED_PER_THREAD = 16

# Each calling thread has a limit of its own, and the threads of a pool have the pool's.
_local = threading.local()


def thread_count() -> int:
    """How many threads the caller may use: its limit, or else every core."""
    return getattr(_local, "limit", None) or available_cores()


class use_threads:
    """Limit the kernels' threads, and torch's if it is loaded. None leaves them as they are.

    Every call of a `Memory` enters one, and `contextmanager` would take several times as long.
    """

    def __init__(self, count: int | None) -> None:
        self._count, self._torch = count, sys.modules.get("torch") if count else None

    def __enter__(self) -> None:
        self._limit = getattr(_local, "limit", None)
        self._of_torch = self._torch.get_num_threads() if self._torch else self._count
        if self._torch and self._of_torch != self._count:
            self._torch.set_num_threads(self._count)
        _local.limit = self._count or self._limit

    def __exit__(self, *_: object) -> None:
        _local.limit = self._limit
        if self._torch and self._of_torch != self._count:
            self._torch.set_num_threads(self._of_torch)


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "amem", setattr, (_local, "limit", threads))


def pool() -> ThreadPoolExecutor:
    """The pool of `thread_count()` threads."""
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
            while waiting and len(queued) < _QUEUED_PER_THREAD * thread_count():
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
    items = list(items)
    if len(items) < 2 or thread_count() == 1:
        for item in items:
            function(item)
        return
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
    pieces = int(count * cost_each / SMALLEST_TASK)
    if pieces < 2:
        return [(0, count)] if count else []
    step = -(-count // min(8 * thread_count(), pieces))
    return [(start, min(start + step, count)) for start in range(0, count, step)]


def for_spans(function: Callable[[int, int], object], count: int, cost_each: float) -> None:
    """Call function(first, last) on the pieces of `spans`, in parallel."""
    for_each(lambda span: function(*span), spans(count, cost_each))

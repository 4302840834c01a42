"""The shared thread pool."""

import threading
import weakref

import numpy as np
import pytest

from amem_torch.utils.threads import as_finished, for_each, pool, use_threads


@pytest.fixture(autouse=True)
def two_threads():
    with use_threads(2):
        yield


def test_a_busy_pool_keeps_nothing_of_finished_work():
    release = threading.Event()
    blockers = [pool().submit(release.wait) for _ in range(2)]
    try:
        array = np.zeros(4)
        alive = weakref.ref(array)
        for_each(array.fill, range(3))
        assert array[0] == 2
        del array
        assert alive() is None
    finally:
        release.set()
    assert all(blocker.result() for blocker in blockers)


def test_cancelled_tasks_do_not_accumulate_in_a_long_sweep():
    def chunk(number):
        for_each(abs, range(2))
        return number, pool()._work_queue.qsize()

    numbers, waiting = zip(*as_finished(chunk, range(2000)), strict=True)
    assert sorted(numbers) == list(range(2000))
    assert max(waiting) < 200


def test_an_error_stops_the_remaining_work():
    started = []

    def chunk(number):
        started.append(number)
        raise OSError("full")

    with pytest.raises(OSError, match="full"):
        list(as_finished(chunk, range(2000)))
    assert len(started) < 200

"""Kernels take a shorter way through Numba's compiler, and mean what their Python means."""

import gc
import itertools
import shutil
import tracemalloc
import weakref

import numpy as np
import pytest

from amem_torch import jit
from amem_torch.jit import inlined, kernel


@inlined
def _clamped(value, low, high):
    return max(low, min(value, high))


@kernel
def _add_to_element(table, first, second, third, amount):
    table[first, second, third] += _clamped(amount, -100, 100)
    return table[first][second][third]


@kernel
def _multiples(numbers, rows):
    table = np.zeros((rows, len(numbers)), np.int16)
    for index in range(len(numbers)):
        table[1, index] = 3 * numbers[index]
    return table[1:]


@kernel
def _tail(numbers):
    return numbers[1:]


@inlined
def _mixed(total, pair, scale=3):
    return total * scale + pair[0] if pair[1] else total - pair[0] // 2


def _loops(start, stop, step):
    total = 0
    for index in range(start, stop):
        total = _mixed(total, (index, index % 3 == 0))
        for other in range(index, stop - 3, step):
            total += other**2 ^ index
    return total


def test_loops_and_calls_give_what_python_does(monkeypatch):
    cases = list(itertools.product((-4, 0, 5), (-4, 0, 1, 7), (-2, 1, 3)))
    compiled = kernel(_loops)
    results = [compiled(*case) for case in cases]
    monkeypatch.setitem(globals(), "_mixed", _mixed.__wrapped__)
    assert results == [_loops(*case) for case in cases]


def test_elements_are_indexed_as_in_numpy():
    table, expected = np.zeros((2, 2, 3, 200), np.int8)
    for amount, index in enumerate(itertools.product((0, -1), (-3, 1, -1), (-128, 5, -1))):
        first, second, third = np.int64(index[0]), np.int8(index[1]), np.int8(index[2])
        expected[index] += np.clip(20 * amount - 150, -100, 100)
        assert _add_to_element(table, first, second, third, 20 * amount - 150) == expected[index]
    assert (table == expected).all()


def test_a_kernel_allocates_and_refuses_as_numpy_does():
    assert _multiples(np.array([1, -2]), 3).tolist() == [[3, -6], [0, 0]]
    with pytest.raises(ValueError, match="negative"):
        _multiples(np.array([1, -2]), -1)


@kernel
def _last_of_scratch(size, other_size):
    first, second = _multiples(np.zeros(size, np.int64), 2), np.zeros(other_size, np.int8)
    if other_size == 0:
        return 0
    third = np.empty(size, np.int64)
    third[-1] = 7
    return first[0, -1] + second[-1] + third[-1]


def test_scratch_is_freed_on_every_way_out():
    _last_of_scratch(1, 1)
    tracemalloc.start()
    try:
        assert (_last_of_scratch(10**6, 5), _last_of_scratch(10**6, 0)) == (7, 0)
        with pytest.raises(ValueError, match="negative"):
            _last_of_scratch(10**6, -1)
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 10**6 < peak


def test_a_returned_view_keeps_its_array_alive_and_no_longer():
    numbers = np.arange(4)
    tail, alive = _tail(numbers), weakref.ref(numbers)
    del numbers
    assert gc.isenabled() and alive() is not None and tail.tolist() == [1, 2, 3]
    del tail
    assert alive() is None


@pytest.mark.parametrize("name", ["vectors.py", "sums.py", "lowering.py"])
def test_an_edit_to_the_compiler_renames_every_kernel(name, tmp_path, monkeypatch):
    copy = shutil.copytree(jit.__path__[0], tmp_path / "jit", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(jit, "__file__", str(copy / "__init__.py"))
    for function in (jit.source_digest, jit._own_digest):
        monkeypatch.setattr(jit, function.__name__, function.__wrapped__)
    before = jit.source_digest("amem_torch.core.rng")
    (copy / name).write_text((copy / name).read_text() + "# edited\n")
    assert jit.source_digest("amem_torch.core.rng") != before

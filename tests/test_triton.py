"""The triton backend as far as it can be checked without a GPU."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("triton")

from triton_cases import CASES

CAPABILITIES = ("80", "90")


def lines_of(script, *arguments, **variables):
    """Triton chooses between interpreting and compiling on import, so each has its own process."""
    command = [sys.executable, str(Path(__file__).with_name(script)), *arguments]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_interpreted_kernels_equal_the_plain_loops():
    assert lines_of("triton_cases.py", TRITON_INTERPRET="1") == list(CASES)


@pytest.fixture(scope="module")
def all_compiled(tmp_path_factory):
    cache = str(tmp_path_factory.mktemp("triton"))
    lines = lines_of(
        "triton_compile.py", *CAPABILITIES, TRITON_INTERPRET="0", TRITON_CACHE_DIR=cache
    )
    return [json.loads(line) for line in lines]


@pytest.fixture(params=CAPABILITIES)
def compiled(request, all_compiled):
    def variants(name):
        target = f".target sm_{request.param}"
        found = [each for each in all_compiled if each["name"] == name and target in each["ptx"]]
        assert found
        return found

    return variants


@pytest.mark.parametrize(
    ("name", "setting", "values"),
    [
        ("draw_patterns", "TILE", {"512"}),
        ("corrupt_patterns", "WORDS", {"32", "4096"}),
        ("train_units", "WEAKEST_FIRST", {"False", "True"}),
        ("train_units", "OVERSIZE", {"False", "True"}),
        ("train_units", "FIELD", {"int32", "int64"}),
        ("sweep_in_order", "WINDOW", {"4", "8", "16", "32"}),
        ("sweep_in_order", "FIELD", {"int32", "int64"}),
        ("sweep_at_once", "FIELD", {"int32", "int64"}),
    ],
)
def test_every_branch_compiles(compiled, name, setting, values):
    assert {variant["settings"][setting] for variant in compiled(name)} == values


@pytest.mark.parametrize(("name", "bits"), [("train_units", 32), ("corrupt_patterns", 64)])
def test_bits_are_counted_in_one_instruction(compiled, name, bits):
    assert all(f"popc.b{bits}" in variant["ptx"] for variant in compiled(name))


def memory_traffic(ptx):
    """In program order: global loads L, stores of states S, other stores W, exchanges X, and |."""
    kinds = {
        "L": r"ld\.global",
        "S": r"st\.global\.b8",
        "W": r"st\.global",
        "X": r"atom\S*exch",
        "B": r"bar\.sync",
    }
    pattern = "|".join(f"(?P<{letter}>{kind})" for letter, kind in kinds.items())
    return "".join(found.lastgroup for found in re.finditer(pattern, ptx)).replace("B", "|")


def test_barriers_surround_the_flips_of_an_asynchronous_sweep(compiled):
    for variant in compiled("sweep_in_order"):
        assert re.fullmatch(r"[^S]*\|S+\|[^S]*", memory_traffic(variant["ptx"]))


def test_barriers_separate_the_stages_of_a_shuffle(compiled):
    for variant in compiled("sweep_in_order"):
        assert re.search(r"W\|+W+X+W+\|", memory_traffic(variant["ptx"]))


def test_a_synchronous_sweep_reads_everything_before_it_stores(compiled):
    for variant in compiled("sweep_at_once"):
        assert re.fullmatch(r"[L|]+\|S[SW|]*", memory_traffic(variant["ptx"]))

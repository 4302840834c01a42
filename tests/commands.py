"""Run the commands, in this process where that is enough."""

import csv
import subprocess
import sys
from pathlib import Path

from amem_torch.cli.sweep import sweep

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def run_sweep(out, line, *more):
    assert sweep([*line.split(), *more, f"out={out}"]) == 0
    return read_rows(out / "runs.csv")


def script(name, *arguments):
    return [sys.executable, str(ROOT / "scripts" / f"{name}.py"), *map(str, arguments)]


def run_script(name, *arguments, **options):
    return subprocess.run(script(name, *arguments), capture_output=True, text=True, **options)

"""The folder through which one launch and its jobs talk: out/launcher/<time>/."""

import json
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amem_torch.utils.files import write_atomically

Share = dict[str, list[int]]  # the runs of each point that one job is to make


@dataclass(frozen=True)
class JobFolder:
    path: Path

    @classmethod
    def new(cls, home: Path) -> "JobFolder":
        return cls(Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=home)))

    def write(self, name: str, content: Any) -> None:
        write_atomically(self.path / f"{name}.json", json.dumps(content).encode())

    def read(self, name: str, default: Any = None) -> Any:
        try:
            return json.loads((self.path / f"{name}.json").read_bytes())
        except FileNotFoundError:
            return default

    def numbered(self, kind: str) -> set[int]:
        """The jobs that have left a file of this kind."""
        parts = (name.partition(".")[0].partition("-") for name in os.listdir(self.path))
        return {int(number) for name, _, number in parts if name == kind and number.isdecimal()}

    def order(self, job: int) -> Path:
        return self.path / f"job-{job}.pickle"

    def shares(self) -> list[Share]:
        return self.read("shares", [])

    def end(self, job: int, failures: dict[str, str], warnings: list[str]) -> None:
        self.write(f"ended-{job}", {"failures": failures, "warnings": warnings})

    def give_up(self, job: int, reason: str) -> None:
        """For a job that cannot speak for itself."""
        self.end(job, dict.fromkeys(self.shares()[job], f"{reason}; see {self.path}"), [])

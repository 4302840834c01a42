"""Which of a launch's jobs Slurm still has.

This asks squeue. Submitit asks sacct, and so waits for ever on a cluster that keeps no accounts.
"""

import os
import subprocess
import time

from amem_torch.errors import warn_once
from amem_torch.sweep.jobs.desk import JobFolder

_OVER = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
_OVER |= {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT", "GONE"}
# In seconds. Questions get rarer as a launch gets older, to spare the scheduler.
_SHORTEST_GAP, _LONGEST_GAP = 2.0, 30.0


def _states(ids: list[str]) -> dict[str, str] | None:
    """Of these jobs, or None if Slurm does not answer."""
    # A user's SQUEUE_PARTITION and the like would hide jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    arrays = ",".join(sorted({job.partition("_")[0] for job in ids}))
    command = ["squeue", "--noheader", "--array", "--all", "--states=all", "--format=%i %T"]
    try:
        done = subprocess.run(
            [*command, f"--jobs={arrays}"],
            env=environment,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
        answered, fault = not done.returncode or "Invalid job id" in done.stderr, done.stderr
    except (OSError, subprocess.TimeoutExpired) as error:
        answered, fault = False, str(error)
    if not answered:
        warn_once("squeue", f"squeue failed, so jobs count as alive until it answers: {fault}")
        return None
    found = dict(line.partition(" ")[::2] for line in done.stdout.splitlines())
    return {job: found.get(job, "GONE").strip() for job in ids}


class Queue:
    """Follows one launch, and marks each job that Slurm has lost as ended."""

    def __init__(self, desk: JobFolder) -> None:
        self.desk, self.ids = desk, dict(enumerate(desk.read("slurm", [])))
        self.suspects: set[int] = set()
        self.started = self.due = time.monotonic()

    def unfinished(self) -> set[int]:
        jobs = self.ids.keys() - self.desk.numbered("ended")
        if jobs and time.monotonic() >= self.due:
            states = _states([self.ids[job] for job in jobs]) or {}
            over = {job for job in jobs if states.get(self.ids[job]) in _OVER}
            # Only when seen twice: a requeue passes through these states, and files arrive late.
            for job in (over & self.suspects) - self.desk.numbered("ended"):
                state = states[self.ids[job]].lower().replace("_", " ")
                self.desk.give_up(job, f"its Slurm job {self.ids[job]} ended early ({state})")
            jobs, self.suspects = jobs - (over & self.suspects), over - self.suspects
            gap = min(max(_SHORTEST_GAP, (time.monotonic() - self.started) / 10), _LONGEST_GAP)
            self.due = time.monotonic() + gap
        return jobs

    def alive(self) -> set[int]:
        """Those unfinished, once no job is in doubt."""
        jobs = self.unfinished()
        while self.suspects & jobs:
            time.sleep(_SHORTEST_GAP / 4)
            jobs = self.unfinished()
        return jobs

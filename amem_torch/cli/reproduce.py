"""Run every experiment of the papers, and score the results."""

from pathlib import Path

from amem_torch.cli.shell import FAILED, run_command, say
from amem_torch.report.papers import BEYOND_PAPERS, PAPERS, scoreboard
from amem_torch.sweep.api import execute
from amem_torch.sweep.arguments import parse, single
from amem_torch.sweep.configs import Configs
from amem_torch.sweep.plan import make_plan
from amem_torch.utils.files import write_atomically

_HELP = """\
usage: python scripts/reproduce.py [out=FOLDER] [experiment=NAME,...] [key=value ...]

Run the experiments of the papers and of the wider model into FOLDER (outputs/reproduce), and
write scoreboard.md there.
Finished runs are not repeated. Other keys, such as runs=3, go to every experiment."""


def reproduce(arguments: list[str]) -> int:
    """Run the experiments, write scoreboard.md, and return the exit status."""
    own = [argument for argument in arguments if argument.startswith(("out=", "experiment="))]
    given, passed_on = parse(own, ("out", "experiment")), [a for a in arguments if a not in own]
    root = Path(single(given, "out", "outputs/reproduce"))
    every = [
        n for paper in PAPERS for n in Configs().options_of("experiment") if n.startswith(paper)
    ]
    every += dict.fromkeys(
        finding.experiment for part in BEYOND_PAPERS.values() for finding in part
    )
    plans = {
        name: make_plan([f"experiment={name}", f"out={root / str(name)}", *passed_on])
        for name in given.get("experiment", every)
    }
    results, failed = {}, False
    for name, plan in plans.items():
        print(name, flush=True)
        done, folder, failures = execute(plan)
        for line, trace in failures:
            say("error", line, trace)
        results[name] = [summary for summary in folder.summaries() if summary.point in done.points]
        failed |= bool(failures)
    write_atomically(root / "scoreboard.md", scoreboard(results).encode())
    print(f"Scoreboard: {root / 'scoreboard.md'}")
    return FAILED if failed else 0


def main() -> None:
    run_command(reproduce, lambda: _HELP)

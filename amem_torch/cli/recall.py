"""amem-recall"""

from amem_torch.cli.recall_request import Request
from amem_torch.cli.shell import run_command
from amem_torch.utils.threads import use_threads

_HELP = """\
usage: amem-recall [data=PATH] [key=value ...]

Store patterns, damage them, recall them, and show the result.

  data=PATH      the pictures, drawings or table to store; without it, patterns=shapes
                 (or faces, or random, which is the default if the units make no square)
  load=P         store only the first P; by default all of data, or else 8
  noise=0.3      the share of bits to flip
  patch=0.25     the share to redraw, as one square; then noise is 0 unless given
  probe=PATH     recall these patterns instead of damaged ones
  criterion=0.9  count the probes whose overlap reaches this; always done at a temperature
  animate=true   also write an animation of the recall
  out=PATH       a folder (outputs/recall) for recall.png and recall.gif, a .png name,
                 or a .html name for a page on which to step through recall

The keys of amem-sweep for the topology, the rule and the dynamics work here too, as do seed,
backend, device and threads. Pictures go on a 60x60 Gaussian torus with k=40 and sigma=20;
topology=designed holds far more. A table or a drawing gets a network of its own size."""


def _say(lines: list[str]) -> None:
    for line in lines:
        # A file's name may hold a line break, or codes that a terminal would obey.
        print("".join(c if c >= " " and c != "\x7f" else repr(c)[1:-1] for c in line), flush=True)


def recall(arguments: list[str]) -> int:
    request = Request.of(arguments)
    _say(request.preamble())
    request.out.parent.mkdir(parents=True, exist_ok=True)

    # torch is slow to import, so it comes after every check.
    from amem_torch.cli.recall_files import write_files
    from amem_torch.cli.recall_trial import Trial

    with use_threads(request.options.threads):
        trial = Trial.run(request)
        endings = zip(trial.probes.names, trial.endings(), strict=True)
        _say([*(f"{name}: {ending}" for name, ending in endings), trial.summary()])
        _say(write_files(trial))
    return 0


def main() -> None:
    run_command(recall, lambda: _HELP)

"""The scoreboard, which compares our results with the five papers and with the wider model's."""

from collections import Counter
from collections.abc import Mapping, Sequence

from amem_torch.report.papers.findings import RULE, Finding, NotRun, PublishedValue, Results
from amem_torch.report.papers.published import images, scaling, small_world, symmetry, systematic
from amem_torch.report.papers.wider import smooth_shapes, wider_model

PAPERS = {f.__name__: list(f()) for f in (symmetry, small_world, scaling, systematic, images)}
# These are scored apart from the five papers.
BEYOND_PAPERS = {"The wider model": list(wider_model()), "The Shapes": list(smooth_shapes())}

_PAGE = """\
# Scoreboard

`make reproduce` writes this page. [Reproducing the papers](papers.md) names the papers, shows the
plots and states what we had to choose.

Ours is the mean ± half the 95% interval, at seed 0. The verdicts follow one rule:

{rule}

In all: {tally}.
{sections}
"""
_BEYOND_PAGE = """
# Beyond the five papers

These rows follow the same rule, and are not in the tally above.
[Reproducing the papers](papers.md#beyond-the-five-papers)
describes their experiments. A *check* is the figure of a separate plain-loop program, from a few
runs. The last table sets the images paper's Shapes beside `patterns=smooth` at `target=0.99`. That
setting was found by trial, so it is an explanation and not a reproduction.
{sections}
"""


def published_values(experiment: str) -> list[PublishedValue]:
    """The experiment's published values that belong to one point, and so can be plotted."""
    findings = (f for part in (PAPERS | BEYOND_PAPERS).values() for f in part)
    own = (f for f in findings if isinstance(f, PublishedValue) and f.experiment == experiment)
    return [value for value in own if value.plotted and value.ours.where]


def scoreboard(results: Results) -> str:
    """A Markdown page of every finding beside our result."""
    sections, tally = _sections(PAPERS, results, "Paper")
    counts = ", ".join(f"{verdict} {count}" for verdict, count in tally.most_common())
    beyond = _BEYOND_PAGE.format(sections=_sections(BEYOND_PAPERS, results, "Expected")[0])
    return _PAGE.format(rule=RULE, tally=counts, sections=sections) + beyond


def _sections(
    parts: Mapping[str, Sequence[Finding]], results: Results, against: str
) -> tuple[str, Counter[str]]:
    """A Markdown table for each paper, and the count of each verdict."""
    tally: Counter[str] = Counter()
    lines = []
    for paper, findings in parts.items():
        header = f"| Source | Runs | Finding | {against} | Ours | Verdict |"
        lines += ["", f"## {paper}", "", header, "|---|---|---|---|---|---|"]
        causes: dict[str, int] = {}
        for finding in findings:
            estimate, verdict = _judge(finding, results)
            tally[verdict] += 1
            if verdict not in ("agrees", "holds", "not run"):
                cause = finding.cause or "No cause is known."
                verdict = f"**{verdict}** ({causes.setdefault(cause, len(causes) + 1)})"
            runs = min((summary.runs for summary in results.get(finding.experiment, ())), default=0)
            source = finding.experiment.removeprefix(f"{paper}_")
            cells = (source, runs, finding.text, finding.expected, estimate, verdict)
            lines.append("| " + " | ".join(map(str, cells)) + " |")
        if causes:
            lines += ["", "Likely causes:", "", *(f"{n}. {cause}" for cause, n in causes.items())]
    return "\n".join(lines), tally


def _judge(finding: Finding, results: Results) -> tuple[str, str]:
    """Our result as text, and the verdict on it."""
    try:
        estimate = finding.ours.compute(results, finding.experiment)
    except NotRun:
        return "", "not run"
    return str(estimate).removesuffix(" ± 0.000"), finding.verdict(estimate)

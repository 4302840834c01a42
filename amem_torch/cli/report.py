"""amem-report: rebuild the summary, plots and dashboard of a result folder, or draw one plot."""

import os
from pathlib import Path

from amem_torch.cli.shell import run_command
from amem_torch.errors import AmemError
from amem_torch.report.figures import figures_in, plot_name, requested_panels
from amem_torch.report.lazy import dashboard, plots
from amem_torch.report.text import cheapest_networks, closing_table, conclusion
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import as_text
from amem_torch.sweep.arguments import Grid, parse, single
from amem_torch.utils.checks import check_choice, check_positive

_HELP = """\
usage: amem-report FOLDER [format=png|pdf|svg] [x=NAME] [y=NAME,...] [colour=NAME] [capacity=P]

Rebuild summary.csv, the plots and the dashboard of a result folder from its runs.csv.
format=pdf or svg also writes every plot in that form.
x= and y= draw just that plot, into FOLDER/plots; with colour= it is a heat map over two keys.
capacity=P also names the cheapest network that restores P patterns."""
_KEYS = ("out", "capacity", "format", "x", "y", "colour")


def _write_requested_plot(folder: ResultFolder, given: Grid, kind: str) -> Path:
    """Draw the plot that x=, y= and colour= ask for, into the folder's plots/."""
    x, colour = (as_text(single(given, key)) or None for key in ("x", "colour"))
    panels = requested_panels(folder.summaries(), x, [str(y) for y in given.get("y", ())], colour)
    name = plot_name(x or panels[0].x, "+".join(dict.fromkeys(p.y for p in panels)), colour)
    (folder.path / "plots").mkdir(exist_ok=True)
    return plots.save(plots.draw(panels), folder.path / "plots" / f"{name}.{kind}")


def report(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    starts = ("-", *(f"{key}=" for key in _KEYS))
    is_key = {a: a.startswith(starts) or ("=" in a and not os.path.exists(a)) for a in arguments}
    given = parse([a if is_key[a] else f"out={a}" for a in arguments], _KEYS)
    if "out" not in given:
        raise AmemError("name the result folder: amem-report FOLDER")
    path, capacity = Path(single(given, "out")), single(given, "capacity")
    if capacity is not None:
        check_positive("capacity", capacity)
    check_choice("format", kind := single(given, "format", "png"), ("png", "pdf", "svg"))
    folder = ResultFolder.with_results(path)
    if given.keys() & {"x", "y", "colour"}:
        print(f"Plot: {_write_requested_plot(folder, given, kind)}")
    else:
        folder.merge()
        dashboard.write_views(folder, kind=kind)
    print(closing_table(folder.summaries()))
    if capacity:
        print(cheapest_networks(folder.summaries(), capacity))
    for figure, summaries in figures_in(folder).values():
        if words := conclusion(summaries, figure):
            print(words)
    return 0


def main() -> None:
    run_command(report, lambda: _HELP)

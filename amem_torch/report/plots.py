"""Which plots results get, and their files."""

import io
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from amem_torch.report.curves import Chart, axes_in, headlines_in
from amem_torch.report.drawing import STYLE, draw
from amem_torch.report.figures import Experiment
from amem_torch.report.names import safe_name
from amem_torch.report.panels import automatic, panels_of, plot_name
from amem_torch.results.schema import as_text
from amem_torch.results.statistics import Summary
from amem_torch.utils.files import write_atomically

_UNDATED = {"png": "Software", "pdf": "CreationDate", "svg": "Date"}


@matplotlib.rc_context(STYLE)
def save(figure: Figure, path: Path) -> Path:
    content, kind = io.BytesIO(), path.suffix[1:]
    figure.savefig(content, format=kind, dpi=200, metadata={_UNDATED[kind]: None})
    write_atomically(path, content.getvalue(), durable=False)
    return path


def write_plots(
    chart: Chart,
    summaries: Sequence[Summary],
    folder: Path,
    experiments: Sequence[Experiment],
    kind: str = "png",
) -> list[Path]:
    written = [
        save(draw(panels), folder / f"{name}.{kind}")
        for name, panels in automatic(chart, summaries).items()
    ]
    # A sweep that has grown along another key would leave its older plots behind.
    keys, measures = axes_in(chart.points), headlines_in(summaries)
    ours = {plot_name(x, y) for y in measures for x in (*keys, *measures, None)}
    ours |= {plot_name(x, y, colour) for colour in measures for x in keys for y in keys}
    for path in folder.glob(f"*_vs_*.{kind}"):
        if kind == "png" and path.stem in ours and path not in written:
            path.unlink(missing_ok=True)
    for each in experiments:
        if each.figure.get("panels"):
            panels = panels_of(each.figure, each.summaries, each.name)
        else:
            own = Chart([summary.settings for summary in each.summaries])
            asked = [{"x": x, "y": y} for y, x in own.views(each.summaries)]
            panels = panels_of({**each.figure, "panels": asked}, each.summaries, each.name)
        if panels:
            figure = draw(panels, as_text(each.figure.get("title", each.name)))
            written.append(save(figure, folder / f"{safe_name(each.name)}.{kind}"))
    return written

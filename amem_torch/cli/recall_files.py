"""The sheet, the animation and the page that amem-recall writes."""

from pathlib import Path

import numpy as np
from PIL import Image

from amem_torch.cli.recall_trial import Trial
from amem_torch.patterns import sheets
from amem_torch.report import recall_page
from amem_torch.utils.files import write_atomically

_MOST_SHOWN, _MOST_FRAMES = 64, 200


def write_files(trial: Trial) -> list[str]:
    """Returns a line about each."""
    request = trial.request
    lines = (_write_page if request.wants_page else _write_sheet)(trial, request.out)
    if request.given.get("animate"):
        lines += _write_animation(trial, request.out.with_suffix(".gif"))
    return lines


def _sheet(trial: Trial, caption: str, states: np.ndarray) -> Image.Image:
    shown = slice(_MOST_SHOWN)
    captions = ("nearest", "probe") if trial.request.probes else ("original", "damaged")
    rows = (trial.stored.bits[trial.targets[shown]], trial.probes.bits[shown], states[shown])
    grid = trial.stored.grid or sheets.grid_for(trial.memory.units)
    return sheets.sheet(dict(zip((*captions, caption), rows, strict=True)), grid)


def _write_sheet(trial: Trial, path: Path) -> list[str]:
    caption = "last state" if trial.is_heated else "restored"
    write_atomically(path, sheets.as_png(_sheet(trial, caption, trial.ends)))
    return [f"Sheet{f' of the first {_MOST_SHOWN}' * (len(trial.ends) > _MOST_SHOWN)}: {path}"]


def _write_animation(trial: Trial, path: Path) -> list[str]:
    steps = trial.replay(_MOST_SHOWN, _MOST_FRAMES).trajectory
    assert steps is not None
    frames = [_sheet(trial, f"sweep {n}", states) for n, states in enumerate(steps.cpu().numpy())]
    write_atomically(path, sheets.as_gif(frames))
    is_cut = max(trial.passes(_MOST_SHOWN)) > _MOST_FRAMES
    return [f"Animation{f' of the first {_MOST_FRAMES} sweeps' * is_cut}: {path}"]


def _write_page(trial: Trial, path: Path) -> list[str]:
    content = recall_page.page_content(
        memory=trial.memory,
        stored=trial.stored,
        names=trial.probes.names,
        endings=trial.endings(),
        targets=trial.targets.tolist(),
        sweeps=trial.passes(len(trial.ends)),
        replay=trial.replay,
        lines=[*trial.request.preamble(), trial.summary()],
    )
    write_atomically(path, recall_page.as_html(content))
    return [f"Page: {path}", *content["leftOut"]]

"""What one `run_sweep` leaves in the process never shows in the files of the next."""

import io
import os
import shutil

import matplotlib
import numpy as np
import pytest
from commands import read_rows
from PIL import Image

from amem_torch import plot_results, read_results, run_sweep
from amem_torch.cli.report import report
from amem_torch.report import raster
from amem_torch.results.folder import ResultFolder

TINY = {"topology": "full", "n": 8, "rule": "hebb", "metric": "stability", "load": 2, "runs": 2}


def height(memory, *, x=0, series=0):
    return {"height": np.array([0, 0.25]) + x * x + series}


def sweep_height(out, **keys):
    return run_sweep(**TINY | {"metric": height}, batch=2, recheck=False, out=out, **keys)


def rewrite(path, old, new):
    """Change a file, but neither its size nor its time."""
    before, content = path.stat(), path.read_bytes()
    assert old in content and len(old) == len(new)
    path.write_bytes(content.replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_the_tables_equal_those_made_from_the_parts_alone(tmp_path, no_views):
    changes = [{}, {"load": 3}, {"runs": 3}, {"lesion": 0.5}, {"load": 1}, {"metric": height}, {}]
    for call, keys in enumerate(changes):
        run_sweep(**TINY | {"batch": 2} | keys, out=tmp_path / "out")
        shutil.copytree(tmp_path / "out" / "parts", tmp_path / str(call) / "parts")
        ResultFolder.open(tmp_path / str(call)).merge()
        for name in ("runs.csv", "summary.csv"):
            assert (tmp_path / "out" / name).read_bytes() == (
                tmp_path / f"{call}/{name}"
            ).read_bytes()


def test_files_that_change_between_calls_are_noticed(tmp_path, no_views):
    out = tmp_path / "out"
    sweep_height(out, x=1)
    (part,) = (out / "parts").iterdir()
    rewrite(part, b"1.25", b"1.75")
    assert sweep_height(out, x=1)["height"].tolist() == [1, 1.75]

    part.unlink()
    read_results(out)
    rewrite(out / "runs.csv", b"1.75", b"1.55")
    assert read_results(out)["height"].tolist() == [1, 1.55]

    header, *lines = (out / "runs.csv").read_text().splitlines()
    (out / "runs.csv").write_text("\n".join([f"{header},note", *(f"{n},odd" for n in lines)]))
    for x in (2, 3):
        sweep_height(out, x=x)
    assert [row["note"] for row in read_rows(out / "runs.csv")] == ["odd", "odd", "", "", "", ""]

    shutil.rmtree(out)
    sweep_height(out, x=4)
    assert read_results(out)["x"].tolist() == [4, 4]


def test_a_plot_is_the_same_on_a_kept_frame(tmp_path):
    def drawn_afresh():
        raster._frames.clear()
        assert report([str(tmp_path)]) == 0
        return plot.read_bytes()

    plot = tmp_path / "height_vs_x.png"
    sweep_height(tmp_path, x=[0, 4])
    before, frames = plot.read_bytes(), set(raster._frames)
    sweep_height(tmp_path, x=2)
    assert set(raster._frames) == frames
    assert before != plot.read_bytes() == drawn_afresh()
    with matplotlib.rc_context({"axes.facecolor": "yellow"}):
        sweep_height(tmp_path, x=3)
        assert plot.read_bytes() == drawn_afresh()


@pytest.mark.parametrize("series", [2, 7])
def test_a_png_file_shows_what_matplotlib_would_save(tmp_path, no_views, series):
    frame = sweep_height(tmp_path, x=list(range(8)), series=list(range(series)))
    figure = plot_results(frame, "x", "height", title="Heights")
    ours = np.array(Image.open(io.BytesIO(raster.as_png(figure, dpi=50))), int)
    figure.set_layout_engine("none")
    figure.savefig(saved := io.BytesIO(), format="png", dpi=50)
    assert np.array_equal(ours, np.array(Image.open(saved)))
    edges = [ours[0], ours[-1], ours[:, 0], ours[:, -1]]
    assert np.concatenate(edges).min() == 255, "something is cut off"
    if series > 6:
        dots = [each.get_offsets() for each in figure.axes[0].collections[2:]]
        means = frame.groupby(["series", "x"], as_index=False)["height"].mean()
        assert np.concatenate(dots).tolist() == means[["x", "height"]].to_numpy().tolist()

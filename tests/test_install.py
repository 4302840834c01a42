"""The built wheel, used from outside the checkout."""

import os
import shutil
import subprocess
import sys

from commands import ROOT, read_rows


def test_the_commands_run_from_a_wheel(tmp_path):
    def run(*command, **options):
        return subprocess.check_output(command, cwd=tmp_path, text=True, **options)

    site, pip = tmp_path / "site", [sys.executable, "-m", "pip", "--quiet"]
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", ROOT)
    run(*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl"))
    # The kernels that other tests have compiled need not be compiled again.
    for kernel in (ROOT / "amem_torch").rglob("*.nbc"):
        (copy := site / kernel.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(kernel, copy)
    env = os.environ | {"PYTHONPATH": str(site)}
    found = run(
        sys.executable, "-c", "from amem_torch.core.components import CONF; print(CONF)", env=env
    )
    assert found.strip() == str(site / "amem_torch" / "conf")
    small = ["side=16", "k=30", "sigma=9"]
    run(
        site / "bin" / "amem-sweep",
        "experiment=images_fig3",
        *small,
        "patterns=shapes",
        "runs=2",
        "out=o",
        env=env,
    )
    assert [int(row["ec100"]) > 0 for row in read_rows(tmp_path / "o" / "runs.csv")] == [True, True]
    assert "2 of 2 restored" in run(
        site / "bin" / "amem-recall", *small, "load=2", "noise=0.1", env=env
    )

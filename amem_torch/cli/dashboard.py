"""amem-dashboard: show result folders in TensorBoard."""

import time
from pathlib import Path

from amem_torch.cli.shell import run_command
from amem_torch.errors import AmemError
from amem_torch.report.lazy import server
from amem_torch.sweep.arguments import parse, single
from amem_torch.utils.checks import check_whole

_HELP = """\
usage: amem-dashboard [FOLDER] [port=6006] [host=127.0.0.1]

Show every sweep under FOLDER (outputs) in TensorBoard, unsmoothed and uncropped, until Ctrl-C.
Only this machine can see it, unless you give another host."""


def serve_dashboard(arguments: list[str]) -> int:
    """Serve the folder that the arguments name, until interrupted."""
    keyed = [a if a.startswith(("out=", "port=", "host=", "-")) else f"out={a}" for a in arguments]
    given = parse(keyed, ("out", "port", "host"))
    folder, port = Path(single(given, "out", "outputs")), single(given, "port")
    if not folder.is_dir():
        raise AmemError(f"{folder} is not a folder; run a sweep first, or name its folder")
    if port is not None:
        check_whole("port", port, 0, 65535)
    address = server.serve(folder, str(single(given, "host", "127.0.0.1")), port)
    print(f"Open {address} in a browser. Ctrl-C stops the dashboard.", flush=True)
    while True:
        time.sleep(60)


def main() -> None:
    run_command(serve_dashboard, lambda: _HELP)

"""The modules that import Matplotlib and TensorBoard, each loaded when it is first used.

Both libraries are slow to import, and `--help` and the refusal of a wrong setting need neither.
Import these modules from here.
"""

from typing import TYPE_CHECKING

from amem_torch.utils.lazy import LazyModule

if TYPE_CHECKING:
    from amem_torch.report import dashboard, plots, server
else:
    dashboard = LazyModule("amem_torch.report.dashboard")
    plots = LazyModule("amem_torch.report.plots")
    server = LazyModule("amem_torch.report.server")

__all__ = ["dashboard", "plots", "server"]

"""The commands."""

from typing import TYPE_CHECKING

from amem_torch.utils.lazy import LazyModule

# `--help` and a wrong setting need neither the launchers nor the report.
if TYPE_CHECKING:
    from amem_torch.report import text
    from amem_torch.sweep import api
else:
    api, text = LazyModule("amem_torch.sweep.api"), LazyModule("amem_torch.report.text")

__all__ = ["api", "text"]

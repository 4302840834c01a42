"""What programs call: `Memory`, and helpers for pictures.

module.py needs torch and graphs.py needs networkx, so they are loaded when first used.
"""

from typing import TYPE_CHECKING

from amem_torch.utils.lazy import LazyModule

if TYPE_CHECKING:
    from amem_torch.memory import graphs, module
else:
    graphs, module = LazyModule(f"{__name__}.graphs"), LazyModule(f"{__name__}.module")

__all__ = ["graphs", "module"]

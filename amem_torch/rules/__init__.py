"""Learning rules as objects, which `Memory` and `run_sweep` take in place of a name.

Each built-in rule is here under its name, and takes its keys as arguments: `rules.ll(threshold=5)`.
"""

from typing import TYPE_CHECKING, Any

from amem_torch.rules.base import Rule

globals().update(Rule.built_in())
__all__ = ["Rule"]
__all__ += Rule.built_in()

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...

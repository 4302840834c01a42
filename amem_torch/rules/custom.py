"""A user's rule: function(patterns, sources, mask) gives weights, or (weights, biases)."""

from dataclasses import dataclass
from typing import Any

from amem_torch.core.custom import Custom
from amem_torch.rules.base import Rule
from amem_torch.utils.lazy import torch


@dataclass(frozen=True, kw_only=True)
class CustomRule(Custom, Rule):
    leading = ("patterns", "sources", "mask")
    # It may be meant to store a sequence, or to forget.
    stores_fixed_points = False

    def weights(
        self, patterns: "torch.Tensor", sources: "torch.Tensor", mask: "torch.Tensor"
    ) -> Any:
        return self.call(patterns, sources, mask)

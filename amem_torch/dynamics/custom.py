"""A user's dynamics: function(states, fields) gives the next states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from amem_torch.backends.base import Backend, Probes, RecallResult
from amem_torch.core.components import Factory
from amem_torch.core.custom import Custom
from amem_torch.core.network import Network, on_host
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.utils.lazy import torch


@dataclass(frozen=True, kw_only=True)
class CustomDynamics(Custom, Dynamics):
    leading = ("states", "fields")

    @classmethod
    def factory_for(cls, given: Any) -> Factory:
        factory = super().factory_for(given)
        for name in sorted(factory.arguments.keys() & {cls.group, *cls.declared()}):
            raise AmemError(
                f"{cls.group}={factory.name} has an argument {name}, which is a key of every "
                "dynamics; rename it, or wrap the function"
            )
        return factory

    def as_factory(self) -> Factory:
        """Its arguments stay keys, so that one call of `Memory.recall` can change them."""
        factory = self.function_factory(self.function, dict(self.arguments))
        return replace(factory, defaults=super().as_factory().defaults)

    def step(self, states: "torch.Tensor", fields: "torch.Tensor") -> "torch.Tensor":
        return self.call(states, fields)

    def run(self, backend: Backend, network: Network, probes: Probes) -> RecallResult:
        # A state that repeats is taken for a cycle, which under noise would be a wrong answer.
        if not probes.first_sweep:
            starts = np.where(on_host(probes.states) > 0, np.int8(1), np.int8(-1))
            once, again = (self.sweep(backend, network, probes, starts) for _ in range(2))
            if (once != again)[probes.is_real].any():
                self.refuse("gave two results for the same states; it must draw no random numbers")
        return super().run(backend, network, probes)

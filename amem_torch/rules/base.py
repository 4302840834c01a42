"""What every learning rule has: the way in, and the keys of the wider model."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from amem_torch.backends.base import Backend
from amem_torch.core import transforms
from amem_torch.core.components import Component, key, switch
from amem_torch.core.network import FIXED_POINT, Connectivity, Network, on_device
from amem_torch.core.patterns import Patterns
from amem_torch.core.rng import Streams
from amem_torch.errors import AmemError
from amem_torch.utils.checks import check_flag, check_fraction, one_of
from amem_torch.utils.lazy import torch


def rate_key() -> Any:
    return key("k", "the learning rate: 1/k, or 1/N", one_of("k", "n"), kind="text")


@dataclass(frozen=True, eq=False)
class TrainingProblem:
    """What a rule learns from. A network with a load of 0 may get any weights."""

    backend: Backend
    connectivity: Connectivity  # under unit_bias, with one more unit that is always on
    patterns: Patterns
    units: int  # N and each network's k, without that unit
    degrees: np.ndarray
    signs: np.ndarray | None  # see Lesson
    stop_if_unstable: bool

    def inverse_rates(self, rate: str) -> np.ndarray:
        return self.degrees if rate == "k" else np.full_like(self.degrees, self.units)


@dataclass(frozen=True, kw_only=True)
class Rule(Component):
    group = "rule"
    package = "amem_torch.rules"
    needs_symmetry: ClassVar[bool] = False
    obeys_dale: ClassVar[bool] = False
    # The most that training holds at once, on the cpu backend.
    bytes_per_connection: ClassVar[int] = 64

    unit_bias: bool = switch(
        False, "give each unit one more input that is always on", check_flag, kind="flag"
    )
    inhibitory: float | None = key(
        None,
        "Dale's law: the share of units that send only weights ≤ 0; the rest send only ≥ 0",
        check_fraction,
        axis="Share of inhibitory units",
    )
    lesion: float = switch(
        0, "the share of connections cut after training", check_fraction, axis="Share cut", appeal=1
    )

    def check(self) -> None:
        if self.inhibitory is not None and not self.obeys_dale:
            able = " or ".join(name for name, rule in Rule.built_in().items() if rule.obeys_dale)
            why = "makes w_ij equal w_ji" if self.needs_symmetry else "does not learn by updates"
            raise AmemError(
                f"inhibitory={self.inhibitory} fixes the sign of each unit's weights, "
                f"but {self} {why}; take rule={able}"
            )

    def check_fits(self, symmetric_connections: bool) -> None:
        if self.needs_symmetry and not symmetric_connections:
            raise AmemError(
                f"{self} updates w_ij and w_ji together, so it needs symmetric "
                "connections: take full, or symmetric=true on ring, torus or diluted"
            )

    def learn(self, problem: TrainingProblem) -> Network:
        raise NotImplementedError

    def scaled(self, network: Network, problem: TrainingProblem) -> Network:
        """Say what the whole numbers of `learn` are worth. By default they are in fixed point."""
        return dataclasses.replace(
            network, steps=np.full(network.connectivity.batch, 1 / FIXED_POINT)
        )

    def lesioned(
        self, network: Network, patterns: Patterns, share: float, keys: np.ndarray
    ) -> Network:
        """What this rule has trained, with a share of its connections cut."""
        return transforms.lesioned(network, patterns, share, keys)

    def train(
        self,
        backend: Backend,
        connectivity: Connectivity,
        patterns: Patterns,
        streams: Streams | None = None,
        stop_if_unstable: bool = False,
    ) -> Network:
        """`streams` draws the inhibitory units and the lesion, where there are any."""
        if self.needs_symmetry:
            self.check_fits(connectivity.is_symmetric)
        if streams is None and (self.inhibitory is not None or self.lesion):
            raise ValueError("inhibitory and lesion are drawn from streams, and none were given")
        signs = None
        if self.inhibitory is not None and streams:
            signs = transforms.draw_signs(
                streams.keys("inhibitory"), connectivity.units, self.inhibitory
            )
        taught = (connectivity, patterns)
        if self.unit_bias:
            taught = transforms.with_constant_unit(connectivity, patterns)
            signs = None if signs is None else np.pad(signs, ((0, 0), (0, 1)))
        # A lesion may cut away just what made a pattern unstable.
        hint = stop_if_unstable and not self.lesion
        problem = TrainingProblem(
            backend, *taught, connectivity.units, connectivity.mean_degrees, signs, hint
        )
        network = self.scaled(self.learn(problem), problem)
        if self.unit_bias:
            network = transforms.without_constant_unit(network, connectivity)
        if self.lesion and streams:
            network = self.lesioned(network, patterns, self.lesion, streams.keys("lesion"))
        return network


# MERGED A batch's connections and patterns as flat tensors, on which rules write their definitions.
class Connections:
    """`patterns` is int8 (patterns, batch * units); a network's rows past its load are zero."""

    def __init__(
        self, connectivity: Connectivity, patterns: Patterns, device: "str | torch.device"
    ) -> None:
        self.connectivity, self.device = connectivity, device
        self.targets = on_device(connectivity.target_rows(), device)
        self.sources = on_device(connectivity.source_rows(), device)
        self.patterns = on_device(patterns.bits, device).transpose(0, 1).flatten(1)

    def products(self, pattern: "torch.Tensor") -> "torch.Tensor":
        return pattern[self.targets] * pattern[self.sources]

    def sum_by_unit(self, values: "torch.Tensor") -> "torch.Tensor":
        sums = torch.zeros(self.patterns.shape[1], dtype=torch.int64, device=values.device)
        return sums.index_add_(0, self.targets, values.long())

    def network(self, weights: "torch.Tensor") -> Network:
        min_margins = torch.full_like(self.patterns[0], 2**62, dtype=torch.int64)
        for pattern in self.patterns:
            aligned = self.sum_by_unit(weights * self.products(pattern))
            min_margins = torch.where(pattern != 0, min_margins.minimum(aligned), min_margins)
        if weights.dtype == torch.int64:
            min_margins = min_margins * (
                min_margins.abs() > on_device(self.connectivity.degrees, self.device)
            )
        epochs = torch.ones(self.connectivity.batch, dtype=torch.int64, device=self.device)
        return Network(
            self.connectivity, weights, min_margins.view(self.connectivity.batch, -1), epochs
        )

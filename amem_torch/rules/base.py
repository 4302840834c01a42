"""What every learning rule is: it turns connections and patterns into weights.

A new rule needs only `weights`, which takes the same tensors as a user's function. One that works
in integers, or has kernels of its own, overrides `learn` instead.
"""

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
from amem_torch.core.weights import quantize, stack_networks, with_margins
from amem_torch.errors import AmemError
from amem_torch.io.arrays import without_tensors
from amem_torch.utils.checks import check_flag, check_fraction, one_of
from amem_torch.utils.lazy import torch


def rate_key() -> Any:
    """Declare the key `rate`."""
    return key("k", "the learning rate: 1/k, or 1/N", one_of("k", "n"), kind="text")


@dataclass(frozen=True, eq=False)
class TrainingProblem:
    """What a rule learns from. A network with a load of 0 may get any weights."""

    backend: Backend
    connectivity: Connectivity  # under unit_bias, with one more unit that is always on
    patterns: Patterns
    units: int  # N and each network's k, without that unit
    degrees: np.ndarray
    signs: np.ndarray | None  # see PerceptronSettings
    stop_if_unstable: bool

    def inverse_rates(self, rate: str) -> np.ndarray:
        """(batch,): k or N, for the key `rate`."""
        return self.degrees if rate == "k" else np.full_like(self.degrees, self.units)


@dataclass(frozen=True, kw_only=True)
class Rule(Component):
    """A learning rule: any of `amem_torch.rules`."""

    group = "rule"
    package = "amem_torch.rules"
    needs_symmetry: ClassVar[bool] = False
    obeys_dale: ClassVar[bool] = False  # it keeps the `signs` of its problem
    # It aims to make each pattern a fixed point, so `Memory.fit` warns of one that is not.
    stores_fixed_points: ClassVar[bool] = True
    # The most that training holds at once. This guess is for a rule that gathers each unit's
    # inputs in every pattern, as most `weights` do.
    bytes_per_connection: ClassVar[int] = 512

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
        """Refuse connections that this rule cannot train."""
        if self.needs_symmetry and not symmetric_connections:
            raise AmemError(
                f"{self} updates w_ij and w_ji together, so it needs symmetric "
                "connections: take full, or symmetric=true on ring, torus or diluted"
            )

    def check_load(self, load: int) -> None:
        """Refuse a number of patterns that this rule cannot train on."""

    @property
    def trains_on_device(self) -> bool:
        """Whether a backend can train it on patterns that are not on the host."""
        return False

    def weights(
        self, patterns: "torch.Tensor", sources: "torch.Tensor", mask: "torch.Tensor"
    ) -> Any:
        """Real weights shaped like `sources`, or (weights, biases) with biases of (runs, N).

        They are taken as they are, with no learning rate, and a `temperature` is in their units.

        Args:
            patterns: Floats of ±1, (runs, P, N).
            sources: int64 (runs, N, slots): each unit's afferents, in as many slots as any needs.
            mask: bool, like `sources`: false where a slot is empty, and its weight is ignored.
        """
        self.refuse("must define weights(patterns, sources, mask), or learn")

    def learn(self, problem: TrainingProblem) -> Network:
        """Integer weights for the problem. By default these are the real `weights`, quantized."""
        connectivity, patterns = problem.connectivity, problem.patterns
        members = [connectivity.member(index) for index in range(connectivity.batch)]
        parts = [quantize(member, np.zeros(len(member.sources))) for member in members]
        # A search gives each network its own load, and a tensor has room for only one.
        for load in np.unique(patterns.loads[patterns.loads > 0]):
            chosen = np.flatnonzero(patterns.loads == load)
            batch = Connectivity.stack([members[index] for index in chosen])
            bits = patterns.bits[chosen, :load]
            found = quantize(batch, *self._real_weights(batch, bits, problem.backend.device))
            for place, index in enumerate(chosen):
                parts[index] = found.members(place, place + 1)
        whole = stack_networks(parts)
        network = with_margins(connectivity, patterns, whole.weights, whole.biases)
        return dataclasses.replace(network, steps=whole.steps)

    def scaled(self, network: Network, problem: TrainingProblem) -> Network:
        """Fill in what the integers of `learn` are worth: its `steps`, `rates` and `margins`."""
        if network.steps is not None or not network.is_fixed_point:
            return network
        steps = np.full(network.connectivity.batch, 1 / FIXED_POINT)
        return dataclasses.replace(network, steps=steps)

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
        """`learn`, with the keys that every rule has. `streams` draws signs and lesions, if any."""
        if self.needs_symmetry:
            self.check_fits(connectivity.is_symmetric)
        if streams is None and (self.inhibitory is not None or self.lesion):
            raise ValueError("inhibitory and lesion are drawn from streams, and none were given")
        units, degrees, signs = connectivity.units, connectivity.mean_degrees, None
        if self.inhibitory is not None and streams:
            signs = transforms.draw_signs(streams.keys("inhibitory"), units, self.inhibitory)
        inputs = (connectivity, patterns)
        if self.unit_bias:
            inputs = transforms.with_constant_unit(connectivity, patterns)
            signs = None if signs is None else np.pad(signs, ((0, 0), (0, 1)))
        # A lesion may cut away just what made a pattern unstable.
        may_stop = stop_if_unstable and not self.lesion
        problem = TrainingProblem(backend, *inputs, units, degrees, signs, may_stop)
        network = self.scaled(self.learn(problem), problem)
        if self.unit_bias:
            network = transforms.without_constant_unit(network, connectivity)
        if self.lesion and streams:
            network = self.lesioned(network, patterns, self.lesion, streams.keys("lesion"))
        return network

    def _real_weights(
        self, connectivity: Connectivity, bits: np.ndarray, device: Any
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Call `weights`, and return its (connections,) weights and (batch, units) biases."""
        degrees = connectivity.degrees.reshape(connectivity.batch, -1, 1)
        mask = np.arange(max(1, degrees.max())) < degrees
        sources = np.zeros(mask.shape, np.int64)
        sources[mask] = connectivity.sources
        with torch.inference_mode(False), torch.enable_grad():
            patterns = torch.tensor(bits, dtype=torch.get_default_dtype(), device=device)
            result = self.weights(
                patterns, *(torch.tensor(a, device=device) for a in (sources, mask))
            )
        has_biases = isinstance(result, tuple) and len(result) == 2
        weights, biases = result if has_biases else (result, None)
        weights = self._checked("weights", weights, mask)
        if biases is not None:
            biases = self._checked("biases", biases, np.ones(mask.shape[:2], bool))
        return weights, None if biases is None else biases.reshape(connectivity.batch, -1)

    def _checked(self, what: str, given: Any, mask: np.ndarray) -> np.ndarray:
        """The values under the mask, if they have its shape and are finite."""
        if not hasattr(given, "shape"):
            self.refuse(f"returned {type(given).__name__} for its {what}, not a tensor")
        if (shape := tuple(given.shape)) != mask.shape:
            axes = ", ".join(("runs", "units", "slots")[: mask.ndim])
            self.refuse(f"returned {what} of shape {shape}, not ({axes}) = {mask.shape}")
        values = np.asarray(without_tensors(given))[mask]
        if values.dtype.kind not in "biuf":
            self.refuse(f"returned {what} of {values.dtype}, not real numbers")
        if not np.isfinite(values).all():
            fault = "NaN" if np.isnan(values).any() else "infinity"
            self.refuse(f"returned {fault} among its {what}")
        return values


class EdgeTensors:
    """A problem as flat tensors on its device, for rules that work in integers.

    `targets` and `sources` are (connections,), and index the columns of `patterns`, which is int8
    (load, batch * units) and zero past a network's own load.
    """

    def __init__(self, problem: TrainingProblem) -> None:
        self.connectivity, self.device = problem.connectivity, problem.backend.device
        self.targets = on_device(self.connectivity.target_rows(), self.device)
        self.sources = on_device(self.connectivity.source_rows(), self.device)
        self.patterns = on_device(problem.patterns.bits, self.device).transpose(0, 1).flatten(1)

    def products(self, pattern: "torch.Tensor") -> "torch.Tensor":
        """(connections,): ξ_i ξ_j."""
        return pattern[self.targets] * pattern[self.sources]

    def sum_by_unit(self, values: "torch.Tensor") -> "torch.Tensor":
        """(batch * units,): the sum of (connections,) values over each unit's afferents."""
        sums = torch.zeros(self.patterns.shape[1], dtype=torch.int64, device=values.device)
        return sums.index_add_(0, self.targets, values.long())

    def network(self, weights: "torch.Tensor") -> Network:
        """As `with_margins`, on the device."""
        batch, lowest = self.connectivity.batch, torch.full_like(self.patterns[0].long(), 2**62)
        for pattern in self.patterns:
            aligned = self.sum_by_unit(weights * self.products(pattern))
            lowest = torch.where(pattern != 0, lowest.minimum(aligned), lowest)
        if weights.dtype == torch.int64:
            lowest = lowest * (lowest.abs() > on_device(self.connectivity.degrees, self.device))
        epochs = torch.ones(batch, dtype=torch.int64, device=self.device)
        return Network(self.connectivity, weights, lowest.view(batch, -1), epochs)

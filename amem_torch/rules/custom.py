"""A user's rule: function(patterns, sources, mask) gives weights, or (weights, biases)."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from amem_torch.core.custom import Custom
from amem_torch.core.network import Connectivity, Network
from amem_torch.core.weights import in_steps, joined, with_margins
from amem_torch.io.arrays import without_tensors
from amem_torch.rules.base import Rule, TrainingProblem
from amem_torch.utils.lazy import torch


@dataclass(frozen=True, kw_only=True)
class CustomRule(Custom, Rule):
    leading = ("patterns", "sources", "mask")
    # A guess: most rules gather each unit's inputs in every pattern.
    bytes_per_connection = 512

    def learn(self, problem: TrainingProblem) -> Network:
        connectivity, patterns = problem.connectivity, problem.patterns
        members = [connectivity.member(index) for index in range(connectivity.batch)]
        parts = [in_steps(member, np.zeros(len(member.sources))) for member in members]
        # A search gives each network its own load, and a tensor has room for only one.
        for load in np.unique(patterns.loads[patterns.loads > 0]):
            chosen = np.flatnonzero(patterns.loads == load)
            batch = Connectivity.stack([members[index] for index in chosen])
            found = in_steps(batch, *self._ask(batch, patterns.bits[chosen, :load], problem))
            for place, index in enumerate(chosen):
                parts[index] = found.members(place, place + 1)
        if any(part.biases is not None for part in parts):
            parts = [dataclasses.replace(part, biases=part.biases_or_zeros()) for part in parts]
        whole = joined(parts)
        network = with_margins(connectivity, patterns, whole.weights, whole.biases)
        return dataclasses.replace(network, steps=whole.steps)

    def scaled(self, network: Network, problem: TrainingProblem) -> Network:
        return network

    def _ask(
        self, connectivity: Connectivity, bits: np.ndarray, problem: TrainingProblem
    ) -> tuple[np.ndarray, np.ndarray | None]:
        degrees = connectivity.degrees.reshape(connectivity.batch, -1, 1)
        mask = np.arange(max(1, degrees.max())) < degrees
        sources = np.zeros(mask.shape, np.int64)
        sources[mask] = connectivity.sources
        device = problem.backend.device
        patterns = torch.tensor(bits, dtype=torch.get_default_dtype(), device=device)
        with torch.inference_mode(False), torch.enable_grad():
            given = (torch.tensor(each, device=device) for each in (sources, mask))
            result = self.call(patterns.clone(), *given)
        weights, biases = (
            result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        )
        weights = self._checked("weights", weights, mask)
        if biases is not None:
            biases = self._checked("biases", biases, np.ones(mask.shape[:2], bool))
        return weights, None if biases is None else biases.reshape(connectivity.batch, -1)

    def _checked(self, what: str, given: Any, mask: np.ndarray) -> np.ndarray:
        if not hasattr(given, "shape"):
            self.function.refuse(f"returned {type(given).__name__} for its {what}, not a tensor")
        if tuple(given.shape) != mask.shape:
            axes = ", ".join(("runs", "units", "slots")[: mask.ndim])
            self.function.refuse(
                f"returned {what} of shape {tuple(given.shape)}, not ({axes}) = {mask.shape}"
            )
        values = np.asarray(without_tensors(given))[mask]
        if values.dtype.kind not in "biuf":
            self.function.refuse(f"returned {what} of {values.dtype}, not real numbers")
        if not np.isfinite(values).all():
            fault = "NaN" if np.isnan(values).any() else "infinity"
            self.function.refuse(f"returned {fault} among its {what}")
        return values

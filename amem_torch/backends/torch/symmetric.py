"""`sll` and `skm` on tensors.

Units take turns, so a unit's choice depends on the choices of its *earlier* afferents, those with
lower numbers, and on no others. Choosing for all at once, and again until nothing changes, ends on
exactly the choices that they would make one by one.
"""

from collections.abc import Callable

import numpy as np
import torch

from amem_torch.backends.base import PerceptronSettings
from amem_torch.backends.torch.sums import Afferents, WeightedSums, some_networks
from amem_torch.core.network import Connectivity, on_device, on_host

# Finished networks are dropped once at most this share is left.
_WORTH_DROPPING = 0.8


def _settled(choose: Callable[[torch.Tensor], torch.Tensor], choices: torch.Tensor) -> torch.Tensor:
    """Apply `choose` until it changes nothing."""
    while ((chosen := choose(choices)) != choices).any():
        choices = chosen
    return choices


class _Networks:
    """A batch in training, with the units of all networks as rows."""

    def __init__(self, connectivity: Connectivity, bits: torch.Tensor, margins: np.ndarray) -> None:
        device, units = bits.device, connectivity.units
        self.afferents = Afferents.of(connectivity, device)
        targets = connectivity.target_rows()
        is_earlier = connectivity.source_rows() < targets
        degrees = np.bincount(targets[is_earlier], minlength=len(self.afferents.degrees))
        earlier = Connectivity.from_degrees(units, degrees, connectivity.sources[is_earlier])
        self.earlier = Afferents.of(earlier, device)._replace(dtype=self.afferents.dtype)
        self.targets = on_device(targets, device).to(self.afferents.sources.dtype)
        self.earlier_targets = on_device(targets[is_earlier], device)
        self.bits = bits.mT.contiguous().flatten(0, 1)  # (rows, patterns)
        self.table = self.bits.to(self.afferents.dtype)
        # A margin of 0 keeps padding, and units without afferents, from learning.
        needed = margins.repeat(units) * (self.afferents.degrees > 0)
        self.margins = on_device(needed, device)[:, None] * self.bits.abs()

    def learn_in_order(self, weights: torch.Tensor, largest: int) -> torch.Tensor:
        """An epoch of `sll` on weights that stay within `largest`. Returns which rows moved."""
        sources, moved = self.afferents.sources, torch.zeros_like(self.bits[:, 0], dtype=torch.bool)
        for bits, margins in zip(self.bits.T.contiguous(), self.margins.T, strict=True):
            sums = WeightedSums.of(self.afferents, weights, largest)
            aligned = sums(bits.to(self.table.dtype)[:, None])[:, 0].long() * bits
            # Rounding cannot bring a shortfall below a count that it is above.
            shortfalls = (margins - aligned).to(self.table.dtype)[:, None]

            # Each earlier afferent that learns adds 1 to the aligned field.
            def choose(learns: torch.Tensor, shortfalls: torch.Tensor = shortfalls) -> torch.Tensor:
                counts = self.earlier.sum(learns)
                return torch.lt(counts, shortfalls, out=counts)

            learns = _settled(choose, (shortfalls > 0).to(shortfalls.dtype))[:, 0].char()
            # The sign of a mark is the unit's bit, and its size is 2 if the unit learns.
            marks = bits * (learns + 1)
            products = marks.index_select(0, sources) * marks.index_select(0, self.targets)
            weights += (products.abs() >> 1) * products.sign()
            moved |= learns != 0
        return moved

    def learn_weakest(self, weights: torch.Tensor, largest: int) -> torch.Tensor:
        """The same for `skm`."""
        load, flat = self.bits.shape[1], self.bits.flatten()
        sums = WeightedSums.of(self.afferents, weights, largest)
        excess = sums(self.table).long() * self.bits - self.margins
        firsts = torch.arange(0, len(flat), load, device=flat.device)
        earlier_firsts = self.earlier_targets * load

        # A choice is a pattern, or -1 for none.
        def weakest(excess: torch.Tensor) -> torch.Tensor:
            lowest, patterns = excess.min(1)
            return patterns.where(lowest < 0, -1)

        def own_bits(choices: torch.Tensor) -> torch.Tensor:
            return flat[firsts + choices] * (choices >= 0)

        def choose(choices: torch.Tensor) -> torch.Tensor:
            places = choices.clamp(min=0).index_select(0, self.earlier.sources).add_(earlier_firsts)
            target_bits = flat.index_select(0, places).to(self.table.dtype)
            added = self.earlier.sum(self.table * own_bits(choices)[:, None], target_bits)
            return weakest(added.mul_(self.table).long().add_(excess))

        choices = _settled(choose, weakest(excess))
        own, patterns = own_bits(choices), choices.clamp(min=0)
        ends = (self.afferents.sources, self.targets)
        for chooser, other in (ends, ends[::-1]):
            places = patterns.index_select(0, chooser).add_(other, alpha=load)
            weights += flat.index_select(0, places) * own.index_select(0, chooser)
        return choices >= 0


def train(
    connectivity: Connectivity, settings: PerceptronSettings, device: torch.device
) -> tuple[torch.Tensor, torch.Tensor]:
    """The (connections,) weights and (batch,) epochs of `sll` or `skm`."""
    bits = on_device(settings.patterns.bits, device)
    weights = bits.new_zeros(len(connectivity.sources), dtype=torch.int32)
    epochs, running = np.zeros(connectivity.batch, np.int64), settings.caps > 0
    # An epoch moves a weight by at most 2 for each turn of its units.
    reach = 2 * (1 if settings.weakest_first else bits.shape[1])
    while running.any():
        part, pieces = some_networks(connectivity, weights, running)
        members, own_weights = np.flatnonzero(running), torch.cat(pieces)
        networks = _Networks(part, bits[on_device(members, device)], settings.margins[members])
        learn = networks.learn_weakest if settings.weakest_first else networks.learn_in_order
        while True:
            moved = learn(own_weights, reach * (int(epochs.max()) + 1))
            changed = on_host(moved.view(part.batch, -1).any(1))
            epochs[members] += changed
            is_capped = epochs[members] >= settings.caps[members]
            if is_capped.any() or changed.mean() <= _WORTH_DROPPING:
                break
        running[members] = changed & ~is_capped
        for piece, learned in zip(pieces, own_weights.split(list(map(len, pieces))), strict=True):
            piece.copy_(learned)
    return weights, on_device(epochs, device)

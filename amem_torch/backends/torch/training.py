"""`ll` and `km` on tensors: units are independent, so a block of them learns at once.

A unit's *inputs* are what each pattern would add to its weights, as int8 (units, slots, patterns),
with 0 on padding. Their products are its *overlaps*: what learning one pattern adds to the aligned
field of another. With these a unit needs no weights until the end.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import torch

from amem_torch.backends.base import PerceptronSettings
from amem_torch.backends.torch.sums import Afferents, largest_size
from amem_torch.core.network import Connectivity, on_device

# The host looks for finished units after so many epochs.
_EPOCHS_PER_CHECK = 16
# Finished units are dropped once at most this share is left, as that copies the tables.
_WORTH_DROPPING = 0.6
# Overlaps are used for up to so many patterns a slot, and so many slots that float32 holds them.
_PATTERNS_PER_SLOT, _EXACT_SLOTS = 4, 2**24
# A block's table may always have so many entries, and floats are made in pieces of so many.
_SMALL_TABLE = 2**20


def _narrowest(largest: int) -> torch.dtype:
    """The integers for values up to this size. Time goes with their width."""
    return torch.int16 if largest < 2**15 else torch.int32 if largest < 2**31 else torch.int64


class _Learners(ABC):
    """Units in training. Every attribute that is a tensor has them along `unit_dim`."""

    unit_dim: ClassVar[int] = -1
    learned: torch.Tensor  # the weights, or how often each pattern was learned

    @abstractmethod
    def bound(self, epochs: int) -> int:
        """A size that no field can pass in so many further epochs."""

    @abstractmethod
    def epoch(self) -> torch.Tensor:
        """Train, and return (units,): 1 where a weight moved, and 0 elsewhere."""

    def widen(self, epochs: int) -> None:
        """Take integers that cannot overflow in so many further epochs."""
        needed = _narrowest(self.bound(epochs))
        for name, tensor in self._tensors():
            setattr(self, name, tensor.to(torch.promote_types(tensor.dtype, needed)))

    def keep(self, units: torch.Tensor) -> None:
        """Drop the other units."""
        for name, tensor in self._tensors():
            setattr(self, name, tensor.index_select(self.unit_dim, units))

    def _tensors(self) -> list[tuple[str, torch.Tensor]]:
        return [(name, each) for name, each in vars(self).items() if torch.is_tensor(each)]


def _in_pieces(inputs: torch.Tensor, other: torch.Tensor) -> Iterator[tuple[torch.Tensor, ...]]:
    """Inputs and another tensor of the units, in pieces small enough to be widened."""
    _, slots, load = inputs.shape
    size = max(1, _SMALL_TABLE // (load * max(load, slots)))
    return zip(inputs.split(size), other.split(size), strict=True)


def _write_overlaps(inputs: torch.Tensor, overlaps: torch.Tensor) -> None:
    """Fill a (units, patterns, patterns) tensor.

    This is exact even under TF32, which keeps ±1 and sums in float32. Autocast leaves a call with
    `out` alone.
    """
    for piece, place in _in_pieces(inputs, overlaps):
        floats = piece.float()
        place.copy_(torch.bmm(floats.mT, floats, out=floats.new_empty(place.shape)))


class _InOrder(_Learners):
    """`ll` on overlaps. `excess` is the aligned fields less the margin."""

    def __init__(self, inputs: torch.Tensor, margins: torch.Tensor) -> None:
        units, slots, load = inputs.shape
        self.overlaps = inputs.new_empty((load, load, units), dtype=_narrowest(slots))
        _write_overlaps(inputs, self.overlaps.permute(2, 0, 1))
        self.excess = (-margins).T.contiguous()
        self.learned = torch.zeros_like(self.excess, dtype=torch.int32)
        reach = torch.zeros_like(self.excess, dtype=_narrowest(load * slots))
        for overlaps in self.overlaps:
            reach += overlaps.abs()
        self.reach = largest_size(reach)  # the most that an epoch moves a field

    def bound(self, epochs: int) -> int:
        return largest_size(self.excess) + epochs * self.reach

    def epoch(self) -> torch.Tensor:
        learns, zero = torch.empty_like(self.excess), self.excess.new_zeros(())
        for overlaps, excess, own in zip(self.overlaps, self.excess, learns, strict=True):
            self.excess.addcmul_(overlaps, torch.lt(excess, zero, out=own))
        self.learned += learns
        return learns.amax(0)


class _WeakestFirst(_Learners):
    """`km` on overlaps. Each unit reads a row of its own choice, so units come first."""

    unit_dim = 0

    def __init__(self, inputs: torch.Tensor, margins: torch.Tensor) -> None:
        units, self.slots, load = inputs.shape
        self.overlaps = inputs.new_empty((units, load, load), dtype=_narrowest(self.slots))
        _write_overlaps(inputs, self.overlaps)
        self.excess = -margins
        self.learned = torch.zeros_like(self.excess, dtype=torch.int32)

    def bound(self, epochs: int) -> int:
        return largest_size(self.excess) + epochs * self.slots

    def epoch(self) -> torch.Tensor:
        lowest, weakest = self.excess.min(1)
        learns, load = lowest < 0, self.excess.shape[1]
        weakest += torch.arange(0, self.excess.numel(), load, device=weakest.device)
        rows = self.overlaps.flatten(0, 1).index_select(0, weakest)
        self.excess.addcmul_(rows, learns.to(rows.dtype)[:, None])
        self.learned.view(-1).index_add_(0, weakest, learns.to(self.learned.dtype))
        return learns


class _OnWeights(_Learners):
    """Either rule on the weights: under Dale's law, or with many more patterns than slots."""

    def __init__(
        self,
        inputs: torch.Tensor,
        margins: torch.Tensor,
        signs: torch.Tensor | None,
        weakest_first: bool,
    ) -> None:
        self.weakest_first, self.margin = weakest_first, largest_size(margins)
        self.inputs = inputs.permute(2, 1, 0).contiguous()
        self.learned = torch.zeros_like(self.inputs[0])
        # Padding gets the margin as its aligned field, so that it is never the weakest.
        self.padding = (margins.amax(1, keepdim=True) - margins).T.contiguous()
        self.needed = margins.T.contiguous()
        self.signs = None if signs is None else signs.T.contiguous()
        if self.signs is not None:
            # An update against every sign moves a weight only if the aligned field is negative.
            helps = [((each * self.signs >= 0) & (each != 0)).any(0) for each in self.inputs]
            self.needed = self.needed * torch.stack(helps)

    def bound(self, epochs: int) -> int:
        load, slots, _ = self.inputs.shape
        updates = epochs * (1 if self.weakest_first else load)
        return max(self.margin, largest_size(self.learned.abs().sum(0)) + updates * slots)

    def epoch(self) -> torch.Tensor:
        if not self.weakest_first:
            learns = torch.empty_like(self.needed)
            for inputs, needed, own in zip(self.inputs, self.needed, learns, strict=True):
                self._add(inputs, torch.lt(self._aligned(inputs), needed, out=own))
            return learns.amax(0)
        aligned = torch.stack([self._aligned(inputs) for inputs in self.inputs])
        lowest, weakest = aligned.add_(self.padding).min(0, keepdim=True)
        learns = (lowest < self.needed.gather(0, weakest))[0].to(aligned.dtype)
        self._add(self.inputs.gather(0, weakest.expand(1, *self.learned.shape))[0], learns)
        return learns

    def _aligned(self, inputs: torch.Tensor) -> torch.Tensor:
        return (inputs * self.learned).sum(0, dtype=inputs.dtype)

    def _add(self, inputs: torch.Tensor, learns: torch.Tensor) -> None:
        self.learned.addcmul_(inputs, learns)
        if self.signs is not None:
            self.learned.addcmul_((self.learned * self.signs).clamp_(max=0), self.signs, value=-1)


def _finish(learners: _Learners, caps: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    """Train each unit to its end or its cap. Returns int32 (units, ...) `learned`, and epochs."""
    dim, device = learners.unit_dim, learners.learned.device
    learned = torch.zeros_like(learners.learned, dtype=torch.int32)
    places, limits = torch.arange(len(caps), device=device), on_device(caps, device)
    epochs, own_epochs, done = torch.zeros_like(places), torch.zeros_like(places), 0
    for cap in np.unique(caps).tolist():
        while done < cap and len(places):
            count = min(_EPOCHS_PER_CHECK, cap - done)
            learners.widen(count)
            moved = torch.stack([learners.epoch() for _ in range(count)])
            own_epochs += moved.sum(0, dtype=torch.int16)
            done += count
            left = ((moved[-1] != 0) & (limits > done)).nonzero()[:, 0]
            if done == cap or len(left) <= _WORTH_DROPPING * len(places):
                learned.index_copy_(dim, places, learners.learned.int())
                epochs[places] = own_epochs
                learners.keep(left)
                places, limits, own_epochs = places[left], limits[left], own_epochs[left]
    return learned.movedim(dim, 0), epochs


def _blocks(degrees: np.ndarray, load: int, has_signs: bool) -> Iterator[tuple[np.ndarray, bool]]:
    """The rows that learn together, and whether they use overlaps.

    Their degrees are in one octave, so that a hub pads only other hubs. A block's tables have about
    half an entry for each connection and pattern of the batch.
    """
    entries, octaves = max(_SMALL_TABLE, degrees.sum() * (load + 8) // 2), np.frexp(degrees)[1]
    for octave in np.unique(octaves[degrees > 0]):
        rows = np.flatnonzero(octaves == octave)
        slots = int(degrees[rows].max())
        uses_overlaps = not has_signs and load <= _PATTERNS_PER_SLOT * slots < _EXACT_SLOTS
        each = load * max(load, slots // 2) if uses_overlaps else (load + 8) * slots
        for part in np.array_split(rows, min(len(rows), -(-len(rows) * each // entries))):
            yield part, uses_overlaps


def train(
    connectivity: Connectivity, settings: PerceptronSettings, device: torch.device
) -> tuple[torch.Tensor, torch.Tensor]:
    """The (connections,) weights and (batch,) epochs of `ll` or `km`."""
    afferents, units = Afferents.of(connectivity, device), connectivity.units
    bits = on_device(settings.patterns.bits, device).mT.contiguous().flatten(0, 1)
    all_signs = None if settings.signs is None else on_device(settings.signs.ravel(), device)
    # Padding slots write to one more weight.
    weights = bits.new_zeros(len(afferents.sources) + 1, dtype=torch.int32)
    epochs = bits.new_zeros(len(bits), dtype=torch.int64)
    for host_rows, uses_overlaps in _blocks(
        afferents.degrees, bits.shape[1], all_signs is not None
    ):
        rows, degrees = on_device(host_rows, device), afferents.degrees[host_rows]
        slots = torch.arange(degrees.max(), dtype=afferents.starts.dtype, device=device)
        mask = slots < on_device(degrees, device).to(slots.dtype)[:, None]
        edges = afferents.starts[rows, None] + slots * mask
        sources = afferents.sources.index_select(0, edges.flatten())
        inputs = bits.index_select(0, sources).unflatten(0, mask.shape)
        inputs *= bits[rows, None]
        if degrees.min() < len(slots):
            inputs *= mask[..., None]
        margins = on_device(settings.margins[host_rows // units], device)
        margins = margins.to(_narrowest(int(settings.margins.max())))[:, None] * bits[rows].abs()
        learners: _Learners
        if uses_overlaps:
            learners = (_WeakestFirst if settings.weakest_first else _InOrder)(inputs, margins)
        else:
            signs = None if all_signs is None else all_signs[sources].view_as(mask)
            learners = _OnWeights(inputs, margins, signs, settings.weakest_first)
        learned, epochs[rows] = _finish(learners, settings.caps[host_rows // units])
        if uses_overlaps:
            pieces = _in_pieces(inputs, learned.contiguous())
            learned = torch.cat([(a * b[:, None]).sum(2, dtype=b.dtype) for a, b in pieces])
        weights[edges.where(mask, len(weights) - 1)] = learned
    return weights[:-1], epochs.view(-1, units).amax(1)

"""The perceptron rules on tensors: every unit of every network learns at once."""

import torch

from amem_torch.backends.base import PerceptronSettings
from amem_torch.backends.torch.blocks import Block, blocks_of
from amem_torch.core.network import Connectivity, Network, on_device

# The aligned field given to padding patterns, so that none is ever learned.
_NEVER = 2**62
# Finished units are dropped from the work after this many passes.
_PASSES_PER_CHECK = 8


class _Classroom:
    """One lesson on a device, with units of all networks as rows."""

    def __init__(
        self, connectivity: Connectivity, lesson: PerceptronSettings, device: torch.device
    ) -> None:
        self.connectivity, self.weakest_first = connectivity, lesson.weakest_first
        self.blocks = blocks_of(connectivity, device)
        self.bits = on_device(lesson.patterns.bits, device).transpose(0, 1).flatten(1)
        self.signs = None if lesson.signs is None else on_device(lesson.signs.ravel(), device)
        self.margins = on_device(lesson.margins.repeat(connectivity.units), device)
        self.caps = on_device(lesson.caps.repeat(connectivity.units), device)
        self.weights = torch.zeros(len(connectivity.sources), dtype=torch.int32, device=device)
        self.passes = torch.zeros_like(self.caps)

    def inputs(self, block: Block) -> torch.Tensor:
        """int8 (patterns, units, slots): what one update would add to each weight."""
        return self.bits[:, block.sources] * self.bits[:, block.rows, None] * block.mask

    def min_margins(self) -> torch.Tensor:
        min_margins = torch.zeros_like(self.caps)
        for block in self.blocks:
            fields = _fields(self.inputs(block), block.masked(self.weights))
            min_margins[block.rows] = fields.masked_fill(
                self.bits[:, block.rows] == 0, _NEVER
            ).amin(0)
        return min_margins


def _fields(inputs: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    return torch.stack([(pattern * weights).sum(1) for pattern in inputs])


def train(connectivity: Connectivity, lesson: PerceptronSettings, device: torch.device) -> Network:
    room = _Classroom(connectivity, lesson, device)
    if lesson.symmetric:
        _train_in_turns(room)
    else:
        for block in room.blocks:
            _train_independently(room, block)
    shape = (connectivity.batch, connectivity.units)
    return Network(
        connectivity, room.weights, room.min_margins().view(shape), room.passes.view(shape).amax(1)
    )


def _train_independently(room: _Classroom, block: Block) -> None:
    inputs, rows, edges = room.inputs(block), block.rows, block.edges
    signs = None if room.signs is None else room.signs[block.sources]
    while len(rows):
        needed = room.margins[rows].where(room.bits[:, rows] != 0, -_NEVER)
        caps, passes = room.caps[rows], room.passes[rows]
        before = room.weights[edges] * (inputs[0] != 0)
        weights, units = before.clone(), torch.arange(len(rows), device=rows.device)
        for _ in range(_PASSES_PER_CHECK):
            allowed = passes < caps
            if room.weakest_first:
                shortfall, weakest = (_fields(inputs, weights) - needed).min(0)
                changed = _update(weights, inputs[weakest, units], (shortfall < 0) & allowed, signs)
            else:
                changed = torch.zeros_like(allowed)
                for pattern, margin in zip(inputs, needed, strict=True):
                    learns = ((pattern * weights).sum(1) < margin) & allowed
                    changed |= _update(weights, pattern, learns, signs)
            passes += changed
        room.weights.index_add_(0, edges.flatten(), (weights - before).flatten())
        room.passes[rows] = passes
        going = changed.nonzero()[:, 0]
        inputs, rows, edges = inputs[:, going], rows[going], edges[going]
        signs = None if signs is None else signs[going]


def _update(
    weights: torch.Tensor, steps: torch.Tensor, learns: torch.Tensor, signs: torch.Tensor | None
) -> torch.Tensor:
    """Add `steps` to the units that learn, and return those of which a weight moved."""
    steps = steps * learns[:, None]
    if signs is not None:
        steps *= (weights + steps) * signs >= 0
        learns = (steps != 0).any(1)
    weights += steps
    return learns


def _train_in_turns(room: _Classroom) -> None:
    connectivity, device = room.connectivity, room.bits.device
    targets = on_device(connectivity.target_rows(), device)
    sources = on_device(connectivity.source_rows(), device)
    products = room.bits[:, targets] * room.bits[:, sources]
    present = (room.bits != 0) & on_device(connectivity.degrees > 0, device)
    needed = room.margins.where(present, -_NEVER)
    offers = [slice(None)] if room.weakest_first else [slice(p, p + 1) for p in range(len(needed))]
    while True:
        allowed = room.passes < room.caps
        changed = torch.zeros_like(allowed)
        for offer in offers:
            bar = needed[offer].where(allowed, -_NEVER)
            changed |= _take_turns(room.weights, products[offer], bar, targets, sources)
        if not changed.any():
            return
        room.passes += (
            changed.view(connectivity.batch, -1).any(1).repeat_interleave(connectivity.units)
        )


def _take_turns(
    weights: torch.Tensor,
    products: torch.Tensor,
    needed: torch.Tensor,
    targets: torch.Tensor,
    sources: torch.Tensor,
) -> torch.Tensor:
    """Each unit in turn learns the weakest of the patterns on offer; return which units learned.

    A unit's choice depends only on the units before it. So choosing for all at once, and again
    until nothing changes, ends on exactly the choices that they would make one by one.
    """
    earlier = sources < targets
    choices = torch.full_like(needed[0], -1)

    def steps(chooser: torch.Tensor) -> torch.Tensor:
        chosen = choices[chooser]
        return products.gather(0, chosen.clamp(min=0)[None])[0] * (chosen >= 0)

    while True:
        seen = (weights + steps(sources) * earlier).long()
        shortfall, weakest = (-needed).index_add_(1, targets, products * seen).min(0)
        before, choices = choices, weakest.where(shortfall < 0, -1)
        if not (before != choices).any():
            weights += steps(sources) + steps(targets)
            return choices >= 0

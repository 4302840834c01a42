"""The perceptron rules on tensors: every unit of every network learns at once."""

import torch

from amem_torch.backends.base import PerceptronSettings
from amem_torch.backends.torch.recall import UnitBlock, blocks_of
from amem_torch.core.network import Connectivity, Network, on_device

# The aligned field given to padding patterns, so that none is ever learned.
_NEVER = 2**62
# Finished units are dropped from the work after this many epochs.
_EPOCHS_PER_CHECK = 8


class _TensorTraining:
    """A batch in training, with the units of all networks as rows. `bits` is (patterns, rows)."""

    def __init__(
        self, connectivity: Connectivity, settings: PerceptronSettings, device: torch.device
    ) -> None:
        self.connectivity, self.weakest_first = connectivity, settings.weakest_first
        self.blocks = blocks_of(connectivity, device)
        self.bits = on_device(settings.patterns.bits, device).transpose(0, 1).flatten(1)
        self.signs = None if settings.signs is None else on_device(settings.signs.ravel(), device)
        self.margins = on_device(settings.margins.repeat(connectivity.units), device)
        self.max_epochs = on_device(settings.caps.repeat(connectivity.units), device)
        self.weights = torch.zeros(len(connectivity.sources), dtype=torch.int32, device=device)
        self.epochs = torch.zeros_like(self.max_epochs)

    def inputs(self, block: UnitBlock) -> torch.Tensor:
        """int8 (patterns, units, slots): what one update would add to each weight."""
        return self.bits[:, block.sources] * self.bits[:, block.rows, None] * block.mask

    def min_margins(self) -> torch.Tensor:
        """int64 (rows,): each unit's lowest aligned field."""
        min_margins = torch.zeros_like(self.max_epochs)
        for block in self.blocks:
            fields = _fields(self.inputs(block), block.masked(self.weights))
            padding = self.bits[:, block.rows] == 0
            min_margins[block.rows] = fields.masked_fill(padding, _NEVER).amin(0)
        return min_margins


def _fields(inputs: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """The (patterns, units) aligned fields, from `inputs` and (units, slots) weights."""
    return torch.stack([(pattern * weights).sum(1) for pattern in inputs])


def train(
    connectivity: Connectivity, settings: PerceptronSettings, device: torch.device
) -> Network:
    """Train every network of the batch, from zero weights."""
    training = _TensorTraining(connectivity, settings, device)
    if settings.symmetric:
        _train_symmetric(training)
    else:
        for block in training.blocks:
            _train_independently(training, block)
    shape = (connectivity.batch, connectivity.units)
    min_margins, epochs = training.min_margins().view(shape), training.epochs.view(shape).amax(1)
    return Network(connectivity, training.weights, min_margins, epochs)


def _train_independently(training: _TensorTraining, block: UnitBlock) -> None:
    """`ll` or `km` on one block of units."""
    inputs, rows, edges = training.inputs(block), block.rows, block.edges
    signs = None if training.signs is None else training.signs[block.sources]
    while len(rows):
        needed = training.margins[rows].where(training.bits[:, rows] != 0, -_NEVER)
        max_epochs, epochs = training.max_epochs[rows], training.epochs[rows]
        before = training.weights[edges] * (inputs[0] != 0)
        weights, units = before.clone(), torch.arange(len(rows), device=rows.device)
        for _ in range(_EPOCHS_PER_CHECK):
            allowed = epochs < max_epochs
            if training.weakest_first:
                shortfall, weakest = (_fields(inputs, weights) - needed).min(0)
                changed = _update(weights, inputs[weakest, units], (shortfall < 0) & allowed, signs)
            else:
                changed = torch.zeros_like(allowed)
                for pattern, margin in zip(inputs, needed, strict=True):
                    learns = ((pattern * weights).sum(1) < margin) & allowed
                    changed |= _update(weights, pattern, learns, signs)
            epochs += changed
        training.weights.index_add_(0, edges.flatten(), (weights - before).flatten())
        training.epochs[rows] = epochs
        unfinished = changed.nonzero()[:, 0]
        inputs, rows, edges = inputs[:, unfinished], rows[unfinished], edges[unfinished]
        signs = None if signs is None else signs[unfinished]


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


def _train_symmetric(training: _TensorTraining) -> None:
    """`sll`, which takes the patterns one by one, or `skm`, which picks among them all."""
    connectivity, device = training.connectivity, training.bits.device
    targets = on_device(connectivity.target_rows(), device)
    sources = on_device(connectivity.source_rows(), device)
    products = training.bits[:, targets] * training.bits[:, sources]
    present = (training.bits != 0) & on_device(connectivity.degrees > 0, device)
    needed = training.margins.where(present, -_NEVER)
    at_once = len(needed) if training.weakest_first else 1
    while True:
        allowed = training.epochs < training.max_epochs
        changed = torch.zeros_like(allowed)
        for steps, margins in zip(products.split(at_once), needed.split(at_once), strict=True):
            required = margins.where(allowed, -_NEVER)
            changed |= _take_turns(training.weights, steps, required, targets, sources)
        if not changed.any():
            return
        by_network = changed.view(connectivity.batch, -1).any(1)
        training.epochs += by_network.repeat_interleave(connectivity.units)


def _take_turns(
    weights: torch.Tensor,
    products: torch.Tensor,
    needed: torch.Tensor,
    targets: torch.Tensor,
    sources: torch.Tensor,
) -> torch.Tensor:
    """Let each unit in turn learn the weakest of some patterns; return which units learned.

    `products` is (patterns, connections), and `needed` the (patterns, rows) margins. A unit's
    choice depends only on the units before it. So choosing for all at once, and again until nothing
    changes, ends on exactly the choices that they would make one by one.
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

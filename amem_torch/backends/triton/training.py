"""Launches of the training kernel: one for each size of tile."""

import numpy as np
import torch

from amem_torch.backends.base import PerceptronSettings
from amem_torch.backends.triton import training_kernel
from amem_torch.backends.triton.device import Afferents, field_type, upload, with_warps
from amem_torch.core.network import Connectivity, Network

MOST_PATTERNS = 4096
# In words: what the registers of one program hold, with room left for the arithmetic.
LARGEST_TILE = 2**13
_FEWEST_WORDS = 2
_WARP = 32
_WORDS_PER_THREAD = 16


def suits(lesson: PerceptronSettings) -> bool:
    return (
        not lesson.symmetric
        and lesson.signs is None
        and lesson.patterns.loads.max() <= MOST_PATTERNS
    )


def _power_of_two(sizes: np.ndarray, least: int) -> np.ndarray:
    return np.int64(1) << np.frexp(np.maximum(sizes, least) - 1)[1]


def rows_by_words(connectivity: Connectivity, device: torch.device) -> dict[int, torch.Tensor]:
    """The rows that have afferents, by the words that these fill: a hub widens only other hubs.

    The networks take turns, so that most units of a lost one start after it is known to be lost.
    """
    degrees = connectivity.degrees.reshape(connectivity.batch, -1).T.ravel()
    each_degree = np.arange(degrees.max() + 1)
    needed = _power_of_two(-(-each_degree // training_kernel.WORD_BITS.value), _FEWEST_WORDS)
    needed[0] = 0
    words = needed[degrees]
    rows = np.arange(len(degrees), dtype=np.int32).reshape(connectivity.batch, -1).T.ravel()
    heights = set(needed[np.bincount(degrees) > 0].tolist()) - {0}
    return {height: upload(rows[words == height], device) for height in heights}


def train(
    connectivity: Connectivity,
    afferents: Afferents,
    groups: dict[int, torch.Tensor],
    lesson: PerceptronSettings,
) -> Network:
    device, loads = afferents.offsets.device, lesson.patterns.loads
    signs = upload(lesson.patterns.bits, device).transpose(1, 2).contiguous()
    limits = [upload(part, device) for part in (lesson.margins, lesson.caps)]
    weights = torch.zeros(len(connectivity.sources), dtype=torch.int32, device=device)
    min_margins = torch.zeros(
        (connectivity.batch, connectivity.units), dtype=torch.int64, device=device
    )
    epochs = torch.zeros_like(min_margins)
    lost = weights.new_zeros(connectivity.batch) if lesson.stop_if_unstable else None

    weakest_first = lesson.weakest_first
    most_updates = int((lesson.caps * (1 if weakest_first else loads)).max())
    # An update moves a field by at most the degree.
    field = field_type(max(most_updates * afferents.largest_degree, int(lesson.margins.max())))
    widths = _power_of_two(loads, _WARP)
    for lanes in set(widths[loads > 0].tolist()):
        own_loads = upload(loads * (widths == lanes), device)
        for words, rows in groups.items():
            resident = min(words, LARGEST_TILE // lanes)
            training_kernel.train_units[(len(rows),)](
                rows,
                afferents.offsets,
                afferents.sources,
                signs,
                own_loads,
                *limits,
                weights,
                min_margins,
                epochs,
                lost,
                connectivity.units,
                signs.shape[2],
                WEAKEST_FIRST=weakest_first,
                FIELD=field,
                LANES=lanes,
                WORDS=resident,
                OVERSIZE=resident < words,
                **with_warps(lanes * resident // (_WARP * _WORDS_PER_THREAD)),
            )
    return Network(connectivity, weights, min_margins, epochs.amax(1))

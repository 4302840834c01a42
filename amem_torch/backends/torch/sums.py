"""Exact sums over each unit's afferents, for many columns of states at once.

The units of all networks of a batch are the rows. `embedding_bag` sums rows of a table many times
faster than any integer operation, and neither TF32 nor autocast applies to it. It takes only
floats. Those hold every integer up to 2^24 in float32 and 2^53 in float64, so a sum whose terms'
sizes total no more is exact in any order. Larger weights are summed digit by digit.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from amem_torch.core.network import Connectivity, on_device

_EXACT_BITS = {torch.float32: 24, torch.float64: 53}
# From this degree on, float32 would leave less than a byte for a digit.
_FLOAT64_DEGREE = 2**16


def largest_size(values: torch.Tensor) -> int:
    """The largest absolute value, or 0 of none. It waits for the device."""
    if not values.numel():
        return 0
    least, most = values.aminmax()
    return int(torch.maximum(-least.long(), most.long()))


class Afferents(NamedTuple):
    """Lists of afferents on a device: row r has sources[starts[r] : starts[r + 1]]."""

    sources: torch.Tensor  # (connections,): rows of the table of states
    starts: torch.Tensor  # (rows,)
    degrees: np.ndarray  # (rows,), on the host
    dtype: torch.dtype  # of the table

    @classmethod
    def of(cls, connectivity: Connectivity, device: torch.device) -> "Afferents":
        degrees, total = connectivity.degrees, len(connectivity.sources)
        index = np.int32 if max(total, len(degrees)) < 2**31 else np.int64
        firsts = np.arange(0, len(degrees), connectivity.units, dtype=index)
        sources: np.ndarray = firsts.repeat(connectivity.connections)
        sources += connectivity.sources
        starts = connectivity.offsets[:-1].astype(index)
        dtype = torch.float32 if degrees.max() < _FLOAT64_DEGREE else torch.float64
        return cls(on_device(sources, device), on_device(starts, device), degrees, dtype)

    def select(self, rows: np.ndarray, values: list[torch.Tensor]) -> list[torch.Tensor]:
        """Of each (connections,) tensor, the entries of these rows, row by row."""
        chosen, degrees = on_device(rows, self.starts.device), self.degrees[rows]
        if self.degrees.min() == self.degrees.max():  # whole rows copy several times as fast
            shape = (len(self.degrees), int(self.degrees[0]))
            return [each.reshape(shape).index_select(0, chosen).flatten() for each in values]
        index, total = self.starts.dtype, int(degrees.sum())
        lengths = on_device(degrees, chosen.device).to(index)
        shifts = self.starts[chosen] - (lengths.cumsum(0, dtype=index) - lengths)
        edges = torch.arange(total, dtype=index, device=chosen.device)
        edges += shifts.repeat_interleave(lengths, output_size=total)
        return [each.index_select(0, edges) for each in values]

    def sum(self, table: torch.Tensor, weights: torch.Tensor | None = None) -> torch.Tensor:
        """(rows, columns) floats, of a table of -1, 0 and 1. Exact for weights of one digit."""
        return torch.nn.functional.embedding_bag(
            self.sources, table, self.starts, mode="sum", per_sample_weights=weights
        )


class WeightedSums(NamedTuple):
    """Afferents with integer weights, as digits so small that their sums are exact."""

    afferents: Afferents
    digits: list[torch.Tensor]  # each (connections,), the highest first
    digit_bits: int

    @classmethod
    def of(cls, afferents: Afferents, weights: torch.Tensor, largest: int) -> "WeightedSums":
        """No weight is above `largest` in size."""
        bits = _EXACT_BITS[afferents.dtype] - int(afferents.degrees.max()).bit_length()
        digits = []
        for _ in range((largest.bit_length() - 1) // bits):
            digits.append((weights & (2**bits - 1)).to(afferents.dtype))
            weights = weights >> bits
        return cls(afferents, [weights.to(afferents.dtype), *reversed(digits)], bits)

    def __call__(self, table: torch.Tensor) -> torch.Tensor:
        """(rows, columns), of a table of -1, 0 and 1: floats if there is one digit, else int64."""
        sums = self.afferents.sum(table, self.digits[0])
        for digit in self.digits[1:]:
            lower = self.afferents.sum(table, digit).long()
            sums = lower.add_(sums.long(), alpha=2**self.digit_bits)
        return sums

    def in_groups(self, rows: np.ndarray, sizes: np.ndarray) -> Iterator["WeightedSums"]:
        """The sums of these rows alone, in consecutive groups of these sizes."""
        whole, degrees = self.afferents, self.afferents.degrees[rows]
        offsets, bounds = np.append(0, degrees.cumsum()), np.append(0, sizes.cumsum())
        starts = offsets[:-1] - offsets[bounds[:-1]].repeat(sizes)
        lengths = np.diff(offsets[bounds]).tolist()
        for (first, last), own_starts, sources, *digits in zip(
            itertools.pairwise(bounds.tolist()),
            on_device(starts, whole.starts.device).to(whole.starts.dtype).split(sizes.tolist()),
            *(each.split(lengths) for each in whole.select(rows, [whole.sources, *self.digits])),
            strict=True,
        ):
            afferents = Afferents(sources, own_starts, degrees[first:last], whole.dtype)
            yield WeightedSums(afferents, digits, self.digit_bits)


def some_networks(
    connectivity: Connectivity, weights: torch.Tensor, chosen: np.ndarray
) -> tuple[Connectivity, list[torch.Tensor]]:
    """The networks that a bool (batch,) mask chooses, and views of their weights in pieces."""
    spans = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    parts = [connectivity.members(first, last) for first, last in spans.tolist()]
    edges = connectivity.offsets[spans * connectivity.units].tolist()
    return Connectivity.stack(parts), [weights[start:end] for start, end in edges]

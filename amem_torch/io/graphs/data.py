"""Graphs as lists of afferents. An edge from u to v means that u feeds v."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from amem_torch.io.files import counted


@dataclass(frozen=True)
class GraphData:
    """The afferents of unit i are `sources[offsets[i]:offsets[i + 1]]`, ascending.

    `names` are what a file calls its nodes beside their ids, the `labels`. `form` is the kind of
    input, and `reading` the choices made in it, such as which column feeds which.
    """

    labels: list[Hashable]
    offsets: NDArray[np.int64]
    sources: NDArray[np.int32]
    weights: NDArray[np.float64] | None
    positions: NDArray[np.float64] | None
    names: list[str] | None = None
    form: str = "graph"
    reading: tuple[str, ...] = ()

    def description(self) -> str:
        """One line that says what was read."""
        direction = "symmetric" if self.is_symmetric() else "directed"
        places = "no" if self.positions is None else f"{self.positions.shape[1]}-D"
        return (
            f"{self.form} of {counted(len(self.labels), 'unit')} and "
            f"{counted(len(self.sources), 'connection')}, {direction}"
            f"{' (' + '; '.join(self.reading) + ')' if self.reading else ''}, "
            f"with {places} positions"
        )

    def is_symmetric(self) -> bool:
        units, inputs = len(self.labels), np.diff(self.offsets)
        if not np.array_equal(inputs, np.bincount(self.sources, minlength=units)):
            return False
        senders, receivers = self.sources.astype(np.int64), np.repeat(np.arange(units), inputs)
        forth, back = receivers * units + senders, senders * units + receivers
        return np.array_equal(np.sort(forth), np.sort(back))

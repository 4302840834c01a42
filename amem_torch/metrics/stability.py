"""Measures of the weights themselves."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from amem_torch.core.network import on_host
from amem_torch.experiment import Experiment
from amem_torch.jit import kernel
from amem_torch.metrics.base import AtLoad, Column, Columns


@dataclass(frozen=True, kw_only=True)
class Stability(AtLoad):
    """How firmly the patterns are held, and what training took."""

    name = "stability"
    recalls = False
    columns: ClassVar[dict[str, Column]] = {
        "stable": Column("the share of patterns that are fixed points", "Share stable", True),
        "kappa": Column("the weakest unit's margin over its weights' length", "Stability κ", True),
        "kappa_mean": Column("the mean of that over the units"),
        "symmetry": Column("1 if w_ij = w_ji, and 0 if unrelated", "Weight symmetry", True),
        "epochs": Column("the passes of training that changed a weight", "Training epochs", True),
        "rank": Column("the mean rank of the units' linear systems", "Mean rank", True),
    }

    def measure(self, experiment: Experiment) -> Columns:
        network, connectivity = experiment.network, experiment.connections
        weights, min_margins = on_host(network.weights), on_host(network.min_margins)
        biases, reverse = on_host(network.biases_or_zeros()), connectivity.reverse
        kappa, kappa_mean, symmetry = np.transpose(
            [
                _measure(connectivity.rows_of(run), reverse, weights, biases[run], min_margins[run])
                for run in range(experiment.runs)
            ]
        )
        columns = {"kappa": kappa, "kappa_mean": kappa_mean, "symmetry": symmetry}
        columns |= {"epochs": on_host(network.epochs), "stable": experiment.stable.mean(1)}
        return columns | ({} if network.ranks is None else {"rank": on_host(network.ranks).mean(1)})


@kernel
def _measure(
    rows: np.ndarray,
    reverse: np.ndarray,
    weights: np.ndarray,
    biases: np.ndarray,
    min_margins: np.ndarray,
) -> tuple[float, float, float]:
    """One network's least κ, mean κ and weight symmetry.

    A unit without weights has a κ of 0, and a network without any is symmetric.
    """
    least, kappas, squares, products = np.inf, 0.0, 0.0, 0.0
    for unit in range(len(min_margins)):
        square = product = 0.0
        for edge in range(rows[unit], rows[unit + 1]):
            square += float(weights[edge]) * weights[edge]
            if reverse[edge] >= 0:
                product += float(weights[edge]) * weights[reverse[edge]]
        length = np.sqrt(square + float(biases[unit]) * biases[unit])
        kappa = min_margins[unit] / length if length else 0.0
        least, kappas = min(least, kappa), kappas + kappa
        squares, products = squares + square, products + product
    return least, kappas / len(min_margins), products / squares if squares else 1.0

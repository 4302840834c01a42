"""Ways to connect the units of a `Memory`. base.py defines what a topology is.

`n` makes a ring and `side` a torus. With the same seed, each gives the networks of a sweep.
"""

from amem_torch.topologies.base import Topology
from amem_torch.topologies.designed import designed
from amem_torch.topologies.diluted import diluted, full
from amem_torch.topologies.graphs import worm
from amem_torch.topologies.radial import disc, exponential, gaussian
from amem_torch.topologies.rewired import ring, torus
from amem_torch.topologies.systematic import systematic

__all__ = [
    "Topology",
    "designed",
    "diluted",
    "disc",
    "exponential",
    "full",
    "gaussian",
    "ring",
    "systematic",
    "torus",
    "worm",
]

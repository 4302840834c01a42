"""What to tell a user whose patterns were not stored, or whose probes have gaps."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from amem_torch.core.geometry import Lattice
from amem_torch.errors import AmemError
from amem_torch.rules.perceptron import Perceptron

if TYPE_CHECKING:
    from amem_torch.memory.contents import Contents

# The diagnosis must cost little beside the training.
_UNITS_EXAMINED, _MOST_BITS_COMPARED = 50, 10**10
# The budget at which designed wiring was studied: 7, where the 40 nearest units are 2.5 away.
_BUDGET_OVER_NEAREST = 2.8


@contextmanager
def advice_on_gaps(in_python: bool = True) -> Iterator[None]:
    """Around the reading of probes, where 0 beside -1, or NaN, most likely means unknown."""
    try:
        yield
    except AmemError as error:
        for found, gap in (
            ("found both -1 and 0", "probes == 0"),
            ("found NaN", "probes != probes"),
        ):
            source, is_found, _ = str(error).partition(found)
            if is_found:
                call = f"recall(torch.where({gap}, 1, probes), known=~({gap}))"
                how = f", and hold the others fixed with known=, as in {call}"
                how = how if in_python else "; in Python, recall(known=) holds the others fixed"
                raise AmemError(
                    f"{source}{found}, but a unit is always on or off. "
                    f"Give the unknown bits either value{how}"
                ) from None
        raise


def for_lost_patterns(contents: "Contents") -> str:
    """The likeliest cause and what cures it, from the network whose units do worst."""
    worst = int(contents.fitted().min_margins.min(1).argmin())
    contents = contents.members(worst, worst + 1)
    rule, held = contents.rule, contents.held_patterns()
    patterns = held.bits[0]
    (load, units), inputs = patterns.shape, int(contents.connected().mean_degrees[0])
    if load * patterns.size <= _MOST_BITS_COMPARED and (twins := held.twins(0)):
        return (
            f"Patterns {twins[0] + 1} and {twins[1] + 1}, counting from 1, differ in a single bit, "
            "which the other bits cannot decide: leave one out"
        )
    # In a full network, only such twins could blind a unit.
    is_blind = inputs < units - 1 and _has_blind_unit(contents, patterns)
    if load <= inputs and not is_blind:
        if not isinstance(rule, Perceptron):
            return "Take rule=ll, which stores all that the wiring allows"
        if rule.inhibitory is not None:
            return "Fixed signs halve what a unit can learn: leave out inhibitory, or store fewer"
        if rule.max_epochs and contents.fitted().epochs[0] >= rule.max_epochs:
            return f"Training was cut short: leave out max_epochs={rule.max_epochs}, or store fewer"
    if load >= units:
        return f"That is too many for {units} units: store at most {max(1, units // 2)}"
    if inputs >= units - 1:
        return "They are too alike for the units to tell apart: store fewer, or more distinct ones"
    cause = "cannot tell them apart by their inputs" if load <= inputs else "have too few inputs"
    return f"Some units {cause}: {_better_wiring(contents, load, inputs)}"


def _better_wiring(contents: "Contents", load: int, inputs: int) -> str:
    """Spelt out whole, since another topology has other defaults."""
    topology, rule, lattice = contents.topology, contents.rule, contents.topology.layout
    is_plain = isinstance(rule, Perceptron) and not rule.needs_symmetry
    also = "" if is_plain else " rule=ll"
    k = max(2 * inputs if topology.name == "designed" else inputs, 2 * load)
    if isinstance(lattice, Lattice):
        size = f"n={lattice.units}" if lattice.is_ring else f"side={lattice.width}"
        if k < lattice.units // 2:
            least, most = lattice.nearest_lengths(k).mean(), lattice.random_wiring()
            budget = min(math.ceil(least * _BUDGET_OVER_NEAREST), math.floor(most * 10) / 10)
            keys = f"{size} k={k} budget={budget:g}"
            return f"let the wiring follow the patterns, with {_spelt('designed', keys, also)}"
    else:
        size = f"n={topology.units}"
    return f"store fewer, or connect them all, with {_spelt('full', size, also)}"


def _spelt(topology: str, keys: str, also: str) -> str:
    call = f"topologies.{topology}({keys.replace(' ', ', ')})"
    return f"topology={topology} {keys}{also} (in Python, {call})"


def _has_blind_unit(contents: "Contents", patterns: np.ndarray) -> bool:
    """Whether some unit gets the same inputs from two patterns that differ at it."""
    connectivity, min_margins = contents.connected(), contents.fitted().min_margins[0]
    failed = np.flatnonzero(min_margins < 0)
    for unit in failed[:: len(failed) // _UNITS_EXAMINED + 1]:
        seen = patterns[
            :, connectivity.sources[connectivity.offsets[unit] : connectivity.offsets[unit + 1]]
        ]
        is_on = patterns[:, unit] > 0
        if {row.tobytes() for row in seen[is_on]} & {row.tobytes() for row in seen[~is_on]}:
            return True
    return False

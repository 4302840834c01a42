"""What to tell a user whose patterns were not stored, or whose probes have gaps."""

import math

import numpy as np

from amem_torch.core.geometry import Lattice
from amem_torch.core.network import on_host
from amem_torch.errors import AmemError, warn
from amem_torch.experiment import Experiment
from amem_torch.rules.perceptron import Perceptron
from amem_torch.topologies.base import Topology

# The diagnosis must cost little beside the training.
_UNITS_EXAMINED, _MOST_BITS_COMPARED = 50, 10**10
# The budget at which designed wiring was studied: 7, where the 40 nearest units are 2.5 away.
_BUDGET_OVER_NEAREST = 2.8


def advise_on_gaps(error: AmemError, in_python: bool = True) -> None:
    """Raise a better error for probes that hold 0 beside -1, or NaN, which may mean unknown."""
    for found, gap in (("found both -1 and 0", "probes == 0"), ("found NaN", "probes != probes")):
        source, is_found, _ = str(error).partition(found)
        if is_found:
            call = f"recall(torch.where({gap}, 1, probes), known=~({gap}))"
            how = f", and hold the others fixed with known=, as in {call}"
            how = how if in_python else "; in Python, recall(known=) holds the others fixed"
            raise AmemError(
                f"{source}{found}, but a unit is always on or off. "
                f"Give the unknown bits either value{how}"
            ) from None


def warn_of_odd_picture(shape: tuple[int, ...], axes: tuple[int, ...], topology: Topology) -> None:
    """Warn of a lone picture that has a torus's size but not its shape: it may be several rows."""
    if axes or len(shape) != 2 or 1 in shape or not isinstance(lattice := topology.layout, Lattice):
        return
    if not lattice.is_ring and shape != (lattice.height, lattice.width):
        warn(
            f"patterns: shape {shape} is taken as one picture on the {lattice}; "
            f"several patterns need shape (patterns, {lattice.units})"
        )


def warn_of_failures(experiment: Experiment, batched: bool) -> None:
    """Warn if the rule could not make every pattern a fixed point, and say what would help."""
    if experiment.rule.lesion or not experiment.rule.stores_fixed_points:
        return
    failed, follows_sign = experiment.failed_units(), experiment.dynamics.follows_sign
    if follows_sign and not np.count_nonzero(failed):
        return
    stable = experiment.members(0, experiment.runs).stable
    lost = f"{(~stable).sum()} of {stable.size} patterns"
    if not follows_sign:
        if not stable.all():
            warn(f"{lost} are not fixed points of {experiment.dynamics}")
        return
    where = f"in {np.count_nonzero(failed)} of {len(failed)} networks, " * batched
    units = f"{where}{failed.sum()} of {experiment.topology.units * len(failed)} units"
    if stable.all():
        warn(f"{units} failed to learn; every pattern is still a fixed point")
    else:
        warn(
            f"{units} failed to learn; {lost} were not stored. "
            + _advice_on_lost_patterns(experiment)
        )


def _advice_on_lost_patterns(experiment: Experiment) -> str:
    """The likeliest cause and what cures it, from the network whose units do worst."""
    worst = int(on_host(experiment.network.min_margins).min(1).argmin())
    experiment = experiment.members(worst, worst + 1)
    rule, stored = experiment.rule, experiment.patterns
    patterns = stored.bits[0]
    (load, units), inputs = patterns.shape, int(experiment.connections.mean_degrees[0])
    if load * patterns.size <= _MOST_BITS_COMPARED and (twins := stored.twins(0)):
        return (
            f"Patterns {twins[0] + 1} and {twins[1] + 1}, counting from 1, differ in a single bit, "
            "which the other bits cannot decide: leave one out"
        )
    # In a full network, only such twins could give a unit the same inputs twice.
    may_be_ambiguous = 1 < load <= inputs < units - 1
    if load <= inputs and not (may_be_ambiguous and _has_ambiguous_unit(experiment, patterns)):
        if not isinstance(rule, Perceptron):
            return "Take rule=ll, which stores all that the wiring allows"
        if rule.inhibitory is not None:
            return "Fixed signs halve what a unit can learn: leave out inhibitory, or store fewer"
        if rule.max_epochs and experiment.network.epochs[0] >= rule.max_epochs:
            return f"Training was cut short: leave out max_epochs={rule.max_epochs}, or store fewer"
    if load >= units:
        return f"That is too many for {units} units: store at most {max(1, units // 2)}"
    if inputs >= units - 1:
        return "They are too alike for the units to tell apart: store fewer, or more distinct ones"
    cause = "cannot tell them apart by their inputs" if load <= inputs else "have too few inputs"
    return f"Some units {cause}: {_better_wiring(experiment, load, inputs)}"


def _better_wiring(experiment: Experiment, load: int, inputs: int) -> str:
    """Suggest a topology, with all its keys, since its defaults differ from the present one's."""
    topology, rule, lattice = experiment.topology, experiment.rule, experiment.topology.layout
    is_plain = isinstance(rule, Perceptron) and not rule.needs_symmetry
    also = "" if is_plain else " rule=ll"
    k = max(2 * inputs if topology.name == "designed" else inputs, 2 * load)
    if isinstance(lattice, Lattice):
        size = f"n={lattice.units}" if lattice.is_ring else f"side={lattice.width}"
        if k < lattice.units // 2:
            least, most = lattice.nearest_lengths(k).mean(), lattice.random_wiring()
            budget = min(math.ceil(least * _BUDGET_OVER_NEAREST), math.floor(most * 10) / 10)
            keys = f"{size} k={k} budget={budget:g}"
            return f"let the wiring follow the patterns, with {_as_command('designed', keys, also)}"
    else:
        size = f"n={topology.units}"
    return f"store fewer, or connect them all, with {_as_command('full', size, also)}"


def _as_command(topology: str, keys: str, also: str) -> str:
    call = f"topologies.{topology}({keys.replace(' ', ', ')})"
    return f"topology={topology} {keys}{also} (in Python, {call})"


def _has_ambiguous_unit(experiment: Experiment, patterns: np.ndarray) -> bool:
    """Whether some unit gets the same inputs from two patterns that differ at it."""
    connectivity, min_margins = experiment.connections, on_host(experiment.network.min_margins)[0]
    failed = np.flatnonzero(min_margins < 0)
    units = failed[:: len(failed) // _UNITS_EXAMINED + 1]
    # Most units are cleared by their first 31 inputs, which with their own bit make one word.
    edges = connectivity.offsets[units, None] + np.arange(-1, 31)
    columns = connectivity.sources.take(edges, mode="clip")
    columns[:, 0] = units
    bits = (patterns.take(columns, 1) > 0) & (edges < connectivity.offsets[units + 1, None])
    words = np.sort(np.packbits(bits, bitorder="little").view("<u4").reshape(bits.shape[:2]), 0)
    for unit in units[(words[1:] ^ words[:-1] == 1).any(0)]:
        seen, is_on = patterns[:, connectivity.afferents(unit)], patterns[:, unit] > 0
        if {row.tobytes() for row in seen[is_on]} & {row.tobytes() for row in seen[~is_on]}:
            return True
    return False

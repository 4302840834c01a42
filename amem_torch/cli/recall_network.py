"""The network that amem-recall takes where the user leaves it open."""

import math
import os
import warnings

from amem_torch import io
from amem_torch.errors import AmemError
from amem_torch.results.schema import Row, group_of
from amem_torch.sweep.configs import Configs
from amem_torch.topologies.base import Topology

_SIZES = {"n", "side"}
_MOST_FULLY_WIRED = 1024
_SIGMA = 20  # a third of the usual torus's side


def usual_network(given: Row) -> tuple[list[str], str]:
    """Keys to go before the user's own, and why they are not the usual ones."""
    name = given.get("topology", "file" if "graph" in given else "gaussian")
    if not isinstance(name, str) or name not in Topology.built_in():
        return [], ""
    usual = Configs().choice("topology", name)
    is_open = not any("topology" in (key, group_of(key)) for key in given.keys() - _SIZES)
    keys = [f"sigma={_SIGMA}"] * (name == "gaussian")
    if given.keys() & _SIZES:
        if is_open and 0 < _units(given) <= usual["k"]:
            return ["topology=full"], "every unit feeds every other, as there are few"
        return keys, ""
    if not usual.keys() & _SIZES or not (grid := _other_grid(given, _units(usual))):
        return keys, ""

    units, why = math.prod(grid), "sized to the patterns"
    is_torus = grid[0] == grid[1] and "side" in usual
    size = f"side={grid[0]}" if is_torus else f"n={units}"
    if is_open and units <= _MOST_FULLY_WIRED:
        return [size, "topology=full"], f"{why}; every unit feeds every other, as there are few"
    if keys and not is_torus:
        keys = [f"sigma={max(_SIGMA, units // 3)}"]
    return [size, *keys], why


def _units(keys: Row) -> int:
    """0 for a size that the plan will refuse or resolve."""
    size = keys.get("n") or keys.get("side")
    return size ** (1 if keys.get("n") else 2) if isinstance(size, int) else 0


def _other_grid(given: Row, usual_units: int) -> tuple[int, int] | None:
    """The (height, width) of a table's or a drawing's patterns, unless they fit as they are."""
    if given.get("patterns", "file") != "file" or not os.path.exists(given.get("data", "")):
        return None
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        grid = io.own_grid(given["data"], given.get("data_array"))
    if not grid or math.prod(grid) == usual_units or _is_one_pattern(given, grid, usual_units):
        return None
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=1)
    return grid


def _is_one_pattern(given: Row, grid: tuple[int, int], units: int) -> bool:
    """Whether the whole table is one picture of the usual size, such as 60 rows of 60."""
    if grid[0] > 1 or units % grid[1]:
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            array = given.get("data_array")
            return len(io.read_patterns(given["data"], units=units, data_array=array).bits) == 1
        except AmemError:
            return False

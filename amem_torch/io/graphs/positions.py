"""Positions of a graph's nodes, from the attributes that drawing programs write."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.io.files import warn
from amem_torch.io.text import finite_number

# Covers "1,2", "(1, 2)", "[1. 2.]" and Graphviz's "1,2!".
COORDINATE = re.compile(r"[^\s,;()\[\]!]+")
NUMPY_WRAPPER = re.compile(r"np\.\w+|array")


def node_positions(nodes: Iterable[Mapping[Any, Any]], source: str) -> NDArray[np.float64] | None:
    given = [_coordinates(attributes) for attributes in nodes]
    if not any(given):
        return None
    numbers = [[finite_number(value) for value in values] for values in given]
    lacking = sum(not position or None in position for position in numbers)
    if lacking:
        warn(source, f"{lacking} of {len(given)} nodes have no usable position, so none is used")
        return None
    if len(set(map(len, numbers))) > 1:
        warn(source, "the positions differ in their number of coordinates, so none is used")
        return None
    return np.array(numbers, dtype=np.float64)


def _coordinates(attributes: Mapping[Any, Any]) -> list[Any]:
    position = attributes.get("pos")
    if isinstance(position, str):
        return COORDINATE.findall(NUMPY_WRAPPER.sub("", position))
    if position is not None and not isinstance(position, Mapping):
        try:
            return list(position)
        except TypeError:
            return [position]
    drawn = attributes.get("viz")
    drawn = drawn.get("position") if isinstance(drawn, Mapping) else None
    for holder in (position, attributes, attributes.get("graphics"), drawn):
        if isinstance(holder, Mapping):
            for axes in ("xyz", "XYZ"):
                if axes[0] in holder and axes[1] in holder:
                    return [holder[axis] for axis in axes if axis in holder]
    return []

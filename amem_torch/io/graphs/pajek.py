"""Pajek's .net files. networkx misreads those with both arcs and edges, or with lists."""

import re
from collections.abc import Hashable, Iterator

import numpy as np

from amem_torch.errors import AmemError
from amem_torch.io.files import quoted
from amem_torch.io.formats import PAJEK
from amem_torch.io.graphs.edges import Edges
from amem_torch.io.graphs.objects import is_true
from amem_torch.io.graphs.positions import node_positions
from amem_torch.io.text import finite_number, is_number
from amem_torch.utils.checks import check_network_size

WORD = re.compile(r'"([^"]*)"|(\S+)')
LINK_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def pajek_edges(text: str, source: str) -> Edges:
    vertices: dict[int, list[str]] = {}
    links: list[tuple[int, int, float | None, bool, bool]] = []
    section, units, matrix_row = "", 0, 0
    for number, line in enumerate(text.split("\n"), start=1):
        words = ["".join(groups) for groups in WORD.findall(line)]
        if not words or words[0].startswith("%"):
            continue
        try:
            if words[0].startswith("*"):
                # A project file goes on to partitions and vectors, with vertex lists of their own.
                is_ours = words[0].lower() == "*vertices" and section in ("", "*network")
                section, matrix_row = words[0].lower(), 0
                if units and (is_ours or section == "*network"):
                    raise AmemError("holds several graphs; save the one to use by itself")
                if is_ours:
                    units = int(words[1])
                    check_network_size(units, 0)
                elif section == "*vertices":
                    section = "*other"
            elif section == "*vertices":
                vertices[_unit(words[0], units)] = words[1:]
            elif section in LINK_SECTIONS:
                both_ways = section.startswith("*edges")
                marked = "connected" in words[:-1] and is_true(words[words.index("connected") + 1])
                for link in _links(section, words, units, matrix_row):
                    links.append((*link, both_ways, marked))
                matrix_row += 1
            elif section in ("", "*network"):
                raise ValueError
        except AmemError:
            raise
        except (ValueError, IndexError):
            raise AmemError(f"line {number}: {quoted(line.strip())} is not valid Pajek") from None
    if not links:
        raise AmemError("the graph has no edges")
    senders, receivers, weights, undirected, certain = zip(*links, strict=True)
    described = [vertices.get(unit) or [str(unit + 1)] for unit in range(units)]
    names = [words[0] for words in described]
    is_named = bool(vertices) and len(set(names)) == units
    labels: list[Hashable] = list(names if is_named else range(1, units + 1))
    places = [{"pos": _leading_numbers(words[1:4])} for words in described]
    # networkx writes 0 0 for a node without a position.
    is_placed = any(place != places[0] for place in places)
    return Edges(
        PAJEK,
        labels,
        np.array(senders),
        np.array(receivers),
        np.array(weights, np.float64),
        both_ways=np.array(undirected),
        certain=np.array(certain),
        positions=node_positions(places, source) if is_placed else None,
        names=names if vertices else None,
    )


def _unit(word: str, units: int) -> int:
    if not 1 <= int(word) <= units:
        raise ValueError
    return int(word) - 1


def _links(
    section: str, words: list[str], units: int, matrix_row: int
) -> Iterator[tuple[int, int, float | None]]:
    """A link without a weight has Pajek's default of 1."""
    if section == "*matrix":
        if len(words) != units or matrix_row >= units or not all(map(is_number, words)):
            raise ValueError
        values = enumerate(map(finite_number, words))
        yield from ((matrix_row, column, value) for column, value in values if value)
    elif section.endswith("list"):
        yield from ((_unit(words[0], units), _unit(word, units), 1.0) for word in words[1:])
    else:
        weight = finite_number(words[2]) if _leading_numbers(words[2:3]) else 1.0
        yield _unit(words[0], units), _unit(words[1], units), weight


def _leading_numbers(words: list[str]) -> list[str]:
    return words[: next((n for n, word in enumerate(words) if not is_number(word)), len(words))]

"""amem-inspect: show how a file of a graph or of patterns is read, and run nothing."""

import os
import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from amem_torch import io
from amem_torch.cli.shell import run_command
from amem_torch.errors import AmemError
from amem_torch.io.graphs.edges import MATRIX
from amem_torch.results.schema import as_text
from amem_torch.sweep.arguments import parse, single
from amem_torch.utils.checks import check_whole
from amem_torch.utils.files import printable

_HELP = """\
usage: amem-inspect FILE [key=value ...]

Show how a file is read: the keys that were detected, what it holds, its first connections or
patterns, and what was ignored. Nothing is run, and nothing is written.

FILE is tried as a graph and as patterns; graph=FILE or data=FILE says which it is. The keys are
those that amem-sweep takes for such a file, so they can be corrected here and used there."""
_GRAPH_KEYS = set(io.GraphKeys.declared())
_PATTERN_KEYS = {"data", "side", "n", *io.PatternKeys.declared()}
_SHOWN, _WIDEST, _TALLEST = 5, 96, 32


def inspect(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    files = [each for each in arguments if "=" not in each or os.path.exists(each)]
    parsed = parse([each for each in arguments if each not in files], _GRAPH_KEYS | _PATTERN_KEYS)
    keys = {key: single(parsed, key) for key in parsed}
    of_graphs, of_patterns = keys.keys() & _GRAPH_KEYS, keys.keys() & _PATTERN_KEYS
    files += [keys.pop(key) for key in ("graph", "data") if key in keys]
    if len(files) != 1:
        raise AmemError("name one file: amem-inspect FILE")
    if of_graphs and of_patterns:
        raise AmemError(f"{min(of_graphs)} is a key of graphs, and {min(of_patterns)} of patterns")
    if of_graphs or of_patterns:
        print("\n".join((_graph_lines if of_graphs else _pattern_lines)(files[0], keys)))
    else:
        _show_either(files[0])
    return 0


def _show_either(path: str) -> None:
    """Show it as a graph, and as patterns too unless it lists connections."""
    readers: dict[str, Callable[[str, dict[str, Any]], list[str]]]
    readers, causes = {"a graph": _graph_lines, "patterns": _pattern_lines}, {}
    for kind, read in readers.items():
        try:
            # The warnings of a reading that fails would only mislead.
            with warnings.catch_warnings(record=True) as doubts:
                lines = read(path, {})
        except AmemError as error:
            causes[kind] = str(error).removeprefix(f"{path}: ")
            continue
        print("\n".join(lines), flush=True)
        for doubt in doubts:
            warnings.warn(doubt.message, stacklevel=1)
        if MATRIX not in lines[0]:
            return
    if len(causes) == len(readers):
        each = [f"as {kind}: {cause}" for kind, cause in causes.items()]
        said = "; ".join(each) if len(set(causes.values())) > 1 else causes["patterns"]
        raise AmemError(f"{path}: {said}")


def _graph_lines(path: str, keys: dict[str, Any]) -> list[str]:
    graph = io.read_graph(path, **keys)
    first = np.argsort(graph.sources, kind="stable")[:_SHOWN]
    receivers = np.searchsorted(graph.offsets, first, side="right") - 1
    shown = [
        f"{graph.labels[graph.sources[edge]]} -> {graph.labels[receiver]}"
        + ("" if graph.weights is None else f"  (weight {graph.weights[edge]:g})")
        for edge, receiver in zip(first, receivers, strict=True)
    ]
    given = {"graph": path, **dict(graph.arguments)}
    return _report(f"As a graph: {graph.description()}", given, "connections", shown, graph.ignored)


def _pattern_lines(path: str, keys: dict[str, Any]) -> list[str]:
    side, units = keys.pop("side", None), keys.pop("n", None)
    for key, size in (("side", side), ("n", units)):
        check_whole(key, 1 if size is None else size, 1)
    found = io.read_patterns(path, units=units, grid=side and (side, side), **keys)
    height, width = found.grid or (1, found.bits.shape[1])
    count = _SHOWN if height == 1 else min(_SHOWN, max(1, _WIDEST // (width + 2)))
    grids = found.bits[:count].reshape(-1, height, width)[:, :_TALLEST, :_WIDEST]
    drawn = [
        ["".join(row) + " ..." * (width > _WIDEST) for row in np.where(g > 0, "#", ".")]
        for g in grids
    ]
    rows = (
        [grid[0] for grid in drawn] if height == 1 else [*map("  ".join, zip(*drawn, strict=True))]
    )
    rows += ["..."] * (height > _TALLEST)
    given = {"data": path, **found.arguments}
    return _report(f"As patterns: {found.description()}", given, "patterns", rows, found.ignored)


def _report(
    title: str, keys: Mapping[str, object], noun: str, first: list[str], ignored: Iterable[str]
) -> list[str]:
    arguments = shlex.join(f"{key}={as_text(value)}" for key, value in keys.items())
    lines = [title, f"Keys: {arguments}", f"First {noun}:", *(f"  {line}" for line in first)]
    lines += ["Ignored:", *(f"  {part}" for part in ignored or ["nothing"])]
    return list(map(printable, lines))


def main() -> None:
    run_command(inspect, lambda: _HELP)

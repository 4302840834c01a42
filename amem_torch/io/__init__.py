"""Reads patterns and graphs from files and arrays."""

from amem_torch.io.graphs.edges import GraphData
from amem_torch.io.graphs.keys import GraphKeys
from amem_torch.io.graphs.objects import graph_data
from amem_torch.io.graphs.reading import read_graph
from amem_torch.io.patterns.keys import PatternKeys
from amem_torch.io.patterns.pattern_set import PatternSet
from amem_torch.io.patterns.reading import own_grid, read_faces, read_patterns
from amem_torch.io.patterns.signs import Signs, to_signs

__all__ = [
    "GraphData",
    "GraphKeys",
    "PatternKeys",
    "PatternSet",
    "Signs",
    "graph_data",
    "own_grid",
    "read_faces",
    "read_graph",
    "read_patterns",
    "to_signs",
]

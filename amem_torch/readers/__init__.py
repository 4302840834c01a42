"""Patterns and graphs from files and arrays. Imports neither torch nor numba, to refuse quickly."""

from amem_torch.readers.faces import read_faces
from amem_torch.readers.graph_files import read_graph
from amem_torch.readers.graphs import GraphData, graph_data
from amem_torch.readers.pattern_set import PatternSet
from amem_torch.readers.patterns import read_patterns
from amem_torch.readers.signs import Signs, to_signs

__all__ = [
    "GraphData",
    "PatternSet",
    "Signs",
    "graph_data",
    "read_faces",
    "read_graph",
    "read_patterns",
    "to_signs",
]

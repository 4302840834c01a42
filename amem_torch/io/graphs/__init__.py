"""Graphs from files, networkx and adjacency matrices."""

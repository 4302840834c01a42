"""Exact, fast simulation of sparse high-capacity associative memories."""

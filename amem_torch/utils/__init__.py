"""Helpers that know nothing of the model: checks, files, threads and lazy imports."""

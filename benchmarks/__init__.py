"""Timings and method checks. Run `python -m benchmarks` from the repository root."""

"""The metrics, each written once for every backend and dynamics. base.py says what one is."""

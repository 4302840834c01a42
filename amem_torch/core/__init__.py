"""Batched networks, random streams, and the backends that train and recall."""

"""The backends train perceptrons and recall. base.py is their interface."""

"""The measures, written once on top of train() and recall(). Each returns a value a run."""

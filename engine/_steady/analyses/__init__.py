"""The public calls. Some evaluate ensembles, so they sit above `_ensemble`."""

"""The built-in models' papers, recomputed. The module `<id>.py` has `claims` and `exhibits`."""

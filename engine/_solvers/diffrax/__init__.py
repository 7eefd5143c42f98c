"""The diffrax back end: the reference, the path to a GPU, and the way in for any model."""

"""Folders that let a long run resume: a Zarr store of draws, or a checkpoint of sums."""

"""Chance from the same flows: ensembles of paths, and what people ask of them."""

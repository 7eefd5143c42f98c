"""Evaluating named outputs over many draws, in chunks, on every core."""

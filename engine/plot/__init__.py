"""Figures. Each takes a result and returns a matplotlib `Figure`; pass `ax=` to draw on your own."""

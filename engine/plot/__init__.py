"""Figures. Each returns a matplotlib `Figure`; pass `ax=` to draw on axes of your own."""

from ._flows import flows
from ._projections import bands
from ._r0_map import r0_map

__all__ = ["bands", "flows", "r0_map"]

"""Figures. Each returns a matplotlib `Figure`; pass `ax=` to draw on axes of your own."""

from ._chance import extinction, final_sizes, paths
from ._cost_effectiveness import cost_effectiveness
from ._equilibria import bifurcation, persistence
from ._flows import flows
from ._phase_plane import phase_plane
from ._projections import bands
from ._r0_map import r0_map

__all__ = [
    "bands",
    "bifurcation",
    "cost_effectiveness",
    "extinction",
    "final_sizes",
    "flows",
    "paths",
    "persistence",
    "phase_plane",
    "r0_map",
]

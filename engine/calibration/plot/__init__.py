"""Figures of a calibration. Each returns a matplotlib `Figure`; pass `ax=` to draw on your own."""

from ._observations import fit, residuals
from ._parameters import pairs, prior_and_posterior, profiles

__all__ = ["fit", "pairs", "prior_and_posterior", "profiles", "residuals"]

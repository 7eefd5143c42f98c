"""Figures of plans. Each returns a matplotlib `Figure`; pass `ax=` to draw on your own."""

from ._results.figures import adjoints, controls, cost_effectiveness, outcomes, trade_off

__all__ = ["adjoints", "controls", "cost_effectiveness", "outcomes", "trade_off"]

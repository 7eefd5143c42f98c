"""Figures of sensitivity results. Each returns a matplotlib `Figure`."""

from ._indices import bars, over_time, tornado

__all__ = ["bars", "over_time", "tornado"]

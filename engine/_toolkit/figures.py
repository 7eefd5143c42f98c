"""The look that all figures share."""

from ..plot._cost_effectiveness import short_name
from ..plot._equilibria import worded
from ..plot._style import COLORS, GREY, label_time, panels, png, styled, time_label

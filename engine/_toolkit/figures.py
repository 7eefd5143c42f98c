"""The look that all figures share."""

from ..plot._equilibria import worded
from ..plot._style import COLORS, GREY, panels, png, styled, time_label

"""The look that all figures share."""

from ..plot._cost_effectiveness import unit_of_effect
from ..plot._equilibria import worded
from ..plot._style import (
    COLORS,
    GREY,
    keeping_styles,
    label_of,
    label_time,
    lasting_styles,
    mark_shares,
    panels,
    png,
    styled,
    time_label,
)

"""The shared options, as calibration reads them."""

from typing import Any

from ..._base.errors import InputError
from ..._base.settings import Settings

TIGHTER = 1e-2
"""Scales the default tolerances: a likelihood adds up the errors of many large counts."""


def settings_of(options: Any) -> Settings:
    if options.get("precision") == "float32":
        raise InputError("float32 is too coarse to find a likelihood's maximum. Drop precision=.")
    return Settings.of({"rtol": TIGHTER * Settings.rtol, **options})

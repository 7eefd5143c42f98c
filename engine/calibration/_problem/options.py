"""The shared options, as calibration reads them."""

import contextlib
from typing import Any

import jax

from ..._base.errors import InputError
from ..._base.settings import Settings

TIGHTER = 1e-2
"""Scales the default tolerances: a likelihood adds up the errors of many large counts."""


def settings_of(options: Any) -> Settings:
    if options.get("precision") == "float32":
        raise InputError("float32 is too coarse to find a likelihood's maximum. Drop precision=.")
    return Settings.of({"rtol": TIGHTER * Settings.rtol, **options})


def on_first_device(settings: Settings) -> contextlib.AbstractContextManager[Any]:
    """For the work between tasks, which then shares their compiled code."""
    if settings.client is not None:
        return contextlib.nullcontext()
    return jax.default_device(settings.devices[0])

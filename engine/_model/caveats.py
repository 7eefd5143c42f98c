"""Requests that are valid, but probably do not mean what they say."""

import numpy as np

from .._base.checks import CALENDAR_YEARS
from .binding import Binding
from .history import dropped_schedules, erased_histories
from .model import Model


def history_notes(model: Model, binding: Binding, varied: np.ndarray) -> list[str]:
    """Where `binding` loses the model's own schedules, judged by the first draw of `varied`."""
    before, after, names = model._quantities, binding.quantities, binding.system.varied
    notes = dropped_schedules(before, after, names)
    if varied.shape[1] and not notes:
        notes += erased_histories(before, binding, varied[:, 0])
    return notes


def calendar_notes(model: Model, binding: Binding, times: np.ndarray) -> list[str]:
    """Where calendar years meet a model that counts from about 0."""
    if model.start >= 1000 or model.time_unit.removesuffix("s") not in ("", "year"):
        return []
    # One round time is more often a wait for the model to settle.
    if _are_years(times) and (len(times) > 1 or times[0] % 100):
        return [
            f"times look like calendar years, but the model starts at {model.start:g}, so it has "
            "run for centuries by then. To start at the first, use "
            f"model.replace(start={times[0]:g}); if these are days, declare time_unit='day'."
        ]
    return [
        f"The schedule of {timed.part.field.name!r} has calendar years as its times, but the model "
        f"runs from {model.start:g} to {times[-1]:g}, so it never acts. Give the model its year "
        "with model.replace(start=...), and ask for years as times."
        for quantity in binding.quantities.values()
        for timed in quantity.schedules
        if times[-1] < 1000
        and _are_years([t for t in timed.schedule.times if isinstance(t, float)])
    ]


def _are_years(times: np.ndarray | list[float]) -> bool:
    return len(times) > 0 and CALENDAR_YEARS[0] <= times[0] and times[-1] <= CALENDAR_YEARS[1]

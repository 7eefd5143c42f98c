"""The default absolute tolerance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.compilation import compiled
from .._base.settings import Settings
from .._model.model import Model, bind
from .._model.rules import Inputs
from .._model.schedules import Schedule
from .._model.system import System
from .integrate import Tolerances


def tolerances_for(
    model: Model, parameters: Mapping[str, Any] | None, settings: Settings
) -> Tolerances:
    """The user's tolerances. By default atol is 1e-6 of a person, or of the smallest seed.

    A model in proportions may start with 1e-6 infected, which an atol of 1e-6 would not follow.
    """
    if settings.atol is not None:
        return Tolerances(float(settings.rtol), float(settings.atol))
    plain = {
        name: value
        for name, value in (parameters or {}).items()
        if name.partition("[")[0] in model._quantities and not isinstance(value, Schedule)
        if not callable(value)
    }
    binding = bind(model, plain)
    y = np.abs(_initial(binding.system, Inputs(np.zeros(0), binding.fixed)))
    seed = np.min(y, where=y > 1e-14 * np.max(y), initial=1.0)
    per_person = 1e-6 if settings.precision == "float64" else 1e-4
    return Tolerances(float(settings.rtol), per_person * float(seed))


@compiled("system")
def _initial(system: System, inputs: Inputs) -> Any:
    return system.initial(inputs)

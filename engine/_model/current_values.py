"""The point at which a model is differentiated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.errors import InputError
from .binding import Binding
from .model import Model, bind
from .quantities import INITIAL, Quantity, builds_on, find


def current_values(
    model: Model, names: str | Sequence[str] | None, parameters: Mapping[str, Any] | None
) -> dict[str, float]:
    """The value of each element of `names`, beneath any schedule."""
    binding = bind(model, parameters)
    system, inputs = binding.system, binding.inputs()
    if names is None:
        names = [n for n, q in binding.quantities.items() if _is_free(q)]
    initial = system.states.unpack(system.initial(inputs))
    unscheduled = system._unscheduled(inputs)
    point: dict[str, float] = {}
    for name in [names] if isinstance(names, str) else names:
        part = find(binding.quantities, name)
        stem = part.whole.name
        if stem.startswith(INITIAL):
            whole = initial[stem.removeprefix(INITIAL)]
        else:
            whole = unscheduled[stem]
            if _is_tied(binding.quantities[stem]) and _changes(binding, stem):
                raise InputError(
                    f"{stem!r} changes over time, so it has no one value to differentiate by. "
                    "Name the parameters that it is tied to instead."
                )
        point |= dict(zip(part.elements, np.ravel(part.take(whole)).tolist(), strict=True))
    if not point:
        raise InputError("There is no parameter to differentiate by. Name at least one.")
    return point


def _changes(binding: Binding, name: str) -> bool:
    """Whether a parameter ever leaves the value that it would have without schedules."""
    system, inputs = binding.system, binding.inputs()
    if system.follows_a_function_of_time(name):
        return True
    times = [system.start, *system.jumps(inputs).tolist()]
    plain = system._unscheduled(inputs)[name]
    return any(
        np.any(system.parameters(t, inputs)[name] != plain) for t in [*times, max(times) + 1]
    )


def _is_tied(quantity: Quantity) -> bool:
    return any(callable(value) for _, value in quantity.values)


def _is_free(quantity: Quantity) -> bool:
    name = quantity.field.name
    return (
        not name.startswith(INITIAL)
        and not _is_tied(quantity)
        and all(builds_on(schedule, name) for _, schedule, _ in quantity.schedules)
    )

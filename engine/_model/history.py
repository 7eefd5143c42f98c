"""Noticing when a change to a model rewrites its past."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from .._base.errors import listed
from .binding import Binding
from .quantities import Column, Quantities, Quantity, Timed, find


def unscheduled_by(before: Quantities, after: Quantities, names: Sequence[str]) -> list[str]:
    """The parameters among `names` that have lost a schedule."""
    stems = dict.fromkeys(find(after, name).whole.name for name in names)
    return [s for s in stems if s in before and _lacking(_history(before[s]), _history(after[s]))]


def has_history(quantities: Quantities) -> bool:
    return any(map(_history, quantities.values()))


def dropped_schedules(before: Quantities, after: Quantities, varied: Sequence[str]) -> list[str]:
    """A note on the parameters that lose their schedule by being varied."""
    dropped = unscheduled_by(before, after, varied)
    if not dropped:
        return []
    return [
        f"Varying {listed(map(repr, dropped))} replaces the schedule there, so each value holds at "
        "all times. To keep the schedule, give its levels names and vary those, as in "
        "sy.Steps([20], ['before', 'after']); or vary a factor that multiplies it."
    ]


def erased_histories(before: Quantities, changed: Binding, draw: Any = ()) -> list[str]:
    """A note on each new schedule that alters a changing parameter before its own first time."""
    if not has_history(before):
        return []
    return [
        f"The new schedule of {timed.part.field.name!r} begins at time {begins:g}, but it also "
        f"replaces that parameter's history: at time {when:g} it gives {new:.4g} in place of "
        f"{old:.4g}. To follow the history until then, leave out the first level, as in "
        "sy.Steps([time], [level]) or sy.Ramp([start, end], [level]). To replace it on purpose, "
        "begin the schedule at the model's start."
        for name, quantity in before.items()
        if quantity.is_derived
        for timed in _lacking(changed.quantities[name].schedules, quantity.schedules)
        if not timed.schedule._starts_from_own_value
        for begins, when, old, new in _differences(before, changed, timed, draw)
    ]


def schedule_records(binding: Binding, lowest: Sequence[float]) -> list[dict[str, Any]]:
    """What `averted` must know of each schedule. The varied names go as low as `lowest`."""
    return [
        {
            "parameter": timed.part.field.name,
            "schedule": repr(timed.schedule),
            "begins": _plain_value(binding.quantities, timed.schedule.times[0], lowest),
            "early": _replaces_a_constant(quantity, timed),
        }
        for quantity in binding.quantities.values()
        for timed in quantity.schedules
    ]


def _history(quantity: Quantity) -> list[Any]:
    return [*quantity.schedules, *quantity.functions_of_time]


def _lacking(some: Sequence[Any], others: Sequence[Any]) -> list[Any]:
    return [timed for timed in some if not any(timed is other for other in others)]


def _differences(
    before: Quantities, changed: Binding, timed: Timed, draw: Any
) -> Iterator[tuple[float, float, float, float]]:
    """When the schedule begins, and the time and the two values of its largest earlier change."""
    name, part = timed.part.whole.name, timed.part
    structure, after = changed.system.structure, changed.quantities
    # Everything else is changed alike, so that only this parameter's schedules differ.
    restored = dataclasses.replace(after[name], schedules=before[name].schedules)
    original = Binding(structure, {**after, name: restored}, changed.ties, changed.system.varied)
    first = timed.schedule.times[0]
    p = changed.system._unscheduled(changed.inputs(draw))
    begins = float(changed.entry(first, p))
    knots = np.append(original.system.jumps(original.inputs(draw)), structure.start)
    knots = np.unique(np.append(knots[(knots >= structure.start) & (knots < begins)], begins))
    times = np.concatenate([knots[:-1], (knots[:-1] + knots[1:]) / 2])
    if not times.size:
        return

    def values(binding: Binding) -> np.ndarray:
        def at(t: Any) -> Any:
            return part.take(binding.system.parameters(t, binding.inputs(draw))[name])

        return np.reshape(jax.jit(jax.vmap(at))(times), (len(times), -1))

    old, new = values(original), values(changed)
    if not np.allclose(old, new, rtol=1e-9, atol=0):
        worst = np.unravel_index(np.argmax(np.abs(new - old)), old.shape)
        yield begins, times[worst[0]], old[worst], new[worst]


def _plain_value(quantities: Quantities, entry: Any, lowest: Sequence[float]) -> float | None:
    """A schedule's time, unless it takes a tie to work it out."""
    value = quantities[entry].values[-1][1] if isinstance(entry, str) else entry
    if isinstance(value, Column):
        return float(lowest[value.index])
    return None if callable(value) else float(np.min(value))


def _replaces_a_constant(quantity: Quantity, timed: Timed) -> bool:
    """Whether the schedule was set on a plain value, and starts from another."""
    first, (_, beneath) = timed.schedule.levels[0], quantity.values[0]
    plain = len(quantity.values) == 1 and all(isinstance(x, np.ndarray) for x in (first, beneath))
    if not plain or timed.schedule._starts_from_own_value:
        return False
    own = np.ravel(beneath)[list(timed.part.positions)]
    return bool(np.any(own != np.ravel(first)))

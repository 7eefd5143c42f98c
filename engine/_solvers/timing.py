"""Caveats on how a model reads the time, for a run up to a given end."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError
from .._base.settings import Settings
from .._model.binding import Binding
from .._model.rules import Inputs
from .._model.system import System
from .._tracing.graph import Step, Value
from .._tracing.timeline import OPAQUE_STOPS, margin
from .calls import quickly


def timing_notes(binding: Binding, varied: np.ndarray, end: float, settings: Settings) -> list[str]:
    """Judged from the first of the draws `varied`, (name, draw)."""
    system, notes = binding.system, []
    reading, span = system.timeline.reading, end - system.start
    if settings.max_step and span / settings.max_step >= settings.max_steps:
        raise InputError(
            f"max_step={settings.max_step:g} makes {math.ceil(span / settings.max_step):,} steps "
            f"or more, and max_steps allows {settings.max_steps:,}. Raise either."
        )
    if reading.opaque and not settings.max_step and not system.structure.jumps:
        notes.append(
            f"The model reads the time through the operation {reading.opaque[0].name!r}, in which "
            f"switches cannot be found. Steps were kept below {span / OPAQUE_STOPS:.3g}, and "
            "anything briefer may have been missed. List its times in jumps=, or give max_step=."
        )
    if reading.instants:
        notes.append(
            "The model tests whether the time equals something. That holds for no length of time, "
            "so it moves nobody. Write a period, such as (t >= 10) & (t < 11)."
        )
    if _lookups(system) and varied.shape[1] and span > 0:
        beyond = _reads_past_an_end(system, Inputs(varied[:, 0], binding.fixed), end)
        for t in np.array([system.start, end])[np.asarray(beyond)][:1]:
            notes.append(
                f"At time {t:g} the model reads an array beyond one of its ends, where JAX "
                "silently gives another element. Extend the series; or, to hold its last value, "
                "write jnp.clip(index, 0, len(series) - 1)."
            )
    return notes


def _lookups(system: System) -> list[Step]:
    """The user's own, and not those within `jnp.interp`."""
    return [step for step in system.timeline.reading.lookups if "/_interp/" not in step.scope]


@quickly(static=1)
def _reads_past_an_end(system: System, inputs: Inputs, end: Any) -> jax.Array:
    """At the start and at the end: whether a rate would change if such reads gave 0."""
    timeline, gap = system.timeline, margin(system.start, end)
    graph, y = timeline.graph, system.initial(inputs) + 1

    def at(t: jax.Array) -> jax.Array:
        given = dict(zip(graph.inputs, [t, y, *inputs], strict=True))
        blanked = {}
        for step in _lookups(system):
            (found,) = graph.evaluate(step.results, given)
            indices = graph.evaluate([_unwrapped(index) for index in step.operands[1:]], given)
            blanked[step.results[0]] = jnp.where(
                _is_outside(step, indices), jnp.zeros_like(found), found
            )
        rates = (graph.evaluate(graph.outputs, values) for values in (given, given | blanked))
        return jnp.any(
            jnp.stack([jnp.any(jnp.abs(a - b) > 0) for a, b in zip(*rates, strict=True)])
        )

    return jax.vmap(at)(jnp.stack([system.start + gap, end - gap]))


def _unwrapped(index: Value) -> Value:
    """An index as it was written, before JAX counted a negative one from the end."""
    step = index.step
    is_wrap = step and step.name == "select_n" and "/" not in step.scope
    return step.operands[1] if step and is_wrap else index


def _is_outside(step: Step, indices: list[Any]) -> jax.Array:
    room = np.subtract(step.operands[0].aval.shape, step.params["slice_sizes"])
    if step.name == "gather":
        starts, room = indices[0], room[list(step.params["dimension_numbers"].start_index_map)]
    else:
        starts = jnp.stack([jnp.asarray(index, int) for index in indices])
    return jnp.any((starts < 0) | (starts > room))

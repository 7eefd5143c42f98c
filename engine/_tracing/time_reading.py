"""How a traced function reads the time: where it switches, and where it may do something brief."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .graph import Graph, Step, Value

SCHEDULE_SCOPE = "syndemic_schedule"
"""The `jax.named_scope` of schedules, which list their own times."""

COMPARISONS = {"lt", "le", "gt", "ge", "lt_to", "le_to"}
ROUNDINGS = {"floor", "ceil", "round"}
WAVES = {"sin", "cos", "tan"}
POWERS = {"pow", "integer_pow", "square", "rsqrt"}

_CORNERS = {"max", "min", "clamp", "abs", "reduce_max", "reduce_min", "rem"}
_SWITCHES = {*COMPARISONS, *ROUNDINGS, *_CORNERS, "sign", "argmax", "argmin", "searchsorted"}
_PRODUCTS = {"mul", "dot_general", "conv_general_dilated"}
LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "convert_element_type", "copy"),
    *("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "tile", "slice", "pad"),
    *("concatenate", "stack", "unstack", "split", "dynamic_slice", "dynamic_update_slice"),
    *("gather", "scatter", "scatter-add", "scatter-sub", "device_put"),
}
"""Steps that add up or rearrange their operands."""

_GENTLE = {*_PRODUCTS, "div", "log", "log1p", "log2", "sqrt", "cbrt", "reduce_prod", "cumprod"}
"""These bend, but can make nothing brief out of what was not."""
_OPAQUE = {"while", "scan", "pure_callback", "io_callback", "ffi_call", "sort", "cummax", "cummin"}


class Course(IntEnum):
    """How a value goes over time, between one switch and the next."""

    STILL = 0
    STEPPED = 1
    STRAIGHT = 2
    CURVED = 3
    UNKNOWN = 4
    """It follows the state, or comes from a step that cannot be looked into."""


class Reading(NamedTuple):
    """The steps that depend on the time and not on the state."""

    straight: list[Step]
    """Switches on something that moves in a straight line."""
    curved: list[Step]
    """Other switches."""
    smooth: list[tuple[Step, Value]]
    """Functions that can make a brief feature, each with the operand that moves."""
    opaque: list[Step]
    instants: list[Step]
    """Tests that the time equals something."""
    lookups: list[Step]
    """Arrays read at an index that follows the time."""


def read_time(graph: Graph, time: Value, state: Iterable[Value]) -> Reading:
    courses = {time: Course.STRAIGHT} | dict.fromkeys(state, Course.UNKNOWN)
    reading = Reading([], [], [], [], [], [])
    # What reads the time itself, and not only a schedule.
    direct = {time}
    for step in graph.steps:
        given = [courses.get(operand, Course.STILL) for operand in step.operands]
        course = max(given, default=Course.STILL)
        for result in step.results if course else ():
            courses[result] = _course_of(step, result, given)
        if SCHEDULE_SCOPE in step.scope:
            continue
        if not direct.isdisjoint(step.operands):
            direct.update(step.results)
        moving = [v for v, c in zip(step.operands, given, strict=True) if _moves(c)]
        if step.name in _OPAQUE:
            reading.opaque.extend([step] if direct.intersection(moving) else [])
        elif step.name in ("dynamic_slice", "gather") and max(given[1:]) == Course.STEPPED:
            reading.lookups.append(step)
        elif _moves(course):
            _sort_into(reading, step, moving, courses)
    reading.smooth[:] = [
        (step, operand)
        for step, operand in reading.smooth
        if step.name not in WAVES or _is_sharpened(graph, step, reading)
    ]
    return reading


def is_switch(step: Step) -> bool:
    """Whether its result jumps or has a corner as its operands move."""
    return step.name in _SWITCHES or (
        step.name == "convert_element_type" and not _is_real(step.results[0])
    )


def _moves(course: Course) -> bool:
    return course in (Course.STRAIGHT, Course.CURVED)


def _is_real(value: Value) -> bool:
    return bool(np.issubdtype(value.aval.dtype, np.inexact))


def _course_of(step: Step, result: Value, given: list[Course]) -> Course:
    name, course = step.name, max(given)
    if not _moves(course):
        return course
    if name in _OPAQUE:
        return Course.UNKNOWN
    if not _is_real(result) or name in ROUNDINGS or name == "sign":
        return Course.STEPPED
    if name in ("div", "rem"):
        straight = not _moves(given[1])
    elif name in _PRODUCTS:
        straight = sum(map(_moves, given)) == 1
    else:
        straight = name in LINEAR or name in _CORNERS or name == "select_n"
    return course if straight else Course.CURVED


def _sort_into(
    reading: Reading, step: Step, moving: list[Value], courses: dict[Value, Course]
) -> None:
    name, first = step.name, step.operands[0]
    is_curved = Course.CURVED in [courses[value] for value in moving]
    if is_switch(step):
        by_moving = name == "rem" and step.operands[1] in moving
        (reading.curved if is_curved or by_moving else reading.straight).append(step)
    elif name == "eq":
        reading.instants.extend([step] if _tests_for_an_instant(step) else [])
    elif name == "div":
        divisor = step.operands[1]
        reading.smooth.extend([(step, divisor)] if courses.get(divisor) == Course.CURVED else [])
    elif name in POWERS:
        if first in moving and not is_curved and name != "rsqrt":
            # Where the base is 0 lies the middle of a bell, whatever is then done with it.
            reading.straight.append(step)
        bases = [first] if courses.get(first) == Course.CURVED else []
        reading.smooth.extend((step, v) for v in (*bases, *set(moving) - {first}))
    elif name not in LINEAR and name not in _GENTLE and name != "select_n":
        reading.smooth.extend((step, value) for value in moving if _is_real(step.results[0]))


def _tests_for_an_instant(step: Step) -> bool:
    """Not JAX's own tests, nor a guard against dividing by `t`."""
    first, second = step.operands
    is_guard = second.constant is not None and not np.any(second.constant)
    is_periodic = first.step is not None and "remainder" in first.step.scope
    return "/isin/" in step.scope or ("/" not in step.scope and (is_periodic or not is_guard))


def _is_sharpened(graph: Graph, wave: Step, reading: Reading) -> bool:
    """A wave alone is never quiet, so the solver sees it. A power or a switch can make it so."""
    after = graph.following(wave.results)
    return any(operand in after for _, operand in reading.smooth) or any(
        not after.isdisjoint(step.operands)
        for step in graph.steps
        if step.name not in LINEAR and step.name not in _GENTLE
    )
